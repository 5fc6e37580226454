//! Weights whose sparse precision is known but for a factor. The one parameter is the logarithm of
//! their scale.

use super::{Adjoint, Instance, Slopes, Term};
use crate::linalg::random::{Stream, white};
use crate::linalg::{Blocks, Columns, Entry, Factor, Graph, Pivot, Tree, ordering, sparse_row};
use crate::{Result, SparseMatrix, ensure};
use std::sync::Arc;

/// The values of a positive definite matrix on its graph.
pub(super) struct Precision<'m>(pub &'m [f64]);

impl Blocks for Precision<'_> {
    fn pivots(&self, _: u32) -> &[Pivot] {
        &[Pivot::Positive]
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], _: usize) {
        out[0] += self.0[entry.slot as usize];
    }
}

/// Draws of weights that are a `scale` times variables whose precision has this `factor`.
pub(super) fn sample(factor: &Factor, scale: &[f64], streams: &mut [Stream]) -> Result<Columns> {
    let mut drawn = white(scale.len(), streams);
    factor.colour(&mut drawn.values).map(|()| drawn.scaled(scale))
}

/// Their covariance times a `load`.
pub(super) fn covariance(factor: &Factor, scale: &[f64], load: &Columns) -> Result<Columns> {
    let mut solved = load.clone().scaled(scale);
    factor.solve(&mut solved.values).map(|()| solved.scaled(scale))
}

pub struct Markov {
    precision: SparseMatrix,
    graph: Arc<Graph>,
    factor: Factor,
    parameters: [usize; 1],
}

impl Markov {
    /// `deviation` is the index of the parameter in `theta`.
    pub fn new(precision: SparseMatrix, deviation: usize) -> Result<Self> {
        let graph =
            Graph { start: precision.proper_indptr().into(), index: precision.indices().into() };
        let linked = |a: usize| graph.row(a).iter().all(|&b| graph.slot(b as usize, a).is_some());
        ensure!(
            precision.rows() == precision.cols()
                && (0..graph.n()).all(|at| graph.slot(at, at).is_some() && linked(at)),
            "A precision must be symmetric, and have its diagonal."
        );
        let tree = Arc::new(Tree::new(&graph, &ordering::best(&graph, None)?));
        let factor = Factor::new(&tree, &Precision(precision.data()))?;
        Ok(Self { precision, graph: Arc::new(graph), factor, parameters: [deviation] })
    }

    /// The variance of each row of a basis, at the scale one.
    pub(super) fn variances(&self, basis: &SparseMatrix) -> Result<Vec<f64>> {
        let load = |row: usize| {
            let (weights, values) = sparse_row(basis, row);
            weights.iter().map(|&at| at as usize).zip(values.iter().copied()).collect()
        };
        self.factor.quadratic_forms((0..basis.rows()).map(load).collect())
    }
}

impl Term for Markov {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::clone(&self.graph)
    }

    fn has_wide_rows(&self) -> bool {
        false
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let [scale, ones] = [values[0].exp(), 1.0].map(|x| vec![x; self.graph.n()]);
        Ok(Box::new(Scaled { term: self, scale, ones }))
    }
}

struct Scaled<'t> {
    term: &'t Markov,
    scale: Vec<f64>,
    ones: Vec<f64>,
}

impl Instance for Scaled<'_> {
    fn pivots(&self) -> &[Pivot] {
        &[Pivot::Positive]
    }

    fn scale(&self) -> &[f64] {
        &self.scale
    }

    fn add_block(&self, slot: usize, _: bool, weight: f64, out: &mut [f64], _: usize) {
        out[0] += weight * self.term.precision.data()[slot];
    }

    fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        for (out, row) in out.iter_mut().zip(self.term.precision.outer_iterator()) {
            *out -= row.iter().map(|(at, entry)| entry * x[at]).sum::<f64>();
        }
    }

    fn log_det(&self, _: bool) -> Result<f64> {
        Ok(self.term.factor.log_det())
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        sample(&self.term.factor, &self.scale, streams)
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        covariance(&self.term.factor, &self.scale, load)
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        Ok(Box::new(self))
    }
}

impl Slopes for &Scaled<'_> {
    fn log_scale(&self) -> Vec<&[f64]> {
        vec![&self.ones]
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        Ok(vec![0.0])
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        Box::new(Constant)
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let mut moved = Instance::covariance(*self, load)?;
        moved.values.iter_mut().for_each(|x| *x *= 2.0);
        Ok(moved)
    }
}

/// `M₀` does not move with the scale.
struct Constant;

impl Adjoint for Constant {
    fn add_trace(&mut self, _: usize, _: bool, _: &[f64], _: f64) {}

    fn add_form(&mut self, _: &[f64], _: &[f64], _: f64) {}

    fn gradient(&self) -> Vec<f64> {
        vec![0.0]
    }
}
