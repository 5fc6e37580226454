//! A field as a latent model of another program, which asks for its assembled precision, the
//! normalising constant and the prior of its parameters.

use super::Prior;
use crate::spde::{Field, Form, MAX_NU, Spde};
use crate::terms::MeshField;
use crate::{Error, Matrix, Result, SparseMatrix, ensure, memory};
use std::f64::consts::TAU;

/// `ν` stays this far below its bound, which may be where the precision gains a power.
const BELOW_BOUND: f64 = 2e-4;

/// The density of an estimated `ν`, but for a constant.
#[derive(Clone, Copy, Debug)]
pub enum SmoothnessPrior {
    /// Of `ν` over its bound.
    Beta([f64; 2]),
    LogNormal {
        mean: f64,
        sd: f64,
    },
}

/// The prior of all parameters. If `ν` is estimated, the last is the logit of `ν` over its bound.
pub struct Hyperprior {
    /// The mean and precision of a normal density for the others. The precision may be singular.
    pub normal: (Vec<f64>, Matrix),
    pub single: Vec<(usize, Prior)>,
    /// The bound on `ν`, and its density.
    pub smoothness: Option<(f64, SmoothnessPrior)>,
    /// What normalises `normal` and `smoothness`.
    pub log_constant: f64,
}

impl Hyperprior {
    pub fn count(&self) -> usize {
        self.normal.0.len() + usize::from(self.smoothness.is_some())
    }

    pub fn log_density(&self, theta: &[f64]) -> f64 {
        let (mean, precision) = &self.normal;
        let gap = Matrix::from_fn(mean.len(), 1, |at, _| theta[at] - mean[at]);
        let normal = (gap.transpose() * precision * &gap)[(0, 0)] / 2.0;
        let single: f64 = self.single.iter().map(|&(at, prior)| prior.at(theta[at])[0]).sum();
        let smoothness = self.smoothness.map_or(0.0, |(bound, prior)| {
            let [share, rest] = [-1.0, 1.0].map(|sign| -(sign * theta[mean.len()]).exp().ln_1p());
            match prior {
                SmoothnessPrior::Beta([a, b]) => a * share + b * rest,
                SmoothnessPrior::LogNormal { mean, sd } => {
                    Prior::Normal { mean, sd }.at(bound.ln() + share)[0] + rest
                }
            }
        });
        self.log_constant - normal + single + smoothness
    }
}

/// Independent blocks of weights, whose sum is the field.
pub struct LatentForm {
    field: MeshField,
    pub prior: Hyperprior,
    /// For each block, the upper triangle that holds its precision at any parameters.
    patterns: Vec<SparseMatrix>,
}

/// The power of the operator in each block's precision.
fn degrees(form: &Form) -> Result<Vec<usize>> {
    match form {
        Form::Precision { power, g } => Ok([vec![power + 1; g.zeros.len()], vec![*power]].concat()),
        Form::Polynomial(coefficients) => Ok(vec![coefficients.len() - 1]),
        Form::Root(_) => Err(Error::Input("This `method` has no blocks that add up.".into())),
    }
}

/// The pairs of nodes that are up to `degree` edges apart.
fn upper_pattern(spde: &Spde, degree: usize) -> Result<SparseMatrix> {
    let (graph, n) = (&spde.space.graph, spde.space.n());
    let (mut start, mut index, mut seen) = (vec![0], Vec::new(), vec![usize::MAX; n]);
    for node in 0..n {
        let (mut near, mut done) = (vec![node as u32], 0);
        seen[node] = node;
        for _ in 0..degree {
            for at in std::mem::replace(&mut done, near.len())..done {
                let row = graph.row(near[at] as usize).iter();
                near.extend(
                    row.filter(|&&x| std::mem::replace(&mut seen[x as usize], node) != node),
                );
            }
        }
        if node % 1024 == 0 {
            memory::require(16.0 * (near.len() * n) as f64)?;
        }
        near.retain(|&other| other as usize >= node);
        near.sort_unstable();
        index.append(&mut near);
        start.push(index.len());
    }
    let values = vec![0.0; index.len()];
    Ok(SparseMatrix::new((n, n), start, index, values))
}

impl LatentForm {
    pub fn new(field: MeshField, prior: Hyperprior) -> Result<Self> {
        let (spde, others) = (field.spde(), prior.normal.0.len());
        let highest = spde.definition.nu.xor(prior.smoothness.map(|x| x.0 - BELOW_BOUND));
        let matching = prior.normal.1.shape() == (others, others)
            && prior.single.iter().all(|entry| entry.0 < others);
        let Some(nu) = highest.filter(|&nu| matching && nu > 0.0 && nu <= MAX_NU) else {
            return Err(Error::Input("The priors do not match the model.".into()));
        };
        ensure!(!spde.discretisation.dirichlet, "A field that is held at zero has no precision.");
        let (method, order) = (spde.discretisation.method, spde.discretisation.order);
        let form = Form::new(method, nu + spde.space.dim as f64 / 2.0, order, 100.0)?;
        let mut degrees = degrees(&form)?;
        // A bound just above a whole power leaves no fraction, which a lower `ν` has.
        if spde.definition.nu.is_none() && matches!(form, Form::Precision { .. }) {
            degrees.splice(0..0, vec![degrees[0]; order + 1 - degrees.len()]);
        }
        let patterns = degrees.iter().map(|&degree| upper_pattern(spde, degree));
        Ok(Self { patterns: patterns.collect::<Result<_>>()?, field, prior })
    }

    pub fn size(&self) -> usize {
        self.patterns.iter().map(SparseMatrix::rows).sum()
    }

    /// The row and column of each entry of the upper triangle, by rows.
    pub fn entries(&self) -> impl Iterator<Item = [usize; 2]> {
        self.patterns.iter().enumerate().flat_map(|(block, pattern)| {
            let shift = move |at: u32| at as usize + block * pattern.rows();
            pattern.iter().map(move |(_, (row, col))| [row, col].map(shift))
        })
    }

    pub fn at(&self, theta: &[f64]) -> Result<Field<'_>> {
        ensure!(theta.len() == self.prior.count(), "The parameters do not match the model.");
        let mut theta = theta.to_vec();
        if let (Some((bound, _)), Some(last)) = (self.prior.smoothness, theta.last_mut()) {
            *last = (bound / (1.0 + (-*last).exp())).min(bound - BELOW_BOUND).ln();
        }
        self.field.field(&theta)
    }

    /// The precision at each of the [`Self::entries`].
    pub fn precision(&self, field: &Field) -> Result<Vec<f64>> {
        let tau: Vec<f64> = field.log_tau.iter().map(|log| log.exp()).collect();
        let (blocks, mut values) = (field.matrices()?.precisions, Vec::new());
        ensure!(blocks.len() == self.patterns.len(), "The precision has lost a block.");
        let mut spread = vec![0.0; tau.len()];
        for (block, pattern) in blocks.iter().zip(&self.patterns) {
            for (node, (row, slots)) in
                block.outer_iterator().zip(pattern.outer_iterator()).enumerate()
            {
                row.iter().for_each(|(other, x)| spread[other] = x * tau[node] * tau[other]);
                values.extend(slots.iter().map(|(other, _)| spread[other]));
                row.iter().for_each(|(other, _)| spread[other] = 0.0);
            }
        }
        Ok(values)
    }

    /// The logarithm of the density of the weights at zero, unless only a factor of the precision
    /// can give it.
    pub fn log_normaliser(&self, field: &Field) -> Result<Option<f64>> {
        let of_tau = 2.0 * self.patterns.len() as f64 * field.log_tau.iter().sum::<f64>();
        let constant = of_tau - self.size() as f64 * TAU.ln();
        Ok(field.blocks_log_det()?.map(|log_det| (log_det + constant) / 2.0))
    }

    /// About the largest condition number of a block.
    pub fn condition(field: &Field) -> f64 {
        let top = field.lambda_max;
        match &field.spectrum.form {
            Form::Precision { power, g } => {
                let ratios = g.zeros.iter().map(|zero| (top + zero) / (1.0 + zero));
                top.powi(*power as i32) * ratios.fold(1.0, f64::max)
            }
            form => form.covariance(1.0) / form.covariance(top),
        }
    }
}
