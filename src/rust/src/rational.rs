//! Calls on approximations of powers, and on the Matérn function.

use crate::args::{Args, Call};
use crate::output::{Value, record};
use fracspde_core::spde::matern;
use fracspde_core::spde::rational::{self, Algorithm};
use fracspde_core::{Error, Result, ensure, runtime};

pub const CALLS: &[Call] = &[
    Call {
        name: "coefficients",
        arguments: &["beta", "m", "algorithm", "interval"],
        run: coefficients,
    },
    Call { name: "matern_correlation", arguments: &["nu", "t"], run: matern_correlation },
];

fn coefficients(args: &Args) -> Result<Value> {
    let m = args.count("m")?;
    let algorithm = match args.text("algorithm")? {
        "chebyshev-pade" => Algorithm::ChebyshevPade,
        "remez" => Algorithm::Remez,
        other => return Err(Error::Input(format!("There is no `algorithm` \"{other}\"."))),
    };
    let interval = match args.maybe("interval", Args::numbers)?.as_deref() {
        None => rational::default_interval(m),
        Some(&[low, high]) => [low, high],
        Some(_) => return Err(Error::Input("`interval` must be two numbers.".into())),
    };
    let terms = rational::coefficients(args.number("beta")?, m, algorithm, interval)?;
    Ok(record([("b", terms.b.into()), ("c", terms.c.into())]))
}

/// The correlation at each `t = kappa * distance`, as a plain vector.
fn matern_correlation(args: &Args) -> Result<Value> {
    let (nu, t) = (args.number("nu")?, args.numbers("t")?);
    ensure!(nu > 0.0 && nu <= 1e6, "`nu` must be above 0 and at most a million, not {nu}.");
    let mut values = Vec::with_capacity(t.len());
    for block in t.chunks(1024) {
        runtime::check_interrupt()?;
        values.extend(block.iter().map(|&t| matern::correlation(nu, t)));
    }
    Ok(values.into())
}
