//! A likelihood that passes the final state of its search to a posterior, so that the first
//! prediction factorises nothing.

use super::Posterior;
use super::conditional::Conditional;
use crate::likelihood::{
    Conditioned, Evaluation, Likelihood, Purpose, Refit, Scores, Start, Summed, Sums, Wanted,
};
use crate::model::Outline;
use crate::{Result, memory};
use std::cell::RefCell;
use std::sync::Arc;

pub struct Handover<'a> {
    likelihood: Likelihood<'a>,
    /// The posterior, with its parameters.
    posterior: RefCell<Option<(Vec<f64>, Posterior<'a>)>>,
}

impl<'a> Handover<'a> {
    pub fn new(likelihood: Likelihood<'a>) -> Self {
        Self { likelihood, posterior: RefCell::new(None) }
    }

    /// The posterior at `theta`, if the search has concluded there and its factors could be kept.
    pub fn into_posterior(self, theta: &[f64]) -> Option<Posterior<'a>> {
        self.posterior.into_inner().filter(|found| found.0 == theta).map(|found| found.1)
    }

    /// A posterior that shares the factors of a state, and has verified them. They are of no use if
    /// the posterior has other working values.
    fn posterior_of(
        &self,
        state: &Conditioned<'a>,
        theta: &[f64],
    ) -> Result<Option<Posterior<'a>>> {
        let (model, setting) = (self.likelihood.model, &state.setting);
        if !model.data.is_concave() || !memory::may_keep(state.bytes) {
            return Ok(None);
        }
        let mut posterior = Posterior::new(model, &state.theta, self.start(state)?)?;
        if model.is_gaussian() {
            let after = model.data.families(theta).noise_precision(0);
            posterior.inflation = setting.families.noise_precision(0) / after;
        }
        posterior.setting = Arc::clone(setting).into();
        for (at, solved) in state.batches.iter().enumerate() {
            let Some(system) = solved.system.clone() else { return Ok(None) };
            let eta =
                (!model.is_gaussian() && solved.propagated.is_none()).then(|| solved.eta.clone());
            let given = Conditional::new(&model.batches[at], solved.working.clone(), system, eta);
            given.solved(setting, false, model.data.covariates.cols > 0)?;
            posterior.conditionals[at] = Arc::new(given).into();
        }
        Ok(Some(posterior))
    }
}

impl<'a> Summed for Handover<'a> {
    type State = Conditioned<'a>;

    fn outline(&self) -> Outline {
        self.likelihood.outline()
    }

    fn is_restricted(&self) -> bool {
        self.likelihood.is_restricted()
    }

    fn sums(&self, theta: &[f64], purpose: Purpose, accuracy: f64) -> Result<(Sums, Self::State)> {
        self.likelihood.sums(theta, purpose, accuracy)
    }

    fn refits(&self) -> bool {
        self.likelihood.refits()
    }

    fn refitted(
        &self,
        theta: &[f64],
        accuracy: f64,
        refit: Refit,
    ) -> Result<(Vec<f64>, Evaluation<Self::State>)> {
        self.likelihood.refitted(theta, accuracy, refit)
    }

    fn scores(&self, at: &Self::State, contrasts: &[Vec<f64>], wanted: Wanted) -> Result<Scores> {
        self.likelihood.scores(at, contrasts, wanted)
    }

    fn start(&self, state: &Self::State) -> Result<Option<Start>> {
        self.likelihood.start(state)
    }

    fn conclude(&self, state: &Self::State, theta: &[f64]) -> Result<()> {
        self.posterior.take();
        // A failure to make the posterior must not fail the fit.
        let Ok(Some(posterior)) = self.posterior_of(state, theta) else {
            return self.likelihood.conclude(state, theta);
        };
        self.posterior.replace(Some((theta.to_vec(), posterior)));
        Ok(())
    }
}
