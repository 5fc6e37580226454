//! Finite element matrices. Their values are aligned with the `index` of the mesh's graph.

mod line;
mod quadratic;

pub use quadratic::Quadratic;

use crate::SparseMatrix;
use crate::linalg::Graph;
use crate::mesh::vector::{AXES, dot};
use crate::mesh::{Geometry, Mesh};

/// The lower triangle of a cell's matrix, padded.
type Element = [[f64; 6]; 6];

/// The matrix `H` of the Laplacian.
pub const IDENTITY: [[f64; 3]; 3] = AXES;

fn slot(graph: &Graph, i: usize, j: usize) -> usize {
    graph.slot(i, j).expect("the graph is that of the mesh")
}

fn cells(mesh: &Mesh) -> impl Iterator<Item = &[u32]> {
    (0..mesh.cell_count()).map(|cell| mesh.cell(cell))
}

/// Sums the matrices of cells that have these nodes. With `zero_sums`, each diagonal entry is set
/// to balance its row.
fn assemble<'c>(
    cells: impl Iterator<Item = &'c [u32]>,
    graph: &Graph,
    zero_sums: bool,
    element: impl Fn(usize) -> Element,
) -> Vec<f64> {
    let mut values = vec![0.0; graph.index.len()];
    for (cell, nodes) in cells.enumerate() {
        let local = element(cell);
        for (a, &i) in nodes.iter().enumerate() {
            for (&j, value) in nodes[..a + usize::from(!zero_sums)].iter().zip(local[a]) {
                values[slot(graph, i.min(j) as usize, i.max(j) as usize)] += value;
            }
        }
    }
    // Mirrors the upper triangle. Rows are sorted, so each fills from its start, in order.
    let mut next = graph.start.clone();
    for i in 0..graph.n() {
        let (diagonal, end) = (next[i], graph.start[i + 1]);
        for at in diagonal + 1..end {
            let j = graph.index[at] as usize;
            values[next[j]] = values[at];
            next[j] += 1;
        }
        if zero_sums {
            values[diagonal] = -values[graph.start[i]..end].iter().sum::<f64>();
        }
    }
    values
}

/// The diagonal of the lumped mass matrix.
pub fn lumped_mass(mesh: &Mesh) -> Vec<f64> {
    let mut mass = vec![0.0; mesh.n()];
    for cell in 0..mesh.cell_count() {
        let nodes = mesh.cell(cell);
        let fractions = match mesh.geometry() {
            Geometry::Line(splines) => line::lumped_mass(splines, cell),
            _ => [mesh.measure(cell) / nodes.len() as f64; 4],
        };
        nodes.iter().zip(fractions).for_each(|(&node, fraction)| mass[node as usize] += fraction);
    }
    mass
}

/// The integrals of `φᵢ φⱼ`.
pub fn mass(mesh: &Mesh, graph: &Graph) -> Vec<f64> {
    assemble(cells(mesh), graph, false, |cell| {
        if let Geometry::Line(splines) = mesh.geometry() {
            return line::mass(splines, cell);
        }
        let corners = mesh.dim() + 1;
        let fraction = mesh.measure(cell) / (corners * (corners + 1)) as f64;
        let mut local = [[fraction; 6]; 6];
        (0..corners).for_each(|corner| local[corner][corner] += fraction);
        local
    })
}

/// The integrals of `∇φᵢ · H ∇φⱼ`, for a symmetric `H` that is constant on each cell. On the
/// sphere they are taken over the flat triangles. Rows sum to zero, except next to a Dirichlet end
/// of an interval.
pub fn stiffness(mesh: &Mesh, graph: &Graph, h: impl Fn(usize) -> [[f64; 3]; 3]) -> Vec<f64> {
    let zero_sums = match mesh.geometry() {
        Geometry::Line(splines) => splines.holds_constants(),
        _ => true,
    };
    assemble(cells(mesh), graph, zero_sums, |cell| cell_stiffness(mesh, cell, h(cell)))
}

/// A cell's stiffness matrix. That of a simplex lacks its diagonal.
fn cell_stiffness(mesh: &Mesh, cell: usize, h: [[f64; 3]; 3]) -> Element {
    if let Geometry::Line(splines) = mesh.geometry() {
        return line::stiffness(splines, cell, h[0][0]);
    }
    let mut local = Element::default();
    if let Some(network) = mesh.as_network() {
        local[1][0] = -h[0][0] / network.width(cell);
        return local;
    }
    let simplex = mesh.simplex(cell);
    let (gradients, measure) = (simplex.gradients(), simplex.flat_measure());
    for a in 1..=mesh.dim() {
        let flux = h.map(|row| measure * dot(row, gradients[a]));
        (0..a).for_each(|b| local[a][b] = dot(flux, gradients[b]));
    }
    local
}

/// The matrix that has these values on the graph.
pub fn to_sparse(graph: &Graph, values: Vec<f64>) -> SparseMatrix {
    SparseMatrix::new((graph.n(), graph.n()), graph.start.clone(), graph.index.clone(), values)
}
