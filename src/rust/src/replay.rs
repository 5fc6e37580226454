//! A search whose likelihood is computed elsewhere, in shares.
//!
//! The core cannot wait for R. So the search, which is cheap and depends on nothing but the
//! `answers` to its requests, is run from its start with those so far, up to its next `request`.

use crate::args::{Args, Call};
use crate::fit::{describe, search};
use crate::model::read_start;
use crate::terms::read_component;
use crate::value::{Value, matrix, record};
use fracspde_core::likelihood::{Derivatives, Purpose, Scores, Start, Summed, Sums, Wanted};
use fracspde_core::model::Outline;
use fracspde_core::{Error, Matrix, Result, ensure};
use std::cell::RefCell;

pub const CALLS: &[Call] = &[Call {
    name: "replay",
    arguments: &[
        "outline",
        "answers",
        "theta",
        "restricted",
        "parameters",
        "stage",
        "tolerance",
        "maxit",
    ],
    run: replay,
}];

pub const WANTED: &[(&str, Wanted)] =
    &[("gradient", Wanted::Gradient), ("step", Wanted::Step), ("information", Wanted::Information)];

struct Replay<'r> {
    outline: Outline,
    restricted: bool,
    answers: RefCell<std::vec::IntoIter<Args<'r>>>,
    request: RefCell<Option<Value>>,
}

/// The parameters, and the accuracy of the mode.
type Point = (Vec<f64>, f64);

fn read_matrix(answer: &Args, name: &str, shape: (usize, usize)) -> Result<Matrix> {
    let values = answer.raw_numbers(name)?;
    ensure!(answer.shape(name)? == shape, "`{name}` does not match the model.");
    Ok(Matrix::from_fn(shape.0, shape.1, |row, col| values[row + col * shape.0]))
}

impl<'r> Replay<'r> {
    /// The next answer, which may be a `failure` of accuracy. Without one, the search is broken off.
    fn ask(&self, call: &str, (theta, accuracy): &Point, more: [Value; 2]) -> Result<Args<'r>> {
        let Some(answer) = self.answers.borrow_mut().next() else {
            let [contrasts, wanted] = more;
            self.request.replace(Some(record([
                ("call", call.into()),
                ("theta", theta[..].into()),
                ("accuracy", (*accuracy).into()),
                ("contrasts", contrasts),
                ("wanted", wanted),
            ])));
            return Err(Error::Interrupted);
        };
        let failure = answer.maybe("failure", Args::text)?.map(String::from);
        failure.map_or(Ok(answer), |message| Err(Error::Accuracy(message)))
    }
}

impl Summed for Replay<'_> {
    type State = Point;

    fn outline(&self) -> Outline {
        self.outline.clone()
    }

    fn is_restricted(&self) -> bool {
        self.restricted
    }

    fn sums(&self, theta: &[f64], _: Purpose, accuracy: f64) -> Result<(Sums, Point)> {
        let point = (theta.to_vec(), accuracy);
        let answer = self.ask("share_sums", &point, [(); 2].map(Value::from))?;
        let size = answer.shape("cross")?.0;
        let sums = Sums {
            value: read_matrix(&answer, "value", (1, 1))?[(0, 0)],
            cross: read_matrix(&answer, "cross", (size, size))?,
            rows: answer.number("rows")?,
            complete: answer.number("partial")? == 0.0,
        };
        Ok((sums, point))
    }

    fn scores(&self, point: &Point, contrasts: &[Vec<f64>], wanted: Wanted) -> Result<Scores> {
        let (size, count) = (contrasts.first().map_or(0, Vec::len), point.0.len());
        let name = WANTED.iter().find(|entry| entry.1 == wanted).map(|entry| entry.0);
        let contrasts = matrix(contrasts.concat(), size, contrasts.len());
        let answer = self.ask("share_scores", point, [contrasts, name.into()])?;
        let gradient = read_matrix(&answer, "gradient", (count, 1))?.col_as_slice(0).to_vec();
        let information = read_matrix(&answer, "information", (count, count))?;
        let with_effects =
            read_matrix(&answer, "with_effects", (size.saturating_sub(1), 2 * count))?;
        Ok(Scores { derivatives: Derivatives { gradient, information }, with_effects })
    }

    fn conclude(&self, point: &Point, _: &[f64]) -> Result<()> {
        self.ask("share_end", point, [(); 2].map(Value::from)).map(drop)
    }

    /// The caller keeps what this request gives.
    fn start(&self, point: &Point) -> Result<Option<Start>> {
        if self.outline.gaussian { Ok(()) } else { self.conclude(point, &[]) }.map(|()| None)
    }
}

/// As the call "fit", but for `eta` and `working`; or else a `request`.
fn replay(args: &Args) -> Result<Value> {
    let given = args
        .record("outline", &["terms", "frequencies", "gaussian", "propagates", "coefficients"])?;
    let outline = Outline {
        components: given.lists("terms")?.iter().map(read_component).collect::<Result<_>>()?,
        frequencies: given.numbers("frequencies")?.into(),
        gaussian: given.flag("gaussian")?,
        propagates: given.flag("propagates")?,
        coefficients: given.theta_indices("coefficients")?,
    };
    let (theta, indices) = (read_start(args)?.0, outline.components.iter());
    let mut indices =
        indices.flat_map(|component| component.term.parameters()).chain(&outline.coefficients);
    ensure!(indices.all(|&at| at < theta.len()), "The parameters do not match the model.");
    let answers = RefCell::new(args.lists("answers")?.into_iter());
    let (restricted, request) = (args.flag("restricted")?, RefCell::new(None));
    let likelihood = Replay { outline, restricted, answers, request };
    let found = search(args, &likelihood, &theta).map(describe);
    likelihood.request.take().map_or(found, |request| Ok(record([("request", request)])))
}
