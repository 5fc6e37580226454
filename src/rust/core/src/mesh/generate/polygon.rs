//! Which side of an outline a point is on.

use super::chart::{Chart, Flat};
use super::hull::sides;
use super::rings::trace;
use super::vertex::between;
use crate::mesh::vector::{Point, bounds, distance, norm, scale};
use crate::mesh::{Geometry, Mesh};
use crate::{Result, runtime};

/// What lies inside an odd number of rings, in a chart centred on them. On the sphere, that is the
/// side that does not hold the point opposite the rings' middle.
pub struct Polygon {
    pub chart: Chart,
    pub rings: Vec<Vec<Flat>>,
}

impl Polygon {
    pub fn new(rings: &[Vec<Point>], geometry: &Geometry) -> Self {
        let [low, high] = bounds(&rings.concat());
        let (middle, unit) = (between(low, high, 0.5), distance(low, high).max(f64::MIN_POSITIVE));
        let chart = match *geometry {
            Geometry::Sphere(radius) if norm(middle) == 0.0 => {
                Chart::sphere([0.0, 0.0, 1.0], radius, radius)
            }
            Geometry::Sphere(radius) => {
                Chart::sphere(scale(middle, 1.0 / norm(middle)), radius, radius)
            }
            _ => Chart::plane(middle, unit),
        };
        let flat = |ring: &Vec<Point>| trace(&chart, ring, 0.0).iter().map(|v| v.at).collect();
        let rings = rings.iter().map(flat).collect();
        Self { chart, rings }
    }

    /// The numbers of the points that are inside.
    pub fn select(&self, points: &[Point]) -> Result<Vec<usize>> {
        let [low, high] = bounds(&self.rings.concat());
        let near = |(_, at): &(usize, Flat)| (0..2).all(|k| (low[k]..=high[k]).contains(&at[k]));
        let projected = points.iter().map(|&point| self.chart.project(point)).enumerate();
        let mut points: Vec<(usize, Flat)> = projected.filter(near).collect();
        points.sort_unstable_by(|a, b| a.1[1].total_cmp(&b.1[1]));
        let mut inside = vec![false; points.len()];
        for (a, b) in self.rings.iter().flat_map(|ring| sides(ring)) {
            runtime::check_interrupt()?;
            let (a, b) = if a[1] < b[1] { (a, b) } else { (b, a) };
            let [low, high] = [a, b].map(|end| points.partition_point(|(_, at)| at[1] < end[1]));
            for (inside, (_, at)) in inside[low..high].iter_mut().zip(&points[low..high]) {
                *inside ^= at[0] < between(a, b, (at[1] - a[1]) / (b[1] - a[1]))[0];
            }
        }
        Ok(points.iter().zip(inside).filter(|entry| entry.1).map(|(point, _)| point.0).collect())
    }
}

/// The cells whose centres lie within any of the polygons, each a set of rings.
pub fn cells_in_rings(mesh: &Mesh, polygons: &[Vec<Vec<Point>>]) -> Result<Vec<usize>> {
    let centres: Vec<Point> = (0..mesh.cell_count()).map(|cell| mesh.cell_centre(cell)).collect();
    let mut chosen = vec![false; centres.len()];
    for rings in polygons {
        for cell in Polygon::new(rings, mesh.geometry()).select(&centres)? {
            chosen[cell] = true;
        }
    }
    Ok((0..chosen.len()).filter(|&cell| chosen[cell]).collect())
}
