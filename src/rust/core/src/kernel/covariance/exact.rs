//! An exact field's covariances between many points, which take most of the time of small systems.
//!
//! The points of a run are gathered once, so that the loops over them compile to vector instructions.

use super::{Kernel, KernelSlopes, Weighted, square};
use crate::kernel::Sites;
use crate::linalg::{Columns, vectorised};
use crate::mesh::vector::{dot, sub};
use std::ops::Range;

/// The most points of a run.
const RUN: usize = 128;
/// The vector loops begin and end at multiples of this, which leaves them no remainder.
const LANES: usize = 8;

struct Run {
    axes: [[f64; RUN]; 3],
    /// Zero for an area.
    factors: [f64; RUN],
    copies: [u32; RUN],
    /// With the last place that was measured: the product of the factors, and `t²`.
    scales: [f64; RUN],
    squares: [f64; RUN],
}

impl Run {
    #[inline(always)]
    fn new() -> Self {
        let zeros = [0.0; RUN];
        Self { axes: [zeros; 3], factors: zeros, copies: [0; RUN], scales: zeros, squares: zeros }
    }

    #[inline(always)]
    fn gather(&mut self, kernel: &Kernel, places: &[Weighted]) {
        let Sites { points, copy, .. } = &*kernel.sites;
        for (at, &place) in (0..RUN).zip(places) {
            [self.axes[0][at], self.axes[1][at], self.axes[2][at]] = points[place.0 as usize];
            (self.factors[at], self.copies[at]) =
                (kernel.factor_at_point(place), copy[place.0 as usize]);
        }
    }

    /// Measures from a `site` to some points, and returns a range that holds those.
    #[inline(always)]
    fn measure(
        &mut self,
        kernel: &Kernel,
        (site, factor): Weighted,
        some: Range<usize>,
    ) -> Range<usize> {
        let (point, copy) = (kernel.sites.points[site as usize], kernel.sites.copy[site as usize]);
        let padded = some.start / LANES * LANES..some.end.next_multiple_of(LANES).min(RUN);
        let ([x, y, z], kappa_squared) = (&self.axes, kernel.kappa_squared[0]);
        if let Some(&[a, b, c]) = kernel.local.metric.first() {
            for at in padded.clone() {
                let step = sub(point, [x[at], y[at], z[at]]);
                let turned = [dot(a, step), dot(b, step), dot(c, step)];
                self.squares[at] = kappa_squared * dot(turned, step);
            }
        } else {
            for at in padded.clone() {
                let step = sub(point, [x[at], y[at], z[at]]);
                self.squares[at] = kappa_squared * dot(step, step);
            }
        }
        for at in padded.clone() {
            self.scales[at] = self.factors[at] * if self.copies[at] == copy { factor } else { 0.0 };
        }
        padded
    }
}

impl Kernel {
    #[inline(always)]
    fn factor_at_point(&self, (site, factor): Weighted) -> f64 {
        if self.sites.spread(site as usize) > 0.0 { 0.0 } else { factor }
    }

    #[inline(always)]
    fn scale_in_time(&self, place: Weighted, others: &[Weighted], scales: &mut [f64]) {
        scales.iter_mut().zip(others).for_each(|(x, other)| *x *= self.in_time(place.0, other.0));
    }

    /// Adds the covariances between one place and some others to `out`.
    pub fn add_covariances(&self, place: Weighted, others: &[Weighted], out: &mut [f64]) {
        self.add_columns([&[place], others], self.process.is_some(), false, out);
    }

    /// The same without the factor for their times.
    pub fn add_in_space(&self, place: Weighted, others: &[Weighted], out: &mut [f64]) {
        self.add_columns([&[place], others], false, false, out);
    }

    /// Adds the covariances of each of some `places` with the `others` to a column of `out`.
    pub fn add_across(&self, places: &[Weighted], others: &[Weighted], out: &mut Columns) {
        self.add_columns([places, others], self.process.is_some(), false, &mut out.values);
    }

    /// Adds the covariances among some `places` to the lower triangle of `out`.
    pub fn add_among(&self, places: &[Weighted], out: &mut Columns) {
        self.add_columns([places; 2], self.process.is_some(), true, &mut out.values);
    }

    /// As [`Kernel::add_across`] or, with `lower`, as [`Kernel::add_among`], for places at one time.
    pub fn add_at_one_time(
        &self,
        [places, others]: [&[Weighted]; 2],
        lower: bool,
        out: &mut Columns,
    ) {
        let scaled =
            |&(site, factor): &Weighted| (site, factor * self.deviation_in_time(site).powi(2));
        let places = Vec::from_iter(places.iter().map(scaled));
        self.add_columns([&places, others], false, lower, &mut out.values);
    }

    fn add_columns(
        &self,
        [places, others]: [&[Weighted]; 2],
        in_time: bool,
        lower: bool,
        out: &mut [f64],
    ) {
        let (rows, variance) = (others.len(), (2.0 * self.local.log_deviation[0]).exp());
        let top = |col: usize| if lower { col } else { 0 };
        vectorised(
            #[inline(always)]
            || {
                let (mut run, mut found) = (Run::new(), [0.0; RUN]);
                for (first, others) in (0..).step_by(RUN).zip(others.chunks(RUN)) {
                    run.gather(self, others);
                    for (col, &place) in places.iter().enumerate() {
                        let some = top(col).saturating_sub(first)..others.len();
                        if some.is_empty() {
                            break;
                        }
                        let scaled = (place.0, variance * self.factor_at_point(place));
                        let padded = run.measure(self, scaled, some.clone());
                        self.table
                            .at_squares::<RUN>(&run.squares[padded.clone()], &mut found[padded]);
                        let scales = &mut run.scales[some.clone()];
                        if in_time {
                            self.scale_in_time(place, &others[some.clone()], scales);
                        }
                        let out = &mut out[col * rows + first..][some.clone()];
                        for ((out, scale), x) in out.iter_mut().zip(&*scales).zip(&found[some]) {
                            *out += scale * x;
                        }
                    }
                }
            },
        );
        for (col, &place) in places.iter().enumerate().filter(|_| self.sites.pieces.is_some()) {
            let out = &mut out[col * rows..][top(col)..rows];
            self.add_areas(place, &others[top(col)..], in_time, out);
        }
    }
}

impl KernelSlopes<'_> {
    /// The derivatives of the covariances of [`Kernel::add_covariances`]: in `out`, those with all
    /// the others for one parameter after another.
    pub fn covariances(&self, place: Weighted, others: &[Weighted], out: &mut [f64]) {
        let (kernel, count) = (self.kernel, others.len());
        let (points, free_nu) = (&kernel.sites.points, kernel.sites.definition.nu.is_none());
        let variance = (2.0 * kernel.local.log_deviation[0]).exp();
        let scaled = (place.0, variance * kernel.factor_at_point(place));
        let (mut run, mut found) = (Run::new(), [[0.0; 3]; RUN]);
        for (first, others) in (0..).step_by(RUN).zip(others.chunks(RUN)) {
            run.gather(kernel, others);
            run.measure(kernel, scaled, 0..others.len());
            let (scales, squares) = (&mut run.scales, &run.squares);
            for (out, &square) in found.iter_mut().zip(&squares[..others.len()]) {
                *out = kernel.table.slopes_at_square(self.by_log_nu.as_ref(), square);
            }
            if let Some(last) = self.of_time() {
                let out = &mut out[last * count + first..];
                for (at, (other, out)) in others.iter().zip(out).enumerate() {
                    *out = scales[at] * found[at][0] * kernel.between_times(place.0, other.0)[1];
                }
            }
            if kernel.process.is_some() {
                kernel.scale_in_time(place, others, scales);
            }
            for (parameter, slope) in
                self.local[..self.of_time().unwrap_or(self.count())].iter().enumerate()
            {
                let by_nu = f64::from(parameter == 0 && free_nu);
                let weights = [2.0 * slope.log_deviation[0], 2.0 * slope.log_kappa[0], by_nu];
                let out = &mut out[parameter * count + first..][..others.len()];
                for ((out, scale), &found) in out.iter_mut().zip(&*scales).zip(&found) {
                    *out = scale * dot(weights, found);
                }
                let Some(metric) = slope.metric.first() else { continue };
                for (at, other) in others.iter().enumerate().filter(|other| squares[other.0] > 0.0)
                {
                    let step = sub(points[place.0 as usize], points[other.0 as usize]);
                    let by = square(metric, step) / square(&kernel.local.metric[0], step);
                    out[at] += scales[at] * found[at][1] * by;
                }
            }
        }
        if kernel.sites.pieces.is_some() {
            self.add_areas(place, others, out);
        }
    }
}
