//! The pattern of the system: the graphs of all copies of all terms, joined by the rows of `Z`.

use crate::linalg::{Graph, Tree, ordering, sparse_row};
use crate::memory;
use crate::model::{Component, LatentModel, Linked, Rows, narrowed};
use crate::runtime::check_interrupt;
use crate::spde::Space;
use crate::{Error, Result, SparseMatrix};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

/// About the variables of a mesh node, for weighing orderings before the order is known.
const NODE_VARIABLES: usize = 4;
/// A graph with more slots than this is not remembered.
const REMEMBERED_SLOTS: usize = 10_000_000;
const NO_SLOT: u32 = u32::MAX;

/// The last joined graph with its tree, since one model comes back for many calls.
static LAST: Mutex<Option<(Arc<Graph>, Arc<Tree>)>> = Mutex::new(None);

/// Empties the caches of meshes, of the last system's pattern, and of posteriors.
pub fn forget_all() {
    Space::forget_all();
    while memory::kept::evict() {}
    *LAST.lock().unwrap_or_else(PoisonError::into_inner) = None;
}

/// The vertices and the weights of one component, copy after copy.
pub(crate) struct Segment {
    pub vertices: Range<usize>,
    pub weights: Range<usize>,
    pub width: usize,
    pub copies: usize,
}

pub(crate) struct Structure {
    graph: Arc<Graph>,
    pub segments: Vec<Segment>,
    /// The vertices of the variables of wide rows, which come last, each with a weight.
    pub border: Range<usize>,
    /// The vertex of each weight, and the first weight of each vertex and then their number.
    vertex_of: Vec<u32>,
    first_weight: Vec<u32>,
    /// Each slot has a cell for each pair of weights. This is its first; empty if all have one.
    first_cell: Vec<usize>,
    /// What each slot is in its term's graph; empty if the graph is that of a single term.
    term_slot: Vec<u32>,
    tree: Arc<Tree>,
    /// The tree for the sizes of the terms' blocks that were asked for last.
    widened: Mutex<Option<(Vec<usize>, Arc<Tree>)>>,
}

/// The terms' graphs, with an edge for every two vertices that share a row of a design. Also
/// returns what each slot is in its term's graph.
fn join(
    components: &[Component],
    designs: &[&SparseMatrix],
    vertex_of: &[u32],
    border: usize,
) -> Result<(Graph, Vec<u32>)> {
    let n = vertex_of.last().map_or(0, |&last| last as usize + 1);
    let (mut rows, mut start) = (Vec::new(), vec![0]);
    memory::require(designs.iter().map(|design| 16.0 * design.nnz() as f64).sum())?;
    let mut rows_of = vec![Vec::new(); n];
    for row in designs.iter().flat_map(|design| design.outer_iterator()) {
        let first = rows.len();
        for vertex in row.indices().iter().map(|&weight| vertex_of[weight as usize]) {
            if rows[first..].last() != Some(&vertex) {
                rows.push(vertex);
                rows_of[vertex as usize].push(start.len() as u32 - 1);
            }
        }
        start.push(rows.len());
    }
    let mut afforded = 0;
    let (mut graph, mut term_slot, mut seen_from) = (Graph::isolated(0), Vec::new(), vec![n; n]);
    let graphs = components.iter().map(|component| (component.term.graph(), component.copies));
    for (of_term, copies) in graphs.chain([(Arc::new(Graph::isolated(border)), 1)]) {
        for node in (0..copies).flat_map(|_| 0..of_term.n()) {
            check_interrupt()?;
            let (vertex, first) = (graph.n(), graph.index.len());
            if first >= afforded {
                afforded = first + first / 4 + (1 << 16);
                memory::require(64.0 * afforded as f64)?;
            }
            let shift = (vertex - node) as u32;
            let sharing = rows_of[vertex].iter().map(|&row| row as usize);
            let sharing = sharing.flat_map(|row| &rows[start[row]..start[row + 1]]).copied();
            for other in of_term.row(node).iter().map(|other| other + shift).chain(sharing) {
                if std::mem::replace(&mut seen_from[other as usize], vertex) != vertex {
                    graph.index.push(other);
                }
            }
            graph.index[first..].sort_unstable();
            let in_term = |other: &u32| of_term.slot(node, other.checked_sub(shift)? as usize);
            let slots = graph.index[first..].iter().map(in_term);
            term_slot.extend(slots.map(|slot| slot.map_or(NO_SLOT, |slot| slot as u32)));
            graph.start.push(graph.index.len());
        }
    }
    term_slot[graph.start[n - border]..].fill(NO_SLOT);
    Ok((graph, term_slot))
}

fn analyse(components: &[Component], graph: &Arc<Graph>) -> Result<Arc<Tree>> {
    let last = || LAST.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, tree)) = last().as_ref().filter(|known| known.0 == *graph) {
        return Ok(Arc::clone(tree));
    }
    let (mut positions, mut times, mut sizes) = (Vec::new(), Vec::new(), Vec::new());
    for Component { term, copies, .. } in components {
        let end = sizes.len() + copies * term.graph().n();
        let of_term = term.positions();
        sizes.resize(end, if of_term.is_empty() { term.width() } else { NODE_VARIABLES });
        positions.extend(of_term.repeat(*copies));
        positions.resize(end, None);
        times.extend(term.times().repeat(*copies).into_iter().map(Some));
        times.resize(end, None);
    }
    sizes.resize(graph.n(), 1);
    positions.resize(graph.n(), None);
    times.resize(graph.n(), None);
    let tree =
        Arc::new(Tree::new(graph, &ordering::best_mixed(graph, (&positions, &times), &sizes)?));
    *last() =
        (graph.index.len() <= REMEMBERED_SLOTS).then(|| (Arc::clone(graph), Arc::clone(&tree)));
    Ok(tree)
}

fn is_linked(graph: &Graph, nodes: &[u32]) -> bool {
    let joins = |a: u32, b: u32| graph.slot(a as usize, b as usize).is_some();
    nodes.iter().enumerate().all(|(at, &a)| nodes[..at].iter().all(|&b| joins(a, b)))
}

impl Structure {
    /// The pattern of the system for the data and for some further rows, among which are those of
    /// `targets`.
    pub fn of_model(
        model: &LatentModel,
        targets: Option<&Rows>,
        further: &[Linked],
    ) -> Result<Arc<Self>> {
        if model.times.is_some() {
            return Self::new(&model.components, None, 0, false).map(Arc::new);
        }
        let mut terms =
            model.rows.terms.iter().chain(targets.into_iter().flat_map(|rows| &rows.terms));
        let in_cells =
            terms.all(|term_rows| term_rows.sites.are_points()) && !model.data.has_pairs();
        let of_data = model.batches.iter().map(|batch| {
            narrowed(batch.joined.as_ref().unwrap_or(&batch.design), batch.wide.iter().map(|x| x.0))
        });
        let further = further.iter().map(|linked| {
            narrowed(&linked.design, (0..linked.wide.len()).filter(|&at| linked.wide[at]))
        });
        let designs = Vec::from_iter(of_data.chain(further));
        let designs = Vec::from_iter(designs.iter().map(|design| &**design).chain([&model.border]));
        let border = model.border.cols() - model.rows.weights;
        Self::new(&model.components, Some(&designs), border, in_cells).map(Arc::new)
    }

    /// `in_cells` says that each term's entries in each row are known to lie within a cell of its
    /// mesh. The designs may have columns for this many variables of a `border`. Without designs, the
    /// system is not to be factorised and has no edges.
    fn new(
        components: &[Component],
        designs: Option<&[&SparseMatrix]>,
        border: usize,
        in_cells: bool,
    ) -> Result<Self> {
        let (mut segments, mut vertex_of, mut first_weight) = (Vec::new(), Vec::new(), vec![0]);
        for Component { term, copies, .. } in components {
            let (width, count) = (term.width(), copies * term.graph().n());
            let (vertex, weight) = (first_weight.len() - 1, vertex_of.len());
            memory::require(256.0 * (count * width) as f64)?;
            vertex_of.extend((0..count * width).map(|at| (vertex + at / width) as u32));
            first_weight.extend((1..=count).map(|at| (weight + at * width) as u32));
            let (vertices, weights) = (vertex..vertex + count, weight..vertex_of.len());
            segments.push(Segment { vertices, weights, width, copies: *copies });
        }
        let border = first_weight.len() - 1..first_weight.len() - 1 + border;
        for vertex in border.clone() {
            vertex_of.push(vertex as u32);
            first_weight.push(vertex_of.len() as u32);
        }
        // A single mesh has its symbolic factorisation already.
        let alone = match components {
            [Component { term, copies: 1, .. }] if border.is_empty() => {
                term.space().filter(|space| Arc::ptr_eq(&space.graph, &term.graph()))
            }
            _ => None,
        };
        let alone = alone.filter(|space| {
            let mut rows = designs.into_iter().flatten().flat_map(|design| design.outer_iterator());
            in_cells || rows.all(|row| is_linked(&space.graph, row.indices()))
        });
        let (graph, term_slot, tree) = match (alone, designs) {
            (_, None) => {
                let graph = Graph::isolated(first_weight.len() - 1);
                let tree = Tree::new(&graph, &ordering::best(&graph, None)?);
                (Arc::new(graph), Vec::new(), Arc::new(tree))
            }
            (Some(space), _) => (Arc::clone(&space.graph), Vec::new(), Arc::clone(space.tree()?)),
            (None, Some(designs)) => {
                let (graph, term_slot) = join(components, designs, &vertex_of, border.len())?;
                let graph = Arc::new(graph);
                let tree = analyse(components, &graph)?;
                (graph, term_slot, tree)
            }
        };
        let mut first_cell = Vec::new();
        if segments.iter().any(|segment| segment.width > 1) {
            let width = |vertex: usize| (first_weight[vertex + 1] - first_weight[vertex]) as usize;
            let mut cells = 0;
            first_cell.push(cells);
            for vertex in 0..graph.n() {
                for &other in graph.row(vertex) {
                    cells += width(vertex) * width(other as usize);
                    first_cell.push(cells);
                }
            }
        }
        let widened = Mutex::new(None);
        Ok(Self {
            graph,
            segments,
            border,
            vertex_of,
            first_weight,
            first_cell,
            term_slot,
            tree,
            widened,
        })
    }

    /// The tree for blocks of these sizes, one for each term, and the variables of its nodes.
    pub fn tree(&self, mut sizes: Vec<usize>) -> (Arc<Tree>, usize) {
        sizes.extend((!self.border.is_empty()).then_some(1));
        if sizes.iter().all(|&size| size == sizes[0]) {
            return (Arc::clone(&self.tree), sizes.first().copied().unwrap_or(1));
        }
        let mut last = self.widened.lock().unwrap_or_else(PoisonError::into_inner);
        let (_, tree) = match &mut *last {
            Some(known) if known.0 == sizes => known,
            other => {
                let terms =
                    self.segments.iter().map(|segment| &segment.vertices).chain([&self.border]);
                let each = terms
                    .zip(&sizes)
                    .flat_map(|(vertices, &size)| vertices.clone().map(move |_| size as u32));
                let tree = Arc::new(self.tree.widened(&each.collect::<Vec<_>>()));
                other.insert((sizes, tree))
            }
        };
        (Arc::clone(tree), 1)
    }

    pub fn has_graph_of(&self, other: &Self) -> bool {
        self.graph == other.graph
    }

    /// Whether the variances of this many rows are found sooner by a solve for each than from the
    /// inverse on the pattern.
    pub fn prefers_solves(&self, rows: usize) -> bool {
        rows as f64 * self.tree.path_flops() < 2.0 * NODE_VARIABLES as f64 * self.tree.flops(1)
    }

    /// The number of the term that a vertex belongs to; in the border, that of all terms.
    #[inline]
    pub fn term_of(&self, vertex: u32) -> usize {
        self.segments.partition_point(|segment| segment.vertices.end <= vertex as usize)
    }

    #[inline]
    pub fn weights_of(&self, vertex: u32) -> Range<usize> {
        self.first_weight[vertex as usize] as usize..self.first_weight[vertex as usize + 1] as usize
    }

    /// What a slot is in its term's graph, if it is there.
    #[inline]
    pub fn term_slot(&self, slot: u32) -> Option<usize> {
        let in_term = self.term_slot.get(slot as usize).copied().unwrap_or(slot);
        (in_term != NO_SLOT).then_some(in_term as usize)
    }

    /// The first cell of a slot. The weights of its row's vertex run fastest.
    #[inline]
    pub fn first_cell(&self, slot: usize) -> usize {
        self.first_cell.get(slot).copied().unwrap_or(slot)
    }

    /// The cell of two weights whose vertices are joined.
    pub fn cell(&self, row: usize, col: usize) -> usize {
        let [a, b] = [row, col].map(|weight| self.vertex_of[weight]);
        let (rows, cols) = (self.weights_of(a), self.weights_of(b));
        let slot = self.graph.slot(a as usize, b as usize).expect("the weights are joined");
        self.first_cell(slot) + row - rows.start + (col - cols.start) * rows.len()
    }

    pub fn cells(&self) -> usize {
        self.first_cell(self.graph.index.len())
    }

    /// Calls `visit(cell, product of the values)` for each ordered pair of weights in a row, the
    /// first of which is at one of some `vertices`.
    #[inline]
    pub fn for_pairs(
        &self,
        (weights, values): (&[u32], &[f64]),
        vertices: Range<usize>,
        mut visit: impl FnMut(usize, f64),
    ) -> Result<()> {
        let apart =
            || Error::Input("A row of the basis joins nodes that are not neighbours.".into());
        for (&i, a) in weights.iter().zip(values) {
            let row = self.vertex_of[i as usize];
            if !vertices.contains(&(row as usize)) {
                continue;
            }
            let (of_row, mut last) = (self.weights_of(row), (u32::MAX, 0, 0));
            for (&j, b) in weights.iter().zip(values) {
                let col = self.vertex_of[j as usize];
                if col != last.0 {
                    let slot = self.graph.slot(row as usize, col as usize).ok_or_else(apart)?;
                    last = (col, self.first_cell(slot), self.first_weight[col as usize]);
                }
                visit(
                    last.1 + i as usize - of_row.start + (j - last.2) as usize * of_row.len(),
                    a * b,
                );
            }
        }
        Ok(())
    }

    /// `Zᵀ diag(precision) Z` in the cells.
    pub fn cross_product(&self, design: &SparseMatrix, precision: &[f64]) -> Result<Vec<f64>> {
        let add = |vertices: Range<usize>, cells: &mut [f64], first: usize| {
            precision.iter().enumerate().try_for_each(|(row, precision)| {
                let add = |cell: usize, x: f64| cells[cell - first] += precision * x;
                self.for_pairs(sparse_row(design, row), vertices.clone(), add)
            })
        };
        self.graph.accumulate(|slot| self.first_cell(slot), add)
    }
}
