//! The last factorisation of a fit or a prediction, which the next prediction can use.
//!
//! It is recognised by its matrix, since the same system comes from a fit's parameters and from the
//! values that the fit reports, but for rounding.

use crate::linalg::{Factor, Signed};
use crate::memory;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Two matrices are the same if their marks are this close, relative to their size. The regressions
/// of a subgrid field between close sites magnify rounding by up to the inverse of its nugget.
const ROUNDING: f64 = 1e-9;

#[derive(Clone)]
pub(super) enum Remembered {
    Sparse(Arc<Factor>),
    Dense(Arc<Signed>),
}

impl Remembered {
    fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Sparse(a), Self::Sparse(b)) => Arc::ptr_eq(a, b),
            (Self::Dense(a), Self::Dense(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

static LAST: Mutex<Option<(Vec<f64>, Remembered)>> = Mutex::new(None);

fn last() -> MutexGuard<'static, Option<(Vec<f64>, Remembered)>> {
    LAST.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What some entries of a matrix add to one of its marks. No two cancel, and each counts by its own
/// factor, which is set by its `place`, and by its sign.
pub(super) fn mark(entries: &[f64], place: usize) -> f64 {
    let of_entry = |(at, x): (usize, &f64)| {
        let factor = ((place + at) as u32).wrapping_mul(0x9E37_79B9) >> 8;
        (1.5 * x.abs() + x) * f64::from(factor + (1 << 24))
    };
    entries.iter().enumerate().map(of_entry).sum()
}

pub(super) fn remember(bytes: f64, marks: impl FnOnce() -> Vec<f64>, factor: Remembered) {
    if last().as_ref().is_some_and(|known| known.1.is(&factor)) {
        return;
    }
    let kept = memory::may_keep(bytes).then(marks);
    *last() = kept.map(|marks| (marks, factor));
}

/// The factor of the matrix with these marks. Any other is dropped, to make room.
pub(super) fn recall(marks: impl FnOnce() -> Vec<f64>) -> Option<Remembered> {
    let (known, factor) = last().take()?;
    let marks = marks();
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= ROUNDING * a;
    let same = known.len() == marks.len() && known.iter().zip(&marks).all(close);
    same.then(|| last().insert((known, factor)).1.clone())
}

pub(super) fn forget() {
    *last() = None;
}
