//! The posterior of the parameters without a chain.
//!
//! The likelihood is computed in rounds of points, and interpolated by a [`Surrogate`]. An
//! importance sample of that shows how much the last round has changed, and where the next one
//! should go. At the end it gives the draws.

use super::integrated::Integrated;
use super::shape::{Shape, normals};
use super::surrogate::Surrogate;
use crate::linalg::random::{Stream, standard_normal};
use crate::linalg::{Columns, add_scaled, dot};
use crate::{Error, Result, ensure, memory, runtime};
use faer::Mat;
use rand::RngExt;
use rayon::prelude::*;

/// The size of the importance sample in a round, and for the draws.
const SAMPLES: [usize; 2] = [8000, 32_000];
/// The most proposals for each of its points.
const TRIES: usize = 50;
/// The shape of a round counts as this many points for each parameter in that of the next.
const TRUST: f64 = 3.0;
/// So many of the largest weights are cut to the next. Far from its points the surrogate may have a
/// false peak, which would take all the weight until a round had gone there.
const CUT: usize = 8;
/// The candidates for a round follow the root of the density, and are at least so many.
const CANDIDATES: usize = 400;

pub struct Importance<'i> {
    posterior: &'i Integrated<'i>,
    surrogate: Surrogate<'i>,
    shape: &'i Shape,
    summaries: &'i Columns,
    sample: Vec<Vec<f64>>,
    /// For each point of the sample, the logarithms of its proposal's density and of the posterior.
    logs: Vec<[f64; 2]>,
    weights: Vec<f64>,
    /// The total variation between the posterior from all points, and from the earlier ones.
    pub change: f64,
}

fn shares(logs: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut shares = Vec::from_iter(logs);
    let mut sorted = Vec::from_iter(shares.iter().copied().filter(|x| x.is_finite()));
    sorted.sort_by(|a, b| b.total_cmp(a));
    let most = sorted.get(CUT).or(sorted.last()).copied().unwrap_or(0.0);
    shares.iter_mut().for_each(|x| *x = (*x - most).min(0.0).exp());
    let total: f64 = shares.iter().sum();
    shares.iter().map(|x| x / total).collect()
}

/// Systematic resampling.
fn resample(shares: &[f64], count: usize, stream: &mut Stream) -> Vec<usize> {
    let (shift, mut at, mut passed) = (stream.random::<f64>(), 0, shares[0]);
    let next = |draw: usize| {
        while passed < (draw as f64 + shift) / count as f64 && at + 1 < shares.len() {
            at += 1;
            passed += shares[at];
        }
        at
    };
    (0..count).map(next).collect()
}

/// The mean and the covariance of some points with these `shares`.
fn moments(points: &[Vec<f64>], shares: &[f64]) -> (Vec<f64>, Mat<f64>) {
    let mut mean = vec![0.0; points[0].len()];
    points.iter().zip(shares).for_each(|(point, &share)| add_scaled(&mut mean, share, point));
    let gaps =
        Mat::from_fn(mean.len(), points.len(), |a, b| (points[b][a] - mean[a]) * shares[b].sqrt());
    (mean, &gaps * gaps.transpose())
}

/// The `count` of some `points` whose ranks have about the least energy distance from those of all,
/// jointly and in each margin. It exchanges one at a time.
fn representatives(points: &[Vec<f64>], count: usize) -> Vec<usize> {
    let rank = |at: usize, x: f64| points.iter().filter(|other| other[at] < x).count() as f64;
    let of_point =
        |point: &Vec<f64>| point.iter().enumerate().map(|(at, &x)| rank(at, x)).collect();
    let ranks: Vec<Vec<f64>> = points.iter().map(of_point).collect();
    let distances = Columns::build(points.len(), points.len(), |at, out| {
        for (out, other) in out.iter_mut().zip(&ranks) {
            let gaps = || other.iter().zip(&ranks[at]).map(|(a, b)| (a - b).abs());
            *out = gaps().map(|x| x * x).sum::<f64>().sqrt() + gaps().sum::<f64>();
        }
    });
    let share = count as f64 / points.len() as f64;
    let pulls =
        Vec::from_iter((0..points.len()).map(|at| share * distances.col(at).iter().sum::<f64>()));
    let mut chosen = Vec::from_iter((0..count).map(|at| at * points.len() / count));
    for place in (0..count).cycle().take(5 * count) {
        let loss = |at: usize| {
            let others = chosen.iter().enumerate().filter(|other| other.0 != place);
            (pulls[at] - others.map(|other| distances.col(at)[*other.1]).sum::<f64>(), at)
        };
        let best = (0..points.len()).map(loss).min_by(|a, b| a.0.total_cmp(&b.0));
        chosen[place] = best.expect("there are points").1;
    }
    chosen
}

impl<'i> Importance<'i> {
    /// From the `summaries` at some `points`, of which so many are `earlier` than the last round.
    pub fn new(
        (posterior, shape): (&'i Integrated<'i>, &'i Shape),
        (points, summaries, earlier): (&Columns, &'i Columns, usize),
        stream: &mut Stream,
    ) -> Result<Self> {
        let effects = Integrated::effect_count(summaries.rows)?;
        ensure!(effects >= posterior.effects.len(), "The summaries lack some fixed effects.");
        let matching = points.cols == summaries.cols && points.rows == shape.centre.len();
        ensure!(
            matching && points.rows == posterior.guess.centre.len(),
            "The points do not match."
        );
        memory::require(40.0 * (points.cols as f64).powi(2))?;
        let values = Vec::from_iter((0..points.cols).map(|at| summaries.col(at)[0]));
        let surrogate = Surrogate::new(shape, points, &values, earlier)?;
        runtime::check_interrupt()?;
        let (sample, logs, weights) = Default::default();
        Self { posterior, surrogate, shape, summaries, sample, logs, weights, change: 0.0 }
            .sampled(SAMPLES[0], stream)
    }

    /// With a new sample. That is in the order of its widest parameter, so that a systematic
    /// resample keeps the longest tail.
    fn sampled(mut self, size: usize, stream: &mut Stream) -> Result<Self> {
        let (shape, covariance) = (self.shape, self.shape.covariance());
        let proposals = (0..TRIES * size).map(|_| shape.student(stream));
        self.sample = proposals.filter(|x| self.posterior.allows(x)).take(size).collect();
        let wider = |&a: &usize, &b: &usize| covariance[(a, a)].total_cmp(&covariance[(b, b)]);
        if let Some(widest) = (0..shape.centre.len()).max_by(wider) {
            self.sample.sort_by(|a, b| a[widest].total_cmp(&b[widest]));
        }
        let found: Vec<_> =
            self.sample.par_iter().map(|x| (shape.log_student(x), self.surrogate.at(x))).collect();
        if !found.iter().any(|x| x.1[0].is_finite()) {
            return Err(Error::Accuracy("The posterior has no mass within its bounds.".into()));
        }
        let [weights, before] = [0, 1].map(|at| shares(found.iter().map(|x| x.1[at] - x.0)));
        let change = weights.iter().zip(before).map(|(a, b)| (a - b).abs()).sum::<f64>() / 2.0;
        let logs = found.iter().map(|x| [x.0, x.1[0]]).collect();
        Ok(Self { logs, weights, change, ..self })
    }

    /// With a sample that is large enough for the draws.
    pub fn enlarged(self, stream: &mut Stream) -> Result<Self> {
        self.sampled(SAMPLES[1], stream)
    }

    /// The number of independent draws that the sample is worth.
    pub fn effective(&self) -> f64 {
        dot(&self.weights, &self.weights).recip()
    }

    /// The centre and the covariance for the next round.
    pub fn next_shape(&self) -> (Vec<f64>, Mat<f64>) {
        let (mean, covariance) = moments(&self.sample, &self.weights);
        let learnt = self.effective() / (self.effective() + TRUST * mean.len() as f64);
        (mean, self.shape.covariance() * (1.0 - learnt) + covariance * learnt)
    }

    /// Up to `count` points for the next round.
    pub fn next_points(&self, count: usize, stream: &mut Stream) -> Columns {
        let tempered = shares(self.logs.iter().map(|[proposal, value]| value / 2.0 - proposal));
        // The least of these exponential times are a weighted sample without replacement.
        let time = |(at, share): (usize, &f64)| (-stream.random::<f64>().ln() / share, at);
        let mut times = Vec::from_iter(tempered.iter().enumerate().map(time));
        times.sort_by(|a, b| a.0.total_cmp(&b.0));
        let first = times.iter().take(CANDIDATES.max(4 * count)).filter(|x| x.0.is_finite());
        let candidates = Vec::from_iter(first.map(|x| &self.sample[x.1][..]));
        let chosen = self.surrogate.most_telling(&candidates, count);
        Columns::build(self.shape.centre.len(), chosen.len(), |at, out| {
            out.copy_from_slice(candidates[chosen[at]]);
        })
    }

    /// So many `draws`, with the rows of a [`Sample`](super::Sample), and so many `nodes` that stand
    /// for them. A node has a column with the effects at their mean, and then one for each effect,
    /// with a column of the root of their covariance added.
    pub fn draws(&self, [draws, nodes]: [usize; 2], stream: &mut Stream) -> Result<[Columns; 2]> {
        ensure!(draws >= nodes.max(1), "There must be more draws than nodes.");
        let count = Integrated::effect_count(self.summaries.rows)?;
        memory::require(32.0 * (count + self.shape.centre.len() + 1) as f64 * draws as f64)?;
        let interpolate = self.surrogate.interpolator(self.summaries)?;
        let points = resample(&self.weights, draws, stream).into_iter();
        let points = Vec::from_iter(points.map(|at| &self.sample[at][..]));
        let scales = Vec::from_iter((0..draws).map(|_| standard_normal(stream)));
        let mut drawn = Vec::new();
        for block in points.chunks(Columns::block_width(self.summaries.rows).min(500)) {
            runtime::check_interrupt()?;
            let summaries = interpolate(block);
            for (at, point) in block.iter().enumerate() {
                let (z, normal) = (scales[drawn.len()], normals(count, stream));
                drawn.push(self.posterior.draw(point, summaries.col(at), z, &normal));
            }
        }
        let step = draws.div_ceil(CANDIDATES);
        let candidates =
            Vec::from_iter(drawn.iter().step_by(step).map(|x| self.posterior.others(x)));
        let mut of_nodes = Vec::new();
        for at in representatives(&candidates, nodes).into_iter().map(|at| at * step) {
            let summary = interpolate(&[points[at]]).values;
            for column in 0..=count {
                let unit = Vec::from_iter((1..=count).map(|effect| f64::from(effect == column)));
                of_nodes.push(self.posterior.draw(points[at], &summary, scales[at], &unit));
            }
        }
        let rows = drawn[0].len();
        Ok([drawn, of_nodes].map(|x| Columns { rows, cols: x.len(), values: x.concat() }))
    }
}
