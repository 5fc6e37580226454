//! The distribution of a new response whose linear predictor is normal.

use super::Family;
use crate::Result;
use crate::linalg::random::{standard_normal, stream};
use crate::runtime::check_interrupt;
use rayon::prelude::*;
use std::f64::consts::TAU;
use std::sync::LazyLock;

/// The size of the sample behind quantiles and the CRPS.
const SAMPLE: usize = 4000;
/// The spacing of the trapezoid rule, in standard deviations of the integrand at its mode.
const SPACING: f64 = 0.25;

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

    /// The log-density of `y`, by the trapezoid rule around the integrand's mode.
    pub fn log_density(&self, y: f64) -> f64 {
        let Self { family, mean, sd, trials } = *self;
        let constant = family.constant(y, trials) + family.log_multiplicity(y, trials);
        let kernel = |z: f64| family.kernel(y, mean + sd * z).map(|x| trials * x);
        if sd == 0.0 {
            return constant + kernel(0.0)[0];
        }
        let rising = |z: f64| sd * kernel(z)[1] > z;
        let (mut low, mut high) = (-1e4, 1e4);
        for _ in 0..50 {
            let middle = (low + high) / 2.0;
            *(if rising(middle) { &mut low } else { &mut high }) = middle;
        }
        let height = |z: f64| kernel(z)[0] - z * z / 2.0;
        // Away from the mode, the kernel may bend within one unit of the linear predictor.
        let step = SPACING / (1.0 - sd * sd * kernel(low)[2]).sqrt().max(sd);
        let top = height(low);
        let side = |sign: f64| -> f64 {
            let falls = (1..100_000).map(|k| height(low + sign * step * f64::from(k)) - top);
            falls.take_while(|&fall| fall > -30.0).map(f64::exp).sum()
        };
        constant + top + (step * (1.0 + side(1.0) + side(-1.0)) / TAU.sqrt()).ln()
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
