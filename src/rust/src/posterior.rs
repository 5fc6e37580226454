//! Priors for the parameters, and the entry point that samples their posterior.

use crate::laplace::with_laplace;
use crate::likelihood::with_likelihood;
use crate::model::write_columns;
use crate::output::record;
use crate::{Args, Entry, Value};
use fracspde_core::field::stream;
use fracspde_core::inference::metropolis::Chain;
use fracspde_core::inference::optimise::Bounds;
use fracspde_core::inference::penalty::{Density, Penalty};
use fracspde_core::{Matrix, Result, ensure};

pub const ENTRIES: &[Entry] = &[("chain", chain)];

pub fn read_bounds(args: &Args) -> Result<Bounds> {
    let [lower, upper] = [args.numbers("lower")?.into_owned(), args.numbers("upper")?.into_owned()];
    Ok(Bounds { lower, upper })
}

/// A matrix with a row and a column for each element of `theta`.
pub fn read_square(args: &Args, name: &str) -> Result<Matrix> {
    let (given, size) = (args.matrix(name)?, args.numbers("theta")?.len());
    ensure!([given.rows, given.cols] == [size; 2], "`{name}` must match `theta`.");
    Ok(Matrix::from_fn(size, size, |row, col| given.values[row + col * size]))
}

/// The optional `priors`. Each has its place `at` in `theta`, and `power` and `rate` or else
/// `mean` and `sd`.
pub fn read_penalty(args: &Args) -> Result<Penalty> {
    let read = |prior: &Args| {
        let at = prior.count("at")?;
        ensure!((1..=args.numbers("theta")?.len()).contains(&at), "A prior has no parameter.");
        let density = match prior.maybe("rate", Args::number)? {
            Some(rate) => Density::Exponential { power: prior.number("power")?, rate },
            None => Density::Normal { mean: prior.number("mean")?, sd: prior.number("sd")? },
        };
        Ok((at - 1, density))
    };
    let priors = args.maybe("priors", Args::lists)?.unwrap_or_default();
    priors.iter().map(read).collect::<Result<_>>().map(Penalty)
}

/// Chain `number` for `seed`, from around `theta`. With a `family` it takes the arguments of the
/// Laplace approximation, and otherwise those of the Gaussian likelihood.
fn chain(args: &Args) -> Result<Value> {
    let chain = Chain {
        bounds: read_bounds(args)?,
        penalty: read_penalty(args)?,
        covariance: read_square(args, "covariance")?,
        warmup: args.count("warmup")?,
        kept: args.count("kept")?,
    };
    let stream = stream(args.count("seed")? as u64, args.count("number")? as u64);
    let sample = match args.optional("family") {
        Some(_) => with_laplace(args, |target, theta| chain.run(target, theta, stream)),
        None => with_likelihood(args, None, |target, theta| chain.run(target, theta, stream)),
    }?;
    Ok(record([
        ("draws", write_columns(sample.draws)),
        ("accepted", (sample.accepted as f64).into()),
        ("failed", (sample.failed as f64).into()),
    ]))
}
