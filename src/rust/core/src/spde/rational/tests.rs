use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const FRACTIONS: [f64; 11] = [1e-9, 1e-5, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.99999, 1.0 - 1e-9];

fn config(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(7);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

/// Points from `low` to `high`, even in the logarithm but for crowding at the ends.
fn grid(low: f64, high: f64) -> impl Iterator<Item = f64> {
    let proportion = |i: i32| 0.5 - 0.5 * (f64::from(i) * std::f64::consts::PI / 4000.0).cos();
    (0..=4000).map(move |i| low * (high / low).powf(proportion(i)))
}

/// The largest error, and how many times in a row the error nearly reaches it with a new sign.
fn alternation(errors: impl Iterator<Item = f64>) -> (f64, usize) {
    let errors: Vec<f64> = errors.collect();
    let most = numerics::largest(errors.iter().copied());
    let mut signs: Vec<bool> =
        errors.iter().filter(|error| error.abs() > 0.995 * most).map(|&e| e > 0.0).collect();
    signs.dedup();
    (most, signs.len())
}

fn polynomial(terms: &[f64], x: f64) -> f64 {
    terms.iter().rev().fold(0.0, |sum, term| sum * x + term)
}

fn ratio(terms: &Coefficients, x: f64) -> f64 {
    polynomial(&terms.c, x) / polynomial(&terms.b, x)
}

/// The gain and the roots.
fn parameters(function: Factored) -> Vec<f64> {
    [vec![function.gain], function.zeros, function.poles].concat()
}

/// Central differences with two steps agree only if the parameters are smooth to rounding.
fn assert_smooth(function: impl Fn(f64) -> Factored, at: f64, step: f64) {
    let slopes = |h: f64| -> Vec<f64> {
        let (up, down) = (parameters(function(at + h)), parameters(function(at - h)));
        up.iter().zip(down).map(|(up, down)| (up - down) / (2.0 * h)).collect()
    };
    let values = parameters(function(at));
    for ((wide, narrow), value) in slopes(step).iter().zip(slopes(0.5 * step)).zip(values) {
        let allowed = 1e-6 * wide.abs() + 1e-11 * value.abs() / step;
        assert!((wide - narrow).abs() <= allowed, "{wide} and {narrow} at {at}");
    }
}

#[test]
fn best_relative_interlaces_over_its_whole_domain() {
    for m in 0..=MAX_ORDER {
        for fraction in FRACTIONS {
            for lambda_max in [1.0, 1.001, 1.1, 2.0, 30.0, 1e3, 1e5, 1e8, 1e11, 1e15, 1e20] {
                let g = best_relative(fraction, m, lambda_max).unwrap().function;
                assert_eq!((g.zeros.len(), g.poles.len()), (m, m));
                let roots = g.zeros.iter().zip(&g.poles).flat_map(|(&zero, &pole)| [zero, pole]);
                assert!([0.0].into_iter().chain(roots).is_sorted_by(|a, b| a < b), "{g:?}");
            }
        }
    }
}

#[test]
fn best_relative_is_smooth_next_to_a_whole_power() {
    // A power of two, so that the fractions on both sides are exact.
    let step = 2f64.powi(-43);
    for m in [1, 5, MAX_ORDER] {
        for f in [1e-9, 1.0 - 1e-9] {
            for log_top in [0.001, 7.0, 34.0] {
                let best = |f, log_top: f64| best_relative(f, m, log_top.exp()).unwrap().function;
                assert_smooth(|f| best(f, log_top), f, step);
                assert_smooth(|log_top| best(f, log_top), log_top, 1e-4);
            }
        }
    }
}

#[test]
fn the_square_root_has_zolotarevs_error() {
    // For a wide interval the nome is exp(-pi^2 / log(16 lambda_max)).
    let nome = (-std::f64::consts::PI.powi(2) / (16.0 * 5e8f64).ln()).exp();
    for m in 6..=MAX_ORDER {
        let error = best_relative(0.5, m, 5e8).unwrap().error.ln_1p();
        assert!((error / (4.0 * nome.powi(2 * m as i32 + 1)) - 1.0).abs() < 1e-4);
    }
}

#[test]
fn lowest_order_is_the_first_within_the_tolerance() {
    let m = lowest_order(0.4, 1e6, 0.01).unwrap();
    assert!(best_relative(0.4, m, 1e6).unwrap().error <= 0.01);
    assert!(best_relative(0.4, m - 1, 1e6).unwrap().error > 0.01);
    assert_eq!(lowest_order(1e-6, 1e6, 0.01), Ok(0));
    assert_eq!(lowest_order(0.4, 1e6, 1e-14), Ok(MAX_ORDER));
}

#[test]
fn operator_has_real_roots_off_the_spectrum_for_every_power_and_order() {
    for m in 1..=MAX_ORDER {
        for whole in [0, 1, 4] {
            for fraction in FRACTIONS.into_iter().chain([1e-13, 1.0 - 1e-13]) {
                let beta = whole as f64 + fraction;
                let r = operator(beta, m).unwrap_or_else(|error| panic!("{beta}: {error}"));
                assert_eq!((r.zeros.len(), r.poles.len()), (m, m + whole.max(1)));
                assert!(r.poles.is_sorted_by(|a, b| a < b || *a == 0.0), "{beta}: {r:?}");
            }
        }
    }
}

#[test]
fn operator_tends_to_a_whole_power() {
    assert_eq!(operator(2.0, 3), Ok(Factored { gain: 1.0, zeros: vec![], poles: vec![0.0; 2] }));
    for m in [1, 2, 5, MAX_ORDER] {
        for offset in [-1e-6, 1e-6, -1e-10, 1e-10] {
            for beta in [1.0 + offset, 2.0 + offset] {
                let r = operator(beta, m).unwrap();
                for lambda in [1.0, 7.0, 100.0] {
                    let error = r.eval(lambda) * f64::powf(lambda, beta) - 1.0;
                    assert!(error.abs() < 3.0 * f64::abs(offset), "{beta}, {m}: {error}");
                }
            }
        }
    }
}

#[test]
fn remez_equioscillates_for_steep_powers_and_wide_intervals() {
    for low in [1e-3, 1e-10, 1e-16] {
        for (beta, m) in [(0.3, 1), (1.3, 1), (1.6, 2), (1.99, 2)] {
            let terms = coefficients(beta, m, Algorithm::Remez, [low, 1.0]).unwrap();
            let errors = grid(low, 1.0).map(|x| ratio(&terms, x) - x.powf(beta - 1.0));
            assert_eq!(alternation(errors).1, 2 * m + 3, "{beta}, {m}, {low}");
        }
    }
}

#[test]
fn quadrature_is_the_trapezoid_rule_and_converges() {
    // Here the nodes are whole multiples of the step: two below zero and six above.
    let step = std::f64::consts::PI / (2.0 * 1.5f64.sqrt());
    let term = |j: i32| {
        (1.5 * step * f64::from(j)).exp() / (1.0 + (2.0 * step * f64::from(j)).exp() * 9.0)
    };
    let sum = step * 2f64.sqrt() / std::f64::consts::PI * (-2..=6).map(term).sum::<f64>();
    assert!((quadrature(2.75, 8).unwrap().eval(9.0) * 81.0 / sum - 1.0).abs() < 1e-13);

    let error = |m| (quadrature(0.5, m).unwrap().eval(4.0) - 0.5).abs();
    assert!(error(12) < 0.005 && error(12) < error(6) && error(6) < error(2));
    assert_eq!(quadrature(3.0, 4).unwrap().eval(2.0), 0.125);
    for fraction in FRACTIONS {
        let r = quadrature(fraction, 5).unwrap();
        assert!(r.zeros.len() == 5 && r.eval(3.0).is_normal(), "{r:?}");
    }
}

#[test]
fn markov_is_exact_for_a_whole_power() {
    assert_eq!(markov(2.0), Ok(vec![0.0, 0.0, 1.0]));
}

#[test]
fn markov_has_positive_coefficients_about_a_point_below_the_spectrum() {
    let next_to_whole = (1..5).flat_map(|k| [-1e-9, 1e-9].map(|offset| f64::from(k) + offset));
    for alpha in (55..=500).map(|i| f64::from(i) / 100.0).chain(next_to_whole) {
        let mut terms = markov(alpha).unwrap();
        while !terms.is_empty() {
            assert!(polynomial(&terms, 0.99) > 0.0, "{alpha}");
            terms = terms.iter().enumerate().skip(1).map(|(j, term)| j as f64 * term).collect();
        }
    }
}

#[test]
fn bad_input_is_refused() {
    assert!(best_relative(f64::NAN, 2, 10.0).is_err() && best_relative(1.0, 2, 10.0).is_err());
    assert!(best_relative(0.5, 13, 10.0).is_err() && best_relative(0.5, 2, 0.5).is_err());
    assert!(operator(0.0, 1).is_err() && operator(0.7, 0).is_err() && operator(1e18, 1).is_err());
    assert!(quadrature(f64::INFINITY, 2).is_err() && markov(-1.0).is_err());
    assert!(coefficients(0.7, 2, Algorithm::Remez, [0.0, 1.0]).is_err());
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn best_relative_equioscillates(f in 1e-3..0.999, m in 0..=MAX_ORDER, digits in 3.5..15.0) {
        let top = 10f64.powf(digits);
        let best = best_relative(f, m, top).unwrap();
        let errors = grid(1.0, top).map(|x| (best.function.eval(x) / x.powf(f)).ln());
        let (most, count) = alternation(errors);
        prop_assert_eq!(count, 2 * m + 2);
        prop_assert!((most.exp_m1() - best.error).abs() < 1e-14 + 1e-9 * best.error);
    }

    #[test]
    fn best_relative_is_smooth(f in 1e-3..0.999f64, m in 0..=MAX_ORDER, log_top in 0.01..34.0f64) {
        let best = |f: f64, log_top: f64| best_relative(f, m, log_top.exp()).unwrap().function;
        assert_smooth(|f| best(f, log_top), f, 1e-4 * f.min(1.0 - f));
        assert_smooth(|log_top| best(f, log_top), log_top, 1e-4 * log_top.min(1.0));
    }

    #[test]
    fn residues_sum_to_the_function(f in 1e-9..1.0, m in 0..=MAX_ORDER, lambda in 1.0..1e6) {
        let g = best_relative(f, m, 1e6).unwrap().function.reciprocal();
        let terms = g.poles.iter().zip(g.residues()).map(|(pole, r)| r / (lambda + pole));
        prop_assert!(((g.gain + terms.sum::<f64>()) / g.eval(lambda) - 1.0).abs() < 1e-13);
    }

    #[test]
    fn markov_solves_its_normal_equations(alpha in 0.05..5.0f64) {
        let terms = markov(alpha).unwrap();
        let total = 2.0 * alpha.ceil() + alpha.fract();
        for i in 0..terms.len() {
            let inner = |power: f64| 1.0 / (total - i as f64 - power);
            let fitted: f64 = terms.iter().enumerate().map(|(j, c)| c * inner(j as f64)).sum();
            prop_assert!((fitted / inner(alpha) - 1.0).abs() < 1e-10);
        }
        prop_assert!(grid(1.0, 1e8).all(|lambda| polynomial(&terms, lambda) > 0.0));
    }
}

proptest! {
    #![proptest_config(config(30))]

    #[test]
    fn chebyshev_pade_matches_the_leading_coefficients(beta in 0.1..2.0, m in 1..=MAX_ORDER) {
        let low = default_interval(m)[0];
        let r = operator(beta, m).unwrap();
        // The midpoint rule in an angle that is stretched where the power is nearly singular.
        let mut sums = vec![0.0; 2 * m + 2];
        for i in 0..4000 {
            let v = (f64::from(i) + 0.5) / 4000.0 * std::f64::consts::PI;
            let angle = v - v.sin();
            let x = low + (1.0 - low) * (0.5 * angle).sin().powi(2);
            let error = (r.eval(1.0 / x) - x.powf(beta)) / x * (1.0 - v.cos()) / 4000.0;
            sums.iter_mut().enumerate().for_each(|(k, sum)| *sum += error * (k as f64 * angle).cos());
        }
        let size = low.powf(beta - 0.5).max(1.0);
        prop_assert!(numerics::largest(sums.clone()) < 1e-11 * size, "{sums:?}");
    }

    #[test]
    fn operator_is_smooth(whole in 0..3, f in 0.01..0.99f64, m in 1..=MAX_ORDER) {
        assert_smooth(|beta| operator(beta, m).unwrap(), f64::from(whole) + f, 1e-4 * f.min(1.0 - f));
    }

    #[test]
    fn remez_equioscillates_below_chebyshev_pade(beta in 0.1..1.99f64, m in 1..=MAX_ORDER) {
        let [low, high] = default_interval(m).map(|end| 3.0 * end);
        let errors = |algorithm| {
            let terms = coefficients(beta, m, algorithm, [low, high]).unwrap();
            alternation(grid(low, high).map(|x| ratio(&terms, x) - x.powf(beta - 1.0)))
        };
        let (most, count) = errors(Algorithm::Remez);
        prop_assert_eq!(count, 2 * m + 3);
        prop_assert!(most < errors(Algorithm::ChebyshevPade).0);
    }
}

const ABSOLUTE: [Absolute; 3] = [Absolute::Uniform, Absolute::Pade, Absolute::PadeFromZero];

#[test]
fn absolute_approximations_exist_at_every_order_and_power() {
    for kind in ABSOLUTE {
        for m in 1..=MAX_ORDER {
            for fraction in FRACTIONS {
                let g = absolute(kind, fraction, m).unwrap();
                let error = |x: f64| g.eval(x.recip()).recip() - x.powf(fraction);
                let most = numerics::largest(grid(0.1, 1.0).step_by(100).map(error));
                // The error vanishes at whole powers, and falls geometrically with the order.
                let allowed = fraction.min(1.0 - fraction) * 0.6f64.powi(m as i32);
                assert!(most < allowed.max(1e-8), "{kind:?} {m} {fraction}: {most}");
            }
        }
    }
}

#[test]
fn the_uniform_approximation_equioscillates() {
    for m in [1, 2, 3, 5, 8] {
        for fraction in [0.01, 0.3, 0.5, 0.9] {
            let g = absolute(Absolute::Uniform, fraction, m).unwrap();
            let error = |x: f64| g.eval(x.recip()).recip() - x.powf(fraction);
            let (_, count) = alternation(grid(default_interval(m)[0], 1.0).map(error));
            assert_eq!(count, 2 * m + 2, "{m} {fraction}");
        }
    }
}

#[test]
fn the_diagonal_pade_approximations_match_chebyshev_coefficients() {
    const POINTS: u32 = 20_000;
    for (m, fraction) in [(1, 0.3), (2, 0.5), (3, 0.9), (4, 0.6)] {
        let ends = [(Absolute::Pade, default_interval(m)[0]), (Absolute::PadeFromZero, 0.0)];
        for (kind, low) in ends {
            let g = absolute(kind, fraction, m).unwrap();
            let of_error = |degree: usize| {
                let term = |i: u32| {
                    let angle = (f64::from(i) + 0.5) * std::f64::consts::PI / f64::from(POINTS);
                    let x = low + (1.0 - low) * (0.5 * angle).cos().powi(2);
                    (g.eval(x.recip()).recip() - x.powf(fraction)) * (degree as f64 * angle).cos()
                };
                ((0..POINTS).map(term).sum::<f64>() / f64::from(POINTS)).abs()
            };
            assert!((0..=2 * m).all(|degree| of_error(degree) < 5e-8), "{kind:?} {m}");
            assert!(of_error(4 * m + 2) > 1e-6, "{kind:?} {m}");
        }
    }
}

#[test]
fn wide_products_are_exact() {
    for step in 1..1000_u64 {
        let [a, b] = [3, 7].map(|odd| (odd * step).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 11);
        let product = super::numerics::wide(a as f64) * super::numerics::wide(b as f64);
        assert_eq!(product.0 as i128 + product.1 as i128, i128::from(a) * i128::from(b));
    }
}
