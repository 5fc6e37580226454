//! The data of a latent model: blocks of rows, each with its family, on shared terms.
//!
//! An ordinary fit has one block. Under the Poisson link of a delta model, the presences are one
//! block and the amounts another, whose density takes the predictor of the presence too.

use super::distinct;
use crate::family::{Family, Parametrised, RowFamilies};
use crate::linalg::Columns;
use crate::{Result, ensure};
use rayon::prelude::*;
use std::ops::Range;

/// The rows whose densities are summed on one thread.
const RUN: usize = 256;

/// Consecutive rows of one family.
pub struct Block {
    pub family: Parametrised,
    pub rows: usize,
    /// For amounts under the Poisson link, the row of the presence of each; otherwise empty.
    pub presences: Vec<u32>,
}

/// How the terms are integrated out of data that are not Gaussian.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Approximation {
    Laplace,
    /// Expectation propagation.
    Propagation,
    /// The same at the working values of the start, on which two engines can be compared.
    Held,
}

pub struct Observations {
    pub approximation: Approximation,
    pub blocks: Vec<Block>,
    pub response: Vec<f64>,
    /// Each multiplies the terms of a row's log-density that depend on the linear predictor.
    pub weights: Vec<f64>,
    pub replicate: Vec<u32>,
    pub offset: Vec<f64>,
    /// `X`.
    pub covariates: Columns,
    /// The index in `theta` of each coefficient of `X`. There are none where the coefficients are
    /// profiled out, as for Gaussian data, or are in the offset already.
    pub coefficients: Vec<usize>,
}

struct BlockFamilies {
    rows: Range<usize>,
    concave: bool,
    families: RowFamilies,
}

/// The family of each row at given parameters.
pub(crate) struct Families(Vec<BlockFamilies>);

impl Families {
    #[inline]
    fn block_of(&self, row: usize) -> &BlockFamilies {
        &self.0[self.0.partition_point(|block| block.rows.end <= row)]
    }

    #[inline]
    pub fn of(&self, row: usize) -> &dyn Family {
        let block = self.block_of(row);
        block.families.of(row - block.rows.start)
    }

    pub fn is_concave(&self, row: usize) -> bool {
        self.block_of(row).concave
    }

    /// The noise precision of a Gaussian row, were its weight one.
    pub fn noise_precision(&self, row: usize) -> f64 {
        self.of(row).noise_precision().expect("the data are Gaussian")
    }
}

/// The families a step above and a step below one parameter, and the rows that it moves.
pub(crate) struct Nudged {
    pub families: [Families; 2],
    rows: Vec<Range<usize>>,
}

impl Nudged {
    pub fn moves(&self, row: usize) -> bool {
        self.rows.iter().any(|rows| rows.contains(&row))
    }

    /// The difference of a function of a row's family.
    pub fn difference(&self, row: usize, of: impl Fn(&dyn Family) -> f64) -> f64 {
        let [up, down] = &self.families;
        if self.moves(row) { of(up.of(row)) - of(down.of(row)) } else { 0.0 }
    }
}

impl Observations {
    /// Fails unless all fields agree on a `count` of rows.
    pub(super) fn check(&self, count: usize) -> Result<()> {
        let Self { blocks, response, weights, offset, covariates, coefficients, .. } = self;
        let in_blocks = blocks.iter().map(|block| block.rows).sum();
        ensure!(
            [in_blocks, response.len(), weights.len(), offset.len(), covariates.rows] == [count; 5]
                && !blocks.is_empty(),
            "The data need one row for each observation."
        );
        ensure!(weights.iter().all(|&x| x > 0.0), "Every observation needs a positive weight.");
        ensure!(
            [0, covariates.cols].contains(&coefficients.len()),
            "The coefficients do not match the covariates."
        );
        ensure!(
            blocks.iter().all(|block| block.family.suits(block.rows)),
            "A family's parameters need one value, or one for each row."
        );
        ensure!(
            blocks.iter().all(|block| [0, block.rows].contains(&block.presences.len()))
                && !(self.has_pairs() && blocks.len() == 1),
            "Each amount needs one presence, in another block."
        );
        Ok(())
    }

    /// Whether the likelihood has a closed form, from which any fixed effects are profiled out.
    pub fn is_gaussian(&self) -> bool {
        self.coefficients.is_empty() && self.blocks.iter().all(|x| x.family.log_noise().is_some())
    }

    /// Whether they are Gaussian, and their noise differs only by the weights.
    pub(crate) fn has_one_noise(&self) -> bool {
        self.is_gaussian() && matches!(&self.blocks[..], [only] if !only.family.varies())
    }

    /// Whether rows that have the same terms can be one unit.
    pub(super) fn has_units(&self) -> bool {
        if self.is_gaussian() { self.has_one_noise() } else { self.is_concave() }
    }

    /// Each block with its rows.
    fn ranges(&self) -> impl Iterator<Item = (&Block, Range<usize>)> {
        self.blocks.iter().scan(0, |end, block| {
            *end += block.rows;
            Some((block, *end - block.rows..*end))
        })
    }

    /// Whether their terms are integrated out by expectation propagation.
    pub fn propagates(&self) -> bool {
        self.approximation != Approximation::Laplace && !self.is_gaussian()
    }

    /// Whether some density has two linear predictors.
    pub fn has_pairs(&self) -> bool {
        self.blocks.iter().any(|block| !block.presences.is_empty())
    }

    /// The rows of the presence and of the amount of each catch.
    pub(super) fn pairs(&self) -> Vec<[usize; 2]> {
        let pairs = self.ranges().flat_map(|(block, rows)| block.presences.iter().zip(rows));
        pairs.map(|(&presence, amount)| [presence as usize, amount]).collect()
    }

    /// The indices in `theta` of the families' parameters, each once.
    pub(crate) fn family_indices(&self) -> Vec<usize> {
        distinct(self.blocks.iter().flat_map(|block| block.family.indices()))
    }

    pub(crate) fn families(&self, theta: &[f64]) -> Families {
        let of_block = |(Block { family, .. }, rows): (&Block, Range<usize>)| BlockFamilies {
            rows,
            concave: family.is_concave(),
            families: family.at(theta),
        };
        Families(self.ranges().map(of_block).collect())
    }

    /// For each of the families' parameters.
    pub(crate) fn nudged(&self, theta: &[f64], step: f64) -> Vec<Nudged> {
        let of_index = |index: usize| {
            let families = [step, -step].map(|by| {
                let mut theta = theta.to_vec();
                theta[index] += by;
                self.families(&theta)
            });
            let moved = self.ranges().filter(|x| x.0.family.indices().any(|at| at == index));
            Nudged { families, rows: moved.map(|block| block.1).collect() }
        };
        self.family_indices().into_iter().map(of_index).collect()
    }

    /// Whether no row's precision can be negative, so that those of equal rows may be summed.
    pub(crate) fn is_concave(&self) -> bool {
        !self.has_pairs() && self.blocks.iter().all(|block| block.family.is_concave())
    }

    /// The terms of the log-density that do not depend on the linear predictor.
    pub(crate) fn constant(&self, families: &Families) -> f64 {
        let of_row = |row| families.of(row).constant(self.response[row], self.weights[row]);
        let (count, rows) = (self.response.len(), (0..self.response.len()).into_par_iter());
        let runs = rows.step_by(RUN).map(|at| (at..count.min(at + RUN)).map(of_row).sum());
        runs.collect::<Vec<f64>>().iter().sum()
    }

    /// For Gaussian data, the derivative of the logarithm of the noise's variance in each of the
    /// families' parameters. It has one row for all if they have one noise, and else one for each of
    /// their `units`, which are then single rows.
    pub(crate) fn log_noise(&self, units: &[u32]) -> Columns {
        let indices = if self.is_gaussian() { self.family_indices() } else { Vec::new() };
        let common = self.has_one_noise() || indices.is_empty();
        let mut slopes = Columns::zeros(if common { 1 } else { units.len() }, indices.len());
        for (block, rows) in self.ranges().filter(|_| !indices.is_empty()) {
            let units = if common { &[0] } else { &units[rows] };
            for (row, &unit) in units.iter().enumerate() {
                for (index, slope) in block.family.log_noise().iter().flat_map(|x| x.slopes(row)) {
                    let col = indices.partition_point(|&other| other < index);
                    slopes.col_mut(col)[unit as usize] += 2.0 * slope;
                }
            }
        }
        slopes
    }
}
