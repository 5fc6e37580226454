//! The fields at each target, as a regression on the units around it. That is exact kriging from
//! those units, so its variance is positive. Targets in one small cell share their units and one
//! factorisation, and none depends on which others are asked for.

use super::block::{cholesky, view_mut};
use super::border::local_design;
use super::{Prior, VecchiaSystem};
use crate::engine::Solution;
use crate::kernel::{Kernel, Weighted};
use crate::linalg::{Columns, dot, sparse_row};
use crate::model::{Anchor, Linked, LocalKriging, distinct};
use crate::runtime::check_interrupt;
use crate::spde::get_or_make;
use crate::{Result, memory};
use faer::Par;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use rayon::prelude::*;

/// The most targets that share a factorisation.
const TARGETS: usize = 512;
/// About the bytes of a target's regression.
const TARGET_BYTES: f64 = 2000.0;

impl Prior<'_> {
    /// The `target` has a site and a factor in each field.
    pub(super) fn anchors(
        &self,
        kernels: &[&Kernel],
        target: impl Fn(usize) -> Weighted,
        left_out: Option<u32>,
    ) -> Vec<Anchor> {
        let present = (0..kernels.len()).filter(|&field| target(field).1 != 0.0);
        let sites = present.map(|field| (field, &*kernels[field].sites, target(field).0));
        self.blocks.anchors(&Vec::from_iter(sites), left_out)
    }

    /// `site(target, field)` gives the site and the factor of each of the `targets`.
    pub(super) fn regress(
        &self,
        (kernels, roots): (&[&Kernel], &[f64]),
        (targets, site): (Vec<usize>, impl Fn(usize, usize) -> Weighted),
        units: Vec<u32>,
    ) -> Result<LocalKriging> {
        check_interrupt()?;
        let mut cross = Columns::zeros(units.len(), targets.len());
        let mut variances = vec![0.0; targets.len()];
        for (field, (kernel, (_, all))) in kernels.iter().zip(&self.fields).enumerate() {
            let scaled =
                |&unit: &u32| all.get(unit as usize).map(|x| (x.0, x.1 * roots[unit as usize]));
            let others = Vec::from_iter(units.iter().filter_map(scaled));
            let sites = Vec::from_iter(targets.iter().map(|&target| site(target, field)));
            if sites.iter().any(|site| site.1 != 0.0) {
                kernel.add_across(&sites, &others, &mut cross);
                variances
                    .iter_mut()
                    .zip(sites)
                    .for_each(|(sum, site)| *sum += kernel.variance(site));
            }
        }
        let lower = cholesky(self.covariance(kernels, &units), roots, &units)?.0;
        solve_lower_triangular_in_place(lower.view(), view_mut(&mut cross), Par::Seq);
        for (col, variance) in variances.iter_mut().enumerate() {
            *variance = (*variance - dot(cross.col(col), cross.col(col))).max(0.0);
        }
        solve_upper_triangular_in_place(lower.view().transpose(), view_mut(&mut cross), Par::Seq);
        let entries = cross.values.iter_mut().zip(units.iter().cycle());
        entries.for_each(|(x, &unit)| *x *= roots[unit as usize]);
        Ok(LocalKriging { targets, units, coefficients: cross, variances })
    }
}

impl VecchiaSystem<'_> {
    fn regressions<'l>(&self, linked: &'l Linked) -> Result<&'l Vec<LocalKriging>> {
        let (prior, count) = (&self.prior, linked.units.len());
        let kernels = Vec::from_iter(linked.extensions.iter().map(|field| &field.kernel));
        let site = |target: usize, field: usize| {
            let placement = linked.extensions[field].placements[linked.units[target] as usize];
            (placement.site, placement.factor)
        };
        let anchored = |at: usize| {
            check_interrupt().map(|()| (prior.anchors(&kernels, |field| site(at, field), None), at))
        };
        let regress = |group: &[(Vec<Anchor>, usize)]| {
            let targets = group.iter().map(|target| target.1).collect();
            let units = prior.blocks.around(&group[0].0, None);
            prior.regress((&kernels, &self.roots), (targets, site), units)
        };
        get_or_make(&linked.kriging.on_neighbours, || {
            memory::require(TARGET_BYTES.min(8.0 * self.roots.len() as f64) * count as f64)?;
            let mut all: Vec<_> =
                (0..count).into_par_iter().map(anchored).collect::<Result<_>>()?;
            all.sort_unstable();
            let groups = all.chunk_by(|a, b| a.0 == b.0).flat_map(|group| group.chunks(TARGETS));
            Vec::from_iter(groups).into_par_iter().map(regress).collect()
        })
    }

    pub(super) fn kriged(&self, solution: &Solution, linked: &Linked) -> Result<Columns> {
        let (mut found, groups) =
            (self.weights(solution).at_places(&linked.design), self.regressions(linked)?);
        found.update(|col, out| {
            let (state, mut values) = (solution.state.col(col), Vec::new());
            for LocalKriging { targets, units, coefficients, .. } in groups {
                values.clear();
                values.extend(units.iter().map(|&unit| state[unit as usize]));
                for (at, &target) in targets.iter().enumerate() {
                    out[target] += dot(coefficients.col(at), &values);
                }
            }
        });
        Ok(found)
    }

    pub(super) fn kriging_variances(&self, linked: &Linked) -> Result<Vec<f64>> {
        let of_group = |group: &LocalKriging| {
            let mut variances = group.variances.clone();
            let Some(border) = &self.border else { return variances };
            // Each target's row of `Z`, less its regression on the rows of the units.
            let row = |&target: &usize| sparse_row(&linked.design, target);
            let own = distinct(group.targets.iter().flat_map(|target| row(target).0).copied());
            let (touched, design) = local_design(self.prior.design, &group.units, &own);
            let mut gaps = Columns::product(design.view().transpose(), group.coefficients.view());
            for (col, (weights, values)) in group.targets.iter().map(row).enumerate() {
                for (&weight, x) in weights.iter().zip(values) {
                    gaps.col_mut(col)[touched.partition_point(|&at| at < weight as usize)] -= x;
                }
            }
            let spread = Columns::product(border.among(&touched).as_ref(), gaps.view());
            for (col, variance) in variances.iter_mut().enumerate() {
                *variance += dot(gaps.col(col), spread.col(col)).max(0.0);
            }
            variances
        };
        let (groups, mut found) = (self.regressions(linked)?, vec![0.0; linked.units.len()]);
        for (group, variances) in
            groups.iter().zip(groups.par_iter().map(of_group).collect::<Vec<_>>())
        {
            group.targets.iter().zip(variances).for_each(|(&target, x)| found[target] = x);
        }
        Ok(found)
    }
}
