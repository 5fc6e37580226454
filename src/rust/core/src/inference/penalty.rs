//! Priors for the parameters, as densities on the optimiser's scale.

use super::optimise::{Derivatives, Objective, Point};
use crate::Result;
use faer::Mat;
use std::f64::consts::TAU;

#[derive(Clone, Copy, Debug)]
pub enum Density {
    /// `exp(power · θ)` is exponential with this rate, as in every penalised-complexity prior.
    Exponential {
        power: f64,
        rate: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
}

impl Density {
    /// The log-density, its slope and minus its curvature.
    fn at(self, theta: f64) -> [f64; 3] {
        match self {
            Self::Exponential { power, rate } => {
                let x = rate * (power * theta).exp();
                [
                    (rate * power.abs()).ln() + power * theta - x,
                    power * (1.0 - x),
                    power * power * x,
                ]
            }
            Self::Normal { mean, sd } => {
                let z = (theta - mean) / sd;
                [-(z * z + TAU.ln()) / 2.0 - sd.ln(), -z / sd, sd.powi(-2)]
            }
        }
    }
}

/// Independent priors, each with the place of its parameter in `theta`.
#[derive(Clone, Debug, Default)]
pub struct Penalty(pub Vec<(usize, Density)>);

impl Penalty {
    pub fn value(&self, theta: &[f64]) -> f64 {
        self.0.iter().map(|&(at, density)| density.at(theta[at])[0]).sum()
    }

    pub fn add_gradient(&self, theta: &[f64], gradient: &mut [f64]) {
        self.0.iter().for_each(|&(at, density)| gradient[at] += density.at(theta[at])[1]);
    }

    pub fn add_information(&self, theta: &[f64], information: &mut Mat<f64>) {
        self.0.iter().for_each(|&(at, density)| information[(at, at)] += density.at(theta[at])[2]);
    }
}

/// A log-likelihood plus the logarithm of a prior.
pub struct Penalised<'o, O> {
    pub likelihood: &'o O,
    pub penalty: &'o Penalty,
    /// A known curvature of the sum, to be used in place of the likelihood's own stand-in.
    pub curvature: Option<Mat<f64>>,
}

impl<O: Objective> Objective for Penalised<'_, O> {
    type State = O::State;

    fn evaluate(&self, theta: &[f64]) -> Result<Point<O::State>> {
        let point = self.likelihood.evaluate(theta)?;
        Ok(Point { value: point.value + self.penalty.value(&point.theta), ..point })
    }

    fn derivatives(&self, point: &Point<O::State>) -> Result<Derivatives> {
        let Derivatives { mut gradient, mut information } = self.likelihood.derivatives(point)?;
        self.penalty.add_gradient(&point.theta, &mut gradient);
        self.penalty.add_information(&point.theta, &mut information);
        Ok(Derivatives { gradient, information: self.curvature.clone().unwrap_or(information) })
    }

    fn shear(&self, theta: &[f64]) -> Vec<f64> {
        self.likelihood.shear(theta)
    }

    fn noise(&self) -> Option<usize> {
        self.likelihood.noise()
    }
}
