//! Maximisation within bounds, by Newton steps in a trust region.
//!
//! The objective supplies an information matrix in place of its Hessian. Near the optimum, BFGS
//! updates from the last few steps correct it, which makes the convergence superlinear.

use crate::likelihood::Derivatives;
use crate::linalg::{Whitener, add_scaled, among, dot, times};
use crate::{Error, Result, ensure, runtime};
use faer::Mat;

/// The parameters are logarithms or similar, so a step of one is long.
const FIRST_RADIUS: f64 = 1.0;
const LARGEST_RADIUS: f64 = 2.0;
const SMALLEST_RADIUS: f64 = 1e-7;
/// Longer steps say little about the curvature at their end.
const SECANT_RADIUS: f64 = 0.6;
/// Where the information is rough: the steps that correct it, and the least factor by which one may
/// change the curvature along it.
const LEARNING: (usize, f64) = (20, 1e-3);
const SHIFT_STEP: f64 = 1e-6;
/// The step of the differences of the gradient in [`missing_curvature`].
const CURVATURE_STEP: f64 = 1e-4;
/// The rational approximation gives the objective a slight kink at whole `α`. A step that gains
/// nothing, with a predicted gain below this many tolerances, has met a kink at the optimum.
const KINK_TOLERANCES: f64 = 30.0;
/// The least relative error assumed for a Newton step, however well its gain was predicted.
const STEP_ERROR: f64 = 0.15;
/// A standard deviation is vague if its logarithm has a larger variance than this.
const VAGUE: f64 = 0.05;
/// The fraction of a vague variance that one step may take away.
const LARGEST_FALL: f64 = 0.9;

pub struct Point<S> {
    /// The parameters of this value, which may be better than those asked for.
    pub theta: Vec<f64>,
    pub value: f64,
    pub state: S,
}

/// The index of a parameter `θ`, and the `p` for which `exp(p θ)` is a variance.
pub type Spread = (usize, f64);

pub trait Objective {
    type State;
    /// An [`Error::Accuracy`] marks parameters to avoid; any other error ends the search. The value
    /// need only be accurate beside the `gain` that is expected of the step to `theta`.
    fn evaluate(&self, theta: &[f64], gain: f64) -> Result<Point<Self::State>>;
    fn derivatives(&self, point: &Point<Self::State>) -> Result<Derivatives>;
    /// Steps are straight in `theta + ridge_shift(theta)`, which can follow a curved ridge. The
    /// shift must not depend on the parameters that it moves.
    fn ridge_shift(&self, theta: &[f64]) -> Vec<f64> {
        vec![0.0; theta.len()]
    }
    /// The parameters that measure the spread of independent variables. A vague one steps in its
    /// variance, where its ridges and its path to zero are straight.
    fn spreads(&self) -> &[Spread] {
        &[]
    }
}

#[derive(Clone, Debug)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    /// Moves `theta` by up to `distance` along a direction, and returns how far the bounds let it
    /// go.
    pub fn advance(&self, theta: &mut [f64], direction: &[f64], distance: f64) -> f64 {
        let moving = (0..theta.len()).filter(|&at| direction[at] != 0.0);
        let distance = moving.fold(distance, |distance, at| {
            let [a, b] = [self.lower[at], self.upper[at]].map(|x| (x - theta[at]) / direction[at]);
            distance.clamp(a.min(b).min(0.0), a.max(b).max(0.0))
        });
        add_scaled(theta, distance, direction);
        distance
    }
}

pub struct Settings {
    pub bounds: Bounds,
    /// The search ends when the predicted gain of a further step is below this.
    pub tolerance: f64,
    pub max_evaluations: usize,
    /// Whether a short step whose actual and predicted gains agree may end the search, which saves
    /// a gradient.
    pub trusting: bool,
    /// Whether the information may be far too large in some direction, which the steps must learn.
    pub learning: bool,
    /// From [`missing_curvature`], of this objective or of one like it.
    pub missing: Option<Mat<f64>>,
    /// Those of an earlier search on such an objective, which ended at the start of this one.
    pub secants: Vec<Secant>,
}

pub struct Optimum<S> {
    pub point: Point<S>,
    pub derivatives: Derivatives,
    /// Whether the derivatives predate the last step, which was too short to need new ones.
    pub stale: bool,
    /// The last step's actual gain over its predicted gain.
    pub agreement: f64,
    pub evaluations: usize,
    pub converged: bool,
    /// The last steps, if the search was learning.
    pub secants: Vec<Secant>,
}

impl<S> Optimum<Point<S>> {
    /// That of the objective which this one wraps, and which has some `derivatives` there.
    pub(super) fn unwrapped(self, derivatives: Derivatives) -> Optimum<S> {
        let Self { point, stale, agreement, evaluations, converged, secants, .. } = self;
        let point = point.state;
        Optimum { point, derivatives, stale, agreement, evaluations, converged, secants }
    }
}

/// The quadratic model of the objective around a point, in the shifted parameters.
struct Quadratic {
    theta: Vec<f64>,
    bounds: Bounds,
    value: f64,
    /// The derivatives as the objective gave them, without the shift.
    derivatives: Derivatives,
    gradient: Vec<f64>,
    curvature: Mat<f64>,
    /// The vague spreads. A step `s` multiplies such a variance by `1 + p s`.
    linear: Vec<Spread>,
}

/// The parameters and the gradient at the start and at the end of a step.
pub type Secant = [(Vec<f64>, Vec<f64>); 2];

/// The step in a variance that moves its parameter by `change`.
fn linear_step(change: f64, power: f64) -> f64 {
    (power * change).exp_m1() / power
}

/// The vague ones among some parameters. A parameter with equal bounds is fixed.
fn vague_among(spreads: &[Spread], curvature: &Mat<f64>, bounds: &Bounds) -> Vec<Spread> {
    let is_free = |at: usize| bounds.lower[at] < bounds.upper[at];
    let entry = |a, b| if is_free(a) && is_free(b) { curvature[(a, b)] } else { f64::from(a == b) };
    let among_free = Mat::from_fn(curvature.nrows(), curvature.ncols(), entry);
    let covariance = Whitener::new(among_free.as_ref()).map(|root| root.inverse());
    let is_vague = |&(at, power): &Spread| {
        covariance.as_ref().is_none_or(|known| known[(at, at)] * power * power > 4.0 * VAGUE)
    };
    spreads.iter().copied().filter(is_vague).collect()
}

pub(super) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

pub(super) type RidgeShift<'r> = &'r dyn Fn(&[f64]) -> Vec<f64>;

/// The derivatives of [`Objective::ridge_shift`], with a column for each parameter.
pub(super) fn ridge_slopes(ridge_shift: RidgeShift, theta: &[f64]) -> Mat<f64> {
    let shift = ridge_shift(theta);
    let of_parameter = |at: usize| {
        let mut moved = theta.to_vec();
        moved[at] += SHIFT_STEP;
        difference(&ridge_shift(&moved), &shift)
    };
    let changes = Vec::from_iter((0..theta.len()).map(of_parameter));
    Mat::from_fn(theta.len(), theta.len(), |a, b| changes[b][a] / SHIFT_STEP)
}

impl Quadratic {
    fn new<O: Objective>(objective: &O, point: &Point<O::State>, bounds: &Bounds) -> Result<Self> {
        let derivatives = objective.derivatives(point)?;
        if !(derivatives.gradient.iter().all(|x| x.is_finite())
            && derivatives.information.is_all_finite())
        {
            return Err(Error::Accuracy(
                "The likelihood has no finite gradient. Try other starting values.".into(),
            ));
        }
        let (shift, count) = (objective.ridge_shift(&point.theta), point.theta.len());
        let jacobian = Mat::<f64>::identity(count, count)
            - ridge_slopes(&|theta| objective.ridge_shift(theta), &point.theta);
        let shifted = |plain: &[f64]| plain.iter().zip(&shift).map(|(x, by)| x + by).collect();
        let theta: Vec<f64> = shifted(&point.theta);
        let mut bounds = Bounds { lower: shifted(&bounds.lower), upper: shifted(&bounds.upper) };
        let curvature = jacobian.transpose() * &derivatives.information * &jacobian;
        let linear = vague_among(objective.spreads(), &curvature, &bounds);
        for &(at, power) in &linear {
            let to = |bound: f64| {
                theta[at] + linear_step(bound - theta[at], power).max(-LARGEST_FALL / power)
            };
            (bounds.lower[at], bounds.upper[at]) = (to(bounds.lower[at]), to(bounds.upper[at]));
        }
        Ok(Self {
            theta,
            bounds,
            value: point.value,
            gradient: times(jacobian.transpose(), &derivatives.gradient),
            curvature,
            linear,
            derivatives,
        })
    }

    /// Adds the Hessian's known difference from the information, if the sum is positive definite.
    fn completed(mut self, missing: Option<&Mat<f64>>) -> Self {
        let Some(missing) = missing else { return self };
        let plain = |at: usize| f64::from(!self.is_linear(at));
        let sum = Mat::from_fn(missing.nrows(), missing.ncols(), |a, b| {
            self.curvature[(a, b)] + plain(a) * plain(b) * missing[(a, b)]
        });
        if Whitener::new(sum.as_ref()).is_some() {
            self.curvature = sum;
        }
        self
    }

    fn is_linear(&self, at: usize) -> bool {
        self.linear.iter().any(|spread| spread.0 == at)
    }

    /// How far a step moves each parameter.
    fn moves(&self, step: &[f64]) -> Vec<f64> {
        let mut moves = step.to_vec();
        self.linear.iter().for_each(|&(at, power)| moves[at] = (power * step[at]).ln_1p() / power);
        moves
    }

    fn length(&self, step: &[f64]) -> f64 {
        self.moves(step).iter().fold(0.0, |longest, x| longest.max(x.abs()))
    }

    /// The objective's parameters, without the shift, at the end of a step.
    fn after(&self, step: &[f64], objective: &impl Objective) -> Vec<f64> {
        let mut theta = self.theta.clone();
        add_scaled(&mut theta, 1.0, &self.moves(step));
        difference(&theta, &objective.ridge_shift(&theta))
    }

    /// The BFGS update, where it changes the curvature along the step by a factor from `least` to 10.
    fn correct(&mut self, secant: &Secant, least: f64) {
        let [start, end] = secant.clone().map(|(mut theta, mut gradient)| {
            for &(at, power) in &self.linear {
                theta[at] = linear_step(theta[at] - self.theta[at], power);
                gradient[at] /= 1.0 + power * theta[at];
            }
            (theta, gradient)
        });
        let (step, fall) = (&difference(&end.0, &start.0), &difference(&start.1, &end.1));
        let expected = times(self.curvature.as_ref(), step);
        let (old, new) = (dot(step, &expected), dot(step, fall));
        if old > 0.0 && (least * old..10.0 * old).contains(&new) {
            let change =
                |a: usize, b: usize| fall[a] * fall[b] / new - expected[a] * expected[b] / old;
            self.curvature += Mat::from_fn(step.len(), step.len(), change);
        }
    }

    fn gain(&self, step: &[f64]) -> f64 {
        dot(&self.gradient, step) - dot(step, &times(self.curvature.as_ref(), step)) / 2.0
    }

    /// The damped Newton step, with the parameters that it would carry past a bound held there.
    fn damped_step(&self, damping: f64) -> Option<Vec<f64>> {
        let bounds = &self.bounds;
        let mut step = vec![0.0; self.theta.len()];
        let mut free: Vec<usize> = (0..step.len()).collect();
        loop {
            free.iter().for_each(|&at| step[at] = 0.0);
            let slope = difference(&self.gradient, &times(self.curvature.as_ref(), &step));
            let mut damped = among(&self.curvature, &free);
            (0..free.len()).for_each(|at| damped[(at, at)] += damping);
            let system = Whitener::new(damped.as_ref())?;
            let solved = system.solve(&free.iter().map(|&at| slope[at]).collect::<Vec<_>>());
            let room = |at: usize, by: f64| {
                by.max((bounds.lower[at] - self.theta[at]).min(0.0))
                    .min((bounds.upper[at] - self.theta[at]).max(0.0))
            };
            free.iter().zip(&solved).for_each(|(&at, &by)| step[at] = room(at, by));
            let blocked = (0..free.len()).filter(|&k| step[free[k]] != solved[k]);
            let reached = |k: &usize| step[free[*k]] / solved[*k];
            match blocked.min_by(|a, b| reached(a).total_cmp(&reached(b))) {
                Some(first) => free.remove(first),
                None => return Some(step),
            };
        }
    }

    /// The step with about the least damping that stays within the radius and goes uphill.
    fn step(&self, radius: f64) -> Vec<f64> {
        let attempt = |damping: f64| {
            self.damped_step(damping)
                .filter(|step| self.length(step) <= radius && self.gain(step) >= 0.0)
        };
        let (mut low, mut high) = (1e-9_f64, 1e18_f64);
        attempt(low).unwrap_or_else(|| {
            while high > 1.05 * low {
                let middle = (low * high).sqrt();
                *(if attempt(middle).is_some() { &mut high } else { &mut low }) = middle;
            }
            attempt(high).unwrap_or_else(|| vec![0.0; self.theta.len()])
        })
    }
}

/// Minus the Hessian at an optimum, less the information, in the shifted parameters. The two differ
/// where a model does not suit its data. The objective must evaluate where it is asked to.
pub fn missing_curvature<O: Objective>(
    objective: &O,
    theta: &[f64],
    bounds: &Bounds,
) -> Result<Mat<f64>> {
    let at = |theta: &[f64]| Quadratic::new(objective, &objective.evaluate(theta, 0.0)?, bounds);
    let (model, count) = (at(theta)?, theta.len());
    let is_free = |a: &usize| theta[*a] + 2.0 * CURVATURE_STEP < bounds.upper[*a];
    let moved = Vec::from_iter((0..count).filter(|a| is_free(a) && !model.is_linear(*a)));
    let mut missing = Mat::zeros(count, count);
    for &a in &moved {
        let step = Vec::from_iter((0..count).map(|b| f64::from(a == b) * CURVATURE_STEP));
        let fall = difference(&model.gradient, &at(&model.after(&step, objective))?.gradient);
        for &b in &moved {
            let half = (fall[b] / CURVATURE_STEP - model.curvature[(a, b)]) / 2.0;
            missing[(a, b)] += half;
            missing[(b, a)] += half;
        }
    }
    Ok(missing)
}

/// Holds one state at a time, since each may fill much of the memory.
pub fn maximise<O: Objective>(
    objective: &O,
    start: &[f64],
    settings: &Settings,
) -> Result<Optimum<O::State>> {
    let Settings { bounds, tolerance, max_evaluations, trusting, learning, missing, secants } =
        settings;
    let fits = [&bounds.lower, &bounds.upper].iter().all(|bound| bound.len() == start.len());
    ensure!(fits, "Every parameter needs a start and two bounds.");
    let fits = missing.iter().all(|matrix| matrix.shape() == (start.len(), start.len()));
    ensure!(fits, "The curvature needs a row and a column for each parameter.");
    let around = |point: &Point<O::State>| {
        Quadratic::new(objective, point, bounds)
            .map(|quadratic| quadratic.completed(missing.as_ref()))
    };
    let began = std::time::Instant::now();
    let first = objective.evaluate(start, 0.0)?;
    let mut model = around(&first)?;
    let (mut held, mut evaluations, mut radius) = (Some(first), 1, FIRST_RADIUS);
    let mut secants = secants.clone();
    secants.retain(|secant| *learning && secant[0].0.len() == start.len());
    let (memory, least) = if *learning { LEARNING } else { (start.len().div_ceil(2), 0.1) };
    secants.iter().for_each(|secant| model.correct(secant, least));
    let (mut stalled, mut agreement) = (false, 1.0);
    let converged = loop {
        let predicted = model.gain(&model.step(LARGEST_RADIUS));
        let each = began.elapsed().as_secs_f64() / evaluations as f64;
        runtime::report(format!(
            "step {evaluations}, about {predicted:.2} of log-likelihood to gain, {each:.1} s a step"
        ));
        if predicted < tolerance * if stalled { KINK_TOLERANCES } else { 1.0 } {
            break true;
        }
        if evaluations >= *max_evaluations || radius < SMALLEST_RADIUS {
            break false;
        }
        let step = model.step(radius);
        let (theta, length) = (model.after(&step, objective), model.length(&step));
        let whole = model.gain(&step) >= predicted;
        drop(held.take());
        evaluations += 1;
        let trial = match objective.evaluate(&theta, model.gain(&step)) {
            Err(Error::Accuracy(_)) => None,
            other => Some(other?),
        };
        let gained = trial.as_ref().map_or(f64::NEG_INFINITY, |point| point.value - model.value);
        agreement = gained / model.gain(&step);
        stalled = gained < *tolerance && length < SECANT_RADIUS / 4.0;
        radius = match agreement {
            0.6.. => radius.max(2.0 * length).min(LARGEST_RADIUS),
            0.2.. => radius,
            0.0.. => length / 2.0,
            _ => length / 3.0,
        };
        let Some(point) = trial.filter(|_| gained > 0.0) else { continue };
        // The gain that remains after a full Newton step goes as the square of its error.
        let left = predicted * (2.0 * (1.0 - agreement).abs()).max(STEP_ERROR).powi(2);
        let short = length < SECANT_RADIUS / 4.0 && model.linear.is_empty();
        if *trusting && whole && short && left < *tolerance {
            let (derivatives, stale, converged) = (model.derivatives, true, true);
            let secants = Vec::new();
            return Ok(Optimum {
                point,
                derivatives,
                stale,
                agreement,
                evaluations,
                converged,
                secants,
            });
        }
        let mut next = around(&point)?;
        secants.push([&model, &next].map(|at| (at.theta.clone(), at.gradient.clone())));
        if length > SECANT_RADIUS {
            secants.clear();
        }
        let recent = secants.len().saturating_sub(memory);
        secants[recent..].iter().for_each(|secant| next.correct(secant, least));
        (model, held) = (next, Some(point));
    };
    let point = match held {
        Some(point) => point,
        None => objective.evaluate(&model.after(&vec![0.0; start.len()], objective), 0.0)?,
    };
    let derivatives = model.derivatives;
    secants.drain(..secants.len().saturating_sub(if *learning { memory } else { 0 }));
    Ok(Optimum { point, derivatives, stale: false, agreement, evaluations, converged, secants })
}
