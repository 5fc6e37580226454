//! A Matérn process of unit variance on the whole line, without a mesh.
//!
//! With `λ = 1 + ω²`, each partial fraction of the approximation of `λ^(-α)` is the spectrum of a
//! process that is Markov together with its derivatives. Their sum is known exactly at any sites,
//! in time proportional to their number.

mod cascade;

use super::definition::log_normaliser;
use super::rational::Factored;
use crate::linalg::random::{standard_normal, stream};
use crate::linalg::{Columns, SparseRows};
use crate::runtime::check_interrupt;
use crate::{Error, Result, SparseMatrix, ensure, memory};
use cascade::{Cascade, Step, product, square};
use rayon::prelude::*;

pub struct MarkovLine {
    summands: Vec<Cascade>,
    /// From the site before to each site, with `κ = 1`. The first is infinite.
    lags: Vec<f64>,
}

/// `state = transition · state`, for an upper triangular `transition`.
fn advance(state: &mut [f64], transition: &[f64]) {
    let q = state.len();
    for i in 0..q {
        state[i] = (i..q).map(|k| transition[i * q + k] * state[k]).sum();
    }
}

fn binomial(n: usize, k: usize) -> f64 {
    (0..k).fold(1.0, |value, i| value * (n as f64 - i as f64) / (i + 1) as f64)
}

impl MarkovLine {
    /// The process with the spectrum `λ^(-power) / g(λ)`, at sites that are `gaps` apart.
    pub fn new(nu: f64, power: usize, g: &Factored, gaps: &[f64]) -> Result<Self> {
        ensure!(nu > 0.0, "`nu` must be positive, not {nu}.");
        ensure!(gaps.iter().all(|&gap| gap >= 0.0), "The sites must ascend.");
        let level = (-2.0 * log_normaliser(nu, 1)).exp();
        let summand = |weight: f64, zero: Option<&f64>| Cascade {
            rates: std::iter::repeat_n(1.0, power).chain(zero.map(|z| (1.0 + z).sqrt())).collect(),
            intensity: level * weight,
        };
        let fractions = g.reciprocal().residues().into_iter().zip(&g.zeros);
        let mut summands = vec![summand(g.gain.recip(), None)];
        summands.extend(fractions.rev().map(|(residue, zero)| summand(residue, Some(zero))));
        if power == 0 {
            // A flat spectrum has no finite variance, so it takes what the other summands lack.
            let held: f64 = summands[1..].iter().map(|p| p.step(f64::INFINITY).covariance[0]).sum();
            summands[0].intensity = (1.0 - held).max(1e-12);
        }
        Ok(Self { summands, lags: [&[f64::INFINITY], gaps].concat() })
    }

    pub fn sites(&self) -> usize {
        self.lags.len()
    }

    /// The number of states of each summand at one site.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        self.summands.iter().map(Cascade::size)
    }

    fn steps(&self, summand: &Cascade) -> Result<Vec<Step>> {
        memory::require(self.sites() as f64 * (128 + 24 * summand.size().pow(2)) as f64)?;
        let mut steps = Vec::with_capacity(self.sites());
        for lags in self.lags.chunks(4096) {
            check_interrupt()?;
            steps.par_extend(lags.par_iter().with_min_len(64).map(|&lag| summand.step(lag)));
        }
        Ok(steps)
    }

    fn columns(&self, count: usize) -> Result<Columns> {
        memory::require(16.0 * self.sites() as f64 * count as f64)?;
        Ok(Columns::zeros(self.sites(), count))
    }

    /// The covariances of all sites with each of the sites `from`.
    pub fn correlation(&self, from: &[u32]) -> Result<Columns> {
        let mut result = self.columns(from.len())?;
        for summand in &self.summands {
            let steps = self.steps(summand)?;
            // The covariances of the states with the process itself.
            let start = &steps[0].covariance[..summand.size()];
            result.update(|column, out| {
                let source = from[column] as usize;
                out[source] += start[0];
                let (mut before, mut after) = (start.to_vec(), start.to_vec());
                for site in (0..source).rev() {
                    advance(&mut before, &steps[site + 1].transition);
                    out[site] += before[0];
                }
                for site in source + 1..out.len() {
                    advance(&mut after, &steps[site].transition);
                    out[site] += after[0];
                }
            });
        }
        Ok(result)
    }

    pub fn draw(&self, seed: u64, count: usize) -> Result<Columns> {
        let mut result = self.columns(count)?;
        for (number, summand) in self.summands.iter().enumerate() {
            let (q, steps) = (summand.size(), self.steps(summand)?);
            let roots: Vec<Vec<f64>> = steps.par_iter().map(|step| step.root(q)).collect();
            result.update(|column, out| {
                let mut stream = stream(seed, ((number as u64) << 32) + column as u64);
                let mut state = vec![0.0; q];
                for ((value, step), root) in out.iter_mut().zip(&steps).zip(&roots) {
                    advance(&mut state, &step.transition);
                    for j in 0..q {
                        let noise = standard_normal(&mut stream);
                        (j..q).for_each(|i| state[i] += root[i * q + j] * noise);
                    }
                    *value += state[0];
                }
            });
        }
        Ok(result)
    }

    /// The unit lower triangular `L` and the diagonal `D` of the precision `Lᵀ D L` of each summand
    /// and its derivatives, which are ordered by derivative within site within summand.
    pub fn factors(&self) -> Result<(SparseMatrix, Vec<f64>)> {
        let entries: usize = self.sizes().map(|q| 2 * q * q).sum();
        memory::require(48.0 * entries as f64 * self.sites() as f64)?;
        let (mut lower, mut diagonal) = (SparseRows::default(), Vec::new());
        for summand in &self.summands {
            let q = summand.size();
            // State `i` is `(1 + d/dt)^i` of the process.
            let states = square(q, binomial);
            for (site, step) in self.steps(summand)?.iter().enumerate() {
                let root = step.root(q);
                let mut current = states.clone();
                let mut earlier = product(q, &step.transition, &states);
                // Takes from each state its regression on the innovations of those before it.
                for i in 0..q {
                    for k in 0..i {
                        let slope = root[i * q + k] / root[k * q + k];
                        for j in 0..q {
                            current[i * q + j] -= slope * current[k * q + j];
                            earlier[i * q + j] -= slope * earlier[k * q + j];
                        }
                    }
                }
                let first = diagonal.len();
                let lagged = if site == 0 || summand.rates.is_empty() { 0 } else { q };
                for i in 0..q {
                    let before = (0..lagged).map(|j| ((first - q + j) as u32, -earlier[i * q + j]));
                    lower.push(
                        before.chain((0..=i).map(|j| ((first + j) as u32, current[i * q + j]))),
                    );
                    diagonal.push(root[i * q + i].powi(-2));
                }
            }
        }
        if !diagonal.iter().all(|precision| precision.is_finite()) {
            return Err(Error::Accuracy(
                "The process is too smooth for a precision matrix at sites so near each other. Use \
                 a lower `nu`, or merge the nearest of `loc`."
                    .into(),
            ));
        }
        Ok((lower.finish(diagonal.len()), diagonal))
    }
}
