//! Tweedie data with the variance `dispersion · μ^power`, for powers between one and two, and the log
//! link. The parameters are the logarithm of the dispersion, which a weight divides, and the power.
//!
//! A Tweedie variable is the sum of a Poisson number of Gamma variables. The normalising series runs
//! over that number, and its terms form one hump, which is summed from its top outwards.

use super::random::{gamma, poisson};
use super::taylor::{exponential, sum};
use super::{Family, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;
use std::cell::RefCell;
use std::sync::Arc;

pub(super) const KIND: Kind = Kind {
    name: "tweedie",
    parameters: &["dispersion", "power"],
    concave: true,
    make: |values| {
        let (dispersion, power) = (values[0].exp(), values[1]);
        Box::new(Tweedie { dispersion, power, gammas: first_gammas(power) })
    },
};

/// Terms this far below the top, on the log scale, add nothing.
const NEGLIGIBLE: f64 = 37.0;
/// The hump ends within a few dozen strides; this bounds the work for absurd parameters.
const MOST_TERMS: u32 = 500;
const KEPT_TERMS: u32 = 256;

struct Tweedie {
    dispersion: f64,
    power: f64,
    /// What the first terms of the series owe to the power alone.
    gammas: Arc<[f64]>,
}

fn gammas(count: f64, power: f64) -> f64 {
    lgamma(count + 1.0) + lgamma(count * (2.0 - power) / (power - 1.0))
}

/// Rows that differ in their dispersion share these.
fn first_gammas(power: f64) -> Arc<[f64]> {
    thread_local!(static LAST: RefCell<(f64, Arc<[f64]>)> = RefCell::default());
    LAST.with_borrow_mut(|last| {
        if last.0 != power {
            *last = (power, (0..KEPT_TERMS).map(|count| gammas(f64::from(count), power)).collect());
        }
        Arc::clone(&last.1)
    })
}

impl Family for Tweedie {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        let Self { dispersion, power, .. } = *self;
        sum(
            exponential(y / (dispersion * (1.0 - power)), 1.0 - power, eta),
            exponential(-1.0 / (dispersion * (2.0 - power)), 2.0 - power, eta),
        )
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        log_normaliser(y, self.dispersion / weight, (self.power, &self.gammas))
    }

    fn mean(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        (mean + sd * sd / 2.0).exp()
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        let (mean, dispersion, power) = (eta.exp(), self.dispersion / trials, self.power);
        let count = poisson(mean.powf(2.0 - power) / (dispersion * (2.0 - power)), stream);
        let each = dispersion * (power - 1.0) * mean.powf(power - 1.0);
        gamma(count * (2.0 - power) / (power - 1.0), each, stream)
    }
}

fn log_normaliser(y: f64, dispersion: f64, (power, kept): (f64, &[f64])) -> f64 {
    if y == 0.0 {
        return 0.0;
    }
    let shape = (2.0 - power) / (power - 1.0);
    let log_rate =
        shape * (y / (dispersion * (power - 1.0))).ln() - (dispersion * (2.0 - power)).ln();
    let term = |count: f64| {
        count * log_rate - kept.get(count as usize).copied().unwrap_or_else(|| gammas(count, power))
    };
    let top = (y.powf(2.0 - power) / (dispersion * (2.0 - power))).round().max(1.0);
    // Over a wide hump, terms half a standard deviation apart give the same sum to rounding.
    let stride = ((top * (power - 1.0)).sqrt() / 2.0).floor().max(1.0);
    let height = term(top);
    let side = |sign: f64| -> f64 {
        let counts = (1..MOST_TERMS).map(|k| top + sign * stride * f64::from(k));
        let falls = counts.take_while(|&count| count >= 1.0).map(|count| term(count) - height);
        falls.take_while(|&fall| fall > -NEGLIGIBLE).map(f64::exp).sum()
    };
    height + (stride * (1.0 + side(1.0) + side(-1.0)) / y).ln()
}
