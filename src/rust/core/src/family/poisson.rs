//! Poisson counts, with the log link. A weight repeats a row.

use super::random::poisson;
use super::special::gamma_tails;
use super::taylor::{exponential, linear, sum};
use super::{Edge, Family, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;

pub(super) const KIND: Kind =
    Kind { name: "poisson", parameters: &[], concave: true, make: |_| Box::new(Poisson::Counts) };
pub(super) const PROCESS: Kind =
    Kind { name: "process", parameters: &[], concave: true, make: |_| Box::new(Poisson::Process) };

pub(super) enum Poisson {
    Counts,
    /// The rows of a point pattern, which have no factorials.
    Process,
}

impl Family for Poisson {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        sum(linear(y, eta), exponential(-1.0, 1.0, eta))
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        match self {
            Self::Counts => -weight * lgamma(y + 1.0),
            Self::Process => 0.0,
        }
    }

    fn repeats(&self) -> bool {
        true
    }

    fn edge(&self, y: f64, weight: f64, eta: f64) -> Option<Edge> {
        let [above, below] = gamma_tails(y + 1.0, eta);
        Some(Edge::of_density(self, [below, above], [y + 1.0, weight, eta], y + 1.0))
    }

    fn mean(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        (mean + sd * sd / 2.0).exp()
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        poisson(eta.exp(), stream)
    }
}
