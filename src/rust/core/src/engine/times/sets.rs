//! The prior of the [sets](crate::model::Times) of weights, and rows of `Z` in terms of those.
//!
//! A subgrid field is in units of each site's standard deviation. A site outside the border is its
//! regression on that border, plus a residual in its own set.

use crate::engine::Latent;
use crate::kernel::{Ancestry, Conditionals, Neighbourhoods};
use crate::linalg::{Cholesky, Columns, SparseRows, sparse_row};
use crate::model::{Component, Times, WeightSet};
use crate::terms::{Instance, PANEL};
use crate::{Result, SparseMatrix, memory};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The independent variance of a weight in the border, as a fraction of its own. Those of a smooth
/// field would otherwise have no precision.
const NUGGET: f64 = 1e-9;

pub(crate) struct Sets<'a> {
    pub(super) times: &'a Times,
    pub(super) components: &'a [Component],
    pub(super) latent: Arc<Latent<'a>>,
    /// For each set.
    pub(super) covariances: Vec<Arc<Columns>>,
    /// The precision of the border, and the logarithm of the determinant of its covariance.
    pub(super) precision: Columns,
    pub(super) log_det: f64,
}

/// An entry of a row of `Z` on a set.
pub(super) struct Load {
    /// The weight that the row has.
    pub weight: usize,
    pub set: usize,
    pub position: usize,
    pub value: f64,
    /// If it comes through a regression, the position of the coefficient and the factor on it.
    pub regression: Option<(usize, f64)>,
}

/// Some rows on each of the sets of one time.
pub(super) type Tiles = Vec<(usize, SparseMatrix)>;

fn whole_covariance(term: &dyn Instance) -> Result<Columns> {
    let size = term.scale().len();
    let mut all = Columns::identity(size);
    all.values.par_chunks_mut(PANEL * size.max(1)).try_for_each(|panel| {
        let load = Columns { rows: size, cols: panel.len() / size, values: panel.to_vec() };
        term.covariance(&load).map(|found| panel.copy_from_slice(&found.values))
    })?;
    Ok(all)
}

/// The inverse of a covariance, and the logarithm of its determinant.
fn inverted(covariance: &Columns) -> Result<(Columns, f64)> {
    let variances = Vec::from_iter((0..covariance.cols).map(|at| covariance.col(at)[at]));
    // A boundary may hold a weight at zero.
    let least = variances.iter().fold(1e-220, |most, x| x.max(most)) * 1e-30;
    let mut matrix = covariance.clone();
    matrix.update(|col, out| out[col] = (out[col] * (1.0 + NUGGET)).max(least));
    let factor = Cholesky::new(matrix)?;
    Ok((factor.inverse()?, factor.log_det()))
}

impl<'a> Sets<'a> {
    pub fn new(
        (times, components): (&'a Times, &'a [Component]),
        latent: &Arc<Latent<'a>>,
    ) -> Result<Self> {
        memory::require(times.bytes())?;
        let (latent, precision) = (Arc::clone(latent), Columns::zeros(times.border, times.border));
        let mut sets =
            Self { times, components, latent, covariances: Vec::new(), precision, log_det: 0.0 };
        // The copies of a term have one covariance.
        let alike = |a: &WeightSet, b: &WeightSet| a.term == b.term && a.hoods.is_empty();
        let groups = Vec::from_iter(times.sets.chunk_by(alike));
        let of_group = |group: &&[WeightSet]| {
            let set = &group[0];
            let mut covariance = match sets.subgrid(set.term) {
                Some((_, given)) => sets.ancestry(set).covariance(given),
                None => whole_covariance(&*sets.latent.terms[set.term])?,
            };
            covariance.mirror();
            let inverse = set.time.is_none().then(|| inverted(&covariance)).transpose()?;
            Ok((Arc::new(covariance), inverse))
        };
        let found: Vec<_> = groups.par_iter().map(of_group).collect::<Result<_>>()?;
        for (group, (covariance, inverse)) in groups.into_iter().zip(found) {
            sets.covariances.extend(vec![covariance; group.len()]);
            for (set, (inverse, log_det)) in group.iter().zip(inverse.iter().cycle()) {
                let mut whole = sets.precision.view_mut();
                whole
                    .as_mut()
                    .submatrix_mut(set.first, set.first, set.size, set.size)
                    .copy_from(inverse.view());
                sets.log_det += log_det;
            }
        }
        Ok(sets)
    }

    pub(super) fn subgrid(&self, term: usize) -> Option<(&Neighbourhoods, &Conditionals)> {
        self.components[term].term.neighbourhoods().zip(self.latent.terms[term].conditionals())
    }

    pub(super) fn first_weight(&self, term: usize) -> usize {
        self.latent.structure.segments[term].weights.start
    }

    /// For a set of a subgrid field.
    pub(super) fn ancestry(
        &self,
        set: &'a WeightSet,
    ) -> Ancestry<'a, impl Fn(u32) -> Option<usize>> {
        let (times, first) = (self.times, self.first_weight(set.term));
        let position = move |site: u32| {
            let [number, at] = times.positions[first + site as usize];
            (times.sets[number as usize].time == set.time).then_some(at as usize)
        };
        let hoods = self.components[set.term].term.neighbourhoods().expect("a subgrid field");
        Ancestry { hoods, some: &set.hoods, position }
    }

    pub(super) fn for_loads(&self, design: &SparseMatrix, row: u32, mut visit: impl FnMut(Load)) {
        let (weights, values) = sparse_row(design, row as usize);
        let find = |weight: usize| self.times.positions[weight].map(|x| x as usize);
        for (weight, &value) in weights.iter().map(|&at| at as usize).zip(values) {
            let [set, position] = find(weight);
            let WeightSet { term, time, hoods: some, .. } = &self.times.sets[set];
            let subgrid = self.subgrid(*term);
            let value = value * subgrid.map_or(1.0, |_| self.latent.scale[weight]);
            visit(Load { weight, set, position, value, regression: None });
            let Some((hoods, given)) = subgrid.filter(|_| time.is_some()) else { continue };
            let (hood, first) = (some[position] as usize, self.first_weight(*term));
            for (&site, at) in hoods.members(hood).iter().zip(hoods.range(hood)) {
                let ([set, position], regression) =
                    (find(first + site as usize), Some((at, value)));
                if self.times.sets[set].time.is_none() {
                    let value = value * given.weights[at];
                    visit(Load { weight, set, position, value, regression });
                }
            }
        }
    }

    /// Some rows on the border.
    pub(super) fn on_border(&self, design: &SparseMatrix, rows: &[u32]) -> SparseMatrix {
        let (mut matrix, mut entries) = (SparseRows::default(), Vec::new());
        for &row in rows {
            self.for_loads(design, row, |load| {
                let set = &self.times.sets[load.set];
                let entry = ((set.first + load.position) as u32, load.value);
                entries.extend(set.time.is_none().then_some(entry));
            });
            matrix.push_sums(&mut entries);
        }
        matrix.finish(self.times.border)
    }

    pub(super) fn at_time(&self, design: &SparseMatrix, rows: &[u32], time: u32) -> Tiles {
        let mut sets = BTreeMap::<usize, Vec<Vec<(u32, f64)>>>::new();
        for (at, &row) in rows.iter().enumerate() {
            self.for_loads(design, row, |load| {
                if self.times.sets[load.set].time == Some(time) {
                    let all = sets.entry(load.set).or_insert_with(|| vec![Vec::new(); rows.len()]);
                    all[at].push((load.position as u32, load.value));
                }
            });
        }
        let of_set = |(set, all): (usize, Vec<Vec<(u32, f64)>>)| {
            let mut matrix = SparseRows::default();
            all.into_iter().for_each(|mut entries| matrix.push_sums(&mut entries));
            (set, matrix.finish(self.times.sets[set].size))
        };
        sets.into_iter().map(of_set).collect()
    }

    /// The covariance that the sets of one time give two lists of rows, of these lengths.
    pub(super) fn between(&self, [left, right]: [&Tiles; 2], [rows, cols]: [usize; 2]) -> Columns {
        let mut found = Columns::zeros(rows, cols);
        for (set, right) in right {
            if let Ok(at) = left.binary_search_by_key(set, |tile| tile.0) {
                found.add(1.0, &self.covariances[*set].along_rows(right).at_places(&left[at].1));
            }
        }
        found
    }
}
