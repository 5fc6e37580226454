//! Which nodes are neighbours, and which lie on the boundary.

use super::{GRAIN, Geometry, Mesh};
use crate::linalg::Graph;
use crate::{Error, Result};
use rayon::prelude::*;

/// The cells round each node.
struct Stars {
    start: Vec<usize>,
    cells: Vec<u32>,
}

impl Stars {
    fn new<'c>(n: usize, count: usize, nodes: &impl Fn(usize) -> &'c [u32]) -> Self {
        // Shifted by two, so that filling leaves each row's start at the row's index.
        let mut start = vec![0; n + 2];
        (0..count).flat_map(nodes).for_each(|&node| start[node as usize + 2] += 1);
        (2..start.len()).for_each(|at| start[at] += start[at - 1]);
        let mut cells = vec![0; start[n + 1]];
        for cell in 0..count {
            for &node in nodes(cell) {
                cells[start[node as usize + 1]] = cell as u32;
                start[node as usize + 1] += 1;
            }
        }
        Self { start, cells }
    }

    fn of(&self, node: usize) -> impl Iterator<Item = usize> {
        self.cells[self.start[node]..self.start[node + 1]].iter().map(|&cell| cell as usize)
    }
}

/// Joins every two of `n` nodes that are among the `nodes` of one of `count` cells.
pub fn cell_graph<'c>(n: usize, count: usize, nodes: impl Fn(usize) -> &'c [u32]) -> Graph {
    let stars = Stars::new(n, count, &nodes);
    let mut start = Vec::with_capacity(n + 1);
    let mut index = Vec::with_capacity(stars.cells.len() + n);
    let mut seen_from = vec![u32::MAX; n];
    start.push(0);
    for node in 0..n {
        for &other in stars.of(node).flat_map(&nodes) {
            if std::mem::replace(&mut seen_from[other as usize], node as u32) != node as u32 {
                index.push(other);
            }
        }
        index[start[node]..].sort_unstable();
        start.push(index.len());
    }
    Graph { start, index }
}

impl Mesh {
    /// Joins every pair of basis functions that share a cell.
    pub fn graph(&self) -> Graph {
        cell_graph(self.n(), self.cell_count(), |cell| self.cell(cell))
    }

    /// For each node, the fewest and the most cells that share a facet through it.
    fn facet_sharing(&self) -> Vec<(u8, u8)> {
        let stars = Stars::new(self.n(), self.cell_count(), &|cell| self.cell(cell));
        let count = |facets: &mut Vec<(u32, u32)>, node: usize| {
            facets.clear();
            for cell in stars.of(node) {
                let mut others = self.cell(cell).iter().filter(|&&other| other as usize != node);
                match [(); 3].map(|()| others.next().copied()) {
                    [Some(a), Some(b), Some(c)] => {
                        facets.extend([(a, b), (a, c), (b, c)].map(|(a, b)| (a.min(b), a.max(b))));
                    }
                    ends => facets.extend(ends.iter().flatten().map(|&end| (end, end))),
                }
            }
            facets.sort_unstable();
            let counts = facets.chunk_by(|a, b| a == b).map(|run| run.len().min(3) as u8);
            counts.fold((u8::MAX, 0), |(least, most), cells| (least.min(cells), most.max(cells)))
        };
        (0..self.n()).into_par_iter().with_min_len(GRAIN).map_init(Vec::new, count).collect()
    }

    /// Whether each basis function is nonzero on the boundary of the domain.
    pub fn boundary_nodes(&self) -> Vec<bool> {
        if self.as_network().is_some() {
            let stars = Stars::new(self.n(), self.cell_count(), &|cell| self.cell(cell));
            return (0..self.n()).map(|node| stars.of(node).count() == 1).collect();
        }
        let Geometry::Line(splines) = &self.geometry else {
            return self.facet_sharing().iter().map(|&(least, _)| least == 1).collect();
        };
        let mut on_boundary = vec![false; self.n()];
        splines.alive_at_ends().for_each(|function| on_boundary[function as usize] = true);
        on_boundary
    }

    /// Fails if three cells share a facet, as they do where a cell is listed twice.
    pub fn check_overlap(&self) -> Result<()> {
        let sharing = if self.dim() > 1 { self.facet_sharing() } else { Vec::new() };
        match sharing.iter().position(|&(_, most)| most > 2) {
            Some(node) => Err(Error::Input(format!(
                "Cells of the mesh overlap at node {}. Remove the repeated rows of `graph$tv`.",
                node + 1
            ))),
            None => Ok(()),
        }
    }
}
