//! The covariances of a patch and its inducing points, and their derivatives.

use super::regression::RegressionSlope;
use crate::SparseMatrix;
use crate::kernel::{InducingPoint, Kernel, KernelSlopes, Weighted};
use crate::linalg::{Columns, SparseRows};
use crate::model::distinct;

/// What takes [`Kernel::between_inducing`] to the covariance of a unit with a point.
fn scale(kernel: &Kernel, (site, factor): Weighted) -> f64 {
    factor * kernel.deviation_in_time(site) * kernel.variance_in_space()
}

/// If several responses repeat some `sites`, leaves each once and gives the matrix that takes those
/// to all.
pub(super) fn take_repeats(sites: &mut Vec<Weighted>) -> Option<SparseMatrix> {
    let once = distinct(sites.iter().map(|site| site.0));
    (once.len() < sites.len()).then(|| {
        let mut design = SparseRows::default();
        for &(site, factor) in sites.iter() {
            design.push([(once.partition_point(|&other| other < site) as u32, factor)]);
        }
        *sites = once.iter().map(|&site| (site, 1.0)).collect();
        design.finish(once.len())
    })
}

/// The covariances of some units of one copy at one time: with each other, and with some points.
pub(super) fn covariances(
    kernel: &Kernel,
    sites: &[Weighted],
    (all, points): (&[InducingPoint], &[u32]),
) -> [Columns; 2] {
    let [mut members, mut cross] =
        [sites.len(), points.len()].map(|x| Columns::zeros(sites.len(), x));
    for (at, &site) in sites.iter().enumerate() {
        let (from, scale) = (kernel.sites.as_inducing(site.0), scale(kernel, site));
        for (col, &point) in points.iter().enumerate() {
            cross.col_mut(col)[at] = scale * kernel.between_inducing(from, all[point as usize]);
        }
    }
    kernel.add_at_one_time([sites; 2], true, &mut members);
    members.mirror();
    [members, cross]
}

/// For each parameter, given the derivatives `of_points` among its `points`, of `all` at its time.
pub(super) fn slopes(
    slopes: &KernelSlopes,
    (all, of_points): (&[InducingPoint], Vec<Columns>),
    (sites, points): (&[Weighted], &[u32]),
) -> Vec<RegressionSlope> {
    let kernel = slopes.kernel();
    let blank = |(members, among): (Columns, Columns)| RegressionSlope {
        members,
        cross: Columns::zeros(sites.len(), points.len()),
        points: among,
    };
    let mut found = Vec::from_iter(slopes.among(sites).into_iter().zip(of_points).map(blank));
    let mut moved = vec![0.0; found.len()];
    for (at, &site) in sites.iter().enumerate() {
        let (from, scale) = (kernel.sites.as_inducing(site.0), scale(kernel, site));
        for (col, &point) in points.iter().enumerate() {
            slopes.between_inducing(from, all[point as usize], &mut moved);
            found
                .iter_mut()
                .zip(&moved)
                .for_each(|(out, x)| out.cross.col_mut(col)[at] = scale * x);
        }
    }
    found
}
