//! The sparse matrices of the latent Markov form, `Σ = Pr Q⁻¹ Prᵀ`, for users who ask for them.
//! Nothing is computed through them: `Q` has the condition number of a power of `K`.

use super::spectrum::MARKOV_SHIFT;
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

    pub fn matrices(&self) -> Result<Matrices> {
        self.check_lumped()?;
        let mass = &self.space.mass;
        let floor = self.log_kappa.iter().copied().fold(f64::INFINITY, f64::min);
        let root_scale = (self.alpha() * floor).exp();
        let per_tau = self.log_tau.iter().zip(&self.spde.pinned);
        let per_tau: Vec<f64> =
            per_tau.map(|(t, &pinned)| if pinned { 0.0 } else { (-t).exp() }).collect();
        let block =
            |weight: f64, shifts: &[f64]| self.chain(mass, weight * root_scale.powi(2), shifts);
        let precisions = match &self.spectrum.form {
            Form::Precision { power, g } => {
                let whole = vec![0.0; *power];
                let summands = g.zeros.iter().zip(g.reciprocal().residues());
                let summands =
                    summands.map(|(&zero, r)| block(1.0 / r, &[&whole[..], &[zero]].concat()));
                summands.chain([block(g.gain, &whole)]).collect::<Result<_>>()?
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
