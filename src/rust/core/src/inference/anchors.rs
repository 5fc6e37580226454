//! Data that lie on nodes, and what they say about the places round them.
//!
//! A positive subgrid variance at a node is that of a normal effect. Places in the cells round the
//! node have their weight's share of the same effect, so an observation there informs them too. This
//! gives a rough field's map the peaks at the data that exact kriging has.

use super::layout::Group;
use crate::SparseMatrix;

/// A site is on a node if its weight there is this close to one.
const ON_NODE: f64 = 1e-6;

/// The effect of a node that has data.
#[derive(Clone, Copy)]
pub(super) struct Anchor {
    /// The place of the data's site in its group.
    pub site: usize,
    pub variance: f64,
    /// The effect's share of the gap between the site's mean and the meshed field.
    pub gain: f64,
}

/// The anchor of each node, if any has one.
#[derive(Default)]
pub(super) struct Anchors(Vec<Option<Anchor>>);

impl Anchors {
    /// `delta` is by site of the layout, and `precision` by site of the group.
    pub fn new(group: &Group, delta: &[f64], precision: &[f64]) -> Self {
        let mut anchors = Vec::new();
        for (site, row) in group.basis.outer_iterator().enumerate() {
            let variance = delta[group.sites[site] as usize];
            let on_node = row.iter().find(|(_, weight)| (*weight - 1.0).abs() < ON_NODE);
            if let Some((node, _)) = on_node.filter(|_| variance > 0.0) {
                anchors.resize(group.basis.cols(), None);
                anchors[node] = Some(Anchor { site, variance, gain: variance * precision[site] });
            }
        }
        Self(anchors)
    }

    /// Whether a site of the group is an anchor.
    pub fn holds(&self, group: &Group, site: usize) -> bool {
        let row = group.basis.outer_view(site).expect("a site");
        row.iter().any(|(node, _)| self.at(node).is_some_and(|anchor| anchor.site == site))
    }

    fn at(&self, node: usize) -> Option<Anchor> {
        self.0.get(node).copied().flatten()
    }

    /// Adds `effect(anchor, weight)` to the weight of each node that has an anchor.
    pub fn add_effects(&self, weights: &mut [f64], mut effect: impl FnMut(Anchor, f64) -> f64) {
        for (weight, anchor) in weights.iter_mut().zip(&self.0) {
            *weight += anchor.map_or(0.0, |anchor| effect(anchor, *weight));
        }
    }

    /// `Σ wⱼ² of(anchor)` over the nodes of a row of `basis`.
    pub fn sum(&self, basis: &SparseMatrix, row: usize, of: impl Fn(Anchor) -> f64) -> f64 {
        let row = basis.outer_view(row).expect("a site");
        row.iter().filter_map(|(node, w)| Some(w * w * of(self.at(node)?))).sum()
    }

    /// The share of an error in the meshed field at a node that its effect does not take up.
    pub fn damping(&self, node: usize) -> f64 {
        1.0 - self.at(node).map_or(0.0, |anchor| anchor.gain)
    }
}
