//! The linear predictor plus normal noise. The parameter is the logarithm of the standard deviation
//! of the noise, whose variance a weight divides.

use super::taylor::log_normal_cdf;
use super::{Edge, Family, Kind, Taylor};
use crate::linalg::random::{Stream, standard_normal};
use std::f64::consts::TAU;

pub(super) const KIND: Kind = Kind {
    name: "gaussian",
    parameters: &["sigma.e"],
    concave: true,
    make: |values| Box::new(Gaussian { sd: values[0].exp() }),
};

const WIDEST: f64 = 1e8;

pub(super) struct Gaussian {
    pub sd: f64,
}

impl Gaussian {
    /// The log-probabilities of noise below and above `gap`.
    pub fn tails(&self, gap: f64, weight: f64) -> [f64; 2] {
        [gap, -gap].map(|gap| log_normal_cdf(gap * weight.sqrt() / self.sd)[0])
    }
}

impl Family for Gaussian {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        let (gap, precision) = (y - eta, self.sd.powi(-2));
        [-precision * gap * gap / 2.0, precision * gap, -precision, 0.0]
    }

    fn constant(&self, _: f64, weight: f64) -> f64 {
        -(TAU * self.sd * self.sd / weight).ln() / 2.0
    }

    fn convolved(&self, y: f64, weight: f64, [mean, variance]: [f64; 2]) -> Option<[f64; 3]> {
        let noise = self.sd * self.sd / weight;
        let (gap, precision) = (y - mean, (noise + variance).recip());
        let value = -((variance / noise).ln_1p() + precision * gap * gap) / 2.0;
        // The tilted variance is a difference, which a wide cavity would leave no digits.
        (variance < WIDEST * noise).then_some([value, precision * gap, -precision])
    }

    fn edge(&self, y: f64, weight: f64, eta: f64) -> Option<Edge> {
        Some(Edge::of_density(self, self.tails(y - eta, weight), [y, weight, eta], 1.0))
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
