//! The regression of a patch on its inducing points, and its derivatives.
//!
//! With `X` the covariance of the members with the points and `K` that among the points, the
//! coefficients are `A = X K⁻¹`, and the residuals have the members' covariance less `A Xᵀ`.

use super::weights::points_of;
use crate::Result;
use crate::kernel::{Kernel, KernelSlopes, Weighted};
use crate::linalg::{Cholesky, Columns, dot, multiply};
use crate::model::Patch;
use faer::Accum;

pub(super) struct Regression {
    pub coefficients: Columns,
    pub residual: Columns,
    /// Of `K`.
    factor: Cholesky,
}

/// The derivatives in one parameter of the members' covariance, of `X` and of `K`.
#[derive(Clone)]
pub(super) struct PatchSlope {
    members: Columns,
    cross: Columns,
    points: Columns,
}

/// What takes [`Kernel::between_inducing`] to the covariance of a unit with a point.
fn scale(kernel: &Kernel, (site, factor): Weighted) -> f64 {
    factor * kernel.deviation_in_time(site) * kernel.variance_in_space()
}

/// The covariances of some units of one copy at one time: with each other, and with some points.
pub(super) fn covariances(kernel: &Kernel, sites: &[Weighted], points: &[u32]) -> [Columns; 2] {
    let [mut members, mut cross] =
        [sites.len(), points.len()].map(|x| Columns::zeros(sites.len(), x));
    let all = points_of(kernel);
    for (at, &site) in sites.iter().enumerate() {
        let (from, scale) = (kernel.sites.as_inducing(site.0), scale(kernel, site));
        for (col, &point) in points.iter().enumerate() {
            cross.col_mut(col)[at] = scale * kernel.between_inducing(from, all[point as usize]);
        }
    }
    kernel.add_at_one_time([sites; 2], true, &mut members);
    members.mirror();
    [members, cross]
}

/// For each parameter, given the derivatives `of_points` among all inducing points.
pub(super) fn slopes(
    slopes: &KernelSlopes,
    of_points: &[Columns],
    patch: &Patch,
) -> Vec<PatchSlope> {
    let (kernel, Patch { sites, points, .. }) = (slopes.kernel(), patch);
    let blank = |all: &Columns| PatchSlope {
        members: Columns::zeros(sites.len(), sites.len()),
        cross: Columns::zeros(sites.len(), points.len()),
        points: all.among(points),
    };
    let (mut found, all) = (Vec::from_iter(of_points.iter().map(blank)), points_of(kernel));
    let mut moved = vec![0.0; sites.len() * found.len()];
    for (at, &site) in sites.iter().enumerate() {
        slopes.covariances(site, &sites[at..], &mut moved);
        for (slope, moved) in found.iter_mut().zip(moved.chunks(sites.len() - at)) {
            slope.members.col_mut(at)[at..].copy_from_slice(moved);
        }
        let (from, scale) = (kernel.sites.as_inducing(site.0), scale(kernel, site));
        for (col, &point) in points.iter().enumerate() {
            slopes.between_inducing(from, all[point as usize], &mut moved);
            found
                .iter_mut()
                .zip(&moved)
                .for_each(|(out, x)| out.cross.col_mut(col)[at] = scale * x);
        }
    }
    found.iter_mut().for_each(|slope| slope.members.mirror());
    found
}

impl PatchSlope {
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
    /// `all` is the covariance among all points of the field.
    pub fn new([mut residual, cross]: [Columns; 2], all: &Columns, patch: &Patch) -> Result<Self> {
        let factor = Cholesky::new(all.among(&patch.points))?;
        let coefficients = factor.solve(cross.transposed())?.transposed();
        multiply(
            residual.view_mut(),
            Accum::Add,
            coefficients.view(),
            cross.view().transpose(),
            -1.0,
        );
        residual.mirror();
        Ok(Self { coefficients, residual, factor })
    }

    /// `x K⁻¹`.
    fn divide(&self, x: &Columns) -> Result<Columns> {
        Ok(self.factor.solve(x.transposed())?.transposed())
    }

    /// From the derivatives of a function in the residuals' covariance and in the coefficients, those
    /// that [`PatchSlope::along`] takes.
    pub fn adjoint(&self, by_residual: Columns, by_coefficients: &Columns) -> Result<[Columns; 3]> {
        let mut cross = self.divide(by_coefficients)?;
        let pulled = Columns::product(by_residual.view(), self.coefficients.view());
        cross.add(-1.0, &pulled);
        let mut points = Columns::zeros(cross.cols, cross.cols);
        multiply(
            points.view_mut(),
            Accum::Add,
            self.coefficients.view().transpose(),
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
        slopes: &[PatchSlope],
        [alpha, weights]: [&Columns; 2],
    ) -> Result<Vec<[Columns; 2]>> {
        let load = Columns::product(alpha.view(), self.coefficients.view());
        let mut gap = self.divide(weights)?;
        gap.add(-1.0, &load);
        let of_slope = |slope: &PatchSlope| {
            let mut seen = Columns::product(alpha.view(), slope.cross.view());
            let (mut at_points, mut shift) = (seen.clone(), slope.of_members(alpha));
            multiply(at_points.view_mut(), Accum::Add, gap.view(), slope.points.view(), 1.0);
            multiply(shift.view_mut(), Accum::Add, gap.view(), slope.cross.view().transpose(), 1.0);
            let coefficients = self.coefficients.view().transpose();
            multiply(shift.view_mut(), Accum::Add, at_points.view(), coefficients, -1.0);
            multiply(seen.view_mut(), Accum::Add, load.view(), slope.points.view(), -1.0);
            Ok([shift, self.divide(&seen)?])
        };
        slopes.iter().map(of_slope).collect()
    }
}
