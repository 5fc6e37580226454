//! How the covariance of the units moves with each parameter.

use super::Derivatives;
use super::mode::Setting;
use crate::Result;
use crate::engine::inducing::point_slopes;
use crate::engine::{Gradient, System, TermSlopes};
use crate::linalg::{Columns, add_scaled};
use crate::model::LatentModel;

pub(super) struct Linearisation<'s> {
    model: &'s LatentModel,
    pub slopes: TermSlopes<'s>,
    /// The indices in `theta` of the parameters that move the covariance, sorted. Those of the
    /// terms do, and the noise of Gaussian data.
    pub parameters: Vec<usize>,
    /// For each of them, the derivative of the logarithm of the noise's variance.
    pub log_noise: Vec<f64>,
}

impl<'s> Linearisation<'s> {
    pub fn new(model: &'s LatentModel, setting: &'s Setting<'s>) -> Result<Self> {
        let kernels = Vec::from_iter(setting.exact.iter().map(|field| field.1.slopes()));
        let slopes = TermSlopes {
            terms: setting.latent.terms.iter().map(|term| term.slopes()).collect::<Result<_>>()?,
            points: point_slopes(model.inducing(), &kernels)?,
            kernels,
        };
        let of_noise = if model.is_gaussian() { model.data.family_indices() } else { Vec::new() };
        let of_terms = model.components.iter().flat_map(|component| component.term.parameters());
        let mut parameters: Vec<usize> = of_terms.chain(&of_noise).copied().collect();
        parameters.sort_unstable();
        parameters.dedup();
        let all = model.data.log_noise(parameters.last().map_or(0, |last| last + 1));
        let log_noise = parameters.iter().map(|&at| all[at]).collect();
        Ok(Self { model, slopes, log_noise, parameters })
    }

    fn position(&self, index: usize) -> usize {
        self.parameters.partition_point(|&other| other < index)
    }

    /// Adds `weight` times derivatives in a term's parameters to a gradient in `theta`.
    pub fn add_term(&self, gradient: &mut [f64], term: usize, weight: f64, slopes: &[f64]) {
        let indices = self.model.components[term].term.parameters();
        indices.iter().zip(slopes).for_each(|(&at, slope)| gradient[at] += weight * slope);
    }

    pub fn add_gradient(&self, found: &mut Derivatives, gradient: &Gradient) {
        for (term, slopes) in gradient.of_terms.iter().enumerate() {
            self.add_term(&mut found.gradient, term, 1.0, slopes);
        }
        let Some((by_noise, information)) = &gradient.by_blocks else { return };
        let of_terms = self.model.components.iter().flat_map(|x| x.term.parameters());
        let mut chain = faer::Mat::<f64>::zeros(information.nrows(), found.gradient.len());
        of_terms.enumerate().for_each(|(row, &at)| chain[(row, at)] = 1.0);
        for (&at, &slope) in self.parameters.iter().zip(&self.log_noise) {
            chain[(information.nrows() - 1, at)] = slope;
            found.gradient[at] += slope * by_noise;
        }
        found.information += chain.transpose() * information * &chain;
    }

    /// `∂V α` for each parameter in turn, and within it for each column of `alpha`.
    pub fn shifts(&self, system: &dyn System, alpha: &Columns) -> Result<Columns> {
        let mut shifts =
            Columns::build(alpha.rows, self.parameters.len() * alpha.cols, |col, out| {
                let (by, column) = (self.log_noise[col / alpha.cols], alpha.col(col % alpha.cols));
                let units = out.iter_mut().zip(column).zip(&system.precision().weights);
                units.for_each(|((out, alpha), precision)| *out = by * alpha / precision);
            });
        let size = alpha.values.len();
        for (component, moved) in
            self.model.components.iter().zip(system.shifts(&self.slopes, alpha)?)
        {
            for (parameter, &at) in component.term.parameters().iter().enumerate() {
                let target = &mut shifts.values[self.position(at) * size..][..size];
                add_scaled(target, 1.0, &moved.values[parameter * size..]);
            }
        }
        Ok(shifts)
    }
}
