//! The factorisation `L S Lᵀ` of a dense symmetric matrix, where `S` is diagonal with known signs.
//!
//! The rows with a positive sign are eliminated first. That succeeds if and only if their block is
//! positive definite, and the matrix has as many negative eigenvalues as there are other rows.

use super::{Cholesky, Columns, dot};
use crate::Result;

pub struct Signed {
    /// The rows in the order of their elimination; empty if all are positive.
    order: Vec<usize>,
    positive: usize,
    factor: Cholesky,
}

/// The lower triangle of a symmetric matrix, with its rows and columns in another order.
fn reordered(matrix: Columns, order: &[usize]) -> Columns {
    if order.is_empty() {
        return matrix;
    }
    Columns::build(order.len(), order.len(), |col, out| {
        let entries = out.iter_mut().zip(order).skip(col);
        entries.for_each(|(out, &a)| *out = matrix.col(a.min(order[col]))[a.max(order[col])]);
    })
}

fn rows_in(x: Columns, order: &[usize]) -> Columns {
    if order.is_empty() {
        return x;
    }
    Columns::build(x.rows, x.cols, |col, out| {
        out.iter_mut().zip(order).for_each(|(out, &row)| *out = x.col(col)[row]);
    })
}

impl Signed {
    /// Reads the lower triangle. `signs` has a number of the right sign for each row.
    pub fn new(matrix: Columns, signs: &[f64]) -> Result<Self> {
        let (mut order, negative): (Vec<_>, Vec<_>) =
            (0..signs.len()).partition(|&at| signs[at] >= 0.0);
        let positive = order.len();
        order.retain(|_| !negative.is_empty());
        order.extend(negative);
        Ok(Self { factor: Cholesky::signed(reordered(matrix, &order), positive)?, order, positive })
    }

    fn positions(&self) -> Vec<usize> {
        let mut positions = vec![0; self.order.len()];
        self.order.iter().enumerate().for_each(|(at, &row)| positions[row] = at);
        positions
    }

    /// The logarithm of the determinant's absolute value.
    pub fn log_det(&self) -> f64 {
        self.factor.log_det()
    }

    pub fn solve(&self, x: Columns) -> Result<Columns> {
        Ok(rows_in(self.factor.solve(rows_in(x, &self.order))?, &self.positions()))
    }

    /// `xᵀ A⁻¹ x` for each column.
    pub fn quadratic(&self, x: Columns) -> Result<Vec<f64>> {
        let white = self.factor.whiten(rows_in(x, &self.order))?;
        let halves = (0..white.cols).map(|col| white.col(col).split_at(self.positive));
        Ok(halves.map(|(plus, minus)| dot(plus, plus) - dot(minus, minus)).collect())
    }

    /// The lower triangle of the inverse.
    pub fn inverse(&self) -> Result<Columns> {
        Ok(reordered(self.factor.inverse()?, &self.positions()))
    }
}
