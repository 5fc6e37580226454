//! Draws of the parameters, with the field integrated out.
//!
//! The posterior of a few parameters is near a known ellipsoid, so most proposals are independent
//! ones from a Student distribution of that shape. The rest are steps of a random walk, which
//! explores where that shape is wrong. Both are tuned during the warm-up only.

use super::Parameters;
use super::shape::{Shape, Visit, normals};
use crate::likelihood::Likelihood;
use crate::linalg::random::Stream;
use crate::linalg::{Columns, add_scaled, times};
use crate::memory;
use crate::{Error, Result, ensure, runtime};
use faer::Mat;
use rand::RngExt;

/// The fraction of the proposals that are independent.
const INDEPENDENT: f64 = 0.7;
/// The warm-up aims the random walk at this rate of acceptance.
const ACCEPTANCE: f64 = 0.28;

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

impl Chain<'_> {
    /// The log-posterior; `None` outside the bounds.
    fn visit(&self, target: &Likelihood, theta: &[f64]) -> Result<Option<Visit>> {
        let inside = (0..theta.len()).all(|at| self.parameters.allows(at, theta[at]));
        inside.then(|| Visit::new(target, self.parameters, theta)).transpose()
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
