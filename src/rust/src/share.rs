//! Calls on one share of the data of a fit that runs on several processes. A share keeps its model
//! and its factors from one call to the next, as far as there is memory.

use crate::args::{Args, Call};
use crate::model::{describe_start, read_model, read_start};
use crate::replay::WANTED;
use crate::value::{Value, dense, record};
use fracspde_core::likelihood::{Conditioned, Likelihood, Purpose, Scores, Summed, Sums};
use fracspde_core::model::LatentModel;
use fracspde_core::{Result, memory};
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

const ARGUMENTS: &[&str] = &[
    "number",
    "model",
    "eta",
    "working",
    "restricted",
    "theta",
    "accuracy",
    "contrasts",
    "wanted",
];

pub const CALLS: &[Call] = &[
    Call { name: "share_outline", arguments: ARGUMENTS, run: outline },
    Call { name: "share_sums", arguments: ARGUMENTS, run: sums },
    Call { name: "share_scores", arguments: ARGUMENTS, run: scores },
    Call { name: "share_end", arguments: ARGUMENTS, run: end },
];

struct Evaluated<'a> {
    likelihood: Likelihood<'a>,
    /// The state of the last sums, with its parameters.
    state: Option<(Vec<f64>, Conditioned<'a>)>,
}

self_cell::self_cell!(
    struct Share {
        owner: LatentModel,
        #[covariant]
        dependent: Evaluated,
    }
);

static KEPT: Mutex<BTreeMap<usize, Share>> = Mutex::new(BTreeMap::new());

fn kept() -> MutexGuard<'static, BTreeMap<usize, Share>> {
    KEPT.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn forget_all() {
    kept().clear();
}

impl<'a> Evaluated<'a> {
    fn bytes(&self) -> f64 {
        self.state.as_ref().map_or(0.0, |state| state.1.bytes)
    }

    fn evaluate(&mut self, args: &Args) -> Result<Sums> {
        self.state = None;
        let (theta, accuracy) = (read_start(args)?.0, args.number("accuracy")?);
        let (sums, state) = self.likelihood.sums(&theta, Purpose::Derivatives, accuracy)?;
        self.state = Some((theta, state));
        Ok(sums)
    }

    /// Calls `work` at `theta`, with the factors of the last sums if those were there.
    fn at<T>(
        &mut self,
        args: &Args,
        work: impl FnOnce(&Likelihood<'a>, &Conditioned<'a>) -> Result<T>,
    ) -> Result<T> {
        if self.state.as_ref().map(|state| &state.0) != Some(&read_start(args)?.0) {
            self.evaluate(args)?;
        }
        work(&self.likelihood, &self.state.as_ref().expect("it has been evaluated").1)
    }
}

/// A process keeps one share of any size, and more while they are small.
fn with_share<T>(args: &Args, work: impl FnOnce(&mut Evaluated) -> Result<T>) -> Result<T> {
    let read = || {
        Share::try_new(read_model(args)?, |model| {
            let likelihood = Likelihood::new(model, args.flag("restricted")?, read_start(args)?.1)?;
            Ok(Evaluated { likelihood, state: None })
        })
    };
    let number = args.count("number")?;
    let known = kept().remove(&number);
    let mut share = known.map_or_else(read, Ok)?;
    let (found, mut kept) = (share.with_dependent_mut(|_, share| work(share))?, kept());
    let bytes = kept.values().chain([&share]).map(|share| share.borrow_dependent().bytes()).sum();
    if kept.is_empty() || memory::may_keep(bytes) {
        kept.insert(number, share);
    }
    Ok(found)
}

fn outline(args: &Args) -> Result<Value> {
    with_share(args, |share| Ok(share.likelihood.outline().frequencies.into()))
}

fn sums(args: &Args) -> Result<Value> {
    with_share(args, |share| {
        let Sums { value, cross, rows, complete } = share.evaluate(args)?;
        let [eta, working] =
            describe_start(share.at(args, |likelihood, state| likelihood.start(state))?);
        Ok(record([
            ("value", value.into()),
            ("cross", dense(&cross)),
            ("rows", rows.into()),
            ("partial", f64::from(!complete).into()),
            eta,
            working,
        ]))
    })
}

fn scores(args: &Args) -> Result<Value> {
    let (given, wanted) = (args.columns("contrasts")?, args.choice("wanted", WANTED)?);
    let contrasts = Vec::from_iter((0..given.cols).map(|at| given.col(at).to_vec()));
    let Scores { derivatives, with_effects } = with_share(args, |share| {
        share.at(args, |likelihood, state| likelihood.scores(state, &contrasts, wanted))
    })?;
    Ok(record([
        ("gradient", derivatives.gradient.into()),
        ("information", dense(&derivatives.information)),
        ("with_effects", dense(&with_effects)),
    ]))
}

/// Verifies the solves at `theta` and gives a start from there. Without a share, drops them all.
fn end(args: &Args) -> Result<Value> {
    if args.optional("number").is_none() {
        forget_all();
        return Ok(().into());
    }
    let start = with_share(args, |share| {
        share.at(args, |likelihood, state| {
            likelihood.verify(state).and_then(|()| likelihood.start(state))
        })
    })?;
    Ok(record(describe_start(start)))
}
