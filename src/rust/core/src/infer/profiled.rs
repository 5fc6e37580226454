//! An objective whose evaluations find the best values of some parameters themselves.
//!
//! A field with loadings can offset the fixed effects along those loadings, but not across them. So
//! the effects lie in a narrow valley that turns with the loadings, which straight steps cannot follow.

use super::optimise::{Objective, Optimum, Point, Settings, Spread, maximise};
use crate::Result;
use crate::likelihood::Derivatives;
use std::cell::RefCell;

/// What is added to the information on each, so that one which the data do not determine stays put.
const DAMPING: f64 = 1e-4;

pub(super) fn damped(mut found: Derivatives, indices: &[usize]) -> Derivatives {
    indices.iter().for_each(|&at| found.information[(at, at)] += DAMPING);
    found
}

struct Profiled<'o, O> {
    plain: &'o O,
    indices: &'o [usize],
    /// The plain parameters and derivatives at the last point that a step has reached.
    last: RefCell<(Vec<f64>, Option<Derivatives>)>,
}

impl<O> Profiled<'_, O> {
    fn with_profiled(&self, theta: &[f64], value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut theta = theta.to_vec();
        self.indices.iter().for_each(|&at| theta[at] = value(at));
        theta
    }
}

/// Its points have zero for the profiled parameters, so that its secants have none of their moves.
impl<O: Objective> Objective for Profiled<'_, O> {
    type State = Point<O::State>;

    fn evaluate(&self, theta: &[f64], gain: f64) -> Result<Point<Self::State>> {
        let theta = self.with_profiled(theta, |at| self.last.borrow().0[at]);
        let state = self.plain.evaluate(&theta, gain)?;
        Ok(Point { theta: self.with_profiled(&state.theta, |_| 0.0), value: state.value, state })
    }

    fn derivatives(&self, point: &Point<Self::State>) -> Result<Derivatives> {
        let found = self.plain.derivatives(&point.state)?;
        let damped = damped(found.clone(), self.indices);
        let decoupled = damped.decoupled(self.indices).unwrap_or(damped);
        self.last.replace((point.state.theta.clone(), Some(found)));
        Ok(decoupled)
    }

    fn ridge_shift(&self, theta: &[f64]) -> Vec<f64> {
        self.plain.ridge_shift(theta)
    }

    fn spreads(&self) -> &[Spread] {
        self.plain.spreads()
    }
}

/// As [`maximise`], for an objective that refits the parameters at some `indices`.
pub fn maximise_profiled<O: Objective>(
    (plain, indices): (&O, &[usize]),
    start: &[f64],
    mut settings: Settings,
) -> Result<Optimum<O::State>> {
    let objective = Profiled { plain, indices, last: RefCell::new((start.to_vec(), None)) };
    for &at in indices {
        settings.bounds.lower[at] -= start[at];
        settings.bounds.upper[at] -= start[at];
    }
    let found = maximise(&objective, start, &settings)?;
    let derivatives = objective.last.into_inner().1.expect("a search takes derivatives");
    Ok(found.unwrapped(derivatives))
}
