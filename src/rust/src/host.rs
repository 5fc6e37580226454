//! The life of one call from R: the functions that `entrypoint.c` uses to start, watch and end it.

use crate::args::Args;
use crate::calls;
use crate::node::Node;
use crate::output::{Answer, Value, record};
use fracspde_core::allocator::Guarded;
use fracspde_core::runtime::{self, Job};
use fracspde_core::{Error, Result, memory, model};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, Once, PoisonError};
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: Guarded = Guarded;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// An operation that has been started. Its answer is `list(value)` or `list(failure, message)`.
enum Call {
    Running(Job<Answer>),
    Answered(Answer),
}

/// Keeps a panic's text for the R error, in place of printing it.
fn silence_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|info| {
            *LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner) = info.to_string();
        }));
    });
}

fn failure(kind: &str, message: &str) -> Answer {
    Answer::new(record([("failure", kind.into()), ("message", message.into())]))
}

fn free_caches() {
    crate::share::forget_all();
    model::forget_all();
    memory::release_all();
}

fn answer(outcome: Result<Answer>) -> Call {
    Call::Answered(outcome.unwrap_or_else(|error| {
        let kind = match error {
            Error::Input(_) => "input",
            Error::Accuracy(_) => "accuracy",
            Error::Interrupted => "internal",
            Error::TooLarge(_) => {
                free_caches();
                "size"
            }
        };
        failure(kind, &error.to_string())
    }))
}

fn work(operation: impl FnOnce() -> Result<Value>) -> Result<Answer> {
    match catch_unwind(AssertUnwindSafe(operation)) {
        Ok(value) => Ok(Answer::new(record([("value", value?)]))),
        Err(_) => {
            Ok(failure("internal", &LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner)))
        }
    }
}

fn start(arguments: &Node<'static>) -> Result<Job<Answer>> {
    let args = Args::new(arguments, "arguments")?;
    Job::start(args.count("threads")?, move || work(|| calls::run(&args)))
}

/// Starts the operation that the list `arguments` names, on the workers.
///
/// # Safety
/// All that `arguments` points to must stay as it is until [`fracspde_is_idle`].
#[unsafe(no_mangle)]
unsafe extern "C" fn fracspde_start(arguments: &Node<'static>) -> Box<Call> {
    silence_panics();
    Box::new(start(arguments).map_or_else(|error| answer(Err(error)), Call::Running))
}

/// Waits a moment for the answer, which lives until [`fracspde_end`]. If there is none yet, writes
/// the job's last report to `status` as a C string.
///
/// # Safety
/// `status` must point to `size` bytes, and at least one.
#[unsafe(no_mangle)]
unsafe extern "C" fn fracspde_wait(
    call: &mut Call,
    status: *mut u8,
    size: usize,
) -> Option<&Node<'_>> {
    if let Call::Running(job) = call
        && let Some(outcome) = job.wait(POLL_INTERVAL)
    {
        *call = answer(outcome);
    }
    if let Call::Answered(answer) = call {
        return Some(answer.root());
    }
    let report = runtime::last_report();
    let length = (0..size).rfind(|&at| report.is_char_boundary(at)).unwrap_or(0);
    // SAFETY: `length` is less than `size`, and no more than the report's length.
    unsafe {
        status.copy_from_nonoverlapping(report.as_ptr(), length);
        status.add(length).write(0);
    }
    None
}

/// Stops the job if it still runs, and frees its memory. Where R `failed` to take the answer,
/// it is short of memory, so the caches go too.
#[unsafe(no_mangle)]
extern "C" fn fracspde_end(call: Box<Call>, failed: bool) {
    drop(call);
    if failed {
        free_caches();
    }
}

/// Whether no job can still read its arguments.
#[unsafe(no_mangle)]
extern "C" fn fracspde_is_idle() -> bool {
    runtime::is_idle()
}
