//! Reading a latent model with its data.

use crate::args::Args;
use crate::family::read_family;
use crate::terms::{read_component, read_rows};
use crate::value::Value;
use fracspde_core::Result;
use fracspde_core::likelihood::Start;
use fracspde_core::linalg::Columns;
use fracspde_core::model::{Approximation, Block, LatentModel, Observations};

const APPROXIMATIONS: &[(&str, Approximation)] = &[
    ("laplace", Approximation::Laplace),
    ("ep", Approximation::Propagation),
    ("held", Approximation::Held),
];

/// The argument `model`, as R's `latent_model()` gives it.
pub fn read_model(args: &Args) -> Result<LatentModel> {
    let names = [
        "terms",
        "rows",
        "blocks",
        "response",
        "weights",
        "offset",
        "covariates",
        "coefficients",
        "approximation",
    ];
    let model = args.record("model", &names)?;
    let terms: Vec<_> = model.lists("terms")?.iter().map(read_component).collect::<Result<_>>()?;
    let (designs, replicate) = read_rows(&model, "rows", &terms)?;
    let count = replicate.len();
    let or_constant = |name, value: f64| -> Result<Vec<f64>> {
        Ok(model.maybe(name, Args::numbers)?.map_or_else(|| vec![value; count], Vec::from))
    };
    let read_block = |block: &Args| {
        block.allow(&["family", "rows", "presences"])?;
        let presences = block.maybe("presences", |x, name| x.indices(name, count))?;
        let rows = block.maybe("rows", Args::count)?.unwrap_or(count);
        Ok(Block { family: read_family(block)?, rows, presences: presences.unwrap_or_default() })
    };
    let approximation = model.maybe("approximation", |x, name| x.choice(name, APPROXIMATIONS))?;
    let data = Observations {
        approximation: approximation.unwrap_or(Approximation::Laplace),
        blocks: model.lists("blocks")?.iter().map(read_block).collect::<Result<_>>()?,
        response: model.numbers("response")?.into(),
        weights: or_constant("weights", 1.0)?,
        offset: or_constant("offset", 0.0)?,
        covariates: model.maybe("covariates", Args::columns)?.unwrap_or(Columns::zeros(count, 0)),
        coefficients: model.theta_indices("coefficients")?,
        replicate,
    };
    let of_copies = |term: &Args| {
        let times = term.maybe("times", |x, name| x.indices(name, i32::MAX as usize));
        times.map(Option::unwrap_or_default)
    };
    let times: Vec<_> = model.lists("terms")?.iter().map(of_copies).collect::<Result<_>>()?;
    let model = LatentModel::new(terms, designs, data)?;
    if times.iter().all(Vec::is_empty) { Ok(model) } else { model.by_times(&times) }
}

/// `theta`, which may be absent, and any [`Start`], from its `eta` and `working`.
pub fn read_start(args: &Args) -> Result<(Vec<f64>, Option<Start>)> {
    let theta = args.maybe("theta", Args::numbers)?.unwrap_or_default();
    let (eta, working) = (args.maybe("eta", Args::numbers)?, args.maybe("working", Args::columns)?);
    Ok((theta.into(), eta.map(|eta| Start { eta: eta.into(), working })))
}

/// The elements of an answer that [`read_start`] reads.
pub fn describe_start(start: Option<Start>) -> [(&'static str, Value); 2] {
    let (eta, working) = start.map_or((None, None), |start| (Some(start.eta), start.working));
    [("eta", eta.into()), ("working", working.into())]
}
