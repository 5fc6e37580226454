//! The gradient of Vecchia's likelihood and its information, in one pass over the blocks.
//!
//! Let `y` be a block's scaled values, `e = Uᵀ y` and `u = U e`, and let `a` be the solution for the
//! neighbours alone. The block adds `tr(Uᵀ ∂B U)` to the derivative of the log-determinant, and takes
//! `2 uᵀ ∂B (a + u/2)` from that of the quadratic form.
//!
//! A conditional density has the information `½ |Uᵀ ∂B u|² + |Uᵀ ∂B a|²`, from its covariance and its
//! mean. The products of `Uᵀ ∂B (u + √2 a)`, halved, have the same expectation.

use super::block::{cholesky, view_mut};
use super::border::block_design;
use super::{VecchiaSystem, scaled_rows};
use crate::engine::loadings::{add_by_response, loading_shifts};
use crate::engine::system::{AtUnits, Gradient, Inverse, Solution, TermSlopes};
use crate::kernel::{KernelSlopes, Stripe};
use crate::linalg::{Columns, add_scaled};
use crate::model::UnitBlock;
use crate::{Error, Result, SparseMatrix};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, Par};
use std::f64::consts::SQRT_2;

/// The information rests on as many replicates as have this many units together, or on one.
const INFORMING_UNITS: usize = 20_000;

pub(super) struct BlockInverse<'s>(pub &'s VecchiaSystem<'s>);

/// What the blocks share. The parameters are those of each term in turn, those of the noise, and
/// the logarithms of each term's loadings.
struct Pass<'p> {
    system: &'p VecchiaSystem<'p>,
    slopes: &'p TermSlopes<'p>,
    by_log_det: f64,
    /// The first parameter of each of those sets, and then their number.
    firsts: Vec<usize>,
    /// The states of the first solution, those of the second, and those that inform.
    values: Columns,
    probes: usize,
    /// `∂Σ Zᵀ α` of the border, for each parameter and within it for each probe.
    moved: Columns,
}

/// One block's terms of the gradient and of the information.
struct Share {
    gradient: Vec<f64>,
    products: Mat<f64>,
    /// The weights of the border that it touches, and their products with the whitened shifts.
    touched: Vec<usize>,
    loads: Mat<f64>,
}

/// The sum over the probes of the products of two matrices, whose columns are those of [`Pass::moved`].
fn over_probes(left: &Columns, right: &Columns, probes: usize) -> Mat<f64> {
    let long = |x| faer::MatRef::from_column_major_slice(x, left.rows * probes, left.cols / probes);
    long(&left.values).transpose() * long(&right.values)
}

impl Pass<'_> {
    fn share(&self, at: usize, block: &UnitBlock) -> Result<Share> {
        let Self { system, slopes, by_log_det, firsts, probes, .. } = self;
        let (prior, factor, size) = (&system.prior, &system.factors[at], block.units.len());
        let remade;
        let lower = match &factor.lower {
            Some(kept) => kept.view(),
            None => {
                let kernels = Vec::from_iter(slopes.kernels.iter().map(KernelSlopes::kernel));
                remade = cholesky(
                    prior.covariance(&kernels, &block.units),
                    &system.roots,
                    &block.units,
                )?;
                remade.0.view()
            }
        };
        let (inverse, (touched, design)) = (factor.whole(), block_design(system, block));
        let (u, members, white_design) =
            (inverse.view(), inverse.cols, inverse.view().transpose() * design.view());

        // The border's posterior covariance enters as further residuals, one for each member.
        let mut x = scaled_rows(&self.values, &system.roots, &block.units);
        let (paired, own) = (x.cols - probes, x.cols);
        if let Some(border) = &system.border {
            let posterior = border.among(&touched);
            let spread =
                Columns::product(design.view(), (posterior * white_design.transpose()).as_ref());
            x.values.extend(spread.values);
            x.cols += members;
        }
        solve_lower_triangular_in_place(lower, view_mut(&mut x), Par::Seq);
        let partners = Mat::from_fn(paired, members, |col, at| {
            x.col((col + paired / 2) % paired)[block.given + at] / 2.0
        });
        for col in 0..x.cols {
            let (given, rest) = x.col_mut(col).split_at_mut(block.given);
            match (paired..own).contains(&col) {
                true => given.iter_mut().for_each(|x| *x *= SQRT_2),
                false => rest.iter_mut().for_each(|x| *x /= 2.0),
            }
        }
        solve_upper_triangular_in_place(lower.transpose(), view_mut(&mut x), Par::Seq);

        // The derivative in `B` is half of `by = U Gᵀ + G Uᵀ`.
        let mut g = Columns::product(x.view().get(.., ..paired), partners.as_ref());
        add_scaled(&mut g.values, *by_log_det, &inverse.values);
        add_scaled(&mut g.values, -2.0 * by_log_det, &x.values[own * size..]);
        let mut by = Columns::zeros(size, size);
        let (triangle, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        for (a, b) in [(u, g.view()), (g.view(), u)] {
            matmul(
                view_mut(&mut by),
                triangle,
                Accum::Add,
                a,
                full,
                b.transpose(),
                full,
                1.0,
                Par::Seq,
            );
        }

        let (terms, count) = (slopes.terms.len(), firsts[firsts.len() - 1]);
        let x = Columns {
            rows: size,
            cols: *probes,
            values: x.values[paired * size..own * size].into(),
        };
        let (mut gradient, mut shifts) = (vec![0.0; count], Columns::zeros(size, count * probes));
        for (parameter, at) in (firsts[terms]..firsts[terms + 1]).enumerate() {
            for (row, &unit) in block.units.iter().enumerate() {
                let slope = slopes.log_noise(parameter, prior.batch.units[unit as usize]);
                gradient[at] += slope * by.col(row)[row] / 2.0;
                for probe in 0..*probes {
                    shifts.col_mut(at * probes + probe)[row] = slope * x.col(probe)[row];
                }
            }
        }
        for (slopes, (term, all)) in slopes.kernels.iter().zip(&prior.fields) {
            let scaled = |&unit: &u32| {
                all.get(unit as usize).map(|x| (x.0, x.1 * system.roots[unit as usize]))
            };
            let (sites, first) =
                (Vec::from_iter(block.units.iter().filter_map(scaled)), firsts[*term]);
            let own = &mut shifts.values[first * probes * size..];
            slopes.contract((&sites, Stripe::ALL), (&by, &mut gradient[first..]), (&x, own));
            let loadings = firsts[terms + 1 + term]..firsts[terms + 2 + term];
            if loadings.is_empty() || sites.is_empty() {
                continue;
            }
            let all = &prior.batch.responses[*term];
            let responses = Vec::from_iter(block.units.iter().map(|&unit| all[unit as usize]));
            let mut matrix = Columns::zeros(size, size);
            slopes.kernel().add_among(&sites, &mut matrix);
            [&mut matrix, &mut by].into_iter().for_each(Columns::mirror);
            add_by_response(&mut gradient[loadings.clone()], &responses, 1.0, [&by, &matrix]);
            let times = |x: &Columns| Ok(Columns::product(matrix.view(), x.view()));
            for part in loading_shifts::<Error>((&responses, loadings.len()), &x, times)? {
                add_scaled(&mut shifts.values[loadings.start * probes * size..], 1.0, &part.values);
            }
        }
        let mut white = Columns::product(u.transpose(), shifts.view());
        if system.border.is_some() {
            let moved =
                Mat::from_fn(touched.len(), white.cols, |at, col| self.moved.col(col)[touched[at]]);
            white.add(1.0, &Columns::product(white_design.as_ref(), moved.as_ref()));
        }
        let loads = white_design.transpose() * white.view();
        Ok(Share { gradient, products: over_probes(&white, &white, *probes), touched, loads })
    }
}

impl VecchiaSystem<'_> {
    /// The solutions have the same number of columns for each replicate, the residual first. Unless
    /// they are `weighted`, the blocks of a sample stand only for themselves.
    pub(super) fn gradient(
        &self,
        slopes: &TermSlopes,
        by_log_det: f64,
        [left, right]: [&Solution; 2],
        weighted: bool,
    ) -> Result<Gradient> {
        let (prior, units) = (&self.prior, self.roots.len());
        let replicates = ((-2.0 * by_log_det).round() as usize).clamp(1, left.alpha.cols);
        let probes = (INFORMING_UNITS / units.max(1)).clamp(1, replicates);
        let informing = |at: usize| vec![(at * left.alpha.cols / replicates, 1.0)];
        let informing = left.combine(&Vec::from_iter((0..probes).map(informing)));
        let values = [left, right, &informing].map(|x| x.state.slice(0..units).values).concat();
        let values = Columns { rows: units, cols: 2 * left.alpha.cols + probes, values };
        let (mut firsts, terms) = (vec![0], slopes.terms.len());
        let sizes = slopes.terms.iter().map(|term| term.log_scale().len());
        let sizes =
            sizes.chain([slopes.log_noise.cols]).chain(prior.latent.loadings.iter().map(Vec::len));
        sizes.for_each(|size| firsts.push(firsts[firsts.len() - 1] + size));
        let (count, weights) = (firsts[firsts.len() - 1], prior.design.cols());

        let (mut gradient, mut moved) = (vec![0.0; count], Columns::zeros(weights, count * probes));
        if let Some(border) = &self.border {
            let [left, right, load] =
                [left, right, &informing].map(|x| x.alpha.at_nodes(prior.design));
            add_scaled(
                &mut gradient,
                1.0,
                &border.gradient(self, slopes, by_log_det, [left, right])?,
            );
            let shifts = prior.latent.shifts(&slopes.terms, &SparseMatrix::eye(weights), &load)?;
            let shifts = shifts.iter().flat_map(|of_term| &of_term.values);
            moved.values.iter_mut().zip(shifts).for_each(|(out, x)| *out = *x);
        }
        let (mut products, mut loads) =
            (Mat::zeros(count, count), Columns::zeros(weights, moved.cols));
        let pass = Pass { system: self, slopes, by_log_det, firsts, values, probes, moved };
        prior.for_blocks(
            |at, block| pass.share(at, block),
            |block, share| {
                let weight = if weighted { block.weight } else { 1.0 };
                add_scaled(&mut gradient, weight, &share.gradient);
                products += share.products * weight;
                for (at, &row) in share.touched.iter().enumerate() {
                    (0..loads.cols)
                        .for_each(|col| loads.col_mut(col)[row] += weight * share.loads[(at, col)]);
                }
            },
        )?;
        if let Some(border) = &self.border {
            let explained = Columns::product(border.posterior.view(), loads.view());
            products -= over_probes(&loads, &explained, probes);
        }
        let sets = Vec::from_iter(pass.firsts.windows(2).map(|x| gradient[x[0]..x[1]].to_vec()));
        let information = products * (replicates as f64 / probes as f64 / 2.0);
        Ok(Gradient {
            of_terms: sets[..terms].into(),
            of_loadings: sets[terms + 1..].into(),
            by_blocks: Some((sets[terms].clone(), information)),
        })
    }
}

impl Inverse for BlockInverse<'_> {
    fn at_units(&self) -> Result<AtUnits> {
        self.0.at_units()
    }

    fn gradient(
        self: Box<Self>,
        slopes: &TermSlopes,
        by_log_det: f64,
        solutions: [&Solution; 2],
    ) -> Result<Gradient> {
        self.0.gradient(slopes, by_log_det, solutions, true)
    }
}
