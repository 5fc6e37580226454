//! A field as a `cgeneric` model of INLA, whose program loads this library and calls it without R.

use crate::args::{Args, Call};
use crate::fit::read_prior;
use crate::terms::read_field;
use crate::value::{Tree, Value, record};
use fracspde_core::infer::{Hyperprior, LatentForm, SmoothnessPrior};
use fracspde_core::{Error, Matrix, Result, ensure};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::panic::catch_unwind;
use std::sync::{Arc, Mutex, PoisonError};

pub const CALLS: &[Call] = &[Call {
    name: "latent_form",
    arguments: &["definition", "theta", "precision"],
    run: describe,
}];

/// The log-density of parameters at which the field cannot be computed.
const IMPOSSIBLE: f64 = -1e10;

/// Each model that INLA has asked about, after its encoded definition.
static MODELS: Mutex<Vec<(Vec<f64>, Arc<Model>)>> = Mutex::new(Vec::new());

struct Model {
    form: LatentForm,
    start: Vec<f64>,
}

/// A `bound`, and the `shapes` of a beta density or the `mean` and `sd` of a log-normal one.
fn read_smoothness(definition: &Args, name: &str) -> Result<(f64, SmoothnessPrior)> {
    let given = definition.record(name, &["bound", "shapes", "mean", "sd"])?;
    let density = match given.maybe("shapes", Args::numbers)?.as_deref() {
        Some(&[a, b]) => SmoothnessPrior::Beta([a, b]),
        _ => SmoothnessPrior::LogNormal { mean: given.number("mean")?, sd: given.number("sd")? },
    };
    Ok((given.number("bound")?, density))
}

/// A definition as R's `latent_definition()` gives it.
fn read_model(definition: &Tree) -> Result<Model> {
    let given = Args::new(definition, "definition")?;
    given.allow(&["field", "start", "mean", "precision", "priors", "smoothness", "constant"])?;
    let precision = given.columns("precision")?;
    let precision = Matrix::from_fn(precision.rows, precision.cols, |i, j| precision.col(j)[i]);
    let prior = Hyperprior {
        normal: (given.numbers("mean")?.into(), precision),
        single: given.lists("priors")?.iter().map(read_prior).collect::<Result<_>>()?,
        smoothness: given.maybe("smoothness", read_smoothness)?,
        log_constant: given.number("constant")?,
    };
    let start = given.numbers("start")?.into_owned();
    ensure!(start.len() == prior.count(), "`start` does not match the model.");
    Ok(Model { form: LatentForm::new(read_field(&given.list("field")?)?, prior)?, start })
}

/// The `size` of a model, its `encoded` definition, and its `condition` number at `theta`. If asked,
/// also the upper triangle of its `precision` there.
fn describe(args: &Args) -> Result<Value> {
    let definition = args.get("definition")?;
    let form = read_model(definition)?.form;
    let field = form.at(&args.numbers("theta")?)?;
    let precision = args.flag("precision")?.then(|| form.precision(&field)).transpose()?;
    let along = |axis: usize| Vec::from_iter(form.entries().map(|at| at[axis] as i32 + 1)).into();
    Ok(record([
        ("size", (form.size() as i32).into()),
        ("encoded", definition.encode().into()),
        ("condition", LatentForm::condition(&field).into()),
        (
            "precision",
            precision.map(|x| record([("i", along(0)), ("j", along(1)), ("x", x.into())])).into(),
        ),
    ]))
}

/// A named vector among a model's data.
#[repr(C)]
struct Vector {
    name: *const c_char,
    length: c_int,
    integers: *const c_int,
    numbers: *const f64,
}

/// The start of a model's data, which has had this layout since INLA 23.01.30.
#[repr(C)]
struct Data {
    threads: [c_int; 3],
    integer_count: c_int,
    integers: *const *const Vector,
    number_count: c_int,
    numbers: *const *const Vector,
}

const PRECISION: c_int = 1;
const GRAPH: c_int = 2;
const MEAN: c_int = 3;
const START: c_int = 4;
const NORMALISER: c_int = 5;
const PRIOR: c_int = 6;

fn find_model(encoded: &[f64]) -> Result<Arc<Model>> {
    let mut models = MODELS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = models.iter().find(|known| known.0 == encoded) {
        return Ok(Arc::clone(&known.1));
    }
    let definition = Tree::decode(&mut &encoded[..]);
    let damaged = || Error::Input("The model's definition is damaged.".into());
    let model = Arc::new(read_model(&definition.ok_or_else(damaged)?)?);
    models.push((encoded.into(), Arc::clone(&model)));
    Ok(model)
}

/// Where the field cannot be computed, the precision is the identity and the prior rules it out.
fn answer(Model { form, start }: &Model, command: c_int, theta: &[f64]) -> Option<Vec<f64>> {
    let count = form.entries().count() as f64;
    Some(match command {
        GRAPH => {
            let along = |axis: usize| form.entries().map(move |at| at[axis] as f64);
            [form.size() as f64, count].into_iter().chain(along(0)).chain(along(1)).collect()
        }
        PRECISION => {
            let identity = |_| form.entries().map(|[row, col]| f64::from(row == col)).collect();
            let values = form.at(theta).and_then(|field| form.precision(&field));
            [vec![-1.0, count], values.unwrap_or_else(identity)].concat()
        }
        MEAN => vec![0.0],
        START => [&[start.len() as f64], &start[..]].concat(),
        NORMALISER => {
            let found = form.at(theta).and_then(|field| form.log_normaliser(&field));
            vec![found.unwrap_or(Some(IMPOSSIBLE))?]
        }
        PRIOR => vec![form.at(theta).map_or(IMPOSSIBLE, |_| form.prior.log_density(theta))],
        _ => return None,
    })
}

unsafe extern "C" {
    safe fn calloc(count: usize, size: usize) -> *mut c_void;
}

/// Answers a `command` in memory that the caller frees, or with a null pointer.
///
/// # Safety
/// `data` must be INLA's, and `theta` null or a value for each of the model's parameters.
#[unsafe(no_mangle)]
unsafe extern "C" fn fracspde_answer_inla(
    command: c_int,
    theta: *const f64,
    data: *const Data,
) -> *mut f64 {
    let found = catch_unwind(|| {
        // SAFETY: INLA's vectors have the lengths that they state, and outlive the call.
        let encoded = unsafe {
            let all = std::slice::from_raw_parts((*data).numbers, (*data).number_count as usize);
            let own = all.iter().map(|&x| &*x).find(|x| CStr::from_ptr(x.name) == c"definition")?;
            std::slice::from_raw_parts(own.numbers, own.length as usize)
        };
        let model = find_model(encoded).ok()?;
        let theta = match theta.is_null() {
            true => &model.start[..],
            // SAFETY: INLA has as many parameters as the model gave starting values.
            false => unsafe { std::slice::from_raw_parts(theta, model.start.len()) },
        };
        answer(&model, command, theta)
    });
    let Ok(Some(values)) = found else { return std::ptr::null_mut() };
    let out = calloc(values.len(), size_of::<f64>()).cast::<f64>();
    if !out.is_null() {
        // SAFETY: `out` is new, and has room for the values.
        unsafe { out.copy_from_nonoverlapping(values.as_ptr(), values.len()) };
    }
    out
}
