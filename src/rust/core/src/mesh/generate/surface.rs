//! Triangles round sites in the plane or on the sphere.

use super::chart::{Chart, Flat};
use super::contacts::{self, Course};
use super::density::Density;
use super::grid::{self, Grid};
use super::hull::{Hull, area, perimeter, sides};
use super::policy::{self, DENSITY, GROWTH, Layout, Survey, steady};
use super::refine::refine;
use super::request::{Generated, Request};
use super::rings::{self, DOMAIN, INNER, Ring};
use super::triangulation::{Face, Triangulation};
use super::vertex::{Vertex, between};
use super::{barrier, boundary, globe};
use crate::Result;
use crate::mesh::vector::{Point, add, bounds, distance, norm, scale};
use crate::mesh::{Mesh, check_size, lattice};
use std::f64::consts::{PI, TAU};

/// In radians: a patch that would reach further from its centre becomes the closed sphere.
const MAX_PATCH: f64 = 2.4;
/// In radians: the longest edge on a sphere.
const MAX_ARC: f64 = 0.4;
/// A pole is ringed by this many nodes.
const POLE_RING: usize = 8;

/// A mesh in the making. `nodes` and `corners` hold what needs no triangulating.
struct Surface<'a> {
    request: &'a Request,
    chart: &'a Chart,
    /// The hull of the data, unrolled; `None` if they are all over the sphere.
    hull: Option<Hull>,
    layout: Layout,
    sites: Vec<Vertex>,
    /// If this is present, the sites get no nodes.
    density: Option<Density>,
    rings: Vec<Ring>,
    nodes: Vec<Point>,
    corners: Vec<u32>,
    closed: bool,
}

impl Surface<'_> {
    /// The longest edge that is allowed at a place.
    fn size(&self, region: u8, at: Flat) -> f64 {
        let Layout { edge, outer_edge, .. } = self.layout;
        let outer = || outer_edge.unwrap_or_else(|| self.graded(at));
        let local = self.density.as_ref().map_or(f64::INFINITY, |x| x.size(self.chart.lift(at)));
        self.allowed(if region & INNER != 0 { edge } else { outer() }).min(local)
    }

    /// An edge that grows with the distance from the inner domain.
    fn graded(&self, at: Flat) -> f64 {
        let beyond = |hull: &Hull| hull.distance(self.chart.unroll(at)) - self.layout.offsets[0];
        self.layout.edge + GROWTH[1] * self.hull.as_ref().map_or(0.0, beyond).max(0.0)
    }

    fn allowed(&self, edge: f64) -> f64 {
        self.chart.chord(edge.min(MAX_ARC / self.chart.curvature))
    }

    /// Adds a polygon in unrolled coordinates as a ring, unless it goes too far round the sphere.
    fn add_polygon(&mut self, polygon: &[Point], toggles: u8, step: f64) -> bool {
        let curvature = self.chart.curvature;
        if polygon.iter().any(|&corner| norm(corner) * curvature > MAX_PATCH) {
            return false;
        }
        let vertex = |point: Point| {
            let at = self.chart.roll(point);
            // In the plane the unrounded corner is used, so that a hull holds its sites exactly.
            Vertex::new(at, self.chart.position(if curvature == 0.0 { point } else { at }))
        };
        let side = |(a, b): (Point, Point)| {
            let divisions = (curvature * distance(a, b) / MAX_ARC * 2.0).ceil().max(1.0);
            (0..divisions as usize).map(move |division| between(a, b, division as f64 / divisions))
        };
        let corners = sides(polygon).flat_map(side).map(vertex).collect();
        let corners = rings::tidy(self.chart, corners, self.layout.resolution);
        self.rings.push(Ring { corners, toggles, step: Some(self.allowed(step)) });
        true
    }

    /// Rings the point that the chart does not reach, and covers it with a fan of triangles.
    fn close(&mut self, toggles: u8) {
        let (chart, curvature) = (self.chart, self.chart.curvature);
        let all = self.sites.iter().chain(self.rings.iter().flat_map(|ring| &ring.corners));
        let furthest = all.map(|vertex| norm(chart.unroll(vertex.at))).fold(0.0, f64::max);
        let edge = self.size(toggles, chart.roll([MAX_PATCH / curvature, 0.0, 0.0]));
        let radius = PI / curvature - (0.4 * edge).min(0.6 * (PI / curvature - furthest));
        self.nodes.push(chart.pole());
        let corners = (0..POLE_RING).map(|at| {
            let (sin, cos) = libm::sincos(TAU * at as f64 / POLE_RING as f64);
            let (flat, node) = (chart.roll([radius * cos, radius * sin, 0.0]), at as u32 + 1);
            self.nodes.push(chart.position(flat));
            self.corners.extend([0, node % POLE_RING as u32 + 1, node]);
            Vertex { node: Some(node), ..Vertex::new(flat, chart.position(flat)) }
        });
        let corners = corners.collect();
        self.rings.push(Ring { corners, toggles, step: None });
        self.closed = true;
    }

    /// Takes a grid as it is, and leaves only the margin to be triangulated.
    fn adopt(&mut self, grid: &Grid) -> Result<()> {
        let (nx, ny) = (grid.axes[0].len(), grid.axes[1].len());
        Mesh { nodes: self.nodes, corners: self.corners, .. } =
            lattice(&grid.axes[0], &grid.axes[1], None)?;
        let rim = (0..nx - 1)
            .chain((0..ny - 1).map(|row| row * nx + nx - 1))
            .chain((1..nx).rev().map(|col| (ny - 1) * nx + col))
            .chain((1..ny).rev().map(|row| row * nx));
        let vertex = |node: usize| Vertex {
            node: Some(node as u32),
            ..Vertex::new(self.chart.project(self.nodes[node]), self.nodes[node])
        };
        let corners: Vec<Vertex> = rim.map(vertex).collect();
        self.hull = Some(Hull::new(corners.iter().map(|corner| corner.at)));
        self.rings.push(Ring { corners, toggles: DOMAIN, step: None });
        self.layout.edge = steady(grid.diagonal / self.chart.unit);
        self.layout.cutoff = self.layout.cutoff.min(0.1 * self.layout.edge);
        self.sites.clear();
        Ok(())
    }

    /// Draws the rings of the inner domain and of the extension, where they were not given.
    fn enclose(&mut self, inner_area: f64) -> Result<()> {
        let Layout { edge, outer_edge, offsets: [mut inner, outer], .. } = self.layout;
        let (request, chart) = (self.request, self.chart);
        let sphere = 4.0 * PI / chart.curvature.powi(2);
        let remedy = "Raise `max.edge`.";
        let Some(hull) = &self.hull else {
            check_size(DENSITY * sphere / edge.powi(2), remedy)?;
            self.close(INNER | DOMAIN);
            return Ok(());
        };
        let needs_inner = request.boundary.is_empty() && (outer_edge.is_some() || outer == 0.0);
        if needs_inner && inner == 0.0 && inner_area < 1e-6 {
            // Sites on a line have no inside.
            inner = edge.min(1.0) / 2.0;
        }
        let shortest = 0.1 * edge.min(0.1);
        if needs_inner {
            // Room for rounding, and on the sphere for the bend of a side.
            let side = self.allowed(edge).min(1.0);
            inner = inner.max(10.0 * self.layout.resolution + 0.25 * chart.curvature * side * side);
        }
        let inner_polygon = hull.outline(inner, if needs_inner { shortest } else { 0.0 });
        let cover = request.cover.iter().map(|&point| chart.unroll(chart.project(point)));
        let outer_polygon =
            Hull::new(inner_polygon.iter().copied().chain(cover)).outline(outer, shortest);
        let inner_area = if needs_inner { area(&inner_polygon).min(sphere) } else { inner_area };
        let outer_area = match &request.outer_boundary[..] {
            [] if outer == 0.0 => 0.0,
            [] => area(&outer_polygon).min(sphere) - inner_area,
            given => {
                let unrolled =
                    given.iter().flatten().map(|&point| chart.unroll(chart.project(point)));
                area(&Hull::new(unrolled).polygon(0.0)) - inner_area
            }
        };
        let outer_nodes = outer_edge.map_or(0.0, |edge| outer_area / edge.powi(2));
        let nodes = DENSITY * (inner_area / edge.powi(2) + outer_nodes);
        check_size(nodes + perimeter(&inner_polygon) / edge, remedy)?;

        if !request.outer_boundary.is_empty() {
            return Ok(());
        }
        let (toggles, step) =
            (if outer > 0.0 { INNER } else { INNER | DOMAIN }, self.allowed(edge));
        for ring in self.rings.iter_mut().filter(|ring| ring.step.is_some()) {
            (ring.toggles, ring.step) = (toggles, Some(step));
        }
        let outer_step = outer_edge.unwrap_or(edge + GROWTH[1] * outer);
        if needs_inner && !self.add_polygon(&inner_polygon, toggles, edge) {
            check_size(DENSITY * sphere / edge.powi(2), remedy)?;
            self.close(INNER | DOMAIN);
        } else if outer > 0.0 && !self.add_polygon(&outer_polygon, DOMAIN, outer_step) {
            self.close(DOMAIN);
        }
        Ok(())
    }

    /// Adds the outlines of barriers, as far as the existing rings reach.
    fn follow_barriers(&mut self) -> Result<()> {
        let (request, chart) = (self.request, self.chart);
        let radii = contacts::chart_corners(&self.rings).concat().into_iter().map(norm);
        // The ring round the pole is the outermost, and must be left alone.
        let reach = radii.fold(0.0, f64::max) * if self.closed { 0.6 } else { 1.1 };
        let edge = |at: Flat| self.size(0, at).min(self.graded(at));
        let fixed = (&self.rings[..], &self.sites[..]);
        let outlines = barrier::rings(chart, &request.barrier, reach, fixed, edge)?;
        self.rings.extend(outlines);
        // Only a ring that is clear of the sites and was not given may bend, to spare short edges.
        let may_bend = request.boundary.is_empty() && self.layout.offsets[1] > 0.0;
        let tolerance = if may_bend { policy::CLUSTER_CUTOFF } else { 0.0 };
        contacts::join(
            chart,
            &mut self.rings,
            Course::Straight,
            self.layout.resolution.max(tolerance),
        )
    }

    /// The longest edge at a typical place among the sites.
    fn typical_edge(&self, mesh: &Triangulation, faces: &[(Face, u8)]) -> f64 {
        let (mut total, mut weight) = (0.0, 0.0);
        for corners in faces.iter().map(|face| mesh.corners(face.0)) {
            let centre = scale(add(add(corners[0], corners[1]), corners[2]), 1.0 / 3.0);
            if self.hull.as_ref().is_none_or(|hull| hull.distance(self.chart.unroll(centre)) < 0.0)
            {
                let longest = sides(&corners).map(|(a, b)| mesh.length(a, b)).fold(0.0, f64::max);
                total += longest.powi(3);
                weight += longest.powi(2);
            }
        }
        if weight > 0.0 { total / weight } else { self.layout.edge }
    }

    fn build(mut self) -> Result<Generated> {
        let (chart, cutoff) = (self.chart, self.layout.cutoff);
        let mut mesh = Triangulation::new(chart, &self.rings, &self.sites)?;
        if self.density.is_none() {
            mesh.add_sites(&self.sites, cutoff)?;
        }
        let mut outline =
            self.rings.iter().filter(|ring| !ring.is_barrier()).flat_map(|ring| &ring.corners);
        if outline.any(|corner| norm(corner.at) * chart.curvature > 1.0) {
            globe::scatter_seeds(&mut mesh)?;
        }
        let faces = refine(&mut mesh, |region, at| self.size(region, at), cutoff)?;
        let inner_edge = self.typical_edge(&mesh, &faces) * chart.unit;
        mesh.append(&faces, &mut self.nodes, &mut self.corners);
        let width: f64 = self.layout.offsets.iter().sum();
        let margin = if self.closed { f64::INFINITY } else { width * chart.unit };
        let make = if chart.curvature > 0.0 { Mesh::sphere } else { Mesh::plane };
        Ok(Generated { mesh: make(self.nodes, self.corners)?, margin, inner_edge })
    }
}

pub fn surface(request: &Request) -> Result<Generated> {
    let points = request.extent_points();
    let (unit, [low, high]) = (policy::unit(request, &points), bounds(&points));
    let (chart, global) = match request.radius {
        Some(radius) => globe::chart(request, &points, radius, unit)?,
        None => (Chart::plane(between(low, high, 0.5), unit), false),
    };
    let flat: Vec<Flat> = points.iter().map(|&point| chart.project(point)).collect();
    let hull = (!global).then(|| Hull::new(flat.iter().map(|&at| chart.unroll(at))));
    let lifted: Vec<Point> = flat[..request.sites.len()].iter().map(|&at| chart.lift(at)).collect();
    let order = policy::distinct_order(&lifted);
    let sites = order.iter().map(|&at| Vertex::new(flat[at], points[at])).collect();
    let diameter = hull.as_ref().map_or(PI / chart.curvature, Hull::diameter);
    let spacing = policy::spacing(&lifted, &order);
    // A single site has no extent.
    let diameter = if diameter < 0.1 { 1.0 } else { diameter };
    let survey = Survey { unit: chart.unit, diameter, sites: order.len(), spacing };

    let outline = hull.as_ref().map(|hull| hull.polygon(0.0));
    let mut inner_area =
        outline.as_deref().map_or(4.0 * PI / chart.curvature.powi(2), area).max(0.0);
    let mut rings = Vec::new();
    if !request.boundary.is_empty() {
        let Some(given) = boundary::rings(request, &chart)? else {
            let mut merged = request.clone();
            merged.boundary.append(&mut merged.outer_boundary);
            return surface(&merged);
        };
        (rings, inner_area) = given;
    }
    // Solves nodes = DENSITY * area / edge² + rim / edge, where the rim is the margin's term.
    let girth = outline.as_deref().map(|ring| perimeter(ring).max(2.0));
    let edge_for = |nodes: f64, offset: f64| {
        let area = inner_area + girth.map_or(0.0, |girth| offset * (girth + PI * offset));
        let rim = girth.map_or(0.0, |girth| DENSITY * (girth + TAU * offset) / GROWTH[1]);
        (rim + (rim * rim + 4.0 * nodes * DENSITY * area).sqrt()) / (2.0 * nodes)
    };
    let layout = policy::layout(request, &survey, edge_for)?;

    let (edge, [inner, outer]) = (layout.edge * unit, layout.offsets);
    let detect = || grid::detect(&request.sites, 2, order.len(), spacing * unit, edge);
    let grid =
        (request.is_free() && request.radius.is_none() && inner == 0.0).then(detect).flatten();
    // There are four nodes for each corner of the quadratic elements.
    let density = request.per_site.map(|x| Density::new(&lifted, &order, 2, 4.0 * DENSITY / x));
    let (nodes, corners) = (Vec::new(), Vec::new());
    let mut surface = Surface {
        request,
        chart: &chart,
        hull,
        layout,
        sites,
        density,
        rings,
        nodes,
        corners,
        closed: false,
    };
    if let Some(grid) = grid.filter(|grid| outer * unit > grid.diagonal) {
        surface.adopt(&grid)?;
    }
    surface.enclose(inner_area)?;
    if !request.barrier.is_empty() {
        surface.follow_barriers()?;
    }
    surface.build()
}
