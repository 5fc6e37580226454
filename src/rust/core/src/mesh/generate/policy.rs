//! The sizes of a generated mesh. Lengths are in units of the data's extent unless said otherwise.

use super::request::Request;
use crate::mesh::check_size;
use crate::mesh::tree::Curve;
use crate::mesh::vector::{Point, bounds, distance};
use crate::{Result, ensure};

/// The margin is at least this many diameters of the data, and this many ranges.
const MARGIN_DIAMETERS: f64 = 2.0;
const MARGIN_RANGES: f64 = 3.0;
/// The edges among the sites are this fraction of the range, where that is affordable.
const EDGE_PER_RANGE: f64 = 0.2;
/// By dimension, the nodes that may be spent between the sites of a small data set: by default, and
/// when the range calls for them.
const FILL_NODES: [f64; 3] = [400.0, 1200.0, 2000.0];
const RANGE_NODES: [f64; 3] = [20_000.0, 6000.0, 8000.0];
/// By dimension, the fewest nodes among the sites where the nodes follow their density.
const LEAST_NODES: [f64; 3] = [400.0, 400.0, 1000.0];
/// By dimension, the most sites that all get a node.
const MAX_SITES: [f64; 3] = [2e6, 2e5, 2e4];
/// By dimension, how much longer an edge of the margin is for each unit of distance from the data.
pub const GROWTH: [f64; 3] = [0.3, 0.8, 1.3];
/// Sites share a node when closer than this fraction of the typical spacing, or of the longest
/// edge. It is small because close pairs are what tells a rough field from noise.
const MERGE: f64 = 0.02;
/// A few sites can afford shorter edges, and each pair means more to them: below the second of
/// these numbers the fraction shrinks in proportion, as far as the first.
const FEW_SITES: [f64; 2] = [400.0, 2000.0];
/// However tight their clusters, sites closer than this share a node: the shortest edge sets the
/// order of the rational approximation.
pub const CLUSTER_CUTOFF: f64 = 2e-5;
/// No two nodes are closer than this, whatever the cutoff.
pub const RESOLUTION: f64 = 1e-7;
/// The offsets that go with a given `max.edge`, in diameters: for one value, and for two.
const SINGLE_OFFSET: f64 = 0.1;
const DOUBLE_OFFSET: [f64; 2] = [0.05, 0.25];
/// The widest margin.
const MAX_REACH: f64 = 1e6;
/// Nodes per squared longest edge that Delaunay refinement makes.
pub const DENSITY: f64 = 2.6;
/// The smallest angle of a triangle, in degrees, where the boundary allows it.
pub const MIN_ANGLE: f64 = 21.0;

/// Drops the digits that shifting or scaling the coordinates would disturb.
pub fn steady(x: f64) -> f64 {
    f64::from(x as f32)
}

fn magnitude(points: &[Point]) -> f64 {
    bounds(points).iter().flatten().fold(0.0, |size, x| x.abs().max(size))
}

/// The extent of the data, in their units. For a single site, another length is used.
pub fn unit(request: &Request, points: &[Point]) -> f64 {
    let ([low, high], magnitude) = (bounds(points), magnitude(points));
    let extent = distance(low, high);
    if extent > 1e-9 * magnitude && extent > 1e-30 {
        return extent;
    }
    let edges = request.max_edge.iter().map(|edge| 10.0 * edge);
    let mut given = request.offset.iter().copied().chain(edges).chain(request.range);
    let fallback = request.radius.map_or(1.0, |radius| 0.01 * radius);
    given.find(|&x| x > 0.0 && x.is_finite()).unwrap_or(fallback).max(1e-6 * magnitude)
}

/// The least distance that the coordinates resolve.
pub fn resolution(request: &Request, unit: f64) -> f64 {
    RESOLUTION.max(1e-13 * magnitude(&request.extent_points()) / unit)
}

/// The order of points along a space-filling curve, without repeats.
pub fn distinct_order(points: &[Point]) -> Vec<usize> {
    let keyed = Curve::new(points).sort(points.len(), |at| points[at]);
    let mut order: Vec<usize> = keyed.iter().map(|item| item.1 as usize).collect();
    order.dedup_by_key(|at| points[*at]);
    order
}

/// The median distance to the second nearest site, which close pairs do not disturb. Neighbours
/// are sought along the curve of [`distinct_order`].
pub fn spacing(points: &[Point], order: &[usize]) -> f64 {
    const SAMPLE: usize = 500;
    const WINDOW: usize = 12;
    let second_nearest = |at: usize| {
        let window = at.saturating_sub(WINDOW)..order.len().min(at + WINDOW + 1);
        let gaps = window.filter(|&other| other != at);
        let gaps = gaps.map(|other| distance(points[order[at]], points[order[other]]));
        gaps.fold([f64::INFINITY; 2], |[a, b], gap| [a.min(gap), b.min(a.max(gap))])[1]
    };
    let sample = (0..order.len()).step_by((order.len() / SAMPLE) | 1);
    median(sample.map(second_nearest).collect()).unwrap_or(f64::INFINITY).min(1.0)
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// What the policy needs to know of the data.
pub struct Survey {
    /// The length of one unit, in the data's units.
    pub unit: f64,
    pub diameter: f64,
    /// The number of distinct sites, and their [`spacing`].
    pub sites: usize,
    pub spacing: f64,
}

pub struct Layout {
    /// The longest edge of the inner domain.
    pub edge: f64,
    /// The longest edge of the extension. Without one, edges grow with the distance.
    pub outer_edge: Option<f64>,
    /// The reach of the inner domain beyond the sites, and the width of the extension.
    pub offsets: [f64; 2],
    pub cutoff: f64,
    /// The least distance that the coordinates resolve.
    pub resolution: f64,
}

fn offsets(request: &Request, survey: &Survey, range: Option<f64>) -> [f64; 2] {
    let diameter = survey.diameter;
    let length = |&x: &f64| steady(if x < 0.0 { -x * diameter } else { x / survey.unit });
    let given: Vec<f64> = request.offset.iter().map(length).collect();
    let [inner, outer] = DOUBLE_OFFSET.map(|fraction| fraction * diameter);
    let margin = (MARGIN_DIAMETERS * diameter).max(MARGIN_RANGES * range.unwrap_or(0.0));
    match (request.boundary.is_empty(), &given[..], request.max_edge.len()) {
        (false, [], 2) => [0.0, outer],
        (false, _, _) => [0.0, given.last().copied().unwrap_or(0.0)],
        (true, [], 0) => [0.0, margin.min(MAX_REACH)],
        (true, [], 1) => [SINGLE_OFFSET * diameter, 0.0],
        (true, [], _) => [inner, outer],
        (true, &[only], 0) => [0.0, only],
        (true, &[only], 1) => [only, 0.0],
        (true, &[only], _) => [only, outer],
        (true, &[first, .., last], _) => [first, last],
    }
}

/// Chooses every size. `edge_for` gives the edge at which the inner domain has a given number of
/// nodes and a given reach beyond the sites.
pub fn layout(
    request: &Request,
    survey: &Survey,
    edge_for: impl Fn(f64, f64) -> f64,
) -> Result<Layout> {
    check_size(request.per_site.unwrap_or(0.0) * survey.sites as f64, "Use fewer sites.")?;
    let (axis, local) = (request.dim - 1, |x: f64| steady(x / survey.unit));
    let range = request.range.map(local);
    let offsets = offsets(request, survey, range);
    let excess = (survey.sites as f64 / MAX_SITES[axis]).max(1.0);
    let kept = survey.sites as f64 / excess;

    // A hair below the limit, so that rounding never leaves an edge above it.
    let limit = |edge: &f64| local(*edge).min(1e3 * MAX_REACH) * (1.0 - 1e-6);
    let edge = request.max_edge.first().map(limit).unwrap_or_else(|| {
        if request.per_site.is_some() {
            // The side of a quadratic element is two edges of the mesh.
            let divisions = if request.dim < 3 { 2.0 } else { 1.0 };
            let [usual, finest] = [LEAST_NODES, RANGE_NODES]
                .map(|nodes| edge_for(nodes[axis] / f64::powi(divisions, request.dim as i32), 0.0));
            let for_range = range.map_or(usual, |range| divisions * EDGE_PER_RANGE * range);
            return steady(usual.min(finest.max(for_range)));
        }
        let usual = edge_for(request.nodes.unwrap_or(FILL_NODES[axis]).max(kept / 2.0), offsets[0]);
        let finest = edge_for(RANGE_NODES[axis].max(kept), offsets[0]);
        steady(range.map_or(usual, |range| usual.min(finest.max(EDGE_PER_RANGE * range))))
    });

    let resolution = resolution(request, survey.unit);
    let cutoff = request.cutoff.map(local).unwrap_or_else(|| {
        if request.per_site.is_some() {
            return CLUSTER_CUTOFF.min(MERGE / kept.max(1.0)) / 2.0;
        }
        let thinning = survey.spacing * (excess - 1.0).powf(1.0 / request.dim as f64);
        let clustered = CLUSTER_CUTOFF.min(MERGE / kept.max(1.0));
        let fraction = MERGE * kept.clamp(FEW_SITES[0], FEW_SITES[1]) / FEW_SITES[1];
        (fraction * survey.spacing).max(clustered).min(MERGE * edge).max(thinning)
    });

    ensure!(
        offsets.iter().all(|&offset| offset <= MAX_REACH),
        "`offset` is over a million times the extent of the sites. Check its units."
    );
    Ok(Layout {
        edge,
        outer_edge: request.max_edge.last().map(limit),
        offsets: offsets.map(|offset| if offset < 100.0 * resolution { 0.0 } else { offset }),
        cutoff: cutoff.max(resolution),
        resolution,
    })
}
