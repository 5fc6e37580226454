//! Draws of the terms, on their own or given data. A conditional draw is a free one plus the kriged
//! difference between the data and what the free draw would have shown.

use super::batch::Batch;
use super::design::Loading;
use super::latent::Latent;
use super::posterior::Conditional;
use super::targets::{Linked, Targets};
use super::{Posterior, Rows};
use crate::linalg::random::{Stream, standard_normal, stream, white};
use crate::linalg::{Columns, SparseRows, add_scaled};
use crate::memory;
use crate::terms::Instance;
use crate::{Result, SparseMatrix, ensure, runtime};
use std::ops::Range;

/// Which draws to make. Each depends on the seed and its own number alone, so a long run can be
/// shared out.
#[derive(Clone)]
pub struct Draws {
    pub seed: u64,
    pub numbers: Range<usize>,
}

impl Draws {
    /// The columns of the result in blocks, each with its streams for one replicate.
    fn blocks(&self, rows: usize, replicate: u32) -> impl Iterator<Item = (usize, Vec<Stream>)> {
        let (width, count) = (Columns::block_width(rows).min(256), self.numbers.len());
        (0..count).step_by(width).map(move |first| {
            runtime::report(format!("draw {} of {count}", first + 1));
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

/// One draw of all weights from each stream.
fn sample(latent: &Latent, streams: &mut [Stream]) -> Result<Columns> {
    let (mut all, mut first) = (Columns::zeros(latent.scale.len(), streams.len()), 0);
    for (term, segment) in latent.terms.iter().zip(&latent.structure.segments) {
        for _ in 0..segment.copies {
            runtime::check_interrupt()?;
            let own = term.sample(streams)?;
            (0..own.cols)
                .for_each(|at| all.col_mut(at)[first..][..own.rows].copy_from_slice(own.col(at)));
            first += own.rows;
        }
    }
    Ok(all)
}

/// The matrix that turns white noise into the subgrid variation that is not tied to the data, whose
/// `variance` at each linked target is given. Targets at one site of a field share its noise.
fn untied_root(
    targets: &Targets,
    linked: &Linked,
    variance: impl Fn(usize) -> f64,
) -> SparseMatrix {
    let fields = || targets.of_sites.iter().enumerate().filter(|field| !field.1.is_empty());
    let loading = |term: usize, unit: u32| targets.rows.parts[term].loadings[unit as usize];
    let mut places: Vec<_> = fields()
        .flat_map(|(term, _)| {
            linked.units.iter().map(move |&unit| (term, loading(term, unit).place()))
        })
        .collect();
    places.sort_unstable();
    places.dedup();
    let mut root = SparseRows::default();
    for (at, &unit) in linked.units.iter().enumerate() {
        let share = |(term, delta): (usize, &Vec<f64>)| {
            let Loading { site, copy, subgrid, .. } = loading(term, unit);
            let col = places.partition_point(|&place| place < (term, (site, copy)));
            (col as u32, subgrid * delta[site as usize].abs().sqrt())
        };
        let whole: f64 = fields().map(|field| share(field).1.powi(2)).sum();
        let scale = if whole > 0.0 { (variance(at).max(0.0) / whole).sqrt() } else { 0.0 };
        root.push(fields().map(share).map(|(col, share)| (col, scale * share)));
    }
    root.finish(places.len())
}

impl Conditional<'_> {
    /// Conditions free `weights` on a column of `data` for each, and draws the subgrid effects.
    fn update(
        &self,
        weights: &mut Columns,
        data: &Columns,
        streams: &mut [Stream],
    ) -> Result<Columns> {
        let gaps = |weights: &Columns| {
            let mut gaps = data.clone();
            gaps.add(-1.0, &weights.at_places(&self.batch.design));
            gaps
        };
        let mut noisy = gaps(weights);
        let deviations: Vec<f64> = self.noise.iter().map(|x| x.precision.sqrt().recip()).collect();
        noisy.add(-1.0, &white(data.rows, streams).scaled(&deviations));
        weights.add(1.0, &self.system.latent.weights(&self.system.solve_checked(&noisy)?.state));
        let mut effects = gaps(weights);
        for (at, stream) in streams.iter_mut().enumerate() {
            for (effect, noise) in effects.col_mut(at).iter_mut().zip(&self.noise) {
                *effect *= noise.gain();
                if noise.effect > 0.0 {
                    *effect += noise.posterior_variance(0.0).sqrt() * standard_normal(stream);
                }
            }
        }
        Ok(effects)
    }
}

impl Posterior<'_> {
    /// Draws of the terms at some rows. They include the subgrid variation where its variance is
    /// positive. `errors` has a column for each draw, by which the fixed effects of that draw differ
    /// from their estimates, or no columns.
    pub fn draw(&self, rows: &Rows, draws: &Draws, errors: &Columns) -> Result<Columns> {
        let (covariates, count) = (&self.model.data.covariates, draws.numbers.len());
        let matching = errors.cols == 0 || [errors.rows, errors.cols] == [covariates.cols, count];
        ensure!(matching, "The fixed effects need one column for each draw.");
        memory::require(16.0 * rows.count() as f64 * count as f64)?;
        let (mut result, empty) =
            (Columns::zeros(rows.count(), count), Batch::empty(&self.model.rows));
        self.with_targets(rows, false, |setting, targets, all| {
            for linked in all {
                let condition = |at: usize| self.condition(setting, &self.model.batches[at]);
                let given = linked.batch.map(condition).transpose()?;
                let means = given.as_ref().map(|x| x.working.means(x.batch, covariates));
                let batch = given.as_ref().map_or(&empty, |given| given.batch);
                let root = untied_root(targets, linked, |at| {
                    targets.untied_variance(setting, batch, linked, at)
                });
                let longest = setting.latent.scale.len().max(linked.units.len());
                for (replicate, member, own) in &linked.members {
                    for (first, mut streams) in draws.blocks(longest, *replicate) {
                        let mut weights = sample(&setting.latent, &mut streams)?;
                        let mut effects = Columns::zeros(0, streams.len());
                        if let Some((given, means)) = given.as_ref().zip(means.as_ref()) {
                            let index = &means.index[*member];
                            let data =
                                Columns::build(means.values.rows, streams.len(), |at, out| {
                                    out.copy_from_slice(means.values.col(index[0]));
                                    let errors =
                                        if errors.cols == 0 { &[] } else { errors.col(first + at) };
                                    for (&col, error) in index[1..].iter().zip(errors) {
                                        add_scaled(out, -error, means.values.col(col));
                                    }
                                });
                            effects = given.update(&mut weights, &data, &mut streams)?;
                        }
                        let fresh = white(root.cols(), &mut streams);
                        result.update_range(first..first + streams.len(), |at, out| {
                            for (&row, unit) in own.iter().zip(linked.places(rows, own)) {
                                out[row as usize] = weights.row_product(at, &linked.design, unit)
                                    + effects.row_product(at, &linked.ties, unit)
                                    + fresh.row_product(at, &root, unit);
                            }
                        });
                    }
                }
            }
            Ok(())
        })?;
        Ok(result)
    }
}
