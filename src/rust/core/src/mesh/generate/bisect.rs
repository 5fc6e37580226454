//! Tetrahedra that follow the sites, by Maubach's bisection of a cube. Its cells have only three
//! shapes, however often they are halved.

use super::density::Density;
use super::policy::{self, GROWTH, Survey, steady};
use super::request::{Generated, Request};
use crate::mesh::vector::{Point, add, bounds, distance, norm, scale, sub};
use crate::mesh::{Mesh, check_size};
use crate::{Result, memory, runtime};
use rayon::prelude::*;
use std::array::from_fn;
use std::collections::HashMap;

/// The nodes in a cube of the allowed size.
const DENSITY: f64 = 2.0;
/// The corners of a cube, by their bits, on each path along its edges from the first to the last.
const PATHS: [[u32; 4]; 6] =
    [[0, 1, 3, 7], [0, 1, 5, 7], [0, 2, 3, 7], [0, 2, 6, 7], [0, 4, 5, 7], [0, 4, 6, 7]];

/// The corners of a tetrahedron, and how often the cube was halved for it.
type Cell = ([u32; 4], usize);

#[derive(Default)]
struct Bisection {
    nodes: Vec<Point>,
    middles: HashMap<(u32, u32), u32>,
}

impl Bisection {
    fn halve(&mut self, (corners, depth): Cell) -> [Cell; 2] {
        let far = 3 - depth % 3;
        let (a, b) = (corners[0], corners[far]);
        let middle = *self.middles.entry((a.min(b), a.max(b))).or_insert_with(|| {
            self.nodes.push(scale(add(self.nodes[a as usize], self.nodes[b as usize]), 0.5));
            self.nodes.len() as u32 - 1
        });
        let child = |shift: usize| {
            from_fn(
                |at| if at == far { middle } else { corners[at + shift * usize::from(at < far)] },
            )
        };
        [(child(0), depth + 1), (child(1), depth + 1)]
    }

    /// Whether a neighbour has halved one of a cell's edges.
    fn hangs(&self, corners: [u32; 4]) -> bool {
        let halved = |a: u32, b: u32| self.middles.contains_key(&(a.min(b), a.max(b)));
        (1..4).any(|i| (0..i).any(|j| halved(corners[i], corners[j])))
    }

    fn centre(&self, corners: [u32; 4]) -> Point {
        scale(corners.iter().fold([0.0; 3], |sum, &at| add(sum, self.nodes[at as usize])), 0.25)
    }
}

/// A cube with about `per_site` nodes for each site.
pub fn cube(request: &Request, per_site: f64) -> Result<Generated> {
    let (unit, [low, high]) = (policy::unit(request, &request.sites), bounds(&request.sites));
    let centre = scale(add(low, high), 0.5);
    let local = |point: &Point| sub(*point, centre).map(|x| steady(x / unit));
    let (sites, half): (Vec<Point>, _) = (request.sites.iter().map(local).collect(), local(&high));
    let order = policy::distinct_order(&sites);
    let spacing = policy::spacing(&sites, &order);
    let survey = Survey { unit, diameter: 1.0, sites: order.len(), spacing };
    let volume: f64 = half.iter().map(|half| 2.0 * half + 0.1).product();
    let layout = policy::layout(request, &survey, |nodes, _| (DENSITY * volume / nodes).cbrt())?;
    let density = Density::new(&sites, &order, 3, DENSITY / per_site);
    let size = |at: Point| {
        let beyond = norm(from_fn(|axis| (at[axis].abs() - half[axis]).max(0.0)));
        density.size(at).min(layout.edge + GROWTH[2] * beyond)
    };
    let covered = request.cover.iter().map(local).chain([half]).flatten();
    let reach = covered.fold(0.0, |most: f64, x| most.max(x.abs())) + layout.offsets[1];

    let corner = |bits: u32| from_fn(|axis| if bits >> axis & 1 == 1 { reach } else { -reach });
    let mut mesh = Bisection { nodes: (0..8).map(corner).collect(), ..Default::default() };
    let (mut open, mut small) = (PATHS.map(|corners| (corners, 0)).to_vec(), Vec::<Cell>::new());
    while !open.is_empty() {
        runtime::check_interrupt()?;
        check_size(mesh.nodes.len() as f64, "Use fewer sites.")?;
        memory::require(200.0 * (open.len() + small.len()) as f64)?;
        let too_large = |&(corners, depth): &Cell| {
            2.0 * reach * 0.5_f64.powf(depth as f64 / 3.0) > size(mesh.centre(corners))
        };
        let (mut large, done): (Vec<Cell>, Vec<Cell>) = open.into_par_iter().partition(too_large);
        small.extend(done);
        if large.is_empty() {
            (large, small) = small.into_par_iter().partition(|cell| mesh.hangs(cell.0));
        }
        open = large.into_iter().flat_map(|cell| mesh.halve(cell)).collect();
    }
    let among_sites = |cell: &&Cell| (0..3).all(|k| mesh.centre(cell.0)[k].abs() <= half[k]);
    let edge = |(corners, depth): &Cell| {
        distance(mesh.nodes[corners[0] as usize], mesh.nodes[corners[3 - depth % 3] as usize])
    };
    let edges = small.iter().filter(among_sites).map(edge).collect();
    let inner_edge = policy::median(edges).unwrap_or(layout.edge) * unit;
    let nodes = mesh.nodes.iter().map(|&node| add(centre, scale(node, unit))).collect();
    let mesh = Mesh::volume(nodes, small.iter().flat_map(|cell| cell.0).collect())?;
    Ok(Generated { mesh, margin: layout.offsets[1] * unit, inner_edge })
}
