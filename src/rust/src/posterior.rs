//! Calls on the terms of a `model` given its data, at `theta`.

use crate::args::{Args, Call};
use crate::fields::read_draws;
use crate::handle::with_posterior;
use crate::terms::read_rows;
use crate::value::{Value, record};
use fracspde_core::Result;
use fracspde_core::model::Rows;
use fracspde_core::posterior::{Centre, Posterior, Totals};

pub const CALLS: &[Call] = &[
    Call {
        name: "predict",
        arguments: &[
            "model",
            "theta",
            "eta",
            "working",
            "keep",
            "effects",
            "skewed",
            "targets",
            "covariates",
            "root",
            "joint",
        ],
        run: predict,
    },
    Call {
        name: "leave_one_out",
        arguments: &["model", "theta", "eta", "working", "keep", "skewed"],
        run: leave_one_out,
    },
    Call {
        name: "draw",
        arguments: &[
            "model",
            "theta",
            "eta",
            "working",
            "keep",
            "effects",
            "skewed",
            "targets",
            "errors",
            "seed",
            "first",
            "count",
            "totals",
            "drawn_effects",
        ],
        run: draw,
    },
];

fn read_centre(args: &Args) -> Result<Centre> {
    let effects = args.maybe("effects", Args::numbers)?.unwrap_or_default().into();
    Ok(Centre { effects, skewed: args.maybe("skewed", Args::flag)? == Some(true) })
}

fn read_targets(args: &Args, posterior: &Posterior) -> Result<Rows> {
    let (designs, replicate) = read_rows(args, "targets", posterior.model.components())?;
    posterior.model.targets(designs, replicate)
}

/// The `means` of the terms at the `targets`. Given their `covariates` and a `root` of the
/// covariance of the fixed effects, also the `variances` of their linear predictor, or with `joint`
/// its covariance matrix.
fn predict(args: &Args) -> Result<Value> {
    let (centre, covariates) = (read_centre(args)?, args.maybe("covariates", Args::columns)?);
    let errors = covariates.zip(args.maybe("root", Args::columns)?);
    let errors = errors.as_ref().map(|(x, root)| [x, root]);
    let joint = args.maybe("joint", Args::flag)? == Some(true);
    let (means, variances) = with_posterior(args, |posterior| {
        let rows = read_targets(args, posterior)?;
        match errors.filter(|_| joint) {
            Some(errors) => posterior.covariance(&rows, &centre, errors).map(|x| (x.0, x.1.into())),
            None => {
                posterior.predict(&rows, &centre, errors).map(|x| (x.means, x.variances.into()))
            }
        }
    })?;
    Ok(record([("means", means.into()), ("variances", variances)]))
}

fn leave_one_out(args: &Args) -> Result<Value> {
    let skewed = read_centre(args)?.skewed;
    let found = with_posterior(args, |posterior| posterior.leave_one_out(skewed))?;
    Ok(record([("means", found.means.into()), ("variances", found.variances.into())]))
}

/// Draws of the terms at the `targets`, given the `errors` of the fixed effects in each draw. Given
/// `totals` and the `drawn_effects` of their covariates, it gives only the draws of those.
fn draw(args: &Args) -> Result<Value> {
    let (centre, draws) = (read_centre(args)?, read_draws(args)?);
    let errors = args.maybe("errors", Args::columns)?.unwrap_or_default();
    let totals = args.maybe("totals", |args, name| {
        let given = args.record(name, &["trend", "covariates", "weights", "antithetic"])?;
        Ok(Totals {
            trend: given.raw_numbers("trend")?.into(),
            covariates: given.sparse("covariates")?,
            effects: args.columns("drawn_effects")?,
            weights: given.sparse("weights")?,
            antithetic: given.flag("antithetic")?,
        })
    })?;
    let found = with_posterior(args, |posterior| {
        let rows = &read_targets(args, posterior)?;
        match &totals {
            Some(totals) => posterior.draw_totals((rows, &centre), (&draws, &errors), totals),
            None => posterior.draw(rows, &centre, &draws, &errors),
        }
    });
    found.map(Value::from)
}
