//! Expectation propagation: the working values at which each unit's posterior has the mean and the
//! variance of its [tilted distribution](super::tilted).
//!
//! A *sweep* factorises the system, and takes the variances of the cavities from its inverse. With
//! those held, the means are a Newton iteration that needs only solves. Then all precisions move
//! at once. The likelihood is stationary in the working values, so its error is about the square of
//! the misfit, and its gradient in the terms' parameters is that of Gaussian data.

use super::expansion::{Curvature, LEAST_FRACTION, LEAST_WEIGHT};
use super::mode::{Mode, Search, Setting, Systems, Working};
use super::start::Start;
use super::tilted::{Around, Cavities, Tilted, Tilting};
use crate::engine::{AtUnits, Solution, System};
use crate::linalg::{Columns, add_scaled};
use crate::model::{Batch, Pair, Precision};
use crate::{Error, Result};

const MOST_SWEEPS: usize = 200;
const MOST_SOLVES: usize = 12;
/// The accuracy of the mode at which sweeps begin when there are no working values.
const FIRST_ACCURACY: f64 = 0.05;
/// Solves go on while each leaves at most this fraction of the misfit of the means.
const CONTRACTION: f64 = 0.7;
/// A misfit below this that no longer shrinks is the error of the quadrature and of the solves.
const ROUNDING: f64 = 1e-3;
const LEAST_DAMPING: f64 = 0.02;
/// What is left of the size of a negative precision, where a positive one is needed.
const CLIPPED: f64 = 1e-4;

/// What the last sweep has found beside the working values.
pub(crate) struct Propagated {
    pub at_units: AtUnits,
    /// Each row's weight in the information on fixed effects that vary within its unit.
    pub curvatures: Vec<f64>,
}

/// The posterior under some working values, beside the tilted distributions that it gives.
struct State {
    values: Vec<f64>,
    solution: Solution,
    field: Vec<f64>,
    tilted: Tilted,
    /// The precision that the tilted distributions call for.
    wanted: Precision,
    /// The working values that would give their means, at the present precision.
    next: Vec<f64>,
    /// The misfits of the means and of the precisions. Each bounds the root of twice the
    /// Kullback-Leibler distance by which its correction moves the posterior.
    misfits: [f64; 2],
}

/// The precision with this diagonal and these entries within its pairs. It is never singular.
fn factorised(mut weights: Vec<f64>, across: &[f64], pairs: &[Pair]) -> Precision {
    weights.iter_mut().for_each(|x| *x = x.abs().max(LEAST_WEIGHT).copysign(*x));
    let of_pair = |(&Pair { first, second, .. }, across): (&Pair, &f64)| {
        let slope = across / weights[second];
        let left = weights[first] - slope * across;
        weights[first] = left.abs().max(LEAST_FRACTION * weights[second].abs()).copysign(left);
        Pair { first, second, slope }
    };
    let pairs = pairs.iter().zip(across).map(of_pair).collect();
    Precision { weights, pairs }
}

/// The working values at which the log-density has these `slopes` at `field`.
fn through(precision: &Precision, field: &[f64], slopes: Vec<f64>) -> Vec<f64> {
    let mut values = precision.divide(Columns::from_column(slopes)).values;
    add_scaled(&mut values, 1.0, field);
    values
}

fn difference(a: &[f64], b: &[f64]) -> Columns {
    Columns::from_column(a.iter().zip(b).map(|(a, b)| a - b).collect())
}

impl State {
    fn new(
        (tilting, system): (&Tilting, &dyn System),
        (cavities, known): (&Cavities, &AtUnits),
        values: Vec<f64>,
    ) -> Result<Self> {
        let (now, solution) =
            (system.precision(), system.solve(&Columns::from_column(values.clone()))?);
        let field = system.fitted(&solution).values;
        let tilted =
            tilting.tilted(&Around { cavities, field: &field, alpha: &solution.alpha.values })?;
        let wanted = factorised(tilted.diagonal.clone(), &tilted.across, &now.pairs);
        let next = through(now, &tilted.means, tilted.slopes.clone());

        let larger = |(a, b): (&f64, &f64)| a.abs().max(b.abs()) + 1e-12;
        let mut scales = Vec::from_iter(now.weights.iter().zip(&wanted.weights).map(larger));
        // An intercept has at least this variance, and its standard error needs the precisions too.
        let (of_effects, mut squares) = (scales.iter().sum::<f64>().recip(), [0.0; 2]);
        for (pair, other) in now.pairs.iter().zip(&wanted.pairs) {
            let spread = known.variances[pair.first] + of_effects;
            squares[1] += scales[pair.second] * (other.slope - pair.slope).powi(2) * spread;
            // The precision of a presence is a difference, and may pass through zero.
            scales[pair.first] += 1e-3 * scales[pair.second];
        }
        let moves = now.decorrelate(difference(&next, &values)).values;
        for (unit, (weight, scale)) in now.weights.iter().zip(scales).enumerate() {
            let (change, spread) =
                (wanted.weights[unit] - weight, known.variances[unit] + of_effects);
            squares[0] += (weight * moves[unit]).powi(2) / scale;
            squares[1] += spread * change * change / scale / 2.0;
        }
        Ok(Self { values, solution, field, tilted, wanted, next, misfits: squares.map(f64::sqrt) })
    }

    fn misfit(&self) -> f64 {
        if self.tilted.height.is_finite() {
            self.misfits[0].hypot(self.misfits[1])
        } else {
            f64::NAN
        }
    }

    /// The precision and the working values a `fraction` of the way to those that are called for,
    /// in their natural parameters.
    fn stepped(&self, now: &Precision, fraction: f64) -> (Precision, Vec<f64>) {
        let blend = |a: f64, b: f64| a + fraction * (b - a);
        let (mut diagonal, mut across) = (now.weights.clone(), Vec::new());
        for (&Pair { first, second, slope }, &wanted) in now.pairs.iter().zip(&self.tilted.across) {
            diagonal[first] += slope * slope * diagonal[second];
            across.push(blend(slope * diagonal[second], wanted));
        }
        let mut slopes = self.wanted.times(difference(&self.tilted.means, &self.field)).values;
        for (unit, (weight, slope)) in diagonal.iter_mut().zip(&mut slopes).enumerate() {
            *weight = (1.0 - fraction) * *weight + fraction * self.tilted.diagonal[unit];
            *slope = blend(self.solution.alpha.values[unit], *slope + self.tilted.slopes[unit]);
        }
        let precision = factorised(diagonal, &across, &now.pairs);
        let values = through(&precision, &self.field, slopes);
        (precision, values)
    }
}

/// The state after Newton steps on the means, with the precision and the cavities held.
fn settle(
    model: (&Tilting, &dyn System),
    spread: (&Cavities, &AtUnits),
    (values, accuracy): (Vec<f64>, f64),
) -> Result<State> {
    let mut state = State::new(model, spread, values)?;
    for _ in 0..MOST_SOLVES {
        let [means, precisions] = state.misfits;
        let enough = if precisions < accuracy {
            state.misfit() < accuracy
        } else {
            means < precisions / 3.0
        };
        if enough || state.misfit().is_nan() {
            break;
        }
        let next = State::new(model, spread, state.next.clone())?;
        let fraction = next.misfits[0] / means;
        if fraction < 1.0 && !next.misfit().is_nan() {
            state = next;
        }
        if fraction.is_nan() || fraction > CONTRACTION {
            break;
        }
    }
    Ok(state)
}

impl<'a> Setting<'a> {
    /// As [`Setting::mode`], with the posterior means in place of the mode. It ends once the misfit
    /// is below `accuracy`.
    pub(super) fn propagate(
        &self,
        (batch, systems): (&'a Batch, &Systems<'a>),
        start: Option<&Start>,
        accuracy: f64,
    ) -> Result<Mode<'a>> {
        if let Some((working, known)) = start.and_then(|x| x.of_batch(batch, &self.trend)) {
            match self.sweep((batch, systems), &working, Some(known), accuracy) {
                Err(Error::Accuracy(_)) => {}
                found => return found,
            }
        }
        let Mode { mut working, search, .. } =
            self.laplace((batch, systems), start, FIRST_ACCURACY)?;
        if working.totals.weights.iter().any(|&x| x < 0.0) {
            let Search { eta, solution, .. } = search.expect("there has been a search");
            let field = difference(&eta, &Vec::from_iter(batch.select(&self.trend))).values;
            working = positive(working.totals, &field, solution.alpha.values, 1.0);
        }
        self.sweep((batch, systems), &working, None, accuracy)
    }

    /// The sweeps from some working values. If the variances that those gave are `stale`, they
    /// serve for a first move, which saves an inversion.
    fn sweep(
        &self,
        (batch, systems): (&'a Batch, &Systems<'a>),
        first: &Working,
        mut stale: Option<AtUnits>,
        accuracy: f64,
    ) -> Result<Mode<'a>> {
        let tilting = Tilting::new(self, batch);
        let mut precision = first.totals.clone();
        let mut values = first.means(batch, &Columns::default()).values.values;
        let (mut damping, mut last) = (1.0_f64, None::<(Precision, State, f64)>);
        for _ in 0..MOST_SWEEPS {
            let settled = |system: &dyn System, known: &AtUnits| {
                let cavities = Cavities::new(&precision, known).ok_or_else(no_fixed_point)?;
                let state =
                    settle((&tilting, system), (&cavities, known), (values.clone(), accuracy))?;
                if state.misfit().is_finite() {
                    Ok((state, cavities))
                } else {
                    Err(no_fixed_point())
                }
            };
            let found = systems(&precision).and_then(|system| {
                if let Some(known) = stale.take() {
                    let (state, _) = settled(&*system, &known)?;
                    if state.misfit() > accuracy {
                        return Ok((state, None));
                    }
                }
                let known = system.at_units(self.for_gradient)?;
                let (state, cavities) = settled(&*system, &known)?;
                Ok((state, Some((system, known, cavities))))
            });
            match found {
                Ok((state, fresh)) => {
                    let before = last.as_ref().map_or(f64::INFINITY, |last| last.2);
                    let misfit = if fresh.is_some() { state.misfit() } else { f64::INFINITY };
                    let stalled = misfit < ROUNDING && misfit > CONTRACTION * before;
                    if let Some(fresh) = fresh.filter(|_| misfit < accuracy || stalled) {
                        return self.summarise((batch, systems), &tilting, state, fresh);
                    }
                    damping = if misfit > 0.9 * before { damping / 2.0 } else { damping * 1.5 };
                    damping = damping.clamp(0.25, 1.0);
                    last = Some((precision, state, misfit));
                }
                Err(Error::Accuracy(_)) if last.is_some() && damping > LEAST_DAMPING => {
                    damping /= 2.0
                }
                Err(other) => return Err(other),
            }
            let (from, state, _) = last.as_ref().expect("a sweep has ended");
            (precision, values) = state.stepped(from, damping);
        }
        Err(no_fixed_point())
    }

    /// The result of the last sweep.
    fn summarise(
        &self,
        (batch, systems): (&'a Batch, &Systems<'a>),
        tilting: &Tilting,
        State { values, solution, field, tilted, .. }: State,
        (mut system, known, cavities): (Box<dyn System + 'a>, AtUnits, Cavities),
    ) -> Result<Mode<'a>> {
        let (totals, alpha) = (system.precision().clone(), &solution.alpha.values);
        let parts = tilting.row_parts(&Around { cavities: &cavities, field: &field, alpha });
        let clipped =
            self.curvature == Curvature::Positive && totals.weights.iter().any(|&x| x < 0.0);
        let working = if clipped {
            drop(system);
            let working = positive(totals, &field, alpha.clone(), CLIPPED);
            system = systems(&working.totals)?;
            working
        } else {
            divided(batch, (totals, &values), &parts)
        };
        let propagated =
            Some(Propagated { at_units: known, curvatures: parts.iter().map(|x| x[2]).collect() });
        let rows = batch.select(&self.trend).zip(batch.row_units());
        let eta = rows.map(|(trend, unit)| trend + field[unit]).collect();
        let search = Some(Search { eta, height: tilted.height, solution, propagated });
        Ok(Mode { working, system, search })
    }
}

/// The working values of the units, divided among their rows by [`Tilting::row_parts`].
fn divided(batch: &Batch, (totals, values): (Precision, &[f64]), parts: &[[f64; 3]]) -> Working {
    let size = |part: &[f64; 3]| part[1].max(LEAST_WEIGHT);
    let (slopes, sizes) =
        (batch.sums(parts.iter().map(|x| x[0])), batch.sums(parts.iter().map(size)));
    let of_row = |(part, unit): (&[f64; 3], usize)| {
        let fraction = size(part) / sizes[unit];
        let weight = fraction * totals.weights[unit];
        (weight, values[unit] + (part[0] - fraction * slopes[unit]) / weight)
    };
    let (weights, values) = parts.iter().zip(batch.row_units()).map(of_row).unzip();
    Working { weights, values, totals }
}

/// Working values with the same posterior mean, in which a negative precision is replaced by
/// `factor` times its size. Such data have a unit for each row.
fn positive(mut totals: Precision, field: &[f64], alpha: Vec<f64>, factor: f64) -> Working {
    totals.weights.iter_mut().filter(|x| **x < 0.0).for_each(|x| *x *= -factor);
    for &Pair { first, second, .. } in &totals.pairs {
        totals.weights[first] = totals.weights[first].max(LEAST_FRACTION * totals.weights[second]);
    }
    Working { weights: totals.weights.clone(), values: through(&totals, field, alpha), totals }
}

fn no_fixed_point() -> Error {
    Error::Accuracy(
        "Expectation propagation did not converge. Check the data for extreme values, try a smaller \
         `sigma`, or use `control = list(approximation = \"laplace\")`."
            .into(),
    )
}
