//! Draws of the terms, from their prior or given data. A conditional draw is a prior one plus the
//! kriged difference between the data and what the prior draw would have shown.

use super::conditional::{Asked, Conditional};
use super::paths::Paths;
use super::sampler::Sampler;
use super::{Centre, Posterior};
use crate::engine::Latent;
use crate::linalg::random::{Stream, stream, white};
use crate::linalg::{Columns, add_scaled};
use crate::memory;
use crate::model::{Batch, Extension, LatentModel, Linked, Loading, Rows};
use crate::terms::Instance;
use crate::{Result, SparseMatrix, ensure, runtime};
use std::ops::Range;

/// Each block of draws of an exact field computes its covariances with the targets again, so it is
/// this much wider.
const DENSE_WIDENING: usize = 3;

/// Which draws to make. Each depends on the seed and its number alone, so a long run can be split.
#[derive(Clone)]
pub struct Draws {
    pub seed: u64,
    pub numbers: Range<usize>,
}

impl Draws {
    /// The columns of the result in blocks, each with its streams for one replicate.
    fn blocks(&self, rows: usize, replicate: u32) -> impl Iterator<Item = (usize, Vec<Stream>)> {
        let (width, count) = (Columns::block_width(rows).min(256), self.numbers.len());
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

/// One draw of all weights from each stream. Those at stations stay zero, since they have paths.
fn sample(model: &LatentModel, latent: &Latent, streams: &mut [Stream]) -> Result<Columns> {
    let mut all = Columns::zeros(latent.scale.len(), streams.len());
    for (at, (term, segment)) in latent.terms.iter().zip(&latent.structure.segments).enumerate() {
        let (mut first, drawn) =
            (segment.weights.start, model.stations.iter().all(|stations| stations.weights != at));
        for _ in (0..segment.copies).filter(|_| drawn) {
            runtime::check_interrupt()?;
            let values = term.sample(streams)?;
            (0..values.cols).for_each(|at| {
                all.col_mut(at)[first..][..values.rows].copy_from_slice(values.col(at))
            });
            first += values.rows;
        }
    }
    Ok(all)
}

/// Adds a site field's `values` to the draws at some units.
fn add_sites(draws: &mut Columns, values: &Columns, loadings: &[Loading], units: &[u32]) {
    draws.update(|col, out| {
        let pairs = out.iter_mut().zip(units.iter().map(|&unit| loadings[unit as usize]));
        for (out, loading) in pairs.filter(|pair| pair.1.factor != 0.0) {
            *out += loading.factor * values.col(col)[loading.site as usize];
        }
    });
}

/// Prior draws of the terms, at the units of a batch and at its targets.
struct Prior<'p> {
    model: &'p LatentModel,
    latent: &'p Latent<'p>,
    batch: &'p Batch,
    linked: &'p Linked<'p>,
    /// `Z` of the targets, without their subgrid fields.
    design: SparseMatrix,
    /// For the site fields that have no paths.
    samplers: Vec<(&'p Extension<'p>, Sampler)>,
    paths: Vec<Paths<'p>>,
}

impl<'p> Prior<'p> {
    fn new(
        (posterior, latent): (&'p Posterior, &'p Latent<'p>),
        batch: &'p Batch,
        (rows, linked): (&Rows, &'p Linked<'p>),
    ) -> Result<Self> {
        let (model, mut paths, mut samplers) = (posterior.model, Vec::new(), Vec::new());
        for (term, component) in model.components().iter().enumerate() {
            let sides = [&model.rows.terms[term], &rows.terms[term]];
            let of_term = Paths::new(
                (component, &component.values_at(&posterior.theta)),
                sides,
                [&batch.units, &linked.units],
            )?;
            let extension = linked.extensions.iter().find(|x| x.field.term == term);
            if let Some(extension) =
                extension.filter(|x| x.field.subgrid.is_some() || of_term.is_none())
            {
                samplers.push((
                    extension,
                    Sampler::of_extension(extension, &batch.units, &linked.units)?,
                ));
            }
            paths.extend(of_term);
        }
        let design = rows.design(&linked.units);
        Ok(Self { model, latent, batch, linked, design, samplers, paths })
    }

    fn draw(&self, streams: &mut [Stream]) -> Result<[Columns; 2]> {
        let weights = sample(self.model, self.latent, streams)?;
        let mut draws = [&self.batch.design, &self.design].map(|z| weights.at_places(z));
        for (extension, sampler) in &self.samplers {
            let first = extension.field.subgrid.map(|at| self.model.rows.terms[at].first);
            let known =
                |col| first.map_or(&[][..], |at| &weights.col(col)[at..][..extension.known()]);
            let values = sampler.draw(known, streams);
            add_sites(&mut draws[1], &values, &extension.loadings, &self.linked.units);
            if first.is_none() {
                add_sites(&mut draws[0], &values, &extension.field.loadings, &self.batch.units);
            }
        }
        self.paths.iter().try_for_each(|paths| paths.add(&mut draws, streams))?;
        Ok(draws)
    }
}

impl Conditional<'_> {
    /// The kriged difference between `data` and what some prior draws would have shown, if they and
    /// the noise were `spread` times as large.
    fn correction(
        &self,
        mut data: Columns,
        (free, spread): (&Columns, f64),
        linked: &Linked,
        streams: &mut [Stream],
    ) -> Result<Columns> {
        data.add(-spread, free);
        data.add(-spread, &self.system.precision().colour(white(free.rows, streams)));
        self.system.krige(&self.system.solve_checked(&data)?, linked)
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
        self.check(centre)?;
        let (model, count) = (self.model, draws.numbers.len());
        let (covariates, spread) = (&model.data.covariates, self.inflation.sqrt());
        let matching = errors.cols == 0 || [errors.rows, errors.cols] == [covariates.cols, count];
        ensure!(matching, "The fixed effects need one column for each draw.");
        memory::require(16.0 * rows.count() as f64 * count as f64)?;
        let (mut result, empty) = (Columns::zeros(rows.count(), count), Batch::empty(&model.rows));
        self.with_targets(rows, Asked::Draws, |setting, all| {
            for linked in all {
                let given = linked.batch.map(|at| self.given(setting, at)).transpose()?;
                let of_data = |x: &Conditional| {
                    Ok(x.means(&x.columns(setting, centre.skewed, covariates)?))
                };
                let means = given.as_deref().map(of_data).transpose()?;
                let batch = given.as_ref().map_or(&empty, |given| given.batch);
                let latent = &*setting.latent;
                let prior = Prior::new((self, latent), batch, (rows, linked))?;
                let longest = latent.scale.len().max(linked.units.len()).max(model.rows.units);
                let longest = longest / if model.is_dense() { DENSE_WIDENING } else { 1 };
                for (replicate, member, members) in &linked.members {
                    for (first, mut streams) in draws.blocks(longest, *replicate) {
                        let [free, mut drawn] = prior.draw(&mut streams)?;
                        drawn.values.iter_mut().for_each(|x| *x *= spread);
                        if let Some((given, means)) = given.as_ref().zip(means.as_ref()) {
                            let index = &means.index[*member];
                            let data = Columns::build(free.rows, free.cols, |at, out| {
                                out.copy_from_slice(means.values.col(index[0]));
                                let errors =
                                    if errors.cols == 0 { &[] } else { errors.col(first + at) };
                                let effects = index[1..].iter().zip(&centre.effects);
                                for (&col, effect) in effects.chain(index[1..].iter().zip(errors)) {
                                    add_scaled(out, -effect, means.values.col(col));
                                }
                            });
                            drawn.add(
                                1.0,
                                &given.correction(data, (&free, spread), linked, &mut streams)?,
                            );
                        }
                        result.update_range(first..first + streams.len(), |at, out| {
                            let pairs = members.iter().zip(linked.positions(rows, members));
                            pairs.for_each(|(&row, unit)| out[row as usize] = drawn.col(at)[unit]);
                        });
                    }
                }
            }
            Ok(())
        })?;
        Ok(result)
    }
}
