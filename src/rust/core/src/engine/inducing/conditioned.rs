//! Weights at very many points, without time. Each block of them is regressed on earlier points, as
//! `w = A w₀ + e`, with the exact covariance of the two. `Q` is that of `e`. Their precision is
//! sparse.

use super::block::pass;
use super::law::{Law, Moments, PointSlopes, among_points, select, slopes_among};
use super::posterior::WeightMatrix;
use super::regression::{Regression, RegressionSlope};
use crate::Result;
use crate::kernel::{InducingPoint, Kernel, KernelSlopes};
use crate::linalg::{Cholesky, Columns, add_scaled, multiply};
use crate::model::PointBlock;
use crate::runtime::{check_interrupt, in_waves};
use faer::Accum;
use rayon::prelude::*;
use std::sync::Arc;

/// The blocks whose results are held at once.
const WAVE: usize = 256;

struct Step {
    regression: Regression,
    /// `Q⁻¹`, and the logarithm of the determinant of `Q`.
    inverse: Columns,
    log_det: f64,
    /// `B`, which takes the weights of its clique to `e`, and `Bᵀ Q⁻¹ B`.
    residuals: Columns,
    precision: Columns,
}

pub(super) struct Conditioned {
    blocks: Arc<[PointBlock]>,
    steps: Vec<Step>,
    size: usize,
}

/// The members of a block, and then the points that they are given.
fn points_of(block: &PointBlock, all: &[InducingPoint]) -> Vec<InducingPoint> {
    select(all, &[&block.members[..], &block.given].concat())
}

/// From a matrix among those, its blocks in the members, between the two, and in the others.
fn split(matrix: &Columns, count: usize) -> [Columns; 3] {
    let (members, given) = (Vec::from_iter(0..count as u32), count as u32..matrix.cols as u32);
    let given = Vec::from_iter(given);
    [matrix.among(&members), matrix.take(&given).slice(0..count), matrix.among(&given)]
}

/// The positions of some points in the clique of their block.
fn in_clique(block: &PointBlock, some: &[u32]) -> Vec<u32> {
    some.iter().map(|point| block.clique.partition_point(|other| other < point) as u32).collect()
}

/// For each of some blocks, the derivatives of its regression in each parameter.
pub(super) fn block_slopes(
    slopes: &KernelSlopes,
    (all, blocks): (&[InducingPoint], &[PointBlock]),
) -> Result<Vec<Vec<RegressionSlope>>> {
    let of_block = |block: &PointBlock| {
        let of_parameter = |matrix: &Columns| {
            let [members, cross, points] = split(matrix, block.members.len());
            RegressionSlope { members, cross, points }
        };
        let found = slopes_among(slopes, &points_of(block, all));
        check_interrupt().map(|()| found.iter().map(of_parameter).collect())
    };
    blocks.par_iter().map(of_block).collect()
}

impl Conditioned {
    pub fn new(kernel: &Kernel, all: &[InducingPoint], blocks: &Arc<[PointBlock]>) -> Result<Self> {
        let of_block = |block: &PointBlock| {
            check_interrupt()?;
            let (count, covariance) =
                (block.members.len(), among_points(kernel, &points_of(block, all)));
            let regression = Regression::new(split(&covariance, count))?;
            let factor = Cholesky::new(regression.residual.clone())?;
            let mut residuals = Columns::zeros(count, block.clique.len());
            residuals.add_to(&in_clique(block, &block.given), &regression.coefficients);
            residuals.values.iter_mut().for_each(|x| *x = -*x);
            residuals.add_to(&in_clique(block, &block.members), &Columns::identity(count));
            let (white, mut inverse) = (factor.whiten(residuals.clone())?, factor.inverse()?);
            inverse.mirror();
            let precision = Columns::product(white.view().transpose(), white.view());
            Ok(Step { regression, inverse, log_det: factor.log_det(), residuals, precision })
        };
        let steps = blocks.par_iter().map(of_block).collect::<Result<_>>()?;
        Ok(Self { blocks: Arc::clone(blocks), steps, size: all.len() })
    }

    fn each(&self) -> impl DoubleEndedIterator<Item = (&PointBlock, &Regression)> {
        self.blocks.iter().zip(self.steps.iter().map(|step| &step.regression))
    }

    /// Passes the load of each block on to the points that it is given. Here and below, there is a
    /// row for each vector.
    fn gather(&self, mut x: Columns) -> Columns {
        for (PointBlock { members, given, .. }, regression) in self.each().rev() {
            let passed = Columns::product(x.take(members).view(), regression.coefficients.view());
            x.add_to(given, &passed);
        }
        x
    }

    /// The weights whose `e` is `Q` times a `gathered` load, plus what is in `found` already.
    fn propagate(&self, gathered: &Columns, mut found: Columns) -> Columns {
        for (PointBlock { members, given, .. }, regression) in self.each() {
            let coefficients = regression.coefficients.view().transpose();
            found.add_to(members, &Columns::product(found.take(given).view(), coefficients));
            pass(gathered, (members, members), regression.residual.view(), &mut found);
        }
        found
    }
}

impl Law for Conditioned {
    fn covariance(&self, _: usize) -> Option<&Columns> {
        None
    }

    fn size(&self, _: usize) -> usize {
        self.size
    }

    fn log_det(&self) -> f64 {
        self.steps.iter().map(|step| step.log_det).sum()
    }

    fn add_within(&self, _: usize, first: u32, matrix: &mut WeightMatrix) {
        for (block, step) in self.blocks.iter().zip(&self.steps) {
            let variables = Vec::from_iter(block.clique.iter().map(|point| first + point));
            matrix.add(&variables, 1.0, &step.precision);
        }
    }

    fn with_next(&self, _: usize) -> Option<(f64, &Columns)> {
        None
    }

    fn times(&self, load: &Columns) -> Columns {
        let none = Columns::zeros(load.cols, load.rows);
        self.propagate(&self.gather(load.transposed()), none).transposed()
    }

    fn moved(
        &self,
        slopes: &PointSlopes,
        load: &Columns,
        pulls: &[Columns],
    ) -> Result<Vec<Columns>> {
        let (gathered, none) =
            (self.gather(load.transposed()), Columns::zeros(load.cols, load.rows));
        let weights = self.propagate(&gathered, none.clone());
        let mut sums = Vec::from_iter(pulls.iter().map(|pull| [none.clone(), pull.transposed()]));
        let of_block = |at: usize, PointBlock { members, given, .. }: &PointBlock| {
            let both = [&gathered.take(members), &weights.take(given)];
            self.steps[at].regression.shifts(&slopes.of_blocks[at], both)
        };
        in_waves(&self.blocks, WAVE, of_block, |block, found| {
            for ([shift, pull], found) in sums.iter_mut().zip(found) {
                shift.add_to(&block.members, &found[0]);
                pull.add_to(&block.given, &found[1]);
            }
        })?;
        let of_parameter =
            |[shift, pull]: [Columns; 2]| self.propagate(&self.gather(pull), shift).transposed();
        Ok(sums.into_par_iter().map(of_parameter).collect())
    }

    /// With `M` the moments of its clique, a block contributes `tr(Q⁻¹ B M Bᵀ)` and a multiple of
    /// `log det Q`.
    fn gradient(&self, slopes: &PointSlopes, moments: &Moments) -> Result<Vec<f64>> {
        let of_block = |at: usize, block: &PointBlock| {
            let Step { regression, inverse, residuals, .. } = &self.steps[at];
            let scaled = Columns::product(inverse.view(), residuals.view());
            let half = Columns::product(scaled.view(), moments.among(0, &block.clique).view());
            let mut by_noise = Columns::zeros(inverse.rows, inverse.cols);
            multiply(by_noise.view_mut(), Accum::Add, half.view(), scaled.view().transpose(), -1.0);
            by_noise.add(moments.by_prior(), inverse);
            let mut by_coefficients = half.take(&in_clique(block, &block.given));
            by_coefficients.values.iter_mut().for_each(|x| *x *= -2.0);
            let by = regression.adjoint([by_noise, by_coefficients])?;
            Ok(Vec::from_iter(slopes.of_blocks[at].iter().map(|slope| slope.along(&by))))
        };
        let mut sums = vec![0.0; slopes.of_blocks[0].len()];
        in_waves(&self.blocks, WAVE, of_block, |_, found| add_scaled(&mut sums, 1.0, &found))?;
        Ok(sums)
    }
}
