//! The subgrid field of a field on a mesh, with a weight at each site of the data.
//!
//! In Vecchia's form, with `A` the identity less the regressions on the neighbours and `D` the
//! variances that they leave, `M₀ = Aᵀ D⁻¹ A`. It has the parameters of its field.

use super::{Adjoint, Instance, Slopes, Term};
use crate::Result;
use crate::kernel::{Conditionals, Kernel, Neighbourhoods, Order, Sites};
use crate::linalg::random::{Drawn, Stream};
use crate::linalg::{Columns, Graph, Pivot, dot};
use crate::mesh::cell_graph;
use crate::runtime::check_interrupt;
use std::ops::Range;
use std::sync::Arc;

/// The neighbours of a target.
const TARGET_NEIGHBOURS: usize = 12;
/// Neighbours lie within this many spacings of the nodes.
const REACH: f64 = 6.0;

pub struct Subgrid {
    parameters: Vec<usize>,
    sites: Arc<Sites>,
    hoods: Neighbourhoods,
    graph: Arc<Graph>,
}

impl Subgrid {
    /// Each site's independent variance, as a fraction of its total. It keeps `M₀` well conditioned
    /// however close the sites are.
    pub const NUGGET: f64 = 1e-8;

    pub fn new(parameters: Vec<usize>, sites: &Arc<Sites>) -> Result<Self> {
        let all: Vec<u32> = (0..sites.count() as u32).collect();
        let hoods = Self::of_data(sites, &all)?;
        let graph = Arc::new(cell_graph(all.len(), all.len(), |at| hoods.members(at)));
        Ok(Self { parameters, sites: Arc::clone(sites), hoods, graph })
    }

    /// The neighbours of the sites of the data.
    pub fn of_data(sites: &Sites, known: &[u32]) -> Result<Neighbourhoods> {
        let limits = (sites.neighbours(), REACH);
        match sites.visits() {
            [] => Neighbourhoods::new(sites, [&[], known], Order::Curve, limits),
            _ => Neighbourhoods::of_anchored(sites, known, limits),
        }
    }

    /// The most neighbours that a target has at its time.
    pub fn target_neighbours(sites: &Sites) -> usize {
        TARGET_NEIGHBOURS.max(sites.neighbours())
    }

    /// The neighbours of new sites among the known ones, and if `jointly` among each other.
    pub fn of_targets(
        sites: &Sites,
        known_and_new: [&[u32]; 2],
        jointly: bool,
    ) -> Result<Neighbourhoods> {
        let order = if jointly { Order::CoarseToFine } else { Order::Apart };
        let make =
            if sites.visits().is_empty() { Neighbourhoods::new } else { Neighbourhoods::by_visits };
        make(sites, known_and_new, order, (Self::target_neighbours(sites), REACH))
    }

    /// Calls `visit(slot, a, b)` for each ordered pair of the members of a neighbourhood, the first of
    /// which is among some `sites`.
    #[inline]
    fn for_pairs(
        &self,
        at: usize,
        sites: &Range<usize>,
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        let members = self.hoods.members(at);
        for (a, &i) in
            members.iter().enumerate().filter(|member| sites.contains(&(*member.1 as usize)))
        {
            for (b, &j) in members.iter().enumerate() {
                visit(self.graph.slot(i as usize, j as usize).expect("members are joined"), a, b);
            }
        }
    }
}

impl Term for Subgrid {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::clone(&self.graph)
    }

    fn times(&self) -> Vec<f64> {
        self.sites.times()
    }

    fn neighbourhoods(&self) -> Option<&Neighbourhoods> {
        Some(&self.hoods)
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let kernel = Kernel::new(&self.sites, values)?;
        let given = self.hoods.conditionals(&kernel, Self::NUGGET)?;
        let scale = kernel.deviations();
        let add = |sites: Range<usize>, matrix: &mut [f64], first: usize| {
            for (at, variance) in given.variances.iter().enumerate() {
                let row = self.hoods.row(at, &given);
                let add = |slot: usize, a, b| matrix[slot - first] += row(a) * row(b) / variance;
                self.for_pairs(at, &sites, add);
            }
            check_interrupt()
        };
        let matrix = self.graph.accumulate(|slot| slot, add)?;
        Ok(Box::new(SubgridInstance { term: self, kernel, given, scale, matrix }))
    }
}

struct SubgridInstance<'a> {
    term: &'a Subgrid,
    kernel: Kernel,
    given: Conditionals,
    scale: Vec<f64>,
    /// `M₀` on the graph.
    matrix: Vec<f64>,
}

impl SubgridInstance<'_> {
    /// `x ← A⁻ᵀ x`.
    fn gather(&self, x: &mut [f64]) {
        let hoods = &self.term.hoods;
        for at in (0..hoods.count()).rev() {
            hoods.spread(at, &self.given.weights, x[hoods.site(at)], x);
        }
    }

    /// `x ← A⁻¹ (D x + extra)`.
    fn propagate(&self, x: &mut [f64], extra: impl Fn(usize) -> f64) {
        let (hoods, Conditionals { weights, variances }) = (&self.term.hoods, &self.given);
        for (at, variance) in variances.iter().enumerate() {
            let site = hoods.site(at);
            x[site] = variance * x[site] + extra(at) + hoods.regress(at, weights, x);
        }
    }
}

impl Instance for SubgridInstance<'_> {
    fn pivots(&self) -> &[Pivot] {
        &[Pivot::Positive]
    }

    fn scale(&self) -> &[f64] {
        &self.scale
    }

    fn add_block(&self, slot: usize, _: bool, weight: f64, out: &mut [f64], _: usize) {
        out[0] += weight * self.matrix[slot];
    }

    fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        let (hoods, Conditionals { weights, variances }) = (&self.term.hoods, &self.given);
        for (at, variance) in variances.iter().enumerate() {
            let residual = (x[hoods.site(at)] - hoods.regress(at, weights, x)) / variance;
            out[hoods.site(at)] -= residual;
            hoods.spread(at, weights, residual, out);
        }
    }

    fn log_det(&self, _: bool) -> Result<f64> {
        Ok(-self.given.variances.iter().map(|variance| variance.ln()).sum::<f64>())
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        let mut values = Drawn::zeros(self.scale.len(), streams.len());
        self.term.hoods.simulate(&self.given, streams, &mut values);
        Ok(values.columns(self.scale.len()).scaled(&self.scale))
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let mut product = load.clone().scaled(&self.scale);
        product.update(|_, x| {
            self.gather(x);
            self.propagate(x, |_| 0.0);
        });
        Ok(product.scaled(&self.scale))
    }

    fn conditionals(&self) -> Option<&Conditionals> {
        Some(&self.given)
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        let kernel = self.kernel.slopes();
        let given = self.term.hoods.slopes(&kernel, &self.given, Subgrid::NUGGET)?;
        let of_scale =
            |at| (0..self.scale.len()).map(|site| kernel.log_deviation(at, site)).collect();
        let log_scale = (0..kernel.count()).map(of_scale).collect();
        Ok(Box::new(SubgridSlopes { instance: self, given, log_scale }))
    }
}

struct SubgridSlopes<'a> {
    instance: &'a SubgridInstance<'a>,
    /// For each parameter.
    given: Vec<Conditionals>,
    log_scale: Vec<Vec<f64>>,
}

impl Slopes for SubgridSlopes<'_> {
    fn log_scale(&self) -> Vec<&[f64]> {
        self.log_scale.iter().map(Vec::as_slice).collect()
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        let by: Vec<f64> = self.instance.given.variances.iter().map(|x| -x.recip()).collect();
        Ok(self.given.iter().map(|slope| dot(&slope.variances, &by)).collect())
    }

    fn conditionals(&self) -> &[Conditionals] {
        &self.given
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        let Conditionals { weights, variances } = &self.instance.given;
        let by = Conditionals {
            weights: vec![0.0; weights.len()],
            variances: vec![0.0; variances.len()],
        };
        Box::new(SubgridAdjoint { slopes: self, traced: vec![0.0; self.instance.matrix.len()], by })
    }

    /// With `z = A⁻ᵀ x` and `y = A⁻¹ D z`, the correlations' term is
    /// `A⁻¹ (∂D z − ∂A y − D A⁻ᵀ ∂Aᵀ z)`.
    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let (instance, hoods) = (self.instance, &self.instance.term.hoods);
        let load = load.clone().scaled(&instance.scale);
        let mut gathered = load.clone();
        gathered.update(|_, x| instance.gather(x));
        let mut product = gathered.clone();
        product.update(|_, x| instance.propagate(x, |_| 0.0));
        let slopes = Columns::build(load.rows, self.given.len() * load.cols, |index, out| {
            let (parameter, col) = (index / load.cols, index % load.cols);
            let (slope, by_scale) = (&self.given[parameter], &self.log_scale[parameter]);
            let (z, y) = (gathered.col(col), product.col(col));
            out.iter_mut()
                .zip(load.col(col))
                .zip(by_scale)
                .for_each(|((out, x), by)| *out = x * by);
            (0..hoods.count())
                .for_each(|at| hoods.spread(at, &slope.weights, z[hoods.site(at)], out));
            instance.gather(out);
            instance.propagate(out, |at| {
                slope.variances[at] * z[hoods.site(at)] + hoods.regress(at, &slope.weights, y)
            });
            out.iter_mut().zip(y).zip(by_scale).for_each(|((out, y), by)| *out += y * by);
        });
        Ok(slopes.scaled(&instance.scale))
    }
}

struct SubgridAdjoint<'s> {
    slopes: &'s SubgridSlopes<'s>,
    /// The matrix of the traces, on the graph; an edge has its whole weight in one of its slots.
    traced: Vec<f64>,
    /// The derivatives of the forms in the regressions.
    by: Conditionals,
}

impl Adjoint for SubgridAdjoint<'_> {
    fn add_trace(&mut self, slot: usize, diagonal: bool, block: &[f64], weight: f64) {
        self.traced[slot] += weight * block[0] * if diagonal { 1.0 } else { 2.0 };
    }

    fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64) {
        let SubgridInstance { term: Subgrid { hoods, .. }, given, .. } = self.slopes.instance;
        for (at, variance) in given.variances.iter().enumerate() {
            let [a, b] = [x, y]
                .map(|v| (v[hoods.site(at)] - hoods.regress(at, &given.weights, v)) / variance);
            self.by.variances[at] -= weight * a * b;
            for (by, &other) in self.by.weights[hoods.range(at)].iter_mut().zip(hoods.members(at)) {
                *by -= weight * (a * y[other as usize] + b * x[other as usize]);
            }
        }
    }

    fn gradient(&self) -> Vec<f64> {
        let SubgridInstance { term, given, .. } = self.slopes.instance;
        let (mut by, mut image) = (self.by.clone(), Vec::new());
        for (at, variance) in given.variances.iter().enumerate() {
            let row = term.hoods.row(at, given);
            image.clear();
            image.resize(term.hoods.members(at).len(), 0.0);
            term.for_pairs(at, &(0..usize::MAX), |slot, a, b| {
                image[a] += self.traced[slot] * row(b);
                image[b] += self.traced[slot] * row(a);
            });
            let form: f64 = image.iter().enumerate().map(|(a, x)| row(a) * x).sum();
            by.variances[at] -= form / (2.0 * variance * variance);
            let pairs = by.weights[term.hoods.range(at)].iter_mut().zip(&image);
            pairs.for_each(|(by, x)| *by -= x / variance);
        }
        let along = |slope: &Conditionals| {
            dot(&slope.weights, &by.weights) + dot(&slope.variances, &by.variances)
        };
        self.slopes.given.iter().map(along).collect()
    }
}
