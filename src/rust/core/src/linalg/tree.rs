//! The symbolic factorisation: a tree of dense fronts over the nodes of a graph.

use super::Graph;
use super::elimination::{Elimination, NONE, front_flops, invert};
use std::ops::Range;
use std::sync::Arc;

// Two fronts merge when that costs less than keeping them apart. In operations on blocks:
/// Setting up a front.
const FRONT_COST: f64 = 250.0;
/// Passing one block of an update from child to parent.
const UPDATE_COST: f64 = 6.0;
/// Storing one block of the factor, per million nodes: large meshes are short of memory.
const STORAGE_COST: f64 = 40.0;
/// A subtree with less than this fraction of the work stays on one thread.
const PARALLEL_FRACTION: f64 = 1.0 / 48.0;

/// A block of the matrix, on or below the diagonal in the order of elimination.
#[derive(Clone, Copy)]
pub struct Entry {
    pub row: u32,
    pub col: u32,
    /// The position of `(row, col)` in the graph's index.
    pub slot: u32,
    /// The position of its row's vertex among those of its front.
    local: u32,
}

/// Consecutive rows of a front's update that are consecutive in its parent too.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub from: u32,
    pub to: u32,
    pub len: u32,
}

/// Nodes that are eliminated together. The ranges index the lists of the [`Tree`].
#[derive(Clone)]
pub(super) struct Front {
    pub leading: Range<usize>,
    pub below: Range<usize>,
    pub runs: Range<usize>,
    pub entries: Range<usize>,
    /// The position of its first vertex in `local_rows`.
    pub vertices: usize,
    /// The heaviest first.
    pub children: Range<usize>,
    /// The first front of this one's subtree, which ends with this one.
    pub first: usize,
    /// The operations in the subtree.
    work: f64,
}

/// Fronts in postorder. Nodes are known by their position in the elimination.
///
/// A factorisation gives every node `q` variables. A vertex of the graph is one node or, once the
/// tree is [widened](Tree::widened), several.
#[derive(Clone)]
pub struct Tree {
    /// The first node of each vertex, and then the number of nodes; empty where each is one node.
    pub(super) first: Vec<u32>,
    pub(super) order: Vec<u32>,
    pub(super) position: Vec<u32>,
    pub(super) fronts: Vec<Front>,
    pub(super) roots: Vec<usize>,
    pub(super) below: Vec<u32>,
    pub(super) runs: Vec<Run>,
    pub(super) children: Vec<usize>,
    /// The largest list, which a widened tree shares.
    pub(super) entries: Arc<Vec<Entry>>,
    /// The first row of each vertex of each front within it; empty where each is one node.
    pub(super) local_rows: Vec<u32>,
    /// The blocks of the factor before each front, diagonal ones counting one and others two.
    pub(super) half_blocks: Vec<usize>,
    /// The blocks of a selected inverse before each front.
    pub(super) entry_blocks: Vec<usize>,
    pub(super) work: f64,
}

/// For each step of the elimination, the step at the top of its front; and each front's size.
fn amalgamate(elimination: &Elimination) -> (Vec<u32>, Vec<u32>) {
    let Elimination { parent, below, blocks, .. } = elimination;
    let n = parent.len();
    let storage = 1.0 + STORAGE_COST * (n as f64 / 1e6).min(1.0);
    let cost = |leading: usize, below: usize| {
        let (s, b) = (leading as f64, below as f64);
        let passed = UPDATE_COST * b * b / 2.0;
        FRONT_COST + front_flops(leading, below) + passed + storage * s * (s / 2.0 + b)
    };
    // A parent takes its fullest children first, since they add the fewest zeros.
    let mut edges: Vec<u32> = (0..n as u32).filter(|&at| parent[at as usize] != NONE).collect();
    edges.sort_unstable_by_key(|&at| (parent[at as usize], !below[at as usize], at));
    let (mut top, mut size): (Vec<u32>, _) = ((0..n as u32).collect(), vec![1; n]);
    let counted = |at: usize| blocks.get(at).copied().unwrap_or([1, below[at] as usize]);
    let (mut leading, below): (Vec<_>, Vec<_>) = (0..n).map(|at| counted(at).into()).unzip();
    for child in edges.into_iter().map(|child| child as usize) {
        let up = parent[child] as usize;
        let apart = cost(leading[child], below[child]) + cost(leading[up], below[up]);
        if cost(leading[child] + leading[up], below[up]) <= apart {
            leading[up] += leading[child];
            size[up] += size[child];
            top[child] = up as u32;
        }
    }
    for at in (0..n).rev() {
        top[at] = top[top[at] as usize];
    }
    (top, size)
}

impl Tree {
    pub fn new(graph: &Graph, elimination: &Elimination) -> Self {
        let mut tree = Self::arrange(elimination);
        let mut local = vec![NONE; tree.order.len()];
        let mut entries = Vec::with_capacity((graph.index.len() + graph.n()) / 2);
        for at in 0..tree.fronts.len() {
            tree.connect(graph, at, &mut local, &mut entries);
        }
        Self { entries: Arc::new(entries), ..tree }
    }

    /// Forms the fronts and puts them in postorder.
    fn arrange(elimination: &Elimination) -> Self {
        let n = elimination.order.len();
        let (top, size) = amalgamate(elimination);
        let tops: Vec<usize> = (0..n).filter(|&at| top[at] as usize == at).collect();
        // Step `n` stands for a root above all others.
        let up = |at: usize| top.get(elimination.parent[at] as usize).map_or(n, |&t| t as usize);
        let (mut work, mut fronts_in) = (vec![0.0; n + 1], vec![0_usize; n + 1]);
        let mut nodes_in = vec![0_usize; n + 1];
        for &at in &tops {
            work[at] += FRONT_COST + front_flops(size[at] as usize, elimination.below[at] as usize);
            fronts_in[at] += 1;
            nodes_in[at] += size[at] as usize;
            work[up(at)] += work[at];
            fronts_in[up(at)] += fronts_in[at];
            nodes_in[up(at)] += nodes_in[at];
        }
        let mut families = tops;
        families.sort_by(|&a, &b| up(b).cmp(&up(a)).then(work[b].total_cmp(&work[a])));
        // Parents come before their children, and hand each the start of its subtree.
        let mut start = vec![(0, 0); n + 1];
        let mut family_of = vec![0..0; n + 1];
        let mut children = Vec::with_capacity(families.len());
        for family in families.chunk_by(|&a, &b| up(a) == up(b)) {
            let mut next = start[up(family[0])];
            family_of[up(family[0])] = children.len()..children.len() + family.len();
            for &at in family {
                start[at] = next;
                next = (next.0 + fronts_in[at], next.1 + nodes_in[at]);
                children.push(next.0 - 1);
            }
        }
        families.sort_unstable_by_key(|&at| start[at].0 + fronts_in[at]);
        let leading_start = |at: usize| start[at].1 + nodes_in[at] - size[at] as usize;
        let front = |&at: &usize| Front {
            leading: leading_start(at)..leading_start(at) + size[at] as usize,
            below: 0..0,
            runs: 0..0,
            entries: 0..0,
            vertices: 0,
            children: family_of[at].clone(),
            first: start[at].0,
            work: work[at],
        };
        let (mut order, mut placed) = (vec![0; n], vec![0; n]);
        for (&node, top) in elimination.order.iter().zip(top.iter().map(|&t| t as usize)) {
            order[leading_start(top) + placed[top]] = node;
            placed[top] += 1;
        }
        Self {
            first: Vec::new(),
            position: invert(&order),
            order,
            fronts: families.iter().map(front).collect(),
            roots: children[family_of[n].clone()].to_vec(),
            below: Vec::new(),
            runs: Vec::new(),
            children,
            entries: Arc::default(),
            local_rows: Vec::new(),
            half_blocks: vec![0],
            entry_blocks: vec![0],
            work: work[n],
        }
    }

    /// Finds a front's rows, and where the matrix and its children's updates go in it.
    fn connect(&mut self, graph: &Graph, at: usize, local: &mut [u32], entries: &mut Vec<Entry>) {
        let (leading, children) =
            (self.fronts[at].leading.clone(), self.fronts[at].children.clone());
        let neighbours =
            self.order[leading.clone()].iter().flat_map(|&node| graph.row(node as usize));
        let inherited = self.children[children.clone()].iter();
        let inherited = inherited.flat_map(|&child| &self.below[self.fronts[child].below.clone()]);
        let rows = inherited.chain(neighbours.map(|&other| &self.position[other as usize]));
        let mut rows: Vec<u32> = rows.copied().filter(|&row| row as usize >= leading.end).collect();
        rows.sort();
        rows.dedup();
        for (local_row, row) in
            (0..).zip(leading.clone().chain(rows.iter().map(|&row| row as usize)))
        {
            local[row] = local_row;
        }
        let first_entry = entries.len();
        for step in leading.clone() {
            let col = self.order[step];
            for &row in graph.row(col as usize) {
                let position = self.position[row as usize] as usize;
                if position >= step {
                    let slot = graph.slot(row as usize, col as usize).expect("a symmetric graph");
                    entries.push(Entry { row, col, slot: slot as u32, local: local[position] });
                }
            }
        }
        for &child in &self.children[children] {
            let first_run = self.runs.len();
            let mut from = 0;
            let follows = |a: &u32, b: &u32| local[*a as usize] + 1 == local[*b as usize];
            for run in self.below[self.fronts[child].below.clone()].chunk_by(follows) {
                self.runs.push(Run { from, to: local[run[0] as usize], len: run.len() as u32 });
                from += run.len() as u32;
            }
            self.fronts[child].runs = first_run..self.runs.len();
        }
        self.half_blocks
            .push(self.half_blocks[at] + leading.len() * (leading.len() + 2 * rows.len()));
        self.entry_blocks.push(entries.len());
        self.fronts[at].entries = first_entry..entries.len();
        self.fronts[at].below = self.below.len()..self.below.len() + rows.len();
        self.below.append(&mut rows);
    }

    pub fn n(&self) -> usize {
        self.order.len()
    }

    /// The nodes of a vertex.
    #[inline]
    pub(super) fn nodes(&self, vertex: u32) -> Range<usize> {
        match self.first.get(vertex as usize..vertex as usize + 2) {
            Some(&[first, end]) => first as usize..end as usize,
            _ => vertex as usize..vertex as usize + 1,
        }
    }

    /// The row and the column of an entry within its front.
    #[inline]
    pub(super) fn corner(&self, front: &Front, entry: Entry) -> [usize; 2] {
        let row = self.local_rows.get(front.vertices + entry.local as usize);
        let col = self.position[self.nodes(entry.col).start] as usize - front.leading.start;
        [*row.unwrap_or(&entry.local) as usize, col]
    }

    /// Every block on or below the diagonal, in the order of a selected inverse.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The operations of a factorisation with blocks of size `q`, explicit zeros included.
    pub fn flops(&self, q: usize) -> f64 {
        let of_front = |front: &Front| front_flops(q * front.leading.len(), q * front.below.len());
        self.fronts.iter().map(of_front).sum()
    }

    /// The operations of a forward solve for one node with blocks of size one, in the mean.
    pub fn path_flops(&self) -> f64 {
        let of_front = |front: &Front| {
            let under = front.leading.end - self.fronts[front.first].leading.start;
            under as f64
                * (front.leading.len() * (front.leading.len() + 2 * front.below.len())) as f64
        };
        self.fronts.iter().map(of_front).sum::<f64>() / self.n().max(1) as f64
    }

    /// The numbers in the factor before front `at`: for each front, two per column for the inverse
    /// pivots, the strict lower triangle of its leading block, and the rows below.
    pub(super) fn offset(&self, at: usize, q: usize) -> usize {
        let columns = q * self.fronts.get(at).map_or(self.n(), |front| front.leading.start);
        (self.half_blocks[at] * q * q + 3 * columns) / 2
    }

    /// The bytes of a factor with blocks of size `q`.
    pub fn factor_bytes(&self, q: usize) -> f64 {
        8.0 * self.offset(self.fronts.len(), q) as f64
    }

    /// The bytes of a selected inverse.
    pub fn inverse_bytes(&self, q: usize) -> f64 {
        8.0 * (self.entry_blocks[self.fronts.len()] * q * q) as f64
    }

    /// The bytes of the fronts that are open at once, at most about four of the largest.
    pub fn front_bytes(&self, q: usize) -> f64 {
        let rows = self.fronts.iter().map(|front| front.leading.len() + front.below.len()).max();
        4.0 * 8.0 * ((rows.unwrap_or(0) * q) as f64).powi(2)
    }

    pub(super) fn children_of(&self, at: usize) -> &[usize] {
        &self.children[self.fronts[at].children.clone()]
    }

    /// The highest front under `root` whose children are worth a thread each. Its subtree opens the
    /// subtree of `root`, because the heaviest child always comes first.
    pub(super) fn fork(&self, root: usize) -> Option<usize> {
        let heavy = |&at: &usize| self.fronts[at].work > PARALLEL_FRACTION * self.work;
        let chain = std::iter::successors(Some(root), |&at| self.children_of(at).first().copied());
        chain.take_while(heavy).find(|&at| self.children_of(at).get(1).is_some_and(heavy))
    }

    /// Cuts `data`, which starts with the first of these sibling subtrees, into a piece for each
    /// and the rest. `offset` gives the length of the data before a front.
    pub(super) fn split_by_subtree<'a>(
        &self,
        roots: &[usize],
        mut data: &'a mut [f64],
        offset: impl Fn(usize) -> usize,
    ) -> (Vec<(usize, &'a mut [f64])>, &'a mut [f64]) {
        let mut pieces = Vec::with_capacity(roots.len());
        for &root in roots {
            let (piece, rest) =
                data.split_at_mut(offset(root + 1) - offset(self.fronts[root].first));
            pieces.push((root, piece));
            data = rest;
        }
        (pieces, data)
    }
}
