//! Proportions of successes, under one of three links. The kernel is that of one trial.

use super::logistic_normal::log_mean_logistic;
use super::taylor::{exponential, log_extreme_cdf, log_logistic, log_normal_cdf, sum, symmetric};
use super::{Family, Forecast, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;
use rand_distr::Distribution;

pub(super) const LOGIT: Kind =
    Kind { name: "logit", parameters: &[], concave: true, make: |_| Box::new(Binomial::Logit) };
pub(super) const PROBIT: Kind =
    Kind { name: "probit", parameters: &[], concave: true, make: |_| Box::new(Binomial::Probit) };
pub(super) const CLOGLOG: Kind =
    Kind { name: "cloglog", parameters: &[], concave: true, make: |_| Box::new(Binomial::Cloglog) };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binomial {
    Logit,
    Probit,
    Cloglog,
}

impl Family for Binomial {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        match self {
            Self::Logit => symmetric(log_logistic, y, 1.0 - y, eta),
            Self::Probit => symmetric(log_normal_cdf, y, 1.0 - y, eta),
            Self::Cloglog => {
                sum(log_extreme_cdf(eta).map(|x| y * x), exponential(y - 1.0, 1.0, eta))
            }
        }
    }

    fn constant(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn convolved(&self, y: f64, weight: f64, [mean, variance]: [f64; 2]) -> Option<[f64; 3]> {
        let sign = (weight == 1.0 && (y == 0.0 || y == 1.0)).then_some(2.0 * y - 1.0)?;
        let [value, slope, bend] = match self {
            Self::Logit => log_mean_logistic(sign * mean, variance),
            Self::Probit => {
                let scale = (1.0 + variance).sqrt();
                let [value, slope, bend, _] = log_normal_cdf(sign * mean / scale);
                [value, slope / scale, bend / (1.0 + variance)]
            }
            Self::Cloglog => return None,
        };
        (value.is_finite() && bend.is_finite()).then_some([value, sign * slope, bend])
    }

    fn mean(&self, eta: f64) -> f64 {
        self.kernel(1.0, eta)[0].exp()
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        Forecast { family: self, mean, sd, trials: 1.0 }.log_density(1.0).exp()
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        rand_distr::Binomial::new(trials as u64, self.mean(eta))
            .map_or(f64::NAN, |binomial| binomial.sample(stream) as f64 / trials)
    }

    fn log_multiplicity(&self, y: f64, trials: f64) -> f64 {
        let log_factorial = |fraction: f64| lgamma(trials * fraction + 1.0);
        log_factorial(1.0) - log_factorial(y) - log_factorial(1.0 - y)
    }

    fn is_binary(&self, trials: f64) -> bool {
        trials == 1.0
    }
}
