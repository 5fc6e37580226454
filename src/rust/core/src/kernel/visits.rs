//! The neighbours that a site of a field in time has at other times.
//!
//! On each side of its time, a place that is visited again takes the nearest visits to itself and
//! to its neighbours in space. At stations that are always observed, Vecchia's form is then
//! separable as the field is. Any other place takes the nearest sites of the adjacent times.

use super::Sites;
use crate::mesh::Neighbours;
use std::collections::HashMap;

/// Adjacent times are added until they hold this many sites, or half of all places.
const WINDOW: usize = 1000;

/// Some sites of one copy that others may depend on.
pub(super) struct Visits<'s> {
    sites: &'s Sites,
    /// All of them, and those at each place, in the order of their times.
    all: Vec<u32>,
    by_place: HashMap<[u64; 4], Vec<u32>>,
}

/// The visits before or after one time.
pub(super) struct Side<'v> {
    visits: &'v Visits<'v>,
    time: u32,
    later: bool,
    window: Neighbours,
}

impl<'s> Visits<'s> {
    pub fn new(sites: &'s Sites, some: impl Iterator<Item = u32>) -> Self {
        let mut all: Vec<u32> = some.collect();
        all.sort_by_key(|&site| sites.time(site));
        let mut by_place: HashMap<_, Vec<u32>> = HashMap::new();
        all.iter().for_each(|&site| by_place.entry(sites.place(site)).or_default().push(site));
        Self { sites, all, by_place }
    }

    /// The number of `sorted` sites that come before a time, or with `and_at` not after it.
    fn before(&self, sorted: &[u32], time: u32, and_at: bool) -> usize {
        sorted.partition_point(|&site| self.sites.time(site) < time + u32::from(and_at))
    }

    pub fn side(&self, time: u32, later: bool) -> Side<'_> {
        let (all, size) = (&self.all[..], WINDOW.min(self.by_place.len().div_ceil(2)));
        let edge = self.before(all, time, later);
        let furthest = if later { (edge + size).min(all.len()) } else { edge.saturating_sub(size) };
        let end = match furthest {
            _ if furthest == edge => edge,
            _ => self.before(all, self.sites.time(all[furthest - usize::from(later)]), later),
        };
        let window = all[edge.min(end)..edge.max(end)].iter().copied();
        let window = window.filter(|&site| self.nearest(site, time, later) == Some(site));
        Side { visits: self, time, later, window: Neighbours::among(&self.sites.stretched, window) }
    }

    /// The visit to a site's place that is nearest to a time, on one side of it.
    fn nearest(&self, site: u32, time: u32, later: bool) -> Option<u32> {
        let visits = self.by_place.get(&self.sites.place(site))?;
        let edge = self.before(visits, time, later);
        visits.get(if later { edge } else { edge.checked_sub(1)? }).copied()
    }
}

impl Side<'_> {
    fn visit(&self, site: u32) -> Option<u32> {
        self.visits.nearest(site, self.time, self.later)
    }

    /// For a site that has the neighbours `beside` it at the same time, out of up to `count`.
    pub fn neighbours(&self, site: u32, beside: &[u32], count: usize) -> Vec<u32> {
        let visits = beside.iter().chain([&site]).filter_map(|&other| self.visit(other));
        let mut found = Vec::from_iter(visits.filter(|_| self.visit(site).is_some()));
        let point = self.visits.sites.stretched[site as usize];
        let wanted = (count - beside.len() / 2).saturating_sub(found.len());
        if wanted > 0 {
            let nearest = self.window.nearest_of(point, wanted, |other| !found.contains(&other));
            found.extend(nearest.iter().map(|other| other.1));
        }
        found
    }
}
