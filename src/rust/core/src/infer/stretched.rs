//! An objective in which some parameters step by their inverse hyperbolic sines.
//!
//! Presences under a strong field tell little of the common scale of the fixed effects and the
//! standard deviations. That ridge is straight in the logarithms of both.

use super::optimise::{Bounds, Objective, Optimum, Point, Settings, Spread, maximise};
use crate::Result;
use crate::likelihood::Derivatives;
use faer::Mat;

struct Stretched<'o, O> {
    plain: &'o O,
    indices: &'o [usize],
    /// A known negative Hessian in the stretched parameters, in place of the information.
    curvature: Option<Mat<f64>>,
}

impl<O> Stretched<'_, O> {
    fn mapped(&self, theta: &[f64], map: fn(f64) -> f64) -> Vec<f64> {
        let mut theta = theta.to_vec();
        self.indices.iter().for_each(|&at| theta[at] = map(theta[at]));
        theta
    }

    /// Some derivatives, with each plain parameter's slope in its stretched one to some `power`.
    fn chained(&self, found: Derivatives, stretched: &[f64], power: i32) -> Derivatives {
        let mut slopes = vec![1.0; stretched.len()];
        self.indices.iter().for_each(|&at| slopes[at] = stretched[at].cosh().powi(power));
        let entry = |a: usize, b: usize| slopes[a] * found.information[(a, b)] * slopes[b];
        Derivatives {
            gradient: found.gradient.iter().zip(&slopes).map(|(x, by)| x * by).collect(),
            information: Mat::from_fn(slopes.len(), slopes.len(), entry),
        }
    }
}

impl<O: Objective> Objective for Stretched<'_, O> {
    type State = Point<O::State>;

    fn evaluate(&self, theta: &[f64], gain: f64) -> Result<Point<Self::State>> {
        let state = self.plain.evaluate(&self.mapped(theta, f64::sinh), gain)?;
        Ok(Point { theta: self.mapped(&state.theta, f64::asinh), value: state.value, state })
    }

    fn derivatives(&self, point: &Point<Self::State>) -> Result<Derivatives> {
        let found = self.chained(self.plain.derivatives(&point.state)?, &point.theta, 1);
        Ok(Derivatives {
            information: self.curvature.clone().unwrap_or(found.information),
            ..found
        })
    }

    fn ridge_shift(&self, theta: &[f64]) -> Vec<f64> {
        self.plain.ridge_shift(&self.mapped(theta, f64::sinh))
    }

    fn spreads(&self) -> &[Spread] {
        self.plain.spreads()
    }
}

/// As [`maximise`], with the parameters at some `indices` stretched. Any `curvature` is the negative
/// Hessian at `start`.
pub fn maximise_stretched<O: Objective>(
    (plain, indices): (&O, &[usize]),
    (start, curvature): (&[f64], Option<Mat<f64>>),
    settings: Settings,
) -> Result<Optimum<O::State>> {
    let mut objective = Stretched { plain, indices, curvature: None };
    let start = objective.mapped(start, f64::asinh);
    objective.curvature = curvature.map(|information| {
        objective.chained(Derivatives { gradient: Vec::new(), information }, &start, 1).information
    });
    let [lower, upper] =
        [&settings.bounds.lower, &settings.bounds.upper].map(|x| objective.mapped(x, f64::asinh));
    let settings = Settings { bounds: Bounds { lower, upper }, ..settings };
    let found = maximise(&objective, &start, &settings)?;
    let derivatives = objective.chained(found.derivatives.clone(), &found.point.theta, -1);
    Ok(found.unwrapped(derivatives))
}
