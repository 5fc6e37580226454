//! The log-density of a batch's rows around some linear predictors.
//!
//! Under the Poisson link of a delta model, a catch has two rows. The first is its presence, with
//! `L(η₁) = log p`. The second is its amount, whose density has the predictor `ζ = η₂ + g(η₁)` with
//! `g = η₁ − L`. The derivatives of such a pair are taken along `η₁` and `ζ`, where they are
//! diagonal: they are those of the decorrelated values of a [`Precision`].

use crate::engine::AtUnits;
use crate::family::{Binomial, Family, Taylor};
use crate::linalg::Columns;
use crate::model::{Batch, Families, Observations, Pair, Precision};

/// Keeps the working values finite where the log-density is flat.
pub(super) const LEAST_WEIGHT: f64 = 1e-30;
/// The least precision of a presence, as a fraction of that of its amount. A catch that is almost
/// certain says nothing of `η₁`, but working values and draws of noise are held along `η₁` and
/// `η₂`, where a huge one in the first would round away their sum.
pub(super) const LEAST_FRACTION: f64 = 1e-10;
/// Where a log-density is convex, the working value is at most this far from the predictor.
const LONGEST_PULL: f64 = 1e6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Curvature {
    /// Minus the second derivative, as Laplace's approximation has it.
    Observed,
    /// The same without what can make it negative, so that it is the precision of some noise.
    Positive,
}

#[derive(Clone)]
pub(crate) struct Expansion {
    /// For each row: the predictor of its density, and the weighted density with its derivatives.
    pub predictors: Vec<f64>,
    pub densities: Vec<Taylor>,
    /// The precision of the rows. If there are pairs, each row is a unit.
    pub precision: Precision,
    /// `L` for each pair.
    links: Vec<Taylor>,
}

impl Expansion {
    pub fn new(
        (data, families): (&Observations, &Families),
        batch: &Batch,
        eta: &[f64],
        curvature: Curvature,
    ) -> Self {
        let (mut predictors, mut pairs, mut links) = (eta.to_vec(), Vec::new(), Vec::new());
        for &Pair { first, second, .. } in &batch.pairs {
            let link = Binomial::Cloglog.kernel(1.0, eta[first]);
            predictors[second] += eta[first] - link[0];
            pairs.push(Pair { first, second, slope: 1.0 - link[1] });
            links.push(link);
        }
        let of_row = |((&row, &weight), &eta): ((&u32, &f64), &f64)| {
            let y = data.response[row as usize];
            families.of(row as usize).weighted(y, weight, eta)
        };
        let densities: Vec<Taylor> =
            batch.rows.iter().zip(&batch.weights).zip(&predictors).map(of_row).collect();
        let weight = |(t, &row): (&Taylor, &u32)| match curvature {
            _ if families.is_concave(row as usize) => (-t[2]).max(LEAST_WEIGHT),
            Curvature::Observed => t[2].abs().max(LEAST_WEIGHT).copysign(-t[2]),
            Curvature::Positive => (-t[2]).max(t[1].abs() / LONGEST_PULL).max(LEAST_WEIGHT),
        };
        let mut weights: Vec<f64> = densities.iter().zip(&batch.rows).map(weight).collect();
        for (&Pair { first, second, .. }, link) in pairs.iter().zip(&links) {
            let bend =
                if curvature == Curvature::Observed { densities[second][1] * link[2] } else { 0.0 };
            let sum = weights[first] + bend;
            weights[first] = sum.abs().max(LEAST_FRACTION * weights[second].abs()).copysign(sum);
        }
        Self { predictors, densities, precision: Precision { weights, pairs }, links }
    }

    pub fn is_finite(&self) -> bool {
        self.densities.as_flattened().iter().all(|x| x.is_finite())
    }

    pub fn value(&self) -> f64 {
        self.densities.iter().map(|t| t[0]).sum()
    }

    /// The precision of the units.
    pub fn totals(&self, batch: &Batch) -> Precision {
        let Precision { weights, pairs } = &self.precision;
        Precision { weights: batch.sums(weights.iter().copied()), pairs: pairs.clone() }
    }

    /// `W⁻¹ Tᵀ x`, for derivatives along the decorrelated values.
    pub fn step(&self, mut slopes: Vec<f64>) -> Vec<f64> {
        slopes.iter_mut().zip(&self.precision.weights).for_each(|(x, weight)| *x /= weight);
        self.precision.correlate(Columns::from_column(slopes)).values
    }

    /// `W⁻¹ ℓ′`, with the slope of another expansion.
    pub fn step_for(&self, other: &Self) -> Vec<f64> {
        let mut slopes: Vec<f64> = other.densities.iter().map(|t| t[1]).collect();
        for (pair, other) in self.precision.pairs.iter().zip(&other.precision.pairs) {
            slopes[pair.first] += (other.slope - pair.slope) * slopes[pair.second];
        }
        self.step(slopes)
    }

    /// For each row, the derivative of `−½ tr(C W)` along its decorrelated value, at a fixed
    /// posterior covariance `C`.
    pub fn skews(&self, batch: &Batch, known: &AtUnits) -> Vec<f64> {
        let of_row = |(t, unit): (&Taylor, usize)| t[3] * known.variances[unit] / 2.0;
        let mut skews: Vec<f64> =
            self.densities.iter().zip(batch.row_units()).map(of_row).collect();
        for ((pair, link), across) in self.precision.pairs.iter().zip(&self.links).zip(&known.pairs)
        {
            let (amount, half) = (self.densities[pair.second], known.variances[pair.first] / 2.0);
            skews[pair.first] -= amount[1] * link[3] * half + amount[2] * link[2] * across;
            skews[pair.second] -= amount[2] * link[2] * half;
        }
        skews
    }

    /// For each row, the mean of what the posterior variance adds to its predictor.
    pub fn drifts(&self, known: &AtUnits) -> Vec<f64> {
        let mut drifts = vec![0.0; self.densities.len()];
        for (pair, link) in self.precision.pairs.iter().zip(&self.links) {
            drifts[pair.second] = -link[2] * known.variances[pair.first] / 2.0;
        }
        drifts
    }
}
