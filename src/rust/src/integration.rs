//! The rounds of `rspde.posterior()`. R holds the points and their summaries between them, and may
//! compute those anywhere.

use crate::args::{Args, Call};
use crate::fit::{read_parameters, with_likelihood};
use crate::value::{Value, dense, record};
use fracspde_core::Result;
use fracspde_core::infer::{Importance, Integrated, Shape};
use fracspde_core::linalg::Columns;
use fracspde_core::linalg::random::stream;

pub const CALLS: &[Call] = &[
    Call { name: "first_point", arguments: &["posterior"], run: first_point },
    Call {
        name: "summaries",
        arguments: &["posterior", "points", "model", "theta", "eta", "working", "restricted"],
        run: summaries,
    },
    Call {
        name: "round",
        arguments: &[
            "posterior",
            "shape",
            "points",
            "summaries",
            "earlier",
            "seed",
            "tolerance",
            "more",
            "draws",
            "nodes",
        ],
        run: round,
    },
];

fn with_posterior<T>(args: &Args, job: impl FnOnce(&Integrated) -> Result<T>) -> Result<T> {
    let given =
        args.record("posterior", &["mode", "covariance", "parameters", "effects", "exact"])?;
    let (parameters, covariance) = (read_parameters(&given)?, given.columns("covariance")?);
    let effects = given.theta_indices("effects")?;
    let model = (&parameters, &effects[..], given.flag("exact")?);
    job(&Integrated::new(model, &given.numbers("mode")?, covariance.view())?)
}

fn first_point(args: &Args) -> Result<Value> {
    with_posterior(args, |posterior| Ok(posterior.guess.centre[..].into()))
}

fn summaries(args: &Args) -> Result<Value> {
    let points = args.columns("points")?;
    with_posterior(args, |posterior| {
        with_likelihood(args, |target, _| Ok(posterior.summaries(target, &points)?.into()))
    })
}

/// Up to so many `more` points and the `shape` for their round. If the last round has changed the
/// posterior by less than `tolerance`, the `draws` and the `nodes` instead.
fn round(args: &Args) -> Result<Value> {
    let (points, (rows, cols)) = (args.columns("points")?, args.shape("summaries")?);
    let summaries = Columns { rows, cols, values: args.raw_numbers("summaries")?.into() };
    let read_shape = |args: &Args, name: &str| {
        let given = args.record(name, &["centre", "covariance"])?;
        Shape::new(given.numbers("centre")?.into(), &given.columns("covariance")?.view().to_owned())
    };
    let (shape, earlier) = (args.maybe("shape", read_shape)?, args.count("earlier")?);
    let stream = &mut stream(args.count("seed")? as u64, earlier as u64);
    with_posterior(args, |posterior| {
        let shape = shape.as_ref().unwrap_or(&posterior.guess);
        let found = Importance::new((posterior, shape), (&points, &summaries, earlier), stream)?;
        if found.change < args.number("tolerance")? {
            let found = found.enlarged(stream)?;
            let [draws, nodes] =
                found.draws([args.count("draws")?, args.count("nodes")?], stream)?;
            return Ok(record([
                ("draws", draws.into()),
                ("nodes", nodes.into()),
                ("change", found.change.into()),
                ("effective", found.effective().into()),
            ]));
        }
        let (centre, covariance) = found.next_shape();
        Ok(record([
            ("points", found.next_points(args.count("more")?, stream).into()),
            ("shape", record([("centre", centre.into()), ("covariance", dense(&covariance))])),
        ]))
    })
}
