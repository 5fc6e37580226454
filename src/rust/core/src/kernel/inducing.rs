//! Inducing points: local averages of a field, on which its values at the data are regressed.

use crate::Result;
use crate::mesh::vector::{Point, add, dot, scale, sub};
use crate::mesh::{Neighbours, along_curve};
use crate::runtime::check_interrupt;
use rayon::prelude::*;
use std::collections::BinaryHeap;

/// The passes of Lloyd's algorithm.
const PASSES: usize = 6;
/// The distinct spreads of the points, each twice the next. A kernel has a table for each two.
pub(super) const SPREADS: usize = 12;

/// The mean of a field over a normal density. For a rough field that tells far more of the sites
/// round it than the value at its centre does.
#[derive(Clone, Copy)]
pub struct InducingPoint {
    pub centre: Point,
    /// Along each axis. It must be zero except in the plane.
    pub variance: f64,
}

/// How a field is approximated through inducing points.
pub struct Inducing {
    /// A field that is independent between times may have none. It is then exact within each time.
    pub points: Vec<InducingPoint>,
    /// The nearest points that each site brings to its patch, and the most units of a patch.
    pub neighbours: usize,
    pub members: usize,
    /// Whether a patch has all units of its time instead, as it must without points.
    pub whole: bool,
    /// Whether each time has the sites of its data as further points.
    pub at_sites: bool,
    /// For a field without time, the earlier points that each is conditioned on in place of all.
    pub conditioning: Option<usize>,
}

/// The mean of some sites, and their sums of squares along each axis.
fn moments(sites: &[Point]) -> [Point; 2] {
    let sum = sites.iter().fold([0.0; 3], |sum, &site| add(sum, sub(site, sites[0])));
    let mean = add(sites[0], scale(sum, 1.0 / sites.len() as f64));
    [mean, sites.iter().fold([0.0; 3], |sum, &site| add(sum, sub(site, mean).map(|x| x * x)))]
}

/// The cell with the largest sum of squares is halved until there are `count`, or none has any.
fn bisect(sites: &[Point], count: usize) -> Vec<Vec<Point>> {
    let squares = |cell: &[Point]| dot(moments(cell)[1], [1.0; 3]).to_bits();
    let (mut cells, mut order) = (vec![sites.to_vec()], BinaryHeap::from([(squares(sites), 0)]));
    while let Some((_, at)) = order.pop().filter(|_| cells.len() < count) {
        let [mean, spread] = moments(&cells[at]);
        let axis = (0..3).fold(0, |best, x| if spread[x] > spread[best] { x } else { best });
        let (low, high): (Vec<_>, Vec<_>) = cells[at].iter().partition(|x| x[axis] < mean[axis]);
        if !low.is_empty() && !high.is_empty() {
            order.extend([(squares(&low), at), (squares(&high), cells.len())]);
            cells[at] = low;
            cells.push(high);
        }
    }
    cells
}

/// Up to `count` points for some sites, by k-means. Each has about the spread of its cell, as it
/// would be in the plane.
pub fn inducing_points(sites: &[Point], count: usize) -> Result<Vec<InducingPoint>> {
    if sites.is_empty() {
        return Ok(Vec::new());
    }
    let mut cells = bisect(sites, count);
    for _ in 0..PASSES {
        check_interrupt()?;
        let tree = Neighbours::new(&Vec::from_iter(cells.iter().map(|cell| moments(cell)[0])));
        let nearest: Vec<u32> = sites.par_iter().map(|&site| tree.nearest(site, 1)[0].1).collect();
        cells.iter_mut().for_each(Vec::clear);
        nearest.iter().zip(sites).for_each(|(&at, &site)| cells[at as usize].push(site));
        cells.retain(|cell| !cell.is_empty());
    }
    let of_cell = |cell: &Vec<Point>| {
        let [centre, squares] = moments(cell);
        InducingPoint { centre, variance: dot(squares, [0.5; 3]) / cell.len() as f64 }
    };
    let mut points = Vec::from_iter(cells.iter().map(of_cell));
    let largest = points.iter().map(|point| point.variance).fold(0.0, f64::max);
    for point in &mut points {
        let halvings = (largest / point.variance).log2().round();
        point.variance = if halvings < SPREADS as f64 { largest / halvings.exp2() } else { 0.0 };
    }
    // Neighbouring points then have neighbouring weights.
    let centres = Vec::from_iter(points.iter().map(|point| point.centre));
    let order = along_curve(&centres, &Vec::from_iter(0..centres.len() as u32));
    Ok(order.into_iter().map(|at| points[at as usize]).collect())
}
