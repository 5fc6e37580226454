//! The heat kernel of the endless square lattice.

use std::f64::consts::PI;

/// From here on the asymptotic series of the Bessel functions reach full precision.
const ASYMPTOTIC: f64 = 10.0;

/// With `p(k) = sqrt(4 pi x) exp(-2x) I_k(2x)`: `p(0)` and `p(0) - p(1)`.
fn on_a_line(x: f64) -> (f64, f64) {
    let (mut own, mut drop) = (1.0, 0.0);
    if x < ASYMPTOTIC {
        let mut term = 1.0;
        drop = 1.0 - x;
        for k in (1..60).map(f64::from) {
            term *= (x / k).powi(2);
            own += term;
            drop += term * (1.0 - x / (k + 1.0));
            if term < 1e-18 * own {
                break;
            }
        }
        let scale = (4.0 * PI * x).sqrt() * (-2.0 * x).exp();
        return (scale * own, scale * drop);
    }
    let (mut even, mut odd) = (1.0, 1.0);
    for k in (1..40).map(f64::from) {
        let square = (2.0 * k - 1.0).powi(2);
        even *= square / (16.0 * k * x);
        odd *= (square - 4.0) / (16.0 * k * x);
        own += even;
        drop += even - odd;
        if even < 1e-17 * drop {
            break;
        }
    }
    (own, drop)
}

/// How far the lattice's heat kernel at time `x` drops from a node to its neighbour, as a share of
/// the continuous kernel's peak. In the continuum that share is `1 - exp(-1 / 4x)`.
pub fn neighbour_drop(x: f64, dim: usize) -> f64 {
    let (own, drop) = on_a_line(x);
    own.powi(dim as i32 - 1) * drop
}
