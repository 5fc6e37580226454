//! A node under construction, with coordinates both in the chart and on the surface.

use super::chart::{Chart, Flat, snap};
use crate::mesh::vector::{Point, add, scale, sub};
use spade::{HasPosition, Point2};

#[derive(Debug, Clone, Copy)]
pub struct Vertex {
    pub at: Flat,
    /// Where the node is, in the data's coordinates.
    pub position: Point,
    /// The side of a ring that this vertex divides.
    pub side: Option<u32>,
    /// Its number, if it is already a node of the mesh that is being extended.
    pub node: Option<u32>,
}

impl Vertex {
    pub fn new(at: Flat, position: Point) -> Self {
        Self { at, position, side: None, node: None }
    }
}

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        Point2::new(self.at[0], self.at[1])
    }
}

/// The point at a fraction of the distance between two others.
pub fn between(a: Point, b: Point, fraction: f64) -> Point {
    add(a, scale(sub(b, a), fraction))
}

/// The vertex at a fraction along a side. In the plane it is placed from the true positions of the
/// ends, so that the boundary stays exactly where it was given.
pub fn divide(chart: &Chart, from: &Vertex, to: &Vertex, fraction: f64) -> Vertex {
    let [x, y, _] = between(from.at, to.at, fraction);
    let (at, planar) = (snap(x, y), chart.curvature == 0.0);
    let position =
        if planar { between(from.position, to.position, fraction) } else { chart.position(at) };
    Vertex::new(at, position)
}
