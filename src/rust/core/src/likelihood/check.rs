//! Vecchia's approximation with other numbers of neighbours, on a sample of the data.

use super::linearisation::Linearisation;
use super::{Conditioned, Derivatives, Likelihood};
use crate::engine::{Comparison, compare};
use crate::{Error, Result};

/// The blocks of each level in the sample, and the units that are predicted from the others.
const BLOCKS: usize = 6;
const PROBES: usize = 80;

impl<'a> Likelihood<'a> {
    /// For the working values of the largest batch, with this many `neighbours`. Any fixed effects
    /// of Gaussian data must be in the offset.
    pub fn with_neighbours(
        &self,
        state: &Conditioned<'a>,
        neighbours: usize,
    ) -> Result<(Comparison, Derivatives)> {
        let (model, setting) = (self.model, &state.setting);
        let batches = model.batches.iter().zip(&state.batches);
        let largest = batches.max_by_key(|(batch, _)| batch.units.len());
        let found =
            largest.and_then(|(batch, solved)| Some((batch, batch.blocks.as_ref()?, solved)));
        let (batch, blocks, solved) =
            found.ok_or_else(|| Error::Input("The fields have no neighbours.".into()))?;
        let (line, sample) =
            (Linearisation::new(model, setting)?, blocks.sample(neighbours, BLOCKS));
        let first = solved.solution.combine(&[vec![(0, 1.0)]]);
        let (comparison, gradient) = compare(
            (&setting.latent, &setting.exact, &line.slopes),
            (batch, &sample),
            (&solved.working.totals, &first),
            PROBES,
        )?;
        let mut derivatives = Derivatives::zero(state.theta.len());
        line.add_gradient(&mut derivatives, &gradient);
        Ok((comparison, derivatives))
    }
}
