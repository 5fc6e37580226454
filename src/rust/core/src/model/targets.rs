//! Rows to predict at, matched with the data.
//!
//! The subgrid variation in a unit of the data is a normal effect. A target at the same site has
//! that effect too. So has, in the share of its basis function, a target in the cells round a node
//! that has data; this gives a rough field's map the peaks that exact kriging has. Such a share is
//! a tie.

use super::batch::Batch;
use super::mode::Setting;
use super::{LatentModel, Rows};
use crate::linalg::{SparseRows, sparse_row};
use crate::terms::Instance;
use crate::{Result, SparseMatrix};
use std::collections::BTreeMap;

/// A site is on a node if its weight there is this close to one.
const ON_NODE: f64 = 1e-6;
const NONE: u32 = u32::MAX;

/// What is known of the subgrid at the targets before any batch is looked at.
pub(super) struct Targets<'t> {
    model: &'t LatentModel,
    pub rows: &'t Rows,
    /// For each term: `δ` at the sites of the data and of the targets, and the site of the data
    /// that each of the latter is. All are empty for a term without a subgrid variance.
    of_data: &'t [Vec<f64>],
    pub of_sites: Vec<Vec<f64>>,
    in_data: Vec<Vec<Option<u32>>>,
    /// For each unit: `δ`, and the variance before any data, which `δ` may fill up to.
    delta: Vec<f64>,
    pub ceiling: Vec<f64>,
}

/// The targets in the replicates of one batch.
pub(super) struct Linked {
    /// The batch's number; `None` for the replicates that have no data.
    pub batch: Option<usize>,
    /// Each replicate that has targets: its number, its place in the batch, and its rows.
    pub members: Vec<(u32, usize, Vec<u32>)>,
    /// The units of those rows, sorted.
    pub units: Vec<u32>,
    /// Their `Z`, with zeros for the other weights of the units that they are tied to.
    pub design: SparseMatrix,
    /// Their shares of the subgrid effects of the batch's units.
    pub ties: SparseMatrix,
    /// Whether each is at a site of the batch.
    pub on_site: Vec<bool>,
}

/// Where one field's subgrid effects are among the units of a batch.
struct Effects {
    term: usize,
    /// Sorted by site and copy.
    by_site: Vec<((u32, u32), u32)>,
    /// By weight of the field; empty if no unit is on a node.
    by_node: Vec<u32>,
}

impl Linked {
    /// The place among the units of each of some rows, which are in the order of their units.
    pub fn places<'s>(&'s self, all: &'s Rows, rows: &'s [u32]) -> impl Iterator<Item = usize> {
        let mut at = 0;
        rows.iter().map(move |&row| {
            let unit = all.unit[row as usize];
            if self.units[at] != unit {
                let next = self.units[at + 1] == unit;
                at = if next { at + 1 } else { self.units.partition_point(|&other| other < unit) };
            }
            at
        })
    }
}

impl<'t> Targets<'t> {
    pub fn new(
        model: &'t LatentModel,
        terms: &[Box<dyn Instance + '_>],
        of_data: &'t [Vec<f64>],
        rows: &'t Rows,
    ) -> Result<Self> {
        let (mut of_sites, mut in_data) =
            (vec![Vec::new(); terms.len()], vec![Vec::new(); terms.len()]);
        let mut whole = vec![Vec::new(); terms.len()];
        for (at, term) in terms.iter().enumerate().filter(|_| model.subgrid) {
            let [delta, variance] = term.variances(&rows.parts[at].sites)?;
            whole[at] = variance;
            if model.subgrid_terms().any(|meshed| meshed == at) {
                in_data[at] = rows.parts[at].sites.find_in(&model.rows.parts[at].sites);
                let known = |(delta, site): (f64, &Option<u32>)| {
                    site.map_or(delta, |site| of_data[at][site as usize])
                };
                of_sites[at] = delta.into_iter().zip(&in_data[at]).map(known).collect();
            }
        }
        let delta =
            rows.sum_variances(of_sites.iter().map(Vec::as_slice).enumerate(), |x| x.subgrid);
        let ceiling = rows.sum_variances(whole.iter().map(Vec::as_slice).enumerate(), |x| x.factor);
        Ok(Self { model, rows, of_data, of_sites, in_data, delta, ceiling })
    }

    /// The targets of each batch that has some, and then those of the replicates without data.
    /// `delta` is that of the data's units.
    pub fn link(&self, delta: &[f64]) -> Vec<Linked> {
        let mut left: BTreeMap<u32, Vec<u32>> = self.rows.by_replicate().into_iter().collect();
        let mut all = Vec::new();
        for (at, batch) in self.model.batches.iter().enumerate() {
            let own = batch.members.iter().enumerate();
            let members =
                own.filter_map(|(member, &(id, _))| Some((id, member, left.remove(&id)?)));
            all.extend(self.link_batch((Some(at), batch), members.collect(), delta));
        }
        let members = left.into_iter().map(|(id, rows)| (id, 0, rows)).collect();
        all.extend(self.link_batch((None, &Batch::empty(&self.model.rows)), members, delta));
        all
    }

    /// The variance of the subgrid variation at a linked target that is not tied to the data.
    pub fn untied_variance(
        &self,
        setting: &Setting,
        batch: &Batch,
        linked: &Linked,
        at: usize,
    ) -> f64 {
        let (unit, added) = (linked.units[at] as usize, |x| setting.family.kind.added_variance(x));
        let (tied, shares) = sparse_row(&linked.ties, at);
        let of_data = |(&local, share): (&u32, &f64)| {
            share * share * added(setting.delta[batch.units[local as usize] as usize])
        };
        let known: f64 = tied.iter().zip(shares).map(of_data).sum();
        match linked.on_site[at] {
            true => (added(self.delta[unit]) - known).max(0.0),
            false => added(self.delta[unit].min(self.ceiling[unit])) - known,
        }
    }

    fn effects(&self, term: usize, batch: &Batch, delta: &[f64]) -> Effects {
        let (part, component) = (&self.model.rows.parts[term], &self.model.components[term]);
        let (mut by_site, mut by_node) = (Vec::new(), Vec::new());
        for (local, &unit) in (0..).zip(&batch.units) {
            let loading = part.loadings[unit as usize];
            if loading.subgrid == 0.0 {
                continue;
            }
            by_site.push((loading.place(), local));
            let (nodes, shares) = sparse_row(&part.sites.basis, loading.site as usize);
            let on_node = shares.iter().position(|share| (share - 1.0).abs() < ON_NODE);
            let shares = delta[unit as usize] > 0.0 && component.term.shares_node_effects();
            if let Some(at) = on_node.filter(|_| shares) {
                by_node.resize(part.size * component.copies, NONE);
                by_node[loading.copy as usize * part.size + nodes[at] as usize] = local;
            }
        }
        by_site.sort_unstable();
        Effects { term, by_site, by_node }
    }

    /// The size of one field's share in the subgrid effect of a unit of the data, and the factor
    /// on that field there.
    fn share_of(&self, term: usize, unit: u32) -> (f64, f64) {
        let loading = self.model.rows.parts[term].loadings[unit as usize];
        (self.of_data[term][loading.site as usize].abs() * loading.subgrid, loading.subgrid)
    }

    /// Puts the ties of a target in `ties`, and says whether it is at a site of the batch.
    fn tie(
        &self,
        unit: u32,
        batch: &Batch,
        effects: &[Effects],
        ties: &mut Vec<(u32, f64)>,
    ) -> bool {
        let mut on_site = false;
        ties.clear();
        for Effects { term, by_site, by_node } in effects {
            let part = &self.rows.parts[*term];
            let loading = part.loadings[unit as usize];
            let mut add = |local: u32, share: f64| {
                let unit = batch.units[local as usize];
                let sizes = effects.iter().map(|field| self.share_of(field.term, unit));
                let whole: f64 = sizes.map(|(size, factor)| size * factor).sum();
                let tie = share * loading.subgrid * self.share_of(*term, unit).0 / whole;
                match ties.iter_mut().find(|known| known.0 == local) {
                    _ if !tie.is_normal() => {}
                    Some(known) => known.1 += tie,
                    None => ties.push((local, tie)),
                }
            };
            let site =
                self.in_data[*term][loading.site as usize].filter(|_| loading.subgrid != 0.0);
            let find = |site| by_site.binary_search_by_key(&(site, loading.copy), |x| x.0).ok();
            if let Some(at) = site.and_then(find) {
                on_site = true;
                add(by_site[at].1, 1.0);
            } else if !by_node.is_empty() {
                let (nodes, shares) = sparse_row(&part.sites.basis, loading.site as usize);
                let own = &by_node[loading.copy as usize * part.size..];
                let found = nodes.iter().map(|&node| own[node as usize]).zip(shares);
                found.filter(|x| x.0 != NONE).for_each(|(local, &share)| add(local, share));
            }
        }
        ties.sort_unstable_by_key(|tie| tie.0);
        on_site
    }

    /// The weights of a unit of the data that count for a target which is tied to it. On a node,
    /// the rest of its cell has weights of the size of rounding, and is left out.
    fn tied_weights(&self, unit: u32) -> impl Iterator<Item = u32> {
        self.model.rows.parts.iter().flat_map(move |part| {
            let loading = part.loadings[unit as usize];
            let first = (part.first + loading.copy as usize * part.size) as u32;
            let (weights, shares) = sparse_row(&part.sites.basis, loading.site as usize);
            let least = f64::from(part.sites.are_points()) * ON_NODE;
            let counts = move |x: &(&u32, &f64)| x.1.abs() > least && loading.factor != 0.0;
            weights.iter().zip(shares).filter(counts).map(move |x| first + x.0)
        })
    }

    fn link_batch(
        &self,
        (number, batch): (Option<usize>, &Batch),
        members: Vec<(u32, usize, Vec<u32>)>,
        delta: &[f64],
    ) -> Option<Linked> {
        let rows = members.iter().flat_map(|member| &member.2);
        let mut units: Vec<u32> = rows.map(|&row| self.rows.unit[row as usize]).collect();
        units.sort_unstable();
        units.dedup();
        units.first()?;
        let effects: Vec<_> =
            self.model.subgrid_terms().map(|term| self.effects(term, batch, delta)).collect();
        let (mut design, mut ties) = (SparseRows::default(), SparseRows::default());
        let (mut on_site, mut own, mut entries) = (Vec::new(), Vec::new(), Vec::new());
        // On a single mesh, a tied unit has no other weights.
        let joined = self.model.components.len() > 1;
        for &unit in &units {
            on_site.push(self.tie(unit, batch, &effects, &mut own));
            entries.extend(self.rows.entries(unit));
            if joined && !own.is_empty() {
                let tied =
                    own.iter().flat_map(|tie| self.tied_weights(batch.units[tie.0 as usize]));
                entries.extend(tied.map(|weight| (weight, 0.0)));
                entries.sort_by_key(|entry| entry.0);
                entries.dedup_by_key(|entry| entry.0);
            }
            design.push(entries.drain(..));
            ties.push(own.iter().copied());
        }
        let (design, ties) = (design.finish(self.rows.weights), ties.finish(batch.units.len()));
        Some(Linked { batch: number, members, units, design, ties, on_site })
    }
}
