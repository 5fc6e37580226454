//! The mean of the logistic function over a normal distribution.
//!
//! A logistic variable is a normal one whose standard deviation is twice a Kolmogorov variable. So
//! the mean is a mixture of probit ones, which have a closed form. The trapezoid rule in the logarithm
//! of that standard deviation needs few terms, however wide the normal distribution is.

use libm::erfc;
use std::f64::consts::{SQRT_2, TAU};
use std::sync::LazyLock;

const TERMS: usize = 14;
/// The least standard deviation, and the step in its logarithm.
const FIRST: f64 = 0.52;
const STEP: f64 = 0.2;

/// The variance and the probability of each term.
static MIXTURE: LazyLock<[[f64; 2]; TERMS]> = LazyLock::new(|| {
    let terms: [[f64; 2]; TERMS] = std::array::from_fn(|at| {
        let variance = (FIRST * (STEP * at as f64).exp()).powi(2);
        let term = |j: i32| {
            (-1.0_f64).powi(j + 1) * f64::from(j * j) * (-f64::from(j * j) * variance / 2.0).exp()
        };
        [variance, variance * (1..40).map(term).sum::<f64>()]
    });
    let total: f64 = terms.iter().map(|term| term[1]).sum();
    terms.map(|[variance, weight]| [variance, weight / total])
});

/// As [`log_mean_logistic`], but without the digits of a far tail.
fn mixed(mean: f64, variance: f64) -> [f64; 3] {
    let [mut mass, mut slope, mut bend] = [0.0; 3];
    for [own, probability] in *MIXTURE {
        let scale = (variance + own).sqrt().recip();
        let z = mean * scale;
        let density = probability * scale * (-z * z / 2.0).exp() / TAU.sqrt();
        mass += probability * erfc(-z / SQRT_2) / 2.0;
        (slope, bend) = (slope + density, bend - density * z * scale);
    }
    [mass.ln(), slope / mass, bend / mass - (slope / mass).powi(2)]
}

/// The logarithm of that mean, with two derivatives in the `mean` of the normal distribution.
pub(super) fn log_mean_logistic(mean: f64, variance: f64) -> [f64; 3] {
    let low = -mean.abs();
    let [value, slope, bend] = if low < -variance / 2.0 {
        // The logistic function of `x` is `eˣ` times that of `−x`.
        let [value, slope, bend] = mixed(-low - variance, variance);
        [low + variance / 2.0 + value, 1.0 - slope, bend]
    } else {
        mixed(low, variance)
    };
    if mean <= 0.0 {
        return [value, slope, bend];
    }
    let odds = 1.0 / (-value).exp_m1();
    [-odds.ln_1p(), odds * slope, -odds * (bend + (1.0 + odds) * slope * slope)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::taylor::log_logistic;

    #[test]
    fn it_agrees_with_a_fine_grid() {
        for variance in [1e-4, 0.3, 2.0, 20.0, 120.0_f64] {
            for mean in [-70.0, -25.0, -9.0, -1.5, 0.0, 0.4, 3.0, 12.0, 30.0] {
                let mut sums = [0.0; 3];
                for z in (-3000..=3000).map(|k| f64::from(k) * 0.005) {
                    let [value, slope, bend, _] = log_logistic(mean + z * variance.sqrt());
                    let mass = (value - z * z / 2.0).exp() * 0.005 / TAU.sqrt();
                    (0..3).for_each(|at| sums[at] += mass * [1.0, slope, bend + slope * slope][at]);
                }
                let [value, slope, bend] = log_mean_logistic(mean, variance);
                let expected = sums[2] / sums[0] - (sums[1] / sums[0]).powi(2);
                assert!((value - sums[0].ln()).abs() < 1e-6, "{value} at {mean}, {variance}");
                assert!((slope * sums[0] / sums[1] - 1.0).abs() < 1e-5, "{slope} at {mean}");
                assert!((bend - expected).abs() < 1e-4 * expected.abs() + 1e-8, "{bend} at {mean}");
            }
        }
    }
}
