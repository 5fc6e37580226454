//! Results that outlive their job. The least recently used go first when memory is short.

use std::any::Any;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The most that are kept, however small.
const MOST: usize = 16;

type Entry = (Box<dyn Any + Send>, f64);

/// Each with its bytes, the least recently used first.
static KEPT: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

fn entries() -> MutexGuard<'static, Vec<Entry>> {
    KEPT.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn count() -> usize {
    entries().len()
}

pub fn bytes() -> f64 {
    entries().iter().map(|entry| entry.1).sum()
}

/// Drops the least recently used, and says whether there was any.
pub fn evict() -> bool {
    let mut entries = entries();
    let oldest = (!entries.is_empty()).then(|| entries.remove(0));
    oldest.is_some()
}

/// Keeps an item of this `size` in bytes, if there is room for it.
pub fn insert<T: Any + Send>(item: Box<T>, size: f64) {
    if super::may_keep(size) {
        while (count() >= MOST || !super::may_keep(bytes() + size)) && evict() {}
        entries().push((item, size));
    }
}

/// Takes out the most recent item that is `wanted`.
pub fn take<T: Any>(wanted: impl Fn(&T) -> bool) -> Option<Box<T>> {
    let mut entries = entries();
    let at = entries.iter().rposition(|entry| entry.0.downcast_ref().is_some_and(&wanted))?;
    entries.remove(at).0.downcast().ok()
}
