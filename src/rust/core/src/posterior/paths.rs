//! Draws of a separable field, one time after another: each is a multiple of the one before, plus a
//! new field in space. Only one time is held at once.

use super::sampler::{DENSE_DRAWS, Sampler, Sequel};
use crate::Result;
use crate::kernel::Kernel;
use crate::linalg::random::{Drawn, Stream, quickened};
use crate::linalg::{Columns, vectorised};
use crate::model::{Component, Placement, TermRows, distinct};
use crate::runtime::check_interrupt;
use crate::spde::Places;
use crate::terms::Spatial;
use crate::time::Process;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// An exact field is drawn in paths if its places at all times are at most this many times its
/// sites.
const MOST_WASTE: usize = 30;
/// The units that one thread takes at a time.
const RUN: usize = 1024;

/// The position of a unit among the data or the targets, its place or that of a sampler, and its
/// factor.
type Use = (usize, u32, f64);

pub(super) struct Paths<'m> {
    field: Spatial<'m>,
    process: Option<Process>,
    /// The places of the data, and then the new ones of the targets.
    places: Places,
    /// For an exact field.
    sampler: Option<Sampler>,
    /// If that has only the places which most layers share, the others of each.
    sequels: Vec<Sequel>,
    /// For each copy and time that has any, the units of the data and those of the targets.
    layers: Layers,
}

type Layers = BTreeMap<u32, [Vec<Use>; 2]>;

/// Adds `sd` times some `values` to the columns of some sorted `uses`. `out` has this many `rows`, and
/// begins at the `first` column.
fn add_uses((out, rows): (&mut [f64], usize), first: usize, uses: &[Use], by: (&Drawn, f64)) {
    if uses.len() > RUN {
        let (before, after) = uses.split_at(uses.len() / 2);
        let (left, right) = out.split_at_mut((after[0].0 - first) * rows);
        rayon::join(
            || add_uses((left, rows), first, before, by),
            || add_uses((right, rows), after[0].0, after, by),
        );
        return;
    }
    vectorised(
        #[inline(always)]
        || {
            for &(at, place, factor) in uses {
                by.0.add_to(&mut out[(at - first) * rows..], by.1 * factor, place as usize);
            }
        },
    );
}

/// For independent layers: a sampler of the sites that most of them use, and a sequel for each.
fn in_sequels(kernel: &Kernel, layers: &Layers) -> Result<(Sampler, Vec<Sequel>)> {
    let sites_of = |uses: &[Vec<Use>; 2]| distinct(uses.iter().flatten().map(|x| x.1));
    let (used, mut counts) =
        (Vec::from_iter(layers.values().map(sites_of)), vec![0; kernel.sites.count()]);
    used.iter().flatten().for_each(|&site| counts[site as usize] += 1);
    let is_shared = |site: &u32| 2 * counts[*site as usize] > layers.len();
    let shared = Vec::from_iter((0..counts.len() as u32).filter(is_shared));
    let sequel = |mut own: Vec<u32>| {
        own.retain(|site| !is_shared(site));
        Sequel::new(kernel, [&shared, &own])
    };
    let sequels = used.into_par_iter().map(sequel).collect::<Result<_>>()?;
    Ok((Sampler::exact(kernel, Vec::new(), shared)?, sequels))
}

impl<'m> Paths<'m> {
    /// For some units of the data and of the targets. `None` for a term that is drawn in some other
    /// way.
    pub fn new(
        (component, values): (&'m Component, &[f64]),
        [data, targets]: [&TermRows; 2],
        units: [&[u32]; 2],
    ) -> Result<Option<Self>> {
        let term = &component.term;
        let exact = term.in_time().map(|pair| pair.0).filter(|field| field.is_exact());
        let Some(field) = term.at_stations().or(exact) else { return Ok(None) };
        let (mut new, known) = (Vec::new(), data.sites.count() as u32);
        let number = |(place, found): (u32, Option<u32>)| {
            found.unwrap_or_else(|| {
                new.push(place);
                known + new.len() as u32 - 1
            })
        };
        let numbers: Vec<u32> = (0..).zip(targets.sites.find_in(&data.sites)).map(number).collect();
        let mut layers = Layers::new();
        for (side, term_rows) in [data, targets].into_iter().enumerate() {
            let placements =
                units[side].iter().map(|&unit| term_rows.placements[unit as usize]).enumerate();
            for (at, Placement { site, copy, factor, .. }) in
                placements.filter(|x| x.1.factor != 0.0)
            {
                let place = if side == 0 { site } else { numbers[site as usize] };
                layers.entry(copy).or_default()[side].push((at, place, factor));
            }
        }
        let [mut first, mut later] =
            [0, 1].map(|side| distinct(layers.values().flat_map(|uses| &uses[side]).map(|x| x.1)));
        let sites = units[0].len() + units[1].len();
        let wasteful = layers.len() * first.len().max(later.len()) > MOST_WASTE * sites;
        if exact.is_some() && (sites <= DENSE_DRAWS || wasteful) {
            return Ok(None);
        }
        let (field, places) =
            (Spatial::new(&**field, values)?, data.sites.chain(&targets.sites.select(&new)));
        let process = term.in_time().map(|(_, timeline)| timeline.at(values));
        let (mut sampler, mut sequels) = (None, Vec::new());
        if let Some(kernel) = field.kernel(&places)? {
            let sites = &kernel.sites;
            let site = |place: &mut u32| *place = sites.first(*place as usize);
            layers.values_mut().flatten().flatten().for_each(|x| site(&mut x.1));
            first.iter_mut().chain(&mut later).for_each(site);
            // The exact engine needs the sites of the data first.
            let approximate = sites.vecchia.is_some() || sites.inducing.is_some();
            let apart = approximate && process.as_ref().is_some_and(Process::is_independent);
            let found;
            (found, sequels) = match apart && sites.count() > DENSE_DRAWS && !sites.has_areas() {
                true => in_sequels(&kernel, &layers)?,
                false => (Sampler::exact(&kernel, first, later)?, Vec::new()),
            };
            layers.values_mut().flatten().flatten().for_each(|x| x.2 *= found.scale(x.1 as usize));
            sampler = Some(found);
        }
        Ok(Some(Self { field, process, places, sampler, sequels, layers }))
    }

    pub fn bytes(&self) -> f64 {
        self.sampler.iter().map(Sampler::bytes).chain(self.sequels.iter().map(Sequel::bytes)).sum()
    }

    /// Adds one draw from each stream to the rows of those at the data and at the targets.
    pub fn add(&self, draws: &mut [Columns; 2], streams: &mut [Stream]) -> Result<()> {
        let count = self.process.as_ref().map_or(1, Process::count);
        let (mut last, mut spare) = (None::<(usize, Drawn)>, None);
        for (number, (&layer, uses)) in self.layers.iter().enumerate() {
            check_interrupt()?;
            let (layer, earlier) = (layer as usize, last.as_ref().zip(self.process.as_ref()));
            let mut values = match &self.sampler {
                Some(sampler) => {
                    let fresh = || sampler.start(streams.len(), (0, |_, _| 0.0));
                    let mut values = spare.take().unwrap_or_else(fresh);
                    if let Some(sequel) = self.sequels.get(number) {
                        let mut streams = quickened(streams);
                        sampler.draw(&mut streams, &mut values);
                        sequel.draw(&mut streams, &mut values);
                    } else {
                        sampler.draw(streams, &mut values);
                    }
                    values
                }
                None => {
                    let weights = self.field.instance.sample(streams)?;
                    Drawn::of_columns(&weights.at_places(&self.places.basis))
                }
            };
            let linked =
                earlier.filter(|(last, x)| last.0 / count == layer / count && !x.is_independent());
            if let Some(((before, known), process)) = linked {
                let kept = process.between(before % count, layer % count)[0];
                let fresh = ((1.0 - kept) * (1.0 + kept)).sqrt();
                values.groups.par_iter_mut().zip(&known.groups).for_each(|(group, known)| {
                    let pairs = group.as_flattened_mut().iter_mut().zip(known.as_flattened());
                    pairs.for_each(|(x, known)| *x = fresh * *x + kept * known);
                });
            }
            let sd = self.process.as_ref().map_or(1.0, |process| process.deviation(layer % count));
            for (draws, uses) in draws.iter_mut().zip(uses) {
                add_uses((&mut draws.values, draws.rows), 0, uses, (&values, sd));
            }
            spare = last.replace((layer, values)).map(|last| last.1);
        }
        Ok(())
    }
}
