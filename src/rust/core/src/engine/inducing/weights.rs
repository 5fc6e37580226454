//! The prior of the weights: each field at its inducing points, and the groupings and smooths.
//!
//! The copies of a field are independent, and each has a precision that is tridiagonal in time. The
//! standard deviation of a time is in the design.

use super::conditioned::Conditioned;
use super::law::{Law, Moments, PointSlopes, among_points, select};
use super::posterior::{WeightCovariance, WeightFactor, WeightMatrix};
use super::separable::Separable;
use super::stepwise::Stepwise;
use crate::Result;
use crate::engine::latent::Latent;
use crate::kernel::{Kernel, KernelSlopes};
use crate::linalg::{Columns, add_scaled};
use crate::model::{PointSet, SiteField, WeightLayout};
use crate::time::{Chain, Dynamics, Timeline};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// The independent variance of a weight of a grouping or a smooth, as a fraction of its own.
const NUGGET: f64 = 1e-12;

/// The weights of one field, or those of all groupings and smooths.
pub(super) struct Prior<L> {
    pub law: L,
    /// The weights of one copy at one time.
    size: usize,
    /// For each copy, the first weight of each time.
    firsts: Vec<Vec<usize>>,
}

pub(crate) struct Weights {
    pub(super) layout: Arc<WeightLayout>,
    pub(super) fields: Vec<Prior<Box<dyn Law>>>,
    pub(super) given: Prior<Separable>,
}

impl<L: Sync> Prior<L> {
    fn range(&self, first: usize) -> Range<usize> {
        first..first + self.size
    }

    /// Its rows of some columns for all weights, with a column for each time of each copy of each.
    pub fn take(&self, x: &Columns) -> Columns {
        let layers = || self.firsts.iter().flatten();
        let parts =
            (0..x.cols).flat_map(|col| layers().map(move |&at| &x.col(col)[self.range(at)]));
        let values = parts.flatten().copied().collect();
        Columns { rows: self.size, cols: x.cols * layers().count(), values }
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

    pub fn moments<'m>(
        &'m self,
        (posterior, by_log_det): (&'m WeightCovariance, f64),
        (layout, weights): (&'m WeightLayout, [&'m Columns; 2]),
    ) -> Moments<'m> {
        Moments { posterior, by_log_det, layout, weights, firsts: &self.firsts }
    }

    /// Adds its precision within each time.
    fn add_precision(&self, law: &dyn Law, matrix: &mut WeightMatrix) {
        for (time, &first) in self.firsts.iter().flat_map(|firsts| firsts.iter().enumerate()) {
            law.add_within(time, first as u32, matrix);
        }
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
            let (process, weights) = (kernel.process().unwrap_or(&timeless), &layout.fields[field]);
            let of_copy = |copy: usize| {
                let times = 0..process.count() as u32;
                times.map(|time| layout.first(field, copy as u32, time)).collect()
            };
            let law: Box<dyn Law> = match &weights.sets[..] {
                [PointSet { points, blocks: Some(blocks), .. }] => {
                    Box::new(Conditioned::new(kernel, points, blocks)?)
                }
                [set] => {
                    let chain = Chain::new(process, true)?;
                    Box::new(Separable::new(among_points(kernel, &set.points), chain)?)
                }
                sets => Box::new(Stepwise::new(kernel, process, sets)?),
            };
            Ok(Prior {
                law,
                size: weights.points,
                firsts: (0..weights.copies).map(of_copy).collect(),
            })
        };
        let fields = exact.par_iter().enumerate().map(of_field).collect::<Result<_>>()?;
        let mut given = Columns::identity(layout.given);
        if layout.given > 0 {
            given = latent.covariance(&given)?;
            given.update(|col, out| out[col] = (out[col] * (1.0 + NUGGET)).max(1e-250));
        }
        let law = Separable::new(given, Chain::new(&timeless, true)?)?;
        let given = Prior { law, size: layout.given, firsts: vec![vec![0]] };
        Ok(Self { layout: Arc::clone(layout), fields, given })
    }

    /// The covariance among some points of a field at a time.
    pub(super) fn among(
        &self,
        (field, kernel): (usize, &Kernel),
        time: u32,
        some: &[u32],
    ) -> Columns {
        match self.fields[field].law.covariance(time as usize) {
            Some(held) => held.among(some),
            None => among_points(kernel, &select(&self.layout.fields[field].at(time).points, some)),
        }
    }

    /// The logarithm of the determinant of their covariance.
    pub(super) fn log_det(&self) -> f64 {
        let of_fields =
            self.fields.iter().map(|prior| prior.firsts.len() as f64 * prior.law.log_det());
        of_fields.sum::<f64>() + self.given.law.log_det()
    }

    /// The factor of their precision plus what the `data` add.
    pub(super) fn factorise(&self, mut data: WeightMatrix) -> Result<WeightFactor> {
        self.fields.iter().for_each(|prior| prior.add_precision(&*prior.law, &mut data));
        self.given.add_precision(&self.given.law, &mut data);
        let data = match data {
            WeightMatrix::Patterned(data) => return data.factorise().map(WeightFactor::Patterned),
            WeightMatrix::Bordered(data) => data,
        };
        let WeightLayout { border, width, .. } = *self.layout;
        let used = |time: usize| {
            let timed = self.fields.iter().zip(&self.layout.fields).filter(|field| field.1.timed);
            let copies = timed.flat_map(|(prior, _)| {
                let count = prior.law.size(time);
                prior.firsts.iter().map(move |firsts| ((firsts[0] - border) as u32..).take(count))
            });
            copies.flatten().collect()
        };
        let link = |time: usize| {
            let mut link = None;
            for prior in &self.fields {
                let Some((weight, block)) = prior.law.with_next(time) else { continue };
                for first in prior.firsts.iter().map(|firsts| firsts[0] - border) {
                    let link = link.get_or_insert_with(|| Columns::zeros(width, width));
                    link.update_range(first..first + block.cols, |col, out| {
                        add_scaled(&mut out[first..], weight, block.col(col));
                    });
                }
            }
            link
        };
        data.factorise(link, used).map(WeightFactor::Bordered)
    }
}

/// The derivatives that each exact field has among its inducing points, if it has any.
pub(crate) fn point_slopes(
    layout: Option<&Arc<WeightLayout>>,
    kernels: &[KernelSlopes],
) -> Result<Vec<PointSlopes>> {
    let fields = layout.map_or(&[][..], |layout| &layout.fields).par_iter().zip(kernels);
    fields.map(|(field, slopes)| PointSlopes::new(slopes, &field.sets)).collect()
}
