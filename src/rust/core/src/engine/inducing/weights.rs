//! The prior of the weights: each field at its inducing points, and the groupings and smooths.
//!
//! The covariance of each copy of a field is `P⁻¹ ⊗ K`, with `K` that among its points and `P` the
//! precision of its chain. The standard deviation of a time is in the design.

use crate::engine::latent::Latent;
use crate::kernel::{InducingPoint, Kernel, KernelSlopes};
use crate::linalg::{Bordered, BorderedFactor, BorderedInverse, Cholesky, Columns};
use crate::linalg::{add_scaled, dot, multiply};
use crate::model::{SiteField, WeightLayout};
use crate::runtime::check_interrupt;
use crate::time::{Chain, Dynamics, Timeline};
use crate::{Result, memory};
use faer::Accum;
use std::ops::Range;
use std::sync::Arc;

/// The independent variance of an inducing point, as a fraction of the field's. The weights of a
/// smooth field would otherwise have no precision. The residuals make up for it.
const NUGGET: f64 = 1e-6;
/// The same for a weight of a grouping or a smooth.
const GIVEN_NUGGET: f64 = 1e-12;

/// The weights of one field, or those of all groupings and smooths.
pub(super) struct Prior {
    pub covariance: Columns,
    inverse: Columns,
    log_det: f64,
    chain: Chain,
    /// For each copy, the first weight of each time.
    firsts: Vec<Vec<usize>>,
}

pub(crate) struct Weights {
    pub(super) layout: Arc<WeightLayout>,
    pub(super) fields: Vec<Prior>,
    pub(super) given: Prior,
}

pub(super) fn points_of(kernel: &Kernel) -> &[InducingPoint] {
    kernel.sites.inducing.as_ref().map_or(&[], |inducing| &inducing.points)
}

/// The derivative of a field's covariance among its inducing points in each parameter.
pub(crate) fn point_slopes(slopes: &KernelSlopes) -> Result<Vec<Columns>> {
    let (points, count) = (points_of(slopes.kernel()), slopes.count());
    let (size, variance) = (points.len(), slopes.kernel().variance_in_space());
    memory::require(16.0 * (count * size * size) as f64)?;
    let mut all = Columns::build(count * size, size, |col, out| {
        for (row, out) in out.chunks_exact_mut(count).enumerate().skip(col) {
            slopes.between_inducing(points[row], points[col], out);
        }
    });
    let mut of_site = vec![0.0; count];
    if let Some(&point) = points.first() {
        let site = InducingPoint { variance: 0.0, ..point };
        slopes.between_inducing(site, site, &mut of_site);
    }
    all.update(|col, out| add_scaled(&mut out[col * count..], NUGGET, &of_site));
    let of_parameter = |at: usize| {
        let values = all.values.iter().skip(at).step_by(count).map(|x| variance * x).collect();
        let mut matrix = Columns { rows: size, cols: size, values };
        matrix.mirror();
        matrix
    };
    check_interrupt().map(|()| (0..count).map(of_parameter).collect())
}

impl Prior {
    /// Reads the lower triangle of the `covariance`.
    fn new(mut covariance: Columns, chain: Chain, firsts: Vec<Vec<usize>>) -> Result<Self> {
        covariance.mirror();
        let factor = Cholesky::new(covariance.clone())?;
        let mut inverse = factor.inverse()?;
        inverse.mirror();
        Ok(Self { covariance, inverse, log_det: factor.log_det(), chain, firsts })
    }

    fn range(&self, first: usize) -> Range<usize> {
        first..first + self.covariance.rows
    }

    fn variables(&self, first: usize) -> Vec<u32> {
        self.range(first).map(|at| at as u32).collect()
    }

    /// Its rows of some columns for all weights, with a column for each time of each copy of each.
    pub fn take(&self, x: &Columns) -> Columns {
        let layers = || self.firsts.iter().flatten();
        let parts =
            (0..x.cols).flat_map(|col| layers().map(move |&at| &x.col(col)[self.range(at)]));
        let values = parts.flatten().copied().collect();
        Columns { rows: self.covariance.rows, cols: x.cols * layers().count(), values }
    }

    /// The inverse of [`Prior::take`], for this many weights.
    pub fn put(&self, taken: &Columns, count: usize) -> Columns {
        let layers = self.firsts.concat();
        Columns::build(count, taken.cols / layers.len(), |col, out| {
            for (at, &first) in (col * layers.len()..).zip(&layers) {
                out[self.range(first)].copy_from_slice(taken.col(at));
            }
        })
    }

    /// Calls `change` on all times of each copy in such columns.
    fn along_times(&self, mut taken: Columns, change: impl Fn(&mut [f64])) -> Columns {
        let size = taken.rows * self.firsts[0].len();
        taken.values.chunks_mut(size.max(1)).for_each(change);
        taken
    }

    /// `(P⁻¹ ⊗ I) x`.
    pub fn correlate(&self, taken: Columns) -> Columns {
        self.along_times(taken, |x| self.chain.correlate(x))
    }

    /// `(band ⊗ I) x`.
    fn banded(&self, band: &[f64], taken: Columns) -> Columns {
        self.along_times(taken, |x| x.copy_from_slice(&self.chain.multiply(band, x)))
    }

    /// `(∂P ⊗ I) x`, for the parameter of the dynamics.
    pub fn bend(&self, taken: Columns) -> Columns {
        self.banded(&self.chain.slope, taken)
    }

    /// `Σ band[s, t] (by_log_det C[s, t] − ½ w₁[s] w₂[t]ᵀ)` over the times and the copies.
    fn moments(
        &self,
        band: &[f64],
        (inverse, by_log_det): (&BorderedInverse, f64),
        (layout, [left, right]): (&WeightLayout, [&Columns; 2]),
    ) -> Columns {
        let size = self.covariance.rows;
        let (left, right) = (self.take(left), self.banded(band, self.take(right)));
        let mut sum = Columns::zeros(size, size);
        multiply(sum.view_mut(), Accum::Add, left.view(), right.view().transpose(), -0.5);
        for (time, &first) in self.firsts.iter().flat_map(|firsts| firsts.iter().enumerate()) {
            let variables = self.variables(first);
            sum.add(by_log_det * band[2 * time], &inverse.blocks.between(&variables, &variables));
            let linked =
                band.get(2 * time + 1).filter(|_| size > 0 && inverse.links[time].cols > 0);
            if let Some(weight) = linked {
                let at = first - layout.border - time * layout.width;
                sum.update(|col, out| {
                    let link = &inverse.links[time].col(at + col)[at..];
                    add_scaled(out, 2.0 * by_log_det * weight, link);
                });
            }
        }
        sum
    }

    /// As [`Inverse::gradient`](crate::engine::system::Inverse::gradient) through this prior alone,
    /// from the weights of the two solutions: the derivatives in the entries of `K`, of which only
    /// the symmetric part counts, and that in any parameter of the dynamics.
    pub fn gradient(
        &self,
        posterior: (&BorderedInverse, f64),
        weights: (&WeightLayout, [&Columns; 2]),
    ) -> (Columns, f64) {
        let (chain, by_log_det, copies) = (&self.chain, posterior.1, self.firsts.len() as f64);
        let moments = self.moments(&chain.precision, posterior, weights);
        let half = Columns::product(self.inverse.view(), moments.view());
        let mut by = Columns::zeros(half.rows, half.cols);
        multiply(by.view_mut(), Accum::Add, half.view(), self.inverse.view(), -1.0);
        by.add(by_log_det * copies * self.firsts[0].len() as f64, &self.inverse);
        let mut by_time = -by_log_det * copies * half.rows as f64 * chain.log_det[1];
        if chain.slope.iter().any(|&x| x != 0.0) {
            let bent = self.moments(&chain.slope, posterior, weights);
            by_time += dot(&bent.values, &self.inverse.values);
        }
        (by, by_time)
    }
}

impl Weights {
    pub fn new(
        layout: &Arc<WeightLayout>,
        latent: &Latent,
        exact: &[(&SiteField, Kernel)],
    ) -> Result<Self> {
        let timeless = Timeline::new(&[0.0], Dynamics::Independent)?.at(&[]);
        let of_field = |(field, (_, kernel)): (usize, &(&SiteField, Kernel))| {
            let (points, variance) = (points_of(kernel), kernel.variance_in_space());
            let covariance = Columns::build(points.len(), points.len(), |col, out| {
                for (out, &point) in out.iter_mut().zip(points).skip(col) {
                    *out = variance * kernel.between_inducing(point, points[col]);
                }
                out[col] += NUGGET * variance;
            });
            let process = kernel.process().unwrap_or(&timeless);
            let of_copy = |copy: usize| {
                let times = 0..process.count() as u32;
                times.map(|time| layout.first(field, copy as u32, time)).collect()
            };
            let firsts = (0..layout.fields[field].copies).map(of_copy).collect();
            Prior::new(covariance, Chain::new(process, true)?, firsts)
        };
        let fields = exact.iter().enumerate().map(of_field).collect::<Result<_>>()?;
        let mut given = Columns::identity(layout.given);
        if layout.given > 0 {
            given = latent.covariance(&given)?;
            given.update(|col, out| out[col] = (out[col] * (1.0 + GIVEN_NUGGET)).max(1e-250));
        }
        let given = Prior::new(given, Chain::new(&timeless, true)?, vec![vec![0]])?;
        Ok(Self { layout: Arc::clone(layout), fields, given })
    }

    fn priors(&self) -> impl Iterator<Item = &Prior> {
        self.fields.iter().chain([&self.given])
    }

    /// The logarithm of the determinant of their covariance.
    pub(super) fn log_det(&self) -> f64 {
        let of_prior = |prior: &Prior| {
            let (times, size) = (prior.firsts[0].len() as f64, prior.covariance.rows as f64);
            prior.firsts.len() as f64 * (times * prior.log_det - size * prior.chain.log_det[0])
        };
        self.priors().map(of_prior).sum()
    }

    /// The factor of their precision plus what the `data` add.
    pub(super) fn factorise(&self, mut data: Bordered) -> Result<BorderedFactor> {
        for prior in self.priors() {
            for (time, &first) in prior.firsts.iter().flat_map(|firsts| firsts.iter().enumerate()) {
                data.add(&prior.variables(first), prior.chain.precision[2 * time], &prior.inverse);
            }
        }
        let WeightLayout { border, width, .. } = *self.layout;
        data.factorise(|time| {
            let mut link = None;
            for prior in &self.fields {
                // The gradient needs the inverse there even where the correlation passes through zero.
                let bands =
                    [&prior.chain.precision, &prior.chain.slope].map(|x| x.get(2 * time + 1));
                let [Some(&weight), Some(&slope)] = bands else { continue };
                for firsts in prior.firsts.iter().filter(|_| weight != 0.0 || slope != 0.0) {
                    let link = link.get_or_insert_with(|| Columns::zeros(width, width));
                    let rows = prior.range(firsts[0] - border);
                    link.update_range(rows.clone(), |col, out| {
                        add_scaled(&mut out[rows.clone()], weight, prior.inverse.col(col));
                    });
                }
            }
            link
        })
    }
}
