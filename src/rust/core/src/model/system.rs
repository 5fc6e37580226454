//! The terms given noisy values of some units, whose covariance is `V = Z Σ Zᵀ + diag(1 / precision)`.

use super::latent::Latent;
use super::structure::Structure;
use crate::linalg::{Blocks, Columns, Entry, Factor, Pivot, SelectedInverse, dot, sparse_row};
use crate::memory;
use crate::terms::Slopes;
use crate::{Error, Result, SparseMatrix};
use rayon::prelude::*;
use std::sync::Arc;

/// A solution whose correction is smaller than this, relative to itself, is left as it is.
const ACCURATE: f64 = 1e-9;
/// One that refinement cannot bring below this is refused.
const ACCEPTABLE: f64 = 1e-4;
const REFINEMENTS: usize = 5;

/// The factorised matrix `M`, which is `M₀` plus `Zᵀ diag(precision) Z` on the weights.
pub(super) struct System<'a> {
    pub latent: Arc<Latent<'a>>,
    pub design: &'a SparseMatrix,
    /// Of the noise in each unit; zero is allowed.
    pub precision: Vec<f64>,
    /// `Zᵀ diag(precision) Z` in the cells of the structure.
    observed: Vec<f64>,
    factor: Factor,
}

/// The solution for each column `r` of values of the units. It is linear in them.
#[derive(Clone)]
pub(super) struct Solution {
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
pub(super) struct Inverse {
    structure: Arc<Structure>,
    blocks: SelectedInverse,
    /// The posterior covariance of the weights in the cells, with each pair of vertices counted
    /// twice in one of its two slots.
    covariance: Vec<f64>,
}

struct Matrix<'m> {
    latent: &'m Latent<'m>,
    observed: &'m [f64],
}

/// Calls `visit(cell, [weight of the row, weight of the column], [row, column in the block])` for
/// each pair of weights of an entry.
#[inline(always)]
fn for_cells(
    structure: &Structure,
    entry: Entry,
    mut visit: impl FnMut(usize, [usize; 2], [usize; 2]),
) {
    let mut cell = structure.first_cell(entry.slot as usize);
    let rows = structure.weights_of(entry.row);
    for (b, col) in structure.weights_of(entry.col).enumerate() {
        for (a, row) in rows.clone().enumerate() {
            visit(cell, [row, col], [a, b]);
            cell += 1;
        }
    }
}

impl Blocks for Matrix<'_> {
    fn pivots(&self, vertex: u32) -> &[Pivot] {
        self.latent.terms[self.latent.structure.term_of(vertex)].pivots()
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        let Latent { structure, terms, scale, .. } = self.latent;
        if let Some(slot) = structure.own_slot(entry.slot) {
            terms[structure.term_of(entry.row)].add_block(
                slot,
                entry.row == entry.col,
                out,
                stride,
            );
        }
        for_cells(structure, entry, |cell, [row, col], [a, b]| {
            out[a + b * stride] += scale[row] * (self.observed[cell] * scale[col]);
        });
    }
}

impl<'a> System<'a> {
    pub fn new(
        latent: &Arc<Latent<'a>>,
        design: &'a SparseMatrix,
        precision: Vec<f64>,
    ) -> Result<Self> {
        let (held, working) = latent.bytes();
        memory::require(held + working)?;
        let observed = latent.structure.cross_product(design, &precision)?;
        let factor = Factor::new(&latent.tree, &Matrix { latent, observed: &observed })?;
        Ok(Self { latent: Arc::clone(latent), design, precision, observed, factor })
    }

    /// `log |det M|`. Less that of `M₀` and the logarithms of the precisions, it is `log det V`.
    pub fn log_det(&self) -> Result<f64> {
        let (latent, mut log_det) = (&*self.latent, self.factor.log_det());
        for (at, term) in latent.terms.iter().enumerate() {
            for own in latent.copies(at) {
                log_det += term.lost_log_det(&|mode, columns| {
                    let mut state = Columns::zeros(latent.size(), 1);
                    let first = state.values[own.clone()].iter_mut().step_by(term.pivots().len());
                    first.zip(mode).for_each(|(variable, x)| *variable = *x);
                    let seen = latent.weights(&state).at_places(self.design);
                    let mut whole = self.right_hand_side(seen);
                    whole.cols = columns.cols;
                    whole.values.resize(whole.rows * whole.cols, 0.0);
                    whole.update(|at, out| {
                        crate::linalg::add_scaled(&mut out[own.clone()], 1.0, columns.col(at));
                    });
                    self.factor.solve(&mut whole.values)?;
                    *columns = whole.slice(own.clone());
                    Ok(())
                })?;
            }
        }
        Ok(log_det)
    }

    fn right_hand_side(&self, values: Columns) -> Columns {
        self.latent.right_hand_side(&values.scaled(&self.precision).at_nodes(self.design))
    }

    /// `Z u` for the weights of some states.
    pub fn fitted(&self, states: &Columns) -> Columns {
        self.latent.weights(states).at_places(self.design)
    }

    fn complete(&self, values: &Columns, state: Columns) -> Solution {
        let mut alpha = values.clone();
        alpha.add(-1.0, &self.fitted(&state));
        Solution { state, alpha: alpha.scaled(&self.precision) }
    }

    pub fn solve(&self, values: &Columns) -> Result<Solution> {
        let mut state = self.right_hand_side(values.clone());
        self.factor.solve(&mut state.values)?;
        Ok(self.complete(values, state))
    }

    /// The residual `ρ` of a solution. `r₁ᵀ α₂ − state₁ᵀ ρ₂` is `r₁ᵀ V⁻¹ r₂` with an error of the
    /// second order only, whereas the first term alone loses digits when the noise is small.
    pub fn residual(&self, solution: &Solution) -> Columns {
        let mut residual = self.latent.right_hand_side(&solution.alpha.at_nodes(self.design));
        residual.update(|at, out| self.latent.subtract_product(solution.state.col(at), out));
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
            let values = self.latent.weights(state).values;
            dot(&values, &values).sqrt()
        });
        Ok((step, if change == 0.0 { 0.0 } else { change / size }))
    }

    /// The height of an entry's block.
    fn height(&self, entry: Entry) -> usize {
        self.latent.terms[self.latent.structure.term_of(entry.row)].pivots().len()
    }

    pub fn inverse(&self) -> Result<Inverse> {
        let Latent { structure, scale, .. } = &*self.latent;
        let (blocks, mut covariance) =
            (self.factor.selected_inverse()?, vec![0.0; structure.cells()]);
        for (entry, block) in blocks.blocks() {
            let (height, count) = (self.height(entry), 1.0 + f64::from(entry.row != entry.col));
            for_cells(structure, entry, |cell, [row, col], [a, b]| {
                covariance[cell] = count * scale[row] * scale[col] * block[a + b * height];
            });
        }
        Ok(Inverse { structure: Arc::clone(structure), blocks, covariance })
    }

    /// For each term, the derivatives in its own parameters of `by_log_det · log |det M|` and of
    /// `by_product · Σ α₁ᵀ Z Σ Zᵀ α₂`, at fixed precisions and fixed `α`. The sum is over the matching
    /// columns of two solutions.
    pub fn gradient(
        &self,
        slopes: &[Box<dyn Slopes + '_>],
        (inverse, by_log_det): (&Inverse, f64),
        ([left, right], by_product): ([&Solution; 2], f64),
    ) -> Vec<Vec<f64>> {
        let Latent { structure, scale, variable, .. } = &*self.latent;
        let mut adjoints: Vec<_> = slopes.iter().map(|term| term.adjoint()).collect();
        let mut by_log_scale = vec![0.0; scale.len()];
        for (entry, block) in inverse.blocks.blocks() {
            if let Some(slot) = structure.own_slot(entry.slot) {
                let adjoint = &mut adjoints[structure.term_of(entry.row)];
                adjoint.add_trace(slot, entry.row == entry.col, block, by_log_det);
            }
            for_cells(structure, entry, |cell, weights, _| {
                let term = by_log_det * self.observed[cell] * inverse.covariance[cell];
                weights.iter().for_each(|&weight| by_log_scale[weight] += term);
            });
        }
        let loads = [left, right].map(|solution| solution.alpha.at_nodes(self.design));
        for col in 0..left.state.cols {
            let [x, y] = [left.state.col(col), right.state.col(col)];
            for (at, adjoint) in adjoints.iter_mut().enumerate() {
                for own in self.latent.copies(at) {
                    adjoint.add_form(&x[own.clone()], &y[own], -by_product);
                }
            }
            let [a, b] = [loads[0].col(col), loads[1].col(col)];
            for (i, by) in by_log_scale.iter_mut().enumerate() {
                *by += by_product * scale[i] * (a[i] * y[variable[i]] + b[i] * x[variable[i]]);
            }
        }
        let of_term = |at: usize| {
            let own = &by_log_scale[structure.segments[at].weights.clone()];
            let along =
                |slope: &[f64]| own.chunks(slope.len()).map(|by| dot(slope, by)).sum::<f64>();
            let pairs = adjoints[at].gradient().into_iter().zip(slopes[at].log_scale());
            pairs.map(|(of_matrix, slope)| of_matrix + along(slope)).collect()
        };
        (0..slopes.len()).map(of_term).collect()
    }
}

impl Inverse {
    /// The posterior variance of a combination of weights that are joined in the structure.
    pub fn variance(&self, row: (&[u32], &[f64])) -> Result<f64> {
        let mut sum = 0.0;
        self.structure.for_pairs(row, |cell, product| sum += product * self.covariance[cell])?;
        Ok(sum.max(0.0))
    }

    pub fn variances(&self, design: &SparseMatrix) -> Result<Vec<f64>> {
        let rows = (0..design.rows()).into_par_iter().with_min_len(1024);
        rows.map(|row| self.variance(sparse_row(design, row))).collect()
    }
}
