//! Closed lines that the edges of a mesh must follow.

use super::chart::Chart;
use super::hull::{area, sides};
use super::vertex::{Vertex, between};
use crate::mesh::vector::{Point, distance, norm, scale};

/// Crossing a ring toggles these bits of the region. What lacks [`DOMAIN`] is left out.
pub const INNER: u8 = 1;
pub const DOMAIN: u8 = 2;
/// Arcs longer than this many radians are divided, to follow their great circles in the chart.
const MAX_ARC: f64 = 0.03;

#[derive(Clone)]
pub struct Ring {
    pub corners: Vec<Vertex>,
    pub toggles: u8,
    /// The edge length to aim for along the ring; `None` if its sides must stay whole.
    pub step: Option<f64>,
}

impl Ring {
    pub fn barrier(corners: Vec<Vertex>) -> Self {
        Self { corners, toggles: 0, step: Some(f64::INFINITY) }
    }

    /// A barrier has the same region on both sides.
    pub fn is_barrier(&self) -> bool {
        self.toggles == 0
    }
}

/// The corners of a ring, with more between them where an arc is above `longest` radians.
pub fn along_great_circles(chart: &Chart, points: &[Point], longest: f64) -> Vec<Point> {
    if chart.curvature == 0.0 {
        return points.to_vec();
    }
    let arc = |(a, b): (Point, Point)| {
        let divisions = (distance(a, b) / (longest * norm(a))).ceil().clamp(1.0, 3.0 / longest);
        (0..divisions as usize).map(move |division| {
            let point = between(a, b, division as f64 / divisions);
            scale(point, norm(a) / norm(point).max(f64::MIN_POSITIVE))
        })
    };
    sides(points).flat_map(arc).collect()
}

/// The corners of a ring in the chart: anticlockwise from the lowest, and more than `cutoff` apart.
pub fn trace(chart: &Chart, points: &[Point], cutoff: f64) -> Vec<Vertex> {
    let points = along_great_circles(chart, points, MAX_ARC);
    tidy(
        chart,
        points.iter().map(|&point| Vertex::new(chart.project(point), point)).collect(),
        cutoff,
    )
}

pub fn tidy(chart: &Chart, mut corners: Vec<Vertex>, cutoff: f64) -> Vec<Vertex> {
    if area(&corners.iter().map(|corner| corner.at).collect::<Vec<_>>()) < 0.0 {
        corners.reverse();
    }
    let lower = |best: usize, at: usize| if corners[at].at < corners[best].at { at } else { best };
    let lowest = (0..corners.len()).fold(0, lower);
    corners.rotate_left(lowest);
    let close = |a: &Vertex, b: &Vertex| distance(chart.lift(a.at), chart.lift(b.at)) <= cutoff;
    corners.dedup_by(|a, b| close(a, b));
    while corners.len() > 1 && close(&corners[0], &corners[corners.len() - 1]) {
        corners.pop();
    }
    corners
}
