//! The terms given the data, at given parameters.
//!
//! Either approximation has the terms distributed as they would be given Gaussian working values, so
//! the same kriging serves every family. Those values have a positive precision, which is not quite
//! that of the likelihood where a log-density is convex.
//!
//! A posterior makes its factors and solutions when they are first needed, and keeps them.

use super::prior::Prepared;
use crate::engine::{AtUnits, Solution, Structure, System};
use crate::likelihood::{Curvature, KEPT_BYTES, Mode, ROW_BYTES, Setting, Start, Working};
use crate::linalg::{Columns, add_scaled};
use crate::model::{Batch, LatentModel, Linked, Means, Rows, link};
use crate::spde::get_or_make;
use crate::{Result, ensure, memory};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// The mode is found once a Newton step moves no linear predictor by more than this.
const ACCURACY: f64 = 1e-6;
/// The misfit at which expectation propagation ends. A fit's own working values are within it.
const MISFIT: f64 = 1e-3;
/// More targets than this times the root of the weights are never found sooner by solves.
const FEW_TARGETS: usize = 100;

pub struct Posterior<'a> {
    pub model: &'a LatentModel,
    pub(super) theta: Vec<f64>,
    /// All variances are this times those at `theta`. A search for Gaussian data factorises before
    /// it profiles out their common scale.
    pub(super) inflation: f64,
    start: Option<Start>,
    pub(super) setting: OnceLock<Arc<Setting<'a>>>,
    /// For each batch.
    pub(super) conditionals: Vec<OnceLock<Arc<Conditional<'a>>>>,
    /// What the last draws have prepared, since a long run comes in several calls.
    pub(super) prepared: Mutex<Option<Prepared<'a>>>,
}

/// What the mean of the terms depends on, beside the parameters.
#[derive(Default)]
pub struct Centre {
    /// The fixed effects that were profiled out; empty if there are none beyond the offset.
    pub effects: Vec<f64>,
    /// Asks for the posterior mean, to the first order in the skewness of the likelihood, in place
    /// of the mode. Expectation propagation has the mean in any case.
    pub skewed: bool,
}

/// What is wanted of some targets. A covariance needs no more of them than their means do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Asked {
    Means,
    Variances,
    Draws,
}

/// The terms given the data of one batch.
pub(super) struct Conditional<'a> {
    pub batch: &'a Batch,
    pub working: Working,
    pub system: Arc<dyn System + 'a>,
    /// The linear predictor of each row at the mode, where the likelihood is skewed.
    eta: Option<Vec<f64>>,
    at_units: OnceLock<AtUnits>,
    /// By whether the working values are skewed, and whether the covariates follow them.
    solutions: [[OnceLock<(Means, Solution)>; 2]; 2],
}

impl<'a> Conditional<'a> {
    pub fn new(
        batch: &'a Batch,
        working: Working,
        system: Arc<dyn System + 'a>,
        eta: Option<Vec<f64>>,
    ) -> Self {
        let (at_units, solutions) = Default::default();
        Self { batch, working, system, eta, at_units, solutions }
    }

    pub fn at_units(&self) -> Result<&AtUnits> {
        get_or_make(&self.at_units, || self.system.at_units(false))
    }

    /// The working value of each row, and then some `others` columns of the data.
    pub fn columns(&self, setting: &Setting, skewed: bool, others: &Columns) -> Result<Columns> {
        let mut values = self.working.values.clone();
        if let Some(eta) = self.eta.as_ref().filter(|_| skewed) {
            let expansion = setting.expand(self.batch, eta);
            let skews = expansion.skews(self.batch, self.at_units()?);
            add_scaled(&mut values, 1.0, &expansion.step(skews));
        }
        Ok(self.batch.columns(values.into_iter(), others))
    }

    pub fn means(&self, columns: &Columns) -> Means {
        self.batch.means(&self.working.weights, &self.working.totals.weights, columns)
    }

    /// The means of the working values and perhaps of the `covariates`, with their solution.
    pub fn solved(
        &self,
        setting: &Setting,
        skewed: bool,
        covariates: bool,
    ) -> Result<&(Means, Solution)> {
        let (skewed, none) = (skewed && self.eta.is_some(), Columns::default());
        get_or_make(&self.solutions[usize::from(skewed)][usize::from(covariates)], || {
            let others = if covariates { &setting.data.covariates } else { &none };
            let means = self.means(&self.columns(setting, skewed, others)?);
            memory::require(24.0 * setting.latent.size() as f64 * means.values.cols as f64)?;
            self.system.solve_checked(&means.values).map(|solution| (means, solution))
        })
    }

    fn solution_bytes(&self) -> f64 {
        let solutions = self.solutions.iter().flatten().filter_map(OnceLock::get);
        solutions.map(|(_, x)| (8 * x.state.values.len() + 16 * x.alpha.values.len()) as f64).sum()
    }
}

impl<'a> Posterior<'a> {
    pub fn new(model: &'a LatentModel, theta: &[f64], start: Option<Start>) -> Result<Self> {
        ensure!(!model.has_loadings(), "A posterior needs the loadings in its designs.");
        model.check_parameters(theta)?;
        start.iter().try_for_each(|start| start.check(model))?;
        let conditionals = model.batches.iter().map(|_| OnceLock::new()).collect();
        let (theta, setting, prepared) = (theta.to_vec(), OnceLock::new(), Mutex::new(None));
        Ok(Self { model, theta, inflation: 1.0, start, setting, conditionals, prepared })
    }

    /// About the memory that it holds, with its model.
    pub fn bytes(&self) -> f64 {
        let made = self.setting.get().map_or(0.0, |setting| {
            let held = setting.system_bytes(self.model).0;
            let given = self.conditionals.iter().filter_map(OnceLock::get);
            given.map(|given| held + given.solution_bytes()).sum::<f64>()
                + setting.term_bytes().unwrap_or(f64::INFINITY)
        });
        let prepared = self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        made + prepared.as_ref().map_or(0.0, Prepared::bytes)
            + ROW_BYTES * self.model.rows.count() as f64
    }

    pub(super) fn check(&self, Centre { effects, .. }: &Centre) -> Result<()> {
        let matching = effects.is_empty() || effects.len() == self.model.data.covariates.cols;
        ensure!(matching, "The fixed effects do not match the covariates.");
        Ok(())
    }

    /// The terms on the pattern of the data.
    pub(super) fn setting(&self) -> Result<&Arc<Setting<'a>>> {
        get_or_make(&self.setting, || {
            let structure = Structure::of_model(self.model, None, &[])?;
            Setting::new(self.model, &structure, &self.theta, Curvature::Positive).map(Arc::new)
        })
    }

    /// Calls `work` with the setting and the targets of each batch. Their variances come from the
    /// inverse on a pattern that joins them, unless they are few.
    pub(super) fn with_targets<T>(
        &self,
        rows: &Rows,
        asked: Asked,
        work: impl FnOnce(&Setting<'a>, &mut [Linked]) -> Result<T>,
    ) -> Result<T> {
        let (model, theta) = (self.model, &self.theta[..]);
        let extensions = model.site_fields.iter().map(|field| {
            let component = &model.components[field.term];
            field.extend(
                (component, &component.values_at(theta)),
                [&model.rows, rows],
                asked == Asked::Draws,
            )
        });
        let extensions: Vec<_> = extensions.collect::<Result<_>>()?;
        let mut linked = link((model, theta), rows, &extensions)?;
        let narrow = |targets: &Linked| targets.wide.iter().filter(|wide| !**wide).count();
        let most = linked.iter().map(narrow).max().unwrap_or(0);
        let most = if asked == Asked::Variances && !model.is_dense() { most } else { 0 };
        let few = most.pow(2) <= FEW_TARGETS.pow(2) * model.rows.weights;
        if most == 0 || (few && self.setting()?.latent.structure.prefers_solves(most)) {
            return work(self.setting()?, &mut linked);
        }
        linked.iter_mut().for_each(|targets| targets.joined = true);
        let structure = Structure::of_model(model, Some(rows), &linked)?;
        match self.setting.get().filter(|kept| kept.latent.structure.has_graph_of(&structure)) {
            Some(kept) => work(kept, &mut linked),
            None => {
                work(&Setting::new(model, &structure, theta, Curvature::Positive)?, &mut linked)
            }
        }
    }

    /// The terms given a batch, which may be none of the model's.
    pub(super) fn condition<'s>(
        &self,
        setting: &Setting<'s>,
        batch: &'s Batch,
    ) -> Result<Arc<Conditional<'s>>> {
        let propagates = setting.data.propagates();
        let Mode { working, system, search } =
            setting.mode(batch, self.start.as_ref(), if propagates { MISFIT } else { ACCURACY })?;
        let eta = search.filter(|_| !propagates).map(|search| search.eta);
        Ok(Arc::new(Conditional::new(batch, working, system.into(), eta)))
    }

    /// The terms given the model's batch `at`. They are kept, unless `setting` is temporary or the
    /// factors of all batches are too large.
    pub(super) fn given(&self, setting: &Setting<'a>, at: usize) -> Result<Arc<Conditional<'a>>> {
        let (count, make) =
            (self.conditionals.len(), || self.condition(setting, &self.model.batches[at]));
        let kept = self.setting.get().is_some_and(|kept| std::ptr::eq(&**kept, setting))
            && (count == 1 || count as f64 * setting.system_bytes(self.model).0 < KEPT_BYTES);
        if kept { get_or_make(&self.conditionals[at], make).cloned() } else { make() }
    }
}
