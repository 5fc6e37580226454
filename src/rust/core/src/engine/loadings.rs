//! What estimated loadings do to a batch.
//!
//! A term with loadings has the covariance `D K D`, where `D` has the loading of each unit's
//! response. With `E` selecting the units of one response, its derivative in the logarithm of that
//! loading is `E D K D + D K D E`. So an engine need only give products with the loaded covariance,
//! and sum its gradient by the rows of each response.

use super::latent::Latent;
use crate::SparseMatrix;
use crate::kernel::Weighted;
use crate::linalg::Columns;
use crate::model::{Batch, Placement, SiteField};
use std::borrow::Cow;

/// A term's site and factor in each of some units; empty if none of them has the term.
pub(super) fn weighted(placements: &[Placement], units: &[u32]) -> Vec<Weighted> {
    let of_units = || units.iter().map(|&unit| placements[unit as usize]);
    let any = of_units().any(|placement| placement.factor != 0.0);
    of_units().filter(|_| any).map(|placement| (placement.site, placement.factor)).collect()
}

impl Latent<'_> {
    /// The terms that have loadings.
    pub fn loaded(&self) -> impl Iterator<Item = usize> {
        (0..self.loadings.len()).filter(|&term| !self.loadings[term].is_empty())
    }

    /// A zero for each loading of each term.
    pub fn by_loadings(&self) -> Vec<Vec<f64>> {
        self.loadings.iter().map(|loadings| vec![0.0; loadings.len()]).collect()
    }

    /// A term's loading in the unit at a position of a batch.
    pub fn loading(&self, batch: &Batch, term: usize, at: usize) -> f64 {
        batch.responses[term]
            .get(at)
            .map_or(1.0, |&response| self.loadings[term][response as usize])
    }

    /// The term that has a weight.
    pub fn term_of(&self, weight: u32) -> usize {
        self.structure.segments.partition_point(|segment| segment.weights.end <= weight as usize)
    }

    /// A batch's `Z`, with the loadings.
    pub fn design<'b>(&self, batch: &'b Batch) -> Cow<'b, SparseMatrix> {
        let mut design = Cow::Borrowed(&batch.design);
        if self.loaded().next().is_some() {
            for (at, mut row) in design.to_mut().outer_iterator_mut().enumerate() {
                for (weight, x) in row.iter_mut() {
                    *x *= self.loading(batch, self.term_of(weight as u32), at);
                }
            }
        }
        design
    }

    /// The same for an exact field, as [`weighted`] gives it.
    pub fn weighted(&self, field: &SiteField, batch: &Batch) -> Vec<Weighted> {
        let mut sites = weighted(&field.placements, &batch.units);
        for (at, site) in sites.iter_mut().enumerate() {
            site.1 *= self.loading(batch, field.term, at);
        }
        sites
    }
}

/// The derivatives of `K x` in the logarithm of each of `count` loadings, and within it for each
/// column: their two parts `E K x` and `K E x`. The rows have some `responses`, and `times`
/// multiplies by the loaded `K`.
pub(crate) fn loading_shifts<E>(
    (responses, count): (&[u32], usize),
    x: &Columns,
    times: impl FnOnce(&Columns) -> Result<Columns, E>,
) -> Result<[Columns; 2], E> {
    let select = |x: &Columns| {
        Columns::build(x.rows, count * x.cols, |col, out| {
            let entries = out.iter_mut().zip(responses).zip(x.col(col % x.cols));
            entries.for_each(|((out, &at), value)| {
                *out = f64::from(at as usize == col / x.cols) * value;
            });
        })
    };
    let spread = times(&select(x))?;
    let all = |col: usize| (col..spread.cols).step_by(x.cols).map(|at| (at, 1.0)).collect();
    Ok([select(&spread.combine(&Vec::from_iter((0..x.cols).map(all)))), spread])
}

/// Adds `weight` times the sum of `a ∘ b` in each row to the element of its response.
pub(super) fn add_by_response(
    sums: &mut [f64],
    responses: &[u32],
    weight: f64,
    [a, b]: [&Columns; 2],
) {
    for ((a, b), &response) in a.values.iter().zip(&b.values).zip(responses.iter().cycle()) {
        sums[response as usize] += weight * a * b;
    }
}
