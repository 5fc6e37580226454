//! Entry points for the Laplace approximation. All take `model`, `theta`, `observed`, `family`,
//! `response`, `offset`, `design`, `subgrid`, the `accuracy` of the mode, and optionally `eta`, a
//! linear predictor to start from.

use crate::family::read_families;
use crate::host::compute;
use crate::likelihood::read_settings;
use crate::model::{ModelInput, RowsInput, columns, write_columns};
use crate::output::{dense, record};
use crate::posterior::{read_penalty, read_square};
use crate::{Args, Entry, Value};
use fracspde_core::inference::optimise::{Objective, maximise};
use fracspde_core::inference::penalty::Penalised;
use fracspde_core::inference::{Laplace, Observations};
use fracspde_core::{Result, ensure};

pub const ENTRIES: &[Entry] =
    &[("laplace_mode", mode), ("laplace_gradients", gradients), ("laplace_fit", fit)];

pub fn with_laplace<T: Send>(
    args: &Args,
    job: impl FnOnce(&Laplace, &[f64]) -> Result<T> + Send,
) -> Result<T> {
    let (input, observed) = (ModelInput::read(args)?, RowsInput::read(args, "observed")?);
    let direction = args.maybe("direction", Args::numbers)?.map(|direction| direction.into_owned());
    let data = Observations {
        families: read_families(args)?,
        response: args.numbers("response")?.into_owned(),
        offset: args.numbers("offset")?.into_owned(),
        design: columns(args, "design")?,
        subgrid: args.flag("subgrid")?,
        tolerance: args.number("accuracy")?,
        ridge: direction.zip(args.maybe("frequency", Args::number)?),
    };
    let start = args.maybe("eta", Args::numbers)?.map(|eta| eta.into_owned());
    compute(args, || {
        let (model, theta) = input.build()?;
        let layout = observed.layout(&model.space)?;
        job(&Laplace::new(&model, &layout, &data, start)?, &theta)
    })
}

/// The log-likelihood, and each row's linear predictor and expansion at the mode.
fn mode(args: &Args) -> Result<Value> {
    let (value, [slope, weight, skew], eta) = with_laplace(args, |likelihood, theta| {
        let point = likelihood.evaluate(theta)?;
        Ok((point.value, likelihood.expansion(&point.state)?, point.state.eta))
    })?;
    Ok(record([
        ("value", value.into()),
        ("eta", eta.into()),
        ("slope", slope.into()),
        ("weight", weight.into()),
        ("skew", skew.into()),
    ]))
}

/// The gradient, with that of any `priors`, at each column of `thetas`.
fn gradients(args: &Args) -> Result<Value> {
    let (mut thetas, penalty) = (columns(args, "thetas")?, read_penalty(args)?);
    ensure!(thetas.rows == args.numbers("theta")?.len(), "`thetas` must match `theta`.");
    let found = with_laplace(args, |likelihood, _| {
        for at in 0..thetas.cols {
            let point = likelihood.evaluate(thetas.col(at))?;
            let mut gradient = likelihood.score(&point, false)?.gradient;
            penalty.add_gradient(&point.theta, &mut gradient);
            thetas.col_mut(at).copy_from_slice(&gradient);
        }
        Ok(thetas)
    });
    found.map(write_columns)
}

/// Maximises from `theta`, steering by `curvature` if that is given.
fn fit(args: &Args) -> Result<Value> {
    let (settings, penalty) = (read_settings(args)?, &read_penalty(args)?);
    let curvature = args.maybe("curvature", read_square)?;
    let optimum = with_laplace(args, |likelihood, theta| {
        let optimum = maximise(&Penalised { likelihood, penalty, curvature }, theta, &settings)?;
        Ok(optimum.map_state(|state| state.eta))
    })?;
    Ok(record([
        ("log_prior", penalty.value(&optimum.point.theta).into()),
        ("theta", optimum.point.theta.into()),
        ("value", optimum.point.value.into()),
        ("eta", optimum.point.state.into()),
        ("gradient", optimum.derivatives.gradient.into()),
        ("information", dense(&optimum.derivatives.information)),
        ("evaluations", (optimum.evaluations as i32).into()),
        ("converged", optimum.converged.into()),
    ]))
}
