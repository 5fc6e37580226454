//! Rows of `Z` that span many weights, as the average over a large area does.
//!
//! Such a row `z` with the precision `w` would add the dense block `w z zᵀ` to the system. Instead
//! it gets an extra variable, with `−sign w` on the diagonal and `√|w| z` beside it, whose
//! elimination would add that block. The determinant keeps its absolute value, and the solution for
//! the weights is the same. The ordering puts the variable in the separator that its row crosses.

use super::Rows;
use super::batch::Batch;
use super::design::distinct;
use crate::SparseMatrix;
use crate::linalg::{SparseRows, sparse_row};
use std::borrow::Cow;

/// Gives each batch its wide rows, and gives the pattern of their variables. That has a row for each
/// weight of a wide unit, with the unit's variable, whose column comes after all weights.
pub(super) fn assign(batches: &mut [Batch], rows: &Rows) -> SparseMatrix {
    let wide_rows = |batch: &Batch| {
        let mut wide = Vec::from_iter(batch.units.iter().map(|&unit| rows.is_wide(unit)));
        batch.pairs.iter().for_each(|pair| wide[pair.second] |= wide[pair.first]);
        Vec::from_iter((0..wide.len()).filter(|&at| wide[at]))
    };
    let all_wide = Vec::from_iter(batches.iter().map(wide_rows));
    let units = batches
        .iter()
        .zip(&all_wide)
        .flat_map(|(batch, in_batch)| in_batch.iter().map(|&at| batch.units[at]));
    let units = distinct(units);
    let (mut pattern, mut drawn) = (SparseRows::default(), vec![false; units.len()]);
    for (batch, in_batch) in batches.iter_mut().zip(all_wide) {
        for row in in_batch {
            let number = units.partition_point(|&unit| unit < batch.units[row]);
            batch.wide.push((row, number));
            if !std::mem::replace(&mut drawn[number], true) {
                for &weight in sparse_row(batch.joined.as_ref().unwrap_or(&batch.design), row).0 {
                    pattern.push([(weight, 1.0), ((rows.weights + number) as u32, 1.0)]);
                }
            }
        }
    }
    pattern.finish(rows.weights + units.len())
}

/// A design in which the `wide` rows, given in order, are empty.
pub(crate) fn narrowed(
    design: &SparseMatrix,
    wide: impl Iterator<Item = usize>,
) -> Cow<'_, SparseMatrix> {
    let (mut wide, mut rows) = (wide.peekable(), SparseRows::default());
    if wide.peek().is_none() {
        return Cow::Borrowed(design);
    }
    for (at, row) in design.outer_iterator().enumerate() {
        let kept = if wide.next_if_eq(&at).is_some() { 0 } else { row.nnz() };
        rows.push(row.iter().take(kept).map(|(col, x)| (col as u32, *x)));
    }
    Cow::Owned(rows.finish(design.cols()))
}
