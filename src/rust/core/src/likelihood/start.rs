//! What one posterior of data that are not Gaussian hands to the next, as its start.

use super::marginal::Solved;
use super::mode::Working;
use super::propagation::Propagated;
use crate::engine::AtUnits;
use crate::linalg::Columns;
use crate::model::{Batch, LatentModel, Pair, Precision};
use crate::{Result, ensure};

#[derive(Clone)]
pub struct Start {
    /// The linear predictor of each row, at the mode or at the mean.
    pub eta: Vec<f64>,
    /// From expectation propagation, for each row: its precision, its working value and the
    /// posterior variance of its terms. With pairs, two more columns give each amount's slope and
    /// covariance.
    pub working: Option<Columns>,
}

fn width(model: &LatentModel) -> usize {
    if model.data.has_pairs() { 5 } else { 3 }
}

impl Start {
    pub(super) fn new(model: &LatentModel, trend: &[f64], batches: &[Solved]) -> Self {
        let count = model.rows.count();
        let (mut eta, mut table) = (vec![0.0; count], None);
        for (batch, solved) in model.batches.iter().zip(batches) {
            let rows = || batch.rows.iter().map(|&row| row as usize);
            rows().zip(&solved.eta).for_each(|(row, &x)| eta[row] = x);
            let (Some(Propagated { at_units: known, .. }), Working { weights, values, totals }) =
                (&solved.propagated, &solved.working)
            else {
                continue;
            };
            let table = table.get_or_insert_with(|| Columns::zeros(count, width(model)));
            for (at, (row, unit)) in rows().zip(batch.row_units()).enumerate() {
                let entries = [weights[at], values[at] + trend[row], known.variances[unit]];
                entries.into_iter().enumerate().for_each(|(col, x)| table.col_mut(col)[row] = x);
            }
            for (pair, &across) in totals.pairs.iter().zip(&known.pairs) {
                let row = batch.rows[pair.second] as usize;
                (table.col_mut(3)[row], table.col_mut(4)[row]) = (pair.slope, across);
            }
        }
        Self { eta, working: table }
    }

    pub(crate) fn check(&self, model: &LatentModel) -> Result<()> {
        let count = model.rows.count();
        let fits = |table: &Columns| table.rows == count && table.cols >= width(model);
        ensure!(
            self.eta.len() == count && self.working.as_ref().is_none_or(fits),
            "The start needs one row for each observation."
        );
        Ok(())
    }

    /// A batch's working values around a `trend`, and the posterior covariance that they gave.
    pub(super) fn of_batch(&self, batch: &Batch, trend: &[f64]) -> Option<(Working, AtUnits)> {
        let table = self.working.as_ref()?;
        let weights = Vec::from_iter(batch.select(table.col(0)));
        let values = batch.select(table.col(1)).zip(batch.select(trend)).map(|(a, b)| a - b);
        let of_amount = |col: usize, pair: &Pair| table.col(col)[batch.rows[pair.second] as usize];
        let totals = Precision {
            weights: batch.sums(weights.iter().copied()),
            pairs: batch.pairs.iter().map(|x| Pair { slope: of_amount(3, x), ..*x }).collect(),
        };
        let mut variances = vec![0.0; batch.units.len()];
        batch.row_units().zip(batch.select(table.col(2))).for_each(|(unit, x)| variances[unit] = x);
        let diagonal =
            totals.weights.iter().zip(&variances).map(|(p, x)| p * (1.0 - p * x)).collect();
        let pairs = batch.pairs.iter().map(|pair| of_amount(4, pair)).collect();
        Some((
            Working { weights, values: values.collect(), totals },
            AtUnits { variances, pairs, diagonal },
        ))
    }
}
