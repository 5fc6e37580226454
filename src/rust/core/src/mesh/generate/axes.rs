//! Meshes built axis by axis: intervals, and boxes as graded lattices.

use super::density::Density;
use super::grid::{self, Grid, subdivide};
use super::policy::{self, GROWTH, Layout, Survey, steady};
use super::request::{Generated, Request};
use crate::mesh::vector::{Point, bounds, sub};
use crate::mesh::{End, Mesh, Splines, check_size, lattice};
use crate::{Result, ensure};

/// The sizes of a mesh along its axes, in the data's units.
struct Plan {
    /// The longest step of the inner domain, and of the extension.
    step: f64,
    outer_step: Option<f64>,
    offsets: [f64; 2],
    cutoff: f64,
    growth: f64,
    /// The boxes round the data, and round all that must be covered.
    data: [Point; 2],
    covered: [Point; 2],
    grid: Option<Grid>,
}

fn divisions(length: f64, step: f64) -> f64 {
    steady(length / step).ceil()
}

impl Plan {
    fn new(request: &Request) -> Result<Self> {
        let (dim, mut points) = (request.dim, request.extent_points());
        let (unit, data) = (policy::unit(request, &points), bounds(&points));
        let local = |point: Point| sub(point, data[0]).map(|x| steady(x / unit));
        let sites: Vec<Point> = request.sites.iter().map(|&site| local(site)).collect();
        let order = policy::distinct_order(&sites);
        let spacing = policy::spacing(&sites, &order);
        let survey = Survey { unit, diameter: 1.0, sites: order.len(), spacing };
        // A cell's longest edge is its diagonal.
        let (slant, sides) = ((dim as f64).sqrt(), local(data[1]));
        let edge_for = |nodes: f64, offset: f64| {
            let along =
                |step: f64| sides[..dim].iter().map(move |side| (side + 2.0 * offset) / step + 1.0);
            let whole = 1.0 + 2.0 * offset;
            let affordable =
                |&step: &f64| step > whole / nodes && along(step).product::<f64>() <= nodes;
            let steps = std::iter::successors(Some(whole), |step| Some(step * 0.98));
            slant * steps.take_while(affordable).fold(whole, f64::min)
        };
        let Layout { edge, outer_edge, offsets, cutoff, .. } =
            policy::layout(request, &survey, edge_for)?;
        let detect = || grid::detect(&request.sites, dim, order.len(), spacing * unit, edge * unit);
        points.extend(&request.cover);
        let plan = Self {
            step: edge * unit / slant,
            outer_step: outer_edge.map(|edge| edge * unit / slant),
            offsets: offsets.map(|offset| offset * unit),
            cutoff: cutoff * unit,
            growth: GROWTH[dim - 1],
            data,
            covered: bounds(&points),
            grid: request.is_free().then(detect).flatten(),
        };
        let count = |axis: usize| {
            let inner = (sides[axis] * unit + 2.0 * plan.offsets[0]) / plan.step;
            1.0 + inner + plan.outer_step.map_or(0.0, |step| 2.0 * plan.offsets[1] / step)
        };
        check_size((0..dim).map(count).product(), "Raise `max.edge`.")?;
        Ok(plan)
    }

    /// The distances of the knots beyond the data, the last of them `extra` beyond the offsets.
    fn beyond(&self, first_step: f64, extra: f64) -> Vec<f64> {
        let [inner, outer] = self.offsets;
        let even = |from: f64, width: f64, step: f64| {
            let count = divisions(width, step);
            (1..=count as usize).map(move |at| from + width * at as f64 / count)
        };
        let mut distances: Vec<f64> = even(0.0, inner, self.step).collect();
        let width = outer + extra;
        if let Some(step) = self.outer_step {
            distances.extend(even(inner, width, step));
        } else if width > 0.0 {
            let ratio = 1.0 + self.growth;
            let count = divisions((width * self.growth / (first_step * ratio)).ln_1p(), ratio.ln());
            let fraction = |at: i32| (ratio.powi(at) - 1.0) / (ratio.powf(count) - 1.0);
            distances.extend((1..=count as i32).map(|at| inner + width * fraction(at)));
        }
        distances
    }

    /// Adds the offsets to both ends of the knots among the data.
    fn extend(&self, axis: usize, inner: &[f64]) -> Vec<f64> {
        let (low, high) = (inner[0], inner[inner.len() - 1]);
        let step = if self.grid.is_some() { inner[1] - low } else { self.step };
        let below = self.beyond(step, low - self.covered[0][axis]);
        let above = self.beyond(step, self.covered[1][axis] - high);
        let knots = below.iter().rev().map(|distance| low - distance).chain(inner.iter().copied());
        knots.chain(above.iter().map(|distance| high + distance)).collect()
    }

    /// Knots at both ends of the data and at the `stops` between, with the gaps filled.
    fn fill(&self, axis: usize, stops: &[f64]) -> Vec<f64> {
        if let Some(grid) = &self.grid {
            return grid.axes[axis].clone();
        }
        let [low, high] = self.data.map(|corner| corner[axis]);
        let mut knots = vec![low];
        for &stop in stops {
            if stop - knots[knots.len() - 1] > self.cutoff && high - stop > self.cutoff {
                knots.push(stop);
            }
        }
        if high - low > 1e-3 * self.cutoff.min(self.step) {
            knots.push(high);
        }
        subdivide(&knots, |gap| divisions(gap, self.step))
    }

    fn margin(&self) -> f64 {
        self.offsets[0] + self.offsets[1]
    }
}

/// Knots from the first site to the last, for quadratic elements with `per_site` nodes for each
/// site.
fn knots_by_density(request: &Request, per_site: f64) -> Vec<f64> {
    let (unit, [low, high]) = (policy::unit(request, &request.sites), bounds(&request.sites));
    let local = |site: &Point| sub(*site, low).map(|x| steady(x / unit));
    let (sites, end): (Vec<Point>, _) =
        (request.sites.iter().map(local).collect(), local(&high)[0]);
    let density = Density::new(&sites, &policy::distinct_order(&sites), 1, 2.0 / per_site);
    let knots = std::iter::successors(Some(0.0), |&at| Some(at + density.size([at, 0.0, 0.0])));
    let mut knots: Vec<f64> = knots.take_while(|&at| at < end).collect();
    // The last cell might be a sliver.
    knots.pop();
    knots.into_iter().map(|at| low[0] + at * unit).collect()
}

pub fn interval(request: &Request) -> Result<Generated> {
    let mut plan = Plan::new(request)?;
    if let Some(ends) = request.boundary.first() {
        ensure!(ends.len() == 2 && ends[0] != ends[1], "`boundary` must be two different numbers.");
        plan.data = bounds(ends);
        plan.covered = plan.data;
    }
    let mut sites: Vec<f64> = request.sites.iter().map(|site| site[0]).collect();
    sites.sort_unstable_by(f64::total_cmp);
    if let Some(per_site) = request.per_site {
        sites = knots_by_density(request, per_site);
    }
    let inner = plan.fill(0, &sites);
    let squares: f64 = inner.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
    let length = inner[inner.len() - 1] - inner[0];
    let inner_edge = if length > 0.0 { squares / length } else { plan.step };
    let mesh = Mesh::line(Splines::new(plan.extend(0, &inner), 1, [End::Neumann; 2])?);
    Ok(Generated { mesh, margin: plan.margin(), inner_edge })
}

pub fn cuboid(request: &Request) -> Result<Generated> {
    ensure!(request.boundary.is_empty(), "`boundary` cannot be used in three dimensions.");
    let plan = Plan::new(request)?;
    let [x, y, z] = [0, 1, 2].map(|axis| plan.extend(axis, &plan.fill(axis, &[])));
    let flat = [&x, &y, &z].iter().any(|axis| axis.len() < 2);
    ensure!(!flat, "The sites enclose no volume. Give a positive `offset`.");
    let inner_edge = plan.grid.as_ref().map_or(plan.step * 3f64.sqrt(), |grid| grid.diagonal);
    Ok(Generated { mesh: lattice(&x, &y, Some(&z))?, margin: plan.margin(), inner_edge })
}
