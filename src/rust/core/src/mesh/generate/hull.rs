//! A convex polygon round a set of points, with sides in fixed directions.

use crate::mesh::vector::{Point, cross, distance, dot};
use std::f64::consts::TAU;

const SIDES: usize = 16;

pub struct Hull {
    normals: [Point; SIDES],
    /// How far the points reach along each normal.
    reach: [f64; SIDES],
}

/// Each corner of a ring with the next.
pub fn sides<T: Copy>(ring: &[T]) -> impl Iterator<Item = (T, T)> {
    ring.iter().copied().zip(ring.iter().copied().cycle().skip(1))
}

/// The area within a ring, positive if it runs anticlockwise.
pub fn area(ring: &[Point]) -> f64 {
    sides(ring).map(|(a, b)| cross(a, b)[2]).sum::<f64>() / 2.0
}

pub fn perimeter(ring: &[Point]) -> f64 {
    sides(ring).map(|(a, b)| distance(a, b)).sum()
}

impl Hull {
    pub fn new(points: impl Iterator<Item = Point>) -> Self {
        let normals: [Point; SIDES] = std::array::from_fn(|side| {
            let (sin, cos) = libm::sincos(TAU * side as f64 / SIDES as f64);
            [cos, sin, 0.0]
        });
        let mut reach = [f64::NEG_INFINITY; SIDES];
        for point in points {
            reach
                .iter_mut()
                .zip(normals)
                .for_each(|(far, normal)| *far = far.max(dot(normal, point)));
        }
        Self { normals, reach }
    }

    /// The offset whose polygon passes through the point; negative inside the hull.
    #[inline]
    pub fn distance(&self, point: Point) -> f64 {
        let beyond = self.normals.iter().zip(&self.reach).map(|(&n, reach)| dot(n, point) - reach);
        beyond.fold(f64::NEG_INFINITY, f64::max)
    }

    pub fn diameter(&self) -> f64 {
        (0..SIDES / 2)
            .map(|side| self.reach[side] + self.reach[side + SIDES / 2])
            .fold(0.0, f64::max)
    }

    /// The corners, anticlockwise, after moving every side out by `offset`. Some may coincide.
    pub fn polygon(&self, offset: f64) -> Vec<Point> {
        let lines: Vec<_> = self.normals.into_iter().zip(self.reach.map(|x| x + offset)).collect();
        let meet = |((m, s), (n, t)): ((Point, f64), (Point, f64))| {
            let sine = cross(m, n)[2];
            [(s * n[1] - t * m[1]) / sine, (t * m[0] - s * n[0]) / sine, 0.0]
        };
        sides(&lines).map(meet).collect()
    }
}
