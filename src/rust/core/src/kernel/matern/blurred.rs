//! The Matérn correlation between two normal densities in the plane.
//!
//! The correlation is a mean of `exp(−t² / 4s)` over `s`. If the variances of the densities add up
//! to `2u` along each axis, in the units of `t`, each term becomes `s / (s + u) exp(−t² / 4(s + u))`.
//! The sum over one grid of `s` is positive definite whatever its accuracy.

use crate::linalg::vectorised;
use std::f64::consts::{LN_2, LOG2_E};

/// The terms that are computed side by side.
const LANES: usize = 8;
/// Terms below this logarithm of their fraction are left out.
const NEGLIGIBLE: f64 = -23.0;
/// A density is taken to be at least this wide, as points are in the table.
const LEAST_LOG_U: f64 = -50.0;
/// The step of the central differences in `log ν`.
const NU_STEP: f64 = 1e-4;

pub struct Blurred {
    nu: f64,
    /// The logarithm of the first `s`, and the step from each to the next.
    top: f64,
    step: f64,
    /// `s`, its weight, and the derivative of that in `log ν`, from the largest `s` down.
    terms: Vec<[[f64; LANES]; 3]>,
}

/// `eˣ` for `x ≤ 0`, in a form that compiles to vector instructions. It stops short of numbers
/// that would slow a factorisation.
#[inline(always)]
fn exponential(x: f64) -> f64 {
    const ROUNDER: f64 = (3_u64 << 51) as f64;
    let x = if x > -50.0 { x } else { -50.0 };
    let shifted = x * LOG2_E + ROUNDER;
    let rest = x - (shifted - ROUNDER) * LN_2;
    // Taylor's series, in pairs of terms that do not wait for each other.
    let pair = |factorial: f64, next: f64| 1.0 / factorial + rest * (1.0 / (factorial * next));
    let (square, fourth) = (rest * rest, (rest * rest) * (rest * rest));
    let high = pair(40320.0, 9.0) + square * (1.0 / 3628800.0);
    let middle = pair(24.0, 5.0) + square * pair(720.0, 7.0);
    let series = pair(1.0, 1.0) + square * pair(2.0, 3.0) + fourth * (middle + fourth * high);
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

impl Blurred {
    /// For a sum of fields with one `κ`. `summands(ν)` has the smoothness and the variance of each,
    /// and the smoothest last.
    pub fn new(nu: f64, summands: impl Fn(f64) -> Vec<(f64, f64)>) -> Self {
        let smoothest = summands(nu).last().map_or(nu, |summand| summand.0);
        let (step, top) = ((6.0 + 1.3 * smoothest).sqrt().recip(), (30.0 + 3.0 * smoothest).ln());
        let [here, up, down] = [0.0, NU_STEP, -NU_STEP].map(|by| {
            let summands = summands(nu * by.exp());
            let total: f64 = summands.iter().map(|summand| summand.1).sum();
            let of_summand = |summand: &(f64, f64)| {
                (summand.0, (step * summand.1 / total).ln() - libm::lgamma(summand.0))
            };
            Vec::from_iter(summands.iter().map(of_summand))
        });
        let mut found = Self { nu, top, step, terms: Vec::new() };
        for block in 0..found.blocks(LEAST_LOG_U) {
            let logs: [f64; LANES] =
                std::array::from_fn(|at| top - step * (block * LANES + at) as f64);
            let weight = |summands: &[(f64, f64)], log: f64| -> f64 {
                summands.iter().map(|(nu, level)| (level + nu * log - log.exp()).exp()).sum()
            };
            let slope = |log: f64| (weight(&up, log) - weight(&down, log)) / (2.0 * NU_STEP);
            found.terms.push([
                logs.map(f64::exp),
                logs.map(|log| weight(&here, log)),
                logs.map(slope),
            ]);
        }
        found
    }

    /// The blocks of terms that count for a `u`.
    #[inline(always)]
    fn blocks(&self, log_u: f64) -> usize {
        let lowest = (log_u.min(0.0) + NEGLIGIBLE) / (self.nu + 1.0);
        ((self.top - lowest) / self.step) as usize / LANES + 1
    }

    /// The correlation at `t²`. With `SLOPES`, also its derivatives in `log t²`, in the logarithm
    /// of `t²` and `u` together, and in `log ν`.
    pub fn at<const SLOPES: bool>(&self, square: f64, u: f64) -> [f64; 4] {
        // The exponent of a number is near enough to its logarithm.
        let rough_log = |x: f64| ((x.to_bits() >> 52) as f64 - 1023.0) * LN_2;
        let (log_u, reach) = (rough_log(u), square / (-4.0 * NEGLIGIBLE) - u);
        // Where `s + u` is small beside `t²`, the exponential leaves nothing.
        let near = (self.top - rough_log(reach.max(0.0))) / self.step;
        let count = self.blocks(log_u.max(LEAST_LOG_U)).min(near as usize / LANES + 1);
        let terms = &self.terms[..count];
        let u = if log_u < LEAST_LOG_U { LEAST_LOG_U.exp() } else { u };
        vectorised(
            #[inline(always)]
            || {
                let mut sums = [[0.0; LANES]; 4];
                for [s, weight, by_log_nu] in terms {
                    for lane in 0..LANES {
                        let inverse = 1.0 / (s[lane] + u);
                        let (exponent, kept) = (-0.25 * square * inverse, s[lane] * inverse);
                        let term = kept * exponential(exponent);
                        let weighted = weight[lane] * term;
                        sums[0][lane] += weighted;
                        if SLOPES {
                            sums[1][lane] += weighted * exponent;
                            sums[2][lane] += weighted * (exponent * kept - u * inverse);
                            sums[3][lane] += by_log_nu[lane] * term;
                        }
                    }
                }
                sums.map(|lanes| lanes.iter().sum())
            },
        )
    }
}
