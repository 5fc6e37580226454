//! Meshes made to suit a set of sites.
//!
//! `policy` chooses the sizes. `axes` builds intervals and boxes, and `bisect`
//! tetrahedra that follow the `density` of the sites. `surface` builds triangles in
//! the plane and on the sphere, by Delaunay refinement in a `chart`. Its edges follow `rings`:
//! a `boundary` and the outlines of a `barrier`, which `contacts` joins where they meet.

mod axes;
mod barrier;
mod bisect;
mod boundary;
mod chart;
mod contacts;
mod density;
mod globe;
mod grid;
mod hull;
mod leaks;
mod policy;
mod polygon;
mod refine;
mod request;
mod rings;
mod surface;
mod triangulation;
mod vertex;

pub(super) use chart::Chart;
pub use globe::globe;
pub use leaks::barrier_leaks;
pub use polygon::cells_in_rings;
pub use request::{Generated, Request};
pub(super) use rings::trace;

use crate::Result;

pub fn generate(request: &Request) -> Result<Generated> {
    request.check()?;
    let made = match (request.dim, request.per_site) {
        (1, _) => axes::interval(request)?,
        (2, _) => surface::surface(request)?,
        (_, None) => return axes::cuboid(request),
        (_, Some(per_site)) => return bisect::cube(request, per_site),
    };
    if request.per_site.is_none() {
        return Ok(made);
    }
    Ok(Generated { mesh: made.mesh.subdivided()?, inner_edge: made.inner_edge / 2.0, ..made })
}
