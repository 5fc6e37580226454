//! The variance that the mesh cannot resolve at a site.
//!
//! With `γ` the Matérn semivariogram, and `w` and `x` the weights and nodes of the site `s`,
//! `δ(s) = 2 Σ wⱼ γ(s − xⱼ) − Σ Σ wⱼ wₖ γ(xⱼ − xₖ) + Σ wⱼ² (γ(hⱼ) − γ□(hⱼ))`. The first two terms are
//! the error of interpolation. The last is what the discrete model, whose semivariogram on a
//! lattice of the local spacing `h` is `γ□`, lacks at the scale of one edge; it can be negative.
//! A field that varies in space counts as stationary with its parameters at the site.

use super::diffusion::invert;
use super::{Columns, Diffusion, Field, Places, Tangent, Tensor};
use crate::matern::Semivariograms;
use crate::mesh::Mesh;
use crate::sparse::dot;
use crate::{Result, ensure};
use rayon::prelude::*;
use std::array::from_fn;

/// The step of the central differences in `log ν`, `log κ` and the parameters of `H`.
const STEP: f64 = 1e-4;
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

/// A semivariogram in the sum for one site.
#[derive(Clone, Copy)]
struct Term {
    weight: f64,
    log_distance: f64,
    lattice: bool,
}

/// One field's `δ` at many sites, as sums of semivariograms.
struct Sums {
    terms: Vec<Term>,
    start: Vec<usize>,
    log_kappa: Vec<f64>,
    variance: Vec<f64>,
    dim: usize,
}

/// `H` on the plane tangent to the sphere at `point`, and the identity across it.
fn tangential(h: &Tensor, point: [f64; 3]) -> Tensor {
    let normal = point.map(|x| x / dot(&point, &point).sqrt());
    let pull = h.map(|row| dot(&row, &normal));
    let across = 1.0 + dot(&pull, &normal);
    let entry = |i: usize, j: usize| h[i][j] - normal[i] * pull[j] - pull[i] * normal[j];
    from_fn(|i| from_fn(|j| entry(i, j) + across * normal[i] * normal[j]))
}

impl Sums {
    fn new(field: &Field, mesh: &Mesh, sites: &Places, anisotropy: &[f64]) -> Self {
        let (diffusion, dim) = (&field.component.definition.diffusion, mesh.dim());
        let at_sites =
            |values: Vec<f64>| Columns::from_column(values).at_places(&sites.basis).values;
        // Next to a node that is held at zero, the weights need not sum to one.
        let totals = at_sites(vec![1.0; mesh.n()]);
        let mean = |values: Vec<f64>| -> Vec<f64> {
            let sums = at_sites(values).into_iter().zip(&totals);
            sums.map(|(sum, total)| sum / total.max(f64::MIN_POSITIVE)).collect()
        };
        let (log_kappa, mut variance) = (mean(field.log_kappa.clone()), mean(field.log_sigma()));
        let constant = invert(&diffusion.tensor(anisotropy, 0));
        let (mut terms, mut start) = (Vec::new(), vec![0]);
        for (site, (row, &(point, cell))) in
            sites.basis.outer_iterator().zip(&sites.geometry).enumerate()
        {
            let (metric, determinant) = match diffusion {
                Diffusion::Fixed(_) if mesh.ambient() > dim => {
                    invert(&tangential(&diffusion.tensor(&[], cell as usize), point))
                }
                Diffusion::Fixed(_) => invert(&diffusion.tensor(&[], cell as usize)),
                _ => constant,
            };
            let volume = determinant.sqrt();
            variance[site] = (2.0 * variance[site]).exp() / volume;
            let nodes = || row.iter().filter(|(_, weight)| weight.abs() > COINCIDENT);
            for (at, (node, &weight)) in nodes().enumerate() {
                let log_spacing = (field.space.mass[node] / volume).ln() / dim as f64;
                if !field.component.pinned[node] {
                    terms.push(Term {
                        weight: weight * weight,
                        log_distance: log_spacing,
                        lattice: true,
                    });
                }
                let others = nodes().take(at).map(|(other, share)| (mesh.nodes()[other], -share));
                for (other, share) in others.chain([(point, 1.0)]) {
                    let step = mesh.displacement(mesh.nodes()[node], other);
                    let log_distance = dot(&metric.map(|row| dot(&row, &step)), &step).ln() / 2.0;
                    if log_distance > log_spacing + COINCIDENT.ln() {
                        terms.push(Term {
                            weight: 2.0 * weight * share,
                            log_distance,
                            lattice: false,
                        });
                    }
                }
            }
            start.push(terms.len());
        }
        Self { terms, start, log_kappa, variance, dim }
    }

    fn of_site(&self, site: usize) -> impl Iterator<Item = (&Term, f64)> {
        let terms = self.terms[self.start[site]..self.start[site + 1]].iter();
        terms.map(move |term| (term, term.log_distance + self.log_kappa[site]))
    }

    fn tables(&self, nu: f64) -> Semivariograms {
        let all = (0..self.variance.len()).flat_map(|site| self.of_site(site));
        let (low, high) = all.fold((0.0_f64, -1.0_f64), |(a, b), (_, t)| (a.min(t), b.max(t)));
        Semivariograms::new(nu, self.dim, low.min(high) - 0.1, high + 0.1)
    }

    /// `δ` at each site, with `log κ` moved by `shift` at a fixed variance.
    fn evaluate(&self, tables: &Semivariograms, shift: f64) -> Vec<f64> {
        let value = |(term, log_t): (&Term, f64)| match term.lattice {
            true => term.weight * tables.deficit(log_t + shift),
            false => term.weight * tables.exact(log_t + shift),
        };
        let sites = self.variance.par_iter().enumerate().with_min_len(4096);
        sites
            .map(|(site, variance)| variance * self.of_site(site).map(value).sum::<f64>())
            .collect()
    }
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
        let sums = Sums::new(field, mesh_of(field, sites)?, sites, &field.anisotropy);
        super::add_scaled(&mut delta, 1.0, &sums.evaluate(&sums.tables(field.nu), 0.0));
        super::add_scaled(&mut ceiling, 1.0, &sums.variance);
    }
    Ok([delta, ceiling])
}

/// The derivative of `δ` at each site along each tangent of each field.
pub fn slopes(
    fields: &[Field],
    tangents: &[Vec<Tangent>],
    sites: &Places,
) -> Result<Vec<Vec<f64>>> {
    let difference = |at: &dyn Fn(f64) -> Vec<f64>| -> Vec<f64> {
        at(STEP).iter().zip(at(-STEP)).map(|(up, down)| (up - down) / (2.0 * STEP)).collect()
    };
    let mut slopes = Vec::new();
    for (field, tangents) in fields.iter().zip(tangents) {
        let mesh = mesh_of(field, sites)?;
        let sums = Sums::new(field, mesh, sites, &field.anisotropy);
        let tables = sums.tables(field.nu);
        let delta = sums.evaluate(&tables, 0.0);
        let by_kappa = difference(&|step| sums.evaluate(&tables, step));
        for tangent in tangents {
            let mut slope = match tangent.anisotropy {
                Some(at) => difference(&|step| {
                    Sums::new(field, mesh, sites, &field.moved_anisotropy(at, step))
                        .evaluate(&tables, 0.0)
                }),
                None if tangent.nu == 0.0 => vec![0.0; sites.count()],
                None => difference(&|step| {
                    sums.evaluate(&sums.tables(field.nu + step * tangent.nu), 0.0)
                }),
            };
            for (site, row) in sites.basis.outer_iterator().enumerate() {
                let total = row.data().iter().sum::<f64>().max(f64::MIN_POSITIVE);
                let mean =
                    |by: &[f64]| row.iter().map(|(node, w)| w * by[node]).sum::<f64>() / total;
                slope[site] += by_kappa[site] * mean(&tangent.log_kappa)
                    + 2.0 * delta[site] * mean(&tangent.log_sigma);
            }
            slopes.push(slope);
        }
    }
    Ok(slopes)
}
