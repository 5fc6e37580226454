//! Calls on `fields` without data. Those that take `theta` allow parameters to be estimated.

use crate::args::{Args, Call};
use crate::terms;
use crate::value::{Value, list, matrix, record, sparse};
use fracspde_core::posterior::{self, Draws};
use fracspde_core::spde::{self, Field, Form, Operand, Places};
use fracspde_core::terms::{MeshField, Term};
use fracspde_core::{Result, ensure};

pub const CALLS: &[Call] = &[
    Call { name: "describe", arguments: &["fields", "theta", "tol", "lambda"], run: describe },
    Call { name: "matrices", arguments: &["fields"], run: matrices },
    Call {
        name: "product",
        arguments: &["fields", "operand", "inverse", "transpose", "v"],
        run: product,
    },
    Call { name: "covariance", arguments: &["fields", "left", "right"], run: covariance },
    Call {
        name: "draw_weights",
        arguments: &["fields", "seed", "first", "count"],
        run: draw_weights,
    },
];

fn read_terms(args: &Args) -> Result<Vec<MeshField>> {
    let fields = args.lists("fields")?;
    ensure!(!fields.is_empty(), "A model needs at least one field.");
    fields.iter().map(terms::read_field).collect()
}

fn at_theta<'t>(args: &Args, terms: &'t [MeshField]) -> Result<Vec<Field<'t>>> {
    let theta = args.maybe("theta", Args::numbers)?.unwrap_or_default();
    terms.iter().map(|term| term.field(&theta)).collect()
}

/// The places `name` on the mesh of each field.
fn places_on_each(args: &Args, name: &str, terms: &[MeshField]) -> Result<Vec<Places>> {
    let places = args.record(name, &["points", "basis"])?;
    terms.iter().map(|term| terms::read_places(&places, term)).collect()
}

/// Draws number `first` to `first + count - 1`, counted from one, of the sequence for `seed`.
pub fn read_draws(args: &Args) -> Result<Draws> {
    let first = args.count("first")?.saturating_sub(1);
    Ok(Draws { seed: args.count("seed")? as u64, numbers: first..first + args.count("count")? })
}

/// The rational function of the precision without its whole power, with the gain of each fractional
/// block of `Q`, or that of the root of the covariance. A polynomial has none.
fn rational_form(form: &Form) -> Option<Value> {
    let (residues, function) = match form {
        Form::Precision { g, .. } => (g.reciprocal().residues(), g),
        Form::Root(r) => (Vec::new(), r),
        Form::Polynomial(_) => return None,
    };
    Some(record([
        ("gain", function.gain.into()),
        ("zeros", function.zeros.clone().into()),
        ("poles", function.poles.clone().into()),
        ("block_gains", residues.iter().map(|r| r.recip()).collect::<Vec<_>>().into()),
    ]))
}

/// For each field, its parameters and the state of its approximation. A parameter that is the same
/// at every node is one number. With `tol`, one for each field, there is the `order` that meets it,
/// and with `lambda` the `spectrum` that approximates `lambda^-alpha`.
fn describe(args: &Args) -> Result<Value> {
    let (tol, lambda) = (args.maybe("tol", Args::numbers)?, args.maybe("lambda", Args::numbers)?);
    let values = |logs: &[f64]| -> Value {
        let count = if logs.iter().any(|&log| log != logs[0]) { logs.len() } else { 1 };
        logs[..count].iter().map(|log| log.exp()).collect::<Vec<_>>().into()
    };
    let of_field = |(at, field): (usize, &Field)| {
        let form = &field.spectrum.form;
        let order = tol.as_ref().and_then(|tol| tol.get(at)).map(|&tol| field.lowest_order(tol));
        let spectrum = lambda.as_ref().map(|all| all.iter().map(|&x| form.covariance(x)));
        let h = field.spde.definition.diffusion.tensor(&field.anisotropy, 0);
        Ok(record([
            ("nu", field.nu.into()),
            ("kappa", values(&field.log_kappa)),
            ("tau", values(&field.log_tau)),
            ("sigma", values(&field.log_sigma())),
            ("H", matrix(h.as_flattened(), 3, 3)),
            ("lambda_max", field.lambda_max.into()),
            ("error", form.error(field.alpha(), field.lambda_max).into()),
            ("size", (field.spectrum.size() as f64).into()),
            ("form", rational_form(form).into()),
            ("order", order.transpose()?.map(|order| order as i32).into()),
            ("spectrum", spectrum.map(Vec::from_iter).into()),
        ]))
    };
    let terms = read_terms(args)?;
    at_theta(args, &terms)?.iter().enumerate().map(of_field).collect::<Result<Vec<_>>>().map(list)
}

/// For each field, its `mass` and the matrices of its latent Markov form.
fn matrices(args: &Args) -> Result<Value> {
    let of_field = |field: &Field| {
        let found = field.matrices()?;
        Ok(record([
            ("mass", field.space.mass.clone().into()),
            ("Q", list(found.precisions.iter().map(sparse))),
            ("Pr", sparse(&found.right)),
            ("Pl", found.left.as_ref().map(sparse).into()),
        ]))
    };
    let terms = read_terms(args)?;
    at_theta(args, &terms)?.iter().map(of_field).collect::<Result<Vec<_>>>().map(list)
}

/// The first field's matrix `operand`, or its `inverse` or `transpose`, times `v`.
fn product(args: &Args) -> Result<Value> {
    let operands = [
        ("Pl", Operand::Left),
        ("Pr", Operand::Right),
        ("Q", Operand::Precision),
        ("Sigma", Operand::Covariance),
    ];
    let (operand, v) = (args.choice("operand", &operands)?, args.columns("v")?);
    let (inverse, transpose) = (args.flag("inverse")?, args.flag("transpose")?);
    read_terms(args)?[0].field(&[])?.product(operand, inverse, transpose, &v).map(Value::from)
}

fn covariance(args: &Args) -> Result<Value> {
    let terms = read_terms(args)?;
    let (left, right) =
        (places_on_each(args, "left", &terms)?, places_on_each(args, "right", &terms)?);
    spde::covariance(&at_theta(args, &terms)?, &left, &right).map(Value::from)
}

fn draw_weights(args: &Args) -> Result<Value> {
    let terms = read_terms(args)?;
    let instances = terms.iter().map(|term| term.at(&[])).collect::<Result<Vec<_>>>()?;
    posterior::draw_weights(&instances, &read_draws(args)?).map(Value::from)
}
