//! Functions of the linear predictor `η` with their derivatives, from which log-densities are made.

use libm::erfc;
use std::f64::consts::{SQRT_2, TAU};

/// A function of `η` with its first three derivatives.
pub type Taylor = [f64; 4];

/// `weight · exp(rate · η)`.
pub(super) fn exponential(weight: f64, rate: f64, eta: f64) -> Taylor {
    let value = if weight == 0.0 { 0.0 } else { weight * (rate * eta).exp() };
    [value, value * rate, value * rate * rate, value * rate.powi(3)]
}

pub(super) fn linear(slope: f64, eta: f64) -> Taylor {
    [slope * eta, slope, 0.0, 0.0]
}

pub(super) fn sum(a: Taylor, b: Taylor) -> Taylor {
    std::array::from_fn(|order| a[order] + b[order])
}

pub(super) fn log_logistic(eta: f64) -> Taylor {
    let tail = (-eta.abs()).exp();
    let (large, small) = (1.0 / (1.0 + tail), tail / (1.0 + tail));
    let (p, q) = if eta > 0.0 { (large, small) } else { (small, large) };
    [eta.min(0.0) - tail.ln_1p(), q, -p * q, p * q * (p - q)]
}

pub(super) fn log_normal_cdf(eta: f64) -> Taylor {
    let log_density = -(eta * eta + TAU.ln()) / 2.0;
    let (value, ratio) = if eta > -35.0 {
        let value = (erfc(-eta / SQRT_2) / 2.0).ln();
        (value, (log_density - value).exp())
    } else {
        // The asymptotic series of Mills' ratio, where `erfc` would underflow.
        let series = (1..8).rev().fold(1.0, |sum, k| 1.0 - f64::from(2 * k - 1) * sum / eta / eta);
        (log_density + (series / -eta).ln(), -eta / series)
    };
    let second = -ratio * (eta + ratio);
    [value, ratio, second, -second * (eta + ratio) - ratio * (1.0 + second)]
}

/// `log(1 − exp(−exp η))`.
pub(super) fn log_extreme_cdf(eta: f64) -> Taylor {
    if eta < -30.0 {
        return sum(linear(1.0, eta), exponential(-0.5, 1.0, eta));
    }
    let t = eta.min(30.0).exp();
    let ratio = t / t.exp_m1();
    let second = ratio * (1.0 - t - ratio);
    [(-(-t).exp_m1()).ln(), ratio, second, second * (1.0 - t - ratio) - ratio * (t + second)]
}

/// `successes · F(η) + failures · F(−η)`.
pub(super) fn symmetric(
    log_cdf: fn(f64) -> Taylor,
    successes: f64,
    failures: f64,
    eta: f64,
) -> Taylor {
    let side = |count: f64, sign: f64| {
        let [a, b, c, d] = if count == 0.0 { [0.0; 4] } else { log_cdf(sign * eta) };
        [a, sign * b, c, sign * d].map(|x| count * x)
    };
    sum(side(successes, 1.0), side(failures, -1.0))
}

/// `outer(inner(η))`, where `outer` is taken at the value of `inner`.
pub(super) fn compose(outer: Taylor, [_, a, b, c]: Taylor) -> Taylor {
    let [value, first, second, third] = outer;
    [
        value,
        first * a,
        second * a * a + first * b,
        (third * a * a + 3.0 * second * b) * a + first * c,
    ]
}
