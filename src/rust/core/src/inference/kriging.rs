//! The mean and variance of a field given data, at any parameters.

use super::anchors::Anchors;
use super::gaussian::condition;
use super::layout::Group;
use super::{Layout, Rows};
use crate::field::subgrid::{self, floored};
use crate::field::{Columns, Field, Places, Posterior, Prior};
use crate::sparse::memory;
use crate::{Result, SparseMatrix, ensure};
use rayon::prelude::*;
use std::collections::HashMap;
use std::sync::Arc;

/// The numbers in a block of right-hand sides.
pub(super) const BLOCK_NUMBERS: usize = 4_000_000;

/// Fields with the data that they are conditioned on.
pub struct Conditioning<'a> {
    pub(super) fields: Arc<Vec<Field<'a>>>,
    pub(super) layout: &'a Layout,
    pub(super) sigma_e: f64,
    subgrid: bool,
    /// What becomes of `δ` before it is used.
    adjust: fn(f64) -> f64,
    pub(super) delta: Vec<f64>,
}

pub struct Kriged {
    /// Each column of the data, kriged to each target.
    pub values: Columns,
    pub variances: Option<Vec<f64>>,
}

/// What leaving out one observation at a time needs, with `V` the covariance of all of them.
pub struct LeftOut {
    /// `V⁻¹` times each column of the data.
    pub solved: Columns,
    pub diagonal: Vec<f64>,
}

/// Targets, matched with the data.
pub(super) struct Targets<'t> {
    pub rows: &'t Rows,
    /// The subgrid variance of each target site, and the data's site that it is, if any.
    pub delta: Vec<f64>,
    twins: Vec<Option<u32>>,
    /// The variance that the subgrid term may fill up to.
    ceiling: Vec<f64>,
    /// The rows of each replicate.
    pub by_replicate: HashMap<u32, Vec<u32>>,
}

impl Targets<'_> {
    /// The place in a group of the site at which a target row lies, if it is observed there.
    pub fn observed(&self, row: u32, group: &Group) -> Option<usize> {
        group.sites.binary_search(&self.twins[self.rows.site[row as usize] as usize]?).ok()
    }

    /// The value of weights at a target row.
    pub fn value(&self, row: u32, weights: &[f64]) -> f64 {
        let basis = self.rows.sites.basis.outer_view(self.rows.site[row as usize] as usize);
        basis.expect("a site").iter().map(|(node, share)| share * weights[node]).sum()
    }

    /// The replicates that have no data, in order, with their rows.
    pub fn unobserved(&self, layout: &Layout) -> Vec<(u32, &[u32])> {
        let mut left: HashMap<u32, &[u32]> =
            self.by_replicate.iter().map(|(&id, rows)| (id, &rows[..])).collect();
        for member in layout.groups.iter().flat_map(|group| &group.members) {
            left.remove(&member.0);
        }
        let mut left: Vec<_> = left.into_iter().collect();
        left.sort_unstable_by_key(|replicate| replicate.0);
        left
    }

    pub fn concern(&self, group: &Group) -> bool {
        group.members.iter().any(|member| self.by_replicate.contains_key(&member.0))
    }
}

impl<'a> Conditioning<'a> {
    pub fn new(
        fields: Vec<Field<'a>>,
        layout: &'a Layout,
        sigma_e: f64,
        subgrid: bool,
    ) -> Result<Self> {
        ensure!(sigma_e > 0.0, "`sigma.e` must be positive.");
        let delta = subgrid::variances(if subgrid { &fields } else { &[] }, &layout.rows.sites)?;
        Ok(Self {
            fields: Arc::new(fields),
            layout,
            sigma_e,
            subgrid,
            adjust: |delta| delta,
            delta,
        })
    }

    /// For the working values of a Laplace approximation, whose subgrid variance is never negative.
    pub fn latent(self) -> Self {
        let adjust = |delta| super::laplace::site_variance(delta)[0];
        Self { adjust, delta: self.delta.into_iter().map(adjust).collect(), ..self }
    }

    pub(super) fn posterior(&self, group: &'a Group) -> Result<Posterior<'a>> {
        condition(&self.fields, group, self.sigma_e, &self.delta)
    }

    pub(super) fn anchors(&self, group: &Group, posterior: &Posterior) -> Anchors {
        match self.fields.iter().any(|field| field.component.definition.plain_subgrid) {
            true => Anchors::default(),
            false => Anchors::new(group, &self.delta, &posterior.precision),
        }
    }

    pub(super) fn targets<'t>(&self, rows: &'t Rows) -> Result<Targets<'t>> {
        let fields = if self.subgrid { &self.fields[..] } else { &[] };
        let [delta, ceiling] = subgrid::variances_and_ceilings(fields, &rows.sites)?;
        Ok(Targets {
            rows,
            delta: delta
                .iter()
                .zip(&ceiling)
                .map(|(delta, most)| (self.adjust)(delta.min(*most)))
                .collect(),
            ceiling,
            twins: rows.sites.find_in(&self.layout.rows.sites),
            by_replicate: rows.by_replicate().into_iter().collect(),
        })
    }

    pub(super) fn check(&self, data: &Columns) -> Result<()> {
        ensure!(
            data.rows == self.layout.rows.count(),
            "The data need one row for each observation."
        );
        Ok(())
    }

    /// At a site that has data, the subgrid variation is the one that the data saw.
    pub fn krige(&self, data: &Columns, rows: &Rows, with_variances: bool) -> Result<Kriged> {
        self.check(data)?;
        let (targets, space) = (self.targets(rows)?, self.fields[0].space);
        let mut values = Columns::zeros(rows.count(), data.cols);
        let mut variances = vec![0.0; rows.count()];
        let site_of = |row: u32| rows.site[row as usize] as usize;
        let new_site = |row: u32, meshed: f64, known: f64| {
            let corrected = meshed + targets.delta[site_of(row)] - known;
            floored(meshed, corrected.min(meshed.max(targets.ceiling[site_of(row)])))
        };
        for group in self.layout.groups.iter().filter(|group| targets.concern(group)) {
            let posterior = self.posterior(group)?;
            let (means, index) = self.layout.collapse(group, data);
            let (solution, inverse) = rayon::join(
                || posterior.solve_checked(&means),
                || with_variances.then(|| posterior.inverse()),
            );
            let (solution, inverse) = (solution?, inverse.transpose()?);
            let anchors = self.anchors(group, &posterior);
            let mut weights = posterior.node_values(&solution.state);
            weights.update(|col, weights| {
                let alpha = solution.alpha.col(col);
                anchors.add_effects(weights, |anchor, _| anchor.variance * alpha[anchor.site]);
            });
            let basis = &rows.sites.basis;
            let noise = |site: usize| self.sigma_e.powi(2) / group.weight[site];
            for ((replicate, _), index) in group.members.iter().zip(&index) {
                let Some(own) = targets.by_replicate.get(replicate) else { continue };
                let observed: Vec<_> =
                    own.par_iter().map(|&row| targets.observed(row, group)).collect();
                values.update(|col, out| {
                    let at = index[col];
                    for (&row, &site) in own.iter().zip(&observed) {
                        out[row as usize] = match site {
                            Some(site) => {
                                means.col(at)[site] - noise(site) * solution.alpha.col(at)[site]
                            }
                            None => targets.value(row, weights.col(at)),
                        };
                    }
                });
                let Some(inverse) = &inverse else { continue };
                let variance = |(&row, &site): (&u32, &Option<usize>)| {
                    let place = site_of(row);
                    let Some(site) = site else {
                        let meshed =
                            inverse.variance(space, basis, place, |j| anchors.damping(j))?;
                        let known = anchors.sum(basis, place, |a| a.gain * a.variance);
                        return Ok(new_site(row, meshed, known));
                    };
                    let meshed = inverse.variance(space, basis, place, |_| 1.0)?;
                    let kept = noise(site) * posterior.precision[site];
                    Ok(floored(meshed, noise(site) * (1.0 - kept) + kept * kept * meshed))
                };
                let found: Vec<f64> =
                    own.par_iter().zip(&observed).map(variance).collect::<Result<_>>()?;
                own.iter().zip(found).for_each(|(&row, found)| variances[row as usize] = found);
            }
        }
        let unobserved = targets.unobserved(self.layout);
        if with_variances && !unobserved.is_empty() {
            let nothing = SparseMatrix::zero((0, space.n()));
            let inverse =
                Posterior::new(Arc::clone(&self.fields), &nothing, Vec::new())?.inverse()?;
            let prior = inverse.variances(space, &rows.sites.basis)?;
            for &row in unobserved.iter().flat_map(|replicate| replicate.1) {
                variances[row as usize] = new_site(row, prior[site_of(row)], 0.0);
            }
        }
        Ok(Kriged { values, variances: with_variances.then_some(variances) })
    }

    pub fn leave_one_out(&self, data: &Columns) -> Result<LeftOut> {
        self.check(data)?;
        let layout = self.layout;
        let (mut solved, mut diagonal) =
            (Columns::zeros(data.rows, data.cols), vec![0.0; data.rows]);
        for group in &layout.groups {
            let posterior = self.posterior(group)?;
            let (means, index) = layout.collapse(group, data);
            let alpha = posterior.solve_checked(&means)?.alpha;
            let variances = posterior.inverse()?.variances(self.fields[0].space, &group.basis)?;
            for ((_, rows), index) in group.members.iter().zip(&index) {
                for row in rows.iter().map(|&row| row as usize) {
                    let site = layout.local[row] as usize;
                    let (own, share) = (
                        layout.weight[row] / self.sigma_e.powi(2),
                        layout.weight[row] / group.weight[site],
                    );
                    let precision = posterior.precision[site];
                    diagonal[row] = own * (1.0 - share)
                        + share * share * precision * (1.0 - precision * variances[site]);
                    for (col, &at) in index.iter().enumerate() {
                        let spread = data.col(col)[row] - means.col(at)[site];
                        solved.col_mut(col)[row] = own * spread + share * alpha.col(at)[site];
                    }
                }
            }
        }
        Ok(LeftOut { solved, diagonal })
    }
}

/// The prior covariance of the summed fields between two sets of places.
pub fn covariance(fields: &[Field], left: &Places, right: &Places) -> Result<Columns> {
    memory::require(16.0 * left.count() as f64 * right.count() as f64)?;
    // One solve for each of the fewer places.
    let flipped = left.count() < right.count();
    let (many, few) = if flipped { (right, left) } else { (left, right) };
    let mut result = Columns::zeros(left.count(), right.count());
    let (n, sources) = (fields[0].space.n(), (0..few.count()).collect::<Vec<_>>());
    for field in fields {
        let prior = Prior::new(field)?;
        for block in sources.chunks((BLOCK_NUMBERS / n.max(many.count())).max(1)) {
            let load = Columns::build(n, block.len(), |at, out| {
                few.basis
                    .outer_view(block[at])
                    .expect("a place")
                    .iter()
                    .for_each(|(node, share)| out[node] = *share);
            });
            let found = prior.covariance(field, &load)?.at_places(&many.basis);
            for (at, &source) in block.iter().enumerate() {
                let (first, stride) =
                    if flipped { (source, result.rows) } else { (source * result.rows, 1) };
                let target = result.values[first..].iter_mut().step_by(stride);
                target.zip(found.col(at)).for_each(|(sum, value)| *sum += value);
            }
        }
    }
    Ok(result)
}
