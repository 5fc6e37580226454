//! The bridge between R and `fracspde-core`: conversion only.
//!
//! R has one way in, [`dispatch`]. Failures and panics come back as values, and R raises them.

mod args;
mod host;
mod output;

mod mesh;

mod rational;

mod benchmark;
mod family;
mod field;
mod kriging;
mod laplace;
mod likelihood;
mod model;
mod posterior;
mod products;

use args::Args;
use extendr_api::prelude::{List, Robj, extendr, extendr_module};
use fracspde_core::{Error, Result};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// An operation that R can call by name.
type Entry = (&'static str, fn(&Args) -> Result<Robj>);

const ENTRIES: &[&[Entry]] = &[
    host::ENTRIES,
    benchmark::ENTRIES,
    family::ENTRIES,
    field::ENTRIES,
    kriging::ENTRIES,
    laplace::ENTRIES,
    likelihood::ENTRIES,
    mesh::ENTRIES,
    products::ENTRIES,
    posterior::ENTRIES,
    rational::ENTRIES,
];

fn call(name: &str, args: Robj) -> Result<Robj> {
    let mut entries = ENTRIES.iter().copied().flatten();
    match entries.find(|entry| entry.0 == name) {
        Some((_, operation)) => operation(&Args::new(&args, "arguments")?),
        None => Err(Error::Input(format!("There is no operation `{name}`."))),
    }
}

/// Runs the operation `name`. Returns `list(value)`, or `list(failure, message)`.
#[extendr]
fn dispatch(name: &str, args: Robj) -> List {
    host::silence_panics();
    let (failure, message) = match catch_unwind(AssertUnwindSafe(|| call(name, args))) {
        Ok(Ok(value)) => return List::from_pairs([("value", value)]),
        Ok(Err(error @ Error::Input(_))) => ("input", error.to_string()),
        Ok(Err(error @ Error::Accuracy(_))) => ("accuracy", error.to_string()),
        Ok(Err(error @ Error::TooLarge(_))) => ("size", error.to_string()),
        Ok(Err(error @ Error::Interrupted)) => ("interrupt", error.to_string()),
        Err(_) => ("internal", host::last_panic()),
    };
    List::from_pairs([("failure", failure.into()), ("message", message.into())])
}

extendr_module! {
    mod fracspde;
    fn dispatch;
}
