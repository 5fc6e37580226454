//! The mode of the terms in Vecchia's approximation, whose `K` changes a little with `W`.
//!
//! No one function rises from one Newton step to the next, so there is no line search. The mode is
//! the fixed point of those steps. Long ones are shortened row by row, and short ones are combined
//! with the last few by Anderson's method.

use super::mode::{Mode, Search, Setting, Systems, Working, no_mode};
use crate::linalg::{Columns, Whitener, add_scaled, dot};
use crate::model::Batch;
use crate::{Result, runtime};
use faer::Mat;

const MOST_STEPS: usize = 60;
/// The earlier steps that are combined, of those that move no predictor further than `SHORT`.
const MEMORY: usize = 5;
const SHORT: f64 = 1.0;
/// The steps shrink only geometrically, so they end at this many times the accuracy of a mode.
const SLACK: f64 = 30.0;
/// Steps below this that no longer shrink are the rounding of the solves.
const ROUNDING: f64 = 1e-6;

/// The end of a step, and the step.
type Step = [Vec<f64>; 2];

/// The combination of the ends of some steps whose combination of the steps is shortest.
fn extrapolate([end, step]: &Step, earlier: &[Step]) -> Vec<f64> {
    let less = |a: &[f64], b: &[f64]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b));
    let changes = Vec::from_iter(earlier.iter().map(|before| less(&before[1], step)));
    let entry =
        |a: usize, b: usize| dot(&changes[a], &changes[b]) * (1.0 + 1e-8 * f64::from(a == b));
    let products = Whitener::new(Mat::from_fn(changes.len(), changes.len(), entry).as_ref());
    let pulls = Vec::from_iter(changes.iter().map(|change| -dot(change, step)));
    let mut found = end.clone();
    for (before, by) in earlier.iter().zip(products.map_or(Vec::new(), |x| x.solve(&pulls))) {
        add_scaled(&mut found, by, &less(&before[0], end));
    }
    found
}

impl<'a> Setting<'a> {
    /// As [`Setting::laplace`].
    pub(super) fn fixed_point(
        &self,
        (batch, systems): (&'a Batch, &Systems<'a>),
        start: Option<&[f64]>,
        accuracy: f64,
    ) -> Result<Mode<'a>> {
        let trend = Vec::from_iter(batch.select(&self.trend));
        let mut eta = Vec::from_iter(batch.select(start.unwrap_or(&self.trend)));
        let (mut earlier, mut last_size) = (vec![], f64::INFINITY);
        for _ in 0..MOST_STEPS {
            runtime::check_interrupt()?;
            let around = self.expand(batch, &eta);
            if !around.is_finite() {
                break;
            }
            let (weights, totals) = (&around.precision.weights, around.totals(batch));
            let (system, mut values) = (systems(&totals)?, around.step_for(&around));
            values.iter_mut().zip(eta.iter().zip(&trend)).for_each(|(x, (a, b))| *x += a - b);
            let means =
                batch.means(weights, &totals.weights, &Columns::from_column(values.clone()));
            let solution = system.solve(&means.values)?;
            let field = system.fitted(&solution).values;
            let end =
                Vec::from_iter(trend.iter().zip(batch.row_units()).map(|(x, at)| x + field[at]));
            let step = Vec::from_iter(end.iter().zip(&eta).map(|(a, b)| a - b));
            let size = step.iter().map(|x| x.abs()).max_by(f64::total_cmp).unwrap_or(0.0);
            if size < SLACK * accuracy || (size < ROUNDING && size > last_size) {
                let penalty = dot(&field, &solution.alpha.values) / 2.0;
                let height = self.expand(batch, &end).value() - penalty;
                let search = Some(Search { eta: end, height, solution, propagated: None });
                let working = Working { weights: around.precision.weights, values, totals };
                return Ok(Mode { working, system, search });
            }
            last_size = size;
            if size < SHORT {
                let latest = [end, step];
                eta = extrapolate(&latest, &earlier[earlier.len().saturating_sub(MEMORY)..]);
                earlier.push(latest);
            } else {
                eta.iter_mut().zip(&step).for_each(|(x, by)| *x += by.abs().ln_1p().copysign(*by));
                earlier.clear();
            }
        }
        Err(no_mode())
    }
}
