//! The tilted distributions of expectation propagation.
//!
//! A unit's *cavity* is the posterior of its value `f` given the working values of all other units.
//! Its *tilted* distribution is the cavity times the likelihood `exp ℓ` of all its rows. The two
//! units of a catch under the Poisson link have one such distribution.
//!
//! The working values that reproduce its mean and covariance are the linear regression of `ℓ′` on
//! `f`: their precision is `−Cov(ℓ′, f) / Var(f)`. Unlike a difference of two precisions, that
//! loses no digits where the data say little, and is positive where `ℓ` is concave.

use super::mode::Setting;
use crate::Result;
use crate::engine::AtUnits;
use crate::family::quadrature::{Node, expect, integrate};
use crate::family::{Binomial, Family};
use crate::linalg::{Columns, add_scaled};
use crate::model::{Batch, Families, Nudged, Pair, Precision};
use crate::runtime::check_interrupt;
use rayon::prelude::*;
use std::ops::Range;

/// A cavity has at least this variance, so that the regression has a regressor.
const LEAST_VARIANCE: f64 = 1e-9;
/// The least of a unit's posterior precision that is put down to the others, against rounding.
const LEAST_REMAINDER: f64 = 1e-10;
/// The units that one thread takes at a time.
const RUN: usize = 64;

/// The covariance of the cavities, which the working values themselves do not enter.
pub(super) struct Cavities {
    variances: Vec<f64>,
    /// Within each pair.
    covariances: Vec<f64>,
    /// `log det (I + W S)`, for their covariance `S`.
    log_det: f64,
}

impl Cavities {
    /// `None` unless all are proper, which only negative precisions can prevent.
    pub fn new(Precision { weights, pairs }: &Precision, known: &AtUnits) -> Option<Self> {
        let remainder = |unit: usize| known.diagonal[unit] / weights[unit];
        let mut left = Vec::from_iter((0..weights.len()).map(remainder));
        let (mut variances, mut covariances) = (known.variances.clone(), Vec::new());
        for (&Pair { first, second, slope }, &across) in pairs.iter().zip(&known.pairs) {
            // `C (I − D C)⁻¹` for the decorrelated values, and then for the values themselves.
            let det =
                left[first] * left[second] - weights[first] * weights[second] * across.powi(2);
            let [a, b] = [[first, second], [second, first]].map(|[unit, other]| {
                variances[unit] * left[other] + weights[other] * across.powi(2)
            });
            if a < -LEAST_VARIANCE || b < -LEAST_VARIANCE {
                return None;
            }
            let by = det.max(LEAST_REMAINDER);
            variances[second] = (b - 2.0 * slope * across + slope * slope * a) / by;
            (variances[first], left[first], left[second]) = (a, det, 1.0);
            covariances.push((across - slope * a) / by);
        }
        if left.iter().any(|&x| x < -1e-3 || x.is_nan()) {
            return None;
        }
        left.iter_mut().for_each(|x| *x = x.max(LEAST_REMAINDER));
        variances.iter_mut().zip(&left).for_each(|(x, by)| *x = (*x / by).max(LEAST_VARIANCE));
        Some(Self { variances, covariances, log_det: -left.iter().map(|x| x.ln()).sum::<f64>() })
    }
}

/// The moments of one tilted distribution, with those of `ℓ′`.
#[derive(Clone, Copy, Default)]
struct Moments {
    log_mass: f64,
    mean: f64,
    variance: f64,
    slope: f64,
    precision: f64,
}

impl Moments {
    fn new(log_mass: f64, nodes: &[Node<f64>]) -> Self {
        let [mean, slope] = expect(nodes, |node| [node.x, node.extra]);
        let [variance, across] =
            expect(nodes, |node| [node.x - mean, node.extra - slope].map(|y| y * (node.x - mean)));
        Self { log_mass, mean, variance, slope, precision: -across / variance }
    }
}

/// The tilted distributions of a batch.
pub(super) struct Tilted {
    /// The log-likelihood but for `−½ log det (I + W K)` and the constants of the family.
    pub height: f64,
    /// The means of `f` and of `ℓ′`.
    pub means: Vec<f64>,
    pub slopes: Vec<f64>,
    /// The diagonal of the precision that the regression gives, and its entry within each pair.
    pub diagonal: Vec<f64>,
    pub across: Vec<f64>,
}

/// The amount of a catch, given the value of its presence.
struct Given {
    /// The moments of the amount's predictor less its trend, which exceeds its unit's value by
    /// `shift`.
    amount: Moments,
    shift: f64,
    /// The derivatives of that shift and of the presence's log-density.
    rate: f64,
    slope: f64,
}

/// The rows of a batch, with what their likelihood needs.
pub(super) struct Tilting<'t> {
    setting: &'t Setting<'t>,
    batch: &'t Batch,
    /// The rows of each unit, which are consecutive.
    rows: Vec<Range<usize>>,
    paired: Vec<bool>,
}

/// The cavities, with the means of the posterior and `α`, from which theirs follow.
pub(super) struct Around<'c> {
    pub cavities: &'c Cavities,
    pub field: &'c [f64],
    pub alpha: &'c [f64],
}

impl Around<'_> {
    fn of_unit(&self, unit: usize) -> [f64; 2] {
        let variance = self.cavities.variances[unit];
        [self.field[unit] - variance * self.alpha[unit], variance]
    }
}

impl<'t> Tilting<'t> {
    pub fn new(setting: &'t Setting<'t>, batch: &'t Batch) -> Self {
        let mut end = 0;
        let rows = Vec::from_iter(batch.local.chunk_by(|a, b| a == b).map(|equal| {
            end += equal.len();
            end - equal.len()..end
        }));
        let mut paired = vec![false; rows.len()];
        batch.pairs.iter().flat_map(|x| [x.first, x.second]).for_each(|unit| paired[unit] = true);
        Self { setting, batch, rows, paired }
    }

    /// A row's log-density with two derivatives, as a function of its predictor less its trend.
    fn density<'f>(&self, families: &'f Families, at: usize) -> impl Fn(f64) -> [f64; 3] + use<'f> {
        let (row, weight) = (self.batch.rows[at] as usize, self.batch.weights[at]);
        let (family, y, trend) =
            (families.of(row), self.setting.data.response[row], self.setting.trend[row]);
        move |f: f64| {
            let [value, slope, bend, _] = family.weighted(y, weight, trend + f);
            [value, slope, bend]
        }
    }

    fn of_unit(
        &self,
        unit: usize,
        (cavity, guess): ([f64; 2], f64),
        nodes: &mut Vec<Node<f64>>,
    ) -> Moments {
        let mut densities =
            self.rows[unit].clone().map(|at| self.density(&self.setting.families, at));
        let first = densities.next().expect("a unit has a row");
        let others = Vec::from_iter(densities);
        let likelihood = |f: f64| {
            let add = |sum: [f64; 3], more: [f64; 3]| [0, 1, 2].map(|at| sum[at] + more[at]);
            let sum = others.iter().map(|density| density(f)).fold(first(f), add);
            (sum, sum[1])
        };
        Moments::new(integrate(likelihood, cavity, guess, nodes), nodes)
    }

    /// The same without a rule, if the unit is one row whose integral has a closed form.
    fn closed(&self, unit: usize, [mean, variance]: [f64; 2]) -> Option<Moments> {
        let at = Some(self.rows[unit].start).filter(|_| self.rows[unit].len() == 1)?;
        let (setting, row) = (self.setting, self.batch.rows[at] as usize);
        let (y, cavity) = (setting.data.response[row], [setting.trend[row] + mean, variance]);
        let [log_mass, slope, bend] =
            setting.families.of(row).convolved(y, self.batch.weights[at], cavity)?;
        let left = 1.0 + variance * bend;
        let (mean, variance) = (mean + variance * slope, variance * left);
        Some(Moments { log_mass, mean, variance, slope, precision: -bend / left })
    }

    /// The rule over the presence of a catch, and the cavity of the amount's predictor given that.
    fn of_pair(
        &self,
        at: usize,
        around: &Around,
    ) -> (f64, Vec<Node<Given>>, impl Fn(f64, f64) -> [f64; 2] + use<>) {
        let (Pair { first, second, .. }, across) =
            (self.batch.pairs[at], around.cavities.covariances[at]);
        let [[a, of_a], [b, of_b]] = [first, second].map(|unit| around.of_unit(unit));
        let (a, b) = (a - across * around.alpha[second], b - across * around.alpha[first]);
        let (gain, left) = (across / of_a, (of_b - across * across / of_a).max(LEAST_VARIANCE));
        let cavity = move |f: f64, shift: f64| [b + gain * (f - a) + shift, left];
        let presence = self.density(&self.setting.families, first);
        let trend = self.setting.trend[self.batch.rows[first] as usize];
        let (mut inner, mut outer, mut last) = (Vec::new(), Vec::new(), None::<[f64; 3]>);
        let likelihood = |f: f64| {
            let (link, [value, slope, bend]) =
                (Binomial::Cloglog.kernel(1.0, trend + f), presence(f));
            let (shift, rate) = (trend + f - link[0], 1.0 - link[1]);
            let cavity = cavity(f, shift);
            let guess = last.map_or(around.field[second] + shift, |[from, mean, fraction]| {
                mean + fraction * (cavity[0] - from)
            });
            let amount = self.of_unit(second, (cavity, guess), &mut inner);
            let (fraction, total) = (amount.variance / left, gain + rate);
            if amount.log_mass.is_finite() {
                last = Some([cavity[0], amount.mean, fraction]);
            }
            let bend = bend - amount.precision * fraction * total * total - amount.slope * link[2];
            let local = [value + amount.log_mass, slope + amount.slope * total, bend];
            (local, Given { amount, shift, rate, slope })
        };
        (integrate(likelihood, [a, of_a], around.field[first], &mut outer), outer, cavity)
    }

    /// The moments of the two units of a catch, and the entry of the precision between them.
    fn pair_moments(&self, at: usize, around: &Around) -> ([Moments; 2], f64) {
        let (log_mass, nodes, _) = self.of_pair(at, around);
        // Given the presence, the means of both values and then of both slopes.
        let given = |&Node { x, extra: Given { amount, shift, rate, slope }, .. }: &Node<Given>| {
            [x, amount.mean - shift, slope + rate * amount.slope, amount.slope]
        };
        let means = expect(&nodes, given);
        let with_value = |value: usize| {
            expect(&nodes, |node| {
                let (given, Given { amount, rate, .. }) = (given(node), &node.extra);
                let within = [0.0, 1.0, -rate * amount.precision, -amount.precision];
                let gap = |at: usize| given[at] - means[at];
                [0, 1, 2, 3]
                    .map(|at| gap(at) * gap(value) + value as f64 * within[at] * amount.variance)
            })
        };
        let [a, b] = [0, 1].map(with_value);
        let det = a[0] * b[1] - a[1] * b[0];
        let [of_first, of_second] = [2, 3].map(|slope| {
            [a[1] * b[slope] - b[1] * a[slope], a[1] * a[slope] - a[0] * b[slope]].map(|x| x / det)
        });
        let moments = |at: usize, log_mass: f64, variance: f64, precision: f64| Moments {
            log_mass,
            mean: means[at],
            variance,
            slope: means[2 + at],
            precision,
        };
        // Of the two estimates of one entry, that with the wider regressor is the more accurate.
        let across = (of_first[1] * b[1] + of_second[0] * a[0]) / (a[0] + b[1]);
        ([moments(0, log_mass, a[0], of_first[0]), moments(1, 0.0, b[1], of_second[1])], across)
    }

    /// `work` on the rule of each unit that is `wanted` and in no pair.
    fn for_units<T: Default + Send>(
        &self,
        around: &Around,
        wanted: impl Fn(usize) -> bool + Sync,
        work: impl Fn(usize, Moments, &[Node<f64>]) -> T + Sync,
    ) -> Vec<T> {
        let of_unit = |nodes: &mut Vec<Node<f64>>, unit: usize| {
            if self.paired[unit] || !wanted(unit) {
                return T::default();
            }
            let moments = self.of_unit(unit, (around.of_unit(unit), around.field[unit]), nodes);
            work(unit, moments, nodes)
        };
        let units = (0..self.rows.len()).into_par_iter().with_min_len(RUN);
        units.map_init(Vec::new, of_unit).collect()
    }

    pub fn tilted(&self, around: &Around) -> Result<Tilted> {
        let of_unit = |nodes: &mut Vec<Node<f64>>, unit: usize| {
            if self.paired[unit] || check_interrupt().is_err() {
                return Moments::default();
            }
            let (cavity, guess) = (around.of_unit(unit), around.field[unit]);
            self.closed(unit, cavity).unwrap_or_else(|| self.of_unit(unit, (cavity, guess), nodes))
        };
        let units = (0..self.rows.len()).into_par_iter().with_min_len(RUN);
        let mut units: Vec<_> = units.map_init(Vec::new, of_unit).collect();
        check_interrupt()?;
        let pairs = (0..self.batch.pairs.len()).into_par_iter();
        let pairs = pairs.map(|at| check_interrupt().map(|()| self.pair_moments(at, around)));
        let pairs: Vec<_> = pairs.collect::<Result<_>>()?;
        let (Around { cavities, field, alpha }, mut height) =
            (around, around.cavities.log_det / 2.0);
        for ((pair, found), across) in
            self.batch.pairs.iter().zip(&pairs).zip(&cavities.covariances)
        {
            [units[pair.first], units[pair.second]] = found.0;
            height += across * alpha[pair.first] * alpha[pair.second];
        }
        for (unit, moments) in units.iter().enumerate() {
            let pull = cavities.variances[unit] * alpha[unit] - field[unit];
            height += moments.log_mass + pull * alpha[unit] / 2.0;
        }
        for (unit, moments) in units.iter_mut().enumerate().filter(|x| !self.paired[x.0]) {
            // Only rounding can make it negative.
            if self.setting.families.is_concave(self.batch.rows[self.rows[unit].start] as usize) {
                moments.precision = moments.precision.abs();
            }
        }
        let each = |value: fn(&Moments) -> f64| Vec::from_iter(units.iter().map(value));
        let (means, slopes, diagonal) =
            (each(|x| x.mean), each(|x| x.slope), each(|x| x.precision));
        Ok(Tilted { height, means, slopes, diagonal, across: pairs.iter().map(|x| x.1).collect() })
    }

    /// For each row, its part of its unit's regression: the mean of its `ℓ′`, and its precision.
    /// Then comes the mean of its `−ℓ″`. A row that is a whole unit gets zero, one and one.
    pub fn row_parts(&self, around: &Around) -> Vec<[f64; 3]> {
        let of_unit = |unit: usize, moments: Moments, nodes: &[Node<f64>]| {
            Vec::from_iter(self.rows[unit].clone().map(|at| {
                let density = self.density(&self.setting.families, at);
                let central = density(moments.mean)[1];
                let [gap, across, bend] = expect(nodes, |node| {
                    let [_, slope, bend] = density(node.x);
                    [slope - central, (slope - central) * (node.x - moments.mean), bend]
                });
                [central + gap, -across / moments.variance, bend.abs()]
            }))
        };
        let units = self.for_units(around, |unit| self.rows[unit].len() > 1, of_unit);
        let or_whole = |rows: Vec<_>| if rows.is_empty() { vec![[0.0, 1.0, 1.0]] } else { rows };
        units.into_iter().flat_map(or_whole).collect()
    }

    /// For each row and each two sets of families, the mean of the difference of its log-density
    /// under them.
    pub fn differences(&self, around: &Around, moved: &[Nudged]) -> Columns {
        let of_row = |at: usize, nodes: &[Node<f64>]| {
            Vec::from_iter(moved.iter().map(|nudged| {
                let [up, down] = nudged.families.each_ref().map(|x| self.density(x, at));
                let nodes = if nudged.moves(self.batch.rows[at] as usize) { nodes } else { &[] };
                expect(nodes, |node| [up(node.x)[0] - down(node.x)[0]])[0]
            }))
        };
        let of_unit = |unit: usize, _, nodes: &[Node<f64>]| {
            Vec::from_iter(self.rows[unit].clone().flat_map(|at| of_row(at, nodes)))
        };
        let mut units = self.for_units(around, |_| true, of_unit);
        // A presence has no parameters.
        let of_pair = |(at, pair): (usize, &Pair)| {
            let (_, outer, cavity) = self.of_pair(at, around);
            let (mut sums, mut inner) = (vec![0.0; moved.len()], Vec::new());
            for Node { x, probability, extra } in outer {
                self.of_unit(pair.second, (cavity(x, extra.shift), extra.amount.mean), &mut inner);
                add_scaled(&mut sums, probability, &of_row(pair.second, &inner));
            }
            sums
        };
        let pairs: Vec<_> = self.batch.pairs.par_iter().enumerate().map(of_pair).collect();
        for (pair, sums) in self.batch.pairs.iter().zip(pairs) {
            (units[pair.first], units[pair.second]) = (vec![0.0; moved.len()], sums);
        }
        Columns { rows: moved.len(), cols: self.batch.rows.len(), values: units.concat() }
    }
}
