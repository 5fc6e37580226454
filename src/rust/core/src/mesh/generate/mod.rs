//! Meshes made to suit a set of sites.
//!
//! `policy` chooses the sizes. `axes` builds intervals and boxes. `surface` builds triangles in
//! the plane and on the sphere, by Delaunay refinement in a `chart`. Its edges follow `rings`:
//! a `boundary` and the outlines of a `barrier`, which `contacts` joins where they meet.

mod axes;
mod barrier;
mod boundary;
mod chart;
mod contacts;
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

pub use globe::globe;
pub use leaks::barrier_leaks;
pub use polygon::cells_in_rings;
pub use request::{Generated, Request};

use crate::Result;

pub fn generate(request: &Request) -> Result<Generated> {
    request.check()?;
    match request.dim {
        1 => axes::interval(request),
        2 => surface::surface(request),
        _ => axes::cuboid(request),
    }
}
