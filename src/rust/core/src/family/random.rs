//! Random responses.

use super::{Family, Kind};
use crate::Result;
use crate::linalg::Columns;
use crate::linalg::random::{Stream, standard_normal, stream};
use crate::runtime::check_interrupt;
use rand::RngExt;
use rand_distr::{Binomial, Distribution, Gamma, Poisson};

/// Bounds the work on a truncated count for absurd parameters.
const MOST_TRIES: usize = 1_000_000;

/// A rate that is zero, or too large for its noise to show, stands for itself.
fn poisson(rate: f64, stream: &mut Stream) -> f64 {
    Poisson::new(rate).map_or(rate, |poisson| poisson.sample(stream))
}

fn gamma(shape: f64, scale: f64, stream: &mut Stream) -> f64 {
    scale * Gamma::new(shape, 1.0).map_or(shape, |gamma| gamma.sample(stream))
}

impl Family {
    /// One response; for binomial data, the proportion of successes in `trials`. For Gamma and
    /// Tweedie data, `trials` divides the dispersion.
    pub(super) fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        let (mean, size, scale, power) =
            (self.mean(eta), self.scale, self.scale / trials, self.power);
        match self.kind {
            Kind::Gaussian => mean + size / trials.sqrt() * standard_normal(stream),
            Kind::Logit | Kind::Probit | Kind::Cloglog => Binomial::new(trials as u64, mean)
                .map_or(f64::NAN, |binomial| binomial.sample(stream) as f64 / trials),
            Kind::Poisson | Kind::Process => poisson(mean, stream),
            Kind::Gamma => gamma(1.0 / scale, mean * scale, stream),
            Kind::NegativeBinomial => poisson(gamma(size, mean / size, stream), stream),
            Kind::Tweedie => {
                let count = poisson(mean.powf(2.0 - power) / (scale * (2.0 - power)), stream);
                let each = scale * (power - 1.0) * mean.powf(power - 1.0);
                gamma(count * (2.0 - power) / (power - 1.0), each, stream)
            }
            Kind::Lognormal => (eta + size * (standard_normal(stream) - size / 2.0)).exp(),
            Kind::TruncatedPoisson | Kind::TruncatedNegativeBinomial => self.positive(eta, stream),
        }
    }

    /// A count without its zeros: by inversion where those are common, and otherwise by rejection.
    fn positive(&self, eta: f64, stream: &mut Stream) -> f64 {
        let whole = self.untruncated().expect("it is truncated");
        if eta > 0.0 {
            let mut draws =
                std::iter::repeat_with(|| whole.sample(eta, 1.0, stream)).take(MOST_TRIES);
            return draws.find(|&count| count != 0.0).unwrap_or(1.0);
        }
        let mut left: f64 = stream.random();
        let ends = |count: &f64| {
            left -= (self.kernel(*count, eta)[0] + self.constant(*count, 1.0)).exp();
            left.is_nan() || left <= 0.0
        };
        (1..MOST_TRIES).map(|count| count as f64).find(ends).unwrap_or(1.0)
    }

    /// A response in place of each linear predictor. Each column has a stream of its own.
    pub fn respond(&self, mut eta: Columns, trials: &[f64], seed: u64) -> Result<Columns> {
        eta.update(|at, column| {
            if check_interrupt().is_ok() {
                let mut stream = stream(seed, at as u64);
                let rows = column.iter_mut().zip(trials);
                rows.for_each(|(value, &trials)| *value = self.sample(*value, trials, &mut stream));
            }
        });
        check_interrupt().map(|()| eta)
    }
}
