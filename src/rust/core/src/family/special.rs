//! The gamma function's logarithm with its derivatives, and the logarithms of both tails of the gamma
//! and the beta distribution. Quadrature reaches so far into those that the tails themselves underflow.

use super::Taylor;
use libm::lgamma;

const MOST_TERMS: u32 = 20_000;
/// From here on, six terms of Stirling's series give the derivatives to rounding.
const ASYMPTOTIC: f64 = 12.0;
const BERNOULLI: [f64; 6] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];

pub(super) fn log_gamma(mut x: f64) -> Taylor {
    let mut found = [lgamma(x), 0.0, 0.0, 0.0];
    while x < ASYMPTOTIC && x > 0.0 {
        let r = x.recip();
        found = [found[0], found[1] - r, found[2] + r * r, found[3] - 2.0 * r * r * r];
        x += 1.0;
    }
    let (r, mut power) = (x.recip(), 1.0);
    found[1] += x.ln() - r / 2.0;
    found[2] += r + r * r / 2.0;
    found[3] -= r * r * (1.0 + r);
    for (order, number) in (1..).map(|k| f64::from(2 * k)).zip(BERNOULLI) {
        power *= r * r;
        found[1] -= number * power / order;
        found[2] += number * power * r;
        found[3] -= (order + 1.0) * number * power * r * r;
    }
    found
}

/// `log(1 − exp x)`.
pub(super) fn log_complement(x: f64) -> f64 {
    if x > -0.7 { (-x.exp_m1()).ln() } else { (-x.exp()).ln_1p() }
}

/// `first + a₁ / (b₁ + a₂ / (b₂ + …))` by Lentz's method, where `term(k)` gives `aₖ` and `bₖ`.
fn continued_fraction(first: f64, term: impl Fn(f64) -> [f64; 2]) -> f64 {
    let safe = |x: f64| if x.abs() < 1e-300 { 1e-300 } else { x };
    let (mut value, mut upper, mut lower) = (safe(first), safe(first), 0.0);
    for [a, b] in (1..MOST_TERMS).map(|k| term(f64::from(k))) {
        (upper, lower) = (safe(b + a / upper), safe(b + a * lower).recip());
        value *= upper * lower;
        if value.is_nan() || (upper * lower - 1.0).abs() < 1e-15 {
            break;
        }
    }
    value
}

/// The log-probabilities below and above `exp(log_x)`, for a gamma variable of unit scale.
pub(super) fn gamma_tails(shape: f64, log_x: f64) -> [f64; 2] {
    let x = log_x.min(700.0).exp();
    let level = shape * log_x - x - lgamma(shape);
    if x > shape + 1.0 {
        let term = |k: f64| [k * (shape - k), x + 2.0 * k + 1.0 - shape];
        let above = level - continued_fraction(x + 1.0 - shape, term).ln();
        return [log_complement(above), above];
    }
    let terms = (1..MOST_TERMS).scan(1.0, |term, k| {
        *term *= x / (shape + f64::from(k));
        (*term > 1e-17).then_some(*term)
    });
    let below = level + ((1.0 + terms.sum::<f64>()) / shape).ln();
    [below, log_complement(below)]
}

/// The same for a beta variable, from the logarithms of `x` and of `1 − x`.
pub(super) fn beta_tails([a, b]: [f64; 2], [log_x, log_rest]: [f64; 2]) -> [f64; 2] {
    let level = a * log_x + b * log_rest + lgamma(a + b) - lgamma(a) - lgamma(b);
    let tail = |a: f64, b: f64, x: f64| {
        let term = |k: f64| {
            let m = (k / 2.0).floor();
            let top = if k == 2.0 * m { m * (b - m) } else { -(a + m) * (a + b + m) };
            [top * x / ((a + k - 1.0) * (a + k)), 1.0]
        };
        level - (a * continued_fraction(1.0, term)).ln()
    };
    if log_x.exp() < (a + 1.0) / (a + b + 2.0) {
        let below = tail(a, b, log_x.exp());
        [below, log_complement(below)]
    } else {
        let above = tail(b, a, log_rest.exp());
        [log_complement(above), above]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_derivatives_at_one_are_values_of_the_zeta_function() {
        let expected =
            [0.0, -0.577_215_664_901_532_9, 1.644_934_066_848_226, -2.404_113_806_319_188];
        for (found, expected) in log_gamma(1.0).into_iter().zip(expected) {
            assert!((found - expected).abs() < 1e-13, "{found} is not {expected}");
        }
    }

    #[test]
    fn tails_of_whole_shapes_have_their_closed_forms() {
        for x in [1e-200, 0.3, 2.9, 3.1, 40.0, 5000.0_f64] {
            assert!((gamma_tails(2.0, x.ln())[1] - (x.ln_1p() - x)).abs() < 1e-12 * (1.0 + x));
        }
        for x in [1e-200, 0.2, 0.7, 0.999_f64] {
            let [below, _] = beta_tails([3.0, 2.0], [x.ln(), (-x).ln_1p()]);
            assert!((below - 3.0 * x.ln() - (4.0 - 3.0 * x).ln()).abs() < 1e-12);
        }
    }
}
