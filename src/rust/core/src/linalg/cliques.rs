//! A sparse positive definite matrix that is a sum of dense blocks. The variables of each block are a
//! *clique*, which is sorted.

use super::{Blocks, Columns, Entry, Factor, Graph, Pivot, Tree, ordering};
use crate::runtime::check_interrupt;
use crate::{Result, memory};
use rayon::prelude::*;
use std::sync::Arc;

/// Where such a matrix has entries, and the order of its elimination.
pub struct Pattern {
    graph: Graph,
    tree: Arc<Tree>,
}

/// The entries of a symmetric matrix on a pattern.
pub struct Patterned {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

pub struct PatternedFactor {
    pattern: Arc<Pattern>,
    factor: Factor,
}

/// The graph in which each of some `cliques` is complete.
fn joined(cliques: &[Vec<u32>], count: usize) -> Result<Graph> {
    memory::require(cliques.iter().map(|x| 4.0 * x.len().pow(2) as f64).sum())?;
    let mut of_vertex = vec![Vec::new(); count];
    for clique in cliques {
        clique.iter().for_each(|&vertex| of_vertex[vertex as usize].push(clique));
    }
    let row = |seen: &mut Vec<u32>, (vertex, own): (usize, &Vec<&Vec<u32>>)| {
        let (vertex, mut row) = (vertex as u32, Vec::new());
        for &other in own.iter().copied().flatten().chain([&vertex]) {
            if std::mem::replace(&mut seen[other as usize], vertex) != vertex {
                row.push(other);
            }
        }
        row.sort_unstable();
        check_interrupt().map(|()| row)
    };
    let rows = of_vertex.par_iter().enumerate().with_min_len(256);
    let mut graph = Graph::isolated(0);
    for mut row in rows.map_init(|| vec![u32::MAX; count], row).collect::<Result<Vec<_>>>()? {
        graph.index.append(&mut row);
        graph.start.push(graph.index.len());
    }
    Ok(graph)
}

impl Pattern {
    /// Each variable whose cliques are local has a position.
    pub fn new(cliques: &[Vec<u32>], positions: &[Option<[f64; 3]>]) -> Result<Arc<Self>> {
        let graph = joined(cliques, positions.len())?;
        let elimination = ordering::best_mixed(&graph, (positions, &[]), &vec![1; graph.n()])?;
        let tree = Arc::new(Tree::new(&graph, &elimination));
        let pattern = Self { graph, tree };
        memory::require(pattern.bytes()).map(|()| Arc::new(pattern))
    }

    /// About the bytes of a matrix, its factor and its inverse.
    pub fn bytes(&self) -> f64 {
        24.0 * self.graph.index.len() as f64 + self.tree.factor_bytes(1) + self.tree.front_bytes(1)
    }

    /// The slots of some sorted `others` beside a variable, with which each shares a clique.
    fn slots<'p>(&'p self, variable: u32, others: &'p [u32]) -> impl Iterator<Item = usize> {
        let (row, first) = (self.graph.row(variable as usize), self.graph.start[variable as usize]);
        others.iter().scan(0, move |next, other| {
            if row[*next] != *other {
                *next += row[*next..].binary_search(other).expect("it is in a clique");
            }
            *next += 1;
            Some(first + *next - 1)
        })
    }
}

impl Blocks for Patterned {
    fn pivots(&self, _: u32) -> &[Pivot] {
        &[Pivot::Positive]
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], _: usize) {
        out[0] += self.values[entry.slot as usize];
    }
}

impl Patterned {
    pub fn zeros(pattern: &Arc<Pattern>) -> Self {
        Self { pattern: Arc::clone(pattern), values: vec![0.0; pattern.graph.index.len()] }
    }

    /// Adds `weight` times a symmetric block among some variables of one clique.
    pub fn add(&mut self, variables: &[u32], weight: f64, block: &Columns) {
        for (at, &col) in variables.iter().enumerate() {
            let entries = self.pattern.slots(col, variables).zip(block.col(at));
            entries.for_each(|(slot, x)| self.values[slot] += weight * x);
        }
    }

    /// The block of some `rows` and `cols` of one clique.
    pub fn between(&self, rows: &[u32], cols: &[u32]) -> Columns {
        let mut values = Vec::with_capacity(rows.len() * cols.len());
        for &col in cols {
            values.extend(self.pattern.slots(col, rows).map(|slot| self.values[slot]));
        }
        Columns { rows: rows.len(), cols: cols.len(), values }
    }

    pub fn factorise(self) -> Result<PatternedFactor> {
        let factor = Factor::new(&self.pattern.tree, &self)?;
        Ok(PatternedFactor { pattern: self.pattern, factor })
    }
}

impl PatternedFactor {
    pub fn log_det(&self) -> f64 {
        self.factor.log_det()
    }

    pub fn solve(&self, mut x: Columns) -> Result<Columns> {
        self.factor.solve(&mut x.values).map(|()| x)
    }

    /// Its entries on the pattern.
    pub fn inverse(&self) -> Result<Patterned> {
        let (mut found, Graph { start, index }) =
            (Patterned::zeros(&self.pattern), &self.pattern.graph);
        let (inverse, mut mirrored) = (self.factor.selected_inverse()?, start.clone());
        inverse.blocks().for_each(|(entry, block)| found.values[entry.slot as usize] = block[0]);
        // Only one of each two entries has been set. The rows are sorted, so they meet theirs in turn.
        for (slot, &col) in index.iter().enumerate() {
            let other = mirrored[col as usize];
            mirrored[col as usize] += 1;
            if other > slot {
                let sum = found.values[slot] + found.values[other];
                (found.values[slot], found.values[other]) = (sum, sum);
            }
        }
        Ok(found)
    }
}
