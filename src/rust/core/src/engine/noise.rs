//! A block of units whose residuals have the covariance `R`, and with the noise the precision
//! `G = (R + W⁻¹)⁻¹`. Beside those they have weights, with the design `Z` and the posterior
//! covariance `C`.

use super::system::AtUnits;
use crate::Result;
use crate::linalg::{Columns, Signed, dot, multiply_lower};
use crate::model::Precision;
use faer::Accum;

pub(super) struct BlockNoise {
    /// `W` among its units.
    pub precision: Precision,
    /// `G`, and if there are pairs the same for the decorrelated values.
    pub inverse: Columns,
    decorrelated: Option<Columns>,
    /// `log det (I + W R)`.
    pub log_det: f64,
}

/// `T x Tᵀ` for a symmetric `x`, with `change` as the product with `T`.
fn both_sides(x: Columns, change: impl Fn(Columns) -> Columns) -> Columns {
    change(change(x).transposed())
}

impl BlockNoise {
    pub fn new(residual: &Columns, precision: Precision) -> Result<Self> {
        let (weights, paired) = (&precision.weights, !precision.pairs.is_empty());
        let roots = Vec::from_iter(weights.iter().map(|x| x.abs().sqrt()));
        let rescale = |matrix: &mut Columns| {
            for (col, root) in roots.iter().enumerate() {
                let entries = matrix.col_mut(col).iter_mut().zip(&roots).skip(col);
                entries.for_each(|(x, other)| *x *= root * other);
            }
        };
        let mut matrix = residual.clone();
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

    /// The block of `V⁻¹`, from `Z C Zᵀ G`.
    pub fn marginal(&self, half: &Columns) -> Columns {
        let (mut found, inverse) = (self.inverse.clone(), self.inverse.view());
        multiply_lower(found.view_mut(), Accum::Add, half.view().transpose(), inverse, -1.0);
        found.mirror();
        found
    }

    /// From `Z C Zᵀ`, for the decorrelated values: each unit's posterior variance and its entry of
    /// `V⁻¹`, and the covariance within each pair. With `F = W⁻¹ G`, the covariance is
    /// `F R + F Z C Zᵀ Fᵀ`, which keeps its digits however small a precision is. Without pairs, it also
    /// gives `Z C Zᵀ G`.
    pub fn at_units(&self, residual: &Columns, mut spread: Columns) -> (AtUnits, Option<Columns>) {
        let (Precision { weights, pairs }, mut moved) = (&self.precision, None);
        if !pairs.is_empty() {
            let decorrelate = |x| self.precision.decorrelate(x);
            spread = both_sides(spread, decorrelate);
            moved = Some(both_sides(residual.clone(), decorrelate));
        }
        let residual = moved.as_ref().unwrap_or(residual);
        let inverse = self.decorrelated.as_ref().unwrap_or(&self.inverse);
        let half = Columns::product(spread.view(), inverse.view());
        let explained = |a: usize, b: usize| dot(half.col(b), inverse.col(a));
        let covariance = |a: usize, b: usize| {
            (dot(inverse.col(a), residual.col(b)) + explained(a, b) / weights[b]) / weights[a]
        };
        let of_unit = |at| (covariance(at, at).max(0.0), inverse.col(at)[at] - explained(at, at));
        let (variances, diagonal) = (0..weights.len()).map(of_unit).unzip();
        let pairs = pairs.iter().map(|pair| covariance(pair.first, pair.second)).collect();
        (AtUnits { variances, pairs, diagonal }, moved.is_none().then_some(half))
    }
}

impl AtUnits {
    /// From those of some `blocks`. Each unit has its block and its position there.
    pub(super) fn of_blocks(
        blocks: &[Self],
        positions: &[[u32; 2]],
        precision: &Precision,
    ) -> Self {
        let of_unit = |&[block, at]: &[u32; 2]| {
            let known = &blocks[block as usize];
            (known.variances[at as usize], known.diagonal[at as usize])
        };
        let (variances, diagonal) = positions.iter().map(of_unit).unzip();
        let mut left = Vec::from_iter(blocks.iter().map(|known| known.pairs.iter()));
        let pairs =
            precision.pairs.iter().filter_map(|x| left[positions[x.first][0] as usize].next());
        Self { variances, pairs: pairs.copied().collect(), diagonal }
    }
}
