//! Random responses.

use super::RowFamilies;
use crate::Result;
use crate::linalg::Columns;
use crate::linalg::random::{Stream, stream};
use crate::runtime::check_interrupt;
use rand_distr::{Distribution, Gamma, Poisson};

/// A rate that is zero, or too large for its noise to show, is returned as the count.
pub(super) fn poisson(rate: f64, stream: &mut Stream) -> f64 {
    Poisson::new(rate).map_or(rate, |poisson| poisson.sample(stream))
}

pub(super) fn gamma(shape: f64, scale: f64, stream: &mut Stream) -> f64 {
    scale * Gamma::new(shape, 1.0).map_or(shape, |gamma| gamma.sample(stream))
}

/// A response in place of each linear predictor. Each column has a separate stream.
pub fn respond(
    families: &RowFamilies,
    mut eta: Columns,
    trials: &[f64],
    seed: u64,
) -> Result<Columns> {
    eta.update(|at, column| {
        if check_interrupt().is_ok() {
            let mut stream = stream(seed, at as u64);
            for (row, (value, &trials)) in column.iter_mut().zip(trials).enumerate() {
                *value = families.of(row).sample(*value, trials, &mut stream);
            }
        }
    });
    check_interrupt().map(|()| eta)
}
