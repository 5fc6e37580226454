//! The Matérn correlation and its derivatives, interpolated in `x = log t²`.
//!
//! The semivariogram is the mean of a function of `s / t²` over the gamma density of `s`. On one
//! grid in `log s` and `x` that is a discrete convolution, and its derivatives come from those of
//! the density. It keeps its relative accuracy at short distances, which a smooth field needs.

use crate::linalg::{add_scaled, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

/// The step in `x`. The quadrature takes every `STRIDE`th point.
const STEP: f64 = 0.04;
const STRIDE: usize = 3;
/// The table's first knot, and its knots. Beyond the last, the correlation is gone.
const FIRST: i32 = -1200;
const KNOTS: usize = 1500;
/// Below about this `log(s / t²)`, in steps, the function is one.
const LOWEST: i32 = -140;
/// The density is negligible above this `log s`, in steps.
const HIGHEST: i32 = 140;
/// The step of the central differences in `ν`, relative to it.
const NU_STEP: f64 = 1e-4;
/// Smaller correlations would make subnormal numbers of a factorisation, which are slow.
const LEAST: f64 = 1e-20;

/// Quintic Hermite pieces.
pub struct Table {
    cells: Vec<[f64; 6]>,
}

/// The semivariogram and two derivatives, for each step, at each knot. The smoothest summand is
/// last.
fn knots(summands: &[(f64, f64)]) -> Vec<[f64; 3]> {
    let (spacing, total) =
        (STEP * STRIDE as f64, summands.iter().map(|summand| summand.1).sum::<f64>());
    let log_scale =
        |&(nu, variance): &(f64, f64)| (spacing * variance / total).ln() - libm::lgamma(nu);
    let log_scales: Vec<f64> = summands.iter().map(log_scale).collect();
    let weight = |k: i32| {
        let (log_s, s, mut sums) = (f64::from(k) * STEP, (f64::from(k) * STEP).exp(), [0.0; 3]);
        for (&(nu, _), log_scale) in summands.iter().zip(&log_scales) {
            let log_weight = log_scale + nu * log_s - s;
            let weight = if log_weight < -400.0 { 0.0 } else { log_weight.exp() };
            add_scaled(
                &mut sums,
                weight,
                &[1.0, (nu - s) * STEP, ((nu - s).powi(2) - s) * STEP * STEP],
            );
        }
        sums
    };
    let weights: Vec<[f64; 3]> = (FIRST + LOWEST..=HIGHEST).map(weight).collect();
    let function = |k: i32| -(-0.25 * (-f64::from(k) * STEP).exp()).exp_m1();
    let values: Vec<f64> = (LOWEST..=HIGHEST - FIRST).step_by(STRIDE).map(function).collect();
    // The sums of the weights below each knot's first, which begin as geometric series.
    let mut below = Vec::from_iter(
        weights[..STRIDE]
            .iter()
            .map(|first| first.map(|weight| weight / (summands[0].0 * spacing).exp_m1())),
    );
    let of_knot = |at: usize| {
        let mut sums = below[at % STRIDE];
        let from_knot = weights.get(at..).unwrap_or_default();
        for (weight, value) in from_knot.iter().step_by(STRIDE).zip(&values) {
            sums = [0, 1, 2].map(|k| sums[k] + weight[k] * value);
        }
        if let Some(first) = from_knot.first() {
            (0..3).for_each(|k| below[at % STRIDE][k] += first[k]);
        }
        sums
    };
    (0..KNOTS).map(of_knot).collect()
}

fn piece(pair: &[[f64; 3]]) -> [f64; 6] {
    let ([value, slope, bend], end) = (pair[0], pair[1]);
    let (a, b, c) = (end[0] - value - slope - 0.5 * bend, end[1] - slope - bend, end[2] - bend);
    let cubic = 10.0 * a - 4.0 * b + 0.5 * c;
    [value, slope, 0.5 * bend, cubic, 7.0 * b - 15.0 * a - c, 6.0 * a - 3.0 * b + 0.5 * c]
}

#[inline(always)]
fn value(c: &[f64; 6], x: f64) -> f64 {
    let square = x * x;
    c[0] + c[1] * x + square * (c[2] + c[3] * x + square * (c[4] + c[5] * x))
}

/// `x ← log x + shift` for numbers that are not negative, several at a time. The system's logarithm
/// takes one at a time, and as long as all the rest of a covariance.
pub fn logarithms(x: &mut [f64], shift: f64) {
    const BIG: f64 = (1_u64 << 52) as f64;
    const ONE: u64 = 1.0_f64.to_bits();
    vectorised(
        #[inline(always)]
        || {
            for x in x {
                // `x = 2ᵏ m` with `m` within a factor of `√2` of one, and `log m = 2 artanh s`.
                let biased = x.to_bits().wrapping_add(ONE - FRAC_1_SQRT_2.to_bits()) >> 52;
                let m = f64::from_bits(x.to_bits().wrapping_add(ONE).wrapping_sub(biased << 52));
                let k = f64::from_bits(BIG.to_bits() | biased) - (BIG + 1023.0);
                let s = (m - 1.0) / (m + 1.0);
                let series = |sum: f64, term: i32| sum * (s * s) + 2.0 / f64::from(2 * term + 1);
                let log = k * LN_2 + s * (0..10).rev().fold(0.0, series);
                *x = if *x > 0.0 { log + shift } else { f64::NEG_INFINITY };
            }
        },
    );
}

impl Table {
    /// For a sum of fields with one `κ`, each with its smoothness and its variance.
    pub fn new(summands: &[(f64, f64)]) -> Self {
        Self { cells: knots(summands).windows(2).map(piece).collect() }
    }

    /// The derivative in `log ν` of the tables that `make` gives, for [`Table::slopes`].
    pub fn by_log_nu(nu: f64, make: impl Fn(f64) -> Self + Sync) -> Self {
        let (mut up, down) = rayon::join(|| make(nu * NU_STEP.exp()), || make(nu / NU_STEP.exp()));
        let pairs = up.cells.as_flattened_mut().iter_mut().zip(down.cells.as_flattened());
        pairs.for_each(|(up, down)| *up = (*up - down) / (2.0 * NU_STEP));
        up
    }

    /// The cell of `x` and the offset in it; `None` where the correlation is gone. Points that are
    /// closer than the table begins count as that far apart.
    #[inline(always)]
    fn find(x: f64) -> Option<(usize, f64)> {
        let position = (x * (1.0 / STEP) - f64::from(FIRST)).max(0.0);
        let cell = position as u32;
        ((cell as usize) < KNOTS - 1).then_some((cell as usize, position - f64::from(cell)))
    }

    #[inline(always)]
    pub fn correlation(&self, x: f64) -> f64 {
        if x == f64::NEG_INFINITY {
            return 1.0;
        }
        Self::find(x).map_or(0.0, |(cell, at)| 1.0 - value(&self.cells[cell], at)).max(LEAST)
    }

    /// The correlation, and its derivatives in `x` and in `log ν`.
    #[inline(always)]
    pub fn slopes(&self, by_log_nu: Option<&Self>, x: f64) -> [f64; 3] {
        if x == f64::NEG_INFINITY {
            return [1.0, 0.0, 0.0];
        }
        let Some((cell, at)) = Self::find(x) else { return [0.0; 3] };
        let c = &self.cells[cell];
        let slope =
            c[1] + at * (2.0 * c[2] + at * (3.0 * c[3] + at * (4.0 * c[4] + at * 5.0 * c[5])));
        let moves = f64::from(x > f64::from(FIRST) * STEP);
        let by_log_nu = by_log_nu.map_or(0.0, |table| -value(&table.cells[cell], at));
        [1.0 - value(c, at), -moves * slope * (1.0 / STEP), by_log_nu]
    }
}
