//! Quadratic Lagrange elements on a subdivided interval or surface. With `λ` the barycentric
//! coordinates, a corner has the function `λ (2λ − 1)`, and the middle of a side `4 λ λ′`.

use super::{Element, assemble, cell_stiffness};
use crate::linalg::{Graph, SparseRows, sparse_row};
use crate::mesh::vector::dot;
use crate::mesh::{Mesh, cell_graph};
use crate::{Result, SparseMatrix};
use std::array::from_fn;

pub struct Quadratic {
    dim: usize,
    /// Element after element.
    nodes: Vec<u32>,
}

impl Quadratic {
    pub fn new(mesh: &Mesh) -> Result<Self> {
        Ok(Self { dim: mesh.dim(), nodes: mesh.quadratic_elements()? })
    }

    fn elements(&self) -> std::slice::ChunksExact<'_, u32> {
        self.nodes.chunks_exact(3 * self.dim)
    }

    fn element(&self, at: usize) -> &[u32] {
        &self.nodes[3 * self.dim * at..][..3 * self.dim]
    }

    /// The two corners between which a node of an element lies; a corner has itself twice.
    fn ends(&self, node: usize) -> (usize, usize) {
        let corners = self.dim + 1;
        if node < corners { (node, node) } else { (node - corners, (node + 1) % corners) }
    }

    /// The nodes in the middle of a side.
    pub fn middles(&self) -> impl Iterator<Item = u32> {
        self.elements().flat_map(|nodes| &nodes[self.dim + 1..]).copied()
    }

    pub fn graph(&self, n: usize) -> Graph {
        cell_graph(n, self.elements().len(), |at| self.element(at))
    }

    /// The integrals of `φᵢ φⱼ`.
    pub fn mass(&self, mesh: &Mesh, graph: &Graph) -> Vec<f64> {
        let fraction = |a: usize, b: usize| {
            let ((i, j), (k, l)) = (self.ends(a), self.ends(b));
            let (of_line, of_triangle) = match (i == j, k == l) {
                (true, true) if a == b => (4.0, 6.0),
                (true, true) => (-1.0, -1.0),
                (false, false) => (16.0, if a == b { 32.0 } else { 16.0 }),
                _ => (2.0, if [k, l].contains(&i) || [k, l].contains(&j) { 0.0 } else { -4.0 }),
            };
            if self.dim == 1 { of_line / 30.0 } else { of_triangle / 180.0 }
        };
        let measure = |cell: usize| mesh.measure(cell);
        assemble(self.elements(), graph, false, |at| {
            let whole: f64 = (at << self.dim..(at + 1) << self.dim).map(measure).sum();
            from_fn(|a| from_fn(|b| whole * fraction(a, b)))
        })
    }

    /// The derivatives of a node's function in the barycentric coordinates, at another node.
    fn gradient(&self, node: usize, at: usize) -> [f64; 3] {
        let ((i, j), (k, l)) = (self.ends(node), self.ends(at));
        let four_lambda = |corner: usize| 2.0 * (f64::from(corner == k) + f64::from(corner == l));
        let mut gradient = [0.0; 3];
        gradient[j] = four_lambda(i);
        gradient[i] = four_lambda(j) - f64::from(i == j);
        gradient
    }

    /// The integrals of `∇φᵢ · H ∇φⱼ`, with `H` given on the cells of the mesh.
    pub fn stiffness(
        &self,
        mesh: &Mesh,
        graph: &Graph,
        h: impl Fn(usize) -> [[f64; 3]; 3],
    ) -> Vec<f64> {
        // Rules on the nodes that are exact for quadratics.
        let rule: &[(usize, f64)] = match self.dim {
            1 => &[(0, 1.0 / 6.0), (1, 1.0 / 6.0), (2, 2.0 / 3.0)],
            _ => &[(3, 1.0 / 3.0), (4, 1.0 / 3.0), (5, 1.0 / 3.0)],
        };
        assemble(self.elements(), graph, true, |at| {
            // The stiffness of the linear functions, from the cells that have the element's shape.
            let (mut linear, fraction) =
                ([[0.0; 3]; 3], if self.dim == 1 { 0.25 } else { 1.0 / 3.0 });
            for cell in (at << self.dim..).take(self.dim + 1) {
                let of_cell = cell_stiffness(mesh, cell, h(cell));
                for (a, b) in (1..=self.dim).flat_map(|a| (0..a).map(move |b| (a, b))) {
                    for (i, j, sign) in [(a, b, 1.0), (b, a, 1.0), (a, a, -1.0), (b, b, -1.0)] {
                        linear[i][j] += sign * fraction * of_cell[a][b];
                    }
                }
            }
            let mut local = Element::default();
            for &(point, weight) in rule {
                for (a, row) in local.iter_mut().enumerate().take(3 * self.dim) {
                    let flux = linear.map(|line| weight * dot(line, self.gradient(a, point)));
                    (0..a).for_each(|b| row[b] += dot(flux, self.gradient(b, point)));
                }
            }
            local
        })
    }

    /// The functions that are nonzero at a point of a cell, from the linear function of each node.
    pub fn at(&self, cell: usize, linear: impl Fn(u32) -> f64) -> impl Iterator<Item = (u32, f64)> {
        let (nodes, mut lambda) = (self.element(cell >> self.dim), [0.0; 3]);
        for (at, &node) in nodes.iter().enumerate() {
            let fraction = linear(node);
            lambda[self.ends(at).0] += fraction / 2.0;
            lambda[self.ends(at).1] += fraction / 2.0;
        }
        nodes.iter().enumerate().map(move |(at, &node)| match self.ends(at) {
            (i, j) if i == j => (node, lambda[i] * (2.0 * lambda[i] - 1.0)),
            (i, j) => (node, 4.0 * lambda[i] * lambda[j]),
        })
    }

    /// The functions at some points, from the linear ones of the mesh and the points' cells.
    pub fn basis(&self, linear: &SparseMatrix, cells: impl Iterator<Item = u32>) -> SparseMatrix {
        let (mut basis, mut row) = (SparseRows::default(), Vec::new());
        for (point, cell) in cells.enumerate() {
            let (alive, fractions) = sparse_row(linear, point);
            let fraction =
                |node: u32| alive.binary_search(&node).map_or(0.0, |found| fractions[found]);
            row.extend(self.at(cell as usize, fraction));
            row.sort_unstable_by_key(|entry| entry.0);
            basis.push(row.drain(..).filter(|entry| entry.1 != 0.0));
        }
        basis.finish(linear.cols())
    }
}
