//! The correlation matrix `R` of the weights of a term that has a single vertex, as an `M₀`.
//!
//! That is `R⁻¹` if it keeps its digits. Otherwise the vertex has as many multipliers as weights,
//! and with `c ‖R‖ ≤ 1`
//!
//! `M₀ = [2c − c² R, I − c R; I − c R, −R]`.
//!
//! This has the Schur complement `R⁻¹` and a determinant of size one, and is well conditioned even
//! if `R` is singular.

use crate::Result;
use crate::linalg::{Cholesky, Columns, Pivot};
use faer::Mat;

/// An inverse with a larger entry has too few digits for a likelihood.
const LARGEST_INVERSE: f64 = 1e4;
/// The nugget, as a fraction of each variance, with which a singular `R` gets a Cholesky factor.
const NUGGET: f64 = 1e-11;

/// Gives `∂R` for each of the term's parameters.
pub(super) type MatrixSlopes<'a> = Box<dyn Fn() -> Result<Vec<Mat<f64>>> + Send + Sync + 'a>;

pub(super) struct Correlation<'a> {
    pub matrix: Mat<f64>,
    /// Lower triangular, with `R = root · rootᵀ`.
    pub root: Mat<f64>,
    /// `M₀`.
    pub system: Mat<f64>,
    /// `c`, if there are multipliers.
    balance: Option<f64>,
    pub slopes: MatrixSlopes<'a>,
}

/// The factor of a correlation matrix that may be singular.
pub fn tolerant_factor(mut matrix: Columns) -> Result<Cholesky> {
    matrix.update(|col, out| out[col] += NUGGET);
    Cholesky::new(matrix)
}

impl<'a> Correlation<'a> {
    pub fn of_root(root: Mat<f64>, inverse: Mat<f64>, slopes: MatrixSlopes<'a>) -> Self {
        Self { matrix: &root * root.transpose(), root, system: inverse, balance: None, slopes }
    }

    pub fn new(matrix: Columns, slopes: MatrixSlopes<'a>) -> Result<Self> {
        let owned = |x: &Columns| x.view().to_owned();
        if let Ok(factor) = Cholesky::new(matrix.clone()) {
            let mut inverse = factor.inverse()?;
            if (0..inverse.cols).all(|at| inverse.col(at)[at] < LARGEST_INVERSE) {
                inverse.mirror();
                let [matrix, root, system] = [&matrix, factor.lower(), &inverse].map(owned);
                return Ok(Self { matrix, root, system, balance: None, slopes });
            }
        }
        let size = matrix.cols;
        let sums = (0..size).map(|col| matrix.col(col).iter().map(|x| x.abs()).sum::<f64>());
        let c = sums.fold(1.0, f64::max).recip();
        let system = Mat::from_fn(2 * size, 2 * size, |a, b| {
            let (r, same) = (matrix.col(b % size)[a % size], f64::from(a % size == b % size));
            [2.0 * c * same - c * c * r, same - c * r, -r][a / size + b / size]
        });
        let root = owned(tolerant_factor(matrix.clone())?.lower());
        Ok(Self { matrix: owned(&matrix), root, system, balance: Some(c), slopes })
    }

    pub fn pivots(&self) -> Vec<Pivot> {
        let mut pivots = vec![Pivot::Positive; self.matrix.nrows()];
        pivots.resize(self.system.nrows(), Pivot::Negative);
        pivots
    }

    /// `log |det M₀|`.
    pub fn log_det(&self) -> f64 {
        let logs = (0..self.root.nrows()).map(|at| -2.0 * self.root[(at, at)].ln());
        if self.balance.is_some() { 0.0 } else { logs.sum() }
    }

    /// The matrix whose inner product with `∂R` is minus the derivative of `log |det M₀|`.
    pub fn by_log_det(&self) -> Mat<f64> {
        let size = self.matrix.nrows();
        if self.balance.is_some() { Mat::zeros(size, size) } else { self.system.clone() }
    }

    /// The same for `tr(by ∂M₀)`.
    pub fn by_system(&self, by: &Mat<f64>) -> Mat<f64> {
        let n = self.matrix.nrows();
        let Some(c) = self.balance else {
            let half = Columns::product(self.system.as_ref(), by.as_ref());
            return Columns::product(half.view(), self.system.as_ref()).view().to_owned();
        };
        Mat::from_fn(n, n, |a, b| {
            c * (c * by[(a, b)] + by[(a + n, b)] + by[(a, b + n)]) + by[(a + n, b + n)]
        })
    }
}
