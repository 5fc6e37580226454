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

use super::{Field, Places, Tangent};
use crate::linalg::add_scaled;
use crate::mesh::Mesh;
use crate::{Result, ensure};
use shape::Shape;
use sums::{Summand, Sums};

/// Distances below this share of the spacing count as zero.
const COINCIDENT: f64 = 1e-9;

fn site_sums<'a>(field: &'a Field, mesh: &Mesh, sites: &'a Places, anisotropy: &[f64]) -> Sums<'a> {
    Sums::new(field, mesh, sites, anisotropy, |site, metric, terms| {
        let row = sites.basis.outer_view(site).expect("a site");
        let nodes = || row.iter().filter(|(_, weight)| weight.abs() > COINCIDENT);
        for (at, (node, &weight)) in nodes().enumerate() {
            let log_spacing = metric.log_spacing(field, node);
            if !field.spde.pinned[node] {
                terms.push(Summand::Deficit { weight: weight * weight, log_distance: log_spacing });
            }
            let others = nodes().take(at).map(|(other, share)| (mesh.nodes()[other], -share));
            for (other, share) in others.chain([(sites.geometry[site].0, 1.0)]) {
                let step = mesh.displacement(mesh.nodes()[node], other);
                let log_distance = metric.squared_length(step).ln() / 2.0;
                if log_distance > log_spacing + COINCIDENT.ln() {
                    terms.push(Summand::Exact { weight: 2.0 * weight * share, log_distance });
                }
            }
        }
    })
}

fn mesh_of<'a>(field: &Field<'a>, sites: &Places) -> Result<&'a Mesh> {
    ensure!(sites.are_points(), "`subgrid` needs locations, not only a basis.");
    field.space.mesh()
}

/// `δ` and the Matérn variance at each site. The formula for `δ` exceeds that variance in cells
/// that are longer than the range, and no prediction is less certain than that.
pub fn variances(field: &Field, sites: &Places) -> Result<[Vec<f64>; 2]> {
    let mesh = mesh_of(field, sites)?;
    let sums = site_sums(field, mesh, sites, &field.anisotropy);
    let mut delta = sums.values();
    if let Some(shape) = Shape::new(field, mesh, sites) {
        add_scaled(&mut delta, 1.0, &shape.variances());
    }
    Ok([delta, sums.variance])
}

/// The derivative of `δ` at each site along each tangent.
pub fn slopes(field: &Field, tangents: &[Tangent], sites: &Places) -> Result<Vec<Vec<f64>>> {
    let mesh = mesh_of(field, sites)?;
    let sums = |anisotropy: &[f64]| site_sums(field, mesh, sites, anisotropy);
    let mut slopes = sums(&field.anisotropy).slopes(tangents, sums).1;
    if let Some(shape) = Shape::new(field, mesh, sites) {
        let pairs = slopes.iter_mut().zip(shape.slopes(tangents));
        pairs.for_each(|(slope, more)| add_scaled(slope, 1.0, &more));
    }
    Ok(slopes)
}
