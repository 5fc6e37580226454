//! The normal distribution of the terms that is nearest to their posterior, for a point pattern.
//!
//! Most cells of a pattern are empty. Laplace's approximation evaluates them at the mode, where a
//! rough field of huge variance costs almost nothing, so it is highest for such a field. The
//! variational bound takes the mean of the log-density `ℓ` instead, and cannot exceed the
//! likelihood.
//!
//! With the mean `f = K α` and the covariance `(K⁻¹ + W)⁻¹`, whose diagonal is `v`, it is
//! `E ℓ − ½ fᵀ α + ½ Σ W v − ½ log det (I + W K)`. At its maximum, `W` is the expected intensity,
//! which has the logarithm `η = trend + f + v/2`. So `f` is the mode given the offset `v/2`, and
//! each round takes `v` and one Newton step from one factorisation. The bound is stationary in `f`
//! and `W`, so its gradient needs no derivative of either.

use super::mode::{Mode, Search, Setting, Working, no_mode};
use crate::linalg::{Columns, add_scaled, dot};
use crate::model::Batch;
use crate::{Result, runtime};

const MOST_ROUNDS: usize = 100;
/// The rounds end once the root of `Σ W δη²` is below this many times the accuracy that is asked of
/// a mode. That sum is about twice what the bound has left to gain.
const SLACK: f64 = 1e4;
/// Steps below this that no longer shrink are the rounding of the solves.
const ROUNDING: f64 = 1e-4;
/// The least and the most of a step that is taken.
const RELAXATIONS: [f64; 2] = [0.1, 1.2];

/// Aitken's factor for a `step`, given the one `before` and the factor that it had.
fn relaxation(step: &[f64], (before, factor): &(Vec<f64>, f64), weights: &[f64]) -> f64 {
    let change = Vec::from_iter(step.iter().zip(before).map(|(a, b)| a - b));
    let weighted = Vec::from_iter(change.iter().zip(weights).map(|(x, weight)| x * weight));
    let found = -factor * dot(before, &weighted) / dot(&change, &weighted);
    if found.is_nan() { 1.0 } else { found.clamp(RELAXATIONS[0], RELAXATIONS[1]) }
}

impl<'a> Setting<'a> {
    /// As [`Setting::mode`]. Its `eta`, and any `start`, are logarithms of the expected intensity.
    pub(super) fn variational(
        &self,
        batch: &'a Batch,
        start: Option<&[f64]>,
        accuracy: f64,
    ) -> Result<Mode<'a>> {
        let mut eta = Vec::from_iter(batch.select(start.unwrap_or(&self.trend)));
        let (systems, mut before, mut last_size) = (self.systems(batch)?, None, f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            runtime::check_interrupt()?;
            let around = self.expand(batch, &eta);
            if !around.is_finite() {
                break;
            }
            let (weights, totals) = (&around.precision.weights, around.totals(batch));
            let system = systems(&totals)?;
            let variances = system.inverse()?.at_units()?.variances;
            let halves = Vec::from_iter(batch.row_units().map(|unit| variances[unit] / 2.0));
            let mut next = Vec::from_iter(batch.select(&self.trend));
            add_scaled(&mut next, 1.0, &halves);
            let mut values = around.step_for(&around);
            values.iter_mut().zip(eta.iter().zip(&next)).for_each(|(x, (a, b))| *x += a - b);
            let means =
                batch.means(weights, &totals.weights, &Columns::from_column(values.clone()));
            let solution = system.solve(&means.values)?;
            let field = system.fitted(&solution).values;
            next.iter_mut().zip(batch.row_units()).for_each(|(x, unit)| *x += field[unit]);

            let mut step = Vec::from_iter(next.iter().zip(&eta).map(|(a, b)| a - b));
            let size = step.iter().zip(weights).map(|(x, w)| w * x * x).sum::<f64>().sqrt();
            let near = size < SLACK * accuracy || (size < ROUNDING && size > last_size / 2.0);
            // A row whose intensity is still tiny may be far from converged.
            if near && step.iter().all(|&x| x < 1.0) {
                let counts = batch.select(&self.data.response).zip(&batch.weights);
                let raised: f64 = counts.zip(&halves).map(|((y, w), half)| y * w * half).sum();
                let height = self.expand(batch, &next).value() - raised + dot(weights, &halves)
                    - dot(&field, &solution.alpha.values) / 2.0;
                let search = Some(Search { eta: next, height, solution });
                let working = Working { weights: around.precision.weights, values, totals };
                return Ok(Mode { working, system, search });
            }
            for (x, unit) in step.iter_mut().zip(batch.row_units()) {
                // A rise is taken in the intensity itself. A unit's variance damps any change, at
                // this rate.
                let (v, fraction) = (variances[unit], variances[unit] * totals.weights[unit]);
                *x = if *x > 0.0 { x.ln_1p() } else { *x };
                *x /= 1.0 + v * fraction * (1.0 - fraction).max(0.0) / 2.0;
            }
            let factor = before.as_ref().map_or(1.0, |last| relaxation(&step, last, weights));
            add_scaled(&mut eta, factor, &step);
            (before, last_size) = (Some((step, factor)), size);
        }
        Err(no_mode())
    }
}
