//! The pattern of a sparse symmetric matrix.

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

    /// Where the entry `(i, j)` stands in `index`.
    #[inline]
    pub fn slot(&self, i: usize, j: usize) -> Option<usize> {
        let found = self.row(i).binary_search(&u32::try_from(j).ok()?).ok()?;
        Some(self.start[i] + found)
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
