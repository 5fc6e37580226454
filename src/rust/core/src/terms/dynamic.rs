//! A field at several times, with `M₀ = Qₜ ⊗ M₀` of the field in space.
//!
//! `Qₜ` is the tridiagonal inverse of the correlations between the times. The weights of one time
//! come after those of the time before, and a design tells the times apart as it does copies.

use super::{Adjoint, Instance, Slopes, Term};
use crate::kernel::Sites;
use crate::linalg::random::Stream;
use crate::linalg::{Columns, Graph, Pivot, dot};
use crate::mesh::vector::Point;
use crate::runtime::check_interrupt;
use crate::spde::{Places, Space};
use crate::time::{Chain, Process, Timeline};
use crate::{Error, Result, memory};
use std::sync::Arc;

/// A slot of the graph: that of the graph in space, whether that is on its diagonal, and the sum of
/// the numbers of the two times.
#[derive(Clone, Copy)]
struct Link {
    slot: u32,
    diagonal: bool,
    band: u32,
}

pub struct Dynamic {
    field: Arc<dyn Term>,
    timeline: Timeline,
    parameters: Vec<usize>,
    graph: Arc<Graph>,
    links: Vec<Link>,
}

impl Dynamic {
    pub fn new(field: Arc<dyn Term>, timeline: Timeline) -> Result<Self> {
        let (in_space, count) = (field.graph(), timeline.times().len());
        memory::require(3.0 * 24.0 * count as f64 * in_space.index.len() as f64)?;
        if count * in_space.index.len() > i32::MAX as usize / 3 {
            return Err(Error::TooLarge("The field has too many times. Round them.".into()));
        }
        let (mut graph, mut links) = (Graph::isolated(0), Vec::new());
        for (time, node) in
            (0..count).flat_map(|time| (0..in_space.n()).map(move |node| (time, node)))
        {
            for other in time.saturating_sub(1)..count.min(time + 2) {
                for (slot, &to) in (in_space.start[node] as u32..).zip(in_space.row(node)) {
                    graph.index.push((other * in_space.n()) as u32 + to);
                    let band = (time + other) as u32;
                    links.push(Link { slot, diagonal: to as usize == node, band });
                }
            }
            graph.start.push(graph.index.len());
        }
        let parameters = field.parameters().iter().copied().chain(timeline.parameter()).collect();
        Ok(Self { field, timeline, parameters, graph: Arc::new(graph), links })
    }
}

impl Term for Dynamic {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::clone(&self.graph)
    }

    fn width(&self) -> usize {
        self.field.width()
    }

    fn basis_size(&self) -> usize {
        self.field.basis_size()
    }

    fn space(&self) -> Option<&Space> {
        self.field.space()
    }

    fn positions(&self) -> Vec<Option<Point>> {
        self.field.positions().repeat(self.layers())
    }

    fn times(&self) -> Vec<f64> {
        let nodes = self.field.graph().n();
        self.timeline.times().iter().flat_map(|&time| std::iter::repeat_n(time, nodes)).collect()
    }

    fn is_exact(&self) -> bool {
        self.field.is_exact()
    }

    fn in_time(&self) -> Option<(&Arc<dyn Term>, &Timeline)> {
        Some((&self.field, &self.timeline))
    }

    fn at_stations(&self) -> Option<&Arc<dyn Term>> {
        self.field.at_stations()
    }

    fn pieces(&self, areas: usize) -> usize {
        self.field.pieces(areas)
    }

    fn sites(&self, places: &Places, copy: Vec<u32>) -> Result<Option<Sites>> {
        Ok(self.field.sites(places, copy)?.map(|sites| sites.in_time(&self.timeline)))
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let (field, process) =
            (self.field.at(self.timeline.spatial(values))?, self.timeline.at(values));
        let times = (0..process.count()).map(|time| process.deviation(time));
        let scale = times.flat_map(|sd| field.scale().iter().map(move |x| sd * x)).collect();
        let chain = Chain::new(&process, !field.scale().is_empty())?;
        Ok(Box::new(DynamicInstance { term: self, field, process, chain, scale }))
    }

    fn ridge_shift(&self, values: &[f64], frequency: f64) -> f64 {
        self.field.ridge_shift(self.timeline.spatial(values), frequency)
    }

    fn smooth_sides(&self, values: &[f64]) -> Vec<f64> {
        let mut sides = self.field.smooth_sides(self.timeline.spatial(values));
        sides.resize(values.len(), 1.0);
        sides
    }
}

struct DynamicInstance<'a> {
    term: &'a Dynamic,
    field: Box<dyn Instance + 'a>,
    process: Process,
    chain: Chain,
    scale: Vec<f64>,
}

impl DynamicInstance<'_> {
    /// The variables of one time.
    fn variables(&self) -> usize {
        self.term.field.graph().n() * self.field.pivots().len()
    }

    /// Multiplies each time of a column by its standard deviation.
    fn widen(&self, x: &mut [f64]) {
        for (time, of_time) in x.chunks_mut(self.field.scale().len().max(1)).enumerate() {
            of_time.iter_mut().for_each(|x| *x *= self.process.deviation(time));
        }
    }

    /// `in_space` on each time of each column of a load, and then the covariance in time.
    fn separable(
        &self,
        load: &Columns,
        in_space: impl FnOnce(&Columns) -> Result<Columns>,
    ) -> Result<Columns> {
        let (rows, count) = (self.field.scale().len(), self.process.count());
        let found = in_space(&Columns { rows, cols: load.cols * count, ..load.clone() })?;
        let mut found = Columns { rows: load.rows, cols: found.cols / count, ..found };
        found.update(|_, x| {
            self.widen(x);
            self.chain.correlate(x);
            self.widen(x);
        });
        Ok(found)
    }
}

impl Instance for DynamicInstance<'_> {
    fn pivots(&self) -> &[Pivot] {
        self.field.pivots()
    }

    fn scale(&self) -> &[f64] {
        &self.scale
    }

    fn add_block(&self, slot: usize, _: bool, weight: f64, out: &mut [f64], stride: usize) {
        let Link { slot, diagonal, band } = self.term.links[slot];
        let weight = weight * self.chain.precision[band as usize];
        self.field.add_block(slot as usize, diagonal, weight, out, stride);
    }

    fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        let (mixed, size) =
            (self.chain.multiply(&self.chain.precision, x), self.variables().max(1));
        let times = mixed.chunks(size).zip(out.chunks_mut(size));
        times.for_each(|(x, out)| self.field.subtract_product(x, out));
    }

    fn log_det(&self, keep: bool) -> Result<f64> {
        let of_times = self.variables() as f64 * self.chain.log_det[0];
        Ok(self.process.count() as f64 * self.field.log_det(keep)? + of_times)
    }

    fn bytes(&self) -> Result<f64> {
        self.field.bytes()
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        let mut all = Columns::zeros(self.scale.len(), streams.len());
        for time in 0..self.process.count() {
            check_interrupt()?;
            let draws = self.field.sample(streams)?;
            all.update(|at, out| {
                out[time * draws.rows..][..draws.rows].copy_from_slice(draws.col(at))
            });
        }
        all.update(|_, x| {
            self.chain.colour(x, false);
            self.widen(x);
        });
        Ok(all)
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        self.separable(load, |at_times| self.field.covariance(at_times))
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        let field = self.field.slopes()?;
        let mut log_scale: Vec<_> =
            field.log_scale().iter().map(|slope| slope.repeat(self.process.count())).collect();
        log_scale.resize(self.term.parameters.len(), vec![0.0; self.scale.len()]);
        Ok(Box::new(DynamicSlopes { instance: self, field, log_scale }))
    }
}

struct DynamicSlopes<'s> {
    instance: &'s DynamicInstance<'s>,
    field: Box<dyn Slopes + 's>,
    log_scale: Vec<Vec<f64>>,
}

impl Slopes for DynamicSlopes<'_> {
    fn log_scale(&self) -> Vec<&[f64]> {
        self.log_scale.iter().map(Vec::as_slice).collect()
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        let instance = self.instance;
        let of_field =
            self.field.log_det()?.into_iter().map(|x| instance.process.count() as f64 * x);
        let of_times = instance.variables() as f64 * instance.chain.log_det[1];
        Ok(of_field.chain(instance.process.has_parameter().then_some(of_times)).collect())
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        let (instance, field) = (self.instance, self.field.adjoint());
        let block = vec![0.0; instance.pivots().len().pow(2)];
        Box::new(DynamicAdjoint { instance, field, block, by_time: 0.0 })
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let (instance, chain) = (self.instance, &self.instance.chain);
        let mut found = instance.separable(load, |load| self.field.covariance(load))?;
        if instance.process.has_parameter() {
            let mut moved = instance.covariance(load)?;
            moved.update(|_, x| {
                let bent = chain.multiply(&chain.slope, x);
                x.iter_mut().zip(bent).for_each(|(x, bent)| *x = -bent);
                chain.correlate(x);
            });
            found.values.append(&mut moved.values);
            found.cols += load.cols;
        }
        Ok(found)
    }
}

struct DynamicAdjoint<'s> {
    instance: &'s DynamicInstance<'s>,
    field: Box<dyn Adjoint + 's>,
    /// Work space for a block of the field's `M₀`.
    block: Vec<f64>,
    by_time: f64,
}

impl Adjoint for DynamicAdjoint<'_> {
    fn add_trace(&mut self, slot: usize, on_diagonal: bool, block: &[f64], weight: f64) {
        let DynamicInstance { term, field, process, chain, .. } = self.instance;
        let Link { slot, diagonal, band } = term.links[slot];
        let (slot, band) = (slot as usize, band as usize);
        let mirrored = |diagonal: bool| if diagonal { 1.0 } else { 2.0 };
        let weight = weight * mirrored(on_diagonal);
        let in_space = weight * chain.precision[band] / mirrored(diagonal);
        self.field.add_trace(slot, diagonal, block, in_space);
        if process.has_parameter() {
            self.block.fill(0.0);
            field.add_block(slot, diagonal, 1.0, &mut self.block, field.pivots().len());
            self.by_time += weight * chain.slope[band] * dot(block, &self.block);
        }
    }

    fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64) {
        let DynamicInstance { field, process, chain, .. } = self.instance;
        let size = self.instance.variables().max(1);
        for (x, y) in x.chunks(size).zip(chain.multiply(&chain.precision, y).chunks(size)) {
            self.field.add_form(x, y, weight);
        }
        if process.has_parameter() {
            for (x, y) in x.chunks(size).zip(chain.multiply(&chain.slope, y).chunks(size)) {
                let mut product = vec![0.0; size];
                field.subtract_product(y, &mut product);
                self.by_time -= weight * dot(x, &product);
            }
        }
    }

    fn gradient(&self) -> Vec<f64> {
        let of_time = self.instance.process.has_parameter().then_some(self.by_time);
        self.field.gradient().into_iter().chain(of_time).collect()
    }
}
