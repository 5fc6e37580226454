//! The probability that a response lies between two values, as a function of `η`.

use super::special::log_complement;
use super::{Family, Taylor};
use crate::linalg::random::Stream;

/// The distribution function `F` at one value.
#[derive(Clone, Copy)]
pub struct Edge {
    /// The logarithms of `F` and of `1 − F`.
    pub tails: [f64; 2],
    /// That of `−∂F/∂η`, with two derivatives.
    pub flux: [f64; 3],
}

impl Edge {
    pub(super) const BOTTOM: Self = Self::beyond([f64::NEG_INFINITY, 0.0]);
    pub(super) const TOP: Self = Self::beyond([0.0, f64::NEG_INFINITY]);

    const fn beyond(tails: [f64; 2]) -> Self {
        Self { tails, flux: [f64::NEG_INFINITY, 0.0, 0.0] }
    }

    /// The flux is `factor` times a family's density at `y`.
    pub(super) fn of_density(
        family: &dyn Family,
        tails: [f64; 2],
        [y, weight, eta]: [f64; 3],
        factor: f64,
    ) -> Self {
        let [value, slope, bend, _] = family.weighted(y, weight, eta);
        Self { tails, flux: [value + family.constant(y, weight) + factor.ln(), slope, bend] }
    }
}

/// The log-probability above one edge and up to another.
pub(super) fn log_between(lower: Edge, upper: Edge) -> Taylor {
    // The smaller tails have the digits.
    let [large, small] = match upper.tails[0] < lower.tails[1] {
        true => [upper.tails[0], lower.tails[0]],
        false => [lower.tails[1], upper.tails[1]],
    };
    let value = large + log_complement(small - large);
    let [a, b] = [lower, upper].map(|Edge { flux: [level, slope, bend], .. }| {
        let ratio = (level - value).exp();
        if ratio == 0.0 { [0.0; 3] } else { [1.0, slope, slope * slope + bend].map(|x| ratio * x) }
    });
    let [first, second, third] = [0, 1, 2].map(|order| a[order] - b[order]);
    [value, first, second - first * first, third - first * (3.0 * second - 2.0 * first * first)]
}

/// A response that is only known to lie above one limit and at or below another. New ones are whole.
pub(super) struct Censored {
    pub whole: Box<dyn Family>,
    pub limits: [f64; 2],
}

impl Family for Censored {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        self.weighted(y, 1.0, eta)
    }

    fn weighted(&self, _: f64, weight: f64, eta: f64) -> Taylor {
        let [repeats, weight] = if self.whole.repeats() { [weight, 1.0] } else { [1.0, weight] };
        let [lower, upper] = self.limits.map(|limit| match limit {
            f64::NEG_INFINITY => Edge::BOTTOM,
            f64::INFINITY => Edge::TOP,
            _ => self.whole.edge(limit, weight, eta).expect("the family can be censored"),
        });
        log_between(lower, upper).map(|x| repeats * x)
    }

    fn constant(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn mean(&self, eta: f64) -> f64 {
        self.whole.mean(eta)
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        self.whole.marginal_mean(mean, sd)
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        self.whole.sample(eta, trials, stream)
    }
}
