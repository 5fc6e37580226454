//! The distribution of a new response whose linear predictor is normal.

use super::Family;
use super::quadrature::integrate;
use crate::Result;
use crate::linalg::random::{standard_normal, stream};
use crate::runtime::check_interrupt;
use rayon::prelude::*;
use std::sync::LazyLock;

/// The size of the sample behind quantiles and the CRPS.
const SAMPLE: usize = 4000;
/// A smaller standard deviation of the linear predictor counts as zero.
const LEAST_SD: f64 = 1e-6;

/// Standard normal values with no error in their mean and little in their quantiles: each is the
/// middle one of a hundred neighbours in a much larger sorted sample.
pub(super) static NORMALS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let mut stream = stream(0, 0);
    let mut many: Vec<f64> = (0..50 * SAMPLE).map(|_| standard_normal(&mut stream).abs()).collect();
    many.sort_unstable_by(f64::total_cmp);
    many.into_iter().skip(50).step_by(100).flat_map(|z| [z, -z]).collect()
});

#[derive(Clone, Copy)]
pub struct Forecast<'f> {
    pub family: &'f dyn Family,
    /// The moments of the linear predictor.
    pub mean: f64,
    pub sd: f64,
    /// The trials of binomial data, or the weight that divides a dispersion; for counts, one.
    pub trials: f64,
}

impl Forecast<'_> {
    /// The results of `work` for each forecast and its observed value, one after another.
    pub fn for_each<F: Sync>(
        rows: &[(F, Option<f64>)],
        work: impl Fn(&F, Option<f64>) -> Vec<f64> + Sync,
    ) -> Result<Vec<f64>> {
        let results = rows.par_iter().map(|row| check_interrupt().map(|()| work(&row.0, row.1)));
        Ok(results.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The log-density of `y`.
    pub fn log_density(&self, y: f64) -> f64 {
        let Self { family, mean, sd, trials } = *self;
        let constant = family.constant(y, trials) + family.log_multiplicity(y, trials);
        let local = |eta: f64| {
            let [value, slope, bend, _] = family.weighted(y, trials, eta);
            ([value, slope, bend], ())
        };
        if sd < LEAST_SD {
            return constant + local(mean).0[0];
        }
        // At the mean itself, the likelihood may overflow.
        let guess = if local(mean).0.iter().all(|x| x.is_finite()) { mean } else { 0.0 };
        constant + integrate(local, [mean, sd * sd], guess, &mut Vec::new())
    }

    /// The mean of a new response.
    pub(super) fn response_mean(&self) -> f64 {
        self.family.marginal_mean(self.mean, self.sd)
    }

    /// The quantiles for some probabilities and, given `y`, the mean, the continuous ranked
    /// probability score and the log-density. Every forecast uses the same random numbers, so that
    /// a row's result does not depend on the other rows.
    pub fn summarise(&self, probabilities: &[f64], y: Option<f64>) -> Vec<f64> {
        let mut stream = stream(0, 1);
        let draw = |z: &f64| self.family.sample(self.mean + self.sd * z, self.trials, &mut stream);
        let (mut summary, crps) =
            quantiles_and_score(NORMALS.iter().map(draw).collect(), probabilities, y);
        if let Some((y, crps)) = y.zip(crps) {
            let (mean, single) = (self.response_mean(), self.family.is_binary(self.trials));
            summary.extend([
                mean,
                if single { (y - mean).powi(2) } else { crps },
                self.log_density(y),
            ]);
        }
        summary
    }
}

/// The quantiles of a sample and, given `y`, its continuous ranked probability score.
pub(super) fn quantiles_and_score(
    mut sample: Vec<f64>,
    probabilities: &[f64],
    y: Option<f64>,
) -> (Vec<f64>, Option<f64>) {
    sample.sort_unstable_by(f64::total_cmp);
    let count = SAMPLE as f64;
    let quantile = |p: &f64| sample[((p * count) as usize).min(SAMPLE - 1)];
    let score = |y: f64| {
        let loss =
            |(at, &x): (usize, &f64)| (x - y) * (f64::from(x > y) - (at as f64 + 0.5) / count);
        2.0 * sample.iter().enumerate().map(loss).sum::<f64>() / count
    };
    (probabilities.iter().map(quantile).collect(), y.map(score))
}
