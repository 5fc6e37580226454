//! Draws of the terms, from their prior or given data. A conditional draw is a prior one plus the
//! kriged difference between the data and what the prior draw would have shown.

use super::conditional::{Asked, Conditional};
use super::prior::{Prepared, Prior};
use super::{Centre, Posterior};
use crate::engine::Solution;
use crate::linalg::random::{Stream, stream, white};
use crate::linalg::{Columns, add_scaled, exponential, sparse_row, vectorised};
use crate::memory;
use crate::model::{Batch, Rows, distinct};
use crate::terms::Instance;
use crate::{Result, SparseMatrix, ensure, runtime};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Arc, PoisonError};

/// Each block of draws of an exact field computes its covariances with the targets again, so it is
/// this much wider.
const DENSE_WIDENING: usize = 14;
/// The draws that are copied or summed side by side.
const GROUP: usize = 32;

/// Which draws to make. Each depends on the seed and its number alone, so a long run can be split.
#[derive(Clone)]
pub struct Draws {
    pub seed: u64,
    pub numbers: Range<usize>,
}

/// Weighted sums of the exponential of the linear predictor at some rows.
pub struct Totals {
    /// What the terms lack of that predictor: a trend, and some covariates times a column of
    /// `effects` for each draw.
    pub trend: Vec<f64>,
    pub covariates: SparseMatrix,
    pub effects: Columns,
    /// A column for each total.
    pub weights: SparseMatrix,
    /// Whether the totals of each draw are followed by those of its reflection in the mean.
    pub antithetic: bool,
}

/// Some draws of the terms in the units of one replicate.
struct Block<'b> {
    /// The position of the first among all draws.
    first: usize,
    /// A row for each draw.
    values: &'b Columns,
    /// Their posterior means, if they were asked for.
    means: Option<&'b [f64]>,
    /// The rows of the replicate in the order of their units, each with the position of its own.
    rows: &'b [(u32, u32)],
}

impl Block<'_> {
    /// Calls `work` on each group of its columns of a `result`, with the first of their draws in it.
    fn for_groups(&self, result: &mut Columns, work: impl Fn(usize, &mut [f64]) + Sync) {
        let own = &mut result.values[self.first * result.rows..][..self.values.rows * result.rows];
        let groups = own.par_chunks_mut(GROUP * result.rows.max(1)).enumerate();
        groups.for_each(|(group, out)| work(group * GROUP, out));
    }
}

impl Totals {
    /// How many each draw gives.
    fn count(&self) -> usize {
        self.weights.cols() << usize::from(self.antithetic)
    }

    /// Adds those of a block's draws from one `at` on to some columns, of which `out` has up to a group.
    #[inline(always)]
    fn add(&self, block: &Block, at: usize, out: &mut [f64]) {
        let (totals, count) = (self.count(), out.len() / self.count());
        let gather = |row: usize| -> [f64; GROUP] {
            std::array::from_fn(|lane| {
                self.effects.col(block.first + at + lane.min(count - 1))[row]
            })
        };
        let effects = Vec::from_iter((0..self.effects.rows).map(gather));
        let mut sums = vec![[0.0; GROUP]; totals];
        for (row, unit) in block.rows.iter().map(|x| (x.0 as usize, x.1 as usize)) {
            let mean = block.means.map(|means| means[unit]);
            let mut values = [mean.map_or(self.trend[row], |mean| -mean); GROUP];
            add_scaled(&mut values, 1.0, &block.values.col(unit)[at..]);
            let (cols, covariates) = sparse_row(&self.covariates, row);
            for (&col, &x) in cols.iter().zip(covariates) {
                add_scaled(&mut values, x, &effects[col as usize]);
            }
            for value in &mut values {
                *value = exponential(*value);
            }
            let (cols, weights) = sparse_row(&self.weights, row);
            let scale = mean.map_or(1.0, |mean| exponential(self.trend[row] + mean));
            for (&total, &by) in cols.iter().zip(weights) {
                add_scaled(&mut sums[total as usize], scale * by, &values);
                if self.antithetic {
                    let reflected = sums[self.weights.cols() + total as usize].iter_mut();
                    reflected.zip(&values).for_each(|(sum, x)| *sum += scale * by / x);
                }
            }
        }
        for (lane, out) in out.chunks_mut(totals).enumerate() {
            out.iter_mut().zip(&sums).for_each(|(out, sums)| *out += sums[lane]);
        }
    }
}

impl Draws {
    /// The columns of the result in blocks, each with its streams for one replicate.
    fn blocks(&self, rows: usize, replicate: u32) -> impl Iterator<Item = (usize, Vec<Stream>)> {
        let (most, count) = (Columns::block_width(rows).min(256), self.numbers.len());
        // Each of two threads then has whole groups.
        let width = if most < 2 * GROUP { most } else { most - most % (2 * GROUP) };
        let start = std::time::Instant::now();
        (0..count).step_by(width).map(move |first| {
            runtime::report_count("draw", [first, count], start);
            let index = |at: usize| (u64::from(replicate) << 32) + (self.numbers.start + at) as u64;
            let streams = (first..count.min(first + width)).map(|at| stream(self.seed, index(at)));
            (first, streams.collect())
        })
    }
}

/// Draws of the sum of the weights of terms that have equally many.
pub fn draw_weights(terms: &[Box<dyn Instance + '_>], draws: &Draws) -> Result<Columns> {
    let n = terms.first().map_or(0, |first| first.scale().len());
    ensure!(terms.iter().all(|term| term.scale().len() == n), "The fields need one mesh for this.");
    memory::require(16.0 * n as f64 * draws.numbers.len() as f64)?;
    let mut result = Columns::zeros(n, draws.numbers.len());
    for (first, mut streams) in draws.blocks(n, 0) {
        for term in terms {
            add_scaled(&mut result.values[first * n..], 1.0, &term.sample(&mut streams)?.values);
        }
    }
    Ok(result)
}

impl Conditional<'_> {
    /// The solution for the difference between `data` and what some prior draws would have shown, if
    /// they and the noise were `spread` times as large.
    fn correction(
        &self,
        mut data: Columns,
        (free, spread): (&Columns, f64),
        streams: &mut [Stream],
    ) -> Result<Solution> {
        data.add(-spread, free);
        data.add(-spread, &self.system.precision().colour(white(free.rows, streams)));
        self.system.solve_checked(&data)
    }
}

impl Posterior<'_> {
    /// Draws of the terms at some rows. `errors` has a column for each draw, by which the fixed
    /// effects of that draw differ from their estimates, or no columns.
    pub fn draw(
        &self,
        rows: &Rows,
        centre: &Centre,
        draws: &Draws,
        errors: &Columns,
    ) -> Result<Columns> {
        memory::require(16.0 * rows.count() as f64 * draws.numbers.len() as f64)?;
        let mut result = Columns::zeros(rows.count(), draws.numbers.len());
        self.in_blocks((rows, centre), (draws, errors), false, |block| {
            let in_order = distinct(block.rows.iter().copied());
            block.for_groups(&mut result, |at, out| {
                for &(row, unit) in &in_order {
                    let lanes = out[row as usize..].iter_mut().step_by(rows.count());
                    lanes
                        .zip(&block.values.col(unit as usize)[at..])
                        .for_each(|(out, x)| *out = *x);
                }
            });
        })?;
        Ok(result)
    }

    /// The `totals` of the same draws, without holding more than a block of them.
    pub fn draw_totals(
        &self,
        (rows, centre): (&Rows, &Centre),
        (draws, errors): (&Draws, &Columns),
        totals: &Totals,
    ) -> Result<Columns> {
        let Totals { trend, covariates, effects, weights, antithetic } = totals;
        let matching = [trend.len(), covariates.rows(), weights.rows()] == [rows.count(); 3]
            && [effects.rows, effects.cols] == [covariates.cols(), draws.numbers.len()];
        ensure!(matching, "The totals do not match the rows and the draws.");
        memory::require(16.0 * totals.count() as f64 * effects.cols as f64)?;
        let mut result = Columns::zeros(totals.count(), effects.cols);
        self.in_blocks((rows, centre), (draws, errors), *antithetic, |block| {
            block.for_groups(&mut result, |at, out| {
                vectorised(
                    #[inline(always)]
                    || totals.add(&block, at, out),
                );
            });
        })?;
        Ok(result)
    }

    fn in_blocks(
        &self,
        (rows, centre): (&Rows, &Centre),
        (draws, errors): (&Draws, &Columns),
        with_means: bool,
        mut take: impl FnMut(Block),
    ) -> Result<()> {
        self.check(centre)?;
        let (model, count) = (self.model, draws.numbers.len());
        let (covariates, spread) = (&model.data.covariates, self.inflation.sqrt());
        let matching = errors.cols == 0 || [errors.rows, errors.cols] == [covariates.cols, count];
        ensure!(matching, "The fixed effects need one column for each draw.");
        let empty = Batch::empty(&model.rows);
        let kept = || self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept().take().filter(|known| known.rows.are_points_of(rows));
        let mut prepared =
            known.unwrap_or_else(|| Prepared { rows: rows.clone(), batches: Vec::new() });
        self.with_targets(rows, Asked::Draws, |setting, all| {
            for (number, linked) in all.iter_mut().enumerate() {
                let given = linked.batch.map(|at| self.given(setting, at)).transpose()?;
                let of_data = |x: &Conditional| {
                    Ok(x.means(&x.columns(setting, centre.skewed, covariates)?))
                };
                let means = given.as_deref().map(of_data).transpose()?;
                let batch = given.as_ref().map_or(&empty, |given| given.batch);
                let latent = &*setting.latent;
                if number == prepared.batches.len() {
                    let prior = Prior::new((model, &self.theta), batch, (rows, linked))?;
                    prepared.batches.push((prior, Arc::default()));
                }
                let (prior, kriging) = &prepared.batches[number];
                linked.kriging = Arc::clone(kriging);
                let longest = latent.scale.len().max(linked.units.len()).max(model.rows.units);
                let longest = longest / if model.is_dense() { DENSE_WIDENING } else { 1 };
                for (replicate, member, members) in &linked.members {
                    let units = linked.positions(rows, members).map(|unit| unit as u32);
                    let placed = Vec::from_iter(members.iter().copied().zip(units));
                    let draw = |streams: &mut [Stream], spread: f64, errors: &[f64]| -> Result<_> {
                        let [free, mut drawn] =
                            prior.draw((model, latent), (batch, linked), streams)?;
                        if spread != 1.0 {
                            drawn.values.iter_mut().for_each(|x| *x *= spread);
                        }
                        if let Some((given, means)) = given.as_ref().zip(means.as_ref()) {
                            let (index, free) = (&means.index[*member], free.transposed());
                            let data = Columns::build(free.rows, free.cols, |at, out| {
                                out.copy_from_slice(means.values.col(index[0]));
                                let errors = errors.iter().skip(at * covariates.cols);
                                let effects = index[1..].iter().zip(&centre.effects);
                                for (&col, effect) in effects.chain(index[1..].iter().zip(errors)) {
                                    add_scaled(out, -effect, means.values.col(col));
                                }
                            });
                            let solution = given.correction(data, (&free, spread), streams)?;
                            given.system.add_kriged(&solution, linked, &mut drawn)?;
                        }
                        Ok(drawn)
                    };
                    let still =
                        with_means.then(|| draw(&mut [stream(0, 0)], 0.0, &[])).transpose()?;
                    for (first, mut streams) in draws.blocks(longest, *replicate) {
                        let errors = errors.values.get(first * errors.rows..).unwrap_or_default();
                        let values = &draw(&mut streams, spread, errors)?;
                        let means = still.as_ref().map(|x| &x.values[..]);
                        take(Block { first, values, means, rows: &placed });
                    }
                }
            }
            Ok(())
        })?;
        let fits = memory::may_keep(2.0 * (prepared.bytes() + self.bytes()));
        *kept() = fits.then_some(prepared);
        Ok(())
    }
}
