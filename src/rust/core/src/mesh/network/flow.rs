//! Rivers: networks whose edges all drain to one outlet in each component.

use super::join::{Piece, Sets, incident};
use super::{Link, Network, Sited};
use crate::mesh::vector::Point;
use crate::{Error, Result, ensure};

/// Sites that are nearer than this share of a river's length are one, which bounds the precision.
const RESOLUTION: f64 = 1e-8;

/// Where the values lie on which a value depends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

/// The pieces of one tree that would have to turn for all to drain to the `outlet`.
fn against(pieces: &[Piece], around: &[Vec<(usize, usize)>], outlet: u32) -> Vec<usize> {
    let (mut open, mut found) = (vec![(outlet, usize::MAX)], Vec::new());
    while let Some((vertex, came)) = open.pop() {
        for &(piece, side) in around[vertex as usize].iter().filter(|next| next.0 != came) {
            found.extend((side == 0).then_some(piece));
            open.push((pieces[piece].ends[1 - side], piece));
        }
    }
    found
}

/// Refuses pieces of a river that do not run downstream in a tree, and names the row to mend.
pub(super) fn check_drainage(
    pieces: &[Piece],
    count: usize,
    rows: &[u32],
    flow: &[f64],
) -> Result<()> {
    let (row, weight) = (|at: usize| rows[pieces[at].line], |at: usize| flow[pieces[at].line]);
    let (mut sets, mut heaviest) = (Sets::new(count), Vec::from_iter(0..pieces.len()));
    heaviest.sort_by(|&a, &b| weight(b).total_cmp(&weight(a)));
    for at in heaviest {
        ensure!(
            sets.merge(pieces[at].ends[0], pieces[at].ends[1]),
            "The line in row {} of `lines` closes a braid or a loop, but a river with `flow` must be \
             a tree. Drop the lesser channel, or leave `flow` out.",
            row(at)
        );
    }
    let around = incident(pieces, count);
    let leaving = |vertex: usize| around[vertex].iter().filter(|end| end.1 == 0).count();
    let sinks = Vec::from_iter((0..count).filter(|&at| !around[at].is_empty() && leaving(at) == 0));
    let backwards = |at: usize| {
        Error::Input(format!(
            "The line in row {} of `lines` seems to be drawn backwards: with `flow`, every line must \
             run downstream. Turn it with `sf::st_reverse()`.",
            row(at)
        ))
    };
    if let Some(fork) = (0..count).find(|&vertex| leaving(vertex) > 1) {
        let tree = sets.find(fork as u32);
        let mut outlets = Vec::from_iter(sinks.iter().filter(|&&at| sets.find(at as u32) == tree));
        let inflow =
            |vertex: usize| around[vertex].iter().map(|end| weight(end.0)).fold(0.0, f64::max);
        outlets.sort_by(|&&a, &&b| inflow(b).total_cmp(&inflow(a)));
        let turned =
            outlets.iter().take(50).map(|&&outlet| against(pieces, &around, outlet as u32));
        return Err(backwards(turned.min_by_key(Vec::len).expect("a tree has a sink")[0]));
    }
    // The last line drawn backwards leaves a tree too, whose largest inflow has no tributary.
    for inflows in sinks.iter().map(|&sink| &around[sink]).filter(|inflows| inflows.len() > 1) {
        let most = inflows.iter().map(|end| weight(end.0)).fold(0.0, f64::max);
        let is_source = |at: usize| around[pieces[at].ends[0] as usize].len() == 1;
        if let Some(end) = inflows.iter().rfind(|end| weight(end.0) == most && is_source(end.0)) {
            return Err(backwards(end.0));
        }
    }
    Ok(())
}

impl Network {
    /// The nodes of a field at some `sites`, each of which depends on earlier ones only. Each edge has
    /// a `flow` at its lower end.
    pub fn stream(&self, sites: &[Point], flow: &[f64], direction: Direction) -> Result<Sited> {
        let valid = flow.len() == self.ends.len() && flow.iter().all(|&x| x > 0.0);
        ensure!(valid, "Each edge needs a positive `flow`.");
        let (on_edge, least) = (self.by_edge(sites)?, RESOLUTION * self.length());
        let count = self.homes.len();
        let (mut waiting, mut total) = (vec![0; count], vec![0.0; count]);
        for (ends, flow) in self.ends.iter().zip(flow) {
            waiting[ends[1] as usize] += 1;
            total[ends[1] as usize] += flow;
        }
        let mut ready = Vec::from_iter((0..count).filter(|&vertex| waiting[vertex] == 0));
        let (mut inflows, mut passed) = (vec![Vec::new(); count], 0);
        let mut found =
            Sited { nodes: Vec::new(), links: Vec::new(), of_site: vec![0; sites.len()] };
        while let Some(vertex) = ready.pop() {
            let (home, node) = (self.homes[vertex], found.nodes.len() as u32);
            found.nodes.push(self.edges.point(home));
            found.links.extend(inflows[vertex].iter().map(|&(other, length, share)| Link {
                node,
                other,
                length,
                share,
            }));
            if home.along > 0.0 {
                continue;
            }
            let line = home.line;
            let (node, reached) = self.link_sites(&mut found, (line, node), &on_edge[line], least);
            let (to, gap) = (self.ends[line][1] as usize, self.edges.length(line) - reached);
            inflows[to].push((node, gap.max(least), flow[line] / total[to]));
            (waiting[to], passed) = (waiting[to] - 1, passed + 1);
            ready.extend((waiting[to] == 0).then_some(to));
        }
        ensure!(passed == flow.len(), "The network is no river.");
        if direction == Direction::Down {
            let last = found.nodes.len() as u32 - 1;
            found.nodes.reverse();
            found.of_site.iter_mut().for_each(|node| *node = last - *node);
            found.links.iter_mut().for_each(|x| {
                *x = Link { node: last - x.other, other: last - x.node, share: 1.0, ..*x }
            });
        }
        Ok(found)
    }
}
