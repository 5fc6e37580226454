//! A field as the user states it, whose parameters are fixed or still to be given.

use super::diffusion::Stiffness;
use super::field::log_normaliser;
use super::{Diffusion, Field, Method, Space};
use crate::linalg::{Columns, add_scaled};
use crate::spde::rational::MAX_ORDER;
use crate::{Result, ensure};
use std::sync::Arc;

/// Smoother fields would need blocks too large to be of use.
const MAX_NU: f64 = 20.0;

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
    pub nu: Option<f64>,
    pub scale: (Scale, LogLinear),
    pub amplitude: (Amplitude, LogLinear),
    pub diffusion: Diffusion,
    /// Cells that correlation hardly crosses.
    pub barrier: Vec<u32>,
    pub dirichlet: bool,
    /// Keeps the subgrid term to that of a square lattice, and independent between all places.
    pub plain_subgrid: bool,
    pub method: Method,
    pub order: usize,
}

/// A definition on a space, with what it fixes of the operator.
pub struct Spde {
    pub space: Arc<Space>,
    pub definition: Definition,
    pub(super) stiffness: Stiffness,
    /// The nodes held at zero.
    pub(super) pinned: Vec<bool>,
}

impl Spde {
    pub fn new(space: Arc<Space>, definition: Definition) -> Result<Self> {
        let Definition { nu, scale, amplitude, diffusion, barrier, .. } = &definition;
        let n = space.n();
        ensure!(
            nu.is_none_or(|nu| nu > 0.0 && nu <= MAX_NU),
            "`nu` must be above 0 and at most {MAX_NU}."
        );
        ensure!(definition.order <= MAX_ORDER, "`m` must be at most {MAX_ORDER}.");
        ensure!(
            scale.1.fits(n) && amplitude.1.fits(n),
            "A parameter that varies in space needs one value for each of the {n} nodes."
        );
        let pinned = match definition.dirichlet {
            true => space.mesh()?.boundary_nodes(),
            false => vec![false; n],
        };
        let stiffness = Stiffness::new(&space, diffusion, barrier, &pinned)?;
        Ok(Self { space, definition, stiffness, pinned })
    }

    /// The number of parameters of `nu`, `scale`, `amplitude` and `H`.
    pub fn parameter_counts(&self) -> [usize; 4] {
        let Definition { nu, scale, amplitude, diffusion, .. } = &self.definition;
        let of_h = diffusion.parameters(self.space.dim);
        [usize::from(nu.is_none()), scale.1.design.cols, amplitude.1.design.cols, of_h]
    }

    pub(super) fn parameter_count(&self) -> usize {
        self.parameter_counts().iter().sum()
    }

    /// The parameters, as those of `nu`, `scale`, `amplitude` and `H`.
    pub(super) fn split<'a>(&self, mut parameters: &'a [f64]) -> [&'a [f64]; 4] {
        self.parameter_counts().map(|count| parameters.split_off(..count).unwrap_or_default())
    }

    /// The logarithm of the root of the spectrum at a frequency, less that of the amplitude. The
    /// data pin that level down, whereas `sigma` and `tau` trade off against `nu` and the range
    /// along a curve.
    pub fn spectral_level(&self, parameters: &[f64], frequency: f64) -> f64 {
        let (definition, n, dim) = (&self.definition, self.space.n(), self.space.dim);
        let [log_nu, scale, ..] = self.split(parameters);
        let nu = definition.nu.unwrap_or_else(|| log_nu[0].exp());
        let mut log_kappa = definition.scale.1.values(n, scale).iter().sum::<f64>() / n as f64;
        if definition.scale.0 == Scale::Range {
            log_kappa = (8.0 * nu).ln() / 2.0 - log_kappa;
        }
        let mut level = -(nu + dim as f64 / 2.0) * log_kappa.exp().hypot(frequency).ln();
        if definition.amplitude.0 == Amplitude::Sigma {
            level += nu * log_kappa - log_normaliser(nu, dim);
        }
        level
    }

    pub fn at(&self, parameters: &[f64]) -> Result<Field<'_>> {
        let given = parameters.len() == self.parameter_count();
        ensure!(given, "The model has parameters without a value.");
        Field::new(&self.space, self, parameters)
    }
}
