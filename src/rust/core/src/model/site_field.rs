//! What a field has beyond its weights: its subgrid field, or all of an exact field. Both are
//! covariances between sites, so they exist only at the sites of the data and of the targets.

use super::design::{Placement, TermRows, distinct};
use super::{Component, Rows};
use crate::Result;
use crate::kernel::{Kernel, Sites};
use crate::mesh::Neighbours;
use crate::spde::{Places, get_or_make};
use crate::terms::Subgrid;
use std::sync::{Arc, OnceLock};

pub(crate) struct SiteField {
    /// The numbers of the field's term, and of the term that has the weights of its subgrid field.
    pub term: usize,
    pub subgrid: Option<usize>,
    /// Each place of each copy, sorted. An area has several sites, and is identified by the first.
    keys: Vec<(u32, u32)>,
    pub sites: Arc<Sites>,
    /// For each unit of the data, with those sites.
    pub placements: Vec<Placement>,
    tree: OnceLock<Neighbours>,
}

/// A site field at the sites of the data, and after them at those of some targets.
pub(crate) struct Extension<'m> {
    pub field: &'m SiteField,
    pub kernel: Kernel,
    /// Those sites of the data that it has, if it has not all.
    near: Option<Vec<u32>>,
    /// For each unit of the targets.
    pub placements: Vec<Placement>,
}

fn used(placements: &[Placement]) -> impl Iterator<Item = &Placement> {
    placements.iter().filter(|placement| placement.factor != 0.0)
}

fn select(term_rows: &TermRows, keys: &[(u32, u32)]) -> (Places, Vec<u32>) {
    let (places, copies): (Vec<u32>, _) = keys.iter().copied().unzip();
    (term_rows.sites.select(&places), copies)
}

/// The placements with the first of some `sites` for the place of each `number`.
fn renumber(
    term_rows: &TermRows,
    sites: &Sites,
    number: impl Fn(&Placement) -> usize,
) -> Vec<Placement> {
    let of_unit = |placement: &Placement| match placement.factor {
        0.0 => *placement,
        _ => Placement { site: sites.first(number(placement)), ..*placement },
    };
    term_rows.placements.iter().map(of_unit).collect()
}

impl SiteField {
    pub fn new(term: usize, component: &Component, term_rows: &TermRows) -> Result<Option<Self>> {
        // Places without rows count too, so that a subset of the replicates has the field of all.
        let keys = match component.layers() {
            1 => (0..term_rows.sites.count() as u32).map(|site| (site, 0)).collect(),
            _ => distinct(used(&term_rows.placements).map(Placement::place)),
        };
        let (places, copies) = select(term_rows, &keys);
        let Some(sites) = component.term.sites(&places, copies)? else { return Ok(None) };
        let placements = renumber(term_rows, &sites, |placement| {
            keys.partition_point(|&key| key < placement.place())
        });
        Ok(Some(Self {
            term,
            subgrid: None,
            keys,
            sites: Arc::new(sites),
            placements,
            tree: OnceLock::new(),
        }))
    }

    /// The sites of the data on which a few `new` points of a subgrid field depend, with those that
    /// are `known` and the first, which sets the origin. `None` where a search would not pay, or
    /// where neighbours also depend on copies, times, visits or areas.
    fn near(
        &self,
        component: &Component,
        [data, new]: [&Places; 2],
        known: impl Iterator<Item = u32>,
    ) -> Result<Option<Vec<u32>>> {
        let count = Subgrid::target_neighbours(&self.sites);
        let plain = component.layers() == 1
            && component.term.in_time().is_none()
            && self.sites.visits().is_empty()
            && !data.has_areas()
            && !new.has_areas();
        if !plain || self.subgrid.is_none() || 2 * count * new.count() >= self.keys.len() {
            return Ok(None);
        }
        let tree = get_or_make(&self.tree, || Ok(Neighbours::new(self.sites.stretched())))?;
        let places = data.select(&[0]).chain(new);
        let sites = component.term.sites(&places, vec![0; places.count()])?.expect("it has sites");
        let nearest = sites.stretched()[1..].iter().flat_map(|&point| tree.nearest(point, count));
        Ok(Some(distinct(nearest.map(|found| found.1).chain(known).chain([0]))))
    }

    /// Unless the targets are wanted `jointly`, it may have only the sites of the data near them.
    pub fn extend(
        &self,
        (component, values): (&Component, &[f64]),
        [data, targets]: [&Rows; 2],
        jointly: bool,
    ) -> Result<Extension<'_>> {
        let (of_data, term_rows) = (&data.terms[self.term], &targets.terms[self.term]);
        let in_data = term_rows.sites.find_in(&of_data.sites);
        let find = |keys: &[(u32, u32)], x: &Placement| {
            keys.binary_search(&(in_data[x.site as usize]?, x.copy)).ok()
        };
        let new = used(&term_rows.placements).filter(|x| find(&self.keys, x).is_none());
        let new = distinct(new.map(Placement::place));
        let (more, others) = select(term_rows, &new);
        let near = match jointly {
            true => None,
            false => {
                self.near(component, [&of_data.sites, &more], in_data.iter().flatten().copied())?
            }
        };
        let some = near.as_ref().map(|near| Vec::from_iter(near.iter().map(|&site| (site, 0))));
        let keys = some.as_ref().unwrap_or(&self.keys);
        let later = |x: &Placement| keys.len() + new.partition_point(|&key| key < x.place());
        let (places, copies) = select(of_data, keys);
        let sites = component.term.sites(&places.chain(&more), [copies, others].concat())?;
        let kernel = Kernel::new(&Arc::new(sites.expect("the data have sites too")), values)?;
        let placements =
            renumber(term_rows, &kernel.sites, |x| find(keys, x).unwrap_or_else(|| later(x)));
        Ok(Extension { field: self, kernel, near, placements })
    }
}

impl Extension<'_> {
    /// The number of the sites of the data that it has.
    pub fn known(&self) -> usize {
        self.near.as_ref().map_or(self.field.sites.count(), Vec::len)
    }

    /// The number that one of those has in the field.
    pub fn in_field(&self, site: u32) -> u32 {
        self.near.as_ref().map_or(site, |near| near[site as usize])
    }
}
