//! The blocks of Vecchia's approximation among inducing points that are too many for their whole
//! covariance. They have the order of [units](super::blocks).

use super::blocks::{bisect, in_levels};
use super::design::distinct;
use crate::mesh::Neighbours;
use crate::mesh::vector::Point;
use rayon::prelude::*;

pub(crate) struct PointBlock {
    pub members: Vec<u32>,
    /// The earlier points on which those are regressed.
    pub given: Vec<u32>,
    /// Both, sorted.
    pub clique: Vec<u32>,
    /// Whether it is in the finest level, whose blocks reach only near points.
    pub local: bool,
}

/// Each member brings this many `neighbours` to its block.
pub(super) fn point_blocks(centres: &[Point], neighbours: usize) -> Vec<PointBlock> {
    let mut points = Vec::from_iter(centres.iter().map(|&[x, y, z]| [x, y, z, 0.0]).zip(0..));
    bisect(&mut points);
    let (order, levels) = in_levels(&points);
    let ordered = Vec::from_iter(order.iter().map(|&at| centres[at as usize]));
    let mut blocks = Vec::new();
    for (level, starts) in levels.iter().enumerate() {
        let tree = Neighbours::new(&ordered[..starts[starts.len() - 1]]);
        blocks.par_extend(starts.par_windows(2).map(|ends| {
            let (count, earlier) = (neighbours.min(ends[0]), |rank| (rank as usize) < ends[0]);
            let centres = ordered[ends[0]..ends[1]].iter().filter(|_| count > 0);
            let near = centres.flat_map(|&centre| tree.nearest_of(centre, count, earlier));
            let given = distinct(near.map(|found| order[found.1 as usize]));
            let members = order[ends[0]..ends[1]].to_vec();
            let clique = distinct(members.iter().chain(&given).copied());
            PointBlock { members, given, clique, local: level + 1 == levels.len() }
        }));
    }
    blocks
}
