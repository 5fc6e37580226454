//! The Clenshaw-Lord Chebyshev-Padé approximation of `x^s`, of type `(m, m + 1)` or `(m, m)`.
//!
//! It shares its first `2m + 2` Chebyshev coefficients with `x^s`. Those of `1 / (x + t)` form a
//! geometric sequence with some ratio `-r(t)`, and `x^s` is an integral of such terms over `t`.
//! So the coefficients are the moments of a measure in `r`, and the poles and residues are its
//! Gauss rule. Building that rule from orthogonal polynomials avoids the usual Hankel system, whose
//! condition number grows thirtyfold with each order.
//!
//! For `s > 0` the measure has mass of the other sign at `r = 0`. The polynomials are therefore
//! those of `r` times the measure, and the zeroth moment corrects the last of them.
//! The type `(m, m)` has one coefficient less to match, and a constant matches that moment.

use super::factored::zeros_between;
use super::numerics::{Wide, bisect, sin_pi, wide};
use super::{Factored, as_whole, check_exponent, check_order};
use crate::{Result, ensure};

/// The step of the trapezoid rule in `log t`.
const STEP: f64 = 0.2;
/// How far in `log t` the rule reaches past the interval; beyond it the terms are geometric.
const REACH: f64 = 38.0;
/// A power nearer to 1 is replaced by this one, because its gain would be lost in rounding. That
/// changes the function by at most `1e-11 log(lambda)` of itself.
const HIGHEST_POWER: f64 = 1.0 - 1e-11;

/// The interval that Bolin and Kirchner use for order `m`.
pub fn default_interval(m: usize) -> [f64; 2] {
    [10f64.powf(-0.5 * (5.0 + m as f64)), 1.0]
}

/// The integer power that is split off `beta`, so that the rest lies between -1 and 1.
pub(super) fn whole_power(beta: f64) -> f64 {
    beta.floor().max(1.0)
}

/// The operator method's approximation of `lambda^-beta`, with `m` zeros and
/// `m + max(1, floor(beta))` poles. A whole `beta` gives the power itself.
pub fn operator(beta: f64, m: usize) -> Result<Factored> {
    check_exponent(beta, "beta")?;
    check_order(m, 1)?;
    if let Some(power) = as_whole(beta) {
        return Ok(Factored::inverse_power(power));
    }
    let whole = whole_power(beta);
    Ok(chebyshev_pade(beta - whole, m, default_interval(m)[0])?.over_power(whole as usize - 1))
}

/// The approximation of `x^s` on `[low, 1]`, times `x`, as a function of `lambda = 1 / x`.
pub(super) fn chebyshev_pade(s: f64, m: usize, low: f64) -> Result<Factored> {
    let s = s.min(HIGHEST_POWER);
    let recurrence = Recurrence::new(&Measure::new(s, low), m + 1, true);
    let fraction = |index: usize| partial_fraction(recurrence.gauss_node(index), s, low);
    let fractions: Vec<(Wide, Wide)> = (0..=m).map(fraction).collect();
    let (poles, residues): (Vec<f64>, Vec<f64>) = fractions.iter().map(|f| (f.0.0, f.1.0)).unzip();

    // The residues nearly cancel as s goes to one, and the last zero goes to infinity.
    let gain = fractions.iter().fold(Wide::ZERO, |sum, fraction| sum + fraction.1);
    let mut zeros = zeros_between(&poles, &residues);
    if zeros.len() < m {
        let total = fractions.iter().fold(Wide::ZERO, |sum, &(p, r)| sum + p - p * r / gain);
        zeros.push(total.0 - zeros.iter().sum::<f64>());
    }
    let usable = |roots: &[f64]| roots.is_sorted() && roots.iter().all(|&root| root > -1.0);
    ensure!(
        zeros.len() == m && gain.0 > 0.0 && usable(&zeros) && usable(&poles),
        "The Chebyshev-Padé approximation of order {m} has a zero or a pole on the spectrum for \
         this `beta`. Use another `m`, or the covariance method."
    );
    Ok(Factored { gain: gain.0, zeros, poles })
}

/// The approximation of type `(m, m)` to `x^s` on `[low, 1]`, for `0 < s < 1`, as a function of
/// `lambda = 1 / x`.
pub(super) fn diagonal_pade(s: f64, m: usize, low: f64) -> Factored {
    let measure = Measure::new(s, low);
    let recurrence = Recurrence::new(&measure, m, false);
    let (mut poles, mut residues) = (Vec::new(), Vec::new());
    let mut at_zero = wide(-sin_pi(s)) * measure.total_mass;
    for index in 0..m {
        let (r, weight) = recurrence.gauss_node(index);
        let (pole, height) = partial_fraction((r, weight), s, low);
        at_zero += height + wide(sin_pi(s)) * weight / r;
        poles.push(pole.0);
        residues.push(-(height * pole).0);
    }
    Factored::of_fractions(at_zero.0, poles, &residues)
}

/// The `pole` and the `height` of the term `height / (1 + pole x)` that a Gauss node stands for.
fn partial_fraction((r, weight): (Wide, Wide), s: f64, low: f64) -> (Wide, Wide) {
    let (middle, half) = (wide(0.5) * (Wide::ONE + wide(low)), wide(0.5) * (Wide::ONE - wide(low)));
    let pole = r / (wide(0.5) * half * (Wide::ONE + r * r) - middle * r);
    let root = wide(0.5) * half * (r.recip() - r);
    (pole, wide(-sin_pi(s)) * weight / r * root * pole)
}

/// The measure whose moments are the Chebyshev coefficients of `x^s`, over `-sin(pi s)`.
struct Measure {
    nodes: Vec<Wide>,
    /// The masses, times their nodes.
    weights: Vec<Wide>,
    total_mass: Wide,
}

impl Measure {
    fn new(s: f64, low: f64) -> Self {
        let (first, last) = (((low.ln() - REACH) / STEP) as i32, (REACH / STEP) as i32);
        let (rise, fall) = if s < 0.0 { (1.0 + s, -s) } else { (s, 1.0 - s) };
        let (one, low) = (Wide::ONE, wide(low));
        let mut measure = Self { nodes: Vec::new(), weights: Vec::new(), total_mass: Wide::ZERO };
        for index in first..=last {
            let log_t = f64::from(index) * STEP;
            let mut size = STEP / std::f64::consts::PI * ((1.0 + s) * log_t).exp();
            if index == first || index == last {
                size /= -(-STEP * if index == first { rise } else { fall }).exp_m1();
            }
            let t = wide(log_t.exp());
            let root = ((t + low) * (t + one)).sqrt();
            let (mass, r) = (wide(size) / root, (one - low) / (one + low + wide(2.0) * (t + root)));
            measure.nodes.push(r);
            measure.weights.push(mass * r);
            // For s > 0 the integrand is 1 / (x + t) - 1 / t.
            let proportion = if s < 0.0 { one } else { -(t + t * low + low) / (t * (root + t)) };
            measure.total_mass += mass * proportion;
        }
        measure
    }
}

/// `p[k + 1] = (r - centres[k]) p[k] - couplings[k] p[k - 1]`; `couplings[0]` is the total weight.
struct Recurrence {
    centres: Vec<Wide>,
    couplings: Vec<Wide>,
}

impl Recurrence {
    /// Stieltjes's procedure, up to the polynomial of degree `n` whose roots are the Gauss nodes.
    /// If `corrected`, their rule has the measure's total mass too.
    fn new(measure: &Measure, n: usize, corrected: bool) -> Self {
        let (mut centres, mut couplings) = (Vec::new(), Vec::new());
        let mut values = vec![(Wide::ZERO, Wide::ONE); measure.nodes.len()];
        let mut integrals = (Wide::ZERO, measure.total_mass);
        let mut last_norm = Wide::ONE;
        for k in 0..n {
            let (mut norm, mut moment) = (Wide::ZERO, Wide::ZERO);
            for ((value, &r), &weight) in values.iter().zip(&measure.nodes).zip(&measure.weights) {
                let term = weight * value.1 * value.1;
                norm += term;
                moment += term * r;
            }
            let (mut centre, coupling) = (moment / norm, norm / last_norm);
            let carried = if k == 0 { norm } else { -coupling * integrals.0 };
            if corrected && k + 1 == n {
                // The last polynomial must integrate to zero against the measure itself.
                centre = carried / integrals.1;
            }
            integrals = (integrals.1, carried - centre * integrals.1);
            for (value, &r) in values.iter_mut().zip(&measure.nodes) {
                *value = (value.1, (r - centre) * value.1 - coupling * value.0);
            }
            centres.push(centre);
            couplings.push(coupling);
            last_norm = norm;
        }
        Self { centres, couplings }
    }

    /// The number of roots below `r`, by Sturm's sequence.
    fn roots_below(&self, r: f64) -> usize {
        let mut pivot = f64::INFINITY;
        let negative = |(centre, coupling): &(&Wide, &Wide)| {
            pivot = centre.0 - r - coupling.0 / pivot;
            pivot < 0.0
        };
        self.centres.iter().zip(&self.couplings).filter(negative).count()
    }

    /// The root with the given rank, and its Christoffel weight.
    fn gauss_node(&self, index: usize) -> (Wide, Wide) {
        let mut r = wide(bisect(-1.0, 1.0, |r| self.roots_below(r) > index));
        let mut weight = Wide::ZERO;
        for _ in 0..3 {
            let (mut value, mut slope) = ((Wide::ZERO, Wide::ONE), (Wide::ZERO, Wide::ZERO));
            let (mut norm, mut squares) = (Wide::ONE, Wide::ZERO);
            for (&centre, &coupling) in self.centres.iter().zip(&self.couplings) {
                norm *= coupling;
                squares += value.1 * value.1 / norm;
                slope = (slope.1, value.1 + (r - centre) * slope.1 - coupling * slope.0);
                value = (value.1, (r - centre) * value.1 - coupling * value.0);
            }
            r -= value.1 / slope.1;
            weight = squares.recip();
        }
        (r, weight)
    }
}
