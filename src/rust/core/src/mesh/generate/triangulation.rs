//! A constrained Delaunay triangulation of rings and sites, in a chart.

use super::chart::{Chart, Flat, snap};
use super::hull::sides;
use super::rings::{DOMAIN, Ring};
use super::vertex::{Vertex, between, divide};
use crate::mesh::tree::Curve;
use crate::mesh::vector::{Point, bounds, cross, distance, dot, sub};
use crate::{Error, Result, ensure, runtime};
use spade::handles::{FixedDirectedEdgeHandle, FixedFaceHandle, FixedVertexHandle, InnerTag};
use spade::{ConstrainedDelaunayTriangulation, HasPosition};
use spade::{PositionInTriangulation, Triangulation as _};
use std::collections::HashSet;

pub type Edge = FixedDirectedEdgeHandle;
pub type Face = FixedFaceHandle<InnerTag>;

/// A site this close to a side is on it: a few steps of the chart's rounding.
const ON_SIDE: f64 = 2e-9;

/// What a constrained edge knows of its ring.
#[derive(Debug, Clone, Copy, Default)]
pub struct Wall {
    toggles: u8,
    side: u32,
    pub divisible: bool,
    barrier: bool,
}

pub struct Triangulation<'a> {
    pub chart: &'a Chart,
    pub cdt: ConstrainedDelaunayTriangulation<Vertex, (), Wall>,
    /// The ends of the rings' sides.
    pub sides: Vec<[Flat; 2]>,
    /// The edges round the last cavity, each with the cavity on its left.
    pub rim: Vec<Edge>,
    pending: Vec<Edge>,
}

/// The numbers below `count`, a sparse sample first. Inserting in this order keeps cavities small.
fn coarse_to_fine(count: usize) -> impl Iterator<Item = usize> {
    let pass = move |level: u32| {
        let stride = 1 << (2 * level);
        (0..count).step_by(stride).filter(move |at| level == 8 || at % (4 * stride) != 0)
    };
    (0..=8).rev().flat_map(pass)
}

fn in_circle([a, b, c]: [Flat; 3], point: Flat) -> bool {
    let [a, b, c] = [a, b, c].map(|corner| sub(corner, point)).map(|d| [d[0], d[1], dot(d, d)]);
    dot(a, cross(b, c)) > 0.0
}

impl<'a> Triangulation<'a> {
    /// Triangulates the rings within a frame that also holds the `sites`.
    pub fn new(chart: &'a Chart, rings: &[Ring], sites: &[Vertex]) -> Result<Self> {
        let (cdt, rim, pending) = (ConstrainedDelaunayTriangulation::new(), Vec::new(), Vec::new());
        let mut this = Self { chart, cdt, sides: Vec::new(), rim, pending };
        let all = rings.iter().flat_map(|ring| &ring.corners).chain(sites);
        let corners = bounds(&all.map(|vertex| vertex.at).collect::<Vec<_>>());
        let far = 4.0 * corners.iter().flatten().fold(1.0, |far, x| x.abs().max(far));
        ensure!(far < 1e10, "Some points are a billion times further off than the sites' extent.");
        for (x, y) in [(-far, -far), (far, -far), (far, far), (-far, far)] {
            this.insert(Vertex::new(snap(x, y), [0.0; 3]), None)?;
        }
        let mut drawn = HashSet::new();
        rings.iter().try_for_each(|ring| this.add_ring(ring, &mut drawn))?;
        Ok(this)
    }

    /// A barrier leaves out the sides that are already `drawn`, which may have been divided.
    fn add_ring(&mut self, ring: &Ring, drawn: &mut HashSet<[[u64; 3]; 2]>) -> Result<()> {
        let (mut vertices, mut walls) = (Vec::new(), Vec::new());
        for (from, to) in sides(&ring.corners) {
            let side = self.sides.len() as u32;
            self.sides.push([from.at, to.at]);
            let divisions =
                ring.step.map_or(1.0, |step| (self.length(from.at, to.at) / step).ceil());
            let divisions = divisions.max(1.0) as usize;
            vertices.push(from);
            for division in 1..divisions {
                // From the lower end, so that rings which share a side share its vertices.
                let (a, b, division) = if from.at < to.at {
                    (from, to, division)
                } else {
                    (to, from, divisions - division)
                };
                let vertex = divide(self.chart, &a, &b, division as f64 / divisions as f64);
                vertices.push(Vertex { side: Some(side), ..vertex });
            }
            let [a, b] = [from, to].map(|end| end.at.map(f64::to_bits));
            let (new, barrier) = (drawn.insert([a.min(b), a.max(b)]), ring.is_barrier());
            let wall =
                Wall { toggles: ring.toggles, side, divisible: ring.step.is_some(), barrier };
            walls.resize(vertices.len(), (new || !barrier).then_some(wall));
        }
        let mut handles = vec![FixedVertexHandle::from_index(0); vertices.len()];
        for at in coarse_to_fine(vertices.len()) {
            runtime::check_interrupt()?;
            handles[at] = self.insert(vertices[at], None)?;
        }
        for ((from, to), wall) in sides(&handles).zip(walls) {
            wall.map_or(Ok(()), |wall| self.constrain(from, to, wall))?;
        }
        Ok(())
    }

    /// The straight distance between two points of the surface.
    #[inline]
    pub fn length(&self, a: Flat, b: Flat) -> f64 {
        distance(self.chart.lift(a), self.chart.lift(b))
    }

    pub fn insert(
        &mut self,
        vertex: Vertex,
        near: Option<FixedVertexHandle>,
    ) -> Result<FixedVertexHandle> {
        let inserted = match near {
            Some(near) => self.cdt.insert_with_hint(vertex, near),
            None => self.cdt.insert(vertex),
        };
        inserted
            .map_err(|_| Error::Input("The coordinates span too many magnitudes to mesh.".into()))
    }

    fn constrain(
        &mut self,
        from: FixedVertexHandle,
        to: FixedVertexHandle,
        wall: Wall,
    ) -> Result<()> {
        if from == to {
            return Ok(());
        }
        let edges = self.cdt.try_add_constraint(from, to);
        // A barrier that still crosses a ring does so within the tolerance of their contacts.
        ensure!(
            !edges.is_empty() || wall.barrier,
            "The `boundary` crosses itself, or one ring crosses another. List each ring's corners \
             in order round it; `sf::st_make_valid()` and `sf::st_union()` repair polygons."
        );
        for edge in edges {
            let known = self.cdt.undirected_edge_data_mut(edge.as_undirected()).data_mut();
            *known = Wall { toggles: known.toggles ^ wall.toggles, ..wall };
        }
        Ok(())
    }

    /// The wall along an edge, if it is constrained.
    #[inline]
    pub fn wall(&self, edge: Edge) -> Option<Wall> {
        let edge = self.cdt.undirected_edge(edge.as_undirected());
        edge.data().is_constraint_edge().then(|| *edge.data().data())
    }

    /// Whether every corner of a triangle is on the outline of a barrier.
    pub fn spans_barrier(&self, face: Face) -> bool {
        self.cdt.face(face).vertices().iter().all(|corner| {
            corner.out_edges().any(|edge| self.wall(edge.fix()).is_some_and(|wall| wall.barrier))
        })
    }

    #[inline]
    pub fn ends(&self, edge: Edge) -> [Vertex; 2] {
        self.cdt.directed_edge(edge).vertices().map(|vertex| *vertex.data())
    }

    /// Bends a wall through a new vertex.
    pub fn split(&mut self, edge: Edge, vertex: Vertex) -> Result<FixedVertexHandle> {
        let [from, to] = self.cdt.directed_edge(edge).vertices().map(|vertex| vertex.fix());
        let wall =
            std::mem::take(self.cdt.undirected_edge_data_mut(edge.as_undirected()).data_mut());
        self.cdt.remove_constraint_edge(edge.as_undirected());
        let middle = self.insert(Vertex { side: Some(wall.side), ..vertex }, Some(from))?;
        self.constrain(from, middle, wall)?;
        self.constrain(middle, to, wall)?;
        Ok(middle)
    }

    /// Finds the rim of the triangles that a new point would replace, starting from one of them.
    pub fn survey_cavity(&mut self, face: Face, point: Flat) {
        self.rim.clear();
        self.pending.extend(self.cdt.face(face).adjacent_edges().map(|edge| edge.fix()));
        // A cavity holds no triangle twice; the count guards against rounding.
        let mut allowance = self.cdt.num_inner_faces();
        while let Some(edge) = self.pending.pop() {
            let twin = self.cdt.directed_edge(edge).rev();
            let open = allowance > 0 && !twin.is_constraint_edge() && !twin.is_outer_edge();
            let corners = || [twin.from(), twin.to(), twin.prev().from()].map(|v| v.data().at);
            if open && in_circle(corners(), point) {
                allowance -= 1;
                self.pending.extend([twin.next().fix(), twin.prev().fix()]);
            } else {
                self.rim.push(edge);
            }
        }
    }

    /// Gives a site a node, unless one is within `cutoff` or a wall within half of that.
    pub fn add_site(&mut self, site: Vertex, cutoff: f64) -> Result<()> {
        let face = match self.cdt.locate(site.position()) {
            PositionInTriangulation::OnFace(face) => Some(face),
            PositionInTriangulation::OnEdge(edge) => {
                self.cdt.directed_edge(edge).face().fix().as_inner()
            }
            _ => None,
        };
        let Some(face) = face else { return Ok(()) };
        self.survey_cavity(face, site.at);
        let mut under = None;
        for &edge in &self.rim {
            let [a, b] = self.ends(edge).map(|end| end.at);
            if self.length(a, site.at) <= cutoff {
                return Ok(());
            }
            let Some(wall) = self.wall(edge) else { continue };
            let fraction = dot(sub(site.at, a), sub(b, a)) / dot(sub(b, a), sub(b, a));
            let gap = self.length(site.at, between(a, b, fraction.clamp(0.0, 1.0)));
            if gap <= ON_SIDE && wall.divisible {
                under = Some(edge);
            } else if gap <= cutoff / 2.0 {
                return Ok(());
            }
        }
        match under {
            Some(edge) => self.split(edge, site).map(drop),
            None => self.insert(site, None).map(drop),
        }
    }

    /// Adds sites that are sorted along a space-filling curve.
    pub fn add_sites(&mut self, sites: &[Vertex], cutoff: f64) -> Result<()> {
        coarse_to_fine(sites.len()).try_for_each(|at| {
            runtime::check_interrupt()?;
            self.add_site(sites[at], cutoff)
        })
    }

    /// The triangles of the domain, with their regions.
    pub fn domain(&self) -> Vec<(Face, u8)> {
        let mut regions = vec![None; self.cdt.num_all_faces()];
        regions[self.cdt.outer_face().fix().index()] = Some(0);
        let mut pending: Vec<_> = self.cdt.convex_hull().map(|edge| (edge.rev(), 0)).collect();
        while let Some((edge, from)) = pending.pop() {
            let known = &mut regions[edge.face().fix().index()];
            if known.is_none() {
                let region = from ^ self.wall(edge.fix()).map_or(0, |wall| wall.toggles);
                *known = Some(region);
                pending.extend([(edge.next().rev(), region), (edge.prev().rev(), region)]);
            }
        }
        let faces =
            self.cdt.fixed_inner_faces().map(|face| (face, regions[face.index()].unwrap_or(0)));
        faces.filter(|(_, region)| region & DOMAIN != 0).collect()
    }

    pub fn corners(&self, face: Face) -> [Flat; 3] {
        self.cdt.face(face).vertices().map(|vertex| vertex.data().at)
    }

    /// Appends the `faces` to a mesh, numbered so that neighbours in space are near in memory.
    pub fn append(&self, faces: &[(Face, u8)], nodes: &mut Vec<Point>, corners: &mut Vec<u32>) {
        let lifted: Vec<Point> =
            faces.iter().map(|face| self.chart.lift(self.corners(face.0)[0])).collect();
        let mut numbers: Vec<_> = self.cdt.vertices().map(|vertex| vertex.data().node).collect();
        for (_, at) in Curve::new(&lifted).sort(faces.len(), |at| lifted[at]) {
            for vertex in self.cdt.face(faces[at as usize].0).vertices() {
                corners.push(*numbers[vertex.fix().index()].get_or_insert_with(|| {
                    nodes.push(vertex.data().position);
                    nodes.len() as u32 - 1
                }));
            }
        }
    }
}
