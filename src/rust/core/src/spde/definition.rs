//! A field as the user states it, whose parameters are fixed or still to be given.

use super::diffusion::Stiffness;
use super::{Diffusion, Field, Method, Space};
use crate::linalg::{Columns, Factor, add_scaled};
use crate::spde::rational::MAX_ORDER;
use crate::{Result, SparseMatrix, ensure};
use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

/// Smoother fields would need blocks too large to be of use.
pub(crate) const MAX_NU: f64 = 20.0;
/// An estimated `α` stays this far from whole numbers, where the pencil changes shape.
const CLEARANCE: f64 = 1e-4;

/// `log σ + log τ + ν log κ`.
pub(crate) fn log_normaliser(nu: f64, dim: usize) -> f64 {
    let half = dim as f64 / 2.0;
    (libm::lgamma(nu) - libm::lgamma(nu + half) - half * (4.0 * PI).ln()) / 2.0
}

/// The logarithm of a parameter at each node: `offset + design · coefficients`.
#[derive(Clone, Debug)]
pub struct LogLinear {
    /// One value, or one for each node.
    pub offset: Vec<f64>,
    pub design: Columns,
}

impl LogLinear {
    pub fn fixed(value: f64) -> Self {
        Self { offset: vec![value.ln()], design: Columns::default() }
    }

    /// A constant whose logarithm is a parameter.
    pub fn free(n: usize) -> Self {
        Self { offset: vec![0.0], design: Columns::from_column(vec![1.0; n]) }
    }

    pub(super) fn values(&self, n: usize, coefficients: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = self.offset.iter().copied().cycle().take(n).collect();
        for (at, &coefficient) in coefficients.iter().enumerate() {
            add_scaled(&mut values, coefficient, self.design.col(at));
        }
        values
    }

    /// The same at the places of a matrix that averages the nodes.
    pub(crate) fn at_places(&self, means: &SparseMatrix) -> Self {
        let offset = match self.offset.len() {
            1 => self.offset.clone(),
            _ => Columns::from_column(self.offset.clone()).at_places(means).values,
        };
        Self { offset, design: self.design.at_places(means) }
    }

    fn fits(&self, n: usize) -> bool {
        [1, n].contains(&self.offset.len()) && (self.design.cols == 0 || self.design.rows == n)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Kappa,
    Range,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amplitude {
    Tau,
    Sigma,
}

/// One field as the user states it. Its parameters are, in order: `log ν` if `nu` is `None`, the
/// coefficients of `scale`, those of `amplitude`, and those of an estimated `H`.
#[derive(Clone, Debug)]
pub struct Definition {
    /// The dimension of the domain.
    pub dim: usize,
    pub nu: Option<f64>,
    pub scale: (Scale, LogLinear),
    pub amplitude: (Amplitude, LogLinear),
    pub diffusion: Diffusion,
}

/// What a field on a mesh has beyond its definition.
#[derive(Clone, Debug)]
pub struct Discretisation {
    /// Cells that correlation hardly crosses.
    pub barrier: Vec<u32>,
    pub dirichlet: bool,
    pub method: Method,
    pub order: usize,
    /// The most sites that a site of the subgrid field depends on.
    pub neighbours: usize,
}

/// A definition on a space, with what it fixes of the operator.
pub struct Spde {
    pub space: Arc<Space>,
    pub definition: Definition,
    pub discretisation: Discretisation,
    pub(super) stiffness: Stiffness,
    pub(super) mass_factor: OnceLock<Factor>,
    /// The nodes held at zero.
    pub(crate) pinned: Vec<bool>,
}

impl Definition {
    /// Checks parameters that are given at `n` nodes.
    pub(crate) fn check(&self, n: usize) -> Result<()> {
        ensure!(
            self.nu.is_none_or(|nu| nu > 0.0 && nu <= MAX_NU),
            "`nu` must be above 0 and at most {MAX_NU}."
        );
        ensure!(
            self.scale.1.fits(n) && self.amplitude.1.fits(n),
            "A parameter that varies in space needs one value for each of the {n} nodes."
        );
        Ok(())
    }

    /// The number of parameters of `nu`, `scale`, `amplitude` and `H`.
    pub fn parameter_counts(&self) -> [usize; 4] {
        let Self { dim, nu, scale, amplitude, diffusion } = self;
        let of_h = diffusion.parameters(*dim);
        [usize::from(nu.is_none()), scale.1.design.cols, amplitude.1.design.cols, of_h]
    }

    pub(crate) fn parameter_count(&self) -> usize {
        self.parameter_counts().iter().sum()
    }

    /// Splits the parameters into those of `nu`, `scale`, `amplitude` and `H`.
    pub(crate) fn split<'a>(&self, mut parameters: &'a [f64]) -> [&'a [f64]; 4] {
        self.parameter_counts().map(|count| {
            let first;
            (first, parameters) = parameters.split_at_checked(count).unwrap_or((&[], parameters));
            first
        })
    }

    /// `ν` from its parameters.
    pub(crate) fn smoothness(&self, log_nu: &[f64]) -> Result<f64> {
        let nu = self.nu.unwrap_or_else(|| {
            let (nu, half) = (log_nu[0].exp(), self.dim as f64 / 2.0);
            let offset = nu + half - (nu + half).round();
            if offset.abs() < CLEARANCE { nu - offset + CLEARANCE.copysign(offset) } else { nu }
        });
        ensure!(nu > 0.0 && nu < 100.0, "`nu` is out of range.");
        Ok(nu)
    }

    /// `log κ` and `log τ` at each of `n` nodes.
    pub(crate) fn levels(
        &self,
        n: usize,
        nu: f64,
        scale: &[f64],
        amplitude: &[f64],
    ) -> [Vec<f64>; 2] {
        let mut log_kappa = self.scale.1.values(n, scale);
        if self.scale.0 == Scale::Range {
            let shift = (8.0 * nu).ln() / 2.0;
            log_kappa.iter_mut().for_each(|x| *x = shift - *x);
        }
        let mut log_tau = self.amplitude.1.values(n, amplitude);
        if self.amplitude.0 == Amplitude::Sigma {
            let shift = log_normaliser(nu, self.dim);
            log_tau.iter_mut().zip(&log_kappa).for_each(|(x, k)| *x = shift - nu * k - *x);
        }
        [log_kappa, log_tau]
    }

    /// The logarithm of the root of the spectrum at a frequency, less that of the amplitude. The
    /// data determine that level well, whereas `sigma` and `tau` trade off against `nu` and the
    /// range along a curve.
    pub fn spectral_level(&self, parameters: &[f64], frequency: f64) -> f64 {
        let n = self.scale.1.offset.len().max(self.scale.1.design.rows);
        let [log_nu, scale, ..] = self.split(parameters);
        let nu = self.nu.unwrap_or_else(|| log_nu[0].exp());
        let mut log_kappa = self.scale.1.values(n, scale).iter().sum::<f64>() / n as f64;
        if self.scale.0 == Scale::Range {
            log_kappa = (8.0 * nu).ln() / 2.0 - log_kappa;
        }
        let mut level = -(nu + self.dim as f64 / 2.0) * log_kappa.exp().hypot(frequency).ln();
        if self.amplitude.0 == Amplitude::Sigma {
            level += nu * log_kappa - log_normaliser(nu, self.dim);
        }
        level
    }
}

impl Spde {
    pub fn new(
        space: Arc<Space>,
        definition: Definition,
        discretisation: Discretisation,
    ) -> Result<Self> {
        let Discretisation { barrier, dirichlet, order, .. } = &discretisation;
        definition.check(space.n())?;
        ensure!(definition.dim == space.dim, "The field and its mesh differ in dimension.");
        ensure!(*order <= MAX_ORDER, "`m` must be at most {MAX_ORDER}.");
        ensure!((1..=100).contains(&discretisation.neighbours), "A site has 1 to 100 neighbours.");
        let pinned = match dirichlet {
            true => space.mesh()?.boundary_nodes(),
            false => vec![false; space.n()],
        };
        let stiffness = Stiffness::new(&space, &definition.diffusion, barrier, &pinned)?;
        let mass_factor = OnceLock::new();
        Ok(Self { space, definition, discretisation, stiffness, mass_factor, pinned })
    }

    pub fn at(&self, parameters: &[f64]) -> Result<Field<'_>> {
        let given = parameters.len() == self.definition.parameter_count();
        ensure!(given, "The model has parameters without a value.");
        Field::new(&self.space, self, parameters)
    }
}
