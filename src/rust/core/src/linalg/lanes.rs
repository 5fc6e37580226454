//! Solves with a factor for many right-hand sides, which lie side by side for each variable.

use super::columns::add_scaled;
use super::dense::{multiply, vectorised, view, view_mut};
use super::factor::Factor;
use crate::Result;
use crate::runtime::check_interrupt;
use faer::Accum;

impl Factor {
    /// `x ← D⁻¹ L⁻¹ x`, where each variable has this many `lanes`.
    pub(super) fn forward_lanes(&self, x: &mut [f64], lanes: usize) -> Result<()> {
        let (node, mut passed, mut before) = (self.q * lanes, Vec::new(), vec![0.0; lanes]);
        for (at, front) in self.tree.fronts.iter().enumerate() {
            check_interrupt()?;
            let (columns, first) = (self.columns(at), front.leading.start * node);
            let (below, count) = columns.below.shape();
            let (leading, later) = x[first..].split_at_mut(count * lanes);
            passed.resize(passed.len().max(below * lanes), 0.0);
            vectorised(
                #[inline(always)]
                || {
                    for j in 0..count {
                        let (done, rest) = leading[j * lanes..].split_at_mut(lanes);
                        for (out, l) in rest.chunks_exact_mut(lanes).zip(columns.column(j)) {
                            add_scaled(out, -l, done);
                        }
                    }
                    let (out, solved) =
                        (view_mut(&mut passed, lanes, below), view(leading, lanes, count));
                    multiply(out, Accum::Replace, solved, columns.below.transpose(), 1.0);
                    let rows = self.tree.below[front.below.clone()].iter();
                    for (&row, terms) in rows.zip(passed.chunks_exact(node)) {
                        let out = &mut later[(row as usize - front.leading.end) * node..];
                        add_scaled(out, -1.0, terms);
                    }
                    before.fill(0.0);
                    for (j, pivots) in columns.inverse_pivots.chunks_exact(2).enumerate() {
                        let (here, rest) = leading[j * lanes..].split_at_mut(lanes);
                        for (x, before) in here.iter_mut().zip(&mut before) {
                            (*x, *before) = (pivots[0] * *x + *before, pivots[1] * *x);
                        }
                        add_scaled(here, pivots[1], rest);
                    }
                },
            );
        }
        Ok(())
    }

    /// `x ← L⁻ᵀ x`.
    pub(super) fn backward_lanes(&self, x: &mut [f64], lanes: usize) -> Result<()> {
        let (node, mut known) = (self.q * lanes, Vec::new());
        for (at, front) in self.tree.fronts.iter().enumerate().rev() {
            check_interrupt()?;
            let columns = self.columns(at);
            let (below, count) = columns.below.shape();
            known.clear();
            for &row in &self.tree.below[front.below.clone()] {
                known.extend_from_slice(&x[row as usize * node..][..node]);
            }
            let leading = &mut x[front.leading.start * node..][..count * lanes];
            let out = view_mut(leading, lanes, count);
            multiply(out, Accum::Add, view(&known, lanes, below), columns.below, -1.0);
            vectorised(
                #[inline(always)]
                || {
                    for j in (0..count).rev() {
                        let (out, rest) = leading[j * lanes..].split_at_mut(lanes);
                        for (done, l) in rest.chunks_exact(lanes).zip(columns.column(j)) {
                            add_scaled(out, -l, done);
                        }
                    }
                },
            );
        }
        Ok(())
    }
}
