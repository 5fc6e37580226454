//! Rings in the plane, cut by straight lines.
//!
//! Outer rings run anticlockwise and holes clockwise, so every integral is a signed sum over them.
//! A cut may leave sides that run there and back along it, which add nothing.

use crate::mesh::vector::{Point, add, bounds, cross, dot, scale, sub};

#[derive(Clone)]
pub(super) struct Outline {
    pub rings: Vec<Vec<Point>>,
}

/// The area of an outline, its centroid, and its variance along each axis.
pub(super) struct Moments {
    pub area: f64,
    pub centre: Point,
    pub variances: [f64; 2],
}

impl Outline {
    /// What lies on the side of the line through `point` that `normal` points to.
    pub fn beyond(&self, point: Point, normal: Point) -> Self {
        let of_ring = |ring: &Vec<Point>| {
            let (mut kept, mut from) = (Vec::new(), *ring.last()?);
            let mut before = dot(sub(from, point), normal);
            for &to in ring {
                let height = dot(sub(to, point), normal);
                if (before < 0.0) != (height < 0.0) {
                    kept.push(add(from, scale(sub(to, from), before / (before - height))));
                }
                kept.extend((height >= 0.0).then_some(to));
                (from, before) = (to, height);
            }
            (kept.len() > 2).then_some(kept)
        };
        Self { rings: self.rings.iter().filter_map(of_ring).collect() }
    }

    pub fn in_box(&self, [low, high]: [Point; 2]) -> Self {
        let clipped = self.beyond(low, [1.0, 0.0, 0.0]).beyond(high, [-1.0, 0.0, 0.0]);
        clipped.beyond(low, [0.0, 1.0, 0.0]).beyond(high, [0.0, -1.0, 0.0])
    }

    /// The corners must run anticlockwise.
    pub fn in_triangle(&self, [a, b, c]: [Point; 3]) -> Self {
        let left = |from: Point, to: Point| [from[1] - to[1], to[0] - from[0], 0.0];
        self.beyond(a, left(a, b)).beyond(b, left(b, c)).beyond(c, left(c, a))
    }

    /// Points and signed weights that integrate quadratics exactly. The points lie in the convex
    /// hull of the corners.
    pub fn rule(&self) -> impl Iterator<Item = (Point, f64)> {
        let triangles = self
            .rings
            .iter()
            .flat_map(|ring| ring.windows(2).skip(1).map(|side| [ring[0], side[0], side[1]]));
        triangles.flat_map(|[a, b, c]| {
            let (weight, sum) = (cross(sub(b, a), sub(c, a))[2] / 6.0, add(add(a, b), c));
            [a, b, c].map(|corner| (add(scale(sum, 1.0 / 6.0), scale(corner, 0.5)), weight))
        })
    }

    /// `None` if the outline holds nothing but rounding.
    pub fn moments(&self) -> Option<Moments> {
        let origin = *self.rings.first()?.first()?;
        let (mut area, mut first, mut second) = (0.0, [0.0; 3], [0.0; 3]);
        for (point, weight) in self.rule() {
            let step = sub(point, origin);
            area += weight;
            first = add(first, scale(step, weight));
            second = add(second, step.map(|x| weight * x * x));
        }
        // Each ring is summed from its first corner, so the gaps between rings add no rounding.
        let steps = self.rings.iter().flat_map(|ring| ring.iter().map(|&at| sub(at, ring[0])));
        let reach = steps.map(|step| dot(step, step)).fold(0.0, f64::max);
        let mean = scale(first, 1.0 / area);
        let variances = [0, 1].map(|axis| (second[axis] / area - mean[axis].powi(2)).max(0.0));
        (area > 1e-12 * reach).then(|| Moments { area, centre: add(origin, mean), variances })
    }

    /// Calls `visit(item, clipped)` with the outline clipped to the box of each item, unless that
    /// is known to be empty. Halving the items keeps the work near the sum of both sizes.
    pub fn visit_boxes<T: Copy>(
        &self,
        items: &mut [([Point; 2], T)],
        visit: &mut impl FnMut(T, Self),
    ) {
        let Some(first) = items.first() else { return };
        let join =
            |sum: [Point; 2], extent: [Point; 2]| bounds(&[sum[0], sum[1], extent[0], extent[1]]);
        let [low, high] = items.iter().map(|item| item.0).fold(first.0, join);
        let clipped = self.in_box([low, high]);
        if clipped.rings.is_empty() {
            return;
        }
        if let [item] = items {
            return visit(item.1, clipped);
        }
        let (axis, middle) = (usize::from(high[1] - low[1] > high[0] - low[0]), items.len() / 2);
        let along = |extent: &[Point; 2]| extent[0][axis] + extent[1][axis];
        items.select_nth_unstable_by(middle, |a, b| along(&a.0).total_cmp(&along(&b.0)));
        let (lower, upper) = items.split_at_mut(middle);
        clipped.visit_boxes(lower, visit);
        clipped.visit_boxes(upper, visit);
    }
}
