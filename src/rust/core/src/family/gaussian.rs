//! The linear predictor plus normal noise. The parameter is the logarithm of the standard deviation
//! of the noise, whose variance a weight divides.

use super::{Family, Kind, Taylor};
use crate::linalg::random::{Stream, standard_normal};
use std::f64::consts::TAU;

pub(super) const KIND: Kind = Kind {
    name: "gaussian",
    parameters: &["sigma.e"],
    concave: true,
    make: |values| Box::new(Gaussian { sd: values[0].exp() }),
};

pub(super) struct Gaussian {
    pub sd: f64,
}

impl Family for Gaussian {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        let (gap, precision) = (y - eta, self.sd.powi(-2));
        [-precision * gap * gap / 2.0, precision * gap, -precision, 0.0]
    }

    fn constant(&self, _: f64, weight: f64) -> f64 {
        -(TAU * self.sd * self.sd / weight).ln() / 2.0
    }

    fn mean(&self, eta: f64) -> f64 {
        eta
    }

    fn marginal_mean(&self, mean: f64, _: f64) -> f64 {
        mean
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        eta + self.sd / trials.sqrt() * standard_normal(stream)
    }

    fn noise_precision(&self) -> Option<f64> {
        Some(self.sd.powi(-2))
    }
}
