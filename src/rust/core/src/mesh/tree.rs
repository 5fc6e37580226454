//! A hierarchy of boxes round the cells of a mesh, split along a Z-order curve.

use super::vector::{Point, bounds, sub};

/// The most items in a leaf.
const LEAF: usize = 8;

/// Numbers points along a curve that fills a box, so that close numbers are close in space.
pub struct Curve {
    origin: Point,
    factor: f64,
    planar: bool,
}

impl Curve {
    pub fn new(points: &[Point]) -> Self {
        let [origin, top] = bounds(points);
        let extent = sub(top, origin);
        let factor = 1.0 / extent.into_iter().fold(f64::MIN_POSITIVE, f64::max);
        Self { origin, factor, planar: extent[2] == 0.0 }
    }

    /// The point in units of the box's longest side.
    #[inline]
    fn local(&self, point: Point) -> Point {
        sub(point, self.origin).map(|x| x * self.factor)
    }

    /// Interleaves the bits of the coordinates.
    #[inline]
    pub fn key(&self, point: Point) -> u64 {
        const TWO: [(u32, u64); 5] = [
            (16, 0x0000_ffff_0000_ffff),
            (8, 0x00ff_00ff_00ff_00ff),
            (4, 0x0f0f_0f0f_0f0f_0f0f),
            (2, 0x3333_3333_3333_3333),
            (1, 0x5555_5555_5555_5555),
        ];
        const THREE: [(u32, u64); 5] = [
            (32, 0x001f_0000_0000_ffff),
            (16, 0x001f_0000_ff00_00ff),
            (8, 0x100f_00f0_0f00_f00f),
            (4, 0x10c3_0c30_c30c_30c3),
            (2, 0x1249_2492_4924_9249),
        ];
        let spread = |bits: u32, steps: &[(u32, u64); 5]| {
            steps.iter().fold(u64::from(bits), |x, &(shift, mask)| (x | x << shift) & mask)
        };
        let [x, y, z] = self.local(point).map(|x| (x * f64::from(u32::MAX)) as u32);
        if self.planar {
            return spread(x, &TWO) | spread(y, &TWO) << 1;
        }
        spread(x >> 11, &THREE) | spread(y >> 11, &THREE) << 1 | spread(z >> 11, &THREE) << 2
    }

    /// The keys and numbers of `count` points, in the curve's order.
    pub fn sort(&self, count: usize, point: impl Fn(usize) -> Point + Sync) -> Vec<(u64, u32)> {
        use rayon::prelude::*;
        let items = (0..count).into_par_iter().with_min_len(super::GRAIN);
        let mut keyed: Vec<_> = items.map(|item| (self.key(point(item)), item as u32)).collect();
        keyed.par_sort_unstable();
        keyed
    }
}

/// A box of the tree. Boxes are stored depth first, so a box's first child follows it.
struct Node {
    low: [f32; 3],
    high: [f32; 3],
    /// The first item under this box.
    first: u32,
    /// The number of boxes in the subtree, this one included.
    size: u32,
}

pub struct BoxTree {
    pub curve: Curve,
    nodes: Vec<Node>,
    items: Vec<u32>,
}

impl BoxTree {
    /// Arranges `count` items by their centres. `extent` gives the box round an item.
    pub fn new(
        curve: Curve,
        count: usize,
        centre: impl Fn(usize) -> Point + Sync,
        extent: impl Fn(usize) -> [Point; 2],
    ) -> Self {
        let keyed = curve.sort(count, centre);
        let items = keyed.iter().map(|item| item.1).collect();
        let mut tree = Self { curve, nodes: Vec::with_capacity(count / 2), items };
        tree.grow(&keyed, 0, &extent);
        tree
    }

    fn grow(
        &mut self,
        keyed: &[(u64, u32)],
        first: usize,
        extent: &impl Fn(usize) -> [Point; 2],
    ) -> [Point; 2] {
        let at = self.nodes.len();
        self.nodes.push(Node { low: [0.0; 3], high: [0.0; 3], first: first as u32, size: 1 });
        let join = |a: [Point; 2], b: [Point; 2]| bounds(&[a[0], a[1], b[0], b[1]]);
        let whole = if keyed.len() <= LEAF {
            let boxes = keyed.iter().map(|item| extent(item.1 as usize));
            boxes.reduce(join).unwrap_or_default()
        } else {
            let split = match (keyed[0].0 ^ keyed[keyed.len() - 1].0).checked_ilog2() {
                Some(bit) => keyed.partition_point(|item| item.0 >> bit & 1 == 0),
                None => keyed.len() / 2,
            };
            let lower = self.grow(&keyed[..split], first, extent);
            join(lower, self.grow(&keyed[split..], first + split, extent))
        };
        // Rounding keeps order, so a point inside the box is still inside in single precision.
        let [low, high] = whole.map(|corner| self.curve.local(corner).map(|x| x as f32));
        self.nodes[at] =
            Node { low, high, first: first as u32, size: (self.nodes.len() - at) as u32 };
        whole
    }

    /// Offers `accept` every item whose box may hold the point, until it returns `true`. Says
    /// whether it did.
    #[inline]
    pub fn search(&self, point: Point, accept: impl FnMut(usize) -> bool) -> bool {
        self.search_box([point; 2], accept)
    }

    /// As [`Self::search`], for the items whose boxes may overlap this one.
    #[inline]
    pub fn search_box(&self, extent: [Point; 2], mut accept: impl FnMut(usize) -> bool) -> bool {
        let [low, high] = extent.map(|corner| self.curve.local(corner).map(|x| x as f32));
        let mut at = 0;
        while let Some(node) = self.nodes.get(at) {
            let within =
                |axis: usize| (node.low[axis] <= high[axis]) & (low[axis] <= node.high[axis]);
            if !(within(0) & within(1) & within(2)) {
                at += node.size as usize;
                continue;
            }
            at += 1;
            if node.size == 1 {
                let end = self.nodes.get(at).map_or(self.items.len(), |next| next.first as usize);
                if self.items[node.first as usize..end].iter().any(|&item| accept(item as usize)) {
                    return true;
                }
            }
        }
        false
    }
}
