//! Reading a latent model with its data.

use crate::args::Args;
use crate::family::read_family;
use crate::terms::{read_component, read_rows};
use fracspde_core::Result;
use fracspde_core::linalg::Columns;
use fracspde_core::model::{Block, LatentModel, Observations};

/// The argument `model`, as R's `latent_model()` gives it.
pub fn read_model(args: &Args) -> Result<LatentModel> {
    let names =
        ["terms", "rows", "blocks", "response", "weights", "offset", "covariates", "coefficients"];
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
    let data = Observations {
        blocks: model.lists("blocks")?.iter().map(read_block).collect::<Result<_>>()?,
        response: model.numbers("response")?.into(),
        weights: or_constant("weights", 1.0)?,
        offset: or_constant("offset", 0.0)?,
        covariates: model.maybe("covariates", Args::columns)?.unwrap_or(Columns::zeros(count, 0)),
        coefficients: model.theta_indices("coefficients")?,
        replicate,
    };
    LatentModel::new(terms, designs, data)
}

/// `theta`, which may be absent, and `eta`, a linear predictor that is near the mode.
pub fn read_start(args: &Args) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
    let theta = args.maybe("theta", Args::numbers)?.unwrap_or_default();
    Ok((theta.into(), args.maybe("eta", Args::numbers)?.map(Vec::from)))
}
