//! Entry points for models that are used through matrices.

use crate::field::with_fields;
use crate::host::compute;
use crate::model::{SpaceInput, bases, choice, columns, write_columns};
use crate::output::record;
use crate::{Args, Entry, Value};
use fracspde_core::field::{Form, Operand};
use fracspde_core::{Error, Result};

pub const ENTRIES: &[Entry] =
    &[("product", product), ("links", links), ("rational_form", rational_form)];

/// The first field's matrix `operand`, or its `inverse` or `transpose`, times `v`.
fn product(args: &Args) -> Result<Value> {
    let operands = [
        ("Pl", Operand::Left),
        ("Pr", Operand::Right),
        ("Q", Operand::Precision),
        ("Sigma", Operand::Covariance),
    ];
    let (operand, v) = (choice(args, "operand", &operands)?, columns(args, "v")?);
    let (inverse, transpose) = (args.flag("inverse")?, args.flag("transpose")?);
    with_fields(args, |_, fields| fields[0].product(operand, inverse, transpose, &v))
        .map(write_columns)
}

/// Whether the nodes in each row of each of `bases` are neighbours.
fn links(args: &Args) -> Result<Value> {
    let (space, bases) = (SpaceInput::read(args)?, bases(args)?);
    let linked = compute(args, || {
        let space = space.build()?;
        Ok(bases.iter().all(|basis| space.links(basis)))
    });
    linked.map(Value::from)
}

/// The first field's rational function: that of the precision without its whole power, with the
/// gain of each fractional block of `Q`, or that of the root of the covariance.
fn rational_form(args: &Args) -> Result<Value> {
    let form = with_fields(args, |_, fields| Ok(fields[0].spectrum.form.clone()))?;
    let (residues, function) = match form {
        Form::Precision { g, .. } => (g.reciprocal().residues(), g),
        Form::Root(r) => (Vec::new(), r),
        Form::Polynomial(_) => return Err(Error::Input("The model has no rational form.".into())),
    };
    Ok(record([
        ("gain", function.gain.into()),
        ("zeros", function.zeros.into()),
        ("poles", function.poles.into()),
        ("block_gains", residues.iter().map(|r| r.recip()).collect::<Vec<_>>().into()),
    ]))
}
