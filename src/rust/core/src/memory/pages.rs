//! Work space that outlives one factorisation.

use super::too_large;
use crate::Result;
use memmap2::MmapMut;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// What stays allocated between jobs, and beside a new large buffer.
const IDLE_BYTES: usize = 256 << 20;

/// Fewer numbers are left to the allocator.
const LEAST_POOLED: usize = 1 << 14;

static POOL: Mutex<Vec<Pages>> = Mutex::new(Vec::new());

fn pool() -> MutexGuard<'static, Vec<Pages>> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Zeroed numbers. Large blocks are mapped, so that they can ask for huge pages, and so that a
/// failure is an error where the allocator would abort.
enum Pages {
    Heap(Vec<f64>),
    Mapped(MmapMut),
}

impl Pages {
    fn new(len: usize) -> Result<Self> {
        if 8 * len <= super::system::HUGE_BYTES {
            return Ok(Self::Heap(vec![0.0; len]));
        }
        super::recycled::make_way(8 * len);
        let map = MmapMut::map_anon(8 * len).or_else(|_| {
            release_all();
            MmapMut::map_anon(8 * len)
        });
        let mut map = map.map_err(|_| too_large(8.0 * len as f64, None))?;
        super::system::advise_huge_pages(map.as_mut_ptr(), map.len());
        Ok(Self::Mapped(map))
    }
}

impl Deref for Pages {
    type Target = [f64];
    fn deref(&self) -> &[f64] {
        match self {
            Self::Heap(data) => data,
            Self::Mapped(map) => pulp::bytemuck::cast_slice(map),
        }
    }
}

impl DerefMut for Pages {
    fn deref_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Heap(data) => data,
            Self::Mapped(map) => pulp::bytemuck::cast_slice_mut(map),
        }
    }
}

/// Numbers of no particular value. Dropping them keeps the pages for the next factorisation, which
/// would otherwise spend much of its time on page faults.
pub struct Buffer {
    data: Pages,
    len: usize,
}

impl Buffer {
    pub fn take(len: usize) -> Result<Self> {
        if len < LEAST_POOLED {
            return Ok(Self { data: Pages::new(len)?, len });
        }
        let mut idle = pool();
        let fits = |at: &usize| (len..=2 * len).contains(&idle[*at].len());
        if let Some(at) = (0..idle.len()).filter(fits).min_by_key(|&at| idle[at].len()) {
            return Ok(Self { data: idle.remove(at), len });
        }
        drop(idle);
        release();
        if 8 * len > IDLE_BYTES {
            super::recycled::release();
            super::system::trim_heap();
        }
        Ok(Self { data: Pages::new(len)?, len })
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.data.len() >= LEAST_POOLED {
            pool().push(std::mem::replace(&mut self.data, Pages::Heap(Vec::new())));
        }
    }
}

impl Deref for Buffer {
    type Target = [f64];
    fn deref(&self) -> &[f64] {
        &self.data[..self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.data[..self.len]
    }
}

fn bytes_of(idle: &[Pages]) -> usize {
    idle.iter().map(|data| 8 * data.len()).sum()
}

pub(super) fn idle_bytes() -> usize {
    bytes_of(&pool()) + super::recycled::idle_bytes()
}

/// Frees idle buffers, the oldest first, until they hold at most `kept` bytes. It neither waits
/// nor allocates, so the allocator may call it.
fn release_down_to(kept: usize) {
    let Ok(mut idle) = POOL.try_lock() else { return };
    while bytes_of(&idle) > kept {
        idle.remove(0);
    }
}

/// Frees idle buffers down to a modest reserve.
pub fn release() {
    release_down_to(IDLE_BYTES);
}

pub fn release_all() {
    release_down_to(0);
    super::recycled::release();
}

/// Fronts of one subtree, recycled by the thread that works on it.
#[derive(Default)]
pub(crate) struct Scraps(Vec<Buffer>);

impl Scraps {
    /// Larger fronts go back to the pool, which frees them if they would raise the peak.
    const LARGEST: usize = 1 << 21;

    /// At least `len` numbers of no particular value.
    pub fn take(&mut self, len: usize) -> Result<Buffer> {
        let fitting = (0..self.0.len()).filter(|&at| self.0[at].len() >= len);
        match fitting.min_by_key(|&at| self.0[at].len()) {
            Some(at) => Ok(self.0.swap_remove(at)),
            None => {
                self.0.pop();
                Buffer::take(len + len / 4 * usize::from(len < Self::LARGEST / 2))
            }
        }
    }

    pub fn give(&mut self, data: Buffer) {
        if data.len() <= Self::LARGEST {
            self.0.push(data);
        }
    }
}
