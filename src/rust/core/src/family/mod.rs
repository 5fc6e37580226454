//! Distributions of a response given its linear predictor `η`.
//!
//! All log-densities here but one are concave in `η`, so that the terms have one mode given the
//! data. That of the truncated negative binomial is not, if its size is small.

mod delta;
mod predictive;
mod random;
mod tweedie;

pub use delta::DeltaForecast;
pub use predictive::Forecast;

use crate::linalg::{Columns, add_scaled};
use libm::{erfc, lgamma};
use std::f64::consts::{SQRT_2, TAU};

/// A function of `η` with its first three derivatives.
pub type Taylor = [f64; 4];

/// Gaussian data have no link, and binomial data are proportions under one of three. The others
/// have the log link: for the mean, or for counts without their zeros that of all counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Gaussian,
    Logit,
    Probit,
    Cloglog,
    Poisson,
    /// The rows of a point pattern: Poisson data without their factorials.
    Process,
    Gamma,
    NegativeBinomial,
    Tweedie,
    Lognormal,
    TruncatedPoisson,
    TruncatedNegativeBinomial,
}

#[derive(Clone, Copy, Debug)]
pub struct Family {
    pub kind: Kind,
    /// The standard deviation of Gaussian data or of the logarithms of lognormal data, the
    /// dispersion of Gamma and Tweedie data, or the size of the negative binomial.
    pub scale: f64,
    /// Tweedie's variance is `scale · μ^power`.
    pub power: f64,
}

/// A family whose `log scale` and `power` are `offset + design · parameters`.
#[derive(Clone, Debug)]
pub struct Families {
    pub kind: Kind,
    pub offset: [f64; 2],
    pub design: Columns,
    /// The place in `theta` of each column's parameter.
    pub parameters: Vec<usize>,
}

impl Families {
    pub fn at(&self, theta: &[f64]) -> Family {
        let mut values = self.offset;
        for (col, &at) in self.parameters.iter().enumerate() {
            add_scaled(&mut values, theta[at], self.design.col(col));
        }
        Family { kind: self.kind, scale: values[0].exp(), power: values[1] }
    }
}

/// `weight · exp(rate · η)`.
fn exponential(weight: f64, rate: f64, eta: f64) -> Taylor {
    let value = if weight == 0.0 { 0.0 } else { weight * (rate * eta).exp() };
    [value, value * rate, value * rate * rate, value * rate.powi(3)]
}

fn linear(slope: f64, eta: f64) -> Taylor {
    [slope * eta, slope, 0.0, 0.0]
}

fn sum(a: Taylor, b: Taylor) -> Taylor {
    std::array::from_fn(|order| a[order] + b[order])
}

fn log_logistic(eta: f64) -> Taylor {
    let tail = (-eta.abs()).exp();
    let (large, small) = (1.0 / (1.0 + tail), tail / (1.0 + tail));
    let (p, q) = if eta > 0.0 { (large, small) } else { (small, large) };
    [eta.min(0.0) - tail.ln_1p(), q, -p * q, p * q * (p - q)]
}

fn log_normal_cdf(eta: f64) -> Taylor {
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
fn log_extreme_cdf(eta: f64) -> Taylor {
    if eta < -30.0 {
        return sum(linear(1.0, eta), exponential(-0.5, 1.0, eta));
    }
    let t = eta.min(30.0).exp();
    let ratio = t / t.exp_m1();
    let second = ratio * (1.0 - t - ratio);
    [(-(-t).exp_m1()).ln(), ratio, second, second * (1.0 - t - ratio) - ratio * (t + second)]
}

/// `successes · F(η) + failures · F(−η)`.
fn symmetric(log_cdf: fn(f64) -> Taylor, successes: f64, failures: f64, eta: f64) -> Taylor {
    let side = |count: f64, sign: f64| {
        let [a, b, c, d] = if count == 0.0 { [0.0; 4] } else { log_cdf(sign * eta) };
        [a, sign * b, c, sign * d].map(|x| count * x)
    };
    sum(side(successes, 1.0), side(failures, -1.0))
}

/// `outer(inner(η))`, where `outer` is taken at the value of `inner`.
fn compose(outer: Taylor, [_, a, b, c]: Taylor) -> Taylor {
    let [value, first, second, third] = outer;
    [
        value,
        first * a,
        second * a * a + first * b,
        (third * a * a + 3.0 * second * b) * a + first * c,
    ]
}

impl Family {
    /// Whether there is a catch, under the Poisson link of a delta model.
    pub const PRESENCE: Self = Self { kind: Kind::Cloglog, scale: 1.0, power: 0.0 };

    pub fn is_concave(&self) -> bool {
        self.kind != Kind::TruncatedNegativeBinomial
    }

    /// Whether the terms are integrated out by a variational bound, and not by Laplace's method.
    pub fn is_variational(&self) -> bool {
        self.kind == Kind::Process
    }

    /// For counts without their zeros, the family that has them.
    fn untruncated(&self) -> Option<Self> {
        match self.kind {
            Kind::TruncatedPoisson => Some(Self { kind: Kind::Poisson, ..*self }),
            Kind::TruncatedNegativeBinomial => Some(Self { kind: Kind::NegativeBinomial, ..*self }),
            _ => None,
        }
    }

    /// The log-probability of a count above zero.
    fn log_positive(&self, eta: f64) -> Taylor {
        let zero = self.kernel(0.0, eta);
        let size = -zero[0];
        let [a, b, c] = [zero[1], zero[2], zero[3]].map(|x| -x / size);
        compose(log_extreme_cdf(size.ln()), [0.0, a, b - a * a, c - (3.0 * b - 2.0 * a * a) * a])
    }

    pub fn is_binomial(&self) -> bool {
        matches!(self.kind, Kind::Logit | Kind::Probit | Kind::Cloglog)
    }

    /// Minus the second derivative of the kernel, if that is the same everywhere.
    pub fn constant_curvature(&self) -> Option<f64> {
        (self.kind == Kind::Gaussian).then(|| self.scale.powi(-2))
    }

    /// The part of the log-density that depends on `η`; for binomial data, that of one trial.
    pub fn kernel(&self, y: f64, eta: f64) -> Taylor {
        let Self { scale, power, .. } = *self;
        match self.kind {
            Kind::Gaussian => {
                let (gap, precision) = (y - eta, scale.powi(-2));
                [-precision * gap * gap / 2.0, precision * gap, -precision, 0.0]
            }
            Kind::Logit => symmetric(log_logistic, y, 1.0 - y, eta),
            Kind::Probit => symmetric(log_normal_cdf, y, 1.0 - y, eta),
            Kind::Cloglog => {
                sum(log_extreme_cdf(eta).map(|x| y * x), exponential(y - 1.0, 1.0, eta))
            }
            Kind::Poisson | Kind::Process => sum(linear(y, eta), exponential(-1.0, 1.0, eta)),
            Kind::Gamma => sum(linear(-1.0 / scale, eta), exponential(-y / scale, -1.0, eta)),
            Kind::NegativeBinomial => symmetric(log_logistic, y, scale, eta - scale.ln()),
            Kind::Tweedie => sum(
                exponential(y / (scale * (1.0 - power)), 1.0 - power, eta),
                exponential(-1.0 / (scale * (2.0 - power)), 2.0 - power, eta),
            ),
            Kind::Lognormal => {
                Self { kind: Kind::Gaussian, ..*self }.kernel(y.ln() + scale * scale / 2.0, eta)
            }
            Kind::TruncatedPoisson | Kind::TruncatedNegativeBinomial => {
                let whole = self.untruncated().expect("it is truncated");
                sum(whole.kernel(y, eta), whole.log_positive(eta).map(|x| -x))
            }
        }
    }

    /// The rest of the log-density of a row whose kernel is multiplied by `weight`, but for the
    /// binomial coefficient. A weight divides a dispersion, and repeats a count or a lognormal
    /// value.
    pub fn constant(&self, y: f64, weight: f64) -> f64 {
        let (size, scale) = (self.scale, self.scale / weight);
        match self.kind {
            Kind::Gaussian => -(TAU * size * scale).ln() / 2.0,
            Kind::Logit | Kind::Probit | Kind::Cloglog | Kind::Process => 0.0,
            Kind::Poisson | Kind::TruncatedPoisson => -weight * lgamma(y + 1.0),
            Kind::Gamma => (y / scale).ln() / scale - y.ln() - lgamma(1.0 / scale),
            Kind::Lognormal => -weight * ((size * y).ln() + TAU.ln() / 2.0),
            Kind::NegativeBinomial | Kind::TruncatedNegativeBinomial => {
                weight * (lgamma(y + size) - lgamma(size) - lgamma(y + 1.0))
            }
            Kind::Tweedie => tweedie::log_normaliser(y, scale, self.power),
        }
    }

    pub fn mean(&self, eta: f64) -> f64 {
        match self.kind {
            Kind::Gaussian => eta,
            _ if self.is_binomial() => self.kernel(1.0, eta)[0].exp(),
            _ => (eta - self.untruncated().map_or(0.0, |own| own.log_positive(eta)[0])).exp(),
        }
    }
}
