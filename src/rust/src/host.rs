//! The functions that R calls, through extendr, to start, watch and end a job.
//!
//! None of them raises an R error. R's `enter()` sees to it that their allocations succeed.

use crate::args::Args;
use crate::calls;
use crate::value::{Data, Tree, Value, record};
use extendr_api::AsTypedSlice;
use extendr_api::prelude::*;
use fracspde_core::allocator::Guarded;
use fracspde_core::runtime::{self, Job};
use fracspde_core::{Error, Result, engine, memory};
use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, Once, PoisonError};
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: Guarded = Guarded;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// No argument has lists within lists to this depth.
const DEEPEST: usize = 32;

static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// The answer is `list(value)` or `list(failure, message)`.
enum State {
    Running(Job<Value>),
    Answered(Value),
    Ended,
}

/// The job borrows the vectors of the `request`, so it is dropped first.
struct Task {
    state: State,
    request: Robj,
}

/// A view of `x` that the workers can read. extendr lends R's vectors for any lifetime, but they
/// last only while `x` is protected.
fn view(x: &Robj, depth: usize) -> Result<Tree<'static>> {
    let text = |text: &'static str| String::from_utf8_lossy(text.as_bytes());
    let data = match x.rtype() {
        Rtype::Null => Data::Nothing,
        Rtype::Doubles => Data::Numbers(Cow::Borrowed(x.as_typed_slice().unwrap_or_default())),
        Rtype::Integers => Data::Integers(Cow::Borrowed(x.as_typed_slice().unwrap_or_default())),
        Rtype::Logicals => x.as_bool().map_or(Data::Other, Data::Flag),
        Rtype::Strings if !x.is_na() => x.as_str().map(text).map_or(Data::Other, Data::Text),
        Rtype::List if depth < DEEPEST => {
            let (mut items, mut names) = (Vec::new(), x.names().into_iter().flatten());
            let refused = |_| Error::TooLarge("There is no memory for the input.".into());
            items.try_reserve_exact(x.len()).map_err(refused)?;
            for item in x.as_list().iter().flat_map(List::as_slice) {
                items.push((text(names.next().unwrap_or_default()), view(item, depth + 1)?));
            }
            Data::List(items)
        }
        _ => Data::Other,
    };
    let dim: Option<&[i32]> = x.get_attrib(dim_symbol()).and_then(|dim| dim.as_typed_slice());
    Ok(Tree { data, dim: dim.unwrap_or_default().into() })
}

fn to_r(Tree { data, dim }: &Value) -> Robj {
    let mut x = match data {
        Data::Nothing | Data::Other => r!(NULL),
        Data::Numbers(values) => r!(&values[..]),
        Data::Integers(values) => r!(&values[..]),
        Data::Flag(flag) => r!(*flag),
        Data::Text(text) => r!(&text[..]),
        Data::List(items) => {
            let mut list = r!(List::from_values(items.iter().map(|item| to_r(&item.1))));
            if items.iter().any(|item| !item.0.is_empty()) {
                list.set_names(items.iter().map(|item| &item.0[..])).expect("each has a name");
            }
            list
        }
    };
    if !dim.is_empty() {
        x.set_attrib(dim_symbol(), &dim[..]).expect("the values fill the matrix");
    }
    x
}

fn failure(kind: &str, message: &str) -> Value {
    record([("failure", kind.into()), ("message", message.into())])
}

fn free_caches() {
    crate::share::forget_all();
    engine::forget_all();
    memory::release_all();
}

fn answered(outcome: Result<Value>) -> State {
    State::Answered(outcome.unwrap_or_else(|error| {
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

fn spawn(request: &Robj) -> Result<Job<Value>> {
    // A panic's text goes into the R error, and is not printed.
    static HOOK: Once = Once::new();
    let last = || LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner);
    HOOK.call_once(|| std::panic::set_hook(Box::new(move |info| *last() = info.to_string())));
    let request = view(request, 0)?;
    Job::start(Args::new(&request, "request")?.count("threads")?, move || {
        match catch_unwind(AssertUnwindSafe(|| calls::run(&Args::new(&request, "request")?))) {
            Ok(value) => Ok(record([("value", value?)])),
            Err(_) => Ok(failure("internal", &last())),
        }
    })
}

/// Starts the call that `request` names, on the workers.
#[extendr]
fn start(request: Robj) -> ExternalPtr<Task> {
    let state = spawn(&request).map_or_else(|error| answered(Err(error)), State::Running);
    ExternalPtr::new(Task { state, request })
}

/// Waits a moment. Gives the bytes of the answer, or if there is none yet the job's last report.
#[extendr]
fn wait(mut task: ExternalPtr<Task>) -> Robj {
    if let State::Running(job) = &mut task.state {
        if let Some(outcome) = job.wait(POLL_INTERVAL) {
            task.state = answered(outcome);
        }
    }
    match &task.state {
        State::Answered(answer) => answer.bytes().into(),
        _ => runtime::last_report().into(),
    }
}

#[extendr]
fn take(mut task: ExternalPtr<Task>) -> Robj {
    match std::mem::replace(&mut task.state, State::Ended) {
        State::Answered(answer) => to_r(&answer),
        _ => r!(NULL),
    }
}

/// Stops the job if it still runs, and frees its memory. If R has not taken an answer, it may be
/// short of memory, so the caches go too.
#[extendr]
fn end(mut task: ExternalPtr<Task>) {
    if matches!(std::mem::replace(&mut task.state, State::Ended), State::Answered(_)) {
        free_caches();
    }
    let request = std::mem::take(&mut task.request);
    // A job that was left waiting for memory may still read its request.
    if runtime::is_stranded() {
        std::mem::forget(request);
    }
}

/// The cores that this process may use, within its affinity and the quota of its control group.
#[extendr]
fn cores() -> i32 {
    std::thread::available_parallelism().map_or(1, usize::from) as i32
}

extendr_module! {
    mod fracspde;
    fn start;
    fn wait;
    fn take;
    fn end;
    fn cores;
}
