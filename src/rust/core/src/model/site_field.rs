//! What a field has beyond its weights: its subgrid field, or all of an exact field. Both are
//! covariances between sites, so they exist only at the sites of the data and of the targets.

use super::design::{Loading, Part};
use super::{Component, Rows};
use crate::linalg::random::{Stream, white};
use crate::linalg::{Cholesky, Columns};
use crate::spde::{Conditionals, Kernel, Neighbourhoods, Order, Places, Sites};
use crate::terms::Subgrid;
use crate::{Result, memory};
use std::sync::Arc;

/// The neighbours of a target in a draw of an exact field.
const EXACT_NEIGHBOURS: usize = 40;
/// Draws of an exact field at up to so many sites come from their whole covariance.
const DENSE_DRAWS: usize = 3000;
/// The share of its variance that each site has of its own in those draws, for rounding's sake.
const EXACT_NUGGET: f64 = 1e-10;

pub(super) struct SiteField {
    /// The numbers of the field's term, and of the term that has the weights of its subgrid field.
    pub term: usize,
    pub subgrid: Option<usize>,
    /// The place and the copy of each site, sorted.
    keys: Vec<(u32, u32)>,
    pub sites: Arc<Sites>,
    /// For each unit of the data, with those sites.
    pub loadings: Vec<Loading>,
}

/// A site field at the sites of the data, and after them at those of some targets.
pub(super) struct Extension<'m> {
    pub field: &'m SiteField,
    pub kernel: Kernel,
    /// For each unit of the targets.
    pub loadings: Vec<Loading>,
}

fn distinct<T: Ord>(values: impl Iterator<Item = T>) -> Vec<T> {
    let mut sorted: Vec<T> = values.collect();
    sorted.sort_unstable();
    sorted.dedup();
    sorted
}

fn used(loadings: &[Loading]) -> impl Iterator<Item = &Loading> {
    loadings.iter().filter(|loading| loading.factor != 0.0)
}

fn select(part: &Part, keys: &[(u32, u32)]) -> (Places, Vec<u32>) {
    let (places, copies): (Vec<u32>, _) = keys.iter().copied().unzip();
    (part.sites.select(&places), copies)
}

/// The loadings with other numbers for their sites.
fn renumber(part: &Part, number: impl Fn(&Loading) -> usize) -> Vec<Loading> {
    let of_unit = |own: &Loading| match own.factor {
        0.0 => *own,
        _ => Loading { site: number(own) as u32, ..*own },
    };
    part.loadings.iter().map(of_unit).collect()
}

impl SiteField {
    pub fn new(term: usize, component: &Component, part: &Part) -> Result<Option<Self>> {
        // Places without rows count too, so that a part of the replicates has the field of all.
        let keys = match component.copies {
            1 => (0..part.sites.count() as u32).map(|site| (site, 0)).collect(),
            _ => distinct(used(&part.loadings).map(Loading::place)),
        };
        let (places, copies) = select(part, &keys);
        let Some(sites) = component.term.sites(&places, copies)? else { return Ok(None) };
        let loadings = renumber(part, |own| keys.partition_point(|&key| key < own.place()));
        Ok(Some(Self { term, subgrid: None, keys, sites: Arc::new(sites), loadings }))
    }

    pub fn extend(
        &self,
        (component, own): (&Component, &[f64]),
        [data, targets]: [&Rows; 2],
    ) -> Result<Extension<'_>> {
        let (of_data, part) = (&data.parts[self.term], &targets.parts[self.term]);
        let in_data = part.sites.find_in(&of_data.sites);
        let known =
            |own: &Loading| self.keys.binary_search(&(in_data[own.site as usize]?, own.copy)).ok();
        let new = used(&part.loadings).filter(|own| known(own).is_none());
        let new = distinct(new.map(Loading::place));
        let later = |own: &Loading| self.keys.len() + new.partition_point(|&key| key < own.place());
        let loadings = renumber(part, |own| known(own).unwrap_or_else(|| later(own)));
        let ((places, copies), (more, others)) = (select(of_data, &self.keys), select(part, &new));
        let sites = component.term.sites(&places.chain(&more), [copies, others].concat())?;
        let kernel = Kernel::new(&Arc::new(sites.expect("the data have sites too")), own)?;
        Ok(Extension { field: self, kernel, loadings })
    }
}

/// Draws of a site field, in units of its standard deviation.
pub(super) struct Sampler {
    sites: usize,
    /// The sites that are drawn first, with the factor of their correlations.
    dense: Option<(Vec<u32>, Cholesky)>,
    hoods: Neighbourhoods,
    given: Conditionals,
}

impl Extension<'_> {
    /// The number of the sites of the data.
    pub fn known(&self) -> usize {
        self.field.keys.len()
    }

    /// The regressions of some new sites of a subgrid field on those of the data, and if `jointly`
    /// on each other.
    fn regressions(&self, new: &[u32], jointly: bool) -> Result<(Neighbourhoods, Conditionals)> {
        let known: Vec<u32> = (0..self.known() as u32).collect();
        let hoods = Subgrid::of_targets(&self.kernel.sites, [&known, new], jointly)?;
        let given = hoods.conditionals(&self.kernel, Subgrid::NUGGET)?;
        Ok((hoods, given))
    }

    /// Those of all new sites on the sites of the data.
    pub fn kriging(&self) -> Result<(Neighbourhoods, Conditionals)> {
        let new: Vec<u32> = (self.known() as u32..self.kernel.sites.count() as u32).collect();
        self.regressions(&new, false)
    }

    /// For some units of the data and some of the targets.
    pub fn sampler(&self, of_data: &[u32], of_targets: &[u32]) -> Result<Sampler> {
        let sites_of = |loadings: &[Loading], units: &[u32]| {
            let own = units.iter().map(|&unit| loadings[unit as usize]);
            distinct(own.filter(|own| own.factor != 0.0).map(|own| own.site))
        };
        let (sites, mut new) = (&self.kernel.sites, sites_of(&self.loadings, of_targets));
        if !sites.is_exact() {
            new.retain(|&site| site as usize >= self.known());
            let (hoods, given) = self.regressions(&new, true)?;
            return Ok(Sampler { sites: sites.count(), dense: None, hoods, given });
        }
        let mut first = sites_of(&self.field.loadings, of_data);
        new.retain(|site| first.binary_search(site).is_err());
        if first.len() + new.len() <= DENSE_DRAWS {
            first.append(&mut new);
        }
        memory::require(8.0 * (first.len() as f64).powi(2))?;
        let matrix = Columns::build(first.len(), first.len(), |col, out| {
            let b = first[col] as usize;
            for (out, a) in out.iter_mut().zip(first.iter().map(|&a| a as usize)).skip(col) {
                *out = f64::from(sites.copy[a] == sites.copy[b]) * self.kernel.correlation(b, a, b);
            }
            out[col] += EXACT_NUGGET;
        });
        let limits = (EXACT_NEIGHBOURS, f64::INFINITY);
        let hoods = Neighbourhoods::new(sites, [&first, &new], Order::CoarseToFine, limits)?;
        let given = hoods.conditionals(&self.kernel, EXACT_NUGGET)?;
        let dense = Some((first, Cholesky::new(matrix)?));
        Ok(Sampler { sites: sites.count(), dense, hoods, given })
    }

    /// One draw from each stream. A subgrid field has been drawn at the sites of the data: its
    /// `weights` there start at `first`.
    pub fn draw(
        &self,
        sampler: &Sampler,
        (weights, first): (&Columns, Option<usize>),
        streams: &mut [Stream],
    ) -> Columns {
        let scale: Vec<f64> = (0..sampler.sites).map(|site| self.kernel.deviation(site)).collect();
        let mut values = Columns::build(sampler.sites, streams.len(), |col, out| {
            let known = first.map_or(&[][..], |first| &weights.col(col)[first..][..self.known()]);
            out.iter_mut().zip(known).zip(&scale).for_each(|((out, x), scale)| *out = x / scale);
        });
        if let Some((sites, factor)) = &sampler.dense {
            let drawn = factor.colour(&white(sites.len(), streams));
            values.update(|col, out| {
                sites.iter().zip(drawn.col(col)).for_each(|(&site, x)| out[site as usize] = *x);
            });
        }
        sampler.hoods.simulate(&sampler.given, &white(sampler.hoods.count(), streams), &mut values);
        values.scaled(&scale)
    }
}
