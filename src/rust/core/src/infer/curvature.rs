//! Minus the Hessian at a maximum, from differences of the gradient.
//!
//! Each parameter costs an evaluation. But the Hessian stands in about the same relation to the
//! information at the maximum of a coarser approximation. Such a [`Precedent`] leaves only a few
//! directions to correct, which *probes* find as in Lanczos' method: each is a difference along the
//! error of the one before.
//!
//! The curvature along a narrow ridge would be lost in the errors of that across it. So a difference
//! may follow the bend of the ridge between `sigma`, the range and `nu`, and moves the fixed effects
//! along their [valley](super::profiled) if there are loadings.

use super::Parameters;
use super::optimise::{RidgeShift, difference, ridge_slopes};
use super::profiled::damped;
use crate::likelihood::{Derivatives, Purpose, Summed};
use crate::linalg::{Whitener, add_scaled, among, dot, times};
use crate::model::Outline;
use crate::{Result, runtime};
use faer::{Mat, Side};
use std::time::Instant;

const STEP: f64 = 1e-3;
/// The step under expectation propagation is longer, since each digit costs a sweep.
const PROPAGATION_STEP: f64 = 4e-3;
/// The misfit at its far end. Along the ridge of presences, the curvature is a small remainder of
/// what the working values change, so those take the full accuracy.
const DIFFERENCE_MISFIT: f64 = 2e-3;
/// A negative Hessian with a smaller eigenvalue is not that of a maximum.
const LEAST_CURVATURE: f64 = 1e-6;
/// The length of a probe in standard errors, and the most that it moves one parameter.
const PROBE_LENGTH: f64 = 0.04;
const PROBE_REACH: f64 = 0.01;
/// With loadings and more parameters than this, the probes correct the information itself.
const MANY_PARAMETERS: usize = 16;
/// The probes end at one that finds a smaller relative error. That of a standard error is half.
const PROBE_ERROR: f64 = 0.1;

/// The information and minus the Hessian at the maximum of a similar likelihood.
#[derive(Clone, Debug)]
pub struct Precedent {
    pub information: Mat<f64>,
    pub curvature: Mat<f64>,
}

fn select(values: &[f64], some: &[usize]) -> Vec<f64> {
    some.iter().map(|&at| values[at]).collect()
}

/// The Newton step in the `free` parameters, if their information is positive definite.
pub(super) fn newton_step(at: &Derivatives, free: &[usize]) -> Option<Vec<f64>> {
    let whitener = Whitener::new(among(&at.information, free).as_ref())?;
    let mut step = vec![0.0; at.gradient.len()];
    free.iter().zip(whitener.solve(&select(&at.gradient, free))).for_each(|(&at, x)| step[at] = x);
    Some(step)
}

/// Takes from `x` its parts along some orthonormal `directions`.
fn remove_along(directions: &[Vec<f64>], x: &mut [f64]) {
    for direction in directions {
        let part = dot(direction, x);
        add_scaled(x, -part, direction);
    }
}

/// Makes a `shear` move some `effects` to their best under an `information`, as the `others` move.
fn follow(shear: &mut Mat<f64>, information: &Mat<f64>, [effects, others]: [&[usize]; 2]) {
    let Some(whitener) = Whitener::new(among(information, effects).as_ref()) else { return };
    for &col in others {
        let pull = Vec::from_iter(effects.iter().map(|&at| information[(at, col)]));
        effects.iter().zip(whitener.solve(&pull)).for_each(|(&at, x)| shear[(at, col)] = -x);
    }
}

impl Precedent {
    /// Its curvature in the `free` parameters, under the least distortion that takes its information
    /// to another. That does not depend on their scales, and keeps it positive definite.
    pub(super) fn carried(&self, information: &Mat<f64>, free: &[usize]) -> Option<Mat<f64>> {
        let own = among(&self.information, free);
        let root = Whitener::new(own.as_ref())?.root;
        let whiten = |x: &Mat<f64>| &root * among(x, free) * root.transpose();
        let eigen = whiten(information).self_adjoint_eigen(Side::Lower).ok()?;
        let stretched = Mat::from_fn(free.len(), free.len(), |a, b| {
            eigen.U()[(a, b)] * eigen.S()[b].max(0.0).sqrt()
        });
        let map = &own * root.transpose() * stretched * eigen.U().transpose();
        let found = &map * whiten(&self.curvature) * map.transpose();
        let entry = |a: usize, b: usize| match [a, b].map(|at| free.binary_search(&at).ok()) {
            [Some(a), Some(b)] => (found[(a, b)] + found[(b, a)]) / 2.0,
            _ => f64::from(a == b) * information[(a, b)],
        };
        Some(Mat::from_fn(information.nrows(), information.ncols(), entry))
    }
}

/// Differences from `theta`, where the likelihood times the prior has some derivatives.
pub(super) struct Differences<'d, L> {
    likelihood: &'d L,
    outline: &'d Outline,
    parameters: &'d Parameters,
    ridge_shift: RidgeShift<'d>,
    theta: &'d [f64],
    /// The derivatives of that shift there.
    ridge_slopes: Mat<f64>,
    /// What takes a step in the coordinates of the differences to one in `theta`.
    shear: Mat<f64>,
    /// In those coordinates.
    at_theta: Derivatives,
    accuracy: f64,
    /// The parameters that are not at a bound, and those of them that are no fixed effects.
    free: Vec<usize>,
    moved: Vec<usize>,
}

impl<'d, L: Summed> Differences<'d, L> {
    /// The derivatives were found at this `accuracy`.
    pub fn new(
        (likelihood, outline, parameters): (&'d L, &'d Outline, &'d Parameters),
        (theta, at_theta): (&'d [f64], &Derivatives),
        (ridge_shift, accuracy): (RidgeShift<'d>, f64),
    ) -> Self {
        let free = parameters.interior(theta);
        let (effects, moved): (Vec<_>, Vec<_>) =
            free.iter().partition(|at| outline.coefficients.contains(at));
        let mut shear = Mat::identity(theta.len(), theta.len());
        if likelihood.refits() && parameters.stretched.is_empty() {
            follow(&mut shear, &damped(at_theta.clone(), &effects).information, [&effects, &moved]);
        }
        let at_theta = Derivatives {
            gradient: times(shear.transpose(), &at_theta.gradient),
            information: shear.transpose() * &at_theta.information * &shear,
        };
        let rough = outline.propagates && parameters.stretched.is_empty();
        let accuracy = if rough { DIFFERENCE_MISFIT } else { accuracy };
        Self {
            likelihood,
            outline,
            parameters,
            ridge_shift,
            theta,
            ridge_slopes: ridge_slopes(ridge_shift, theta),
            shear,
            at_theta,
            accuracy,
            free,
            moved,
        }
    }

    /// The fall of the gradient along a `step`.
    fn fall(&self, step: &[f64]) -> Result<Vec<f64>> {
        let mut nudged = self.theta.to_vec();
        add_scaled(&mut nudged, 1.0, &times(self.shear.as_ref(), step));
        let bend = ridge_slopes(self.ridge_shift, &nudged) - &self.ridge_slopes;
        add_scaled(&mut nudged, -0.5, &times(bend.as_ref(), step));
        let state = self.likelihood.evaluate(&nudged, Purpose::Derivatives, self.accuracy)?;
        let mut gradient = self.likelihood.gradient(&state)?;
        self.parameters.add_gradient(&nudged, &mut gradient);
        let turned = times(bend.transpose(), &gradient);
        add_scaled(&mut gradient, -1.0, &turned);
        let gradient = times(self.shear.transpose(), &gradient);
        Ok(difference(&self.at_theta.gradient, &gradient))
    }

    /// From a difference in each parameter but the fixed effects, whose block is in the information.
    fn by_each(&self) -> Result<Mat<f64>> {
        let Self { outline, theta, free, moved, .. } = self;
        let step = if outline.propagates { PROPAGATION_STEP } else { STEP };
        let mut steps = vec![step; theta.len()];
        for component in &outline.components {
            let sides = component.term.smooth_sides(&component.values_at(theta));
            let sides = component.term.parameters().iter().zip(sides);
            sides.for_each(|(&at, side)| steps[at] = side * step);
        }
        let (mut falls, start) = (Mat::zeros(theta.len(), theta.len()), Instant::now());
        for (done, &at) in moved.iter().enumerate() {
            runtime::report_count("standard error", [done, moved.len()], start);
            let mut step = vec![0.0; theta.len()];
            step[at] = steps[at];
            let fall = self.fall(&step)?.into_iter().enumerate();
            fall.for_each(|(other, fall)| falls[(at, other)] = fall / steps[at]);
        }
        let entry = |a: usize, b: usize| match (moved.contains(&a), moved.contains(&b)) {
            _ if a != b && !(free.contains(&a) && free.contains(&b)) => 0.0,
            (true, true) => (falls[(a, b)] + falls[(b, a)]) / 2.0,
            (true, false) => falls[(a, b)],
            (false, true) => falls[(b, a)],
            (false, false) => self.at_theta.information[(a, b)],
        };
        Ok(Mat::from_fn(theta.len(), theta.len(), entry))
    }

    /// A first guess of the `curvature`, corrected by probes. `None` if it is not positive definite,
    /// or if a probe would cross a bound.
    fn by_probes(&self, mut curvature: Mat<f64>) -> Result<Option<Mat<f64>>> {
        let (Self { theta, moved, .. }, count) = (self, self.moved.len());
        let effects = Vec::from_iter(self.free.iter().copied().filter(|at| !moved.contains(at)));
        // The guess is the identity in whitened coordinates, of which the first move no effects.
        let order = [&moved[..], &effects].concat();
        let guess = among(&curvature, &order);
        let Some(whitener) = Whitener::new(guess.as_ref()) else { return Ok(None) };
        let mut error = Mat::<f64>::zeros(order.len(), order.len());
        let mut next = Vec::from_iter((0..order.len()).map(|at| f64::from(at < count)));
        let (mut probes, start) = (Vec::<Vec<f64>>::new(), Instant::now());
        while probes.len() < count {
            runtime::report_count("standard error", [probes.len(), count], start);
            let size = dot(&next, &next).sqrt();
            let probe = Vec::from_iter(next.iter().map(|x| x / size));
            let along = times(whitener.root.transpose(), &probe);
            let length = along.iter().fold(PROBE_LENGTH, |most, x| most.min(PROBE_REACH / x.abs()));
            let mut step = vec![0.0; theta.len()];
            moved.iter().zip(along).for_each(|(&at, x)| step[at] = length * x);
            if !moved.iter().all(|&at| self.parameters.allows(at, theta[at] + step[at])) {
                return Ok(None);
            }
            let fall = whitener.whiten(&select(&self.fall(&step)?, &order));
            let mut miss = Vec::from_iter(fall.iter().zip(&probe).map(|(x, by)| x / length - by));
            // By symmetry, the earlier probes have measured its parts along them.
            add_scaled(&mut miss, -1.0, &times(error.as_ref(), &probe));
            remove_along(&probes, &mut miss);
            let own = dot(&miss, &probe);
            error += Mat::from_fn(order.len(), order.len(), |a, b| {
                miss[a] * probe[b] + probe[a] * miss[b] - own * probe[a] * probe[b]
            });
            probes.push(probe);
            // The first probe is spread over all directions, and so shows only a part of each.
            if probes.len() > 1 && dot(&miss, &miss).sqrt() < PROBE_ERROR {
                break;
            }
            next = miss;
            next[count..].fill(0.0);
            remove_along(&probes, &mut next);
        }
        let colour = &guess * whitener.root.transpose();
        let change = &colour * error * colour.transpose();
        for (a, &row) in order.iter().enumerate() {
            for (b, &col) in order.iter().enumerate() {
                curvature[(row, col)] = match a.min(b) < count {
                    true => guess[(a, b)] + change[(a, b)],
                    false => self.at_theta.information[(row, col)],
                };
            }
        }
        Ok(Some(curvature))
    }

    /// Minus the Hessian in the coordinates of the differences.
    fn measured(&self) -> Result<Mat<f64>> {
        let (information, precedent) = (&self.at_theta.information, &self.parameters.precedent);
        let carried = |x: &Precedent| x.carried(&self.unsheared(information), &self.free);
        let guess =
            precedent.as_ref().and_then(carried).map(|x| self.shear.transpose() * x * &self.shear);
        let many = self.likelihood.refits() && self.moved.len() > MANY_PARAMETERS;
        let guess = guess.or(many.then(|| information.clone()));
        let probed = guess.map(|guess| self.by_probes(guess)).transpose()?.flatten();
        probed.map_or_else(|| self.by_each(), Ok)
    }

    /// The effects move nothing else, so the inverse of the shear only has their signs changed.
    fn unsheared(&self, curvature: &Mat<f64>) -> Mat<f64> {
        let back = Mat::<f64>::identity(self.theta.len(), self.theta.len()) * 2.0 - &self.shear;
        back.transpose() * curvature * &back
    }

    /// Minus the Hessian, and the predicted gain of a Newton step. `None` unless it is positive
    /// definite in the parameters that are not at a bound.
    pub fn curvature(&self) -> Result<Option<(Mat<f64>, f64)>> {
        let (gradient, free, curvature) = (&self.at_theta.gradient, &self.free, self.measured()?);
        let whitener = |shift: f64| {
            let identity = Mat::<f64>::identity(free.len(), free.len());
            Whitener::new((among(&curvature, free) - identity * shift).as_ref())
        };
        let root = whitener(LEAST_CURVATURE).and_then(|_| whitener(0.0));
        let step = root.map(|root| root.whiten(&select(gradient, free)));
        Ok(step.map(|step| (self.unsheared(&curvature), dot(&step, &step) / 2.0)))
    }

    /// The curvature of a [`Precedent`]. That may be short of its maximum, so it has the information
    /// in any direction in which it bends upwards.
    pub fn as_precedent(&self) -> Result<Mat<f64>> {
        let (information, free) = (&self.at_theta.information, &self.free);
        let (mut curvature, own) = (self.measured()?, among(information, free));
        let ratios = Whitener::new(own.as_ref()).and_then(|Whitener { root, .. }| {
            let white = &root * among(&curvature, free) * root.transpose();
            let eigen =
                white.is_all_finite().then(|| white.self_adjoint_eigen(Side::Lower).ok())??;
            Some((&own * root.transpose() * eigen.U(), eigen.S().column_vector().to_owned()))
        });
        let Some((directions, ratios)) = ratios else { return Ok(self.unsheared(information)) };
        for (along, ratio) in directions.col_iter().zip(ratios.iter()).filter(|x| *x.1 <= 0.0) {
            for (a, &row) in free.iter().enumerate() {
                let entries = free.iter().zip(along.iter());
                entries.for_each(|(&col, x)| curvature[(row, col)] += (1.0 - ratio) * along[a] * x);
            }
        }
        Ok(self.unsheared(&curvature))
    }

    /// Whether any parameter needs a difference.
    pub fn are_needed(&self) -> bool {
        !self.moved.is_empty()
    }
}
