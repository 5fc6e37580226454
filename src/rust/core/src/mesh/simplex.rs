//! The geometry of one triangle or tetrahedron.
//!
//! Everything is computed from differences of corners, so a distant origin costs no accuracy.

use super::vector::{Point, add, cross, dot, norm, scale, sub};
use super::{Geometry, Mesh};

/// A cell is flat when its least height is below this fraction of its longest edge.
const FLATNESS: f64 = 1e-13;
/// The error of a coordinate that has been through some arithmetic, relative to its size.
pub const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A cell of a mesh of two or three dimensions. Arrays by corner are padded to four.
pub struct Simplex {
    points: [Point; 4],
    count: usize,
    radius: Option<f64>,
}

impl Mesh {
    #[inline(always)]
    pub(crate) fn simplex(&self, cell: usize) -> Simplex {
        let corners = self.cell(cell);
        let at = |corner: usize| self.nodes[corners[corner] as usize];
        let last = if corners.len() == 4 { at(3) } else { [0.0; 3] };
        let radius = if let Geometry::Sphere(radius) = self.geometry { Some(radius) } else { None };
        Simplex { points: [at(0), at(1), at(2), last], count: corners.len(), radius }
    }
}

/// The signed area of a triangle on the sphere, over the squared radius.
fn solid_angle(a: Point, b: Point, c: Point) -> f64 {
    let (la, lb, lc) = (norm(a), norm(b), norm(c));
    let volume = dot(a, cross(sub(b, a), sub(c, a)));
    2.0 * volume.atan2(la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb)
}

impl Simplex {
    pub fn corners(&self) -> &[Point] {
        &self.points[..self.count]
    }

    #[inline]
    fn edge(&self, corner: usize) -> Point {
        sub(self.points[corner], self.points[0])
    }

    #[inline]
    pub fn longest_edge(&self) -> f64 {
        let square = |i: usize, j: usize| {
            let edge = sub(self.points[i], self.points[j]);
            dot(edge, edge)
        };
        let base = square(0, 1).max(square(0, 2)).max(square(1, 2));
        if self.count == 3 {
            return base.sqrt();
        }
        base.max(square(0, 3)).max(square(1, 3)).max(square(2, 3)).sqrt()
    }

    /// The area or volume between the corners, with straight edges.
    #[inline]
    pub fn flat_measure(&self) -> f64 {
        let normal = cross(self.edge(1), self.edge(2));
        if self.count == 3 { norm(normal) / 2.0 } else { dot(normal, self.edge(3)).abs() / 6.0 }
    }

    /// The area or volume; on the sphere, that of the curved triangle.
    #[inline]
    pub fn measure(&self) -> f64 {
        let [a, b, c, _] = self.points;
        match self.radius {
            Some(radius) => solid_angle(a, b, c).abs() * radius * radius,
            None => self.flat_measure(),
        }
    }

    /// The fraction of the cell's least height by which rounding may have moved a corner.
    #[inline]
    pub fn uncertainty(&self) -> f64 {
        let longest = self.longest_edge();
        let size = self.points[0].iter().fold(0.0, |size: f64, x| size.max(x.abs()));
        let face = if self.count == 3 { longest / 2.0 } else { longest * longest / 6.0 };
        (ROUNDING * size + FLATNESS * longest) * face / self.flat_measure()
    }

    #[inline]
    pub fn is_flat(&self) -> bool {
        let uncertainty = self.uncertainty();
        let edge_on = self.radius.is_some() && self.measure() < 0.5 * self.flat_measure();
        uncertainty.is_nan() || uncertainty >= 1.0 || edge_on
    }

    /// The gradients of the corners' linear functions.
    #[inline]
    pub fn gradients(&self) -> [Point; 4] {
        let (u, v) = (self.edge(1), self.edge(2));
        let normal = cross(u, v);
        let w = if self.count == 3 { normal } else { self.edge(3) };
        let factor = 1.0 / dot(normal, w);
        let (first, second) = (scale(cross(v, w), factor), scale(cross(w, u), factor));
        let third = if self.count == 3 { [0.0; 3] } else { scale(normal, factor) };
        [scale(add(add(first, second), third), -1.0), first, second, third]
    }

    /// The barycentric coordinates of a point, some of them negative if it is outside. On the
    /// sphere they are ratios of curved areas.
    #[inline]
    pub fn weights(&self, point: Point) -> [f64; 4] {
        let [a, b, c, d] = self.points.map(|corner| sub(corner, point));
        let measures = if self.radius.is_some() {
            let [a, b, c, _] = self.points;
            let ratio = |from, to| solid_angle(point, from, to) / solid_angle(a, b, c);
            return [ratio(b, c), ratio(c, a), ratio(a, b), 0.0];
        } else if self.count == 3 {
            [cross(b, c)[2], cross(c, a)[2], cross(a, b)[2], 0.0]
        } else {
            let (ab, cd) = (cross(a, b), cross(c, d));
            [dot(b, cd), -dot(a, cd), dot(d, ab), -dot(c, ab)]
        };
        let factor = 1.0 / measures.iter().sum::<f64>();
        measures.map(|ratio| ratio * factor)
    }

    /// How far the cell may reach beyond the box round its corners.
    pub fn bulge(&self) -> f64 {
        self.radius.map_or(0.0, |radius| self.longest_edge().powi(2) / (2.0 * radius))
    }
}
