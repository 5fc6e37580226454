//! Threads, interruption and progress.
//!
//! A [`Job`] runs on a pool of workers. That keeps the host's thread free to watch for an
//! interrupt, and lets it go on when a worker cannot get memory.

use crate::memory::{self, REMEDY, system};
use crate::{Error, Result};
use memmap2::MmapMut;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Room for the recursion over elimination trees.
const STACK_BYTES: usize = 64 << 20;
/// What glibc maps to give a thread a separate heap.
const HEAP_BYTES: f64 = (128 << 20) as f64;
/// The bounds of a job's reserve. It is mapped but never filled, so it takes no real memory.
const RESERVE_BYTES: [usize; 2] = [4 << 20, 1 << 30];
/// The reserve where the process has no cap. Windows counts it against the page file.
const USUAL_RESERVE: usize = 256 << 20;
/// Under a cap, the reserve takes this fraction of the room, and so at most do extra threads.
const FRACTION_OF_ROOM: f64 = 0.25;
/// A job is stopped before it fills the last of the machine's or the container's memory.
const LOW_WATER: f64 = 2e8;
/// A worker waits this often and this long for the others to free memory, before it is given up.
const PATIENCE: (u64, Duration) = (20, Duration::from_millis(50));

static STATUS: Mutex<String> = Mutex::new(String::new());
static POOL: Mutex<Option<Pool>> = Mutex::new(None);

thread_local! {
    /// Set on workers. It has no destructor, so the allocator may read it.
    static SIGNALS: Cell<Option<&'static Signals>> = const { Cell::new(None) };
}

/// What the workers of one pool share with the host.
#[derive(Default)]
struct Signals {
    busy: AtomicBool,
    stop: AtomicBool,
    out_of_memory: AtomicBool,
    /// A worker is left waiting for memory, so the pool takes no more jobs.
    stranded: AtomicBool,
    reserve: Mutex<Option<MmapMut>>,
}

impl Signals {
    fn run_out_of_memory(&self) {
        self.out_of_memory.store(true, SeqCst);
        self.stop.store(true, SeqCst);
        *lock(&self.reserve) = None;
    }
}

struct Pool {
    /// The threads do not exist in a forked child.
    process: u32,
    wanted: usize,
    threads: ThreadPool,
    signals: &'static Signals,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Fails once the job has to stop, at the user's wish or for want of memory. Long loops call this
/// every few milliseconds, and so does code between one large allocation and the next.
pub fn check_interrupt() -> Result<()> {
    if SIGNALS.get().is_some_and(|signals| signals.stop.load(Relaxed)) {
        return Err(Error::Interrupted);
    }
    Ok(())
}

/// Does some `work` on `count` items at a time in parallel, and passes the results to `add` in order.
pub(crate) fn in_waves<I: Sync, T: Send>(
    items: &[I],
    count: usize,
    work: impl Fn(usize, &I) -> Result<T> + Sync,
    mut add: impl FnMut(&I, T) + Send,
) -> Result<()> {
    // The results of one wave are added while the next is worked on.
    let mut add_all = |(items, found): (&[I], Vec<T>)| {
        items.iter().zip(found).for_each(|(item, found)| add(item, found));
    };
    let mut last = (&items[..0], Vec::new());
    for (wave, items) in items.chunks(count).enumerate() {
        let of_item = |(at, item)| check_interrupt().and_then(|()| work(wave * count + at, item));
        let found = || items.par_iter().enumerate().map(of_item).collect::<Result<Vec<T>>>();
        last = (items, rayon::join(|| add_all(last), found).1?);
    }
    add_all(last);
    check_interrupt()
}

/// Says what the running job is doing, for the host's progress display.
pub fn report(status: String) {
    *lock(&STATUS) = status;
}

/// The same for work that began at `start`, and has `done` some of a `total` of equal items.
pub fn report_count(item: &str, [done, total]: [usize; 2], start: Instant) {
    let left = start.elapsed().as_secs_f64() * (total - done) as f64 / done as f64;
    let estimate = if done > 0 { format!(", about {left:.0} s left") } else { String::new() };
    report(format!("{item} {} of {total}{estimate}", done + 1));
}

pub fn last_report() -> String {
    lock(&STATUS).clone()
}

/// Whether a worker of the last job was left waiting for memory.
pub fn is_stranded() -> bool {
    lock(&POOL).as_ref().is_some_and(|pool| pool.signals.stranded.load(SeqCst))
}

/// Does what can be done for an allocation that has been refused `round` times before, without
/// allocating. Returns whether to try again, which only workers do.
pub(crate) fn make_room(round: u64) -> bool {
    let Some(signals) = SIGNALS.get() else { return false };
    if round == 0 {
        signals.run_out_of_memory();
        return true;
    }
    if round > PATIENCE.0 {
        signals.stranded.store(true, SeqCst);
    }
    std::thread::sleep(PATIENCE.1);
    true
}

fn out_of_memory(stranded: bool) -> Error {
    let held = if stranded { " Part of what it took stays in use until R restarts." } else { "" };
    Error::TooLarge(format!("The computation ran out of memory. {REMEDY}.{held}"))
}

/// Holds back memory for the job to stop with.
fn reserve() -> Result<MmapMut> {
    let [least, most] = RESERVE_BYTES;
    let size_for = |room: f64| ((FRACTION_OF_ROOM * room) as usize).clamp(least, most);
    let wanted = system::room_under_caps().map_or(USUAL_RESERVE, size_for);
    let sizes = std::iter::successors(Some(wanted), |size| Some(size / 2));
    let reserve = sizes.take_while(|&size| size >= least).find_map(|n| MmapMut::map_anon(n).ok());
    reserve.ok_or_else(|| out_of_memory(false))
}

/// As many of the `wanted` threads as a cap on the process leaves room for.
fn affordable(wanted: usize) -> Result<usize> {
    let Some(room) = system::room_under_caps() else { return Ok(wanted) };
    // The C library ends the process if a new thread cannot allocate its variables.
    if room < (STACK_BYTES + 2 * RESERVE_BYTES[0]) as f64 {
        return Err(Error::TooLarge(
            "The cap on this process's memory leaves no room to start a thread. Raise `ulimit`, \
             or remove large objects."
                .into(),
        ));
    }
    let (allowed, each) = (FRACTION_OF_ROOM * room, STACK_BYTES as f64 + system::product_scratch());
    if allowed < wanted as f64 * (each + HEAP_BYTES) {
        system::share_heap();
    }
    Ok(wanted.min(1 + (allowed / each) as usize))
}

impl Pool {
    fn new(wanted: usize) -> Result<Self> {
        let count = affordable(wanted)?;
        let signals: &'static Signals = Box::leak(Box::default());
        let builder = ThreadPoolBuilder::new().num_threads(count).stack_size(STACK_BYTES);
        let threads = builder.start_handler(move |_| SIGNALS.set(Some(signals))).build();
        let threads = threads.map_err(|cause| {
            Error::TooLarge(format!(
                "Could not start {count} threads ({cause}). Lower `options(fracspde.threads)`."
            ))
        })?;
        // Every thread has set itself up before a job can take the memory.
        threads.broadcast(|_| ());
        Ok(Self { process: std::process::id(), wanted, threads, signals })
    }

    /// The pool in `slot`, which is replaced unless it suits.
    fn get(slot: &mut Option<Self>, wanted: usize) -> Result<&Self> {
        std::mem::forget(slot.take_if(|pool| pool.process != std::process::id()));
        if slot.as_ref().is_some_and(|pool| pool.signals.busy.load(SeqCst)) {
            return Err(Error::Input(
                "A computation cannot start from a handler or callback while another one runs."
                    .into(),
            ));
        }
        let suits = |pool: &Self| pool.wanted == wanted && !pool.signals.stranded.load(SeqCst);
        let pool = slot.take().filter(suits).map_or_else(|| Self::new(wanted), Ok)?;
        Ok(slot.insert(pool))
    }
}

/// Work on the pool. Dropping it stops the work, and waits for that.
pub struct Job<T> {
    outcome: Arc<(Mutex<Option<Result<T>>>, Condvar)>,
    signals: &'static Signals,
    ended: bool,
    /// The free memory at the first look.
    room: Option<f64>,
}

impl<T: Send + 'static> Job<T> {
    /// Starts `work`, which must catch its panics, on up to `threads` workers.
    pub fn start(
        threads: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<Self> {
        let mut slot = lock(&POOL);
        let Pool { threads, signals, .. } = Pool::get(&mut slot, threads.max(1))?;
        let outcome = Arc::new((Mutex::new(None), Condvar::new()));
        *lock(&signals.reserve) = Some(reserve()?);
        signals.busy.store(true, SeqCst);
        signals.stop.store(false, SeqCst);
        signals.out_of_memory.store(false, SeqCst);
        memory::set_limit(None);
        report(String::new());
        let shared = Arc::clone(&outcome);
        threads.spawn(move || {
            let result = memory::recycled::during(work);
            memory::release();
            *lock(&shared.0) = Some(result);
            shared.1.notify_one();
        });
        Ok(Self { outcome, signals, ended: false, room: None })
    }
}

impl<T> Job<T> {
    /// The outcome, if it comes within `time`. It is given once.
    pub fn wait(&mut self, time: Duration) -> Option<Result<T>> {
        let (slot, changed) = &*self.outcome;
        let waited = changed.wait_timeout_while(lock(slot), time, |outcome| outcome.is_none());
        let outcome = waited.unwrap_or_else(PoisonError::into_inner).0.take();
        if outcome.is_none() && !self.signals.stranded.load(SeqCst) {
            self.watch_memory();
            return None;
        }
        self.ended = true;
        *lock(&self.signals.reserve) = None;
        self.signals.busy.store(false, SeqCst);
        let left_behind = outcome.is_none();
        let sound = outcome.filter(|_| !self.signals.out_of_memory.load(SeqCst));
        Some(sound.unwrap_or_else(|| Err(out_of_memory(left_behind))))
    }

    /// Linux grants more memory than it has, and kills the process that fills it.
    fn watch_memory(&mut self) {
        let room = memory::limit().is_none().then(system::room_before_kill).flatten();
        if room.is_some_and(|room| room < LOW_WATER.min(0.25 * *self.room.get_or_insert(room))) {
            if memory::kept::count() == 0 {
                self.signals.run_out_of_memory();
            }
            while memory::kept::evict() {}
            memory::release_all();
        }
    }
}

impl<T> Drop for Job<T> {
    fn drop(&mut self) {
        while !self.ended {
            self.signals.stop.store(true, SeqCst);
            self.wait(PATIENCE.1);
        }
    }
}
