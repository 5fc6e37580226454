//! The matrix `Σ K ⊗ E + I ⊗ F + W ⊗ e₁e₁ᵀ`, which is never stored.

use super::Space;
use super::pencil::Pencil;
use crate::sparse::{Blocks, Entry, Pivot, dot};

/// One pencil on the diagonal of a system's blocks.
#[derive(Clone, Copy)]
pub(super) struct Layer<'a> {
    pub space: &'a Space,
    pub k: &'a [f64],
    pub pencil: &'a Pencil,
    /// Its first variable within a block, and the size of the block.
    pub offset: usize,
    pub q: usize,
}

impl<'a> Layer<'a> {
    /// The layer that makes up a whole system.
    pub fn alone(space: &'a Space, k: &'a [f64], pencil: &'a Pencil) -> Self {
        Self { space, k, pencil, offset: 0, q: pencil.size() }
    }

    /// The layer's variables at a node.
    pub fn at<'x>(&self, x: &'x [f64], node: usize) -> &'x [f64] {
        &x[node * self.q + self.offset..][..self.pencil.size()]
    }

    /// Row `node` of `(K ⊗ I) x`.
    pub fn spread(&self, x: &[f64], node: usize, out: &mut [f64]) {
        for (a, sum) in out.iter_mut().enumerate() {
            let term =
                |(slot, other): (usize, usize)| self.k[slot] * x[other * self.q + self.offset + a];
            *sum = self.space.row(node).map(term).sum();
        }
    }

    /// `out -= (K ⊗ E) x`, and with `constant` also `(I ⊗ F) x`.
    pub fn subtract_product(&self, x: &[f64], constant: bool, out: &mut [f64]) {
        let Pencil { e, f, .. } = self.pencil;
        let size = self.pencil.size();
        let linear = !self.k.is_empty() && e.iter().any(|&entry| entry != 0.0);
        let mut spread = vec![0.0; size];
        for (node, out) in out.chunks_exact_mut(self.q).enumerate() {
            if linear {
                self.spread(x, node, &mut spread);
            }
            let rows = e.chunks_exact(size).zip(f.chunks_exact(size));
            for (out, (e, f)) in out[self.offset..].iter_mut().zip(rows) {
                *out -= dot(e, &spread) + if constant { dot(f, self.at(x, node)) } else { 0.0 };
            }
        }
    }
}

pub(super) struct System<'a> {
    layers: Vec<Layer<'a>>,
    /// `Aᵀ diag(precision) A` on the graph, and each layer's scale.
    observed: Option<(&'a [f64], Vec<&'a [f64]>)>,
    pivots: Vec<Pivot>,
}

impl<'a> System<'a> {
    pub fn new(layers: Vec<Layer<'a>>, observed: Option<(&'a [f64], Vec<&'a [f64]>)>) -> Self {
        let pivots = layers.iter().flat_map(|layer| layer.pencil.pivots.iter().copied()).collect();
        Self { layers, observed, pivots }
    }
}

impl Blocks for System<'_> {
    fn pivots(&self) -> &[Pivot] {
        &self.pivots
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        let (slot, diagonal) = (entry.slot as usize, f64::from(entry.row == entry.col));
        for layer in &self.layers {
            let (size, k) = (layer.pencil.size(), layer.k[slot]);
            for b in 0..size {
                let target = &mut out[(layer.offset + b) * stride + layer.offset..][..size];
                let source = layer.pencil.e[b * size..].iter().zip(&layer.pencil.f[b * size..]);
                target
                    .iter_mut()
                    .zip(source)
                    .for_each(|(sum, (e, f))| *sum += k * e + diagonal * f);
            }
        }
        let Some((weights, scales)) = &self.observed else { return };
        for (right, right_scale) in self.layers.iter().zip(scales) {
            let weight = weights[slot] * right_scale[entry.col as usize];
            for (left, scale) in self.layers.iter().zip(scales) {
                out[right.offset * stride + left.offset] += scale[entry.row as usize] * weight;
            }
        }
    }
}
