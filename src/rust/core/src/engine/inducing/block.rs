//! One block of units: its design `Z` on the weights, the covariance `R` of its residuals, and their
//! precision `G = (R + W⁻¹)⁻¹` with the noise.
//!
//! Several vectors of units or of weights are the rows of a matrix, so that a tile of `Z` takes
//! whole columns.

use super::patch::{self, PatchSlope, Regression, covariances};
use super::weights::Weights;
use crate::Result;
use crate::engine::TermSlopes;
use crate::kernel::Kernel;
use crate::linalg::{Bordered, Columns, Signed, dot, multiply};
use crate::model::{InducingBlock, Precision, SiteField, Tile};
use faer::{Accum, MatRef};
use std::borrow::Cow;
use std::sync::OnceLock;

/// What does not depend on the noise.
pub(super) struct BlockPrior<'a> {
    pub block: &'a InducingBlock,
    pub residual: Columns,
    /// For each patch that has points.
    pub regressions: Vec<Option<Regression>>,
    /// For each patch, once they are needed; empty if they are not kept.
    slopes: Vec<OnceLock<Vec<PatchSlope>>>,
}

pub(super) struct BlockNoise {
    /// `W` among its units.
    pub precision: Precision,
    /// `G`, and if there are pairs the same for the decorrelated values.
    pub inverse: Columns,
    decorrelated: Option<Columns>,
    /// `log det (I + W R)`.
    pub log_det: f64,
}

/// `out[to] += x[from] · values`, by columns.
pub(super) fn pass(
    x: &Columns,
    (from, to): (&[u32], &[u32]),
    values: MatRef<f64>,
    out: &mut Columns,
) {
    out.add_to(to, &Columns::product(x.take(from).view(), values));
}

impl<'a> BlockPrior<'a> {
    pub fn new(
        block: &'a InducingBlock,
        exact: &[(&SiteField, Kernel)],
        (weights, keeps): (&Weights, bool),
    ) -> Result<Self> {
        let mut residual = Columns::zeros(block.units.len(), block.units.len());
        let mut regressions = Vec::new();
        for patch in &block.patches {
            let found = covariances(&exact[patch.field].1, &patch.sites, &patch.points);
            if patch.points.is_empty() {
                residual.add_among(&patch.tile.members, &found[0]);
                regressions.push(None);
            } else {
                let found = Regression::new(found, &weights.fields[patch.field].covariance, patch)?;
                residual.add_among(&patch.tile.members, &found.residual);
                regressions.push(Some(found));
            }
        }
        let slopes = block.patches.iter().filter(|_| keeps).map(|_| OnceLock::new()).collect();
        Ok(Self { block, residual, regressions, slopes })
    }

    /// The derivatives of a patch, which the gradient and the information share.
    pub fn slopes(&self, at: usize, all: &TermSlopes) -> Cow<'_, [PatchSlope]> {
        let patch = &self.block.patches[at];
        let make = || patch::slopes(&all.kernels[patch.field], &all.points[patch.field], patch);
        self.slopes.get(at).map_or_else(|| make().into(), |kept| kept.get_or_init(make).into())
    }

    fn tiles(&self) -> impl Iterator<Item = (&Tile, &Columns)> {
        let patches = self.block.patches.iter().zip(&self.regressions);
        let of_fields =
            patches.filter_map(|(patch, x)| Some((&patch.tile, &x.as_ref()?.coefficients)));
        of_fields.chain(self.block.given.iter().map(|(tile, values)| (tile, values)))
    }

    /// `x Z`.
    pub fn at_weights(&self, x: &Columns) -> Columns {
        let mut out = Columns::zeros(x.rows, self.block.weights.len());
        for (Tile { members, columns }, values) in self.tiles() {
            pass(x, (members, columns), values.view(), &mut out);
        }
        out
    }

    /// `x Zᵀ`.
    pub fn at_units(&self, x: &Columns) -> Columns {
        let mut out = Columns::zeros(x.rows, self.block.units.len());
        for (Tile { members, columns }, values) in self.tiles() {
            pass(x, (columns, members), values.view().transpose(), &mut out);
        }
        out
    }

    /// `Z C`, in the columns of some `weights`, for the posterior covariance `C` of all.
    pub fn with_weights(&self, posterior: &Bordered, weights: &[u32]) -> Columns {
        self.at_units(&posterior.between(weights, &self.block.weights)).transposed()
    }
}

/// `T x Tᵀ` for a symmetric `x`, with `change` as the product with `T`.
fn both_sides(x: Columns, change: impl Fn(Columns) -> Columns) -> Columns {
    change(change(x).transposed())
}

impl BlockNoise {
    pub fn new(prior: &BlockPrior, precision: Precision) -> Result<Self> {
        let (weights, paired) = (&precision.weights, !precision.pairs.is_empty());
        let roots = Vec::from_iter(weights.iter().map(|x| x.abs().sqrt()));
        let rescale = |matrix: &mut Columns| {
            for (col, root) in roots.iter().enumerate() {
                let entries = matrix.col_mut(col).iter_mut().zip(&roots).skip(col);
                entries.for_each(|(x, other)| *x *= root * other);
            }
        };
        let mut matrix = prior.residual.clone();
        if paired {
            matrix = both_sides(matrix, |x| precision.decorrelate(x));
        }
        rescale(&mut matrix);
        weights.iter().enumerate().for_each(|(at, x)| matrix.col_mut(at)[at] += x.signum());
        let factor = Signed::new(matrix, weights)?;
        let mut inverse = factor.inverse()?;
        rescale(&mut inverse);
        inverse.mirror();
        let decorrelated = paired.then(|| inverse.clone());
        if paired {
            inverse = both_sides(inverse, |x| precision.gather(x));
        }
        Ok(Self { precision, inverse, decorrelated, log_det: factor.log_det() })
    }

    /// `x G`.
    pub fn times(&self, x: &Columns) -> Columns {
        Columns::product(x.view(), self.inverse.view())
    }

    /// The block of `V⁻¹`, from `Z C Zᵀ`.
    pub fn marginal(&self, spread: &Columns) -> Columns {
        let (mut found, half) = (self.inverse.clone(), self.times(spread));
        multiply(found.view_mut(), Accum::Add, self.inverse.view(), half.view(), -1.0);
        found
    }

    /// From the same, for the decorrelated values: each unit's posterior variance and its entry of
    /// `V⁻¹`, and the covariance within each pair. With `F = W⁻¹ G`, the covariance is
    /// `F R + F Z C Zᵀ Fᵀ`, which keeps its digits however small a precision is.
    pub fn at_units(&self, prior: &BlockPrior, mut spread: Columns) -> (Vec<[f64; 2]>, Vec<f64>) {
        let (Precision { weights, pairs }, mut moved) = (&self.precision, None);
        if !pairs.is_empty() {
            let decorrelate = |x| self.precision.decorrelate(x);
            spread = both_sides(spread, decorrelate);
            moved = Some(both_sides(prior.residual.clone(), decorrelate));
        }
        let residual = moved.as_ref().unwrap_or(&prior.residual);
        let inverse = self.decorrelated.as_ref().unwrap_or(&self.inverse);
        let half = Columns::product(spread.view(), inverse.view());
        let explained = |a: usize, b: usize| dot(half.col(b), inverse.col(a));
        let covariance = |a: usize, b: usize| {
            (dot(inverse.col(a), residual.col(b)) + explained(a, b) / weights[b]) / weights[a]
        };
        let of_unit = |at| [covariance(at, at).max(0.0), inverse.col(at)[at] - explained(at, at)];
        let across = pairs.iter().map(|pair| covariance(pair.first, pair.second)).collect();
        ((0..weights.len()).map(of_unit).collect(), across)
    }
}
