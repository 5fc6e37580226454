//! How the units of a batch are regressed on inducing points, whatever the parameters.
//!
//! The units of each time are cut into compact groups. In each, the units that have one copy of one
//! field are a *patch*, which is regressed on the points nearest to its members. A *block* is a set
//! of units whose residuals are correlated: one group, or all of a time if a field's patches are whole.

use super::design::distinct;
use super::point_blocks::point_blocks;
use super::{Batch, Component, PointBlock, SiteField};
use crate::kernel::{Inducing, InducingPoint, Sites, Weighted};
use crate::linalg::{Columns, Pattern, dense_rows};
use crate::mesh::Neighbours;
use crate::mesh::vector::{Point, extent};
use crate::runtime::check_interrupt;
use crate::{Result, ensure, memory};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// A sparse product pays if it has this many times fewer entries than a dense one.
const SPARSE_SAVING: usize = 4;

pub(crate) struct PointSet {
    pub points: Vec<InducingPoint>,
    /// Of those, in the field's stretched coordinates.
    pub tree: Neighbours,
    /// If they are conditioned on some of each other.
    pub blocks: Option<Arc<[PointBlock]>>,
}

/// Where the weights of one field are: its values at its inducing points.
pub(crate) struct FieldWeights {
    first: usize,
    /// The most of any time.
    pub points: usize,
    pub copies: usize,
    pub timed: bool,
    pub whole: bool,
    /// One for all times, or one for each.
    pub sets: Vec<PointSet>,
}

impl FieldWeights {
    pub fn at(&self, time: u32) -> &PointSet {
        &self.sets[(time as usize).min(self.sets.len() - 1)]
    }
}

/// The points of a field for all times, or for each of this many. A time without data has those of
/// its neighbour, which leaves the others' distribution as it is.
fn point_sets(sites: &Sites, inducing: &Inducing, times: usize) -> Vec<PointSet> {
    let mut visited = vec![BTreeMap::new(); if inducing.at_sites { times } else { 1 }];
    for site in (0..sites.count() as u32).filter(|_| inducing.at_sites) {
        visited[sites.time(site) as usize].insert(sites.place(site), sites.as_inducing(site));
    }
    let mut last = visited.iter().find(|x| !x.is_empty()).unwrap_or(&visited[0]);
    let of_time = |here| {
        last = Some(here).filter(|x: &&BTreeMap<_, _>| !x.is_empty()).unwrap_or(last);
        let points = Vec::from_iter(inducing.points.iter().chain(last.values()).copied());
        let centres = Vec::from_iter(points.iter().map(|x| sites.stretch(x.centre)));
        let conditioning = inducing.conditioning.filter(|_| !points.is_empty());
        let blocks = conditioning.map(|count| point_blocks(&centres, count).into());
        PointSet { tree: Neighbours::new(&centres), points, blocks }
    };
    visited.iter().map(of_time).collect()
}

/// The order of all weights, as the variables of a [`Bordered`](crate::linalg::Bordered) matrix.
/// Its border has those of groupings and smooths and then those of fields without time.
pub(crate) struct WeightLayout {
    pub fields: Vec<FieldWeights>,
    /// The weights of the groupings and smooths, of the whole border, and of each time.
    pub given: usize,
    pub border: usize,
    pub width: usize,
    pub times: usize,
    /// Whether some time depends on the one before.
    pub linked: bool,
}

/// A dense part of a block's design, as positions among the block's units and among its weights.
#[derive(Default)]
pub(crate) struct Tile {
    pub members: Vec<u32>,
    pub columns: Vec<u32>,
}

pub(crate) struct Patch {
    /// The field's number among the site fields, and the first weight of its copy at its time.
    pub field: usize,
    pub first: usize,
    pub sites: Vec<Weighted>,
    pub points: Vec<u32>,
    pub tile: Tile,
}

pub(crate) struct InducingBlock {
    pub time: u32,
    /// Positions in the batch.
    pub units: Vec<u32>,
    /// The weights that its units touch, sorted.
    pub weights: Vec<u32>,
    pub patches: Vec<Patch>,
    /// The design of the groupings and smooths.
    pub given: Vec<(Tile, Columns)>,
}

/// For each copy of one field, at each time and at any: a tree of its sites, and for each of those the
/// numbers of its block and of its patch.
pub(crate) type PatchIndex = BTreeMap<(u32, Option<u32>), (Neighbours, Vec<[u32; 2]>)>;

pub(crate) struct InducingBlocks {
    pub layout: Arc<WeightLayout>,
    /// In the order of their times.
    pub list: Vec<InducingBlock>,
    /// For each unit, its block and its position there.
    pub positions: Vec<[u32; 2]>,
    /// Whether the times are independent, and few of their weights meet each of the border.
    pub sparse: bool,
    /// That of the weights' precision, if it [has one](WeightLayout::is_patterned).
    pub pattern: Option<Arc<Pattern>>,
    /// For each field, once targets have needed them.
    pub indexes: OnceLock<Vec<PatchIndex>>,
}

/// A unit, or the two of a pair, which are never parted.
struct Atom {
    time: u32,
    point: Point,
    units: [Option<u32>; 2],
}

impl WeightLayout {
    /// `None` unless the fields have inducing points. The other terms have `given` weights.
    pub fn new(
        fields: &[SiteField],
        components: &[Component],
        given: usize,
    ) -> Result<Option<Self>> {
        let all = Vec::from_iter(fields.iter().filter_map(|x| x.sites.inducing.as_ref()));
        if all.is_empty() {
            return Ok(None);
        }
        ensure!(all.len() == fields.len(), "The fields need one engine.");
        let times = fields.iter().map(|x| components[x.term].term.layers()).max().unwrap_or(1);
        let mut layout =
            Self { fields: Vec::new(), given, border: given, width: 0, times, linked: false };
        for (SiteField { term, sites, .. }, inducing) in fields.iter().zip(all) {
            let Component { term, copies, .. } = &components[*term];
            let sets = point_sets(sites, inducing, term.layers());
            let points = sets.iter().map(|set| set.points.len()).max().unwrap_or(0);
            let timeline = term.in_time().map(|pair| pair.1);
            ensure!(!sites.has_areas(), "Inducing points take no polygons.");
            ensure!(timeline.is_none() || term.layers() == times, "The fields need one time.");
            let exact = timeline.is_some_and(|timeline| timeline.is_independent());
            ensure!(points > 0 || exact, "A field needs inducing points, or independent times.");
            let timeless = timeline.is_none() || inducing.conditioning.is_none();
            ensure!(timeless, "The points of a field in time have their whole covariance.");
            layout.linked |= timeline.is_some() && !exact;
            let size = if timeline.is_some() { &mut layout.width } else { &mut layout.border };
            let first = *size;
            *size += copies * points;
            let (copies, timed, whole) =
                (*copies, timeline.is_some(), inducing.whole || points == 0);
            layout.fields.push(FieldWeights { first, points, copies, timed, whole, sets });
        }
        memory::require(layout.bytes(!layout.linked))?;
        Ok(Some(layout))
    }

    pub fn count(&self) -> usize {
        self.border + self.times * self.width
    }

    /// The first weight of a copy of a field at a time.
    pub fn first(&self, field: usize, copy: u32, time: u32) -> usize {
        let FieldWeights { first, points, timed, .. } = self.fields[field];
        let step = if timed { self.border + time as usize * self.width } else { 0 };
        step + first + copy as usize * points
    }

    /// Whether no weights have a time, and those of some field have a sparse prior.
    fn is_patterned(&self) -> bool {
        self.width == 0 && self.fields.iter().any(|field| field.sets[0].blocks.is_some())
    }

    /// The pattern of that prior and of some more `cliques`.
    pub fn pattern(&self, mut cliques: Vec<Vec<u32>>) -> Result<Arc<Pattern>> {
        let mut positions = vec![None; self.border];
        cliques.push((0..self.given as u32).collect());
        for (number, field) in self.fields.iter().enumerate().filter(|field| !field.1.timed) {
            let PointSet { points, blocks, .. } = &field.sets[0];
            for first in (0..field.copies as u32).map(|copy| self.first(number, copy, 0)) {
                if blocks.is_none() {
                    cliques.push((first as u32..).take(points.len()).collect());
                }
                for block in blocks.iter().flat_map(|blocks| blocks.iter()) {
                    cliques.push(block.clique.iter().map(|point| first as u32 + point).collect());
                    for point in block.members.iter().map(|&point| point as usize) {
                        positions[first + point] = block.local.then_some(points[point].centre);
                    }
                }
            }
        }
        Pattern::new(&cliques, &positions)
    }

    /// About the bytes of the factor of the weights' precision and of its inverse, whose blocks
    /// between a time and the border may be `sparse`. Those on a pattern are not counted, but the
    /// regressions of their prior are.
    fn bytes(&self, sparse: bool) -> f64 {
        if self.is_patterned() {
            let blocks = self.fields.iter().flat_map(|field| &field.sets[0].blocks);
            return blocks
                .flat_map(|x| x.iter())
                .map(|x| 56.0 * x.clique.len().pow(2) as f64)
                .sum();
        }
        let [border, width] = [self.border, self.width].map(|x| x as f64);
        let stepwise = self.fields.iter().flat_map(|field| &field.sets[1..]);
        let of_steps: f64 = stepwise.map(|set| 120.0 * (set.points.len() as f64).powi(2)).sum();
        let across = if sparse { 0.0 } else { border + width };
        of_steps + 16.0 * (2.0 * border * border + self.times as f64 * width * (width + across))
    }
}

/// Halves some atoms along their widest axis, at the largest gap near their middle, until each
/// group has at most `most`.
fn cut(atoms: &mut [Atom], most: usize) -> Vec<Vec<u32>> {
    if atoms.len() <= most {
        return vec![atoms.iter().flat_map(|atom| atom.units).flatten().collect()];
    }
    let [low, high] = extent(atoms.iter().map(|atom| atom.point));
    let side = |axis: usize| high[axis] - low[axis];
    let axis = (1..3).fold(0, |best, axis| if side(axis) > side(best) { axis } else { best });
    atoms.sort_by(|a, b| a.point[axis].total_cmp(&b.point[axis]));
    let gap = |at: usize| atoms[at].point[axis] - atoms[at - 1].point[axis];
    let (half, room) = (atoms.len() / 2, atoms.len() / 6);
    let middle = (half - room..=half + room)
        .fold(half, |best, at| if gap(at) > gap(best) { at } else { best });
    let (lower, upper) = atoms.split_at_mut(middle);
    let (mut groups, mut more) = rayon::join(|| cut(lower, most), || cut(upper, most));
    groups.append(&mut more);
    groups
}

/// The atoms of a batch, in the order of their times.
fn atoms(fields: &[SiteField], batch: &Batch) -> Result<Vec<Atom>> {
    let mut groups = Vec::from_iter((0..batch.units.len() as u32).map(|at| [Some(at), None]));
    for pair in &batch.pairs {
        groups[pair.first][1] = groups[pair.second][0].take();
    }
    let of_units = |units: [Option<u32>; 2]| {
        let sites = || {
            let units = units.into_iter().flatten().map(|at| batch.units[at as usize] as usize);
            let all =
                units.flat_map(|unit| fields.iter().map(move |x| (&x.sites, x.placements[unit])));
            all.filter(|site| site.1.factor != 0.0)
                .map(|(sites, placement)| (sites, placement.site))
        };
        let mut times = sites().filter(|site| site.0.has_time()).map(|(sites, at)| sites.time(at));
        let time = times.next().unwrap_or(0);
        ensure!(times.all(|other| other == time), "The fields need one time.");
        let point = sites().next().map_or([0.0; 3], |(sites, at)| sites.as_inducing(at).centre);
        Ok(Atom { time, point, units })
    };
    let mut atoms: Vec<_> =
        groups.into_iter().filter(|x| x[0].is_some()).map(of_units).collect::<Result<_>>()?;
    atoms.sort_by_key(|atom| atom.time);
    Ok(atoms)
}

impl InducingBlock {
    fn new(
        (fields, layout): (&[SiteField], &WeightLayout),
        batch: &Batch,
        (time, groups): (u32, &[Vec<u32>]),
    ) -> Self {
        let (units, mut patches, mut given) = (groups.concat(), Vec::new(), Vec::new());
        let mut add_patches = |field: usize, members: std::ops::Range<usize>| {
            let (SiteField { sites, placements, .. }, tree) =
                (&fields[field], &layout.fields[field].at(time).tree);
            let mut by_copy = BTreeMap::<u32, (Vec<u32>, Vec<Weighted>)>::new();
            for at in members {
                let placement = placements[batch.units[units[at] as usize] as usize];
                if placement.factor != 0.0 {
                    let patch = by_copy.entry(sites.copy[placement.site as usize]).or_default();
                    patch.0.push(at as u32);
                    patch.1.push((placement.site, placement.factor));
                }
            }
            let count = sites.inducing.as_ref().map_or(1, |inducing| inducing.neighbours);
            for (copy, (members, of_patch)) in by_copy {
                let near =
                    |site: &Weighted| tree.nearest(sites.stretched()[site.0 as usize], count);
                let points = distinct(of_patch.iter().flat_map(near).map(|found| found.1));
                let first = layout.first(field, copy, time);
                let columns = points.iter().map(|point| first as u32 + point).collect();
                let tile = Tile { members, columns };
                patches.push(Patch { field, first, sites: of_patch, points, tile });
            }
        };
        let (whole, local): (Vec<_>, Vec<_>) =
            (0..fields.len()).partition(|&field| layout.fields[field].whole);
        whole.into_iter().for_each(|field| add_patches(field, 0..units.len()));
        let mut start = 0;
        for group in groups {
            let members = start..start + group.len();
            local.iter().for_each(|&field| add_patches(field, members.clone()));
            let (columns, design) = dense_rows(&batch.design, group, &[]);
            given.push((Tile { members: members.map(|at| at as u32).collect(), columns }, design));
            start += group.len();
        }
        given.retain(|(tile, _)| !tile.columns.is_empty());
        let of_patches = patches.iter_mut().map(|patch| &mut patch.tile);
        let tiles = Vec::from_iter(of_patches.chain(given.iter_mut().map(|tile| &mut tile.0)));
        let weights = distinct(tiles.iter().flat_map(|tile| &tile.columns).copied());
        for column in tiles.into_iter().flat_map(|tile| &mut tile.columns) {
            *column = weights.partition_point(|weight| weight < column) as u32;
        }
        Self { time, units, weights, patches, given }
    }
}

impl InducingBlocks {
    pub fn new(fields: &[SiteField], layout: &Arc<WeightLayout>, batch: &Batch) -> Result<Self> {
        let all = fields.iter().filter_map(|field| field.sites.inducing.as_ref());
        let (most, mut atoms) = (all.map(|x| x.members).max().unwrap_or(1), atoms(fields, batch)?);
        let times = atoms.chunk_by_mut(|a, b| a.time == b.time);
        let times = Vec::from_iter(times.map(|atoms| (atoms[0].time, cut(atoms, most))));
        let whole = layout.fields.iter().any(|field| field.whole);
        let blocks = times.iter().flat_map(|(time, groups)| {
            groups.chunks(if whole { groups.len() } else { 1 }).map(|groups| (*time, groups))
        });
        let list = Vec::from_iter(blocks).into_par_iter().map(|block| {
            check_interrupt().map(|()| InducingBlock::new((fields, layout), batch, block))
        });
        let (list, mut positions): (Vec<_>, _) =
            (list.collect::<Result<_>>()?, vec![[0; 2]; batch.units.len()]);
        for (number, block) in (0..).zip(&list) {
            (0..).zip(&block.units).for_each(|(at, &unit)| positions[unit as usize] = [number, at]);
        }
        let meetings = list.iter().map(|InducingBlock { weights, .. }| {
            let outer = weights.partition_point(|&at| (at as usize) < layout.border);
            outer * (weights.len() - outer)
        });
        let entries = layout.times * layout.width * layout.border;
        let sparse = !layout.linked && SPARSE_SAVING * meetings.sum::<usize>() < entries;
        let cliques = || list.iter().map(|block| block.weights.clone()).collect();
        let pattern = layout.is_patterned().then(|| layout.pattern(cliques())).transpose()?;
        let (layout, indexes) = (Arc::clone(layout), OnceLock::new());
        Ok(Self { layout, list, positions, sparse, pattern, indexes })
    }

    /// About the bytes that a system holds, with the derivatives of its patches.
    pub fn bytes(&self) -> f64 {
        let of_patch = |patch: &Patch| 4 * (patch.sites.len() + patch.points.len()).pow(2);
        let of_block = |block: &InducingBlock| {
            2 * block.units.len().pow(2) + block.patches.iter().map(of_patch).sum::<usize>()
        };
        self.layout.bytes(self.sparse)
            + self.pattern.as_ref().map_or(0.0, |pattern| pattern.bytes())
            + self.list.iter().map(|x| 8.0 * of_block(x) as f64).sum::<f64>()
    }

    /// `sites` begin with those of the data.
    pub fn index(&self, field: usize, sites: &Sites) -> PatchIndex {
        let mut layers = BTreeMap::<_, (Vec<Point>, Vec<[u32; 2]>)>::new();
        let (timed, any_timed) = (sites.has_time(), self.layout.fields.iter().any(|x| x.timed));
        for (number, block) in (0..).zip(&self.list) {
            for (at, patch) in (0..).zip(&block.patches).filter(|patch| patch.1.field == field) {
                let times = [any_timed.then_some(Some(block.time)), (!timed).then_some(None)];
                for time in times.into_iter().flatten() {
                    let layer = layers.entry((sites.copy[patch.sites[0].0 as usize], time));
                    let (points, patches) = layer.or_default();
                    points.extend(patch.sites.iter().map(|x| sites.stretched()[x.0 as usize]));
                    patches.resize(points.len(), [number, at]);
                }
            }
        }
        layers.into_iter().map(|(key, layer)| (key, (Neighbours::new(&layer.0), layer.1))).collect()
    }
}
