//! The numeric factorisation `L D Lᵀ`, front by front.

use super::dense::{Panel, Pivot, multiply_lower, vectorised, view, view_mut};
use super::tree::{Entry, Run, Tree};
use crate::Result;
use crate::memory::{Buffer, Scraps};
use crate::runtime::check_interrupt;
use faer::{Accum, MatRef};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// A symmetric matrix with a square block for each entry of a graph.
pub trait Blocks: Sync {
    /// How the variables of a vertex are eliminated. Their number must be the same multiple of the
    /// vertex's size in the tree for all vertices.
    fn pivots(&self, vertex: u32) -> &[Pivot];
    /// Adds element `(a, b)` of the entry's block to `out[a + b * stride]`.
    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize);
}

pub struct Factor {
    pub(super) tree: Arc<Tree>,
    /// The variables of a node.
    pub(super) q: usize,
    storage: Buffer,
    log_det: f64,
}

/// One front's columns of the factor.
pub(super) struct Columns<'a> {
    pub inverse_pivots: &'a [f64],
    triangle: &'a [f64],
    pub below: MatRef<'a, f64>,
}

impl<'a> Columns<'a> {
    /// Column `j` of the front's leading block of `L`, under the diagonal.
    #[inline(always)]
    pub fn column(&self, j: usize) -> &'a [f64] {
        let leading = self.below.ncols();
        &self.triangle[j * (2 * leading - j - 1) / 2..][..leading - j - 1]
    }
}

/// What a subtree passes to its parent.
struct Update {
    front: usize,
    /// The Schur complement on the rows below the front; only its lower triangle counts.
    matrix: Buffer,
    log_det: f64,
}

impl Factor {
    pub fn new(tree: &Arc<Tree>, matrix: &dyn Blocks) -> Result<Self> {
        let q = if tree.n() == 0 { 1 } else { matrix.pivots(0).len() / tree.nodes(0).len() };
        let mut storage = Buffer::take(tree.offset(tree.fronts.len(), q))?;
        let (updates, _) = Job { tree, matrix, q }.subtrees(&tree.roots, &mut storage)?;
        check_interrupt()?;
        super::tally::count(tree.flops(q));
        let log_det = updates.iter().map(|root| root.log_det).sum();
        Ok(Self { tree: Arc::clone(tree), q, storage, log_det })
    }

    /// The logarithm of the determinant's absolute value.
    pub fn log_det(&self) -> f64 {
        self.log_det
    }

    pub(super) fn columns(&self, at: usize) -> Columns<'_> {
        let front = &self.tree.fronts[at];
        let (leading, below) = (front.leading.len() * self.q, front.below.len() * self.q);
        let (inverse_pivots, rest) =
            self.storage[self.tree.offset(at, self.q)..].split_at(2 * leading);
        let (triangle, rest) = rest.split_at(leading * (leading - 1) / 2);
        Columns { inverse_pivots, triangle, below: view(rest, below, leading) }
    }
}

struct Job<'a> {
    tree: &'a Tree,
    matrix: &'a dyn Blocks,
    q: usize,
}

impl Job<'_> {
    /// Factorises sibling subtrees in parallel, and returns the storage that follows theirs.
    fn subtrees<'s>(
        &self,
        roots: &[usize],
        storage: &'s mut [f64],
    ) -> Result<(Vec<Update>, &'s mut [f64])> {
        let (pieces, rest) =
            self.tree.split_by_subtree(roots, storage, |at| self.tree.offset(at, self.q));
        let updates = pieces.into_par_iter().map(|(root, piece)| self.subtree(root, piece));
        Ok((updates.collect::<Result<_>>()?, rest))
    }

    fn subtree(&self, root: usize, storage: &mut [f64]) -> Result<Update> {
        let tree = self.tree;
        let (start, (mut stack, storage)) = match tree.fork(root) {
            Some(fork) => (fork, self.subtrees(tree.children_of(fork), storage)?),
            None => (tree.fronts[root].first, (Vec::new(), storage)),
        };
        let mut scraps = Scraps::default();
        for at in start..=root {
            check_interrupt()?;
            let out = &mut storage[tree.offset(at, self.q) - tree.offset(start, self.q)..];
            let first_child = stack.len() - tree.children_of(at).len();
            let update = self.front(at, &stack[first_child..], out, &mut scraps)?;
            stack.drain(first_child..).for_each(|child| scraps.give(child.matrix));
            stack.push(update);
        }
        Ok(stack.pop().expect("a subtree leaves its root's update"))
    }

    fn front(
        &self,
        at: usize,
        children: &[Update],
        out: &mut [f64],
        scraps: &mut Scraps,
    ) -> Result<Update> {
        let (tree, q) = (self.tree, self.q);
        let front = &tree.fronts[at];
        let (leading, below) = (front.leading.len() * q, front.below.len() * q);
        let rows = leading + below;
        let mut work = scraps.take(2 * rows * leading)?;
        let (lower, scaled) = work[..2 * rows * leading].split_at_mut(rows * leading);
        lower.fill(0.0);
        let mut pivots = Vec::with_capacity(leading);
        for &entry in &tree.entries()[front.entries.clone()] {
            if entry.row == entry.col {
                pivots.extend_from_slice(self.matrix.pivots(entry.col));
            }
            let [row, col] = tree.corner(front, entry);
            let corner = (col * rows + row) * q;
            self.matrix.add_block(entry, &mut lower[corner..], rows);
        }
        children.iter().for_each(|child| self.add_update(child, 0..leading, lower, rows));

        let (inverse, mut out) = out.split_at_mut(2 * leading);
        let pivots = &pivots;
        let log_det = Panel { rows, lower, scaled, inverse, pivots }.eliminate(0..leading)?;
        let columns = || lower.chunks_exact(rows).enumerate();
        let triangle = columns().map(|(j, column)| &column[j + 1..leading]);
        for segment in triangle.chain(columns().map(|(_, column)| &column[leading..])) {
            let (head, tail) = out.split_at_mut(segment.len());
            head.copy_from_slice(segment);
            out = tail;
        }

        let mut matrix = scraps.take(below * below)?;
        let left = view(lower, rows, leading).get(leading.., ..);
        let right = view(scaled, rows, leading).get(leading.., ..).transpose();
        multiply_lower(view_mut(&mut matrix, below, below), Accum::Replace, left, right, -1.0);
        children.iter().for_each(|child| self.add_update(child, leading..rows, &mut matrix, below));
        scraps.give(work);
        let log_det = log_det + children.iter().map(|child| child.log_det).sum::<f64>();
        Ok(Update { front: at, matrix, log_det })
    }

    /// Adds the entries of a child's update that fall in these columns of its parent. The corner of
    /// `target` is the diagonal element of the first of them.
    fn add_update(&self, child: &Update, cols: Range<usize>, target: &mut [f64], stride: usize) {
        let front = &self.tree.fronts[child.front];
        let (size, runs) = (front.below.len() * self.q, &self.tree.runs[front.runs.clone()]);
        let widen = |run: &Run| [run.from, run.to, run.len].map(|x| x as usize * self.q);
        vectorised(
            #[inline(always)]
            || {
                for (at, run) in runs.iter().enumerate() {
                    let [from, to, len] = widen(run);
                    for col in to.max(cols.start)..(to + len).min(cols.end) {
                        let skip = col - to;
                        let source = &child.matrix[(from + skip) * size..][..size];
                        let target = &mut target[(col - cols.start) * stride..][..stride];
                        add(&mut target[col - cols.start..], &source[from + skip..from + len]);
                        for run in &runs[at + 1..] {
                            let [from, to, len] = widen(run);
                            add(&mut target[to - cols.start..], &source[from..from + len]);
                        }
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn add(target: &mut [f64], source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(sum, term)| *sum += term);
}
