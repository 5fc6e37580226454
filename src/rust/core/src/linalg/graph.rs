//! The pattern of a sparse symmetric matrix.

use rayon::prelude::*;
use std::ops::Range;

/// Fewer slots are not worth a thread.
const GRAIN: usize = 1 << 15;

/// Symmetric adjacency by rows, each sorted and with its diagonal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Graph {
    pub start: Vec<usize>,
    pub index: Vec<u32>,
}

impl Graph {
    /// Vertices without edges.
    pub fn isolated(n: usize) -> Self {
        Self { start: (0..=n).collect(), index: (0..n as u32).collect() }
    }

    pub fn n(&self) -> usize {
        self.start.len() - 1
    }

    #[inline]
    pub fn row(&self, i: usize) -> &[u32] {
        &self.index[self.start[i]..self.start[i + 1]]
    }

    /// The position of the entry `(i, j)` in `index`.
    #[inline]
    pub fn slot(&self, i: usize, j: usize) -> Option<usize> {
        let found = self.row(i).binary_search(&u32::try_from(j).ok()?).ok()?;
        Some(self.start[i] + found)
    }

    /// Numbers for the slots, of which those of a slot begin at `first(slot)`. They start at zero,
    /// and `add(rows, their numbers, the position of the first of those)` is called in parallel.
    pub fn accumulate<E: Send>(
        &self,
        first: impl Fn(usize) -> usize,
        add: impl Fn(Range<usize>, &mut [f64], usize) -> Result<(), E> + Sync,
    ) -> Result<Vec<f64>, E> {
        let slots = self.index.len();
        let count = (slots / GRAIN).clamp(1, rayon::current_num_threads().min(8));
        let row = |chunk: usize| self.start.partition_point(|&at| at < slots * chunk / count);
        let mut numbers = vec![0.0; first(slots)];
        let (mut rest, mut chunks) = (&mut numbers[..], Vec::new());
        for rows in (0..count).map(|chunk| row(chunk)..row(chunk + 1)) {
            let [from, to] = [rows.start, rows.end].map(|row| first(self.start[row]));
            let values;
            (values, rest) = rest.split_at_mut(to - from);
            chunks.push((rows, values, from));
        }
        chunks.into_par_iter().try_for_each(|(rows, values, from)| add(rows, values, from))?;
        Ok(numbers)
    }

    /// The graph among some vertices, which are sorted and are numbered anew in that order.
    pub fn induced(&self, vertices: &[u32]) -> Self {
        let mut number = vec![None; self.n()];
        (0..).zip(vertices).for_each(|(at, &vertex)| number[vertex as usize] = Some(at));
        let mut graph = Self::isolated(0);
        for &vertex in vertices {
            let row = self.row(vertex as usize).iter();
            graph.index.extend(row.filter_map(|&other| number[other as usize]));
            graph.start.push(graph.index.len());
        }
        graph
    }
}
