//! What estimating the other parameters does to the intervals of the fixed effects.
//!
//! The variance of each effect is moved one scoring step towards its restricted estimate, and gets
//! Satterthwaite's degrees of freedom.

use crate::likelihood::{Likelihood, Purpose, Summed};
use crate::linalg::Whitener;
use crate::{Error, Result, ensure};
use faer::{Mat, MatRef};

const STEP: f64 = 0.01;
/// That of a mode, and the misfit of expectation propagation.
const ACCURACY: f64 = 1e-9;
const MISFIT: f64 = 2e-4;
/// The expansions say little beyond these degrees of freedom, and this factor on a variance.
const LEAST_FREEDOM: f64 = 2.0;
const MOST_INFLATION: f64 = 3.0;

/// One element for each fixed effect.
pub struct Adjustment {
    /// The factor on its variance.
    pub inflation: Vec<f64>,
    pub freedom: Vec<f64>,
}

/// The log-determinant of the covariance of the fixed effects, and then the logarithm of the
/// variance of each combination of them in `transform`.
fn log_variances(
    likelihood: &Likelihood,
    theta: &[f64],
    transform: MatRef<f64>,
) -> Result<Vec<f64>> {
    let root = if likelihood.model.is_gaussian() {
        likelihood.evaluate(theta, Purpose::Value, ACCURACY)?.profiled_effects().1
    } else {
        let accuracy = if likelihood.model.data.propagates() { MISFIT } else { ACCURACY };
        let state = likelihood.evaluate(theta, Purpose::Derivatives, accuracy)?;
        let information = Whitener::new(likelihood.effects_information(&state.state)?.as_ref());
        let vague = || Error::Accuracy("The data do not bound some fixed effect.".into());
        information.ok_or_else(vague)?.root.transpose().to_owned()
    };
    ensure!(transform.ncols() == root.nrows(), "The transform does not match the fixed effects.");
    let log_det = (0..root.nrows()).map(|at| 2.0 * root[(at, at)].ln()).sum();
    let combined = transform * &root;
    Ok([log_det]
        .into_iter()
        .chain(combined.row_iter().map(|row| row.squared_norm_l2().ln()))
        .collect())
}

/// `covariance` is that of the estimates of the parameters at the indices `moved`. With
/// `restricted`, they are the restricted ones already.
pub fn adjust_intervals(
    likelihood: &Likelihood,
    theta: &[f64],
    (moved, covariance): (&[usize], MatRef<f64>),
    transform: MatRef<f64>,
    restricted: bool,
) -> Result<Adjustment> {
    let matching = covariance.shape() == (moved.len(), moved.len());
    ensure!(matching && moved.iter().all(|&at| at < theta.len()), "The covariance does not match.");
    let base = log_variances(likelihood, theta, transform)?;
    let mut slopes = Mat::zeros(base.len(), moved.len());
    for (col, &at) in moved.iter().enumerate() {
        let mut nudged = theta.to_vec();
        nudged[at] += STEP;
        let found = log_variances(likelihood, &nudged, transform)?;
        (0..base.len()).for_each(|row| slopes[(row, col)] = (found[row] - base[row]) / STEP);
    }
    let products = &slopes * covariance * slopes.transpose();
    let of_effect = |at: usize| {
        // The restricted likelihood adds half the log-determinant.
        let shift = f64::from(!restricted) * (products[(0, at)] / 2.0).max(0.0);
        let inflation = shift.exp().min(MOST_INFLATION);
        (inflation, (2.0 / products[(at, at)].abs() / inflation).max(LEAST_FREEDOM))
    };
    let (inflation, freedom) = (1..base.len()).map(of_effect).unzip();
    Ok(Adjustment { inflation, freedom })
}
