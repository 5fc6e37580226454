//! Where rings touch or cross.
//!
//! A triangulation needs sides that meet only at their ends. A corner that lies on a side is there
//! only up to rounding, which may put it on either hand, so both rings are given that corner.

use super::chart::{Chart, Flat};
use super::hull::sides;
use super::rings::Ring;
use super::vertex::{Vertex, between, divide};
use crate::mesh::tree::{BoxTree, Curve};
use crate::mesh::vector::{Point, add, bounds, cross, distance, dot, norm, sub};
use crate::{Result, runtime};
use std::collections::HashMap;

/// A new corner bends its side a little, which may bring it to another corner.
const MAX_ROUNDS: usize = 8;

pub struct Side {
    pub ring: usize,
    /// The number of its first corner within the ring.
    pub corner: usize,
    pub ends: [Flat; 2],
    /// The box within which it is found.
    extent: [Point; 2],
}

/// The sides of some rings, arranged for searching.
pub struct Sides {
    pub all: Vec<Side>,
    tree: BoxTree,
}

impl Sides {
    /// `reach` gives the distance from which a side with these ends must be found.
    pub fn new(rings: &[Vec<Flat>], reach: impl Fn([Flat; 2]) -> f64) -> Self {
        let mut all = Vec::new();
        for (ring, corners) in rings.iter().enumerate() {
            all.extend(sides(corners).enumerate().map(|(corner, (a, b))| {
                let ([low, high], pad) = (bounds(&[a, b]), [reach([a, b]); 3]);
                Side { ring, corner, ends: [a, b], extent: [sub(low, pad), add(high, pad)] }
            }));
        }
        let curve = Curve::new(&rings.concat());
        let tree = BoxTree::new(curve, all.len(), |at| all[at].ends[0], |at| all[at].extent);
        Self { all, tree }
    }

    /// Visits the sides that may be within reach of the box round `points`.
    pub fn near(&self, points: &[Flat], mut visit: impl FnMut(&Side)) {
        let [low, high] = bounds(points);
        self.tree.search_box([low, high], |at| {
            let side = &self.all[at];
            if (0..2).all(|k| side.extent[0][k] <= high[k] && low[k] <= side.extent[1][k]) {
                visit(side);
            }
            false
        });
    }
}

pub fn chart_corners(rings: &[Ring]) -> Vec<Vec<Flat>> {
    rings.iter().map(|ring| ring.corners.iter().map(|corner| corner.at).collect()).collect()
}

/// The fraction along a side's infinite line at which that comes nearest to a point.
fn foot([a, b]: [Point; 2], point: Point) -> f64 {
    dot(sub(point, a), sub(b, a)) / dot(sub(b, a), sub(b, a)).max(f64::MIN_POSITIVE)
}

pub fn distance_to_side(ends: [Flat; 2], point: Flat) -> f64 {
    distance(point, between(ends[0], ends[1], foot(ends, point).clamp(0.0, 1.0)))
}

/// How far a point is to the left of a side, seen from the direction `up`.
fn leftward([a, b]: [Point; 2], point: Point, up: Point) -> f64 {
    let left = cross(up, sub(b, a));
    dot(left, sub(point, a)) / norm(left)
}

/// The fraction along `side` at which `other` crosses it. An end that lies on the line of the other
/// counts as to its right, so that a line through a corner crosses just one side there.
pub fn crossing(side: [Flat; 2], other: [Flat; 2]) -> Option<f64> {
    let turn = |[a, b]: [Flat; 2], point: Flat| cross(sub(b, a), sub(point, a))[2];
    let ([p, q], [r, s]) = (side.map(|end| turn(other, end)), other.map(|end| turn(side, end)));
    ((p > 0.0) != (q > 0.0) && (r > 0.0) != (s > 0.0)).then(|| p / (p - q))
}

/// Makes corners that are within `tolerance` into the first of them.
fn merge_corners(rings: &mut [Ring], tolerance: f64) {
    let mut kept: HashMap<[i64; 2], Vertex> = HashMap::new();
    for ring in rings {
        for corner in &mut ring.corners {
            let [x, y] = [0, 1].map(|axis| (corner.at[axis] / tolerance).floor() as i64);
            let mut around = (0..9).filter_map(|k| kept.get(&[x + k % 3 - 1, y + k / 3 - 1]));
            // Two corners in one cell are always this close, so a cell holds only one.
            match around.find(|other| distance(other.at, corner.at) <= 1.5 * tolerance) {
                Some(other) => *corner = *other,
                None => drop(kept.insert([x, y], *corner)),
            }
        }
        ring.corners.dedup_by_key(|corner| corner.at);
        while ring.corners.len() > 1
            && ring.corners.last().map(|v| v.at) == Some(ring.corners[0].at)
        {
            ring.corners.pop();
        }
    }
}

/// What the sides of rings are.
#[derive(Clone, Copy, PartialEq)]
pub enum Course {
    /// Straight lines of the chart.
    Straight,
    /// Geodesics of the surface, for which those lines stand.
    Shortest,
}

struct Joiner<'a> {
    chart: &'a Chart,
    course: Course,
    tolerance: f64,
}

/// A new corner: its ring, the side that it divides, and the fraction along it.
type Addition = (usize, usize, f64, Vertex);

impl Joiner<'_> {
    /// The corner that a side needs on account of another corner: that one itself if they touch,
    /// or the nearest point of a great circle whose straight line would cut it off.
    fn contact(&self, side: &Side, corner: &Vertex) -> Option<Addition> {
        const UP: Point = [0.0, 0.0, 1.0];
        if side.ends.contains(&corner.at) {
            return None;
        }
        let curved = self.course == Course::Shortest;
        let lift = |at: Flat| if curved { self.chart.lift(at) } else { at };
        let (ends, point) = (side.ends.map(lift), lift(corner.at));
        let fraction =
            Some(foot(ends, point)).filter(|&fraction| 0.0 < fraction && fraction < 1.0)?;
        let gap = leftward(ends, point, if curved { self.chart.normal(ends[0]) } else { UP });
        let vertex = if gap.abs() <= self.tolerance {
            *corner
        } else if leftward(side.ends, corner.at, UP) / gap < 0.5 {
            let at = self.chart.flatten(between(ends[0], ends[1], fraction));
            Vertex::new(at, self.chart.position(at))
        } else {
            return None;
        };
        Some((side.ring, side.corner, fraction, vertex))
    }

    fn touches(&self, rings: &[Ring], index: &Sides) -> Result<Vec<Addition>> {
        let mut found = Vec::new();
        for corner in rings.iter().flat_map(|ring| &ring.corners) {
            runtime::check_interrupt()?;
            index.near(&[corner.at], |side| found.extend(self.contact(side, corner)));
        }
        Ok(found)
    }

    /// Only a barrier may cross a ring. The corner is placed on the earlier of the two.
    fn crossings(&self, rings: &[Ring], index: &Sides) -> Result<Vec<Addition>> {
        let mut found = Vec::new();
        for late in index.all.iter().filter(|side| rings[side.ring].is_barrier()) {
            runtime::check_interrupt()?;
            index.near(&late.ends, |early| {
                let apart = (early.ring, early.corner) < (late.ring, late.corner)
                    && !early.ends.iter().any(|end| late.ends.contains(end));
                if let Some(fraction) = crossing(early.ends, late.ends).filter(|_| apart) {
                    let corners = &rings[early.ring].corners;
                    let [from, to] = [0, 1].map(|k| corners[(early.corner + k) % corners.len()]);
                    let vertex = divide(self.chart, &from, &to, fraction);
                    found.push((early.ring, early.corner, fraction, vertex));
                    found.push((late.ring, late.corner, foot(late.ends, vertex.at), vertex));
                }
            });
        }
        Ok(found)
    }
}

fn add_corners(rings: &mut [Ring], mut additions: Vec<Addition>) {
    additions.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
    for of_ring in additions.chunk_by(|a, b| a.0 == b.0) {
        let (corners, mut of_ring) = (&mut rings[of_ring[0].0].corners, of_ring.iter().peekable());
        for (at, corner) in std::mem::take(corners).into_iter().enumerate() {
            corners.push(corner);
            corners
                .extend(std::iter::from_fn(|| of_ring.next_if(|new| new.1 == at)).map(|new| new.3));
        }
    }
}

/// Gives rings a common corner wherever they come within `tolerance` of each other or themselves,
/// and wherever a barrier crosses one. Rings that do neither stay as they are.
pub fn join(chart: &Chart, rings: &mut [Ring], course: Course, tolerance: f64) -> Result<()> {
    let joiner = Joiner { chart, course, tolerance };
    // Well above how far a great circle strays from the straight line between two of its points.
    let bow = |[a, b]: [Flat; 2]| (distance(a, b) * chart.curvature).powi(2) * norm(a).max(norm(b));
    merge_corners(rings, tolerance);
    for _ in 0..MAX_ROUNDS {
        let index = Sides::new(&chart_corners(rings), |ends| tolerance + 0.25 * bow(ends));
        let mut additions = joiner.touches(rings, &index)?;
        if additions.is_empty() {
            additions = joiner.crossings(rings, &index)?;
        }
        if additions.is_empty() {
            break;
        }
        add_corners(rings, additions);
        merge_corners(rings, tolerance);
    }
    Ok(())
}
