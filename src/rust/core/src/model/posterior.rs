//! The linear predictor given the data, at given parameters.
//!
//! Around their mode the terms are distributed as they would be given Gaussian working values, so
//! the same kriging serves every family. Those values have a positive precision, which is not quite
//! that of the likelihood where a log-density is convex. The estimated fixed effects are in the
//! offset, and their errors are passed in.

use super::batch::Batch;
use super::expansion::Curvature;
use super::mode::{Mode, Setting, Working};
use super::system::{AtUnits, System};
use super::targets::{Linked, link};
use super::{LatentModel, Rows};
use crate::linalg::{Columns, add_scaled};
use crate::{Result, ensure, memory};

/// The mode is found once a Newton step moves no linear predictor by more than this.
const ACCURACY: f64 = 1e-6;
/// More targets than this times the root of the weights are never found sooner by solves.
const FEW_TARGETS: usize = 100;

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
    pub system: Box<dyn System + 'a>,
    /// What the inverse gives at the units, if that was needed.
    pub at_units: Option<AtUnits>,
}

impl<'a> Posterior<'a> {
    /// Calls `work` with the setting and the targets of each batch. Their `variances` come from
    /// the inverse on a pattern that joins them, unless they are few.
    pub(super) fn with_targets<T>(
        &self,
        rows: &Rows,
        variances: bool,
        work: impl FnOnce(&Setting<'a>, &[Linked]) -> Result<T>,
    ) -> Result<T> {
        let model = self.model;
        model.check_parameters(self.theta)?;
        let extensions = model.site_fields.iter().map(|field| {
            let component = &model.components[field.term];
            field.extend((component, &component.own(self.theta)), [&model.rows, rows])
        });
        let extensions: Vec<_> = extensions.collect::<Result<_>>()?;
        let mut linked = link((model, self.theta), rows, &extensions)?;
        let narrow = |own: &Linked| own.wide.iter().filter(|wide| !**wide).count();
        let most = linked.iter().map(narrow).max().unwrap_or(0);
        let most = if variances { most } else { 0 };
        let few = most.pow(2) <= FEW_TARGETS.pow(2) * model.rows.weights;
        let plain = few.then(|| model.structure(None, &[])).transpose()?;
        let structure = match plain.filter(|own| most == 0 || own.prefers_solves(most)) {
            Some(plain) => plain,
            None => {
                linked.iter_mut().for_each(|own| own.joined = true);
                model.structure(Some(rows), &linked)?
            }
        };
        work(&Setting::new(model, &structure, self.theta, Curvature::Positive)?, &linked)
    }

    pub(super) fn condition<'s>(
        &self,
        setting: &Setting<'s>,
        batch: &'s Batch,
    ) -> Result<Conditional<'s>> {
        self.model.check_start(self.start)?;
        let Mode { mut working, system, search } = setting.mode(batch, self.start, ACCURACY)?;
        let mut at_units = None;
        // The variational bound has the mean already.
        if let Some(search) = search.filter(|_| self.skewed && !setting.family.is_variational()) {
            let known = at_units.insert(system.inverse()?.at_units()?);
            let expansion = setting.expand(batch, &search.eta);
            add_scaled(&mut working.values, 1.0, &expansion.step(expansion.skews(batch, known)));
        }
        Ok(Conditional { batch, working, system, at_units })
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
        self.with_targets(rows, errors.is_some(), |setting, all| {
            for linked in all.iter().filter(|linked| linked.batch.is_some() || errors.is_some()) {
                let batch = linked.batch.map_or(&empty, |at| &self.model.batches[at]);
                let Conditional { working, system, .. } = self.condition(setting, batch)?;
                let data = working.means(batch, &of_data);
                memory::require(16.0 * linked.units.len() as f64 * data.values.cols as f64)?;
                let (kriged, of_units) = rayon::join(
                    || system.krige(&system.solve_checked(&data.values)?, linked),
                    || errors.map(|_| system.variances(linked)).transpose(),
                );
                let (kriged, of_units) = (kriged?, of_units?);
                if all.len() == 1 {
                    system.remember();
                }
                for (_, member, own) in &linked.members {
                    let pairs =
                        || own.iter().map(|&row| row as usize).zip(linked.places(rows, own));
                    if let Some(index) = data.index.get(*member) {
                        pairs().for_each(|(row, unit)| means[row] = kriged.col(index[0])[unit]);
                        leverage.update(|col, out| {
                            pairs().for_each(|(row, unit)| {
                                out[row] -= kriged.col(index[1 + col])[unit]
                            });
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
