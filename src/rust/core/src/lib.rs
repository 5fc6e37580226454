//! Gaussian random fields of any smoothness by the rational SPDE approach.
//!
//! The crate knows nothing of R. Each folder uses only those before it in this list: `memory`,
//! `mesh`, `fem`, `rational`, `matern`, `sparse`, `field`, `inference`.

pub mod allocator;
pub mod error;
pub mod memory;
pub mod runtime;

pub mod mesh;

pub mod fem;

pub mod rational;

pub mod matern;

pub mod sparse;

pub mod field;

pub mod inference;

pub use error::{Error, Result};

/// A sparse matrix, compressed by rows unless its use says otherwise.
pub type SparseMatrix = sprs::CsMatI<f64, u32, usize>;

/// A small dense matrix.
pub type Matrix = faer::Mat<f64>;
