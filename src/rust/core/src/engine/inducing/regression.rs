//! The regression of some members on inducing points, and its derivatives.
//!
//! With `X` the covariance of the members with the points and `K` that among the points, the
//! coefficients are `A = X K⁻¹`, and the residuals have the members' covariance less `A Xᵀ`.

use crate::linalg::{Cholesky, Columns, dot, multiply, multiply_lower};
use crate::{Result, SparseMatrix};
use faer::Accum;

pub(super) struct Regression {
    pub coefficients: Columns,
    pub residual: Columns,
    /// Of `K`.
    factor: Cholesky,
    /// If the members repeat fewer ones, to which the derivatives then belong: the matrix that takes
    /// those to the members, and their coefficients.
    repeats: Option<(SparseMatrix, Columns)>,
}

/// The derivatives in one parameter of the members' covariance, of `X` and of `K`.
#[derive(Clone)]
pub(super) struct RegressionSlope {
    pub members: Columns,
    pub cross: Columns,
    pub points: Columns,
}

impl RegressionSlope {
    /// The inner product with derivatives in the same three matrices, of which the last two may be
    /// empty.
    pub fn along(&self, by: &[Columns; 3]) -> f64 {
        let pairs = [&self.members, &self.cross, &self.points].into_iter().zip(by);
        pairs.map(|(slope, by)| dot(&slope.values[..by.values.len()], &by.values)).sum()
    }

    /// The change in the members' covariance times `α`, which has a row for each right-hand side.
    pub fn of_members(&self, alpha: &Columns) -> Columns {
        Columns::product(alpha.view(), self.members.view())
    }
}

impl Regression {
    /// From the members' covariance, `X` and `K`.
    pub fn new([mut residual, cross, points]: [Columns; 3]) -> Result<Self> {
        let factor = Cholesky::new(points)?;
        let coefficients = factor.solve(cross.transposed())?.transposed();
        multiply_lower(
            residual.view_mut(),
            Accum::Add,
            coefficients.view(),
            cross.view().transpose(),
            -1.0,
        );
        residual.mirror();
        Ok(Self { coefficients, residual, factor, repeats: None })
    }

    /// That of the members which a `design` makes of these.
    pub fn repeated(self, design: SparseMatrix) -> Self {
        Self {
            coefficients: self.coefficients.at_places(&design),
            residual: self.residual.at_places(&design).along_rows(&design),
            factor: self.factor,
            repeats: Some((design, self.coefficients)),
        }
    }

    /// The coefficients of the members that the derivatives belong to.
    fn distinct(&self) -> &Columns {
        self.repeats.as_ref().map_or(&self.coefficients, |repeats| &repeats.1)
    }

    /// `x K⁻¹`.
    fn divide(&self, x: &Columns) -> Result<Columns> {
        Ok(self.factor.solve(x.transposed())?.transposed())
    }

    /// From the derivatives of a function in the residuals' covariance and in the coefficients, those
    /// that [`RegressionSlope::along`] takes.
    pub fn adjoint(&self, [mut by_residual, mut by]: [Columns; 2]) -> Result<[Columns; 3]> {
        if let Some((design, _)) = &self.repeats {
            (by_residual, by) =
                (by_residual.along_columns(design).at_nodes(design), by.at_nodes(design));
        }
        let mut cross = self.divide(&by)?;
        let pulled = Columns::product(by_residual.view(), self.distinct().view());
        cross.add(-1.0, &pulled);
        let mut points = Columns::zeros(cross.cols, cross.cols);
        multiply(
            points.view_mut(),
            Accum::Add,
            self.distinct().view().transpose(),
            cross.view(),
            -1.0,
        );
        cross.add(-1.0, &pulled);
        Ok([by_residual, cross, points])
    }

    /// For each parameter, `∂R α + ∂A w` and `∂Aᵀ α`, with `R` the residuals' covariance. All have a
    /// row for each right-hand side.
    pub fn shifts(
        &self,
        slopes: &[RegressionSlope],
        [alpha, weights]: [&Columns; 2],
    ) -> Result<Vec<[Columns; 2]>> {
        let summed = self.repeats.as_ref().map(|repeats| alpha.along_columns(&repeats.0));
        let alpha = summed.as_ref().unwrap_or(alpha);
        let load = Columns::product(alpha.view(), self.distinct().view());
        let mut gap = self.divide(weights)?;
        gap.add(-1.0, &load);
        let of_slope = |slope: &RegressionSlope| {
            let mut seen = Columns::product(alpha.view(), slope.cross.view());
            let (mut at_points, mut shift) = (seen.clone(), slope.of_members(alpha));
            multiply(at_points.view_mut(), Accum::Add, gap.view(), slope.points.view(), 1.0);
            multiply(shift.view_mut(), Accum::Add, gap.view(), slope.cross.view().transpose(), 1.0);
            let coefficients = self.distinct().view().transpose();
            multiply(shift.view_mut(), Accum::Add, at_points.view(), coefficients, -1.0);
            multiply(seen.view_mut(), Accum::Add, load.view(), slope.points.view(), -1.0);
            if let Some((design, _)) = &self.repeats {
                shift = shift.along_rows(design);
            }
            Ok([shift, self.divide(&seen)?])
        };
        slopes.iter().map(of_slope).collect()
    }
}
