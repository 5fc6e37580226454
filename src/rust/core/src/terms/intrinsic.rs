//! The intrinsic autoregression on a graph of areas, as a [`Markov`] term in a basis.
//!
//! Its values sum to zero in each connected component. The basis is Haar's, on a recursive halving of
//! the component: each weight is the contrast of two halves. That meets the constraint exactly, is
//! orthonormal, and leaves both the rows and the precision sparse. An island is a standard normal
//! variable, and any other component is scaled so that the geometric mean of its variances is one.

use super::Markov;
use crate::linalg::{SparseRows, sparse_row};
use crate::runtime::check_interrupt;
use crate::{Result, SparseMatrix};

type Entries = Vec<(u32, f64)>;

pub struct Intrinsic {
    /// A row for each area.
    pub basis: SparseMatrix,
    pub precision: SparseMatrix,
    pub components: usize,
}

/// A symmetric graph, with the number of the set that each area is in.
struct Sets<'g> {
    graph: &'g SparseMatrix,
    set: Vec<usize>,
    count: usize,
}

impl Sets<'_> {
    /// The areas that can be reached from one within its set, nearest first, as a new set.
    fn reach(&mut self, from: usize) -> Vec<usize> {
        let (old, mut found, mut done) = (self.set[from], vec![from], 0);
        self.count += 1;
        self.set[from] = self.count;
        while let Some(&area) = found.get(done) {
            for other in sparse_row(self.graph, area).0.iter().map(|&other| other as usize) {
                if self.set[other] == old {
                    self.set[other] = self.count;
                    found.push(other);
                }
            }
            done += 1;
        }
        found
    }

    /// Some areas by connected pieces, each from one of its ends to the other.
    fn pieces(&mut self, areas: &[usize]) -> Vec<Vec<usize>> {
        self.count += 1;
        let (all, mut pieces) = (self.count, Vec::new());
        areas.iter().for_each(|&area| self.set[area] = all);
        for &area in areas {
            if self.set[area] == all {
                let end = self.reach(area).pop().unwrap_or(area);
                pieces.push(self.reach(end));
            }
        }
        pieces
    }

    /// Adds the contrasts within some areas to their `rows`, from the weight `next` on.
    fn halve(&mut self, areas: &[usize], rows: &mut [Entries], next: &mut u32) {
        if areas.len() < 2 {
            return;
        }
        let ordered = self.pieces(areas).concat();
        let (a, b) = ordered.split_at(areas.len() / 2);
        for (half, other, sign) in [(a, b, 1.0), (b, a, -1.0)] {
            let value = sign * (other.len() as f64 / (half.len() * areas.len()) as f64).sqrt();
            half.iter().for_each(|&area| rows[area].push((*next, value)));
        }
        *next += 1;
        [a, b].into_iter().for_each(|half| self.halve(half, rows, next));
    }
}

fn matrix(rows: Vec<Entries>, cols: u32) -> SparseMatrix {
    let mut matrix = SparseRows::default();
    rows.into_iter().for_each(|mut row| matrix.push_sums(&mut row));
    matrix.finish(cols as usize)
}

impl Intrinsic {
    /// From a symmetric adjacency matrix without a diagonal.
    pub fn new(graph: &SparseMatrix) -> Result<Self> {
        let all = Vec::from_iter(0..graph.rows());
        let mut sets = Sets { graph, set: vec![0; all.len()], count: 0 };
        let (components, mut rows, mut count) = (sets.pieces(&all), vec![Vec::new(); all.len()], 0);
        let mut precision: Vec<Entries> = Vec::new();
        for areas in &components {
            if let [island] = areas[..] {
                rows[island].push((count, 1.0));
                precision.push(vec![(count, 1.0)]);
                count += 1;
            }
            sets.halve(areas, &mut rows, &mut count);
            precision.resize(count as usize, Vec::new());
        }
        for (a, b) in graph.iter().map(|entry| entry.1).filter(|pair| pair.0 < pair.1) {
            check_interrupt()?;
            // The contrasts that have both areas on one side cancel.
            let (a, b) = (&rows[a as usize], &rows[b as usize]);
            let same = a.iter().zip(b).take_while(|(a, b)| a == b).count();
            let minus = b[same..].iter().map(|&(at, x)| (at, -x));
            let gap = Vec::from_iter(a[same..].iter().copied().chain(minus));
            for &(row, x) in &gap {
                precision[row as usize].extend(gap.iter().map(|&(col, y)| (col, x * y)));
            }
        }
        let precision = matrix(precision, count);
        let variances =
            Markov::new(precision.clone(), 0)?.variances(&matrix(rows.clone(), count))?;
        for areas in &components {
            let level = areas.iter().map(|&area| variances[area].ln()).sum::<f64>();
            let by = (-level / areas.len() as f64 / 2.0).exp();
            areas.iter().for_each(|&area| rows[area].iter_mut().for_each(|entry| entry.1 *= by));
        }
        Ok(Self { basis: matrix(rows, count), precision, components: components.len() })
    }
}
