//! Dense algebra on matrices of the size of the parameters.

use faer::linalg::solvers::Llt;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, MatRef, Par, Side};

/// A positive definite matrix, held as `R` with the inverse `Rᵀ R`.
pub struct Whitener {
    pub root: Mat<f64>,
}

impl Whitener {
    /// Reads the lower triangle; `None` unless the matrix is positive definite.
    pub fn new(matrix: MatRef<f64>) -> Option<Self> {
        let factor = Llt::new(matrix, Side::Lower).ok()?;
        let mut root = Mat::zeros(matrix.nrows(), matrix.nrows());
        invert_lower_triangular(root.as_mut(), factor.L(), Par::Seq);
        Some(Self { root })
    }

    pub fn log_det(&self) -> f64 {
        (0..self.root.nrows()).map(|at| -2.0 * self.root[(at, at)].ln()).sum()
    }

    pub fn whiten(&self, x: &[f64]) -> Vec<f64> {
        times(self.root.as_ref(), x)
    }

    pub fn solve(&self, x: &[f64]) -> Vec<f64> {
        times(self.root.transpose(), &self.whiten(x))
    }

    pub fn inverse(&self) -> Mat<f64> {
        self.root.transpose() * &self.root
    }
}

/// Some rows in the same columns.
pub fn among(matrix: &Mat<f64>, some: &[usize]) -> Mat<f64> {
    Mat::from_fn(some.len(), some.len(), |a, b| matrix[(some[a], some[b])])
}

pub fn times(matrix: MatRef<f64>, x: &[f64]) -> Vec<f64> {
    matrix.row_iter().map(|row| row.iter().zip(x).map(|(a, b)| a * b).sum()).collect()
}
