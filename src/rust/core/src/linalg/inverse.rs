//! Selected inversion: the blocks of the inverse on the pattern of the matrix, from the root down.

use super::dense::{
    apply_inverse_pivots, divide_right, mirror, multiply, multiply_lower, view, view_mut,
};
use super::factor::Factor;
use super::tree::{Entry, Tree};
use crate::Result;
use crate::memory::{Buffer, Scraps};
use crate::runtime::check_interrupt;
use faer::Accum;
use rayon::prelude::*;
use std::sync::Arc;

/// The inverse on all the rows of a front, in both triangles.
struct Inverse {
    front: usize,
    rows: usize,
    matrix: Buffer,
}

/// The inverse of a matrix on the pattern of that matrix.
pub struct SelectedInverse {
    tree: Arc<Tree>,
    q: usize,
    numbers: Buffer,
}

impl SelectedInverse {
    /// Each entry on or below the diagonal, with its block by columns.
    pub fn blocks(&self) -> impl Iterator<Item = (Entry, &[f64])> {
        let mut rest = &self.numbers[..];
        self.tree.entries().iter().map(move |&entry| {
            let [rows, cols] = [entry.row, entry.col].map(|at| self.tree.nodes(at).len() * self.q);
            let block;
            (block, rest) = rest.split_at(rows * cols);
            (entry, block)
        })
    }
}

impl Factor {
    pub fn selected_inverse(&self) -> Result<SelectedInverse> {
        let mut numbers = Buffer::take(self.block_offset(self.tree.fronts.len()))?;
        self.invert_subtrees(&self.tree.roots, None, &mut numbers)?;
        check_interrupt()?;
        super::tally::count(2.0 * self.tree.flops(self.q));
        Ok(SelectedInverse { tree: Arc::clone(&self.tree), q: self.q, numbers })
    }

    fn block_offset(&self, at: usize) -> usize {
        self.tree.entry_blocks[at] * self.q * self.q
    }

    fn invert_subtrees(
        &self,
        roots: &[usize],
        parent: Option<Inverse>,
        out: &mut [f64],
    ) -> Result<()> {
        let (pieces, _) = self.tree.split_by_subtree(roots, out, |at| self.block_offset(at));
        // Each takes what it needs of the parent first, so that the parent's memory is free.
        let open =
            |(root, piece)| Ok((self.open(root, parent.as_ref(), &mut Scraps::default())?, piece));
        let opened: Vec<_> = pieces.into_par_iter().map(open).collect::<Result<_>>()?;
        drop(parent);
        opened.into_par_iter().try_for_each(|(root, piece)| self.invert_subtree(root, piece))
    }

    fn invert_subtree(&self, mut current: Inverse, out: &mut [f64]) -> Result<()> {
        let tree = &self.tree;
        let (first, fork) = (tree.fronts[current.front].first, tree.fork(current.front));
        let mut scraps = Scraps::default();
        let mut ancestors = Vec::new();
        loop {
            check_interrupt()?;
            let at = current.front;
            let blocks = &mut out[self.block_offset(at) - self.block_offset(first)..];
            self.invert_front(&mut current, blocks, &mut scraps)?;
            if fork == Some(at) {
                drop(scraps);
                return self.invert_subtrees(tree.children_of(at), Some(current), out);
            }
            if at == first {
                return Ok(());
            }
            // Only fronts with children still to come are kept, so the next one's parent is last.
            if tree.children_of(at).is_empty() {
                scraps.give(current.matrix);
            } else {
                ancestors.push(current);
            }
            current = self.open(at - 1, ancestors.last(), &mut scraps)?;
            if ancestors.last().is_some_and(|last| tree.children_of(last.front)[0] == at - 1) {
                scraps.give(ancestors.pop().expect("it is the last").matrix);
            }
        }
    }

    /// A front with the inverse on the rows below it, copied from its parent.
    fn open(&self, at: usize, parent: Option<&Inverse>, scraps: &mut Scraps) -> Result<Inverse> {
        let (front, q) = (&self.tree.fronts[at], self.q);
        let (leading, rows) =
            (front.leading.len() * q, (front.leading.len() + front.below.len()) * q);
        let mut matrix = scraps.take(rows * rows)?;
        if let Some(parent) = parent {
            let runs = self.tree.runs[front.runs.clone()].iter();
            let runs = runs.map(|run| [run.from, run.to, run.len].map(|x| x as usize * q));
            let sources = runs.clone().flat_map(|[_, to, len]| to..to + len);
            for (target, col) in matrix[leading * rows..].chunks_exact_mut(rows).zip(sources) {
                let source = &parent.matrix[col * parent.rows..];
                for [from, to, len] in runs.clone() {
                    target[leading + from..][..len].copy_from_slice(&source[to..to + len]);
                }
            }
        }
        Ok(Inverse { front: at, rows, matrix })
    }

    /// With `G = [I; −L₂₁] L₁₁⁻¹`: `Z₂₁ = Z₂₂ G₂`, and `Z₁₁ = G₁ᵀ D⁻¹ G₁ + G₂ᵀ Z₂₁`.
    fn invert_front(
        &self,
        inverse: &mut Inverse,
        mut out: &mut [f64],
        scraps: &mut Scraps,
    ) -> Result<()> {
        let (tree, q, rows) = (&self.tree, self.q, inverse.rows);
        let (front, columns) = (&tree.fronts[inverse.front], self.columns(inverse.front));
        let leading = front.leading.len() * q;
        let mut work = scraps.take((rows + leading) * leading)?;
        let (g, square) = work.split_at_mut(rows * leading);
        for (j, column) in g.chunks_exact_mut(rows).enumerate() {
            square[j * leading + j + 1..(j + 1) * leading].copy_from_slice(columns.column(j));
            column[..leading].fill(0.0);
            column[j] = 1.0;
            let below = columns.below.col(j).try_as_col_major().expect("stored by columns");
            column[leading..].iter_mut().zip(below.as_slice()).for_each(|(g, l)| *g = -l);
        }
        divide_right(g, rows, view(square, leading, leading), 0..leading);

        let (left, right) = inverse.matrix[..rows * rows].split_at_mut(rows * leading);
        for (j, column) in left.chunks_exact_mut(rows).enumerate() {
            column[..leading].copy_from_slice(&g[j * rows..][..leading]);
            apply_inverse_pivots(columns.inverse_pivots, &mut column[..leading]);
        }
        let (g, known) =
            (view(g, rows, leading), view(right, rows, rows - leading).get(leading.., ..));
        let target = view_mut(left, rows, leading).get_mut(leading.., ..);
        multiply(target, Accum::Replace, known, g.get(leading.., ..), 1.0);
        let product = view(left, rows, leading);
        multiply_lower(
            view_mut(square, leading, leading),
            Accum::Replace,
            g.transpose(),
            product,
            1.0,
        );
        for (j, column) in left.chunks_exact_mut(rows).enumerate() {
            column[j..leading].copy_from_slice(&square[j * leading + j..(j + 1) * leading]);
        }
        scraps.give(work);

        let has_children = !front.children.is_empty();
        mirror(&mut inverse.matrix, rows, leading, if has_children { rows } else { leading });
        for &entry in &tree.entries()[front.entries.clone()] {
            let [height, width] = [entry.row, entry.col].map(|at| tree.nodes(at).len() * q);
            let block;
            (block, out) = out.split_at_mut(height * width);
            let [row, col] = tree.corner(front, entry);
            let corner = (col * rows + row) * q;
            let source = inverse.matrix[corner..].chunks(rows);
            for (to, from) in block.chunks_exact_mut(height).zip(source) {
                to.iter_mut().zip(from).for_each(|(a, b)| *a = *b);
            }
        }
        Ok(())
    }
}
