//! What the system needs of the prior of one copy of a field at its inducing points.
//!
//! Several vectors of its weights have a column for each time of each.

use crate::engine::system::PointSlopes;
use crate::kernel::{InducingPoint, Kernel, KernelSlopes};
use crate::linalg::{BorderedInverse, Columns, add_scaled, multiply};
use crate::model::{PointSet, WeightLayout};
use crate::runtime::check_interrupt;
use crate::{Result, memory};
use faer::Accum;

/// The independent variance of an inducing point, as a fraction of the field's. The weights of a
/// smooth field would otherwise have no precision. The residuals make up for it.
const NUGGET: f64 = 1e-6;

pub(super) trait Law: Send + Sync {
    /// The covariance among the points of a time.
    fn covariance(&self, time: usize) -> &Columns;

    /// That of the covariance of all times.
    fn log_det(&self) -> f64;

    /// A block of the precision, as a factor and a matrix: within a time, or with the next if they
    /// are linked.
    fn within(&self, time: usize) -> (f64, &Columns);
    fn with_next(&self, time: usize) -> Option<(f64, &Columns)>;

    /// `Σ load`.
    fn times(&self, load: &Columns) -> Columns;

    /// For each parameter, `∂Σ load` plus `Σ` times one of some `pulls`.
    fn moved(
        &self,
        slopes: &PointSlopes,
        load: &Columns,
        pulls: &[Columns],
    ) -> Result<Vec<Columns>>;

    /// [`Inverse::gradient`](crate::engine::system::Inverse::gradient) through this prior alone.
    fn gradient(&self, slopes: &PointSlopes, moments: &Moments) -> Result<Vec<f64>>;
}

/// The derivatives in the blocks of the precision of all copies, but for its determinant.
pub(super) struct Moments<'m> {
    pub posterior: &'m BorderedInverse,
    pub by_log_det: f64,
    pub layout: &'m WeightLayout,
    /// Those of two solutions.
    pub weights: [&'m Columns; 2],
    pub firsts: &'m [Vec<usize>],
}

impl Moments<'_> {
    /// The factor on the logarithm of the determinant of one copy's covariance.
    pub fn by_prior(&self) -> f64 {
        self.by_log_det * self.firsts.len() as f64
    }

    /// `by_log_det C − ¼ (w₁ w₂ᵀ + w₂ w₁ᵀ)` for the first weights of a time, and those of the same
    /// time or of the `next`.
    pub fn block(&self, time: usize, next: bool, [rows, cols]: [usize; 2]) -> Columns {
        let (mut sum, WeightLayout { border, width, .. }) =
            (Columns::zeros(rows, cols), self.layout);
        for firsts in self.firsts {
            let (first, other) = (firsts[time], firsts[time + usize::from(next)]);
            if next {
                let (link, at) = (&self.posterior.links[time], first - border - time * width);
                sum.update(|col, out| add_scaled(out, self.by_log_det, &link.col(at + col)[at..]));
            } else {
                let variables = Vec::from_iter((first as u32..).take(rows));
                sum.add(self.by_log_det, &self.posterior.blocks.between(&variables, &variables));
            }
            for [left, right] in [self.weights, [self.weights[1], self.weights[0]]] {
                let (left, right) =
                    (left.view().subrows(first, rows), right.view().subrows(other, cols));
                multiply(sum.view_mut(), Accum::Add, left, right.transpose(), -0.25);
            }
        }
        sum
    }
}

pub(super) fn among_points(kernel: &Kernel, points: &[InducingPoint]) -> Columns {
    let variance = kernel.variance_in_space();
    let mut covariance = Columns::build(points.len(), points.len(), |col, out| {
        for (out, &point) in out.iter_mut().zip(points).skip(col) {
            *out = variance * kernel.between_inducing(point, points[col]);
        }
        out[col] += NUGGET * variance;
    });
    covariance.mirror();
    covariance
}

/// For each of `count` parameters, the matrix whose entries `fill(row, col, out)` gives together.
fn matrices(
    count: usize,
    [rows, cols]: [usize; 2],
    fill: impl Fn(usize, usize, &mut [f64]) + Sync,
) -> Result<Vec<Columns>> {
    memory::require(16.0 * (count * rows * cols) as f64)?;
    let all = Columns::build(count * rows, cols, |col, out| {
        out.chunks_exact_mut(count).enumerate().for_each(|(row, out)| fill(row, col, out));
    });
    let of_parameter = |at: usize| Columns {
        rows,
        cols,
        values: all.values.iter().skip(at).step_by(count).copied().collect(),
    };
    check_interrupt().map(|()| (0..count).map(of_parameter).collect())
}

impl PointSlopes {
    pub(super) fn new(slopes: &KernelSlopes, sets: &[PointSet]) -> Result<Self> {
        let (kernel, count, of_time) = (slopes.kernel(), slopes.count(), slopes.of_time());
        let (variance, mut of_site) = (kernel.variance_in_space(), vec![0.0; count]);
        let site = InducingPoint { centre: [0.0; 3], variance: 0.0 };
        slopes.between_inducing(site, site, &mut of_site);
        let within = |PointSet { points, .. }: &PointSet| {
            let mut found = matrices(count, [points.len(); 2], |row, col, out| {
                if row >= col {
                    slopes.between_inducing(points[row], points[col], out);
                    add_scaled(out, f64::from(row == col) * NUGGET, &of_site);
                    out.iter_mut().for_each(|x| *x *= variance);
                }
            })?;
            found.iter_mut().for_each(Columns::mirror);
            Ok(found)
        };
        let linked = kernel.process().is_some_and(|process| !process.is_independent());
        let across = |time: usize| {
            let [rows, cols] = [time, time - 1].map(|at| &sets[at].points);
            let [rho, by_time] = kernel.process().map_or([0.0; 2], |x| x.between(time, time - 1));
            matrices(count, [rows.len(), cols.len()], |row, col, out| {
                let value = slopes.between_inducing(rows[row], cols[col], out);
                out.iter_mut().for_each(|x| *x *= variance * rho);
                of_time.into_iter().for_each(|at| out[at] = variance * by_time * value);
            })
        };
        Ok(Self {
            within: sets.iter().map(within).collect::<Result<_>>()?,
            across: (1..sets.len()).filter(|_| linked).map(across).collect::<Result<_>>()?,
            of_time,
        })
    }

    pub(super) fn at(&self, time: u32) -> &[Columns] {
        &self.within[(time as usize).min(self.within.len() - 1)]
    }
}
