//! What has a closed form for Gaussian data: the fixed effects, and a common scale of all
//! variances.

use super::LatentModel;
use super::batch::Means;
use super::system::{Solution, System};
use crate::linalg::{Whitener, dot};
use crate::{Error, Result};
use faer::Mat;
use rayon::prelude::*;

/// The response less its offset, and then the covariates. Nothing here depends on the parameters.
pub(super) struct Regression {
    pub means: Vec<Means>,
    /// Their weighted cross products around the means of their units.
    pub scatter: Mat<f64>,
    /// The observations beyond the first in each unit.
    pub repeats: f64,
    /// The restricted likelihood is wanted, without a term in `log det XᵀX`.
    pub restricted: bool,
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
}

/// The cross products in `V⁻¹` of a batch's means, in the lower triangle.
pub(super) fn cross_products(system: &dyn System, means: &Means, solution: &Solution) -> Mat<f64> {
    let residual = system.residual(solution);
    let product = |a: usize, b: usize| {
        dot(means.values.col(a), solution.alpha.col(b))
            - residual.as_ref().map_or(0.0, |own| dot(solution.state.col(a), own.col(b)))
    };
    let lower = |a, b| match a < b {
        true => 0.0,
        false => means.index.iter().map(|own| product(own[a], own[b])).sum(),
    };
    let size = means.index[0].len();
    Mat::from_fn(size, size, lower)
}

/// The information and the coefficients, from the lower triangle of the cross products of a
/// response and covariates.
pub(super) fn least_squares(cross: &Mat<f64>) -> Result<(Whitener, Vec<f64>)> {
    let information = Whitener::new(cross.get(1.., 1..)).ok_or_else(|| {
        Error::Accuracy("The fixed effects cannot be told apart. Drop a covariate.".into())
    })?;
    let coefficients = information.solve(&cross.col_as_slice(0)[1..]);
    Ok((information, coefficients))
}

impl Regression {
    pub fn new(model: &LatentModel, restricted: bool) -> Self {
        let data = &model.data;
        let parts = model.batches.par_iter().map(|batch| {
            let response = batch.own(&data.response).zip(batch.own(&data.offset));
            let columns = batch.columns(response.map(|(y, offset)| y - offset), &data.covariates);
            let means = batch.means(&batch.weights, &batch.totals, &columns);
            (batch.scatter(&batch.weights, &columns, &means), means)
        });
        let (scatters, means): (Vec<_>, _) = parts.unzip();
        let size = 1 + data.covariates.cols;
        let scatter = scatters.iter().fold(Mat::zeros(size, size), |sum, part| sum + part);
        let units: usize = model.batches.iter().map(|x| x.units.len() * x.members.len()).sum();
        Self { means, scatter, repeats: (model.rows.count() - units) as f64, restricted }
    }

    /// `precision` is that of the noise of a row of weight one.
    pub fn profile<'m>(
        &self,
        of_batches: impl Iterator<Item = &'m Mat<f64>>,
        precision: f64,
        rows: usize,
    ) -> Result<Profile> {
        let cross = of_batches.fold(&self.scatter * precision, |sum, part| sum + part);
        let (information, coefficients) = least_squares(&cross)?;
        let quadratic = cross[(0, 0)] - dot(&cross.col_as_slice(0)[1..], &coefficients);
        let freedom = rows as f64 - f64::from(self.restricted) * coefficients.len() as f64;
        Ok(Profile { coefficients, information, quadratic, freedom, inflation: 1.0 })
    }

    /// Weights on the columns: first for the residual and then, for the restricted likelihood, for
    /// the whitened covariates, which enter its gradient as further residuals.
    pub fn contrasts(&self, profile: &Profile) -> Vec<Vec<f64>> {
        let residual = [1.0].into_iter().chain(profile.coefficients.iter().map(|beta| -beta));
        let mut contrasts = vec![residual.map(|x| x / profile.inflation.sqrt()).collect()];
        if self.restricted {
            let rows = profile.information.root.row_iter();
            contrasts.extend(rows.map(|row| [0.0].iter().chain(row.iter()).copied().collect()));
        }
        contrasts
    }
}
