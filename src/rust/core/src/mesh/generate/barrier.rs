//! The outlines of barriers, as rings that a mesh can afford to follow.

use super::chart::{Chart, Flat, snap};
use super::contacts::{Sides, chart_corners, distance_to_side};
use super::hull::sides;
use super::rings::{Ring, along_great_circles, tidy};
use super::vertex::{Vertex, between};
use crate::mesh::vector::{Point, distance, dot};
use crate::{Result, runtime};

/// An outline may move by this fraction of the longest edge that is allowed there,
const STRAY_PER_EDGE: f64 = 0.05;
/// and by this fraction of its distance from a site or from another stretch of outline.
const STRAY_PER_GAP: f64 = 0.1;
/// Corners are of one stretch if their distance along the ring is below this fraction of that edge.
const STRETCH: f64 = 0.5;
/// Outlines are smoothed for these fractions of the edge in turn. Each pass leaves the next few
/// neighbours to look at.
const PASSES: [f64; 5] = [1.0 / 4096.0, 1.0 / 512.0, 1.0 / 64.0, 1.0 / 8.0, 1.0];
/// A corner that is this near to a line is on it: a few steps of the chart's rounding.
const IN_LINE: f64 = 1e-9;
/// In radians: arcs this short are straight in the chart, even beside the width of a thin barrier.
const MAX_ARC: f64 = 0.002;

/// A ring clipped to a square round the origin, and closed along the sides of that square.
fn clip(mut ring: Vec<Flat>, reach: f64) -> Vec<Flat> {
    for (axis, sign) in [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0)] {
        let beyond = |point: Flat| sign * point[axis] - reach;
        let kept = |(a, b): (Flat, Flat)| {
            let (from, to) = (beyond(a), beyond(b));
            let cut = ((from > 0.0) != (to > 0.0)).then(|| between(a, b, from / (from - to)));
            (from <= 0.0).then_some(a).into_iter().chain(cut.map(|[x, y, _]| snap(x, y)))
        };
        ring = sides(&ring).flat_map(kept).collect();
    }
    ring
}

/// The distance along a ring to each corner, and last its perimeter.
pub fn mileage(ring: &[Flat]) -> Vec<f64> {
    let travelled = sides(ring).scan(0.0, |sum, (a, b)| {
        *sum += distance(a, b);
        Some(*sum)
    });
    std::iter::once(0.0).chain(travelled).collect()
}

/// The shorter distance between two points on a ring with this [`mileage`].
pub fn way_round(mileage: &[f64], from: f64, to: f64) -> f64 {
    (from - to).abs().min(mileage[mileage.len() - 1] - (from - to).abs())
}

/// How far the outline may pass from each of its corners, so that no wall or channel closes and no
/// point of `fixed` changes sides.
fn allowances(
    rings: &[Vec<Flat>],
    fixed: &[Flat],
    edge: impl Fn(Flat) -> f64,
) -> Result<Vec<Vec<f64>>> {
    let most = |ring: &Vec<Flat>| ring.iter().map(|&at| STRAY_PER_EDGE * edge(at)).collect();
    let mut allowed: Vec<Vec<f64>> = rings.iter().map(most).collect();
    let index = Sides::new(rings, |[a, b]| edge(a).max(edge(b)) * STRAY_PER_EDGE / STRAY_PER_GAP);
    let mileages: Vec<Vec<f64>> = rings.iter().map(|ring| mileage(ring)).collect();
    for side in &index.all {
        // Corners tell how near two sides come only if the sides are short, so long ones stay.
        let [a, b] = side.ends;
        if distance(a, b) > 0.5 * STRETCH * edge(between(a, b, 0.5)) {
            let ring = &mut allowed[side.ring];
            let next = (side.corner + 1) % ring.len();
            (ring[side.corner], ring[next]) = (0.0, 0.0);
        }
    }
    let corners = index.all.iter().map(|side| (side.ends[0], Some((side.ring, side.corner))));
    for (point, origin) in corners.chain(fixed.iter().map(|&point| (point, None))) {
        runtime::check_interrupt()?;
        let stretch = STRETCH * edge(point);
        index.near(&[point], |side| {
            let (miles, count) = (&mileages[side.ring], rings[side.ring].len());
            let ends = [side.corner, (side.corner + 1) % count];
            let beside = |(ring, corner): (usize, usize)| {
                let near = |&end: &usize| way_round(miles, miles[corner], miles[end]) < stretch;
                ring == side.ring && ends.iter().any(near)
            };
            if !origin.is_some_and(beside) {
                let limit = STRAY_PER_GAP * distance_to_side(side.ends, point);
                for (ring, corner) in ends.map(|end| (side.ring, end)).into_iter().chain(origin) {
                    allowed[ring][corner] = allowed[ring][corner].min(limit);
                }
            }
        });
    }
    Ok(allowed)
}

/// Douglas and Peucker's simplification, with an allowance for each corner.
fn simplify(ring: &[Flat], allowed: &[f64]) -> Result<Vec<Flat>> {
    let (mut kept, mut pending) = (Vec::new(), vec![(0, ring.len())]);
    while let Some((from, to)) = pending.pop() {
        runtime::check_interrupt()?;
        let ends = [ring[from], ring[to % ring.len()]];
        let strays = (from + 1..to).map(|at| (at, distance_to_side(ends, ring[at])));
        let needed = strays.clone().any(|(at, stray)| stray > allowed[at].max(IN_LINE));
        match strays.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| needed) {
            Some((furthest, _)) => pending.extend([(furthest, to), (from, furthest)]),
            None => kept.push(ring[from]),
        }
    }
    Ok(kept)
}

/// Rings without the details that are small beside `edge`. Some vanish whole.
fn smooth(
    rings: &[Vec<Flat>],
    fixed: &[Flat],
    edge: impl Fn(Flat) -> f64,
) -> Result<Vec<Vec<Flat>>> {
    let allowed = allowances(rings, fixed, edge)?;
    let simple = rings.iter().zip(allowed).map(|(ring, allowed)| simplify(ring, &allowed));
    simple.filter(|ring| !ring.as_ref().is_ok_and(|ring| ring.len() < 3)).collect()
}

/// The rings of `outlines` within `reach` of the chart's origin along both axes, without details
/// that are small beside `edge`, the longest edge at a place. The corners of the `given` rings and
/// the `sites` stay on their sides.
pub fn rings(
    chart: &Chart,
    outlines: &[Vec<Point>],
    reach: f64,
    (given, sites): (&[Ring], &[Vertex]),
    edge: impl Fn(Flat) -> f64,
) -> Result<Vec<Ring>> {
    let vertex = |at: Flat| Vertex::new(at, chart.position(at));
    let visible = |points: &Vec<Point>| {
        let points = along_great_circles(chart, points, MAX_ARC);
        let corners = clip(points.iter().map(|&point| chart.project(point)).collect(), reach);
        let corners = tidy(chart, corners.into_iter().map(vertex).collect(), 0.0);
        corners.iter().map(|corner| corner.at).collect::<Vec<_>>()
    };
    let mut outlines: Vec<_> =
        outlines.iter().map(visible).filter(|ring| ring.len() >= 3).collect();
    let mut fixed = chart_corners(given).concat();
    fixed.extend(sites.iter().map(|site| site.at));
    // The chart magnifies what is far from its origin.
    let magnified = |at: Flat| edge(at) * (1.0 + 0.25 * chart.curvature.powi(2) * dot(at, at));
    for fraction in PASSES {
        outlines = smooth(&outlines, &fixed, |at| fraction * magnified(at))?;
    }
    Ok(outlines
        .into_iter()
        .map(|ring| Ring::barrier(ring.into_iter().map(vertex).collect()))
        .collect())
}
