//! Approximations of type `(m, m)` that keep the absolute error of `x^fraction` small, where
//! `x = 1 / lambda`. They favour the largest eigenvalues of a covariance.

use super::chebyshev_pade::{default_interval, diagonal_pade};
use super::numerics::Wide;
use super::uniform::best_uniform;
use super::{Factored, check_order};
use crate::{Error, Result, ensure};
use std::f64::consts::FRAC_PI_2;

/// An interval that starts here has, to rounding, the Chebyshev coefficients of one from zero.
const NEARLY_ZERO: f64 = 1e-32;
/// A power nearer to 1 is replaced by this one, since its error would be too small to be levelled.
/// That changes the function by at most `1e-8 log(lambda)` of itself.
const HIGHEST_POWER: f64 = 1.0 - 1e-8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Absolute {
    /// The least largest error on the default interval.
    Uniform,
    /// The Chebyshev-Padé approximation on the default interval.
    Pade,
    /// The same on `[0, 1]`.
    PadeFromZero,
}

/// The function `g` whose reciprocal approximates `lambda^-fraction`. Its roots interlace:
/// `0 < zeros[0] < poles[0] < zeros[1] < ...`.
pub fn absolute(kind: Absolute, fraction: f64, m: usize) -> Result<Factored> {
    check_order(m, 1)?;
    ensure!(
        fraction > 0.0 && fraction < 1.0,
        "`fraction` must be between 0 and 1, not {fraction}."
    );
    let fraction = fraction.min(HIGHEST_POWER);
    let low = if kind == Absolute::PadeFromZero { NEARLY_ZERO } else { default_interval(m)[0] };
    let found =
        match kind {
            Absolute::Uniform => best_uniform(fraction, [m, m], low).map(|[above, below]| {
                Factored { gain: (below[0] / above[0]).0, zeros: roots(below), poles: roots(above) }
            }),
            _ => Some(diagonal_pade(fraction, m, low).reciprocal()),
        };
    found.filter(interlaces).ok_or_else(|| {
        Error::Accuracy(format!(
            "No approximation of order {m} was found for the power {fraction}. Use a lower `m`, or \
             a whole `alpha`."
        ))
    })
}

/// Without a whole power, the constant of `1 / g` is white noise at the nodes, whose variance grows
/// without bound as the mesh is refined. This lowers it to what the other terms lack of the
/// variance on an even mesh of a line, which is the only domain that has such powers.
pub fn with_mesh_variance(g: &Factored, fraction: f64, lambda_max: f64) -> Factored {
    const POINTS: u32 = 400;
    let (constant, residues) = (g.gain.recip(), g.reciprocal().residues());
    // The eigenvalues are 1 + (lambda_max - 1) sin^2(angle) at even angles. These crowd near zero.
    let lacking = |i: u32| {
        let proportion = (f64::from(i) + 0.5) / f64::from(POINTS);
        let lambda = 1.0 + (lambda_max - 1.0) * (FRAC_PI_2 * proportion.powi(4)).sin().powi(2);
        let held: f64 = residues.iter().zip(&g.zeros).map(|(r, zero)| r / (lambda + zero)).sum();
        4.0 * proportion.powi(3) * (lambda.powf(-fraction) - held)
    };
    let mean = (0..POINTS).map(lacking).sum::<f64>() / f64::from(POINTS);
    let lowered = mean.clamp(1e-6 * constant, constant);
    Factored::of_fractions(lowered, g.zeros.clone(), &residues).reciprocal()
}

fn interlaces(g: &Factored) -> bool {
    let roots = g.zeros.iter().zip(&g.poles).flat_map(|(&zero, &pole)| [zero, pole]);
    g.gain > 0.0 && [0.0].into_iter().chain(roots).is_sorted_by(|a, b| a < b)
}

/// The ascending `z` of a polynomial `terms[0] prod(1 + z x)` with positive `z`. As a polynomial in
/// `1 / x` it has all its roots below zero, so Newton's method goes from there to the nearest,
/// which is the one that can be divided out safely.
fn roots(mut terms: Vec<Wide>) -> Vec<f64> {
    let mut found = Vec::new();
    while terms.len() > 1 {
        let mut at = Wide::ZERO;
        for _ in 0..200 {
            let horner = |(value, slope), &term: &Wide| (value * at + term, slope * at + value);
            let (value, slope) = terms.iter().fold((Wide::ZERO, Wide::ZERO), horner);
            let step: Wide = value / slope;
            at -= step;
            if step.0.abs() <= 1e-20 * at.0.abs() {
                break;
            }
        }
        terms.pop();
        let mut carried = Wide::ZERO;
        for term in &mut terms {
            *term += carried * at;
            carried = *term;
        }
        found.push(-at.0);
    }
    found
}
