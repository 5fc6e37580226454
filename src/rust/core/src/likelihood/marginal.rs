//! The likelihood, with the terms integrated out.
//!
//! With `K` the covariance of the terms' values `f` in the units, `ℓ` the log-density of the data
//! and `W = −∂²ℓ/∂f²`, Laplace's approximation is `ℓ − ½ fᵀ K⁻¹ f − ½ log det (I + W K)` at the mode
//! of the first two terms. It is exact for Gaussian data.
//! [Expectation propagation](super::propagation) has the same determinant, with another `W`.

use super::effects::Effects;
use super::expansion::Curvature;
use super::mode::{Mode, Search, Setting, Systems, Working};
use super::profile::{Regression, cross_products};
use super::propagation::Propagated;
use super::score::Scoring;
use super::{Derivatives, Evaluation, Purpose, Refit, Scores, Start, Summed, Sums, Wanted};
use crate::engine::{Solution, Structure, System};
use crate::linalg::Columns;
use crate::memory;
use crate::model::{Approximation, Batch, LatentModel, Outline};
use crate::{Error, Result, ensure};
use faer::Mat;
use rayon::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

/// Beyond this, the factors of several batches are made again when needed, rather than kept.
pub(crate) const KEPT_BYTES: f64 = 1e9;
/// About what a row of the data takes beside the factors, with its site of a subgrid field.
pub(crate) const ROW_BYTES: f64 = 2000.0;

pub struct Likelihood<'a> {
    pub model: &'a LatentModel,
    structure: Arc<Structure>,
    /// For Gaussian data.
    pub(super) regression: Option<Arc<Regression>>,
    restricted: bool,
    /// What the last evaluation has left for the next.
    start: Mutex<Option<Arc<Start>>>,
}

/// What one batch keeps for the derivatives.
pub(crate) struct Solved<'a> {
    pub system: Option<Arc<dyn System + 'a>>,
    pub working: Working,
    /// For the columns of the regression, or for the working values at the mode.
    pub solution: Solution,
    /// The linear predictor of each row; empty for Gaussian data.
    pub eta: Vec<f64>,
    pub propagated: Option<Propagated>,
    /// The batch's term of the value, without the prior's determinant and a regression's residual.
    value: f64,
    cross: Mat<f64>,
}

/// The terms given the data, at one value of the parameters.
pub struct Conditioned<'a> {
    pub(crate) theta: Vec<f64>,
    pub(crate) setting: Arc<Setting<'a>>,
    pub(crate) batches: Vec<Solved<'a>>,
    /// About the memory that it holds, with its model.
    pub bytes: f64,
}

impl<'a> Likelihood<'a> {
    /// `restricted` integrates out the fixed effects of Gaussian data.
    pub fn new(model: &'a LatentModel, restricted: bool, start: Option<Start>) -> Result<Self> {
        ensure!(
            model.is_gaussian() || !restricted,
            "Only Gaussian data have a restricted likelihood."
        );
        start.iter().try_for_each(|start| start.check(model))?;
        Ok(Self {
            model,
            structure: Structure::of_model(model, None, &[])?,
            regression: model.is_gaussian().then(|| Arc::new(Regression::new(model))),
            restricted,
            start: Mutex::new(start.map(Arc::new)),
        })
    }

    /// A copy whose evaluations leave the start of this one alone.
    pub fn fork(&self) -> Self {
        let start = Mutex::new(self.start.lock().unwrap_or_else(PoisonError::into_inner).clone());
        let (structure, regression) = (Arc::clone(&self.structure), self.regression.clone());
        Self { structure, regression, start, ..*self }
    }

    /// How many of its forks may be evaluated side by side, near `theta`.
    pub fn evaluations_at_once(&self, theta: &[f64]) -> Result<usize> {
        let setting = Setting::new(self.model, &self.structure, theta, Curvature::Observed)?;
        let ((held, working), threads) =
            (setting.system_bytes(self.model), rayon::current_num_threads());
        let bytes = self.model.batches.len() as f64 * (held + working)
            + setting.term_bytes()?
            + ROW_BYTES * self.model.rows.count() as f64;
        Ok((2..=threads).rfind(|&count| memory::may_keep(count as f64 * bytes)).unwrap_or(1))
    }

    fn solve(&self, at: usize, mode: Mode<'a>, checked: bool) -> Result<Solved<'a>> {
        let (batch, Mode { working, system, search }) = (&self.model.batches[at], mode);
        let mut value = -(batch.members.len() as f64) * system.log_det()? / 2.0;
        let (solution, eta, propagated, cross) = match (search, &self.regression) {
            (Some(Search { eta, height, solution, propagated }), _) => {
                if checked {
                    system.solve_checked(&working.means(batch, &Columns::default()).values)?;
                }
                value += height;
                (solution, eta, propagated, Mat::zeros(0, 0))
            }
            (None, regression) => {
                let means =
                    &regression.as_ref().expect("only Gaussian data need no search").means[at];
                let solution = if checked {
                    system.solve_checked(&means.values)
                } else {
                    system.solve(&means.values)
                }?;
                let cross = cross_products(&*system, means, &solution);
                (solution, Vec::new(), None, cross)
            }
        };
        Ok(Solved { system: Some(system.into()), working, solution, eta, propagated, value, cross })
    }

    /// The derivatives in the fixed effects if the working values of a `start` were the data; `None`
    /// if it has none. A single batch also gives its systems, of which the first is not made again.
    fn held_derivatives(
        &self,
        setting: &Setting<'a>,
        start: &Start,
        count: usize,
    ) -> Result<Option<(Derivatives, Option<Box<Systems<'a>>>)>> {
        let model = self.model;
        let of_batch = |batch: &'a Batch| {
            let Some((working, _)) = start.of_batch(batch, &setting.trend) else { return Ok(None) };
            let systems = setting.systems(batch)?;
            let system = systems(&working.totals)?;
            let found =
                Effects { model, batch, working: &working }.held_derivatives(&*system, count)?;
            let first = Mutex::new(Some(system));
            let primed: Box<Systems<'a>> = Box::new(move |precision| {
                let first = first.lock().unwrap_or_else(PoisonError::into_inner).take();
                first.map_or_else(|| systems(precision), Ok)
            });
            Ok(Some((found, Some(primed).filter(|_| model.batches.len() == 1))))
        };
        let found: Option<Vec<_>> =
            model.batches.par_iter().map(of_batch).collect::<Result<_>>()?;
        Ok(found.into_iter().flatten().reduce(|mut sum, (found, _)| {
            sum.0.add(&found);
            sum
        }))
    }

    /// [`Summed::sums`], after any `refit` of the fixed effects.
    fn sums_after(
        &self,
        refit: Option<Refit>,
        theta: &[f64],
        (purpose, accuracy): (Purpose, f64),
    ) -> Result<(Sums, Conditioned<'a>)> {
        let (model, data) = (self.model, &self.model.data);
        let mut setting = Setting::new(model, &self.structure, theta, Curvature::Observed)?;
        setting.for_gradient = purpose == Purpose::Derivatives;
        let (keep, count) = (purpose == Purpose::Derivatives, model.batches.len());
        let ((held, working), of_terms) = (setting.system_bytes(model), setting.term_bytes()?);
        let at_once = count.min(rayon::current_num_threads()) as f64;
        memory::require(at_once * (held + working) + f64::from(keep) * of_terms)?;

        let start = self.start.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let (mut theta, mut primed) = (theta.to_vec(), None);
        if let Some((refit, start)) = refit.zip(start.as_deref()) {
            match self.held_derivatives(&setting, start, theta.len()) {
                Ok(Some((derivatives, systems))) => (theta, primed) = (refit(derivatives), systems),
                Ok(None) | Err(Error::Accuracy(_)) => {}
                Err(other) => return Err(other),
            }
            setting.trend = model.trend(&theta);
        }
        let (latent, families) = (&setting.latent, &setting.families);
        let keep_systems = keep && (count == 1 || count as f64 * held < KEPT_BYTES);
        let of_batch = |(at, batch)| {
            let mode = match &primed {
                Some(systems) => setting.propagate((batch, systems), start.as_deref(), accuracy)?,
                None => setting.mode(batch, start.as_deref(), accuracy)?,
            };
            let mut solved = self.solve(at, mode, purpose == Purpose::CheckedValue)?;
            solved.system = solved.system.filter(|_| keep_systems);
            Ok(solved)
        };
        let of_batches = || model.batches.par_iter().enumerate().map(of_batch).collect();
        let of_prior = || if model.is_dense() { Ok(0.0) } else { latent.log_det(keep) };
        // A value alone is for the largest models, which have no memory for both at once.
        let (prior_log_det, batches): (_, Result<Vec<Solved>>) =
            if keep { rayon::join(of_prior, of_batches) } else { (of_prior(), of_batches()) };
        let batches = batches?;

        let value = data.constant(families)
            + self.replicates() as f64 * prior_log_det? / 2.0
            + batches.iter().map(|batch| batch.value).sum::<f64>();
        let regression = self.regression.as_ref();
        let within = regression.map_or(Mat::zeros(0, 0), |regression| regression.within(families));
        let cross = batches.iter().fold(within, |sum, batch| sum + &batch.cross);
        let bytes = count as f64 * held + of_terms + ROW_BYTES * model.rows.count() as f64;
        let state = Conditioned { theta, setting: Arc::new(setting), batches, bytes };
        if value.is_finite() && regression.is_none() {
            *self.start.lock().unwrap_or_else(PoisonError::into_inner) =
                self.start(&state)?.map(Arc::new);
        }
        let (rows, complete) = (model.rows.count() as f64, self.steering_fraction(&state) >= 1.0);
        Ok((Sums { value, cross, rows, complete }, state))
    }

    pub(super) fn replicates(&self) -> usize {
        self.model.batches.iter().map(|batch| batch.members.len()).sum()
    }

    /// Calls `work` with a batch's system, which is made again if it was not kept.
    pub(super) fn with_system<T>(
        &self,
        state: &Conditioned<'a>,
        at: usize,
        work: impl FnOnce(&dyn System) -> Result<T>,
    ) -> Result<T> {
        let solved = &state.batches[at];
        match &solved.system {
            Some(kept) => work(&**kept),
            None => {
                work(&*state.setting.systems(&self.model.batches[at])?(&solved.working.totals)?)
            }
        }
    }

    /// Fails if the factorisations have lost their accuracy.
    pub fn verify(&self, state: &Conditioned<'a>) -> Result<()> {
        state.batches.par_iter().enumerate().try_for_each(|(at, solved)| {
            self.with_system(state, at, |system| {
                // The values that the first column was solved for.
                let first = solved.solution.combine(&[vec![(0, 1.0)]]);
                let mut values = system.fitted(&first);
                values.add(1.0, &system.precision().divide(first.alpha));
                system.solve_checked(&values).map(drop)
            })
        })
    }
}

impl<'a> Summed for Likelihood<'a> {
    type State = Conditioned<'a>;

    fn outline(&self) -> Outline {
        self.model.outline()
    }

    fn is_restricted(&self) -> bool {
        self.restricted
    }

    fn sums(&self, theta: &[f64], purpose: Purpose, accuracy: f64) -> Result<(Sums, Self::State)> {
        self.sums_after(None, theta, (purpose, accuracy))
    }

    fn refits(&self) -> bool {
        let model = self.model;
        model.has_loadings()
            && model.data.approximation == Approximation::Propagation
            && !model.is_gaussian()
    }

    fn refitted(
        &self,
        theta: &[f64],
        accuracy: f64,
        refit: Refit,
    ) -> Result<(Vec<f64>, Evaluation<Self::State>)> {
        let refit = Some(refit).filter(|_| self.refits());
        let (sums, state) = self.sums_after(refit, theta, (Purpose::Derivatives, accuracy))?;
        Ok((state.theta.clone(), Evaluation::new((sums, state), self.restricted)?))
    }

    fn scores(&self, at: &Self::State, contrasts: &[Vec<f64>], wanted: Wanted) -> Result<Scores> {
        Scoring::new(self, at, contrasts)?.scores(wanted)
    }

    fn start(&self, state: &Self::State) -> Result<Option<Start>> {
        let start = || Start::new(self.model, &state.setting.trend, &state.batches);
        Ok((!self.model.is_gaussian()).then(start))
    }

    fn conclude(&self, state: &Self::State, _: &[f64]) -> Result<()> {
        self.verify(state)
    }
}
