//! Vecchia's approximation of the fields themselves, given inducing points.
//!
//! Each field has weights at its inducing points, with their exact covariance in space and time.
//! Each [patch](crate::model::InducingBlocks) of units is regressed on the nearest of them, and keeps
//! the exact covariance of its residuals. So `K = Z Σ Zᵀ + R` with `R` block diagonal. That is a
//! random field whatever the noise, and its likelihood and gradient are exact for every family.
//!
//! The residuals are eliminated block by block. That leaves the [precision](posterior) of the weights.
//!
//! The state of a solution has the weights, and then `K α`.

mod block;
mod conditioned;
mod gradient;
mod kriging;
mod law;
mod patch;
mod posterior;
mod regression;
mod separable;
mod stepwise;
mod weights;

pub(crate) use law::PointSlopes;
pub(crate) use weights::{Weights, point_slopes};

use super::latent::Latent;
use super::noise::BlockNoise;
use super::system::{AtUnits, Held, Inverse, Solution, System, TermSlopes};
use crate::kernel::Kernel;
use crate::linalg::{Bordered, Columns, Pattern, Patterned, dense_rows, multiply};
use crate::model::{Batch, InducingBlocks, Linked, Precision, SiteField, WeightLayout};
use crate::runtime::{check_interrupt, in_waves};
use crate::spde::get_or_make;
use crate::{Result, SparseMatrix, memory};
use block::BlockPrior;
use faer::Accum;
use gradient::{InducingInverse, Products};
use posterior::{WeightCovariance, WeightFactor, WeightMatrix};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// About the numbers in the results of the blocks that are held at a time.
const WAVE: usize = 1 << 21;
/// Beyond this, the derivatives of the patches and the products of the blocks are made again when needed.
const KEPT_BYTES: f64 = 2e9;

/// What the systems of a batch share, whatever the precisions.
pub(crate) struct Prior<'a> {
    latent: Arc<Latent<'a>>,
    design: &'a SparseMatrix,
    weights: Arc<Weights>,
    blocks: &'a InducingBlocks,
    list: Vec<BlockPrior<'a>>,
    /// The term of each field.
    terms: Vec<usize>,
    /// Whether there is room for what could be made again.
    keeps: bool,
}

pub(crate) struct InducingSystem<'a> {
    prior: Arc<Prior<'a>>,
    precision: Precision,
    noise: Vec<BlockNoise>,
    factor: WeightFactor,
    /// The posterior covariance of the weights.
    posterior: OnceLock<WeightCovariance>,
    /// The same with all entries between a time and the border, if that has only some.
    completed: OnceLock<WeightCovariance>,
    products: Held<Vec<Option<Products>>>,
}

impl<'a> Prior<'a> {
    pub fn new(
        (latent, weights): (&Arc<Latent<'a>>, &Arc<Weights>),
        exact: &[(&SiteField, Kernel)],
        (batch, blocks): (&'a Batch, &'a InducingBlocks),
    ) -> Result<Self> {
        memory::require(blocks.bytes())?;
        let keeps = blocks.bytes() <= KEPT_BYTES;
        let of_block = |block| {
            check_interrupt()
                .and_then(|()| BlockPrior::new((batch, block), (latent, exact), (weights, keeps)))
        };
        Ok(Self {
            latent: Arc::clone(latent),
            design: &batch.design,
            weights: Arc::clone(weights),
            blocks,
            list: blocks.list.par_iter().map(of_block).collect::<Result<_>>()?,
            terms: exact.iter().map(|field| field.0.term).collect(),
            keeps,
        })
    }

    /// Does some `work` on the blocks in parallel, and passes the results to `add` in order.
    fn for_blocks<T: Send>(
        &self,
        work: impl Fn(usize, &BlockPrior) -> Result<T> + Sync,
        add: impl FnMut(&BlockPrior<'a>, T) + Send,
    ) -> Result<()> {
        let sizes = self.list.iter().map(|x| x.block.units.len().max(x.block.weights.len()));
        let count =
            (WAVE / sizes.fold(64, usize::max).pow(2)).max(2 * rayon::current_num_threads());
        in_waves(&self.list, count, work, add)
    }
}

impl<'a> InducingSystem<'a> {
    pub fn new(prior: &Arc<Prior<'a>>, precision: Precision) -> Result<Self> {
        let InducingBlocks { layout, list, positions, sparse, pattern, .. } = prior.blocks;
        let among = precision.in_blocks(list.iter().map(|block| &block.units[..]), positions);
        let of_block = |at: usize, prior: &BlockPrior| {
            let noise = BlockNoise::new(&prior.residual, among[at].clone())?;
            Ok((prior.seen(&noise.inverse), noise))
        };
        let WeightLayout { border, width, times, .. } = **layout;
        let mut data = match pattern {
            Some(pattern) => WeightMatrix::Patterned(Patterned::zeros(pattern)),
            None => WeightMatrix::Bordered(Bordered::zeros(border, width, times, *sparse)),
        };
        let mut noise = Vec::new();
        prior.for_blocks(of_block, |prior, (seen, found)| {
            data.add(&prior.block.weights, 1.0, &seen);
            noise.push(found);
        })?;
        let (factor, posterior) = (prior.weights.factorise(data)?, OnceLock::new());
        Ok(Self {
            prior: Arc::clone(prior),
            precision,
            noise,
            factor,
            posterior,
            completed: OnceLock::new(),
            products: Held::none(),
        })
    }

    fn posterior(&self) -> Result<&WeightCovariance> {
        get_or_make(&self.posterior, || self.factor.inverse(false))
    }

    /// What targets need of it, if it has no pattern.
    fn whole_posterior(&self) -> Result<&WeightMatrix> {
        let found = match self.prior.blocks.sparse {
            true => get_or_make(&self.completed, || self.factor.inverse(true)),
            false => self.posterior(),
        };
        Ok(&found?.blocks)
    }

    /// Its entries on a wider `pattern`.
    fn posterior_on(&self, pattern: &Arc<Pattern>) -> Result<WeightMatrix> {
        let mut data = WeightMatrix::Patterned(Patterned::zeros(pattern));
        self.prior.for_blocks(
            |at, prior| Ok(prior.seen(&self.noise[at].inverse)),
            |prior, seen| data.add(&prior.block.weights, 1.0, &seen),
        )?;
        Ok(self.prior.weights.factorise(data)?.inverse(false)?.blocks)
    }

    fn weights(&self, solution: &Solution) -> Columns {
        solution.state.slice(0..self.prior.blocks.layout.count())
    }
}

impl System for InducingSystem<'_> {
    fn precision(&self) -> &Precision {
        &self.precision
    }

    fn log_det(&self) -> Result<f64> {
        let of_blocks: f64 = self.noise.iter().map(|noise| noise.log_det).sum();
        Ok(of_blocks + self.factor.log_det() + self.prior.weights.log_det())
    }

    fn solve(&self, values: &Columns) -> Result<Solution> {
        let (values, count) = (values.transposed(), self.prior.blocks.layout.count());
        let mut load = Columns::zeros(values.rows, count);
        self.prior.for_blocks(
            |at, prior| {
                Ok(prior.at_weights(&self.noise[at].times(&values.take(&prior.block.units))))
            },
            |prior, found| load.add_to(&prior.block.weights, &found),
        )?;
        let mut state = self.factor.solve(load.transposed())?.transposed();
        let of_block = |at: usize, prior: &BlockPrior| {
            let mut fitted = prior.at_units(&state.take(&prior.block.weights));
            let mut left = values.take(&prior.block.units);
            left.add(-1.0, &fitted);
            let alpha = self.noise[at].times(&left);
            multiply(fitted.view_mut(), Accum::Add, alpha.view(), prior.residual.view(), 1.0);
            Ok([alpha, fitted])
        };
        let mut all = [(); 2].map(|()| Columns::zeros(values.rows, values.cols));
        self.prior.for_blocks(of_block, |prior, found| {
            all.iter_mut().zip(found).for_each(|(all, x)| all.add_to(&prior.block.units, &x));
        })?;
        let [alpha, mut fitted] = all;
        state.values.append(&mut fitted.values);
        state.cols += fitted.cols;
        Ok(Solution { state: state.transposed(), alpha: alpha.transposed() })
    }

    /// Each block takes only the columns that it has.
    fn cross_products(&self, x: &SparseMatrix) -> Result<Columns> {
        let mut products = Columns::zeros(x.cols(), x.cols());
        let mut load = Columns::zeros(self.prior.blocks.layout.count(), x.cols());
        let of_block = |at: usize, prior: &BlockPrior| {
            let (cols, x) = dense_rows(x, &prior.block.units, &[]);
            let image = self.noise[at].times(&x.transposed());
            Ok((
                cols,
                Columns::product(image.view(), x.view()),
                prior.at_weights(&image).transposed(),
            ))
        };
        self.prior.for_blocks(of_block, |prior, (cols, own, found)| {
            products.add_among(&cols, &own);
            for (at, &col) in cols.iter().enumerate() {
                let (out, entries) = (load.col_mut(col as usize), prior.block.weights.iter());
                entries.zip(found.col(at)).for_each(|(&weight, x)| out[weight as usize] += x);
            }
        })?;
        products.add(-1.0, &self.factor.cross_products(&load)?);
        Ok(products)
    }

    fn fitted(&self, solution: &Solution) -> Columns {
        solution.state.slice(self.prior.blocks.layout.count()..solution.state.rows)
    }

    fn krige(&self, solution: &Solution, linked: &Linked) -> Result<Columns> {
        let mut out = Columns::zeros(solution.alpha.cols, linked.units.len());
        self.add_kriged(solution, linked, &mut out).map(|()| out.transposed())
    }

    fn add_kriged(&self, solution: &Solution, linked: &Linked, out: &mut Columns) -> Result<()> {
        kriging::add_means(self, solution, linked, out)
    }

    fn variances(&self, linked: &Linked) -> Result<Vec<f64>> {
        kriging::variances(self, linked)
    }

    fn covariance(&self, Linked { design, .. }: &Linked) -> Result<Columns> {
        let given = Vec::from_iter(0..design.cols() as u32);
        let among = self.posterior()?.blocks.between(&given, &given);
        Ok(among.at_places(design).transposed().at_places(design))
    }

    fn inverse(&self) -> Result<Box<dyn Inverse + '_>> {
        let kept = self.products.replace(None).unwrap_or_default();
        Ok(Box::new(InducingInverse { system: self, posterior: self.posterior()?, kept }))
    }

    fn at_units(&self, keep: bool) -> Result<AtUnits> {
        let inverse =
            InducingInverse { system: self, posterior: self.posterior()?, kept: Vec::new() };
        let (known, products) = inverse.variances(keep && self.prior.keeps)?;
        self.products.replace(Some(products));
        Ok(known)
    }

    fn shifts(&self, slopes: &TermSlopes, alpha: &Columns) -> Result<Vec<Columns>> {
        gradient::shifts(&self.prior, slopes, alpha)
    }

    fn times(&self, _: &TermSlopes, term: usize, x: &Columns) -> Result<Columns> {
        let field = self.prior.terms.iter().position(|&other| other == term);
        self.prior.times(field.expect("only fields have loadings"), x)
    }
}
