//! The mode of one replicate's field, by safeguarded Newton steps.
//!
//! A step is the kriging of working values `f + g / w` with the noise `1 / w`. A site's own effect
//! adds to that noise, so the system keeps its pattern. Since `f = K α` is linear in `α`, a step can
//! be shortened without a product with `K⁻¹`. A factorisation is reused while its steps shrink
//! quickly, but only one made at the mode can end the search.

use super::{Observations, Shared};
use crate::field::{Columns, Posterior, Solution};
use crate::inference::Layout;
use crate::inference::family::Taylor;
use crate::inference::layout::Group;
use crate::sparse::dot;
use crate::{Error, Result, runtime};
use std::sync::Arc;

const MOST_FACTORISATIONS: usize = 100;
const MOST_HALVINGS: i32 = 50;
/// A factorisation is reused while each step is at most this share of the one before.
const CONTRACTION: f64 = 0.3;
/// The gain from a shorter step than this can be lost in rounding, so it is taken on trust.
const SHORT_STEP: f64 = 1e-3;
/// Fresh steps below this that no longer shrink are the rounding of the solves.
const ROUNDING: f64 = 1e-5;
/// Keeps the working values finite where the log-density is flat.
const LEAST_WEIGHT: f64 = 1e-30;

pub(super) struct Replicate<'s, 'a> {
    pub layout: &'a Layout,
    pub data: &'a Observations,
    pub shared: &'s Shared<'a>,
    pub group: &'a Group,
    pub rows: &'a [u32],
    /// Of each site's own effect.
    pub variance: Vec<f64>,
}

pub(super) struct Mode<'a> {
    /// The approximation, without the constants of the family and the determinant of the prior.
    pub value: f64,
    /// The linear predictor of each of the replicate's rows.
    pub eta: Vec<f64>,
    /// `W` and the working values at each site, and the solution for them.
    pub weight: Vec<f64>,
    pub working: Columns,
    pub solution: Solution,
    pub posterior: Option<Posterior<'a>>,
}

/// A field `f = K α` at the sites, with the log-density of it and the data.
struct Iterate {
    field: Vec<f64>,
    alpha: Vec<f64>,
    eta: Vec<f64>,
    terms: Vec<Taylor>,
    height: f64,
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    let gaps = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    gaps.max_by(f64::total_cmp).map_or(0.0, |gap| if gap.is_nan() { f64::INFINITY } else { gap })
}

impl<'a> Replicate<'_, 'a> {
    /// The place of each row's site in the group.
    pub fn sites(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|&row| self.layout.local[row as usize] as usize)
    }

    /// The replicate's share of values for all rows.
    pub fn own<'v>(&'v self, values: &'v [f64]) -> impl Iterator<Item = f64> + 'v {
        self.rows.iter().map(|&row| values[row as usize])
    }

    pub fn site_sums(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.variance.len()];
        self.sites().zip(values).for_each(|(site, value)| sums[site] += value);
        sums
    }

    /// The weighted log-density of each row, with its derivatives.
    pub fn expand(&self, eta: &[f64]) -> Vec<Taylor> {
        let data = self.own(&self.data.response).zip(self.own(&self.layout.weight));
        let expand = |((y, weight), &eta): ((f64, f64), &f64)| {
            let [value, slope, bend, skew] = self.shared.family.kernel(y, eta).map(|x| weight * x);
            [value, slope, bend.min(-LEAST_WEIGHT), skew]
        };
        data.zip(eta).map(expand).collect()
    }

    pub fn condition(&self, weight: &[f64]) -> Result<Posterior<'a>> {
        let precision = weight.iter().zip(&self.variance).map(|(w, d)| w / (1.0 + w * d));
        Posterior::new(Arc::clone(&self.shared.fields), &self.group.basis, precision.collect())
    }

    /// `K α` for a solution of one column.
    pub fn field(&self, posterior: &Posterior, solution: &Solution) -> Vec<f64> {
        let meshed = posterior.node_values(&solution.state).at_places(posterior.basis).values;
        let own = self.variance.iter().zip(&solution.alpha.values);
        meshed.iter().zip(own).map(|(meshed, (d, alpha))| meshed + d * alpha).collect()
    }

    /// The variance of `f` given the data, from that of its part on the mesh.
    pub fn posterior_variances(&self, mode: &Mode, meshed: &[f64]) -> Vec<f64> {
        let sites = mode.weight.iter().zip(&self.variance).zip(meshed);
        sites.map(|((w, d), v)| (d + v / (1.0 + w * d)) / (1.0 + w * d)).collect()
    }

    fn iterate(&self, field: Vec<f64>, alpha: Vec<f64>) -> Iterate {
        let rows = self.own(&self.shared.trend).zip(self.sites());
        let eta: Vec<f64> = rows.map(|(trend, site)| trend + field[site]).collect();
        let terms = self.expand(&eta);
        let height = terms.iter().map(|t| t[0]).sum::<f64>() - dot(&field, &alpha) / 2.0;
        Iterate { field, alpha, eta, terms, height }
    }

    /// The working values around `eta`, for a factorisation whose rows had the `curvature`.
    fn working(&self, eta: &[f64], terms: &[Taylor], curvature: &[f64], weight: &[f64]) -> Columns {
        let rows = eta.iter().zip(self.own(&self.shared.trend)).zip(terms).zip(curvature);
        let sums = self.site_sums(rows.map(|(((eta, trend), t), w)| w * (eta - trend) + t[1]));
        Columns::from_column(sums.iter().zip(weight).map(|(sum, w)| sum / w).collect())
    }

    /// The first point that is no lower than `from`, on halving the way to `to`.
    fn shorten(&self, from: &Iterate, to: &Iterate) -> Option<Iterate> {
        let part_way = |halvings: i32| {
            let blend = |a: &[f64], b: &[f64]| {
                a.iter().zip(b).map(|(a, b)| a + (b - a) * 0.5_f64.powi(halvings)).collect()
            };
            self.iterate(blend(&from.field, &to.field), blend(&from.alpha, &to.alpha))
        };
        (1..MOST_HALVINGS).map(part_way).find(|next| next.height >= from.height)
    }

    /// `start` is a linear predictor for all rows, around which the first step is taken.
    pub fn mode(&self, start: Option<&[f64]>, keep: bool) -> Result<Mode<'a>> {
        let zeros = vec![0.0; self.variance.len()];
        let mut current = self.iterate(zeros.clone(), zeros);
        let mut start: Option<Vec<f64>> = start.map(|eta| self.own(eta).collect());
        let (tolerance, mut fresh_before) = (self.data.tolerance, f64::INFINITY);
        for _ in 0..MOST_FACTORISATIONS {
            let mut eta = start.take().unwrap_or_else(|| current.eta.clone());
            let mut terms = self.expand(&eta);
            if !terms.as_flattened().iter().all(|x| x.is_finite()) {
                break;
            }
            let curvature: Vec<f64> = terms.iter().map(|t| -t[2]).collect();
            let weight = self.site_sums(curvature.iter().copied());
            let posterior = self.condition(&weight)?;
            let mut before: Option<f64> = None;
            loop {
                runtime::check_interrupt()?;
                let working = self.working(&eta, &terms, &curvature, &weight);
                let solution = posterior.solve(&working)?;
                let next =
                    self.iterate(self.field(&posterior, &solution), solution.alpha.values.clone());
                let size = distance(&next.eta, &eta);
                if before.is_none() {
                    if size < tolerance || (size < ROUNDING && size > fresh_before / 2.0) {
                        let own = weight.iter().zip(&self.variance).map(|(w, d)| (w * d).ln_1p());
                        let value = next.height - (posterior.log_det() + own.sum::<f64>()) / 2.0;
                        let (eta, posterior) = (next.eta, keep.then_some(posterior));
                        return Ok(Mode { value, eta, weight, working, solution, posterior });
                    }
                    fresh_before = size;
                }
                if !(next.height >= current.height || size < SHORT_STEP) {
                    current = self.shorten(&current, &next).unwrap_or(current);
                    break;
                }
                current = next;
                if size < tolerance / 2.0 || before.is_some_and(|last| size >= CONTRACTION * last) {
                    break;
                }
                before = Some(size);
                (eta, terms) = (current.eta.clone(), current.terms.clone());
            }
        }
        Err(Error::Accuracy(
            "The Newton iteration for the mode of the field failed. Check the offset and the \
             response for extreme values, or try a smaller `sigma` or a shorter `range`."
                .into(),
        ))
    }
}
