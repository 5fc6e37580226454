//! How the covariance of the units moves with each parameter.

use super::LatentModel;
use super::batch::Batch;
use super::mode::Setting;
use crate::Result;
use crate::linalg::{Columns, add_scaled};
use crate::terms::Slopes;

pub(super) struct Linearisation<'s> {
    model: &'s LatentModel,
    setting: &'s Setting<'s>,
    /// For each term.
    pub slopes: Vec<Box<dyn Slopes + 's>>,
    /// The places in `theta` of the parameters that move the covariance, sorted. Those of the
    /// terms do, and the noise of Gaussian data.
    pub parameters: Vec<usize>,
    /// For each of those, the derivative of `δ` in each unit, and that of the logarithm of the
    /// variance of the rows' own noise.
    delta: Vec<Vec<f64>>,
    pub log_noise: Vec<f64>,
}

impl<'s> Linearisation<'s> {
    pub fn new(model: &'s LatentModel, setting: &'s Setting<'s>) -> Result<Self> {
        let slopes =
            setting.latent.terms.iter().map(|term| term.slopes()).collect::<Result<_>>()?;
        let families = &model.data.families;
        let of_noise = if model.is_gaussian() { &families.parameters[..] } else { &[] };
        let of_terms = model.components.iter().flat_map(|own| own.term.parameters());
        let mut parameters: Vec<usize> = of_terms.chain(of_noise).copied().collect();
        parameters.sort_unstable();
        parameters.dedup();
        let (delta, log_noise) = (vec![Vec::new(); parameters.len()], vec![0.0; parameters.len()]);
        let mut line = Self { model, setting, slopes, parameters, delta, log_noise };
        for (own, &at) in of_noise.iter().enumerate() {
            let at = line.position(at);
            line.log_noise[at] += 2.0 * families.design.col(own)[0];
        }
        for term in model.subgrid_terms() {
            let slopes = line.slopes[term].subgrid(&model.rows.parts[term].sites)?;
            for (slope, &at) in slopes.iter().zip(model.components[term].term.parameters()) {
                let slope =
                    model.rows.sum_variances([(term, &slope[..])], |loading| loading.subgrid);
                let at = line.position(at);
                line.delta[at].resize(slope.len(), 0.0);
                add_scaled(&mut line.delta[at], 1.0, &slope);
            }
        }
        Ok(line)
    }

    fn position(&self, place: usize) -> usize {
        self.parameters.partition_point(|&other| other < place)
    }

    /// Adds `weight` times derivatives in a term's own parameters to a gradient in `theta`.
    pub fn add_own(&self, gradient: &mut [f64], term: usize, weight: f64, own: &[f64]) {
        let places = self.model.components[term].term.parameters();
        places.iter().zip(own).for_each(|(&at, slope)| gradient[at] += weight * slope);
    }

    /// For each parameter, the derivative of the variance of the noise in each unit of a batch.
    pub fn noise_slopes(&self, batch: &Batch, totals: &[f64]) -> Columns {
        let noise: Vec<_> = self.setting.noise(batch, totals).collect();
        Columns::build(noise.len(), self.parameters.len(), |at, out| {
            for (local, (out, noise)) in out.iter_mut().zip(&noise).enumerate() {
                let delta = self.delta[at].get(batch.units[local] as usize).unwrap_or(&0.0);
                *out = noise.by_delta * delta + noise.by_rows * self.log_noise[at] / totals[local];
            }
        })
    }

    /// `∂V α` for each parameter in turn, and within it for each column of `alpha`.
    pub fn shifts(&self, batch: &Batch, totals: &[f64], alpha: &Columns) -> Result<Columns> {
        let (load, cols) = (alpha.at_nodes(&batch.design), alpha.cols);
        let mut weights = Columns::zeros(load.rows, self.parameters.len() * cols);
        for (term, segment) in self.setting.latent.structure.segments.iter().enumerate() {
            // The copies are independent, so each is one more column of the load on a single one.
            let mut own = load.slice(segment.weights.clone());
            (own.rows, own.cols) = (own.rows / segment.copies, cols * segment.copies);
            let moved = self.slopes[term].covariance(&own)?;
            let places = self.model.components[term].term.parameters().iter();
            let columns =
                places.flat_map(|&at| (0..cols).map(move |col| self.position(at) * cols + col));
            for (col, moved) in columns.zip(moved.values.chunks(segment.weights.len())) {
                add_scaled(&mut weights.col_mut(col)[segment.weights.clone()], 1.0, moved);
            }
        }
        let (mut shifts, slopes) =
            (weights.at_places(&batch.design), self.noise_slopes(batch, totals));
        shifts.update(|col, out| {
            let terms = slopes.col(col / cols).iter().zip(alpha.col(col % cols));
            out.iter_mut().zip(terms).for_each(|(sum, (slope, alpha))| *sum += slope * alpha);
        });
        Ok(shifts)
    }
}
