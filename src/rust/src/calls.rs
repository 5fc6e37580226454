//! Every call that R can make.

use crate::args::{Args, Call};
use crate::value::Value;
use crate::{
    areas, engine, family, fields, fit, handle, inla, integration, mesh, network, posterior,
    rational, replay, share, terms,
};
use fracspde_core::linalg::{self, Columns};
use fracspde_core::{Error, Result, memory, runtime};

const CALLS: [&[Call]; 16] = [
    mesh::CALLS,
    network::CALLS,
    areas::CALLS,
    rational::CALLS,
    engine::CALLS,
    family::CALLS,
    terms::CALLS,
    fields::CALLS,
    handle::CALLS,
    fit::CALLS,
    integration::CALLS,
    inla::CALLS,
    replay::CALLS,
    share::CALLS,
    posterior::CALLS,
    &[
        Call { name: "require", arguments: &["bytes"], run: require },
        Call { name: "operations", arguments: &["product"], run: operations },
    ],
];

/// Fails unless this many `bytes` of memory are available.
fn require(args: &Args) -> Result<Value> {
    let bytes = args.number("bytes")?;
    memory::require(bytes).map(|()| bytes.into())
}

/// For benchmarks: the operations of the sparse solver so far, or else those of a `product` of two
/// dense matrices of that size, which is computed.
fn operations(args: &Args) -> Result<Value> {
    let Some(size) = args.maybe("product", Args::number)? else {
        return Ok(linalg::operations().into());
    };
    memory::require(16.0 * size * size)?;
    let matrix = Columns::build(size as usize, size as usize, |col, out| out.fill(col as f64));
    std::hint::black_box(Columns::product(matrix.view(), matrix.view()));
    Ok((2.0 * size.powi(3)).into())
}

/// Runs the call that `request` names on its `arguments`, within its limit on `memory`.
pub fn run(request: &Args) -> Result<Value> {
    let name = request.text("call")?;
    let call = CALLS.into_iter().flatten().find(|call| call.name == name);
    let call = call.ok_or_else(|| Error::Input(format!("There is no call `{name}`.")))?;
    memory::set_limit(request.maybe("memory", Args::number)?);
    let value = (call.run)(&request.record("arguments", call.arguments)?)?;
    // A job that has been told to stop may have left its result unfinished.
    runtime::check_interrupt().map(|()| value)
}
