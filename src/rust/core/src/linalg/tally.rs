//! A count of the floating-point operations of the sparse solver, for benchmarks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static OPERATIONS: AtomicU64 = AtomicU64::new(0);

pub(super) fn count(operations: f64) {
    OPERATIONS.fetch_add(operations as u64, Relaxed);
}

/// The operations of this process's sparse factorisations, selected inversions and solves.
pub fn operations() -> f64 {
    OPERATIONS.load(Relaxed) as f64
}
