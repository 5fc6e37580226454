//! The Laplace approximation to the likelihood of data that are not Gaussian.
//!
//! In each replicate the field at the sites, `f`, has the covariance `K = A Σ Aᵀ + D`, where the
//! diagonal `D` is the subgrid variance. With `ℓ` the log-density of the data and `W = −∂²ℓ/∂f²`,
//! the approximation is `ℓ − ½ fᵀ K⁻¹ f − ½ log det (I + W K)` at the mode of its first two terms.
//! The parameters are those of the fields, then those of the family, then the fixed effects.

mod mode;
mod score;

use super::Layout;
use super::family::{Families, Family};
use super::layout::Group;
use super::optimise::{Derivatives, Objective, Point};
use crate::field::{Columns, Field, Model, Posterior, Prior, add_scaled, subgrid};
use crate::sparse::memory;
use crate::{Error, Result, ensure};
use mode::{Mode, Replicate};
use rayon::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

/// Beyond this, the factors of several replicates are made again when needed, rather than kept.
const KEPT_BYTES: f64 = 1e9;
/// Below about this variance on the scale of the link, `δ` fades smoothly to nothing.
const FADING: f64 = 0.01;

/// The variance of a site's own effect, which is `δ` where that is clearly positive and zero where
/// it is negative, and its derivative in `δ`.
pub(super) fn site_variance(delta: f64) -> [f64; 2] {
    let share = delta.max(0.0) / (delta.max(0.0) + FADING);
    [delta.max(0.0) * share, share * (2.0 - share)]
}

/// Data whose weights are those of their layout.
pub struct Observations {
    pub families: Families,
    pub response: Vec<f64>,
    pub offset: Vec<f64>,
    pub design: Columns,
    pub subgrid: bool,
    /// The mode is found once a Newton step moves no linear predictor by more than this.
    pub tolerance: f64,
    /// The direction and the frequency for [`Model::shear`].
    pub ridge: Option<(Vec<f64>, f64)>,
}

pub struct Laplace<'a> {
    model: &'a Model,
    layout: &'a Layout,
    data: &'a Observations,
    /// The group and the rows of each replicate.
    replicates: Vec<(&'a Group, &'a [u32])>,
    /// The linear predictor at the last mode, from which the next search starts.
    start: Mutex<Option<Vec<f64>>>,
}

/// What the replicates share at one value of the parameters.
struct Shared<'a> {
    fields: Arc<Vec<Field<'a>>>,
    family: Family,
    trend: Vec<f64>,
    delta: Vec<f64>,
}

/// What one evaluation leaves for its derivatives.
pub struct Modes<'a> {
    shared: Shared<'a>,
    priors: Vec<Prior<'a>>,
    modes: Vec<Mode<'a>>,
    /// The linear predictor of each row.
    pub eta: Vec<f64>,
}

impl<'a> Laplace<'a> {
    pub fn new(
        model: &'a Model,
        layout: &'a Layout,
        data: &'a Observations,
        start: Option<Vec<f64>>,
    ) -> Result<Self> {
        let rows = layout.rows.count();
        let lengths = [data.response.len(), data.offset.len(), data.design.rows];
        ensure!(
            lengths.into_iter().chain(start.as_ref().map(Vec::len)).all(|length| length == rows),
            "The data need one row for each observation."
        );
        let members = |group: &'a Group| group.members.iter().map(move |own| (group, &own.1[..]));
        let replicates = layout.groups.iter().flat_map(members).collect();
        Ok(Self { model, layout, data, replicates, start: Mutex::new(start) })
    }

    /// The parameters of the family, and the fixed effects.
    fn split<'t>(&self, theta: &'t [f64]) -> (&'t [f64], &'t [f64]) {
        theta[self.model.parameter_count()..].split_at(self.data.families.design.cols)
    }

    fn replicate<'s>(&'s self, shared: &'s Shared<'a>, at: usize) -> Replicate<'s, 'a> {
        let (group, rows) = self.replicates[at];
        let of_site = |&site: &u32| site_variance(shared.delta[site as usize])[0];
        let variance = group.sites.iter().map(of_site).collect();
        Replicate { layout: self.layout, data: self.data, shared, group, rows, variance }
    }

    /// The log-likelihood. Only with `keep` can derivatives be taken of the result.
    pub(super) fn compute(&self, theta: &[f64], keep: bool) -> Result<Point<Modes<'a>>> {
        let data = self.data;
        let count = self.model.parameter_count() + data.families.design.cols + data.design.cols;
        ensure!(theta.len() == count, "The parameters do not match the model.");
        let (own, effects) = self.split(theta);
        let fields = Arc::new(self.model.fields(theta)?);
        let (held, working) = Posterior::bytes(&fields)?;
        let prior_bytes = fields.iter().map(Field::prior_bytes).sum::<Result<f64>>()?;
        let replicates = self.replicates.len();
        let at_once = replicates.min(rayon::current_num_threads()) as f64;
        memory::require(at_once * (held + working) + prior_bytes)?;
        let mut trend = data.offset.clone();
        for (at, &effect) in effects.iter().enumerate() {
            add_scaled(&mut trend, effect, data.design.col(at));
        }
        let sites = &self.layout.rows.sites;
        let delta = subgrid::variances(if data.subgrid { &fields } else { &[] }, sites)?;
        let shared = Shared { fields, family: data.families.at(own), trend, delta };

        let start = self.start.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let keep = keep && (replicates == 1 || replicates as f64 * held < KEPT_BYTES);
        let find = |at| self.replicate(&shared, at).mode(start.as_deref(), keep);
        let (modes, priors) = rayon::join(
            || (0..replicates).into_par_iter().map(find).collect::<Result<Vec<_>>>(),
            || shared.fields.iter().map(Prior::new).collect::<Result<Vec<_>>>(),
        );
        let (modes, priors) = (modes?, priors?);
        let prior_log_det: f64 =
            priors.iter().zip(shared.fields.iter()).map(|(own, field)| own.log_det(field)).sum();
        let rows = data.response.iter().zip(&self.layout.weight);
        let value = rows.map(|(&y, &weight)| shared.family.constant(y, weight)).sum::<f64>()
            + modes.iter().map(|mode| mode.value + prior_log_det / 2.0).sum::<f64>();
        if !value.is_finite() {
            return Err(Error::Accuracy("The likelihood overflows. Check the offset.".into()));
        }
        let eta = self.in_rows(modes.iter().map(|mode| &mode.eta[..]));
        *self.start.lock().unwrap_or_else(PoisonError::into_inner) = Some(eta.clone());
        Ok(Point { theta: theta.to_vec(), value, state: Modes { shared, priors, modes, eta } })
    }

    /// Values that come replicate by replicate, in the order of the data.
    fn in_rows<'v>(&self, parts: impl Iterator<Item = &'v [f64]>) -> Vec<f64> {
        let mut whole = vec![0.0; self.layout.rows.count()];
        for ((_, rows), part) in self.replicates.iter().zip(parts) {
            rows.iter().zip(part).for_each(|(&row, &value)| whole[row as usize] = value);
        }
        whole
    }

    /// Calls `work` for each replicate with its posterior, which is made again if it was not kept.
    fn for_replicates<T: Send>(
        &self,
        state: &Modes<'a>,
        work: impl Fn(&Replicate, &Mode, &Posterior) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let visit = |(at, mode): (usize, &Mode)| {
            let replicate = self.replicate(&state.shared, at);
            match &mode.posterior {
                Some(kept) => work(&replicate, mode, kept),
                None => work(&replicate, mode, &replicate.condition(&mode.weight)?),
            }
        };
        state.modes.par_iter().enumerate().map(visit).collect()
    }

    /// For each row: the first derivative of its log-density at the mode, minus the second, and
    /// the pull by which skewness takes the posterior mean away from the mode. Fails if the
    /// factorisations have lost their accuracy.
    pub fn expansion(&self, state: &Modes<'a>) -> Result<[Vec<f64>; 3]> {
        let parts = self.for_replicates(state, |replicate, mode, posterior| {
            posterior.solve_checked(&mode.working)?;
            let meshed = posterior.inverse()?.variances(&self.model.space, posterior.basis)?;
            let variances = replicate.posterior_variances(mode, &meshed);
            let terms = replicate.expand(&mode.eta);
            let skew =
                terms.iter().zip(replicate.sites()).map(|(t, at)| t[3] * variances[at] / 2.0);
            let [slope, weight] = [1, 2].map(|order| terms.iter().map(move |t| t[order]));
            Ok::<[Vec<f64>; 3], _>([slope.collect(), weight.map(|x| -x).collect(), skew.collect()])
        })?;
        Ok([0, 1, 2].map(|at| self.in_rows(parts.iter().map(|part| &part[at][..]))))
    }
}

impl<'a> Objective for Laplace<'a> {
    type State = Modes<'a>;

    fn evaluate(&self, theta: &[f64]) -> Result<Point<Modes<'a>>> {
        self.compute(theta, true)
    }

    fn derivatives(&self, point: &Point<Modes<'a>>) -> Result<Derivatives> {
        self.score(point, true)
    }

    fn shear(&self, theta: &[f64]) -> Vec<f64> {
        match &self.data.ridge {
            Some((direction, frequency)) if direction.len() == theta.len() => {
                self.model.shear(theta, direction, *frequency)
            }
            _ => vec![0.0; theta.len()],
        }
    }
}
