//! Blocks of right-hand sides.

use crate::SparseMatrix;
use rayon::prelude::*;

/// A dense matrix in column-major order, without padding.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Columns {
    pub rows: usize,
    pub cols: usize,
    pub values: Vec<f64>,
}

impl Columns {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, values: vec![0.0; rows * cols] }
    }

    pub fn from_column(values: Vec<f64>) -> Self {
        Self { rows: values.len(), cols: 1, values }
    }

    /// Fills each column, zero at first, by `fill(index, column)`, in parallel.
    pub fn build(rows: usize, cols: usize, fill: impl Fn(usize, &mut [f64]) + Sync) -> Self {
        let mut built = Self::zeros(rows, cols);
        built.update(fill);
        built
    }

    /// Calls `change(index, column)` on each column, in parallel.
    pub fn update(&mut self, change: impl Fn(usize, &mut [f64]) + Sync) {
        let columns = self.values.par_chunks_exact_mut(self.rows.max(1));
        columns.enumerate().for_each(|(at, column)| change(at, column));
    }

    pub fn col(&self, at: usize) -> &[f64] {
        &self.values[at * self.rows..][..self.rows]
    }

    pub fn col_mut(&mut self, at: usize) -> &mut [f64] {
        &mut self.values[at * self.rows..][..self.rows]
    }

    /// `self += weight · other`.
    pub fn add(&mut self, weight: f64, other: &Self) {
        add_scaled(&mut self.values, weight, &other.values);
    }

    /// One column for each list of `(column, weight)`.
    pub fn combine(&self, recipes: &[Vec<(usize, f64)>]) -> Self {
        Self::build(self.rows, recipes.len(), |at, out| {
            recipes[at].iter().for_each(|&(col, weight)| add_scaled(out, weight, self.col(col)));
        })
    }

    /// `diag(scale) · self`.
    pub fn scaled(mut self, scale: &[f64]) -> Self {
        self.update(|_, column| column.iter_mut().zip(scale).for_each(|(x, s)| *x *= s));
        self
    }

    /// `basis · self`: from weights to places.
    pub fn at_places(&self, basis: &SparseMatrix) -> Self {
        Self::build(basis.rows(), self.cols, |at, out| {
            let weights = self.col(at);
            for (value, row) in out.iter_mut().zip(basis.outer_iterator()) {
                *value = row.iter().map(|(node, share)| share * weights[node]).sum();
            }
        })
    }

    /// `basisᵀ · self`: from places to nodes.
    pub fn at_nodes(&self, basis: &SparseMatrix) -> Self {
        Self::build(basis.cols(), self.cols, |at, out| {
            for (value, row) in self.col(at).iter().zip(basis.outer_iterator()) {
                row.iter().for_each(|(node, share)| out[node] += share * value);
            }
        })
    }
}

pub(crate) fn add_scaled(target: &mut [f64], weight: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(sum, term)| *sum += weight * term);
}
