//! Blocks that a job has freed, for its next requests of their size.
//!
//! A search frees and asks for the same matrices at every step. The C library would give their pages
//! back each time, and a fresh page costs several times as much as clearing an old one. Nothing here
//! waits or allocates, since the allocator calls it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Blocks of these sizes are recycled.
const LEAST: usize = 1 << 12;
const MOST: usize = 1 << 30;
/// Sizes are rounded up to this many classes for each doubling.
const GRADES: usize = 8;
const CLASSES: usize = GRADES * (MOST / LEAST).ilog2() as usize + 1;
/// The alignment of all of them.
const ALIGN: usize = 16;
/// The most by which they raise the peak of a job.
const SLACK: usize = 128 << 20;

/// The idle blocks of one size, each of which begins with the address of the next.
struct Class {
    first: *mut u8,
    size: usize,
}

// SAFETY: nothing else points to an idle block.
unsafe impl Send for Class {}

static IDLE: [Mutex<Class>; CLASSES] =
    [const { Mutex::new(Class { first: std::ptr::null_mut(), size: 0 }) }; CLASSES];
static IDLE_BYTES: AtomicUsize = AtomicUsize::new(0);
/// How far all blocks that the job has from the system are below their peak.
static ROOM: AtomicUsize = AtomicUsize::new(0);
/// The class that is next to give up its blocks.
static CURSOR: AtomicUsize = AtomicUsize::new(0);
static OPEN: AtomicBool = AtomicBool::new(false);

impl Class {
    fn pop(&mut self) -> Option<*mut u8> {
        let block = Some(self.first).filter(|block| !block.is_null())?;
        // SAFETY: `give` has written the address there.
        self.first = unsafe { block.cast::<*mut u8>().read() };
        IDLE_BYTES.fetch_sub(self.size, Relaxed);
        Some(block)
    }

    /// Gives blocks back to the system until they make `wanted` bytes, and returns their bytes.
    fn free(&mut self, wanted: usize) -> usize {
        let mut freed = 0;
        while let Some(block) = (freed < wanted).then(|| self.pop()).flatten() {
            // SAFETY: the system gave it with this layout.
            unsafe { System.dealloc(block, Layout::from_size_align_unchecked(self.size, ALIGN)) };
            freed += self.size;
        }
        freed
    }
}

/// The class of a request, and the layout that the system is asked for in its place.
#[inline]
pub(crate) fn graded(layout: Layout) -> (Option<usize>, Layout) {
    if !(LEAST..=MOST).contains(&layout.size()) || layout.align() > ALIGN {
        return (None, layout);
    }
    let doublings = (layout.size() / LEAST).ilog2() as usize;
    let step = (LEAST << doublings) / GRADES;
    let steps = layout.size().div_ceil(step);
    let rounded = Layout::from_size_align(steps * step, ALIGN).unwrap_or(layout);
    (Some(GRADES * doublings + steps - GRADES), rounded)
}

/// An idle block of a class, if there is one.
#[inline]
pub(crate) fn take(class: usize) -> Option<*mut u8> {
    IDLE[class].try_lock().ok()?.pop()
}

/// Keeps a block, unless no job is running.
///
/// # Safety
/// The system must have given it for the layout that [`graded`] gave with this class, of this
/// `size`. It must not be used again if it is kept.
#[inline]
pub(crate) unsafe fn give(block: *mut u8, class: usize, size: usize) -> bool {
    let Some(mut idle) = IDLE[class].try_lock().ok().filter(|_| OPEN.load(Relaxed)) else {
        return false;
    };
    // SAFETY: the block is ours, and is large enough and aligned for an address.
    unsafe { block.cast::<*mut u8>().write(idle.first) };
    *idle = Class { first: block, size };
    IDLE_BYTES.fetch_add(size, Relaxed);
    true
}

/// Frees idle blocks in return for fresh `bytes` from the system.
pub(crate) fn make_way(bytes: usize) {
    let room = ROOM.fetch_update(Relaxed, Relaxed, |room| Some(room.saturating_sub(bytes)));
    let mut wanted = bytes.saturating_sub(room.unwrap_or(0));
    for _ in 0..CLASSES {
        if wanted == 0 || IDLE_BYTES.load(Relaxed) <= SLACK {
            break;
        }
        let class = &IDLE[CURSOR.fetch_add(1, Relaxed) % CLASSES];
        let freed = class.try_lock().map_or(0, |mut idle| idle.free(wanted));
        returned(freed.saturating_sub(wanted));
        wanted = wanted.saturating_sub(freed);
    }
}

/// Notes that the system has had some `bytes` back.
pub(crate) fn returned(bytes: usize) {
    ROOM.fetch_add(bytes, Relaxed);
}

pub(super) fn idle_bytes() -> usize {
    IDLE_BYTES.load(Relaxed)
}

pub(super) fn release() {
    for mut idle in IDLE.iter().filter_map(|class| class.try_lock().ok()) {
        returned(idle.free(usize::MAX));
    }
}

/// Recycles blocks during some `work`.
pub(crate) fn during<T>(work: impl FnOnce() -> T) -> T {
    ROOM.store(0, Relaxed);
    OPEN.store(true, Relaxed);
    let result = work();
    OPEN.store(false, Relaxed);
    release();
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_has_one_size_that_wastes_little() {
        let mut sizes = [0; CLASSES];
        let powers = (LEAST.ilog2()..MOST.ilog2()).map(|power| 1_usize << power);
        let requests = powers.flat_map(|x| (0..=64).map(move |at| x + at * x / 64));
        for size in requests.flat_map(|size| [size - 1, size, size + 1]) {
            let (class, rounded) = graded(Layout::from_size_align(size, 8).unwrap());
            assert!((size..=size + size / GRADES).contains(&rounded.size()));
            assert_eq!(class.is_some(), (LEAST..=MOST).contains(&size));
            if let Some(known) = class.map(|class| &mut sizes[class]) {
                assert!([0, rounded.size()].contains(known));
                *known = rounded.size();
            }
        }
        assert!(sizes.windows(2).all(|pair| pair[0] < pair[1]));
    }
}
