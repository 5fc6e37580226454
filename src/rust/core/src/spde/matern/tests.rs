use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::f64::consts::PI;

/// The discrete model's semivariogram between neighbours, from the spectrum of a periodic lattice.
fn periodic_lattice(nu: f64, dim: usize, t: f64, side: usize) -> f64 {
    let alpha = nu + 0.5 * dim as f64;
    let line: Vec<f64> =
        (0..side).map(|k| 2.0 - 2.0 * (2.0 * PI * k as f64 / side as f64).cos()).collect();
    let nodes = side.pow(dim as u32);
    let term = |node: usize| {
        let eigenvalue: f64 = (0..dim).map(|axis| line[node / side.pow(axis as u32) % side]).sum();
        0.5 * line[node % side] * (t * t + eigenvalue).powf(-alpha)
    };
    let scale = libm::tgamma(alpha) / libm::tgamma(nu) * (4.0 * PI).powf(alpha - nu);
    scale * t.powf(2.0 * nu) * (0..nodes).map(term).sum::<f64>() / nodes as f64
}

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
fn the_semivariogram_keeps_its_digits_at_short_distances() {
    let [rough, smooth] = [0.5, 10.0].map(|nu| Semivariograms::new(nu, 2, -30.0, 0.0));
    for log_t in [-45.0f64, -29.93, -20.01, -11.3] {
        let t = log_t.exp();
        assert!((rough.exact(log_t) / -(-t).exp_m1() - 1.0).abs() < 1e-7);
        assert!((smooth.exact(log_t) / (t * t / 36.0) - 1.0).abs() < 1e-7);
    }
}

#[test]
fn the_deficit_is_that_of_a_periodic_lattice() {
    for (dim, side, shortest) in [(1, 4000, 0.02), (2, 200, 0.2), (3, 48, 0.9)] {
        for nu in [0.01, 0.3, 1.0, 2.6, 10.0] {
            let tables = Semivariograms::new(nu, dim, -5.0, 3.0);
            for t in [shortest, 1.3, 9.0f64] {
                let exact = 1.0 - correlation(nu, t);
                let expected = exact - periodic_lattice(nu, dim, t, side);
                let error = tables.deficit(t.ln()) - expected;
                assert!(error.abs() < 1e-6 * exact, "{dim} {nu} {t}: {error} of {expected}");
            }
        }
    }
}

#[test]
fn the_tables_have_their_limits_outside_any_range() {
    for nu in [0.01, 1.0, 10.0, 200.0] {
        for (low, high) in [(-3.0, 1.0), (f64::NEG_INFINITY, f64::INFINITY), (f64::NAN, -50.0)] {
            let tables = Semivariograms::new(nu, 2, low, high);
            for (log_t, limit) in [(f64::NEG_INFINITY, 0.0), (f64::INFINITY, 1.0), (1e3, 1.0)] {
                assert_eq!((tables.exact(log_t), tables.deficit(log_t)), (limit, limit));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_table_is_one_minus_the_correlation(log_nu in -4.6..3.5f64, log_t in -6.0..5.0f64) {
        let nu = log_nu.exp();
        let value = Semivariograms::new(nu, 2, -6.0, 5.0).exact(log_t);
        let expected = 1.0 - correlation(nu, log_t.exp());
        prop_assert!((value - expected).abs() < 1e-6 * expected + 1e-13, "{value} {expected}");
    }

    #[test]
    fn the_range_does_not_change_the_values(nu in 0.01..10.0, log_t in -4.0..2.0, dim in 1..=3usize) {
        let narrow = Semivariograms::new(nu, dim, -4.0, 2.0);
        let wide = Semivariograms::new(nu, dim, -17.3, 8.0);
        let allowed = 1e-12 * wide.exact(log_t);
        prop_assert!((narrow.exact(log_t) - wide.exact(log_t)).abs() < allowed);
        prop_assert!((narrow.deficit(log_t) - wide.deficit(log_t)).abs() < allowed);
    }
}
