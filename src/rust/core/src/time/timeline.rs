//! How a field changes in time. Its covariance is that in space times one between its times.
//!
//! All dynamics are Markov: the correlation over two gaps is the product of theirs.

use crate::{Result, ensure};
use std::sync::Arc;

/// The correlations between up to this many times are kept in a table.
const TABULATED: usize = 256;

#[derive(Clone, Copy, Debug)]
pub enum Dynamics {
    /// `ρ^|t − t′|`, with `|ρ| = exp(−decay)`. A decay keeps its digits in any unit of time.
    Given { decay: f64, negative: bool },
    /// The same with `ρ = tanh θ`, from the index of `θ` among the parameters.
    Signed(usize),
    /// The same with the decay `exp(−θ)`.
    Timescale(usize),
    /// `1 + min(t, t′) − origin`.
    Walk { origin: f64 },
    /// For an engine that must tell such times from copies.
    Independent,
}

/// The times at which a field has weights, in order.
#[derive(Clone)]
pub struct Timeline {
    times: Arc<[f64]>,
    dynamics: Dynamics,
}

/// A [`Timeline`] at a given parameter. Times are identified by their numbers.
pub struct Process {
    timeline: Timeline,
    theta: f64,
    table: Vec<[f64; 2]>,
}

impl Timeline {
    pub fn new(times: &[f64], dynamics: Dynamics) -> Result<Self> {
        let rising = times.is_sorted_by(|a, b| a < b);
        ensure!(rising && !times.is_empty(), "A field needs its times in order.");
        let whole = || times.iter().all(|t| (t - times[0] - (t - times[0]).round()).abs() < 1e-6);
        match dynamics {
            Dynamics::Given { decay, negative } => {
                ensure!(decay > 0.0, "`rho` must lie between -1 and 1.");
                ensure!(!negative || whole(), "A negative `rho` needs whole gaps between times.");
            }
            Dynamics::Signed(_) => {
                ensure!(whole(), "A negative `rho` needs whole gaps between times.");
            }
            Dynamics::Timescale(_) | Dynamics::Independent => {}
            Dynamics::Walk { origin } => {
                ensure!(times[0] >= origin, "A time is before the start of the random walk.");
            }
        }
        Ok(Self { times: times.into(), dynamics })
    }

    pub fn times(&self) -> &[f64] {
        &self.times
    }

    pub fn is_independent(&self) -> bool {
        matches!(self.dynamics, Dynamics::Independent)
    }

    /// The index in `theta` of its parameter, which comes after those of the field.
    pub fn parameter(&self) -> Option<usize> {
        match self.dynamics {
            Dynamics::Signed(at) | Dynamics::Timescale(at) => Some(at),
            _ => None,
        }
    }

    /// A field's parameters without that of its time dynamics.
    pub fn spatial<'o>(&self, parameters: &'o [f64]) -> &'o [f64] {
        &parameters[..parameters.len() - usize::from(self.parameter().is_some())]
    }

    /// The process at a field's `parameters`, those in space included.
    pub fn at(&self, parameters: &[f64]) -> Process {
        let theta = parameters.get(self.spatial(parameters).len()).copied().unwrap_or_default();
        let mut process = Process { timeline: self.clone(), theta, table: Vec::new() };
        let count = self.times.len();
        if count <= TABULATED {
            let pairs = (0..count * count).map(|at| process.between(at % count, at / count));
            process.table = pairs.collect();
        }
        process
    }
}

impl Process {
    pub fn count(&self) -> usize {
        self.timeline.times.len()
    }

    pub fn is_independent(&self) -> bool {
        self.timeline.is_independent()
    }

    pub fn has_parameter(&self) -> bool {
        self.timeline.parameter().is_some()
    }

    /// The factor on the field's standard deviation. It is one wherever there is a parameter.
    #[inline]
    pub fn deviation(&self, time: usize) -> f64 {
        match self.timeline.dynamics {
            Dynamics::Walk { origin } => (1.0 + (self.timeline.times[time] - origin)).sqrt(),
            _ => 1.0,
        }
    }

    /// The correlation of two times, and its derivative in the parameter.
    #[inline(always)]
    pub fn between(&self, a: usize, b: usize) -> [f64; 2] {
        self.table.get(a + b * self.count()).copied().unwrap_or_else(|| self.untabulated(a, b))
    }

    fn untabulated(&self, a: usize, b: usize) -> [f64; 2] {
        let gap = (self.timeline.times[a] - self.timeline.times[b]).abs();
        match self.timeline.dynamics {
            _ if a == b => [1.0, 0.0],
            Dynamics::Given { decay, negative } => {
                let sign = if negative && gap.round() % 2.0 == 1.0 { -1.0 } else { 1.0 };
                [sign * (-decay * gap).exp(), 0.0]
            }
            Dynamics::Signed(_) => {
                let (rho, gap) = (self.theta.tanh(), gap.round());
                let before = rho.powf(gap - 1.0);
                [rho * before, gap * before * (1.0 - rho * rho)]
            }
            Dynamics::Timescale(_) => {
                let length = gap * (-self.theta).exp();
                [(-length).exp(), length * (-length).exp()]
            }
            Dynamics::Independent => [0.0; 2],
            Dynamics::Walk { .. } => [self.deviation(a.min(b)) / self.deviation(a.max(b)), 0.0],
        }
    }

    #[inline]
    pub fn covariance(&self, a: usize, b: usize) -> f64 {
        self.between(a, b)[0] * self.deviation(a) * self.deviation(b)
    }
}
