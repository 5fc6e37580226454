//! Prior draws of the terms, at the units of a batch and at its targets.

use super::paths::Paths;
use super::sampler::Sampler;
use crate::engine::Latent;
use crate::linalg::Columns;
use crate::linalg::random::{Drawn, Stream};
use crate::model::{Batch, Kriging, LatentModel, Linked, Placement, Rows};
use crate::{Result, SparseMatrix, runtime};
use std::sync::Arc;

/// About the bytes of a target's regressions, for each term.
const TARGET_BYTES: f64 = 400.0;

pub(super) struct Prior<'m> {
    /// `Z` of the targets, without their subgrid fields.
    design: SparseMatrix,
    /// For the site fields that have no paths, with their numbers.
    samplers: Vec<(usize, Sampler)>,
    paths: Vec<Paths<'m>>,
}

/// What draws at some rows need for each of their batches, whatever their number.
pub(super) struct Prepared<'m> {
    pub rows: Rows,
    pub batches: Vec<(Prior<'m>, Arc<Kriging>)>,
}

impl Prepared<'_> {
    pub fn bytes(&self) -> f64 {
        let of_samplers: f64 = self.batches.iter().map(|batch| batch.0.bytes()).sum();
        of_samplers + TARGET_BYTES * (self.rows.count() * self.rows.terms.len()) as f64
    }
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

/// Adds a site field's `values` to the draws at some units, which have a row for each.
fn add_sites(
    draws: &mut Columns,
    (sampler, values): (&Sampler, &Drawn),
    placements: &[Placement],
    units: &[u32],
) {
    draws.update(|at, out| {
        let Placement { site, factor, .. } = placements[units[at] as usize];
        if factor != 0.0 {
            values.add_to(out, factor * sampler.scale(site as usize), site as usize);
        }
    });
}

impl<'m> Prior<'m> {
    pub fn new(
        (model, theta): (&'m LatentModel, &[f64]),
        batch: &Batch,
        (rows, linked): (&Rows, &Linked),
    ) -> Result<Self> {
        let (mut paths, mut samplers) = (Vec::new(), Vec::new());
        for (term, component) in model.components().iter().enumerate() {
            let of_term = Paths::new(
                (component, &component.values_at(theta)),
                [&model.rows.terms[term], &rows.terms[term]],
                [&batch.units, &linked.units],
            )?;
            let mut extensions = linked.extensions.iter().enumerate();
            let extension = extensions.find(|x| x.1.field.term == term);
            if let Some((at, x)) =
                extension.filter(|x| x.1.field.subgrid.is_some() || of_term.is_none())
            {
                samplers.push((at, Sampler::of_extension(x, &batch.units, &linked.units)?));
            }
            paths.extend(of_term);
        }
        Ok(Self { design: rows.design(&linked.units), samplers, paths })
    }

    fn bytes(&self) -> f64 {
        let of_samplers = self.samplers.iter().map(|x| x.1.bytes());
        of_samplers.chain(self.paths.iter().map(Paths::bytes)).sum()
    }

    /// At the units and at the targets, with a row from each stream.
    pub fn draw(
        &self,
        (model, latent): (&LatentModel, &Latent),
        (batch, linked): (&Batch, &Linked),
        streams: &mut [Stream],
    ) -> Result<[Columns; 2]> {
        let weights = sample(model, latent, streams)?;
        let by_rows = weights.transposed();
        let mut draws = [&batch.design, &self.design].map(|z| by_rows.along_rows(z));
        for (at, sampler) in &self.samplers {
            let extension = &linked.extensions[*at];
            let first = extension.field.subgrid.map(|at| model.rows.terms[at].first);
            let known = |site: usize, draw: usize| weights.col(draw)[first.unwrap_or(0) + site];
            let mut values =
                sampler.start(streams.len(), (first.map_or(0, |_| extension.known()), known));
            sampler.draw(streams, &mut values);
            let values = (sampler, &values);
            add_sites(&mut draws[1], values, &extension.placements, &linked.units);
            if first.is_none() {
                add_sites(&mut draws[0], values, &extension.field.placements, &batch.units);
            }
        }
        self.paths.iter().try_for_each(|paths| paths.add(&mut draws, streams))?;
        Ok(draws)
    }
}
