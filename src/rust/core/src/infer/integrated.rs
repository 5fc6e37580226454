//! The posterior of a few parameters, with the others integrated out.
//!
//! Those others are the fixed effects, exactly for Gaussian data and otherwise as normal, and for
//! Gaussian data the common scale of all variances. That scale is the narrowest direction of the
//! posterior, and bends with the range and `nu`, so what is left is far easier to interpolate.

use super::shape::Shape;
use super::{Bounds, Parameters};
use crate::likelihood::{Likelihood, Purpose, Summed};
use crate::linalg::{Columns, Whitener, add_scaled, dot, times};
use crate::{Error, Result, ensure, memory, runtime};
use faer::{Mat, MatRef};
use rayon::prelude::*;

/// The fixed effects take up to so many Newton steps, while one would gain more than this.
const STEPS: usize = 6;
const STEP_GAIN: f64 = 0.5;
/// How closely the mode of the terms is found.
const ACCURACY: f64 = 1e-5;
/// Under expectation propagation, the log-posterior errs by less than the square of this.
const MISFIT: f64 = 0.05;
/// The integral over the scale has this many points on each side of its mode, at half its spread.
const SCALE_POINTS: i32 = 24;
/// A *summary* begins with the log-posterior, and the mean, the standard deviation and the skewness
/// of the logarithm of the scale. The mean of the effects and a root of their covariance follow.
const LEADING: usize = 4;

/// A *point* has the parameters that are not integrated out, relative to any common scale.
pub struct Integrated<'i> {
    parameters: &'i Parameters,
    mode: &'i [f64],
    /// The indices of a point's parameters, and of the fixed effects that are parameters.
    free: Vec<usize>,
    pub(super) effects: &'i [usize],
    /// The direction of the common scale, or zeros.
    direction: Vec<f64>,
    /// A first guess at the posterior of a point.
    pub guess: Shape,
    /// The covariances of the effects with a point.
    across: Mat<f64>,
}

impl<'i> Integrated<'i> {
    /// `covariance` is a guess at that of the posterior round its `mode`. Fixed effects that are not
    /// among `effects` stay in a point.
    pub fn new(
        (parameters, effects, gaussian): (&'i Parameters, &'i [usize], bool),
        mode: &'i [f64],
        covariance: MatRef<f64>,
    ) -> Result<Self> {
        let count = mode.len();
        parameters.check(mode)?;
        ensure!(covariance.shape() == (count, count), "Every parameter needs a variance.");
        ensure!(effects.iter().all(|&at| at < count), "There is no such fixed effect.");
        let given = parameters.direction.clone().filter(|_| gaussian);
        let direction = given.unwrap_or_else(|| vec![0.0; count]);
        let held = direction.iter().rposition(|&x| x != 0.0);
        let free = Vec::from_iter((0..count).filter(|x| !effects.contains(x) && Some(*x) != held));
        let to_point = Mat::from_fn(free.len(), count, |row, col| match held {
            Some(held) if held == col => -direction[free[row]] / direction[held],
            _ => f64::from(free[row] == col),
        });
        let across = covariance * to_point.transpose();
        let guess = Shape::new(free.iter().map(|&at| mode[at]).collect(), &(&to_point * &across))?;
        Ok(Self { parameters, mode, free, effects, direction, guess, across })
    }

    /// Whether a point is within the bounds at some scale.
    pub fn allows(&self, point: &[f64]) -> bool {
        let (Bounds { lower, upper }, mut scales) = (&self.parameters.bounds, [f64::MIN, f64::MAX]);
        for (at, (x, &by)) in self.theta(point, 0.0).into_iter().zip(&self.direction).enumerate() {
            if by != 0.0 {
                let [a, b] = [lower[at], upper[at]].map(|bound| (bound - x) / by);
                scales = [scales[0].max(a.min(b)), scales[1].min(a.max(b))];
            } else if !self.parameters.allows(at, x) {
                return false;
            }
        }
        scales[0] <= scales[1]
    }

    /// The parameters at a point, with the logarithm of the scale moved by `t`.
    fn theta(&self, point: &[f64], t: f64) -> Vec<f64> {
        let mut theta = self.mode.to_vec();
        self.free.iter().zip(point).for_each(|(&at, &x)| theta[at] = x);
        add_scaled(&mut theta, t, &self.direction);
        theta
    }

    /// The parameters, and then any effects that are not among them. The scale is at the quantile
    /// of a standard normal `z`, and `normal` has one such number for each effect.
    pub(super) fn draw(&self, point: &[f64], summary: &[f64], z: f64, normal: &[f64]) -> Vec<f64> {
        let step = summary[2].abs() * (z + summary[3] * (z * z - 1.0) / 6.0);
        let (mean, root) = summary[LEADING..].split_at(normal.len());
        let mut effects = mean.to_vec();
        for (column, x) in root.chunks(normal.len().max(1)).zip(normal) {
            add_scaled(&mut effects, x * step.exp(), column);
        }
        let mut theta = self.theta(point, summary[1] + step);
        let Bounds { lower, upper } = &self.parameters.bounds;
        theta.iter_mut().enumerate().for_each(|(at, x)| *x = x.max(lower[at]).min(upper[at]));
        self.effects.iter().zip(&effects).for_each(|(&at, &x)| theta[at] = x);
        theta.extend(&effects[self.effects.len()..]);
        theta
    }

    /// The parameters of a draw that are no fixed effects.
    pub(super) fn others(&self, draw: &[f64]) -> Vec<f64> {
        (0..self.mode.len()).filter(|at| !self.effects.contains(at)).map(|at| draw[at]).collect()
    }

    /// The number of fixed effects in summaries of this length.
    pub(super) fn effect_count(length: usize) -> Result<usize> {
        let count = length.saturating_sub(LEADING).isqrt();
        ensure!(length == LEADING + count * (count + 1), "These are no summaries of a posterior.");
        Ok(count)
    }

    pub(super) fn summary(&self, target: &Likelihood, point: &[f64]) -> Result<Vec<f64>> {
        let accuracy = if target.model.data.propagates() { MISFIT } else { ACCURACY };
        let integrate = if self.effects.is_empty() { Self::over_scale } else { Self::over_effects };
        integrate(self, target, point, accuracy)
    }

    /// The likelihood of Gaussian data has a closed form in the scale.
    fn over_scale(&self, target: &Likelihood, point: &[f64], accuracy: f64) -> Result<Vec<f64>> {
        let found = target.evaluate(&self.theta(point, 0.0), Purpose::Value, accuracy)?;
        let log_posterior =
            |t: f64| found.rescaled_value(t) + self.parameters.log_prior(&self.theta(point, t));
        let best = found.best_log_scale().filter(|_| self.direction.iter().any(|&x| x != 0.0));
        let leading =
            best.map_or([log_posterior(0.0), 0.0, 0.0, 0.0], |t| moments(log_posterior, t));
        let (mean, root) = found.profiled_effects();
        Ok(summary(leading, &mean, (root * leading[1].exp()).as_ref()))
    }

    /// The effects start at their regression on the point.
    fn over_effects(&self, target: &Likelihood, point: &[f64], accuracy: f64) -> Result<Vec<f64>> {
        let mut theta = self.theta(point, 0.0);
        let shifts = times(self.across.as_ref(), &self.guess.divide(point));
        self.effects.iter().for_each(|&at| theta[at] += shifts[at]);
        for _ in 0..STEPS {
            let found = target.evaluate(&theta, Purpose::Derivatives, accuracy)?;
            let gradient = target.gradient(&found)?;
            let slopes = Vec::from_iter(self.effects.iter().map(|&at| gradient[at]));
            let information = target.effects_information(&found.state)?;
            let Some(whitener) = Whitener::new(information.as_ref()) else { break };
            let step = whitener.solve(&slopes);
            self.effects.iter().zip(&step).for_each(|(&at, by)| theta[at] += by);
            let gain = dot(&step, &slopes) / 2.0;
            if gain < STEP_GAIN {
                let prior = self.parameters.log_prior(&theta);
                let value = found.value + gain - whitener.log_det() / 2.0 + prior;
                let mean = Vec::from_iter(self.effects.iter().map(|&at| theta[at]));
                return Ok(summary([value, 0.0, 0.0, 0.0], &mean, whitener.root.transpose()));
            }
        }
        Err(Error::Accuracy("The fixed effects have no maximum.".into()))
    }

    /// The summary at each of some points, or NaN where it cannot be computed. Each starts from the
    /// same working values, so none depends on the others.
    pub fn summaries(&self, target: &Likelihood, points: &Columns) -> Result<Columns> {
        ensure!(points.rows == self.free.len(), "The points do not match the parameters.");
        let count = target.model.data.covariates.cols;
        ensure!(self.effects == target.model.coefficients(), "The effects do not match the model.");
        let length = LEADING + count * (count + 1);
        memory::require(16.0 * length as f64 * points.cols as f64)?;
        let at_point = |at: usize| {
            runtime::check_interrupt()?;
            match self.summary(&target.fork(), points.col(at)) {
                Err(Error::Accuracy(_)) => Ok(vec![f64::NAN; length]),
                other => other,
            }
        };
        let (mut values, start) = (Vec::new(), std::time::Instant::now());
        for wave in Vec::from_iter(0..points.cols).chunks(target.evaluations_at_once(self.mode)?) {
            runtime::report_count("point", [wave[0], points.cols], start);
            let found: Vec<_> = wave.par_iter().map(|&at| at_point(at)).collect::<Result<_>>()?;
            values.extend(found.concat());
        }
        Ok(Columns { rows: length, cols: points.cols, values })
    }
}

fn summary(leading: [f64; LEADING], mean: &[f64], root: MatRef<f64>) -> Vec<f64> {
    let entries = root.col_iter().flat_map(|column| column.iter());
    leading.iter().chain(mean).chain(entries).copied().collect()
}

/// The logarithm of the integral of a log-concave density, and its mean, standard deviation and
/// skewness. The search for its mode starts at `t`.
fn moments(log_density: impl Fn(f64) -> f64, mut t: f64) -> [f64; LEADING] {
    let mut spread = 0.01;
    for _ in 0..100 {
        let [below, here, above] = [-0.1, 0.0, 0.1].map(|by| log_density(t + by * spread));
        let bend = (2.0 * here - below - above).max(1e-6);
        let step = 0.05 * spread * (above - below) / bend;
        (t, spread) = (t + step.clamp(-1.0, 1.0), 0.1 * spread / bend.sqrt());
        if step.abs() < 0.01 * spread {
            break;
        }
    }
    let grid =
        Vec::from_iter((-SCALE_POINTS..=SCALE_POINTS).map(|at| f64::from(at) * spread / 2.0));
    let top = log_density(t);
    let weights = Vec::from_iter(grid.iter().map(|by| (log_density(t + by) - top).exp()));
    let total: f64 = weights.iter().sum();
    let mean = dot(&grid, &weights) / total;
    let [second, third] = [2, 3].map(|power| {
        grid.iter().zip(&weights).map(|(x, w)| w * (x - mean).powi(power)).sum::<f64>() / total
    });
    [top + (total * spread / 2.0).ln(), t + mean, second.sqrt(), third / second.powf(1.5)]
}
