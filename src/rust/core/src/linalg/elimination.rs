//! The elimination tree of an ordering, and the fill that it causes.

use super::Graph;
use crate::Result;
use crate::runtime::check_interrupt;

pub(super) const NONE: u32 = u32::MAX;

/// An ordering with its consequences. All but `order` are indexed by step of the elimination.
pub struct Elimination {
    pub(super) order: Vec<u32>,
    pub(super) parent: Vec<u32>,
    /// The entries below the diagonal in each column of the factor.
    pub(super) below: Vec<u32>,
    flops: f64,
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
        let flops =
            order.iter().zip(rows_below).map(|(&at, rows)| front_flops(size(at), rows)).sum();
        Ok(Self { order, parent, below, flops })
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

/// The operations that eliminate `own` columns with `below` rows under them.
pub(super) fn front_flops(own: usize, below: usize) -> f64 {
    let (own, below) = (own as f64, below as f64);
    own * (own * own / 3.0 + own * below + below * below)
}
