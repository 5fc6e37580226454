//! Draws of the parameters, with the field integrated out.
//!
//! The posterior of a few parameters is near a known ellipsoid, so most proposals are independent
//! ones from a Student distribution of that shape. The rest are steps of a random walk, which
//! explores where that shape is wrong. Both are tuned during the warm-up only.

use super::Parameters;
use super::optimise::Bounds;
use crate::likelihood::{Likelihood, Purpose, Summed};
use crate::linalg::random::{Stream, standard_normal};
use crate::linalg::{Columns, Whitener, add_scaled, dot, times};
use crate::memory;
use crate::{Error, Result, ensure, runtime};
use faer::Mat;
use rand::RngExt;

/// The degrees of freedom of the independent proposals, and their fraction of all proposals.
const FREEDOM: usize = 5;
const INDEPENDENT: f64 = 0.7;
/// The warm-up aims the random walk at this rate of acceptance.
const ACCEPTANCE: f64 = 0.28;
/// The first shape counts as this many draws for each parameter.
const TRUST: f64 = 10.0;
/// How closely the mode of the terms is found.
const ACCURACY: f64 = 1e-5;
/// Under expectation propagation, the log-posterior errs by less than the square of this.
const MISFIT: f64 = 0.05;

/// A log-likelihood, and the normal posterior of any fixed effects that it has integrated out.
struct Visit {
    value: f64,
    mean: Vec<f64>,
    root: Mat<f64>,
}

/// The restricted likelihood is the marginal one under a flat prior for the fixed effects, so that
/// is the one for Gaussian data.
pub struct Chain<'c> {
    pub parameters: &'c Parameters,
    /// A guess at the covariance of the posterior.
    pub covariance: Mat<f64>,
    pub warmup: usize,
    pub kept: usize,
}

pub struct Sample {
    /// A column for each draw: the parameters, and then any fixed effects that were integrated out.
    pub draws: Columns,
    /// After the warm-up: the proposals accepted, and those whose likelihood could not be computed.
    pub accepted: usize,
    pub failed: usize,
}

fn normals(count: usize, stream: &mut Stream) -> Vec<f64> {
    (0..count).map(|_| standard_normal(stream)).collect()
}

struct Shape {
    centre: Vec<f64>,
    whitener: Whitener,
    root: Mat<f64>,
}

impl Shape {
    fn new(centre: Vec<f64>, covariance: &Mat<f64>) -> Result<Self> {
        let whitener = Whitener::new(covariance.as_ref()).ok_or_else(|| {
            Error::Accuracy("The fit's curvature is singular. Give its parameters a prior.".into())
        })?;
        Ok(Self { centre, root: covariance * whitener.root.transpose(), whitener })
    }

    /// The moments of some draws, pulled towards those of a first guess.
    fn learnt(draws: &[Vec<f64>], first: &[f64], covariance: &Mat<f64>) -> Result<Self> {
        let trust = TRUST * first.len() as f64;
        let total = trust + draws.len() as f64;
        let mut centre: Vec<f64> = first.iter().map(|x| x * trust / total).collect();
        draws.iter().for_each(|draw| add_scaled(&mut centre, 1.0 / total, draw));
        let gaps = Mat::from_fn(first.len(), draws.len(), |at, draw| draws[draw][at] - centre[at]);
        Self::new(centre, &((covariance * trust + &gaps * gaps.transpose()) / total))
    }

    fn step(&self, from: &[f64], length: f64, stream: &mut Stream) -> Vec<f64> {
        let mut to = from.to_vec();
        add_scaled(&mut to, length, &times(self.root.as_ref(), &normals(from.len(), stream)));
        to
    }

    fn student(&self, stream: &mut Stream) -> Vec<f64> {
        let z = normals(FREEDOM, stream);
        self.step(&self.centre, (FREEDOM as f64 / dot(&z, &z)).sqrt(), stream)
    }

    fn log_student(&self, theta: &[f64]) -> f64 {
        let mut gap = theta.to_vec();
        add_scaled(&mut gap, -1.0, &self.centre);
        let z = self.whitener.whiten(&gap);
        -((FREEDOM + z.len()) as f64) / 2.0 * (dot(&z, &z) / FREEDOM as f64).ln_1p()
    }
}

impl Chain<'_> {
    /// The log-posterior; `None` outside the bounds.
    fn visit(&self, target: &Likelihood, theta: &[f64]) -> Result<Option<Visit>> {
        let Bounds { lower, upper } = &self.parameters.bounds;
        if !(0..theta.len()).all(|at| (lower[at]..=upper[at]).contains(&theta[at])) {
            return Ok(None);
        }
        let accuracy = if target.model.data.propagates() { MISFIT } else { ACCURACY };
        let found = target.evaluate(theta, Purpose::Value, accuracy)?;
        let (mean, root) = found.profiled_effects();
        Ok(Some(Visit { value: found.value + self.parameters.log_prior(theta), mean, root }))
    }

    /// Starts from a wide draw around `centre`, so that chains which agree have mixed.
    pub fn run(&self, target: &Likelihood, centre: &[f64], mut stream: Stream) -> Result<Sample> {
        let (size, stream) = (centre.len(), &mut stream);
        self.parameters.check(centre)?;
        ensure!(self.covariance.nrows() == size, "Every parameter needs a variance.");
        let mut shape = Shape::new(centre.to_vec(), &self.covariance)?;
        let mut theta = shape.step(centre, 1.5, stream);
        let mut here = match self.visit(target, &theta) {
            Ok(Some(visit)) => visit,
            Ok(None) | Err(Error::Accuracy(_)) => {
                theta = centre.to_vec();
                let outside = || Error::Input("A chain must start within the bounds.".into());
                self.visit(target, &theta)?.ok_or_else(outside)?
            }
            Err(other) => return Err(other),
        };
        let (rows, total) = (size + here.mean.len(), self.warmup + self.kept);
        memory::require(16.0 * rows as f64 * total as f64)?;
        let mut sample = Sample { draws: Columns::zeros(rows, self.kept), accepted: 0, failed: 0 };
        let (mut length, mut history) = (2.38 / (size.max(1) as f64).sqrt(), Vec::new());
        let start = std::time::Instant::now();
        for step in 0..total {
            runtime::check_interrupt()?;
            runtime::report_count("iteration", [step, total], start);
            let independent = stream.random_bool(INDEPENDENT);
            let proposal = if independent {
                shape.student(stream)
            } else {
                shape.step(&theta, length, stream)
            };
            let there = match self.visit(target, &proposal) {
                Err(Error::Accuracy(_)) => {
                    sample.failed += usize::from(step >= self.warmup);
                    None
                }
                other => other?,
            };
            let hastings =
                f64::from(independent) * (shape.log_student(&theta) - shape.log_student(&proposal));
            let threshold = here.value - hastings + stream.random::<f64>().ln();
            let there = there.filter(|there| there.value > threshold);
            let accepted = there.is_some();
            if let Some(there) = there {
                (theta, here) = (proposal, there);
            }
            if let Some(at) = step.checked_sub(self.warmup) {
                sample.accepted += usize::from(accepted);
                let (parameters, effects) = sample.draws.col_mut(at).split_at_mut(size);
                parameters.copy_from_slice(&theta);
                effects.copy_from_slice(&times(here.root.as_ref(), &normals(rows - size, stream)));
                add_scaled(effects, 1.0, &here.mean);
                continue;
            }
            if !independent {
                length *=
                    ((f64::from(accepted) - ACCEPTANCE) / (1.0 + step as f64 / 10.0).sqrt()).exp();
            }
            history.push(theta.clone());
            if (1..=4).any(|quarter| history.len() == quarter * self.warmup / 4) {
                shape = Shape::learnt(&history[history.len() / 5..], centre, &self.covariance)?;
            }
        }
        Ok(sample)
    }
}
