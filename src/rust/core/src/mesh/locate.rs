//! Finding the cell of a point, and the values of the basis functions there.

use super::simplex::ROUNDING;
use super::tree::{BoxTree, Curve};
use super::vector::{Point, bounds, cross, norm, scale, sub};
use super::{Geometry, Mesh, Position};
use crate::{Result, SparseMatrix, ensure, memory, runtime};
use rayon::prelude::*;

/// How far outside a cell a point may lie, as a fraction of the cell.
const OVERHANG: f64 = 1e-9;
/// How far above or below the sphere a point may lie, relative to the radius.
const ALTITUDE: f64 = 1e-2;
/// Points are located this many at a time, which bounds the work space.
const BATCH: usize = 1 << 18;

/// A search structure for one mesh.
pub struct Locator {
    /// Of the cells, or of the segments of a network. A line needs none.
    tree: Option<BoxTree>,
}

pub struct Located {
    /// The value of each basis function at each point, by rows and without zeros. The row of a
    /// point outside the mesh is empty.
    pub basis: SparseMatrix,
    pub cell: Vec<Option<u32>>,
}

/// The cell of a point, and its row of the basis, sorted and padded with zeros.
#[derive(Clone, Copy, Default)]
struct Hit {
    cell: Option<u32>,
    nodes: [u32; 4],
    weights: [f64; 4],
}

#[inline]
fn surrounds(mesh: &Mesh, triangle: usize, point: Point) -> bool {
    let corner = |at: usize| sub(mesh.nodes[mesh.corners[3 * triangle + at] as usize], point);
    let (a, b, c) = (corner(0), corner(1), corner(2));
    let (u, v, w) = (cross(b, c)[2], cross(c, a)[2], cross(a, b)[2]);
    ((u >= 0.0) & (v >= 0.0) & (w >= 0.0)) | ((u <= 0.0) & (v <= 0.0) & (w <= 0.0))
}

impl Locator {
    pub fn new(mesh: &Mesh) -> Self {
        if let Some(network) = mesh.as_network() {
            return Self { tree: Some(network.edges.tree()) };
        }
        let extent = |cell: usize| {
            let simplex = mesh.simplex(cell);
            let [low, high] = bounds(simplex.corners());
            let side = (0..3).fold(0.0, |side: f64, axis| side.max(high[axis] - low[axis]));
            let pad = OVERHANG * side + simplex.bulge();
            [low.map(|x| x - pad - ROUNDING * x.abs()), high.map(|x| x + pad + ROUNDING * x.abs())]
        };
        let tree = (mesh.dim() > 1).then(|| {
            let centre = |cell| mesh.cell_centre(cell);
            BoxTree::new(Curve::new(mesh.nodes()), mesh.cell_count(), centre, extent)
        });
        Self { tree }
    }

    fn find(&self, mesh: &Mesh, point: Point) -> Option<(usize, [f64; 4])> {
        let point = match mesh.geometry() {
            Geometry::Line(splines) => return splines.evaluate(point[0]),
            Geometry::Network(network) => {
                return Some(network.evaluate(network.position(self.tree.as_ref()?, point)?));
            }
            Geometry::Plane => [point[0], point[1], 0.0],
            Geometry::Sphere(radius) => match radius / norm(point) {
                ratio if (ratio - 1.0).abs() <= ROUNDING => point,
                ratio if (ratio - 1.0).abs() <= ALTITUDE => scale(point, ratio),
                _ => return None,
            },
            Geometry::Volume => point,
        };
        let (mut best, mut best_least) = (None, f64::NEG_INFINITY);
        let mut consider = |cell: usize| {
            let simplex = mesh.simplex(cell);
            let weights = simplex.weights(point);
            let least = weights.into_iter().fold(0.0, f64::min);
            let near = least > -0.5 && least > best_least && !weights[0].is_nan();
            if near && (least == 0.0 || least >= -OVERHANG - simplex.uncertainty()) {
                (best, best_least) = (Some((cell, weights)), least);
            }
            best_least == 0.0
        };
        // In the plane a test of signs settles every point that rounding has not put outside.
        let tree = self.tree.as_ref()?;
        let planar = matches!(mesh.geometry(), Geometry::Plane);
        if !(planar && tree.search(point, |cell| surrounds(mesh, cell, point) && consider(cell))) {
            tree.search(point, consider);
        }
        best.map(|(cell, weights)| {
            let weights = weights.map(|weight| if weight > ROUNDING { weight } else { 0.0 });
            let total: f64 = weights.iter().sum();
            (cell, weights.map(|weight| weight / total))
        })
    }

    /// The cell of one point.
    pub fn cell(&self, mesh: &Mesh, point: Point) -> Option<usize> {
        self.find(mesh, point).map(|found| found.0)
    }

    /// Where a point lies on a network.
    pub fn position(&self, mesh: &Mesh, point: Point) -> Option<Position> {
        mesh.as_network()?.position(self.tree.as_ref()?, point)
    }

    /// The cells that may overlap a box.
    pub(super) fn cells_near(&self, extent: [Point; 2]) -> Vec<usize> {
        let mut cells = Vec::new();
        for tree in self.tree.iter() {
            tree.search_box(extent, |cell| {
                cells.push(cell);
                false
            });
        }
        cells
    }

    fn hit(&self, mesh: &Mesh, point: Point) -> Hit {
        let Some((cell, weights)) = self.find(mesh, point) else { return Hit::default() };
        let alive =
            |at: usize| mesh.cell(cell).get(at).map_or((0, 0.0), |&node| (node, weights[at]));
        let mut row = [0, 1, 2, 3].map(alive);
        row.sort_unstable_by_key(|entry| entry.0);
        Hit {
            cell: Some(cell as u32),
            nodes: row.map(|entry| entry.0),
            weights: row.map(|entry| entry.1),
        }
    }

    /// Visits the points along the tree's curve, since neighbours then share what is in the cache.
    fn find_all(&self, mesh: &Mesh, points: &[Point]) -> Vec<Hit> {
        let Some(tree) = &self.tree else {
            return points.par_iter().map(|&point| self.hit(mesh, point)).collect();
        };
        let order = tree.curve.sort(points.len(), |row| points[row]);
        let visits = order.par_iter().with_min_len(1024);
        let found: Vec<Hit> = visits.map(|item| self.hit(mesh, points[item.1 as usize])).collect();
        let mut hits = vec![Hit::default(); points.len()];
        order.iter().zip(found).for_each(|(item, hit)| hits[item.1 as usize] = hit);
        hits
    }

    /// Locates points in the mesh that this locator was made for.
    pub fn locate(&self, mesh: &Mesh, points: &[Point]) -> Result<Located> {
        for (row, point) in points.iter().enumerate() {
            ensure!(point.iter().all(|x| x.is_finite()), "Location {} is not finite.", row + 1);
        }
        let entries = points.len() * (mesh.dim() + 1);
        let batch = points.len().min(BATCH) * 2 * size_of::<Hit>();
        memory::require((12 * entries + 16 * points.len() + batch) as f64)?;
        let (mut index, mut values) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
        let mut start = Vec::with_capacity(points.len() + 1);
        let mut cell = Vec::with_capacity(points.len());

        start.push(0);
        for batch in points.chunks(BATCH) {
            runtime::check_interrupt()?;
            for hit in self.find_all(mesh, batch) {
                for (node, weight) in
                    hit.nodes.into_iter().zip(hit.weights).filter(|entry| entry.1 != 0.0)
                {
                    index.push(node);
                    values.push(weight);
                }
                cell.push(hit.cell);
                start.push(index.len());
            }
        }
        let basis = SparseMatrix::new((points.len(), mesh.n()), start, index, values);
        Ok(Located { basis, cell })
    }
}
