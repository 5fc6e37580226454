//! The likelihood, with the terms integrated out.
//!
//! With `K` the covariance of the terms' values `f` in the units, `ℓ` the log-density of the data
//! and `W = −∂²ℓ/∂f²`, it is `ℓ − ½ fᵀ K⁻¹ f − ½ log det (I + W K)` at the mode of the first two
//! terms. That is Laplace's approximation, and is exact for Gaussian data.

use super::LatentModel;
use super::expansion::Curvature;
use super::mode::{Mode, Search, Setting};
use super::precision::Precision;
use super::profile::{Profile, Regression, cross_products};
use super::structure::Structure;
use super::system::{Solution, System};
use crate::linalg::Columns;
use crate::memory;
use crate::{Error, Result, ensure};
use faer::Mat;
use rayon::prelude::*;
use std::f64::consts::TAU;
use std::sync::{Arc, Mutex, PoisonError};

/// Beyond this, the factors of several batches are made again when needed, rather than kept.
const KEPT_BYTES: f64 = 1e9;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A step of a fit: the factors are kept.
    Derivatives,
    /// The value alone, in the least memory.
    Value,
    /// The same, with every solve verified by its residual.
    CheckedValue,
}

pub struct Likelihood<'a> {
    pub model: &'a LatentModel,
    structure: Arc<Structure>,
    /// For Gaussian data.
    pub(super) regression: Option<Regression>,
    /// The linear predictor at the last mode, from which the next search starts.
    start: Mutex<Option<Vec<f64>>>,
}

/// What one batch leaves for the derivatives.
pub(super) struct Solved<'a> {
    pub system: Option<Box<dyn System + 'a>>,
    /// `W` of the units.
    pub totals: Precision,
    /// For the columns of the regression, or for the working values at the mode.
    pub solution: Solution,
    /// The linear predictor of each row; empty for Gaussian data.
    pub eta: Vec<f64>,
    /// The batch's share of the value, but for the prior's determinant and a regression's residual.
    value: f64,
    cross: Mat<f64>,
}

/// The likelihood at one value of the parameters.
pub struct Evaluation<'a> {
    pub value: f64,
    pub(super) theta: Vec<f64>,
    pub(super) setting: Setting<'a>,
    pub(super) batches: Vec<Solved<'a>>,
    pub(super) profile: Option<Profile>,
    /// The linear predictor of each row at the mode; empty for Gaussian data.
    pub eta: Vec<f64>,
}

impl Evaluation<'_> {
    /// The `t` for which multiplying all variances by `exp(2t)` gives the highest value, where that
    /// has a closed form.
    pub fn best_log_scale(&self) -> Option<f64> {
        let Profile { quadratic, freedom, .. } = self.profile.as_ref()?;
        Some((quadratic.max(f64::MIN_POSITIVE) / freedom).ln() / 2.0)
    }

    /// Multiplies all variances by `exp(2t)`, once.
    pub fn rescale(&mut self, t: f64) {
        if let Some(profile) = &mut self.profile {
            profile.inflation = (2.0 * t).exp();
            self.value -= profile.freedom * t + profile.quadratic / profile.inflation / 2.0;
            self.value += profile.quadratic / 2.0;
        }
    }

    /// The fixed effects that were profiled out, and a matrix `R` whose `R Rᵀ` is their covariance.
    pub fn profiled_effects(&self) -> (Vec<f64>, Mat<f64>) {
        self.profile.as_ref().map_or((Vec::new(), Mat::zeros(0, 0)), |profile| {
            let root = profile.information.root.transpose() * profile.inflation.sqrt();
            (profile.coefficients.clone(), root)
        })
    }
}

impl<'a> Likelihood<'a> {
    /// `restricted` integrates out the fixed effects of Gaussian data. For other data, `start` is a
    /// linear predictor that is near the mode.
    pub fn new(model: &'a LatentModel, restricted: bool, start: Option<Vec<f64>>) -> Result<Self> {
        ensure!(
            model.is_gaussian() || !restricted,
            "Only Gaussian data have a restricted likelihood."
        );
        model.check_start(start.as_deref())?;
        Ok(Self {
            model,
            structure: model.structure(None, &[])?,
            regression: model.is_gaussian().then(|| Regression::new(model, restricted)),
            start: Mutex::new(start),
        })
    }

    fn solve(&self, at: usize, mode: Mode<'a>, checked: bool) -> Result<Solved<'a>> {
        let (batch, Mode { working, system, search }) = (&self.model.batches[at], mode);
        let mut value = -(batch.members.len() as f64) * system.log_det()? / 2.0;
        let (solution, eta, cross) = match (search, &self.regression) {
            (Some(Search { eta, height, solution }), _) => {
                if checked {
                    system.solve_checked(&working.means(batch, &Columns::default()).values)?;
                }
                value += height;
                (solution, eta, Mat::zeros(0, 0))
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
                (solution, Vec::new(), cross)
            }
        };
        Ok(Solved { system: Some(system), totals: working.totals, solution, eta, value, cross })
    }

    /// A mode is found once a Newton step moves no linear predictor by more than `accuracy`.
    pub fn evaluate(
        &self,
        theta: &[f64],
        purpose: Purpose,
        accuracy: f64,
    ) -> Result<Evaluation<'a>> {
        let (model, data) = (self.model, &self.model.data);
        let setting = Setting::new(model, &self.structure, theta, Curvature::Observed)?;
        let (latent, family) = (&setting.latent, setting.family);
        let (keep, count) = (purpose == Purpose::Derivatives, model.batches.len());
        let largest = model.batches.iter().map(|batch| batch.units.len()).max().unwrap_or(0);
        let (held, working) = match (largest as f64).powi(2) {
            entries if model.is_dense() => (16.0 * entries, 8.0 * entries),
            _ => latent.bytes(),
        };
        let of_terms = latent.terms.iter().map(|term| term.bytes()).sum::<Result<f64>>()?;
        let at_once = count.min(rayon::current_num_threads()) as f64;
        memory::require(at_once * (held + working) + f64::from(keep) * of_terms)?;

        let start = self.start.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let keep_systems = keep && (count == 1 || count as f64 * held < KEPT_BYTES);
        let of_batch = |(at, batch)| {
            let mode = setting.mode(batch, start.as_deref(), accuracy)?;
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

        let rows = data.response.iter().zip(&data.weights).enumerate();
        let mut value = rows
            .map(|(row, (&y, &weight))| data.family_of(row, family).constant(y, weight))
            .sum::<f64>()
            + self.replicates() as f64 * prior_log_det? / 2.0
            + batches.iter().map(|batch| batch.value).sum::<f64>();
        let (mut profile, mut eta) = (None, Vec::new());
        if let Some((regression, precision)) =
            self.regression.as_ref().zip(family.constant_curvature())
        {
            let crosses = batches.iter().map(|batch| &batch.cross);
            let found =
                profile.insert(regression.profile(crosses, precision, model.rows.count())?);
            value -= found.quadratic / 2.0;
            if regression.restricted {
                let effects = found.coefficients.len() as f64;
                value += (effects * TAU.ln() - found.information.log_det()) / 2.0;
            }
        } else {
            eta.resize(model.rows.count(), 0.0);
            for (batch, solved) in model.batches.iter().zip(&batches) {
                batch.rows.iter().zip(&solved.eta).for_each(|(&row, &x)| eta[row as usize] = x);
            }
        }
        if !value.is_finite() {
            let message = "The likelihood overflows. Rescale the response, and check any offset.";
            return Err(Error::Accuracy(message.into()));
        }
        if profile.is_none() {
            *self.start.lock().unwrap_or_else(PoisonError::into_inner) = Some(eta.clone());
        }
        Ok(Evaluation { value, theta: theta.to_vec(), setting, batches, profile, eta })
    }

    pub(super) fn replicates(&self) -> usize {
        self.model.batches.iter().map(|batch| batch.members.len()).sum()
    }

    /// Calls `work` with a batch's system, which is made again if it was not kept.
    pub(super) fn with_system<T>(
        &self,
        state: &Evaluation<'a>,
        at: usize,
        work: impl FnOnce(&dyn System) -> Result<T>,
    ) -> Result<T> {
        let solved = &state.batches[at];
        match &solved.system {
            Some(kept) => work(&**kept),
            None => work(&*state.setting.systems(&self.model.batches[at])?(&solved.totals)?),
        }
    }

    /// Fails if the factorisations behind an evaluation have lost their accuracy.
    pub fn verify(&self, state: &Evaluation<'a>) -> Result<()> {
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
