//! A response that is zero, or else a positive amount, when its two linear predictors are normal.

use super::forecast::{NORMALS, quantiles_and_score};
use super::{Binomial, Family, Forecast};
use crate::linalg::random::{standard_normal, stream};
use rand::RngExt;
use std::f64::consts::TAU;

/// The trapezoid rule over the first predictor goes out `REACH` standard deviations, with a number
/// of points within `POINTS` on each side.
const REACH: f64 = 8.0;
const POINTS: [f64; 2] = [24.0, 200.0];

pub struct DeltaForecast<'f> {
    /// The forecast of the amount, with the moments of the second predictor.
    pub amount: Forecast<'f>,
    /// Whether the link is the Poisson one, and not the logit.
    pub poisson: bool,
    /// The moments of the first predictor, and its correlation with the second.
    pub mean: f64,
    pub sd: f64,
    pub correlation: f64,
}

impl DeltaForecast<'_> {
    /// At a standard value of the first predictor: the log-probabilities of a zero and of a catch,
    /// and the forecast of the amount.
    fn given(&self, z: f64) -> ([f64; 2], Forecast<'_>) {
        let presence = if self.poisson { Binomial::Cloglog } else { Binomial::Logit };
        let eta = self.mean + self.sd * z;
        let logs = [0.0, 1.0].map(|y| presence.kernel(y, eta)[0]);
        let shift = if self.poisson { eta - logs[1] } else { 0.0 };
        let mean = self.amount.mean + shift + self.correlation * self.amount.sd * z;
        let sd = self.amount.sd * (1.0 - self.correlation.powi(2)).max(0.0).sqrt();
        (logs, Forecast { mean, sd, ..self.amount })
    }

    /// The logarithm of the mean of `exp(log_value)` over the first predictor.
    fn log_mean(&self, log_value: impl Fn([f64; 2], Forecast) -> f64) -> f64 {
        let spread = self.sd + self.correlation.abs() * self.amount.sd;
        let count = (4.0 * REACH * spread).clamp(POINTS[0], POINTS[1]) as i32;
        let step = REACH / f64::from(count);
        let at_point = |at: i32| {
            let z = step * f64::from(at);
            let (logs, amount) = self.given(z);
            log_value(logs, amount) - z * z / 2.0
        };
        let logs: Vec<f64> = (-count..=count).map(at_point).collect();
        let top = logs.iter().copied().fold(f64::MIN, f64::max);
        top + (logs.iter().map(|x| (x - top).exp()).sum::<f64>() * step / TAU.sqrt()).ln()
    }

    /// As [`Forecast::summarise`].
    pub fn summarise(&self, probabilities: &[f64], y: Option<f64>) -> Vec<f64> {
        let mut stream = stream(0, 1);
        let draw = |&z: &f64| {
            let ([_, log_p], Forecast { family, mean, sd, trials }) = self.given(z);
            let (caught, noise) =
                (stream.random::<f64>().ln() < log_p, standard_normal(&mut stream));
            if caught { family.sample(mean + sd * noise, trials, &mut stream) } else { 0.0 }
        };
        let (mut summary, crps) =
            quantiles_and_score(NORMALS.iter().map(draw).collect(), probabilities, y);
        if let Some((y, crps)) = y.zip(crps) {
            let mean = self.log_mean(|logs, amount| logs[1] + amount.response_mean().ln()).exp();
            let density = |logs: [f64; 2], amount: Forecast| {
                if y > 0.0 { logs[1] + amount.log_density(y) } else { logs[0] }
            };
            summary.extend([mean, crps, self.log_mean(density)]);
        }
        summary
    }
}
