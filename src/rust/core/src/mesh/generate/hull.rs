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
        self.outline(offset, 0.0)
    }

    /// As [`Self::polygon`], but a side below `shortest` is left out where its neighbours meet at a
    /// blunt enough angle. That only enlarges the polygon.
    pub fn outline(&self, offset: f64, shortest: f64) -> Vec<Point> {
        let mut lines: Vec<_> =
            self.normals.into_iter().zip(self.reach.map(|x| x + offset)).collect();
        let meet = |((m, s), (n, t)): ((Point, f64), (Point, f64))| {
            let sine = cross(m, n)[2];
            [(s * n[1] - t * m[1]) / sine, (t * m[0] - s * n[0]) / sine, 0.0]
        };
        loop {
            let (corners, count): (Vec<Point>, _) =
                (sides(&lines).map(meet).collect(), lines.len());
            let needless = |&side: &usize| {
                let (before, after) = ((side + count - 1) % count, (side + 1) % count);
                distance(corners[before], corners[side]) < shortest
                    && cross(lines[before].0, lines[after].0)[2] > 0.5
            };
            let Some(side) = (0..count).find(needless) else { return corners };
            lines.remove(side);
        }
    }
}
