//! A family with an extra zero. Its one more parameter is the logit of that zero's probability.

use super::taylor::{compose, log_logistic};
use super::{Binomial, Family, Taylor};
use crate::linalg::random::Stream;
use rand::RngExt;

pub(super) struct Inflated {
    pub whole: Box<dyn Family>,
    pub logit: f64,
}

impl Inflated {
    /// How often a row counts, and the weight of each time.
    fn split(&self, weight: f64) -> [f64; 2] {
        if self.whole.repeats() { [weight, 1.0] } else { [1.0, weight] }
    }

    /// The probability that a response comes from the whole family.
    fn kept(&self) -> f64 {
        Binomial::Logit.mean(-self.logit)
    }
}

impl Family for Inflated {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        self.weighted(y, 1.0, eta)
    }

    fn weighted(&self, y: f64, weight: f64, eta: f64) -> Taylor {
        if y != 0.0 {
            return self.whole.weighted(y, weight, eta);
        }
        // A zero has the probability `π (1 + exp x)`, with `x` the log-odds of the family's own.
        let [repeats, weight] = self.split(weight);
        let zero = self.whole.weighted(0.0, weight, eta);
        let odds = zero[0] + self.whole.constant(0.0, weight) - self.logit;
        let [a, b, c, d] = log_logistic(-odds);
        if b == 0.0 {
            return [0.0; 4];
        }
        compose([-a, b, -c, d], zero).map(|x| repeats * x)
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        match self.split(weight) {
            [repeats, _] if y == 0.0 => repeats * log_logistic(self.logit)[0],
            [repeats, _] => repeats * log_logistic(-self.logit)[0] + self.whole.constant(y, weight),
        }
    }

    fn mean(&self, eta: f64) -> f64 {
        self.kept() * self.whole.mean(eta)
    }

    fn marginal_mean(&self, mean: f64, sd: f64) -> f64 {
        self.kept() * self.whole.marginal_mean(mean, sd)
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        if stream.random::<f64>() < self.kept() {
            self.whole.sample(eta, trials, stream)
        } else {
            0.0
        }
    }

    fn log_multiplicity(&self, y: f64, trials: f64) -> f64 {
        self.whole.log_multiplicity(y, trials)
    }
}
