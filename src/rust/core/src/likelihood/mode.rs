//! The mode of the terms given the data of one batch, by safeguarded Newton steps.
//!
//! Let `f = K α` be the terms' value in each unit, and `ℓ` the log-density of the data. A step is
//! the kriging of the working values `f + W⁻¹ ℓ′` with the precision `W = −ℓ″`. For Gaussian data
//! neither depends on `f`, so one step is exact. Where `ℓ` is so convex that `K⁻¹ + W` is not
//! positive definite, a step takes a positive `W` in its place.
//!
//! Since `f` is linear in `α`, a step can be shortened without a product with `K⁻¹`. A
//! factorisation is reused while its steps shrink quickly, but only one made at the mode can end
//! the search.

use super::expansion::{Curvature, Expansion};
use super::propagation::Propagated;
use super::start::Start;
use crate::engine::inducing::{self, InducingSystem, Weights};
use crate::engine::times::{self, Sets, TimesSystem};
use crate::engine::{Covariance, DenseSystem, Latent, Solution, SparseSystem, Structure, System};
use crate::engine::{VecchiaSystem, vecchia};
use crate::kernel::Kernel;
use crate::linalg::{Columns, dot};
use crate::model::{
    Approximation, Batch, Families, LatentModel, Means, Observations, Precision, SiteField,
};
use crate::{Error, Result, runtime};
use std::sync::Arc;

const MOST_FACTORISATIONS: usize = 100;
const MOST_HALVINGS: i32 = 50;
/// A factorisation is reused while each step is at most this fraction of the one before.
const CONTRACTION: f64 = 0.3;
/// The gain from a shorter step than this can be lost in rounding, so it is accepted untested.
const SHORT_STEP: f64 = 1e-3;
/// Fresh steps below this that no longer shrink are the rounding of the solves.
const ROUNDING: f64 = 1e-5;

/// What all batches share at one value of the parameters.
pub(crate) struct Setting<'a> {
    pub data: &'a Observations,
    pub latent: Arc<Latent<'a>>,
    pub exact: Arc<[(&'a SiteField, Kernel)]>,
    /// If those have inducing points.
    weights: Option<Arc<Weights>>,
    /// If the model is solved by times.
    sets: Option<Arc<Sets<'a>>>,
    pub families: Families,
    pub trend: Vec<f64>,
    pub curvature: Curvature,
    /// Whether a gradient will follow, for which a system keeps the inverse of its last sweep.
    pub for_gradient: bool,
}

/// Makes a batch's system from the precisions of its units.
pub(crate) type Systems<'a> = dyn Fn(&Precision) -> Result<Box<dyn System + 'a>> + Send + Sync + 'a;

/// The Gaussian data (working values) that stand for a batch.
#[derive(Clone)]
pub(crate) struct Working {
    /// For each row: its weight `w`, and its working value less the trend.
    pub weights: Vec<f64>,
    pub values: Vec<f64>,
    /// The precision of the units of one replicate.
    pub totals: Precision,
}

pub(crate) struct Mode<'a> {
    pub working: Working,
    pub system: Box<dyn System + 'a>,
    /// The result of the search; none for Gaussian data, which need no search.
    pub search: Option<Search>,
}

pub(crate) struct Search {
    /// The linear predictor of each of the batch's rows.
    pub eta: Vec<f64>,
    /// The log-likelihood but for `−½ log det (I + W K)` and the constants of the family.
    pub height: f64,
    pub solution: Solution,
    pub propagated: Option<Propagated>,
}

/// A value `f = K α` of the terms, with the log-density of it and the data.
struct Iterate {
    field: Vec<f64>,
    alpha: Vec<f64>,
    eta: Vec<f64>,
    expansion: Expansion,
    height: f64,
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    let gaps = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    gaps.max_by(f64::total_cmp).map_or(0.0, |gap| if gap.is_nan() { f64::INFINITY } else { gap })
}

impl Working {
    /// The means of the working values, and then of further columns for all rows of the data.
    pub fn means(&self, batch: &Batch, others: &Columns) -> Means {
        let columns = batch.columns(self.values.iter().copied(), others);
        batch.means(&self.weights, &self.totals.weights, &columns)
    }
}

impl<'a> Setting<'a> {
    pub fn new(
        model: &'a LatentModel,
        structure: &Arc<Structure>,
        theta: &[f64],
        curvature: Curvature,
    ) -> Result<Self> {
        let terms = model.instances(theta)?;
        let loadings = model.components.iter().map(|x| x.loadings_at(theta)).collect();
        let latent = Arc::new(Latent::new(structure, terms, loadings));
        let kernel = |field: &'a SiteField| {
            Ok((field, Kernel::new(&field.sites, &model.components[field.term].values_at(theta))?))
        };
        let exact = model.site_fields.iter().filter(|field| field.subgrid.is_none());
        let (data, exact) = (&model.data, exact.map(kernel).collect::<Result<Vec<_>>>()?);
        let weights = model.inducing().map(|layout| Weights::new(layout, &latent, &exact));
        let sets = model.times.as_ref().map(|x| Sets::new((x, &model.components), &latent));
        Ok(Self {
            data,
            sets: sets.transpose()?.map(Arc::new),
            latent,
            exact: exact.into(),
            weights: weights.transpose()?.map(Arc::new),
            families: data.families(theta),
            trend: model.trend(theta),
            curvature,
            for_gradient: false,
        })
    }

    /// The bytes that the system of the largest batch holds, and those that it needs while working.
    pub fn system_bytes(&self, model: &LatentModel) -> (f64, f64) {
        let blocks = model.batches.iter().filter_map(|batch| batch.blocks.as_ref());
        let inducing = model.batches.iter().filter_map(|x| Some(x.inducing.as_ref()?.bytes()));
        let others = inducing.chain(model.times.iter().map(|times| times.bytes()));
        if let Some(held) = blocks.map(vecchia::bytes).chain(others).reduce(f64::max) {
            return (held, 0.0);
        }
        let largest = model.batches.iter().map(|batch| batch.units.len()).max().unwrap_or(0);
        let entries = (largest as f64).powi(2);
        if model.is_dense() { (16.0 * entries, 8.0 * entries) } else { self.latent.bytes() }
    }

    /// The bytes of the factors that the terms keep of their priors.
    pub fn term_bytes(&self) -> Result<f64> {
        self.latent.terms.iter().map(|term| term.bytes()).sum()
    }

    /// A function that makes a batch's system from the precisions of its units.
    pub fn systems(&self, batch: &'a Batch) -> Result<Box<Systems<'a>>> {
        let (latent, exact) = (&self.latent, &self.exact);
        Ok(if let Some(sets) = &self.sets {
            let prior = Arc::new(times::Prior::new(sets, batch)?);
            Box::new(move |x| Ok(Box::new(TimesSystem::new(&prior, x.clone())?)))
        } else if let Some((weights, blocks)) = self.weights.as_ref().zip(batch.inducing.as_ref()) {
            let prior = Arc::new(inducing::Prior::new((latent, weights), exact, (batch, blocks))?);
            Box::new(move |x| Ok(Box::new(InducingSystem::new(&prior, x.clone())?)))
        } else if let Some(blocks) = &batch.blocks {
            let reused = !self.data.is_gaussian();
            let prior = Arc::new(vecchia::Prior::new(latent, exact, (batch, blocks), reused)?);
            let exact = Arc::clone(exact);
            Box::new(move |x| Ok(Box::new(VecchiaSystem::new(&prior, &exact, x.clone())?)))
        } else if !exact.is_empty() {
            let prior = Arc::new(Covariance::new(latent, exact, batch)?);
            Box::new(move |x| Ok(Box::new(DenseSystem::new(&prior, x.clone())?)))
        } else {
            let latent = Arc::clone(latent);
            Box::new(move |x| Ok(Box::new(SparseSystem::new(&latent, batch, x.clone())?)))
        })
    }

    pub fn expand(&self, batch: &Batch, eta: &[f64]) -> Expansion {
        Expansion::new((self.data, &self.families), batch, eta, self.curvature)
    }

    fn iterate(&self, batch: &Batch, field: Vec<f64>, alpha: Vec<f64>) -> Iterate {
        let rows = batch.select(&self.trend).zip(batch.row_units());
        let eta: Vec<f64> = rows.map(|(trend, unit)| trend + field[unit]).collect();
        let expansion = self.expand(batch, &eta);
        let height = expansion.value() - dot(&field, &alpha) / 2.0;
        Iterate { field, alpha, eta, expansion, height }
    }

    /// The first point that is no lower than `from`, on halving the step to `to`.
    fn shorten(&self, batch: &Batch, from: &Iterate, to: &Iterate) -> Option<Iterate> {
        let halved = |halvings: i32| {
            let blend = |a: &[f64], b: &[f64]| {
                a.iter().zip(b).map(|(a, b)| a + (b - a) * 0.5_f64.powi(halvings)).collect()
            };
            self.iterate(batch, blend(&from.field, &to.field), blend(&from.alpha, &to.alpha))
        };
        (1..MOST_HALVINGS).map(halved).find(|next| next.height >= from.height)
    }

    /// The mode is found once a step moves no linear predictor by more than `accuracy`. Under
    /// expectation propagation, that bounds the misfit instead.
    pub fn mode(&self, batch: &'a Batch, start: Option<&Start>, accuracy: f64) -> Result<Mode<'a>> {
        let systems = self.systems(batch)?;
        if !self.data.is_gaussian() {
            return match self.data.approximation {
                Approximation::Laplace => self.laplace((batch, &systems), start, accuracy),
                Approximation::Propagation => self.propagate((batch, &systems), start, accuracy),
                Approximation::Held => self.propagate((batch, &systems), start, f64::INFINITY),
            };
        }
        let precision = |row: &u32| self.families.noise_precision(*row as usize);
        let weights = Vec::from_iter(
            batch.rows.iter().zip(&batch.weights).map(|(row, x)| x * precision(row)),
        );
        let totals = match self.data.has_one_noise() {
            true => batch.totals.iter().map(|total| total * precision(&0)).collect(),
            false => batch.sums(weights.iter().copied()),
        };
        let values = batch.select(&self.data.response).zip(batch.select(&self.trend));
        let values = values.map(|(y, trend)| y - trend).collect();
        let working = Working { weights, values, totals: Precision::diagonal(totals) };
        Ok(Mode { system: systems(&working.totals)?, working, search: None })
    }

    /// The mode. The first step is taken around the linear predictor of any `start`.
    pub(super) fn laplace(
        &self,
        (batch, systems): (&'a Batch, &Systems<'a>),
        start: Option<&Start>,
        accuracy: f64,
    ) -> Result<Mode<'a>> {
        let start = start.map(|start| &start.eta[..]);
        if batch.blocks.is_some() {
            return self.fixed_point((batch, systems), start, accuracy);
        }
        let zeros = vec![0.0; batch.units.len()];
        let mut current = self.iterate(batch, zeros.clone(), zeros);
        let mut start: Option<Vec<f64>> = start.map(|eta| batch.select(eta).collect());
        let mut fresh_before = f64::INFINITY;
        for _ in 0..MOST_FACTORISATIONS {
            let mut eta = start.take().unwrap_or_else(|| current.eta.clone());
            let mut around = self.expand(batch, &eta);
            if !around.is_finite() {
                break;
            }
            let convex = around.precision.weights.iter().any(|&weight| weight < 0.0);
            let (system, at_maximum) = match systems(&around.totals(batch)) {
                Err(Error::Accuracy(_)) if convex => {
                    around = Expansion::new(
                        (self.data, &self.families),
                        batch,
                        &eta,
                        Curvature::Positive,
                    );
                    (systems(&around.totals(batch))?, false)
                }
                system => (system?, true),
            };
            let (weights, totals) = (&around.precision.weights, around.totals(batch));
            let (mut step, mut before) = (around.step_for(&around), None::<f64>);
            loop {
                runtime::check_interrupt()?;
                let rows = eta.iter().zip(batch.select(&self.trend)).zip(&step);
                let values: Vec<f64> =
                    rows.map(|((eta, trend), step)| eta - trend + step).collect();
                let means =
                    batch.means(weights, &totals.weights, &Columns::from_column(values.clone()));
                let solution = system.solve(&means.values)?;
                let field = system.fitted(&solution).values;
                let next = self.iterate(batch, field, solution.alpha.values.clone());
                let size = distance(&next.eta, &eta);
                if before.is_none() {
                    if size < accuracy || (size < ROUNDING && size > fresh_before / 2.0) {
                        if !at_maximum {
                            return Err(no_mode());
                        }
                        let search = Some(Search {
                            eta: next.eta,
                            height: next.height,
                            solution,
                            propagated: None,
                        });
                        return Ok(Mode {
                            working: Working { weights: around.precision.weights, values, totals },
                            system,
                            search,
                        });
                    }
                    fresh_before = size;
                }
                if !(next.height >= current.height || size < SHORT_STEP) {
                    current = self.shorten(batch, &current, &next).unwrap_or(current);
                    break;
                }
                current = next;
                if size < accuracy / 2.0 || before.is_some_and(|last| size >= CONTRACTION * last) {
                    break;
                }
                before = Some(size);
                (eta, step) = (current.eta.clone(), around.step_for(&current.expansion));
            }
        }
        Err(no_mode())
    }
}

pub(super) fn no_mode() -> Error {
    Error::Accuracy(
        "The Newton iteration for the mode of the terms failed. Check the data for extreme values, \
         or try a smaller `sigma` or a shorter `range`."
            .into(),
    )
}
