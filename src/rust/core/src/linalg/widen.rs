//! A symbolic factorisation for vertices of unequal sizes.

use super::elimination::invert;
use super::tree::{Run, Tree};

/// The sums of the sizes before each one, and then of all.
fn starts(sizes: impl Iterator<Item = u32>) -> Vec<u32> {
    let sums = sizes.scan(0, |sum, size| {
        *sum += size;
        Some(*sum)
    });
    std::iter::once(0).chain(sums).collect()
}

impl Tree {
    /// The same fronts, with each vertex standing for as many rows as its size. The tree must be
    /// one from [`Tree::new`].
    pub fn widened(&self, sizes: &[u32]) -> Self {
        let size_at = |position: usize| sizes[self.order[position] as usize];
        let (first, before) = (starts(sizes.iter().copied()), starts((0..self.n()).map(size_at)));
        let rows_of = |&vertex: &u32| first[vertex as usize]..first[vertex as usize + 1];
        let order: Vec<u32> = self.order.iter().flat_map(rows_of).collect();
        let mut wide = Self { position: invert(&order), order, first, ..self.clone() };
        wide.below.clear();
        for (at, front) in self.fronts.iter().enumerate() {
            let below = self.below[front.below.clone()].iter().map(|&row| row as usize);
            let local = starts(front.leading.clone().chain(below.clone()).map(size_at));
            for &child in self.children_of(at) {
                let mut from = 0;
                for run in &mut wide.runs[self.fronts[child].runs.clone()] {
                    let [to, end] = [run.to, run.to + run.len].map(|row| local[row as usize]);
                    *run = Run { from, to, len: end - to };
                    from += end - to;
                }
            }
            let mut numbers = 0;
            wide.fronts[at].vertices = wide.local_rows.len();
            wide.local_rows.extend(&local);
            for entry in &self.entries[front.entries.clone()] {
                numbers += sizes[entry.row as usize] as usize * sizes[entry.col as usize] as usize;
            }
            let start = wide.below.len();
            wide.below.extend(below.flat_map(|row| before[row]..before[row + 1]));
            let leading = before[front.leading.start] as usize..before[front.leading.end] as usize;
            let halves = leading.len() * (leading.len() + 2 * (wide.below.len() - start));
            wide.half_blocks[at + 1] = wide.half_blocks[at] + halves;
            wide.entry_blocks[at + 1] = wide.entry_blocks[at] + numbers;
            (wide.fronts[at].leading, wide.fronts[at].below) = (leading, start..wide.below.len());
        }
        wide
    }
}
