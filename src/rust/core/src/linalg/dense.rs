//! Dense kernels on one front. Matrices are slices in column-major order.

use crate::runtime::check_interrupt;
use crate::{Error, Result};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::reborrow::ReborrowMut;
use faer::{Accum, MatMut, MatRef, Par};
use std::ops::Range;

/// Panels this narrow are handled column by column.
const NARROW: usize = 8;
/// A product with more multiplications is halved, so that an idle thread can take one half. The
/// halving does not depend on the number of threads, and so neither does the rounding.
const SPLIT_ABOVE: usize = 1 << 24;
/// The least side that is halved.
const SPLIT_SIDE: usize = 256;
/// Fill decays with distance; entries below this are dropped before they become subnormal and slow.
const NEGLIGIBLE: f64 = 1e-140;

/// How a variable is eliminated. The pattern is fixed in advance, and a pivot of the wrong sign
/// shows that accuracy is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pivot {
    Positive,
    Negative,
    /// With the next variable, as a 2 × 2 block of negative determinant.
    Pair,
    /// The second variable of a pair.
    Partner,
}

pub(super) fn view(data: &[f64], rows: usize, cols: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(&data[..rows * cols], rows, cols)
}

pub(super) fn view_mut(data: &mut [f64], rows: usize, cols: usize) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut data[..rows * cols], rows, cols)
}

/// `out = alpha a b`, or `out += alpha a b`. After an interrupt a large product is left undone,
/// so callers check for one before they return.
pub fn multiply(out: MatMut<f64>, accum: Accum, a: MatRef<f64>, b: MatRef<f64>, alpha: f64) {
    let (rows, cols) = out.shape();
    if rows * cols * a.ncols() <= SPLIT_ABOVE || rows.max(cols) < SPLIT_SIDE {
        matmul(out, accum, a, b, alpha, Par::Seq);
        clear_wide_registers();
    } else if check_interrupt().is_err() {
    } else if rows > cols {
        let ((top, bottom), (a0, a1)) = (out.split_at_row_mut(rows / 2), a.split_at_row(rows / 2));
        rayon::join(
            || multiply(top, accum, a0, b, alpha),
            || multiply(bottom, accum, a1, b, alpha),
        );
    } else {
        let ((left, right), (b0, b1)) = (out.split_at_col_mut(cols / 2), b.split_at_col(cols / 2));
        rayon::join(
            || multiply(left, accum, a, b0, alpha),
            || multiply(right, accum, a, b1, alpha),
        );
    }
}

/// As [`multiply`], for the entries of `out` on and below the diagonal. The rest may change too.
pub fn multiply_lower(
    mut out: MatMut<f64>,
    accum: Accum,
    a: MatRef<f64>,
    b: MatRef<f64>,
    alpha: f64,
) {
    let (rows, cols) = out.shape();
    if cols <= 32 {
        return multiply(out, accum, a, b, alpha);
    }
    let large = rows * cols * a.ncols() > 2 * SPLIT_ABOVE;
    if rows > cols {
        let ((top, bottom), (a0, a1)) = (out.split_at_row_mut(cols), a.split_at_row(cols));
        let square = || multiply_lower(top, accum, a0, b, alpha);
        both(large, square, || multiply(bottom, accum, a1, b, alpha));
    } else if large && cols >= SPLIT_SIDE {
        let half = cols / 2;
        let (left, right) = out.rb_mut().split_at_col_mut(half);
        let (b0, b1) = b.split_at_col(half);
        rayon::join(
            || multiply_lower(left, accum, a, b0, alpha),
            || multiply_lower(right.get_mut(half.., ..), accum, a.get(half.., ..), b1, alpha),
        );
    } else {
        let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        triangular::matmul(out, lower, accum, a, full, b, full, alpha, Par::Seq);
        clear_wide_registers();
    }
}

/// faer's products leave the upper halves of the vector registers in use. Until they are cleared,
/// some processors take twenty times as long for an exponential or a logarithm.
#[inline]
pub(super) fn clear_wide_registers() {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        simd.avx._mm256_zeroupper();
    }
}

fn both(parallel: bool, first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    if parallel {
        rayon::join(first, second);
    } else {
        first();
        second();
    }
}

/// Runs `work` compiled for the best instruction set of this processor.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    clear_wide_registers();
    pulp::Arch::new().dispatch(work)
}

/// `target -= Σ weight(k) column(k)`, four columns to a pass.
#[inline(always)]
fn subtract_columns<'a>(
    target: &mut [f64],
    range: Range<usize>,
    column: impl Fn(usize) -> &'a [f64],
    weight: impl Fn(usize) -> f64,
) {
    let len = target.len();
    let mut k = range.start;
    while k + 4 <= range.end {
        let (a, b) = (&column(k)[..len], &column(k + 1)[..len]);
        let (c, d) = (&column(k + 2)[..len], &column(k + 3)[..len]);
        let w = [weight(k), weight(k + 1), weight(k + 2), weight(k + 3)];
        for i in 0..len {
            target[i] -= (w[0] * a[i] + w[1] * b[i]) + (w[2] * c[i] + w[3] * d[i]);
        }
        k += 4;
    }
    for k in k..range.end {
        let w = weight(k);
        target.iter_mut().zip(column(k)).for_each(|(t, x)| *t -= w * x);
    }
}

#[inline(always)]
fn flushed(x: f64) -> f64 {
    if x.abs() < NEGLIGIBLE { 0.0 } else { x }
}

/// The first columns of a front, during their factorisation as `L D Lᵀ`.
pub(super) struct Panel<'a> {
    pub rows: usize,
    /// The matrix, replaced by `L` below the diagonal.
    pub lower: &'a mut [f64],
    /// Receives `L D` below the pivots.
    pub scaled: &'a mut [f64],
    /// Receives, for each column of `D⁻¹`, the diagonal entry and the one that couples a pair.
    pub inverse: &'a mut [f64],
    /// The pivot of each column.
    pub pivots: &'a [Pivot],
}

impl Panel<'_> {
    /// Eliminates these columns, and returns `log |det D|` for them.
    pub fn eliminate(&mut self, cols: Range<usize>) -> Result<f64> {
        if cols.len() <= NARROW + 1 {
            return vectorised(
                #[inline(always)]
                || self.eliminate_narrow(cols),
            );
        }
        let mut middle = cols.start + (cols.len() / 2).next_multiple_of(4);
        middle += usize::from(self.pivots[middle] == Pivot::Partner);
        let first = self.eliminate(cols.start..middle)?;
        let all = view_mut(self.lower, self.rows, cols.end);
        let (done, rest) = all.get_mut(middle.., ..).split_at_col_mut(middle);
        let scaled = view(self.scaled, self.rows, middle).get(middle..cols.end, cols.start..);
        let done = done.as_ref().get(.., cols.start..);
        multiply_lower(rest, Accum::Add, done, scaled.transpose(), -1.0);
        check_interrupt()?;
        Ok(first + self.eliminate(middle..cols.end)?)
    }

    #[inline(always)]
    fn eliminate_narrow(&mut self, cols: Range<usize>) -> Result<f64> {
        let rows = self.rows;
        let mut determinant = 1.0_f64;
        let mut j = cols.start;
        while j < cols.end {
            let kind = self.pivots[j];
            let width = 1 + usize::from(kind == Pivot::Pair);
            let (done, rest) = self.lower.split_at_mut(j * rows);
            for (at, column) in (j..j + width).zip(rest.chunks_exact_mut(rows)) {
                let weight = |k: usize| self.scaled[k * rows + at];
                subtract_columns(
                    &mut column[at..],
                    cols.start..j,
                    |k| &done[k * rows + at..],
                    weight,
                );
            }
            let (first, second) = rest.split_at_mut(rows);
            let (first_scaled, second_scaled) = self.scaled[j * rows..].split_at_mut(rows);
            let pivot =
                if width == 1 { first[j] } else { first[j] * second[j + 1] - first[j + 1].powi(2) };
            let size = if kind == Pivot::Positive { pivot } else { -pivot };
            if !(size > 0.0 && size.is_finite()) {
                return Err(lost_accuracy());
            }
            determinant *= size;
            if width == 1 {
                let inverse = 1.0 / pivot;
                self.inverse[2 * j..2 * j + 2].copy_from_slice(&[inverse, 0.0]);
                for (l, y) in first[j + 1..].iter_mut().zip(&mut first_scaled[j + 1..]) {
                    *y = flushed(*l);
                    *l = *y * inverse;
                }
            } else {
                let (a, b, c) = (second[j + 1] / pivot, -first[j + 1] / pivot, first[j] / pivot);
                self.inverse[2 * j..2 * j + 4].copy_from_slice(&[a, b, c, 0.0]);
                first[j + 1] = 0.0;
                let lower = first[j + 2..].iter_mut().zip(&mut second[j + 2..rows]);
                let scaled = first_scaled[j + 2..].iter_mut().zip(&mut second_scaled[j + 2..rows]);
                for ((l0, l1), (y0, y1)) in lower.zip(scaled) {
                    (*y0, *y1) = (flushed(*l0), flushed(*l1));
                    (*l0, *l1) = (a * *y0 + b * *y1, b * *y0 + c * *y1);
                }
            }
            j += width;
        }
        // Nine pivots between 1e-34 and 1e34 have a product in range; others are unreliable.
        if determinant.is_normal() { Ok(determinant.ln()) } else { Err(lost_accuracy()) }
    }
}

fn lost_accuracy() -> Error {
    Error::Accuracy(
        "The factorisation lost its accuracy: the parameters are too extreme for this mesh. \
         Try a shorter `range`, a larger `sigma.e`, or a mesh without very short edges."
            .into(),
    )
}

/// `x ← D⁻¹ x`, from the inverse pivots as [`Panel`] stores them.
#[inline(always)]
pub(super) fn apply_inverse_pivots(inverse: &[f64], x: &mut [f64]) {
    let mut from_previous = 0.0;
    for j in 0..x.len() {
        let (current, coupling) = (x[j], inverse[2 * j + 1]);
        let next = x.get(j + 1).copied().unwrap_or(0.0);
        x[j] = inverse[2 * j] * current + coupling * next + from_previous;
        from_previous = coupling * current;
    }
}

/// `x ← x L⁻¹` on the given columns, for a unit lower triangular `L` and an `x` of `rows` rows
/// that is zero above its diagonal.
pub(super) fn divide_right(x: &mut [f64], rows: usize, l: MatRef<f64>, cols: Range<usize>) {
    if cols.len() <= NARROW {
        return vectorised(
            #[inline(always)]
            || {
                for j in cols.clone().rev() {
                    let (target, later) = x[j * rows..].split_at_mut(rows);
                    let column = |k: usize| &later[(k - j - 1) * rows + j..];
                    subtract_columns(&mut target[j..], j + 1..cols.end, column, |k| l[(k, j)]);
                    target[j..].iter_mut().for_each(|value| *value = flushed(*value));
                }
            },
        );
    }
    let middle = cols.start + (cols.len() / 2).next_multiple_of(4);
    divide_right(x, rows, l, middle..cols.end);
    let all = view_mut(x, rows, cols.end).get_mut(middle.., cols.start..);
    let (left, right) = all.split_at_col_mut(middle - cols.start);
    multiply(left, Accum::Add, right.as_ref(), l.get(middle..cols.end, cols.start..middle), -1.0);
    divide_right(x, rows, l, cols.start..middle);
}

/// Copies the first `cols` columns, down to row `until`, across the diagonal.
pub(super) fn mirror(matrix: &mut [f64], rows: usize, cols: usize, until: usize) {
    const TILE: usize = 16;
    for first in (0..cols).step_by(TILE) {
        for i in first + 1..until {
            let (before, column) = matrix.split_at_mut(i * rows);
            let target = &mut column[first..(first + TILE).min(cols).min(i)];
            let source = before[first * rows + i..].iter().step_by(rows);
            target.iter_mut().zip(source).for_each(|(a, b)| *a = *b);
        }
    }
}
