//! Closed polygons: boundaries to be meshed, and areas to be tested against.

use super::chart::{Chart, Flat, snap};
use super::hull::{area, sides};
use super::triangulation::Vertex;
use crate::mesh::vector::{Point, add, bounds, distance, norm, scale, sub};
use crate::mesh::{Geometry, Mesh};
use crate::{Result, runtime};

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

/// The point at a share of the way between two others.
pub fn between(a: Point, b: Point, share: f64) -> Point {
    add(a, scale(sub(b, a), share))
}

fn along_great_circles(points: &[Point]) -> Vec<Point> {
    let arc = |(a, b): (Point, Point)| {
        let parts = (distance(a, b) / (MAX_ARC * norm(a))).ceil().clamp(1.0, 100.0);
        (0..parts as usize).map(move |part| {
            let point = between(a, b, part as f64 / parts);
            scale(point, norm(a) / norm(point).max(f64::MIN_POSITIVE))
        })
    };
    sides(points).flat_map(arc).collect()
}

/// The corners of a ring in the chart: anticlockwise from the lowest, and more than `cutoff` apart.
pub fn trace(chart: &Chart, points: &[Point], cutoff: f64) -> Vec<Vertex> {
    let points = if chart.curvature > 0.0 { &along_great_circles(points) } else { points };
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

/// The vertex at a share of the way along a side. In the plane it is placed from the true
/// positions of the ends, so that the boundary stays exactly where it was given.
pub fn divide(chart: &Chart, from: &Vertex, to: &Vertex, share: f64) -> Vertex {
    let [x, y, _] = between(from.at, to.at, share);
    let (at, planar) = (snap(x, y), chart.curvature == 0.0);
    let position =
        if planar { between(from.position, to.position, share) } else { chart.position(at) };
    Vertex::new(at, position)
}

/// Whether each point is inside an odd number of rings.
fn inside(rings: &[Vec<Flat>], points: &[Flat]) -> Result<Vec<bool>> {
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_unstable_by(|&a, &b| points[a][1].total_cmp(&points[b][1]));
    let mut inside = vec![false; points.len()];
    for (a, b) in rings.iter().flat_map(|ring| sides(ring)) {
        runtime::check_interrupt()?;
        let (a, b) = if a[1] < b[1] { (a, b) } else { (b, a) };
        let [low, high] = [a, b].map(|end| order.partition_point(|&at| points[at][1] < end[1]));
        for &at in &order[low..high] {
            inside[at] ^= points[at][0] < between(a, b, (points[at][1] - a[1]) / (b[1] - a[1]))[0];
        }
    }
    Ok(inside)
}

/// The cells whose centres lie within any of the polygons, each a set of rings. On the sphere, a
/// polygon is the side that does not hold the point opposite its middle.
pub fn cells_in_rings(mesh: &Mesh, polygons: &[Vec<Vec<Point>>]) -> Result<Vec<usize>> {
    let centres: Vec<Point> = (0..mesh.cell_count()).map(|cell| mesh.cell_centre(cell)).collect();
    let mut chosen = vec![false; centres.len()];
    for rings in polygons {
        let [low, high] = bounds(&rings.concat());
        let (middle, unit) = (between(low, high, 0.5), distance(low, high).max(f64::MIN_POSITIVE));
        let chart = match *mesh.geometry() {
            Geometry::Sphere(radius) if norm(middle) == 0.0 => {
                Chart::sphere([0.0, 0.0, 1.0], radius, radius)
            }
            Geometry::Sphere(radius) => {
                Chart::sphere(scale(middle, 1.0 / norm(middle)), radius, radius)
            }
            _ => Chart::plane(middle, unit),
        };
        let flat = |ring: &Vec<Point>| trace(&chart, ring, 0.0).iter().map(|v| v.at).collect();
        let rings: Vec<Vec<Flat>> = rings.iter().map(flat).collect();
        let [low, high] = bounds(&rings.concat());
        let near = |(_, at): &(usize, Flat)| (0..2).all(|k| (low[k]..=high[k]).contains(&at[k]));
        let projected = centres.iter().map(|&centre| chart.project(centre)).enumerate();
        let (cells, points): (Vec<usize>, Vec<Flat>) = projected.filter(near).unzip();
        cells.iter().zip(inside(&rings, &points)?).for_each(|(&cell, is_in)| chosen[cell] |= is_in);
    }
    Ok((0..chosen.len()).filter(|&cell| chosen[cell]).collect())
}
