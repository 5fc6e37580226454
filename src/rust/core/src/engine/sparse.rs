//! The system of the terms' weights, for `K = Z Σ Zᵀ`.

use super::latent::Latent;
use super::structure::Structure;
use super::system::{AtUnits, Gradient, Held, Inverse, Solution, System, TermSlopes};
use crate::linalg::{Blocks, Columns, Entry, Factor, Pivot, SelectedInverse, dot, sparse_row};
use crate::memory;
use crate::model::{Batch, Linked, Pair, Precision, decorrelated_design, narrowed};
use crate::{Error, Result, SparseMatrix};
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::Arc;

/// A solution whose correction is smaller than this, relative to itself, is left as it is.
const ACCURATE: f64 = 1e-9;
/// One that refinement cannot bring below this is refused.
const ACCEPTABLE: f64 = 1e-4;
const REFINEMENTS: usize = 5;

/// The factorised matrix `M`, which is `M₀` plus `Zᵀ W Z` on the weights.
pub(crate) struct SparseSystem<'a> {
    latent: Arc<Latent<'a>>,
    batch: &'a Batch,
    design: Cow<'a, SparseMatrix>,
    /// The precision of the noise in each unit; zero is allowed.
    precision: Precision,
    /// The position of each wide unit, and the number of its variable in the border.
    wide: &'a [(usize, usize)],
    observed: Observed,
    factor: Factor,
    inverse: Held<(SelectedInverse, Vec<f64>)>,
}

/// `M⁻¹` on the pattern of `M`.
struct SparseInverse<'s> {
    system: &'s SparseSystem<'s>,
    blocks: SelectedInverse,
    /// The posterior covariance of the weights in the cells, with each pair of vertices counted
    /// twice in one of its two slots.
    covariance: Vec<f64>,
}

/// What the data add to the system.
struct Observed {
    /// `Zᵀ W Z` in the cells of the structure, or for wide units their border.
    cells: Vec<f64>,
    /// For each variable of the border.
    pivots: Vec<[Pivot; 1]>,
}

struct Matrix<'m> {
    latent: &'m Latent<'m>,
    observed: &'m Observed,
}

/// The factor on a wide unit's row in the border. It is never zero, as variances are divided by it.
fn border_factor(precision: f64) -> f64 {
    precision.abs().sqrt().max(1e-100)
}

impl Observed {
    fn new(
        latent: &Latent,
        design: &SparseMatrix,
        precision: &[f64],
        wide: &[(usize, usize)],
    ) -> Result<Self> {
        let (structure, first) = (&latent.structure, latent.scale.len());
        let narrow = narrowed(design, wide.iter().map(|unit| unit.0));
        let mut cells = structure.cross_product(&narrow, precision)?;
        let mut pivots = vec![[Pivot::Negative]; structure.border.len()];
        (first..first + pivots.len())
            .for_each(|variable| cells[structure.cell(variable, variable)] = -1.0);
        for &(row, number) in wide {
            let (variable, (weights, values)) = (first + number, sparse_row(design, row));
            if precision[row] < 0.0 {
                (cells[structure.cell(variable, variable)], pivots[number]) =
                    (1.0, [Pivot::Positive]);
            }
            for (weight, x) in weights.iter().map(|&at| at as usize).zip(values) {
                for cell in [structure.cell(variable, weight), structure.cell(weight, variable)] {
                    cells[cell] = border_factor(precision[row]) * x;
                }
            }
        }
        Ok(Self { cells, pivots })
    }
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
        let Latent { structure, terms, .. } = self.latent;
        match terms.get(structure.term_of(vertex)) {
            Some(term) => term.pivots(),
            None => &self.observed.pivots[vertex as usize - structure.border.start],
        }
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        let (Latent { structure, terms, .. }, scale) = (self.latent, |at| self.latent.scale_of(at));
        if let Some(slot) = structure.term_slot(entry.slot) {
            terms[structure.term_of(entry.row)].add_block(
                slot,
                entry.row == entry.col,
                1.0,
                out,
                stride,
            );
        }
        for_cells(structure, entry, |cell, [row, col], [a, b]| {
            out[a + b * stride] += scale(row) * (self.observed.cells[cell] * scale(col));
        });
    }
}

impl<'a> SparseSystem<'a> {
    pub fn new(latent: &Arc<Latent<'a>>, batch: &'a Batch, precision: Precision) -> Result<Self> {
        let (design, wide) = (latent.design(batch), &batch.wide);
        let decorrelated = decorrelated_design(&design, &precision.pairs);
        let observed = Observed::new(
            latent,
            decorrelated.as_ref().unwrap_or(&design),
            &precision.weights,
            wide,
        )?;
        let (held, working) = latent.bytes();
        memory::require(held + working)?;
        let factor = Factor::new(&latent.tree, &Matrix { latent, observed: &observed })?;
        Ok(Self {
            latent: Arc::clone(latent),
            batch,
            design,
            precision,
            wide,
            observed,
            factor,
            inverse: Held::none(),
        })
    }

    fn matrix(&self) -> Matrix<'_> {
        Matrix { latent: &self.latent, observed: &self.observed }
    }

    /// `M⁻¹` times some states, which do not have the variables of the border.
    fn solved(&self, mut states: Columns) -> Result<Columns> {
        let (rows, border) = (states.rows, self.observed.pivots.len());
        if border > 0 {
            let pad = |at: usize, out: &mut [f64]| out[..rows].copy_from_slice(states.col(at));
            states = Columns::build(rows + border, states.cols, pad);
        }
        self.factor.solve(&mut states.values)?;
        Ok(if border > 0 { states.slice(0..rows) } else { states })
    }

    fn right_hand_side(&self, values: Columns) -> Columns {
        self.latent.right_hand_side(&self.precision.times(values).at_nodes(&self.design))
    }

    /// `Z u` for the weights of some states.
    fn at_units(&self, states: &Columns) -> Columns {
        self.latent.weights(states).at_places(&self.design)
    }

    fn complete(&self, values: &Columns, state: Columns) -> Solution {
        let mut alpha = values.clone();
        alpha.add(-1.0, &self.at_units(&state));
        Solution { state, alpha: self.precision.times(alpha) }
    }

    fn imbalance(&self, solution: &Solution) -> Columns {
        let mut residual = self.latent.right_hand_side(&solution.alpha.at_nodes(&self.design));
        residual.update(|at, out| self.latent.subtract_product(solution.state.col(at), out));
        residual
    }

    /// A step of refinement, and its size relative to the solution.
    fn correction(&self, solution: &Solution) -> Result<(Columns, f64)> {
        let step = self.solved(self.imbalance(solution))?;
        let [change, size] = [&step, &solution.state].map(|state| {
            let values = self.latent.weights(state).values;
            dot(&values, &values).sqrt()
        });
        Ok((step, if change == 0.0 { 0.0 } else { change / size }))
    }

    fn invert(&self) -> Result<SparseInverse<'_>> {
        if let Some((blocks, covariance)) = self.inverse.replace(None) {
            return Ok(SparseInverse { system: self, blocks, covariance });
        }
        let (structure, scale) = (&self.latent.structure, |at| self.latent.scale_of(at));
        let (blocks, mut covariance) =
            (self.factor.selected_inverse()?, vec![0.0; structure.cells()]);
        for (entry, block) in blocks.blocks() {
            let height = self.matrix().pivots(entry.row).len();
            let count = 1.0 + f64::from(entry.row != entry.col);
            for_cells(structure, entry, |cell, [row, col], [a, b]| {
                covariance[cell] = count * scale(row) * scale(col) * block[a + b * height];
            });
        }
        Ok(SparseInverse { system: self, blocks, covariance })
    }
}

impl System for SparseSystem<'_> {
    fn precision(&self) -> &Precision {
        &self.precision
    }

    fn log_det(&self) -> Result<f64> {
        let (latent, mut log_det) = (&*self.latent, self.factor.log_det());
        for (at, term) in latent.terms.iter().enumerate() {
            for copy in latent.copies(at) {
                log_det += term.lost_log_det(&|mode, columns| {
                    let mut state = Columns::zeros(latent.size(), 1);
                    let first = state.values[copy.clone()].iter_mut().step_by(term.pivots().len());
                    first.zip(mode).for_each(|(variable, x)| *variable = *x);
                    let seen = latent.weights(&state).at_places(&self.design);
                    let mut whole = self.right_hand_side(seen);
                    whole.cols = columns.cols;
                    whole.values.resize(whole.rows * whole.cols, 0.0);
                    whole.update(|at, out| {
                        crate::linalg::add_scaled(&mut out[copy.clone()], 1.0, columns.col(at));
                    });
                    *columns = self.solved(whole)?.slice(copy.clone());
                    Ok(())
                })?;
            }
        }
        Ok(log_det)
    }

    fn solve(&self, values: &Columns) -> Result<Solution> {
        Ok(self.complete(values, self.solved(self.right_hand_side(values.clone()))?))
    }

    /// Solves, and refines until the residual shows no loss of accuracy, or fails.
    fn solve_checked(&self, values: &Columns) -> Result<Solution> {
        let mut solution = self.solve(values)?;
        // This tests the factor, not the columns, so their sum serves for all.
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

    fn residual(&self, solution: &Solution) -> Option<Columns> {
        Some(self.imbalance(solution))
    }

    fn fitted(&self, solution: &Solution) -> Columns {
        self.at_units(&solution.state)
    }

    fn krige(&self, solution: &Solution, linked: &Linked) -> Result<Columns> {
        Ok(self.latent.weights(&solution.state).at_places(&linked.design))
    }

    fn variances(&self, linked: &Linked) -> Result<Vec<f64>> {
        let rows = 0..linked.units.len();
        let solved = Vec::from_iter(rows.filter(|&row| !linked.joined || linked.wide[row]));
        let mut of_weights = match linked.joined {
            true => self.invert()?.variances(&narrowed(&linked.design, solved.iter().copied()))?,
            false => vec![0.0; solved.len()],
        };
        let Latent { scale, variable, .. } = &*self.latent;
        let load = |&row: &usize| {
            let (weights, values) = sparse_row(&linked.design, row);
            let entries = weights.iter().map(|&at| at as usize).zip(values);
            entries.map(|(at, x)| (variable[at], x * scale[at])).collect()
        };
        let forms = self.factor.quadratic_forms(solved.iter().map(load).collect())?;
        solved.iter().zip(forms).for_each(|(&row, form)| of_weights[row] = form);
        Ok(of_weights.iter().zip(&linked.unexplained).map(|(a, b)| a.max(0.0) + b).collect())
    }

    fn covariance(&self, Linked { design, .. }: &Linked) -> Result<Columns> {
        let (count, width) = (design.rows(), Columns::block_width(self.latent.size()));
        let mut values = Vec::with_capacity(count * count);
        for first in (0..count).step_by(width) {
            let loads = Columns::of_rows(design, first..count.min(first + width));
            let states = self.solved(self.latent.right_hand_side(&loads))?;
            values.extend(self.latent.weights(&states).at_places(design).values);
        }
        Ok(Columns { rows: count, cols: count, values })
    }

    fn inverse(&self) -> Result<Box<dyn Inverse + '_>> {
        Ok(Box::new(self.invert()?))
    }

    fn at_units(&self, keep: bool) -> Result<AtUnits> {
        let inverse = self.invert()?;
        let known = inverse.at_units();
        self.inverse.replace(keep.then_some((inverse.blocks, inverse.covariance)));
        known
    }

    fn shifts(&self, slopes: &TermSlopes, alpha: &Columns) -> Result<Vec<Columns>> {
        self.latent.shifts(&slopes.terms, &self.design, alpha)
    }

    fn times(&self, _: &TermSlopes, term: usize, x: &Columns) -> Result<Columns> {
        self.latent.times(term, &self.design, x)
    }
}

impl SparseInverse<'_> {
    /// The posterior variance of each row, whose weights must be joined in the structure.
    fn variances(&self, design: &SparseMatrix) -> Result<Vec<f64>> {
        let of_row = |row: usize| {
            let (structure, mut sum) = (&self.system.latent.structure, 0.0);
            structure.for_pairs(sparse_row(design, row), 0..usize::MAX, |cell, x| {
                sum += x * self.covariance[cell]
            })?;
            Ok(sum.max(0.0))
        };
        (0..design.rows()).into_par_iter().with_min_len(1024).map(of_row).collect()
    }

    /// The posterior covariance of a wide unit with a row that has none but its weights.
    fn with_wide(
        &self,
        (unit, number): (usize, usize),
        (weights, values): (&[u32], &[f64]),
    ) -> f64 {
        let (latent, precision) = (&self.system.latent, self.system.precision.weights[unit]);
        let variable = latent.scale.len() + number;
        let of_weight = |(&weight, x): (&u32, &f64)| {
            let cells = [(variable, weight as usize), (weight as usize, variable)];
            x * cells.map(|(a, b)| self.covariance[latent.structure.cell(a, b)]).iter().sum::<f64>()
        };
        let sum: f64 = weights.iter().zip(values).map(of_weight).sum();
        sum / 2.0 / border_factor(precision) * if precision < 0.0 { -1.0 } else { 1.0 }
    }
}

impl SparseInverse<'_> {
    /// The posterior covariance of one weight with a row of a design, to which it is joined.
    fn with_row(&self, weight: u32, design: &SparseMatrix, row: usize) -> f64 {
        let (wide, structure) = (self.system.wide, &self.system.latent.structure);
        if let Ok(at) = wide.binary_search_by_key(&row, |unit| unit.0) {
            return self.with_wide(wide[at], (&[weight], &[1.0]));
        }
        let ((others, values), a) = (sparse_row(design, row), weight as usize);
        let both =
            |b| self.covariance[structure.cell(a, b)] + self.covariance[structure.cell(b, a)];
        others.iter().zip(values).map(|(&other, x)| x * both(other as usize) / 2.0).sum()
    }

    /// [`Gradient::of_loadings`].
    fn of_loadings(&self, by_log_det: f64, solutions: [&Solution; 2]) -> Vec<Vec<f64>> {
        let SparseSystem { latent, batch, design, precision, .. } = self.system;
        let mut gradient = latent.by_loadings();
        if latent.loaded().next().is_none() {
            return gradient;
        }
        let decorrelated = decorrelated_design(design, &precision.pairs);
        let decorrelated = decorrelated.as_ref().unwrap_or(design);
        let mut amounts = vec![None; design.rows()];
        precision.pairs.iter().for_each(|x| amounts[x.first] = Some((x.second, x.slope)));
        let weights = solutions.map(|solution| latent.weights(&solution.state));
        // The derivative in an entry of `Z`.
        let by_entry = |unit: usize, weight: u32| {
            let seen = [(unit, 1.0)].into_iter().chain(amounts[unit]).map(|(row, slope)| {
                slope * precision.weights[row] * self.with_row(weight, decorrelated, row)
            });
            let forms = solutions.iter().zip(weights.iter().rev()).flat_map(|(x, u)| {
                (0..u.cols).map(move |col| x.alpha.col(col)[unit] * u.col(col)[weight as usize])
            });
            2.0 * by_log_det * seen.sum::<f64>() + forms.sum::<f64>() / 2.0
        };
        let of_unit = |unit: usize| {
            let (weights, values) = sparse_row(design, unit);
            Vec::from_iter(weights.iter().zip(values).filter_map(|(&weight, x)| {
                let term = latent.term_of(weight);
                Some((term, *batch.responses[term].get(unit)?, x * by_entry(unit, weight)))
            }))
        };
        let entries: Vec<_> = (0..design.rows()).into_par_iter().flat_map_iter(of_unit).collect();
        entries.into_iter().for_each(|(term, response, x)| gradient[term][response as usize] += x);
        gradient
    }
}

impl Inverse for SparseInverse<'_> {
    fn at_units(&self) -> Result<AtUnits> {
        let (design, Precision { weights, pairs }) = (&*self.system.design, &self.system.precision);
        let (wide, decorrelated) = (self.system.wide, decorrelated_design(design, pairs));
        let of_narrow =
            |matrix: &SparseMatrix| self.variances(&narrowed(matrix, wide.iter().map(|x| x.0)));
        let decorrelated = decorrelated.as_ref().unwrap_or(design);
        let mut variances = of_narrow(decorrelated)?;
        for &unit in wide {
            variances[unit.0] = self.with_wide(unit, sparse_row(decorrelated, unit.0)).max(0.0);
        }
        let diagonal = weights.iter().zip(&variances).map(|(p, x)| p * (1.0 - p * x)).collect();
        // A covariance follows from the variance of a sum.
        let further =
            Vec::from_iter(pairs.iter().map(|pair| Pair { slope: pair.slope + 1.0, ..*pair }));
        let sums = decorrelated_design(design, &further)
            .map_or(Ok(vec![]), |matrix| of_narrow(&matrix))?;
        let across = |&Pair { first, second, .. }: &Pair| match wide
            .binary_search_by_key(&second, |unit| unit.0)
        {
            Ok(at) => self.with_wide(wide[at], sparse_row(design, first)),
            Err(_) => (sums[second] - variances[first] - variances[second]) / 2.0,
        };
        Ok(AtUnits { pairs: pairs.iter().map(across).collect(), variances, diagonal })
    }

    fn gradient(
        self: Box<Self>,
        slopes: &TermSlopes,
        by_log_det: f64,
        [left, right]: [&Solution; 2],
    ) -> Result<Gradient> {
        let (system, slopes) = (self.system, &slopes.terms);
        let Latent { structure, scale, variable, .. } = &*system.latent;
        let mut adjoints: Vec<_> = slopes.iter().map(|term| term.adjoint()).collect();
        let mut by_log_scale = vec![0.0; scale.len() + structure.border.len()];
        for (entry, block) in self.blocks.blocks() {
            if let Some(slot) = structure.term_slot(entry.slot) {
                let adjoint = &mut adjoints[structure.term_of(entry.row)];
                adjoint.add_trace(slot, entry.row == entry.col, block, by_log_det);
            }
            for_cells(structure, entry, |cell, weights, _| {
                let term = by_log_det * system.observed.cells[cell] * self.covariance[cell];
                weights.iter().for_each(|&weight| by_log_scale[weight] += term);
            });
        }
        by_log_scale.truncate(scale.len());
        let loads = [left, right].map(|solution| solution.alpha.at_nodes(&system.design));
        for col in 0..left.state.cols {
            let [x, y] = [left.state.col(col), right.state.col(col)];
            for (at, adjoint) in adjoints.iter_mut().enumerate() {
                for copy in system.latent.copies(at) {
                    adjoint.add_form(&x[copy.clone()], &y[copy], -0.5);
                }
            }
            let [a, b] = [loads[0].col(col), loads[1].col(col)];
            for (i, by) in by_log_scale.iter_mut().enumerate() {
                *by += 0.5 * scale[i] * (a[i] * y[variable[i]] + b[i] * x[variable[i]]);
            }
        }
        let of_term = |at: usize| {
            let of_weights = &by_log_scale[structure.segments[at].weights.clone()];
            let along = |slope: &[f64]| {
                of_weights.chunks(slope.len().max(1)).map(|by| dot(slope, by)).sum::<f64>()
            };
            let pairs = adjoints[at].gradient().into_iter().zip(slopes[at].log_scale());
            pairs.map(|(of_matrix, slope)| of_matrix + along(slope)).collect()
        };
        Ok(Gradient {
            of_terms: (0..slopes.len()).map(of_term).collect(),
            of_loadings: self.of_loadings(by_log_det, [left, right]),
            by_blocks: None,
        })
    }
}
