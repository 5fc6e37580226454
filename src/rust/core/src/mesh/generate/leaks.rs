//! Where a mesh fails to separate what a barrier separates.
//!
//! A cell is in a barrier if its centre is. Cells outside it that share a node are coupled in full,
//! so the barrier leaks at a node that such cells reach from both of its sides.

use super::barrier::{mileage, way_round};
use super::chart::Flat;
use super::contacts::{Sides, crossing};
use super::polygon::{Polygon, cells_in_rings};
use super::vertex::between;
use crate::mesh::Mesh;
use crate::mesh::vector::{Point, distance};
use crate::{Result, runtime};

/// A short cut counts if the distance round the ring is this many times the distance from a centre
/// to the node. Any mesh that does not follow an outline cuts its corners.
const DETOUR: f64 = 8.0;
/// Spokes are longer by this fraction, so that they reach an outline on which their node lies.
const OVERSHOOT: f64 = 1e-6;

/// Where a spoke, from the centre of a cell to one of its nodes, crosses an outline.
struct Crossing {
    node: u32,
    cell: usize,
    ring: usize,
    /// The distance along the ring.
    along: f64,
    at: Flat,
    spoke: f64,
}

fn leaks_of(mesh: &Mesh, polygon: &Polygon, open: &[(usize, Point)]) -> Result<Vec<usize>> {
    let index = Sides::new(&polygon.rings, |_| 0.0);
    let mileages: Vec<Vec<f64>> = polygon.rings.iter().map(|ring| mileage(ring)).collect();
    let nodes: Vec<Flat> = mesh.nodes().iter().map(|&node| polygon.chart.project(node)).collect();
    let mut found = Vec::new();
    for &(cell, centre) in open {
        runtime::check_interrupt()?;
        let centre = polygon.chart.project(centre);
        for &node in mesh.cell(cell) {
            let ends = [centre, between(centre, nodes[node as usize], 1.0 + OVERSHOOT)];
            index.near(&ends, |side| {
                let Some(fraction) = crossing(side.ends, ends) else { return };
                let [a, b] = side.ends;
                let along = mileages[side.ring][side.corner] + fraction * distance(a, b);
                let (at, spoke) = (between(a, b, fraction), distance(ends[0], ends[1]));
                found.push(Crossing { node, cell, ring: side.ring, along, at, spoke });
            });
        }
    }
    found.sort_by_key(|crossing| (crossing.node, crossing.cell));

    let short_cut = |a: &Crossing, b: &Crossing| {
        let spoke = a.spoke.max(b.spoke);
        let far = || way_round(&mileages[a.ring], a.along, b.along) > DETOUR * spoke;
        distance(a.at, b.at) > 10.0 * OVERSHOOT * spoke && (a.ring != b.ring || far())
    };
    let leaks = |at_node: &&[Crossing]| {
        let spokes = || at_node.chunk_by(|a, b| a.cell == b.cell);
        let through =
            spokes().any(|crossings| short_cut(&crossings[0], &crossings[crossings.len() - 1]));
        // Spokes that cross an odd number of times end in the barrier.
        let entries =
            || spokes().filter(|crossings| crossings.len() % 2 == 1).map(|crossings| &crossings[0]);
        through || entries().any(|a| entries().any(|b| short_cut(a, b)))
    };
    let nodes = found.chunk_by(|a, b| a.node == b.node).filter(leaks);
    Ok(nodes.map(|at_node| at_node[0].node as usize).collect())
}

/// The nodes through which a field passes a barrier of these polygons, each a set of rings.
pub fn barrier_leaks(mesh: &Mesh, polygons: &[Vec<Vec<Point>>]) -> Result<Vec<usize>> {
    let closed = cells_in_rings(mesh, polygons)?;
    let open = (0..mesh.cell_count()).filter(|cell| closed.binary_search(cell).is_err());
    let open: Vec<(usize, Point)> = open.map(|cell| (cell, mesh.cell_centre(cell))).collect();
    let mut nodes = Vec::new();
    for rings in polygons {
        nodes.extend(leaks_of(mesh, &Polygon::new(rings, mesh.geometry()), &open)?);
    }
    nodes.sort_unstable();
    nodes.dedup();
    Ok(nodes)
}
