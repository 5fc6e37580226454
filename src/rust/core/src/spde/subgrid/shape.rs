//! What the shape of the cells round a node adds to the deficit of a square lattice.
//!
//! Let `aₖ = −Gⱼₖ / Gⱼⱼ` weigh the neighbours of the node `j`. The Matérn field's mean semivariogram
//! to them is `Σ aₖ γ(xₖ − xⱼ)`. The discrete model's is about `r γ□(h)`, where `r` is the diagonal
//! of the square lattice's `G` over `Gⱼⱼ`; as `ν` goes to 0 that is exact on any mesh. The term here
//! is the gap between the two, less the lattice's own `γ(h) − γ□(h)`, so it vanishes on that lattice.
//!
//! A smooth field's gap comes from its gradient, and is not the noise that `δ` stands for. So the
//! term fades out as `ν` grows.

use super::sums::{Metric, Summand, Sums};
use crate::SparseMatrix;
use crate::mesh::Mesh;
use crate::spde::{Field, Places, Tangent};

/// The term counts in full up to the first of these values of `ν`, and not at all from the second.
const FADE: [f64; 2] = [0.5, 1.5];
/// The term gives way where the neighbours' centre is this many spacings from the node.
const OFF_CENTRE: f64 = 0.1;
/// Smaller weights are left out.
const NEGLIGIBLE: f64 = 1e-13;

/// The share of the term that counts, and its derivative in `ν`.
fn fade(nu: f64) -> [f64; 2] {
    let width = FADE[1] - FADE[0];
    let x = ((FADE[1] - nu) / width).clamp(0.0, 1.0);
    [x.powi(3) * (10.0 - 15.0 * x + 6.0 * x * x), -30.0 * (x * (1.0 - x)).powi(2) / width]
}

/// The nodes that some sites rest on.
pub(super) struct Shape<'a> {
    field: &'a Field<'a>,
    mesh: &'a Mesh,
    sites: &'a Places,
    nodes: Places,
}

impl<'a> Shape<'a> {
    /// `None` where the field has no such term.
    pub fn new(field: &'a Field<'a>, mesh: &'a Mesh, sites: &'a Places) -> Option<Self> {
        if field.spde.definition.plain_subgrid || field.nu >= FADE[1] {
            return None;
        }
        let (mut used, mut cells) = (vec![false; mesh.n()], vec![0; mesh.n()]);
        for (&node, weight) in sites.basis.indices().iter().zip(sites.basis.data()) {
            used[node as usize] |= weight * weight > NEGLIGIBLE;
        }
        for cell in 0..mesh.cell_count() {
            mesh.cell(cell).iter().for_each(|&node| cells[node as usize] = cell as u32);
        }
        let wanted = |&node: &usize| used[node] && !field.spde.pinned[node];
        let nodes: Vec<usize> = (0..mesh.n()).filter(wanted).collect();
        let basis = SparseMatrix::new(
            (nodes.len(), mesh.n()),
            (0..=nodes.len()).map(|row| row as _).collect(),
            nodes.iter().map(|&node| node as u32).collect(),
            vec![1.0; nodes.len()],
        );
        let geometry = nodes.iter().map(|&node| (mesh.nodes()[node], cells[node])).collect();
        Some(Self { field, mesh, sites, nodes: Places { basis, geometry } })
    }

    fn add_terms(&self, node: usize, stiffness: &[f64], metric: &Metric, terms: &mut Vec<Summand>) {
        let (space, points) = (self.field.space, self.mesh.nodes());
        let diagonal = stiffness[space.diagonal(node)];
        let log_spacing = metric.log_spacing(self.field, node);
        let square = (2.0 * log_spacing).exp();
        let ratio = 2.0 * space.dim as f64 / (square * diagonal);
        let neighbour = |(slot, other): (usize, usize)| {
            let weight =
                -stiffness[slot] / diagonal * (space.mass[other] / space.mass[node]).sqrt();
            (other != node && weight.abs() > NEGLIGIBLE)
                .then(|| (weight, self.mesh.displacement(points[node], points[other])))
        };
        let neighbours = || space.row(node).filter_map(neighbour);

        // The reasoning holds among like cells. On a boundary, or at a jump in `H`, the neighbours
        // are off centre; in a barrier, their distance is not the one that the mass implies.
        let (mut centre, mut mean_square) = ([0.0; 3], 0.0);
        for (weight, step) in neighbours() {
            centre.iter_mut().zip(step).for_each(|(sum, x)| *sum += weight * x);
            mean_square += weight * metric.squared_length(step) / (ratio * square);
        }
        let off_centre = metric.squared_length(centre) / square / OFF_CENTRE.powi(2);
        let trust = (-off_centre - mean_square.max(NEGLIGIBLE).ln().powi(4)).exp();
        if trust > NEGLIGIBLE {
            terms.extend(neighbours().map(|(weight, step)| Summand::Exact {
                weight: trust * weight,
                log_distance: metric.squared_length(step).ln() / 2.0,
            }));
            terms.push(Summand::Exact { weight: -trust * ratio, log_distance: log_spacing });
            terms.push(Summand::Deficit {
                weight: trust * (ratio - 1.0),
                log_distance: log_spacing,
            });
        }
    }

    fn sums(&self, anisotropy: &[f64]) -> Sums<'_> {
        let spde = self.field.spde;
        let h = spde.definition.diffusion.tensor(anisotropy, 0);
        let (stiffness, nodes) = (spde.stiffness.values(&h), self.nodes.basis.indices());
        Sums::new(self.field, self.mesh, &self.nodes, anisotropy, |at, metric, terms| {
            self.add_terms(nodes[at] as usize, &stiffness, metric, terms);
        })
    }

    /// `Σ wⱼ² values[j]` at each site.
    fn at_sites(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut all = vec![0.0; self.mesh.n()];
        self.nodes.basis.indices().iter().zip(values).for_each(|(&at, x)| all[at as usize] = x);
        let rows = self.sites.basis.outer_iterator();
        rows.map(|row| row.iter().map(|(node, w)| w * w * all[node]).sum()).collect()
    }

    pub fn variances(&self) -> Vec<f64> {
        let share = fade(self.field.nu)[0];
        self.at_sites(self.sums(&self.field.anisotropy).values().iter().map(|x| share * x))
    }

    pub fn slopes(&self, tangents: &[Tangent]) -> Vec<Vec<f64>> {
        let sums = self.sums(&self.field.anisotropy);
        let (values, slopes) = sums.slopes(tangents, |anisotropy| self.sums(anisotropy));
        let [share, by_nu] = fade(self.field.nu);
        let along = |(tangent, slope): (&Tangent, Vec<f64>)| {
            let pairs = slope.iter().zip(&values);
            self.at_sites(pairs.map(|(slope, value)| share * slope + by_nu * tangent.nu * value))
        };
        tangents.iter().zip(slopes).map(along).collect()
    }
}
