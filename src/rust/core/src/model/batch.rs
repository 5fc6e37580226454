//! Replicates that share a factorisation.
//!
//! The rows of one unit of one replicate see the same value of the terms, subgrid variation
//! included. Their weighted mean is sufficient for the terms; their scatter informs only the noise.

use super::precision::{Pair, decorrelated_design};
use super::{InducingBlocks, Rows, UnitBlocks};
use crate::linalg::Columns;
use crate::{Error, Result, SparseMatrix};
use faer::Mat;
use std::collections::HashMap;
use std::ops::Range;

/// Replicates with the same units, and the same total weight in each.
pub(crate) struct Batch {
    pub units: Vec<u32>,
    /// `Z` for those units.
    pub design: SparseMatrix,
    /// For each term that has loadings, the response of each unit.
    pub responses: Vec<Vec<u32>>,
    pub totals: Vec<f64>,
    /// Each replicate, with its range in the vectors below.
    pub members: Vec<(u32, Range<usize>)>,
    /// For each row: its number in the data, the position of its unit in the batch, and its weight.
    pub rows: Vec<u32>,
    pub local: Vec<u32>,
    pub weights: Vec<f64>,
    /// The presence and the amount of each catch, and `Z` with the first in the row of the second.
    pub pairs: Vec<Pair>,
    pub joined: Option<SparseMatrix>,
    /// The positions of the wide units, each with the number of its variable in the border.
    pub wide: Vec<(usize, usize)>,
    /// For Vecchia's approximation by neighbours, and for that by inducing points.
    pub blocks: Option<UnitBlocks>,
    pub inducing: Option<InducingBlocks>,
}

/// The means of some columns in each unit of each member of a batch.
pub(crate) struct Means {
    /// A column that repeats that of the member before, as an intercept does, is kept once.
    pub values: Columns,
    /// For each member, the position of each column among the values.
    pub index: Vec<Vec<usize>>,
}

impl Batch {
    pub fn empty(rows: &Rows) -> Self {
        Self::new(rows, Vec::new(), Vec::new())
    }

    fn new(rows: &Rows, units: Vec<u32>, totals: Vec<f64>) -> Self {
        let (members, design) = (Vec::new(), rows.design(&units));
        Self {
            responses: rows.responses(&units),
            units,
            design,
            totals,
            members,
            rows: vec![],
            local: vec![],
            weights: vec![],
            pairs: vec![],
            joined: None,
            wide: vec![],
            blocks: None,
            inducing: None,
        }
    }

    /// Unless replicates may be `pooled`, each is a separate batch.
    pub fn all(rows: &Rows, weights: &[f64], pooled: bool) -> Vec<Self> {
        let (mut batches, mut known) = (Vec::new(), HashMap::new());
        for (replicate, members) in rows.by_replicate() {
            let (mut pattern, mut local) = (Vec::new(), Vec::with_capacity(members.len()));
            for equal in members.chunk_by(|&a, &b| rows.unit[a as usize] == rows.unit[b as usize]) {
                local.resize(local.len() + equal.len(), pattern.len() as u32);
                let total: f64 = equal.iter().map(|&row| weights[row as usize]).sum();
                pattern.push((rows.unit[equal[0] as usize], total.to_bits()));
            }
            let key = (pattern, (!pooled).then_some(replicate));
            let at = *known.entry(key).or_insert_with_key(|(pattern, _)| {
                let pairs = pattern.iter().map(|&(unit, total)| (unit, f64::from_bits(total)));
                let (units, totals) = pairs.unzip();
                batches.push(Self::new(rows, units, totals));
                batches.len() - 1
            });
            let batch = &mut batches[at];
            batch.members.push((replicate, batch.rows.len()..batch.rows.len() + members.len()));
            batch.weights.extend(members.iter().map(|&row| weights[row as usize]));
            batch.rows.extend(members);
            batch.local.append(&mut local);
        }
        batches
    }

    /// Gives the batches their pairs, from the rows of the presence and of the amount of each catch.
    pub fn pair(batches: &mut [Self], catches: &[[usize; 2]]) -> Result<()> {
        if catches.is_empty() {
            return Ok(());
        }
        let mut positions = vec![None; batches.iter().map(|batch| batch.rows.len()).sum()];
        for (at, batch) in batches.iter().enumerate() {
            batch
                .rows
                .iter()
                .enumerate()
                .for_each(|(position, &row)| positions[row as usize] = Some((at, position)));
        }
        for catch in catches {
            match catch.map(|row| positions.get_mut(row).and_then(Option::take)) {
                [Some((at, first)), Some((other, second))] if at == other => {
                    batches[at].pairs.push(Pair { first, second, slope: 1.0 });
                }
                _ => {
                    let message = "Each amount needs a presence of its own, in its replicate.";
                    return Err(Error::Input(message.into()));
                }
            }
        }
        batches
            .iter_mut()
            .for_each(|batch| batch.joined = decorrelated_design(&batch.design, &batch.pairs));
        Ok(())
    }

    /// The batch's elements of some values for all rows.
    pub fn select<'v>(&'v self, values: &'v [f64]) -> impl Iterator<Item = f64> + 'v {
        self.rows.iter().map(|&row| values[row as usize])
    }

    /// The batch's rows of some columns, after a `first` that has only those rows.
    pub fn columns(&self, first: impl Iterator<Item = f64>, others: &Columns) -> Columns {
        let mut values: Vec<f64> = first.collect();
        (0..others.cols).for_each(|at| values.extend(self.select(others.col(at))));
        Columns { rows: self.rows.len(), cols: 1 + others.cols, values }
    }

    /// The position of each row's unit.
    pub fn row_units(&self) -> impl Iterator<Item = usize> {
        self.local.iter().map(|&at| at as usize)
    }

    /// The sum of each unit's rows.
    pub fn sums(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.units.len()];
        self.row_units().zip(values).for_each(|(unit, value)| sums[unit] += value);
        sums
    }

    /// The means of `columns` under `weights`, whose sums in the units of a member are `totals`.
    pub fn means(&self, weights: &[f64], totals: &[f64], columns: &Columns) -> Means {
        let mut values = Columns::zeros(self.units.len(), 0);
        let mut index: Vec<Vec<usize>> = Vec::new();
        for (_, rows) in &self.members {
            let position = |col: usize| {
                let (mut means, column) = (vec![0.0; self.units.len()], columns.col(col));
                for (row, unit) in rows.clone().map(|row| (row, self.local[row] as usize)) {
                    means[unit] += weights[row] / totals[unit] * column[row];
                }
                let before = index.last().map(|last| last[col]);
                before.filter(|&at| values.col(at) == means).unwrap_or_else(|| {
                    values.values.append(&mut means);
                    values.cols += 1;
                    values.cols - 1
                })
            };
            let positions = (0..columns.cols).map(position).collect();
            index.push(positions);
        }
        Means { values, index }
    }

    /// The weighted cross products of `columns` around their means.
    pub fn scatter(&self, weights: &[f64], columns: &Columns, means: &Means) -> Mat<f64> {
        let mut products = Mat::zeros(columns.cols, columns.cols);
        let members = self.members.iter().map(|member| &member.1).zip(&means.index);
        for (rows, index) in members.filter(|member| member.0.len() > self.units.len()) {
            let gaps = Mat::from_fn(rows.len(), columns.cols, |at, col| {
                let row = rows.start + at;
                let mean = means.values.col(index[col])[self.local[row] as usize];
                weights[row].sqrt() * (columns.col(col)[row] - mean)
            });
            products += gaps.transpose() * &gaps;
        }
        products
    }
}
