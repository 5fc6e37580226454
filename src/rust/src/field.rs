//! Entry points for a model on its own.

use crate::host::compute;
use crate::model::{ModelInput, PlacesInput, SpaceInput, write_columns};
use crate::output::{list, matrix, record, sparse};
use crate::{Args, Entry, Value};
use fracspde_core::Result;
use fracspde_core::field::{Field, Model, subgrid};
use fracspde_core::inference::{self, Draws};

pub const ENTRIES: &[Entry] = &[
    ("describe", describe),
    ("lowest_orders", lowest_orders),
    ("spectrum", spectrum),
    ("matrices", matrices),
    ("covariance", covariance),
    ("subgrid", subgrid_variances),
    ("leaders", leaders),
    ("draw_weights", draw_weights),
];

/// Runs `job` on the fields of the argument `model` at `theta`.
pub fn with_fields<T: Send>(
    args: &Args,
    job: impl for<'a> FnOnce(&'a Model, Vec<Field<'a>>) -> Result<T> + Send,
) -> Result<T> {
    let input = ModelInput::read(args)?;
    compute(args, || {
        let (model, theta) = input.build()?;
        job(&model, model.fields(&theta)?)
    })
}

/// Draws number `first` to `first + count - 1`, counted from one, of the sequence for `seed`.
pub fn read_draws(args: &Args) -> Result<Draws> {
    let first = args.count("first")?.saturating_sub(1);
    Ok(Draws { seed: args.count("seed")? as u64, numbers: first..first + args.count("count")? })
}

/// For each field, its parameters and the state of its approximation. A parameter that is the
/// same at every node is one number.
fn describe(args: &Args) -> Result<Value> {
    let values = |logs: &[f64]| -> Vec<f64> {
        let varying = logs.iter().any(|&log| log != logs[0]);
        logs[..if varying { logs.len() } else { 1 }].iter().map(|log| log.exp()).collect()
    };
    let fields = with_fields(args, |_, fields| {
        let of_field = |field: &Field| {
            let error = field.spectrum.form.error(field.alpha(), field.lambda_max);
            let h = field.component.definition.diffusion.tensor(&field.anisotropy, 0);
            let surfaces =
                [&field.log_kappa, &field.log_tau, &field.log_sigma()].map(|x| values(x));
            ([field.nu, field.lambda_max, error, field.spectrum.size() as f64], surfaces, h)
        };
        Ok(fields.iter().map(of_field).collect::<Vec<_>>())
    })?;
    let described =
        fields.into_iter().map(|([nu, lambda_max, error, size], [kappa, tau, sigma], h)| {
            record([
                ("nu", nu.into()),
                ("kappa", kappa.into()),
                ("tau", tau.into()),
                ("sigma", sigma.into()),
                ("H", matrix(h.as_flattened(), 3, 3)),
                ("lambda_max", lambda_max.into()),
                ("error", error.into()),
                ("size", size.into()),
            ])
        });
    Ok(list(described))
}

/// The order that each field needs for its element of `tol`.
fn lowest_orders(args: &Args) -> Result<Value> {
    let tol = args.numbers("tol")?;
    let orders = with_fields(args, |_, fields| {
        let orders =
            fields.iter().zip(tol.iter()).map(|(field, &tol)| Ok(field.lowest_order(tol)? as i32));
        orders.collect::<Result<Vec<_>>>()
    });
    orders.map(Value::from)
}

/// What the first field puts in place of `lambda^-alpha`.
fn spectrum(args: &Args) -> Result<Value> {
    let lambda = args.numbers("lambda")?;
    let values = with_fields(args, |_, fields| {
        Ok(lambda
            .iter()
            .map(|&lambda| fields[0].spectrum.form.covariance(lambda))
            .collect::<Vec<_>>())
    });
    values.map(Value::from)
}

fn matrices(args: &Args) -> Result<Value> {
    let (mass, fields) = with_fields(args, |model, fields| {
        Ok((
            model.space.mass.clone(),
            fields.iter().map(Field::matrices).collect::<Result<Vec<_>>>()?,
        ))
    })?;
    let fields = fields.iter().map(|field| {
        record([
            ("Q", list(field.precisions.iter().map(sparse))),
            ("Pr", sparse(&field.right)),
            ("Pl", field.left.as_ref().map_or(().into(), sparse)),
        ])
    });
    Ok(record([("mass", mass.into()), ("fields", list(fields))]))
}

fn covariance(args: &Args) -> Result<Value> {
    let (left, right) = (PlacesInput::read(args, "left")?, PlacesInput::read(args, "right")?);
    let found = with_fields(args, |model, fields| {
        inference::covariance(&fields, &left.build(&model.space)?, &right.build(&model.space)?)
    });
    found.map(write_columns)
}

fn subgrid_variances(args: &Args) -> Result<Value> {
    let places = PlacesInput::read(args, "places")?;
    with_fields(args, |model, fields| subgrid::variances(&fields, &places.build(&model.space)?))
        .map(Value::from)
}

/// For each of the `places` on a `mesh`, the number of the place that stands for it.
fn leaders(args: &Args) -> Result<Value> {
    let (space, places) = (SpaceInput::read(args)?, PlacesInput::read(args, "places")?);
    let tolerance = args.number("tolerance")?;
    let found = compute(args, || Ok(places.build(&*space.build()?)?.leaders(tolerance)))?;
    Ok(found.iter().map(|&place| place as i32 + 1).collect::<Vec<_>>().into())
}

fn draw_weights(args: &Args) -> Result<Value> {
    let draws = read_draws(args)?;
    with_fields(args, |_, fields| inference::draw_weights(&fields, &draws)).map(write_columns)
}
