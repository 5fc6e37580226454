//! Counts without their zeros. The link and the parameters are those of the whole distribution.

use super::negative_binomial::NegativeBinomial;
use super::poisson::Poisson;
use super::taylor::{compose, log_extreme_cdf, sum};
use super::{Family, Kind, Taylor};
use crate::linalg::random::Stream;
use rand::RngExt;

pub(super) const POISSON: Kind = Kind {
    name: "truncated_poisson",
    parameters: &[],
    concave: true,
    make: |_| Box::new(Truncated { whole: Poisson::Counts }),
};
pub(super) const NEGATIVE_BINOMIAL: Kind = Kind {
    name: "truncated_nbinom",
    parameters: &["size"],
    // A small size makes the kernel convex for some `η`.
    concave: false,
    make: |values| Box::new(Truncated { whole: NegativeBinomial { size: values[0].exp() } }),
};

/// Bounds the work on one count for absurd parameters.
const MOST_TRIES: usize = 1_000_000;

struct Truncated<F> {
    whole: F,
}

impl<F: Family> Truncated<F> {
    /// The log-probability of a count above zero.
    fn log_positive(&self, eta: f64) -> Taylor {
        let zero = self.whole.kernel(0.0, eta);
        let size = -zero[0];
        let [a, b, c] = [zero[1], zero[2], zero[3]].map(|x| -x / size);
        compose(log_extreme_cdf(size.ln()), [0.0, a, b - a * a, c - (3.0 * b - 2.0 * a * a) * a])
    }
}

impl<F: Family> Family for Truncated<F> {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        sum(self.whole.kernel(y, eta), self.log_positive(eta).map(|x| -x))
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        self.whole.constant(y, weight)
    }

    fn mean(&self, eta: f64) -> f64 {
        (eta - self.log_positive(eta)[0]).exp()
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        // By rejection where zeros are rare, and otherwise by inversion.
        if eta > 0.0 {
            let mut draws =
                std::iter::repeat_with(|| self.whole.sample(eta, 1.0, stream)).take(MOST_TRIES);
            return draws.find(|&count| count != 0.0).unwrap_or(1.0);
        }
        let mut left: f64 = stream.random();
        let ends = |count: &f64| {
            left -= (self.kernel(*count, eta)[0] + self.constant(*count, 1.0)).exp();
            left.is_nan() || left <= 0.0
        };
        (1..MOST_TRIES).map(|count| count as f64).find(ends).unwrap_or(1.0)
    }
}
