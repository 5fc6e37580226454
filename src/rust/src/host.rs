//! Sharing the process with R: threads, interrupts, progress and panics.

use crate::{Args, Entry};
use extendr_api::Conversions;
use extendr_api::prelude::{Function, Robj, pairlist};
use fracspde_core::sparse::memory;
use fracspde_core::{Result, runtime};
use std::ffi::{c_int, c_void};
use std::sync::{Mutex, Once, PoisonError};

pub const ENTRIES: &[Entry] = &[("operations", operations), ("panic", panic_on_a_worker)];

static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

// SAFETY: these are the signatures that R declares in Rinternals.h and R_ext/Utils.h.
unsafe extern "C" {
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn R_CheckUserInterrupt();
}

fn interrupt_pending() -> bool {
    extern "C" fn check(_: *mut c_void) {
        // SAFETY: an interrupt jumps to the enclosing `R_ToplevelExec`, over this frame alone,
        // which has nothing to drop.
        unsafe { R_CheckUserInterrupt() }
    }
    // SAFETY: extendr has no interrupt API. Only `compute` calls this, on R's main thread.
    unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 }
}

/// Runs numerical work on the thread pool, while this thread serves Ctrl-C and the progress
/// display. The job must not touch R.
pub fn compute<T: Send>(args: &Args, job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let progress: Option<Function> = args.optional(".progress").and_then(|f| f.as_function());
    memory::set_limit(args.maybe(".memory", Args::number)?);
    let result = runtime::run(args.count(".threads")?, job, |status| {
        // An interrupt that arrives during the callback makes it return TRUE, or fail.
        let shown = progress.as_ref().map(|show| show.call(pairlist!(status)));
        interrupt_pending() || shown.is_some_and(|x| !x.is_ok_and(|x| x.as_bool() != Some(true)))
    });
    memory::release();
    result
}

/// Keeps a panic's text for the R error, in place of printing it.
pub fn silence_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|info| {
            *LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner) = info.to_string();
        }));
    });
}

pub fn last_panic() -> String {
    std::mem::take(&mut LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner))
}

/// The name of every operation, so that tests can reach them all.
fn operations(_: &Args) -> Result<Robj> {
    let entries = crate::ENTRIES.iter().copied().flatten();
    Ok(entries.map(|entry| entry.0).collect::<Vec<_>>().into())
}

/// Lets tests show that a panic becomes an R error.
fn panic_on_a_worker(args: &Args) -> Result<Robj> {
    let message = args.text("message")?;
    compute(args, || -> Result<()> { panic!("{message}") }).map(Robj::from)
}
