//! Distributions of a response given its linear predictor `η`.
//!
//! Each family is one file, which implements [`Family`] and lists its [`Kind`] in [`KINDS`].

mod beta;
mod binomial;
mod delta_forecast;
mod forecast;
mod gamma;
mod gaussian;
mod inflated;
mod interval;
mod logistic_normal;
mod lognormal;
mod negative_binomial;
mod ordinal;
mod parametrised;
mod poisson;
pub(crate) mod quadrature;
mod random;
mod special;
mod student;
mod taylor;
mod truncated;
mod tweedie;

pub use binomial::Binomial;
pub use delta_forecast::DeltaForecast;
pub use forecast::Forecast;
pub use interval::Edge;
pub use parametrised::{Modifiers, Parametrised, RowFamilies};
pub use random::respond;
pub use taylor::Taylor;

use crate::linalg::random::Stream;
use crate::{Error, Result};
use std::f64::consts::TAU;

/// A family at given values of its parameters.
pub trait Family: Send + Sync {
    /// The terms of the log-density that depend on `η`, for a row of weight one.
    fn kernel(&self, y: f64, eta: f64) -> Taylor;

    /// The same for a row of any weight.
    #[inline]
    fn weighted(&self, y: f64, weight: f64, eta: f64) -> Taylor {
        self.kernel(y, eta).map(|x| weight * x)
    }

    /// The rest of the log-density of such a row.
    fn constant(&self, y: f64, weight: f64) -> f64;

    /// Whether a weight repeats a row, and so leaves its distribution as it is. Only censoring and an
    /// extra zero ask.
    fn repeats(&self) -> bool {
        false
    }

    /// The distribution function at `y`, if the family can be censored.
    fn edge(&self, _y: f64, _weight: f64, _eta: f64) -> Option<Edge> {
        None
    }

    /// Where it has a closed form: the logarithm of the mean of `exp(weight · kernel)` over a normal
    /// predictor, with two derivatives in the mean of that.
    fn convolved(&self, _y: f64, _weight: f64, _mean_and_variance: [f64; 2]) -> Option<[f64; 3]> {
        None
    }

    fn mean(&self, eta: f64) -> f64;

    /// The mean of a new response whose linear predictor is normal; by default, by the trapezoid rule.
    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        let step = 0.5 / sd.max(1.0);
        let points = (0..).map(|at| step * f64::from(at) - 8.0).take_while(|&z| z < 8.0 + sd);
        let value = |z: f64| self.mean(mean + sd * z) * (-z * z / 2.0).exp();
        points.take(100_000).map(value).sum::<f64>() * step / TAU.sqrt()
    }

    /// One response, for a row with this many `trials` or with that weight on its dispersion.
    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64;

    /// What [`Family::constant`] leaves out of a probability because no parameter enters it.
    fn log_multiplicity(&self, _y: f64, _trials: f64) -> f64 {
        0.0
    }

    /// Whether a response of this many `trials` is zero or one.
    fn is_binary(&self, _trials: f64) -> bool {
        false
    }

    /// The precision of the noise, if the response is `η` plus normal noise.
    fn noise_precision(&self) -> Option<f64> {
        None
    }
}

/// A family before its parameters are known.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    pub name: &'static str,
    /// The names of the values that `make` takes, each on the scale of its link.
    pub parameters: &'static [&'static str],
    /// Whether the kernel is concave in `η` at all parameters, so that the terms have one mode.
    pub concave: bool,
    make: fn(&[f64]) -> Box<dyn Family>,
}

pub const GAUSSIAN: Kind = gaussian::KIND;

pub const KINDS: &[Kind] = &[
    gaussian::KIND,
    binomial::LOGIT,
    binomial::PROBIT,
    binomial::CLOGLOG,
    poisson::KIND,
    poisson::PROCESS,
    gamma::KIND,
    negative_binomial::KIND,
    tweedie::KIND,
    lognormal::KIND,
    truncated::POISSON,
    truncated::NEGATIVE_BINOMIAL,
    student::KIND,
    beta::PLAIN,
    beta::ORDERED,
    beta::BINOMIAL,
    ordinal::LOGIT,
    ordinal::PROBIT,
    ordinal::CLOGLOG,
];

impl Kind {
    /// The name of a parameter that stands for any number of them.
    pub const CUTS: &str = "cuts";

    pub fn named(name: &str) -> Result<Self> {
        let found = KINDS.iter().find(|kind| kind.name == name).copied();
        found.ok_or_else(|| Error::Input(format!("The family's `kind` \"{name}\" is unknown.")))
    }
}

impl PartialEq for Kind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}
