//! What is known of the vector `theta` before the data. Terms and families hold indices in it, so
//! nothing here depends on its order.

use super::optimise::Secant;
use super::{Bounds, Precedent, Prior};
use crate::{Result, ensure};
use faer::Mat;

#[derive(Clone, Debug)]
pub struct Parameters {
    pub bounds: Bounds,
    /// Independent priors, each with the index of its parameter.
    pub priors: Vec<(usize, Prior)>,
    /// The direction in which the parameters multiply every variance by `exp(2t)`, if there is one.
    pub direction: Option<Vec<f64>>,
    /// The indices of the logarithms of standard deviations: of the noise, and of terms that may
    /// vanish.
    pub noise: Vec<usize>,
    pub deviations: Vec<usize>,
    /// Those of the logarithms of dispersions, which are variances of the noise.
    pub dispersions: Vec<usize>,
    /// The parameters that step by their inverse hyperbolic sines.
    pub stretched: Vec<usize>,
    /// The negative Hessian less the information, as a pilot fit found it.
    pub missing_curvature: Option<faer::Mat<f64>>,
    /// What the steps of an earlier search have shown of that difference.
    pub secants: Vec<Secant>,
    pub precedent: Option<Precedent>,
}

impl Parameters {
    /// Whether a value of one parameter is within its bounds.
    pub fn allows(&self, at: usize, value: f64) -> bool {
        (self.bounds.lower[at]..=self.bounds.upper[at]).contains(&value)
    }

    pub(super) fn check(&self, theta: &[f64]) -> Result<()> {
        let vectors = [&self.bounds.lower, &self.bounds.upper].into_iter().chain(&self.direction);
        let indices = self
            .priors
            .iter()
            .map(|prior| &prior.0)
            .chain(&self.noise)
            .chain(&self.deviations)
            .chain(&self.dispersions)
            .chain(&self.stretched);
        ensure!(
            vectors.map(Vec::len).all(|length| length == theta.len())
                && indices.max().is_none_or(|&last| last < theta.len()),
            "Every parameter needs a start and two bounds."
        );
        let mut known = self.precedent.iter().flat_map(|x| [&x.information, &x.curvature]);
        ensure!(
            known.all(|matrix| matrix.shape() == (theta.len(), theta.len())),
            "A precedent needs a row and a column for each parameter."
        );
        Ok(())
    }

    pub fn log_prior(&self, theta: &[f64]) -> f64 {
        self.priors.iter().map(|&(at, prior)| prior.at(theta[at])[0]).sum()
    }

    pub fn add_gradient(&self, theta: &[f64], gradient: &mut [f64]) {
        self.priors.iter().for_each(|&(at, prior)| gradient[at] += prior.at(theta[at])[1]);
    }

    pub(super) fn add_information(&self, theta: &[f64], information: &mut Mat<f64>) {
        self.priors.iter().for_each(|&(at, prior)| information[(at, at)] += prior.at(theta[at])[2]);
    }

    /// The indices of the parameters that are not at a bound.
    pub(super) fn interior(&self, theta: &[f64]) -> Vec<usize> {
        let Bounds { lower, upper } = &self.bounds;
        let inside = |&at: &usize| theta[at] > lower[at] + 1e-6 && theta[at] < upper[at] - 1e-6;
        (0..theta.len()).filter(inside).collect()
    }
}
