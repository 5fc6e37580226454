//! Draws of a separable field, one time after another: each is a multiple of the one before, plus a
//! new field in space. Only one time is held at once.

use super::sampler::{DENSE_DRAWS, Sampler};
use crate::Result;
use crate::linalg::Columns;
use crate::linalg::random::Stream;
use crate::model::{Component, Placement, TermRows, distinct};
use crate::runtime::check_interrupt;
use crate::spde::Places;
use crate::terms::Spatial;
use crate::time::Process;
use std::collections::BTreeMap;

/// An exact field is drawn in paths if its places at all times are at most this many times its
/// sites.
const MOST_WASTE: usize = 30;

/// The position of a unit among the data or the targets, its place or that of a sampler, and its
/// factor.
type Use = (usize, u32, f64);

pub(super) struct Paths<'m> {
    field: Spatial<'m>,
    process: Option<Process>,
    /// The places of the data, and then the new ones of the targets.
    places: Places,
    /// For an exact field.
    pub sampler: Option<Sampler>,
    /// For each copy and time that has any, the units of the data and those of the targets.
    layers: BTreeMap<u32, [Vec<Use>; 2]>,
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
        let mut layers: BTreeMap<u32, [Vec<Use>; 2]> = BTreeMap::new();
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
        let sampler = field.kernel(&places)?.map(|kernel| {
            let site = |place: &mut u32| *place = kernel.sites.first(*place as usize);
            layers.values_mut().flatten().flatten().for_each(|x| site(&mut x.1));
            first.iter_mut().chain(&mut later).for_each(site);
            Sampler::exact(&kernel, first, later)
        });
        let process = term.in_time().map(|(_, timeline)| timeline.at(values));
        Ok(Some(Self { field, process, places, sampler: sampler.transpose()?, layers }))
    }

    /// Adds one draw from each stream to those at the data and at the targets.
    pub fn add(&self, draws: &mut [Columns; 2], streams: &mut [Stream]) -> Result<()> {
        let count = self.process.as_ref().map_or(1, Process::count);
        let mut last: Option<(usize, Columns)> = None;
        for (layer, uses) in self.layers.iter().map(|entry| (*entry.0 as usize, entry.1)) {
            check_interrupt()?;
            let mut values = match &self.sampler {
                Some(sampler) => sampler.draw(|_| &[], streams),
                None => self.field.instance.sample(streams)?.at_places(&self.places.basis),
            };
            let earlier = last.take().filter(|last| last.0 / count == layer / count);
            if let Some(((before, known), process)) = earlier.zip(self.process.as_ref()) {
                let kept = process.between(before % count, layer % count)[0];
                let fresh = ((1.0 - kept) * (1.0 + kept)).sqrt();
                let pairs = values.values.iter_mut().zip(known.values);
                pairs.for_each(|(x, known)| *x = fresh * *x + kept * known);
            }
            let sd = self.process.as_ref().map_or(1.0, |process| process.deviation(layer % count));
            for (draws, uses) in draws.iter_mut().zip(uses) {
                draws.update(|col, out| {
                    for &(at, place, factor) in uses {
                        out[at] += sd * factor * values.col(col)[place as usize];
                    }
                });
            }
            last = Some((layer, values));
        }
        Ok(())
    }
}
