//! A table of the [`Blurred`] correlation at one `u`, whose cells are filled when first needed.
//!
//! It is a smooth function of `log(t² + 4u)`, so the cells are numbered by the leading bits of that
//! sum. In each it is a polynomial through Chebyshev's points, good to about 1e-10.

use super::Blurred;
use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::OnceLock;

/// The bits that are dropped, which leaves four cells to an octave.
const SHIFT: u32 = 50;
const NODES: usize = 8;
/// The table spans at most this many cells, and ends at this `t²`.
const MOST_CELLS: u64 = 200;
const LARGEST: f64 = 4096.0;

/// The coefficients of the powers, for each result of [`Blurred::at`].
type Cell = [[f64; 4]; NODES];

pub struct SpreadTable {
    u: f64,
    first: u64,
    cells: Vec<OnceLock<Box<Cell>>>,
}

fn start(cell: u64) -> f64 {
    f64::from_bits(cell << SHIFT)
}

/// The polynomial through a function at Chebyshev's points in `[−1, 1]`, by Newton's differences.
fn interpolate(function: impl Fn(f64) -> [f64; 4]) -> Cell {
    let nodes: [f64; NODES] = from_fn(|at| (PI * (at as f64 + 0.5) / NODES as f64).cos());
    let mut table = nodes.map(function);
    for (order, at) in (1..NODES).flat_map(|order| (order..NODES).rev().map(move |at| (order, at)))
    {
        let gap = nodes[at] - nodes[at - order];
        table[at] = from_fn(|k| (table[at][k] - table[at - 1][k]) / gap);
    }
    for (from, at) in (0..NODES).rev().flat_map(|from| (from..NODES - 1).map(move |at| (from, at)))
    {
        table[at] = from_fn(|k| table[at][k] - nodes[from] * table[at + 1][k]);
    }
    table
}

impl SpreadTable {
    pub fn new(u: f64) -> Self {
        let first = (4.0 * u).to_bits() >> SHIFT;
        let count = (LARGEST.to_bits() >> SHIFT).saturating_sub(first).min(MOST_CELLS);
        Self { u, first, cells: (0..count).map(|_| OnceLock::new()).collect() }
    }

    /// What [`Blurred::at`] gives with its slopes.
    #[inline]
    pub fn at(&self, blurred: &Blurred, square: f64) -> [f64; 4] {
        let sum = square + 4.0 * self.u;
        let number = sum.to_bits() >> SHIFT;
        let Some(cell) = self.cells.get(number.wrapping_sub(self.first) as usize) else {
            return blurred.at::<true>(square, self.u);
        };
        let low = start(number).max(4.0 * self.u);
        let half = (start(number + 1) - low) / 2.0;
        let exact = |x: f64| blurred.at::<true>((low - 4.0 * self.u) + half * (x + 1.0), self.u);
        let (cell, x) =
            (cell.get_or_init(|| Box::new(interpolate(exact))), (sum - low) / half - 1.0);
        cell.iter().rev().fold([0.0; 4], |sums, terms| from_fn(|k| sums[k] * x + terms[k]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_agrees_with_the_sum() {
        for (nu, u) in [(0.05, 1e-7), (0.3, 0.013), (1.0, 0.25), (8.0, 3.7), (2.0, 2e3)] {
            let (blurred, table) = (Blurred::new(nu, |nu| vec![(nu, 1.0)]), SpreadTable::new(u));
            for square in (0..400).map(|at| u * (0.07 * f64::from(at)).exp_m1()) {
                let pairs =
                    table.at(&blurred, square).into_iter().zip(blurred.at::<true>(square, u));
                pairs.for_each(|(a, b)| assert!((a - b).abs() < 2e-8, "{a} is not {b}"));
            }
        }
    }
}
