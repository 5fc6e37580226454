//! The normalising series of the Tweedie density, for powers between one and two.
//!
//! A Tweedie variable is the sum of a Poisson number of Gamma variables. The series runs over that
//! number, and its terms form one hump, which is summed from its top outwards.

use libm::lgamma;

/// Terms this far below the top, on the log scale, add nothing.
const NEGLIGIBLE: f64 = 37.0;
/// The hump ends within a few dozen strides; this bounds the work for absurd parameters.
const MOST_TERMS: u32 = 500;

/// The part of the log-density that is free of the mean.
pub(super) fn log_normaliser(y: f64, dispersion: f64, power: f64) -> f64 {
    if y == 0.0 {
        return 0.0;
    }
    let shape = (2.0 - power) / (power - 1.0);
    let log_rate =
        shape * (y / (dispersion * (power - 1.0))).ln() - (dispersion * (2.0 - power)).ln();
    let term = |count: f64| count * log_rate - lgamma(count + 1.0) - lgamma(count * shape);
    let top = (y.powf(2.0 - power) / (dispersion * (2.0 - power))).round().max(1.0);
    // Over a wide hump, terms half a standard deviation apart give the same sum to rounding.
    let stride = ((top * (power - 1.0)).sqrt() / 2.0).floor().max(1.0);
    let height = term(top);
    let side = |sign: f64| -> f64 {
        let counts = (1..MOST_TERMS).map(|k| top + sign * stride * f64::from(k));
        let falls = counts.take_while(|&count| count >= 1.0).map(|count| term(count) - height);
        falls.take_while(|&fall| fall > -NEGLIGIBLE).map(f64::exp).sum()
    };
    height + (stride * (1.0 + side(1.0) + side(-1.0)) / y).ln()
}
