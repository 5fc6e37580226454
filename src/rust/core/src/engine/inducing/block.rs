//! One block of units: its design `Z` on the weights, and the covariance `R` of its residuals.
//!
//! Several vectors of units or of weights are the rows of a matrix, so that a tile of `Z` takes
//! whole columns.

use super::patch::{self, covariances};
use super::posterior::WeightMatrix;
use super::regression::{Regression, RegressionSlope};
use super::weights::Weights;
use crate::Result;
use crate::engine::{Latent, TermSlopes};
use crate::kernel::{Kernel, Weighted};
use crate::linalg::{Columns, multiply};
use crate::model::{Batch, InducingBlock, SiteField, Tile, WeightLayout};
use faer::{Accum, MatRef};
use std::borrow::Cow;
use std::sync::OnceLock;

/// What does not depend on the noise.
pub(super) struct BlockPrior<'a> {
    pub block: &'a InducingBlock,
    pub residual: Columns,
    /// For each patch that has points.
    pub regressions: Vec<Option<Regression>>,
    /// For each patch whose field has loadings.
    pub loaded: Vec<Option<Loaded>>,
    /// For each patch, once they are needed; empty if they are not kept.
    slopes: Vec<OnceLock<Vec<RegressionSlope>>>,
}

pub(super) struct Loaded {
    /// Those to which the derivatives belong.
    sites: Vec<Weighted>,
    pub responses: Vec<u32>,
    /// The covariance of a patch without points, which is its residual.
    whole: Columns,
}

/// The first of some numbers, if they are consecutive.
fn first_of_run(numbers: &[u32]) -> Option<usize> {
    let first = numbers.first().filter(|_| numbers.windows(2).all(|pair| pair[0] + 1 == pair[1]));
    first.map(|&first| first as usize)
}

/// `out[to] += x[from] · values`, by columns.
pub(super) fn pass(
    x: &Columns,
    (from, to): (&[u32], &[u32]),
    values: MatRef<f64>,
    out: &mut Columns,
) {
    let taken;
    let x = match first_of_run(from) {
        Some(first) => x.view().subcols(first, from.len()),
        None => {
            taken = x.take(from);
            taken.view()
        }
    };
    match first_of_run(to) {
        Some(first) => {
            multiply(out.view_mut().subcols_mut(first, to.len()), Accum::Add, x, values, 1.0)
        }
        None => out.add_to(to, &Columns::product(x, values)),
    }
}

impl<'a> BlockPrior<'a> {
    pub fn new(
        (batch, block): (&Batch, &'a InducingBlock),
        (latent, exact): (&Latent, &[(&SiteField, Kernel)]),
        (weights, keeps): (&Weights, bool),
    ) -> Result<Self> {
        let mut residual = Columns::zeros(block.units.len(), block.units.len());
        let (mut regressions, mut loaded) = (Vec::new(), Vec::new());
        for patch in &block.patches {
            let (SiteField { term, .. }, kernel) = &exact[patch.field];
            let units = || patch.tile.members.iter().map(|&at| block.units[at as usize] as usize);
            let load = |(x, unit): (&Weighted, _)| (x.0, x.1 * latent.loading(batch, *term, unit));
            let mut sites = Vec::from_iter(patch.sites.iter().zip(units()).map(load));
            let responses = units().map(|unit| batch.responses[*term].get(unit).copied());
            let responses: Option<Vec<_>> = responses.collect();
            let may_repeat = responses.is_some() && !patch.points.is_empty();
            let design = may_repeat.then(|| patch::take_repeats(&mut sites)).flatten();
            let all = &weights.layout.fields[patch.field].at(block.time).points[..];
            let [mut whole, cross] = covariances(kernel, &sites, (all, &patch.points));
            if patch.points.is_empty() {
                residual.add_among(&patch.tile.members, &whole);
                regressions.push(None);
            } else {
                let among = weights.among((patch.field, kernel), block.time, &patch.points);
                let mut found = Regression::new([std::mem::take(&mut whole), cross, among])?;
                if let Some(design) = design {
                    found = found.repeated(design);
                }
                residual.add_among(&patch.tile.members, &found.residual);
                regressions.push(Some(found));
            }
            loaded.push(responses.map(|responses| Loaded { sites, responses, whole }));
        }
        let slopes = block.patches.iter().filter(|_| keeps).map(|_| OnceLock::new()).collect();
        Ok(Self { block, residual, regressions, loaded, slopes })
    }

    /// The covariance of the residuals of a patch whose field has loadings.
    pub fn residual_of(&self, at: usize) -> Option<&Columns> {
        let whole = &self.loaded[at].as_ref()?.whole;
        Some(self.regressions[at].as_ref().map_or(whole, |regression| &regression.residual))
    }

    /// The derivatives of a patch, which the gradient and the information share.
    pub fn slopes(
        &self,
        at: usize,
        (all, layout): (&TermSlopes, &WeightLayout),
    ) -> Cow<'_, [RegressionSlope]> {
        let patch = &self.block.patches[at];
        let (field, time) = (patch.field, self.block.time);
        let (kernel, points) = (&all.kernels[field], &layout.fields[field].at(time).points[..]);
        let sites = self.loaded[at].as_ref().map_or(&patch.sites, |loaded| &loaded.sites);
        let make = || {
            let among = all.points[field].among((kernel, time), (points, &patch.points));
            patch::slopes(kernel, (points, among), (sites, &patch.points))
        };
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

    /// `Zᵀ x Z`, for a symmetric `x`.
    pub fn seen(&self, x: &Columns) -> Columns {
        self.at_weights(&self.at_weights(x).transposed())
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
    pub fn with_weights(&self, posterior: &WeightMatrix, weights: &[u32]) -> Columns {
        self.at_units(&posterior.between(weights, &self.block.weights)).transposed()
    }
}
