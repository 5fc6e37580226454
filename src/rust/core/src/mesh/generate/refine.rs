//! Delaunay refinement towards a size that varies in space.
//!
//! A triangle that is too large gets its circumcentre, as in Ruppert's algorithm. One that is too
//! thin gets Üngör's off-centre, which mends it with fewer nodes. A point that would crowd a wall
//! divides the wall instead.

use super::chart::{Flat, snap};
use super::hull::sides;
use super::policy::{MIN_ANGLE, RESOLUTION};
use super::triangulation::{Edge, Face, Triangulation};
use super::vertex::{Vertex, between, divide};
use crate::mesh::check_size;
use crate::mesh::vector::{Point, add, cross, distance, dot, norm, scale, sub};
use crate::{Result, runtime};
use spade::Triangulation as _;
use spade::handles::FixedVertexHandle;
use std::collections::VecDeque;

/// An off-centre stands at this fraction of the distance that would just meet the angle.
const OFF_CENTRE: f64 = 0.9;
/// Across a barrier, a triangle below this fraction of the allowed size may be as thin as the
/// barrier.
const THIN_BARRIER: f64 = 0.25;

/// The least cosine of the angle between a triangle and the sphere at its corners.
const MIN_LEVEL: f64 = 0.55;

/// A triangle to be mended, unless it is gone by its turn.
struct Task {
    face: Face,
    corners: [FixedVertexHandle; 3],
    region: u8,
    /// The point that would mend it.
    point: Flat,
    too_large: bool,
    shortest: f64,
}

struct Refiner<'a, 'b, Size> {
    mesh: &'a mut Triangulation<'b>,
    size: Size,
    cutoff: f64,
    queue: VecDeque<Task>,
}

fn circumcentre([a, b, c]: [Point; 3]) -> Point {
    let (u, v) = (sub(b, a), sub(c, a));
    let normal = cross(u, v);
    let toward = cross(sub(scale(v, dot(u, u)), scale(u, dot(v, v))), normal);
    add(a, scale(toward, 0.5 / dot(normal, normal)))
}

impl<Size: Fn(u8, Flat) -> f64> Refiner<'_, '_, Size> {
    /// Whether a triangle with this shortest edge is thin only because it lies in a sharp corner
    /// of the boundary, where no refinement could help.
    fn in_sharp_corner(&self, shortest: Edge) -> bool {
        let edge = self.mesh.cdt.directed_edge(shortest);
        if edge.next().is_constraint_edge() && edge.prev().is_constraint_edge() {
            return true;
        }
        let [Some(first), Some(second)] = self.mesh.ends(shortest).map(|end| end.side) else {
            return false;
        };
        let [s, t] = [first, second].map(|side| self.mesh.sides[side as usize]);
        let sharp = |(i, j): (usize, usize)| {
            let (u, v) = (sub(s[1 - i], s[i]), sub(t[1 - j], t[j]));
            s[i] == t[j] && dot(u, v) > 0.5 * norm(u) * norm(v)
        };
        first != second && [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter().any(sharp)
    }

    fn examine(&self, face: Face, region: u8) -> Option<Task> {
        let (chart, handle) = (self.mesh.chart, self.mesh.cdt.face(face));
        let edges = handle.adjacent_edges();
        let points = edges.map(|edge| chart.lift(edge.from().data().at));
        let lengths = [0, 1, 2].map(|at| distance(points[at], points[(at + 1) % 3]));
        let least = (1..3).fold(0, |best, at| if lengths[at] < lengths[best] { at } else { best });
        let (shortest, longest) = (lengths[least], lengths.into_iter().fold(0.0, f64::max));
        let centroid = chart.flatten(scale(add(add(points[0], points[1]), points[2]), 1.0 / 3.0));
        let size = (self.size)(region, centroid);
        let too_large = longest > size;

        let mut point = circumcentre(points);
        if !too_large {
            let angle = MIN_ANGLE.to_radians();
            let thin = shortest < 2.0 * angle.sin() * distance(point, points[0]);
            let in_barrier = || longest < THIN_BARRIER * size && self.mesh.spans_barrier(face);
            if !thin || self.in_sharp_corner(edges[least].fix()) || in_barrier() {
                return None;
            }
            let middle = between(points[least], points[(least + 1) % 3], 0.5);
            let height = OFF_CENTRE * 0.5 * shortest / (0.5 * angle).tan();
            point = between(middle, point, (height / distance(middle, point)).min(1.0));
            if distance(point, points[least]) < self.cutoff {
                return None;
            }
        }
        let corners = handle.vertices().map(|vertex| vertex.fix());
        Some(Task { face, corners, region, point: chart.flatten(point), too_large, shortest })
    }

    /// On the sphere, a sliver that is narrower than the bend of its sides stands on edge, or is
    /// upside down. It is halved, whatever reason there was to leave it thin.
    fn examine_tilt(&self, face: Face, region: u8) -> Option<Task> {
        let (chart, flat) = (self.mesh.chart, self.mesh.corners(face));
        let [a, b, c] = flat.map(|at| chart.lift(at));
        let (normal, up) = (cross(sub(b, a), sub(c, a)), chart.normal(a));
        if dot(normal, up) > MIN_LEVEL * norm(normal) {
            return None;
        }
        let length = |&(a, b): &(Flat, Flat)| self.mesh.length(a, b);
        let longest = sides(&flat).max_by(|s, t| length(s).total_cmp(&length(t)))?;
        let [x, y, _] = between(longest.0, longest.1, 0.5);
        let corners = self.mesh.cdt.face(face).vertices().map(|vertex| vertex.fix());
        let task =
            Task { face, corners, region, point: snap(x, y), too_large: true, shortest: 0.0 };
        (length(&longest) > RESOLUTION).then_some(task)
    }

    /// Queues the triangles round a vertex, anticlockwise from an edge out of it up to a wall.
    fn examine_fan(&mut self, first: Edge, region: u8) {
        let mut edge = self.mesh.cdt.directed_edge(first);
        loop {
            let task = edge.face().fix().as_inner().and_then(|face| self.examine(face, region));
            self.queue.extend(task);
            edge = edge.ccw();
            if edge.fix() == first || edge.is_constraint_edge() {
                return;
            }
        }
    }

    /// The longest wall of the last cavity that hides the point or has it within its circle.
    fn crowded_wall(&self, point: Flat) -> Option<(Edge, f64)> {
        let walls = self.mesh.rim.iter().filter(|&&edge| self.mesh.wall(edge).is_some());
        let crowded = walls.filter_map(|&edge| {
            let [a, b] = self.mesh.ends(edge).map(|end| end.at);
            let (u, v) = (sub(a, point), sub(b, point));
            (cross(u, v)[2] <= 0.0 || dot(u, v) < 0.0).then(|| (edge, self.mesh.length(a, b)))
        });
        crowded.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn work_off(&mut self) -> Result<()> {
        while let Some(task) = self.queue.pop_front() {
            runtime::check_interrupt()?;
            check_size(self.mesh.cdt.num_vertices() as f64, "Raise `max.edge` or `cutoff`.")?;
            self.mend(task)?;
        }
        Ok(())
    }

    fn mend(&mut self, task: Task) -> Result<()> {
        let corners = self.mesh.cdt.face(task.face).vertices().map(|vertex| vertex.fix());
        let usable = task.point.iter().all(|x| x.is_finite());
        if !usable || !corners.iter().all(|corner| task.corners.contains(corner)) {
            return Ok(());
        }
        self.mesh.survey_cavity(task.face, task.point);
        let Some((edge, length)) = self.crowded_wall(task.point) else {
            let before = self.mesh.cdt.num_vertices();
            let vertex = Vertex::new(task.point, self.mesh.chart.position(task.point));
            let new = self.mesh.insert(vertex, Some(corners[0]))?;
            let out = self.mesh.cdt.vertex(new).out_edge().map(|edge| edge.fix());
            if let Some(edge) = out.filter(|_| self.mesh.cdt.num_vertices() > before) {
                self.examine_fan(edge, task.region);
            }
            return Ok(());
        };
        let worthwhile = task.too_large || length > task.shortest.max(2.0 * self.cutoff);
        if worthwhile && self.mesh.wall(edge).is_some_and(|wall| wall.divisible) {
            let ([a, b], to) = (self.mesh.ends(edge), self.mesh.cdt.directed_edge(edge).to().fix());
            let middle = self.mesh.split(edge, divide(self.mesh.chart, &a, &b, 0.5))?;
            let onward = self.mesh.cdt.get_edge_from_neighbors(middle, to).map(|edge| edge.fix());
            onward.into_iter().for_each(|edge| self.examine_fan(edge, task.region));
            self.queue.push_back(task);
        }
        Ok(())
    }
}

/// Refines until no edge exceeds `size`, a function of region and place, and no angle is small
/// that nodes `cutoff` apart could widen. Returns the triangles of the domain.
pub fn refine(
    mesh: &mut Triangulation,
    size: impl Fn(u8, Flat) -> f64,
    cutoff: f64,
) -> Result<Vec<(Face, u8)>> {
    let mut refiner = Refiner { mesh, size, cutoff, queue: VecDeque::new() };
    // Dividing a wall also changes triangles on its far side, which the next round finds.
    loop {
        let (faces, before) = (refiner.mesh.domain(), refiner.mesh.cdt.num_vertices());
        let mut tasks: Vec<Task> =
            faces.iter().filter_map(|&(face, region)| refiner.examine(face, region)).collect();
        tasks.sort_by(|a, b| a.shortest.total_cmp(&b.shortest));
        refiner.queue = tasks.into();
        refiner.work_off()?;
        if refiner.mesh.cdt.num_vertices() == before && refiner.mesh.chart.curvature > 0.0 {
            let tilted =
                faces.iter().filter_map(|&(face, region)| refiner.examine_tilt(face, region));
            refiner.queue = tilted.collect();
            refiner.work_off()?;
        }
        if refiner.mesh.cdt.num_vertices() == before {
            return Ok(faces);
        }
    }
}
