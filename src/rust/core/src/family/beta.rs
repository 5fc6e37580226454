//! Families whose beta distribution has the shapes `μφ` and `(1 − μ)φ`, with the logit link. The first
//! parameter is the logarithm of the precision `φ`.

use super::ordinal::Ordinal;
use super::special::log_gamma;
use super::taylor::{compose, sum};
use super::{Binomial, Family, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;
use rand_distr::Distribution;

pub(super) const PLAIN: Kind = Kind {
    name: "beta",
    parameters: &["precision"],
    concave: false,
    make: |values| Box::new(Beta { precision: values[0].exp() }),
};
pub(super) const ORDERED: Kind = Kind {
    name: "ordered_beta",
    parameters: &["precision", "cut.0", "cut.1"],
    concave: false,
    make: |values| {
        let ends = Ordinal { link: Binomial::Logit, cuts: values[1..].into() };
        Box::new(Ordered { between: Beta { precision: values[0].exp() }, ends })
    },
};
pub(super) const BINOMIAL: Kind = Kind {
    name: "betabinomial",
    parameters: &["precision"],
    concave: false,
    make: |values| Box::new(BetaBinomial(Beta { precision: values[0].exp() })),
};

/// Beyond this, the third derivative of a shape's gamma function overflows.
const LARGEST_LINK: f64 = 200.0;

/// Proportions between zero and one. A weight repeats a row.
struct Beta {
    precision: f64,
}

/// Kubinec's ordered beta: zero, a proportion or one, as three ordered categories.
struct Ordered {
    between: Beta,
    ends: Ordinal,
}

/// Proportions of successes, whose weight is their trials.
struct BetaBinomial(Beta);

impl Beta {
    fn shapes(&self, eta: f64) -> [Taylor; 2] {
        let eta = eta.clamp(-LARGEST_LINK, LARGEST_LINK);
        let [p, q] = [-eta, eta].map(|x| (1.0 + x.exp()).recip());
        let [a, b, c] = [1.0, q - p, 1.0 - 6.0 * p * q].map(|x| x * p * q);
        [[p, a, b, c], [q, -a, -b, -c]].map(|shape| shape.map(|x| self.precision * x))
    }

    /// The sum over both shapes of a function of each, which is given its `data`.
    fn over_shapes(&self, eta: f64, data: [f64; 2], of: impl Fn(f64, f64) -> Taylor) -> Taylor {
        let [a, b] = self.shapes(eta);
        sum(compose(of(a[0], data[0]), a), compose(of(b[0], data[1]), b))
    }
}

impl Family for Beta {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        self.over_shapes(eta, [y.ln(), (-y).ln_1p()], |shape, log| {
            sum([shape * log, log, 0.0, 0.0], log_gamma(shape).map(|x| -x))
        })
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        weight * (lgamma(self.precision) - y.ln() - (-y).ln_1p())
    }

    fn mean(&self, eta: f64) -> f64 {
        Binomial::Logit.mean(eta)
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        let [a, b] = self.shapes(eta);
        let drawn = rand_distr::Beta::new(a[0], b[0]).map_or(f64::NAN, |x| x.sample(stream));
        drawn.clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON)
    }
}

impl Family for Ordered {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        match y {
            0.0 | 1.0 => self.ends.kernel(1.0 + 2.0 * y, eta),
            _ => sum(self.ends.kernel(2.0, eta), self.between.kernel(y, eta)),
        }
    }

    fn constant(&self, y: f64, weight: f64) -> f64 {
        if y == 0.0 || y == 1.0 { 0.0 } else { self.between.constant(y, weight) }
    }

    fn mean(&self, eta: f64) -> f64 {
        let [between, one] = [2.0, 3.0].map(|category| self.ends.kernel(category, eta)[0].exp());
        between * self.between.mean(eta) + one
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        match self.ends.sample(eta, 1.0, stream) {
            2.0 => self.between.sample(eta, 1.0, stream),
            category => (category - 1.0) / 2.0,
        }
    }
}

impl Family for BetaBinomial {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        self.weighted(y, 1.0, eta)
    }

    fn weighted(&self, y: f64, trials: f64, eta: f64) -> Taylor {
        self.0.over_shapes(eta, [y, 1.0 - y].map(|x| (x * trials).round()), |shape, count| {
            sum(log_gamma(shape + count), log_gamma(shape).map(|x| -x))
        })
    }

    fn constant(&self, _: f64, trials: f64) -> f64 {
        lgamma(self.0.precision) - lgamma(trials + self.0.precision)
    }

    fn mean(&self, eta: f64) -> f64 {
        self.0.mean(eta)
    }

    fn sample(&self, eta: f64, trials: f64, stream: &mut Stream) -> f64 {
        rand_distr::Binomial::new(trials as u64, self.0.sample(eta, 1.0, stream))
            .map_or(f64::NAN, |binomial| binomial.sample(stream) as f64 / trials)
    }

    fn log_multiplicity(&self, y: f64, trials: f64) -> f64 {
        Binomial::Logit.log_multiplicity(y, trials)
    }
}
