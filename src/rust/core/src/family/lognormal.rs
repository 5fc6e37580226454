//! Lognormal data, with the log link for their mean. The parameter is the logarithm of the standard
//! deviation of their logarithms. A weight repeats a row.

use super::gaussian::Gaussian;
use super::{Edge, Family, Kind, Taylor};
use crate::linalg::random::{Stream, standard_normal};
use std::f64::consts::TAU;

pub(super) const KIND: Kind = Kind {
    name: "lognormal",
    parameters: &["sdlog"],
    concave: true,
    make: |values| Box::new(Lognormal { sd: values[0].exp() }),
};

struct Lognormal {
    sd: f64,
}

impl Family for Lognormal {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        Gaussian { sd: self.sd }.kernel(y.ln() + self.sd * self.sd / 2.0, eta)
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        -weight * ((self.sd * y).ln() + TAU.ln() / 2.0)
    }

    fn repeats(&self) -> bool {
        true
    }

    fn edge(&self, y: f64, weight: f64, eta: f64) -> Option<Edge> {
        let tails = Gaussian { sd: self.sd }.tails(y.ln() + self.sd * self.sd / 2.0 - eta, 1.0);
        Some(Edge::of_density(self, tails, [y, weight, eta], y))
    }

    fn mean(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        (mean + sd * sd / 2.0).exp()
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        (eta + self.sd * (standard_normal(stream) - self.sd / 2.0)).exp()
    }
}
