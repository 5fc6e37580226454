//! Threads, interruption and progress.
//!
//! [`run`] moves a job to a pool of workers and keeps the calling thread free to watch for an
//! interrupt, which a host such as R allows on its main thread only.

use crate::{Error, Result};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Room for the recursion over elimination trees.
const STACK_BYTES: usize = 64 << 20;

static STOP: AtomicBool = AtomicBool::new(false);
static STATUS: Mutex<String> = Mutex::new(String::new());
/// The pool with the process that made it: its threads do not exist in a forked child.
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

/// Fails once the user has asked to stop. Long loops call this every few milliseconds.
pub fn check_interrupt() -> Result<()> {
    if STOP.load(Ordering::Relaxed) {
        return Err(Error::Interrupted);
    }
    Ok(())
}

/// Says what the running job is doing, for the host's progress display.
pub fn report(status: String) {
    *STATUS.lock().unwrap_or_else(PoisonError::into_inner) = status;
}

fn pool(threads: usize) -> Result<Arc<ThreadPool>> {
    let process = std::process::id();
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    match slot.take() {
        Some((owner, pool)) if owner != process => std::mem::forget(pool),
        Some((_, pool)) if pool.current_num_threads() == threads => {
            *slot = Some((process, Arc::clone(&pool)));
            return Ok(pool);
        }
        _ => {}
    }
    let builder = ThreadPoolBuilder::new().num_threads(threads);
    let pool = builder.stack_size(STACK_BYTES).build().map_err(|cause| {
        Error::TooLarge(format!(
            "Could not start {threads} threads ({cause}). Lower `options(fracspde.threads)`."
        ))
    })?;
    let pool = Arc::new(pool);
    *slot = Some((process, Arc::clone(&pool)));
    Ok(pool)
}

/// Runs `job` on `threads` workers. Meanwhile `watch` is called on this thread ten times a second
/// with the job's last report, and interrupts the job by returning `true`.
pub fn run<T: Send>(
    threads: usize,
    job: impl FnOnce() -> Result<T> + Send,
    mut watch: impl FnMut(&str) -> bool,
) -> Result<T> {
    let pool = pool(threads.max(1))?;
    report(String::new());
    let (sender, receiver) = mpsc::channel();
    let outcome = pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(job)))));
        loop {
            if let Ok(outcome) = receiver.recv_timeout(POLL_INTERVAL) {
                return outcome;
            }
            let status = STATUS.lock().unwrap_or_else(PoisonError::into_inner).clone();
            if check_interrupt().is_ok() && watch(&status) {
                STOP.store(true, Ordering::Relaxed);
            }
        }
    });
    let interrupted = STOP.swap(false, Ordering::Relaxed);
    let result = outcome.unwrap_or_else(|panic| resume_unwind(panic));
    if interrupted {
        return Err(Error::Interrupted);
    }
    result
}
