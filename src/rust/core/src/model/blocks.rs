//! The conditioning sets of Vecchia's approximation, which do not depend on the parameters.
//!
//! The units of a batch are ordered from coarse to fine, in levels that each have four times as many
//! as the one before. A block is a compact set of units of one level. It is conditioned on the
//! nearest earlier units of each of its members, in the metric of each field.

use super::design::distinct;
use super::{Placement, SiteField};
use crate::kernel::{Position, Sites};
use crate::mesh::Neighbours;
use crate::mesh::vector::extent;
use crate::runtime::check_interrupt;
use crate::spde::get_or_make;
use crate::{Result, memory};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// A block has the units of its level in a cell of this many units of that level and coarser ones.
const CELL: usize = 32;
/// The most units of the coarsest level.
const COARSEST: usize = 8;
/// The largest side of a cell of targets that share their neighbours, over the distance to the
/// furthest of their nearest units. A unit at a target is then always among those of its cell.
const TARGET_CELL: f64 = 0.45;

/// One field's units, by their rank in the order.
struct Index {
    copies: Vec<Option<u32>>,
    positions: Vec<Position>,
    /// Whether all units are of one copy.
    joins_all: bool,
    /// The longest side of the box round them, or one if they are at one place.
    size: f64,
    /// For each copy and each level, a tree of the units of that level and coarser ones.
    trees: BTreeMap<u32, Vec<Neighbours<4>>>,
}

struct Order {
    /// The position in the batch of the unit of each rank.
    units: Vec<u32>,
    /// As [`in_levels`] gives them.
    levels: Vec<Vec<usize>>,
    /// For each site field. Several fields can link units that share no copy of any, so they have one
    /// more, in which all units are of one copy at their plain coordinates.
    indexes: Vec<Index>,
}

pub(crate) struct UnitBlock {
    /// Positions in the batch: the units that are `given`, and then the block's members.
    pub units: Vec<u32>,
    pub given: usize,
    /// The number of blocks that it stands for.
    pub weight: f64,
}

pub(crate) struct UnitBlocks {
    order: Arc<Order>,
    /// The nearest earlier units that each unit brings to its block, for each field.
    pub neighbours: usize,
    /// The most blocks of each level that are used.
    most: usize,
    list: OnceLock<Vec<UnitBlock>>,
}

/// Where the neighbours of a target in one field are sought: the centre of a cell that depends only
/// on the target and the data.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Anchor {
    field: usize,
    copy: u32,
    centre: [u64; 4],
    /// Whether no unit is much nearer than the others. The target then has twice the neighbours.
    in_gap: bool,
}

/// Orders points so that each aligned run whose length is a power of two is a compact cell.
pub(super) fn bisect(points: &mut [(Position, u32)]) {
    if points.len() < 2 {
        return;
    }
    let [low, high] = extent(points.iter().map(|point| point.0));
    let side = |axis: usize| high[axis] - low[axis];
    let axis = (1..4).fold(0, |best, axis| if side(axis) > side(best) { axis } else { best });
    let half = points.len().next_power_of_two() / 2;
    points.select_nth_unstable_by(half, |a, b| {
        let ties = || a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal);
        a.0[axis].total_cmp(&b.0[axis]).then_with(ties)
    });
    let (lower, upper) = points.split_at_mut(half);
    if half > 4096 {
        rayon::join(|| bisect(lower), || bisect(upper));
    } else {
        [lower, upper].into_iter().for_each(bisect);
    }
}

/// Points that have been [bisected](bisect), from coarse to fine. For each level, the rank at which
/// each block begins, and then that at which the last ends.
pub(super) fn in_levels(points: &[(Position, u32)]) -> (Vec<u32>, Vec<Vec<usize>>) {
    let count = points.len();
    let top = (0..).find(|level| COARSEST << (2 * level) >= count).unwrap_or(0);
    let (mut ordered, mut levels) = (Vec::with_capacity(count), Vec::new());
    for level in (0..=top).rev() {
        let (stride, mut starts) = (1 << (2 * level), vec![ordered.len()]);
        for cell in points.chunks(CELL * stride) {
            let members = cell.iter().step_by(stride).enumerate();
            ordered.extend(members.filter(|x| level == top || x.0 % 4 != 0).map(|x| x.1.1));
            starts.push(ordered.len());
        }
        starts.dedup();
        levels.push(starts);
    }
    (ordered, levels)
}

fn copy_of(sites: &Sites, placement: Placement) -> Option<u32> {
    (placement.factor != 0.0).then(|| sites.copy[placement.site as usize])
}

impl Index {
    fn new(units: impl Iterator<Item = Option<(u32, Position)>>, levels: &[Vec<usize>]) -> Self {
        let (copies, positions): (Vec<_>, Vec<_>) =
            units.map(|unit| (unit.map(|x| x.0), unit.map_or([0.0; 4], |x| x.1))).unzip();
        let mut ranks: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for (rank, copy) in (0..).zip(&copies) {
            copy.iter().for_each(|&copy| ranks.entry(copy).or_default().push(rank));
        }
        let of_copy = |(copy, ranks): (u32, Vec<u32>)| {
            let of_level = |level: &Vec<usize>| {
                let end = level[level.len() - 1] as u32;
                Neighbours::among(&positions, ranks.iter().copied().take_while(|&rank| rank < end))
            };
            (copy, levels.iter().map(of_level).collect())
        };
        let trees = ranks.into_par_iter().map(of_copy).collect();
        let [low, high] = extent(positions.iter().copied());
        let size = (0..4).map(|axis| high[axis] - low[axis]).fold(0.0, f64::max);
        let joins_all = copies.iter().all(|copy| copy.is_some() && *copy == copies[0]);
        Self { copies, positions, joins_all, size: if size > 0.0 { size } else { 1.0 }, trees }
    }
}

impl Order {
    fn new(fields: &[SiteField], units: &[u32]) -> Self {
        let placement = |field: &SiteField, at: u32| field.placements[units[at as usize] as usize];
        // Cells are compact in time too, if a field has one, and hold one copy of every field.
        let lead = fields.iter().find(|field| field.sites.has_time()).unwrap_or(&fields[0]);
        let position = |at: u32| {
            let mut present = [lead].into_iter().chain(fields).map(|x| (x, placement(x, at)));
            let found = present.find(|pair| pair.1.factor != 0.0);
            found.map_or([0.0; 4], |(field, placement)| field.sites.position(placement.site))
        };
        let copies = |at: u32| fields.iter().map(move |x| copy_of(&x.sites, placement(x, at)));
        let mut points = Vec::from_iter((0..units.len() as u32).map(|at| (position(at), at)));
        points.sort_by(|a, b| copies(a.1).cmp(copies(b.1)));
        points.chunk_by_mut(|a, b| copies(a.1).eq(copies(b.1))).for_each(bisect);

        let (ordered, levels) = in_levels(&points);
        let index = |field: &SiteField| {
            let placements = ordered.iter().map(|&at| placement(field, at));
            let unit = |x| Some((copy_of(&field.sites, x)?, field.sites.position(x.site)));
            Index::new(placements.map(unit), &levels)
        };
        let mut indexes = Vec::from_iter(fields.iter().map(index));
        if fields.len() > 1 {
            let unit = |&at: &u32| {
                let field = fields.iter().find(|field| placement(field, at).factor != 0.0)?;
                Some((0, field.sites.plain_position(placement(field, at).site)))
            };
            indexes.push(Index::new(ordered.iter().map(unit), &levels));
        }
        Self { units: ordered, levels, indexes }
    }

    fn block(&self, (level, at, weight): (usize, usize, f64), neighbours: usize) -> UnitBlock {
        let ranks = self.levels[level][at]..self.levels[level][at + 1];
        let (count, mut found) = (neighbours.min(ranks.start), Vec::new());
        let of_fields = &self.indexes[..self.indexes.len().max(2) - 1];
        let joined = of_fields.iter().any(|index| index.joins_all);
        for index in (if joined { of_fields } else { &self.indexes }).iter().filter(|_| count > 0) {
            for (copy, rank) in ranks.clone().filter_map(|x| Some((index.copies[x]?, x))) {
                let (tree, earlier) = (&index.trees[&copy][level], |x| (x as usize) < ranks.start);
                let nearest = tree.nearest_of(index.positions[rank], count, earlier);
                found.extend(nearest.iter().map(|other| other.1 as usize));
            }
        }
        let given = distinct(found.into_iter());
        let units = given.iter().copied().chain(ranks).map(|rank| self.units[rank]).collect();
        UnitBlock { units, given: given.len(), weight }
    }
}

impl UnitBlocks {
    pub fn new(fields: &[SiteField], units: &[u32], neighbours: usize) -> Result<Self> {
        memory::require((150 * fields.len() * units.len()) as f64)?;
        let order = Arc::new(Order::new(fields, units));
        Ok(Self { order, neighbours, most: usize::MAX, list: OnceLock::new() })
    }

    /// The same order with other `neighbours`, where up to `most` blocks of each level stand for all.
    pub fn sample(&self, neighbours: usize, most: usize) -> Self {
        Self { order: Arc::clone(&self.order), neighbours, most, list: OnceLock::new() }
    }

    /// The level, the number and the weight of each block that is used.
    fn chosen(&self) -> Vec<(usize, usize, f64)> {
        let of_level = |(level, starts): (usize, &Vec<usize>)| {
            let (all, size) = (starts.len() - 1, |at: usize| starts[at + 1] - starts[at]);
            let taken = all.min(self.most);
            let some = (0..taken).map(move |at| (2 * at + 1) * all / (2 * taken));
            let units: usize = some.clone().map(size).sum();
            let weight = (starts[all] - starts[0]) as f64 / units as f64;
            some.map(move |at| (level, at, weight))
        };
        self.order.levels.iter().enumerate().flat_map(of_level).collect()
    }

    pub fn largest_weight(&self) -> f64 {
        self.chosen().iter().fold(1.0, |largest, block| block.2.max(largest))
    }

    pub fn list(&self) -> Result<&[UnitBlock]> {
        let block = |chosen| check_interrupt().map(|()| self.order.block(chosen, self.neighbours));
        Ok(get_or_make(&self.list, || self.chosen().into_par_iter().map(block).collect())?)
    }

    /// The entries of the covariances of all blocks.
    pub fn entries(&self) -> Result<f64> {
        Ok(self.list()?.iter().map(|block| (block.units.len() as f64).powi(2)).sum())
    }

    /// The nearest units that a target has, and those that it has in each coarser sample. The latter
    /// surround a target that lies in a gap or beside a track.
    fn target_counts(&self) -> [usize; 2] {
        [16 + 2 * self.neighbours, 8 + self.neighbours / 4]
    }

    fn nearest(
        &self,
        tree: &Neighbours<4>,
        (position, count): (Position, usize),
        left_out: Option<u32>,
    ) -> Vec<(f64, u32)> {
        let units = &self.order.units;
        let wanted = |rank: u32| left_out.is_none_or(|unit| units[rank as usize] != unit);
        tree.nearest_of(position, count.min(units.len()), wanted)
    }

    /// For a target that has a site in some fields, each given by its number. One unit may be
    /// `left_out`.
    pub fn anchors(&self, target: &[(usize, &Sites, u32)], left_out: Option<u32>) -> Vec<Anchor> {
        let indexes = &self.order.indexes;
        let of_field = |&(field, sites, site): &(usize, &Sites, u32)| {
            self.anchor((field, sites.copy[site as usize], sites.position(site)), left_out)
        };
        let mut found = Vec::from_iter(target.iter().filter_map(of_field));
        if indexes.len() > 1
            && !found.is_empty()
            && !found.iter().any(|x| indexes[x.field].joins_all)
        {
            let position = target[0].1.plain_position(target[0].2);
            found.extend(self.anchor((indexes.len() - 1, 0, position), left_out));
        }
        found
    }

    fn anchor(
        &self,
        (field, copy, position): (usize, u32, Position),
        left_out: Option<u32>,
    ) -> Option<Anchor> {
        let index = &self.order.indexes[field];
        let tree = index.trees.get(&copy)?.last()?;
        let nearest = self.nearest(tree, (position, self.target_counts()[0]), left_out);
        let (first, last) = (nearest.first()?.0, nearest.last()?.0);
        let side = index.size * (TARGET_CELL * last / index.size).log2().floor().exp2();
        let round = |x: f64| if side.is_normal() { (x / side).round() * side + 0.0 } else { x };
        let centre = position.map(|x| round(x).to_bits());
        Some(Anchor { field, copy, centre, in_gap: first > last / 2.0 })
    }

    /// The positions in the batch of the units that the targets with some anchors are predicted from.
    pub fn around(&self, anchors: &[Anchor], left_out: Option<u32>) -> Vec<u32> {
        let mut found = Vec::new();
        for Anchor { field, copy, centre, in_gap } in anchors {
            for (step, tree) in self.order.indexes[*field].trees[copy].iter().rev().enumerate() {
                let count = self.target_counts()[step.min(1)] << usize::from(*in_gap);
                let nearest = self.nearest(tree, (centre.map(f64::from_bits), count), left_out);
                found.extend(nearest.iter().map(|other| self.order.units[other.1 as usize]));
            }
        }
        distinct(found.into_iter())
    }
}
