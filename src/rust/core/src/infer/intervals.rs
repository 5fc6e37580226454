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

/// A triangular root of the covariance of the fixed effects.
fn effects_root(likelihood: &Likelihood, theta: &[f64], relative: bool) -> Result<Mat<f64>> {
    if likelihood.model.is_gaussian() {
        return Ok(likelihood.evaluate(theta, Purpose::Value, ACCURACY)?.profiled_effects().1);
    }
    let accuracy = if likelihood.model.data.propagates() { MISFIT } else { ACCURACY };
    let state = likelihood.evaluate(theta, Purpose::Derivatives, accuracy)?.state;
    let unit = if relative { likelihood.white_information(&state)? } else { 1.0 };
    let information = Whitener::new((likelihood.effects_information(&state)? / unit).as_ref());
    let vague = || Error::Accuracy("The data do not bound some fixed effect.".into());
    Ok(information.ok_or_else(vague)?.root.transpose().to_owned())
}

/// That root at `theta`, and beside it those after a small step in each parameter that is `moved`.
///
/// Presences tell only the effects over the spread of all that is random. If that spread is larger,
/// so are the estimates, and their standard errors allow for it already. The roots are then
/// `relative` to the standard error that an independent covariate would have.
pub fn effects_roots(
    likelihood: &Likelihood,
    theta: &[f64],
    moved: &[usize],
    relative: bool,
) -> Result<Mat<f64>> {
    ensure!(moved.iter().all(|&at| at < theta.len()), "There is no such parameter to move.");
    let mut roots = vec![effects_root(likelihood, theta, relative)?];
    for &at in moved {
        let mut nudged = theta.to_vec();
        nudged[at] += STEP;
        roots.push(effects_root(likelihood, &nudged, relative)?);
    }
    let size = roots[0].nrows();
    Ok(Mat::from_fn(size, size * roots.len(), |row, col| roots[col / size][(row, col % size)]))
}

/// For each combination of the effects in `transform`, from their [`effects_roots`]. `covariance`
/// is that of the estimates of the parameters that moved. With `restricted`, they are the restricted
/// ones already.
pub fn adjust_intervals(
    roots: MatRef<f64>,
    covariance: MatRef<f64>,
    transform: MatRef<f64>,
    restricted: bool,
) -> Result<Adjustment> {
    let (size, count) = (roots.nrows(), covariance.nrows());
    let matching = covariance.ncols() == count && roots.ncols() == size * (count + 1);
    ensure!(matching, "The covariance does not match.");
    ensure!(transform.ncols() == size, "The transform does not match the fixed effects.");
    // The log-determinant, and then the logarithm of the variance of each combination.
    let logs = Vec::from_iter((0..=count).map(|at| {
        let root = roots.subcols(at * size, size);
        let (log_det, combined) =
            ((0..size).map(|k| 2.0 * root[(k, k)].ln()).sum(), transform * root);
        let variances = combined.row_iter().map(|row| row.squared_norm_l2().ln());
        Vec::from_iter([log_det].into_iter().chain(variances))
    }));
    let base = &logs[0];
    let slopes =
        Mat::from_fn(base.len(), count, |row, col| (logs[col + 1][row] - base[row]) / STEP);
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
