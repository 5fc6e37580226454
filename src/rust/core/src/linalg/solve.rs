//! Solves with a factor, on blocks of right-hand sides.

use super::dense::{apply_inverse_pivots, multiply, vectorised, view, view_mut};
use super::factor::Factor;
use crate::Result;
use crate::runtime::check_interrupt;
use faer::Accum;
use rayon::prelude::*;

/// The columns that pass through the factor together.
const BATCH: usize = 32;
/// The fewest that are worth laying side by side.
const LANES: usize = 4;

impl Factor {
    /// `x ← M⁻¹ x` for each column of `x`, which holds the variables node by node.
    pub fn solve(&self, x: &mut [f64]) -> Result<()> {
        super::tally::count(
            x.len() as f64 / self.rows().max(1) as f64 * self.tree.factor_bytes(self.q) / 2.0,
        );
        self.in_batches(x, |batch, lanes| match lanes {
            1 => self.forward(batch).and_then(|()| self.backward(batch)),
            _ => self.forward_lanes(batch, lanes).and_then(|()| self.backward_lanes(batch, lanes)),
        })
    }

    /// Turns columns of white noise into draws with covariance `M⁻¹`, for a positive definite `M`.
    pub fn colour(&self, x: &mut [f64]) -> Result<()> {
        self.in_batches(x, |batch, lanes| {
            for column in batch.chunks_exact_mut(self.rows() * lanes) {
                for (at, front) in self.tree.fronts.iter().enumerate() {
                    let pivots = self.columns(at).inverse_pivots.iter().step_by(2);
                    let values =
                        column[front.leading.start * self.q * lanes..].chunks_exact_mut(lanes);
                    for (values, root) in values.zip(pivots.map(|pivot| pivot.sqrt())) {
                        values.iter_mut().for_each(|value| *value *= root);
                    }
                }
            }
            if lanes == 1 { self.backward(batch) } else { self.backward_lanes(batch, lanes) }
        })
    }

    fn rows(&self) -> usize {
        self.tree.n() * self.q
    }

    /// Applies `work` to batches of columns in the order of elimination. It is told how many of them
    /// lie side by side for each variable.
    fn in_batches(
        &self,
        x: &mut [f64],
        work: impl Fn(&mut [f64], usize) -> Result<()> + Sync,
    ) -> Result<()> {
        let (rows, q) = (self.rows(), self.q);
        if x.is_empty() {
            return Ok(());
        }
        let cols = x.len() / rows;
        // A few columns cost little more than one, since reading the factor takes the time.
        let batches = if cols < 2 * LANES { 1 } else { cols.div_ceil(BATCH).next_multiple_of(2) };
        let width = cols.div_ceil(batches).next_multiple_of(LANES).min(cols);
        x.par_chunks_mut(rows * width).try_for_each(|batch| {
            let (count, mut ordered) = (batch.len() / rows, vec![0.0; batch.len()]);
            let lanes = if count < LANES { 1 } else { count };
            let variables = || {
                let nodes = self.tree.position.iter().map(|&at| at as usize * q);
                nodes.flat_map(move |first| first..first + q).enumerate()
            };
            for (to, from) in ordered.chunks_mut(rows * lanes).zip(batch.chunks(rows * lanes)) {
                variables().for_each(|(row, at)| {
                    let to = to[at * lanes..][..lanes].iter_mut().enumerate();
                    to.for_each(|(lane, to)| *to = from[lane * rows + row]);
                });
            }
            work(&mut ordered, lanes)?;
            for (from, to) in ordered.chunks(rows * lanes).zip(batch.chunks_mut(rows * lanes)) {
                variables().for_each(|(row, at)| {
                    let from = from[at * lanes..][..lanes].iter().enumerate();
                    from.for_each(|(lane, from)| to[lane * rows + row] = *from);
                });
            }
            check_interrupt()
        })
    }

    /// `x ← D⁻¹ L⁻¹ x`.
    fn forward(&self, x: &mut [f64]) -> Result<()> {
        let (rows, q) = (self.rows(), self.q);
        let cols = x.len() / rows;
        let mut passed = Vec::new();
        for (at, front) in self.tree.fronts.iter().enumerate() {
            check_interrupt()?;
            let columns = self.columns(at);
            let leading = front.leading.start * q..front.leading.end * q;
            vectorised(
                #[inline(always)]
                || {
                    for j in 0..leading.len() {
                        let lower = columns.column(j);
                        for column in x.chunks_exact_mut(rows) {
                            let (done, rest) = column[leading.start + j..].split_at_mut(1);
                            rest.iter_mut().zip(lower).for_each(|(value, l)| *value -= l * done[0]);
                        }
                    }
                },
            );
            let below = columns.below.nrows();
            passed.resize(passed.len().max(below * cols), 0.0);
            let solved = view(x, rows, cols).get(leading.clone(), ..);
            multiply(
                view_mut(&mut passed, below, cols),
                Accum::Replace,
                columns.below,
                solved,
                1.0,
            );
            let mut passed = passed.chunks_exact(q);
            for column in x.chunks_exact_mut(rows) {
                for (&row, terms) in self.tree.below[front.below.clone()].iter().zip(&mut passed) {
                    let node = column[row as usize * q..].iter_mut();
                    node.zip(terms).for_each(|(value, term)| *value -= term);
                }
                apply_inverse_pivots(columns.inverse_pivots, &mut column[leading.clone()]);
            }
        }
        Ok(())
    }

    /// `x ← L⁻ᵀ x`.
    fn backward(&self, x: &mut [f64]) -> Result<()> {
        let (rows, q) = (self.rows(), self.q);
        let cols = x.len() / rows;
        let mut known = Vec::new();
        for (at, front) in self.tree.fronts.iter().enumerate().rev() {
            check_interrupt()?;
            let columns = self.columns(at);
            let leading = front.leading.start * q..front.leading.end * q;
            let below = columns.below.nrows();
            known.resize(known.len().max(below * cols), 0.0);
            let mut slots = known.chunks_exact_mut(q);
            for column in x.chunks_exact(rows) {
                for (&row, slot) in self.tree.below[front.below.clone()].iter().zip(&mut slots) {
                    slot.iter_mut().zip(&column[row as usize * q..]).for_each(|(a, b)| *a = *b);
                }
            }
            let target = view_mut(x, rows, cols).get_mut(leading.clone(), ..);
            multiply(
                target,
                Accum::Add,
                columns.below.transpose(),
                view(&known, below, cols),
                -1.0,
            );
            vectorised(
                #[inline(always)]
                || {
                    for j in (0..leading.len()).rev() {
                        let lower = columns.column(j);
                        for column in x.chunks_exact_mut(rows) {
                            column[leading.start + j] -=
                                dot(lower, &column[leading.start + j + 1..leading.end]);
                        }
                    }
                },
            );
        }
        Ok(())
    }
}

/// The inner product, in four running sums so that it vectorises.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_blocks, b_blocks) = (a.chunks_exact(4), b[..a.len()].chunks_exact(4));
    let rest = a_blocks.remainder().iter().zip(b_blocks.remainder());
    let mut sums = [0.0; 4];
    for (a, b) in a_blocks.zip(b_blocks) {
        sums = std::array::from_fn(|k| sums[k] + a[k] * b[k]);
    }
    let rest: f64 = rest.map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}
