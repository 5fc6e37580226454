//! A network with a node at each vertex and at each of some sites.

use super::{Network, Position};
use crate::mesh::vector::Point;
use crate::{Error, Result};

/// Sites that are nearer than this share of their edge are one, which bounds the precision.
const RESOLUTION: f64 = 1e-6;

/// The stretch between a node and an `other` that is no later. On a river the node depends on that
/// one, which has a `share` of its flow.
#[derive(Clone, Copy)]
pub struct Link {
    pub node: u32,
    pub other: u32,
    pub length: f64,
    pub share: f64,
}

pub struct Sited {
    pub nodes: Vec<Point>,
    pub links: Vec<Link>,
    pub of_site: Vec<u32>,
}

impl Network {
    /// For each edge, how far along it its `sites` are, in that order and with their numbers.
    pub(super) fn by_edge(&self, sites: &[Point]) -> Result<Vec<Vec<(f64, usize)>>> {
        let (tree, mut on_edge) = (self.edges.tree(), vec![Vec::new(); self.ends.len()]);
        for (site, &point) in sites.iter().enumerate() {
            let off = || Error::Input(format!("Point {} is off the network.", site + 1));
            let Position { line, along } = self.position(&tree, point).ok_or_else(off)?;
            on_edge[line].push((along, site));
        }
        on_edge.iter_mut().for_each(|sites| sites.sort_by(|a, b| a.0.total_cmp(&b.0)));
        Ok(on_edge)
    }

    /// Links the `sites` of a line to the `node` at its start, as one where they are within `least`.
    /// It returns the last node, and how far along that is.
    pub(super) fn link_sites(
        &self,
        found: &mut Sited,
        (line, mut node): (usize, u32),
        sites: &[(f64, usize)],
        least: f64,
    ) -> (u32, f64) {
        let mut reached = 0.0;
        for &(along, site) in sites {
            if along - reached > least {
                let (other, length) = (node, along - reached);
                (node, reached) = (found.nodes.len() as u32, along);
                found.links.push(Link { node, other, length, share: 1.0 });
                found.nodes.push(self.edges.point(Position { line, along }));
            }
            found.of_site[site] = node;
        }
        (node, reached)
    }

    /// The vertices come first.
    pub fn sited(&self, sites: &[Point]) -> Result<Sited> {
        let nodes = self.homes.iter().map(|&home| self.edges.point(home)).collect();
        let mut found = Sited { nodes, links: Vec::new(), of_site: vec![0; sites.len()] };
        for (line, sites) in self.by_edge(sites)?.iter().enumerate() {
            let ([from, to], drawn) = (self.ends[line], self.edges.length(line));
            let (first, least) = (found.links.len(), RESOLUTION * drawn);
            let (inner, at_end) = sites.split_at(sites.partition_point(|x| x.0 < drawn - least));
            at_end.iter().for_each(|site| found.of_site[site.1] = to);
            let (last, reached) = self.link_sites(&mut found, (line, from), inner, least);
            let (node, other) = (last.max(to), last.min(to));
            found.links.push(Link { node, other, length: drawn - reached, share: 1.0 });
            found.links[first..].iter_mut().for_each(|x| x.length *= self.lengths[line] / drawn);
        }
        Ok(found)
    }
}
