//! Terms whose copies are independent times, beside terms that last.
//!
//! The weights fall into *sets* that are independent a priori, or regressed on the *border*. A set
//! belongs to one time or to that border. A copy of a term is one set. A subgrid field has one for
//! each time and one in the border, which takes the lasting sites that others depend on or that
//! several times observe.

use super::site_field::SiteField;
use super::{Component, Observations, Rows};
use crate::{Result, ensure};

pub(crate) struct WeightSet {
    pub term: usize,
    /// `None` in the border, where its weights begin at `first`.
    pub time: Option<u32>,
    pub first: usize,
    pub size: usize,
    /// For a subgrid field, the neighbourhoods of its sites in their order.
    pub hoods: Vec<u32>,
}

pub(crate) struct Times {
    pub count: usize,
    pub of_unit: Vec<u32>,
    pub sets: Vec<WeightSet>,
    /// For each weight, its set and its position there.
    pub positions: Vec<[u32; 2]>,
    /// The weights in the border.
    pub border: usize,
}

/// The time of each unit, from that of each copy of each term. The two of a pair have the same.
fn unit_times(of_copies: &[Vec<u32>], rows: &Rows, data: &Observations) -> Result<Vec<u32>> {
    let mut times = vec![None; rows.units];
    let mut assign = |unit: usize, time: u32| *times[unit].get_or_insert(time) == time;
    let timed = of_copies.iter().zip(&rows.terms).filter(|term| !term.0.is_empty());
    for (of_copies, term_rows) in timed {
        let mut used = term_rows.placements.iter().enumerate().filter(|x| x.1.factor != 0.0);
        let alike = used.all(|(unit, placement)| assign(unit, of_copies[placement.copy as usize]));
        ensure!(alike, "The fields need one time.");
    }
    for pair in data.pairs() {
        let [a, b] = pair.map(|row| rows.unit[row] as usize);
        ensure!(times[a].zip(times[b]).is_none_or(|(a, b)| a == b), "A catch needs one time.");
        let time = times[a].or(times[b]);
        (times[a], times[b]) = (time, time);
    }
    Ok(times.into_iter().map(Option::unwrap_or_default).collect())
}

impl Times {
    /// `of_copies` has the number of the time of each copy of each term that was given, and is empty
    /// for one that lasts.
    pub fn new(
        of_copies: &[Vec<u32>],
        (components, fields): (&[Component], &[SiteField]),
        (rows, data): (&Rows, &Observations),
    ) -> Result<Self> {
        let fits = |(times, x): (&Vec<u32>, &Component)| {
            times.is_empty() || (times.len() == x.copies && x.term.layers() == 1)
        };
        ensure!(of_copies.iter().zip(components).all(fits), "Each copy needs one time.");
        let mut times = Self {
            count: of_copies.iter().flatten().max().map_or(1, |last| *last as usize + 1),
            of_unit: unit_times(of_copies, rows, data)?,
            sets: Vec::new(),
            positions: vec![[0; 2]; rows.weights],
            border: 0,
        };
        for (term, of_copies) in of_copies.iter().enumerate() {
            let (first, size) = (rows.terms[term].first, components[term].weights());
            for copy in 0..components[term].copies {
                let weights = first + copy * size..first + (copy + 1) * size;
                times.add((term, of_copies.get(copy).copied()), weights, Vec::new());
            }
        }
        for field in fields {
            let Some(term) = field.subgrid else { continue };
            times.add_subgrid((term, &components[term]), (field, &of_copies[field.term]), rows);
        }
        Ok(times)
    }

    /// About the bytes that a system holds.
    pub fn bytes(&self) -> f64 {
        let mut units = vec![0.0_f64; self.count];
        self.of_unit.iter().for_each(|&time| units[time as usize] += 1.0);
        let sizes = self.sets.chunk_by(|a, b| a.term == b.term && a.hoods.is_empty());
        let of_sets: f64 = sizes.map(|alike| (alike[0].size as f64).powi(2)).sum();
        let of_units: f64 = units.iter().map(|count| count * count).sum();
        8.0 * (6.0 * (self.border as f64).powi(2) + 2.0 * of_sets + 3.0 * of_units)
    }

    fn add(
        &mut self,
        (term, time): (usize, Option<u32>),
        weights: impl ExactSizeIterator<Item = usize>,
        hoods: Vec<u32>,
    ) {
        let (size, number) = (weights.len(), self.sets.len() as u32);
        (0..).zip(weights).for_each(|(at, weight)| self.positions[weight] = [number, at]);
        self.sets.push(WeightSet { term, time, first: self.border, size, hoods });
        self.border += if time.is_none() { size } else { 0 };
    }

    fn add_subgrid(
        &mut self,
        (term, component): (usize, &Component),
        (field, of_copies): (&SiteField, &[u32]),
        rows: &Rows,
    ) {
        let hoods = component.term.neighbourhoods().expect("it is a subgrid field");
        let (border, first) = (self.count as u32, rows.terms[term].first);
        let of_copy = |copy: &u32| of_copies.get(*copy as usize).copied();
        let mut times = Vec::from_iter(field.sites.copy.iter().map(of_copy));
        if of_copies.is_empty() {
            let used = field.placements.iter().zip(&self.of_unit).filter(|x| x.0.factor != 0.0);
            for (placement, &time) in used {
                for (site, _) in field.sites.pieces(placement.site) {
                    let known = times[site as usize].get_or_insert(time);
                    *known = if *known == time { time } else { border };
                }
            }
            let members = (0..hoods.count()).filter_map(|at| hoods.members(at).split_last());
            members.flat_map(|x| x.1).for_each(|&site| times[site as usize] = Some(border));
        }
        let mut sets = vec![Vec::new(); self.count + 1];
        (0..hoods.count())
            .for_each(|at| sets[times[hoods.site(at)].unwrap_or(0) as usize].push(at as u32));
        for (time, some) in (0..).zip(sets).filter(|set| !set.1.is_empty()) {
            let weights = some.iter().map(|&at| first + hoods.site(at as usize));
            self.add((term, (time < border).then_some(time)), weights, some.clone());
        }
    }
}
