//! The linear predictor given the data, at given parameters.
//!
//! Around their mode the terms are distributed as they would be given Gaussian working values, so
//! the same kriging serves every family. The estimated fixed effects are in the offset, and their
//! errors are passed in.

use super::batch::Batch;
use super::latent::Latent;
use super::mode::{Mode, Setting, Working};
use super::system::{Inverse, System};
use super::targets::{Linked, Targets};
use super::{LatentModel, Rows};
use crate::family::{Noise, SUBGRID_FLOOR};
use crate::linalg::{Columns, sparse_row};
use crate::terms::Instance;
use crate::{Result, ensure};
use rayon::prelude::*;
use std::sync::Arc;

/// The mode is found once a Newton step moves no linear predictor by more than this.
const ACCURACY: f64 = 1e-6;

pub struct Posterior<'a> {
    pub model: &'a LatentModel,
    pub theta: &'a [f64],
    /// A linear predictor that is near the mode.
    pub start: Option<&'a [f64]>,
    /// Centres the terms on their posterior mean, to the first order in the skewness of the
    /// likelihood, rather than on their mode.
    pub skewed: bool,
}

pub struct Prediction {
    /// Of the terms alone.
    pub means: Vec<f64>,
    /// Of the whole linear predictor.
    pub variances: Option<Vec<f64>>,
}

/// The terms given the data of one batch.
pub(super) struct Conditional<'a> {
    pub batch: &'a Batch,
    pub working: Working,
    pub system: System<'a>,
    pub noise: Vec<Noise>,
    pub inverse: Option<Inverse>,
}

/// A variance that should be `corrected`, but no less than a share of `plain`.
fn floored(plain: f64, corrected: f64) -> f64 {
    corrected.max(SUBGRID_FLOOR * plain)
}

impl<'a> Posterior<'a> {
    /// The setting, whose system joins the weights of each of the `linked` targets too.
    pub(super) fn setting(
        &self,
        terms: Vec<Box<dyn Instance + 'a>>,
        delta: Vec<f64>,
        joined: Option<(&Rows, &[Linked])>,
    ) -> Result<Setting<'a>> {
        let (model, data) = (self.model, &self.model.data);
        model.check_start(self.start)?;
        let designs: Vec<_> = joined.iter().flat_map(|x| x.1).map(|own| &own.design).collect();
        let structure = model.structure(joined.map(|x| x.0), &designs)?;
        let latent = Arc::new(Latent::new(&structure, terms));
        let (family, trend) = (data.families.at(self.theta), model.trend(self.theta));
        Ok(Setting { data, latent, family, trend, delta })
    }

    /// Calls `work` with the setting, the targets, and their share of each batch. With `joined`,
    /// the system can give their variances.
    pub(super) fn with_targets<T>(
        &self,
        rows: &Rows,
        joined: bool,
        work: impl FnOnce(&Setting<'a>, &Targets, &[Linked]) -> Result<T>,
    ) -> Result<T> {
        let terms = self.model.instances(self.theta)?;
        let of_sites = self.model.site_deltas(&terms)?;
        let delta = self.model.unit_deltas(&of_sites);
        let targets = Targets::new(self.model, &terms, &of_sites, rows)?;
        let linked = targets.link(&delta);
        work(&self.setting(terms, delta, joined.then_some((rows, &linked)))?, &targets, &linked)
    }

    pub(super) fn condition<'s>(
        &self,
        setting: &Setting<'s>,
        batch: &'s Batch,
    ) -> Result<Conditional<'s>> {
        let Mode { mut working, system, search } = setting.mode(batch, self.start, ACCURACY)?;
        let noise: Vec<Noise> = setting.noise(batch, &working.totals).collect();
        let mut inverse = None;
        if let Some(search) = search.filter(|_| self.skewed) {
            let of_weights = inverse.insert(system.inverse()?).variances(&batch.design)?;
            let rows = setting.expand(batch, &search.eta).into_iter().zip(batch.row_units());
            for (row, (expansion, unit)) in rows.enumerate() {
                let variance = noise[unit].posterior_variance(of_weights[unit]);
                working.values[row] += expansion[3] * variance / 2.0 / working.weights[row];
            }
        }
        Ok(Conditional { batch, working, system, noise, inverse })
    }

    /// The means at some rows and, if `errors` is given, the variances. `errors` is the covariates
    /// of those rows and a matrix `R` whose `R Rᵀ` is the covariance of the fixed effects.
    pub fn predict(&self, rows: &Rows, errors: Option<[&Columns; 2]>) -> Result<Prediction> {
        let covariates = &self.model.data.covariates;
        let [of_data, mut leverage] = match errors {
            Some([of_rows, root]) => {
                let fits = [of_rows.cols, root.rows] == [covariates.cols; 2]
                    && of_rows.rows == rows.count();
                ensure!(fits, "The covariates of the targets do not match those of the data.");
                [covariates, of_rows].map(|x| Columns::product(x.view(), root.view()))
            }
            None => [covariates.rows, rows.count()].map(|rows| Columns::zeros(rows, 0)),
        };
        let (mut means, mut variances) = (vec![0.0; rows.count()], vec![0.0; rows.count()]);
        let empty = Batch::empty(&self.model.rows);
        self.with_targets(rows, errors.is_some(), |setting, targets, all| {
            for linked in all.iter().filter(|linked| linked.batch.is_some() || errors.is_some()) {
                let batch = linked.batch.map_or(&empty, |at| &self.model.batches[at]);
                let mut given = self.condition(setting, batch)?;
                let (data, known) = (given.working.means(batch, &of_data), given.inverse.take());
                let invert = || known.map_or_else(|| given.system.inverse(), Ok);
                let (solution, inverse) = rayon::join(
                    || given.system.solve_checked(&data.values),
                    || errors.map(|_| invert()).transpose(),
                );
                let (solution, inverse) = (solution?, inverse?);
                let effects: Vec<f64> = given.noise.iter().map(|noise| noise.effect).collect();
                let weights = setting.latent.weights(&solution.state);
                let effects = solution.alpha.scaled(&effects);
                let kriged = |col: usize, unit: usize| {
                    weights.row_product(col, &linked.design, unit)
                        + effects.row_product(col, &linked.ties, unit)
                };
                let of_units =
                    inverse.map(|inverse| given.variances(setting, targets, linked, &inverse));
                let of_units = of_units.transpose()?;
                for (_, member, own) in &linked.members {
                    let pairs =
                        || own.iter().map(|&row| row as usize).zip(linked.places(rows, own));
                    if let Some(index) = data.index.get(*member) {
                        pairs().for_each(|(row, unit)| means[row] = kriged(index[0], unit));
                        leverage.update(|col, out| {
                            pairs()
                                .for_each(|(row, unit)| out[row] -= kriged(index[1 + col], unit));
                        });
                    }
                    if let Some(of_units) = &of_units {
                        pairs().for_each(|(row, unit)| variances[row] = of_units[unit]);
                    }
                }
            }
            Ok(())
        })?;
        for column in leverage.values.chunks(rows.count().max(1)) {
            variances.iter_mut().zip(column).for_each(|(sum, x)| *sum += x * x);
        }
        Ok(Prediction { means, variances: errors.map(|_| variances) })
    }
}

impl Conditional<'_> {
    /// The variance of the terms at each linked target. An error in the weights changes the
    /// estimate of each tied effect against it, by the share that is that effect's gain.
    fn variances(
        &self,
        setting: &Setting,
        targets: &Targets,
        linked: &Linked,
        inverse: &Inverse,
    ) -> Result<Vec<f64>> {
        let of_target = |damped: &mut Vec<f64>, at: usize| {
            let ((weights, values), (tied, shares)) =
                (sparse_row(&linked.design, at), sparse_row(&linked.ties, at));
            values.clone_into(damped);
            let mut of_effects = targets.untied_variance(setting, self.batch, linked, at);
            for (&local, share) in tied.iter().zip(shares) {
                let noise = self.noise[local as usize];
                of_effects += share * share * noise.posterior_variance(0.0);
                let (others, values) = sparse_row(&self.batch.design, local as usize);
                for (other, value) in others.iter().zip(values) {
                    if let Ok(at) = weights.binary_search(other) {
                        damped[at] -= share * noise.gain() * value;
                    }
                }
            }
            let of_weights = inverse.variance((weights, damped))?;
            if linked.on_site[at] {
                return Ok(floored(inverse.variance((weights, values))?, of_weights + of_effects));
            }
            let ceiling = of_weights.max(targets.ceiling[linked.units[at] as usize]);
            Ok(floored(of_weights, ceiling.min(of_weights + of_effects)))
        };
        let all = (0..linked.units.len()).into_par_iter().with_min_len(1024);
        all.map_init(Vec::new, of_target).collect()
    }
}
