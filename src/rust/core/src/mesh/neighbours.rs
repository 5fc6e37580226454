//! Nearest neighbours among scattered points, by a k-d tree.

use super::vector::{Point, bounds, distance};

/// The middle item of each slice splits the others along its axis.
pub struct Neighbours<'a> {
    points: &'a [Point],
    items: Vec<(u32, u8)>,
}

impl<'a> Neighbours<'a> {
    pub fn new(points: &'a [Point]) -> Self {
        let mut items: Vec<_> = (0..points.len() as u32).map(|item| (item, 0)).collect();
        let [low, high] = bounds(points);
        arrange(points, &mut items, low, high);
        Self { points, items }
    }

    /// The distances and numbers of up to `count` points, nearest first.
    pub fn nearest(&self, to: Point, count: usize) -> Vec<(f64, u32)> {
        let mut found = Vec::with_capacity(count + 1);
        self.search(&self.items, to, [0.0; 3], count, &mut found);
        found
    }

    /// `gap` is the step from `to` to the box of `items`.
    fn search(
        &self,
        items: &[(u32, u8)],
        to: Point,
        mut gap: Point,
        count: usize,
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
        found.insert(found.partition_point(|other| *other < entry), entry);
        found.truncate(count);
        let (near, far) = if to[axis] < point[axis] { (lower, upper) } else { (upper, lower) };
        self.search(near, to, gap, count, found);
        gap[axis] = point[axis] - to[axis];
        self.search(far, to, gap, count, found);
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
