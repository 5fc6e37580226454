//! Calls on the distribution of a response.

use crate::args::{Args, Call};
use crate::value::{Value, matrix};
use fracspde_core::family::{DeltaForecast, Families, Family, Forecast, Kind};
use fracspde_core::{Error, Result, ensure};

pub const CALLS: &[Call] = &[
    Call { name: "respond", arguments: &["family", "eta", "trials", "seed"], run: respond },
    Call {
        name: "forecast",
        arguments: &["family", "mean", "sd", "trials", "probabilities", "y", "presence"],
        run: forecast,
    },
];

/// The argument `family`, as R's `family_spec()` gives it.
pub fn read_families(args: &Args) -> Result<Families> {
    let family = args.record("family", &["kind", "offset", "design", "at"])?;
    let kinds = [
        ("gaussian", Kind::Gaussian),
        ("logit", Kind::Logit),
        ("probit", Kind::Probit),
        ("cloglog", Kind::Cloglog),
        ("poisson", Kind::Poisson),
        ("process", Kind::Process),
        ("Gamma", Kind::Gamma),
        ("nbinom", Kind::NegativeBinomial),
        ("tweedie", Kind::Tweedie),
        ("lognormal", Kind::Lognormal),
        ("truncated_poisson", Kind::TruncatedPoisson),
        ("truncated_nbinom", Kind::TruncatedNegativeBinomial),
    ];
    let offset = <[f64; 2]>::try_from(&family.numbers("offset")?[..])
        .map_err(|_| Error::Input("A family's `offset` must be two numbers.".into()))?;
    let design = family.maybe("design", Args::columns)?.unwrap_or_default();
    let parameters = family.places("at")?;
    ensure!(
        design.cols == parameters.len() && (design.cols == 0 || design.rows == 2),
        "A family's `design` must have two rows, and a column for each parameter."
    );
    Ok(Families { kind: family.choice("kind", &kinds)?, offset, design, parameters })
}

fn read_known_family(args: &Args) -> Result<Family> {
    let families = read_families(args)?;
    ensure!(families.parameters.is_empty(), "The family has parameters without a value.");
    Ok(families.at(&[]))
}

/// A random response for each element of the matrix `eta`.
fn respond(args: &Args) -> Result<Value> {
    let (family, eta) = (read_known_family(args)?, args.columns("eta")?);
    let (trials, seed) = (args.numbers("trials")?, args.count("seed")? as u64);
    ensure!(trials.len() == eta.rows, "`trials` needs one value for each row.");
    family.respond(eta, &trials, seed).map(Value::from)
}

/// A column for each element of `mean`, `sd` and `trials`: the quantiles of its forecast at
/// `probabilities` and, given `y`, its mean, CRPS and log-density. They are the amounts of a delta
/// model if there is a `presence`: its `mean`, `sd` and `correlation`, and whether its link is
/// `poisson`.
fn forecast(args: &Args) -> Result<Value> {
    let (family, y) = (read_known_family(args)?, args.maybe("y", Args::numbers)?);
    let [mean, sd, trials] = [args.numbers("mean")?, args.numbers("sd")?, args.numbers("trials")?];
    let matching = [&sd, &trials].into_iter().chain(&y).all(|other| other.len() == mean.len());
    ensure!(matching, "`sd`, `trials` and `y` need one value for each `mean`.");
    let row = |at: usize| {
        let forecast = Forecast { family, mean: mean[at], sd: sd[at], trials: trials[at] };
        (forecast, y.as_ref().map(|y| y[at]))
    };
    let (rows, probabilities) =
        (Vec::from_iter((0..mean.len()).map(row)), args.numbers("probabilities")?);
    let values = match args.optional("presence") {
        None => Forecast::for_each(&rows, |forecast, y| forecast.summarise(&probabilities, y)),
        Some(_) => Forecast::for_each(&with_presence(args, &rows)?, |own, y| {
            own.summarise(&probabilities, y)
        }),
    }?;
    let height = values.len().checked_div(rows.len()).unwrap_or(probabilities.len());
    Ok(matrix(values, height, rows.len()))
}

fn with_presence(
    args: &Args,
    rows: &[(Forecast, Option<f64>)],
) -> Result<Vec<(DeltaForecast, Option<f64>)>> {
    let own = args.record("presence", &["mean", "sd", "correlation", "poisson"])?;
    let (poisson, columns) = (
        own.flag("poisson")?,
        [own.numbers("mean")?, own.numbers("sd")?, own.numbers("correlation")?],
    );
    ensure!(columns.iter().all(|x| x.len() == rows.len()), "`presence` needs values for each row.");
    let of_row = |(at, &(amount, y)): (usize, &(Forecast, Option<f64>))| {
        let [mean, sd, correlation] = columns.each_ref().map(|column| column[at]);
        (DeltaForecast { amount, poisson, mean, sd, correlation }, y)
    };
    Ok(rows.iter().enumerate().map(of_row).collect())
}
