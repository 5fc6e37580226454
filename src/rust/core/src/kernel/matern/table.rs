//! The Matérn correlation and its derivatives, interpolated in `t²`.
//!
//! The semivariogram is the mean of a function of `s / t²` over the gamma density of `s`. On one
//! grid in `log s` and `x = log t²` that is a discrete convolution, and its derivatives come from those of
//! the density. It keeps its relative accuracy at short distances, which a smooth field needs.
//!
//! The table divides each octave of `t²` evenly. The leading bits of `t²` then number its cell, and
//! no logarithm is needed, which would take longer than all the rest of a covariance.

use crate::linalg::{add_scaled, vectorised};
use std::f64::consts::LN_2;
use std::ops::Range;

/// The step in `x`. The quadrature takes every `STRIDE`th point.
const STEP: f64 = 0.04;
const STRIDE: usize = 3;
/// The first knot of the convolution, and its knots.
const FIRST: i32 = -1215;
const KNOTS: usize = 1515;
/// The binary exponents of `t²` in the table. Beyond the last, the correlation is gone.
const OCTAVES: Range<i32> = -70..17;
/// The cells of an octave, and the bits of `t²` that give the offset in one.
const CELLS: usize = 32;
const OFFSET_BITS: u32 = 52 - CELLS.ilog2();
/// Below about this `log(s / t²)`, in steps, the function is one.
const LOWEST: i32 = -140;
/// The density is negligible above this `log s`, in steps.
const HIGHEST: i32 = 140;
/// The step of the central differences in `ν`, relative to it.
const NU_STEP: f64 = 1e-4;
/// The sums of the convolution that are computed side by side.
const LANES: usize = 24;
/// Smaller correlations would make subnormal numbers of a factorisation, which are slow.
const LEAST: f64 = 1e-20;

/// The semivariogram, in quintic Hermite pieces.
pub struct Table {
    cells: Vec<[f64; 6]>,
}

/// The correlation and its derivatives in `log t²` and in `log ν`, side by side in each coefficient so
/// that one vector instruction serves all three.
pub struct SlopeTable {
    cells: Vec<[[f64; 4]; 6]>,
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
    let mut weights: Vec<[f64; 3]> = (FIRST + LOWEST..=HIGHEST).map(weight).collect();
    let count = weights.len();
    weights.resize(count.max(KNOTS) + LANES, [0.0; 3]);
    let function = |k: i32| -(-0.25 * (-f64::from(k) * STEP).exp()).exp_m1();
    let values: Vec<f64> = (LOWEST..=HIGHEST - FIRST).step_by(STRIDE).map(function).collect();
    // The sums of the weights below each knot's first, which begin as geometric series.
    let mut below = Vec::from_iter(
        weights[..STRIDE]
            .iter()
            .map(|first| first.map(|weight| weight / (summands[0].0 * spacing).exp_m1())),
    );
    let of_knot = |at: usize| {
        let sums = below[at % STRIDE];
        (0..3).for_each(|k| below[at % STRIDE][k] += weights[at][k]);
        sums
    };
    let mut knots = Vec::from_iter((0..KNOTS).map(of_knot));
    vectorised(
        #[inline(always)]
        || {
            for (at, out) in knots.as_flattened_mut().chunks_mut(LANES).enumerate() {
                let mut sums = [0.0; LANES];
                for (first, value) in (at * LANES..3 * count).step_by(3 * STRIDE).zip(&values) {
                    let weights = &weights.as_flattened()[first..][..LANES];
                    for lane in 0..LANES {
                        sums[lane] += weights[lane] * value;
                    }
                }
                out.iter_mut().zip(sums).for_each(|(out, sum)| *out += sum);
            }
        },
    );
    knots
}

fn piece([value, slope, bend]: [f64; 3], end: [f64; 3]) -> [f64; 6] {
    let (a, b, c) = (end[0] - value - slope - 0.5 * bend, end[1] - slope - bend, end[2] - bend);
    let cubic = 10.0 * a - 4.0 * b + 0.5 * c;
    [value, slope, 0.5 * bend, cubic, 7.0 * b - 15.0 * a - c, 6.0 * a - 3.0 * b + 0.5 * c]
}

#[inline(always)]
fn value(c: &[f64; 6], x: f64) -> f64 {
    let square = x * x;
    c[0] + c[1] * x + square * (c[2] + c[3] * x + square * (c[4] + c[5] * x))
}

#[inline(always)]
fn slope(c: &[f64; 6], x: f64) -> f64 {
    c[1] + x * (2.0 * c[2] + x * (3.0 * c[3] + x * (4.0 * c[4] + x * 5.0 * c[5])))
}

/// The semivariogram and its two derivatives in `x`, between the `knots`.
fn interpolate(knots: &[[f64; 3]], x: f64) -> [f64; 3] {
    let position = x * (1.0 / STEP) - f64::from(FIRST);
    let knot = position as usize;
    let (c, at) = (piece(knots[knot], knots[knot + 1]), position - knot as f64);
    let bend = 2.0 * c[2] + at * (6.0 * c[3] + at * (12.0 * c[4] + at * 20.0 * c[5]));
    [value(&c, at), slope(&c, at) * (1.0 / STEP), bend * (1.0 / (STEP * STEP))]
}

const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

/// The cell of `t²` and the offset in it. Points that are closer than the table begins count as
/// that far apart.
#[inline(always)]
fn find(square: f64) -> (usize, f64) {
    let [low, high] = [power_of_two(OCTAVES.start), power_of_two(OCTAVES.end)];
    let above = if square > low { square } else { low };
    let bits = if above < high { above } else { high }.to_bits();
    let offset = f64::from_bits(1.0_f64.to_bits() | bits & ((1 << OFFSET_BITS) - 1)) - 1.0;
    (((bits - low.to_bits()) >> OFFSET_BITS) as usize, CELLS as f64 * offset)
}

#[inline(always)]
fn to_correlation(square: f64, semivariogram: f64) -> f64 {
    let correlation = 1.0 - if square > 0.0 { semivariogram } else { 0.0 };
    if correlation > LEAST { correlation } else { LEAST }
}

impl Table {
    /// For a sum of fields with one `κ`, each with its smoothness and its variance.
    pub fn new(summands: &[(f64, f64)]) -> Self {
        // The logarithm of each end of a cell in an octave, and the cells' width relative to it.
        let ends: [_; CELLS + 1] = std::array::from_fn(|at| {
            (((CELLS + at) as f64 / CELLS as f64).ln(), ((CELLS + at) as f64).recip())
        });
        let (knots, mut cells) = (knots(summands), Vec::with_capacity(OCTAVES.len() * CELLS + 1));
        for octave in OCTAVES {
            let at_ends = ends.map(|(log, width)| {
                let [value, slope, bend] = interpolate(&knots, f64::from(octave) * LN_2 + log);
                [value, slope * width, (bend - slope) * width * width]
            });
            cells.extend(at_ends.windows(2).map(|pair| piece(pair[0], pair[1])));
        }
        cells.push([1.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        Self { cells }
    }

    /// The derivative in `log ν` of the tables that `make` gives, for [`Table::slopes_at_square`].
    pub fn by_log_nu(nu: f64, make: impl Fn(f64) -> Self + Sync) -> Self {
        let (mut up, down) = rayon::join(|| make(nu * NU_STEP.exp()), || make(nu / NU_STEP.exp()));
        let pairs = up.cells.as_flattened_mut().iter_mut().zip(down.cells.as_flattened());
        pairs.for_each(|(up, down)| *up = (*up - down) / (2.0 * NU_STEP));
        up
    }

    /// The correlation at `t²`.
    #[inline(always)]
    pub fn at_square(&self, square: f64) -> f64 {
        let (cell, at) = find(square);
        to_correlation(square, value(&self.cells[cell], at))
    }

    /// The same for up to `N` at a time. The stages before and after the look-up compile to vector
    /// instructions.
    #[inline(always)]
    pub fn at_squares<const N: usize>(&self, squares: &[f64], out: &mut [f64]) {
        let mut cells = [0_u32; N];
        for ((cell, out), &square) in cells.iter_mut().zip(&mut *out).zip(squares) {
            let found = find(square);
            (*cell, *out) = (found.0 as u32, found.1);
        }
        for (out, &cell) in out.iter_mut().zip(&cells[..squares.len()]) {
            *out = value(&self.cells[cell as usize], *out);
        }
        for (out, &square) in out.iter_mut().zip(squares) {
            *out = to_correlation(square, *out);
        }
    }

    /// The correlation at `t²`, and its derivatives in `log t²` and in `log ν`.
    #[inline(always)]
    pub fn slopes_at_square(&self, by_log_nu: Option<&Self>, square: f64) -> [f64; 3] {
        if square <= 0.0 {
            return [1.0, 0.0, 0.0];
        }
        let (cell, at) = find(square);
        let (c, moves) = (&self.cells[cell], square > power_of_two(OCTAVES.start));
        let widths = if moves { (CELLS + cell % CELLS) as f64 + at } else { 0.0 };
        let by_log_nu = by_log_nu.map_or(0.0, |table| -value(&table.cells[cell], at));
        [1.0 - value(c, at), -widths * slope(c, at), by_log_nu]
    }
}

impl SlopeTable {
    pub fn new(table: &Table, by_log_nu: Option<&Table>) -> Self {
        let of_cell = |(cell, c): (usize, &[f64; 6])| {
            let by_nu = by_log_nu.map_or([0.0; 6], |table| table.cells[cell]);
            let widths = (CELLS + cell % CELLS) as f64;
            std::array::from_fn(|k| {
                let next = c.get(k + 1).map_or(0.0, |next| widths * (k + 1) as f64 * next);
                [f64::from(k == 0) - c[k], -next - k as f64 * c[k], -by_nu[k], 0.0]
            })
        };
        Self { cells: table.cells.iter().enumerate().map(of_cell).collect() }
    }

    /// [`Table::slopes_at_square`] for up to `N` at a time.
    #[inline(always)]
    pub fn at_squares<const N: usize>(&self, squares: &[f64], out: &mut [[f64; N]; 3]) {
        let (mut cells, [values, by_x, by_nu]) = ([0_u32; N], out);
        for ((cell, out), &square) in cells.iter_mut().zip(&mut *values).zip(squares) {
            let found = find(square);
            (*cell, *out) = (found.0 as u32, found.1);
        }
        for at in 0..squares.len().min(N) {
            let (c, x) = (&self.cells[cells[at] as usize], values[at]);
            let mut sums = c[5];
            for c in c[..5].iter().rev() {
                (0..4).for_each(|lane| sums[lane] = sums[lane] * x + c[lane]);
            }
            (values[at], by_x[at], by_nu[at]) = (sums[0], sums[1], sums[2]);
        }
        for (at, &square) in (0..N).zip(squares) {
            values[at] = if square > 0.0 { values[at] } else { 1.0 };
            by_nu[at] = if square > 0.0 { by_nu[at] } else { 0.0 };
            by_x[at] = if square > power_of_two(OCTAVES.start) { by_x[at] } else { 0.0 };
        }
    }
}
