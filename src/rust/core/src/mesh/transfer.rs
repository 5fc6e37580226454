//! Carrying values from scattered sources to other points.
//!
//! Among the sources the value is linear on their Delaunay cells, or in a volume a mean by inverse
//! distance. Beyond them it is that of the nearest. It never leaves the range of the sources.

use super::neighbours::Neighbours;
use super::vector::{Point, add, bounds, cross, distance, dot, norm, scale, sub};
use crate::{Error, Result, SparseMatrix, ensure, memory, runtime};
use spade::{DelaunayTriangulation, FloatTriangulation, HasPosition, Point2, Triangulation};

/// The sources that count in a volume: the corners of a grid's cell.
const CORNERS: usize = 8;
/// A target that rounding has put outside the hull moves this fraction of the way to the middle.
const NUDGE: f64 = 1e-10;

/// How each target gets its value.
pub struct Transfer {
    /// A row of weights for each target.
    pub weights: SparseMatrix,
    pub nearest: Vec<u32>,
    /// How far a target lies beyond the sources' reach, which is their hull and one spacing more.
    pub beyond: Vec<f64>,
}

/// The weights of a point among the sources; none beyond them.
type Rule<'a> = Box<dyn FnMut(Point) -> Vec<(u32, f64)> + 'a>;

struct Vertex(Point2<f64>, u32);

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        self.0
    }
}

fn along_line(sources: &[Point]) -> Rule<'_> {
    let mut sorted: Vec<(f64, u32)> = sources.iter().map(|point| point[0]).zip(0..).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    Box::new(move |[x, ..]| {
        let above = sorted.partition_point(|source| source.0 < x);
        let Some(&[left, right]) = sorted.get(above.wrapping_sub(1)..above + 1) else {
            return Vec::new();
        };
        let fraction = (x - left.0) / (right.0 - left.0);
        vec![(left.1, 1.0 - fraction), (right.1, fraction)]
    })
}

/// Plane coordinates of unit size. The sphere's are stereographic, which keeps Delaunay cells.
fn chart(sources: &[Point], sphere: bool) -> impl Fn(Point) -> Point2<f64> + use<> {
    let unit = |point: Point| scale(point, 1.0 / norm(point));
    let [low, high] = bounds(sources);
    let size = distance(low, high).max(f64::MIN_POSITIVE);
    // The skew term keeps the point that the chart does not reach off any regular grid.
    let normal = unit(add(add(low, high), scale([0.0137, 0.0291, 0.0173], size)));
    let east = unit(cross([0.3119, -0.7691, 0.5347], normal));
    move |point| {
        let [x, y, _] = if sphere {
            let point = unit(point);
            let height = (1.0 + dot(point, normal)).max(1e-15);
            [east, cross(normal, east), normal].map(|axis| dot(point, axis) / height)
        } else {
            scale(sub(point, low), 1.0 / size)
        };
        spade::mitigate_underflow(Point2::new(x, y))
    }
}

fn on_surface(sources: &[Point], sphere: bool) -> Result<Rule<'_>> {
    let flatten = chart(sources, sphere);
    let vertices = sources.iter().zip(0..).map(|(&point, at)| Vertex(flatten(point), at));
    let cells = DelaunayTriangulation::<Vertex>::bulk_load(vertices.collect())
        .map_err(|_| Error::Input("The coordinates of `covariates` are not usable.".into()))?;
    let mut fractions = Vec::new();
    Ok(Box::new(move |point| {
        cells.barycentric().get_weights(flatten(point), &mut fractions);
        let weights =
            fractions.iter().map(|&(vertex, fraction)| (cells.vertex(vertex).data().1, fraction));
        // A sliver along the hull of a grid can have no area in floating point.
        let sound = fractions.iter().all(|fraction| (-1e-9..=1.0 + 1e-9).contains(&fraction.1));
        if sound { weights.collect() } else { Vec::new() }
    }))
}

/// The weights fall to zero at the next source out, so that the result is continuous.
fn in_volume<'a>(sources: &[Point], tree: &'a Neighbours) -> Rule<'a> {
    let [low, high] = bounds(sources);
    Box::new(move |point| {
        if (0..3).any(|axis| point[axis] < low[axis] || point[axis] > high[axis]) {
            return Vec::new();
        }
        let near = tree.nearest(point, CORNERS + 1);
        let cut = near.get(CORNERS).map_or(0.0, |next| 1.0 / next.0);
        let weight = |&(gap, source): &(f64, u32)| (source, (1.0 / gap - cut).powi(2));
        let total: f64 = near.iter().map(|entry| weight(entry).1).sum();
        if !total.is_normal() {
            return vec![(near[0].1, 1.0)];
        }
        near.iter().map(weight).map(|(source, weight)| (source, weight / total)).collect()
    })
}

/// The `sources` must be distinct. They lie in `dim` dimensions, or on a `sphere` round the origin.
pub fn transfer(
    sources: &[Point],
    targets: &[Point],
    dim: usize,
    sphere: bool,
) -> Result<Transfer> {
    ensure!(!sources.is_empty(), "`covariates` has no values.");
    super::check_coordinates(sources, "covariates")?;
    super::check_coordinates(targets, "loc")?;
    memory::require((64 * sources.len() + (20 + 12 * (dim.min(3) + 1)) * targets.len()) as f64)?;
    let tree = Neighbours::new(sources);
    let mut rule = match dim {
        1 => along_line(sources),
        2 => on_surface(sources, sphere)?,
        _ => in_volume(sources, &tree),
    };
    let (mut start, mut index, mut values) = (vec![0], Vec::new(), Vec::new());
    let (mut nearest, mut beyond) = (Vec::new(), Vec::new());
    let middle = scale(sources.iter().copied().fold([0.0; 3], add), 1.0 / sources.len() as f64);
    for &target in targets {
        runtime::check_interrupt()?;
        let (gap, source) = tree.nearest(target, 1)[0];
        let mut row = if gap == 0.0 { vec![(source, 1.0)] } else { rule(target) };
        if row.is_empty() {
            row = rule(add(target, scale(sub(middle, target), NUDGE)));
        }
        beyond.push(if row.is_empty() {
            row.push((source, 1.0));
            let around = tree.nearest(sources[source as usize], dim + 1);
            (gap - around[around.len() - 1].0).max(0.0)
        } else {
            0.0
        });
        row.sort_unstable_by_key(|entry| entry.0);
        index.extend(row.iter().map(|entry| entry.0));
        values.extend(row.iter().map(|entry| entry.1));
        start.push(index.len());
        nearest.push(source);
    }
    let weights = SparseMatrix::new((targets.len(), sources.len()), start, index, values);
    Ok(Transfer { weights, nearest, beyond })
}
