//! Lines of straight segments, and the nearest position on them.

use crate::mesh::check_coordinates;
use crate::mesh::tree::{BoxTree, Curve};
use crate::mesh::vector::{Point, add, bounds, distance, dot, scale, sub};
use crate::{Result, ensure};
use std::ops::Range;

#[derive(Debug, Clone, PartialEq)]
pub struct Lines {
    points: Vec<Point>,
    /// For each point, its line and its distance from the start of that.
    line: Vec<u32>,
    along: Vec<f64>,
    start: Vec<usize>,
}

/// A place on a line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Position {
    pub line: usize,
    pub along: f64,
}

impl Default for Lines {
    fn default() -> Self {
        Self { points: Vec::new(), line: Vec::new(), along: Vec::new(), start: vec![0] }
    }
}

impl Lines {
    /// Each line has the next of these `counts` of points.
    pub fn new(points: &[Point], counts: &[u32]) -> Result<Self> {
        let total: usize = counts.iter().map(|&count| count as usize).sum();
        let valid = total == points.len() && total > 0 && counts.iter().all(|&count| count >= 2);
        ensure!(valid, "There must be a line, and each needs at least two points.");
        check_coordinates(points, "lines")?;
        let (mut lines, mut rest) = (Self::default(), points.iter().copied());
        counts.iter().for_each(|&count| lines.push(rest.by_ref().take(count as usize)));
        Ok(lines)
    }

    pub(super) fn push(&mut self, points: impl IntoIterator<Item = Point>) {
        let (line, mut last) = (self.count() as u32, None);
        for point in points {
            let along = last.map_or(0.0, |(before, along)| along + distance(before, point));
            last = Some((point, along));
            self.points.push(point);
            self.line.push(line);
            self.along.push(along);
        }
        self.start.push(self.points.len());
    }

    pub fn count(&self) -> usize {
        self.start.len() - 1
    }

    fn span(&self, line: usize) -> Range<usize> {
        self.start[line]..self.start[line + 1]
    }

    pub fn all_points(&self) -> &[Point] {
        &self.points
    }

    pub fn points(&self, line: usize) -> &[Point] {
        &self.points[self.span(line)]
    }

    pub fn length(&self, line: usize) -> f64 {
        self.along[self.start[line + 1] - 1]
    }

    pub fn point(&self, Position { line, along }: Position) -> Point {
        let span = self.span(line);
        let passed = self.along[span.clone()].partition_point(|&x| x <= along);
        match span.start + passed {
            next if next == span.start => self.points[next],
            next if next == span.end => self.points[next - 1],
            next => {
                let share =
                    (along - self.along[next - 1]) / (self.along[next] - self.along[next - 1]);
                add(
                    self.points[next - 1],
                    scale(sub(self.points[next], self.points[next - 1]), share),
                )
            }
        }
    }

    /// The points of a line that are strictly between two distances along it.
    pub fn between(&self, line: usize, [from, to]: [f64; 2]) -> &[Point] {
        let along = &self.along[self.span(line)];
        let first = along.partition_point(|&x| x <= from);
        &self.points(line)[first..along.partition_point(|&x| x < to).max(first)]
    }

    /// The end of the segment that starts at a point; the last of a line has no length.
    fn next(&self, at: usize) -> usize {
        (at + 1).min(self.start[self.line[at] as usize + 1] - 1)
    }

    pub(in crate::mesh) fn tree(&self) -> BoxTree {
        let ends = |at: usize| [self.points[at], self.points[self.next(at)]];
        let centre = |at| scale(add(ends(at)[0], ends(at)[1]), 0.5);
        BoxTree::new(Curve::new(&self.points), self.points.len(), centre, |at| bounds(&ends(at)))
    }

    /// Visits the nearest position of each segment that is within a `radius`, with its distance.
    pub(super) fn within(
        &self,
        tree: &BoxTree,
        (point, radius): (Point, f64),
        mut visit: impl FnMut(Position, f64),
    ) {
        tree.search_box([-radius, radius].map(|by| point.map(|x| x + by)), |at| {
            let (from, next) = (self.points[at], self.next(at));
            let step = sub(self.points[next], from);
            let share = (dot(sub(point, from), step) / dot(step, step).max(1e-300)).clamp(0.0, 1.0);
            let gap = distance(add(from, scale(step, share)), point);
            if gap <= radius {
                let along = self.along[at] + share * (self.along[next] - self.along[at]);
                visit(Position { line: self.line[at] as usize, along }, gap);
            }
            false
        });
    }

    /// The nearest position within `reach`, with its distance. Of equals it is on the first line.
    pub(in crate::mesh) fn nearest(
        &self,
        tree: &BoxTree,
        point: Point,
        reach: f64,
    ) -> Option<(Position, f64)> {
        [1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0].into_iter().find_map(|share| {
            let mut best: Option<(Position, f64)> = None;
            self.within(tree, (point, share * reach), |at, gap| {
                if best.is_none_or(|(known, least)| (gap, at.line) < (least, known.line)) {
                    best = Some((at, gap));
                }
            });
            best
        })
    }

    /// As [`Self::nearest`], for many points.
    pub fn snap(&self, points: &[Point], reach: f64) -> Vec<Option<(Position, f64)>> {
        use rayon::prelude::*;
        let tree = self.tree();
        points.par_iter().map(|&point| self.nearest(&tree, point, reach)).collect()
    }
}
