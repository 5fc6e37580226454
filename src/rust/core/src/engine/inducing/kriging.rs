//! The fields at targets.
//!
//! A field that has inducing points is regressed on the nearest of them, and on the nearest members
//! of the nearest patch of its copy. That is at the target's time if there is one, for a field without
//! time too, since the residuals of other times are taken to be independent of it. A field that has no
//! points is kriged from all data of its time.
//!
//! A target's variance allows for what the data tell of its residuals in one block. If a field
//! reaches another block, that residual keeps its prior variance.

use super::block::{BlockPrior, pass};
use super::patch::covariances;
use super::posterior::WeightMatrix;
use super::{InducingSystem, Prior};
use crate::engine::system::Solution;
use crate::kernel::{Kernel, Weighted};
use crate::linalg::{Cholesky, Columns, add_combination, add_scaled, dot, sparse_row};
use crate::mesh::vector::distance;
use crate::model::{Extension, FieldKriging, Linked, SiteKriging, distinct};
use crate::runtime::check_interrupt;
use crate::spde::get_or_make;
use crate::{Result, memory};
use rayon::prelude::*;

/// The inducing points and the members of a patch that a target is regressed on.
const POINTS: usize = 20;
const MEMBERS: usize = 8;
/// A member that is further away than the point of this rank adds nothing to the points.
const REACH: usize = 3;
/// The independent variance of each such member, as a fraction of its own, against rounding.
const NUGGET: f64 = 1e-8;
/// The targets that are taken at a time.
const TARGETS: usize = 256;

/// A target as `zᵀ w` plus a residual.
#[derive(Default)]
struct Target {
    /// `z`.
    weights: Vec<u32>,
    values: Vec<f64>,
    /// The posterior variance of `zᵀ w` plus the prior variance of the residual.
    variance: f64,
}

/// The points that are nearest to a site.
struct Around {
    points: Vec<u32>,
    covariance: Columns,
    /// The distance of the one whose rank is [`REACH`].
    reach: f64,
}

impl Prior<'_> {
    fn around(&self, (field, kernel): (usize, &Kernel), site: u32) -> Around {
        let (time, here) = (kernel.sites.time(site), kernel.sites.stretched()[site as usize]);
        let near = self.blocks.layout.fields[field].at(time).tree.nearest(here, POINTS);
        let points = Vec::from_iter(near.iter().map(|point| point.1));
        let covariance = self.weights.among((field, kernel), time, &points);
        Around { points, covariance, reach: near.get(REACH).map_or(f64::INFINITY, |point| point.0) }
    }

    fn regress(
        &self,
        (field, kernel): (usize, &Kernel),
        (site, Around { points, covariance, reach }): (u32, &Around),
        nearest: Option<[u32; 2]>,
    ) -> Result<SiteKriging> {
        let (layout, sites) = (&self.blocks.layout, &kernel.sites);
        let here = sites.stretched()[site as usize];
        let set = layout.fields[field].at(sites.time(site));
        let patch =
            nearest.map(|[block, at]| &self.blocks.list[block as usize].patches[at as usize]);
        let of_patch = patch.map_or(&[][..], |patch| &patch.sites);
        let apart = |at: usize| distance(sites.stretched()[of_patch[at].0 as usize], here);
        let mut members =
            Vec::from_iter((0..of_patch.len()).map(|at| (apart(at), of_patch[at].0, at)));
        let reach = members.iter().map(|member| member.0).fold(f64::INFINITY, f64::min).max(*reach);
        members.retain(|member| member.0 <= reach);
        members.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        members.dedup_by_key(|member| member.1);
        members.truncate(MEMBERS);
        let all = Vec::from_iter(members.iter().map(|x| x.1).chain([site]).map(|site| (site, 1.0)));
        let ([among, cross], (count, last)) =
            (covariances(kernel, &all, (&set.points, points)), (points.len(), members.len()));
        let (mut matrix, size) = (Columns::zeros(count + last, count + last), count + last);
        let mut load = Vec::with_capacity(size);
        for col in 0..count {
            let out = matrix.col_mut(col);
            out[..count].copy_from_slice(covariance.col(col));
            out[count..].copy_from_slice(&cross.col(col)[..last]);
            load.push(cross.col(col)[last]);
        }
        for col in 0..last {
            let out = &mut matrix.col_mut(count + col)[count..];
            out.copy_from_slice(&among.col(col)[..last]);
            out[col] *= 1.0 + NUGGET;
            load.push(among.col(col)[last]);
        }
        let solved = Cholesky::new(matrix)?.solve(Columns::from_column(load.clone()))?.values;
        let first = layout.first(field, sites.copy[site as usize], sites.time(site)) as u32;
        let members = members.iter().zip(&solved[count..]);
        Ok(SiteKriging {
            weights: points.iter().zip(&solved).map(|(point, &x)| (first + point, x)).collect(),
            patch: nearest,
            members: members.map(|(x, by)| (x.2 as u32, by / of_patch[x.2].1)).collect(),
            variance: (among.col(last)[last] - dot(&solved, &load)).max(0.0),
        })
    }

    /// The regressions of each field; none for one without points.
    fn regressions<'l>(&self, linked: &'l Linked) -> Result<&'l [FieldKriging]> {
        let fields = || linked.extensions.iter().enumerate();
        let indexes = get_or_make(&self.blocks.indexes, || {
            Ok(fields().map(|(field, x)| self.blocks.index(field, &x.kernel.sites)).collect())
        })?;
        let of_field = |(field, extension): (usize, &Extension)| {
            let (sites, index) = (&extension.kernel.sites, &indexes[field]);
            let key = |target: usize| {
                let (site, _) = placement(linked, field, target)?;
                let time = time_of(linked, target);
                let known = |_: &u32| index.contains_key(&(sites.copy[site as usize], time));
                (self.blocks.layout.fields[field].points > 0).then(|| (site, time.filter(known)))
            };
            let all = Vec::from_iter((0..linked.units.len()).map(key));
            let keys = distinct(all.iter().flatten().copied());
            memory::require(500.0 * keys.len() as f64)?;
            let of_site = |keys: &[(u32, Option<u32>)]| {
                let (site, of_field) = (keys[0].0, (field, &extension.kernel));
                let (here, copy) = (sites.stretched()[site as usize], sites.copy[site as usize]);
                let around = check_interrupt().map(|()| self.around(of_field, site))?;
                let of_key = |key: &(u32, Option<u32>)| {
                    let layer = index.get(&(copy, key.1));
                    let nearest = layer.map(|(tree, of)| of[tree.nearest(here, 1)[0].1 as usize]);
                    self.regress(of_field, (site, &around), nearest)
                };
                keys.iter().map(of_key).collect::<Result<Vec<_>>>()
            };
            let by_site = keys.par_chunk_by(|a, b| a.0 == b.0).map(of_site);
            let number = |key| keys.partition_point(|&other| other < key) as u32;
            Ok(FieldKriging {
                regressions: by_site.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect(),
                numbers: all.into_par_iter().map(|key| key.map(number)).collect(),
            })
        };
        get_or_make(&linked.kriging.on_points, || fields().map(of_field).collect())
            .map(Vec::as_slice)
    }

    /// The block of all units at a time, if there are any.
    fn block_at(&self, time: u32) -> Option<usize> {
        self.blocks.list.binary_search_by_key(&time, |block| block.time).ok()
    }
}

/// A field's site and factor at one of the targets, if it has the field.
fn placement(linked: &Linked, field: usize, target: usize) -> Option<Weighted> {
    let placement = linked.extensions[field].placements[linked.units[target] as usize];
    (placement.factor != 0.0).then_some((placement.site, placement.factor))
}

/// The time of one of the targets, if it has a field in time.
fn time_of(linked: &Linked, target: usize) -> Option<u32> {
    let all = linked.extensions.iter().map(|extension| &extension.kernel.sites).enumerate();
    let mut timed = all.filter(|field| field.1.has_time());
    timed.find_map(|(field, sites)| Some(sites.time(placement(linked, field, target)?.0)))
}

/// The covariances of a block's units with a field without points at some targets.
fn add_exact(
    block: &BlockPrior,
    (linked, field): (&Linked, usize),
    targets: &[usize],
    out: &mut Columns,
) {
    let kernel = &linked.extensions[field].kernel;
    let here = |site: &Weighted| kernel.sites.time(site.0) == block.block.time;
    let of_target = |&at: &usize| placement(linked, field, at).filter(here).unwrap_or_default();
    let sites = Vec::from_iter(targets.iter().map(of_target));
    for patch in block.block.patches.iter().filter(|patch| patch.field == field) {
        if patch.sites.len() == out.rows {
            return kernel.add_at_one_time([&sites, &patch.sites], false, out);
        }
        let mut found = Columns::zeros(patch.sites.len(), sites.len());
        kernel.add_at_one_time([&sites, &patch.sites], false, &mut found);
        out.update(|col, out| {
            let entries = patch.tile.members.iter().zip(found.col(col));
            entries.for_each(|(&at, x)| out[at as usize] += x);
        });
    }
}

/// Adds the means of a field without points to `out`, which like `alpha` has a row for each solution.
fn add_exact_means(
    prior: &Prior,
    (linked, field): (&Linked, usize),
    alpha: &Columns,
    out: &mut Columns,
) -> Result<()> {
    let sites = &linked.extensions[field].kernel.sites;
    let block_of =
        |at: usize| Some((prior.block_at(sites.time(placement(linked, field, at)?.0))?, at));
    let targets = distinct((0..linked.units.len()).filter_map(block_of));
    for of_block in targets.chunk_by(|a, b| a.0 == b.0) {
        let block = &prior.list[of_block[0].0];
        let (alpha, targets) =
            (alpha.take(&block.block.units), Vec::from_iter(of_block.iter().map(|x| x.1)));
        let of_targets = |some: &[usize]| {
            let mut cross = Columns::zeros(alpha.cols, some.len());
            add_exact(block, (linked, field), some, &mut cross);
            Columns::product(alpha.view(), cross.view())
        };
        let found: Vec<Columns> = targets.par_chunks(TARGETS).map(of_targets).collect();
        let columns = found.iter().flat_map(|x| (0..x.cols).map(move |col| x.col(col)));
        targets.iter().zip(columns).for_each(|(&at, x)| add_scaled(out.col_mut(at), 1.0, x));
        check_interrupt()?;
    }
    Ok(())
}

pub(super) fn add_means(
    system: &InducingSystem,
    solution: &Solution,
    linked: &Linked,
    out: &mut Columns,
) -> Result<()> {
    let (prior, weights) = (&*system.prior, system.weights(solution));
    let (alpha, by_rows) = (solution.alpha.transposed(), weights.transposed());
    out.add_along_rows(&by_rows, &linked.design);
    for (field, found) in prior.regressions(linked)?.iter().enumerate() {
        if prior.blocks.layout.fields[field].points == 0 {
            add_exact_means(prior, (linked, field), &alpha, out)?;
        }
        if found.regressions.is_empty() {
            continue;
        }
        // The field's mean in the units of the data.
        let mut at_units = prior.through_field(field, &weights)?;
        for BlockPrior { block, regressions, .. } in &prior.list {
            for (patch, regression) in block.patches.iter().zip(regressions) {
                if let Some(regression) = regression.as_ref().filter(|_| patch.field == field) {
                    let units =
                        Vec::from_iter(patch.tile.members.iter().map(|&x| block.units[x as usize]));
                    pass(&alpha, (&units, &units), regression.residual.view(), &mut at_units);
                }
            }
        }
        out.update(|target, out| {
            let Some((site, at)) = placement(linked, field, target).zip(found.numbers[target])
            else {
                return;
            };
            let SiteKriging { weights, patch, members, .. } = &found.regressions[at as usize];
            let units = patch.iter().cycle().zip(members).map(|([block, patch], &(member, x))| {
                let block = &prior.blocks.list[*block as usize];
                let member = block.patches[*patch as usize].tile.members[member as usize];
                (at_units.col(block.units[member as usize] as usize), x)
            });
            let columns = weights.iter().map(|&(at, x)| (by_rows.col(at as usize), x));
            add_combination(out, columns.chain(units).map(|(column, x)| (column, site.1 * x)));
        });
    }
    check_interrupt()
}

/// The targets of one batch, for their variances.
struct Targets<'t> {
    system: &'t InducingSystem<'t>,
    linked: &'t Linked<'t>,
    fields: &'t [FieldKriging],
}

impl Targets<'_> {
    /// Each field that a target has, with its site and factor and any regression.
    fn of_fields(
        &self,
        target: usize,
    ) -> impl Iterator<Item = (usize, Weighted, Option<&SiteKriging>)> {
        self.fields.iter().enumerate().filter_map(move |(field, found)| {
            let site = placement(self.linked, field, target)?;
            Some((field, site, found.numbers[target].map(|at| &found.regressions[at as usize])))
        })
    }

    /// The block whose residuals a target shares. It is at the target's time, if that has one.
    fn block_of(&self, target: usize) -> Option<usize> {
        let (prior, time) = (&self.system.prior, time_of(self.linked, target));
        let mut blocks = self.of_fields(target).filter_map(|(.., found)| match found {
            Some(found) => Some(found.patch?[0] as usize),
            None => prior.block_at(time?),
        });
        blocks.find(|&at| time.is_none_or(|time| time == prior.blocks.list[at].time))
    }

    /// The weights that a target's variance involves, in any order.
    fn weights_of(&self, target: usize) -> impl Iterator<Item = u32> {
        let of_fields = self.of_fields(target).filter_map(|field| field.2).flat_map(|found| {
            let blocks = &self.system.prior.blocks.list;
            let patch = found.patch.map(|[block, at]| &blocks[block as usize].patches[at as usize]);
            let of_patch =
                patch.into_iter().flat_map(|x| x.points.iter().map(|at| x.first as u32 + at));
            found.weights.iter().map(|weight| weight.0).chain(of_patch)
        });
        sparse_row(&self.linked.design, target).0.iter().copied().chain(of_fields)
    }

    /// The cliques of the data, each with the weights of the targets in its block, and those of the
    /// targets that have none.
    fn cliques(&self, sorted: &[(Option<usize>, usize)]) -> Vec<Vec<u32>> {
        let blocks = &self.system.prior.blocks.list;
        let mut cliques = Vec::from_iter(blocks.iter().map(|block| block.weights.clone()));
        for group in sorted.chunk_by(|a, b| a.0 == b.0) {
            let of_targets = group.iter().map(|target| self.weights_of(target.1));
            match group[0].0 {
                Some(at) => {
                    cliques[at] = distinct(of_targets.flatten().chain(blocks[at].weights.clone()))
                }
                None => cliques.extend(of_targets.map(distinct)),
            }
        }
        cliques
    }

    /// Also adds the covariances of its regressions' residuals with the units of `block` to `cross`.
    fn target(
        &self,
        (target, posterior): (usize, &WeightMatrix),
        block: Option<usize>,
        cross: &mut [f64],
    ) -> Target {
        let (weights, values) = sparse_row(&self.linked.design, target);
        let mut entries = Vec::from_iter(weights.iter().copied().zip(values.iter().copied()));
        let mut found = Target::default();
        for (field, site, regression) in self.of_fields(target) {
            let Some(SiteKriging { weights, patch, members, variance }) = regression else {
                found.variance += self.linked.extensions[field].kernel.variance(site);
                continue;
            };
            entries.extend(weights.iter().map(|&(at, x)| (at, site.1 * x)));
            found.variance += site.1 * site.1 * variance;
            let Some([number, at]) = patch.map(|x| x.map(|x| x as usize)) else { continue };
            let prior = &self.system.prior.list[number];
            let (patch, Some(regression)) = (&prior.block.patches[at], &prior.regressions[at])
            else {
                continue;
            };
            let combined = |column: &[f64]| {
                site.1 * members.iter().map(|&(at, x)| x * column[at as usize]).sum::<f64>()
            };
            let columns = patch.points.iter().enumerate();
            entries.extend(columns.map(|(col, x)| {
                (patch.first as u32 + x, combined(regression.coefficients.col(col)))
            }));
            let shared = Vec::from_iter(
                (0..patch.sites.len()).map(|col| combined(regression.residual.col(col))),
            );
            found.variance += combined(&shared);
            if block == Some(number) {
                patch.tile.members.iter().zip(shared).for_each(|(&at, x)| cross[at as usize] += x);
            }
        }
        entries.sort_by_key(|entry| entry.0);
        for equal in entries.chunk_by(|a, b| a.0 == b.0) {
            found.weights.push(equal[0].0);
            found.values.push(equal.iter().map(|entry| entry.1).sum());
        }
        let among = posterior.between(&found.weights, &found.weights);
        let forms =
            found.values.iter().enumerate().map(|(col, x)| x * dot(among.col(col), &found.values));
        Target { variance: found.variance + forms.sum::<f64>(), ..found }
    }

    /// With `r` the covariances of a target's residual with the units of its block, the data take
    /// `rᵀ V⁻¹ r + 2 rᵀ G Z C z` from its variance.
    fn in_block(
        &self,
        number: usize,
        (targets, posterior): (&[usize], &WeightMatrix),
    ) -> Result<Vec<f64>> {
        let (prior, noise) = (&self.system.prior.list[number], &self.system.noise[number]);
        let spread = prior.at_units(&prior.with_weights(posterior, &prior.block.weights));
        let marginal = noise.marginal(&noise.times(&spread));
        let of_targets = |some: &[usize]| {
            check_interrupt()?;
            let mut cross = Columns::zeros(marginal.rows, some.len());
            let columns = some.iter().zip(cross.values.chunks_mut(marginal.rows));
            let found = Vec::from_iter(
                columns.map(|(&at, out)| self.target((at, posterior), Some(number), out)),
            );
            let fields = self.system.prior.blocks.layout.fields.iter().enumerate();
            for (field, _) in fields.filter(|field| field.1.points == 0) {
                add_exact(prior, (self.linked, field), some, &mut cross);
            }
            let weights = distinct(found.iter().flat_map(|target| &target.weights).copied());
            let with_weights = prior.with_weights(posterior, &weights);
            let [solved, known] =
                [&noise.inverse, &marginal].map(|x| Columns::product(x.view(), cross.view()));
            let of_target = |(col, target): (usize, &Target)| {
                let column =
                    |weight: &u32| with_weights.col(weights.partition_point(|x| x < weight));
                let entries = target.weights.iter().zip(&target.values);
                let mixed: f64 =
                    entries.map(|(weight, x)| x * dot(column(weight), solved.col(col))).sum();
                (target.variance - dot(known.col(col), cross.col(col)) - 2.0 * mixed).max(0.0)
            };
            Ok(Vec::from_iter(found.iter().enumerate().map(of_target)))
        };
        Ok(targets.par_chunks(TARGETS).map(of_targets).collect::<Result<Vec<_>>>()?.concat())
    }
}

pub(super) fn variances(system: &InducingSystem, linked: &Linked) -> Result<Vec<f64>> {
    let all = Targets { system, linked, fields: system.prior.regressions(linked)? };
    let sorted = distinct((0..linked.units.len()).map(|at| (all.block_of(at), at)));
    let blocks = system.prior.blocks;
    let widened;
    let posterior = if blocks.pattern.is_some() {
        widened = system.posterior_on(&blocks.layout.pattern(all.cliques(&sorted))?)?;
        &widened
    } else {
        system.whole_posterior()?
    };
    let of_block = |group: &[(Option<usize>, usize)]| {
        let targets = Vec::from_iter(group.iter().map(|target| target.1));
        let alone = |&at: &usize| {
            check_interrupt().map(|()| all.target((at, posterior), None, &mut []).variance)
        };
        match group[0].0 {
            Some(number) => all.in_block(number, (&targets, posterior)),
            None => targets.par_iter().with_min_len(TARGETS).map(alone).collect(),
        }
    };
    let found: Vec<_> =
        sorted.par_chunk_by(|a, b| a.0 == b.0).map(of_block).collect::<Result<_>>()?;
    let mut variances = vec![0.0; sorted.len()];
    sorted.iter().zip(found.concat()).for_each(|(target, x)| variances[target.1] = x);
    Ok(variances)
}
