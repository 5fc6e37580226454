//! Plane coordinates in which a surface is triangulated.
//!
//! The sphere is projected stereographically, which keeps circles, so a Delaunay triangulation of
//! the chart is one of the sphere. The plane is the case of no curvature. Chart coordinates are
//! centred, scaled and rounded, so the triangles do not depend on the data's origin or units.

use super::policy::steady;
use crate::mesh::vector::{Point, add, cross, dot, norm, scale, sub};

/// A point of the chart; its third coordinate is zero.
pub type Flat = Point;

/// Chart coordinates are multiples of one over this.
const STEPS: f64 = 4_294_967_296.0;

pub fn snap(x: f64, y: f64) -> Flat {
    [(x * STEPS).round() / STEPS + 0.0, (y * STEPS).round() / STEPS + 0.0, 0.0]
}

pub struct Chart {
    /// The point of the surface at the chart's origin.
    origin: Point,
    /// Two tangents and the normal there.
    axes: [Point; 3],
    /// The length of one unit of the chart, in the data's units.
    pub unit: f64,
    /// One over the radius, in units of the chart.
    pub curvature: f64,
}

impl Chart {
    pub fn plane(origin: Point, unit: f64) -> Self {
        Self { origin, axes: crate::mesh::vector::AXES, unit, curvature: 0.0 }
    }

    /// The chart that touches the sphere in the direction `normal`, a unit vector.
    pub fn sphere(normal: Point, radius: f64, unit: f64) -> Self {
        let helper = if normal[2].abs() < 0.9 { [0.0, 0.0, 1.0] } else { [1.0, 0.0, 0.0] };
        let east = cross(helper, normal);
        let east = scale(east, 1.0 / norm(east));
        let curvature = steady(unit / radius);
        let axes = [east, cross(normal, east), normal];
        Self { origin: scale(normal, radius), axes, unit: curvature * radius, curvature }
    }

    /// The point of the surface, in the chart's axes and units.
    #[inline]
    pub fn lift(&self, at: Flat) -> Point {
        if self.curvature == 0.0 {
            return at;
        }
        let bend = 0.5 * self.curvature * dot(at, at);
        scale([at[0], at[1], -bend], 1.0 / (1.0 + 0.5 * self.curvature * bend))
    }

    /// The outward direction at a lifted point.
    #[inline]
    pub fn normal(&self, point: Point) -> Point {
        add(scale(point, self.curvature), [0.0, 0.0, 1.0])
    }

    /// The inverse of [`Self::lift`], after moving the point to the surface along the normal.
    #[inline]
    pub fn flatten(&self, point: Point) -> Flat {
        let radial = self.normal(point);
        let height = norm(radial) + radial[2];
        if height < 1e-14 {
            // The one point that the chart does not reach.
            return snap(3e7 / self.curvature, 0.0);
        }
        snap(2.0 * point[0] / height, 2.0 * point[1] / height)
    }

    pub fn project(&self, position: Point) -> Flat {
        let step = sub(position, self.origin);
        self.flatten(self.axes.map(|axis| dot(axis, step) / self.unit))
    }

    /// The inverse of [`Self::project`].
    pub fn position(&self, at: Flat) -> Point {
        let coordinates = self.axes.iter().zip(self.lift(at));
        coordinates
            .fold(self.origin, |sum, (&axis, along)| add(sum, scale(axis, along * self.unit)))
    }

    /// The point of the sphere opposite the chart's origin.
    pub fn pole(&self) -> Point {
        scale(self.origin, -1.0)
    }

    /// Coordinates in which distances and bearings from the origin are true.
    #[inline]
    pub fn unroll(&self, at: Flat) -> Point {
        let half = 0.5 * self.curvature * norm(at);
        if half == 0.0 { at } else { scale(at, half.atan() / half) }
    }

    /// The inverse of [`Self::unroll`].
    pub fn roll(&self, point: Point) -> Flat {
        let half = 0.5 * self.curvature * norm(point);
        let factor = if half == 0.0 { 1.0 } else { half.tan() / half };
        snap(point[0] * factor, point[1] * factor)
    }

    /// The chord under an arc of this length.
    #[inline]
    pub fn chord(&self, arc: f64) -> f64 {
        let half = 0.5 * self.curvature * arc;
        if half == 0.0 { arc } else { arc * half.sin() / half }
    }
}
