//! Calls on the distribution of a response.

use crate::args::{Args, Call, Dense};
use crate::value::{Value, matrix};
use fracspde_core::family::{
    self, DeltaForecast, Forecast, Kind, Modifiers, Parametrised, RowFamilies,
};
use fracspde_core::linalg::{Affine, Columns};
use fracspde_core::{Result, ensure};

pub const CALLS: &[Call] = &[
    Call { name: "respond", arguments: &["family", "eta", "trials", "seed"], run: respond },
    Call {
        name: "forecast",
        arguments: &["family", "mean", "sd", "trials", "probabilities", "y", "presence"],
        run: forecast,
    },
];

/// The argument `family`, as R's `family_spec()` gives it. Each of its `parameters` is a list of
/// matrices, as [`Affine`] has them, and so is the logit of any extra `zero`.
pub fn read_family(args: &Args) -> Result<Parametrised> {
    let family = args.record("family", &["kind", "parameters", "at", "zero", "limits"])?;
    let (kind, indices) = (Kind::named(family.text("kind")?)?, family.theta_indices("at")?);
    let affine = |Dense { rows, cols, values }: Dense| {
        Affine::new(Columns { rows, cols, values: values.into_owned() }, &indices)
    };
    let (given, mut parameters) = (family.record("parameters", kind.parameters)?, Vec::new());
    for name in kind.parameters {
        for lines in given.matrices(name)?.into_iter().flatten() {
            parameters.push(affine(lines)?);
        }
    }
    let limits = family.maybe("limits", |family, name| {
        let ((rows, cols), values) = (family.shape(name)?, family.raw_numbers(name)?.into_owned());
        ensure!(!values.iter().any(|x| x.is_nan()), "`limits` must not be missing.");
        Ok(Columns { rows, cols, values })
    })?;
    let zero = family.maybe("zero", |family, name| affine(family.matrix(name)?))?;
    Parametrised::new(kind, parameters, Modifiers { zero, limits })
}

/// The same for this many `rows`, without parameters in `theta`.
fn read_known_family(args: &Args, rows: usize) -> Result<RowFamilies> {
    let family = read_family(args)?;
    ensure!(family.indices().next().is_none(), "The family has parameters without a value.");
    ensure!(family.suits(rows), "A family's parameters need one value, or one for each row.");
    Ok(family.at(&[]))
}

/// A random response for each element of the matrix `eta`.
fn respond(args: &Args) -> Result<Value> {
    let eta = args.columns("eta")?;
    let families = read_known_family(args, eta.rows)?;
    let (trials, seed) = (args.numbers("trials")?, args.count("seed")? as u64);
    ensure!(trials.len() == eta.rows, "`trials` needs one value for each row.");
    family::respond(&families, eta, &trials, seed).map(Value::from)
}

/// A column for each element of `mean`, `sd` and `trials`: the quantiles of its forecast at
/// `probabilities` and, given `y`, its mean, CRPS and log-density. They are the amounts of a delta
/// model if there is a `presence`: its `mean`, `sd` and `correlation`, and whether its link is
/// `poisson`.
fn forecast(args: &Args) -> Result<Value> {
    let [mean, sd, trials] = [args.numbers("mean")?, args.numbers("sd")?, args.numbers("trials")?];
    let (families, y) = (read_known_family(args, mean.len())?, args.maybe("y", Args::numbers)?);
    let matching = [&sd, &trials].into_iter().chain(&y).all(|other| other.len() == mean.len());
    ensure!(matching, "`sd`, `trials` and `y` need one value for each `mean`.");
    let row = |at: usize| {
        let forecast =
            Forecast { family: families.of(at), mean: mean[at], sd: sd[at], trials: trials[at] };
        (forecast, y.as_ref().map(|y| y[at]))
    };
    let (rows, probabilities) =
        (Vec::from_iter((0..mean.len()).map(row)), args.numbers("probabilities")?);
    let values = match args.optional("presence") {
        None => Forecast::for_each(&rows, |forecast, y| forecast.summarise(&probabilities, y)),
        Some(_) => Forecast::for_each(&with_presence(args, &rows)?, |delta, y| {
            delta.summarise(&probabilities, y)
        }),
    }?;
    let height = values.len().checked_div(rows.len()).unwrap_or(probabilities.len());
    Ok(matrix(values, height, rows.len()))
}

fn with_presence<'f>(
    args: &Args,
    rows: &[(Forecast<'f>, Option<f64>)],
) -> Result<Vec<(DeltaForecast<'f>, Option<f64>)>> {
    let presence = args.record("presence", &["mean", "sd", "correlation", "poisson"])?;
    let (poisson, columns) = (
        presence.flag("poisson")?,
        [presence.numbers("mean")?, presence.numbers("sd")?, presence.numbers("correlation")?],
    );
    ensure!(columns.iter().all(|x| x.len() == rows.len()), "`presence` needs values for each row.");
    let of_row = |(at, &(amount, y)): (usize, &(Forecast<'f>, Option<f64>))| {
        let [mean, sd, correlation] = columns.each_ref().map(|column| column[at]);
        (DeltaForecast { amount, poisson, mean, sd, correlation }, y)
    };
    Ok(rows.iter().enumerate().map(of_row).collect())
}
