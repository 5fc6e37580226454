//! What the approximation gives on a sample of its blocks, for a comparison with more neighbours.
//!
//! The sample keeps the neighbours that it has among all the data. The exact engine on a subset of
//! the data would not show what distant units add where the noise is large.

use super::{Prior, VecchiaSystem};
use crate::Result;
use crate::engine::{Gradient, Latent, Solution, System, TermSlopes};
use crate::kernel::Kernel;
use crate::linalg::Columns;
use crate::model::{Batch, Precision, SiteField, UnitBlocks};
use rayon::prelude::*;
use std::sync::Arc;

/// The fields alone, given the values less the other terms.
#[derive(Default)]
pub struct Comparison {
    /// For some units: the mean and the variance of the fields given the other units, and the
    /// variance of the noise.
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    pub noise: Vec<f64>,
    /// The log-determinant of the covariance, for each unit.
    pub log_det: f64,
}

/// For a `sample` of a batch's blocks and this many `probes` among its units.
pub(crate) fn compare<'a>(
    (latent, exact, slopes): (&Arc<Latent<'a>>, &[(&SiteField, Kernel)], &TermSlopes),
    (batch, sample): (&'a Batch, &'a UnitBlocks),
    (precision, solution): (&Precision, &Solution),
    probes: usize,
) -> Result<(Comparison, Gradient)> {
    let prior = Arc::new(Prior::new(latent, exact, (batch, sample), false)?);
    let system = VecchiaSystem::of_fields(&prior, exact, precision.clone())?;
    let (count, kernels) = (batch.units.len(), Vec::from_iter(exact.iter().map(|field| &field.1)));
    let values: &Columns = &solution.state;
    let probe = |at: usize| {
        let unit = (2 * at + 1) * count / (2 * probes.min(count));
        let site = |_, field: usize| prior.fields[field].1.get(unit).copied().unwrap_or_default();
        let anchors = prior.anchors(&kernels, |field| site(0, field), Some(unit as u32));
        let units = sample.around(&anchors, Some(unit as u32));
        let found = prior.regress((&kernels, &system.roots), (vec![0], site), units)?;
        let row = found.units.iter().zip(&found.coefficients.values);
        let mean: f64 = row.map(|(&other, x)| x * values.col(0)[other as usize]).sum();
        Ok((mean, (found.variances[0], precision.weights[unit].recip())))
    };
    let found: Vec<_> = (0..probes.min(count)).into_par_iter().map(probe).collect::<Result<_>>()?;
    let (means, (variances, noise)) = found.into_iter().unzip();
    let log_det = system.log_det()? / count as f64;
    let gradient = system.gradient(slopes, -(values.cols as f64) / 2.0, [solution; 2], false)?;
    Ok((Comparison { means, variances, noise, log_det }, gradient))
}
