//! Models: sums of fields whose parameters are fixed, or read from a vector `theta`.

use super::diffusion::Stiffness;
use super::instance::log_normaliser;
use super::{Columns, Diffusion, Field, Method, Space, add_scaled};
use crate::rational::MAX_ORDER;
use crate::{Result, ensure};
use std::ops::Range;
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
pub enum Reach {
    Kappa,
    Range,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amplitude {
    Tau,
    Sigma,
}

/// One field as the user states it. Its parameters are, in order: `log ν` if `nu` is `None`, the
/// coefficients of `reach`, those of `amplitude`, and those of an estimated `H`.
#[derive(Clone, Debug)]
pub struct Definition {
    pub nu: Option<f64>,
    pub reach: (Reach, LogLinear),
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

/// A definition with what it fixes of the operator.
pub struct Component {
    pub definition: Definition,
    /// Its share of `theta`.
    pub parameters: Range<usize>,
    pub(super) stiffness: Stiffness,
    /// The nodes held at zero.
    pub(super) pinned: Vec<bool>,
}

impl Component {
    /// Its share of `theta`, as those of `nu`, `reach`, `amplitude` and `H`.
    pub(super) fn split<'a>(&self, theta: &'a [f64]) -> [&'a [f64]; 4] {
        let definition = &self.definition;
        let (nu, rest) = theta.split_at(usize::from(definition.nu.is_none()));
        let (reach, rest) = rest.split_at(definition.reach.1.design.cols);
        let (amplitude, h) = rest.split_at(definition.amplitude.1.design.cols);
        [nu, reach, amplitude, h]
    }
}

/// A sum of independent fields on one space.
pub struct Model {
    pub space: Arc<Space>,
    pub components: Vec<Component>,
}

impl Model {
    pub fn new(space: Arc<Space>, definitions: Vec<Definition>) -> Result<Self> {
        ensure!(!definitions.is_empty(), "A model needs at least one field.");
        let mut start = 0;
        let mut components = Vec::new();
        for definition in definitions {
            let Definition { nu, reach, amplitude, diffusion, barrier, .. } = &definition;
            let n = space.n();
            ensure!(
                nu.is_none_or(|nu| nu > 0.0 && nu <= MAX_NU),
                "`nu` must be above 0 and at most {MAX_NU}."
            );
            ensure!(definition.order <= MAX_ORDER, "`m` must be at most {MAX_ORDER}.");
            ensure!(
                reach.1.fits(n) && amplitude.1.fits(n),
                "A parameter that varies in space needs one value for each of the {n} nodes."
            );
            let pinned = match definition.dirichlet {
                true => space.mesh()?.boundary_nodes(),
                false => vec![false; n],
            };
            let stiffness = Stiffness::new(&space, diffusion, barrier, &pinned)?;
            let surfaces = reach.1.design.cols + amplitude.1.design.cols;
            let count = usize::from(nu.is_none()) + surfaces + diffusion.parameters(space.dim);
            components.push(Component {
                definition,
                parameters: start..start + count,
                stiffness,
                pinned,
            });
            start += count;
        }
        Ok(Self { space, components })
    }

    pub fn parameter_count(&self) -> usize {
        self.components.last().map_or(0, |last| last.parameters.end)
    }

    /// What turns each field's amplitude into the level of its spectrum at the given frequency,
    /// along `direction`. The data pin that level down, whereas `sigma` and `tau` trade off against
    /// `nu` and the range along a curve.
    pub fn shear(&self, theta: &[f64], direction: &[f64], frequency: f64) -> Vec<f64> {
        let mut shear = vec![0.0; theta.len()];
        let (n, dim) = (self.space.n(), self.space.dim);
        for component in &self.components {
            let (definition, own) = (&component.definition, component.parameters.clone());
            let [log_nu, reach, ..] = component.split(&theta[own.clone()]);
            let nu = definition.nu.unwrap_or_else(|| log_nu[0].exp());
            let mut log_kappa = definition.reach.1.values(n, reach).iter().sum::<f64>() / n as f64;
            if definition.reach.0 == Reach::Range {
                log_kappa = (8.0 * nu).ln() / 2.0 - log_kappa;
            }
            let mut level = -(nu + dim as f64 / 2.0) * log_kappa.exp().hypot(frequency).ln();
            if definition.amplitude.0 == Amplitude::Sigma {
                level += nu * log_kappa - log_normaliser(nu, dim);
            }
            add_scaled(&mut shear[own.clone()], level, &direction[own]);
        }
        shear
    }

    /// The fields at `theta`, whose further entries are left to the caller.
    pub fn fields(&self, theta: &[f64]) -> Result<Vec<Field<'_>>> {
        ensure!(theta.len() >= self.parameter_count(), "The model has parameters without a value.");
        let fields = self.components.iter();
        fields.map(|part| Field::new(&self.space, part, &theta[part.parameters.clone()])).collect()
    }
}
