//! Polygons in the plane and on the sphere, and integrals over them.
//!
//! All cutting is done in a chart centred on the polygon. In the plane the integrals of a mesh's
//! functions are exact. On the sphere the cells have straight sides in the chart, so they err by
//! the square of a cell's angle.

mod outline;
mod pieces;

#[cfg(test)]
mod tests;

pub use pieces::Piece;

use super::generate::{Chart, trace};
use super::tree::{BoxTree, Curve};
use super::vector::{Point, add, bounds, cross, distance, dot, norm, scale, sub};
use super::{Geometry, Locator, Mesh};
use crate::runtime::check_interrupt;
use crate::{Result, ensure};
use outline::Outline;
use rayon::prelude::*;
use std::hash::{DefaultHasher, Hash, Hasher};

/// The fraction of a polygon that may be lost in rounding, or between a sphere and its cells.
const UNCOVERED: f64 = 1e-3;
/// The cosine of the widest angle between a polygon's middle and its corners.
const WIDEST: f64 = -0.9;

pub struct Ring {
    pub corners: Vec<Point>,
    pub hole: bool,
}

pub struct Area {
    chart: Chart,
    outline: Outline,
    /// In the chart.
    flat_size: f64,
    /// A box round the polygon, and on the sphere round its bulge too.
    extent: [Point; 2],
    /// Equal for equal rings.
    pub key: u64,
}

/// The intersection of an area with one cell of a mesh.
pub struct Overlap {
    pub cell: usize,
    /// The barycentric coordinates of some points, with their fractions of the whole area.
    pub rule: Vec<([f64; 4], f64)>,
}

/// The direction of the middle of some rings on the sphere. That of a ring near a great circle is
/// on its left.
fn middle(rings: &[Ring], centre: Point) -> Point {
    let corners = rings.iter().map(|ring| &ring.corners).max_by_key(|points| points.len());
    let corners = corners.map_or(&[][..], |points| points);
    let sides = corners.iter().zip(corners.iter().cycle().skip(1));
    let normal = sides.fold([0.0; 3], |sum, (&a, &b)| add(sum, cross(a, b)));
    let radius = norm(corners[0]);
    let direction = match dot(normal, centre) {
        _ if norm(centre) > 0.3 * radius => centre,
        side if side < -1e-9 * radius.powi(3) => scale(normal, -1.0),
        _ => normal,
    };
    scale(direction, 1.0 / norm(direction))
}

impl Area {
    /// Rings may run either way, and must not cross. On a `sphere` their sides are arcs.
    pub fn new(rings: &[Ring], sphere: bool) -> Result<Self> {
        let corners = Vec::from_iter(rings.iter().flat_map(|ring| &ring.corners).copied());
        super::check_coordinates(&corners, "polygon")?;
        let mut extent = bounds(&corners);
        let (centre, unit) =
            (scale(add(extent[0], extent[1]), 0.5), distance(extent[0], extent[1]));
        ensure!(!corners.is_empty() && unit > 0.0, "has no area");
        let mut chart = Chart::plane(centre, unit);
        if sphere {
            let (normal, radius) = (middle(rings, centre), norm(corners[0]));
            let near = |&corner: &Point| dot(corner, normal) > WIDEST * radius;
            ensure!(corners.iter().all(near), "reaches round the globe");
            let on_sphere = |&corner: &Point| (norm(corner) / radius - 1.0).abs() < 1e-2;
            ensure!(corners.iter().all(on_sphere), "is on no sphere");
            let top = scale(normal, radius);
            let reach = corners.iter().fold(0.0, |most, &corner| distance(corner, top).max(most));
            extent = [-reach, reach].map(|by| add(top, [by; 3]));
            chart = Chart::sphere(normal, radius, unit.min(radius));
        }
        let flat = |ring: &Ring| {
            let mut flat = Vec::from_iter(trace(&chart, &ring.corners, 0.0).iter().map(|v| v.at));
            if ring.hole {
                flat.reverse();
            }
            flat
        };
        let drawn = rings.iter().filter(|ring| ring.corners.len() > 2).map(flat);
        let outline = Outline { rings: drawn.filter(|ring| ring.len() > 2).collect() };
        let flat_size = outline.moments().map_or(0.0, |moments| moments.area);
        ensure!(flat_size > 0.0, "has no area");
        Ok(Self { chart, outline, flat_size, extent, key: Self::key_of(rings) })
    }

    pub fn key_of(rings: &[Ring]) -> u64 {
        let mut hasher = DefaultHasher::new();
        for ring in rings {
            (ring.hole, ring.corners.len()).hash(&mut hasher);
            ring.corners.as_flattened().iter().for_each(|x| (x + 0.0).to_bits().hash(&mut hasher));
        }
        hasher.finish()
    }

    /// The true area of a unit square of the chart at a point.
    fn density(&self, at: Point) -> f64 {
        (self.chart.unit / (1.0 + self.chart.curvature.powi(2) * dot(at, at) / 4.0)).powi(2)
    }

    /// Its intersections with the cells of a mesh; `None` unless the mesh covers it.
    pub fn overlaps(&self, mesh: &Mesh, locator: &Locator) -> Result<Option<Vec<Overlap>>> {
        check_interrupt()?;
        let sphere = matches!(mesh.geometry(), Geometry::Sphere(_));
        let matching = mesh.dim() == 2 && sphere == (self.chart.curvature > 0.0);
        ensure!(matching, "Polygons need a mesh of triangles, on their own surface.");
        let of_cell = |cell: usize| {
            let [a, b, c] = [0, 1, 2].map(|at| mesh.nodes()[mesh.cell(cell)[at] as usize]);
            let mut flat = [a, b, c].map(|corner| self.chart.project(corner));
            let turn = cross(sub(flat[1], flat[0]), sub(flat[2], flat[0]))[2];
            // The cell opposite the chart's origin is inside out.
            let proper = !sphere || turn * dot(a, cross(sub(b, a), sub(c, a))) > 0.0;
            if turn < 0.0 {
                flat.reverse();
            }
            proper.then(|| (bounds(&flat), (cell, flat)))
        };
        let mut cells =
            Vec::from_iter(locator.cells_near(self.extent).into_iter().filter_map(of_cell));
        let (mut found, mut covered, mut total) = (Vec::new(), 0.0, 0.0);
        self.outline.visit_boxes(&mut cells, &mut |(cell, flat), clipped| {
            let (clipped, simplex) = (clipped.in_triangle(flat), mesh.simplex(cell));
            let Some(moments) = clipped.moments() else { return };
            let weigh = |(at, weight): (Point, f64)| {
                (simplex.weights(self.chart.position(at)), weight * self.density(at))
            };
            let rule = Vec::from_iter(clipped.rule().map(weigh));
            covered += moments.area;
            total += rule.iter().map(|point| point.1).sum::<f64>();
            found.push(Overlap { cell, rule });
        });
        found.iter_mut().flat_map(|overlap| &mut overlap.rule).for_each(|point| point.1 /= total);
        Ok((covered > (1.0 - UNCOVERED) * self.flat_size).then_some(found))
    }
}

/// The intersection of an area with a box.
pub struct Clipped {
    pub area: u32,
    pub number: u32,
    pub size: f64,
    pub centre: Point,
}

/// The intersections of plane areas with each of some boxes, by area and then by box.
pub fn clip_to_boxes(areas: &[&Area], boxes: &[[Point; 2]]) -> Result<Vec<Clipped>> {
    ensure!(areas.iter().all(|polygon| polygon.chart.curvature == 0.0), "Boxes lie in the plane.");
    crate::memory::require(200.0 * boxes.len() as f64)?;
    let curve = Curve::new(&bounds(boxes.as_flattened()));
    let tree = BoxTree::new(curve, boxes.len(), |at| boxes[at][0], |at| boxes[at]);
    let of_area = |(at, polygon): (usize, &&Area)| {
        check_interrupt()?;
        let (mut near, mut found) = (Vec::new(), Vec::new());
        tree.search_box(polygon.extent, |number| {
            near.push((boxes[number].map(|corner| polygon.chart.project(corner)), number as u32));
            false
        });
        polygon.outline.visit_boxes(&mut near, &mut |number, clipped| {
            found.extend(clipped.moments().map(|moments| Clipped {
                area: at as u32,
                number,
                size: moments.area * polygon.density(moments.centre),
                centre: polygon.chart.position(moments.centre),
            }));
        });
        found.sort_unstable_by_key(|clipped| clipped.number);
        Ok(found)
    };
    let found: Vec<_> = areas.par_iter().enumerate().map(of_area).collect::<Result<_>>()?;
    Ok(found.into_iter().flatten().collect())
}
