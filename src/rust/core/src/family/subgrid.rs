//! How the subgrid variance `δ`, which can be negative, joins the noise of a family's data.

use super::{Family, Kind};

/// The share of the noise that a negative `δ` cannot take away.
pub const FLOOR: f64 = 0.1;
/// Below about this variance on the scale of a link, `δ` fades smoothly to nothing.
const FADING: f64 = 0.01;

/// The error of the mean of some rows, as a value of the terms' weights.
#[derive(Clone, Copy, Debug)]
pub struct Noise {
    pub precision: f64,
    /// The part of its variance that is the subgrid's, and the share that is not.
    pub effect: f64,
    pub rows_share: f64,
    /// The derivatives of its variance in that of the rows' own noise, and in `δ`.
    pub by_rows: f64,
    pub by_delta: f64,
}

impl Noise {
    /// The share of the error that the subgrid takes.
    pub fn gain(&self) -> f64 {
        self.effect * self.precision
    }

    /// The variance of the linear predictor given data, from that of the weights' part of it.
    pub fn posterior_variance(&self, of_weights: f64) -> f64 {
        (self.effect + self.rows_share * of_weights) * self.rows_share
    }
}

fn positive(delta: f64) -> [f64; 2] {
    [delta.max(0.0), f64::from(delta > 0.0)]
}

fn faded(delta: f64) -> [f64; 2] {
    let share = delta.max(0.0) / (delta.max(0.0) + FADING);
    [delta.max(0.0) * share, share * (2.0 - share)]
}

impl Kind {
    /// What gives the variance of a normal effect, and its derivative, from `δ`.
    pub fn effect_variance(self) -> fn(f64) -> [f64; 2] {
        if self == Self::Gaussian { positive } else { faded }
    }

    /// The variance that `δ` adds to a prediction. Only for Gaussian data can it be negative.
    pub fn added_variance(self, delta: f64) -> f64 {
        if self == Self::Gaussian { delta } else { faded(delta)[0] }
    }
}

impl Family {
    /// For rows whose log-densities have the curvature `weight` in all.
    pub fn noise(&self, weight: f64, delta: f64) -> Noise {
        let (effect, by_rows, by_delta) = if self.kind == Kind::Gaussian && delta < 0.0 {
            let bend = (delta * weight / (1.0 - FLOOR)).tanh();
            let (share, by_delta) = ((1.0 - FLOOR) * bend, 1.0 - bend * bend);
            (share / weight, 1.0 + share - by_delta * delta * weight, by_delta)
        } else if self.kind == Kind::Gaussian {
            (delta, 1.0, 1.0)
        } else {
            let [effect, by_delta] = faded(delta);
            (effect, 1.0, by_delta)
        };
        let rows_share = 1.0 / (1.0 + weight * effect);
        Noise { precision: weight * rows_share, effect, rows_share, by_rows, by_delta }
    }
}
