//! Calls on approximations of powers, and on the Matérn function.

use crate::args::{Args, Call};
use crate::value::{Value, record, sparse};
use fracspde_core::kernel::matern;
use fracspde_core::spde::rational::{self, Absolute, Algorithm};
use fracspde_core::spde::{Form, MarkovLine, Method};
use fracspde_core::{Error, Result, ensure, runtime};

pub const CALLS: &[Call] = &[
    Call {
        name: "coefficients",
        arguments: &["beta", "m", "algorithm", "interval"],
        run: coefficients,
    },
    Call { name: "matern_correlation", arguments: &["nu", "t"], run: matern_correlation },
    Call { name: "fractions", arguments: &["alpha", "m", "method", "lambda_max"], run: fractions },
    Call { name: "line_correlation", arguments: &["line", "from"], run: line_correlation },
    Call { name: "line_factors", arguments: &["line"], run: line_factors },
    Call { name: "line_draws", arguments: &["line", "seed", "count"], run: line_draws },
];

pub fn read_method(args: &Args) -> Result<Method> {
    let methods = [
        ("covariance", Method::Covariance),
        ("operator", Method::Operator),
        ("quadrature", Method::Quadrature),
        ("markov", Method::Markov),
        ("brasil", Method::Absolute(Absolute::Uniform)),
        ("chebfun", Method::Absolute(Absolute::PadeFromZero)),
        ("chebfunLB", Method::Absolute(Absolute::Pade)),
    ];
    args.choice("method", &methods)
}

/// `lambda^-alpha` as `lambda^-power / g(lambda)`, by a `method` of the covariance type.
fn read_power(args: &Args, alpha: f64, lambda_max: f64) -> Result<(usize, rational::Factored)> {
    ensure!(alpha > 0.0 && alpha <= 100.0, "`alpha` must be above 0 and at most 100, not {alpha}.");
    ensure!(lambda_max >= 1.0, "`lambda_max` must be at least 1, not {lambda_max}.");
    match Form::new(read_method(args)?, alpha, args.count("m")?, lambda_max)? {
        Form::Precision { power, g } => Ok((power, g)),
        _ => Err(Error::Input("This `method` has no partial fractions.".into())),
    }
}

/// The approximation of `lambda^-alpha`, as `(constant + sum residues / (lambda + shifts))` over
/// `lambda^power`.
fn fractions(args: &Args) -> Result<Value> {
    let (power, g) = read_power(args, args.number("alpha")?, args.number("lambda_max")?)?;
    Ok(record([
        ("power", (power as i32).into()),
        ("constant", g.gain.recip().into()),
        ("residues", g.reciprocal().residues().into()),
        ("shifts", g.zeros.into()),
    ]))
}

/// A process of smoothness `nu` at sites that are `gaps` apart, in units of `1 / kappa`.
fn read_line(args: &Args) -> Result<MarkovLine> {
    let line = args.record("line", &["nu", "m", "method", "gaps"])?;
    let nu = line.number("nu")?;
    // A mesh would only set the level of white noise, and a line sets that itself.
    let (power, g) = read_power(&line, nu + 0.5, 1.0)?;
    MarkovLine::new(nu, power, &g, &line.numbers("gaps")?)
}

/// A column for each of the sites `from`.
fn line_correlation(args: &Args) -> Result<Value> {
    let line = read_line(args)?;
    line.correlation(&args.indices("from", line.sites())?).map(Value::from)
}

/// The precision `t(L) D L` of the states, and the `sizes` of those of each summand at one site.
fn line_factors(args: &Args) -> Result<Value> {
    let line = read_line(args)?;
    let (lower, diagonal) = line.factors()?;
    let sizes: Vec<i32> = line.sizes().map(|size| size as i32).collect();
    Ok(record([("L", sparse(&lower)), ("D", diagonal.into()), ("sizes", sizes.into())]))
}

fn line_draws(args: &Args) -> Result<Value> {
    read_line(args)?.draw(args.count("seed")? as u64, args.count("count")?).map(Value::from)
}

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
