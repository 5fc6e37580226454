//! The boundary that the user gave, as rings that meet only at their corners.

use super::chart::{Chart, Flat};
use super::contacts::{self, Course};
use super::hull::area;
use super::policy::{self, RESOLUTION, steady};
use super::request::Request;
use super::rings::{DOMAIN, INNER, Ring, trace};
use super::triangulation::Triangulation;
use crate::mesh::vector::{Point, bounds, distance};
use crate::{Error, Result, ensure};

/// The rings, and the area of the inner domain.
type Boundary = (Vec<Ring>, f64);

/// Whether the box round the rings of the extension holds all rings, give or take their bends.
fn outer_box_holds(rings: &[Ring]) -> bool {
    let outer = rings.iter().filter(|ring| ring.toggles == DOMAIN).flat_map(|ring| &ring.corners);
    let [low, high] = bounds(&outer.map(|corner| corner.at).collect::<Vec<_>>());
    let slack = 1e-3 * distance(low, high);
    let within = |at: Flat| (0..2).all(|k| (low[k] - slack..=high[k] + slack).contains(&at[k]));
    rings.iter().flat_map(|ring| &ring.corners).all(|corner| within(corner.at))
}

fn draw(request: &Request, chart: &Chart, cutoff: f64) -> Result<Option<Boundary>> {
    let ring = |points: &Vec<Point>, toggles: u8| Ring {
        corners: trace(chart, points, cutoff),
        toggles,
        step: Some(f64::INFINITY),
    };
    let layered = !request.outer_boundary.is_empty();
    let bare = if layered { INNER } else { INNER | DOMAIN };
    let inner = request.boundary.iter().map(|points| ring(points, bare));
    let outer = request.outer_boundary.iter().map(|points| ring(points, DOMAIN));
    let mut rings: Vec<Ring> = inner.chain(outer).filter(|ring| ring.corners.len() >= 3).collect();
    let empty = "The `boundary` encloses no area.";
    ensure!(!rings.is_empty(), "{empty}");
    if layered && !outer_box_holds(&rings) {
        return Ok(None);
    }
    contacts::join(chart, &mut rings, Course::Shortest, policy::resolution(request, chart.unit))?;
    let coarse = Triangulation::new(chart, &rings, &[])?;
    let inner = coarse.domain().into_iter().filter(|face| face.1 & INNER != 0);
    let total: f64 =
        inner.map(|face| area(&coarse.corners(face.0).map(|at| chart.unroll(at)))).sum();
    ensure!(total > 1e-9 || layered, "{empty}");
    Ok((total > 1e-9).then_some((rings, total)))
}

/// `None` if the rings of the extension do not surround those of the inner domain.
pub fn rings(request: &Request, chart: &Chart) -> Result<Option<Boundary>> {
    let cutoff = steady(request.cutoff.unwrap_or(0.0) / chart.unit).max(RESOLUTION);
    match draw(request, chart, cutoff) {
        // Merging the boundary's corners may make it cross itself; it is then kept as it is.
        Ok(None) | Err(Error::Input(_)) if cutoff > RESOLUTION => draw(request, chart, RESOLUTION),
        drawn => drawn,
    }
}
