//! Draws of the parameters, with the field integrated out, and for Gaussian data the fixed effects
//! and the common scale too.
//!
//! The posterior of a few parameters is near a known ellipsoid, so most proposals are independent
//! ones from a Student distribution of that shape. The rest are steps of a random walk, which
//! explores where that shape is wrong. Both are tuned during the warm-up only.

use super::integrated::Integrated;
use super::shape::{Shape, normals};
use crate::likelihood::Likelihood;
use crate::linalg::Columns;
use crate::linalg::random::{Stream, standard_normal};
use crate::memory;
use crate::{Error, Result, runtime};
use rand::RngExt;

/// The fraction of the proposals that are independent.
const INDEPENDENT: f64 = 0.7;
/// The warm-up aims the random walk at this rate of acceptance.
const ACCEPTANCE: f64 = 0.28;

/// The restricted likelihood is the marginal one under a flat prior for the fixed effects, so that
/// is the one for Gaussian data.
pub struct Chain<'c> {
    pub posterior: &'c Integrated<'c>,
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
    /// The summary of the posterior; `None` outside the bounds.
    fn visit(&self, target: &Likelihood, point: &[f64]) -> Result<Option<Vec<f64>>> {
        self.posterior.allows(point).then(|| self.posterior.summary(target, point)).transpose()
    }

    /// Starts from a wide draw around the first guess, so that chains which agree have mixed.
    pub fn run(&self, target: &Likelihood, mut stream: Stream) -> Result<Sample> {
        let (centre, covariance) =
            (&self.posterior.guess.centre, self.posterior.guess.covariance());
        let (size, stream) = (centre.len(), &mut stream);
        let mut shape = Shape::new(centre.to_vec(), &covariance)?;
        let mut point = shape.step(centre, 1.5, stream);
        let mut here = match self.visit(target, &point) {
            Ok(Some(visit)) => visit,
            Ok(None) | Err(Error::Accuracy(_)) => {
                point = centre.to_vec();
                let outside = || Error::Input("A chain must start within the bounds.".into());
                self.visit(target, &point)?.ok_or_else(outside)?
            }
            Err(other) => return Err(other),
        };
        let (effects, total) = (Integrated::effect_count(here.len())?, self.warmup + self.kept);
        let rows = self.posterior.draw(&point, &here, 0.0, &vec![0.0; effects]).len();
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
                // Steps of many lengths get in and out of a long tail.
                shape.step(&point, length * standard_normal(stream).exp(), stream)
            };
            let there = match self.visit(target, &proposal) {
                Err(Error::Accuracy(_)) => {
                    sample.failed += usize::from(step >= self.warmup);
                    None
                }
                other => other?,
            };
            let hastings =
                f64::from(independent) * (shape.log_student(&point) - shape.log_student(&proposal));
            let threshold = here[0] - hastings + stream.random::<f64>().ln();
            let there = there.filter(|there| there[0] > threshold);
            let accepted = there.is_some();
            if let Some(there) = there {
                (point, here) = (proposal, there);
            }
            if let Some(at) = step.checked_sub(self.warmup) {
                sample.accepted += usize::from(accepted);
                let (z, normal) = (standard_normal(stream), normals(effects, stream));
                let drawn = self.posterior.draw(&point, &here, z, &normal);
                sample.draws.col_mut(at).copy_from_slice(&drawn);
                continue;
            }
            if !independent {
                length *=
                    ((f64::from(accepted) - ACCEPTANCE) / (1.0 + step as f64 / 10.0).sqrt()).exp();
            }
            history.push(point.clone());
            if (1..=4).any(|quarter| history.len() == quarter * self.warmup / 4) {
                shape = Shape::learnt(&history[history.len() / 5..], centre, &covariance)?;
            }
        }
        Ok(sample)
    }
}
