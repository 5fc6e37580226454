//! An allocator that never fails, since Rust answers a failure by ending the process.
//!
//! An allocator may not unwind either. So where the system refuses, a worker has its job stopped
//! and takes the job's reserve, which lasts until the next [`runtime::check_interrupt`]. If that is
//! too little it waits, and the host goes on without it. The host's thread cannot wait, and needs
//! little: it has a spare block.

use crate::memory::recycled;
use crate::{memory, runtime};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// The system's allocator, with [`recycled`] blocks, and huge pages for large ones.
pub struct Guarded;

const SPARE_BYTES: usize = 1 << 20;

/// Memory that is handed out from the front, and whole again once all of it has come back.
struct Spare {
    bytes: UnsafeCell<[u8; SPARE_BYTES]>,
    /// The number of blocks in the upper half, and the end of the last one in the lower.
    state: AtomicU64,
}

// SAFETY: `state` gives each byte to one owner at a time.
unsafe impl Sync for Spare {}

static SPARE: Spare = Spare::new();

impl Spare {
    const ONE_BLOCK: u64 = 1 << 32;

    const fn new() -> Self {
        Self { bytes: UnsafeCell::new([0; SPARE_BYTES]), state: AtomicU64::new(0) }
    }

    fn take(&self, layout: Layout) -> Option<*mut u8> {
        let (base, mut start) = (self.bytes.get().cast::<u8>(), 0);
        let claim = |state: u64| {
            let blocks = state / Self::ONE_BLOCK;
            let used = if blocks == 0 { 0 } else { (state % Self::ONE_BLOCK) as usize };
            start = (base.addr() + used).next_multiple_of(layout.align()) - base.addr();
            let end = start.checked_add(layout.size()).filter(|&end| end <= SPARE_BYTES)?;
            Some((blocks + 1) * Self::ONE_BLOCK + end as u64)
        };
        self.state.fetch_update(SeqCst, SeqCst, claim).ok()?;
        Some(base.wrapping_add(start))
    }

    fn holds(&self, block: *mut u8) -> bool {
        block.addr().wrapping_sub(self.bytes.get().addr()) < SPARE_BYTES
    }

    fn give_back(&self) {
        self.state.fetch_sub(Self::ONE_BLOCK, SeqCst);
    }
}

/// Repeats a refused `attempt` until it succeeds, except on the host's thread.
#[cold]
fn insist(attempt: impl Fn() -> *mut u8) -> Option<*mut u8> {
    for round in 0.. {
        memory::release_all();
        let block = attempt();
        if !block.is_null() {
            return Some(block);
        }
        if !runtime::make_room(round) {
            break;
        }
    }
    None
}

/// Smaller blocks do not count towards the peak that recycling keeps to.
const COUNTED_BYTES: usize = 1 << 12;

#[inline]
fn allocate(layout: Layout, zeroed: bool) -> *mut u8 {
    let (class, whole) = recycled::graded(layout);
    if let Some(block) = class.and_then(recycled::take) {
        // SAFETY: the block is ours, and at least of this size.
        unsafe { block.write_bytes(0, usize::from(zeroed) * layout.size()) };
        return block;
    }
    if whole.size() >= COUNTED_BYTES {
        recycled::make_way(whole.size());
    }
    // SAFETY: no caller of an allocator asks for a size of zero.
    let attempt =
        || unsafe { if zeroed { System.alloc_zeroed(whole) } else { System.alloc(whole) } };
    let block = attempt();
    if !block.is_null() {
        if layout.size() >= memory::system::HUGE_BYTES {
            memory::system::advise_huge_pages(block, layout.size());
        }
        return block;
    }
    let spare = || {
        // SAFETY: the block is ours, and of this size.
        SPARE.take(layout).inspect(|block| unsafe { block.write_bytes(0, layout.size()) })
    };
    insist(attempt).or_else(spare).unwrap_or(block)
}

// SAFETY: every block comes from `System` or from `SPARE`, and goes back where it came from. The
// layout that `System` sees is a function of the caller's, and no smaller. Nothing here allocates or unwinds.
unsafe impl GlobalAlloc for Guarded {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        allocate(layout, false)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        allocate(layout, true)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if SPARE.holds(block) {
            return SPARE.give_back();
        }
        let (class, whole) = recycled::graded(layout);
        if !class.is_some_and(|class| unsafe { recycled::give(block, class, whole.size()) }) {
            if whole.size() >= COUNTED_BYTES {
                recycled::returned(whole.size());
            }
            unsafe { System.dealloc(block, whole) }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let wanted = unsafe { Layout::from_size_align_unchecked(size, layout.align()) };
        let classes = [layout, wanted].map(|layout| recycled::graded(layout).0);
        if !SPARE.holds(block) && classes[0].is_some() && classes[0] == classes[1] {
            return block;
        }
        if !SPARE.holds(block) && classes == [None; 2] {
            let attempt = || unsafe { System.realloc(block, layout, size) };
            let first = Some(attempt()).filter(|resized| !resized.is_null());
            if let Some(resized) = first.or_else(|| insist(attempt)) {
                return resized;
            }
        }
        unsafe {
            let moved = self.alloc(wanted);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_blocks_are_aligned_and_apart_and_come_back() {
        static SPARE: Spare = Spare::new();
        let take = |size, align| SPARE.take(Layout::from_size_align(size, align).unwrap());
        let (first, second) = (take(3, 1).unwrap(), take(100, 64).unwrap());
        assert!(second.addr() >= first.addr() + 3 && second.addr() % 64 == 0);
        assert!(SPARE.holds(second) && !SPARE.holds(first.wrapping_add(SPARE_BYTES)));
        SPARE.give_back();
        assert_eq!(take(SPARE_BYTES, 1), None);
        SPARE.give_back();
        assert_eq!(take(SPARE_BYTES, 1), Some(first));
    }
}
