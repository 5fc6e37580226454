//! The Cholesky factorisation of a large dense matrix. The work is split in the same way whatever
//! the number of threads.

use super::Columns;
use super::dense::{clear_wide_registers, multiply_lower, view_mut};
use crate::runtime::check_interrupt;
use crate::{Error, Result};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

/// The columns that one thread takes at a time.
const PANEL: usize = 128;
/// A pivot below this fraction of its diagonal entry has few digits left.
const LEAST_PIVOT: f64 = 1e-12;

/// `L` with `L S Lᵀ` the matrix, where `S` is one in the first `positive` rows and then minus one.
pub struct Cholesky {
    lower: Columns,
    positive: usize,
}

/// `x ← L⁻¹ x`. With `both`, the number of positive rows, then `x ← L⁻ᵀ S x`.
fn divide(lower: MatRef<f64>, mut x: MatMut<f64>, both: Option<usize>) -> Result<()> {
    if x.ncols() > PANEL {
        let half = x.ncols() / 2;
        let (left, right) = x.split_at_col_mut(half);
        let done = rayon::join(|| divide(lower, left, both), || divide(lower, right, both));
        return done.0.and(done.1);
    }
    check_interrupt()?;
    solve_lower_triangular_in_place(lower, x.rb_mut(), Par::Seq);
    if let Some(positive) = both {
        negate(x.rb_mut().get_mut(positive.., ..));
        solve_upper_triangular_in_place(lower.transpose(), x, Par::Seq);
    }
    clear_wide_registers();
    Ok(())
}

fn negate(x: MatMut<f64>) {
    x.col_iter_mut().for_each(|col| col.iter_mut().for_each(|x| *x = -*x));
}

fn singular() -> Error {
    Error::Accuracy(
        "The covariance of the data is singular to rounding. Try a larger `sigma.e`, a smaller \
         `nu` or a shorter `range`."
            .into(),
    )
}

fn factorise(mut matrix: MatMut<f64>) -> Result<()> {
    if matrix.nrows() <= PANEL {
        let factor = matrix.llt(Side::Lower).map_err(|_| singular())?;
        matrix.copy_from(factor.L());
        clear_wide_registers();
        return Ok(());
    }
    let half = matrix.nrows() / 2;
    factorise(eliminate(matrix, half)?)
}

/// Factorises the first `count` columns, and returns the Schur complement.
fn eliminate(matrix: MatMut<f64>, count: usize) -> Result<MatMut<f64>> {
    let (mut first, mut above, mut below, mut rest) = matrix.split_at_mut(count, count);
    above.fill(0.0);
    factorise(first.rb_mut())?;
    divide(first.rb(), below.rb_mut().transpose_mut(), None)?;
    multiply_lower(rest.rb_mut(), Accum::Add, below.rb(), below.rb().transpose(), -1.0);
    check_interrupt().map(|()| rest)
}

impl Cholesky {
    /// Reads the lower triangle.
    pub fn new(matrix: Columns) -> Result<Self> {
        let positive = matrix.rows;
        Self::signed(matrix, positive)
    }

    pub(super) fn signed(mut matrix: Columns, positive: usize) -> Result<Self> {
        let diagonal: Vec<f64> = (0..matrix.cols).map(|at| matrix.col(at)[at]).collect();
        let mut rest = view_mut(&mut matrix.values, matrix.rows, matrix.cols);
        if positive < diagonal.len() {
            rest = eliminate(rest, positive)?;
            negate(rest.rb_mut());
        }
        factorise(rest)?;
        let sound =
            |(at, whole): (usize, f64)| matrix.col(at)[at].powi(2) > LEAST_PIVOT * whole.abs();
        if diagonal.into_iter().enumerate().all(sound) {
            Ok(Self { lower: matrix, positive })
        } else {
            Err(singular())
        }
    }

    pub fn lower(&self) -> &Columns {
        &self.lower
    }

    pub fn log_det(&self) -> f64 {
        (0..self.lower.cols).map(|at| 2.0 * self.lower.col(at)[at].ln()).sum()
    }

    /// `L x`.
    pub fn colour(&self, x: &Columns) -> Columns {
        Columns::product(self.lower.view(), x.view())
    }

    /// `L⁻¹ x`.
    pub fn whiten(&self, mut x: Columns) -> Result<Columns> {
        divide(self.lower.view(), view_mut(&mut x.values, x.rows, x.cols), None).map(|()| x)
    }

    pub fn solve(&self, mut x: Columns) -> Result<Columns> {
        divide(self.lower.view(), view_mut(&mut x.values, x.rows, x.cols), Some(self.positive))
            .map(|()| x)
    }

    /// The lower triangle of the inverse. A trailing block of it needs only that block of `L`.
    pub fn inverse(&self) -> Result<Columns> {
        let n = self.lower.rows;
        let mut inverse = Columns::zeros(n, n);
        let panels = inverse.values.chunks_mut(PANEL * n.max(1)).enumerate().par_bridge();
        panels.try_for_each(|(at, panel)| {
            let (first, cols) = (at * PANEL, panel.len() / n);
            let mut trailing = view_mut(panel, n, cols).get_mut(first.., ..);
            (0..cols).for_each(|col| trailing[(col, col)] = 1.0);
            divide(
                self.lower.view().get(first.., first..),
                trailing,
                Some(self.positive.saturating_sub(first)),
            )
        })?;
        Ok(inverse)
    }
}
