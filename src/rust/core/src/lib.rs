//! Gaussian random fields of any smoothness by the rational SPDE approach.
//!
//! The crate knows nothing of R. Each folder uses only those before it in this list: `memory`,
//! `linalg`, `mesh`, `spde`, `time`, `kernel`, `terms`, `family`, `model`, `engine`, `likelihood`,
//! `posterior`, `infer`.

pub mod allocator;
pub mod error;
pub mod memory;
pub mod runtime;

pub mod linalg;

pub mod mesh;

pub mod spde;

pub mod time;

pub mod kernel;

pub mod terms;

pub mod family;

pub mod model;

pub mod engine;

pub mod likelihood;

pub mod posterior;

pub mod infer;

pub use error::{Error, Result};

/// A sparse matrix, compressed by rows unless its use says otherwise.
pub type SparseMatrix = sprs::CsMatI<f64, u32, usize>;

/// A small dense matrix.
pub type Matrix = faer::Mat<f64>;
