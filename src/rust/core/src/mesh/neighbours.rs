//! Nearest neighbours among scattered points, by a k-d tree.

use super::tree::Curve;
use super::vector::{Point, bounds, distance};

/// The middle item of each slice splits the others along its axis.
pub struct Neighbours<'a> {
    points: &'a [Point],
    items: Vec<(u32, u8)>,
}

impl<'a> Neighbours<'a> {
    pub fn new(points: &'a [Point]) -> Self {
        Self::among(points, 0..points.len() as u32)
    }

    /// For only some of the points.
    pub fn among(points: &'a [Point], some: impl Iterator<Item = u32>) -> Self {
        let mut items: Vec<_> = some.map(|item| (item, 0)).collect();
        let [low, high] = bounds(&Vec::from_iter(items.iter().map(|x| points[x.0 as usize])));
        arrange(points, &mut items, low, high);
        Self { points, items }
    }

    /// The distances and numbers of up to `count` points, nearest first.
    pub fn nearest(&self, to: Point, count: usize) -> Vec<(f64, u32)> {
        self.nearest_of(to, count, |_| true)
    }

    /// The same among the points that are `wanted`.
    pub fn nearest_of(
        &self,
        to: Point,
        count: usize,
        wanted: impl Fn(u32) -> bool,
    ) -> Vec<(f64, u32)> {
        let mut found = Vec::with_capacity(count + 1);
        self.search(&self.items, to, [0.0; 3], (count, &wanted), &mut found);
        found
    }

    /// `gap` is the step from `to` to the box of `items`.
    fn search(
        &self,
        items: &[(u32, u8)],
        to: Point,
        mut gap: Point,
        (count, wanted): (usize, &impl Fn(u32) -> bool),
        found: &mut Vec<(f64, u32)>,
    ) {
        let too_far = found.get(count - 1).is_some_and(|last| distance(gap, [0.0; 3]) > last.0);
        if items.is_empty() || too_far {
            return;
        }
        let (lower, rest) = items.split_at(items.len() / 2);
        let ((item, axis), upper) = (rest[0], &rest[1..]);
        let (point, axis) = (self.points[item as usize], usize::from(axis));
        let entry = (distance(point, to), item);
        if found.get(count - 1).is_none_or(|last| entry < *last) && wanted(item) {
            found.insert(found.partition_point(|other| *other < entry), entry);
            found.truncate(count);
        }
        let (near, far) = if to[axis] < point[axis] { (lower, upper) } else { (upper, lower) };
        self.search(near, to, gap, (count, wanted), found);
        gap[axis] = point[axis] - to[axis];
        self.search(far, to, gap, (count, wanted), found);
    }
}

fn arrange(points: &[Point], items: &mut [(u32, u8)], low: Point, high: Point) {
    if items.len() < 2 {
        return;
    }
    let side = |axis: usize| high[axis] - low[axis];
    let axis = (1..3).fold(0, |best, axis| if side(axis) > side(best) { axis } else { best });
    let along = |item: &(u32, u8)| points[item.0 as usize][axis];
    let (lower, middle, upper) =
        items.select_nth_unstable_by(items.len() / 2, |a, b| along(a).total_cmp(&along(b)));
    middle.1 = axis as u8;
    let (mut below, mut above) = (high, low);
    (below[axis], above[axis]) = (along(middle), along(middle));
    arrange(points, lower, low, below);
    arrange(points, upper, above, high);
}

/// Some points in their order along a curve that fills space.
pub fn along_curve(points: &[Point], some: &[u32]) -> Vec<u32> {
    let own: Vec<Point> = some.iter().map(|&at| points[at as usize]).collect();
    let sorted = Curve::new(&own).sort(own.len(), |at| own[at]);
    sorted.into_iter().map(|item| some[item.1 as usize]).collect()
}
