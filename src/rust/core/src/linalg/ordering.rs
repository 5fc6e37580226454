//! Fill-reducing orderings of a graph. An ordering lists the vertices, first eliminated first.

use super::Elimination;
use super::Graph;
use super::elimination::{NONE, invert};
use crate::{Error, Result};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Above this size nested dissection always wins, and minimum degree is not tried.
const COMPARE_UP_TO: usize = 40_000;
const LEAF_NODES: usize = 4;
const PARALLEL_NODES: usize = 2_000;
const MOST_CUTS: usize = 2048;
/// The least share of a part's nodes on either side of a cut.
const LEAST_SHARE: f64 = 0.2;

/// The cheaper of nested dissection, which needs the nodes' positions, and minimum degree.
pub fn best(graph: &Graph, positions: Option<&[[f64; 3]]>) -> Result<Elimination> {
    let by_degree = || Elimination::new(graph, minimum_degree(graph)?);
    let Some(positions) = positions else { return by_degree() };
    let by_cuts = || Elimination::new(graph, nested_dissection(graph, positions));
    if graph.n() > COMPARE_UP_TO {
        return by_cuts();
    }
    let (first, second) = rayon::join(by_cuts, by_degree);
    Ok(std::cmp::min_by(first?, second?, |a, b| a.flops().total_cmp(&b.flops())))
}

/// The cheaper of two orderings of a graph in which only some vertices have a position, and whose
/// blocks have about these sizes.
pub fn best_mixed(
    graph: &Graph,
    positions: &[Option<[f64; 3]>],
    sizes: &[usize],
) -> Result<Elimination> {
    let weigh = |order| Elimination::of_sizes(graph, order, |vertex| sizes[vertex as usize]);
    let by_degree = || weigh(minimum_degree(graph)?);
    if positions.iter().all(Option::is_none) {
        return by_degree();
    }
    let (first, second) = rayon::join(|| weigh(bordered_dissection(graph, positions)?), by_degree);
    Ok(std::cmp::min_by(first?, second?, |a, b| a.flops().total_cmp(&b.flops())))
}

/// Nested dissection of the vertices that have a position. Each other vertex joins the lowest
/// separator that parts its neighbours, so a local one comes early and a dense row last.
fn bordered_dissection(graph: &Graph, positions: &[Option<[f64; 3]>]) -> Result<Vec<u32>> {
    let known = (0..).zip(positions).filter_map(|(vertex, point)| Some((vertex, (*point)?)));
    let (placed, points): (Vec<u32>, Vec<_>) = known.unzip();
    let inner = graph.induced(&placed);
    let Elimination { order, parent, .. } =
        Elimination::new(&inner, nested_dissection(&inner, &points))?;
    let mut step = vec![NONE; graph.n()];
    placed.iter().zip(invert(&order)).for_each(|(&vertex, at)| step[vertex as usize] = at);
    let common_ancestor = |mut a: u32, mut b: u32| {
        while a != b && (a.max(b) as usize) < parent.len() - 1 {
            (a, b) = (a.max(b), parent[a.min(b) as usize]);
        }
        a.max(b)
    };
    let key = |vertex: u32| {
        let row = graph.row(vertex as usize);
        if step[vertex as usize] != NONE {
            return (step[vertex as usize], 0, vertex);
        }
        let steps = row.iter().map(|&other| step[other as usize]).filter(|&at| at != NONE);
        (steps.reduce(common_ancestor).unwrap_or(0), row.len(), vertex)
    };
    let mut keys: Vec<_> = (0..graph.n() as u32).into_par_iter().map(key).collect();
    keys.sort_unstable();
    Ok(keys.into_iter().map(|key| key.2).collect())
}

/// Approximate minimum degree, which leaves dense rows for last.
pub fn minimum_degree(graph: &Graph) -> Result<Vec<u32>> {
    let n = graph.n();
    if graph.index.len() == n {
        return Ok((0..n as u32).collect());
    }
    let rows: Vec<usize> = graph.index.iter().map(|&row| row as usize).collect();
    let pattern = SymbolicSparseColMatRef::new_checked(n, n, &graph.start, None, &rows);
    let (mut order, mut inverse) = (vec![0; n], vec![0; n]);
    let mut work = MemBuffer::new(amd::order_scratch::<usize>(n, rows.len()));
    amd::order(&mut order, &mut inverse, pattern, Default::default(), MemStack::new(&mut work))
        .map_err(|_| Error::TooLarge("The mesh is too large to order. Coarsen it.".into()))?;
    Ok(order.into_iter().map(|node| node as u32).collect())
}

/// Nested dissection by straight cuts: the best of several directions and many positions.
pub fn nested_dissection(graph: &Graph, positions: &[[f64; 3]]) -> Vec<u32> {
    let sweeps = directions(positions).into_par_iter();
    let dissection = Dissection {
        graph,
        sweeps: sweeps.map(|direction| sweep(graph, positions, direction)).collect(),
        separated: (0..graph.n()).map(|_| AtomicBool::new(false)).collect(),
    };
    let mut order: Vec<u32> = (0..graph.n() as u32).collect();
    dissection.split(&mut order, &mut Vec::new());
    order
}

/// The axes along which the nodes vary, and the diagonals between them.
fn directions(positions: &[[f64; 3]]) -> Vec<[f64; 3]> {
    let varies = |&axis: &usize| positions.iter().any(|p| p[axis] != positions[0][axis]);
    let axes: Vec<usize> = (0..3).filter(varies).collect();
    let unit = |axis: usize| std::array::from_fn(|k| f64::from(k == axis));
    let mut all: Vec<[f64; 3]> = axes.iter().map(|&axis| unit(axis)).collect();
    for (at, &first) in axes.iter().enumerate() {
        for &second in &axes[at + 1..] {
            for sign in [1.0, -1.0] {
                let mut diagonal = unit(first);
                diagonal[second] = sign;
                all.push(diagonal);
            }
        }
    }
    all
}

/// A node's rank along a direction, and the highest rank among its neighbours. It separates the
/// cuts that fall between the two.
#[derive(Clone, Copy)]
struct Span {
    rank: u32,
    highest: u32,
}

fn sweep(graph: &Graph, positions: &[[f64; 3]], direction: [f64; 3]) -> Vec<Span> {
    let along = |p: &[f64; 3]| (0..3).map(|k| (p[k] - positions[0][k]) * direction[k]).sum();
    let mut sorted: Vec<(f64, u32)> = positions.iter().map(along).zip(0..).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    // The nodes of one lattice line share a rank, whatever the rounding of their coordinates.
    let tie = 1e-10 * (sorted[sorted.len() - 1].0 - sorted[0].0);
    let mut ranks = vec![0_u32; sorted.len()];
    for pair in sorted.windows(2) {
        let step = u32::from(pair[1].0 - pair[0].0 > tie);
        ranks[pair[1].1 as usize] = ranks[pair[0].1 as usize] + step;
    }
    let highest = |node| graph.row(node).iter().map(|&other| ranks[other as usize]).max();
    let span = |node| Span { rank: ranks[node], highest: highest(node).unwrap_or(0) };
    (0..ranks.len()).map(span).collect()
}

struct Dissection<'a> {
    graph: &'a Graph,
    sweeps: Vec<Vec<Span>>,
    /// Whether a node is in a separator already. A part reads only its own nodes and its
    /// ancestors' separators, so the order does not depend on the threads.
    separated: Vec<AtomicBool>,
}

impl Dissection<'_> {
    /// Reorders `nodes` as one side, the other side, and the separator between them.
    fn split(&self, nodes: &mut [u32], tally: &mut Vec<[i32; 2]>) {
        if nodes.len() <= LEAF_NODES {
            return;
        }
        let cuts = self.sweeps.iter().filter_map(|s| Some((best_cut(s, nodes, tally)?, s)));
        let Some(((_, cut), sweep)) = cuts.min_by(|a, b| a.0.0.total_cmp(&b.0.0)) else { return };
        let beyond = |&node: &u32| sweep[node as usize].rank > cut;
        let open = |&node: &u32| !self.separated[node as usize].load(Relaxed);
        let separates = |&node: &u32| {
            let mut neighbours = self.graph.row(node as usize).iter();
            let crosses = !beyond(&node) && sweep[node as usize].highest > cut;
            crosses && neighbours.any(|other| beyond(other) && open(other))
        };
        let inner = partition(nodes, |node| !separates(node));
        let (sides, separator) = nodes.split_at_mut(inner);
        // Along the cut, so that a descendant's share of the separator is a few runs of rows.
        let extent = |s: &&Vec<Span>| {
            let ranks = || separator.iter().map(|&node| s[node as usize].rank);
            ranks().max().unwrap_or(0) - ranks().min().unwrap_or(0)
        };
        let lengthwise = self.sweeps.iter().max_by_key(extent).unwrap_or(sweep);
        separator.sort_unstable_by_key(|&node| lengthwise[node as usize].rank);
        separator.iter().for_each(|&node| self.separated[node as usize].store(true, Relaxed));
        let near = partition(sides, |node| !beyond(node));
        let (near, far) = sides.split_at_mut(near);
        if near.len() > PARALLEL_NODES {
            rayon::join(|| self.split(near, tally), || self.split(far, &mut Vec::new()));
        } else {
            self.split(near, tally);
            self.split(far, tally);
        }
    }
}

/// The cost of the best cut across one direction, and the last rank before it.
fn best_cut(sweep: &[Span], nodes: &[u32], tally: &mut Vec<[i32; 2]>) -> Option<(f64, u32)> {
    let spans = || nodes.iter().map(|&node| sweep[node as usize]);
    let (low, high) = spans().fold((u32::MAX, 0), |(a, b), s| (a.min(s.rank), b.max(s.rank)));
    let bins = (2 * nodes.len()).min(MOST_CUTS) as u32;
    let shift = u32::BITS - ((high - low) / bins).leading_zeros();
    let bin = |rank: u32| ((rank.min(high) - low) >> shift) as usize;
    tally.clear();
    tally.resize(bin(high) + 1, [0; 2]);
    for span in spans() {
        tally[bin(span.rank)][0] += 1;
        tally[bin(span.highest)][1] += 1;
    }
    let total = nodes.len() as f64;
    let (mut before, mut near) = (0.0, 0.0);
    let mut best: Option<(f64, u32)> = None;
    for (at, counts) in (1_u32..).zip(&tally[..tally.len() - 1]) {
        before += f64::from(counts[0]);
        near += f64::from(counts[1]);
        let far = total - before;
        if before.min(far) < LEAST_SHARE * total {
            continue;
        }
        let cost = (before - near + 0.5) / ((near + 0.5) * far);
        if best.is_none_or(|(least, _)| cost < least) {
            best = Some((cost, low + (at << shift) - 1));
        }
    }
    best
}

/// Moves the nodes that pass `test` to the front, and counts them.
fn partition(nodes: &mut [u32], test: impl Fn(&u32) -> bool) -> usize {
    let mut passed = 0;
    for at in 0..nodes.len() {
        if test(&nodes[at]) {
            nodes.swap(passed, at);
            passed += 1;
        }
    }
    passed
}
