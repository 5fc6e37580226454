//! Calls on the terms of a `model` given its data, at `theta`.

use crate::args::{Args, Call};
use crate::fields::read_draws;
use crate::model::{read_model, read_start};
use crate::terms::read_rows;
use crate::value::{Value, record};
use fracspde_core::Result;
use fracspde_core::model::{Posterior, Rows};

pub const CALLS: &[Call] = &[
    Call {
        name: "predict",
        arguments: &["model", "theta", "eta", "skewed", "targets", "covariates", "root"],
        run: predict,
    },
    Call {
        name: "leave_one_out",
        arguments: &["model", "theta", "eta", "skewed"],
        run: leave_one_out,
    },
    Call {
        name: "draw",
        arguments: &[
            "model", "theta", "eta", "skewed", "targets", "errors", "seed", "first", "count",
        ],
        run: draw,
    },
];

fn with_posterior<T>(args: &Args, job: impl FnOnce(&Posterior) -> Result<T>) -> Result<T> {
    let (model, (theta, eta)) = (&read_model(args)?, read_start(args)?);
    let skewed = args.maybe("skewed", Args::flag)?.unwrap_or(false);
    job(&Posterior { model, theta: &theta, start: eta.as_deref(), skewed })
}

fn read_targets(args: &Args, posterior: &Posterior) -> Result<Rows> {
    let (designs, replicate) = read_rows(args, "targets", posterior.model.components())?;
    posterior.model.targets(designs, replicate)
}

/// The `means` of the terms at the `targets`. Given their `covariates` and a `root` of the
/// covariance of the fixed effects, also the `variances` of their linear predictor.
fn predict(args: &Args) -> Result<Value> {
    let covariates = args.maybe("covariates", Args::columns)?;
    let errors = covariates.zip(args.maybe("root", Args::columns)?);
    let found = with_posterior(args, |posterior| {
        posterior
            .predict(&read_targets(args, posterior)?, errors.as_ref().map(|(x, root)| [x, root]))
    })?;
    Ok(record([("means", found.means.into()), ("variances", found.variances.into())]))
}

fn leave_one_out(args: &Args) -> Result<Value> {
    let found = with_posterior(args, |posterior| posterior.leave_one_out())?;
    Ok(record([("means", found.means.into()), ("variances", found.variances.into())]))
}

/// Draws of the terms at the `targets`, given the `errors` of the fixed effects in each draw.
fn draw(args: &Args) -> Result<Value> {
    let (draws, errors) = (read_draws(args)?, args.maybe("errors", Args::columns)?);
    let found = with_posterior(args, |posterior| {
        posterior.draw(&read_targets(args, posterior)?, &draws, &errors.unwrap_or_default())
    });
    found.map(Value::from)
}
