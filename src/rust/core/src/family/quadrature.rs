//! The product of a normal density and a likelihood, by the trapezoid rule around its mode.
//!
//! For such an analytic function the error falls exponentially as the spacing shrinks. It is about
//! 1e-7 here, also where the likelihood is much sharper than the normal density or cuts it off.

use std::f64::consts::{PI, TAU};

/// The rule ends where the integrand has fallen by this much, on the log scale.
const REACH: f64 = 18.0;
/// The spacing is `1 / √(a c + b)`, for the curvature `c` near the mode. `b` allows for a link,
/// which bends within about one unit.
const SPACING: [f64; 2] = [1.1, 2.6];
/// The spacing is refined until no node suggests an error above `exp(−DIGITS)`.
const DIGITS: f64 = 14.0;
/// No more nodes than this span one standard deviation of the normal density.
const DENSEST: f64 = 200.0;
const MOST_NODES: usize = 4000;
const MOST_STEPS: usize = 60;

/// A log-likelihood with its first two derivatives, and what else is wanted at that point.
pub(crate) type Local<T> = ([f64; 3], T);

pub(crate) struct Node<T> {
    pub x: f64,
    /// Those of a rule add up to one.
    pub probability: f64,
    pub extra: T,
}

/// The logarithm of the integrand at `x`, with its slope and the size of its curvature.
struct Point<T> {
    x: f64,
    height: f64,
    slope: f64,
    curvature: f64,
    extra: T,
}

/// A point within about a standard deviation of a mode, by Newton steps with a line search.
fn near_mode<T>(at: &mut impl FnMut(f64) -> Point<T>, mut here: Point<T>) -> Point<T> {
    for _ in 0..MOST_STEPS {
        let (from, mut step) = (here.x, here.slope / here.curvature);
        if step.is_nan() || step * here.slope < 1.0 {
            break;
        }
        let mut risen = false;
        for _ in 0..MOST_STEPS {
            let next = at(from + step);
            if next.height > here.height {
                (here, step, risen) = (next, 2.0 * step, true);
            } else if risen {
                break;
            } else {
                step /= 2.0;
            }
        }
    }
    here
}

/// The logarithm of the mean of `exp(likelihood)` over a normal distribution, or NaN. It leaves the
/// rule for their normalised product in `nodes`. `guess` is near the mode of that product.
pub(crate) fn integrate<T>(
    mut likelihood: impl FnMut(f64) -> Local<T>,
    [mean, variance]: [f64; 2],
    guess: f64,
    nodes: &mut Vec<Node<T>>,
) -> f64 {
    let precision = variance.recip();
    let mut at = |x: f64| {
        let (([value, slope, bend], extra), pull) = (likelihood(x), (mean - x) * precision);
        let height = value - pull * (mean - x) / 2.0;
        Point { x, height, slope: slope + pull, curvature: precision + bend.abs(), extra }
    };
    let first = at(guess);
    let mut centre = near_mode(&mut at, first);
    let middle = centre.x;
    let finest = (variance.sqrt() / DENSEST).min(0.1 / centre.curvature.sqrt());
    let mut spacing = (SPACING[0] * centre.curvature + SPACING[1]).sqrt().recip().max(finest);
    loop {
        nodes.clear();
        nodes.push(Node { x: middle, probability: centre.height, extra: centre.extra });
        // A stretch with the curvature `c` adds its height times `exp(−2π² / (c h²))` to the error.
        let (mut top, mut sharpest) = (centre.height, 0.0_f64);
        for sign in [1.0, -1.0] {
            for count in 1..MOST_NODES {
                let Point { x, height, curvature, extra, .. } =
                    at(middle + sign * spacing * count as f64);
                if height.is_nan() || height < top - REACH {
                    break;
                }
                top = top.max(height);
                sharpest = sharpest.max(curvature * (DIGITS + height - top));
                nodes.push(Node { x, probability: height, extra });
            }
        }
        let needed = (PI * (2.0 / sharpest).sqrt()).max(finest);
        if needed < spacing {
            (spacing, centre) = (0.9 * needed, at(middle));
            continue;
        }
        nodes.iter_mut().for_each(|node| node.probability = (node.probability - top).exp());
        let total: f64 = nodes.iter().map(|node| node.probability).sum();
        nodes.iter_mut().for_each(|node| node.probability /= total);
        return top + (total * spacing / (TAU * variance).sqrt()).ln();
    }
}

/// The mean of some values under a rule.
pub(crate) fn expect<T, const N: usize>(
    nodes: &[Node<T>],
    values: impl Fn(&Node<T>) -> [f64; N],
) -> [f64; N] {
    nodes.iter().fold([0.0; N], |sums, node| {
        let values = values(node);
        std::array::from_fn(|at| sums[at] + node.probability * values[at])
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::{Binomial, Family};

    #[test]
    fn a_probit_likelihood_has_its_closed_form() {
        let mut nodes = Vec::new();
        for variance in [1e-9, 0.01, 1.0, 30.0, 2500.0_f64] {
            for (z, guess) in [(-9.0, 0.0), (-2.0, 30.0), (0.3, -20.0), (4.0, 0.0)] {
                let (scale, kernel) =
                    ((1.0 + variance).sqrt(), |x| Binomial::Probit.kernel(1.0, x));
                let local = |x: f64| ([0, 1, 2].map(|order| kernel(x)[order]), ());
                let found = integrate(local, [z * scale, variance], guess, &mut nodes);
                let [mean] = expect(&nodes, |node| [node.x]);
                let [spread] = expect(&nodes, |node| [(node.x - mean).powi(2)]);
                let [value, slope, bend, _] = kernel(z);
                assert!((found - value).abs() < 1e-6, "{found} is not {value}");
                assert!((mean - z * scale - variance * slope / scale).abs() < 1e-5 * spread.sqrt());
                let expected = variance * (1.0 + variance * bend / (1.0 + variance));
                assert!((spread / expected - 1.0).abs() < 1e-5, "{spread} is not {expected}");
            }
        }
    }

    #[test]
    fn sharp_likelihoods_agree_with_a_fine_grid() {
        for family in [Binomial::Logit, Binomial::Probit, Binomial::Cloglog] {
            for (y, trials) in [(0.0, 1.0), (1.0, 1.0), (0.0, 500.0), (1.0, 500.0), (0.3, 1e4)] {
                let local = |x: f64| ([0, 1, 2].map(|at| trials * family.kernel(y, x)[at]), ());
                let found = integrate(local, [1.0, 16.0], 0.0, &mut Vec::new());
                let at = |x: f64| (local(x).0[0] - (x - 1.0).powi(2) / 32.0 - found).exp();
                let sum: f64 = (-15000..15000).map(|k| at(2e-3 * f64::from(k))).sum();
                let ratio = sum * 2e-3 / (TAU * 16.0).sqrt();
                assert!((ratio - 1.0).abs() < 3e-6, "{ratio} for {y} of {trials}");
            }
        }
    }
}
