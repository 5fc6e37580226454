//! The rows `Zₖ` of the terms, for data and for predictions alike.

use crate::linalg::{Affine, SparseRows, sparse_row};
use crate::spde::Places;
use crate::terms::Term;
use crate::{Result, SparseMatrix, ensure};
use rayon::prelude::*;
use std::sync::Arc;

/// Three quadratic elements have no more nodes.
const WIDE: usize = 12;
const LEAST_LOADING: f64 = 1e-30;

/// Independent copies of a term, such as one for each level of a factor.
#[derive(Clone)]
pub struct Component {
    pub term: Arc<dyn Term>,
    pub copies: usize,
    /// If the factor on the term in each response is estimated.
    pub loadings: Option<Arc<Affine>>,
}

impl Component {
    /// The indices in `theta` of the parameters of the term, and of its loadings.
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        let of_loadings = self.loadings.iter().flat_map(|loadings| loadings.indices());
        self.term.parameters().iter().chain(of_loadings).copied()
    }

    /// The loading of each response. None is quite zero, since derivatives are taken in its logarithm.
    pub(crate) fn loadings_at(&self, theta: &[f64]) -> Vec<f64> {
        let Some(loadings) = &self.loadings else { return Vec::new() };
        let values = (0..loadings.rows()).map(|response| loadings.value(response, theta));
        values.map(|x| x.abs().max(LEAST_LOADING).copysign(x)).collect()
    }

    /// The times of all copies.
    pub fn layers(&self) -> usize {
        self.copies * self.term.layers()
    }

    /// The weights of one copy.
    pub(super) fn weights(&self) -> usize {
        self.term.graph().n() * self.term.width()
    }

    /// The same at one time.
    fn size(&self) -> usize {
        self.weights() / self.term.layers()
    }

    /// The values of the term's parameters.
    pub fn values_at(&self, theta: &[f64]) -> Vec<f64> {
        self.term.parameters().iter().map(|&at| theta[at]).collect()
    }
}

/// How one term enters some rows: in each, as a `factor` times one `copy` at one `place`. The
/// times of a field count as copies, those of its first copy first.
pub struct Design {
    pub places: Places,
    pub place: Vec<u32>,
    pub copy: Vec<u32>,
    pub factor: Vec<f64>,
    /// The number of each row's loading, by which its factor is multiplied; empty without loadings.
    pub response: Vec<u32>,
}

/// How one term enters one unit.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Placement {
    pub site: u32,
    pub copy: u32,
    pub factor: f64,
    pub response: u32,
}

impl Placement {
    pub fn place(&self) -> (u32, u32) {
        (self.site, self.copy)
    }
}

/// How one term enters all units.
#[derive(Clone)]
pub(crate) struct TermRows {
    /// The distinct places.
    pub sites: Places,
    pub placements: Vec<Placement>,
    /// The weights of one copy, and the first weight of the first among those of all terms.
    pub size: usize,
    pub first: usize,
    may_be_wide: bool,
    loaded: bool,
}

/// Rows of the linear predictor. Those that have the same `Z` are one unit. Replicates are
/// independent copies of all the terms.
#[derive(Clone)]
pub struct Rows {
    pub(crate) terms: Vec<TermRows>,
    pub(crate) unit: Vec<u32>,
    pub(super) replicate: Vec<u32>,
    pub(crate) units: usize,
    /// The number of all weights.
    pub(crate) weights: usize,
}

pub(crate) fn distinct<T: Ord>(values: impl Iterator<Item = T>) -> Vec<T> {
    let mut sorted: Vec<T> = values.collect();
    sorted.sort_unstable();
    sorted.dedup();
    sorted
}

/// The distinct places of a design, and a placement for each row.
fn row_placements(
    component: &Component,
    design: Design,
    rows: usize,
    data: Option<&TermRows>,
) -> Result<(Places, Vec<Placement>)> {
    let Design { places, place, copy, factor, response } = design;
    let loadings = component.loadings.as_ref().map_or(0, |loadings| loadings.rows());
    ensure!(
        response.len() == rows * loadings.min(1) && response.iter().all(|&x| x < loadings as u32),
        "Each row of a term with loadings needs one of them."
    );
    ensure!([place.len(), copy.len(), factor.len()] == [rows; 3], "Each row needs every term.");
    ensure!(
        places.basis.cols() == component.term.basis_size(),
        "The basis needs one column for each of the {} nodes.",
        component.term.basis_size()
    );
    let exists = |(&place, &copy): (&u32, &u32)| {
        (place as usize) < places.count() && (copy as usize) < component.layers()
    };
    ensure!(place.iter().zip(&copy).all(exists), "A row has a place or a level that is not there.");
    let (mut sites, site_of) = places.distinct();
    let known = data.map(|term_rows| &term_rows.sites);
    sites.divide(component.term.pieces(known.unwrap_or(&sites).area_count()), known);
    let placement = |row: usize| match factor[row] {
        0.0 => Placement::default(),
        factor => Placement {
            site: site_of[place[row] as usize],
            copy: copy[row],
            factor,
            response: response.get(row).copied().unwrap_or(0),
        },
    };
    Ok((sites, (0..rows).map(placement).collect()))
}

impl Rows {
    /// With `apart`, each row is a separate unit. Rows to predict at are given the rows of the
    /// `data`.
    pub(super) fn new(
        components: &[Component],
        designs: Vec<Design>,
        replicate: Vec<u32>,
        apart: bool,
        data: Option<&Self>,
    ) -> Result<Self> {
        ensure!(designs.len() == components.len(), "Every term needs a design.");
        let count = replicate.len();
        let terms = components.iter().zip(designs).enumerate().map(|(at, (component, rows))| {
            row_placements(component, rows, count, data.map(|data| &data.terms[at]))
        });
        let terms: Vec<_> = terms.collect::<Result<_>>()?;
        let key = |row: u32| {
            let of_row = terms.iter().map(move |term| term.1[row as usize]);
            of_row.map(|placement| {
                (placement.place(), placement.factor.to_bits(), placement.response)
            })
        };
        let lead = |row: u32| (key(row).next().map_or(0, |first| first.0.0), row);
        let order = |a: &(u32, u32), b: &(u32, u32)| match apart {
            true => a.cmp(b),
            false => a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))),
        };
        let mut sorted: Vec<_> = (0..count as u32).map(lead).collect();
        sorted.par_sort_unstable_by(order);
        let (mut firsts, mut unit) = (Vec::new(), vec![0; count]);
        for equal in sorted.chunk_by(|a, b| order(a, b).is_eq()) {
            equal.iter().for_each(|row| unit[row.1 as usize] = firsts.len() as u32);
            firsts.push(equal[0].1 as usize);
        }
        let mut rows = Self { terms: Vec::new(), unit, replicate, units: firsts.len(), weights: 0 };
        for (component, (sites, placements)) in components.iter().zip(terms) {
            let placements = firsts.iter().map(|&row| placements[row]).collect();
            rows.add_term(sites, placements, component)?;
        }
        Ok(rows)
    }

    pub(super) fn add_term(
        &mut self,
        sites: Places,
        placements: Vec<Placement>,
        component: &Component,
    ) -> Result<()> {
        let (size, first) = (component.size(), self.weights);
        self.terms.push(TermRows {
            sites,
            placements,
            size,
            first,
            may_be_wide: component.term.has_wide_rows(),
            loaded: component.loadings.is_some(),
        });
        self.weights += size * component.layers();
        ensure!(
            self.weights < i32::MAX as usize,
            "The model has too many weights. Use fewer levels or times."
        );
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.unit.len()
    }

    /// Whether the rows of one model are the same points, with the same placements.
    pub(crate) fn are_points_of(&self, other: &Self) -> bool {
        let same = |(a, b): (&TermRows, &TermRows)| {
            let points = !a.sites.has_areas() && !b.sites.has_areas();
            let places = a.sites.geometry == b.sites.geometry
                && a.sites.basis == b.sites.basis
                && a.sites.visits == b.sites.visits;
            points && places && a.placements == b.placements
        };
        (&self.unit, &self.replicate) == (&other.unit, &other.replicate)
            && self.terms.iter().zip(&other.terms).all(same)
    }

    /// One unit's row of `Z`.
    pub(super) fn entries(&self, unit: u32) -> impl Iterator<Item = (u32, f64)> {
        self.terms.iter().filter(|term| term.size > 0).flat_map(move |term| {
            let Placement { site, copy, factor, .. } = term.placements[unit as usize];
            let first = (term.first + copy as usize * term.size) as u32;
            let (weights, values) = sparse_row(&term.sites.basis, site as usize);
            let entries = weights.iter().zip(values).map(move |(at, x)| (first + at, factor * x));
            entries.filter(|entry| entry.1 != 0.0)
        })
    }

    /// Whether a unit spans so many vertices of a term, as the average over an area does, that it
    /// must not join them all to each other.
    pub(super) fn is_wide(&self, unit: u32) -> bool {
        self.terms.iter().filter(|term| term.may_be_wide).any(|term| {
            let Placement { site, factor, .. } = term.placements[unit as usize];
            factor != 0.0 && sparse_row(&term.sites.basis, site as usize).0.len() > WIDE
        })
    }

    /// For each term that has loadings, the response of each of some units.
    pub(super) fn responses(&self, units: &[u32]) -> Vec<Vec<u32>> {
        let of_term = |term: &TermRows| {
            let units = units.iter().filter(|_| term.loaded);
            units.map(|&unit| term.placements[unit as usize].response).collect()
        };
        self.terms.iter().map(of_term).collect()
    }

    /// `Z` for some units, without any loadings.
    pub(crate) fn design(&self, units: &[u32]) -> SparseMatrix {
        let mut matrix = SparseRows::default();
        units.iter().for_each(|&unit| matrix.push(self.entries(unit)));
        matrix.finish(self.weights)
    }

    /// Each replicate with its rows, in the order of their units.
    pub(super) fn by_replicate(&self) -> Vec<(u32, Vec<u32>)> {
        let keys = self.replicate.iter().zip(&self.unit).zip(0_u32..);
        let mut sorted: Vec<_> =
            keys.map(|((&replicate, &unit), row)| (replicate, unit, row)).collect();
        sorted.par_sort_unstable();
        let replicates = sorted.chunk_by(|a, b| a.0 == b.0);
        replicates.map(|group| (group[0].0, group.iter().map(|key| key.2).collect())).collect()
    }
}
