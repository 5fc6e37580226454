//! Arithmetic on points in three dimensions.

/// Coordinates, padded with zeros.
pub type Point = [f64; 3];

pub const AXES: [Point; 3] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

#[inline]
pub fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline]
pub fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub fn scale(a: Point, factor: f64) -> Point {
    [a[0] * factor, a[1] * factor, a[2] * factor]
}

#[inline]
pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub fn distance(a: Point, b: Point) -> f64 {
    norm(sub(a, b))
}

/// The lowest and the highest corner of the box round some points.
#[inline]
pub fn bounds(points: &[Point]) -> [Point; 2] {
    extent(points.iter().copied())
}

/// The lowest and the highest corner of the box round some points.
pub fn extent<const D: usize>(points: impl Iterator<Item = [f64; D]>) -> [[f64; D]; 2] {
    let mut corners = [[f64::INFINITY; D], [f64::NEG_INFINITY; D]];
    for (axis, x) in points.flat_map(|point| point.into_iter().enumerate()) {
        // Unlike `min` and `max`, these compile to one instruction each.
        corners[0][axis] = if x < corners[0][axis] { x } else { corners[0][axis] };
        corners[1][axis] = if x > corners[1][axis] { x } else { corners[1][axis] };
    }
    corners
}
