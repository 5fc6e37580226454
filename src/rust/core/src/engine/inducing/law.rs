//! What the system needs of the prior of one copy of a field at its inducing points.
//!
//! Several vectors of its weights have a column for each time of each.

use super::conditioned::block_slopes;
use super::posterior::{WeightCovariance, WeightMatrix};
use super::regression::RegressionSlope;
use crate::kernel::{InducingPoint, Kernel, KernelSlopes};
use crate::linalg::{Columns, add_scaled, multiply, pick};
use crate::model::{PointSet, WeightLayout};
use crate::runtime::check_interrupt;
use crate::{Result, memory};
use faer::Accum;

/// The independent variance of an inducing point, as a fraction of the field's. The weights of a
/// smooth field would otherwise have no precision. The residuals make up for it.
const NUGGET: f64 = 1e-6;

pub(super) trait Law: Send + Sync {
    /// The covariance among the points of a time, if it is held.
    fn covariance(&self, time: usize) -> Option<&Columns>;

    /// The number of those.
    fn size(&self, time: usize) -> usize;

    /// That of the covariance of all times.
    fn log_det(&self) -> f64;

    /// Adds the precision within a time, whose weights begin at the `first`.
    fn add_within(&self, time: usize, first: u32, matrix: &mut WeightMatrix);

    /// Its block with the next time, as a factor and a matrix, if they are linked.
    fn with_next(&self, time: usize) -> Option<(f64, &Columns)>;

    /// `Σ load`.
    fn times(&self, load: &Columns) -> Columns;

    /// For each parameter, `∂Σ load` plus `Σ` times one of some `pulls`.
    fn moved(
        &self,
        slopes: &PointSlopes,
        load: &Columns,
        pulls: &[Columns],
    ) -> Result<Vec<Columns>>;

    /// [`Inverse::gradient`](crate::engine::system::Inverse::gradient) through this prior alone.
    fn gradient(&self, slopes: &PointSlopes, moments: &Moments) -> Result<Vec<f64>>;
}

/// The derivatives in the blocks of the precision of all copies, but for its determinant.
pub(super) struct Moments<'m> {
    pub posterior: &'m WeightCovariance,
    pub by_log_det: f64,
    pub layout: &'m WeightLayout,
    /// Those of two solutions.
    pub weights: [&'m Columns; 2],
    pub firsts: &'m [Vec<usize>],
}

impl Moments<'_> {
    /// The factor on the logarithm of the determinant of one copy's covariance.
    pub fn by_prior(&self) -> f64 {
        self.by_log_det * self.firsts.len() as f64
    }

    /// Adds `−¼ (w₁ w₂ᵀ + w₂ w₁ᵀ)` for some `rows` and `cols`.
    fn add_products(&self, sum: &mut Columns, rows: &[u32], cols: &[u32]) {
        for [left, right] in [self.weights, [self.weights[1], self.weights[0]]] {
            let (left, right) = (pick(left.view(), rows), pick(right.view(), cols));
            multiply(sum.view_mut(), Accum::Add, left.view(), right.view().transpose(), -0.25);
        }
    }

    /// `by_log_det C − ¼ (w₁ w₂ᵀ + w₂ w₁ᵀ)` among some points of a time.
    pub fn among(&self, time: usize, points: &[u32]) -> Columns {
        let mut sum = Columns::zeros(points.len(), points.len());
        for firsts in self.firsts {
            let weights = Vec::from_iter(points.iter().map(|point| firsts[time] as u32 + point));
            sum.add(self.by_log_det, &self.posterior.blocks.between(&weights, &weights));
            self.add_products(&mut sum, &weights, &weights);
        }
        sum
    }

    /// The same for the first points of a time, and those of the same time or of the `next`.
    pub fn block(&self, time: usize, next: bool, [rows, cols]: [usize; 2]) -> Columns {
        if !next {
            return self.among(time, &Vec::from_iter(0..rows as u32));
        }
        let (mut sum, WeightLayout { border, width, .. }) =
            (Columns::zeros(rows, cols), self.layout);
        let run = |first: usize, count: usize| Vec::from_iter((first as u32..).take(count));
        for firsts in self.firsts {
            let (link, at) = (&self.posterior.links[time], firsts[time] - border - time * width);
            sum.update(|col, out| add_scaled(out, self.by_log_det, &link.col(at + col)[at..]));
            self.add_products(&mut sum, &run(firsts[time], rows), &run(firsts[time + 1], cols));
        }
        sum
    }
}

/// Adds `weight` times a block among the consecutive weights from the `first` on.
pub(super) fn add_whole(matrix: &mut WeightMatrix, first: u32, weight: f64, block: &Columns) {
    matrix.add(&Vec::from_iter((first..).take(block.rows)), weight, block);
}

pub(super) fn select(all: &[InducingPoint], some: &[u32]) -> Vec<InducingPoint> {
    some.iter().map(|&at| all[at as usize]).collect()
}

pub(super) fn among_points(kernel: &Kernel, points: &[InducingPoint]) -> Columns {
    let variance = kernel.variance_in_space();
    let mut covariance = Columns::build(points.len(), points.len(), |col, out| {
        for (out, &point) in out.iter_mut().zip(points).skip(col) {
            *out = variance * kernel.between_inducing(point, points[col]);
        }
        out[col] += NUGGET * variance;
    });
    covariance.mirror();
    covariance
}

/// For each of `count` parameters, the matrix whose entries `fill(row, col, out)` gives together.
fn matrices(
    count: usize,
    [rows, cols]: [usize; 2],
    fill: impl Fn(usize, usize, &mut [f64]) + Sync,
) -> Vec<Columns> {
    let all = Columns::build(count * rows, cols, |col, out| {
        out.chunks_exact_mut(count).enumerate().for_each(|(row, out)| fill(row, col, out));
    });
    let of_parameter = |at: usize| Columns {
        rows,
        cols,
        values: all.values.iter().skip(at).step_by(count).copied().collect(),
    };
    (0..count).map(of_parameter).collect()
}

/// The derivatives of [`among_points`] in each parameter.
pub(super) fn slopes_among(slopes: &KernelSlopes, points: &[InducingPoint]) -> Vec<Columns> {
    let (variance, mut of_site) = (slopes.kernel().variance_in_space(), vec![0.0; slopes.count()]);
    let site = InducingPoint { centre: [0.0; 3], variance: 0.0 };
    slopes.between_inducing(site, site, &mut of_site);
    let mut found = matrices(slopes.count(), [points.len(); 2], |row, col, out| {
        if row >= col {
            slopes.between_inducing(points[row], points[col], out);
            add_scaled(out, f64::from(row == col) * NUGGET, &of_site);
            out.iter_mut().for_each(|x| *x *= variance);
        }
    });
    found.iter_mut().for_each(Columns::mirror);
    found
}

/// For each set of a field's inducing points, the derivatives in each parameter.
pub(crate) struct PointSlopes {
    /// Of the covariance among them, unless they are in blocks.
    pub(super) within: Vec<Vec<Columns>>,
    /// From the second set on, of their covariance with the set before, if the times are linked.
    pub(super) across: Vec<Vec<Columns>>,
    /// Of the regression of each such block.
    pub(super) of_blocks: Vec<Vec<RegressionSlope>>,
    /// The position of any parameter of the dynamics.
    pub(super) of_time: Option<usize>,
}

impl PointSlopes {
    pub(super) fn new(slopes: &KernelSlopes, sets: &[PointSet]) -> Result<Self> {
        let (kernel, count, of_time) = (slopes.kernel(), slopes.count(), slopes.of_time());
        if let [PointSet { points, blocks: Some(blocks), .. }] = sets {
            let of_blocks = block_slopes(slopes, (points, blocks))?;
            return Ok(Self { within: Vec::new(), across: Vec::new(), of_blocks, of_time });
        }
        let variance = kernel.variance_in_space();
        let require = |entries: usize| {
            check_interrupt().and_then(|()| memory::require(16.0 * (count * entries) as f64))
        };
        let within = |PointSet { points, .. }: &PointSet| {
            require(points.len().pow(2)).map(|()| slopes_among(slopes, points))
        };
        let linked = kernel.process().is_some_and(|process| !process.is_independent());
        let across = |time: usize| {
            let [rows, cols] = [time, time - 1].map(|at| &sets[at].points);
            let [rho, by_time] = kernel.process().map_or([0.0; 2], |x| x.between(time, time - 1));
            require(rows.len() * cols.len())?;
            Ok(matrices(count, [rows.len(), cols.len()], |row, col, out| {
                let value = slopes.between_inducing(rows[row], cols[col], out);
                out.iter_mut().for_each(|x| *x *= variance * rho);
                of_time.into_iter().for_each(|at| out[at] = variance * by_time * value);
            }))
        };
        Ok(Self {
            within: sets.iter().map(within).collect::<Result<_>>()?,
            across: (1..sets.len()).filter(|_| linked).map(across).collect::<Result<_>>()?,
            of_blocks: Vec::new(),
            of_time,
        })
    }

    /// Those among some of `all` the points of a time.
    pub(super) fn among(
        &self,
        (slopes, time): (&KernelSlopes, u32),
        (all, some): (&[InducingPoint], &[u32]),
    ) -> Vec<Columns> {
        match self.within.get(time as usize).or(self.within.last()) {
            Some(held) => held.iter().map(|slope| slope.among(some)).collect(),
            None => slopes_among(slopes, &select(all, some)),
        }
    }
}
