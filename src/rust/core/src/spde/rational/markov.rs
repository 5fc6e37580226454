//! The Markov approximation of Lindgren, Rue and Lindström.

use super::{as_whole, check_exponent};
use crate::Result;

/// The coefficients, lowest power first, of the polynomial of degree `n = ceil(alpha)` that is
/// nearest to `lambda^alpha` in least squares on `lambda >= 1`, with the weight
/// `lambda^-(2n + 1 + theta)` and `theta = alpha - floor(alpha)`. A whole `alpha` is exact.
pub fn markov(alpha: f64) -> Result<Vec<f64>> {
    check_exponent(alpha, "alpha")?;
    if let Some(power) = as_whole(alpha) {
        return Ok((0..=power).map(|j| f64::from(j == power)).collect());
    }
    // The normal equations have the Cauchy matrix 1 / (total - j - k), and so a closed solution.
    let degree = alpha.ceil() as u32;
    let total = 2.0 * alpha.ceil() + alpha.fract();
    let coefficient = |j: u32| {
        let factor = |k: u32| {
            let (node, other) = (f64::from(j), f64::from(k));
            let lagrange = if j == k { 1.0 } else { (alpha - other) / (node - other) };
            lagrange * (total - node - other) / (total - alpha - other)
        };
        (0..=degree).map(factor).product()
    };
    Ok((0..=degree).map(coefficient).collect())
}
