//! Weights at points that change in time. Each time is regressed on the one before, as
//! `wₜ = Aₜ wₜ₋₁ + eₜ`, with the exact covariance of the two. `Qₜ` is that of `eₜ`.

use super::law::{Law, Moments, PointSlopes, add_whole, among_points};
use super::posterior::WeightMatrix;
use super::regression::{Regression, RegressionSlope};
use crate::Result;
use crate::kernel::Kernel;
use crate::linalg::{Cholesky, Columns, add_scaled, multiply, multiply_lower};
use crate::model::PointSet;
use crate::runtime::in_waves;
use crate::time::Process;
use faer::Accum;
use rayon::prelude::*;

/// The times whose derivatives are held at once.
const WAVE: usize = 8;

struct Step {
    regression: Regression,
    /// `Q⁻¹`, and the logarithm of the determinant of `Q`.
    inverse: Columns,
    log_det: f64,
    /// `Aᵀ Q⁻¹`.
    link: Columns,
}

pub(super) struct Stepwise {
    covariances: Vec<Columns>,
    steps: Vec<Step>,
    /// The diagonal blocks of the precision.
    within: Vec<Columns>,
    /// Unless the times are independent.
    linked: bool,
}

impl Stepwise {
    pub fn new(kernel: &Kernel, process: &Process, sets: &[PointSet]) -> Result<Self> {
        let covariances: Vec<_> =
            sets.par_iter().map(|x| among_points(kernel, &x.points)).collect();
        let linked = !process.is_independent();
        let of_time = |(time, set): (usize, &PointSet)| {
            let before = time.checked_sub(1).filter(|_| linked);
            let earlier = before.map_or(&[][..], |at| &sets[at].points);
            let scale = kernel.variance_in_space() * process.between(time, before.unwrap_or(0))[0];
            let cross = Columns::build(set.points.len(), earlier.len(), |col, out| {
                for (out, &point) in out.iter_mut().zip(&set.points) {
                    *out = scale * kernel.between_inducing(point, earlier[col]);
                }
            });
            let among = before.map_or_else(Columns::default, |at| covariances[at].clone());
            let regression = Regression::new([covariances[time].clone(), cross, among])?;
            let factor = Cholesky::new(regression.residual.clone())?;
            let mut inverse = factor.inverse()?;
            inverse.mirror();
            let link = Columns::product(regression.coefficients.view().transpose(), inverse.view());
            Ok(Step { regression, inverse, log_det: factor.log_det(), link })
        };
        let steps: Vec<_> = sets.par_iter().enumerate().map(of_time).collect::<Result<_>>()?;
        let within = |(time, step): (usize, &Step)| {
            let mut block = step.inverse.clone();
            if let Some(Step { regression, link, .. }) = steps.get(time + 1).filter(|_| linked) {
                let coefficients = regression.coefficients.view();
                multiply_lower(block.view_mut(), Accum::Add, link.view(), coefficients, 1.0);
                block.mirror();
            }
            block
        };
        let within = steps.par_iter().enumerate().map(within).collect();
        Ok(Self { covariances, steps, within, linked })
    }

    /// The time on which one is regressed.
    fn before(&self, time: usize) -> Option<usize> {
        time.checked_sub(1).filter(|_| self.linked)
    }

    /// For each time, its weights with a row for each vector.
    fn split(&self, x: &Columns) -> Vec<Columns> {
        let count = self.steps.len();
        let of_time = |time: usize| {
            let vectors = Vec::from_iter((time as u32..x.cols as u32).step_by(count));
            x.take(&vectors).slice(0..self.size(time)).transposed()
        };
        (0..count).map(of_time).collect()
    }

    fn join(&self, times: &[Columns], like: &Columns) -> Columns {
        Columns::build(like.rows, like.cols, |col, out| {
            let of_time = &times[col % times.len()];
            let values = of_time.values.iter().skip(col / times.len()).step_by(of_time.rows);
            out.iter_mut().zip(values).for_each(|(out, x)| *out = *x);
        })
    }

    /// Passes the load of each time on to the one before.
    fn gather(&self, mut x: Vec<Columns>) -> Vec<Columns> {
        for (time, Step { regression, .. }) in self.steps.iter().enumerate().rev() {
            let passed = Columns::product(x[time].view(), regression.coefficients.view());
            self.before(time).into_iter().for_each(|before| x[before].add(1.0, &passed));
        }
        x
    }

    /// The weights whose `e` is `Q` times a `gathered` load, plus some `more`.
    fn propagate(
        &self,
        gathered: &[Columns],
        more: impl Fn(usize) -> Option<Columns>,
    ) -> Vec<Columns> {
        let mut found = Vec::<Columns>::new();
        for (time, Step { regression, .. }) in self.steps.iter().enumerate() {
            let mut next = Columns::product(gathered[time].view(), regression.residual.view());
            more(time).into_iter().for_each(|x| next.add(1.0, &x));
            if let Some(before) = found.last().filter(|_| self.linked) {
                let coefficients = regression.coefficients.view().transpose();
                multiply(next.view_mut(), Accum::Add, before.view(), coefficients, 1.0);
            }
            found.push(next);
        }
        found
    }

    fn slopes(&self, slopes: &PointSlopes, time: usize) -> Vec<RegressionSlope> {
        let of_parameter = |(at, members): (usize, &Columns)| {
            let none = || [Columns::zeros(members.rows, 0), Columns::default()];
            let earlier =
                |time: usize| [&slopes.across, &slopes.within].map(|x| x[time][at].clone());
            let [cross, points] = self.before(time).map_or_else(none, earlier);
            RegressionSlope { members: members.clone(), cross, points }
        };
        slopes.within[time].iter().enumerate().map(of_parameter).collect()
    }
}

impl Law for Stepwise {
    fn covariance(&self, time: usize) -> Option<&Columns> {
        Some(&self.covariances[time])
    }

    fn size(&self, time: usize) -> usize {
        self.covariances[time].rows
    }

    fn log_det(&self) -> f64 {
        self.steps.iter().map(|step| step.log_det).sum()
    }

    fn add_within(&self, time: usize, first: u32, matrix: &mut WeightMatrix) {
        add_whole(matrix, first, 1.0, &self.within[time]);
    }

    fn with_next(&self, time: usize) -> Option<(f64, &Columns)> {
        self.steps.get(time + 1).filter(|_| self.linked).map(|next| (-1.0, &next.link))
    }

    fn times(&self, load: &Columns) -> Columns {
        self.join(&self.propagate(&self.gather(self.split(load)), |_| None), load)
    }

    fn moved(
        &self,
        slopes: &PointSlopes,
        load: &Columns,
        pulls: &[Columns],
    ) -> Result<Vec<Columns>> {
        let gathered = self.gather(self.split(load));
        let (weights, mut shifts) = (self.propagate(&gathered, |_| None), Vec::new());
        let none = Columns::zeros(gathered[0].rows, 0);
        let of_time = |time: usize, step: &Step| {
            let before = self.before(time).map_or(&none, |at| &weights[at]);
            step.regression.shifts(&self.slopes(slopes, time), [&gathered[time], before])
        };
        in_waves(&self.steps, WAVE, of_time, |_, found| shifts.push(found))?;
        let of_parameter = |(at, pull): (usize, &Columns)| {
            let mut pull = self.split(pull);
            pull.iter_mut().zip(&shifts[1..]).for_each(|(pull, next)| pull.add(1.0, &next[at][1]));
            self.join(
                &self.propagate(&self.gather(pull), |time| Some(shifts[time][at][0].clone())),
                load,
            )
        };
        Ok(pulls.iter().enumerate().map(of_parameter).collect())
    }

    /// With `E` the moments of `e`, a step contributes `tr(Q⁻¹ E)` and a multiple of `log det Q`.
    fn gradient(&self, slopes: &PointSlopes, moments: &Moments) -> Result<Vec<f64>> {
        let of_time = |time: usize, Step { regression, inverse, .. }: &Step| {
            let (size, coefficients) = (self.size(time), regression.coefficients.view());
            let (mut of_noise, mut with_before) =
                (moments.block(time, false, [size; 2]), Columns::zeros(size, coefficients.ncols()));
            if let Some(before) = self.before(time) {
                let across = moments.block(before, true, [self.size(before), size]);
                let earlier = moments.block(before, false, [self.size(before); 2]);
                with_before = across.transposed();
                multiply(with_before.view_mut(), Accum::Add, coefficients, earlier.view(), -1.0);
                let (left, right) = (with_before.view(), coefficients.transpose());
                multiply_lower(of_noise.view_mut(), Accum::Add, coefficients, across.view(), -1.0);
                multiply_lower(of_noise.view_mut(), Accum::Add, left, right, -1.0);
                of_noise.mirror();
            }
            let half = Columns::product(inverse.view(), of_noise.view());
            // The errors of this product cancel against the slopes only if it is kept whole.
            multiply(of_noise.view_mut(), Accum::Replace, half.view(), inverse.view(), -1.0);
            of_noise.add(moments.by_prior(), inverse);
            let mut by_coefficients = Columns::zeros(size, with_before.cols);
            multiply(
                by_coefficients.view_mut(),
                Accum::Add,
                inverse.view(),
                with_before.view(),
                -2.0,
            );
            let by = regression.adjoint([of_noise, by_coefficients])?;
            Ok(Vec::from_iter(self.slopes(slopes, time).iter().map(|slope| slope.along(&by))))
        };
        let mut sums = vec![0.0; slopes.within[0].len()];
        in_waves(&self.steps, WAVE, of_time, |_, found| add_scaled(&mut sums, 1.0, &found))?;
        Ok(sums)
    }
}
