//! The refusal of jobs that cannot fit, and work space for those that can.

mod cgroup;
pub mod kept;
mod pages;
pub(crate) mod recycled;
pub(crate) mod system;

pub(crate) use pages::Scraps;
pub use pages::{Buffer, release, release_all};

use crate::{Error, Result};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Smaller jobs are not worth a look at the free memory.
const ALWAYS_FITS: f64 = 3e7;
/// The same for the room under a cap, which is quicker to find.
const ALWAYS_MAPS: f64 = 1e6;
/// The most that is kept from one job to the next.
const MOST_KEPT: f64 = 2e9;
const NO_LIMIT: u64 = u64::MAX;

pub(crate) const REMEDY: &str =
    "Use a coarser mesh, a lower order `m` or a larger `tol`, or fit with `control$tiles`";

static LIMIT: AtomicU64 = AtomicU64::new(NO_LIMIT);

/// Sets the bytes that a job may use, or with `None` leaves it to the free memory.
pub fn set_limit(bytes: Option<f64>) {
    LIMIT.store(bytes.map_or(NO_LIMIT, |bytes| bytes as u64), Relaxed);
    while bytes.is_some_and(|limit| 2.0 * kept::bytes() > limit) && kept::evict() {}
}

pub(crate) fn limit() -> Option<f64> {
    Some(LIMIT.load(Relaxed)).filter(|&limit| limit != NO_LIMIT).map(|limit| limit as f64)
}

/// Whether this many bytes that are in use may stay so after the job: they must leave as much
/// again.
pub fn may_keep(bytes: f64) -> bool {
    bytes <= MOST_KEPT && fits(if limit().is_some() { 2.0 * bytes } else { bytes }).is_ok()
}

/// Refuses a job that needs more bytes than it can have, after evicting what was [`kept`].
pub fn require(bytes: f64) -> Result<()> {
    while limit().is_some_and(|limit| bytes + kept::bytes() > limit) && kept::evict() {}
    loop {
        let room = fits(bytes);
        if room.is_ok() || !kept::evict() {
            return room;
        }
    }
}

/// The user's limit replaces the free memory, but cannot lift a cap on the process.
fn fits(bytes: f64) -> Result<()> {
    let measure = |least: f64, free: fn() -> Option<f64>| {
        (bytes >= least).then(free).flatten().map(|free| free + pages::idle_bytes() as f64)
    };
    let resident = limit().or_else(|| measure(ALWAYS_FITS, system::free_memory));
    match least([resident, measure(ALWAYS_MAPS, system::room_under_caps)]) {
        Some(available) if bytes > available => Err(too_large(bytes, Some(available))),
        _ => Ok(()),
    }
}

fn too_large(bytes: f64, available: Option<f64>) -> Error {
    let size = |bytes: f64| match bytes {
        ..1e9 => format!("{:.1} MB", bytes / 1e6),
        _ => format!("{:.1} GB", bytes / 1e9),
    };
    let have = available.map_or("less".into(), size);
    let limit = match system::room_under_caps() {
        Some(_) => "the memory of this process is capped, as by `ulimit`",
        None => "`options(fracspde.memory)` sets the limit in bytes",
    };
    Error::TooLarge(format!(
        "This needs about {} of memory, and {have} is available. {REMEDY}; {limit}.",
        size(bytes)
    ))
}

/// The least of the limits that are known.
fn least(limits: impl IntoIterator<Item = Option<f64>>) -> Option<f64> {
    limits.into_iter().flatten().reduce(f64::min)
}

fn read(path: impl AsRef<Path>) -> Option<String> {
    std::fs::read_to_string(path).ok()
}

/// The number on the line that starts with the word `key`, in one of Linux's tables.
fn number_after(table: &str, key: &str) -> Option<f64> {
    table.lines().map(str::split_whitespace).find_map(|mut words| {
        (words.next() == Some(key)).then(|| words.next()?.parse().ok()).flatten()
    })
}
