//! One field at given parameters, and its derivatives in them.

use super::definition::log_normaliser;
use super::level::Level;
use super::spectrum::split;
use super::{Amplitude, Discretisation, Method, Scale, Space, Spde, Spectrum, Tensor, rational};
use crate::linalg::Columns;
use crate::{Error, Result};
use rayon::prelude::*;
use std::array::from_fn;

/// Beyond this, `κ²` is almost lost in the rounding of the diagonal of `K`.
const MAX_CONDITION: f64 = 1e14;
/// The relative step of the central differences of the approximation's few coefficients.
const STEP: f64 = 1e-4;
/// They bend sharply within this distance of a whole `α`, so the step in `ν` is shorter there.
const NEAR_WHOLE: f64 = 0.1;

pub struct Field<'a> {
    pub space: &'a Space,
    pub spde: &'a Spde,
    pub nu: f64,
    pub log_kappa: Vec<f64>,
    pub log_tau: Vec<f64>,
    /// The parameters of an estimated `H`.
    pub anisotropy: Vec<f64>,
    pub spectrum: Spectrum,
    /// A bound on the eigenvalues of `B⁻¹ K`.
    pub lambda_max: f64,
    /// `K` on the graph.
    pub(super) k: Vec<f64>,
    /// The weights are `scale · v`.
    pub scale: Vec<f64>,
    pub(super) level: Option<Level>,
    /// The nodes that set `min κ²` and `lambda_max`.
    slowest: usize,
    fastest: usize,
}

/// The derivative of a [`Field`] in one parameter.
pub struct Tangent {
    pub(super) spectrum: Spectrum,
    /// Empty where `K` does not change.
    pub(super) k: Vec<f64>,
    pub log_scale: Vec<f64>,
}

fn relative(logs: &[f64], floor: f64) -> Vec<f64> {
    logs.iter().map(|log| (log - floor).exp()).collect()
}

/// The first position of the largest value, and that value.
fn highest(values: impl Iterator<Item = f64>) -> (usize, f64) {
    let higher = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 { next } else { best };
    values.enumerate().fold((0, f64::NEG_INFINITY), higher)
}

impl<'a> Field<'a> {
    pub(super) fn new(space: &'a Space, spde: &'a Spde, theta: &[f64]) -> Result<Self> {
        let (definition, n) = (&spde.definition, space.n());
        let [log_nu, of_scale, amplitude, anisotropy] = definition.split(theta);
        let nu = definition.smoothness(log_nu)?;
        let alpha = nu + space.dim as f64 / 2.0;
        let [log_kappa, log_tau] = definition.levels(n, nu, of_scale, amplitude);

        let slowest = highest(log_kappa.iter().map(|x| -x)).0;
        let floor = log_kappa[slowest];
        let mut k = spde.stiffness.values(&definition.diffusion.tensor(anisotropy, 0));
        let shrink = (-2.0 * floor).exp();
        k.iter_mut().for_each(|x| *x *= shrink);
        let (b, kappa) = (&spde.stiffness.mass, relative(&log_kappa, floor));
        for i in 0..n {
            space.mass_row(b, i).for_each(|(slot, j, x)| k[slot] += x * kappa[i] * kappa[j]);
        }
        let (fastest, bound) = highest((0..n).map(|node| row_bound(space, node, &k, &k)));
        let weight = |i: usize| (-log_tau[i] - alpha * floor).exp() / space.mass[i].sqrt();
        let scale: Vec<f64> =
            (0..n).map(|i| if spde.pinned[i] { 0.0 } else { weight(i) }).collect();
        if !(1.0..=MAX_CONDITION).contains(&bound) {
            return Err(Error::Accuracy(format!(
                "The range is about {:.0e} times the mesh's shortest edge, near node {}, which is \
                 more than double precision can hold. Use a shorter `range`, or a mesh with a \
                 larger `cutoff`.",
                (nu * bound).sqrt(),
                fastest + 1
            )));
        }
        if !(0..n).all(|i| spde.pinned[i] || (1e-100..1e100).contains(&scale[i])) {
            let message = "The field's variance is out of range. Check `sigma`, `tau` and `range`.";
            return Err(Error::Accuracy(message.into()));
        }
        // The margin keeps the interval open when the range is far below the edges.
        let lambda_max = bound + 0.1;
        let Discretisation { method, order, .. } = spde.discretisation;
        let spectrum = Spectrum::new(method, alpha, order, lambda_max)?;
        let level = Level::new(space, (&mut k, b), lambda_max, &kappa);
        let anisotropy = anisotropy.to_vec();
        Ok(Self {
            space,
            spde,
            nu,
            log_kappa,
            log_tau,
            anisotropy,
            spectrum,
            lambda_max,
            k,
            scale,
            level,
            slowest,
            fastest,
        })
    }

    pub fn alpha(&self) -> f64 {
        self.nu + self.space.dim as f64 / 2.0
    }

    /// The logarithm of the Matérn standard deviation that belongs to `κ` and `τ` at each node.
    pub fn log_sigma(&self) -> Vec<f64> {
        let shift = log_normaliser(self.nu, self.space.dim);
        self.log_tau.iter().zip(&self.log_kappa).map(|(t, k)| shift - self.nu * k - t).collect()
    }

    /// The lowest order of the covariance method within `tol`. Where `ν` is estimated, it is the
    /// order that serves every `ν`, so that the approximation does not bias the estimate.
    pub fn lowest_order(&self, tol: f64) -> Result<usize> {
        let fraction = if self.spde.definition.nu.is_none() { 0.5 } else { split(self.alpha()).1 };
        if fraction == 0.0 { Ok(0) } else { rational::lowest_order(fraction, self.lambda_max, tol) }
    }

    /// The derivatives of the approximation in `ν` and in `log λmax`, where they are needed.
    fn slopes(&self) -> Result<[Spectrum; 2]> {
        let (definition, alpha) = (&self.spde.definition, self.alpha());
        let Discretisation { method, order, .. } = self.spde.discretisation;
        let slope = |needed: bool, by_alpha: f64, by_log: f64| -> Result<Spectrum> {
            if !needed {
                return Ok(self.spectrum.zeroed());
            }
            let at = |sign: f64| {
                let lambda_max = self.lambda_max * (sign * by_log).exp();
                Spectrum::new(method, alpha + sign * by_alpha, order, lambda_max)
            };
            let half = 0.5 / (by_alpha + by_log);
            Ok(at(1.0)?.blend(1.0, &at(-1.0)?, -1.0).blend(half, &self.spectrum, 0.0))
        };
        let gap = (alpha - alpha.round()).abs();
        let step = STEP * gap * (gap / NEAR_WHOLE).clamp(0.2, 1.0);
        let by_nu = slope(definition.nu.is_none(), step, 0.0)?;
        Ok([by_nu, slope(matches!(method, Method::Covariance | Method::Absolute(_)), 0.0, STEP)?])
    }

    /// The derivative in each of the field's parameters.
    pub fn tangents(&self) -> Result<Vec<Tangent>> {
        let slopes = self.slopes()?;
        let count = self.spde.definition.parameter_count();
        Ok((0..count).into_par_iter().map(|at| self.tangent(at, &slopes)).collect())
    }

    fn tangent(&self, parameter: usize, slopes: &[Spectrum; 2]) -> Tangent {
        let (space, definition, n) = (self.space, &self.spde.definition, self.space.n());
        let unit: Vec<f64> =
            (0..definition.parameter_count()).map(|at| f64::from(at == parameter)).collect();
        let [log_nu, of_scale, amplitude, anisotropy] =
            definition.split(&unit).map(|group| group.iter().position(|&x| x == 1.0));
        let nu = log_nu.map_or(0.0, |_| self.nu);
        let column = |at: Option<usize>, design: &Columns| {
            at.map_or(vec![0.0; n], |at| design.col(at).to_vec())
        };
        let mut log_kappa = column(of_scale, &definition.scale.1.design);
        if definition.scale.0 == Scale::Range {
            log_kappa.iter_mut().for_each(|x| *x = nu / self.nu / 2.0 - *x);
        }
        let normaliser = |sign: f64| log_normaliser(self.nu + sign * STEP * nu, space.dim);
        let shift = (normaliser(1.0) - normaliser(-1.0)) / (2.0 * STEP);
        let given = column(amplitude, &definition.amplitude.1.design);
        let other = |i: usize| shift - nu * self.log_kappa[i] - self.nu * log_kappa[i] - given[i];
        let log_tau = match definition.amplitude.0 {
            Amplitude::Tau => given,
            Amplitude::Sigma => (0..n).map(other).collect(),
        };

        let (floor, by_floor) = (self.log_kappa[self.slowest], log_kappa[self.slowest]);
        let mut k = Vec::new();
        if let Some(at) = anisotropy {
            k = self.spde.stiffness.values(&self.tensor_slope(at));
            k.iter_mut().for_each(|x| *x *= (-2.0 * floor).exp());
        } else if log_kappa.iter().any(|&x| x != 0.0) {
            k = self.k.iter().map(|x| -2.0 * by_floor * x).collect();
            let kappa = relative(&self.log_kappa, floor);
            for i in 0..n {
                for (slot, j, x) in space.mass_row(&self.spde.stiffness.mass, i) {
                    k[slot] += (log_kappa[i] + log_kappa[j]) * x * kappa[i] * kappa[j];
                }
            }
        }
        let bound = if k.is_empty() { 0.0 } else { row_bound(space, self.fastest, &self.k, &k) };
        let spectrum = slopes[0].blend(nu, &slopes[1], bound / self.lambda_max);
        let log_scale = log_tau.iter().map(|t| -t - nu * floor - self.alpha() * by_floor).collect();
        Tangent { spectrum, k, log_scale }
    }

    /// The parameters of `H`, with one of them moved.
    fn moved_anisotropy(&self, at: usize, by: f64) -> Vec<f64> {
        let mut moved = self.anisotropy.clone();
        moved[at] += by;
        moved
    }

    fn tensor_slope(&self, at: usize) -> Tensor {
        let diffusion = &self.spde.definition.diffusion;
        let [up, down] =
            [STEP, -STEP].map(|by| diffusion.tensor(&self.moved_anisotropy(at, by), 0));
        from_fn(|i| from_fn(|j| (up[i][j] - down[i][j]) / (2.0 * STEP)))
    }
}

/// Gershgorin's bound from one row of `C^(-1/2) K C^(1/2)`, with the signs of `k` on `values`: the
/// bound itself for `values = k`, and its derivative for the derivative of `k`.
fn row_bound(space: &Space, node: usize, k: &[f64], values: &[f64]) -> f64 {
    let term = |(slot, other): (usize, usize)| {
        let sign = if k[slot] == 0.0 { 0.0 } else { k[slot].signum() };
        sign * values[slot] * (space.mass[other] / space.mass[node]).sqrt()
    };
    space.elements.lumping() * space.row(node).map(term).sum::<f64>()
}
