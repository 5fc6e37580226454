//! A field before any data: its determinant, and products with its covariance.

use super::kronecker::Kronecker;
use super::pencil::Pencil;
use super::spectrum::{Divisor, Stage};
use super::{Field, Tangent, get_or_make};
use crate::Result;
use crate::linalg::Factor;
use crate::linalg::{Columns, add_scaled};
use crate::memory;
use rayon::prelude::*;

/// The factorised divisors of a field's spectrum: `K + shift B`, except in the Markov method.
pub struct Resolvents {
    pub(super) factors: Vec<Factor>,
    log_dets: Vec<f64>,
}

/// A product with the covariance, with the steps that its derivatives need.
struct Product {
    weights: Columns,
    load: Columns,
    /// For each stage, its input and the solution for each term.
    steps: Vec<(Columns, Vec<Columns>)>,
}

/// `x ⊗ e₁`.
pub(super) fn embed(x: &Columns, q: usize) -> Columns {
    Columns::build(x.rows * q, x.cols, |at, out| {
        out.iter_mut().step_by(q).zip(x.col(at)).for_each(|(out, x)| *out = *x);
    })
}

/// `out += weight ·` the first variable of each node of `x`.
pub(super) fn add_first(out: &mut Columns, weight: f64, x: &Columns) {
    let first = x.values.iter().step_by(x.rows / out.rows);
    out.values.iter_mut().zip(first).for_each(|(sum, x)| *sum += weight * x);
}

impl Field<'_> {
    /// The system without data, `M₀`.
    pub fn system(&self) -> Kronecker<'_> {
        Kronecker::new(self, &self.k, &self.spectrum.pencil)
    }

    pub(super) fn factorise(&self, pencil: &Pencil) -> Result<Factor> {
        Factor::new(self.space.tree()?, &Kronecker::new(self, &self.k, pencil))
    }

    /// The rounding error in the log-determinant of a system that holds `matrix`, at very long
    /// ranges. `solve(mode, columns)` adds the rest of the system times the constant mode to the
    /// first column, and solves for them all.
    pub fn lost_log_det(
        &self,
        matrix: &Kronecker,
        solve: impl FnOnce(&[f64], &mut Columns) -> Result<()>,
    ) -> Result<f64> {
        self.level.as_ref().map_or(Ok(0.0), |level| level.lost_log_det(matrix, solve))
    }

    /// A divisor's factor, with its log-determinant.
    pub(super) fn factorise_divisor(&self, divisor: &Divisor) -> Result<(Factor, f64)> {
        let factor = self.factorise(&divisor.pencil)?;
        let matrix = Kronecker::new(self, &self.k, &divisor.pencil);
        let lost = self.lost_log_det(&matrix, |_, columns| factor.solve(&mut columns.values))?;
        let log_det = factor.log_det() + lost;
        Ok((factor, log_det))
    }

    /// The factor of `B`, unless that is the identity.
    pub(super) fn mass_factor(&self) -> Result<Option<&Factor>> {
        let make = || self.factorise(&Pencil::linear(0.0, 1.0));
        let consistent = !self.spde.stiffness.mass.is_empty();
        consistent.then(|| get_or_make(&self.spde.mass_factor, make)).transpose()
    }

    /// `B x`.
    pub(super) fn times_mass(&self, x: &Columns) -> Columns {
        let negated = Pencil::linear(0.0, -1.0);
        let matrix = Kronecker::new(self, &self.k, &negated);
        Columns::build(x.rows, x.cols, |at, out| matrix.subtract_product(x.col(at), true, out))
    }

    /// `B⁻¹ x`.
    fn over_mass(&self, mut x: Columns) -> Result<Columns> {
        self.mass_factor()?.map_or(Ok(()), |factor| factor.solve(&mut x.values)).map(|()| x)
    }

    /// `log |det M₀|`, from the logarithms for the divisors. Each of their variables has a `det B`.
    fn log_det_from(&self, divisors: impl Iterator<Item = f64>) -> Result<f64> {
        let of_mass = self.mass_factor()?.map_or(0.0, Factor::log_det);
        let term = |(divisor, log): (&Divisor, f64)| {
            divisor.power * (log - divisor.pencil.size() as f64 * of_mass)
        };
        let terms: f64 = self.spectrum.divisors.iter().zip(divisors).map(term).sum();
        let constant = self.space.n() as f64 * self.spectrum.log_constant;
        Ok(constant + terms + self.spectrum.size() as f64 * of_mass)
    }

    /// As [`Resolvents::log_det`], without keeping the factors.
    pub fn prior_log_det(&self) -> Result<f64> {
        let divisors = self.spectrum.divisors.par_iter();
        let logs = divisors.map(|divisor| Ok(self.factorise_divisor(divisor)?.1));
        self.log_det_from(logs.collect::<Result<Vec<f64>>>()?.into_iter())
    }

    /// The bytes of a [`Resolvents`].
    pub fn prior_bytes(&self) -> Result<f64> {
        let tree = self.space.tree()?;
        Ok(self
            .spectrum
            .divisors
            .iter()
            .map(|divisor| tree.factor_bytes(divisor.pencil.size()))
            .sum())
    }
}

impl Resolvents {
    pub fn new(field: &Field) -> Result<Self> {
        memory::require(field.prior_bytes()? + field.space.tree()?.front_bytes(1))?;
        let factors =
            field.spectrum.divisors.par_iter().map(|divisor| field.factorise_divisor(divisor));
        let (factors, log_dets) = factors.collect::<Result<_>>()?;
        Ok(Self { factors, log_dets })
    }

    /// `log |det M₀|`, the system without data.
    pub fn log_det(&self, field: &Field) -> Result<f64> {
        field.log_det_from(self.log_dets.iter().copied())
    }

    /// Solves each term of a stage for `B x ⊗ e₁`, after `adjust(term, right-hand side)`.
    fn solve_terms(
        &self,
        field: &Field,
        stage: &Stage,
        x: &Columns,
        adjust: impl Fn(usize, &mut Columns) + Sync,
    ) -> Result<(Columns, Vec<Columns>)> {
        let load = field.times_mass(x);
        let solve = |(term, &(divisor, _)): (usize, &(usize, f64))| {
            let mut y = embed(&load, field.spectrum.divisors[divisor].pencil.size());
            adjust(term, &mut y);
            self.factors[divisor].solve(&mut y.values).map(|()| y)
        };
        let solutions: Vec<_> =
            stage.terms.par_iter().enumerate().map(solve).collect::<Result<_>>()?;
        let mut out = Columns::zeros(x.rows, x.cols);
        out.add(stage.constant, x);
        stage.terms.iter().zip(&solutions).for_each(|(term, y)| add_first(&mut out, term.1, y));
        Ok((out, solutions))
    }

    pub(super) fn apply(&self, field: &Field, stages: &[Stage], x: Columns) -> Result<Columns> {
        stages.iter().try_fold(x, |x, stage| Ok(self.solve_terms(field, stage, &x, |_, _| ())?.0))
    }

    /// `Σ load`, with `Σ` the covariance of the weights.
    pub fn covariance(&self, field: &Field, load: &Columns) -> Result<Columns> {
        let scaled = field.over_mass(load.clone().scaled(&field.scale))?;
        Ok(self.apply(field, &field.spectrum.stages, scaled)?.scaled(&field.scale))
    }

    /// As [`Resolvents::covariance`], ready for [`Resolvents::covariance_slopes`].
    fn trace_product(&self, field: &Field, load: &Columns) -> Result<Product> {
        let load = load.clone().scaled(&field.scale);
        let (mut x, mut steps) = (field.over_mass(load.clone())?, Vec::new());
        for stage in &field.spectrum.stages {
            let (out, solutions) = self.solve_terms(field, stage, &x, |_, _| ())?;
            steps.push((std::mem::replace(&mut x, out), solutions));
        }
        Ok(Product { weights: x.scaled(&field.scale), load, steps })
    }

    /// `∂Σ load` for each tangent in turn, and within it for each column of the load.
    pub fn covariance_slopes(
        &self,
        field: &Field,
        load: &Columns,
        tangents: &[Tangent],
    ) -> Result<Columns> {
        let (n, cols, product) = (load.rows, load.cols, self.trace_product(field, load)?);
        let add_rescaled = |source: &Columns, at: usize, out: &mut [f64]| {
            let terms = source.col(at % cols).iter().zip(&tangents[at / cols].log_scale);
            out.iter_mut().zip(terms).for_each(|(sum, (x, by))| *sum += x * by);
        };
        let mut x = field.over_mass(Columns::build(n, tangents.len() * cols, |at, out| {
            add_rescaled(&product.load, at, out)
        }))?;
        for (index, (input, solutions)) in product.steps.iter().enumerate() {
            let stage = &field.spectrum.stages[index];
            let differentiate = |term: usize, rhs: &mut Columns| {
                let divisor = stage.terms[term].0;
                rhs.update(|at, rhs| {
                    let (tangent, y) = (&tangents[at / cols], solutions[term].col(at % cols));
                    let (value, slope) =
                        (&field.spectrum.divisors[divisor], &tangent.spectrum.divisors[divisor]);
                    Kronecker::new(field, &tangent.k, &value.pencil)
                        .subtract_product(y, false, rhs);
                    Kronecker::new(field, &field.k, &slope.pencil).subtract_product(y, true, rhs);
                });
            };
            x = self.solve_terms(field, stage, &x, differentiate)?.0;
            x.update(|at, out| {
                let slope = &tangents[at / cols].spectrum.stages[index];
                add_scaled(out, slope.constant, input.col(at % cols));
                for (&(_, weight), y) in slope.terms.iter().zip(solutions) {
                    let first = y.col(at % cols).iter().step_by(y.rows / n);
                    out.iter_mut().zip(first).for_each(|(sum, y)| *sum += weight * y);
                }
            });
        }
        x = x.scaled(&field.scale);
        x.update(|at, out| add_rescaled(&product.weights, at, out));
        Ok(x)
    }
}
