//! Keeps the constant mode exact when the range is very long.
//!
//! A constant field has the eigenvalue one, while the entries of `K` are as large as `λmax`. Their
//! rounding moves that eigenvalue by about `1e-16 λmax`, and the log-likelihood with it. But what
//! `K` does to a constant is known exactly, and that gives the correction.

use super::Space;
use super::kronecker::Kronecker;
use super::pencil::Pencil;
use crate::Result;
use crate::linalg::dot;
use crate::linalg::{Columns, add_scaled};

/// Below this `λmax` the error is under 1e-8.
const WORTHWHILE: f64 = 1e8;
/// A row that misses by more, relative to its diagonal, is next to a node that is held at zero.
const ROUNDING: f64 = 1e-13;

pub(super) struct Level {
    /// The constant field in the scaled variables, and `K` and `B` times it.
    mode: Vec<f64>,
    image: Vec<f64>,
    massed: Vec<f64>,
}

/// `Σ a b`, with the rounding errors of the products and the sums added back.
fn exact_dot(terms: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (sum, error) = terms.fold((0.0, 0.0), |(sum, error): (f64, f64), (a, b)| {
        let product = a * b;
        let next = sum + product;
        let added = next - sum;
        (next, error + a.mul_add(b, -product) + (sum - (next - added)) + (product - added))
    });
    sum + error
}

impl Level {
    /// Rounds the diagonal of `k` again, passing each row's error on to the next, so that the
    /// errors cancel on the constant. `kappa` is relative to its least value.
    pub fn new(
        space: &Space,
        (k, b): (&mut [f64], &[f64]),
        lambda_max: f64,
        kappa: &[f64],
    ) -> Option<Self> {
        if lambda_max < WORTHWHILE || space.mesh().is_err() {
            return None;
        }
        let mode: Vec<f64> = space.mass.iter().map(|mass| mass.sqrt()).collect();
        let times_mode = |weight: &dyn Fn(usize) -> f64| -> Vec<f64> {
            let of_row = |node: usize| {
                let terms = space.mass_row(b, node).map(|(_, at, x)| x * weight(at) * mode[at]);
                weight(node) * terms.sum::<f64>()
            };
            (0..space.n()).map(of_row).collect()
        };
        let (image, massed) = (times_mode(&|node| kappa[node]), times_mode(&|_| 1.0));
        let miss = |node: usize| {
            let row = space.row(node).map(|(slot, other)| (k[slot], mode[other]));
            let miss = exact_dot(row.chain([(-1.0, image[node])])) / mode[node];
            (miss.abs() <= ROUNDING * k[space.diagonal(node)]).then_some(miss)
        };
        let misses: Vec<f64> = (0..space.n()).map(miss).collect::<Option<_>>()?;
        let mut carried = 0.0;
        for (node, (miss, mass)) in misses.iter().zip(&space.mass).enumerate() {
            let (diagonal, excess) = (&mut k[space.diagonal(node)], miss + carried / mass);
            let before = std::mem::replace(diagonal, *diagonal - excess);
            carried = mass * (excess - (before - *diagonal));
        }
        Some(Self { mode, image, massed })
    }

    /// The rounding error in the log-determinant of a factorised system that holds `matrix`, along
    /// the constant in each variable. `solve(mode, columns)` adds the rest of the system times the
    /// mode to the first column, and solves for them all.
    pub fn lost_log_det(
        &self,
        matrix: &Kronecker,
        solve: impl FnOnce(&[f64], &mut Columns) -> Result<()>,
    ) -> Result<f64> {
        let (Pencil { e, f, .. }, size) = (matrix.pencil, matrix.pencil.size());
        let mut solved = Columns::build(self.mode.len() * size, size, |variable, column| {
            for (node, out) in column.chunks_exact_mut(size).enumerate() {
                add_scaled(out, self.image[node], &e[variable * size..]);
                add_scaled(out, self.massed[node], &f[variable * size..]);
            }
        });
        solve(&self.mode, &mut solved)?;
        let along = |variable: usize| {
            let entries = solved.col(variable)[variable..].iter().step_by(size);
            entries
                .zip(&self.mode)
                .zip(&self.massed)
                .map(|((y, x), massed)| (y - x) * massed)
                .sum::<f64>()
        };
        Ok((0..size).map(along).sum::<f64>() / dot(&self.mode, &self.massed))
    }
}
