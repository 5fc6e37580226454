//! Vecchia's approximation of the covariance `V = K + W⁻¹` of the working values.
//!
//! The density of each [block](crate::model::UnitBlocks) of units is taken given a few earlier units
//! in place of all. So `V⁻¹ ≈ R U Uᵀ R`, with `R` the roots of the precisions and `U` sparse, and the
//! cost is the same for each unit however many there are. That is a true covariance, whose
//! likelihood and gradient are computed exactly. The covariance of the fields that it implies
//! changes a little with `W`.
//!
//! Only the fields are approximated. Groupings and smooths are a dense [`Border`].
//!
//! The state of a solution has the values less the border's terms, then `K α`, and then the weights.

mod block;
mod border;
mod check;
mod gradient;
mod kriging;

pub use check::Comparison;
pub(crate) use check::compare;

use super::latent::Latent;
use super::system::{AtUnits, Inverse, Solution, System, TermSlopes};
use crate::kernel::{Kernel, Weighted};
use crate::linalg::Columns;
use crate::model::{Batch, Linked, Precision, SiteField, UnitBlock, UnitBlocks};
use crate::runtime::in_waves;
use crate::spde::get_or_make;
use crate::{Error, Result, SparseMatrix, memory};
use block::Factor;
use border::Border;
use std::sync::{Arc, OnceLock};

/// Beyond this, the covariances and the Cholesky factors of the blocks are made again when needed.
const KEPT_BYTES: f64 = 1e9;
/// The blocks whose results are held at a time.
const WAVE: usize = 256;
/// A posterior variance is at least this fraction of that given the unit's block and neighbours.
const LEAST_VARIANCE: f64 = 1e-3;

/// What the systems of a batch share, whatever the precisions.
pub(crate) struct Prior<'a> {
    latent: Arc<Latent<'a>>,
    batch: &'a Batch,
    design: &'a SparseMatrix,
    blocks: &'a UnitBlocks,
    list: &'a [UnitBlock],
    /// For each field, its term and its site and factor in each unit; none if no unit has it.
    fields: Vec<(usize, Vec<Weighted>)>,
    /// Whether the factors are kept, and the covariance of each block if that is kept too.
    keeps: bool,
    covariances: Vec<OnceLock<Columns>>,
}

pub(crate) struct VecchiaSystem<'a> {
    prior: Arc<Prior<'a>>,
    precision: Precision,
    roots: Vec<f64>,
    factors: Vec<Factor>,
    border: Option<Border>,
}

/// About the bytes that the system of some blocks holds.
pub(crate) fn bytes(blocks: &UnitBlocks) -> f64 {
    let whole = 8.0 * blocks.entries().unwrap_or(0.0);
    whole / 3.0 + if whole <= KEPT_BYTES { whole } else { 0.0 }
}

impl<'a> Prior<'a> {
    /// It is `reused` if it will have several systems.
    pub fn new(
        latent: &Arc<Latent<'a>>,
        exact: &[(&SiteField, Kernel)],
        (batch, blocks): (&'a Batch, &'a UnitBlocks),
        reused: bool,
    ) -> Result<Self> {
        let (list, keeps) = (blocks.list()?, 8.0 * blocks.entries()? <= KEPT_BYTES);
        memory::require(bytes(blocks) * if reused { 2.0 } else { 1.0 })?;
        let of_field = |(x, _): &(&SiteField, _)| (x.term, latent.weighted(x, batch));
        Ok(Self {
            latent: Arc::clone(latent),
            batch,
            design: &batch.design,
            blocks,
            list,
            fields: exact.iter().map(of_field).collect(),
            keeps,
            covariances: list.iter().filter(|_| keeps && reused).map(|_| OnceLock::new()).collect(),
        })
    }

    /// The lower triangle of the covariance of the fields in some units.
    fn covariance(&self, kernels: &[&Kernel], units: &[u32]) -> Columns {
        let mut matrix = Columns::zeros(units.len(), units.len());
        for (kernel, (_, all)) in kernels.iter().zip(&self.fields).filter(|x| !x.1.1.is_empty()) {
            let sites = Vec::from_iter(units.iter().map(|&unit| all[unit as usize]));
            kernel.add_among(&sites, &mut matrix);
        }
        matrix
    }

    /// Does some `work` on the blocks in parallel, and passes the results to `add` in order.
    fn for_blocks<T: Send>(
        &self,
        work: impl Fn(usize, &UnitBlock) -> Result<T> + Sync,
        add: impl FnMut(&UnitBlock, T) + Send,
    ) -> Result<()> {
        in_waves(self.list, WAVE, work, add)
    }
}

/// Some rows of `values`, each multiplied by its root.
fn scaled_rows(values: &Columns, roots: &[f64], units: &[u32]) -> Columns {
    let mut found = Vec::with_capacity(units.len() * values.cols);
    for column in (0..values.cols).map(|col| values.col(col)) {
        found.extend(units.iter().map(|&unit| column[unit as usize] * roots[unit as usize]));
    }
    Columns { rows: units.len(), cols: values.cols, values: found }
}

impl<'a> VecchiaSystem<'a> {
    pub fn new(
        prior: &Arc<Prior<'a>>,
        exact: &[(&SiteField, Kernel)],
        precision: Precision,
    ) -> Result<Self> {
        let mut system = Self::of_fields(prior, exact, precision)?;
        system.border = (prior.design.cols() > 0).then(|| Border::new(&system)).transpose()?;
        Ok(system)
    }

    fn of_fields(
        prior: &Arc<Prior<'a>>,
        exact: &[(&SiteField, Kernel)],
        precision: Precision,
    ) -> Result<Self> {
        if !precision.pairs.is_empty() || precision.weights.iter().any(|&x| x <= 0.0) {
            let message = "Vecchia's approximation needs a positive precision in each row.";
            return Err(Error::Accuracy(message.into()));
        }
        let roots = Vec::from_iter(precision.weights.iter().map(|x| x.sqrt()));
        let (kernels, mut factors) = (Vec::from_iter(exact.iter().map(|x| &x.1)), Vec::new());
        let factorise = |at: usize, block: &UnitBlock| {
            let make = || prior.covariance(&kernels, &block.units);
            let matrix = match prior.covariances.get(at) {
                Some(kept) => get_or_make(kept, || Ok(make()))?.clone(),
                None => make(),
            };
            Factor::new(matrix, &roots, block, prior.keeps)
        };
        prior.for_blocks(factorise, |_, factor| factors.push(factor))?;
        Ok(Self { prior: Arc::clone(prior), precision, roots, factors, border: None })
    }

    /// `V⁻¹ r` and `K V⁻¹ r` for the fields alone.
    fn solve_fields(&self, values: &Columns) -> Result<[Columns; 2]> {
        let mut sums = [(); 2].map(|()| Columns::zeros(values.rows, values.cols));
        let solve = |at: usize, block: &UnitBlock| {
            Ok(self.factors[at].solve(&scaled_rows(values, &self.roots, &block.units)))
        };
        self.prior.for_blocks(solve, |block, found| {
            for (sum, found) in sums.iter_mut().zip(&found) {
                for col in 0..values.cols {
                    let (out, entries) = (sum.col_mut(col), block.units.iter().zip(found.col(col)));
                    entries.for_each(|(&unit, x)| out[unit as usize] += block.weight * x);
                }
            }
        })?;
        let ([alpha, fitted], inverses) = (sums, self.roots.iter().map(|x| x.recip()));
        Ok([alpha.scaled(&self.roots), fitted.scaled(&Vec::from_iter(inverses))])
    }

    /// The weights of the border in a solution.
    fn weights(&self, solution: &Solution) -> Columns {
        solution.state.slice(2 * self.roots.len()..solution.state.rows)
    }

    fn at_units(&self) -> Result<AtUnits> {
        // In units of the noise: the variance given the unit's block, and what later blocks explain.
        let (mut left, mut later) = (vec![0.0; self.roots.len()], vec![0.0; self.roots.len()]);
        let mut diagonal = vec![0.0; self.roots.len()];
        self.prior.for_blocks(
            |at, _| Ok((&self.factors[at], self.factors[at].row_squares())),
            |block, (factor, squares)| {
                for (row, &unit) in block.units.iter().enumerate() {
                    let unit = unit as usize;
                    diagonal[unit] += squares[row];
                    match row.checked_sub(block.given) {
                        None => later[unit] += squares[row],
                        Some(member) => {
                            left[unit] = factor.explained[member] - squares[row];
                            diagonal[unit] += factor.pivots[member].powi(2);
                        }
                    }
                }
            },
        )?;
        let weights = &self.precision.weights;
        let mut variances = vec![0.0; weights.len()];
        for (unit, weight) in weights.iter().enumerate() {
            let least = LEAST_VARIANCE * left[unit].max(0.0);
            variances[unit] = (left[unit] - later[unit]).max(least) / weight;
            diagonal[unit] = diagonal[unit].min(1.0) * weight;
        }
        if let Some(border) = &self.border {
            for (unit, x) in border.leverages(self)?.into_iter().enumerate() {
                diagonal[unit] -= x;
                variances[unit] += x / weights[unit].powi(2);
            }
        }
        Ok(AtUnits { variances, pairs: Vec::new(), diagonal })
    }
}

impl System for VecchiaSystem<'_> {
    fn precision(&self) -> &Precision {
        &self.precision
    }

    fn log_det(&self) -> Result<f64> {
        let blocks = self.prior.list.iter().zip(&self.factors);
        let of_fields: f64 = blocks.map(|(block, factor)| block.weight * factor.log_det).sum();
        Ok(of_fields + self.border.as_ref().map_or(0.0, |border| border.log_det))
    }

    fn solve(&self, values: &Columns) -> Result<Solution> {
        let (design, mut rest) = (self.prior.design, values.clone());
        let ([mut alpha, mut fitted], mut weights) =
            (self.solve_fields(values)?, Columns::zeros(0, values.cols));
        if let Some(border) = &self.border {
            weights = Columns::product(border.posterior.view(), alpha.at_nodes(design).view());
            let terms = weights.at_places(design);
            rest.add(-1.0, &terms);
            [alpha, fitted] = self.solve_fields(&rest)?;
            fitted.add(1.0, &terms);
        }
        let stacked = |col: usize| [&rest, &fitted, &weights].map(|x| x.col(col)).concat();
        let state = Columns::build(2 * values.rows + weights.rows, values.cols, |col, out| {
            out.copy_from_slice(&stacked(col))
        });
        Ok(Solution { state, alpha })
    }

    fn fitted(&self, solution: &Solution) -> Columns {
        solution.state.slice(self.roots.len()..2 * self.roots.len())
    }

    fn krige(&self, solution: &Solution, linked: &Linked) -> Result<Columns> {
        self.kriged(solution, linked)
    }

    fn variances(&self, linked: &Linked) -> Result<Vec<f64>> {
        self.kriging_variances(linked)
    }

    fn covariance(&self, Linked { design, .. }: &Linked) -> Result<Columns> {
        let none = || Columns::zeros(design.rows(), design.rows());
        let of_border = |x: &Border| x.posterior.at_places(design).transposed().at_places(design);
        Ok(self.border.as_ref().map_or_else(none, of_border))
    }

    fn inverse(&self) -> Result<Box<dyn Inverse + '_>> {
        Ok(Box::new(gradient::BlockInverse(self)))
    }

    fn shifts(&self, _: &TermSlopes, _: &Columns) -> Result<Vec<Columns>> {
        Err(Error::Input("Vecchia's approximation gives its information with its gradient.".into()))
    }
}
