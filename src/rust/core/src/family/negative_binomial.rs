//! Counts with the variance `μ + μ² / size`, and the log link. The parameter is the logarithm of the
//! size. A weight repeats a row.

use super::random::{gamma, poisson};
use super::special::beta_tails;
use super::taylor::{log_logistic, symmetric};
use super::{Edge, Family, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;

pub(super) const KIND: Kind = Kind {
    name: "nbinom",
    parameters: &["size"],
    concave: true,
    make: |values| Box::new(NegativeBinomial { size: values[0].exp() }),
};

pub(super) struct NegativeBinomial {
    pub size: f64,
}

impl Family for NegativeBinomial {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        symmetric(log_logistic, y, self.size, eta - self.size.ln())
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        weight * (lgamma(y + self.size) - lgamma(self.size) - lgamma(y + 1.0))
    }

    fn repeats(&self) -> bool {
        true
    }

    fn edge(&self, y: f64, weight: f64, eta: f64) -> Option<Edge> {
        let logs = [-1.0, 1.0].map(|sign| log_logistic(sign * (eta - self.size.ln()))[0]);
        let tails = beta_tails([self.size, y + 1.0], logs);
        Some(Edge::of_density(self, tails, [y + 1.0, weight, eta], y + 1.0))
    }

    fn mean(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        (mean + sd * sd / 2.0).exp()
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        poisson(gamma(self.size, eta.exp() / self.size, stream), stream)
    }
}
