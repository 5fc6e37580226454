use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn correlation_has_the_closed_forms_of_half_whole_smoothness() {
    for t in [1e-200f64, 1e-9, 0.01, 1.0, 7.0, 300.0] {
        for (nu, factor) in [(0.5, 1.0), (1.5, 1.0 + t), (2.5, 1.0 + t + t * t / 3.0)] {
            assert!((correlation(nu, t) / (factor * (-t).exp()) - 1.0).abs() < 1e-12, "{nu} {t}");
        }
    }
    assert_eq!([0.0, 1e300, f64::INFINITY].map(|t| correlation(0.7, t)), [1.0, 0.0, 0.0]);
}

#[test]
fn the_table_has_its_limits() {
    for table in [0.01, 1.0, 20.0].map(|nu| Table::new(&[(nu, 1.0)])) {
        assert_eq!(table.at_square(0.0), 1.0);
        assert!([1.3e5, 1e300, f64::INFINITY].iter().all(|&x| table.at_square(x) < 1e-13));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_table_has_the_correlation_and_its_slopes(log_nu in -4.6..3.0f64, x in -47.0..11.0f64) {
        let direct = |log_nu: f64, x: f64| {
            let t = (x / 2.0).exp();
            0.25 * correlation(log_nu.exp(), t) + 0.75 * correlation(log_nu.exp() + 2.0, t)
        };
        let make = |nu: f64| Table::new(&[(nu, 1.0), (nu + 2.0, 3.0)]);
        let table = make(log_nu.exp());
        let [value, by_x, by_nu] = table.slopes_at_square(Some(&Table::by_log_nu(log_nu.exp(), make)), x.exp());
        let mut both = [0.0; 2];
        table.at_squares::<2>(&[x.exp(), 0.0], &mut both);
        prop_assert_eq!(both, [table.at_square(x.exp()), 1.0]);
        prop_assert!((table.at_square(x.exp()) - direct(log_nu, x)).abs() < 1e-12);
        prop_assert!((value - direct(log_nu, x)).abs() < 1e-12);
        let slope = |a: f64, b: f64| (direct(log_nu + a, x + b) - direct(log_nu - a, x - b)) / 2e-4;
        prop_assert!((by_x - slope(0.0, 1e-4)).abs() < 1e-7);
        prop_assert!((by_nu - slope(1e-4, 0.0)).abs() < 1e-7);
    }
}

#[test]
fn a_blurred_correlation_is_the_mean_over_the_densities() {
    for nu in [0.1, 0.5, 1.7, 6.0] {
        let blurred = super::Blurred::new(nu, |nu| vec![(nu, 1.0)]);
        for t in [0.01, 0.4, 3.0_f64] {
            let sharp = blurred.at::<false>(t * t, 1e-18)[0];
            assert!((sharp - super::correlation(nu, t)).abs() < 1e-8);
        }
        // Between densities with one centre, the squared distance is exponential with mean `4u`.
        for u in [0.003, 0.2, 5.0_f64] {
            let of_step = |at: i32| {
                let fraction = (f64::from(at) / 10.0).exp();
                super::correlation(nu, (4.0 * u * fraction).sqrt()) * fraction * (-fraction).exp()
                    / 10.0
            };
            let mean: f64 = (-250..40).map(of_step).sum();
            assert!((blurred.at::<false>(0.0, u)[0] - mean).abs() < 1e-8);
        }
    }
}
