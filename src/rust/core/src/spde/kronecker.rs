//! The matrix `K ⊗ E + B ⊗ F`, which is never stored.

use super::pencil::Pencil;
use super::{Field, Space};
use crate::linalg::{Blocks, Entry, Pivot, add_scaled, dot};

#[derive(Clone, Copy)]
pub struct Kronecker<'a> {
    pub(super) space: &'a Space,
    pub(super) k: &'a [f64],
    /// Empty where it is the identity.
    pub(super) b: &'a [f64],
    pub(super) pencil: &'a Pencil,
}

impl<'a> Kronecker<'a> {
    pub(super) fn new(field: &'a Field, k: &'a [f64], pencil: &'a Pencil) -> Self {
        Self { space: field.space, k, b: &field.spde.stiffness.mass, pencil }
    }

    /// The entry of `B` at a slot.
    #[inline]
    pub(super) fn mass(&self, slot: usize, diagonal: bool) -> f64 {
        self.b.get(slot).copied().unwrap_or(f64::from(diagonal))
    }

    /// How the variables of a node are eliminated.
    pub fn node_pivots(&self) -> &'a [Pivot] {
        &self.pencil.pivots
    }

    /// The variables at a node.
    pub(super) fn at<'x>(&self, x: &'x [f64], node: usize) -> &'x [f64] {
        &x[node * self.pencil.size()..][..self.pencil.size()]
    }

    /// Row `node` of `(matrix ⊗ I) x`, where an empty matrix is the identity.
    pub(super) fn multiply_row(&self, matrix: &[f64], x: &[f64], node: usize, out: &mut [f64]) {
        if matrix.is_empty() {
            return out.copy_from_slice(self.at(x, node));
        }
        let size = self.pencil.size();
        for (a, sum) in out.iter_mut().enumerate() {
            let term = |(slot, other): (usize, usize)| matrix[slot] * x[other * size + a];
            *sum = self.space.row(node).map(term).sum();
        }
    }

    /// `out -= (K ⊗ E) x`, and with `constant` also `(B ⊗ F) x`.
    pub fn subtract_product(&self, x: &[f64], constant: bool, out: &mut [f64]) {
        let Pencil { e, f, .. } = self.pencil;
        let size = self.pencil.size();
        let linear = !self.k.is_empty() && e.iter().any(|&entry| entry != 0.0);
        if let ([e], [f]) = (&e[..], &f[..]) {
            for (matrix, weight, wanted) in
                [(self.k, e, linear), (self.b, f, constant && *f != 0.0)]
            {
                match (wanted, matrix.is_empty()) {
                    (false, _) => {}
                    (true, true) => add_scaled(out, -weight, x),
                    (true, false) => out.iter_mut().enumerate().for_each(|(node, out)| {
                        let terms =
                            self.space.row(node).map(|(slot, other)| matrix[slot] * x[other]);
                        *out -= weight * terms.sum::<f64>();
                    }),
                }
            }
            return;
        }
        let (mut product, mut massed) = (vec![0.0; size], vec![0.0; size]);
        for (node, out) in out.chunks_exact_mut(size).enumerate() {
            if linear {
                self.multiply_row(self.k, x, node, &mut product);
            }
            if constant {
                self.multiply_row(self.b, x, node, &mut massed);
            }
            let rows = e.chunks_exact(size).zip(f.chunks_exact(size));
            for (out, (e, f)) in out.iter_mut().zip(rows) {
                *out -= dot(e, &product) + dot(f, &massed);
            }
        }
    }

    /// Adds `weight` times the block at a slot to `out`, whose columns are `stride` apart.
    #[inline]
    pub fn add_slot(
        &self,
        slot: usize,
        diagonal: bool,
        weight: f64,
        out: &mut [f64],
        stride: usize,
    ) {
        let (size, k, mass) =
            (self.pencil.size(), weight * self.k[slot], weight * self.mass(slot, diagonal));
        for b in 0..size {
            let source = self.pencil.e[b * size..].iter().zip(&self.pencil.f[b * size..]);
            let target = out[b * stride..][..size].iter_mut();
            target.zip(source).for_each(|(sum, (e, f))| *sum += k * e + mass * f);
        }
    }
}

impl Blocks for Kronecker<'_> {
    fn pivots(&self, _: u32) -> &[Pivot] {
        self.node_pivots()
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        self.add_slot(entry.slot as usize, entry.row == entry.col, 1.0, out, stride);
    }
}
