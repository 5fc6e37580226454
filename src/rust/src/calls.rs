//! Every call that R can make.

use crate::args::{Args, Call};
use crate::output::Value;
use crate::{family, fields, fit, mesh, posterior, rational};
use fracspde_core::{Error, Result, memory, runtime};

const CALLS: [&[Call]; 6] =
    [mesh::CALLS, rational::CALLS, family::CALLS, fields::CALLS, fit::CALLS, posterior::CALLS];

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
