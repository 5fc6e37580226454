//! Derivatives of a Gaussian log-density in the ingredients of its fields.
//!
//! They are gathered once from the selected inverse and the solutions. The derivative in a
//! parameter is then one inner product with that parameter's [`Tangent`].

use super::pencil::Pencil;
use super::posterior::layers;
use super::system::Layer;
use super::{Field, Inverse, Posterior, Prior, Solution, Spectrum, Tangent, add_scaled};
use crate::Result;
use crate::sparse::dot;
use rayon::prelude::*;

/// The derivatives in one field's `K`, approximation and scale.
struct Adjoint {
    k: Vec<f64>,
    spectrum: Spectrum,
    log_scale: Vec<f64>,
}

pub struct Sensitivity {
    fields: Vec<Adjoint>,
}

/// Adds `weight · tr(Z ∂(K ⊗ E + I ⊗ F))` for a selected inverse `Z`.
fn add_trace(
    layer: &Layer,
    blocks: &[f64],
    weight: f64,
    k: &mut [f64],
    pencil: &mut Pencil,
) -> Result<()> {
    let (size, q) = (layer.pencil.size(), layer.q);
    for (entry, block) in layer.space.tree()?.entries().iter().zip(blocks.chunks_exact(q * q)) {
        let (slot, diagonal) = (entry.slot as usize, entry.row == entry.col);
        let weight = if diagonal { weight } else { 2.0 * weight };
        for b in 0..size {
            let (column, range) = (layer.at(block, layer.offset + b), b * size..(b + 1) * size);
            k[slot] += weight * dot(column, &layer.pencil.e[range.clone()]);
            add_scaled(&mut pencil.e[range.clone()], weight * layer.k[slot], column);
            if diagonal {
                add_scaled(&mut pencil.f[range], weight, column);
            }
        }
    }
    Ok(())
}

/// Adds `weight · xᵀ ∂(K ⊗ E + I ⊗ F) y`.
fn add_form(layer: &Layer, [x, y]: [&[f64]; 2], weight: f64, k: &mut [f64], pencil: &mut Pencil) {
    let size = layer.pencil.size();
    let (mut turned, mut spread) = (vec![0.0; size], vec![0.0; size]);
    for node in 0..layer.space.n() {
        let own = layer.at(x, node);
        layer.spread(y, node, &mut spread);
        for (b, range) in (0..size).map(|b| (b, b * size..(b + 1) * size)) {
            turned[b] = weight * dot(own, &layer.pencil.e[range.clone()]);
            add_scaled(&mut pencil.e[range.clone()], weight * own[b], &spread);
            add_scaled(&mut pencil.f[range], weight * own[b], layer.at(y, node));
        }
        layer.space.row(node).for_each(|(slot, other)| k[slot] += dot(&turned, layer.at(y, other)));
    }
}

impl Sensitivity {
    pub fn zero(fields: &[Field]) -> Self {
        let adjoint = |field: &Field| Adjoint {
            k: vec![0.0; field.k.len()],
            spectrum: field.spectrum.zeroed(),
            log_scale: vec![0.0; field.scale.len()],
        };
        Self { fields: fields.iter().map(adjoint).collect() }
    }

    /// Adds the derivatives of `weight · log |det M₀|`.
    pub fn add_prior(&mut self, fields: &[Field], priors: &[Prior], weight: f64) -> Result<()> {
        for ((field, prior), adjoint) in fields.iter().zip(priors).zip(&mut self.fields) {
            let inverses = prior.factors.par_iter().map(|factor| factor.selected_inverse());
            for (at, blocks) in inverses.collect::<Result<Vec<_>>>()?.iter().enumerate() {
                let (part, by) = (&field.spectrum.parts[at], &mut adjoint.spectrum.parts[at]);
                let layer = Layer::alone(field.space, &field.k, &part.pencil);
                add_trace(&layer, blocks, weight * part.power, &mut adjoint.k, &mut by.pencil)?;
            }
            adjoint.spectrum.log_constant += weight * field.space.n() as f64;
        }
        Ok(())
    }

    /// Adds the derivatives of `weight · log |det M|`, at fixed precisions.
    pub fn add_posterior(
        &mut self,
        posterior: &Posterior,
        inverse: &Inverse,
        weight: f64,
    ) -> Result<()> {
        let (fields, layers) = (&posterior.fields, layers(&posterior.fields));
        let q = layers[0].q;
        for (layer, adjoint) in layers.iter().zip(&mut self.fields) {
            add_trace(
                layer,
                &inverse.blocks,
                weight,
                &mut adjoint.k,
                &mut adjoint.spectrum.pencil,
            )?;
        }
        for (entry, block) in
            fields[0].space.tree()?.entries().iter().zip(inverse.blocks.chunks_exact(q * q))
        {
            let (row, col) = (entry.row as usize, entry.col as usize);
            let observed = if row == col { 1.0 } else { 2.0 }
                * weight
                * posterior.weights[entry.slot as usize];
            for (f, left) in layers.iter().enumerate() {
                for (g, right) in layers.iter().enumerate() {
                    let scale = fields[f].scale[row] * fields[g].scale[col];
                    let term = observed * scale * block[left.offset + right.offset * q];
                    self.fields[f].log_scale[row] += term;
                    self.fields[g].log_scale[col] += term;
                }
            }
        }
        Ok(())
    }

    /// Adds the derivatives of `weight · Σ α₁ᵀ A Σ Aᵀ α₂` at fixed `α`, summed over the matching
    /// columns of two solutions.
    pub fn add_products(
        &mut self,
        posterior: &Posterior,
        [left, right]: [&Solution; 2],
        weight: f64,
    ) {
        let loads = [left, right].map(|solution| solution.alpha.at_nodes(posterior.basis));
        let (fields, layers) = (&posterior.fields, layers(&posterior.fields));
        for ((layer, field), adjoint) in layers.iter().zip(fields.iter()).zip(&mut self.fields) {
            for at in 0..left.state.cols {
                let [x, y] = [left.state.col(at), right.state.col(at)];
                add_form(layer, [x, y], -weight, &mut adjoint.k, &mut adjoint.spectrum.pencil);
                let [a, b] = [loads[0].col(at), loads[1].col(at)];
                for (i, by) in adjoint.log_scale.iter_mut().enumerate() {
                    *by += weight
                        * field.scale[i]
                        * (a[i] * layer.at(y, i)[0] + b[i] * layer.at(x, i)[0]);
                }
            }
        }
    }

    /// The derivative in each parameter, given each field's tangents.
    pub fn gradient(&self, tangents: &[Vec<Tangent>]) -> Vec<f64> {
        let along = |by: &Adjoint, tangent: &Tangent| {
            let scale = dot(&tangent.log_scale, &by.log_scale);
            dot(&tangent.k, &by.k) + tangent.spectrum.dot(&by.spectrum) + scale
        };
        let fields = self.fields.iter().zip(tangents);
        fields.flat_map(|(by, own)| own.iter().map(move |tangent| along(by, tangent))).collect()
    }
}
