//! All copies of all terms at given parameters.
//!
//! A state holds every variable of the system, vertex by vertex. The weights are the first
//! variables of each vertex, times their scale.

use super::structure::{Segment, Structure};
use crate::linalg::{Columns, Tree};
use crate::terms::{Instance, Slopes};
use crate::{Result, SparseMatrix};
use std::ops::Range;
use std::sync::Arc;

pub(crate) struct Latent<'a> {
    pub structure: Arc<Structure>,
    pub terms: Vec<Box<dyn Instance + 'a>>,
    /// For each term that has any, the loading of each response.
    pub loadings: Vec<Vec<f64>>,
    /// Each term's variables in a state.
    variables: Vec<Range<usize>>,
    /// For each weight, its scale and its position in a state.
    pub scale: Vec<f64>,
    pub variable: Vec<usize>,
    pub tree: Arc<Tree>,
    /// The variables of a node of the tree.
    q: usize,
}

impl<'a> Latent<'a> {
    pub fn new(
        structure: &Arc<Structure>,
        terms: Vec<Box<dyn Instance + 'a>>,
        loadings: Vec<Vec<f64>>,
    ) -> Self {
        let (mut scale, mut variable, mut variables) = (Vec::new(), Vec::new(), Vec::new());
        let mut first = 0;
        for (Segment { vertices, width, copies, .. }, term) in structure.segments.iter().zip(&terms)
        {
            let range = first..first + vertices.len() * term.pivots().len();
            (0..*copies).for_each(|_| scale.extend_from_slice(term.scale()));
            variable
                .extend(range.clone().step_by(term.pivots().len()).flat_map(|at| at..at + width));
            first = range.end;
            variables.push(range);
        }
        let (tree, q) = structure.tree(terms.iter().map(|term| term.pivots().len()).collect());
        Self {
            structure: Arc::clone(structure),
            terms,
            loadings,
            variables,
            scale,
            variable,
            tree,
            q,
        }
    }

    /// The scale of a weight, or one for a variable of the border.
    #[inline]
    pub fn scale_of(&self, weight: usize) -> f64 {
        self.scale.get(weight).copied().unwrap_or(1.0)
    }

    /// The length of a state.
    pub fn size(&self) -> usize {
        self.variables.last().map_or(0, |last| last.end)
    }

    /// The bytes that a factorised system holds, and those that it needs while working.
    pub fn bytes(&self) -> (f64, f64) {
        let (tree, q) = (&self.tree, self.q);
        (tree.factor_bytes(q), tree.front_bytes(q) + tree.inverse_bytes(q))
    }

    /// The variables of each copy of a term.
    pub fn copies(&self, term: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (all, copies) = (self.variables[term].clone(), self.structure.segments[term].copies);
        let size = all.len() / copies.max(1);
        (0..copies).map(move |copy| all.start + copy * size..all.start + (copy + 1) * size)
    }

    /// `log |det M₀|` of all copies together.
    pub fn log_det(&self, keep: bool) -> Result<f64> {
        let terms = self.terms.iter().zip(&self.structure.segments);
        terms.map(|(term, segment)| Ok(segment.copies as f64 * term.log_det(keep)?)).sum()
    }

    /// The right-hand side for a load on the weights.
    pub fn right_hand_side(&self, load: &Columns) -> Columns {
        Columns::build(self.size(), load.cols, |at, out| {
            let weights = self.variable.iter().zip(&self.scale).zip(load.col(at));
            weights.for_each(|((&variable, scale), x)| out[variable] = x * scale);
        })
    }

    /// The weights in some states.
    pub fn weights(&self, states: &Columns) -> Columns {
        Columns::build(self.scale.len(), states.cols, |at, out| {
            let (state, weights) = (states.col(at), self.variable.iter().zip(&self.scale));
            out.iter_mut().zip(weights).for_each(|(out, (&at, scale))| *out = state[at] * scale);
        })
    }

    /// One term's rows of a load on all weights. Its copies are independent, so each is one more
    /// column of the load on a single one.
    pub fn term_load(&self, term: usize, load: &Columns) -> Columns {
        let segment = &self.structure.segments[term];
        let mut rows = load.slice(segment.weights.clone());
        (rows.rows, rows.cols) = (rows.rows / segment.copies, load.cols * segment.copies);
        rows
    }

    /// `Σ load` for the covariance `Σ` of all weights.
    pub fn covariance(&self, load: &Columns) -> Result<Columns> {
        let mut product = Columns::zeros(load.rows, load.cols);
        for (term, Segment { weights, .. }) in self.structure.segments.iter().enumerate() {
            let values = self.terms[term].covariance(&self.term_load(term, load))?.values;
            product.update(|col, out| {
                out[weights.clone()]
                    .copy_from_slice(&values[col * weights.len()..][..weights.len()])
            });
        }
        Ok(product)
    }

    /// `Z Σ Zᵀ x` for one term.
    pub fn times(&self, term: usize, design: &SparseMatrix, x: &Columns) -> Result<Columns> {
        let weights = self.terms[term].covariance(&self.term_load(term, &x.at_nodes(design)))?;
        Ok(self.at_units(term, design, &weights))
    }

    /// `Z u` for one term, whose weights have the shape of [`Latent::term_load`].
    fn at_units(&self, term: usize, design: &SparseMatrix, of_copies: &Columns) -> Columns {
        let Segment { weights, copies, .. } = &self.structure.segments[term];
        Columns::build(design.rows(), of_copies.cols / copies, |col, out| {
            let values = &of_copies.values[col * weights.len()..][..weights.len()];
            for (out, row) in out.iter_mut().zip(design.outer_iterator()) {
                let entries = row.iter().filter(|entry| weights.contains(&entry.0));
                *out = entries.map(|(at, x)| x * values[at - weights.start]).sum();
            }
        })
    }

    /// For each term, `Z ∂Σ Zᵀ α` for each of its parameters in turn, and within it for each
    /// column.
    pub fn shifts(
        &self,
        slopes: &[Box<dyn Slopes + '_>],
        design: &SparseMatrix,
        alpha: &Columns,
    ) -> Result<Vec<Columns>> {
        let load = alpha.at_nodes(design);
        let of_term = |term: usize| {
            let moved = slopes[term].covariance(&self.term_load(term, &load))?;
            Ok(self.at_units(term, design, &moved))
        };
        (0..self.terms.len()).map(of_term).collect()
    }

    /// `out -= M₀ x`.
    pub fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        for (at, term) in self.terms.iter().enumerate() {
            self.copies(at)
                .for_each(|copy| term.subtract_product(&x[copy.clone()], &mut out[copy]));
        }
    }
}
