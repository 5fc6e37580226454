//! What has a closed form for Gaussian data: the fixed effects, and a common scale of all
//! variances.

use super::Scores;
use crate::engine::{Solution, System};
use crate::linalg::{Whitener, add_scaled, dot, times};
use crate::model::{Families, LatentModel, Means};
use crate::{Error, Result};
use faer::Mat;
use rayon::prelude::*;
use std::f64::consts::TAU;

/// The response less its offset, and then the covariates. Nothing here depends on the parameters.
pub(super) struct Regression {
    pub means: Vec<Means>,
    /// Their weighted cross products around the means of their units.
    scatter: Mat<f64>,
    /// The observations beyond the first in each unit.
    repeats: f64,
}

/// Generalised least squares.
pub(super) struct Profile {
    pub coefficients: Vec<f64>,
    /// `Xᵀ V⁻¹ X`.
    pub information: Whitener,
    /// The residual's `rᵀ V⁻¹ r`, and its degrees of freedom.
    pub quadratic: f64,
    pub freedom: f64,
    /// The covariance of the data is this times the one that was factorised.
    pub inflation: f64,
    /// The restricted likelihood is wanted, without a term in `log det XᵀX`.
    restricted: bool,
}

/// The cross products in `V⁻¹` of a batch's means, in the lower triangle.
pub(super) fn cross_products(system: &dyn System, means: &Means, solution: &Solution) -> Mat<f64> {
    let residual = system.residual(solution);
    let product = |a: usize, b: usize| {
        dot(means.values.col(a), solution.alpha.col(b))
            - residual.as_ref().map_or(0.0, |rho| dot(solution.state.col(a), rho.col(b)))
    };
    let lower = |a, b| match a < b {
        true => 0.0,
        false => means.index.iter().map(|index| product(index[a], index[b])).sum(),
    };
    let size = means.index[0].len();
    Mat::from_fn(size, size, lower)
}

/// The information and the coefficients, from the lower triangle of the cross products of a
/// response and covariates.
pub(crate) fn least_squares(cross: &Mat<f64>) -> Result<(Whitener, Vec<f64>)> {
    let information = Whitener::new(cross.get(1.., 1..)).ok_or_else(|| {
        Error::Accuracy("The fixed effects cannot be told apart. Drop a covariate.".into())
    })?;
    let coefficients = information.solve(&cross.col_as_slice(0)[1..]);
    Ok((information, coefficients))
}

impl Regression {
    pub fn new(model: &LatentModel) -> Self {
        let data = &model.data;
        let batches = model.batches.par_iter().map(|batch| {
            let response = batch.select(&data.response).zip(batch.select(&data.offset));
            let columns = batch.columns(response.map(|(y, offset)| y - offset), &data.covariates);
            let means = batch.means(&batch.weights, &batch.totals, &columns);
            (batch.scatter(&batch.weights, &columns, &means), means)
        });
        let (scatters, means): (Vec<_>, _) = batches.unzip();
        let size = 1 + data.covariates.cols;
        let scatter = scatters.iter().fold(Mat::zeros(size, size), |sum, scatter| sum + scatter);
        let units: usize = model.batches.iter().map(|x| x.units.len() * x.members.len()).sum();
        Self { means, scatter, repeats: (model.rows.count() - units) as f64 }
    }

    /// The scatter in units of the noise. Only rows that have one noise share a unit.
    pub fn within(&self, families: &Families) -> Mat<f64> {
        &self.scatter * if self.repeats > 0.0 { families.noise_precision(0) } else { 0.0 }
    }

    /// What the scatter adds to some scores. `log_noise` has the derivative of the logarithm of the
    /// noise's variance in each parameter.
    pub fn add_scores(
        &self,
        found: &mut Scores,
        (families, log_noise): (&Families, &[f64]),
        contrasts: &[Vec<f64>],
    ) {
        let scatter = self.within(families);
        let images = Vec::from_iter(contrasts.iter().map(|by| times(scatter.as_ref(), by)));
        let squares = Vec::from_iter(contrasts.iter().zip(&images).map(|(a, b)| dot(a, b)));
        let (Scores { derivatives, with_effects }, count) = (found, log_noise.len());
        let by_noise = (squares.iter().sum::<f64>() - self.repeats) / 2.0;
        add_scaled(&mut derivatives.gradient, by_noise, log_noise);
        derivatives.information +=
            Mat::from_fn(count, count, |a, b| log_noise[a] * log_noise[b] * squares[0] / 2.0);
        let mut with_shifts = with_effects.subcols_mut(0, count);
        with_shifts +=
            Mat::from_fn(scatter.nrows() - 1, count, |a, b| log_noise[b] * images[0][1 + a]);
    }
}

impl Profile {
    /// From the cross products of this many rows.
    pub fn new(cross: &Mat<f64>, rows: f64, restricted: bool) -> Result<Self> {
        let (information, coefficients) = least_squares(cross)?;
        let quadratic = cross[(0, 0)] - dot(&cross.col_as_slice(0)[1..], &coefficients);
        let freedom = rows - f64::from(restricted) * coefficients.len() as f64;
        Ok(Self { coefficients, information, quadratic, freedom, inflation: 1.0, restricted })
    }

    /// Its term of the log-likelihood.
    pub fn value(&self) -> f64 {
        let volume = self.coefficients.len() as f64 * TAU.ln() - self.information.log_det();
        (f64::from(self.restricted) * volume - self.quadratic) / 2.0
    }

    /// Weights on the columns: first for the residual and then, for the restricted likelihood, for
    /// the whitened covariates, which enter its gradient as further residuals.
    pub fn contrasts(&self) -> Vec<Vec<f64>> {
        let residual = [1.0].into_iter().chain(self.coefficients.iter().map(|beta| -beta));
        let mut contrasts = vec![residual.map(|x| x / self.inflation.sqrt()).collect()];
        if self.restricted {
            let rows = self.information.root.row_iter();
            contrasts.extend(rows.map(|row| [0.0].iter().chain(row.iter()).copied().collect()));
        }
        contrasts
    }
}
