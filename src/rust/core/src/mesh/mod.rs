//! Meshes, their generation, and the location of points in them.

mod area;
mod generate;
mod graph;
mod lattice;
mod locate;
mod neighbours;
mod network;
pub(crate) mod simplex;
mod splines;
mod subdivide;
mod transfer;
mod tree;
pub(crate) mod vector;

pub use area::{Area, Piece, Ring, clip_to_boxes};
pub use generate::{Generated, Request, barrier_leaks, cells_in_rings, generate, globe};
pub(crate) use graph::cell_graph;
pub use lattice::lattice;
pub use locate::{Located, Locator};
pub use neighbours::Neighbours;
pub(crate) use neighbours::along_curve;
pub use network::{Direction, Joined, Lines, Link, Network, Position, Sited, Untidy};
pub use splines::{End, Splines};
pub use transfer::{Transfer, transfer};
pub use vector::Point;

use crate::{Error, Result, ensure};
use rayon::prelude::*;
use vector::{add, norm, scale};

/// The most nodes that a generator will make.
pub const MAX_NODES: usize = 20_000_000;
/// Beyond this, squared volumes overflow.
const MAX_COORDINATE: f64 = 1e40;
/// How far a node may lie from the sphere, relative to the radius.
const RADIUS_TOLERANCE: f64 = 1e-5;
/// The fewest cells or nodes worth handing to another thread.
const GRAIN: usize = 1 << 15;

/// The space in which a mesh lies.
#[derive(Debug, Clone, PartialEq)]
pub enum Geometry {
    /// An interval or a circle.
    Line(Splines),
    Plane,
    /// The sphere of this radius round the origin.
    Sphere(f64),
    Volume,
    Network(Box<Network>),
}

/// A valid mesh, with one basis function for each node.
#[derive(Debug, Clone, PartialEq)]
pub struct Mesh {
    geometry: Geometry,
    nodes: Vec<Point>,
    /// The corners of one simplex after another. On a line the splines know the cells.
    corners: Vec<u32>,
}

/// Refuses to make more than [`MAX_NODES`] nodes.
fn check_size(nodes: f64, remedy: &str) -> Result<()> {
    if nodes <= MAX_NODES as f64 {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "This mesh would need about {nodes:.2e} nodes, and the limit is {MAX_NODES:e}. {remedy}"
    )))
}

fn check_coordinates(points: &[Point], name: &str) -> Result<()> {
    let usable = |point: &Point| point.iter().all(|x| x.abs() <= MAX_COORDINATE);
    match points.iter().position(|point| !usable(point)) {
        Some(row) => Err(Error::Input(format!(
            "Row {} of `{name}` is missing, infinite or beyond {MAX_COORDINATE:e}.",
            row + 1
        ))),
        None => Ok(()),
    }
}

impl Mesh {
    pub fn line(splines: Splines) -> Self {
        let nodes = splines.positions().map(|x| [x, 0.0, 0.0]).collect();
        Self { geometry: Geometry::Line(splines), nodes, corners: Vec::new() }
    }

    /// Triangles in the plane, three corners after three. A third coordinate is ignored.
    pub fn plane(mut nodes: Vec<Point>, corners: Vec<u32>) -> Result<Self> {
        nodes.iter_mut().for_each(|node| node[2] = 0.0);
        Self { geometry: Geometry::Plane, nodes, corners }.validated()
    }

    /// Triangles on a sphere round the origin.
    pub fn sphere(nodes: Vec<Point>, corners: Vec<u32>) -> Result<Self> {
        let radius = nodes.first().map_or(1.0, |&node| norm(node));
        let mesh = Self { geometry: Geometry::Sphere(radius), nodes, corners }.validated()?;
        for (row, &node) in mesh.nodes.iter().enumerate() {
            ensure!(
                (norm(node) - radius).abs() <= RADIUS_TOLERANCE * radius,
                "Row {} of the mesh's `loc` is not on the sphere through row 1. Triangles must \
                 lie in the plane or on a sphere round the origin.",
                row + 1
            );
        }
        Ok(mesh)
    }

    /// Tetrahedra, four corners after four.
    pub fn volume(nodes: Vec<Point>, corners: Vec<u32>) -> Result<Self> {
        Self { geometry: Geometry::Volume, nodes, corners }.validated()
    }

    fn validated(self) -> Result<Self> {
        let (n, width) = (self.n(), self.dim() + 1);
        let whole = !self.corners.is_empty() && self.corners.len() % width == 0;
        ensure!(whole, "The mesh's `graph$tv` must have {width} columns and at least one row.");
        check_coordinates(&self.nodes, "mesh$loc")?;
        let mut used = vec![false; n];
        for (at, &node) in self.corners.iter().enumerate() {
            ensure!(
                (node as usize) < n,
                "Row {} of the mesh's `graph$tv` must hold node numbers from 1 to {n}.",
                at / width + 1
            );
            used[node as usize] = true;
        }
        let cells = (0..self.cell_count()).into_par_iter().with_min_len(GRAIN);
        if let Some(cell) = cells.find_first(|&cell| self.simplex(cell).is_flat()) {
            let what =
                if width == 3 { "triangle without area" } else { "tetrahedron without volume" };
            let row = cell + 1;
            return Err(Error::Input(format!(
                "Row {row} of the mesh's `graph$tv` is a {what}. Remove it or move its nodes."
            )));
        }
        match used.iter().position(|&used| !used) {
            Some(node) => Err(Error::Input(format!(
                "Row {} of the mesh's `loc` is a node of no cell. Remove it and renumber the rest.",
                node + 1
            ))),
            None => Ok(self),
        }
    }

    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// The number of basis functions.
    pub fn n(&self) -> usize {
        self.nodes.len()
    }

    /// The dimension of the domain itself.
    pub fn dim(&self) -> usize {
        match self.geometry {
            Geometry::Line(_) | Geometry::Network(_) => 1,
            Geometry::Plane | Geometry::Sphere(_) => 2,
            Geometry::Volume => 3,
        }
    }

    /// The number of coordinates of a point.
    pub fn ambient(&self) -> usize {
        match &self.geometry {
            Geometry::Sphere(_) => 3,
            Geometry::Network(network) => network.ambient,
            _ => self.dim(),
        }
    }

    /// One position for each basis function, padded with zeros.
    pub fn nodes(&self) -> &[Point] {
        &self.nodes
    }

    pub fn cell_count(&self) -> usize {
        match &self.geometry {
            Geometry::Line(splines) => splines.cell_count(),
            _ => self.corners.len() / (self.dim() + 1),
        }
    }

    /// Refuses work on this mesh that takes the memory of this many finite element `matrices`.
    pub fn require_matrices(&self, matrices: f64) -> Result<()> {
        let neighbours = (2 << self.dim()) - 1;
        crate::memory::require(matrices * (self.n() * (16 + 12 * neighbours)) as f64)
    }

    /// The basis functions that are nonzero on a cell.
    #[inline]
    pub fn cell(&self, cell: usize) -> &[u32] {
        match &self.geometry {
            Geometry::Line(splines) => splines.functions(cell),
            Geometry::Network(_) => &self.corners[2 * cell..2 * cell + 2],
            Geometry::Plane | Geometry::Sphere(_) => &self.corners[3 * cell..3 * cell + 3],
            Geometry::Volume => &self.corners[4 * cell..4 * cell + 4],
        }
    }

    /// The centroid; on the sphere, the point above it.
    pub fn cell_centre(&self, cell: usize) -> Point {
        if let Geometry::Line(splines) = &self.geometry {
            return [splines.centre(cell), 0.0, 0.0];
        }
        if let Some(network) = self.as_network() {
            return network.point(cell, 0.5);
        }
        let corners = self.cell(cell);
        let sum = corners.iter().fold([0.0; 3], |sum, &node| add(sum, self.nodes[node as usize]));
        match self.geometry {
            Geometry::Sphere(radius) => scale(sum, radius / norm(sum)),
            _ => scale(sum, 1.0 / corners.len() as f64),
        }
    }

    /// A cell's length, area or volume.
    pub fn measure(&self, cell: usize) -> f64 {
        if self.dim() == 1 { self.longest_edge(cell) } else { self.simplex(cell).measure() }
    }

    /// The length of a cell's longest edge; on the sphere, along the surface.
    pub fn longest_edge(&self, cell: usize) -> f64 {
        match &self.geometry {
            Geometry::Line(splines) => splines.width(cell),
            Geometry::Network(network) => network.width(cell),
            Geometry::Sphere(radius) => arc(self.simplex(cell).longest_edge(), *radius),
            _ => self.simplex(cell).longest_edge(),
        }
    }
}

fn arc(chord: f64, radius: f64) -> f64 {
    2.0 * radius * (0.5 * chord / radius).min(1.0).asin()
}
