//! Blocks of right-hand sides, and their products with sparse matrices.

use crate::SparseMatrix;
use faer::{Accum, MatMut, MatRef};
use rayon::prelude::*;
use std::ops::Range;

/// About the numbers that one thread transposes at a time.
const STRIP: usize = 1 << 16;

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

    pub fn identity(size: usize) -> Self {
        Self::build(size, size, |col, out| out[col] = 1.0)
    }

    pub fn from_column(values: Vec<f64>) -> Self {
        Self { rows: values.len(), cols: 1, values }
    }

    /// Some rows of a sparse matrix, as columns.
    pub fn of_rows(matrix: &SparseMatrix, rows: Range<usize>) -> Self {
        Self::build(matrix.cols(), rows.len(), |at, out| {
            let (index, values) = sparse_row(matrix, rows.start + at);
            index.iter().zip(values).for_each(|(&col, x)| out[col as usize] = *x);
        })
    }

    /// Fills each column, zero at first, by `fill(index, column)`, in parallel.
    pub fn build(rows: usize, cols: usize, fill: impl Fn(usize, &mut [f64]) + Sync) -> Self {
        let mut built = Self::zeros(rows, cols);
        built.update(fill);
        built
    }

    /// Calls `change(index, column)` on each column, in parallel.
    pub fn update(&mut self, change: impl Fn(usize, &mut [f64]) + Sync) {
        self.update_range(0..self.cols, change);
    }

    /// The same for some columns, which are counted from the first of them.
    pub fn update_range(&mut self, cols: Range<usize>, change: impl Fn(usize, &mut [f64]) + Sync) {
        let values = &mut self.values[cols.start * self.rows..cols.end * self.rows];
        let columns = values.par_chunks_exact_mut(self.rows.max(1));
        let columns = columns.enumerate().with_min_len(Self::grain(self.rows));
        columns.for_each(|(at, column)| change(at, column));
    }

    /// The fewest columns of this length that are worth handing to another thread.
    pub(super) fn grain(rows: usize) -> usize {
        (256 / rows.max(1)).max(1)
    }

    /// How many columns of this length to work on at once, where there may be very many.
    pub fn block_width(rows: usize) -> usize {
        (4_000_000 / rows.max(1)).max(1)
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.rows, self.cols)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.rows, self.cols)
    }

    pub fn product(left: MatRef<f64>, right: MatRef<f64>) -> Self {
        let mut out = Self::zeros(left.nrows(), right.ncols());
        super::multiply(out.view_mut(), Accum::Replace, left, right, 1.0);
        out
    }

    /// One row of a sparse matrix times one column.
    #[inline(always)]
    pub fn row_product(&self, col: usize, matrix: &SparseMatrix, row: usize) -> f64 {
        let (column, (index, values)) = (self.col(col), sparse_row(matrix, row));
        index.iter().zip(values).map(|(&at, value)| value * column[at as usize]).sum()
    }

    /// Some of the rows.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self::build(rows.len(), self.cols, |at, out| {
            out.copy_from_slice(&self.col(at)[rows.clone()])
        })
    }

    /// Some of the columns.
    pub fn take(&self, cols: &[u32]) -> Self {
        let mut values = Vec::with_capacity(self.rows * cols.len());
        cols.iter().for_each(|&col| values.extend_from_slice(self.col(col as usize)));
        Self { rows: self.rows, cols: cols.len(), values }
    }

    /// Adds the columns of `x` to some of these.
    pub fn add_to(&mut self, cols: &[u32], x: &Self) {
        let pairs = cols.iter().enumerate();
        pairs.for_each(|(at, &col)| add_scaled(self.col_mut(col as usize), 1.0, x.col(at)));
    }

    /// Some rows in the same columns.
    pub fn among(&self, some: &[u32]) -> Self {
        let mut values = Vec::with_capacity(some.len() * some.len());
        for column in some.iter().map(|&col| self.col(col as usize)) {
            values.extend(some.iter().map(|&row| column[row as usize]));
        }
        Self { rows: some.len(), cols: some.len(), values }
    }

    /// Adds `x` to some rows in the same columns.
    pub fn add_among(&mut self, some: &[u32], x: &Self) {
        for (at, &col) in some.iter().enumerate() {
            let out = self.col_mut(col as usize);
            some.iter().zip(x.col(at)).for_each(|(&row, x)| out[row as usize] += x);
        }
    }

    pub fn col(&self, at: usize) -> &[f64] {
        &self.values[at * self.rows..][..self.rows]
    }

    pub fn col_mut(&mut self, at: usize) -> &mut [f64] {
        &mut self.values[at * self.rows..][..self.rows]
    }

    pub fn transposed(&self) -> Self {
        let mut out = Self::zeros(self.cols, self.rows);
        let width = (STRIP / self.cols.max(1)).max(32);
        let strip = |(at, out): (usize, &mut [f64])| {
            let count = out.len() / self.cols;
            let source = self.view().subrows(at * width, count).transpose();
            MatMut::from_column_major_slice_mut(out, self.cols, count).copy_from(source);
        };
        match self.rows <= width || self.cols == 0 {
            true => out.view_mut().copy_from(self.view().transpose()),
            false => out.values.par_chunks_mut(width * self.cols).enumerate().for_each(strip),
        }
        out
    }

    /// Copies the lower triangle of a square matrix to the upper one.
    pub fn mirror(&mut self) {
        super::dense::mirror(&mut self.values, self.rows, self.cols, self.rows);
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
        if basis.nnz() == 0 {
            return Self::zeros(basis.rows(), self.cols);
        }
        Self::build(basis.rows(), self.cols, |at, out| {
            out.iter_mut()
                .enumerate()
                .for_each(|(row, out)| *out = self.row_product(at, basis, row));
        })
    }

    /// `self · matrixᵀ`: a combination of these columns for each row of a sparse matrix.
    pub fn along_rows(&self, matrix: &SparseMatrix) -> Self {
        let mut out = Self::zeros(self.rows, matrix.rows());
        out.add_along_rows(self, matrix);
        out
    }

    /// Adds `x · matrixᵀ`.
    pub fn add_along_rows(&mut self, x: &Self, matrix: &SparseMatrix) {
        if matrix.nnz() > 0 {
            self.update(|at, out| x.add_along(sparse_row(matrix, at), 0, out));
        }
    }

    /// `self · matrix`.
    pub fn along_columns(&self, matrix: &SparseMatrix) -> Self {
        let mut out = Self::zeros(self.rows, matrix.cols());
        for (at, row) in matrix.outer_iterator().enumerate() {
            row.iter().for_each(|(col, &by)| add_scaled(out.col_mut(col), by, self.col(at)));
        }
        out
    }

    /// Adds `x · matrix` to the lower triangle.
    pub fn add_lower_product(&mut self, x: &Self, matrix: &SparseMatrix) {
        let by_columns = matrix.to_csc().transpose_into();
        self.update(|col, out| x.add_along(sparse_row(&by_columns, col), col, out));
    }

    /// Adds a combination of some columns to `out`, from the `first` row on.
    fn add_along(&self, (cols, weights): (&[u32], &[f64]), first: usize, out: &mut [f64]) {
        let columns = cols.iter().map(|&col| &self.col(col as usize)[first..]);
        add_combination(&mut out[first..], columns.zip(weights.iter().copied()));
    }

    /// `basisᵀ · self`: from places to nodes.
    pub fn at_nodes(&self, basis: &SparseMatrix) -> Self {
        Self::build(basis.cols(), self.cols, |at, out| {
            for (value, row) in self.col(at).iter().zip(basis.outer_iterator()) {
                row.iter().for_each(|(node, fraction)| out[node] += fraction * value);
            }
        })
    }
}

/// The `rows` of a matrix.
pub fn pick(matrix: MatRef<f64>, rows: &[u32]) -> Columns {
    Columns::build(rows.len(), matrix.ncols(), |col, out| {
        out.iter_mut().zip(rows).for_each(|(out, &row)| *out = matrix[(row as usize, col)]);
    })
}

#[inline(always)]
pub fn add_scaled(target: &mut [f64], weight: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(sum, term)| *sum += weight * term);
}

/// Adds some columns, each times its weight, four to a pass.
#[inline]
pub fn add_combination<'c>(out: &mut [f64], mut terms: impl Iterator<Item = (&'c [f64], f64)>) {
    super::vectorised(
        #[inline(always)]
        || {
            let size = out.len();
            loop {
                let some = [terms.next(), terms.next(), terms.next(), terms.next()];
                let [Some(a), Some(b), Some(c), Some(d)] = some else {
                    return some.iter().flatten().for_each(|(x, by)| add_scaled(out, *by, x));
                };
                let (p, q, r, s) = (&a.0[..size], &b.0[..size], &c.0[..size], &d.0[..size]);
                for at in 0..size {
                    out[at] += (a.1 * p[at] + b.1 * q[at]) + (c.1 * r[at] + d.1 * s[at]);
                }
            }
        },
    );
}

/// The columns and the values in one row of a matrix that is compressed by rows.
#[inline]
pub fn sparse_row(matrix: &SparseMatrix, row: usize) -> (&[u32], &[f64]) {
    let range = matrix.indptr().outer_inds_sz(row);
    (&matrix.indices()[range.clone()], &matrix.data()[range])
}

/// The columns that some rows of such a matrix touch, with some `more`, and those
/// rows in those columns.
pub fn dense_rows(matrix: &SparseMatrix, rows: &[u32], more: &[u32]) -> (Vec<u32>, Columns) {
    let all = || rows.iter().map(|&row| sparse_row(matrix, row as usize));
    let mut touched = Vec::from_iter(all().flat_map(|row| row.0).chain(more).copied());
    touched.sort_unstable();
    touched.dedup();
    let mut dense = Columns::zeros(rows.len(), touched.len());
    for (at, (cols, values)) in all().enumerate() {
        for (col, &x) in cols.iter().zip(values) {
            dense.col_mut(touched.partition_point(|other| other < col))[at] = x;
        }
    }
    (touched, dense)
}

/// A sparse matrix that is being written row by row.
pub struct SparseRows {
    start: Vec<usize>,
    index: Vec<u32>,
    values: Vec<f64>,
}

impl Default for SparseRows {
    fn default() -> Self {
        Self { start: vec![0], index: Vec::new(), values: Vec::new() }
    }
}

impl SparseRows {
    /// Adds a row, whose columns must increase.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (u32, f64)>) {
        for (col, value) in entries {
            self.index.push(col);
            self.values.push(value);
        }
        self.start.push(self.index.len());
    }

    /// Adds a row from entries in any order, summing those of one column, and empties `entries`.
    pub fn push_sums(&mut self, entries: &mut Vec<(u32, f64)>) {
        entries.sort_by_key(|entry| entry.0);
        let sum = |equal: &[(u32, f64)]| (equal[0].0, equal.iter().map(|entry| entry.1).sum());
        self.push(entries.chunk_by(|a, b| a.0 == b.0).map(sum));
        entries.clear();
    }

    pub fn finish(self, cols: usize) -> SparseMatrix {
        SparseMatrix::new((self.start.len() - 1, cols), self.start, self.index, self.values)
    }
}
