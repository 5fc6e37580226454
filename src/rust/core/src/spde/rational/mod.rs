//! Rational approximations of fractional powers.
//!
//! These problems are ill-conditioned at high orders and next to whole powers, so the sensitive
//! steps are taken in double-double arithmetic, and the results are smooth to rounding.

mod absolute;
mod chebyshev_pade;
mod coefficients;
mod factored;
mod markov;
mod numerics;
mod quadrature;
mod relative;
mod uniform;

#[cfg(test)]
mod tests;

pub use absolute::{Absolute, absolute, with_mesh_variance};
pub use chebyshev_pade::{default_interval, operator};
pub use coefficients::{Algorithm, Coefficients, coefficients};
pub use factored::Factored;
pub use markov::markov;
pub use quadrature::quadrature;
pub use relative::{Approximation, best_relative, lowest_order};

use crate::{Result, ensure};

/// The highest order `m` of any approximation.
pub const MAX_ORDER: usize = 12;

/// The highest exponent. Every whole unit of it costs a factor, so there must be a limit.
const MAX_EXPONENT: f64 = 100.0;

fn check_order(m: usize, lowest: usize) -> Result<()> {
    ensure!(
        (lowest..=MAX_ORDER).contains(&m),
        "`m` must be from {lowest} to {MAX_ORDER}, not {m}."
    );
    Ok(())
}

fn check_exponent(value: f64, name: &str) -> Result<()> {
    ensure!(
        value > 0.0 && value <= MAX_EXPONENT,
        "`{name}` must be above 0 and at most {MAX_EXPONENT}, not {value}."
    );
    Ok(())
}

/// The whole number that an exponent equals, but for the rounding of a sum such as `nu + d / 2`.
fn as_whole(exponent: f64) -> Option<usize> {
    let nearest = exponent.round();
    ((exponent - nearest).abs() <= 1e-14 * nearest).then_some(nearest as usize)
}
