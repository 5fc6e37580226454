//! Derivatives in the ingredients of a field: its `K`, and the numbers of its approximation.
//!
//! They are gathered once from a selected inverse or from solutions. The derivative in a parameter
//! is then one inner product with that parameter's [`Tangent`].

use super::pencil::Pencil;
use super::{Field, Kronecker, Resolvents, Spectrum, Tangent};
use crate::Result;
use crate::linalg::{Factor, add_scaled, dot};
use rayon::prelude::*;

pub struct Sensitivity<'f> {
    field: &'f Field<'f>,
    k: Vec<f64>,
    spectrum: Spectrum,
}

/// Adds the contribution of one block of a selected inverse `Z` to
/// `weight · tr(Z ∂(K ⊗ E + B ⊗ F))`.
#[inline]
fn add_trace(
    matrix: &Kronecker,
    (slot, diagonal, block): (usize, bool, &[f64]),
    weight: f64,
    k: &mut [f64],
    pencil: &mut Pencil,
) {
    let weight = if diagonal { weight } else { 2.0 * weight };
    k[slot] += weight * dot(block, &matrix.pencil.e);
    add_scaled(&mut pencil.e, weight * matrix.k[slot], block);
    if diagonal || !matrix.b.is_empty() {
        add_scaled(&mut pencil.f, weight * matrix.mass(slot, diagonal), block);
    }
}

impl<'f> Sensitivity<'f> {
    pub fn zero(field: &'f Field<'f>) -> Self {
        Self { field, k: vec![0.0; field.k.len()], spectrum: field.spectrum.zeroed() }
    }

    /// Adds the derivatives of `log |det M₀|`.
    pub fn add_log_det(&mut self, resolvents: &Resolvents) -> Result<()> {
        let field = self.field;
        let inverses = resolvents.factors.par_iter().map(Factor::selected_inverse);
        for (at, inverse) in inverses.collect::<Result<Vec<_>>>()?.iter().enumerate() {
            let (divisor, by) = (&field.spectrum.divisors[at], &mut self.spectrum.divisors[at]);
            let matrix = Kronecker::new(field, &field.k, &divisor.pencil);
            for (entry, block) in inverse.blocks() {
                let block = (entry.slot as usize, entry.row == entry.col, block);
                add_trace(&matrix, block, divisor.power, &mut self.k, &mut by.pencil);
            }
        }
        self.spectrum.log_constant += field.space.n() as f64;
        Ok(())
    }

    /// Adds what the block of `Z` at a slot and its mirror contribute to `weight · tr(Z ∂M₀)`.
    pub fn add_trace(&mut self, slot: usize, diagonal: bool, block: &[f64], weight: f64) {
        let pencil = &mut self.spectrum.pencil;
        add_trace(&self.field.system(), (slot, diagonal, block), weight, &mut self.k, pencil);
    }

    /// Adds `weight · xᵀ ∂M₀ y`.
    pub fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64) {
        let (matrix, pencil) = (self.field.system(), &mut self.spectrum.pencil);
        let size = pencil.size();
        let [mut turned, mut product, mut massed] = [(); 3].map(|()| vec![0.0; size]);
        for node in 0..matrix.space.n() {
            let at_node = matrix.at(x, node);
            matrix.multiply_row(matrix.k, y, node, &mut product);
            matrix.multiply_row(matrix.b, y, node, &mut massed);
            for (b, range) in (0..size).map(|b| (b, b * size..(b + 1) * size)) {
                turned[b] = weight * dot(at_node, &matrix.pencil.e[range.clone()]);
                add_scaled(&mut pencil.e[range.clone()], weight * at_node[b], &product);
                add_scaled(&mut pencil.f[range], weight * at_node[b], &massed);
            }
            for (slot, other) in matrix.space.row(node) {
                self.k[slot] += dot(&turned, matrix.at(y, other));
            }
        }
    }

    /// The derivative along each tangent.
    pub fn gradient(&self, tangents: &[Tangent]) -> Vec<f64> {
        let along =
            |tangent: &Tangent| dot(&tangent.k, &self.k) + tangent.spectrum.dot(&self.spectrum);
        tangents.iter().map(along).collect()
    }
}
