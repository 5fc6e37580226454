//! The gradient of the likelihood, and an information matrix for the optimiser.
//!
//! The gradient takes one selected inversion, whatever the number of parameters. Unless the data
//! are Gaussian, the mode moves with the parameters and the determinant with the mode, at the rate
//! `s = ½ diag(C) ℓ‴` where `C = (K⁻¹ + W)⁻¹`. One solve for `b = (I + W K)⁻¹ s` carries this to
//! every parameter: a change of `K` gains `bᵀ ∂K α`, and a change of `ℓ′` gains `(K b)ᵀ ∂ℓ′`.
//! Expectation propagation is stationary in its working values, and so needs none of this.
//!
//! For the parameters of the covariance, the information is `½ tₐᵀ P t_b` with `tₐ = ∂ₐV P y`: the
//! mean of the observed and the expected information but for terms of mean zero, at the price of
//! one right-hand side for each parameter. For fixed effects it is `Xᵀ (K + W⁻¹)⁻¹ X`, and for the
//! parameters of a family at least the outer products of the rows' scores. Under expectation
//! propagation, whose fields resolve single rows, those also count as moving `V` by what they do to
//! `W⁻¹`. That shows how a dispersion trades against a rough field.

use super::effects::Effects;
use super::linearisation::Linearisation;
use super::tilted::{Around, Cavities, Tilting};
use super::{Conditioned, Derivatives, Likelihood, Scores, Wanted};
use crate::engine::{AtUnits, Solution, System};
use crate::linalg::{Columns, dot};
use crate::model::{Families, LatentModel, Nudged, Precision};
use crate::{Result, ensure};
use faer::{Mat, MatRef};
use rayon::prelude::*;
use std::ops::Range;

/// The right-hand sides that one step spends on the curvature of Gaussian data; further replicates
/// are left out.
const CURVATURE_COLUMNS: usize = 200;
/// The numbers in a block of right-hand sides for it.
const BLOCK_NUMBERS: usize = 20_000_000;
/// The step of the central differences of a row's log-density in the family's parameters.
const STEP: f64 = 1e-4;

/// What the derivatives at one value of the parameters are made of.
pub(super) struct Scoring<'s, 'a> {
    likelihood: &'s Likelihood<'a>,
    model: &'a LatentModel,
    state: &'s Conditioned<'a>,
    line: Linearisation<'s>,
    contrasts: &'s [Vec<f64>],
}

/// `(tₐ + dₐ)ᵀ V⁻¹ t_b`, and for the fixed effects `Xᵀ V⁻¹ tₐ` and then `Xᵀ V⁻¹ dₐ`.
type Curvature = [Mat<f64>; 2];

fn cross(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    Columns::product(left.transpose(), right).view().to_owned()
}

impl<'a> Likelihood<'a> {
    /// The fraction of the replicates that enter the information of a step.
    pub(super) fn steering_fraction(&self, state: &Conditioned) -> f64 {
        let columns = state.theta.len() * self.replicates();
        let sampled = self.regression.as_ref().filter(|_| !self.model.is_vecchia());
        sampled.map_or(1.0, |_| CURVATURE_COLUMNS as f64 / columns as f64)
    }
}

impl<'s, 'a> Scoring<'s, 'a> {
    pub fn new(
        likelihood: &'s Likelihood<'a>,
        state: &'s Conditioned<'a>,
        contrasts: &'s [Vec<f64>],
    ) -> Result<Self> {
        let model = likelihood.model;
        let fits = |by: &Vec<f64>| by.len() == 1 + model.data.covariates.cols;
        let matching = contrasts.iter().all(fits) && contrasts.is_empty() != model.is_gaussian();
        ensure!(matching, "The contrasts do not match the covariates.");
        Ok(Self {
            likelihood,
            model,
            state,
            line: Linearisation::new(model, &state.setting)?,
            contrasts,
        })
    }

    pub fn scores(&self, wanted: Wanted) -> Result<Scores> {
        let (state, count) = (self.state, self.state.theta.len());
        // Vecchia's approximation gives the information on the covariance with its gradient.
        let by_blocks = self.model.is_vecchia();
        let (gradient, information) = rayon::join(
            || (wanted != Wanted::Information || by_blocks).then(|| self.gradient()).transpose(),
            || match wanted {
                Wanted::Gradient => Ok(Scores::zero(self.profiled(), count)),
                _ if by_blocks => self.information(0.0),
                Wanted::Step => self.information(self.likelihood.steering_fraction(state)),
                Wanted::Information => self.information(1.0),
            },
        );
        let mut found = information?;
        if let Some(mut derivatives) = gradient? {
            if self.model.data.propagates() {
                derivatives.reduce_by(&found.derivatives, &self.model.data.family_indices());
            }
            found.derivatives.add(&derivatives);
        }
        if let Some(regression) = &self.likelihood.regression {
            let mut log_noise = vec![0.0; count];
            for (parameter, &at) in self.line.of_noise.iter().enumerate() {
                log_noise[at] = self.line.slopes.log_noise(parameter, 0);
            }
            let noise = (&state.setting.families, &log_noise[..]);
            regression.add_scores(&mut found, noise, self.contrasts);
        }
        Ok(found)
    }

    /// The solution for the residuals of some members of a batch; with `all`, also for whatever
    /// else enters the gradient as a residual.
    fn residuals(&self, at: usize, members: Range<usize>, all: bool) -> Solution {
        let solution = &self.state.batches[at].solution;
        let Some(regression) = &self.likelihood.regression else { return solution.clone() };
        let contrasts = if all { self.contrasts } else { &self.contrasts[..1] };
        let recipes = regression.means[at].index[members].iter().flat_map(|index| {
            contrasts.iter().map(|by| index.iter().copied().zip(by.iter().copied()).collect())
        });
        solution.combine(&recipes.collect::<Vec<_>>())
    }

    /// Adds the derivatives in the family's parameters and in the fixed effects. For a parameter and
    /// a row, `difference` is that of its kernel between the `moved` families. `by_trend` has the
    /// derivative in each row's trend.
    fn add_rows(
        &self,
        (found, effects): (&mut Derivatives, Effects),
        (moved, difference): (&[Nudged], impl Fn(usize, usize) -> f64 + Sync),
        by_trend: &[f64],
    ) {
        let (data, batch) = (&self.model.data, effects.batch);
        let indices = &data.family_indices();
        let scores = Columns::build(batch.rows.len(), indices.len(), |parameter, out| {
            for (at, y) in batch.select(&data.response).enumerate() {
                let (row, weight) = (batch.rows[at] as usize, batch.weights[at]);
                let of_constant = moved[parameter].difference(row, |x| x.constant(y, weight));
                out[at] = (of_constant + difference(parameter, at)) / (2.0 * STEP);
            }
        });
        for (parameter, &index) in indices.iter().enumerate() {
            found.gradient[index] += scores.col(parameter).iter().sum::<f64>();
        }
        found.add_block(indices, cross(scores.view(), scores.view()).as_ref());
        effects.add_gradient(&mut found.gradient, by_trend);
    }

    /// [`Scoring::add_rows`] for Laplace's approximation. It returns `2b + α`, with which one
    /// product serves for the moving mode and for the quadratic form.
    fn add_at_mode(
        &self,
        found: &mut Derivatives,
        (at, system): (usize, &dyn System),
        known: &AtUnits,
    ) -> Result<Solution> {
        let (batch, solved) = (&self.model.batches[at], &self.state.batches[at]);
        let (expansion, totals) =
            (self.state.setting.expand(batch, &solved.eta), &solved.working.totals);
        let mut by_trend = expansion.skews(batch, known);
        let skews = batch.sums(by_trend.iter().copied());
        let pull = skews.iter().zip(&totals.weights).map(|(skew, weight)| skew / weight);
        let pulled = system.solve(&totals.correlate(Columns::from_column(pull.collect())))?;
        let shift = totals.decorrelate(system.fitted(&pulled)).values;
        for (row, unit) in batch.row_units().enumerate() {
            by_trend[row] +=
                expansion.densities[row][1] - shift[unit] * expansion.precision.weights[row];
        }
        let by_trend = expansion.precision.gather(Columns::from_column(by_trend)).values;
        let (moved, drifts) =
            (self.model.data.nudged(&self.state.theta, STEP), expansion.drifts(known));
        let difference = |parameter: usize, at: usize| {
            let (row, unit) = (batch.rows[at] as usize, batch.local[at] as usize);
            moved[parameter].difference(row, |family| {
                let (y, eta) = (self.model.data.response[row], expansion.predictors[at]);
                let [value, slope, bend, _] = family.weighted(y, batch.weights[at], eta);
                value + (shift[unit] + drifts[at]) * slope + known.variances[unit] * bend / 2.0
            })
        };
        let effects = self.likelihood.effects(self.state, at);
        self.add_rows((found, effects), (&moved, difference), &by_trend);
        let mut partner = solved.solution.clone();
        partner.state.add(2.0, &pulled.state);
        partner.alpha.add(2.0, &pulled.alpha);
        Ok(partner)
    }

    /// [`Scoring::add_rows`] for expectation propagation: means over the tilted distributions.
    fn add_tilted(
        &self,
        found: &mut Derivatives,
        (at, system): (usize, &dyn System),
        known: &AtUnits,
    ) {
        let (batch, solved) = (&self.model.batches[at], &self.state.batches[at]);
        let (working, alpha, moved) = (
            &solved.working,
            &solved.solution.alpha.values,
            self.model.data.nudged(&self.state.theta, STEP),
        );
        let effects = self.likelihood.effects(self.state, at);
        let differences = (!moved.is_empty()).then(|| {
            let cavities = &Cavities::new(&working.totals, known).expect("a sweep has had them");
            let around = Around { cavities, field: &system.fitted(&solved.solution).values, alpha };
            Tilting::new(&self.state.setting, batch).differences(&around, &moved)
        });
        let differences = differences.unwrap_or_default();
        let difference = |parameter: usize, row: usize| differences.col(row)[parameter];
        self.add_rows((found, effects), (&moved, difference), &effects.by_trend(alpha));
    }

    /// One batch's gradient but for the determinant of the prior, and its family's information.
    fn gradient_of(&self, at: usize, system: &dyn System) -> Result<Derivatives> {
        let Self { state, line, .. } = self;
        let (solved, count) = (&state.batches[at], self.model.batches[at].members.len());
        let (inverse, solution) = (system.inverse()?, self.residuals(at, 0..count, true));
        let (mut found, mut partner) = (Derivatives::zero(state.theta.len()), None);
        let fresh;
        let known = match &solved.propagated {
            Some(propagated) => &propagated.at_units,
            None => {
                let needed = !(self.model.is_vecchia() && self.model.is_gaussian());
                fresh = if needed { inverse.at_units()? } else { AtUnits::default() };
                &fresh
            }
        };
        if solved.propagated.is_some() {
            self.add_tilted(&mut found, (at, system), known);
        } else if !solved.eta.is_empty() {
            partner = Some(self.add_at_mode(&mut found, (at, system), known)?);
        }
        let partner = partner.as_ref().unwrap_or(&solution);
        let by_log_det = -(count as f64) / 2.0;
        let gradient = inverse.gradient(&line.slopes, by_log_det, [&solution, partner])?;
        line.add_gradient(&mut found, &gradient);
        if gradient.by_blocks.is_some() {
            return Ok(found);
        }
        let mut by_variance: Vec<f64> = known.diagonal.iter().map(|x| by_log_det * x).collect();
        for col in 0..solution.alpha.cols {
            let pairs = solution.alpha.col(col).iter().zip(partner.alpha.col(col));
            by_variance.iter_mut().zip(pairs).for_each(|(sum, (a, b))| *sum += a * b / 2.0);
        }
        for (parameter, &index) in line.of_noise.iter().enumerate() {
            let units = self.model.batches[at].units.iter().zip(&system.precision().weights);
            let slopes = units.map(|(&unit, p)| line.slopes.log_noise(parameter, unit) / p);
            found.gradient[index] += slopes.zip(&by_variance).map(|(x, by)| x * by).sum::<f64>();
        }
        Ok(found)
    }

    fn gradient(&self) -> Result<Derivatives> {
        let Self { state, line, .. } = self;
        let of_batch =
            |at| self.likelihood.with_system(state, at, |system| self.gradient_of(at, system));
        let (batches, priors): (Result<Vec<_>>, Result<Vec<_>>) = rayon::join(
            || (0..state.batches.len()).into_par_iter().map(of_batch).collect(),
            || {
                let sparse = line.slopes.terms.iter().filter(|_| !self.model.is_dense());
                sparse.map(|term| term.log_det()).collect()
            },
        );
        let mut sum = Derivatives::zero(state.theta.len());
        batches?.iter().for_each(|batch| sum.add(batch));
        for (term, slopes) in priors?.iter().enumerate() {
            let copies = self.likelihood.replicates() * self.model.components[term].copies;
            line.add_term(&mut sum.gradient, term, copies as f64 / 2.0, slopes);
        }
        Ok(sum)
    }

    /// The parameters that move `V`: those of the linearisation, and then any others of the families.
    fn moving(&self) -> Vec<usize> {
        let of_families = self.model.data.family_indices().into_iter();
        let others =
            of_families.filter(|_| self.model.data.propagates() && !self.model.is_vecchia());
        self.line.parameters.iter().copied().chain(others).collect()
    }

    /// `∂W⁻¹ α` for each of those others, with `W` taken to change as `−ℓ″` does.
    fn family_shifts(&self, at: usize, precision: &Precision, alpha: &Columns) -> Columns {
        let (batch, moved) =
            (&self.model.batches[at], self.model.data.nudged(&self.state.theta, STEP));
        let predictors = self.state.setting.expand(batch, &self.state.batches[at].eta).predictors;
        let bends = |families: &Families| {
            let rows = batch.rows.iter().zip(&batch.weights).zip(&predictors);
            batch.sums(rows.map(|((&row, weight), &eta)| {
                let (family, y) =
                    (families.of(row as usize), self.model.data.response[row as usize]);
                family.weighted(y, *weight, eta)[2].abs()
            }))
        };
        let noise = precision.decorrelate(precision.divide(alpha.clone()));
        precision.correlate(Columns::build(alpha.rows, moved.len(), |parameter, out| {
            let [up, down] = moved[parameter].families.each_ref().map(bends);
            for ((out, x), (up, down)) in out.iter_mut().zip(&noise.values).zip(up.iter().zip(down))
            {
                *out = x * (down - up) / (up + down).max(f64::MIN_POSITIVE) / STEP;
            }
        }))
    }

    /// The curvature from some members of one batch.
    fn curvature(
        &self,
        (at, members): (usize, Range<usize>),
        system: &dyn System,
    ) -> Result<Curvature> {
        let (alpha, count) =
            (self.residuals(at, members.clone(), false).alpha, self.moving().len());
        let (batch, solved) = (&self.model.batches[at], &self.state.batches[at]);
        let (mut shifts, skews) = self.line.shifts((batch, system), &alpha)?;
        if count > self.line.parameters.len() {
            shifts.values.append(&mut self.family_shifts(at, system.precision(), &alpha).values);
            shifts.cols = count;
        }
        let images = system.solve(&shifts)?.alpha;
        // Side by side, a parameter's columns for all members make one long column.
        let length = alpha.values.len();
        let long = |x| MatRef::from_column_major_slice(x, length, x.len() / length.max(1));
        let mut products = cross(long(&shifts.values), long(&images.values));
        let mut with_effects = Mat::zeros(self.model.data.covariates.cols, 2 * count);
        if let Some(skews) = &skews {
            let mut rows = products.subrows_mut(0, self.line.parameters.len());
            rows += cross(long(&skews.values), long(&images.values));
        }
        if let Some(regression) = &self.likelihood.regression {
            let (all, of_data) = (&regression.means[at].index, &solved.solution.alpha);
            for (member, index) in all[members].iter().enumerate() {
                with_effects += Mat::from_fn(self.profiled(), 2 * count, |effect, col| {
                    let moved = if col < count { Some(&shifts) } else { skews.as_ref() };
                    let moved = moved.map_or(&[][..], |x| x.col(col % count * alpha.cols + member));
                    dot(moved, of_data.col(index[1 + effect]))
                });
            }
        } else if skews.is_some() && !self.model.coefficients().is_empty() {
            let means = self.likelihood.effects(self.state, at).means();
            with_effects.subcols_mut(0, count).copy_from(images.at_nodes(&means).view());
        }
        Ok([products, with_effects])
    }

    /// The number of fixed effects that are profiled out.
    fn profiled(&self) -> usize {
        self.likelihood.regression.as_ref().map_or(0, |_| self.model.data.covariates.cols)
    }

    /// The information on the covariance, scaled up from about this fraction of the replicates, and
    /// that on the fixed effects.
    fn information(&self, fraction: f64) -> Result<Scores> {
        let (state, moving) = (self.state, self.moving());
        let (count, all) = (moving.len(), self.likelihood.replicates());
        let taken = |members: usize| (members as f64 * fraction.min(1.0)).ceil() as usize;
        let (mut before, mut quotas) = (0, Vec::new());
        for batch in &self.model.batches {
            quotas.push(taken(before + batch.members.len()) - taken(before));
            before += batch.members.len();
        }
        let zero =
            || [Mat::zeros(count, count), Mat::zeros(self.model.data.covariates.cols, 2 * count)];
        let plus = |[a, b]: Curvature, [c, d]: Curvature| [a + c, b + d];
        let units = self.model.batches.iter().map(|batch| batch.units.len());
        let longest = units.fold(state.setting.latent.size(), usize::max);
        let width = (BLOCK_NUMBERS / (count * longest).max(1)).max(1);
        let of_batch = |(at, quota): (usize, usize)| {
            self.likelihood.with_system(state, at, |system| {
                (0..quota).step_by(width).try_fold(zero(), |sum, first| {
                    let members = first..quota.min(first + width);
                    Ok(plus(sum, self.curvature((at, members), system)?))
                })
            })
        };
        let batches = quotas.into_par_iter().enumerate().filter(|batch| batch.1 > 0);
        let curvatures: Vec<Curvature> = batches.map(of_batch).collect::<Result<_>>()?;
        let [products, with_effects] = curvatures.into_iter().fold(zero(), plus);
        let block = products * (all as f64 / taken(all).max(1) as f64 / 2.0);
        let mut found = Scores::zero(self.profiled(), state.theta.len());
        let (effects, information) =
            (self.model.coefficients(), &mut found.derivatives.information);
        for (position, &at) in moving.iter().enumerate() {
            for side in [0, 1] {
                let profiled = with_effects.get(..self.profiled(), side * count + position);
                found.with_effects.col_mut(side * state.theta.len() + at).copy_from(profiled);
            }
            for (&effect, &x) in effects.iter().zip(with_effects.col(position).iter()) {
                (information[(effect, at)], information[(at, effect)]) = (x, x);
            }
        }
        let of_effects = self.likelihood.effects_information(state)?;
        found.derivatives.add_block(&moving, block.as_ref());
        found.derivatives.add_block(self.model.coefficients(), of_effects.as_ref());
        Ok(found)
    }
}
