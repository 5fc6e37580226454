//! What working values say of the fixed effects that are parameters.
//!
//! The covariates are taken as sparse, since most of those of a survey or a joint model are zero.

use super::mode::Working;
use super::{Conditioned, Derivatives, Likelihood};
use crate::engine::System;
use crate::linalg::{Columns, SparseRows, sparse_row};
use crate::model::{Batch, LatentModel};
use crate::{Result, SparseMatrix};
use faer::Mat;
use rayon::prelude::*;

/// A batch with its working values.
#[derive(Clone, Copy)]
pub(super) struct Effects<'e> {
    pub model: &'e LatentModel,
    pub batch: &'e Batch,
    pub working: &'e Working,
}

impl Effects<'_> {
    fn row(&self, at: usize) -> (&[u32], &[f64]) {
        sparse_row(self.model.sparse_covariates(), self.batch.rows[at] as usize)
    }

    /// The means of the covariates in each unit.
    pub fn means(&self) -> SparseMatrix {
        let (Working { weights, totals, .. }, local) = (self.working, &self.batch.local);
        let (mut means, mut entries) = (SparseRows::default(), Vec::new());
        for (at, unit) in local.iter().enumerate() {
            let ((cols, values), share) =
                (self.row(at), weights[at] / totals.weights[*unit as usize]);
            entries.extend(cols.iter().zip(values).map(|(&col, x)| (col, share * x)));
            if local.get(at + 1) != Some(unit) {
                means.push_sums(&mut entries);
            }
        }
        means.finish(self.model.coefficients().len())
    }

    /// `Xᵀ (K + W⁻¹)⁻¹ X`: the information between the units, and that `within` them under some
    /// weights of the rows.
    fn information(&self, system: &dyn System, within: &[f64]) -> Result<Mat<f64>> {
        let (means, local) = (self.means(), &self.batch.local);
        let shares_unit = |&at: &usize| {
            local.get(at + 1) == Some(&local[at]) || at > 0 && local[at - 1] == local[at]
        };
        let rows = Vec::from_iter((0..local.len()).filter(shares_unit));
        let gaps = Columns::build(means.cols(), rows.len(), |col, out| {
            let (at, root) = (rows[col], within[rows[col]].sqrt());
            let mean = sparse_row(&means, local[at] as usize);
            for ((cols, values), by) in [(self.row(at), root), (mean, -root)] {
                cols.iter().zip(values).for_each(|(&col, x)| out[col as usize] += by * x);
            }
        });
        let scatter = Columns::product(gaps.view(), gaps.view().transpose());
        Ok(system.cross_products(&means)?.view() + scatter.view())
    }

    /// The derivative in each row's trend, where the working values have the solution `alpha`.
    pub fn by_trend(&self, alpha: &[f64]) -> Vec<f64> {
        let Self { batch, working, .. } = self;
        let means = working.means(batch, &Columns::default()).values.values;
        Vec::from_iter(batch.row_units().enumerate().map(|(row, unit)| {
            let within = working.values[row] - means[unit];
            working.weights[row] * (alpha[unit] / working.totals.weights[unit] + within)
        }))
    }

    /// Adds the derivatives in the effects to a `gradient` in all parameters.
    pub fn add_gradient(&self, gradient: &mut [f64], by_trend: &[f64]) {
        let indices = self.model.coefficients();
        for (at, by) in by_trend.iter().enumerate().filter(|_| !indices.is_empty()) {
            let (cols, values) = self.row(at);
            cols.iter().zip(values).for_each(|(&col, x)| gradient[indices[col as usize]] += by * x);
        }
    }

    /// The derivatives in the effects if the working values were the data, among `count` parameters.
    pub fn held_derivatives(&self, system: &dyn System, count: usize) -> Result<Derivatives> {
        let values = self.working.means(self.batch, &Columns::default()).values;
        let (solution, information) = rayon::join(
            || system.solve(&values),
            || self.information(system, &self.working.weights),
        );
        let mut found = Derivatives::zero(count);
        self.add_gradient(&mut found.gradient, &self.by_trend(&solution?.alpha.values));
        found.add_block(self.model.coefficients(), information?.as_ref());
        Ok(found)
    }
}

impl<'a> Likelihood<'a> {
    pub(super) fn effects<'e>(&'e self, state: &'e Conditioned, at: usize) -> Effects<'e> {
        let model = self.model;
        Effects { model, batch: &model.batches[at], working: &state.batches[at].working }
    }

    /// `Xᵀ (K + W⁻¹)⁻¹ X` for fixed effects that are parameters.
    pub fn effects_information(&self, state: &Conditioned<'a>) -> Result<Mat<f64>> {
        let count = self.model.coefficients().len();
        let of_batch = |at: usize| {
            let (solved, effects) = (&state.batches[at], self.effects(state, at));
            let within =
                solved.propagated.as_ref().map_or(&solved.working.weights, |x| &x.curvatures);
            self.with_system(state, at, |system| effects.information(system, within))
        };
        let batches = (0..self.model.batches.len()).into_par_iter().filter(|_| count > 0);
        let blocks: Vec<Mat<f64>> = batches.map(of_batch).collect::<Result<_>>()?;
        Ok(blocks.iter().fold(Mat::zeros(count, count), |sum, block| sum + block))
    }

    /// Its mean for a covariate that is standard normal and independent between the rows.
    pub fn white_information(&self, state: &Conditioned<'a>) -> Result<f64> {
        let of_batch = |(at, batch): (usize, &Batch)| {
            let solved = &state.batches[at];
            let variances = match &solved.propagated {
                Some(propagated) => propagated.at_units.variances.clone(),
                None => self.with_system(state, at, |system| system.at_units(false))?.variances,
            };
            let rows = solved.working.weights.iter().zip(batch.row_units());
            Ok(rows.map(|(weight, unit)| weight * (1.0 - weight * variances[unit])).sum::<f64>())
        };
        self.model.batches.iter().enumerate().map(of_batch).sum()
    }
}
