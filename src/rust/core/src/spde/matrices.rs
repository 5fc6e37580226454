//! The sparse matrices of the latent Markov form, `Σ = Pr Q⁻¹ Prᵀ`, for users who ask for them.
//! Nothing is computed through them: `Q` has the condition number of a power of `K`.

use super::pencil::Pencil;
use super::rational::Factored;
use super::spectrum::{Divisor, MARKOV_SHIFT};
use super::{Elements, Field, Form};
use crate::memory;
use crate::runtime::check_interrupt;
use crate::{Result, SparseMatrix, ensure};

pub struct Matrices {
    /// The diagonal blocks of `Q`.
    pub precisions: Vec<SparseMatrix>,
    /// The block of `Pr` for each of them; they are all alike.
    pub right: SparseMatrix,
    /// `Pl` with `Q = Plᵀ C⁻¹ Pl`, for the methods that approximate the operator.
    pub left: Option<SparseMatrix>,
}

fn diagonal(values: Vec<f64>) -> SparseMatrix {
    let n = values.len();
    SparseMatrix::new((n, n), (0..=n).collect(), (0..n as u32).collect(), values)
}

fn product(a: &SparseMatrix, b: &SparseMatrix) -> Result<SparseMatrix> {
    check_interrupt()?;
    // A product of two stencils covers about the square of the sum of their widths.
    let width = (a.nnz() as f64).sqrt() + (b.nnz() as f64).sqrt();
    memory::require(64.0 * width * width)?;
    Ok(a * b)
}

/// The weight and the shifts of each block of the precision `λ^power g(λ)`.
fn summands(power: usize, g: &Factored) -> Vec<(f64, Vec<f64>)> {
    let whole = vec![0.0; power];
    let fractions = g.zeros.iter().zip(g.reciprocal().residues());
    let fractions = fractions.map(|(&zero, r)| (1.0 / r, [&whole[..], &[zero]].concat()));
    fractions.chain([(g.gain, whole.clone())]).collect()
}

impl Field<'_> {
    /// `C⁻¹ L / min κ² + shift`.
    pub fn shifted_operator(&self, shift: f64) -> SparseMatrix {
        let (space, n) = (self.space, self.space.n());
        let (mut start, mut index, mut values) = (vec![0], Vec::new(), Vec::new());
        for node in 0..n {
            for (slot, other) in space.row(node).filter(|entry| self.k[entry.0] != 0.0) {
                let similar = self.k[slot] * (space.mass[other] / space.mass[node]).sqrt();
                index.push(other as u32);
                values.push(if other == node { similar + shift } else { similar });
            }
            start.push(index.len());
        }
        SparseMatrix::new((n, n), start, index, values)
    }

    /// `weight · start · Π (C⁻¹ L / min κ² + shift)`.
    fn chain(&self, start: &[f64], weight: f64, shifts: &[f64]) -> Result<SparseMatrix> {
        let first = diagonal(start.iter().map(|x| weight * x).collect());
        shifts.iter().try_fold(first, |done, &shift| product(&done, &self.shifted_operator(shift)))
    }

    pub(super) fn check_lumped(&self) -> Result<()> {
        ensure!(self.space.elements == Elements::Lumped, "Only lumped mass gives sparse matrices.");
        Ok(())
    }

    /// `log (min κ)^α`.
    fn log_root_scale(&self) -> f64 {
        self.alpha() * self.log_kappa.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// `log det Q` for the covariance method, from factors of the operator alone.
    pub fn blocks_log_det(&self) -> Result<Option<f64>> {
        let Form::Precision { power, g } = &self.spectrum.form else { return Ok(None) };
        let shifted = |shift: f64| -> Result<f64> {
            Ok(self
                .factorise_divisor(&Divisor { pencil: Pencil::linear(1.0, shift), power: 1.0 })?
                .1)
        };
        let n = self.space.n() as f64;
        let of_mass: f64 = self.space.mass.iter().map(|mass| mass.ln()).sum();
        let common = of_mass + 2.0 * n * self.log_root_scale() + *power as f64 * shifted(0.0)?;
        let of_block = |(weight, shifts): &(f64, Vec<f64>)| {
            Ok(common + n * weight.ln() + shifts.get(*power).map_or(Ok(0.0), |&x| shifted(x))?)
        };
        summands(*power, g).iter().map(of_block).sum::<Result<f64>>().map(Some)
    }

    pub fn matrices(&self) -> Result<Matrices> {
        self.check_lumped()?;
        let mass = &self.space.mass;
        let root_scale = self.log_root_scale().exp();
        let per_tau = self.log_tau.iter().zip(&self.spde.pinned);
        let per_tau: Vec<f64> =
            per_tau.map(|(t, &pinned)| if pinned { 0.0 } else { (-t).exp() }).collect();
        let block =
            |weight: f64, shifts: &[f64]| self.chain(mass, weight * root_scale.powi(2), shifts);
        let precisions = match &self.spectrum.form {
            Form::Precision { power, g } => {
                let summands = summands(*power, g).into_iter();
                summands.map(|(weight, shifts)| block(weight, &shifts)).collect::<Result<_>>()?
            }
            Form::Polynomial(c) => {
                let mut sum = block(c[0], &[])?;
                for (power, &coefficient) in c.iter().enumerate().skip(1) {
                    sum = &sum + &block(coefficient, &vec![MARKOV_SHIFT; power])?;
                }
                vec![sum]
            }
            Form::Root(r) => {
                // As in the paper, the polynomial of `Pr` has the constant term one.
                let constant: f64 = r.zeros.iter().product();
                let right = self.chain(&per_tau, 1.0 / constant, &r.zeros)?;
                let left = self.chain(mass, root_scale / (r.gain * constant), &r.poles)?;
                let per_mass = diagonal(mass.iter().map(|c| 1.0 / c).collect());
                let precision =
                    product(&left.transpose_view().to_csr(), &product(&per_mass, &left)?)?;
                return Ok(Matrices { precisions: vec![precision], right, left: Some(left) });
            }
        };
        Ok(Matrices { precisions, right: diagonal(per_tau), left: None })
    }
}
