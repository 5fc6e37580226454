//! Draws of a field's weights, as sums of independent summands.

use super::kronecker::Kronecker;
use super::pencil::Pencil;
use super::resolvents::add_first;
use super::spectrum::MARKOV_SHIFT;
use super::{Field, Form, Resolvents};
use crate::Result;
use crate::linalg::Columns;
use crate::linalg::Factor;
use crate::linalg::random::{Stream, white};
use crate::spde::rational::Factored;

fn coloured(factor: &Factor, n: usize, streams: &mut [Stream]) -> Result<Columns> {
    let mut noise = white(n, streams);
    factor.colour(&mut noise.values).map(|()| noise)
}

/// White noise in the space of the elements, whose weights have the covariance `B⁻¹`.
fn projected(field: &Field, streams: &mut [Stream]) -> Result<Columns> {
    match field.mass_factor()? {
        Some(factor) => coloured(factor, field.space.n(), streams),
        None => Ok(white(field.space.n(), streams)),
    }
}

impl Resolvents {
    /// One draw of the weights from each stream.
    pub fn sample(&self, field: &Field, streams: &mut [Stream]) -> Result<Columns> {
        let stages = &field.spectrum.stages;
        let draws = match &field.spectrum.form {
            Form::Precision { power, g } => {
                let start = self.sample_summands(field, g, power % 2 == 1, streams)?;
                self.apply(field, &stages[1..=power / 2], start)?
            }
            Form::Root(_) => {
                self.apply(field, &stages[..stages.len() / 2], projected(field, streams)?)?
            }
            Form::Polynomial(c) => self.sample_polynomial(field, c, streams)?,
        };
        Ok(draws.scaled(&field.scale))
    }

    /// Draws with the covariance `1/g(K) = 1/g∞ + Σ r (K + p)⁻¹`, and if `odd` that over `K`, by
    /// `K⁻¹ (K + p)⁻¹ = (K + p)⁻¹ (I + p K⁻¹) (K + p)⁻¹`. Here `K` stands for `B⁻¹ K`.
    fn sample_summands(
        &self,
        field: &Field,
        g: &Factored,
        odd: bool,
        streams: &mut [Stream],
    ) -> Result<Columns> {
        let (m, n) = (g.zeros.len(), field.space.n());
        let mut sum = Columns::zeros(n, streams.len());
        let base =
            if odd { coloured(&self.factors[m], n, streams)? } else { projected(field, streams)? };
        sum.add(g.gain.sqrt().recip(), &base);
        for (j, residue) in g.reciprocal().residues().into_iter().enumerate() {
            let summand = if odd {
                let mut noise = projected(field, streams)?;
                noise.add(g.zeros[j].sqrt(), &coloured(&self.factors[m], n, streams)?);
                let mut load = field.times_mass(&noise);
                self.factors[j].solve(&mut load.values).map(|()| load)?
            } else {
                coloured(&self.factors[j], n, streams)?
            };
            sum.add(residue.sqrt(), &summand);
        }
        Ok(sum)
    }

    /// Drives each level of the pencil with noise whose covariance is that level's diagonal.
    fn sample_polynomial(
        &self,
        field: &Field,
        c: &[f64],
        streams: &mut [Stream],
    ) -> Result<Columns> {
        let (n, q) = (field.space.n(), field.spectrum.size());
        let shifted = Pencil::linear(1.0, MARKOV_SHIFT);
        let factor = field.factorise(&shifted)?;
        let mut load = Columns::zeros(n * q, streams.len());
        for (power, coefficient) in c.iter().enumerate() {
            let noise = if power % 2 == 0 {
                field.times_mass(&projected(field, streams)?)
            } else {
                let inverse = coloured(&factor, n, streams)?;
                let matrix = Kronecker::new(field, &field.k, &shifted);
                Columns::build(n, inverse.cols, |at, out| {
                    matrix.subtract_product(inverse.col(at), true, out)
                })
            };
            let level = load.values[power - power % 2..].iter_mut().step_by(q);
            level.zip(&noise.values).for_each(|(sum, z)| *sum += coefficient.sqrt() * z);
        }
        self.factors[0].solve(&mut load.values)?;
        let mut draws = Columns::zeros(n, streams.len());
        add_first(&mut draws, 1.0, &load);
        Ok(draws)
    }
}
