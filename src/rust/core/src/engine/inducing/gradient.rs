//! The derivatives of `K = Z Σ Zᵀ + R`, in which all three factors move with the parameters.

use super::block::{BlockPrior, pass};
use super::law::Law;
use super::posterior::WeightCovariance;
use super::{InducingSystem, Prior, weights};
use crate::engine::loadings::add_by_response;
use crate::engine::system::{AtUnits, Gradient, Inverse, Solution, TermSlopes};
use crate::linalg::{Columns, add_scaled, multiply};
use crate::model::{Patch, Tile};
use crate::{Result, SparseMatrix};
use faer::Accum;
use rayon::prelude::*;
use std::borrow::Cow;

pub(super) struct InducingInverse<'s> {
    pub system: &'s InducingSystem<'s>,
    pub posterior: &'s WeightCovariance,
    /// For each block, or empty.
    pub kept: Vec<Option<Products>>,
}

/// `Z C` and `Z C Zᵀ G` for a block, which its variances and its gradient both need.
pub(super) type Products = [Columns; 2];

/// `out += weight (a₁ᵀ b₂ + a₂ᵀ b₁)`.
fn add_both(out: &mut Columns, weight: f64, a: &[Columns; 2], b: &[Columns; 2]) {
    for (a, b) in a.iter().zip(b.iter().rev()) {
        multiply(out.view_mut(), Accum::Add, a.view().transpose(), b.view(), weight);
    }
}

impl InducingInverse<'_> {
    /// `Z C` and `Z C Zᵀ` for a block.
    fn spread(&self, prior: &BlockPrior) -> [Columns; 2] {
        let half = prior.with_weights(&self.posterior.blocks, &prior.block.weights);
        let whole = prior.at_units(&half);
        [half, whole]
    }

    /// [`Inverse::at_units`], with the products of the blocks if they are to be kept.
    pub fn variances(&self, keep: bool) -> Result<(AtUnits, Vec<Option<Products>>)> {
        let InducingSystem { prior, precision, noise, .. } = self.system;
        let of_block = |at: usize, prior: &BlockPrior| {
            let [half, whole] = self.spread(prior);
            let (known, seen) = noise[at].at_units(&prior.residual, whole);
            Ok((known, seen.filter(|_| keep).map(|seen| [half, seen])))
        };
        let mut found = (Vec::new(), Vec::new());
        prior.for_blocks(of_block, |_, one| found.extend([one]))?;
        Ok((AtUnits::of_blocks(&found.0, &prior.blocks.positions, precision), found.1))
    }

    /// For each patch of a block, the derivatives through its `R` and its `Z`: in its field's
    /// parameters, and in the logarithms of its loadings.
    fn of_patches(
        &self,
        (at, prior): (usize, &BlockPrior),
        (slopes, by_log_det): (&TermSlopes, f64),
        [alpha, weights]: [&[Columns; 2]; 2],
    ) -> Result<Vec<[Vec<f64>; 2]>> {
        let noise = &self.system.noise[at];
        let make = || {
            let [half, whole] = self.spread(prior);
            Cow::Owned([half, noise.times(&whole)])
        };
        let products = self.kept.get(at).and_then(Option::as_ref).map_or_else(make, Cow::Borrowed);
        let (half, marginal) = (&products[0], noise.marginal(&products[1]));
        let alpha = alpha.each_ref().map(|x| x.take(&prior.block.units));
        let weights = weights.each_ref().map(|x| x.take(&prior.block.weights));
        let of_patch = |(at, patch): (usize, &Patch)| {
            let Tile { members, columns } = &patch.tile;
            let alpha = alpha.each_ref().map(|x| x.take(members));
            let mut by_residual = marginal.among(members);
            by_residual.values.iter_mut().for_each(|x| *x *= by_log_det);
            add_both(&mut by_residual, 0.25, &alpha, &alpha);
            let Prior { latent, terms, weights: all, .. } = &*self.system.prior;
            let mut of_loadings = vec![0.0; latent.loadings[terms[patch.field]].len()];
            let responses = prior.loaded[at].as_ref().map_or(&[][..], |loaded| &loaded.responses);
            if let Some(residual) = prior.residual_of(at) {
                add_by_response(&mut of_loadings, responses, 2.0, [&by_residual, residual]);
            }
            let by = match &prior.regressions[at] {
                None => [by_residual, Columns::default(), Columns::default()],
                Some(regression) => {
                    let mut by = Columns::zeros(members.len(), columns.len());
                    let (left, right) = (noise.inverse.take(members), half.take(columns));
                    let left = left.view().transpose();
                    multiply(by.view_mut(), Accum::Add, left, right.view(), 2.0 * by_log_det);
                    add_both(&mut by, 0.5, &alpha, &weights.each_ref().map(|x| x.take(columns)));
                    add_by_response(
                        &mut of_loadings,
                        responses,
                        1.0,
                        [&by, &regression.coefficients],
                    );
                    regression.adjoint([by_residual, by])?
                }
            };
            let moved = prior.slopes(at, (slopes, &all.layout));
            Ok([moved.iter().map(|slope| slope.along(&by)).collect(), of_loadings])
        };
        prior.block.patches.iter().enumerate().map(of_patch).collect()
    }
}

impl Inverse for InducingInverse<'_> {
    fn at_units(&self) -> Result<AtUnits> {
        Ok(self.variances(false)?.0)
    }

    fn gradient(
        self: Box<Self>,
        slopes: &TermSlopes,
        by_log_det: f64,
        solutions: [&Solution; 2],
    ) -> Result<Gradient> {
        let (prior, weights) = (&*self.system.prior, solutions.map(|x| self.system.weights(x)));
        let (posterior, layout) = ((self.posterior, by_log_det), &*prior.weights.layout);
        let zeros = slopes.terms.iter().map(|term| vec![0.0; term.log_scale().len()]);
        let (mut of_terms, mut of_loadings) = (Vec::from_iter(zeros), prior.latent.by_loadings());
        let of_field = |(field, moved): (&weights::Prior<Box<dyn Law>>, _)| {
            field.law.gradient(moved, &field.moments(posterior, (layout, weights.each_ref())))
        };
        let of_fields = prior.weights.fields.par_iter().zip(&slopes.points).map(of_field);
        for (&term, found) in prior.terms.iter().zip(of_fields.collect::<Result<Vec<_>>>()?) {
            of_terms[term] = found;
        }
        if layout.given > 0 {
            let given = &prior.weights.given;
            let (by, _) =
                given.law.adjoint(&given.moments(posterior, (layout, weights.each_ref())));
            let moved = prior.latent.shifts(&slopes.terms, &SparseMatrix::eye(by.rows), &by)?;
            for (sums, moved) in of_terms.iter_mut().zip(moved) {
                for (sum, matrix) in sums.iter_mut().zip(moved.values.chunks(by.values.len())) {
                    *sum += matrix.iter().step_by(by.rows + 1).sum::<f64>();
                }
            }
        }
        let rows = [solutions.map(|x| x.alpha.transposed()), weights.map(|x| x.transposed())];
        prior.for_blocks(
            |at, block| self.of_patches((at, block), (slopes, by_log_det), rows.each_ref()),
            |block, found| {
                for (patch, sums) in block.block.patches.iter().zip(found) {
                    add_scaled(&mut of_terms[prior.terms[patch.field]], 1.0, &sums[0]);
                    add_scaled(&mut of_loadings[prior.terms[patch.field]], 1.0, &sums[1]);
                }
            },
        )?;
        Ok(Gradient { of_terms, of_loadings, by_blocks: None })
    }
}

impl Prior<'_> {
    /// For the columns `x` of all weights, `xᵀ Zᵀ` through one field.
    pub(super) fn through_field(&self, field: usize, x: &Columns) -> Result<Columns> {
        let (x, mut out) = (x.transposed(), Columns::zeros(x.cols, self.design.rows()));
        let of_block = |_, prior: &BlockPrior| {
            let weights = x.take(&prior.block.weights);
            let mut found = Columns::zeros(x.rows, prior.block.units.len());
            for (patch, regression) in prior.block.patches.iter().zip(&prior.regressions) {
                if let Some(regression) = regression.as_ref().filter(|_| patch.field == field) {
                    let values = regression.coefficients.view().transpose();
                    pass(&weights, (&patch.tile.columns, &patch.tile.members), values, &mut found);
                }
            }
            Ok(found)
        };
        self.for_blocks(of_block, |prior, found| out.add_to(&prior.block.units, &found))?;
        Ok(out)
    }

    /// `Zᵀ x`, for an `x` that has a column for each unit.
    fn load(&self, x: &Columns) -> Result<Columns> {
        let mut load = Columns::zeros(x.rows, self.blocks.layout.count());
        self.for_blocks(
            |_, block| Ok(block.at_weights(&x.take(&block.block.units))),
            |block, found| load.add_to(&block.block.weights, &found),
        )?;
        Ok(load.transposed())
    }

    /// `K x` for one field that has loadings.
    pub(super) fn times(&self, field: usize, x: &Columns) -> Result<Columns> {
        let (x, prior) = (x.transposed(), &self.weights.fields[field]);
        let load = self.load(&x)?;
        let weights = prior.put(&prior.law.times(&prior.take(&load)), load.rows);
        let mut found = self.through_field(field, &weights)?;
        let of_block = |_, block: &BlockPrior| {
            let x = x.take(&block.block.units);
            let mut sums = Columns::zeros(x.rows, x.cols);
            for (at, Patch { field: own, tile, .. }) in block.block.patches.iter().enumerate() {
                if let Some(residual) = block.residual_of(at).filter(|_| *own == field) {
                    pass(&x, (&tile.members, &tile.members), residual.view(), &mut sums);
                }
            }
            Ok(sums)
        };
        self.for_blocks(of_block, |block, sums| found.add_to(&block.block.units, &sums))?;
        Ok(found.transposed())
    }

    /// `∂K α` for one field, with a row for each column of `α`, from that and its `load` `Zᵀ α`.
    fn field_shifts(
        &self,
        (field, slopes): (usize, &TermSlopes),
        [alpha, load]: [&Columns; 2],
    ) -> Result<Vec<Columns>> {
        let (prior, kernel, count) =
            (&self.weights.fields[field], &slopes.kernels[field], load.rows);
        let load = prior.take(load);
        let weights = prior.put(&prior.law.times(&load), count).transposed();
        let of_patch = |block: &BlockPrior, at: usize| {
            let patch = &block.block.patches[at];
            let units =
                Vec::from_iter(patch.tile.members.iter().map(|&x| block.block.units[x as usize]));
            let columns = Vec::from_iter(patch.points.iter().map(|x| patch.first as u32 + x));
            let (alpha, moved) =
                (alpha.take(&units), block.slopes(at, (slopes, &self.weights.layout)));
            let found = match &block.regressions[at] {
                Some(regression) => regression.shifts(&moved, [&alpha, &weights.take(&columns)])?,
                None => moved.iter().map(|x| [x.of_members(&alpha), Columns::default()]).collect(),
            };
            Ok((units, columns, found))
        };
        let blank = [alpha.cols, count].map(|cols| Columns::zeros(alpha.rows, cols));
        let mut sums = vec![blank; kernel.count()];
        self.for_blocks(
            |_, block| {
                let patches = &block.block.patches;
                let own = (0..patches.len()).filter(|&at| patches[at].field == field);
                own.map(|at| of_patch(block, at)).collect::<Result<Vec<_>>>()
            },
            |_, patches| {
                for (units, columns, found) in patches {
                    for ([shift, pull], found) in sums.iter_mut().zip(found) {
                        shift.add_to(&units, &found[0]);
                        pull.add_to(&columns, &found[1]);
                    }
                }
            },
        )?;
        let pulls = Vec::from_iter(sums.iter().map(|[_, pull]| prior.take(&pull.transposed())));
        let of_parameter = |([mut shift, _], moved): ([Columns; 2], Columns)| {
            shift.add(1.0, &self.through_field(field, &prior.put(&moved, count))?);
            Ok(shift)
        };
        let moved = prior.law.moved(&slopes.points[field], &load, &pulls)?;
        sums.into_iter().zip(moved).map(of_parameter).collect()
    }
}

/// [`System::shifts`](crate::engine::System::shifts).
pub(super) fn shifts(prior: &Prior, slopes: &TermSlopes, alpha: &Columns) -> Result<Vec<Columns>> {
    let mut shifts = prior.latent.shifts(&slopes.terms, prior.design, alpha)?;
    let alpha = alpha.transposed();
    let load = prior.load(&alpha)?;
    for (field, &term) in prior.terms.iter().enumerate() {
        let moved = prior.field_shifts((field, slopes), [&alpha, &load])?;
        shifts[term].values = moved.iter().flat_map(|shift| shift.transposed().values).collect();
    }
    Ok(shifts)
}
