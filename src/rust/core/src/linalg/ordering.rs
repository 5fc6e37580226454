//! Fill-reducing orderings of a graph. An ordering lists the vertices, first eliminated first.

use super::Elimination;
use super::Graph;
use super::elimination::{Ancestry, NONE, invert};
use crate::{Error, Result};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Above these sizes nested dissection always wins, and minimum degree is not tried.
const COMPARE_UP_TO: usize = 40_000;
const COMPARE_MIXED_UP_TO: usize = 200_000;
const LEAF_NODES: usize = 4;
const PARALLEL_NODES: usize = 2_000;
const MOST_CUTS: usize = 2048;
/// The least fraction of a subgraph's nodes on either side of a cut.
const LEAST_FRACTION: f64 = 0.2;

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

/// The cheapest of a few orderings of a graph in which only some vertices have a position or a
/// time, and whose blocks have about these sizes. `times` may be empty.
pub fn best_mixed(
    graph: &Graph,
    (positions, times): (&[Option<[f64; 3]>], &[Option<f64>]),
    sizes: &[usize],
) -> Result<Elimination> {
    let weigh = |order| Elimination::of_sizes(graph, order, |vertex| sizes[vertex as usize]);
    let by_degree = || {
        let mut order = minimum_degree(graph)?;
        let plain = weigh(order.clone())?;
        if times.iter().all(Option::is_none) {
            return Ok(plain);
        }
        // One time after another, which leaves a band.
        let time = |vertex: &u32| times[*vertex as usize].unwrap_or(f64::INFINITY);
        order.sort_by(|a, b| time(a).total_cmp(&time(b)));
        Ok(std::cmp::min_by(plain, weigh(order)?, |a, b| a.flops().total_cmp(&b.flops())))
    };
    let by_cuts = || weigh(bordered_dissection(graph, (positions, times), sizes)?);
    if positions.iter().all(Option::is_none) {
        return by_degree();
    }
    if graph.n() > COMPARE_MIXED_UP_TO {
        return by_cuts();
    }
    let (first, second) = rayon::join(by_cuts, by_degree);
    Ok(std::cmp::min_by(first?, second?, |a, b| a.flops().total_cmp(&b.flops())))
}

/// Nested dissection of the vertices that have a position. Each other vertex comes just before the
/// lowest step that separates its neighbours, so a local one comes early and a dense row late.
fn bordered_dissection(
    graph: &Graph,
    (positions, times): (&[Option<[f64; 3]>], &[Option<f64>]),
    sizes: &[usize],
) -> Result<Vec<u32>> {
    let known = (0..).zip(positions).filter_map(|(vertex, point)| Some((vertex, (*point)?)));
    let (placed, points): (Vec<u32>, Vec<_>) = known.unzip();
    let inner = graph.induced(&placed);
    let times = Vec::from_iter(placed.iter().filter_map(|&at| times.get(at as usize).copied()));
    let elimination = Elimination::new(&inner, dissect(&inner, &points, &times))?;
    let (tree, mut step) = (Ancestry::new(&elimination), vec![NONE; graph.n()]);
    placed
        .iter()
        .zip(invert(&elimination.order))
        .for_each(|(&vertex, at)| step[vertex as usize] = at);
    let loose = || (0..graph.n()).filter(|&vertex| positions[vertex].is_none());
    // A site on an edge of a quadratic element has no neighbour with a position, but is next to one
    // that has.
    for _ in 0..2 {
        let lowest = |vertex: usize| {
            let row = graph.row(vertex).iter().map(|&other| step[other as usize]);
            let mut steps: Vec<u32> = row.filter(|&at| at != NONE).collect();
            steps.sort_unstable();
            let parting = |at: u32, other: u32| tree.parting(at, other).unwrap_or(at);
            (vertex, steps.into_iter().reduce(parting).unwrap_or(NONE))
        };
        let open: Vec<usize> = loose().filter(|&vertex| step[vertex] == NONE).collect();
        let found: Vec<_> = open.into_par_iter().map(lowest).collect();
        found.into_iter().for_each(|(vertex, at)| step[vertex] = at);
    }
    step.iter_mut().filter(|at| **at == NONE).for_each(|at| *at = tree.root());
    // Of two neighbours on different branches, one must join the separator between them.
    let crossing = |&vertex: &usize| {
        let (tree, step) = (&tree, &step);
        graph.row(vertex).iter().filter(move |&&other| other as usize > vertex).filter_map(
            move |&other| {
                Some((tree.parting(step[vertex], step[other as usize])?, [vertex as u32, other]))
            },
        )
    };
    let mut edges: Vec<_> = Vec::from_iter(loose()).par_iter().flat_map_iter(crossing).collect();
    edges.par_sort_unstable();
    for group in edges.chunk_by(|a, b| a.0 == b.0).rev() {
        let open = |ends: &[u32; 2]| ends.iter().all(|&end| step[end as usize] < group[0].0);
        let ends: Vec<_> = group.iter().map(|edge| edge.1).filter(open).collect();
        cover(&ends, sizes).into_iter().for_each(|vertex| step[vertex as usize] = group[0].0);
    }
    let key = |vertex: u32| {
        let index = vertex as usize;
        (step[index], positions[index].is_some(), sizes[index], graph.row(index).len(), vertex)
    };
    let mut order: Vec<u32> = (0..graph.n() as u32).collect();
    order.par_sort_by_cached_key(|&vertex| key(vertex));
    Ok(order)
}

/// Vertices of a small total size that touch all these edges. While an edge is left, the vertex
/// that has the fewest for its size is replaced by all its neighbours.
fn cover(edges: &[[u32; 2]], sizes: &[usize]) -> Vec<u32> {
    let mut rows: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
    for &[a, b] in edges {
        rows.entry(a).or_default().push(b);
        rows.entry(b).or_default().push(a);
    }
    let size = |vertex: &u32| sizes[*vertex as usize];
    let key = |vertex: u32, row: &[u32]| {
        (16 * row.iter().map(size).sum::<usize>() / size(&vertex), vertex)
    };
    let mut queue: BTreeSet<_> = rows.iter().map(|(&vertex, row)| key(vertex, row)).collect();
    let mut chosen = Vec::new();
    while let Some((_, spared)) = queue.pop_first() {
        for taken in rows.remove(&spared).unwrap_or_default() {
            let row = rows.remove(&taken).unwrap_or_default();
            queue.remove(&key(taken, &row));
            for other in row {
                if let Some(adjacent) = rows.get_mut(&other) {
                    queue.remove(&key(other, adjacent));
                    adjacent.retain(|&end| end != taken);
                    queue.insert(key(other, adjacent));
                }
            }
            chosen.push(taken);
        }
    }
    chosen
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
    dissect(graph, positions, &[])
}

/// The same with cuts between times too. A vertex without a time comes before all others, so that
/// it is in the separator of any such cut.
fn dissect(graph: &Graph, positions: &[[f64; 3]], times: &[Option<f64>]) -> Vec<u32> {
    let sweeps = directions(positions).into_par_iter();
    let mut sweeps: Vec<_> = sweeps.map(|direction| sweep(graph, positions, direction)).collect();
    if let Some(first) = times.iter().flatten().copied().reduce(f64::min) {
        let along = times.iter().map(|time| [time.unwrap_or(first - 1.0), 0.0, 0.0]);
        sweeps.push(sweep(graph, &Vec::from_iter(along), [1.0, 0.0, 0.0]));
    }
    let dissection = Dissection {
        graph,
        sweeps,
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
    /// Whether a node is in a separator already. A subgraph reads only its nodes and its ancestors'
    /// separators, so the order does not depend on the threads.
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
        // Along the cut, so that a descendant's rows of the separator form a few runs.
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
        if before.min(far) < LEAST_FRACTION * total {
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
