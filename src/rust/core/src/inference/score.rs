//! The gradient of the Gaussian likelihood, and its average information.
//!
//! The gradient takes one selected inversion, whatever the number of parameters. The information
//! is `½ tₐᵀ P t_b` with `tₐ = ∂ₐV P y`: the mean of the observed and the expected information but
//! for terms of mean zero, at the price of one right-hand side for each parameter.

use super::linearisation::Linearisation;
use super::optimise::Derivatives;
use super::small::times;
use super::{Gaussian, State};
use crate::Result;
use crate::field::{Columns, Posterior, Sensitivity, Solution, add_scaled};
use crate::sparse::{dot, multiply};
use faer::{Accum, Mat, MatRef};
use rayon::prelude::*;

/// The right-hand sides that one step spends on curvature; further replicates are left out.
const CURVATURE_COLUMNS: usize = 200;
/// The numbers in a block of right-hand sides for it.
const BLOCK_NUMBERS: usize = 20_000_000;

/// `tₐᵀ V⁻¹ t_b` and `Xᵀ V⁻¹ tₐ`, summed over some replicates.
struct Curvature {
    products: Mat<f64>,
    cross: Mat<f64>,
    replicates: usize,
}

impl Curvature {
    fn zero(parameters: usize, effects: usize) -> Self {
        Self {
            products: Mat::zeros(parameters, parameters),
            cross: Mat::zeros(effects, parameters),
            replicates: 0,
        }
    }

    fn plus(self, other: &Self) -> Self {
        let replicates = self.replicates + other.replicates;
        Self {
            products: self.products + &other.products,
            cross: self.cross + &other.cross,
            replicates,
        }
    }
}

impl<'a> Gaussian<'a> {
    /// The gradient, and an information that may rest on only some of many replicates.
    pub(super) fn score(&self, state: &State<'a>) -> Result<Derivatives> {
        let line = self.linearise(state)?;
        let share = CURVATURE_COLUMNS as f64
            / (self.parameter_count() * self.layout.replicate_count()) as f64;
        let (gradient, information) = rayon::join(
            || self.gradient_along(state, &line),
            || self.information_along(state, &line, share),
        );
        Ok(Derivatives { gradient: gradient?, information: information? })
    }

    pub fn gradient(&self, state: &State<'a>) -> Result<Vec<f64>> {
        self.gradient_along(state, &self.linearise(state)?)
    }

    /// The information from all replicates; `None` where the steps of a fit use them all already.
    pub fn full_information(&self, state: &State<'a>) -> Result<Option<Mat<f64>>> {
        if self.parameter_count() * self.layout.replicate_count() <= CURVATURE_COLUMNS {
            return Ok(None);
        }
        self.information_along(state, &self.linearise(state)?, 1.0).map(Some)
    }

    fn linearise(&self, state: &State) -> Result<Linearisation> {
        Linearisation::new(&state.fields, &self.layout.rows.sites, self.options.subgrid)
    }

    /// Weights on the data's columns: first for the residual and then, for the restricted
    /// likelihood, for the whitened covariates, which enter its gradient as further residuals.
    fn contrasts(&self, state: &State) -> Vec<Vec<f64>> {
        let residual = [1.0].into_iter().chain(state.coefficients.iter().map(|beta| -beta));
        let mut contrasts = vec![residual.map(|x| x / state.inflation.sqrt()).collect()];
        if self.options.restricted {
            let rows = state.design.root.row_iter();
            contrasts.extend(rows.map(|row| [0.0].iter().chain(row.iter()).copied().collect()));
        }
        contrasts
    }

    /// The solution for each contrast of each of these members of a group.
    fn solution_for(
        &self,
        state: &State,
        at: usize,
        members: &[Vec<usize>],
        contrasts: &[Vec<f64>],
    ) -> Solution {
        let recipe = |own: &[usize], weights: &[f64]| {
            own.iter().copied().zip(weights.iter().copied()).collect()
        };
        let recipes =
            members.iter().flat_map(|own| contrasts.iter().map(|weights| recipe(own, weights)));
        state.groups[at].solution.combine(&recipes.collect::<Vec<_>>())
    }

    /// For each parameter, the derivative of the variance of each site's mean in a group.
    fn noise_slopes(&self, state: &State, line: &Linearisation, at: usize) -> Vec<Vec<f64>> {
        let group = &self.layout.groups[at];
        let partials: Vec<[f64; 2]> =
            group.variances(state.sigma_e, &state.delta).map(|v| v.1).collect();
        let by_field = line.delta.iter().map(|slope| {
            group
                .sites
                .iter()
                .zip(&partials)
                .map(|(&site, by)| by[1] * slope[site as usize])
                .collect()
        });
        let by_noise = self.options.sigma_e.is_none().then(|| {
            let sites = group.weight.iter().zip(&partials);
            sites.map(|(weight, by)| 2.0 * by[0] * state.sigma_e.powi(2) / weight).collect()
        });
        by_field.chain(by_noise).collect()
    }

    fn gradient_along(&self, state: &State<'a>, line: &Linearisation) -> Result<Vec<f64>> {
        let contrasts = self.contrasts(state);
        let of_group = |at: usize, posterior: &Posterior| -> Result<Vec<f64>> {
            let members = &self.means[at].1;
            let solution = self.solution_for(state, at, members, &contrasts);
            let (inverse, count) = (posterior.inverse()?, members.len() as f64);
            let mut sensitivity = Sensitivity::zero(&state.fields);
            sensitivity.add_posterior(posterior, &inverse, -count / 2.0)?;
            sensitivity.add_products(posterior, [&solution, &solution], 0.5);
            let variances = inverse.variances(&self.model.space, posterior.basis)?;
            let by_variance = |(site, (precision, variance)): (usize, (&f64, f64))| {
                let squares: f64 = solution.alpha.values[site..]
                    .iter()
                    .step_by(solution.alpha.rows)
                    .map(|a| a * a)
                    .sum();
                (squares - count * precision * (1.0 - precision * variance)) / 2.0
            };
            let by_variance: Vec<f64> =
                posterior.precision.iter().zip(variances).enumerate().map(by_variance).collect();
            let slopes = self.noise_slopes(state, line, at);
            let mut gradient: Vec<f64> =
                slopes.iter().map(|slope| dot(slope, &by_variance)).collect();
            add_scaled(&mut gradient, 1.0, &sensitivity.gradient(&line.tangents));
            Ok(gradient)
        };
        let of_groups = || {
            let groups = (0..state.groups.len()).into_par_iter();
            groups
                .map(|at| self.with_posterior(state, at, |own| of_group(at, own)))
                .collect::<Result<Vec<_>>>()
        };
        let of_priors = || {
            let (mut sensitivity, count) =
                (Sensitivity::zero(&state.fields), self.layout.replicate_count());
            sensitivity.add_prior(&state.fields, &state.priors, count as f64 / 2.0)?;
            Ok(sensitivity.gradient(&line.tangents))
        };
        let (groups, priors): (_, Result<_>) = rayon::join(of_groups, of_priors);
        let mut gradient = vec![0.0; self.parameter_count()];
        groups?.iter().chain([&priors?]).for_each(|part| add_scaled(&mut gradient, 1.0, part));
        if let (None, Some(by_noise)) = (self.options.sigma_e, gradient.last_mut()) {
            let squares: f64 =
                contrasts.iter().map(|c| dot(c, &times(self.within.as_ref(), c))).sum();
            *by_noise += squares / state.sigma_e.powi(2) - self.repeats;
        }
        Ok(gradient)
    }

    /// The curvature from some members of one group.
    fn curvature(
        &self,
        state: &State,
        line: &Linearisation,
        at: usize,
        posterior: &Posterior,
        members: &[Vec<usize>],
    ) -> Result<Curvature> {
        let (parameters, effects) = (self.parameter_count(), state.coefficients.len());
        let alpha = self.solution_for(state, at, members, &self.contrasts(state)[..1]).alpha;
        let mut shifts = line.shifts(&state.fields, &state.priors, posterior.basis, &alpha)?;
        shifts.cols = parameters * alpha.cols;
        shifts.values.resize(shifts.rows * shifts.cols, 0.0);
        let slopes = self.noise_slopes(state, line, at);
        shifts.update(|col, out| {
            let terms = slopes[col / alpha.cols].iter().zip(alpha.col(col % alpha.cols));
            out.iter_mut().zip(terms).for_each(|(sum, (slope, alpha))| *sum += slope * alpha);
        });
        let solved = posterior.solve(&shifts)?.alpha;
        let mut curvature =
            Curvature { replicates: members.len(), ..Curvature::zero(parameters, effects) };
        // Side by side, a parameter's columns for all members make one long column.
        let [left, right] = [&shifts, &solved].map(|columns: &Columns| {
            MatRef::from_column_major_slice(&columns.values, alpha.values.len(), parameters)
        });
        multiply(curvature.products.as_mut(), Accum::Replace, left.transpose(), right, 1.0);
        for (member, own) in members.iter().enumerate() {
            curvature.cross += Mat::from_fn(effects, parameters, |effect, parameter| {
                dot(
                    self.means[at].0.col(own[1 + effect]),
                    solved.col(parameter * alpha.cols + member),
                )
            });
        }
        Ok(curvature)
    }

    /// The average information, scaled up from about this share of the replicates.
    fn information_along(
        &self,
        state: &State<'a>,
        line: &Linearisation,
        share: f64,
    ) -> Result<Mat<f64>> {
        let (parameters, effects) = (self.parameter_count(), state.coefficients.len());
        let all = self.layout.replicate_count();
        let taken = |members: usize| (members as f64 * share.min(1.0)).ceil() as usize;
        let (mut before, mut quotas) = (0, Vec::new());
        for (_, members) in &self.means {
            quotas.push(taken(before + members.len()) - taken(before));
            before += members.len();
        }
        let of_group = |(at, quota): (usize, usize)| {
            let numbers = parameters.max(1) * state.groups[at].solution.state.rows;
            let mut blocks = self.means[at].1[..quota].chunks((BLOCK_NUMBERS / numbers).max(1));
            self.with_posterior(state, at, |posterior| {
                blocks.try_fold(Curvature::zero(parameters, effects), |sum, members| {
                    Ok(sum.plus(&self.curvature(state, line, at, posterior, members)?))
                })
            })
        };
        let groups = quotas.into_par_iter().enumerate().filter(|group| group.1 > 0);
        let groups: Vec<Curvature> = groups.map(of_group).collect::<Result<_>>()?;
        let Curvature { products, mut cross, replicates } =
            groups.iter().fold(Curvature::zero(parameters, effects), Curvature::plus);
        let mut information =
            (&products + products.transpose()) * (all as f64 / replicates.max(1) as f64 / 4.0);
        if self.options.sigma_e.is_none() {
            let residual = &self.contrasts(state)[0];
            let spread = times((&self.within / state.sigma_e.powi(2)).as_ref(), residual);
            information[(parameters - 1, parameters - 1)] += 2.0 * dot(residual, &spread);
            (0..effects)
                .for_each(|effect| cross[(effect, parameters - 1)] += 2.0 * spread[1 + effect]);
        }
        if replicates == all {
            let explained = &state.design.root * &cross;
            information -= explained.transpose() * &explained * 0.5;
        }
        Ok(information)
    }
}
