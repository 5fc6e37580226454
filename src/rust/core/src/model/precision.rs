//! The precision `W = Tᵀ D T` of noisy values, with `D` diagonal.
//!
//! `T` is the identity unless a density has two linear predictors. It then adds a multiple of the
//! first of each pair to the second, and the values that result are called *decorrelated*. An entry
//! of `D` is negative where a log-density is convex.

use crate::SparseMatrix;
use crate::linalg::{Columns, SparseRows, sparse_row};

#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub first: usize,
    pub second: usize,
    pub slope: f64,
}

#[derive(Clone, Default)]
pub(crate) struct Precision {
    /// `D`.
    pub weights: Vec<f64>,
    pub pairs: Vec<Pair>,
}

impl Precision {
    pub fn diagonal(weights: Vec<f64>) -> Self {
        Self { weights, pairs: Vec::new() }
    }

    /// That among each of some `blocks` of units, which part no pair. Each unit has its block and its
    /// position there.
    pub fn in_blocks<'u>(
        &self,
        blocks: impl Iterator<Item = &'u [u32]>,
        positions: &[[u32; 2]],
    ) -> Vec<Self> {
        let weights = |units: &[u32]| units.iter().map(|&at| self.weights[at as usize]).collect();
        let mut all = Vec::from_iter(blocks.map(weights).map(Self::diagonal));
        for pair in &self.pairs {
            let [[block, first], [_, second]] =
                [pair.first, pair.second].map(|unit| positions[unit].map(|x| x as usize));
            all[block].pairs.push(Pair { first, second, ..*pair });
        }
        all
    }

    fn along_pairs(&self, mut x: Columns, change: impl Fn(&Pair, &mut [f64]) + Sync) -> Columns {
        if !self.pairs.is_empty() {
            x.update(|_, x| self.pairs.iter().for_each(|pair| change(pair, x)));
        }
        x
    }

    /// `T x`.
    pub fn decorrelate(&self, x: Columns) -> Columns {
        self.along_pairs(x, |pair, x| x[pair.second] += pair.slope * x[pair.first])
    }

    /// `T⁻¹ x`.
    pub fn correlate(&self, x: Columns) -> Columns {
        self.along_pairs(x, |pair, x| x[pair.second] -= pair.slope * x[pair.first])
    }

    /// `Tᵀ x`.
    pub fn gather(&self, x: Columns) -> Columns {
        self.along_pairs(x, |pair, x| x[pair.first] += pair.slope * x[pair.second])
    }

    /// `W x`.
    pub fn times(&self, x: Columns) -> Columns {
        self.gather(self.decorrelate(x).scaled(&self.weights))
    }

    /// `W⁻¹ x`.
    pub fn divide(&self, x: Columns) -> Columns {
        let x = self.along_pairs(x, |pair, x| x[pair.first] -= pair.slope * x[pair.second]);
        self.correlate(x.scaled(&Vec::from_iter(self.weights.iter().map(|x| x.recip()))))
    }

    /// Noise of this precision, which must be positive, from white noise.
    pub fn colour(&self, x: Columns) -> Columns {
        self.correlate(x.scaled(&Vec::from_iter(self.weights.iter().map(|x| x.sqrt().recip()))))
    }
}

/// `T Z`, if there are pairs.
pub(crate) fn decorrelated_design(design: &SparseMatrix, pairs: &[Pair]) -> Option<SparseMatrix> {
    pairs.first()?;
    let (mut partner, mut rows) = (vec![None; design.rows()], SparseRows::default());
    pairs.iter().for_each(|pair| partner[pair.second] = Some((pair.first, pair.slope)));
    for (row, partner) in partner.into_iter().enumerate() {
        let entries = partner.into_iter().chain([(row, 1.0)]).flat_map(|(row, factor)| {
            let (weights, values) = sparse_row(design, row);
            weights.iter().zip(values).map(move |(&at, x)| (at, factor * x))
        });
        rows.push_sums(&mut Vec::from_iter(entries));
    }
    Some(rows.finish(design.cols()))
}
