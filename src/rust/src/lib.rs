//! The bridge between R and `fracspde-core`: conversion only.
//!
//! R has one way in, through `entrypoint.c` and [`host`]. An operation runs on a worker thread. It
//! reads [`Args`] and returns a [`Value`], and never calls R. Failures and panics come back as
//! values, and R raises them.

mod args;
mod host;
mod node;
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
use fracspde_core::{Error, Result};
use output::Value;

/// An operation that R can call by name.
type Entry = (&'static str, fn(&Args) -> Result<Value>);

const ENTRIES: &[&[Entry]] = &[
    &[("operations", operations)],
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

/// Runs the operation that the argument `.operation` names.
fn call(args: &Args) -> Result<Value> {
    let name = args.text(".operation")?;
    match ENTRIES.iter().copied().flatten().find(|entry| entry.0 == name) {
        Some((_, operation)) => operation(args),
        None => Err(Error::Input(format!("There is no operation `{name}`."))),
    }
}

/// The name of every operation, so that tests can reach them all.
fn operations(_: &Args) -> Result<Value> {
    Ok(output::list(ENTRIES.iter().copied().flatten().map(|entry| entry.0.into())))
}
