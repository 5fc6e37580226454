//! Multifrontal factorisation of symmetric matrices with one dense block per node and edge.
//!
//! The symbolic phase ([`Tree`]) depends on the mesh graph alone and serves every block size. The
//! numeric phase ([`Factor`]) gives the determinant, solves, and the inverse on the pattern.

mod dense;
mod elimination;
mod factor;
mod inverse;
pub mod ordering;
mod solve;
mod tree;

#[cfg(test)]
mod tests;

pub use crate::memory;
pub use dense::{Pivot, multiply};
pub use elimination::Elimination;
pub use factor::{Blocks, Factor};
pub use solve::dot;
pub use tree::{Entry, Tree};
