//! The elimination tree of an ordering, and the fill that it causes.

use super::Graph;
use crate::Result;
use crate::runtime::check_interrupt;
use std::ops::Range;

const USUAL_BLOCK: usize = 2;
const WIDE_BLOCK: usize = 16;
pub(super) const NONE: u32 = u32::MAX;

/// An ordering, its tree and its fill. All but `order` are indexed by step of the elimination.
pub struct Elimination {
    pub(super) order: Vec<u32>,
    pub(super) parent: Vec<u32>,
    /// The entries below the diagonal in each column of the factor.
    pub(super) below: Vec<u32>,
    flops: f64,
    /// For each step, the rows that it eliminates and those below it, in blocks of the usual size.
    /// Empty unless some vertex is so wide that counts of vertices would mislead.
    pub(super) blocks: Vec<[usize; 2]>,
}

pub(super) fn invert(order: &[u32]) -> Vec<u32> {
    let mut position = vec![0; order.len()];
    for (at, &node) in (0..).zip(order) {
        position[node as usize] = at;
    }
    position
}

impl Elimination {
    pub fn new(graph: &Graph, order: Vec<u32>) -> Result<Self> {
        Self::of_sizes(graph, order, |_| 1)
    }

    /// For vertices whose blocks have about these sizes, which count in the operations only.
    pub fn of_sizes(graph: &Graph, order: Vec<u32>, size: impl Fn(u32) -> usize) -> Result<Self> {
        let n = order.len();
        let mut rows_below = vec![0; n];
        let position = invert(&order);
        let (mut parent, mut below, mut seen) = (vec![NONE; n], vec![0; n], vec![NONE; n]);
        // A row of the factor is the union of the paths from its neighbours up to itself.
        for (row, &node) in (0_u32..).zip(&order) {
            check_interrupt()?;
            let rows = size(node);
            for &other in graph.row(node as usize) {
                let mut at = position[other as usize] as usize;
                while at < row as usize && seen[at] != row {
                    seen[at] = row;
                    below[at] += 1;
                    rows_below[at] += rows;
                    parent[at] = parent[at].min(row);
                    at = parent[at] as usize;
                }
            }
        }
        let steps = || order.iter().zip(&rows_below).map(|(&at, &rows)| [size(at), rows]);
        let flops = steps().map(|[leading, rows]| front_flops(leading, rows)).sum();
        let wide = steps().any(|step| step[0] >= WIDE_BLOCK);
        let blocks =
            steps().filter(|_| wide).map(|step| step.map(|x| x.div_ceil(USUAL_BLOCK))).collect();
        Ok(Self { order, parent, below, flops, blocks })
    }

    /// The entries of the factor, for blocks of size one.
    pub fn fill(&self) -> f64 {
        self.below.iter().map(|&count| f64::from(count) + 1.0).sum()
    }

    /// The operations of a factorisation.
    pub fn flops(&self) -> f64 {
        self.flops
    }
}

/// The tree of an elimination, under one more step that joins its roots.
pub(super) struct Ancestry {
    parent: Vec<u32>,
    /// The numbers that each step's subtree has when the steps are counted from the root down.
    span: Vec<Range<u32>>,
}

impl Ancestry {
    pub fn new(elimination: &Elimination) -> Self {
        let root = elimination.parent.len();
        let parent: Vec<u32> = elimination.parent.iter().map(|&up| up.min(root as u32)).collect();
        let mut size = vec![1; root + 1];
        parent.iter().enumerate().for_each(|(at, &up)| size[up as usize] += size[at]);
        let (mut span, mut next) = (vec![0..size[root]; root + 1], vec![1; root + 1]);
        for (at, &up) in parent.iter().enumerate().rev() {
            let first = next[up as usize];
            (span[at], next[at], next[up as usize]) =
                (first..first + size[at], first + 1, first + size[at]);
        }
        Self { parent, span }
    }

    pub fn root(&self) -> u32 {
        self.parent.len() as u32
    }

    /// The lowest common ancestor of two steps; `None` if that is one of them.
    pub fn parting(&self, a: u32, b: u32) -> Option<u32> {
        let (low, high) = (self.span[a.min(b) as usize].start, a.max(b));
        let mut at = high;
        while !self.span[at as usize].contains(&low) {
            at = self.parent[at as usize];
        }
        (at != high).then_some(at)
    }
}

/// The operations that eliminate `leading` columns with `below` rows under them.
pub(super) fn front_flops(leading: usize, below: usize) -> f64 {
    let (leading, below) = (leading as f64, below as f64);
    leading * (leading * leading / 3.0 + leading * below + below * below)
}
