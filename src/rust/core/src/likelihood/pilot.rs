//! A quick approximation to the likelihood of Gaussian data with exact fields, from whose maximum a
//! fit starts.
//!
//! The units are taken from coarse to fine, in blocks, and each block is conditioned on the nearest
//! units before it (Vecchia's approximation). That costs the same for each unit however many there
//! are, and its gradient has mean zero at the true parameters.
//!
//! Let `L Lᵀ` be the covariance `V` of a block's neighbours and then its units, and `U` the columns
//! of `L⁻ᵀ` for those. A residual has `e = Uᵀ r` and `u = U e`, and the neighbours alone have `α`.
//! The gradient is `½ uᵀ ∂V (u + 2α) − ½ tr(Uᵀ ∂V U)`. The information is the products of
//! `L⁻¹ ∂V u`, in which the block's units count half.

use super::profile::Regression;
use super::{Purpose, Scores, Summed, Sums, Wanted};
use crate::kernel::{Kernel, KernelSlopes, Neighbourhoods, Order, Weighted};
use crate::linalg::{Columns, add_scaled, dot};
use crate::model::{Families, LatentModel, Outline, SiteField, distinct};
use crate::runtime::check_interrupt;
use crate::{Error, Result, ensure};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par, Side};
use rayon::prelude::*;

/// The units of a block, and the neighbours of each of them.
const BLOCK: usize = 32;
const NEIGHBOURS: usize = 10;
/// The blocks that one thread takes at a time.
const GRAIN: usize = 4;

struct Block {
    batch: usize,
    /// Positions among the batch's units: those that are `given`, and then the block's.
    units: Vec<usize>,
    given: usize,
    /// Blocks of one level have about the same spacing, and each level has twice the last one's.
    level: u32,
}

pub struct Pilot<'a> {
    model: &'a LatentModel,
    regression: Regression,
    restricted: bool,
    blocks: Vec<Block>,
    /// The blocks that count, with their weights.
    chosen: Vec<(usize, f64)>,
}

pub struct Kernels {
    count: usize,
    families: Families,
    fields: Vec<Kernel>,
}

/// A block at given parameters.
struct Factorised {
    lower: Mat<f64>,
    /// The variance of each unit's noise, and its site and factor in each field.
    noise: Vec<f64>,
    sites: Vec<Vec<Weighted>>,
    /// `L⁻¹` times the columns of the batch's means.
    white: Mat<f64>,
}

fn blocks_of(model: &LatentModel, batch: usize) -> Result<Vec<Block>> {
    let (field, units) = (&model.site_fields[0], &model.batches[batch].units);
    let sites = Vec::from_iter(units.iter().map(|&unit| field.loadings[unit as usize].site));
    let mut position = vec![usize::MAX; field.sites.count()];
    for (at, &site) in sites.iter().enumerate() {
        ensure!(position[site as usize] == usize::MAX, "A pilot fit needs one unit at each site.");
        position[site as usize] = at;
    }
    let limits = (NEIGHBOURS, f64::INFINITY);
    let hoods = Neighbourhoods::new(&field.sites, [&[], &sites], Order::CoarseToFine, limits)?;
    let block = |first: usize| {
        let rows = first..hoods.count().min(first + BLOCK);
        let members = Vec::from_iter(rows.clone().map(|at| hoods.site(at) as u32));
        let others = rows.flat_map(|at| hoods.members(at)).filter(|site| !members.contains(site));
        let given = distinct(others.copied());
        let units = given.iter().chain(&members).map(|&site| position[site as usize]).collect();
        Block { batch, units, given: given.len(), level: (first / BLOCK + 1).ilog2() }
    };
    Ok((0..hoods.count()).into_par_iter().step_by(BLOCK).map(block).collect())
}

impl<'a> Pilot<'a> {
    pub fn new(model: &'a LatentModel, restricted: bool) -> Result<Self> {
        let only_fields = model.components.iter().all(|component| component.term.is_exact());
        ensure!(
            model.is_gaussian() && model.is_dense() && only_fields,
            "A pilot fit needs Gaussian data, and no terms but exact fields."
        );
        let blocks = (0..model.batches.len()).into_par_iter().map(|at| blocks_of(model, at));
        let mut blocks = Vec::from_iter(blocks.collect::<Result<Vec<_>>>()?.into_iter().flatten());
        blocks.sort_by_key(|block| block.level);
        let chosen = (0..blocks.len()).map(|at| (at, 1.0)).collect();
        Ok(Self { model, regression: Regression::new(model), restricted, blocks, chosen })
    }

    /// Lets up to `most` blocks of each level stand for all of it, and gives the largest weight.
    pub fn thin(&mut self, most: usize) -> f64 {
        self.chosen.clear();
        let mut first = 0;
        for level in self.blocks.chunk_by(|a, b| a.level == b.level) {
            let taken = level.len().min(most);
            let weight = level.len() as f64 / taken as f64;
            let spread = |at: usize| (first + ((at as f64 + 0.5) * weight) as usize, weight);
            self.chosen.extend((0..taken).map(spread));
            first += level.len();
        }
        self.chosen.iter().fold(1.0, |largest, chosen| chosen.1.max(largest))
    }

    /// Calls `work(block, weight, sum)` on the chosen blocks, and gives the sums of their runs.
    fn for_blocks<T: Clone + Send + Sync>(
        &self,
        zero: &T,
        work: impl Fn(&Block, f64, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let of_run = |run: &[(usize, f64)]| {
            check_interrupt()?;
            let mut sum = zero.clone();
            run.iter().try_for_each(|&(at, weight)| work(&self.blocks[at], weight, &mut sum))?;
            Ok(sum)
        };
        self.chosen.par_chunks(GRAIN.max(self.chosen.len() / 256)).map(of_run).collect()
    }

    fn factorise(&self, block: &Block, at: &Kernels) -> Result<Factorised> {
        let (batch, size) = (&self.model.batches[block.batch], block.units.len());
        let of_field = |field: &SiteField| {
            let loadings =
                block.units.iter().map(|&unit| field.loadings[batch.units[unit] as usize]);
            Vec::from_iter(loadings.map(|loading| (loading.site, loading.factor)))
        };
        let sites = Vec::from_iter(self.model.site_fields.iter().map(of_field));
        let noise = block.units.iter().map(|&unit| 1.0 / (at.precision() * batch.totals[unit]));
        let (noise, mut matrix) = (Vec::from_iter(noise), Columns::zeros(size, size));
        for col in 0..size {
            let out = &mut matrix.col_mut(col)[col..];
            out[0] = noise[col];
            for (kernel, of_units) in at.fields.iter().zip(&sites) {
                kernel.add_covariances(of_units[col], &of_units[col..], out);
            }
        }
        let singular = |_| Error::Accuracy("The covariance of a block is singular.".into());
        let lower = matrix.view().llt(Side::Lower).map_err(singular)?.L().to_owned();
        let values = &self.regression.means[block.batch].values;
        let mut white =
            Mat::from_fn(size, values.cols, |row, col| values.col(col)[block.units[row]]);
        solve_lower_triangular_in_place(lower.as_ref(), white.as_mut(), Par::Seq);
        Ok(Factorised { lower, noise, sites, white })
    }

    fn add_scores(
        &self,
        (block, weight): (&Block, f64),
        (factorised, slopes, log_noise): (&Factorised, &[KernelSlopes], &[f64]),
        contrasts: &[Vec<f64>],
        found: &mut Scores,
    ) {
        let (size, given) = (block.units.len(), block.given);
        let index = &self.regression.means[block.batch].index;
        let (members, columns) = (index.len(), index.len() * contrasts.len());
        let residual = |row: usize, col: usize| -> f64 {
            let terms = index[col % members].iter().zip(&contrasts[col / members]);
            terms.map(|(&at, by)| by * factorised.white[(row, at)]).sum()
        };
        // Side by side: `u`, `U`, and `u + 2α`.
        let width = columns + size - given;
        let mut left =
            Mat::from_fn(size, width + columns, |row, col| match col.checked_sub(width) {
                Some(col) => residual(row, col) * if row < given { 2.0 } else { 1.0 },
                None if col >= columns => f64::from(row == given + col - columns),
                None => f64::from(row >= given) * residual(row, col),
            });
        solve_upper_triangular_in_place(factorised.lower.transpose(), left.as_mut(), Par::Seq);
        let (u, whole) = (left.get(.., ..columns), left.get(.., width..));
        let inverse = left.get(.., columns..width);
        let mut by = inverse * inverse.transpose() * -(members as f64);
        let cross = u * whole.transpose();
        faer::zip!(&mut by, &cross, cross.transpose())
            .for_each(|faer::unzip!(by, a, b)| *by += (*a + *b) / 2.0);

        // The first member's `∂V u` stands for those of all.
        let (probe, gradient) = (left.col_as_slice(0), &mut found.derivatives.gradient);
        let mut shifts = Mat::from_fn(size, log_noise.len(), |row, at| {
            log_noise[at] * factorised.noise[row] * probe[row]
        });
        let by_noise: f64 =
            factorised.noise.iter().enumerate().map(|(at, x)| x * by[(at, at)]).sum();
        add_scaled(gradient, weight * by_noise / 2.0, log_noise);
        for ((slopes, sites), field) in
            slopes.iter().zip(&factorised.sites).zip(&self.model.site_fields)
        {
            let indices = self.model.components[field.term].term.parameters();
            let mut moved = vec![0.0; size * indices.len()];
            for col in 0..size {
                slopes.covariances(sites[col], &sites[col..], &mut moved);
                let by = &by.col_as_slice(col)[col..];
                for (moved, &at) in moved.chunks(size - col).zip(indices) {
                    gradient[at] += weight * (dot(moved, by) - moved[0] * by[0] / 2.0);
                    let out = &mut shifts.col_as_slice_mut(at)[col..];
                    out[0] += dot(moved, &probe[col..]);
                    add_scaled(&mut out[1..], probe[col], &moved[1..]);
                }
            }
        }
        solve_lower_triangular_in_place(factorised.lower.as_ref(), shifts.as_mut(), Par::Seq);
        for (rows, fraction) in [(0..given, 1.0), (given..size, 0.5)] {
            let whitened = shifts.get(rows, ..);
            found.derivatives.information +=
                whitened.transpose() * whitened * (fraction * weight * members as f64);
        }
    }
}

impl Kernels {
    fn precision(&self) -> f64 {
        self.families.noise_precision().expect("the data are Gaussian")
    }
}

impl Summed for Pilot<'_> {
    type State = Kernels;

    fn outline(&self) -> Outline {
        self.model.outline()
    }

    fn is_restricted(&self) -> bool {
        self.restricted
    }

    fn sums(&self, theta: &[f64], _: Purpose, _: f64) -> Result<(Sums, Kernels)> {
        let model = self.model;
        model.check_parameters(theta)?;
        let fields = model.site_fields.iter();
        let fields = fields
            .map(|field| Kernel::new(&field.sites, &model.components[field.term].values_at(theta)));
        let (fields, families) = (fields.collect::<Result<_>>()?, model.data.families(theta));
        let state = Kernels { count: theta.len(), families, fields };
        let within = self.regression.within(state.precision());
        // The log-determinant, the cross products, and the weighted number of units.
        let zero = (0.0, Mat::zeros(within.nrows(), within.nrows()), 0.0);
        let sums = self.for_blocks(&zero, |block, weight, (log_det, cross, units)| {
            let Factorised { lower, noise, white, .. } = self.factorise(block, &state)?;
            let (inner, white) = (block.given..noise.len(), white.get(block.given.., ..));
            let index = &self.regression.means[block.batch].index;
            let log_pivots: f64 = inner.clone().map(|at| 2.0 * lower[(at, at)].ln()).sum();
            *log_det += weight * index.len() as f64 * log_pivots;
            *units += weight * (index.len() * inner.len()) as f64;
            for columns in index {
                let whitened =
                    Mat::from_fn(inner.len(), columns.len(), |a, b| white[(a, columns[b])]);
                *cross += whitened.transpose() * &whitened * weight;
            }
            Ok(())
        })?;
        let (log_det, cross, units) = (sums.into_iter())
            .fold((0.0, within, 0.0), |sum, run| (sum.0 + run.0, sum.1 + run.1, sum.2 + run.2));
        // The density of the scatter within units, from that of all rows less that of their means.
        let (mut all, mut of_means) = (0.0, 0.0);
        for batch in &model.batches {
            let log_precisions = batch.totals.iter().map(|total| (total * state.precision()).ln());
            of_means += batch.members.len() as f64 * log_precisions.sum::<f64>() / 2.0;
            all += (batch.members.len() * batch.units.len()) as f64;
        }
        let value = model.data.constant(&state.families) - of_means - log_det / 2.0;
        let rows = model.rows.count() as f64 - all + units;
        Ok((Sums { value, cross, rows, complete: false }, state))
    }

    fn scores(&self, state: &Kernels, contrasts: &[Vec<f64>], _: Wanted) -> Result<Scores> {
        let slopes = Vec::from_iter(state.fields.iter().map(Kernel::slopes));
        let log_noise = self.model.data.log_noise(state.count);
        let mut found = Scores::zero(self.model.data.covariates.cols, state.count);
        let runs = self.for_blocks(&found, |block, weight, sum| {
            let factorised = self.factorise(block, state)?;
            self.add_scores((block, weight), (&factorised, &slopes, &log_noise), contrasts, sum);
            Ok(())
        })?;
        runs.iter().for_each(|run| found.derivatives.add(&run.derivatives));
        self.regression.add_scores(&mut found, (state.precision(), &log_noise), contrasts);
        Ok(found)
    }
}
