//! An exponential without branches, which the compiler can apply to several numbers at once.

use std::f64::consts::{LN_2, LOG2_E};

/// Adding this rounds a number to a whole one, which is then in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;
/// The logarithm of two, as a part whose multiples are exact and the rest.
const LEADING: f64 = f64::from_bits(LN_2.to_bits() >> 21 << 21);
const TRAILING: f64 = 1.908_214_929_270_587_7e-10;
/// Beyond this, the result is zero or infinite.
const REACH: f64 = 750.0;

const TERMS: usize = 14;
/// The reciprocals of the factorials.
const SERIES: [f64; TERMS] = {
    let (mut series, mut order) = ([1.0; TERMS], 1);
    while order < TERMS {
        series[order] = series[order - 1] / order as f64;
        order += 1;
    }
    series
};

/// Within a few units in the last place. It takes out a power of two, and sums the series of the rest.
#[inline(always)]
pub fn exponential(x: f64) -> f64 {
    let x = x.clamp(-REACH, REACH);
    let power = (x * LOG2_E + ROUNDER) - ROUNDER;
    let rest = (x - power * LEADING) - power * TRAILING;
    let square = rest * rest;
    let [mut even, mut odd] = [0.0; 2];
    for at in 0..TERMS / 2 {
        even = even * square + SERIES[TERMS - 2 - 2 * at];
        odd = odd * square + SERIES[TERMS - 1 - 2 * at];
    }
    let series = even + rest * odd;
    // Each half of the power is in the range of an exponent.
    let half = (power * 0.5 + ROUNDER) - ROUNDER;
    let two_to = |whole: f64| f64::from_bits((whole + ROUNDER + 1023.0).to_bits() << 52);
    series * two_to(half) * two_to(power - half)
}

#[cfg(test)]
mod tests {
    use super::exponential;

    #[test]
    fn it_agrees_with_the_library_to_rounding_and_at_its_ends() {
        for x in (-70_000..70_900).map(|at| f64::from(at) * 0.010_003) {
            assert!((exponential(x) / x.exp() - 1.0).abs() < 1e-15, "at {x}");
        }
        for x in [0.0, 710.0, 1e300, f64::INFINITY, -746.0, f64::NEG_INFINITY] {
            assert_eq!(exponential(x), x.exp());
        }
        assert!(exponential(f64::NAN).is_nan());
    }
}
