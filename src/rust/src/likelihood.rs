//! Entry points for the Gaussian likelihood. All take `model`, `theta`, `observed`, `data`,
//! `subgrid`, `restricted`, and `sigma_e` unless it is the last element of `theta`.

use crate::host::compute;
use crate::model::{ModelInput, RowsInput, columns};
use crate::output::{dense, record};
use crate::posterior::{read_bounds, read_penalty};
use crate::{Args, Entry, Value};
use fracspde_core::inference::optimise::{Bounds, Objective, Settings, maximise};
use fracspde_core::inference::penalty::Penalised;
use fracspde_core::inference::{Gaussian, Options};
use fracspde_core::{Result, ensure};

pub const ENTRIES: &[Entry] = &[("loglik", loglik), ("gradient", gradient), ("fit", fit)];

pub fn with_likelihood<T: Send>(
    args: &Args,
    rescale: Option<(Vec<f64>, Bounds)>,
    job: impl FnOnce(&Gaussian, &[f64]) -> Result<T> + Send,
) -> Result<T> {
    let (input, observed) = (ModelInput::read(args)?, RowsInput::read(args, "observed")?);
    let data = columns(args, "data")?;
    let options = Options {
        sigma_e: args.maybe("sigma_e", Args::number)?,
        subgrid: args.flag("subgrid")?,
        restricted: args.flag("restricted")?,
        rescale,
    };
    compute(args, || {
        let (model, theta) = input.build()?;
        let layout = observed.layout(&model.space)?;
        job(&Gaussian::new(&model, &layout, &data, options)?, &theta)
    })
}

fn loglik(args: &Args) -> Result<Value> {
    with_likelihood(args, None, |likelihood, theta| Ok(likelihood.value(theta, true)?.value))
        .map(Value::from)
}

fn gradient(args: &Args) -> Result<Value> {
    let (value, gradient) = with_likelihood(args, None, |likelihood, theta| {
        let point = likelihood.evaluate(theta)?;
        Ok((point.value, likelihood.gradient(&point.state)?))
    })?;
    Ok(record([("value", value.into()), ("gradient", gradient.into())]))
}

/// The optimiser's `lower`, `upper`, `tolerance` and `maxit`.
pub fn read_settings(args: &Args) -> Result<Settings> {
    Ok(Settings {
        bounds: read_bounds(args)?,
        tolerance: args.number("tolerance")?,
        max_evaluations: args.count("maxit")?,
    })
}

/// Maximises from `theta`. A `final` run verifies its solves and uses all data for its curvature.
fn fit(args: &Args) -> Result<Value> {
    let (settings, last) = (read_settings(args)?, args.flag("final")?);
    let direction = args.maybe("direction", Args::numbers)?;
    let count = settings.bounds.lower.len();
    ensure!(direction.as_ref().is_none_or(|d| d.len() == count), "`direction` must match `theta`.");
    let rescale = direction.map(|direction| (direction.into_owned(), settings.bounds.clone()));
    let penalty = &read_penalty(args)?;
    let (optimum, covariance) = with_likelihood(args, rescale, |likelihood, theta| {
        let mut optimum =
            maximise(&Penalised { likelihood, penalty, curvature: None }, theta, &settings)?;
        if last {
            likelihood.verify(&optimum.point.state)?;
            if let Some(mut information) = likelihood.full_information(&optimum.point.state)? {
                penalty.add_information(&optimum.point.theta, &mut information);
                optimum.derivatives.information = information;
            }
        }
        let covariance = optimum.point.state.covariance();
        Ok((optimum.map_state(|state| state.coefficients), covariance))
    })?;
    Ok(record([
        ("log_prior", penalty.value(&optimum.point.theta).into()),
        ("theta", optimum.point.theta.into()),
        ("value", optimum.point.value.into()),
        ("coefficients", optimum.point.state.into()),
        ("covariance", dense(&covariance)),
        ("gradient", optimum.derivatives.gradient.into()),
        ("information", dense(&optimum.derivatives.information)),
        ("evaluations", (optimum.evaluations as i32).into()),
        ("converged", optimum.converged.into()),
    ]))
}
