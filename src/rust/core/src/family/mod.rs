//! Distributions of a response given its linear predictor `η`.
//!
//! Each family is one file, which implements [`Family`] and lists its [`Kind`] in [`KINDS`].

mod binomial;
mod delta_forecast;
mod forecast;
mod gamma;
mod gaussian;
mod logistic_normal;
mod lognormal;
mod negative_binomial;
mod poisson;
pub(crate) mod quadrature;
mod random;
mod taylor;
mod truncated;
mod tweedie;

pub use binomial::Binomial;
pub use delta_forecast::DeltaForecast;
pub use forecast::Forecast;
pub use random::respond;
pub use taylor::Taylor;

use crate::linalg::random::Stream;
use crate::{Error, Result, ensure};

/// A family at given values of its parameters.
pub trait Family: Send + Sync {
    /// The terms of the log-density that depend on `η`, for a row of weight one.
    fn kernel(&self, y: f64, eta: f64) -> Taylor;

    /// The rest of the log-density of a row whose kernel is multiplied by `weight`.
    fn constant(&self, y: f64, weight: f64) -> f64;

    /// Where it has a closed form: the logarithm of the mean of `exp(weight · kernel)` over a normal
    /// predictor, with two derivatives in the mean of that.
    fn convolved(&self, _y: f64, _weight: f64, _mean_and_variance: [f64; 2]) -> Option<[f64; 3]> {
        None
    }

    fn mean(&self, eta: f64) -> f64;

    /// The mean of a new response whose linear predictor is normal.
    fn marginal_mean(&self, mean: f64, sd: f64) -> f64;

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
];

impl Kind {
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

/// A family whose parameters are linear in some elements of `theta`.
#[derive(Clone, Debug)]
pub struct Parametrised {
    pub kind: Kind,
    /// For each parameter: a constant and then, unless it is known, its slope in each of `indices`.
    lines: Vec<Vec<f64>>,
    pub indices: Vec<usize>,
}

impl Parametrised {
    pub fn new(kind: Kind, lines: Vec<Vec<f64>>, indices: Vec<usize>) -> Result<Self> {
        ensure!(
            lines.len() == kind.parameters.len()
                && lines.iter().all(|line| [1, 1 + indices.len()].contains(&line.len())),
            "Each parameter of a family needs a value, and a slope for each place or for none."
        );
        Ok(Self { kind, lines, indices })
    }

    pub fn at(&self, theta: &[f64]) -> Box<dyn Family> {
        let value = |parameter: usize| {
            self.slopes(parameter)
                .fold(self.lines[parameter][0], |sum, (at, by)| sum + by * theta[at])
        };
        (self.kind.make)(&Vec::from_iter((0..self.lines.len()).map(value)))
    }

    /// Each index in `theta` that moves a parameter, with the slope.
    pub fn slopes(&self, parameter: usize) -> impl Iterator<Item = (usize, f64)> {
        self.indices.iter().copied().zip(self.lines[parameter][1..].iter().copied())
    }
}
