//! A run of points, gathered once so that the loops over them compile to vector instructions.

use super::{Kernel, Weighted};
use crate::kernel::Sites;
use crate::mesh::vector::{dot, sub};
use crate::spde::Tensor;
use std::ops::Range;

/// The most points of a run.
pub(super) const RUN: usize = 128;
/// The vector loops begin and end at multiples of this, which leaves them no remainder.
const LANES: usize = 8;

pub(super) struct Run<'k> {
    kernel: &'k Kernel,
    variance: f64,
    /// Whether covariances have the factor for their times.
    in_time: bool,
    axes: [[f64; RUN]; 3],
    /// Zero for an area.
    factors: [f64; RUN],
    copies: [u32; RUN],
    times: [u32; RUN],
    /// With the last place that was measured: the covariance over the correlation in space, its
    /// derivative in the parameter of the dynamics, and `t²`.
    pub scales: [f64; RUN],
    pub by_time: [f64; RUN],
    pub squares: [f64; RUN],
}

impl<'k> Run<'k> {
    #[inline(always)]
    pub fn new(kernel: &'k Kernel, in_time: bool) -> Self {
        let (zeros, numbers) = ([0.0; RUN], [0; RUN]);
        Self {
            kernel,
            variance: kernel.variance_in_space(),
            in_time,
            axes: [zeros; 3],
            factors: zeros,
            copies: numbers,
            times: numbers,
            scales: zeros,
            by_time: zeros,
            squares: zeros,
        }
    }

    #[inline(always)]
    fn factor(&self, (site, factor): Weighted) -> f64 {
        match self.kernel.sites.spread(site as usize) > 0.0 {
            true => 0.0,
            false if self.in_time => factor * self.kernel.deviation_in_time(site),
            false => factor,
        }
    }

    #[inline(always)]
    pub fn gather(&mut self, places: &[Weighted]) {
        let sites = &*self.kernel.sites;
        for (at, &place) in (0..RUN).zip(places) {
            let site = place.0 as usize;
            [self.axes[0][at], self.axes[1][at], self.axes[2][at]] = sites.points[site];
            (self.factors[at], self.copies[at]) = (self.factor(place), sites.copy[site]);
            self.times[at] = sites.time(place.0);
        }
    }

    /// Puts in `out` the squared length in a `metric` of the step from a site to some points.
    #[inline(always)]
    pub fn lengths(&self, site: u32, metric: &Tensor, some: Range<usize>, out: &mut [f64; RUN]) {
        lengths(&self.axes, self.kernel.sites.points[site as usize], metric, some, out);
    }

    /// Measures from a place to some points, and returns a range that holds those.
    #[inline(always)]
    pub fn measure(&mut self, place: Weighted, some: Range<usize>) -> Range<usize> {
        let (kernel, Sites { points, copy, .. }) = (self.kernel, &*self.kernel.sites);
        let (point, copy) = (points[place.0 as usize], copy[place.0 as usize]);
        let padded = some.start / LANES * LANES..some.end.next_multiple_of(LANES).min(RUN);
        let ([x, y, z], kappa_squared) = (&self.axes, kernel.kappa_squared[0]);
        if let Some(metric) = kernel.local.metric.first() {
            lengths(&self.axes, point, metric, padded.clone(), &mut self.squares);
            self.squares[padded.clone()].iter_mut().for_each(|x| *x *= kappa_squared);
        } else {
            for at in padded.clone() {
                let step = sub(point, [x[at], y[at], z[at]]);
                self.squares[at] = kappa_squared * dot(step, step);
            }
        }
        let factor = self.variance * self.factor(place);
        for at in padded.clone() {
            self.scales[at] = self.factors[at] * if self.copies[at] == copy { factor } else { 0.0 };
        }
        if let Some(process) = kernel.process().filter(|_| self.in_time) {
            let time = kernel.sites.time(place.0) as usize;
            for at in some.start..some.end.min(RUN) {
                let [correlation, slope] = process.between(self.times[at] as usize, time);
                self.by_time[at] = self.scales[at] * slope;
                self.scales[at] *= correlation;
            }
        }
        padded
    }
}

#[inline(always)]
fn lengths(
    [x, y, z]: &[[f64; RUN]; 3],
    point: [f64; 3],
    &[a, b, c]: &Tensor,
    some: Range<usize>,
    out: &mut [f64; RUN],
) {
    for at in some.start..some.end.min(RUN) {
        let step = sub(point, [x[at], y[at], z[at]]);
        out[at] = dot([dot(a, step), dot(b, step), dot(c, step)], step);
    }
}
