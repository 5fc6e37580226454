//! A log-likelihood that is a sum over independent shares of the data, except for what is profiled
//! out.
//!
//! The shares first give their [`Sums`], from which the fixed effects of Gaussian data follow.
//! Given those, they give their [`Scores`]. Both add up, wherever the shares are computed.

use super::Start;
use super::profile::Profile;
use crate::linalg::{Whitener, add_scaled, among, times};
use crate::model::Outline;
use crate::{Error, Result};
use faer::{Mat, MatRef, Side};

/// Eigenvalues within this fraction of a matrix's largest entry are zero but for rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A step of a fit: the factors are kept.
    Derivatives,
    /// The value alone, in the least memory.
    Value,
    /// The same, with every solve verified by its residual.
    CheckedValue,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Gradient,
    /// The gradient, and an information that may rest on only some of many replicates.
    Step,
    /// The information from all replicates.
    Information,
}

#[derive(Clone)]
pub struct Sums {
    /// The log-likelihood, less the quadratic form of Gaussian data.
    pub value: f64,
    /// The lower triangle of the cross products in `V⁻¹` of a Gaussian response and its
    /// covariates. It is empty for other data.
    pub cross: Mat<f64>,
    pub rows: f64,
    /// Whether the information of a step rests on all replicates.
    pub complete: bool,
}

#[derive(Clone)]
pub struct Derivatives {
    pub gradient: Vec<f64>,
    /// A positive semidefinite approximation to minus the Hessian.
    pub information: Mat<f64>,
}

#[derive(Clone)]
pub struct Scores {
    /// The derivatives with the profiled fixed effects held constant.
    pub derivatives: Derivatives,
    /// `Xᵀ V⁻¹ ∂V α`, with a row for each of those effects and a column for each parameter. As many
    /// more columns have the same for the skew parts of loadings.
    pub with_effects: Mat<f64>,
}

impl Derivatives {
    pub(super) fn zero(count: usize) -> Self {
        Self { gradient: vec![0.0; count], information: Mat::zeros(count, count) }
    }

    pub(super) fn add(&mut self, other: &Self) {
        add_scaled(&mut self.gradient, 1.0, &other.gradient);
        self.information += &other.information;
    }

    /// Leaves of its information among some parameters only the positive part of its excess over
    /// that of `other`. Their sum is then at least either.
    pub(super) fn reduce_by(&mut self, other: &Self, indices: &[usize]) {
        let excess = Mat::from_fn(indices.len(), indices.len(), |a, b| {
            self.information[(indices[a], indices[b])] - other.information[(indices[a], indices[b])]
        });
        if indices.is_empty() || !excess.is_all_finite() {
            return;
        }
        let Ok(eigen) = excess.self_adjoint_eigen(Side::Lower) else { return };
        let (vectors, values) = (eigen.U(), eigen.S());
        for (a, &row) in indices.iter().enumerate() {
            for (b, &col) in indices.iter().enumerate() {
                let term = |at: usize| vectors[(a, at)] * values[at].max(0.0) * vectors[(b, at)];
                self.information[(row, col)] = (0..indices.len()).map(term).sum();
            }
        }
    }

    /// The same where the parameters at some `indices` follow the others to their maximum, and then
    /// count from there. `None` unless their information is positive definite.
    pub(crate) fn decoupled(&self, indices: &[usize]) -> Option<Self> {
        let (own, count) = (among(&self.information, indices), self.gradient.len());
        let whitener = Whitener::new(own.as_ref())?;
        let rows = Mat::from_fn(indices.len(), count, |a, b| self.information[(indices[a], b)]);
        let (white, mut found) = (&whitener.root * rows, self.clone());
        let slopes = Vec::from_iter(indices.iter().map(|&at| self.gradient[at]));
        add_scaled(&mut found.gradient, -1.0, &times(white.transpose(), &whitener.whiten(&slopes)));
        found.information -= white.transpose() * &white;
        found.add_block(indices, own.as_ref());
        indices.iter().zip(slopes).for_each(|(&at, slope)| found.gradient[at] = slope);
        Some(found)
    }

    /// Changes the sign of any negative eigenvalue of its information, which loadings can cause.
    fn reflect_negative(&mut self) {
        let matrix = &self.information;
        if matrix.norm_max() == 0.0 || Whitener::new(matrix.as_ref()).is_some() {
            return;
        }
        let finite = Some(matrix).filter(|x| x.is_all_finite());
        let Some(eigen) = finite.and_then(|x| x.self_adjoint_eigen(Side::Lower).ok()) else {
            return;
        };
        let least = -ROUNDING * matrix.norm_max();
        for at in (0..eigen.S().dim()).filter(|&at| eigen.S()[at] < least) {
            let vector = eigen.U().col(at);
            self.information -= vector * vector.transpose() * (2.0 * eigen.S()[at]);
        }
    }

    /// Adds a block of information on the parameters at some indices, made symmetric.
    pub(super) fn add_block(&mut self, indices: &[usize], block: MatRef<f64>) {
        for (a, &row) in indices.iter().enumerate() {
            for (b, &col) in indices.iter().enumerate() {
                self.information[(row, col)] += (block[(a, b)] + block[(b, a)]) / 2.0;
            }
        }
    }
}

impl Scores {
    pub(super) fn zero(effects: usize, count: usize) -> Self {
        Self { derivatives: Derivatives::zero(count), with_effects: Mat::zeros(effects, 2 * count) }
    }
}

/// The likelihood at one value of the parameters.
pub struct Evaluation<S> {
    pub value: f64,
    pub state: S,
    profile: Option<Profile>,
    complete: bool,
}

impl<S> Evaluation<S> {
    pub(super) fn new((sums, state): (Sums, S), restricted: bool) -> Result<Self> {
        let Sums { value, cross, rows, complete } = sums;
        let profile = (cross.nrows() > 0).then(|| Profile::new(&cross, rows, restricted));
        let profile = profile.transpose()?;
        let value = value + profile.as_ref().map_or(0.0, Profile::value);
        if !value.is_finite() {
            let message = "The likelihood overflows. Rescale the response, and check any offset.";
            return Err(Error::Accuracy(message.into()));
        }
        Ok(Self { value, state, profile, complete })
    }

    /// The `t` for which multiplying all variances by `exp(2t)` gives the highest value, where that
    /// has a closed form.
    pub fn best_log_scale(&self) -> Option<f64> {
        let Profile { quadratic, freedom, .. } = self.profile.as_ref()?;
        Some((quadratic.max(f64::MIN_POSITIVE) / freedom).ln() / 2.0)
    }

    /// The value if all variances were multiplied by `exp(2t)`.
    pub fn rescaled_value(&self, t: f64) -> f64 {
        let loss = |x: &Profile| x.freedom * t + x.quadratic * (-2.0 * t).exp_m1() / 2.0;
        self.value - self.profile.as_ref().map_or(0.0, loss)
    }

    /// Multiplies them so, once.
    pub fn rescale(&mut self, t: f64) {
        self.value = self.rescaled_value(t);
        if let Some(profile) = &mut self.profile {
            profile.inflation = (2.0 * t).exp();
        }
    }

    /// The fixed effects that were profiled out, and a matrix `R` whose `R Rᵀ` is their covariance.
    pub fn profiled_effects(&self) -> (Vec<f64>, Mat<f64>) {
        self.profile.as_ref().map_or((Vec::new(), Mat::zeros(0, 0)), |profile| {
            let root = profile.information.root.transpose() * profile.inflation.sqrt();
            (profile.coefficients.clone(), root)
        })
    }

    /// Whether the information of a step is that of all the data.
    pub fn is_complete(&self) -> bool {
        self.complete
    }
}

/// Gives the parameters with better fixed effects, from the derivatives in those.
pub type Refit<'r> = &'r dyn Fn(Derivatives) -> Vec<f64>;

pub trait Summed {
    /// What the sums keep for the scores.
    type State;

    fn outline(&self) -> Outline;

    /// Whether the fixed effects of Gaussian data are integrated out.
    fn is_restricted(&self) -> bool;

    /// A mode is found once a Newton step moves no linear predictor by more than `accuracy`.
    /// Under expectation propagation, the value errs by about its square.
    fn sums(&self, theta: &[f64], purpose: Purpose, accuracy: f64) -> Result<(Sums, Self::State)>;

    /// Whether [`Summed::refitted`] moves the fixed effects.
    fn refits(&self) -> bool {
        false
    }

    /// An evaluation for a step, and its parameters. It may first `refit` the fixed effects to the
    /// working values that the last evaluation has left.
    fn refitted(
        &self,
        theta: &[f64],
        accuracy: f64,
        _refit: Refit,
    ) -> Result<(Vec<f64>, Evaluation<Self::State>)> {
        Ok((theta.to_vec(), self.evaluate(theta, Purpose::Derivatives, accuracy)?))
    }

    /// `contrasts` weigh the response and the covariates of Gaussian data: first for the residual,
    /// and then for whatever else enters the gradient as one.
    fn scores(&self, state: &Self::State, contrasts: &[Vec<f64>], wanted: Wanted)
    -> Result<Scores>;

    /// Ends a search at this state, which is that at `theta` but for a common scale of all
    /// variances. It fails if the factorisations have lost their accuracy.
    fn conclude(&self, _state: &Self::State, _theta: &[f64]) -> Result<()> {
        Ok(())
    }

    /// The start for another search near this state; none for Gaussian data.
    fn start(&self, _state: &Self::State) -> Result<Option<Start>> {
        Ok(None)
    }

    fn evaluate(
        &self,
        theta: &[f64],
        purpose: Purpose,
        accuracy: f64,
    ) -> Result<Evaluation<Self::State>> {
        Evaluation::new(self.sums(theta, purpose, accuracy)?, self.is_restricted())
    }

    fn derivatives(&self, at: &Evaluation<Self::State>, wanted: Wanted) -> Result<Derivatives> {
        let contrasts = at.profile.as_ref().map_or(Vec::new(), Profile::contrasts);
        let Scores { mut derivatives, with_effects } =
            self.scores(&at.state, &contrasts, wanted)?;
        let complete = at.complete || wanted == Wanted::Information;
        if let Some(profile) = at.profile.as_ref().filter(|_| complete) {
            let explained = &profile.information.root * &with_effects;
            let (shifts, skews) = explained.split_at_col(derivatives.gradient.len());
            let products = (shifts + skews).transpose() * shifts;
            derivatives.information -= (&products + products.transpose()) * 0.25;
        }
        derivatives.reflect_negative();
        Ok(derivatives)
    }

    fn gradient(&self, at: &Evaluation<Self::State>) -> Result<Vec<f64>> {
        Ok(self.derivatives(at, Wanted::Gradient)?.gradient)
    }
}
