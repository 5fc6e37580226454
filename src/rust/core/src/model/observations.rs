//! The data of a latent model: blocks of rows, each with its family, on shared terms.
//!
//! An ordinary fit has one block. Under the Poisson link of a delta model, the presences are one
//! block and the amounts another, whose density takes the predictor of the presence too.

use crate::family::{Family, GAUSSIAN, Kind, Parametrised};
use crate::linalg::Columns;
use crate::{Result, ensure};
use rayon::prelude::*;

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

/// The family of each block at given parameters, with the row at which the block ends.
pub(crate) struct Families(Vec<(usize, Kind, Box<dyn Family>)>);

impl Families {
    fn block_of(&self, row: usize) -> &(usize, Kind, Box<dyn Family>) {
        &self.0[self.0.partition_point(|block| block.0 <= row)]
    }

    pub fn of(&self, row: usize) -> &dyn Family {
        &*self.block_of(row).2
    }

    pub fn is_concave(&self, row: usize) -> bool {
        self.block_of(row).1.concave
    }

    /// The noise precision of a row of weight one, if the data are one Gaussian block.
    pub fn noise_precision(&self) -> Option<f64> {
        if let [(.., only)] = &self.0[..] { only.noise_precision() } else { None }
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
            coefficients.is_empty()
                || (!self.is_gaussian() && coefficients.len() == covariates.cols),
            "The coefficients do not match the covariates."
        );
        ensure!(
            blocks.iter().all(|block| [0, block.rows].contains(&block.presences.len()))
                && !(self.has_pairs() && blocks.len() == 1),
            "Each amount needs one presence, in another block."
        );
        Ok(())
    }

    /// Whether they are one Gaussian block, whose likelihood has a closed form.
    pub fn is_gaussian(&self) -> bool {
        matches!(&self.blocks[..], [only] if only.family.kind == GAUSSIAN)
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
        let (mut pairs, mut first) = (Vec::new(), 0);
        for block in &self.blocks {
            pairs.extend(block.presences.iter().zip(first..).map(|(&a, b)| [a as usize, b]));
            first += block.rows;
        }
        pairs
    }

    /// The indices in `theta` of the families' parameters, each once.
    pub(crate) fn family_indices(&self) -> Vec<usize> {
        let mut indices =
            Vec::from_iter(self.blocks.iter().flat_map(|x| &x.family.indices).copied());
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    pub(crate) fn families(&self, theta: &[f64]) -> Families {
        let mut end = 0;
        let of_block = |block: &Block| {
            end += block.rows;
            (end, block.family.kind, block.family.at(theta))
        };
        Families(self.blocks.iter().map(of_block).collect())
    }

    /// Whether no row's precision can be negative, so that those of equal rows may be summed.
    pub(crate) fn is_concave(&self) -> bool {
        !self.has_pairs() && self.blocks.iter().all(|block| block.family.kind.concave)
    }

    /// The terms of the log-density that do not depend on the linear predictor.
    pub(crate) fn constant(&self, families: &Families) -> f64 {
        let of_row = |row| families.of(row).constant(self.response[row], self.weights[row]);
        let (count, rows) = (self.response.len(), (0..self.response.len()).into_par_iter());
        let runs = rows.step_by(RUN).map(|at| (at..count.min(at + RUN)).map(of_row).sum());
        runs.collect::<Vec<f64>>().iter().sum()
    }

    /// For Gaussian data, the derivative of the logarithm of the noise's variance in each of
    /// `count` parameters.
    pub(crate) fn log_noise(&self, count: usize) -> Vec<f64> {
        let mut slopes = vec![0.0; count];
        if self.is_gaussian() {
            self.blocks[0].family.slopes(0).for_each(|(at, slope)| slopes[at] += 2.0 * slope);
        }
        slopes
    }
}
