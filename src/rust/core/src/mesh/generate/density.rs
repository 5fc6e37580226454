//! Cells whose size follows the density of the sites.

use super::policy::CLUSTER_CUTOFF;
use crate::mesh::{Neighbours, Point};
use std::f64::consts::PI;

/// The size grows by at most this for each unit of distance.
const SLOPE: f64 = 0.8;
/// The neighbours that measure a density. Where more would be needed, the sites are thinned.
const NEIGHBOURS: [f64; 2] = [3.0, 12.0];

pub struct Density {
    sites: Neighbours,
    count: usize,
    factor: f64,
    least: f64,
}

impl Density {
    /// For cells of a size whose length, square or cube has room for `sites_per_cell` sites on
    /// average. `order` lists the distinct sites along a curve.
    pub fn new(points: &[Point], order: &[usize], dim: usize, sites_per_cell: f64) -> Self {
        let ball = [2.0, PI, 4.0 * PI / 3.0][dim - 1];
        let within = (ball * sites_per_cell / SLOPE.powi(dim as i32)).max(NEIGHBOURS[0]);
        let step = (within / NEIGHBOURS[1]).ceil();
        let count = (within / step).ceil();
        let kept = order.iter().step_by(step as usize).map(|&at| at as u32);
        let factor = (ball * sites_per_cell / (count * step)).powf(1.0 / dim as f64);
        // The shortest edge sets the order of the rational approximation.
        let least = (2.0 * CLUSTER_CUTOFF).min(sites_per_cell / order.len() as f64 / 2.0);
        Self { sites: Neighbours::among(points, kept), count: count as usize, factor, least }
    }

    /// The size at a place, in units of the data's extent.
    pub fn size(&self, at: Point) -> f64 {
        let nearest = self.sites.nearest(at, self.count);
        let reach = nearest.get(self.count - 1).map_or(f64::INFINITY, |last| last.0);
        (self.factor * reach).max(self.least)
    }
}
