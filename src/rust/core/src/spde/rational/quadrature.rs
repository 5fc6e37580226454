//! The sinc quadrature of Bonito and Pasciak, as a rational function.

use super::factored::zeros_between;
use super::numerics::sin_pi;
use super::{Factored, as_whole, check_exponent, check_order};
use crate::Result;
use std::f64::consts::PI;

/// The widest span of the poles' logarithms. The balanced step has no bound next to a whole power.
const WIDEST_SPAN: f64 = 100.0;

/// The approximation of `lambda^-beta` with `m + 1` nodes. The whole part of `beta` gives poles
/// at 0, and a whole `beta` is exact.
///
/// With `f` the fractional part, the error of the step balances those of both cut tails when the
/// step is `pi / (2 sqrt(f (1 - f) m))` and the nodes reach `(1 - f) m` steps below zero and `f m`
/// above. These two are not rounded, which keeps the result smooth in `beta`. The method is poor
/// next to a whole `beta`, where the integrand hardly decays.
pub fn quadrature(beta: f64, m: usize) -> Result<Factored> {
    check_exponent(beta, "beta")?;
    check_order(m, 1)?;
    if let Some(power) = as_whole(beta) {
        return Ok(Factored::inverse_power(power));
    }
    let (f, steps) = (beta.fract(), m as f64);
    let spacing = (PI / (f * (1.0 - f) * steps).sqrt()).min(WIDEST_SPAN / steps);
    let poles: Vec<f64> = (0..=m).map(|j| (spacing * (j as f64 - f * steps)).exp()).collect();
    let scale = spacing * sin_pi(f) / PI;
    let residues: Vec<f64> = poles.iter().map(|pole| scale * pole.powf(1.0 - f)).collect();
    let zeros = zeros_between(&poles, &residues);
    Ok(Factored { gain: residues.iter().sum(), zeros, poles }.over_power(beta as usize))
}
