//! The terms given noisy values of some units, whose covariance is `V = K + W⁻¹`.

use super::inducing::PointSlopes;
use crate::kernel::KernelSlopes;
use crate::linalg::Columns;
use crate::model::{Linked, Precision};
use crate::terms::Slopes;
use crate::{Error, Result, SparseMatrix};
use faer::Mat;
use std::sync::{Mutex, PoisonError};

/// The solution for each column `r` of values of the units. It is linear in them.
#[derive(Clone)]
pub(crate) struct Solution {
    /// What the system needs to give the terms.
    pub state: Columns,
    /// `V⁻¹ r`.
    pub alpha: Columns,
}

impl Solution {
    pub fn combine(&self, recipes: &[Vec<(usize, f64)>]) -> Self {
        Self { state: self.state.combine(recipes), alpha: self.alpha.combine(recipes) }
    }
}

/// The derivatives of each term, and of the kernel of each exact field.
pub(crate) struct TermSlopes<'s> {
    pub terms: Vec<Box<dyn Slopes + 's>>,
    pub kernels: Vec<KernelSlopes<'s>>,
    /// For each of those, the derivatives of its covariance among its inducing points, if it has any.
    pub points: Vec<PointSlopes>,
    /// As [`Observations::log_noise`](crate::model::Observations) gives it.
    pub log_noise: Columns,
}

impl TermSlopes<'_> {
    /// The derivative of the logarithm of a unit's noise variance in one of the parameters of that.
    pub fn log_noise(&self, parameter: usize, unit: u32) -> f64 {
        self.log_noise.col(parameter)[(unit as usize).min(self.log_noise.rows - 1)]
    }
}

/// An inverse that a system holds until it is taken.
pub(super) struct Held<T>(Mutex<Option<T>>);

impl<T> Held<T> {
    pub fn none() -> Self {
        Self(Mutex::new(None))
    }

    pub fn replace(&self, value: Option<T>) -> Option<T> {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), value)
    }
}

/// A factorised system.
pub(crate) trait System: Send + Sync {
    /// The precision of the noise in each unit.
    fn precision(&self) -> &Precision;

    /// `log det (I + W K)`. A sparse system adds `log |det M₀|`.
    fn log_det(&self) -> Result<f64>;

    fn solve(&self, values: &Columns) -> Result<Solution>;

    /// Solves, or fails if accuracy is lost.
    fn solve_checked(&self, values: &Columns) -> Result<Solution> {
        self.solve(values)
    }

    /// `Xᵀ V⁻¹ X`.
    fn cross_products(&self, x: &SparseMatrix) -> Result<Columns> {
        let x = Columns::of_rows(x, 0..x.rows()).transposed();
        Ok(Columns::product(x.view().transpose(), self.solve(&x)?.alpha.view()))
    }

    /// The residual `ρ` of a solution, where it matters. `r₁ᵀ α₂ − state₁ᵀ ρ₂` is `r₁ᵀ V⁻¹ r₂` with
    /// an error of the second order only, whereas the first term alone may lose digits when the
    /// noise is small.
    fn residual(&self, _solution: &Solution) -> Option<Columns> {
        None
    }

    /// `K α`.
    fn fitted(&self, solution: &Solution) -> Columns;

    /// The kriged values at some targets.
    fn krige(&self, solution: &Solution, linked: &Linked) -> Result<Columns>;

    /// Adds them to `out`, which has a column for each target.
    fn add_kriged(&self, solution: &Solution, linked: &Linked, out: &mut Columns) -> Result<()> {
        self.krige(solution, linked).map(|found| out.add(1.0, &found.transposed()))
    }

    /// The posterior variance at each of them.
    fn variances(&self, linked: &Linked) -> Result<Vec<f64>>;

    /// The posterior covariance of the targets, through their weights alone.
    fn covariance(&self, linked: &Linked) -> Result<Columns>;

    fn inverse(&self) -> Result<Box<dyn Inverse + '_>>;

    /// [`Inverse::at_units`]. With `keep`, the next call of [`System::inverse`] may reuse its work.
    fn at_units(&self, _keep: bool) -> Result<AtUnits> {
        self.inverse()?.at_units()
    }

    /// For each term, `∂K α` for each of its parameters in turn, and within it for each column.
    fn shifts(&self, slopes: &TermSlopes, alpha: &Columns) -> Result<Vec<Columns>>;

    /// `K x` for one term that has loadings.
    fn times(&self, _slopes: &TermSlopes, _term: usize, _x: &Columns) -> Result<Columns> {
        Err(Error::Input("This system gives no product with the covariance of one term.".into()))
    }
}

/// For the decorrelated values of the units.
#[derive(Default)]
pub(crate) struct AtUnits {
    /// The posterior variance of the terms in each, and their covariance within each pair.
    pub variances: Vec<f64>,
    pub pairs: Vec<f64>,
    /// The diagonal of `V⁻¹`.
    pub diagonal: Vec<f64>,
}

pub(crate) struct Gradient {
    /// For each term, the derivatives in its parameters.
    pub of_terms: Vec<Vec<f64>>,
    /// The same in the logarithms of its loadings.
    pub of_loadings: Vec<Vec<f64>>,
    /// From a system that approximates `V` by blocks, for which [`AtUnits`] and [`System::shifts`]
    /// do not give them: the derivatives in the parameters of the noise, and the information on those
    /// of `of_terms`, of the noise and of `of_loadings` in turn.
    pub by_blocks: Option<(Vec<f64>, Mat<f64>)>,
}

/// As much of the inverse of a system as the gradient needs.
pub(crate) trait Inverse: Send + Sync {
    fn at_units(&self) -> Result<AtUnits>;

    /// The derivatives of `by_log_det` times [`System::log_det`]
    /// and of `½ Σ α₁ᵀ K α₂`, at fixed precisions and fixed `α`. The sum is over the matching
    /// columns of two solutions.
    fn gradient(
        self: Box<Self>,
        slopes: &TermSlopes,
        by_log_det: f64,
        solutions: [&Solution; 2],
    ) -> Result<Gradient>;
}
