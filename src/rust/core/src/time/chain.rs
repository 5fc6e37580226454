//! The tridiagonal precision `Qₜ` of a process at consecutive times.

use super::Process;
use crate::linalg::add_scaled;
use crate::{Error, Result};

/// An innovation variance between two times below this fraction is lost in rounding.
const LEAST_CHANGE: f64 = 1e-12;

/// Values at consecutive times that have unit variance.
pub(crate) struct Chain {
    /// The correlation of each time with the next.
    steps: Vec<f64>,
    /// `Qₜ` and its derivative, with the entry of two times at the sum of their numbers.
    pub precision: Vec<f64>,
    pub slope: Vec<f64>,
    /// `log det Qₜ`, and its derivative.
    pub log_det: [f64; 2],
}

impl Chain {
    /// A field that has no weights never `needs` the precision.
    pub fn new(process: &Process, needs: bool) -> Result<Self> {
        let zeros = vec![0.0; 2 * process.count() - 1];
        let mut chain =
            Self { steps: Vec::new(), precision: zeros.clone(), slope: zeros, log_det: [0.0; 2] };
        chain.precision.iter_mut().step_by(2).for_each(|x| *x = 1.0);
        for time in 1..process.count() {
            let [a, by] = process.between(time - 1, time);
            let left = (1.0 - a) * (1.0 + a);
            chain.steps.push(a);
            if !needs {
                continue;
            }
            if left < LEAST_CHANGE {
                return Err(Error::Accuracy(
                    "Two times are so close that the field cannot change between them. Round the \
                     times, or use a smaller `rho`."
                        .into(),
                ));
            }
            let (bands, bend) = (2 * time - 2..=2 * time, by / (left * left));
            add_scaled(&mut chain.precision[bands.clone()], 1.0 / left, &[a * a, -a, a * a]);
            add_scaled(&mut chain.slope[bands], bend, &[2.0 * a, -1.0 - a * a, 2.0 * a]);
            add_scaled(&mut chain.log_det, 1.0, &[-left.ln(), 2.0 * a * by / left]);
        }
        Ok(chain)
    }

    /// `(band ⊗ I) x`.
    pub fn multiply(&self, band: &[f64], x: &[f64]) -> Vec<f64> {
        let (count, mut out) = (self.steps.len() + 1, vec![0.0; x.len()]);
        let size = x.len() / count;
        for (time, out) in out.chunks_mut(size.max(1)).enumerate() {
            for other in time.saturating_sub(1)..count.min(time + 2) {
                add_scaled(out, band[time + other], &x[other * size..]);
            }
        }
        out
    }

    /// `x ← (L ⊗ I) x`, or with `transposed` the same with `Lᵀ`, where `L Lᵀ = Qₜ⁻¹`.
    pub fn colour(&self, x: &mut [f64], transposed: bool) {
        let size = x.len() / (self.steps.len() + 1);
        let root = |a: f64| ((1.0 - a) * (1.0 + a)).sqrt();
        let mut step = |(time, &a): (usize, &f64)| {
            let (before, after) = x[time * size..][..2 * size].split_at_mut(size);
            for (before, after) in before.iter_mut().zip(after) {
                (*before, *after) = match transposed {
                    true => (*before + a * *after, root(a) * *after),
                    false => (*before, a * *before + root(a) * *after),
                };
            }
        };
        let steps = self.steps.iter().enumerate();
        if transposed { steps.rev().for_each(&mut step) } else { steps.for_each(&mut step) }
    }

    /// `x ← (Qₜ⁻¹ ⊗ I) x`.
    pub fn correlate(&self, x: &mut [f64]) {
        self.colour(x, true);
        self.colour(x, false);
    }
}
