//! Calls on the likelihood of a `model` at or from `theta`.

use crate::args::{Args, Call};
use crate::handle::{self, Built};
use crate::model::{describe_start, read_model, read_start};
use crate::terms::MOST_NEIGHBOURS;
use crate::value::{Value, dense, matrix, record};
use fracspde_core::Result;
use fracspde_core::infer::{
    Bounds, Chain, Fit, Integrated, Parameters, Precedent, Prior, STEP_ACCURACY, Search,
    adjust_intervals, effects_roots, pilot_fit,
};
use fracspde_core::likelihood::{Likelihood, Purpose, Summed, Wanted};
use fracspde_core::linalg::random::stream;
use fracspde_core::posterior::{Handover, Posterior};
use std::borrow::Cow;

pub const CALLS: &[Call] = &[
    Call {
        name: "likelihood",
        arguments: &["model", "theta", "eta", "working", "restricted", "gradient"],
        run: likelihood,
    },
    Call {
        name: "derivatives",
        arguments: &["model", "theta", "eta", "working", "accuracy"],
        run: derivatives,
    },
    Call {
        name: "fit",
        arguments: &[
            "model",
            "theta",
            "eta",
            "working",
            "restricted",
            "parameters",
            "stage",
            "tolerance",
            "maxit",
            "keep",
        ],
        run: fit,
    },
    Call {
        name: "pilot",
        arguments: &["model", "theta", "restricted", "parameters", "maxit", "curvature"],
        run: pilot,
    },
    Call {
        name: "compare",
        arguments: &["model", "theta", "eta", "working", "neighbours"],
        run: compare,
    },
    Call {
        name: "effects_roots",
        arguments: &["model", "theta", "eta", "working", "moved", "relative"],
        run: roots,
    },
    Call {
        name: "intervals",
        arguments: &["roots", "covariance", "transform", "unbiased"],
        run: intervals,
    },
    Call {
        name: "chain",
        arguments: &[
            "model",
            "theta",
            "eta",
            "working",
            "restricted",
            "parameters",
            "covariance",
            "warmup",
            "kept",
            "seed",
            "number",
        ],
        run: chain,
    },
];

/// How closely the mode of the terms is found for a single value.
const ACCURACY: f64 = 1e-10;
/// The same for working values that only serve a comparison, and for Gaussian data the blocks of
/// each level from which their groupings and smooths are estimated.
const COMPARED_ACCURACY: f64 = 1e-2;
const COMPARED_BLOCKS: usize = 50;

pub fn with_likelihood<T>(
    args: &Args,
    job: impl FnOnce(&Likelihood, &[f64]) -> Result<T>,
) -> Result<T> {
    let (model, (theta, start)) = (read_model(args)?, read_start(args)?);
    let restricted = args.maybe("restricted", Args::flag)?.unwrap_or(false);
    job(&Likelihood::new(&model, restricted, start)?, &theta)
}

/// The index `at` in `theta`, and `power` and `rate`, or `mean` and `sd`, or for a correlation
/// nothing more.
pub fn read_prior(prior: &Args) -> Result<(usize, Prior)> {
    prior.allow(&["at", "power", "rate", "mean", "sd"])?;
    let density = match (prior.maybe("rate", Args::number)?, prior.maybe("sd", Args::number)?) {
        (Some(rate), _) => Prior::Exponential { power: prior.number("power")?, rate },
        (_, Some(sd)) => Prior::Normal { mean: prior.number("mean")?, sd },
        _ => Prior::Correlation,
    };
    Ok((prior.theta_index("at")?, density))
}

/// The argument `parameters`, as R's `parameter_spec()` gives it.
pub fn read_parameters(args: &Args) -> Result<Parameters> {
    let names = [
        "lower",
        "upper",
        "priors",
        "direction",
        "noise",
        "deviations",
        "dispersions",
        "stretched",
        "missing",
        "secants",
        "precedent",
    ];
    let given = args.record("parameters", &names)?;
    let priors = given.maybe("priors", Args::lists)?.unwrap_or_default();
    // Each has four columns.
    let secants = given.maybe("secants", Args::columns)?.unwrap_or_default();
    let end = |at: usize| (secants.col(2 * at).to_vec(), secants.col(2 * at + 1).to_vec());
    let read_precedent = |args: &Args, name: &str| {
        let given = args.record(name, &["information", "curvature"])?;
        let matrix = |name| given.columns(name).map(|x| x.view().to_owned());
        Ok(Precedent { information: matrix("information")?, curvature: matrix("curvature")? })
    };
    Ok(Parameters {
        precedent: given.maybe("precedent", read_precedent)?,
        secants: (0..secants.cols / 4).map(|at| [end(2 * at), end(2 * at + 1)]).collect(),
        bounds: Bounds {
            lower: given.numbers("lower")?.into(),
            upper: given.numbers("upper")?.into(),
        },
        priors: priors.iter().map(read_prior).collect::<Result<_>>()?,
        direction: given.maybe("direction", Args::numbers)?.map(Vec::from),
        noise: given.theta_indices("noise")?,
        dispersions: given.theta_indices("dispersions")?,
        deviations: given.theta_indices("deviations")?,
        stretched: given.theta_indices("stretched")?,
        missing_curvature: given.maybe("missing", Args::columns)?.map(|x| x.view().to_owned()),
    })
}

/// The `value`, with every solve verified, or else with the `gradient`.
fn likelihood(args: &Args) -> Result<Value> {
    let with_gradient = args.maybe("gradient", Args::flag)?.unwrap_or(false);
    with_likelihood(args, |likelihood, theta| {
        let purpose = if with_gradient { Purpose::Derivatives } else { Purpose::CheckedValue };
        let found = likelihood.evaluate(theta, purpose, ACCURACY)?;
        let gradient = with_gradient.then(|| likelihood.gradient(&found)).transpose()?;
        Ok(record([("value", found.value.into()), ("gradient", gradient.into())]))
    })
}

/// The `gradient` and the `information`, as a step of a search has them, or at some `accuracy`.
fn derivatives(args: &Args) -> Result<Value> {
    with_likelihood(args, |likelihood, theta| {
        let accuracy = args.maybe("accuracy", Args::number)?.unwrap_or(STEP_ACCURACY);
        let state = likelihood.evaluate(theta, Purpose::Derivatives, accuracy)?;
        let found = likelihood.derivatives(&state, Wanted::Step)?;
        Ok(record([
            ("value", state.value.into()),
            ("gradient", found.gradient.into()),
            ("information", dense(&found.information)),
        ]))
    })
}

/// A `stage` of a search: a `"rough"` run of steps, or the `"last"` on a model. If that is not
/// `finished`, it needs `"finish"`, or `"abandon"` where it did not converge. A rough run can become a
/// `"precedent"`. With `keep`, a search that has finished leaves a handle.
fn fit(args: &Args) -> Result<Value> {
    let Some(lasting) = handle::read_keep(args)? else {
        return with_likelihood(args, |x, theta| search(args, x, theta)).map(describe);
    };
    let ((theta, start), mut found) = (read_start(args)?, None);
    let restricted = args.maybe("restricted", Args::flag)?.unwrap_or(false);
    let built = Built::try_new(read_model(args)?, |model| {
        let likelihood = Handover::new(Likelihood::new(model, restricted, start)?);
        let (Fit { theta, start, .. }, _) = &*found.insert(search(args, &likelihood, &theta)?);
        likelihood
            .into_posterior(theta)
            .map_or_else(|| Posterior::new(model, theta, start.clone()), Ok)
    })?;
    let found = found.expect("the search has ended");
    if found.0.finished {
        handle::keep(args, found.0.theta.clone(), built, lasting)?;
    }
    Ok(describe(found))
}

/// The result, with the logarithm of its prior.
pub fn search<L: Summed>(args: &Args, likelihood: &L, theta: &[f64]) -> Result<(Fit, f64)> {
    type Stage<L> = fn(&Search<L>, &[f64]) -> Result<Fit>;
    let stages: [(&str, Stage<L>); 5] = [
        ("rough", |search, theta| search.run(theta, false)),
        ("last", |search, theta| search.run(theta, true)),
        ("finish", |search, theta| search.finish(theta, true)),
        ("precedent", |search, theta| search.precedent(theta)),
        ("abandon", |search, theta| search.finish(theta, false)),
    ];
    let (stage, parameters) = (args.choice("stage", &stages)?, &read_parameters(args)?);
    let (tolerance, max_evaluations) = (args.number("tolerance")?, args.count("maxit")?);
    let outline = &likelihood.outline();
    let search = Search { likelihood, outline, parameters, tolerance, max_evaluations };
    stage(&search, theta).map(|found| with_prior(found, parameters))
}

/// What a rough run has `found` on a sample of the blocks of Vecchia's approximation, and
/// with `curvature` what is `missing` from the information.
fn pilot(args: &Args) -> Result<Value> {
    let (model, parameters) = (read_model(args)?, &read_parameters(args)?);
    let pilot = (model, args.flag("restricted")?);
    let (theta, wanted) = (read_start(args)?.0, args.maybe("curvature", Args::flag)? == Some(true));
    let (found, missing) = pilot_fit(pilot, parameters, &theta, args.count("maxit")?, wanted)?;
    let missing = missing.as_ref().map(dense);
    Ok(record([("found", describe(with_prior(found, parameters))), ("missing", missing.into())]))
}

/// For each number of `neighbours`, what Vecchia's approximation gives on a sample of the data.
fn compare(args: &Args) -> Result<Value> {
    let (mut model, (theta, start)) = (read_model(args)?, read_start(args)?);
    if model.is_gaussian() {
        model.thin(COMPARED_BLOCKS);
    }
    let likelihood = Likelihood::new(&model, false, start)?;
    let state = likelihood.evaluate(&theta, Purpose::Value, COMPARED_ACCURACY)?.state;
    let with = |neighbours: usize| -> Result<(Cow<str>, Value)> {
        let (found, slopes) = likelihood.with_neighbours(&state, neighbours)?;
        let found = record([
            ("means", found.means.into()),
            ("variances", found.variances.into()),
            ("noise", found.noise.into()),
            ("log_det", found.log_det.into()),
            ("gradient", slopes.gradient.into()),
            ("information", dense(&slopes.information)),
        ]);
        Ok((neighbours.to_string().into(), found))
    };
    let counts = args.indices("neighbours", MOST_NEIGHBOURS)?.into_iter().map(|x| x as usize + 1);
    Ok(counts.map(with).collect::<Result<Vec<_>>>()?.into())
}

fn with_prior(found: Fit, parameters: &Parameters) -> (Fit, f64) {
    let log_prior = parameters.log_prior(&found.theta);
    (found, log_prior)
}

pub fn describe((found, log_prior): (Fit, f64)) -> Value {
    let [eta, working] = describe_start(found.start);
    let ends = found.secants.iter().flatten().flat_map(|end| end.0.iter().chain(&end.1));
    let secants = matrix(Vec::from_iter(ends.copied()), found.theta.len(), 4 * found.secants.len());
    record([
        ("secants", secants),
        ("log_prior", log_prior.into()),
        ("theta", found.theta.into()),
        ("loglik", found.log_likelihood.into()),
        ("gradient", found.derivatives.gradient.into()),
        ("information", dense(&found.derivatives.information)),
        ("evaluations", (found.evaluations as i32).into()),
        ("converged", found.converged.into()),
        ("finished", found.finished.into()),
        ("indefinite", found.indefinite.into()),
        ("coefficients", found.coefficients.into()),
        ("covariance", dense(&found.covariance)),
        eta,
        working,
    ])
}

/// For each combination of the fixed effects in `transform`, the `inflation` of its variance and
/// its `df`, from the `covariance` of the parameters at the indices `moved`. They are `unbiased` if
/// they are restricted estimates.
fn intervals(args: &Args) -> Result<Value> {
    let (covariance, transform) = (args.columns("covariance")?, args.columns("transform")?);
    let (roots, unbiased) = (args.columns("roots")?, args.flag("unbiased")?);
    let found = adjust_intervals(roots.view(), covariance.view(), transform.view(), unbiased)?;
    Ok(record([("inflation", found.inflation.into()), ("df", found.freedom.into())]))
}

fn roots(args: &Args) -> Result<Value> {
    let (moved, relative) = (args.theta_indices("moved")?, args.flag("relative")?);
    with_likelihood(args, |likelihood, theta| {
        Ok(dense(&effects_roots(likelihood, theta, &moved, relative)?))
    })
}

/// Chain `number` for `seed`, from around `theta`.
fn chain(args: &Args) -> Result<Value> {
    let (parameters, covariance) = (read_parameters(args)?, args.columns("covariance")?);
    let (warmup, kept) = (args.count("warmup")?, args.count("kept")?);
    let stream = stream(args.count("seed")? as u64, args.count("number")? as u64);
    let sample = with_likelihood(args, |likelihood, theta| {
        let model = (&parameters, &[][..], likelihood.model.is_gaussian());
        let posterior = &Integrated::new(model, theta, covariance.view())?;
        Chain { posterior, warmup, kept }.run(likelihood, stream)
    })?;
    Ok(record([
        ("draws", sample.draws.into()),
        ("accepted", (sample.accepted as f64).into()),
        ("failed", (sample.failed as f64).into()),
    ]))
}
