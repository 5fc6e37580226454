//! Entry points for the distribution of a response. All take `family` and `trials`.

use crate::host::compute;
use crate::model::{choice, columns, write_columns};
use crate::output::matrix;
use crate::{Args, Entry, Value};
use fracspde_core::inference::family::{Families, Forecast, Kind};
use fracspde_core::{Error, Result, ensure};

pub const ENTRIES: &[Entry] =
    &[("respond", respond), ("log_density", log_density), ("forecast", forecast)];

/// The argument `family`, as R's `family_spec()` gives it.
pub fn read_families(args: &Args) -> Result<Families> {
    let family = args.list("family")?;
    let kinds = [
        ("logit", Kind::Logit),
        ("probit", Kind::Probit),
        ("cloglog", Kind::Cloglog),
        ("poisson", Kind::Poisson),
        ("Gamma", Kind::Gamma),
        ("nbinom", Kind::NegativeBinomial),
        ("tweedie", Kind::Tweedie),
    ];
    let offset = <[f64; 2]>::try_from(&family.numbers("offset")?[..])
        .map_err(|_| Error::Input("A family's `offset` must be two numbers.".into()))?;
    let design = family.maybe("design", columns)?.unwrap_or_default();
    ensure!(design.cols == 0 || design.rows == 2, "A family's `design` must have two rows.");
    Ok(Families { kind: choice(&family, "kind", &kinds)?, offset, design })
}

/// A random response for each element of the matrix `eta`.
fn respond(args: &Args) -> Result<Value> {
    let (family, eta) = (read_families(args)?.at(&[]), columns(args, "eta")?);
    let (trials, seed) = (args.numbers("trials")?, args.count("seed")? as u64);
    ensure!(trials.len() == eta.rows, "`trials` needs one value for each row.");
    compute(args, || family.respond(eta, &trials, seed)).map(write_columns)
}

/// One forecast for each element of `mean`, `sd` and `trials`, and of `y` if that is given.
fn read_forecasts(args: &Args) -> Result<Vec<(Forecast, Option<f64>)>> {
    let (family, y) = (read_families(args)?.at(&[]), args.maybe("y", Args::numbers)?);
    let [mean, sd, trials] = [args.numbers("mean")?, args.numbers("sd")?, args.numbers("trials")?];
    let matching = [&sd, &trials].into_iter().chain(&y).all(|other| other.len() == mean.len());
    ensure!(matching, "`sd`, `trials` and `y` need one value for each `mean`.");
    let row = |at: usize| {
        let forecast = Forecast { family, mean: mean[at], sd: sd[at], trials: trials[at] };
        (forecast, y.as_ref().map(|y| y[at]))
    };
    Ok((0..mean.len()).map(row).collect())
}

fn log_density(args: &Args) -> Result<Value> {
    let rows = read_forecasts(args)?;
    let of_row =
        |forecast: &Forecast, y: Option<f64>| Vec::from_iter(y.map(|y| forecast.log_density(y)));
    compute(args, || Forecast::for_each(&rows, of_row)).map(Value::from)
}

/// A column for each forecast: its quantiles at `probabilities` and, given `y`, its mean, CRPS and
/// log-density.
fn forecast(args: &Args) -> Result<Value> {
    let (rows, probabilities) = (read_forecasts(args)?, args.numbers("probabilities")?);
    let of_row = |forecast: &Forecast, y| forecast.summarise(&probabilities, y);
    let values = compute(args, || Forecast::for_each(&rows, of_row))?;
    let height = values.len().checked_div(rows.len()).unwrap_or(probabilities.len());
    Ok(matrix(values, height, rows.len()))
}
