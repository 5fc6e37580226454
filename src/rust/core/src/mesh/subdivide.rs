//! Meshes whose nodes are those of quadratic elements.
//!
//! Such a mesh is an ordinary one, made by halving every edge of the elements. The cells of each
//! element follow each other: those at its corners, and in a triangle then the one in its middle.

use super::vector::{add, norm, scale};
use super::{End, Geometry, Mesh, Splines, check_size};
use crate::{Result, ensure, memory};
use std::collections::HashMap;

fn children([a, b, c, ab, bc, ca]: [u32; 6]) -> [u32; 12] {
    [a, ab, ca, ab, b, bc, ca, bc, c, ab, bc, ca]
}

impl Mesh {
    /// Halves every edge of an interval or of triangles.
    pub(super) fn subdivided(self) -> Result<Self> {
        check_size((self.n() << self.dim()) as f64, "Use fewer sites.")?;
        memory::require(400.0 * self.n() as f64)?;
        if let Geometry::Line(splines) = &self.geometry {
            let knots = splines.knots();
            let halves = knots.windows(2).flat_map(|pair| [pair[0].midpoint(pair[1]), pair[1]]);
            let knots = std::iter::once(knots[0]).chain(halves).collect();
            return Splines::new(knots, 1, [End::Neumann; 2]).map(Self::line);
        }
        let Self { geometry, mut nodes, corners } = self;
        let (mut middles, mut halved) = (HashMap::new(), Vec::with_capacity(4 * corners.len()));
        for cell in corners.chunks_exact(3) {
            let [ab, bc, ca] = [0, 1, 2].map(|side| {
                let (a, b) = (cell[side], cell[(side + 1) % 3]);
                *middles.entry((a.min(b), a.max(b))).or_insert_with(|| {
                    let sum = add(nodes[a as usize], nodes[b as usize]);
                    nodes.push(match geometry {
                        Geometry::Sphere(radius) => scale(sum, radius / norm(sum)),
                        _ => scale(sum, 0.5),
                    });
                    nodes.len() as u32 - 1
                })
            });
            halved.extend(children([cell[0], cell[1], cell[2], ab, bc, ca]));
        }
        Ok(Self { geometry, nodes, corners: halved })
    }

    /// The nodes of one quadratic element after another: its corners, and then the middle of the
    /// side that starts at each.
    pub fn quadratic_elements(&self) -> Result<Vec<u32>> {
        let whole = self.cell_count() % (1 << self.dim()) == 0;
        let (nodes, halved) = if let Geometry::Line(_) = self.geometry {
            let firsts = (0..self.cell_count() as u32).step_by(2);
            let linear = |cell: usize| self.cell(cell) == [cell as u32, cell as u32 + 1];
            let nodes = firsts.flat_map(|at| [at, at + 2, at + 1]).collect();
            (nodes, (0..self.cell_count()).all(linear))
        } else if let Some(network) = self.as_network() {
            let pairs = self.corners.chunks_exact(4);
            (pairs.flat_map(|cells| [cells[0], cells[3], cells[1]]).collect(), network.is_paired())
        } else {
            let element = |cells: &[u32]| [0, 4, 8, 9, 10, 11].map(|at| cells[at]);
            let groups = || self.corners.chunks_exact(12);
            let halved = self.dim() == 2 && groups().all(|cells| children(element(cells)) == cells);
            (groups().flat_map(element).collect(), halved)
        };
        ensure!(whole && halved, "The mesh was changed. Remove its element `quadratic`.");
        Ok(nodes)
    }
}
