//! The Matérn correlation.
//!
//! Everything here is a mixture over a gamma density: the correlation at `t` is the mean of
//! `exp(-t^2 / 4s)` when `s` has shape `nu`. The trapezoid rule in `log s` converges geometrically
//! for such means, and is smooth in `nu`, whole values included.

mod blurred;
mod spread;
mod table;

#[cfg(test)]
mod tests;

pub use blurred::Blurred;
pub use spread::SpreadTable;
pub use table::{SlopeTable, Table};

/// The Matérn correlation of smoothness `nu > 0` at `t = kappa * distance`.
pub fn correlation(nu: f64, t: f64) -> f64 {
    let t = t.abs();
    if t == 0.0 || t == f64::INFINITY {
        return f64::from(t == 0.0);
    }
    // The integrand peaks at `s = peak`, where its logarithm has the given curvature.
    let curvature = nu.hypot(t);
    let peak = 0.5 * nu + 0.5 * curvature;
    let log_inner = 2.0 * t.ln() - (4.0 * peak).ln();
    let inner = log_inner.exp();
    let height = (nu * peak.ln() - peak - inner - libm::lgamma(nu)).exp();
    if height == 0.0 {
        return 0.0;
    }
    let step = 0.7 / (curvature + 12.0).sqrt();
    let side = |step: f64| -> f64 {
        let term = |k: u32| {
            let shift = f64::from(k) * step;
            (nu * shift - peak * shift.exp_m1() + inner - (log_inner - shift).exp()).exp()
        };
        (1..100_000).map(term).take_while(|&term| term > 1e-18).sum()
    };
    (height * step * (1.0 + side(step) + side(-step))).clamp(0.0, 1.0)
}
