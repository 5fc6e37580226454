//! Tables of the Matérn semivariogram, and of what a lattice lacks of it.
//!
//! Both are means of a kernel at `x = s / t^2` over the gamma density of `s`. On one grid in
//! `log s`, `log x` and `log t^2` that is a discrete convolution, and its derivatives in `log t`
//! come from those of the density.

use super::lattice::neighbour_drop;

/// The step in `log s`, which is twice that in `log t`. It is divided for a narrow density.
const STEP: f64 = 0.2;
/// The largest `nu` that the undivided step resolves.
const RESOLVED_NU: f64 = 24.0;
/// Below this `log x` both kernels are 1.
const LOWEST_LOG_X: f64 = -40.0;
/// A table starts within these values of `log t`...
const FIRST_LOG_T: [f64; 2] = [-100.0, 0.0];
/// ...and ends within these, where the correlation is gone.
const LAST_LOG_T: [f64; 2] = [6.0, 10.0];

/// Semivariograms of a Matérn field with unit variance, as functions of `log t`, where
/// `t = kappa * distance`.
///
/// They have two continuous derivatives in `log t`, are smooth in `nu`, and do not depend on the
/// range that was asked for. Outside it they continue as powers of `t`.
#[derive(Clone, Debug)]
pub struct Semivariograms {
    exact: Table,
    deficit: Table,
}

impl Semivariograms {
    /// Tables for the smoothness `nu > 0` in `dim` dimensions.
    pub fn new(nu: f64, dim: usize, log_t_min: f64, log_t_max: f64) -> Self {
        let step = STEP / (nu / RESOLVED_NU).sqrt().ceil().clamp(1.0, 16.0);
        let index = |log_t: f64, [low, high]: [f64; 2]| 2.0 * log_t.max(low).min(high) / step;
        let first = index(log_t_min, FIRST_LOG_T).floor() as i32;
        let last = index(log_t_max, LAST_LOG_T).ceil() as i32;
        let lowest = (LOWEST_LOG_X / step) as i32;
        let highest = ((50.0 + 3.0 * nu.min(1e6)).ln() / step) as i32;

        // The weights of the rule with two derivatives in log t^2, and their running totals.
        let log_scale = step.ln() - libm::lgamma(nu);
        let weight = |k: i32| {
            let log_s = f64::from(k) * step;
            let (s, log_weight) = (log_s.exp(), log_scale + nu * log_s);
            // Subnormal numbers would only slow the sums.
            let weight = if log_weight - s < -400.0 { 0.0 } else { (log_weight - s).exp() };
            [weight, weight * (nu - s), weight * ((nu - s).powi(2) - s)]
        };
        let weights: Vec<[f64; 3]> = (first + lowest..=highest).map(weight).collect();
        let mut below = weights[0].map(|weight| weight / (nu * step).exp_m1());
        let kernel = |j: i32| {
            let x = (f64::from(j) * step).exp();
            let exact = -(-0.25 / x).exp_m1();
            [exact, exact - neighbour_drop(x, dim)]
        };
        let kernels: Vec<[f64; 2]> = (lowest..=highest - first).map(kernel).collect();

        let (mut exact, mut deficit) = (Vec::new(), Vec::new());
        for offset in 0..=(last - first) as usize {
            let mut sums = below.map(|total| [total; 2]);
            for (weight, kernel) in weights[offset..].iter().zip(&kernels) {
                for (sum, weight) in sums.iter_mut().zip(weight) {
                    sum[0] += weight * kernel[0];
                    sum[1] += weight * kernel[1];
                }
            }
            let per_cell = |k: usize| [sums[0][k], sums[1][k] * step, sums[2][k] * step * step];
            exact.push(per_cell(0));
            deficit.push(per_cell(1));
            below.iter_mut().zip(weights[offset]).for_each(|(total, weight)| *total += weight);
        }
        let table = |knots: &[[f64; 3]]| Table::new(knots, first, step, nu, dim);
        Self { exact: table(&exact), deficit: table(&deficit) }
    }

    /// One minus the correlation, with a small relative error at short distances too.
    #[inline]
    pub fn exact(&self, log_t: f64) -> f64 {
        self.exact.at(log_t)
    }

    /// The exact semivariogram, less that of the discrete model between neighbours of an endless
    /// square lattice whose spacing is this distance.
    #[inline]
    pub fn deficit(&self, log_t: f64) -> f64 {
        self.deficit.at(log_t)
    }
}

/// A quintic Hermite spline that goes to 0 on the left and to 1 on the right.
#[derive(Clone, Debug)]
struct Table {
    cells: Vec<[f64; 6]>,
    cells_per_unit: f64,
    first: f64,
    /// The distance from the limit at each end, and its rate of decay per cell.
    left: (f64, f64),
    right: (f64, f64),
}

impl Table {
    /// Each knot holds the value and two derivatives, per cell.
    fn new(knots: &[[f64; 3]], first: i32, step: f64, nu: f64, dim: usize) -> Self {
        let cell = |pair: &[[f64; 3]]| {
            let ([value, slope, bend], end) = (pair[0], pair[1]);
            let (a, b, c) =
                (end[0] - value - slope - 0.5 * bend, end[1] - slope - bend, end[2] - bend);
            let cubic = 10.0 * a - 4.0 * b + 0.5 * c;
            [value, slope, 0.5 * bend, cubic, 7.0 * b - 15.0 * a - c, 6.0 * a - 3.0 * b + 0.5 * c]
        };
        let (start, end) = (knots[0], knots[knots.len() - 1]);
        let tail = |distance: f64, slope: f64, lowest_power: f64| {
            (distance, (slope / distance).max(0.5 * step * lowest_power).min(2.0 * step))
        };
        Self {
            cells: knots.windows(2).map(cell).collect(),
            cells_per_unit: 2.0 / step,
            first: f64::from(first),
            left: tail(start[0], start[1], 0.5 * nu.min(1.0)),
            right: tail(1.0 - end[0], end[1], 0.5 * dim as f64),
        }
    }

    #[inline]
    fn at(&self, log_t: f64) -> f64 {
        let position = log_t * self.cells_per_unit - self.first;
        if position < 0.0 {
            return self.left.0 * (self.left.1 * position).exp();
        }
        let index = position as u32;
        let Some(c) = self.cells.get(index as usize) else {
            return 1.0
                - self.right.0 * (self.right.1 * (self.cells.len() as f64 - position)).exp();
        };
        let x = position - f64::from(index);
        let square = x * x;
        c[0] + c[1] * x + square * (c[2] + c[3] * x + square * (c[4] + c[5] * x))
    }
}
