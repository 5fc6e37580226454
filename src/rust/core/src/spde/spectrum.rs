//! The approximation of `λ^(-α)`, in each of the forms that the computations need.

use super::pencil::Pencil;
use crate::spde::rational::{self, Absolute, Factored};
use crate::{Result, ensure};

/// The Markov polynomial is expanded in `λ + MARKOV_SHIFT`. Near `λ = 1` its coefficients are
/// positive, and `K + MARKOV_SHIFT` stays positive definite.
pub(super) const MARKOV_SHIFT: f64 = -0.99;
/// A power this close to a whole number is that number.
const WHOLE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Covariance,
    /// The covariance method with a small absolute error in place of a small relative one.
    Absolute(Absolute),
    Operator,
    Quadrature,
    Markov,
}

/// The approximation as a function of `λ`.
#[derive(Clone, Debug)]
pub enum Form {
    /// The precision is `λ^power g(λ)`.
    Precision { power: usize, g: Factored },
    /// The covariance is the square of this.
    Root(Factored),
    /// The precision has these coefficients in `λ + MARKOV_SHIFT`.
    Polynomial(Vec<f64>),
}

/// A factor of the prior's determinant, with the power to which it enters.
#[derive(Clone, Debug)]
pub(super) struct Divisor {
    pub pencil: Pencil,
    pub power: f64,
}

/// `constant + Σ weight / divisor(λ)`, with divisors by their index.
#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub constant: f64,
    pub terms: Vec<(usize, f64)>,
}

/// Derivatives and adjoints of a spectrum have the same shape, and use this type too.
#[derive(Clone, Debug)]
pub struct Spectrum {
    pub form: Form,
    pub(super) pencil: Pencil,
    /// `log |det pencil(λ)| = log_constant + Σ power log |det divisor(λ)|`.
    pub(super) divisors: Vec<Divisor>,
    pub(super) log_constant: f64,
    /// The covariance is their product.
    pub(super) stages: Vec<Stage>,
}

/// The whole and the fractional part of a power.
pub(super) fn split(alpha: f64) -> (usize, f64) {
    let power = (alpha + WHOLE).floor();
    (power as usize, if alpha - power < WHOLE { 0.0 } else { alpha - power })
}

impl Form {
    pub fn new(method: Method, alpha: f64, m: usize, lambda_max: f64) -> Result<Self> {
        let (power, fraction) = split(alpha);
        let alpha = power as f64 + fraction;
        Ok(match method {
            Method::Covariance | Method::Absolute(_) if fraction == 0.0 => {
                Self::Precision { power, g: Factored { gain: 1.0, zeros: vec![], poles: vec![] } }
            }
            Method::Covariance => Self::Precision {
                power,
                g: rational::best_relative(fraction, m, lambda_max)?.function,
            },
            Method::Absolute(kind) => {
                let mut g = rational::absolute(kind, fraction, m)?;
                if power == 0 {
                    g = rational::with_mesh_variance(&g, fraction, lambda_max);
                }
                Self::Precision { power, g }
            }
            Method::Operator => Self::Root(rational::operator(alpha / 2.0, m)?),
            Method::Quadrature => Self::Root(rational::quadrature(alpha / 2.0, m)?),
            Method::Markov => {
                let mut c = rational::markov(alpha)?;
                for done in 1..c.len() {
                    (done..c.len()).rev().for_each(|j| c[j - 1] -= MARKOV_SHIFT * c[j]);
                }
                ensure!(
                    c.iter().all(|&coefficient| coefficient > 0.0),
                    "The Markov approximation is no valid model for this `nu`. \
                     Use `method = \"covariance\"`."
                );
                Self::Polynomial(c)
            }
        })
    }

    /// The approximation of `λ^(-α)`.
    pub fn covariance(&self, lambda: f64) -> f64 {
        match self {
            Self::Precision { power, g } => 1.0 / (lambda.powi(*power as i32) * g.eval(lambda)),
            Self::Root(r) => r.eval(lambda).powi(2),
            Self::Polynomial(c) => {
                1.0 / c.iter().rev().fold(0.0, |sum, c| sum * (lambda + MARKOV_SHIFT) + c)
            }
        }
    }

    /// The largest relative error against `λ^(-α)`, on a fine grid over `[1, lambda_max]`.
    pub fn error(&self, alpha: f64, lambda_max: f64) -> f64 {
        const STEPS: i32 = 400;
        let grid = (0..=STEPS).map(|step| lambda_max.powf(f64::from(step) / f64::from(STEPS)));
        grid.map(|x| (self.covariance(x) * x.powf(alpha) - 1.0).abs()).fold(0.0, f64::max)
    }
}

impl Spectrum {
    pub fn new(method: Method, alpha: f64, m: usize, lambda_max: f64) -> Result<Self> {
        let form = Form::new(method, alpha, m, lambda_max)?;
        let shift = |shift: f64, power: f64| Divisor { pencil: Pencil::linear(1.0, shift), power };
        let inverse = |divisor: usize| Stage { constant: 0.0, terms: vec![(divisor, 1.0)] };
        let (pencil, divisors, log_constant, stages) = match &form {
            Form::Precision { power, g } => {
                let mut divisors: Vec<Divisor> =
                    g.zeros.iter().map(|&zero| shift(zero, 1.0)).collect();
                let terms = g.reciprocal().residues().into_iter().enumerate().collect();
                let mut stages = vec![Stage { constant: 1.0 / g.gain, terms }];
                stages.resize(1 + power, inverse(divisors.len()));
                divisors.extend((*power > 0).then(|| shift(0.0, *power as f64)));
                let log_constant = if power % 2 == 1 { g.gain.ln() } else { 0.0 };
                (Pencil::covariance(*power, g), divisors, log_constant, stages)
            }
            Form::Root(r) => {
                let mut divisors = Vec::new();
                let mut root = vec![Stage { constant: r.gain, terms: vec![] }];
                for equal in r.poles.chunk_by(|a, b| a == b) {
                    for pole in equal {
                        root.push(match r.zeros.get(root.len() - 1) {
                            Some(zero) => {
                                Stage { constant: 1.0, terms: vec![(divisors.len(), zero - pole)] }
                            }
                            None => inverse(divisors.len()),
                        });
                    }
                    divisors.push(shift(equal[0], 2.0 * equal.len() as f64));
                }
                (Pencil::inverse_square(r), divisors, 0.0, [&root[..], &root[..]].concat())
            }
            Form::Polynomial(c) => {
                let pencil = Pencil::polynomial(c, MARKOV_SHIFT);
                (pencil.clone(), vec![Divisor { pencil, power: 1.0 }], 0.0, vec![inverse(0)])
            }
        };
        Ok(Self { form, pencil, divisors, log_constant, stages })
    }

    /// The size of the blocks that this field adds to a system.
    pub fn size(&self) -> usize {
        self.pencil.size()
    }

    /// Every number that varies with the parameters.
    fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        let divisors = self.divisors.iter_mut().map(|divisor| &mut divisor.pencil);
        let pencils =
            divisors.chain([&mut self.pencil]).flat_map(|p| p.e.iter_mut().chain(&mut p.f));
        let stages = self.stages.iter_mut().flat_map(|stage| {
            stage.terms.iter_mut().map(|term| &mut term.1).chain([&mut stage.constant])
        });
        pencils.chain(stages).chain([&mut self.log_constant])
    }

    /// `weight · self + other_weight · other`.
    pub(super) fn blend(&self, weight: f64, other: &Self, other_weight: f64) -> Self {
        let (mut blend, mut other) = (self.clone(), other.clone());
        let pairs = blend.numbers().zip(other.numbers());
        pairs.for_each(|(a, b)| *a = weight * *a + other_weight * *b);
        blend
    }

    pub(super) fn zeroed(&self) -> Self {
        self.blend(0.0, self, 0.0)
    }

    pub(super) fn dot(&self, other: &Self) -> f64 {
        self.clone().numbers().zip(other.clone().numbers()).map(|(a, b)| *a * *b).sum()
    }
}
