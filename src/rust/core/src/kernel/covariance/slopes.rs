//! The derivatives of an exact field's covariance among many places.

use super::run::{RUN, Run};
use super::{KernelSlopes, Weighted};
use crate::kernel::matern::SlopeTable;
use crate::linalg::{Columns, add_scaled, dot, vectorised};

/// Every `step`th column of a lower triangle, from the `first` on.
#[derive(Clone, Copy)]
pub struct Stripe {
    pub first: usize,
    pub step: usize,
}

impl Stripe {
    pub const ALL: Self = Self { first: 0, step: 1 };
}

impl KernelSlopes<'_> {
    /// Calls `visit(parameter, column, first row, derivatives)` on pieces of a stripe.
    #[inline(always)]
    fn for_runs(
        &self,
        (places, stripe): (&[Weighted], Stripe),
        mut visit: impl FnMut(usize, usize, usize, &[f64]),
    ) {
        let (kernel, of_time) = (self.kernel, self.of_time());
        let table =
            self.joined.get_or_init(|| SlopeTable::new(&kernel.table, self.by_log_nu.as_ref()));
        let (mut run, mut found) = (Run::new(kernel, true), [[0.0; RUN]; 3]);
        let (mut all, mut lengths) = (vec![0.0; RUN * self.count()], [0.0; RUN]);
        for (first, others) in (0..).step_by(RUN).zip(places.chunks(RUN)) {
            run.gather(others);
            for col in (stripe.first..first + others.len()).step_by(stripe.step) {
                let some = col.saturating_sub(first)..others.len();
                run.measure(places[col], some.clone());
                let (scales, squares) = (&run.scales[some.clone()], &run.squares[some.clone()]);
                table.at_squares(squares, &mut found);
                let (size, [values, by_x, by_nu]) = (some.len(), &found);
                let all = &mut all[..size * self.count()];
                for (at, (slope, out)) in self.local.iter().zip(all.chunks_mut(size)).enumerate() {
                    if of_time == Some(at) {
                        let pairs = out.iter_mut().zip(&run.by_time[some.clone()]).zip(values);
                        pairs.for_each(|((out, scale), value)| *out = scale * value);
                        continue;
                    }
                    let [a, b] = [slope.log_deviation[0], slope.log_kappa[0]].map(|x| 2.0 * x);
                    let c = f64::from(at == 0 && self.by_log_nu.is_some());
                    for (row, (out, scale)) in (0..RUN).zip(out.iter_mut().zip(scales)) {
                        *out = scale * (a * values[row] + b * by_x[row] + c * by_nu[row]);
                    }
                    let Some(metric) = slope.metric.first() else { continue };
                    run.lengths(places[col].0, metric, some.clone(), &mut lengths);
                    let moves = lengths[some.clone()].iter().zip(squares).zip(by_x);
                    for ((out, scale), ((moved, square), by)) in
                        out.iter_mut().zip(scales).zip(moves)
                    {
                        let square = if *square > 0.0 { *square } else { 1.0 };
                        *out += scale * by * kernel.kappa_squared[0] * moved / square;
                    }
                }
                if kernel.sites.has_areas() {
                    self.add_areas(places[col], &others[some.clone()], all);
                }
                for (at, moved) in all.chunks(size).enumerate() {
                    visit(at, col, first + some.start, moved);
                }
            }
        }
    }

    /// The derivative of the covariance among some places in each parameter.
    pub fn among(&self, places: &[Weighted]) -> Vec<Columns> {
        let mut all = vec![Columns::zeros(places.len(), places.len()); self.count()];
        vectorised(
            #[inline(always)]
            || {
                self.for_runs(
                    (places, Stripe::ALL),
                    #[inline(always)]
                    |at, col, row, moved| {
                        all[at].col_mut(col)[row..][..moved.len()].copy_from_slice(moved);
                    },
                )
            },
        );
        all.iter_mut().for_each(Columns::mirror);
        all
    }

    /// For each parameter, adds a stripe's terms of `½ tr(by ∂K)` to `gradient`, and those of `∂K x`
    /// to its columns of `shifts`. It reads the lower triangle of `by`. Either matrix may be empty.
    pub fn contract(
        &self,
        part: (&[Weighted], Stripe),
        (by, gradient): (&Columns, &mut [f64]),
        (x, shifts): (&Columns, &mut [f64]),
    ) {
        vectorised(
            #[inline(always)]
            || {
                self.for_runs(
                    part,
                    #[inline(always)]
                    |at, col, row, moved| {
                        let diagonal = if row == col { moved[0] } else { 0.0 };
                        if by.cols > 0 {
                            let by = &by.col(col)[row..];
                            gradient[at] += dot(moved, by) - diagonal * by[0] / 2.0;
                        }
                        for probe in 0..x.cols {
                            let (out, x) =
                                (&mut shifts[(at * x.cols + probe) * x.rows..], x.col(probe));
                            out[col] += dot(moved, &x[row..]) - diagonal * x[col];
                            add_scaled(&mut out[row..], x[col], moved);
                        }
                    },
                )
            },
        );
    }
}
