//! What a generator is asked for, and what it returns.

use crate::mesh::{Mesh, Point, check_coordinates};
use crate::{Result, ensure};

/// What is known of the mesh that is wanted. Whatever is empty or `None` is chosen.
#[derive(Debug, Clone, Default)]
pub struct Request {
    pub sites: Vec<Point>,
    /// The dimension of the domain.
    pub dim: usize,
    /// The points lie on the sphere of this radius.
    pub radius: Option<f64>,
    /// Rings round the inner domain; a ring within a ring is a hole. On a line, the two ends.
    pub boundary: Vec<Vec<Point>>,
    /// Rings round the extension. If they do not surround the inner domain, they are further rings
    /// of that.
    pub outer_boundary: Vec<Vec<Point>>,
    /// Rings that edges are to follow within the mesh. They may cross, and reach beyond it.
    pub barrier: Vec<Vec<Point>>,
    /// The longest edge of the inner domain, and of the extension.
    pub max_edge: Vec<f64>,
    /// The reach of the inner domain beyond the sites, and the width of the extension. Negative
    /// values are fractions of the diameter.
    pub offset: Vec<f64>,
    /// Sites closer than this share a node.
    pub cutoff: Option<f64>,
    /// The range of the field that the mesh is for.
    pub range: Option<f64>,
    /// About how many nodes to spend among the sites, in place of the usual number.
    pub nodes: Option<f64>,
    /// Asks for about this many nodes for each site, which follow the sites' density and not the
    /// sites themselves. In one and two dimensions they are the nodes of quadratic elements.
    pub per_site: Option<f64>,
    /// Further points that must be inside.
    pub cover: Vec<Point>,
}

pub struct Generated {
    pub mesh: Mesh,
    /// How far the mesh reaches beyond the sites or the boundary; infinite on a closed sphere.
    pub margin: f64,
    /// The typical long edge among the sites.
    pub inner_edge: f64,
}

impl Request {
    /// The points that decide the extent of the inner domain.
    pub(super) fn extent_points(&self) -> Vec<Point> {
        self.sites.iter().chain(self.boundary.iter().flatten()).copied().collect()
    }

    /// Whether the generator may choose the nodes among the sites.
    pub(super) fn is_free(&self) -> bool {
        self.boundary.is_empty()
            && self.barrier.is_empty()
            && self.max_edge.is_empty()
            && self.cutoff.is_none()
            && self.per_site.is_none()
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure!((1..=3).contains(&self.dim), "A mesh has one, two or three dimensions.");
        ensure!(self.radius.is_none() || self.dim == 2, "A sphere has two dimensions.");
        ensure!(!self.extent_points().is_empty(), "Give `loc`, `boundary` or both.");
        check_coordinates(&self.sites, "loc")?;
        check_coordinates(&self.cover, "cover")?;
        for ring in self.boundary.iter().chain(&self.outer_boundary) {
            check_coordinates(ring, "boundary")?;
        }
        self.barrier.iter().try_for_each(|ring| check_coordinates(ring, "barrier"))?;
        ensure!(self.barrier.is_empty() || self.dim == 2, "A `barrier` needs two dimensions.");
        let positive = |x: &f64| *x > 0.0 && x.is_finite();
        ensure!(
            self.max_edge.len() <= 2 && self.max_edge.iter().all(|&edge| edge > 0.0),
            "`max.edge` must be one or two positive numbers."
        );
        ensure!(
            self.offset.len() <= 2 && self.offset.iter().all(|x| x.is_finite()),
            "`offset` must be one or two finite numbers."
        );
        ensure!(self.cutoff.iter().all(|x| *x == 0.0 || positive(x)), "`cutoff` is negative.");
        ensure!(self.range.iter().all(positive), "`range` must be positive.");
        ensure!(self.nodes.iter().all(positive), "`nodes` must be positive.");
        ensure!(self.per_site.iter().all(positive), "`per.site` must be positive.");
        ensure!(self.per_site.is_none() || !self.sites.is_empty(), "`per.site` needs `loc`.");
        ensure!(self.radius.iter().all(positive), "`radius` must be positive.");
        Ok(())
    }
}
