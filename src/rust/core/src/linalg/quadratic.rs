//! Quadratic forms of sparse vectors in the inverse of a factorised matrix.
//!
//! `xᵀ M⁻¹ x = zᵀ D⁻¹ z` for `z = L⁻¹ x`, which is zero but in the fronts above the entries of `x`.
//! Vectors that are near each other go up the tree together, as dense blocks.

use super::dense::{multiply, vectorised, view, view_mut};
use super::factor::Factor;
use super::{add_scaled, dot};
use crate::Result;
use crate::runtime::check_interrupt;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::{Accum, Par};
use rayon::prelude::*;

/// The vectors that go together.
const BATCH: usize = 256;

/// The index and the value of each entry.
type Sparse = Vec<(usize, f64)>;

/// What a subtree passes to its parent: a column of the rows below it for each of some vectors.
struct Update {
    front: usize,
    vectors: Vec<usize>,
    values: Vec<f64>,
}

/// `zᵀ D⁻¹ z` for each column, where `inverse` has each diagonal entry and then the one below it.
fn pivot_forms(inverse: &[f64], columns: &[f64]) -> Vec<f64> {
    let (diagonal, below): (Vec<_>, Vec<_>) =
        inverse.chunks_exact(2).map(|x| (x[0], 2.0 * x[1])).unzip();
    let (mut scaled, mut forms) = (diagonal.clone(), Vec::new());
    vectorised(
        #[inline(always)]
        || {
            for z in columns.chunks_exact(diagonal.len()) {
                scaled.iter_mut().zip(&diagonal).zip(z).for_each(|((out, d), z)| *out = d * z);
                scaled.iter_mut().zip(&below).zip(&z[1..]).for_each(|((out, d), z)| *out += d * z);
                forms.push(dot(z, &scaled));
            }
        },
    );
    forms
}

impl Factor {
    /// `xᵀ M⁻¹ x` for each vector, indexed as in [`Factor::solve`].
    pub fn quadratic_forms(&self, mut vectors: Vec<Sparse>) -> Result<Vec<f64>> {
        let q = self.q;
        for (index, _) in vectors.iter_mut().flatten() {
            *index = self.tree.position[*index / q] as usize * q + *index % q;
        }
        let mut order = Vec::from_iter(0..vectors.len());
        order.sort_by_cached_key(|&at| vectors[at].iter().map(|entry| entry.0).min());
        let batches = order.par_chunks(BATCH).map(|batch| self.forms_of(&vectors, batch));
        let (found, mut forms) = (batches.collect::<Result<Vec<_>>>()?, vec![0.0; order.len()]);
        order.iter().zip(found.iter().flatten()).for_each(|(&at, form)| forms[at] = *form);
        Ok(forms)
    }

    fn forms_of(&self, all: &[Sparse], chosen: &[usize]) -> Result<Vec<f64>> {
        let (tree, q) = (&self.tree, self.q);
        let mut entries = Vec::new();
        for (vector, &at) in chosen.iter().enumerate() {
            entries.extend(all[at].iter().map(|&(index, x)| (index, vector, x)));
        }
        entries.sort_by_key(|entry| entry.0);
        let (mut entries, mut stack) = (&entries[..], Vec::<Update>::new());
        let (mut forms, mut work) = (vec![0.0; chosen.len()], Vec::new());
        for (at, front) in tree.fronts.iter().enumerate() {
            let here;
            (here, entries) =
                entries.split_at(entries.partition_point(|x| x.0 < front.leading.end * q));
            let children =
                stack.split_off(stack.partition_point(|update| update.front < front.first));
            let mut vectors = Vec::from_iter(here.iter().map(|entry| entry.1));
            children.iter().for_each(|child| vectors.extend(&child.vectors));
            vectors.sort_unstable();
            vectors.dedup();
            if vectors.is_empty() {
                continue;
            }
            check_interrupt()?;
            let (leading, below, cols) =
                (front.leading.len() * q, front.below.len() * q, vectors.len());
            let (mut top, mut values) = (vec![0.0; leading * cols], vec![0.0; below * cols]);
            let column = |vector: usize| vectors.partition_point(|&other| other < vector);
            for &(index, vector, x) in here {
                top[column(vector) * leading + index - front.leading.start * q] += x;
            }
            for child in &children {
                let from = &tree.fronts[child.front];
                let sources = child.values.chunks_exact(from.below.len() * q);
                for (source, col) in sources.zip(child.vectors.iter().map(|&x| column(x))) {
                    for run in &tree.runs[from.runs.clone()] {
                        let [from, to, len] = [run.from, run.to, run.len].map(|x| x as usize * q);
                        let (upper, lower) =
                            source[from..from + len].split_at(leading.saturating_sub(to).min(len));
                        add_scaled(&mut top[col * leading + to.min(leading)..], 1.0, upper);
                        add_scaled(
                            &mut values[col * below + to.saturating_sub(leading)..],
                            1.0,
                            lower,
                        );
                    }
                }
            }
            self.eliminate(at, &mut top, &mut values, &mut work);
            let found = pivot_forms(self.columns(at).inverse_pivots, &top);
            vectors.iter().zip(found).for_each(|(&vector, form)| forms[vector] += form);
            if below > 0 {
                stack.push(Update { front: at, vectors, values });
            }
        }
        Ok(forms)
    }

    /// The forward solve within a front, on columns of its leading rows and of those below.
    fn eliminate(&self, at: usize, top: &mut [f64], rest: &mut [f64], panel: &mut Vec<f64>) {
        /// The columns of the packed triangle that are laid out at a time.
        const PANEL: usize = 128;
        let columns = self.columns(at);
        let (below, leading) = columns.below.shape();
        let cols = top.len() / leading;
        // The solve reads nothing on or above the diagonal, so old numbers may stay there.
        panel.resize(panel.len().max(leading * leading.min(PANEL)), 0.0);
        for first in (0..leading).step_by(PANEL) {
            let (rows, width) = (leading - first, PANEL.min(leading - first));
            for (j, out) in panel.chunks_exact_mut(rows).take(width).enumerate() {
                out[j + 1..].copy_from_slice(columns.column(first + j));
            }
            let (triangle, under) = view(panel, rows, width).split_at_row(width);
            let (mut solved, later) =
                view_mut(top, leading, cols).get_mut(first.., ..).split_at_row_mut(width);
            solve_unit_lower_triangular_in_place(triangle, solved.as_mut(), Par::Seq);
            multiply(later, Accum::Add, under, solved.as_ref(), -1.0);
        }
        multiply(
            view_mut(rest, below, cols),
            Accum::Add,
            columns.below,
            view(top, leading, cols),
            -1.0,
        );
    }
}
