//! Groupings and smooths beside Vecchia's approximation `V` of the fields and the noise.
//!
//! Their weights have the prior covariance `Σ`. With `A = Zᵀ V⁻¹ Z`, they add `log det (I + Σ A)` to
//! the determinant, and have the posterior covariance `C = (I + Σ A)⁻¹ Σ`.

use super::VecchiaSystem;
use crate::engine::TermSlopes;
use crate::linalg::{Columns, dense_rows};
use crate::model::UnitBlock;
use crate::{Result, SparseMatrix, memory};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

pub(super) struct Border {
    pub log_det: f64,
    /// `C`, and `A − A C A`.
    pub posterior: Columns,
    marginal: Mat<f64>,
}

/// The weights that some units touch, with some `more`, and `Z` for those units and weights.
pub(super) fn local_design(
    all: &SparseMatrix,
    units: &[u32],
    more: &[u32],
) -> (Vec<usize>, Columns) {
    let (touched, design) = dense_rows(all, units, more);
    (touched.into_iter().map(|at| at as usize).collect(), design)
}

/// The same with `R Z`, for a block.
pub(super) fn block_design(system: &VecchiaSystem, block: &UnitBlock) -> (Vec<usize>, Columns) {
    let (touched, mut design) = local_design(system.prior.design, &block.units, &[]);
    let entries = design.values.iter_mut().zip(block.units.iter().cycle());
    entries.for_each(|(x, &unit)| *x *= system.roots[unit as usize]);
    (touched, design)
}

impl Border {
    pub fn new(system: &VecchiaSystem) -> Result<Self> {
        let size = system.prior.design.cols();
        memory::require(80.0 * (size * size) as f64)?;
        let mut data = Mat::<f64>::zeros(size, size);
        let of_block = |at: usize, block: &UnitBlock| {
            let (touched, design) = block_design(system, block);
            let white = system.factors[at].whole().view().transpose() * design.view();
            Ok((touched, white.transpose() * &white))
        };
        system.prior.for_blocks(of_block, |block, (touched, products)| {
            for (b, &col) in touched.iter().enumerate() {
                let entries = touched.iter().zip(products.col_as_slice(b));
                entries.for_each(|(&row, x)| data[(row, col)] += block.weight * x);
            }
        })?;
        // The factorisation is in units of the weights' standard deviations, which differ widely.
        let prior = system.prior.latent.covariance(&Columns::identity(size))?;
        let sd = Vec::from_iter((0..size).map(|at| prior.col(at)[at].sqrt().max(1e-150)));
        let correlation = Mat::from_fn(size, size, |a, b| prior.col(b)[a] / sd[a] / sd[b]);
        let scaled = Mat::from_fn(size, size, |a, b| data[(a, b)] * sd[a] * sd[b]);
        let factor = (&correlation * &scaled + Columns::identity(size).view()).partial_piv_lu();
        let inverse = factor.inverse();
        let (left, seen) = (&inverse * &correlation, &scaled * &inverse);
        let symmetric = |x: &Mat<f64>, a: usize, b: usize| (x[(a, b)] + x[(b, a)]) / 2.0;
        Ok(Self {
            log_det: (0..size).map(|at| factor.U()[(at, at)].abs().ln()).sum(),
            posterior: Columns::build(size, size, |b, out| {
                (0..size).for_each(|a| out[a] = symmetric(&left, a, b) * sd[a] * sd[b])
            }),
            marginal: Mat::from_fn(size, size, |a, b| symmetric(&seen, a, b) / sd[a] / sd[b]),
        })
    }

    /// The posterior covariance of some weights.
    pub fn among(&self, weights: &[usize]) -> Mat<f64> {
        Mat::from_fn(weights.len(), weights.len(), |a, b| {
            self.posterior.col(weights[b])[weights[a]]
        })
    }

    /// The diagonal of `V⁻¹ Z C Zᵀ V⁻¹`.
    pub fn leverages(&self, system: &VecchiaSystem) -> Result<Vec<f64>> {
        let (design, size) = (system.prior.design, self.posterior.cols);
        let (mut sums, width) = (vec![0.0; design.rows()], Columns::block_width(design.rows()));
        for first in (0..size).step_by(width) {
            let count = width.min(size - first);
            let loads = Columns::build(size, 2 * count, |col, out| match col.checked_sub(count) {
                None => out[first + col] = 1.0,
                Some(col) => out.copy_from_slice(self.posterior.col(first + col)),
            });
            let [solved, _] = system.solve_fields(&loads.at_places(design))?;
            for col in 0..count {
                let products = solved.col(col).iter().zip(solved.col(count + col));
                sums.iter_mut().zip(products).for_each(|(sum, (a, b))| *sum += a * b);
            }
        }
        Ok(sums)
    }

    /// As [`Inverse::gradient`](crate::engine::system::Inverse::gradient), through `Σ` alone, for
    /// the parameters of all terms in turn. The `loads` are `Zᵀ α` of the two solutions.
    pub fn gradient(
        &self,
        system: &VecchiaSystem,
        slopes: &TermSlopes,
        by_log_det: f64,
        loads: [Columns; 2],
    ) -> Result<Vec<f64>> {
        let size = self.posterior.cols;
        let outer = loads[0].view() * loads[1].view().transpose();
        let by = Columns::build(size, size, |b, out| {
            (0..size)
                .for_each(|a| out[a] = by_log_det * self.marginal[(a, b)] + outer[(a, b)] / 2.0)
        });
        let moved = system.prior.latent.shifts(&slopes.terms, &SparseMatrix::eye(size), &by)?;
        let matrices = moved.iter().flat_map(|of_term| of_term.values.chunks(size * size));
        Ok(matrices.map(|matrix| matrix.iter().step_by(size + 1).sum()).collect())
    }
}
