//! The variance that the mesh cannot resolve at a site.
//!
//! With `γ` the Matérn semivariogram, and `w` and `x` the weights and nodes of the site `s`,
//! `δ(s) = 2 Σ wⱼ γ(s − xⱼ) − Σ Σ wⱼ wₖ γ(xⱼ − xₖ) + Σ wⱼ² (γ(hⱼ) − γ□(hⱼ))`. The first two terms are
//! the error of interpolation. The last is what the discrete model, whose semivariogram on a
//! lattice of the local spacing `h` is `γ□`, lacks at the scale of one edge; it can be negative.
//! The module `shape` adds to it for cells that are not those of a square lattice.
//! A field that varies in space counts as stationary with its parameters at the site.

mod shape;
mod sums;

use super::{Field, Places, Tangent, add_scaled};
use crate::mesh::Mesh;
use crate::{Result, ensure};
use shape::Shape;
use sums::{Sums, Term};

/// The share of the noise that a negative `δ` cannot take away.
const FLOOR: f64 = 0.1;
/// Distances below this share of the spacing count as zero.
const COINCIDENT: f64 = 1e-9;

/// The variance `noise + delta`, held smoothly above a share of the noise, and its derivatives in
/// the two.
pub fn total_variance(noise: f64, delta: f64) -> (f64, [f64; 2]) {
    if delta >= 0.0 {
        return (noise + delta, [1.0, 1.0]);
    }
    let bend = (delta / ((1.0 - FLOOR) * noise)).tanh();
    let (total, by_delta) = (noise * (1.0 + (1.0 - FLOOR) * bend), 1.0 - bend * bend);
    (total, [(total - by_delta * delta) / noise, by_delta])
}

/// A variance that should be `corrected`, but no less than a share of `plain`.
pub fn floored(plain: f64, corrected: f64) -> f64 {
    corrected.max(FLOOR * plain)
}

fn site_sums<'a>(field: &'a Field, mesh: &Mesh, sites: &'a Places, anisotropy: &[f64]) -> Sums<'a> {
    Sums::new(field, mesh, sites, anisotropy, |site, metric, terms| {
        let row = sites.basis.outer_view(site).expect("a site");
        let nodes = || row.iter().filter(|(_, weight)| weight.abs() > COINCIDENT);
        for (at, (node, &weight)) in nodes().enumerate() {
            let log_spacing = metric.log_spacing(field, node);
            if !field.component.pinned[node] {
                terms.push(Term::Deficit { weight: weight * weight, log_distance: log_spacing });
            }
            let others = nodes().take(at).map(|(other, share)| (mesh.nodes()[other], -share));
            for (other, share) in others.chain([(sites.geometry[site].0, 1.0)]) {
                let step = mesh.displacement(mesh.nodes()[node], other);
                let log_distance = metric.squared_length(step).ln() / 2.0;
                if log_distance > log_spacing + COINCIDENT.ln() {
                    terms.push(Term::Exact { weight: 2.0 * weight * share, log_distance });
                }
            }
        }
    })
}

fn mesh_of<'a>(field: &Field<'a>, sites: &Places) -> Result<&'a Mesh> {
    ensure!(sites.geometry.len() == sites.count(), "`subgrid` needs locations, not only a basis.");
    field.space.mesh()
}

/// `δ` of the summed fields at each site.
pub fn variances(fields: &[Field], sites: &Places) -> Result<Vec<f64>> {
    variances_and_ceilings(fields, sites).map(|[delta, _]| delta)
}

/// With `δ`, the Matérn variance at each site. The formula for `δ` exceeds it in cells that are
/// longer than the range, and no prediction is less certain than that.
pub fn variances_and_ceilings(fields: &[Field], sites: &Places) -> Result<[Vec<f64>; 2]> {
    let [mut delta, mut ceiling] = [(); 2].map(|()| vec![0.0; sites.count()]);
    for field in fields {
        let mesh = mesh_of(field, sites)?;
        let sums = site_sums(field, mesh, sites, &field.anisotropy);
        add_scaled(&mut delta, 1.0, &sums.values());
        add_scaled(&mut ceiling, 1.0, &sums.variance);
        if let Some(shape) = Shape::new(field, mesh, sites) {
            add_scaled(&mut delta, 1.0, &shape.variances());
        }
    }
    Ok([delta, ceiling])
}

/// The derivative of `δ` at each site along each tangent of each field.
pub fn slopes(
    fields: &[Field],
    tangents: &[Vec<Tangent>],
    sites: &Places,
) -> Result<Vec<Vec<f64>>> {
    let mut all = Vec::new();
    for (field, tangents) in fields.iter().zip(tangents) {
        let mesh = mesh_of(field, sites)?;
        let sums = |anisotropy: &[f64]| site_sums(field, mesh, sites, anisotropy);
        let mut slopes = sums(&field.anisotropy).slopes(tangents, sums).1;
        if let Some(shape) = Shape::new(field, mesh, sites) {
            let pairs = slopes.iter_mut().zip(shape.slopes(tangents));
            pairs.for_each(|(slope, more)| add_scaled(slope, 1.0, &more));
        }
        all.append(&mut slopes);
    }
    Ok(all)
}
