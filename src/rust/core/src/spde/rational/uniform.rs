//! The best approximation of `x^s` in absolute error, of type `(m, m)` or `(m, m + 1)`.
//!
//! The best function interpolates `x^s` at `2m + 1` or `2m + 2` nodes. Newton's method moves the
//! nodes until the extremes of the error between them are equal. Every iterate is an interpolant,
//! so its error always alternates, which is what the classical exchange algorithm tends to lose.

use super::numerics::{Wide, largest, solve, wide};
use std::f64::consts::PI;

const MAX_STEPS: usize = 100;
/// The relative spread of the extremes at which they count as equal.
const LEVEL: f64 = 1e-8;
/// The step of a difference quotient, as a proportion of the distance between nodes.
const NUDGE: f64 = 1e-7;

/// A point with the value of `x^s` there.
#[derive(Clone, Copy)]
struct Point {
    x: Wide,
    power: Wide,
}

impl Point {
    fn new(log_x: f64, s: f64) -> Self {
        Self { x: wide(log_x).exp(), power: (wide(s) * wide(log_x)).exp() }
    }
}

/// The reciprocal of Thiele's continued fraction for `x^-s`, as its nodes and inverse differences.
struct Interpolant(Vec<(Wide, Wide)>);

impl Interpolant {
    fn new(nodes: &[Point]) -> Self {
        let mut terms: Vec<(Wide, Wide)> = Vec::new();
        for node in nodes {
            let invert = |value, &(x, term): &(Wide, Wide)| (node.x - x) / (value - term);
            terms.push((node.x, terms.iter().fold(node.power.recip(), invert)));
        }
        Self(terms)
    }

    fn log_error(&self, at: Point) -> f64 {
        let nest =
            |(above, below), &(x, term): &(Wide, Wide)| (below, term * below + (at.x - x) * above);
        let (above, below) = self.0.iter().rev().fold((Wide::ZERO, Wide::ONE), nest);
        (above / below - at.power).0.abs().ln()
    }

    /// The numerator and the denominator, lowest power first and padded with zeros.
    fn polynomials(&self) -> (Vec<Wide>, Vec<Wide>) {
        let mut above = vec![Wide::ZERO; self.0.len()];
        let mut below = above.clone();
        below[0] = Wide::ONE;
        for &(x, term) in self.0.iter().rev() {
            let raised = |k: usize| if k == 0 { Wide::ZERO } else { above[k - 1] };
            let next =
                (0..above.len()).map(|k| term * below[k] + raised(k) - x * above[k]).collect();
            above = std::mem::replace(&mut below, next);
        }
        (above, below)
    }

    /// The extreme of the error between two logarithms of `x`, by golden section.
    fn extreme(&self, mut from: f64, mut to: f64, s: f64) -> Point {
        let golden = 0.5 * (3.0 - 5f64.sqrt());
        let mut best = from + golden * (to - from);
        let mut height = self.log_error(Point::new(best, s));
        for _ in 0..28 {
            let trial = best + golden * (to - best);
            let trial_height = self.log_error(Point::new(trial, s));
            if trial_height > height {
                (from, best, height) = (best, trial, trial_height);
            } else {
                (from, to) = (trial, from);
            }
        }
        Point::new(best, s)
    }

    /// The extreme between an end and the nearest node. A steep power can have it short of the end.
    fn outer_extreme(&self, end: f64, node: f64, s: f64) -> Point {
        let (inside, end) = (self.extreme(end, node, s), Point::new(end, s));
        if self.log_error(inside) > self.log_error(end) { inside } else { end }
    }
}

/// The numerator and denominator, lowest power first, of the best approximation on `[low, 1]` with
/// the degrees `m` and `poles`. `None` if its error is too small to be levelled.
pub(super) fn best_uniform(s: f64, [m, poles]: [usize; 2], low: f64) -> Option<[Vec<Wide>; 2]> {
    let n = m + poles + 1;
    // A positive power needs no nodes where it is below the error, about exp(-2 pi sqrt(s m)).
    let reach = if s > 0.0 { low.ln().max(-2.0 * PI * (m as f64 / s).sqrt()) } else { low.ln() };
    // The logarithms of the nodes, between those of the ends.
    let chebyshev = |i: usize| 0.5 * reach * (1.0 + (PI * (i as f64 + 0.5) / n as f64).cos());
    let mut logs: Vec<f64> = [low.ln()].into_iter().chain((0..n).map(chebyshev)).collect();
    logs.push(0.0);
    for _ in 0..MAX_STEPS {
        let nodes: Vec<Point> = logs[1..=n].iter().map(|&log_x| Point::new(log_x, s)).collect();
        let current = Interpolant::new(&nodes);
        let inner = logs[1..=n].windows(2).map(|pair| current.extreme(pair[0], pair[1], s));
        let ends = [(logs[0], logs[1]), (0.0, logs[n])]
            .map(|(end, node)| current.outer_extreme(end, node, s));
        let extremes: Vec<Point> = inner.chain(ends).collect();
        let heights: Vec<f64> = extremes.iter().map(|&at| current.log_error(at)).collect();
        if heights.iter().all(|height| (height - heights[0]).abs() < LEVEL) {
            let (above, below) = current.polynomials();
            let scaled = |terms: &[Wide]| terms.iter().map(|&term| term / above[m]).collect();
            return Some([scaled(&above[..=m]), scaled(&below[..=poles])]);
        }

        let mut rows = vec![Vec::new(); n + 1];
        for i in 0..n {
            let nudge = NUDGE * (logs[i + 2] - logs[i + 1]).min(logs[i + 1] - logs[i]);
            let mut nudged = nodes.clone();
            nudged[i] = Point::new(logs[i + 1] + nudge, s);
            let other = Interpolant::new(&nudged);
            for ((row, &at), height) in rows.iter_mut().zip(&extremes).zip(&heights) {
                row.push(wide((other.log_error(at) - height) / nudge));
            }
        }
        rows.iter_mut().zip(&heights).for_each(|(row, h)| row.extend([Wide::ONE, wide(-h)]));
        let mut steps = solve(rows)?;
        steps[n] = 0.0;
        steps.insert(0, 0.0);
        let slopes = (0..=n).map(|i| (steps[i + 1] - steps[i]) / (logs[i + 1] - logs[i]));
        let damping = (0.5 / largest(slopes)).min(1.0);
        logs.iter_mut().zip(steps).for_each(|(log_x, step)| *log_x += damping * step);
    }
    None
}
