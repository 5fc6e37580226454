//! The elimination tree of an ordering, and the fill that it causes.

use crate::Result;
use crate::mesh::Graph;
use crate::runtime::check_interrupt;

pub(super) const NONE: u32 = u32::MAX;

/// An ordering with its consequences. All but `order` are indexed by step of the elimination.
pub struct Elimination {
    pub(super) order: Vec<u32>,
    pub(super) parent: Vec<u32>,
    /// The entries below the diagonal in each column of the factor.
    pub(super) below: Vec<u32>,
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
        let n = order.len();
        let position = invert(&order);
        let (mut parent, mut below, mut seen) = (vec![NONE; n], vec![0; n], vec![NONE; n]);
        // A row of the factor is the union of the paths from its neighbours up to itself.
        for (row, &node) in (0_u32..).zip(&order) {
            check_interrupt()?;
            for &other in graph.row(node as usize) {
                let mut at = position[other as usize] as usize;
                while at < row as usize && seen[at] != row {
                    seen[at] = row;
                    below[at] += 1;
                    parent[at] = parent[at].min(row);
                    at = parent[at] as usize;
                }
            }
        }
        Ok(Self { order, parent, below })
    }

    /// The entries of the factor, for blocks of size one.
    pub fn fill(&self) -> f64 {
        self.below.iter().map(|&count| f64::from(count) + 1.0).sum()
    }

    /// The operations of a factorisation, for blocks of size one.
    pub fn flops(&self) -> f64 {
        self.below.iter().map(|&count| front_flops(1, count as usize)).sum()
    }
}

/// The operations that eliminate `own` columns with `below` rows under them.
pub(super) fn front_flops(own: usize, below: usize) -> f64 {
    let (own, below) = (own as f64, below as f64);
    own * (own * own / 3.0 + own * below + below * below)
}
