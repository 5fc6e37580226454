//! A log-posterior between the points at which it is known, by kriging.
//!
//! The trend is a Student distribution with the posterior's moments, so the tails fall beyond the
//! points. Depths below the top are compressed, or a steep wall would make waves everywhere.

use super::shape::Shape;
use crate::linalg::{Columns, Whitener, add_scaled, dot, times};
use crate::{Error, Result};
use faer::Mat;

/// The degrees of freedom of the trend.
const FREEDOM: f64 = 10.0;
/// Depths are compressed beyond this and the number of parameters.
const KNEE: f64 = 4.0;
/// The ranges that are tried, in typical distances from the centre, and the nuggets.
const RANGES: [f64; 4] = [8.0, 4.0, 2.0, 1.0];
const NUGGETS: [f64; 2] = [1e-7, 1e-4];
/// A point is wanted in proportion to its standard error, times this power of its density.
const TEMPERING: f64 = 0.35;

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

/// Matérn's, with `nu` = 5/2.
fn correlation(squared: f64, range: f64) -> f64 {
    let t = (5.0 * squared).sqrt() / range;
    (1.0 + t + t * t / 3.0) * (-t).exp()
}

/// Simple kriging from some whitened points.
struct Kriging {
    points: Vec<Vec<f64>>,
    range: f64,
    whitener: Whitener,
}

impl Kriging {
    fn new(points: &[Vec<f64>], range: f64, nugget: f64) -> Option<Self> {
        let matrix = Mat::from_fn(points.len(), points.len(), |a, b| {
            correlation(squared_distance(&points[a], &points[b]), range)
                + nugget * f64::from(a == b)
        });
        Some(Self { points: points.to_vec(), range, whitener: Whitener::new(matrix.as_ref())? })
    }

    fn correlations(&self, z: &[f64]) -> impl Iterator<Item = f64> {
        self.points.iter().map(move |point| correlation(squared_distance(point, z), self.range))
    }

    /// The whitened correlations of some `targets`, one in each column.
    fn explained(&self, targets: &[Vec<f64>]) -> Columns {
        let across = Columns::build(self.points.len(), targets.len(), |at, out| {
            out.iter_mut().zip(self.correlations(&targets[at])).for_each(|(out, x)| *out = x);
        });
        Columns::product(self.whitener.root.as_ref(), across.view())
    }
}

pub struct Surrogate<'s> {
    shape: &'s Shape,
    kriging: Kriging,
    /// The columns of the summaries that it rests on, and their depths.
    known: Vec<(usize, f64)>,
    /// The coefficients of the correlations: from all points, and from the earlier ones.
    coefficients: [Vec<f64>; 2],
    failed: Vec<Vec<f64>>,
}

fn knee(z: &[f64]) -> f64 {
    KNEE + z.len() as f64
}

fn compress(depth: f64, z: &[f64]) -> f64 {
    knee(z) * (depth / knee(z)).asinh()
}

fn trend(z: &[f64]) -> f64 {
    compress((FREEDOM + z.len() as f64) / 2.0 * (dot(z, z) / FREEDOM).ln_1p(), z)
}

fn unsettled() -> Error {
    Error::Accuracy("The posterior cannot be computed near its mode.".into())
}

impl<'s> Surrogate<'s> {
    /// From the `values` at some `points`, which are NaN where they could not be computed. It also
    /// knows what the first of them, which are `earlier`, gave alone.
    pub fn new(shape: &'s Shape, points: &Columns, values: &[f64], earlier: usize) -> Result<Self> {
        let top = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let (known, failed): (Vec<_>, Vec<_>) =
            values.iter().map(|x| top - x).enumerate().partition(|point| point.1.is_finite());
        let whiten = |&(at, _): &(usize, f64)| shape.whiten(points.col(at));
        let whitened = Vec::from_iter(known.iter().map(whiten));
        let residuals =
            Vec::from_iter(known.iter().zip(&whitened).map(|(x, z)| compress(x.1, z) - trend(z)));
        let unit = (points.rows.max(1) as f64).sqrt();
        let trials = RANGES.iter().flat_map(|range| NUGGETS.map(|nugget| (range * unit, nugget)));
        let with_deviance = |kriging: Kriging| {
            let white = kriging.whitener.whiten(&residuals);
            let squares = dot(&white, &white) + 1e-12;
            (white.len() as f64 * squares.ln() + kriging.whitener.log_det(), kriging, white)
        };
        let fitted = trials.filter_map(|x| Kriging::new(&whitened, x.0, x.1)).map(with_deviance);
        let best = fitted.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| !known.is_empty());
        let (_, kriging, mut white) = best.ok_or_else(unsettled)?;
        let all = times(kriging.whitener.root.transpose(), &white);
        white[known.partition_point(|x| x.0 < earlier)..].fill(0.0);
        let coefficients = [all, times(kriging.whitener.root.transpose(), &white)];
        Ok(Self {
            shape,
            kriging,
            known,
            coefficients,
            failed: failed.iter().map(whiten).collect(),
        })
    }

    /// The log-posterior less its highest known value: from all points, and from the earlier ones.
    /// There is no mass where the nearest point has failed.
    pub fn at(&self, point: &[f64]) -> [f64; 2] {
        let z = &self.shape.whiten(point);
        let nearest = |points: &[Vec<f64>]| {
            points.iter().map(|x| squared_distance(x, z)).fold(f64::INFINITY, f64::min)
        };
        if !self.failed.is_empty() && nearest(&self.failed) < nearest(&self.kriging.points) {
            return [f64::NEG_INFINITY; 2];
        }
        let correlations = Vec::from_iter(self.kriging.correlations(z));
        self.coefficients.each_ref().map(|by| {
            let compressed = (trend(z) + dot(&correlations, by)).max(-1.0);
            -knee(z) * (compressed / knee(z)).sinh()
        })
    }

    /// The `count` of some `candidates` that tell most, each given those before it.
    pub fn most_telling(&self, candidates: &[&[f64]], count: usize) -> Vec<usize> {
        let whitened = Vec::from_iter(candidates.iter().map(|x| self.shape.whiten(x)));
        let explained = self.kriging.explained(&whitened);
        let worth = Vec::from_iter(candidates.iter().map(|x| TEMPERING * self.at(x)[0]));
        let covariance = |a: usize, b: usize| {
            correlation(squared_distance(&whitened[a], &whitened[b]), self.kriging.range)
                - dot(explained.col(a), explained.col(b))
        };
        let all = 0..candidates.len();
        let mut variances = Vec::from_iter(all.clone().map(|at| covariance(at, at)));
        let (mut chosen, mut factors) = (Vec::new(), Vec::<Vec<f64>>::new());
        while chosen.len() < count {
            let need = |at: &usize| variances[*at].max(NUGGETS[0]).ln() / 2.0 + worth[*at];
            let open = all.clone().filter(|at| !chosen.contains(at));
            let Some(best) = open.max_by(|a, b| need(a).total_cmp(&need(b))) else { break };
            let mut factor = Vec::from_iter(all.clone().map(|at| covariance(at, best)));
            factors.iter().for_each(|before| add_scaled(&mut factor, -before[best], before));
            let pivot = (variances[best].max(0.0) + NUGGETS[0]).sqrt();
            factor.iter_mut().for_each(|x| *x /= pivot);
            variances.iter_mut().zip(&factor).for_each(|(left, x)| *left -= x * x);
            chosen.push(best);
            factors.push(factor);
        }
        chosen
    }

    /// A function that interpolates the `summaries` at some points, from those within the knee.
    pub fn interpolator(&self, summaries: &Columns) -> Result<impl Fn(&[&[f64]]) -> Columns> {
        let points = self.known.iter().zip(&self.kriging.points);
        let (columns, near): (Vec<_>, Vec<_>) = points
            .filter(|(known, z)| known.1 < 2.0 * knee(z))
            .map(|(known, z)| (known.0 as u32, z.clone()))
            .unzip();
        let kriging = Kriging::new(&near, self.kriging.range, 1e-6).ok_or_else(unsettled)?;
        let mut gaps = summaries.take(&columns);
        let mean = times(gaps.view(), &vec![1.0 / gaps.cols as f64; gaps.cols]);
        gaps.update(|_, column| add_scaled(column, -1.0, &mean));
        let white = Columns::product(gaps.view(), kriging.whitener.root.transpose());
        Ok(move |points: &[&[f64]]| {
            let whitened = Vec::from_iter(points.iter().map(|x| self.shape.whiten(x)));
            let mut found = Columns::product(white.view(), kriging.explained(&whitened).view());
            found.update(|_, column| add_scaled(column, 1.0, &mean));
            found
        })
    }
}
