//! The best approximation of `lambda^fraction` in relative error, by Remez's method.
//!
//! With `y = lambda / sqrt(lambda_max)`, the best function has its zeros and poles in reciprocal
//! pairs, and the logarithm of its error is odd in `u = log y`. So only the `m` roots below
//! `y = 1` are unknown, and the error is levelled at `m + 1` points above it. The unknowns are the
//! logarithmic gaps between neighbouring roots: kept positive, they make the roots interlace, and
//! they keep their digits as they close next to a whole power.

use super::numerics::{Wide, largest, solve, wide};
use super::{Factored, MAX_ORDER, check_order};
use crate::{Error, Result, ensure};
use std::f64::consts::PI;

/// The interval is widened where the error for the square root would fall below this.
const SMALLEST_ERROR: f64 = 1e-11;
/// The iteration converges quadratically, so a step of this size leaves only rounding.
const LAST_STEP: f64 = 1e-8;
const MAX_STEPS: usize = 200;

#[derive(Clone, Debug, PartialEq)]
pub struct Approximation {
    pub function: Factored,
    /// The largest relative error on the interval.
    pub error: f64,
}

/// The function `g` of degree `(m, m)` that minimises the largest `|log(g / lambda^fraction)|` on
/// `[1, lambda_max]`. Its roots interlace: `0 < zeros[0] < poles[0] < zeros[1] < ...`.
///
/// The result is a smooth function of `fraction` and `lambda_max`. An interval so short that the
/// error would be lost in rounding is widened, smoothly too.
pub fn best_relative(fraction: f64, m: usize, lambda_max: f64) -> Result<Approximation> {
    check_order(m, 0)?;
    ensure!(
        fraction > 0.0 && fraction < 1.0,
        "`fraction` must be between 0 and 1, not {fraction}."
    );
    ensure!(
        lambda_max >= 1.0 && lambda_max.is_finite(),
        "`lambda_max` must be a finite number from 1 up, not {lambda_max}."
    );
    let half_width = 0.5 * widen(lambda_max.ln(), m);
    let mut remez = Remez::start(fraction, m, half_width);
    let level = remez.converge().ok_or_else(|| {
        Error::Accuracy(format!(
            "No approximation of order {m} was found for the power {fraction} on a spectrum up to \
             {lambda_max:.1e}. Use a shorter range or a coarser mesh."
        ))
    })?;

    let centre = wide(half_width).exp();
    let lower = remez.lower_roots();
    let upper = lower.iter().rev().map(|root| root.recip());
    let roots: Vec<f64> = lower.iter().copied().chain(upper).map(|y| (y * centre).0).collect();
    let every_other = |first: usize| roots.iter().skip(first).step_by(2).copied().collect();
    let mut function = Factored { gain: 1.0, zeros: every_other(0), poles: every_other(1) };
    function.gain = centre.0.powf(fraction) / function.eval(centre.0);
    Ok(Approximation { function, error: level.exp_m1() })
}

/// The lowest order whose error is at most `tol`, or [`MAX_ORDER`] if there is none.
pub fn lowest_order(fraction: f64, lambda_max: f64, tol: f64) -> Result<usize> {
    ensure!(tol > 0.0, "`tol` must be positive, not {tol}.");
    for m in 0..MAX_ORDER {
        if best_relative(fraction, m, lambda_max)?.error <= tol {
            return Ok(m);
        }
    }
    Ok(MAX_ORDER)
}

/// The larger of `log_width` and the shortest usable width, joined with two derivatives.
fn widen(log_width: f64, m: usize) -> f64 {
    // For the square root the error is 4 nome^(2m + 1), and lambda_max = (theta_3 / theta_4)^4.
    let nome = (SMALLEST_ERROR / 4.0).powf(1.0 / (2 * m + 1) as f64);
    let theta = |q: f64| 1.0 + 2.0 * (1..8).map(|n| q.powi(n * n)).sum::<f64>();
    let shortest = 4.0 * (theta(nome) / theta(-nome)).ln();
    let blend = 0.2 * shortest;
    let closeness = (1.0 - (log_width - shortest).abs() / blend).max(0.0);
    log_width.max(shortest) + blend * closeness.powi(3) / 6.0
}

/// Jacobi's `sc^2` at a proportion of its quarter period, for the complementary modulus `modulus`.
fn elliptic_sc_squared(modulus: f64) -> impl Fn(f64) -> f64 {
    let (mut a, mut b) = (1.0, modulus);
    let mut ratios = Vec::new();
    while a - b > 1e-12 * a {
        ratios.push((a - b) / (a + b));
        (a, b) = (0.5 * (a + b), (a * b).sqrt());
    }
    move |proportion| {
        let top = proportion * 0.5 * PI * 2f64.powi(ratios.len() as i32);
        let descend = |angle: f64, ratio: &f64| 0.5 * (angle + (ratio * angle.sin()).asin());
        ratios.iter().rev().fold(top, descend).tan().powi(2)
    }
}

struct Remez {
    fraction: f64,
    /// The ratio of each root's upper neighbour to it, from the lowest root up to `y = 1`. Their
    /// logarithms are the gaps. Rounded to doubles they would shift the extremes of a small error.
    ratios: Vec<Wide>,
    /// The points at which the error is levelled, from the end of the interval inwards.
    reference: Vec<Point>,
}

struct Point {
    u: f64,
    y: Wide,
    inverse_power: Wide,
}

/// The logarithmic error at a point, with its derivatives in `u` and in the gaps.
struct Sample {
    error: f64,
    slope: f64,
    curvature: f64,
    gradient: Vec<Wide>,
}

impl Point {
    fn new(u: f64, fraction: f64) -> Self {
        Self { u, y: wide(u).exp(), inverse_power: (wide(-fraction) * wide(u)).exp() }
    }

    fn sample(&self, fraction: f64, roots: &[Wide]) -> Sample {
        let (y, one) = (self.y, Wide::ONE);
        let mut ratio = self.inverse_power;
        let (mut slope, mut curvature, mut outwards) = (wide(-fraction), Wide::ZERO, Wide::ZERO);
        let mut gradient = Vec::with_capacity(roots.len() + 2);
        for (j, &root) in roots.iter().enumerate() {
            // A zero gives the factor (y + root) / (1 + root y), and a pole its reciprocal.
            let (direct, mirrored) = (y + root, one + root * y);
            let inverse = (direct * mirrored).recip();
            let (p, q) = (root * mirrored * inverse, direct * inverse);
            let (sign, above) = if j % 2 == 0 { (one, direct) } else { (-one, mirrored) };
            ratio *= above * above * inverse;
            slope += sign * (q - p);
            curvature += sign * (q - p) * (p + q - one);
            outwards += sign * (one - p - q);
            gradient.push(outwards);
        }
        let error = if ratio.0 < 0.5 { ratio.0.ln() } else { (ratio - one).0.ln_1p() };
        Sample { error, slope: slope.0, curvature: curvature.0, gradient }
    }
}

impl Remez {
    /// Starts from Zolotarev's solution for the square root, with the roots moved as the zeros of
    /// Jacobi polynomials move with the power.
    fn start(fraction: f64, m: usize, half_width: f64) -> Self {
        let modulus = (-half_width).exp();
        let sc_squared = elliptic_sc_squared(modulus);
        let at = |index: f64| sc_squared(index / (2 * m + 1) as f64);
        let log_root = |j: usize| {
            let shift = if j % 2 == 0 { 0.5 - fraction } else { fraction - 0.5 };
            // The lowest zero goes to the origin as the power goes to one.
            let pull = if j == 0 { (1.0 - fraction) / (1.5 - fraction).powi(2) * 2.0 } else { 1.0 };
            let pull = if fraction > 0.5 { pull } else { 1.0 };
            (pull * at((j + 1) as f64 + shift)).ln() - half_width
        };
        let mut logs: Vec<f64> = (0..m).map(log_root).collect();
        logs.push(0.0);
        let closest = 1e-3 * fraction.min(1.0 - fraction);
        let ratios = logs.windows(2).map(|pair| growth((pair[1] - pair[0]).max(closest))).collect();
        let point = |i: usize| {
            let square = at(i as f64);
            let inwards = square.ln_1p() - (modulus * modulus * square).ln_1p();
            Point::new(half_width - inwards, fraction)
        };
        Self { fraction, ratios, reference: (0..=m).map(point).collect() }
    }

    /// The roots below `y = 1`, ascending: a zero, a pole, a zero and so on.
    fn lower_roots(&self) -> Vec<Wide> {
        let mut roots = self.ratios.clone();
        let mut root = Wide::ONE;
        for entry in roots.iter_mut().rev() {
            root /= *entry;
            *entry = root;
        }
        roots
    }

    fn samples(&self) -> Vec<Sample> {
        let roots = self.lower_roots();
        self.reference.iter().map(|point| point.sample(self.fraction, &roots)).collect()
    }

    /// Alternates between levelling the error and moving the reference. Returns the level.
    fn converge(&mut self) -> Option<f64> {
        for _ in 0..MAX_STEPS {
            let mut samples = self.samples();
            let end = samples[0].error;
            let uneven = samples.iter().enumerate().map(|(i, s)| s.error - alternate(i) * end);
            let mut moved = f64::INFINITY;
            // Only an error that alternates says where its extremes are.
            if largest(uneven) < -0.3 * end {
                moved = self.move_reference(&samples);
                if moved > LAST_STEP {
                    samples = self.samples();
                }
            }
            let (level, step) = self.level(samples)?;
            if moved.max(step) <= LAST_STEP {
                return Some(level);
            }
        }
        None
    }

    /// Moves each inner point towards its extreme. Returns the largest move over the spacing.
    fn move_reference(&mut self, samples: &[Sample]) -> f64 {
        let old: Vec<f64> = self.reference.iter().map(|point| point.u).chain([0.0]).collect();
        let mut moved = 0.0f64;
        for (i, sample) in samples.iter().enumerate().skip(1) {
            let spacing = (old[i - 1] - old[i]).min(old[i] - old[i + 1]);
            let limit = (0.3 * spacing).min(1.0);
            let step = -alternate(i) * sample.slope / sample.curvature.abs();
            moved = moved.max(step.abs() / spacing);
            if step.abs() > LAST_STEP * spacing {
                self.reference[i] = Point::new(old[i] + step.clamp(-limit, limit), self.fraction);
            }
        }
        moved
    }

    /// Takes a Newton step towards equal errors. Returns their level and the size of the step.
    fn level(&mut self, samples: Vec<Sample>) -> Option<(f64, f64)> {
        let row = |(i, mut sample): (usize, Sample)| {
            sample.gradient.extend([wide(alternate(i)), wide(-sample.error)]);
            sample.gradient
        };
        let mut steps = solve(samples.into_iter().enumerate().map(row).collect())?;
        let level = steps.pop()?;
        let gaps = self.ratios.iter().map(|&ratio| (ratio - Wide::ONE).0.ln_1p());
        let size = largest(steps.iter().zip(gaps).map(|(step, gap)| step / gap.min(2.0)));
        let damping = (0.5 / size).min(1.0);
        self.ratios
            .iter_mut()
            .zip(steps)
            .for_each(|(ratio, step)| *ratio *= growth(damping * step));
        Some((level, size))
    }
}

/// `exp(gap)`, with all the digits of a small gap.
fn growth(gap: f64) -> Wide {
    Wide::ONE + wide(gap.exp_m1())
}

fn alternate(index: usize) -> f64 {
    if index % 2 == 0 { 1.0 } else { -1.0 }
}
