//! The system of a model that has exact fields: the covariance of the units itself.
//!
//! It factorises `B = S + R T K Tᵀ R`, with `S` the signs and `R` the roots of the diagonal factor
//! of the precision, which is well conditioned however small some of those are. The state of a
//! solution is `K α`.

use super::exact_kriging;
use super::latent::Latent;
use super::loadings::weighted;
use super::system::{AtUnits, Gradient, Held, Inverse, Solution, System, TermSlopes};
use crate::kernel::{Kernel, Stripe, Weighted};
use crate::linalg::{Columns, Signed, add_scaled, dot, multiply};
use crate::model::{Batch, Linked, Pair, Precision, SiteField};
use crate::runtime::check_interrupt;
use crate::{Result, SparseMatrix, ensure, memory};
use faer::{Accum, MatMut};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Below this product of a unit's precision and its variance, `1 − B⁻¹` has lost too many digits.
const WEAK: f64 = 1e-5;
/// The targets whose variances are found at a time.
const TARGETS: usize = 128;
/// The columns of a triangle are split among this many sums, whatever the number of threads.
const STRIPES: usize = 8;

/// The covariance `K` of a batch's units.
pub(crate) struct Covariance<'a> {
    latent: Arc<Latent<'a>>,
    batch: &'a Batch,
    design: &'a SparseMatrix,
    /// For each exact field, its term and its site and factor in each unit.
    fields: Vec<(usize, Vec<Weighted>)>,
    matrix: Columns,
}

pub(crate) struct DenseSystem<'a> {
    prior: Arc<Covariance<'a>>,
    precision: Precision,
    roots: Vec<f64>,
    factor: Signed,
    inverse: Held<Columns>,
}

struct DenseInverse<'s> {
    system: &'s DenseSystem<'s>,
    /// The lower triangle of `B⁻¹`.
    matrix: Columns,
}

impl<'a> Covariance<'a> {
    pub fn new(
        latent: &Arc<Latent<'a>>,
        exact: &[(&SiteField, Kernel)],
        batch: &'a Batch,
    ) -> Result<Self> {
        let (n, design) = (batch.units.len(), &batch.design);
        let is_field = |term: usize| exact.iter().any(|field| field.0.term == term);
        ensure!(latent.loaded().all(is_field), "Only fields have loadings.");
        memory::require(8.0 * n as f64 * (2 * n + 3 * design.cols()) as f64)?;
        let mut matrix = match design.cols() {
            0 => Columns::zeros(n, n),
            _ => latent.covariance(&Columns::of_rows(design, 0..n))?.at_places(design),
        };
        let mut fields = Vec::new();
        for (field, kernel) in exact {
            let sites = latent.weighted(field, batch);
            matrix.update_range(0..sites.len(), |col, out| {
                kernel.add_covariances(sites[col], &sites[col..], &mut out[col..])
            });
            fields.push((field.term, sites));
            check_interrupt()?;
        }
        matrix.mirror();
        Ok(Self { latent: Arc::clone(latent), batch, design, fields, matrix })
    }

    /// The covariances of the units with some of the targets, and the variances of those.
    fn with_targets(&self, linked: &Linked, some: Range<usize>) -> Result<(Columns, Vec<f64>)> {
        check_interrupt()?;
        let weights = self.latent.covariance(&Columns::of_rows(&linked.design, some.clone()))?;
        let of_weights = |at: usize| weights.row_product(at - some.start, &linked.design, at);
        let mut variances: Vec<f64> = some.clone().map(of_weights).collect();
        let mut cross = weights.at_places(self.design);
        for (extension, (_, others)) in linked.extensions.iter().zip(&self.fields) {
            for (col, target) in
                weighted(&extension.placements, &linked.units[some.clone()]).into_iter().enumerate()
            {
                extension.kernel.add_covariances(target, others, cross.col_mut(col));
                variances[col] += extension.kernel.variance(target);
            }
        }
        Ok((cross, variances))
    }
}

impl<'a> DenseSystem<'a> {
    pub fn new(prior: &Arc<Covariance<'a>>, precision: Precision) -> Result<Self> {
        let (n, weights) = (precision.weights.len(), &precision.weights);
        let roots = Vec::from_iter(weights.iter().map(|x| x.abs().sqrt()));
        let plain = precision.pairs.is_empty() && weights.iter().all(|&x| x >= 0.0);
        memory::require(if plain { 8.0 } else { 24.0 } * (n * n) as f64)?;
        let decorrelated = precision.pairs.first().map(|_| {
            precision.decorrelate(precision.decorrelate(prior.matrix.clone()).transposed())
        });
        let covariance = decorrelated.as_ref().unwrap_or(&prior.matrix);
        let matrix = Columns::build(n, n, |col, out| {
            let entries = out.iter_mut().zip(covariance.col(col)).zip(&roots).skip(col);
            entries.for_each(|((out, x), root)| *out = root * x * roots[col]);
            out[col] += weights[col].signum();
        });
        let factor = Signed::new(matrix, weights)?;
        Ok(Self { prior: Arc::clone(prior), factor, precision, roots, inverse: Held::none() })
    }

    fn invert(&self) -> Result<DenseInverse<'_>> {
        let make = || {
            memory::require(8.0 * self.prior.matrix.values.len() as f64)?;
            self.factor.inverse()
        };
        Ok(DenseInverse { system: self, matrix: self.inverse.replace(None).map_or_else(make, Ok)? })
    }

    /// The posterior variances, from the prior `variances` and the covariances with the units.
    fn left(&self, cross: Columns, variances: Vec<f64>) -> Result<Vec<f64>> {
        let known = self.factor.quadratic(self.precision.decorrelate(cross).scaled(&self.roots))?;
        Ok(variances
            .iter()
            .zip(known)
            .map(|(variance, known)| (variance - known).max(0.0))
            .collect())
    }
}

impl System for DenseSystem<'_> {
    fn precision(&self) -> &Precision {
        &self.precision
    }

    fn log_det(&self) -> Result<f64> {
        Ok(self.factor.log_det())
    }

    fn solve(&self, values: &Columns) -> Result<Solution> {
        let solved =
            self.factor.solve(self.precision.decorrelate(values.clone()).scaled(&self.roots))?;
        let alpha = self.precision.gather(solved.scaled(&self.roots));
        Ok(Solution { state: Columns::product(self.prior.matrix.view(), alpha.view()), alpha })
    }

    fn fitted(&self, solution: &Solution) -> Columns {
        solution.state.clone()
    }

    fn krige(&self, solution: &Solution, linked: &Linked) -> Result<Columns> {
        let (Covariance { latent, design, fields, .. }, alpha) = (&*self.prior, &solution.alpha);
        let mut found = latent.covariance(&alpha.at_nodes(design))?.at_places(&linked.design);
        for (extension, (_, data)) in linked.extensions.iter().zip(fields) {
            let targets = weighted(&extension.placements, &linked.units);
            exact_kriging::add_field(&mut found, &extension.kernel, [data, &targets], alpha)?;
        }
        Ok(found)
    }

    fn variances(&self, linked: &Linked) -> Result<Vec<f64>> {
        let count = linked.units.len();
        let blocks = (0..count).into_par_iter().step_by(TARGETS).map(|first| {
            let (cross, variances) =
                self.prior.with_targets(linked, first..count.min(first + TARGETS))?;
            self.left(cross, variances)
        });
        Ok(blocks.collect::<Result<Vec<_>>>()?.concat())
    }

    fn covariance(&self, Linked { design, .. }: &Linked) -> Result<Columns> {
        let weights = self.prior.latent.covariance(&Columns::of_rows(design, 0..design.rows()))?;
        let cross =
            self.precision.decorrelate(weights.at_places(self.prior.design)).scaled(&self.roots);
        let (mut left, solved) = (weights.at_places(design), self.factor.solve(cross.clone())?);
        left.add(-1.0, &Columns::product(cross.view().transpose(), solved.view()));
        Ok(left)
    }

    fn inverse(&self) -> Result<Box<dyn Inverse + '_>> {
        Ok(Box::new(self.invert()?))
    }

    fn at_units(&self, keep: bool) -> Result<AtUnits> {
        let inverse = self.invert()?;
        let known = inverse.at_units();
        self.inverse.replace(keep.then_some(inverse.matrix));
        known
    }

    fn shifts(&self, slopes: &TermSlopes, alpha: &Columns) -> Result<Vec<Columns>> {
        let Covariance { latent, design, fields, .. } = &*self.prior;
        let mut shifts = latent.shifts(&slopes.terms, design, alpha)?;
        for ((term, sites), slopes) in fields.iter().zip(&slopes.kernels) {
            let of_stripe = |first: usize| {
                let mut sums = Columns::zeros(sites.len(), slopes.count() * alpha.cols);
                let (stripe, none) = (Stripe { first, step: STRIPES }, Columns::default());
                slopes.contract((sites, stripe), (&none, &mut []), (alpha, &mut sums.values));
                sums
            };
            let stripes: Vec<_> = (0..STRIPES).into_par_iter().map(of_stripe).collect();
            stripes.iter().for_each(|sums| shifts[*term].add(1.0, sums));
            check_interrupt()?;
        }
        Ok(shifts)
    }

    fn times(&self, slopes: &TermSlopes, term: usize, x: &Columns) -> Result<Columns> {
        let mut found = Columns::zeros(x.rows, x.cols);
        let fields = self.prior.fields.iter().zip(&slopes.kernels);
        for ((_, sites), slopes) in fields.filter(|field| field.0.0 == term) {
            exact_kriging::add_field(&mut found, slopes.kernel(), [sites; 2], x)?;
        }
        Ok(found)
    }
}

impl Inverse for DenseInverse<'_> {
    fn at_units(&self) -> Result<AtUnits> {
        let (system, prior) = (self.system, &self.system.prior.matrix);
        let (Precision { weights, pairs }, roots) = (&system.precision, &system.roots);
        let units = || weights.iter().enumerate().map(|(at, p)| (p, self.matrix.col(at)[at]));
        let mut variances: Vec<f64> = units().map(|(p, x)| (p.signum() - x) / p.abs()).collect();
        let mut recipes = Vec::from_iter((0..prior.cols).map(|at| vec![(at, 1.0)]));
        pairs.iter().for_each(|pair| recipes[pair.second].push((pair.first, pair.slope)));
        recipes.retain(|recipe| {
            weights[recipe[0].0].abs() * prior.col(recipe[0].0)[recipe[0].0] < WEAK
        });
        let cross = prior.combine(&recipes);
        let whole = |(col, recipe): (usize, &Vec<(usize, f64)>)| {
            recipe.iter().map(|&(at, x)| x * cross.col(col)[at]).sum()
        };
        let whole = recipes.iter().enumerate().map(whole).collect();
        recipes
            .iter()
            .zip(system.left(cross, whole)?)
            .for_each(|(recipe, x)| variances[recipe[0].0] = x);
        let across = |&Pair { first: a, second: b, .. }: &Pair| {
            let signs = weights[a].signum() * weights[b].signum();
            -signs * self.matrix.col(a.min(b))[a.max(b)] / (roots[a] * roots[b])
        };
        let diagonal = units().map(|(p, x)| p.abs() * x).collect();
        Ok(AtUnits { variances, pairs: pairs.iter().map(across).collect(), diagonal })
    }

    fn gradient(
        self: Box<Self>,
        slopes: &TermSlopes,
        by_log_det: f64,
        [left, right]: [&Solution; 2],
    ) -> Result<Gradient> {
        let Self { system: DenseSystem { prior, precision, roots, .. }, matrix: mut by } = *self;
        // The derivative in each entry of `K`.
        by.update(|col, out| {
            out.iter_mut()
                .zip(roots)
                .skip(col)
                .for_each(|(x, root)| *x *= by_log_det * root * roots[col]);
        });
        if !precision.pairs.is_empty() {
            by.mirror();
            by = precision.gather(precision.gather(by).transposed());
        }
        let [a, b] = [[left, right], [right, left]].map(|pair| {
            let values = [&pair[0].alpha.values[..], &pair[1].alpha.values[..]].concat();
            Columns { rows: by.rows, cols: 2 * left.alpha.cols, values }
        });
        let target = MatMut::from_column_major_slice_mut(&mut by.values, a.rows, a.rows);
        multiply(target, Accum::Add, a.view(), b.view().transpose(), 0.25);
        check_interrupt()?;
        let mut gradient = prior.of_weights(slopes, &mut by)?;
        for ((term, sites), slopes) in prior.fields.iter().zip(&slopes.kernels) {
            let of_stripe = |first: usize| {
                let (stripe, mut sums) =
                    (Stripe { first, step: STRIPES }, vec![0.0; slopes.count()]);
                slopes.contract((sites, stripe), (&by, &mut sums), (&Columns::default(), &mut []));
                sums
            };
            let stripes: Vec<_> = (0..STRIPES).into_par_iter().map(of_stripe).collect();
            stripes.iter().for_each(|sums| add_scaled(&mut gradient[*term], 2.0, sums));
        }
        Ok(Gradient {
            of_terms: gradient,
            of_loadings: prior.of_loadings(slopes, &by),
            by_blocks: None,
        })
    }
}

impl Covariance<'_> {
    /// The derivatives of `tr(by K)` in the logarithms of the loadings, from the lower triangle of `by`.
    fn of_loadings(&self, slopes: &TermSlopes, by: &Columns) -> Vec<Vec<f64>> {
        let mut gradient = self.latent.by_loadings();
        for ((term, sites), slopes) in self.fields.iter().zip(&slopes.kernels) {
            let (responses, zeros) = (&self.batch.responses[*term], gradient[*term].clone());
            let of_stripe = |first: usize| {
                let mut sums = zeros.clone();
                for col in (first..sites.len()).step_by(STRIPES).filter(|&at| sites[at].1 != 0.0) {
                    let mut column = vec![0.0; sites.len() - col];
                    slopes.kernel().add_covariances(sites[col], &sites[col..], &mut column);
                    column[0] /= 2.0;
                    sums[responses[col] as usize] += dot(&column, &by.col(col)[col..]);
                    let entries = column.iter().zip(&by.col(col)[col..]).zip(&responses[col..]);
                    entries.for_each(|((x, by), &at)| sums[at as usize] += x * by);
                }
                sums
            };
            let stripes = (0..STRIPES).into_par_iter().filter(|_| !zeros.is_empty());
            let stripes: Vec<_> = stripes.map(of_stripe).collect();
            stripes.iter().for_each(|sums| add_scaled(&mut gradient[*term], 2.0, sums));
        }
        gradient
    }

    /// For each term, `tr(by Z ∂Σ Zᵀ)` in its parameters, from the lower triangle of `by`.
    fn of_weights(&self, slopes: &TermSlopes, by: &mut Columns) -> Result<Vec<Vec<f64>>> {
        if self.design.cols() > 0 {
            by.mirror();
        }
        memory::require(32.0 * (self.design.cols() * by.cols) as f64)?;
        let loads = [Columns::of_rows(self.design, 0..by.cols), by.at_nodes(self.design)];
        let of_term = |term: usize| {
            let slopes = &slopes.terms[term];
            let [left, right] = loads.each_ref().map(|load| self.latent.term_load(term, load));
            let (moved, size) = (slopes.covariance(&left)?.values, right.values.len());
            let along = |at: usize| dot(&moved[at * size..][..size], &right.values);
            Ok((0..slopes.log_scale().len()).map(along).collect())
        };
        (0..slopes.terms.len()).map(of_term).collect()
    }
}
