//! Values that are affine in some elements of `theta`.

use super::Columns;
use crate::{Result, ensure};

#[derive(Clone)]
pub struct Affine {
    /// For each value, a constant and then, unless all are known, its slope in each of `indices`. A
    /// single row serves any number of values.
    lines: Columns,
    indices: Vec<usize>,
}

impl Affine {
    pub fn new(lines: Columns, indices: &[usize]) -> Result<Self> {
        ensure!(
            [1, 1 + indices.len()].contains(&lines.cols),
            "Each value needs a constant, and a slope for each index in `theta` or for none."
        );
        Ok(Self { indices: indices[..lines.cols - 1].into(), lines })
    }

    pub fn rows(&self) -> usize {
        self.lines.rows
    }

    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    /// The constant of a row, and then its slopes.
    pub fn line(&self, row: usize) -> impl Iterator<Item = f64> {
        let row = if self.lines.rows == 1 { 0 } else { row };
        (0..self.lines.cols).map(move |col| self.lines.col(col)[row])
    }

    /// Each index in `theta`, with a row's slope in it.
    pub fn slopes(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.indices.iter().copied().zip(self.line(row).skip(1))
    }

    pub fn value(&self, row: usize, theta: &[f64]) -> f64 {
        let values = [1.0].into_iter().chain(self.indices.iter().map(|&at| theta[at]));
        self.line(row).zip(values).map(|(by, x)| by * x).sum()
    }
}
