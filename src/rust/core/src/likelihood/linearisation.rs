//! How the covariance of the units moves with each parameter.

use super::Derivatives;
use super::mode::Setting;
use crate::Result;
use crate::engine::inducing::point_slopes;
use crate::engine::{Gradient, Latent, System, TermSlopes, loading_shifts};
use crate::linalg::{Columns, add_scaled};
use crate::model::{Batch, Component, LatentModel, distinct};

pub(super) struct Linearisation<'s> {
    model: &'s LatentModel,
    latent: &'s Latent<'s>,
    pub slopes: TermSlopes<'s>,
    /// The indices in `theta` of the parameters that move the covariance, sorted. Those of the
    /// terms do, and those `of_noise` for Gaussian data.
    pub parameters: Vec<usize>,
    pub of_noise: Vec<usize>,
}

impl<'s> Linearisation<'s> {
    pub fn new(model: &'s LatentModel, setting: &'s Setting<'s>) -> Result<Self> {
        let kernels = Vec::from_iter(setting.exact.iter().map(|field| field.1.slopes()));
        let slopes = TermSlopes {
            terms: setting.latent.terms.iter().map(|term| term.slopes()).collect::<Result<_>>()?,
            points: point_slopes(model.inducing(), &kernels)?,
            kernels,
            log_noise: model.data.log_noise(&model.rows.unit),
        };
        let of_noise = if model.is_gaussian() { model.data.family_indices() } else { Vec::new() };
        let of_terms = model.components.iter().flat_map(Component::indices);
        let parameters = distinct(of_terms.chain(of_noise.iter().copied()));
        Ok(Self { model, latent: &setting.latent, slopes, parameters, of_noise })
    }

    fn position(&self, index: usize) -> usize {
        self.parameters.partition_point(|&other| other < index)
    }

    /// The derivatives in `theta` of the logarithm of a term's loading.
    fn log_loading(&self, term: usize, response: usize) -> impl Iterator<Item = (usize, f64)> {
        let lines = self.model.components[term].loadings.iter();
        let slopes = lines.flat_map(move |lines| lines.slopes(response));
        slopes.map(move |(at, slope)| (at, slope / self.latent.loadings[term][response]))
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
        let loadings =
            Vec::from_iter(gradient.of_loadings.iter().enumerate().flat_map(|(term, x)| {
                x.iter()
                    .enumerate()
                    .map(move |(at, by)| (by, Vec::from_iter(self.log_loading(term, at))))
            }));
        for (by, slopes) in &loadings {
            slopes.iter().for_each(|&(at, slope)| found.gradient[at] += *by * slope);
        }
        let Some((by_noise, information)) = &gradient.by_blocks else { return };
        self.of_noise.iter().zip(by_noise).for_each(|(&at, by)| found.gradient[at] += by);
        let of_terms = self.model.components.iter().flat_map(|x| x.term.parameters());
        let plain = of_terms.chain(&self.of_noise).map(|&at| vec![(at, 1.0)]);
        let mut chain = faer::Mat::<f64>::zeros(information.nrows(), found.gradient.len());
        for (row, slopes) in plain.chain(loadings.into_iter().map(|x| x.1)).enumerate() {
            slopes.into_iter().for_each(|(at, slope)| chain[(row, at)] = slope);
        }
        found.information += chain.transpose() * information * &chain;
    }

    /// `∂V α` for each parameter in turn, and within it for each column of `alpha`. If there are
    /// loadings, for which `∂V = A + Aᵀ`, the second result is `(A − Aᵀ) α`.
    pub fn shifts(
        &self,
        (batch, system): (&Batch, &dyn System),
        alpha: &Columns,
    ) -> Result<(Columns, Option<Columns>)> {
        let mut shifts =
            Columns::build(alpha.rows, self.parameters.len() * alpha.cols, |col, out| {
                let Ok(at) = self.of_noise.binary_search(&self.parameters[col / alpha.cols]) else {
                    return;
                };
                let noise = alpha.col(col % alpha.cols).iter().zip(&system.precision().weights);
                for ((out, &unit), (alpha, precision)) in
                    out.iter_mut().zip(&batch.units).zip(noise)
                {
                    *out = self.slopes.log_noise(at, unit) * alpha / precision;
                }
            });
        let size = alpha.values.len();
        let add = |sums: &mut Columns, at: usize, by: f64, moved: &[f64]| {
            add_scaled(&mut sums.values[self.position(at) * size..][..size], by, moved);
        };
        for (component, moved) in
            self.model.components.iter().zip(system.shifts(&self.slopes, alpha)?)
        {
            for (parameter, &at) in component.term.parameters().iter().enumerate() {
                add(&mut shifts, at, 1.0, &moved.values[parameter * size..]);
            }
        }
        let mut skews = None;
        for term in self.latent.loaded() {
            let responses = (&batch.responses[term][..], self.latent.loadings[term].len());
            let parts = loading_shifts(responses, alpha, |x| system.times(&self.slopes, term, x))?;
            let skews = skews.get_or_insert_with(|| Columns::zeros(shifts.rows, shifts.cols));
            for (part, sign) in parts.iter().zip([1.0, -1.0]) {
                for (response, moved) in part.values.chunks(size.max(1)).enumerate() {
                    for (at, by) in self.log_loading(term, response) {
                        add(&mut shifts, at, by, moved);
                        add(skews, at, sign * by, moved);
                    }
                }
            }
        }
        Ok((shifts, skews))
    }
}
