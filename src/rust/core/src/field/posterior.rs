//! Fields given noisy values at sites, whose covariance is `V = A Σ Aᵀ + diag(1 / precision)`.

use super::system::{Layer, System};
use super::{Columns, Field, Space};
use crate::sparse::memory::{self, Buffer};
use crate::sparse::{Factor, dot};
use crate::{Error, Result, SparseMatrix};
use rayon::prelude::*;
use std::sync::Arc;

/// A solution whose correction is smaller than this, relative to itself, is left as it is.
const ACCURATE: f64 = 1e-9;
/// One that refinement cannot bring below this is refused.
const ACCEPTABLE: f64 = 1e-4;
const REFINEMENTS: usize = 5;

/// The factorised system `M` of a sum of fields.
pub struct Posterior<'a> {
    pub fields: Arc<Vec<Field<'a>>>,
    pub basis: &'a SparseMatrix,
    /// Of the noise at each site; zero is allowed.
    pub precision: Vec<f64>,
    /// `Aᵀ diag(precision) A` on the graph.
    pub(super) weights: Vec<f64>,
    factor: Factor<'a>,
    log_det: f64,
}

/// The solution for each column `r` of values at the sites. It is linear in them.
#[derive(Clone)]
pub struct Solution {
    /// All variables of `M`, node by node.
    pub state: Columns,
    /// `V⁻¹ r`.
    pub alpha: Columns,
}

impl Solution {
    pub fn combine(&self, recipes: &[Vec<(usize, f64)>]) -> Self {
        Self { state: self.state.combine(recipes), alpha: self.alpha.combine(recipes) }
    }
}

/// `M⁻¹` on the pattern of `M`.
pub struct Inverse {
    pub(super) blocks: Buffer,
    /// The posterior covariance of the summed weights on the graph, with each pair of nodes
    /// counted twice in one of its two places.
    covariance: Vec<f64>,
}

pub(super) fn layers<'f>(fields: &'f [Field]) -> Vec<Layer<'f>> {
    let q = fields.iter().map(|field| field.spectrum.size()).sum();
    let layer = |next: &mut usize, field: &'f Field| {
        let (pencil, offset) = (&field.spectrum.pencil, *next);
        *next += pencil.size();
        Some(Layer { space: field.space, k: &field.k, pencil, offset, q })
    };
    fields.iter().scan(0, layer).collect()
}

/// Calls `visit(slot, product of the weights)` for each pair of nodes in a row of a basis, with
/// each weight multiplied by `scale(node)`.
fn for_pairs(
    space: &Space,
    basis: &SparseMatrix,
    row: usize,
    scale: impl Fn(usize) -> f64,
    mut visit: impl FnMut(usize, f64),
) -> Result<()> {
    let row = basis.outer_view(row).expect("a row of the basis");
    let apart = || Error::Input("A row of the basis joins nodes that are not neighbours.".into());
    for (i, a) in row.iter() {
        for (j, b) in row.iter() {
            visit(space.graph.slot(i, j).ok_or_else(apart)?, (a * scale(i)) * (b * scale(j)));
        }
    }
    Ok(())
}

impl<'a> Posterior<'a> {
    /// The bytes that a posterior of these fields holds, and those that it needs while working.
    pub fn bytes(fields: &[Field]) -> Result<(f64, f64)> {
        let (tree, q) = (fields[0].space.tree()?, layers(fields)[0].q);
        let blocks = 8.0 * (tree.entries().len() * q * q) as f64;
        Ok((tree.factor_bytes(q), tree.front_bytes(q) + blocks))
    }

    pub fn new(
        fields: Arc<Vec<Field<'a>>>,
        basis: &'a SparseMatrix,
        precision: Vec<f64>,
    ) -> Result<Self> {
        let space = fields[0].space;
        let (held, working) = Self::bytes(&fields)?;
        memory::require(held + working)?;
        let mut weights = vec![0.0; space.graph.index.len()];
        for (site, precision) in precision.iter().enumerate() {
            let add = |slot: usize, product: f64| weights[slot] += precision * product;
            for_pairs(space, basis, site, |_| 1.0, add)?;
        }
        let scales = fields.iter().map(|field| &field.scale[..]).collect();
        let factor =
            Factor::new(space.tree()?, &System::new(layers(&fields), Some((&weights, scales))))?;
        let log_det = factor.log_det();
        let mut posterior = Self { fields, basis, precision, weights, factor, log_det };
        posterior.log_det += posterior.lost_log_det()?;
        Ok(posterior)
    }

    /// What rounding took from the log-determinant at very long ranges.
    fn lost_log_det(&self) -> Result<f64> {
        let of_field = |(layer, field): (&Layer, &Field)| {
            let Some(level) = &field.level else { return Ok(0.0) };
            level.lost_log_det(layer, &self.factor, |mode, out| {
                let seen =
                    Columns::from_column(mode.to_vec()).scaled(&field.scale).at_places(self.basis);
                super::add_scaled(
                    out,
                    1.0,
                    &self.rhs(&seen.scaled(&self.precision).at_nodes(self.basis)).values,
                );
            })
        };
        layers(&self.fields).iter().zip(self.fields.iter()).map(of_field).sum()
    }

    /// `log |det M|`. Less the priors' and the logarithms of the precisions, it is `log det V`.
    pub fn log_det(&self) -> f64 {
        self.log_det
    }

    /// The right-hand side for a load on the summed weights.
    fn rhs(&self, load: &Columns) -> Columns {
        let layers = layers(&self.fields);
        let q = layers[0].q;
        Columns::build(load.rows * q, load.cols, |at, out| {
            for (layer, field) in layers.iter().zip(self.fields.iter()) {
                let first = out[layer.offset..].iter_mut().step_by(q);
                first.zip(load.col(at)).zip(&field.scale).for_each(|((out, x), s)| *out = x * s);
            }
        })
    }

    /// The summed weights of the fields in a state.
    pub fn node_values(&self, state: &Columns) -> Columns {
        let layers = layers(&self.fields);
        let q = layers[0].q;
        Columns::build(state.rows / q, state.cols, |at, out| {
            for (layer, field) in layers.iter().zip(self.fields.iter()) {
                let first = state.col(at)[layer.offset..].iter().step_by(q);
                out.iter_mut().zip(first).zip(&field.scale).for_each(|((out, x), s)| *out += x * s);
            }
        })
    }

    fn complete(&self, values: &Columns, state: Columns) -> Solution {
        let mut alpha = values.clone();
        alpha.add(-1.0, &self.node_values(&state).at_places(self.basis));
        Solution { state, alpha: alpha.scaled(&self.precision) }
    }

    pub fn solve(&self, values: &Columns) -> Result<Solution> {
        let mut state = self.rhs(&values.clone().scaled(&self.precision).at_nodes(self.basis));
        self.factor.solve(&mut state.values)?;
        Ok(self.complete(values, state))
    }

    /// The residual `ρ` of a solution. `r₁ᵀ α₂ − state₁ᵀ ρ₂` is `r₁ᵀ V⁻¹ r₂` with an error of the
    /// second order only, whereas the first term alone loses digits when the noise is small.
    pub fn residual(&self, solution: &Solution) -> Columns {
        let mut residual = self.rhs(&solution.alpha.at_nodes(self.basis));
        for layer in layers(&self.fields) {
            residual.update(|at, out| layer.subtract_product(solution.state.col(at), true, out));
        }
        residual
    }

    /// Solves, and refines until the residual shows no loss of accuracy, or fails.
    pub fn solve_checked(&self, values: &Columns) -> Result<Solution> {
        let mut solution = self.solve(values)?;
        // The factor is on trial, not the columns, so their sum serves for all.
        let sum = [(0..values.cols).map(|at| (at, 1.0 / (at as f64 + 1.0).sqrt())).collect()];
        let mut error = f64::INFINITY;
        if values.cols > 1 && self.correction(&solution.combine(&sum))?.1 <= ACCURATE {
            return Ok(solution);
        }
        for _ in 0..REFINEMENTS {
            let (mut state, size) = self.correction(&solution)?;
            state.add(1.0, &solution.state);
            solution = self.complete(values, state);
            let stalled = size > error / 2.0;
            error = size;
            if size <= ACCURATE || stalled {
                break;
            }
        }
        if error <= ACCEPTABLE {
            return Ok(solution);
        }
        Err(Error::Accuracy(format!(
            "The solution has a relative error of {error:.0e} that refinement cannot remove. Try \
             a shorter `range`, a larger `sigma.e`, or a mesh without very short edges."
        )))
    }

    /// A step of refinement, and its size relative to the solution.
    fn correction(&self, solution: &Solution) -> Result<(Columns, f64)> {
        let mut step = self.residual(solution);
        self.factor.solve(&mut step.values)?;
        let [change, size] = [&step, &solution.state].map(|state| {
            let values = self.node_values(state).values;
            dot(&values, &values).sqrt()
        });
        Ok((step, if change == 0.0 { 0.0 } else { change / size }))
    }

    pub fn inverse(&self) -> Result<Inverse> {
        let (space, layers) = (self.fields[0].space, layers(&self.fields));
        let (blocks, q) = (self.factor.selected_inverse()?, layers[0].q);
        let mut covariance = vec![0.0; space.graph.index.len()];
        for (entry, block) in space.tree()?.entries().iter().zip(blocks.chunks_exact(q * q)) {
            let mut sum = 0.0;
            for (left, row) in layers.iter().zip(self.fields.iter()) {
                for (right, col) in layers.iter().zip(self.fields.iter()) {
                    let scale = row.scale[entry.row as usize] * col.scale[entry.col as usize];
                    sum += scale * block[left.offset + right.offset * q];
                }
            }
            covariance[entry.slot as usize] = if entry.row == entry.col { sum } else { 2.0 * sum };
        }
        Ok(Inverse { blocks, covariance })
    }
}

impl Inverse {
    /// The posterior variance of the summed fields at one row of a basis, with each weight
    /// multiplied by `scale(node)`.
    pub fn variance(
        &self,
        space: &Space,
        basis: &SparseMatrix,
        row: usize,
        scale: impl Fn(usize) -> f64,
    ) -> Result<f64> {
        let mut sum = 0.0;
        for_pairs(space, basis, row, scale, |slot, product| {
            sum += product * self.covariance[slot]
        })?;
        Ok(sum.max(0.0))
    }

    pub fn variances(&self, space: &Space, basis: &SparseMatrix) -> Result<Vec<f64>> {
        let rows = (0..basis.rows()).into_par_iter().with_min_len(1024);
        rows.map(|row| self.variance(space, basis, row, |_| 1.0)).collect()
    }
}
