//! Gamma data, with the log link. The parameter is the logarithm of the dispersion, which a weight
//! divides.

use super::random::gamma;
use super::special::gamma_tails;
use super::taylor::{exponential, linear, sum};
use super::{Edge, Family, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;

pub(super) const KIND: Kind = Kind {
    name: "Gamma",
    parameters: &["dispersion"],
    concave: true,
    make: |values| Box::new(Gamma { dispersion: values[0].exp() }),
};

struct Gamma {
    dispersion: f64,
}

impl Family for Gamma {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        sum(linear(-1.0 / self.dispersion, eta), exponential(-y / self.dispersion, -1.0, eta))
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        let dispersion = self.dispersion / weight;
        (y / dispersion).ln() / dispersion - y.ln() - lgamma(1.0 / dispersion)
    }

    fn edge(&self, y: f64, weight: f64, eta: f64) -> Option<Edge> {
        let shape = weight / self.dispersion;
        Some(Edge::of_density(
            self,
            gamma_tails(shape, (shape * y).ln() - eta),
            [y, weight, eta],
            y,
        ))
    }

    fn mean(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        (mean + sd * sd / 2.0).exp()
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        let dispersion = self.dispersion / trials;
        gamma(1.0 / dispersion, eta.exp() * dispersion, stream)
    }
}
