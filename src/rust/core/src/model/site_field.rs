//! What a field has beyond its weights: its subgrid field, or all of an exact field. Both are
//! covariances between sites, so they exist only at the sites of the data and of the targets.

use super::design::{Loading, TermRows, distinct};
use super::sampler::Sampler;
use super::{Component, Rows};
use crate::Result;
use crate::spde::{Kernel, Places, Sites};
use std::sync::Arc;

pub(super) struct SiteField {
    /// The numbers of the field's term, and of the term that has the weights of its subgrid field.
    pub term: usize,
    pub subgrid: Option<usize>,
    /// Each place of each copy, sorted. An area has several sites, and is identified by the first.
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

fn select(term_rows: &TermRows, keys: &[(u32, u32)]) -> (Places, Vec<u32>) {
    let (places, copies): (Vec<u32>, _) = keys.iter().copied().unzip();
    (term_rows.sites.select(&places), copies)
}

/// The loadings with the first of some `sites` for the place of each `number`.
fn renumber(
    term_rows: &TermRows,
    sites: &Sites,
    number: impl Fn(&Loading) -> usize,
) -> Vec<Loading> {
    let of_unit = |loading: &Loading| match loading.factor {
        0.0 => *loading,
        _ => Loading { site: sites.first(number(loading)), ..*loading },
    };
    term_rows.loadings.iter().map(of_unit).collect()
}

impl SiteField {
    pub fn new(term: usize, component: &Component, term_rows: &TermRows) -> Result<Option<Self>> {
        // Places without rows count too, so that a subset of the replicates has the field of all.
        let keys = match component.layers() {
            1 => (0..term_rows.sites.count() as u32).map(|site| (site, 0)).collect(),
            _ => distinct(used(&term_rows.loadings).map(Loading::place)),
        };
        let (places, copies) = select(term_rows, &keys);
        let Some(sites) = component.term.sites(&places, copies)? else { return Ok(None) };
        let loadings = renumber(term_rows, &sites, |loading| {
            keys.partition_point(|&key| key < loading.place())
        });
        Ok(Some(Self { term, subgrid: None, keys, sites: Arc::new(sites), loadings }))
    }

    pub fn extend(
        &self,
        (component, values): (&Component, &[f64]),
        [data, targets]: [&Rows; 2],
    ) -> Result<Extension<'_>> {
        let (of_data, term_rows) = (&data.terms[self.term], &targets.terms[self.term]);
        let in_data = term_rows.sites.find_in(&of_data.sites);
        let known = |loading: &Loading| {
            self.keys.binary_search(&(in_data[loading.site as usize]?, loading.copy)).ok()
        };
        let new = used(&term_rows.loadings).filter(|loading| known(loading).is_none());
        let new = distinct(new.map(Loading::place));
        let later =
            |loading: &Loading| self.keys.len() + new.partition_point(|&key| key < loading.place());
        let ((places, copies), (more, others)) =
            (select(of_data, &self.keys), select(term_rows, &new));
        let sites = component.term.sites(&places.chain(&more), [copies, others].concat())?;
        let kernel = Kernel::new(&Arc::new(sites.expect("the data have sites too")), values)?;
        let loadings = renumber(term_rows, &kernel.sites, |loading| {
            known(loading).unwrap_or_else(|| later(loading))
        });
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
            let of_units = units.iter().map(|&unit| loadings[unit as usize]);
            distinct(of_units.filter(|loading| loading.factor != 0.0).map(|loading| loading.site))
        };
        let mut new = sites_of(&self.loadings, of_targets);
        if self.kernel.sites.is_exact() {
            return Sampler::exact(&self.kernel, sites_of(&self.field.loadings, of_data), new);
        }
        new.retain(|&site| site as usize >= self.known());
        Sampler::subgrid(&self.kernel, [&Vec::from_iter(0..self.known() as u32), &new])
    }
}
