//! The term `∇·H∇` of the operator: anisotropy, barriers and boundary conditions.

use super::Space;
use crate::linalg::add_scaled;
use crate::mesh::Mesh;
use crate::spde::fem::IDENTITY;
use crate::{Result, ensure};
use std::array::from_fn;

pub type Tensor = [[f64; 3]; 3];

/// In a barrier `H` shrinks by this factor, and so the range to a tenth.
const BARRIER: f64 = 0.01;
/// The entries of a symmetric matrix; those of the plane come first.
const ENTRIES: [(usize, usize); 6] = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)];

/// The matrix `H`. Rows and columns past the mesh's dimension are those of the identity.
#[derive(Clone, Debug)]
pub enum Diffusion {
    Identity,
    /// One for the whole mesh, or one for each cell.
    Fixed(Vec<Tensor>),
    /// The exponential of a symmetric matrix without trace, whose entries are parameters.
    Estimated,
}

fn product(a: &Tensor, b: &Tensor) -> Tensor {
    from_fn(|i| from_fn(|j| (0..3).map(|k| a[i][k] * b[k][j]).sum()))
}

fn exponential(log: &Tensor) -> Tensor {
    const HALVINGS: i32 = 6;
    let small = log.map(|row| row.map(|x| x / 2_f64.powi(HALVINGS)));
    let series = (1..=12).rev().fold(IDENTITY, |sum, order| {
        let term = product(&small, &sum);
        from_fn(|i| from_fn(|j| IDENTITY[i][j] + term[i][j] / f64::from(order)))
    });
    (0..HALVINGS).fold(series, |power, _| product(&power, &power))
}

/// The inverse and the determinant.
pub(crate) fn invert(h: &Tensor) -> (Tensor, f64) {
    let at = |i: usize, j: usize| h[i % 3][j % 3];
    let cofactor = |i, j| at(i + 1, j + 1) * at(i + 2, j + 2) - at(i + 1, j + 2) * at(i + 2, j + 1);
    let determinant: f64 = (0..3).map(|j| h[0][j] * cofactor(0, j)).sum();
    (from_fn(|i| from_fn(|j| cofactor(j, i) / determinant)), determinant)
}

fn is_positive_definite(h: &Tensor) -> bool {
    let close = |&(i, j): &(usize, usize)| (h[i][j] - h[j][i]).abs() <= 1e-10 * (h[i][i] + h[j][j]);
    let minors = [h[0][0], h[0][0] * h[1][1] - h[0][1] * h[1][0], invert(h).1];
    ENTRIES.iter().all(close) && minors.iter().all(|&minor| minor > 0.0)
}

impl Diffusion {
    pub(super) fn parameters(&self, dim: usize) -> usize {
        if matches!(self, Self::Estimated) { dim * (dim + 1) / 2 - 1 } else { 0 }
    }

    /// `H` on a cell, barriers aside.
    pub fn tensor(&self, theta: &[f64], cell: usize) -> Tensor {
        match self {
            Self::Identity => IDENTITY,
            Self::Fixed(tensors) => tensors[cell.min(tensors.len() - 1)],
            Self::Estimated => {
                let [a, b, c, d, e] = from_fn(|at| theta.get(at).copied().unwrap_or(0.0));
                exponential(&[[a + c, b, d], [b, c - a, e], [d, e, -2.0 * c]])
            }
        }
    }

    /// For a domain of this dimension, whose points have `ambient` coordinates.
    pub(crate) fn check(&self, dim: usize, ambient: usize, mesh: Option<&Mesh>) -> Result<()> {
        if let Self::Fixed(tensors) = self {
            let fits = [1, mesh.map_or(1, Mesh::cell_count)].contains(&tensors.len());
            ensure!(fits, "`H` must be one matrix, or one for each cell of the mesh.");
            if let Some(cell) = tensors.iter().position(|h| !is_positive_definite(h)) {
                let place = mesh.filter(|_| tensors.len() > 1).map_or(String::new(), |mesh| {
                    let centre = &mesh.cell_centre(cell)[..ambient];
                    format!(" at {centre:.4?}, the centre of cell {}", cell + 1)
                });
                let advice = "Give a symmetric matrix with positive eigenvalues.";
                let message =
                    format!("`H` is not symmetric and positive definite{place}. {advice}");
                return Err(crate::Error::Input(message));
            }
        }
        ensure!(
            !matches!(self, Self::Estimated) || (dim > 1 && dim == ambient),
            "`H = \"estimate\"` needs a flat mesh in two or three dimensions. Leave `H` out."
        );
        Ok(())
    }
}

/// `C^(-1/2) G C^(-1/2)` on the graph: one matrix, or one for each entry of an estimated `H`.
pub(super) struct Stiffness {
    terms: Vec<Vec<f64>>,
    /// `B`, the true mass matrix under the same scaling; empty where it is the identity.
    pub mass: Vec<f64>,
}

impl Stiffness {
    /// `barrier` lists cells. Nodes that are `pinned` lose their links.
    pub fn new(space: &Space, h: &Diffusion, barrier: &[u32], pinned: &[bool]) -> Result<Self> {
        let mut terms = if matches!(h, Diffusion::Identity) && barrier.is_empty() {
            vec![space.stiffness.clone()]
        } else {
            h.check(space.dim, space.mesh()?.ambient(), Some(space.mesh()?))?;
            let mut weights = vec![1.0; space.mesh()?.cell_count()];
            barrier.iter().for_each(|&cell| weights[cell as usize] = BARRIER);
            let assemble = |tensor: &(dyn Fn(usize) -> Tensor + Sync)| {
                let weighted = |cell: usize| tensor(cell).map(|row| row.map(|x| x * weights[cell]));
                space.stiffness_for(weighted)
            };
            let unit =
                |(a, b)| from_fn(|i| from_fn(|j| f64::from((i, j) == (a, b) || (j, i) == (a, b))));
            match h.parameters(space.dim) {
                0 => vec![assemble(&|cell| h.tensor(&[], cell))?],
                free => ENTRIES[..=free]
                    .iter()
                    .map(|&at| assemble(&|_| unit(at)))
                    .collect::<Result<_>>()?,
            }
        };
        let root = |(mass, &pinned): (&f64, &bool)| if pinned { 0.0 } else { 1.0 / mass.sqrt() };
        let roots: Vec<f64> = space.mass.iter().zip(pinned).map(root).collect();
        let mut mass = space.consistent.clone();
        for term in terms.iter_mut().chain([&mut mass]).filter(|term| !term.is_empty()) {
            for (node, root) in roots.iter().enumerate() {
                space.row(node).for_each(|(slot, other)| term[slot] *= root * roots[other]);
            }
        }
        for node in (0..space.n()).filter(|&node| pinned[node] && !space.consistent.is_empty()) {
            mass[space.diagonal(node)] = 1.0;
        }
        Ok(Self { terms, mass })
    }

    /// The matrix itself; it is linear in `h`, which counts only where `H` is estimated.
    pub fn values(&self, h: &Tensor) -> Vec<f64> {
        if let [only] = &self.terms[..] {
            return only.clone();
        }
        let mut sum = vec![0.0; self.terms[0].len()];
        self.terms
            .iter()
            .zip(ENTRIES)
            .for_each(|(term, (i, j))| add_scaled(&mut sum, h[i][j], term));
        sum
    }
}
