//! Places that are areas, over which a field is averaged.
//!
//! The functions of a mesh are integrated exactly. A kernel sees an area as a
//! weighted sum of its pieces, and each piece as a normal density with the piece's spread. That is
//! a true average of the field, so covariances stay positive definite, and it has about the right
//! variance whether the pieces are small or large beside the range.

use super::Space;
use super::fem::Quadratic;
use crate::linalg::SparseRows;
use crate::mesh::{Area, Locator, Mesh, Neighbours, Piece};
use crate::{Result, SparseMatrix, ensure};
use rayon::prelude::*;
use std::sync::Arc;

/// If an area is asked for one piece, its side is at most this many spacings of the data.
const SPACINGS: f64 = 1.4;
/// The pieces of an area that is only predicted have this fraction of that side. Their ripples
/// would otherwise add to the variance of a large area, which the data leave little of.
const FINER: f64 = 0.4;

#[derive(Clone)]
pub(crate) struct Support {
    pub area: Arc<Area>,
    pub pieces: Arc<[Piece]>,
}

impl Support {
    /// An area that has yet to be divided.
    pub fn whole(area: &Arc<Area>) -> Self {
        Self { area: Arc::clone(area), pieces: Arc::new([]) }
    }

    /// Cuts it into about `count` pieces, and more where the `data` are dense enough to tell them
    /// apart.
    pub fn divide(&mut self, count: usize, data: &Neighbours, observed: bool) {
        let factor = SPACINGS * if observed { (count.min(8) as f64).cbrt().recip() } else { FINER };
        let spacing =
            |centre| data.nearest(centre, 3).get(2).map_or(f64::INFINITY, |third| third.0);
        self.pieces = self.area.pieces(count, |centre| factor * spacing(centre)).0.into();
    }
}

/// The averages of a mesh's functions over each area. A row is empty where there is no area, or
/// where the mesh does not cover it.
pub fn average_basis(
    (mesh, locator): (&Mesh, &Locator),
    quadratic: Option<&Quadratic>,
    areas: &[Option<Arc<Area>>],
) -> Result<SparseMatrix> {
    ensure!(mesh.dim() == 2, "Polygons need a field on a surface.");
    let of_area = |area: &Option<Arc<Area>>| {
        let overlaps = area.as_ref().map(|polygon| polygon.overlaps(mesh, locator)).transpose()?;
        let mut entries = Vec::new();
        for overlap in overlaps.into_iter().flatten().flatten() {
            let (nodes, mut sums) = (mesh.cell(overlap.cell), [(0, 0.0); 6]);
            for (weights, fraction) in overlap.rule {
                let add = |(sum, function): (&mut (u32, f64), (u32, f64))| {
                    *sum = (function.0, sum.1 + fraction * function.1);
                };
                let linear =
                    |node| nodes.iter().position(|&x| x == node).map_or(0.0, |at| weights[at]);
                match quadratic {
                    Some(elements) => {
                        sums.iter_mut().zip(elements.at(overlap.cell, linear)).for_each(add)
                    }
                    None => sums.iter_mut().zip(nodes.iter().copied().zip(weights)).for_each(add),
                }
            }
            entries.extend(sums.into_iter().filter(|sum| sum.1 != 0.0));
        }
        Ok(entries)
    };
    let mut basis = SparseRows::default();
    for mut entries in areas.par_iter().map(of_area).collect::<Result<Vec<_>>>()? {
        basis.push_sums(&mut entries);
    }
    Ok(basis.finish(mesh.n()))
}

impl Space {
    pub(super) fn average_basis(&self, areas: &[Option<Arc<Area>>]) -> Result<SparseMatrix> {
        average_basis((self.mesh()?, self.locator()?), self.quadratic.as_ref(), areas)
    }
}
