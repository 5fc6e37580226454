//! Networks: lines that are joined at their ends, and cut into cells.
//!
//! The nodes are the vertices, and then those inside each edge. Hat functions that the edges share
//! at a vertex give Kirchhoff's conditions there.

mod flow;
mod join;
mod lines;
mod sited;

pub use flow::Direction;
pub use join::{Joined, Untidy};
pub use lines::{Lines, Position};
pub use sited::{Link, Sited};

use super::tree::BoxTree;
use super::vector::Point;
use super::{Geometry, Mesh, check_size};
use crate::{Result, ensure, memory};
use std::f64::consts::SQRT_2;

/// A position this near to the end of an edge, as a share of its length, is at the vertex.
const AT_VERTEX: f64 = 1e-9;
/// When the edges are laid along one axis, this many cells of each separate them.
const GAP: f64 = 30.0;
/// A vertex changes the subgrid field within this many cells. On grids of streets, that keeps
/// standard errors nearest to those of fine elements.
const VERTEX_REACH: f64 = 0.6;

#[derive(Debug, Clone, PartialEq)]
pub struct Network {
    pub edges: Lines,
    ends: Vec<[u32; 2]>,
    /// The true length of each edge, which need not be drawn to scale.
    lengths: Vec<f64>,
    /// For each vertex, its position on an edge that leaves it, if there is one.
    homes: Vec<Position>,
    degrees: Vec<u32>,
    /// For each edge, its first cell and where it starts on the axis.
    first: Vec<usize>,
    offset: Vec<f64>,
    /// For each cell.
    edge: Vec<u32>,
    /// Points further than this from every edge are off the network.
    reach: f64,
    /// The number of coordinates of a point.
    pub(super) ambient: usize,
}

impl Network {
    /// Each of the `edges` joins the two vertices of its `ends`, and has some equal `cells`.
    pub fn new(
        (edges, ends, lengths): (Lines, Vec<[u32; 2]>, Vec<f64>),
        cells: &[u32],
        reach: f64,
        ambient: usize,
    ) -> Result<Self> {
        let sound = |at: usize| {
            edges.length(at).min(lengths[at]) > 0.0
                && cells[at] > u32::from(ends[at][0] == ends[at][1])
        };
        let matching = [ends.len(), lengths.len(), cells.len()] == [edges.count(); 3];
        ensure!(matching && reach > 0.0 && (0..ends.len()).all(sound), "The network is damaged.");
        let total: f64 = cells.iter().map(|&count| f64::from(count)).sum();
        check_size(total, "Use a longer `max.edge`.")?;
        memory::require(64.0 * total)?;
        let count = ends.as_flattened().iter().max().map_or(0, |&last| last as usize + 1);
        ensure!(count <= 2 * ends.len(), "The network is damaged.");
        let mut homes = vec![None; count];
        for (side, line) in (0..2).flat_map(|side| (0..ends.len()).map(move |line| (side, line))) {
            let along = side as f64 * edges.length(line);
            homes[ends[line][side] as usize].get_or_insert(Position { line, along });
        }
        let homes = Vec::from_iter(homes.into_iter().flatten());
        ensure!(homes.len() == count, "The network is damaged.");
        let mut degrees = vec![0; count];
        ends.as_flattened().iter().for_each(|&vertex| degrees[vertex as usize] += 1);
        let (mut first, mut offset, mut edge, mut end) = (vec![0], Vec::new(), Vec::new(), 0.0);
        for (line, &count) in cells.iter().enumerate() {
            let gap = GAP * lengths[line] / f64::from(count);
            offset.push(end + gap);
            end += lengths[line] + 2.0 * gap;
            edge.resize(edge.len() + count as usize, line as u32);
            first.push(edge.len());
        }
        Ok(Self { edges, ends, lengths, homes, degrees, first, offset, edge, reach, ambient })
    }

    fn cells(&self, line: usize) -> usize {
        self.first[line + 1] - self.first[line]
    }

    pub fn length(&self) -> f64 {
        self.lengths.iter().sum()
    }

    pub fn width(&self, cell: usize) -> f64 {
        let line = self.edge[cell] as usize;
        self.lengths[line] / self.cells(line) as f64
    }

    /// The point that is a `share` of the way through a cell.
    pub(super) fn point(&self, cell: usize, share: f64) -> Point {
        let line = self.edge[cell] as usize;
        let passed = ((cell - self.first[line]) as f64 + share) / self.cells(line) as f64;
        let along = passed * self.edges.length(line);
        self.edges.point(Position { line, along })
    }

    /// Whether each edge has its cells in pairs, and each loop more than one pair.
    pub(super) fn is_paired(&self) -> bool {
        let open = |line: usize| self.ends[line][0] != self.ends[line][1] || self.cells(line) > 2;
        (0..self.ends.len()).all(|line| self.cells(line) % 2 == 0 && open(line))
    }

    /// The nearest position on the network. A vertex has one only.
    pub(super) fn position(&self, tree: &BoxTree, point: Point) -> Option<Position> {
        let (at, _) = self.edges.nearest(tree, point, self.reach)?;
        let share = at.along / self.edges.length(at.line);
        let side = (0..2).find(|&side| (share - side as f64).abs() < AT_VERTEX);
        Some(side.map_or(at, |side| self.homes[self.ends[at.line][side] as usize]))
    }

    /// The cell of a position, and the values of its two hat functions there.
    pub(super) fn evaluate(&self, Position { line, along }: Position) -> (usize, [f64; 4]) {
        let passed = along / self.edges.length(line) * self.cells(line) as f64;
        let cell = (passed as usize).min(self.cells(line) - 1);
        let share = (passed - cell as f64).clamp(0.0, 1.0);
        (self.first[line] + cell, [1.0 - share, share, 0.0, 0.0])
    }

    /// The factor on the standard deviation of a subgrid field. At a dead end its variance doubles. At
    /// a junction it is `2 / degree` times as large, and is shared by edges that are taken to be
    /// independent, so it counts for less again.
    pub fn subgrid_scale(&self, Position { line, along }: Position) -> f64 {
        let (length, cells) = (self.edges.length(line), self.cells(line) as f64);
        let of_end = |side: usize, gap: f64| {
            let degree = f64::from(self.degrees[self.ends[line][side] as usize]);
            let near = (1.0 - gap / length * cells / VERTEX_REACH).max(0.0);
            1.0 + near * ((2.0 / degree).min(SQRT_2) - 1.0)
        };
        of_end(0, along) * of_end(1, length - along)
    }

    /// A position on an axis along which the edges lie far apart. Lines that are near on the map may
    /// be far apart on the network, so each edge has a subgrid field of its own.
    pub fn unrolled(&self, at: Position) -> f64 {
        self.offset[at.line] + at.along / self.edges.length(at.line) * self.lengths[at.line]
    }
}

impl Mesh {
    pub fn network(network: Network) -> Self {
        let mut nodes = Vec::from_iter(network.homes.iter().map(|&at| network.edges.point(at)));
        let mut corners = Vec::with_capacity(2 * network.edge.len());
        for (line, &[from, to]) in network.ends.iter().enumerate() {
            corners.push(from);
            for cell in network.first[line] + 1..network.first[line + 1] {
                corners.extend([nodes.len() as u32; 2]);
                nodes.push(network.point(cell, 0.0));
            }
            corners.push(to);
        }
        Self { geometry: Geometry::Network(Box::new(network)), nodes, corners }
    }

    pub fn as_network(&self) -> Option<&Network> {
        if let Geometry::Network(network) = &self.geometry { Some(network) } else { None }
    }
}
