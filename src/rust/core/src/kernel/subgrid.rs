//! What a mesh lacks of a Matérn field.
//!
//! With consistent mass the discrete field is too smooth, so what it lacks is a field too. That is
//! taken to be the Matérn field with its low frequencies cut off. With `k² = κ² + a²`, the spectrum
//! is the series
//!
//! `(κ² + ω²)^(-α) = Σ (α)ⱼ / j! · a^(2j) (k² + ω²)^(-α-j)`,
//!
//! and the subgrid field has its first terms. They are Matérn fields of smoothness `ν + j` with `κ`
//! raised to `k`. Their sum has the true spectrum above `a`, which follows the spacing `h` of the
//! nodes, and little below. One term alone nears the true spectrum too slowly, and biases `ν`.

use crate::spde::Elements;

/// The terms after the first.
const TERMS: usize = 4;
/// A single term with the same variance would have `a = c / h`, where
/// `1 / c = COARSE + (DAMPING + SMOOTH ν) / (1 + (κ h / FADING)^POWER)`. These make the estimates
/// at scattered sites in the plane nearest to the exact ones. `SMOOTH` is for linear elements and
/// for quadratic ones.
const COARSE: f64 = 1.0 / 6.0;
const DAMPING: f64 = 0.24;
const SMOOTH: [f64; 2] = [0.25, 0.185];
const FADING: f64 = 2.0;
const POWER: f64 = 1.4;
/// The factor on `c` that does the same in each dimension, on the default meshes.
const BY_DIMENSION: [f64; 3] = [1.35, 1.0, 0.7];

/// The smoothness of each term after the first, and its variance over the first's if `a = k`.
pub(super) fn later_terms(nu: f64) -> [(f64, f64); TERMS] {
    let mut variance = 1.0;
    std::array::from_fn(|at| {
        variance *= (nu + at as f64) / (at + 1) as f64;
        (nu + (at + 1) as f64, variance)
    })
}

/// From `log κ h`: the logarithm of `k / κ`, and the variance of all terms over that of the first.
pub(super) fn cut(nu: f64, dim: usize, elements: Elements) -> impl Fn(f64) -> [f64; 2] {
    let damping = DAMPING + SMOOTH[usize::from(elements == Elements::Quadratic)] * nu;
    let terms = later_terms(nu);
    let variance = move |fraction: f64| {
        1.0 + terms.iter().rev().fold(0.0, |sum, term| (sum + term.1) * fraction)
    };
    let widening = BY_DIMENSION[dim - 1] * variance(1.0).powf(0.5 / nu);
    move |log_spacing: f64| {
        let fading = 1.0 + (POWER * (log_spacing - FADING.ln())).exp();
        let ratio = (widening / (COARSE + damping / fading)).powi(2) * (-2.0 * log_spacing).exp();
        [ratio.ln_1p() / 2.0, variance(ratio / (1.0 + ratio))]
    }
}
