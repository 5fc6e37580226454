//! Nearest neighbours among scattered points, by a k-d tree.

use super::tree::Curve;
use super::vector::{Point, extent};

/// Up to this many items are searched one by one.
const LEAF: usize = 12;

#[derive(Clone, Copy)]
struct Item<const D: usize> {
    point: [f64; D],
    number: u32,
    axis: u8,
}

/// The middle item of each slice splits the others along its axis.
pub struct Neighbours<const D: usize = 3> {
    items: Vec<Item<D>>,
}

/// A search under way, with the squared distances of the best so far.
struct Query<const D: usize, W> {
    to: [f64; D],
    count: usize,
    wanted: W,
    found: Vec<(f64, u32)>,
    /// No further point can be among them.
    limit: f64,
}

#[inline(always)]
fn square<const D: usize>(step: [f64; D]) -> f64 {
    step.iter().map(|x| x * x).sum()
}

impl<const D: usize> Neighbours<D> {
    pub fn new(points: &[[f64; D]]) -> Self {
        Self::among(points, 0..points.len() as u32)
    }

    /// For only some of the points.
    pub fn among(points: &[[f64; D]], some: impl Iterator<Item = u32>) -> Self {
        let item = |number: u32| Item { point: points[number as usize], number, axis: 0 };
        let mut items = Vec::from_iter(some.map(item));
        let [low, high] = extent(items.iter().map(|item| item.point));
        arrange(&mut items, low, high);
        Self { items }
    }

    /// The distances and numbers of up to `count` points, nearest first.
    pub fn nearest(&self, to: [f64; D], count: usize) -> Vec<(f64, u32)> {
        self.nearest_of(to, count, |_| true)
    }

    /// The same among the points that are `wanted`.
    pub fn nearest_of(
        &self,
        to: [f64; D],
        count: usize,
        wanted: impl Fn(u32) -> bool,
    ) -> Vec<(f64, u32)> {
        let found = Vec::with_capacity(count + 1);
        let mut query = Query { to, count, wanted, found, limit: f64::INFINITY };
        query.search(&self.items, [0.0; D]);
        query.found.iter_mut().for_each(|entry| entry.0 = entry.0.sqrt());
        query.found
    }
}

impl<const D: usize, W: Fn(u32) -> bool> Query<D, W> {
    #[inline(always)]
    fn offer(&mut self, item: &Item<D>) {
        let step = std::array::from_fn(|axis| item.point[axis] - self.to[axis]);
        let entry = (square::<D>(step), item.number);
        if entry.0 > self.limit || !(self.wanted)(item.number) {
            return;
        }
        let mut at = self.found.len();
        self.found.push(entry);
        while at > 0 && entry < self.found[at - 1] {
            self.found[at] = self.found[at - 1];
            at -= 1;
        }
        self.found[at] = entry;
        self.found.truncate(self.count);
        self.limit = self.found.get(self.count - 1).map_or(self.limit, |last| last.0);
    }

    /// `gap` is the step to the box of `items`.
    fn search(&mut self, items: &[Item<D>], mut gap: [f64; D]) {
        if items.len() <= LEAF {
            return items.iter().for_each(|item| self.offer(item));
        }
        let (lower, rest) = items.split_at(items.len() / 2);
        let (middle, upper) = (&rest[0], &rest[1..]);
        let axis = usize::from(middle.axis);
        let across = middle.point[axis] - self.to[axis];
        let (near, far) = if across > 0.0 { (lower, upper) } else { (upper, lower) };
        self.search(near, gap);
        gap[axis] = across;
        if square(gap) <= self.limit {
            self.offer(middle);
            self.search(far, gap);
        }
    }
}

fn arrange<const D: usize>(items: &mut [Item<D>], low: [f64; D], high: [f64; D]) {
    let count = items.len();
    if count <= LEAF {
        return;
    }
    let side = |axis: usize| high[axis] - low[axis];
    let axis = (1..D).fold(0, |best, axis| if side(axis) > side(best) { axis } else { best });
    let (lower, middle, upper) =
        items.select_nth_unstable_by(count / 2, |a, b| a.point[axis].total_cmp(&b.point[axis]));
    middle.axis = axis as u8;
    let (mut below, mut above) = (high, low);
    (below[axis], above[axis]) = (middle.point[axis], middle.point[axis]);
    if count > super::GRAIN {
        rayon::join(|| arrange(lower, low, below), || arrange(upper, above, high));
    } else {
        arrange(lower, low, below);
        arrange(upper, above, high);
    }
}

/// Some points in their order along a curve that fills space.
pub fn along_curve(points: &[Point], some: &[u32]) -> Vec<u32> {
    let chosen: Vec<Point> = some.iter().map(|&at| points[at as usize]).collect();
    let sorted = Curve::new(&chosen).sort(chosen.len(), |at| chosen[at]);
    sorted.into_iter().map(|item| some[item.1 as usize]).collect()
}
