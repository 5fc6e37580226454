//! Anchors, which keep the subgrid field of a lasting field from joining all times.
//!
//! The other sites of the data are regressed on the nearest anchors. What that leaves is independent
//! between *visits*, so a new site depends on anchors and on the sites of its own visit.

use super::{Neighbourhoods, Order, Sites};
use crate::Result;
use crate::mesh::vector::{add, distance, scale};
use std::f64::consts::LN_2;

/// The side of the box of an anchor, in spacings of the nodes.
const SPACING: f64 = 0.6;

impl Sites {
    /// The visit of each site; empty without anchors.
    pub fn visits(&self) -> &[u32] {
        self.resolution.as_ref().map_or(&[], |resolution| &resolution.visits)
    }

    /// The anchors among the sites of the data, and the rest. In each box of a lattice that follows
    /// the mesh, the anchor is the site nearest to their mean.
    fn anchors(&self, known: &[u32]) -> [Vec<u32>; 2] {
        let logs = self.resolution.as_ref().map_or(&[][..], |resolution| &resolution.log_spacing);
        let typical =
            known.iter().map(|&site| logs[site as usize]).sum::<f64>() / known.len() as f64;
        let key = |&site: &u32| {
            let level = ((logs[site as usize] - typical) / LN_2).round();
            let side = SPACING * (typical + level * LN_2).exp();
            let corner = self.stretched[site as usize].map(|x| (x / side).round() as i64);
            (self.copy[site as usize], level as i32, corner)
        };
        let (mut sorted, mut found) = (known.to_vec(), [Vec::new(), Vec::new()]);
        sorted.sort_by_cached_key(key);
        for members in sorted.chunk_by(|a, b| key(a) == key(b)) {
            let point = |site: &u32| self.stretched[*site as usize];
            let sum = members.iter().map(point).fold([0.0; 3], add);
            let gap = |site: &u32| distance(point(site), scale(sum, 1.0 / members.len() as f64));
            let anchor = members.iter().min_by(|a, b| gap(a).total_cmp(&gap(b)));
            members.iter().for_each(|site| found[usize::from(Some(site) != anchor)].push(*site));
        }
        found
    }
}

impl Neighbourhoods {
    /// Those of the sites of the data, with the anchors first.
    pub fn of_anchored(sites: &Sites, known: &[u32], limits: (usize, f64)) -> Result<Self> {
        let [anchors, rest] = sites.anchors(known);
        let first = Self::new(sites, [&[], &anchors], Order::Curve, limits)?;
        Ok(first.chain(Self::new(sites, [&anchors, &rest], Order::Apart, limits)?))
    }

    /// As [`Neighbourhoods::new`], for one visit after another.
    pub fn by_visits(
        sites: &Sites,
        [known, new]: [&[u32]; 2],
        order: Order,
        limits: (usize, f64),
    ) -> Result<Self> {
        let ([anchors, rest], mut new) = (sites.anchors(known), new.to_vec());
        let visit = |site: &u32| sites.visits()[*site as usize];
        new.sort_by_key(visit);
        let none = Self::new(sites, [&[], &[]], order, limits)?;
        new.chunk_by(|a, b| visit(a) == visit(b)).try_fold(none, |found, new| {
            let beside = rest.iter().filter(|site| visit(site) == visit(&new[0]));
            let known = Vec::from_iter(anchors.iter().chain(beside).copied());
            Ok(found.chain(Self::new(sites, [&known, new], order, limits)?))
        })
    }
}
