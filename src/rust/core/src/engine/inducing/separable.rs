//! Weights at the same points at all times. Their covariance is `P⁻¹ ⊗ K`, with `K` that among the
//! points and `P` the precision of the chain.

use super::law::{Law, Moments, PointSlopes, add_whole};
use super::posterior::WeightMatrix;
use crate::Result;
use crate::linalg::{Cholesky, Columns, dot, multiply};
use crate::time::Chain;
use faer::Accum;

pub(super) struct Separable {
    covariance: Columns,
    inverse: Columns,
    log_det: f64,
    chain: Chain,
}

impl Separable {
    /// Reads the lower triangle of the `covariance`.
    pub fn new(mut covariance: Columns, chain: Chain) -> Result<Self> {
        covariance.mirror();
        let factor = Cholesky::new(covariance.clone())?;
        let mut inverse = factor.inverse()?;
        inverse.mirror();
        Ok(Self { covariance, inverse, log_det: factor.log_det(), chain })
    }

    fn count(&self) -> usize {
        self.chain.precision.len().div_ceil(2)
    }

    /// Calls `change` on all times of each vector.
    fn along_times(&self, mut x: Columns, change: impl Fn(&mut [f64])) -> Columns {
        x.values.chunks_mut((self.covariance.rows * self.count()).max(1)).for_each(change);
        x
    }

    /// The derivatives in the entries of `K`, of which only the symmetric part counts, and that in
    /// any parameter of the dynamics.
    pub fn adjoint(&self, moments: &Moments) -> (Columns, f64) {
        let (chain, size) = (&self.chain, self.covariance.rows);
        let mut sum = Columns::zeros(size, size);
        let mut by_time = -moments.by_prior() * size as f64 * chain.log_det[1];
        for (band, (&weight, &slope)) in chain.precision.iter().zip(&chain.slope).enumerate() {
            if size > 0 && (weight != 0.0 || slope != 0.0) {
                let (block, twice) =
                    (moments.block(band / 2, band % 2 == 1, [size; 2]), (1 + band % 2) as f64);
                sum.add(twice * weight, &block);
                by_time += twice * slope * dot(&block.values, &self.inverse.values);
            }
        }
        let half = Columns::product(self.inverse.view(), sum.view());
        multiply(sum.view_mut(), Accum::Replace, half.view(), self.inverse.view(), -1.0);
        sum.add(moments.by_prior() * self.count() as f64, &self.inverse);
        (sum, by_time)
    }
}

impl Law for Separable {
    fn covariance(&self, _: usize) -> Option<&Columns> {
        Some(&self.covariance)
    }

    fn size(&self, _: usize) -> usize {
        self.covariance.rows
    }

    fn log_det(&self) -> f64 {
        self.count() as f64 * self.log_det - self.covariance.rows as f64 * self.chain.log_det[0]
    }

    fn add_within(&self, time: usize, first: u32, matrix: &mut WeightMatrix) {
        add_whole(matrix, first, self.chain.precision[2 * time], &self.inverse);
    }

    /// The gradient needs the inverse there even where the correlation passes through zero.
    fn with_next(&self, time: usize) -> Option<(f64, &Columns)> {
        let (weight, slope) =
            (*self.chain.precision.get(2 * time + 1)?, self.chain.slope[2 * time + 1]);
        (weight != 0.0 || slope != 0.0).then_some((weight, &self.inverse))
    }

    fn times(&self, load: &Columns) -> Columns {
        let in_space = Columns::product(self.covariance.view(), load.view());
        self.along_times(in_space, |x| self.chain.correlate(x))
    }

    fn moved(
        &self,
        slopes: &PointSlopes,
        load: &Columns,
        pulls: &[Columns],
    ) -> Result<Vec<Columns>> {
        let of_parameter = |(at, (slope, pull)): (usize, (&Columns, &Columns))| {
            let mut moved = Columns::product(slope.view(), load.view());
            multiply(moved.view_mut(), Accum::Add, self.covariance.view(), pull.view(), 1.0);
            if slopes.of_time == Some(at) {
                let bend =
                    |x: &mut [f64]| x.copy_from_slice(&self.chain.multiply(&self.chain.slope, x));
                moved.add(-1.0, &self.along_times(self.times(load), bend));
            }
            self.along_times(moved, |x| self.chain.correlate(x))
        };
        Ok(slopes.within[0].iter().zip(pulls).enumerate().map(of_parameter).collect())
    }

    fn gradient(&self, slopes: &PointSlopes, moments: &Moments) -> Result<Vec<f64>> {
        let (by, by_time) = self.adjoint(moments);
        let mut found =
            Vec::from_iter(slopes.within[0].iter().map(|slope| dot(&slope.values, &by.values)));
        slopes.of_time.into_iter().for_each(|at| found[at] += by_time);
        Ok(found)
    }
}
