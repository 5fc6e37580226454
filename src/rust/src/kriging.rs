//! Entry points for a model given data. All take `model`, `observed`, `data`, `sigma_e` and
//! `subgrid`, and `latent` where the data are the working values of a Laplace approximation.

use crate::field::{read_draws, with_fields};
use crate::model::{RowsInput, columns, write_columns};
use crate::output::record;
use crate::{Args, Entry, Value};
use fracspde_core::Result;
use fracspde_core::field::{Columns, Space};
use fracspde_core::inference::Conditioning;

pub const ENTRIES: &[Entry] = &[("krige", krige), ("leave_one_out", leave_one_out), ("draw", draw)];

fn with_data<T: Send>(
    args: &Args,
    job: impl FnOnce(&Conditioning, &Columns, &Space) -> Result<T> + Send,
) -> Result<T> {
    let (observed, data) = (RowsInput::read(args, "observed")?, columns(args, "data")?);
    let (sigma_e, subgrid) = (args.number("sigma_e")?, args.flag("subgrid")?);
    let latent = args.maybe("latent", Args::flag)?.unwrap_or(false);
    with_fields(args, |model, fields| {
        let layout = observed.layout(&model.space)?;
        let given = Conditioning::new(fields, &layout, sigma_e, subgrid)?;
        job(&if latent { given.latent() } else { given }, &data, &model.space)
    })
}

fn krige(args: &Args) -> Result<Value> {
    let (targets, variances) = (RowsInput::read(args, "targets")?, args.flag("variances")?);
    let found =
        with_data(args, |given, data, space| given.krige(data, &targets.rows(space)?, variances))?;
    Ok(record([
        ("values", write_columns(found.values)),
        ("variances", found.variances.map_or(().into(), Value::from)),
    ]))
}

fn leave_one_out(args: &Args) -> Result<Value> {
    let found = with_data(args, |given, data, _| given.leave_one_out(data))?;
    Ok(record([("solved", write_columns(found.solved)), ("diagonal", found.diagonal.into())]))
}

fn draw(args: &Args) -> Result<Value> {
    let (targets, draws) = (RowsInput::read(args, "targets")?, read_draws(args)?);
    with_data(args, |given, data, space| given.draw(data, &targets.rows(space)?, &draws))
        .map(write_columns)
}
