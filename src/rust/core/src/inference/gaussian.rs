//! The likelihood of Gaussian data, with the fixed effects profiled out.

use super::Layout;
use super::layout::Group;
use super::optimise::{Bounds, Derivatives, Objective, Point};
use super::small::Whitener;
use crate::field::{Columns, Field, Model, Posterior, Prior, Solution, subgrid};
use crate::sparse::{dot, memory};
use crate::{Error, Result, ensure};
use faer::Mat;
use rayon::prelude::*;
use std::f64::consts::TAU;
use std::sync::Arc;

/// Beyond this, the factors of several groups are made again when needed, rather than kept.
const KEPT_BYTES: f64 = 1e9;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// `None` makes `log sigma.e` the last parameter.
    pub sigma_e: Option<f64>,
    pub subgrid: bool,
    /// The restricted likelihood, without a term in `log det XᵀX`.
    pub restricted: bool,
    /// The direction in which the parameters multiply the whole covariance by `exp(2t)`, and how
    /// far they may go. Each evaluation then moves to the best `t`, which costs nothing.
    pub rescale: Option<(Vec<f64>, Bounds)>,
}

pub struct Gaussian<'a> {
    pub(super) model: &'a Model,
    pub(super) layout: &'a Layout,
    pub(super) options: Options,
    /// For each group, the site means of the response and the covariates, and their places.
    pub(super) means: Vec<(Columns, Vec<Vec<usize>>)>,
    /// The weighted cross products of the same columns around their site means.
    pub(super) within: Mat<f64>,
    /// The observations beyond the first at each site.
    pub(super) repeats: f64,
    /// What the weights add to `log det V` beyond the site means' share.
    log_weights: f64,
    /// About the highest frequency that the data resolve; zero where it is not needed.
    frequency: f64,
}

pub(super) struct Solved<'a> {
    pub posterior: Option<Posterior<'a>>,
    pub solution: Solution,
    log_det: f64,
    cross: Mat<f64>,
}

/// What one evaluation leaves for its derivatives.
pub struct State<'a> {
    pub fields: Arc<Vec<Field<'a>>>,
    pub coefficients: Vec<f64>,
    pub(super) priors: Vec<Prior<'a>>,
    pub(super) sigma_e: f64,
    pub(super) delta: Vec<f64>,
    pub(super) groups: Vec<Solved<'a>>,
    /// `Xᵀ V⁻¹ X`.
    pub(super) design: Whitener,
    /// The covariance of the point is this times that of the fields.
    pub(super) inflation: f64,
}

impl State<'_> {
    /// The covariance of the fixed effects.
    pub fn covariance(&self) -> Mat<f64> {
        self.design.inverse() * self.inflation
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// A step of a fit: the factors are kept.
    Derivatives,
    /// The value alone, in the least memory.
    Value { checked: bool },
}

impl<'a> Gaussian<'a> {
    /// The first column of `data` is the response, and the others are covariates.
    pub fn new(
        model: &'a Model,
        layout: &'a Layout,
        data: &Columns,
        options: Options,
    ) -> Result<Self> {
        let rows = layout.rows.count();
        ensure!(data.rows == rows && data.cols > 0, "The data need one row for each observation.");
        ensure!(options.sigma_e.is_none_or(|sd| sd > 0.0), "`sigma.e` must be positive.");
        let means: Vec<_> =
            layout.groups.par_iter().map(|group| layout.collapse(group, data)).collect();
        let mut within = Mat::zeros(data.cols, data.cols);
        let (mut repeats, mut log_weights) = (0, 0.0);
        for (group, (means, index)) in layout.groups.iter().zip(&means) {
            for ((_, rows), index) in group.members.iter().zip(index) {
                if rows.len() == group.sites.len() {
                    continue;
                }
                repeats += rows.len() - group.sites.len();
                log_weights += group.weight.iter().map(|total| total.ln()).sum::<f64>();
                log_weights -=
                    rows.iter().map(|&row| layout.weight[row as usize].ln()).sum::<f64>();
                let spread = Mat::from_fn(rows.len(), data.cols, |at, col| {
                    let row = rows[at] as usize;
                    let mean = means.col(index[col])[layout.local[row] as usize];
                    layout.weight[row].sqrt() * (data.col(col)[row] - mean)
                });
                within += spread.transpose() * &spread;
            }
        }
        let frequency =
            options.rescale.as_ref().map_or(0.0, |_| 1.0 / layout.spacing(&model.space));
        Ok(Self {
            frequency,
            model,
            layout,
            options,
            means,
            within,
            repeats: repeats as f64,
            log_weights,
        })
    }

    pub fn parameter_count(&self) -> usize {
        self.model.parameter_count() + usize::from(self.options.sigma_e.is_none())
    }

    /// The log-likelihood alone. With `checked`, every solve is verified by its residual.
    pub fn value(&self, theta: &[f64], checked: bool) -> Result<Point<State<'a>>> {
        self.compute(theta, Purpose::Value { checked })
    }

    /// Fails if the factorisations behind a state have lost their accuracy.
    pub fn verify(&self, state: &State<'a>) -> Result<()> {
        (0..state.groups.len()).into_par_iter().try_for_each(|at| {
            let response = self.means[at].0.combine(&[vec![(0, 1.0)]]);
            self.with_posterior(state, at, |posterior| posterior.solve_checked(&response).map(drop))
        })
    }

    /// Calls `work` with a group's posterior, which is made again if it was not kept.
    pub(super) fn with_posterior<T>(
        &self,
        state: &State<'a>,
        at: usize,
        work: impl FnOnce(&Posterior<'a>) -> Result<T>,
    ) -> Result<T> {
        let group = &self.layout.groups[at];
        match &state.groups[at].posterior {
            Some(kept) => work(kept),
            None => work(&condition(&state.fields, group, state.sigma_e, &state.delta)?),
        }
    }

    fn solve(
        &self,
        at: usize,
        posterior: Posterior<'a>,
        checked: bool,
        keep: bool,
    ) -> Result<Solved<'a>> {
        let (means, index) = &self.means[at];
        let solution =
            if checked { posterior.solve_checked(means)? } else { posterior.solve(means)? };
        let residual = posterior.residual(&solution);
        let product = |a: usize, b: usize| {
            dot(means.col(a), solution.alpha.col(b)) - dot(solution.state.col(a), residual.col(b))
        };
        let size = self.within.nrows();
        let lower =
            |a, b| if a < b { 0.0 } else { index.iter().map(|own| product(own[a], own[b])).sum() };
        let noise: f64 = posterior.precision.iter().map(|precision| precision.ln()).sum();
        Ok(Solved {
            log_det: index.len() as f64 * (posterior.log_det() - noise),
            cross: Mat::from_fn(size, size, lower),
            posterior: keep.then_some(posterior),
            solution,
        })
    }

    fn compute(&self, theta: &[f64], purpose: Purpose) -> Result<Point<State<'a>>> {
        ensure!(theta.len() == self.parameter_count(), "The parameters do not match the model.");
        let layout = self.layout;
        let fields = Arc::new(self.model.fields(theta)?);
        let sigma_e = self.options.sigma_e.unwrap_or_else(|| theta[theta.len() - 1].exp());
        let (held, working) = Posterior::bytes(&fields)?;
        let keep = purpose == Purpose::Derivatives;
        let prior_bytes = fields.iter().map(Field::prior_bytes).sum::<Result<f64>>()?;
        let at_once = layout.groups.len().min(rayon::current_num_threads()) as f64;
        memory::require(at_once * (held + working) + f64::from(keep) * prior_bytes)?;

        let (mut priors, mut prior_log_det) = (Vec::new(), 0.0);
        for field in fields.iter() {
            if keep {
                priors.push(Prior::new(field)?);
            }
            prior_log_det += priors
                .last()
                .map_or_else(|| field.prior_log_det(), |prior| Ok(prior.log_det(field)))?;
        }
        let delta = subgrid::variances(
            if self.options.subgrid { &fields } else { &[] },
            &layout.rows.sites,
        )?;
        let keep =
            keep && (layout.groups.len() == 1 || layout.groups.len() as f64 * held < KEPT_BYTES);
        let solve = |(at, group)| {
            let posterior = condition(&fields, group, sigma_e, &delta)?;
            self.solve(at, posterior, purpose == Purpose::Value { checked: true }, keep)
        };
        let groups: Vec<_> =
            layout.groups.par_iter().enumerate().map(solve).collect::<Result<_>>()?;

        let mut log_det = self.log_weights + 2.0 * self.repeats * sigma_e.ln();
        log_det -= layout.replicate_count() as f64 * prior_log_det;
        log_det += groups.iter().map(|group| group.log_det).sum::<f64>();
        let cross =
            groups.iter().fold(&self.within / sigma_e.powi(2), |sum, group| sum + &group.cross);
        let design = Whitener::new(cross.get(1.., 1..)).ok_or_else(|| {
            Error::Accuracy("The fixed effects cannot be told apart. Drop a covariate.".into())
        })?;
        let moments: Vec<f64> = cross.col(0).iter().skip(1).copied().collect();
        let coefficients = design.solve(&moments);
        let quadratic = cross[(0, 0)] - dot(&moments, &coefficients);
        let mut count = layout.rows.count() as f64;
        if self.options.restricted {
            count -= coefficients.len() as f64;
            log_det += design.log_det();
        }

        let mut theta = theta.to_vec();
        let mut inflation = 1.0;
        if let Some((direction, bounds)) = &self.options.rescale {
            let best = (quadratic.max(f64::MIN_POSITIVE) / count).ln() / 2.0;
            inflation = (2.0 * bounds.advance(&mut theta, direction, best)).exp();
        }
        let value = -(count * (TAU * inflation).ln() + log_det + quadratic / inflation) / 2.0;
        if !value.is_finite() {
            return Err(Error::Accuracy("The likelihood overflows. Rescale the response.".into()));
        }
        let state =
            State { fields, coefficients, priors, sigma_e, delta, groups, design, inflation };
        Ok(Point { theta, value, state })
    }
}

pub(super) fn condition<'a>(
    fields: &Arc<Vec<Field<'a>>>,
    group: &'a Group,
    sigma_e: f64,
    delta: &[f64],
) -> Result<Posterior<'a>> {
    Posterior::new(Arc::clone(fields), &group.basis, group.precisions(sigma_e, delta))
}

impl<'a> Objective for Gaussian<'a> {
    type State = State<'a>;

    fn evaluate(&self, theta: &[f64]) -> Result<Point<State<'a>>> {
        self.compute(theta, Purpose::Derivatives)
    }

    fn derivatives(&self, point: &Point<State<'a>>) -> Result<Derivatives> {
        self.score(&point.state)
    }

    fn shear(&self, theta: &[f64]) -> Vec<f64> {
        match &self.options.rescale {
            Some((direction, _)) if theta.len() == self.parameter_count() => {
                self.model.shear(theta, direction, self.frequency)
            }
            _ => vec![0.0; theta.len()],
        }
    }

    fn noise(&self) -> Option<usize> {
        self.options.sigma_e.is_none().then(|| self.model.parameter_count())
    }
}
