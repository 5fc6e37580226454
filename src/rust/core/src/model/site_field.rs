//! What a field has beyond its weights: its subgrid field, or all of an exact field. Both are
//! covariances between sites, so they exist only at the sites of the data and of the targets.

use super::design::{Loading, Part, distinct};
use super::sampler::Sampler;
use super::{Component, Rows};
use crate::Result;
use crate::spde::{Kernel, Places, Sites};
use std::sync::Arc;

pub(super) struct SiteField {
    /// The numbers of the field's term, and of the term that has the weights of its subgrid field.
    pub term: usize,
    pub subgrid: Option<usize>,
    /// Each place of each copy, sorted. An area has several sites, and goes by the first.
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

fn used(loadings: &[Loading]) -> impl Iterator<Item = &Loading> {
    loadings.iter().filter(|loading| loading.factor != 0.0)
}

fn select(part: &Part, keys: &[(u32, u32)]) -> (Places, Vec<u32>) {
    let (places, copies): (Vec<u32>, _) = keys.iter().copied().unzip();
    (part.sites.select(&places), copies)
}

/// The loadings with the first of some `sites` for the place of each `number`.
fn renumber(part: &Part, sites: &Sites, number: impl Fn(&Loading) -> usize) -> Vec<Loading> {
    let of_unit = |own: &Loading| match own.factor {
        0.0 => *own,
        _ => Loading { site: sites.first(number(own)), ..*own },
    };
    part.loadings.iter().map(of_unit).collect()
}

impl SiteField {
    pub fn new(term: usize, component: &Component, part: &Part) -> Result<Option<Self>> {
        // Places without rows count too, so that a part of the replicates has the field of all.
        let keys = match component.layers() {
            1 => (0..part.sites.count() as u32).map(|site| (site, 0)).collect(),
            _ => distinct(used(&part.loadings).map(Loading::place)),
        };
        let (places, copies) = select(part, &keys);
        let Some(sites) = component.term.sites(&places, copies)? else { return Ok(None) };
        let loadings = renumber(part, &sites, |own| keys.partition_point(|&key| key < own.place()));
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
        let ((places, copies), (more, others)) = (select(of_data, &self.keys), select(part, &new));
        let sites = component.term.sites(&places.chain(&more), [copies, others].concat())?;
        let kernel = Kernel::new(&Arc::new(sites.expect("the data have sites too")), own)?;
        let loadings =
            renumber(part, &kernel.sites, |own| known(own).unwrap_or_else(|| later(own)));
        Ok(Extension { field: self, kernel, loadings })
    }
}

impl Extension<'_> {
    /// The number of the sites of the data.
    pub fn known(&self) -> usize {
        self.field.sites.count()
    }

    /// For some units of the data and some of the targets.
    pub fn sampler(&self, of_data: &[u32], of_targets: &[u32]) -> Result<Sampler> {
        let sites_of = |loadings: &[Loading], units: &[u32]| {
            let own = units.iter().map(|&unit| loadings[unit as usize]);
            distinct(own.filter(|own| own.factor != 0.0).map(|own| own.site))
        };
        let mut new = sites_of(&self.loadings, of_targets);
        if self.kernel.sites.is_exact() {
            return Sampler::exact(&self.kernel, sites_of(&self.field.loadings, of_data), new);
        }
        new.retain(|&site| site as usize >= self.known());
        Sampler::subgrid(&self.kernel, [&Vec::from_iter(0..self.known() as u32), &new])
    }
}
