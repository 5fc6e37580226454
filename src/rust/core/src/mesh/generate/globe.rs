//! What is particular to the sphere: the choice of a chart, and the regular mesh.

use super::chart::Chart;
use super::polygon::Polygon;
use super::request::Request;
use super::triangulation::Triangulation;
use super::vertex::{Vertex, between};
use crate::mesh::vector::{Point, add, bounds, cross, distance, dot, norm, scale};
use crate::mesh::{Geometry, Mesh, check_size};
use crate::{Result, ensure, runtime};
use std::collections::HashMap;
use std::f64::consts::{PI, TAU};

/// In radians: sites further than this from their middle count as all over the sphere.
const MAX_REGION: f64 = 1.4;
/// The number of directions tried for the one point that a chart of the whole sphere misses.
const POLE_CANDIDATES: usize = 64;

/// Evenly spread directions, along a spiral.
fn spiral(count: usize) -> impl Iterator<Item = Point> {
    (0..count).map(move |at| {
        let z = 1.0 - (2 * at + 1) as f64 / count as f64;
        let (sin, cos) = libm::sincos(at as f64 * PI * (3.0 - 5f64.sqrt()));
        [cos * (1.0 - z * z).sqrt(), sin * (1.0 - z * z).sqrt(), z]
    })
}

/// A chart for the points, and whether they are all over the sphere.
pub fn chart(request: &Request, points: &[Point], radius: f64, unit: f64) -> Result<(Chart, bool)> {
    for (row, &point) in points.iter().enumerate() {
        let on_sphere = (norm(point) / radius - 1.0).abs() < 1e-6;
        ensure!(on_sphere, "Location {} is not on the sphere of radius {radius}.", row + 1);
    }
    let [low, high] = bounds(points);
    let middle = between(low, high, 0.5);
    // The cosine of the angle to the furthest point.
    let reach = |centre: Point| points.iter().map(|&p| dot(centre, p) / radius).fold(1.0, f64::min);
    // The point that the chart does not reach must be outside the boundary.
    let polygon = |ring| Polygon::new(std::slice::from_ref(ring), &Geometry::Sphere(radius));
    let outside = |centres: Vec<Point>| -> Result<Vec<Point>> {
        let poles: Vec<Point> = centres.iter().map(|&centre| scale(centre, -radius)).collect();
        let mut held = Vec::new();
        for ring in request.boundary.iter().filter(|ring| !ring.is_empty()) {
            held.extend(polygon(ring).select(&poles)?);
        }
        Ok((0..centres.len()).filter(|at| !held.contains(at)).map(|at| centres[at]).collect())
    };
    let (bounded, unit) = (!request.boundary.is_empty(), unit.min(2.0 * radius));
    let off_centre = norm(middle) > 1e-3 * radius;
    if off_centre {
        let centre = scale(middle, 1.0 / norm(middle));
        let suits = if bounded {
            !outside(vec![centre])?.is_empty()
        } else {
            reach(centre) > MAX_REGION.cos()
        };
        if suits {
            return Ok((Chart::sphere(centre, radius, unit), false));
        }
    }
    let round = "The `boundary` goes right round the sphere; leave it out.";
    ensure!(off_centre || request.boundary.len() != 1, "{round}");
    let candidates = outside(spiral(POLE_CANDIDATES).collect())?;
    ensure!(!candidates.is_empty(), "{round}");
    let candidates = candidates.into_iter().map(|centre| (centre, reach(centre)));
    let best =
        candidates.fold(([0.0, 0.0, 1.0], -2.0), |a, b| if b.1 > a.1 + 1e-12 { b } else { a });
    Ok((Chart::sphere(best.0, radius, radius), !bounded))
}

/// Puts nodes into wide empty areas, so that no triangle's circle holds half of the sphere.
pub fn scatter_seeds(mesh: &mut Triangulation) -> Result<()> {
    let chart = mesh.chart;
    for [x, y, z] in spiral(24) {
        let at = chart.roll(scale([x, y, 0.0], z.acos() / (x.hypot(y) * chart.curvature)));
        mesh.add_site(Vertex::new(at, chart.position(at)), 0.35 / chart.curvature)?;
    }
    Ok(())
}

/// The corners of an icosahedron with two at the poles, and its outward faces.
fn icosahedron() -> (Vec<Point>, Vec<[usize; 3]>) {
    let height = 0.2f64.sqrt();
    let belt = (0..10).map(|at| {
        let (sin, cos) = libm::sincos(TAU * f64::from(at) / 10.0);
        [2.0 * height * cos, 2.0 * height * sin, if at % 2 == 0 { height } else { -height }]
    });
    let corners: Vec<Point> = belt.chain([[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]]).collect();
    let faces =
        (0..10).flat_map(|at| [(at + 1) % 10, 10 + at % 2].map(|apex| [at, apex, (at + 2) % 10]));
    let outward = |[a, b, c]: [usize; 3]| {
        if dot(corners[a], cross(corners[b], corners[c])) > 0.0 { [a, b, c] } else { [a, c, b] }
    };
    let faces = faces.map(outward).collect();
    (corners, faces)
}

/// The icosahedron with each edge cut into `divisions`, on the sphere.
pub fn globe(divisions: usize, radius: f64) -> Result<Mesh> {
    ensure!(divisions >= 1, "`subdivisions` must be at least 1.");
    ensure!(radius > 0.0, "`radius` must be positive.");
    check_size(10.0 * (divisions as f64).powi(2) + 2.0, "Lower `subdivisions`.")?;
    crate::memory::require(1000.0 * (divisions as f64).powi(2))?;
    let (points, faces) = icosahedron();
    let angle = 2.0 * (distance(points[0], points[1]) / 2.0).asin();
    let (mut nodes, mut corners) = (Vec::new(), Vec::new());
    // Nodes on the icosahedron's edges, by the corners and weights that make them.
    let mut shared = HashMap::new();
    for face in faces {
        let mut node = |weights: [usize; 3]| {
            let mut make = || {
                // Sines space the nodes evenly along each edge's arc.
                let pull = |k: usize| {
                    scale(points[face[k]], (angle * weights[k] as f64 / divisions as f64).sin())
                };
                let point = add(add(pull(0), pull(1)), pull(2));
                nodes.push(scale(point, radius / norm(point)));
                nodes.len() as u32 - 1
            };
            if !weights.contains(&0) {
                return make();
            }
            let mut key = [0, 1, 2].map(|k| (weights[k] > 0).then_some((face[k], weights[k])));
            key.sort_unstable();
            *shared.entry(key).or_insert_with(make)
        };
        let mut above = vec![node([divisions, 0, 0])];
        for row in 1..=divisions {
            runtime::check_interrupt()?;
            let below: Vec<u32> =
                (0..=row).map(|at| node([divisions - row, row - at, at])).collect();
            (0..row).for_each(|at| corners.extend([above[at], below[at], below[at + 1]]));
            (1..row).for_each(|at| corners.extend([above[at - 1], below[at], above[at]]));
            above = below;
        }
    }
    Mesh::sphere(nodes, corners)
}
