//! Work space that outlives one factorisation, and the refusal of jobs that cannot fit.

use crate::{Error, Result};
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// What stays allocated between jobs, and beside a new large buffer.
const IDLE_BYTES: usize = 256 << 20;
/// Smaller jobs are not worth a look at the free memory.
const ALWAYS_FITS: f64 = 2e8;

static POOL: Mutex<Vec<Vec<f64>>> = Mutex::new(Vec::new());
static LIMIT: AtomicU64 = AtomicU64::new(u64::MAX);

fn pool() -> MutexGuard<'static, Vec<Vec<f64>>> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Numbers of no particular value. Dropping them keeps the pages for the next factorisation,
/// which would otherwise spend a good part of its time on page faults.
pub struct Buffer {
    data: Vec<f64>,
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
        // A failed `vec!` would abort the process, so ask first.
        Vec::<f64>::new().try_reserve_exact(len).map_err(|_| too_large(8.0 * len as f64, None))?;
        Ok(Self { data: vec![0.0; len], len })
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        pool().push(std::mem::take(&mut self.data));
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
pub(super) struct Scraps(Vec<Vec<f64>>);

impl Scraps {
    /// Larger fronts go back to the system: holding on to them would raise the peak.
    const LARGEST: usize = 1 << 21;

    /// At least `len` numbers of no particular value.
    pub fn take(&mut self, len: usize) -> Vec<f64> {
        let fitting = (0..self.0.len()).filter(|&at| self.0[at].len() >= len);
        match fitting.min_by_key(|&at| self.0[at].len()) {
            Some(at) => self.0.swap_remove(at),
            None => {
                self.0.pop();
                vec![0.0; len + len / 4 * usize::from(len < Self::LARGEST / 2)]
            }
        }
    }

    pub fn give(&mut self, data: Vec<f64>) {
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
