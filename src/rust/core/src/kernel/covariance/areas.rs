//! A kernel between the pieces of areas, and an exact field's covariances between whole areas.

use super::{Kernel, KernelSlopes, Local, at, square};
use crate::kernel::matern::Blurred;
use crate::kernel::{Sites, Weighted, subgrid};
use crate::linalg::add_scaled;
use crate::mesh::vector::{dot, sub};

/// What the pieces of areas and inducing points need beyond a [`Local`].
pub(super) struct Blurring {
    pub first: Blurred,
    later: Option<Blurred>,
    /// `1 / √det H`. A piece is round in the field's metric, and keeps its size.
    pub shrinking: Vec<f64>,
}

impl Blurring {
    pub fn new(sites: &Sites, nu: f64, log_volumes: &[f64]) -> Option<Self> {
        (sites.has_areas() || sites.inducing.is_some()).then(|| Self {
            first: Blurred::new(nu, |nu| vec![(nu, 1.0)]),
            later: (!sites.is_exact())
                .then(|| Blurred::new(nu, |nu| subgrid::later_terms(nu).into())),
            shrinking: log_volumes.iter().map(|log| (-log).exp()).collect(),
        })
    }
}

impl Local {
    /// What [`Blurred::at`] gives for a squared length and the sum of two spreads, with the
    /// parameters at `centre`. Also returns the later terms' excess over the first.
    pub(super) fn blurred<const SLOPES: bool>(
        &self,
        centre: usize,
        length: f64,
        spread: f64,
    ) -> ([f64; 4], f64) {
        let Some(blurring) = self.blurring.as_ref().filter(|_| spread > 0.0) else {
            return ([1.0, 0.0, 0.0, 0.0], 0.0);
        };
        let kappa_squared = (2.0 * at(&self.log_kappa, centre)).exp();
        let u = kappa_squared * at(&blurring.shrinking, centre) * spread / 2.0;
        let first = blurring.first.at::<SLOPES>(kappa_squared * length, u);
        let Some(later) = &blurring.later else { return (first, 0.0) };
        let (later, fraction) = (later.at::<SLOPES>(kappa_squared * length, u), self.later[centre]);
        ([0, 1, 2, 3].map(|k| first[k] + fraction * (later[k] - first[k])), later[0] - first[0])
    }

    /// The variance at a site over that at a point.
    pub(super) fn kept(&self, sites: &Sites, centre: usize, site: usize) -> f64 {
        self.blurred::<false>(centre, 0.0, 2.0 * sites.spread(site)).0[0]
    }
}

impl Kernel {
    fn length(&self, centre: usize, a: usize, b: usize) -> f64 {
        let step = sub(self.sites.points[a], self.sites.points[b]);
        match &self.local.metric[..] {
            [] => dot(step, step),
            metric => square(at(metric, centre), step),
        }
    }

    /// The correlation in space of two sites that are not both points.
    pub(super) fn between_pieces(&self, centre: usize, a: usize, b: usize) -> f64 {
        let (sites, local) = (&*self.sites, &self.local);
        let spread = sites.spread(a) + sites.spread(b);
        let kept = |site: usize| match sites.is_exact() {
            true => (2.0 * local.log_kept[site]).exp(),
            false => local.kept(sites, centre, site),
        };
        local.blurred::<false>(centre, self.length(centre, a, b), spread).0[0]
            / (kept(a) * kept(b)).sqrt()
    }

    /// Calls `visit(site, site, product of fractions, what Blurred::at gives)` for each pair of the
    /// pieces of two places of an exact field. Within one place, a pair stands for its mirror too.
    #[inline]
    fn for_pieces<const SLOPES: bool>(
        &self,
        [place, other]: [u32; 2],
        mut visit: impl FnMut([usize; 2], f64, [f64; 4]),
    ) {
        let (Some(pieces), Some(blurring)) = (&self.sites.pieces, &self.local.blurring) else {
            return;
        };
        let kappa_squared = self.kappa_squared[0];
        let per_spread = kappa_squared * blurring.shrinking[0] / 2.0;
        for (a, fraction) in pieces.of(place).map(|(a, fraction)| (a as usize, fraction)) {
            let others = pieces.of(other).map(|(b, fraction)| (b as usize, fraction));
            for (b, share) in others.take_while(|&(b, _)| place != other || b <= a) {
                let pairs = if place == other && b < a { 2.0 } else { 1.0 };
                let u = per_spread * (pieces.variance[a] + pieces.variance[b]);
                let found = blurring.first.at::<SLOPES>(kappa_squared * self.length(0, a, b), u);
                visit([a, b], pairs * fraction * share, found);
            }
        }
    }

    /// The positions of those `others` that with `place` involve an area, each with its site and
    /// the product of the factors and the variance in space.
    fn with_areas(&self, place: Weighted, others: &[Weighted]) -> Vec<(usize, u32, f64)> {
        let (sites, variance) = (&*self.sites, (2.0 * self.local.log_deviation[0]).exp());
        let counts = |other: usize| {
            let site = place.0 as usize;
            sites.spread(site) + sites.spread(other) > 0.0 && sites.copy[site] == sites.copy[other]
        };
        let others =
            others.iter().enumerate().filter(|(_, x)| place.1 * x.1 != 0.0 && counts(x.0 as usize));
        others.map(|(at, other)| (at, other.0, variance * place.1 * other.1)).collect()
    }

    /// Adds the covariances that involve an area, which [`Kernel::add_columns`] leaves out.
    pub(super) fn add_areas(
        &self,
        place: Weighted,
        others: &[Weighted],
        in_time: bool,
        out: &mut [f64],
    ) {
        for (at, other, scale) in self.with_areas(place, others) {
            let scale = scale * if in_time { self.in_time(place.0, other) } else { 1.0 };
            let add = |_, fraction: f64, found: [f64; 4]| out[at] += scale * fraction * found[0];
            self.for_pieces::<false>([place.0, other], add);
        }
    }
}

impl KernelSlopes<'_> {
    /// The same for their derivatives, those of one parameter after another.
    pub(super) fn add_areas(&self, place: Weighted, others: &[Weighted], out: &mut [f64]) {
        let (kernel, count, points) = (self.kernel, others.len(), &self.kernel.sites.points);
        let turning =
            Vec::from_iter((0..self.count()).filter(|&at| !self.local[at].metric.is_empty()));
        for (at, other, in_space) in kernel.with_areas(place, others) {
            let (scale, mut sums) = (in_space * kernel.in_time(place.0, other), [0.0; 4]);
            kernel.for_pieces::<true>([place.0, other], |[a, b], fraction, found| {
                add_scaled(&mut sums, fraction, &found);
                for &parameter in turning.iter().filter(|_| points[a] != points[b]) {
                    let by = square(&self.local[parameter].metric[0], sub(points[a], points[b]));
                    out[parameter * count + at] +=
                        scale * fraction * found[1] * by / kernel.length(0, a, b);
                }
            });
            for (parameter, slope) in self.local.iter().enumerate() {
                let by_nu = f64::from(parameter == 0 && self.by_log_nu.is_some()) * sums[3];
                let by_others = slope.log_deviation[0] * sums[0] + slope.log_kappa[0] * sums[2];
                out[parameter * count + at] += scale * (2.0 * by_others + by_nu);
            }
            if let Some(last) = self.of_time() {
                out[last * count + at] +=
                    in_space * sums[0] * kernel.between_times(place.0, other)[1];
            }
        }
    }

    /// Gives [`Kernel::between_pieces`], and puts its derivative in each parameter in `out`.
    pub(super) fn between_pieces(&self, centre: usize, a: usize, b: usize, out: &mut [f64]) -> f64 {
        let (sites, local) = (&*self.kernel.sites, &self.kernel.local);
        let (length, [one, other]) =
            (self.kernel.length(centre, a, b), [a, b].map(|x| sites.spread(x)));
        let found = [(length, one + other), (0.0, 2.0 * one), (0.0, 2.0 * other)]
            .map(|(length, spread)| local.blurred::<true>(centre, length, spread));
        let [across, one, other] = found.map(|term| term.0[0]);
        let scale = (one * other).sqrt().recip();
        let weights = [scale, -across * scale / (2.0 * one), -across * scale / (2.0 * other)];
        let (mut sums, mut gap) = ([0.0; 4], 0.0);
        for (weight, term) in weights.into_iter().zip(found) {
            add_scaled(&mut sums, weight, &term.0);
            gap += weight * term.1;
        }
        for (out, slope) in out.iter_mut().zip(&self.local) {
            *out = 2.0 * sums[2] * at(&slope.log_kappa, centre) + gap * at(&slope.later, centre);
            if let Some(metric) = slope.metric.first().filter(|_| length > 0.0) {
                *out += sums[1] * square(metric, sub(sites.points[a], sites.points[b])) / length;
            }
        }
        if self.by_log_nu.is_some() {
            out[0] += sums[3];
        }
        across * scale
    }
}
