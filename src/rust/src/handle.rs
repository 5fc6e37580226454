//! Handles, each of which owns a built model and its posterior from one call to the next.
//!
//! R holds none, so its objects stay plain data. A call finds a handle by an exact comparison of all
//! that it was built from, the arguments `model` and `theta`, and builds one if there is none.

use crate::args::{Args, Call};
use crate::model::{read_model, read_start};
use crate::value::{Value, record};
use fracspde_core::memory::{self, kept};
use fracspde_core::model::LatentModel;
use fracspde_core::posterior::Posterior;
use fracspde_core::{Error, Result, runtime};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub const CALLS: &[Call] = &[
    Call { name: "handle_confirm", arguments: &[], run: confirm },
    Call { name: "handles", arguments: &["forget"], run: describe },
];

/// The handles that calls on a posterior have had to build.
static BUILT: AtomicU32 = AtomicU32::new(0);

self_cell::self_cell!(
    pub struct Built {
        owner: LatentModel,
        #[not_covariant]
        dependent: Posterior,
    }
);

struct Handle {
    model: Value,
    theta: Vec<f64>,
    built: Built,
    /// Otherwise it is dropped when the next one that is not lasting is built.
    lasting: bool,
}

impl Handle {
    fn keep(self: Box<Self>) {
        // A job that has been told to stop may have left its work unfinished.
        if runtime::check_interrupt().is_ok() {
            let bytes = self.model.bytes() + self.built.with_dependent(|_, x| x.bytes());
            kept::insert(self, bytes);
        }
    }
}

/// The argument `keep`: whether a new handle is `"lasting"` or `"provisional"`. Without it, there
/// is to be none. This makes room for a provisional one.
pub fn read_keep(args: &Args) -> Result<Option<bool>> {
    let kinds = [("lasting", true), ("provisional", false)];
    let lasting = args.maybe("keep", |args, name| args.choice(name, &kinds))?;
    if lasting == Some(false) {
        kept::take(|handle: &Handle| !handle.lasting);
    }
    Ok(lasting)
}

/// Keeps what was `built` from the argument `model`, at `theta`.
pub fn keep(args: &Args, theta: Vec<f64>, built: Built, lasting: bool) -> Result<()> {
    let model = args.get("model")?;
    if memory::may_keep(model.bytes()) {
        Box::new(Handle { model: model.owned(), theta, built, lasting }).keep();
    }
    Ok(())
}

pub fn with_posterior<T>(args: &Args, job: impl Fn(&Posterior) -> Result<T>) -> Result<T> {
    let (model, (theta, start)) = (args.get("model")?, read_start(args)?);
    if let Some(handle) = kept::take(|x: &Handle| x.theta == theta && x.model == *model) {
        match handle.built.with_dependent(|_, posterior| job(posterior)) {
            // It may fit without the factors that the handle holds.
            Err(Error::TooLarge(_)) => {}
            found => {
                handle.keep();
                return found;
            }
        }
    }
    let lasting = read_keep(args)?;
    let built = Built::try_new(read_model(args)?, |model| Posterior::new(model, &theta, start))?;
    BUILT.fetch_add(1, Relaxed);
    let found = built.with_dependent(|_, posterior| job(posterior))?;
    lasting.map_or(Ok(()), |lasting| keep(args, theta, built, lasting)).map(|()| found)
}

/// Makes the provisional handle, which the last search has left, a lasting one.
fn confirm(_: &Args) -> Result<Value> {
    if let Some(mut handle) = kept::take(|handle: &Handle| !handle.lasting) {
        handle.lasting = true;
        handle.keep();
    }
    Ok(().into())
}

/// For tests and benchmarks: the `count` and the `bytes` of the handles, and how many were `built`.
fn describe(args: &Args) -> Result<Value> {
    while args.optional("forget").is_some() && kept::evict() {}
    let (count, built) = (kept::count() as f64, f64::from(BUILT.load(Relaxed)));
    Ok(record([("count", count.into()), ("bytes", kept::bytes().into()), ("built", built.into())]))
}
