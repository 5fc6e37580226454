//! Work space that outlives one factorisation, and the refusal of jobs that cannot fit.

use crate::{Error, Result};
use memmap2::MmapMut;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// What stays allocated between jobs, and beside a new large buffer.
const IDLE_BYTES: usize = 256 << 20;
/// Smaller jobs are not worth a look at the free memory.
const ALWAYS_FITS: f64 = 2e8;

static POOL: Mutex<Vec<Pages>> = Mutex::new(Vec::new());
static LIMIT: AtomicU64 = AtomicU64::new(u64::MAX);

fn pool() -> MutexGuard<'static, Vec<Pages>> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Zeroed numbers. Large blocks are mapped, so that they can ask for huge pages, and so that a
/// failure is an error where the allocator would abort.
pub(super) enum Pages {
    Heap(Vec<f64>),
    Mapped(MmapMut),
}

impl Pages {
    const MAP_ABOVE: usize = 1 << 19;

    fn new(len: usize) -> Result<Self> {
        if len <= Self::MAP_ABOVE {
            return Ok(Self::Heap(vec![0.0; len]));
        }
        let map = MmapMut::map_anon(8 * len).map_err(|_| too_large(8.0 * len as f64, None))?;
        // Only advice: where it is refused, the pages are small.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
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

/// Numbers of no particular value. Dropping them keeps the pages for the next factorisation,
/// which would otherwise spend a good part of its time on page faults.
pub struct Buffer {
    data: Pages,
    len: usize,
}

impl Buffer {
    pub fn take(len: usize) -> Result<Self> {
        let mut idle = pool();
        let fits = |at: &usize| (len..=2 * len).contains(&idle[*at].len());
        if let Some(at) = (0..idle.len()).filter(fits).min_by_key(|&at| idle[at].len()) {
            return Ok(Self { data: idle.remove(at), len });
        }
        drop(idle);
        release();
        Ok(Self { data: Pages::new(len)?, len })
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        pool().push(std::mem::replace(&mut self.data, Pages::Heap(Vec::new())));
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

/// Frees idle buffers, the oldest first, down to a modest reserve.
pub fn release() {
    let mut idle = pool();
    let mut bytes: usize = idle.iter().map(|data| 8 * data.len()).sum();
    idle.retain(|data| {
        let keep = bytes <= IDLE_BYTES;
        bytes -= if keep { 0 } else { 8 * data.len() };
        keep
    });
}

/// Fronts of one subtree, recycled by the thread that works on it.
#[derive(Default)]
pub(super) struct Scraps(Vec<Pages>);

impl Scraps {
    /// Larger fronts go back to the system: holding on to them would raise the peak.
    const LARGEST: usize = 1 << 21;

    /// At least `len` numbers of no particular value.
    pub fn take(&mut self, len: usize) -> Result<Pages> {
        let fitting = (0..self.0.len()).filter(|&at| self.0[at].len() >= len);
        match fitting.min_by_key(|&at| self.0[at].len()) {
            Some(at) => Ok(self.0.swap_remove(at)),
            None => {
                self.0.pop();
                Pages::new(len + len / 4 * usize::from(len < Self::LARGEST / 2))
            }
        }
    }

    pub fn give(&mut self, data: Pages) {
        if data.len() <= Self::LARGEST {
            self.0.push(data);
        }
    }
}

/// Sets the bytes that a job may use, or with `None` leaves it to the free memory.
pub fn set_limit(bytes: Option<f64>) {
    LIMIT.store(bytes.map_or(u64::MAX, |bytes| bytes as u64), Relaxed);
}

/// The free memory of the machine or its container, where the system tells.
fn free_bytes() -> Option<f64> {
    let field = |path: &str, key: &str| -> Option<f64> {
        let text = std::fs::read_to_string(path).ok()?;
        text.lines()
            .find_map(|line| line.strip_prefix(key))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let machine = 1024.0 * field("/proc/meminfo", "MemAvailable:")?;
    let used = field("/sys/fs/cgroup/memory.stat", "anon ").unwrap_or(0.0);
    let container = field("/sys/fs/cgroup/memory.max", "").map_or(machine, |most| most - used);
    let idle: usize = pool().iter().map(|data| 8 * data.len()).sum();
    Some(machine.min(container) + idle as f64)
}

/// Refuses a job that needs more bytes than it can have.
pub fn require(bytes: f64) -> Result<()> {
    let available = match LIMIT.load(Relaxed) {
        u64::MAX if bytes < ALWAYS_FITS => return Ok(()),
        u64::MAX => free_bytes().unwrap_or(f64::INFINITY),
        limit => limit as f64,
    };
    if bytes > available { Err(too_large(bytes, Some(available))) } else { Ok(()) }
}

fn too_large(bytes: f64, available: Option<f64>) -> Error {
    let size = |bytes: f64| match bytes {
        ..1e9 => format!("{:.1} MB", bytes / 1e6),
        _ => format!("{:.1} GB", bytes / 1e9),
    };
    let have = available.map_or("less".into(), size);
    Error::TooLarge(format!(
        "This needs about {} of memory, and {have} is available. Use a coarser mesh, a lower \
         order `m` or a larger `tol`; `options(fracspde.memory)` sets the limit in bytes.",
        size(bytes)
    ))
}
