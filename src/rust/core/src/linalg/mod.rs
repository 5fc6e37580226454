//! Linear algebra, chiefly the multifrontal factorisation of symmetric matrices that have a dense
//! block for each vertex and edge of a graph.
//!
//! The symbolic phase ([`Tree`]) depends on the graph alone, and serves blocks of any size. The
//! numeric phase ([`Factor`]) gives the determinant, solves, and the inverse on the pattern.

mod affine;
mod bordered;
mod cholesky;
mod cliques;
mod columns;
mod dense;
mod elimination;
mod exponential;
mod factor;
mod graph;
mod inverse;
mod lanes;
pub mod ordering;
mod quadratic;
pub mod random;
mod signed;
mod small;
mod solve;
mod strips;
mod tally;
mod tree;
mod widen;

#[cfg(test)]
mod tests;

pub use affine::Affine;
pub use bordered::{Bordered, BorderedFactor};
pub use cholesky::Cholesky;
pub use cliques::{Pattern, Patterned, PatternedFactor};
pub use columns::{Columns, SparseRows, add_combination, add_scaled, dense_rows, pick, sparse_row};
pub use dense::{Pivot, multiply, multiply_lower, vectorised};
pub use elimination::Elimination;
pub use exponential::exponential;
pub use factor::{Blocks, Factor};
pub use graph::Graph;
pub use inverse::SelectedInverse;
pub use signed::Signed;
pub use small::{Whitener, among, times};
pub use solve::dot;
pub use strips::add_sparse_product;
pub use tally::operations;
pub use tree::{Entry, Tree};
