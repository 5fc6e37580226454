//! How observations share sites, and replicates share factorisations.
//!
//! Observations at one site of one replicate see the same value of the field, subgrid variation
//! included. Their weighted mean says all there is about the field; their spread, the noise.

use crate::field::subgrid::total_variance;
use crate::field::{Columns, Places, Space};
use crate::{Result, SparseMatrix, ensure};
use std::collections::HashMap;

/// Values of a field: each row names a distinct site and an independent replicate.
pub struct Rows {
    pub sites: Places,
    pub site: Vec<u32>,
    pub replicate: Vec<u32>,
}

impl Rows {
    /// `place` gives the place of each row; the places may repeat.
    pub fn new(places: &Places, place: &[u32], replicate: Vec<u32>) -> Result<Self> {
        ensure!(place.len() == replicate.len(), "Every row needs a place and a replicate.");
        let (sites, site_of) = places.distinct();
        Ok(Self { sites, site: place.iter().map(|&at| site_of[at as usize]).collect(), replicate })
    }

    pub fn count(&self) -> usize {
        self.site.len()
    }

    /// Each replicate with its rows, in the order of their sites.
    pub(super) fn by_replicate(&self) -> Vec<(u32, Vec<u32>)> {
        let keys = self.replicate.iter().zip(&self.site).zip(0_u32..);
        let mut sorted: Vec<_> =
            keys.map(|((&replicate, &site), row)| (replicate, site, row)).collect();
        sorted.sort_unstable();
        let replicates = sorted.chunk_by(|a, b| a.0 == b.0);
        replicates.map(|own| (own[0].0, own.iter().map(|key| key.2).collect())).collect()
    }
}

/// Replicates with the same sites and the same total weight at each.
pub(super) struct Group {
    pub sites: Vec<u32>,
    pub basis: SparseMatrix,
    pub weight: Vec<f64>,
    /// Each replicate, with its rows.
    pub members: Vec<(u32, Vec<u32>)>,
}

impl Group {
    /// The variance of each site's mean, and its derivatives in the noise's part and in `δ`.
    pub fn variances(&self, sigma_e: f64, delta: &[f64]) -> impl Iterator<Item = (f64, [f64; 2])> {
        let sites = self.sites.iter().zip(&self.weight);
        sites.map(move |(&site, weight)| {
            total_variance(sigma_e * sigma_e / weight, delta[site as usize])
        })
    }

    pub fn precisions(&self, sigma_e: f64, delta: &[f64]) -> Vec<f64> {
        self.variances(sigma_e, delta).map(|(variance, _)| 1.0 / variance).collect()
    }
}

/// Observations whose noise has the variance `sigma.e² / weight`.
pub struct Layout {
    pub rows: Rows,
    pub(super) weight: Vec<f64>,
    pub(super) groups: Vec<Group>,
    /// The place of each row's site in its group.
    pub(super) local: Vec<u32>,
}

impl Layout {
    pub fn new(rows: Rows, weight: Vec<f64>) -> Result<Self> {
        ensure!(
            weight.len() == rows.count() && weight.iter().all(|&weight| weight > 0.0),
            "Every observation needs a positive weight."
        );
        let mut local = vec![0; rows.count()];
        let mut groups: Vec<Group> = Vec::new();
        let mut known = HashMap::new();
        for (replicate, own) in rows.by_replicate() {
            let mut pattern = Vec::new();
            for shared in own.chunk_by(|&a, &b| rows.site[a as usize] == rows.site[b as usize]) {
                shared.iter().for_each(|&row| local[row as usize] = pattern.len() as u32);
                let total: f64 = shared.iter().map(|&row| weight[row as usize]).sum();
                pattern.push((rows.site[shared[0] as usize], total.to_bits()));
            }
            let group = *known.entry(pattern).or_insert_with_key(|pattern| {
                let (sites, weight): (Vec<u32>, _) =
                    pattern.iter().map(|&(site, total)| (site, f64::from_bits(total))).unzip();
                let basis = rows.sites.select(&sites).basis;
                groups.push(Group { sites, basis, weight, members: Vec::new() });
                groups.len() - 1
            });
            groups[group].members.push((replicate, own));
        }
        Ok(Self { rows, weight, groups, local })
    }

    /// The typical spacing of the nodes at the sites.
    pub fn spacing(&self, space: &Space) -> f64 {
        let nodes = self.rows.sites.basis.indices();
        let total: f64 = nodes.iter().map(|&node| space.mass[node as usize].ln()).sum();
        (total / (nodes.len() * space.dim).max(1) as f64).exp()
    }

    pub fn replicate_count(&self) -> usize {
        self.groups.iter().map(|group| group.members.len()).sum()
    }

    /// The mean of `values` at each site of a group, over the rows of one of its members.
    pub(super) fn means(&self, group: &Group, rows: &[u32], values: &[f64]) -> Vec<f64> {
        let mut means = vec![0.0; group.sites.len()];
        for row in rows.iter().map(|&row| row as usize) {
            let site = self.local[row] as usize;
            means[site] += self.weight[row] / group.weight[site] * values[row];
        }
        means
    }

    /// The site means of each column for each member, with the place of each in the result. A
    /// column that repeats that of the member before, as an intercept does, is kept once.
    pub(super) fn collapse(&self, group: &Group, values: &Columns) -> (Columns, Vec<Vec<usize>>) {
        let mut means = Columns::zeros(group.sites.len(), 0);
        let mut index: Vec<Vec<usize>> = Vec::new();
        for (_, rows) in &group.members {
            let place = |col: usize| {
                let mut column = self.means(group, rows, values.col(col));
                let before = index.last().map(|last| last[col]);
                before.filter(|&at| means.col(at) == column).unwrap_or_else(|| {
                    means.values.append(&mut column);
                    means.cols += 1;
                    means.cols - 1
                })
            };
            let places = (0..values.cols).map(place).collect();
            index.push(places);
        }
        (means, index)
    }
}
