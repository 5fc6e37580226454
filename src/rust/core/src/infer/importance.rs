//! The posterior of the parameters without a chain, by adaptive importance sampling.
//!
//! Each round takes evenly spread points of a Student distribution, whose shape follows the weighted
//! points so far. A point's weight is over the mixture of all rounds, so none is wasted. The fixed
//! effects are integrated out at each: exactly for Gaussian data, and otherwise as normal.

use super::Parameters;
use super::shape::{Shape, Visit, normals};
use crate::likelihood::{Likelihood, Purpose, Summed};
use crate::linalg::random::Stream;
use crate::linalg::{Columns, Whitener, add_scaled, dot, times};
use crate::{Error, Result, ensure, memory, runtime};
use faer::Mat;
use rand::RngExt;
use std::f64::consts::TAU;

/// The points of a round for each parameter and one more, and the most rounds.
const ROUND: usize = 24;
const ROUNDS: usize = 24;
/// The effective number of points at which the rounds end.
const ENOUGH: f64 = 300.0;
/// The shape of a round counts as this many points for each parameter in that of the next.
const TRUST: f64 = 3.0;
/// The fixed effects take up to so many Newton steps, while one would gain more than this.
const STEPS: usize = 4;
const STEP_GAIN: f64 = 0.5;

pub struct Importance<'i> {
    pub parameters: &'i Parameters,
    /// A guess at the covariance of the posterior.
    pub covariance: Mat<f64>,
    pub kept: usize,
}

pub struct Resample {
    /// As those of a [`Sample`](super::Sample).
    pub draws: Columns,
    pub effective: f64,
    pub evaluations: usize,
    /// The points at which the likelihood could not be computed.
    pub failed: usize,
}

/// Normal vectors from a Kronecker sequence with a random shift, by Box and Muller's transform.
fn even_normals(size: usize, stream: &mut Stream) -> impl Iterator<Item = Vec<f64>> + use<> {
    let sides = size.next_multiple_of(2);
    let ratio = (0..64).fold(2.0_f64, |x, _| (1.0 + x).powf(1.0 / (sides + 1) as f64));
    let mut point = Vec::from_iter((0..sides).map(|_| stream.random::<f64>()));
    std::iter::repeat_with(move || {
        (1..).zip(&mut point).for_each(|(at, x)| *x = (*x + ratio.powi(-at)).fract());
        let of_pair = |u: &[f64]| {
            let radius = (-2.0 * (1.0 - u[0]).ln()).sqrt();
            [radius * (TAU * u[1]).cos(), radius * (TAU * u[1]).sin()]
        };
        point.chunks(2).flat_map(of_pair).take(size).collect()
    })
}

/// The weights of some `points` that came in equal numbers from these `shapes`. They add up to one.
fn weights(points: &[(Vec<f64>, Visit)], shapes: &[Shape]) -> Vec<f64> {
    let log_sum = |logs: &[f64]| {
        let most = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        most + logs.iter().map(|x| (x - most).exp()).sum::<f64>().ln()
    };
    let logs = Vec::from_iter(points.iter().map(|(point, visit)| {
        visit.value - log_sum(&Vec::from_iter(shapes.iter().map(|x| x.log_student(point))))
    }));
    let total = log_sum(&logs);
    logs.iter().map(|x| (x - total).exp()).collect()
}

impl Importance<'_> {
    /// The log-posterior with the fixed effects integrated out, from their values in `theta`.
    fn marginal(&self, target: &Likelihood, mut theta: Vec<f64>) -> Result<Visit> {
        let (effects, accuracy) = (target.model.coefficients(), Visit::accuracy(target));
        if effects.is_empty() {
            return Visit::new(target, self.parameters, &theta);
        }
        for _ in 0..STEPS {
            let found = target.evaluate(&theta, Purpose::Derivatives, accuracy)?;
            let gradient = target.gradient(&found)?;
            let slopes = Vec::from_iter(effects.iter().map(|&at| gradient[at]));
            let information = target.effects_information(&found.state)?;
            let Some(whitener) = Whitener::new(information.as_ref()) else { break };
            let step = whitener.solve(&slopes);
            effects.iter().zip(&step).for_each(|(&at, by)| theta[at] += by);
            let gain = dot(&step, &slopes) / 2.0;
            if gain < STEP_GAIN {
                let value = found.value + gain - whitener.log_det() / 2.0;
                return Ok(Visit {
                    value: value + self.parameters.log_prior(&theta),
                    mean: effects.iter().map(|&at| theta[at]).collect(),
                    root: whitener.root.transpose().to_owned(),
                });
            }
        }
        Err(Error::Accuracy("The fixed effects have no maximum.".into()))
    }

    /// `centre` should be near the mode.
    pub fn run(&self, target: &Likelihood, centre: &[f64], mut stream: Stream) -> Result<Resample> {
        self.parameters.check(centre)?;
        ensure!(self.covariance.nrows() == centre.len(), "Every parameter needs a variance.");
        let effects = target.model.coefficients();
        let others = Vec::from_iter((0..centre.len()).filter(|at| !effects.contains(at)));
        let (size, stream) = (others.len(), &mut stream);
        let first = Vec::from_iter(others.iter().map(|&at| centre[at]));
        let mut covariance =
            Mat::from_fn(size, size, |a, b| self.covariance[(others[a], others[b])]);
        let mut shapes = vec![Shape::new(first.clone(), &covariance)?];
        let across = Mat::from_fn(centre.len(), size, |a, b| self.covariance[(a, others[b])]);
        let (mut points, mut even) = (Vec::new(), even_normals(size, stream));
        let (mut evaluations, mut failed, start) = (0, 0, std::time::Instant::now());
        let (shares, effective) = loop {
            for normal in even.by_ref().take(if size == 0 { 1 } else { ROUND * (size + 1) }) {
                runtime::check_interrupt()?;
                let point = shapes[shapes.len() - 1].student_at(&normal, stream);
                // The effects start at their regression on the other parameters.
                let (mut theta, mut gap) = (centre.to_vec(), point.clone());
                add_scaled(&mut gap, -1.0, &first);
                add_scaled(&mut theta, 1.0, &times(across.as_ref(), &shapes[0].divide(&gap)));
                if !others.iter().all(|&at| self.parameters.allows(at, theta[at])) {
                    continue;
                }
                evaluations += 1;
                let each = start.elapsed().as_secs_f64() / evaluations as f64;
                runtime::report(format!("point {evaluations}, {each:.2} s a point"));
                match self.marginal(target, theta) {
                    Err(Error::Accuracy(_)) => failed += 1,
                    other => points.push((point, other?)),
                }
            }
            if points.is_empty() {
                return Err(Error::Accuracy(
                    "The posterior cannot be computed near its mode.".into(),
                ));
            }
            let shares = weights(&points, &shapes);
            let effective = dot(&shares, &shares).recip();
            if size == 0 || effective >= ENOUGH || shapes.len() == ROUNDS {
                break (shares, effective);
            }
            let mut mean = vec![0.0; size];
            points.iter().zip(&shares).for_each(|(x, &share)| add_scaled(&mut mean, share, &x.0));
            let gap = |a: usize, b: usize| (points[b].0[a] - mean[a]) * shares[b].sqrt();
            let gaps = Mat::from_fn(size, points.len(), gap);
            let learnt = effective / (effective + TRUST * size as f64);
            covariance = covariance * (1.0 - learnt) + &gaps * gaps.transpose() * learnt;
            shapes.push(Shape::new(mean, &covariance)?);
        };
        let rows = size + points[0].1.mean.len();
        memory::require(16.0 * rows as f64 * self.kept as f64)?;
        let (mut draws, shift) = (Columns::zeros(rows, self.kept), stream.random::<f64>());
        let (mut at, mut passed) = (0, shares[0]);
        for draw in 0..self.kept {
            while passed < (draw as f64 + shift) / self.kept as f64 && at + 1 < points.len() {
                at += 1;
                passed += shares[at];
            }
            let ((point, visit), out) = (&points[at], draws.col_mut(draw));
            let mut drawn = times(visit.root.as_ref(), &normals(rows - size, stream));
            add_scaled(&mut drawn, 1.0, &visit.mean);
            let places = others.iter().chain(effects).copied().chain(centre.len()..);
            places.zip(point.iter().chain(&drawn)).for_each(|(at, &x)| out[at] = x);
        }
        Ok(Resample { draws, effective, evaluations, failed })
    }
}
