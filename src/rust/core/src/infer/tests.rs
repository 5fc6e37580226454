//! The optimiser on problems with known answers.

use super::Precedent;
use super::optimise::{Bounds, Objective, Point, Settings, maximise, missing_curvature};
use crate::likelihood::Derivatives;
use crate::linalg::Whitener;
use crate::{Error, Result};
use faer::Mat;

/// From two residuals and their slopes in each of two parameters.
fn least_squares(slopes: [[f64; 2]; 2], residuals: [f64; 2]) -> Derivatives {
    let dot = |a: [f64; 2], b: [f64; 2]| a[0] * b[0] + a[1] * b[1];
    Derivatives {
        gradient: slopes.iter().map(|&slope| -dot(slope, residuals)).collect(),
        information: Mat::from_fn(2, 2, |a, b| dot(slopes[a], slopes[b])),
    }
}

/// Rosenbrock's valley as least squares, with the Gauss–Newton matrix and a forbidden region.
struct Valley {
    forbidden_below: f64,
}

impl Objective for Valley {
    type State = [f64; 2];

    fn evaluate(&self, theta: &[f64], _: f64) -> Result<Point<[f64; 2]>> {
        if theta[1] < self.forbidden_below {
            return Err(Error::Accuracy(String::new()));
        }
        let state = [10.0 * (theta[1] - theta[0] * theta[0]), 1.0 - theta[0]];
        Ok(Point {
            theta: theta.to_vec(),
            value: -(state[0].powi(2) + state[1].powi(2)) / 2.0,
            state,
        })
    }

    fn derivatives(&self, point: &Point<[f64; 2]>) -> Result<Derivatives> {
        let slopes = [[-20.0 * point.theta[0], -1.0], [10.0, 0.0]];
        Ok(least_squares(slopes, point.state))
    }
}

fn search(upper: f64, forbidden_below: f64, max_evaluations: usize) -> (Vec<f64>, bool) {
    let bounds = Bounds { lower: vec![-5.0; 2], upper: vec![upper, 5.0] };
    let settings = Settings {
        secants: Vec::new(),
        bounds,
        tolerance: 1e-12,
        max_evaluations,
        trusting: true,
        learning: false,
        missing: None,
    };
    let found = maximise(&Valley { forbidden_below }, &[-1.2, 1.0], &settings).unwrap();
    (found.point.theta, found.converged)
}

#[test]
fn finds_the_optimum_past_points_that_fail() {
    let (theta, converged) = search(5.0, -0.05, 200);
    assert!(converged && (theta[0] - 1.0).abs() < 1e-5 && (theta[1] - 1.0).abs() < 1e-5);
}

#[test]
fn stops_on_a_bound_at_the_best_point_there() {
    let (theta, converged) = search(0.5, -5.0, 200);
    assert!(converged && (theta[0] - 0.5).abs() < 1e-12 && (theta[1] - 0.25).abs() < 1e-6);
}

#[test]
fn a_search_that_is_cut_short_or_walled_in_has_not_converged() {
    assert!(!search(5.0, -5.0, 3).1);
    assert!(!search(5.0, 0.9, 200).1);
}

/// Least squares in which the first parameter trades against the variance `exp(2 theta[1])`. The
/// optimum has the first at `best` or at 1, whichever is less.
struct Ridge {
    best: f64,
    noise: Option<(usize, f64)>,
}

impl Objective for Ridge {
    type State = [f64; 2];

    fn evaluate(&self, theta: &[f64], _: f64) -> Result<Point<[f64; 2]>> {
        let state = [100.0 * (theta[0] + (2.0 * theta[1]).exp() - 1.0), theta[0] - self.best];
        let value = -(state[0].powi(2) + state[1].powi(2)) / 2.0;
        Ok(Point { theta: theta.to_vec(), value, state })
    }

    fn derivatives(&self, point: &Point<[f64; 2]>) -> Result<Derivatives> {
        let slopes = [[100.0, 1.0], [200.0 * (2.0 * point.theta[1]).exp(), 0.0]];
        Ok(least_squares(slopes, point.state))
    }

    fn spreads(&self) -> &[(usize, f64)] {
        self.noise.as_slice()
    }
}

#[test]
fn vague_noise_follows_its_ridge_in_few_steps() {
    let bounds = Bounds { lower: vec![-5.0, -12.0], upper: vec![5.0; 2] };
    let settings = Settings {
        secants: Vec::new(),
        bounds,
        tolerance: 1e-6,
        max_evaluations: 500,
        trusting: true,
        learning: false,
        missing: None,
    };
    for best in [-2.0, 0.9, 1.3] {
        let run = |at: Option<usize>| {
            maximise(&Ridge { best, noise: at.map(|at| (at, 2.0)) }, &[0.0, 0.0], &settings)
                .unwrap()
        };
        let (linear, plain) = (run(Some(1)), run(None));
        assert!(linear.converged && (linear.point.theta[0] - best.min(1.0)).abs() < 1e-3);
        assert!(2 * linear.evaluations < plain.evaluations);
    }
}

/// A bowl whose information is too flat along its first parameter.
struct Misjudged;

impl Objective for Misjudged {
    type State = ();

    fn evaluate(&self, theta: &[f64], _: f64) -> Result<Point<()>> {
        let value = -(30.0 * theta[0].powi(2) + 10.0 * theta[1].powi(2)) / 2.0;
        Ok(Point { theta: theta.to_vec(), value, state: () })
    }

    fn derivatives(&self, point: &Point<()>) -> Result<Derivatives> {
        let gradient = vec![-30.0 * point.theta[0], -10.0 * point.theta[1]];
        Ok(Derivatives { gradient, information: Mat::<f64>::identity(2, 2) * 10.0 })
    }
}

#[test]
fn with_the_missing_curvature_one_step_is_enough() {
    let bounds = Bounds { lower: vec![-5.0; 2], upper: vec![5.0; 2] };
    let missing = missing_curvature(&Misjudged, &[0.0; 2], &bounds).unwrap();
    assert!((&missing - faer::mat![[20.0, 0.0], [0.0, 0.0]]).norm_max() < 1e-6);
    let steps = |missing| {
        let bounds = bounds.clone();
        let settings = Settings {
            secants: Vec::new(),
            bounds,
            tolerance: 1e-6,
            max_evaluations: 50,
            trusting: false,
            learning: false,
            missing,
        };
        maximise(&Misjudged, &[0.3, 0.3], &settings).unwrap().evaluations
    };
    assert!(steps(Some(missing)) == 2 && steps(None) > 3);
}

#[test]
fn a_precedent_keeps_the_ratios_of_its_curvature_to_its_information() {
    let information = faer::mat![[4.0, 1.0, 0.5], [1.0, 3.0, -1.0], [0.5, -1.0, 9.0]];
    let curvature = faer::mat![[2.0, 1.5, 0.0], [1.5, 5.0, -1.0], [0.0, -1.0, 9.0]];
    let other = faer::mat![[40.0, -2.0, 1.0], [-2.0, 1.0, 0.0], [1.0, 0.0, 7.0]];
    let precedent = Precedent { information: information.clone(), curvature: curvature.clone() };
    let carried = |to: &Mat<f64>, free: &[usize]| precedent.carried(to, free).unwrap();
    assert!((carried(&(&information * 3.0), &[0, 1, 2]) - &curvature * 3.0).norm_max() < 1e-12);
    let ratios = |top: &Mat<f64>, bottom: &Mat<f64>| {
        let root = Whitener::new(bottom.as_ref()).unwrap().root;
        (&root * top * root.transpose()).self_adjoint_eigenvalues(faer::Side::Lower).unwrap()
    };
    let found = ratios(&carried(&other, &[0, 1, 2]), &other);
    assert!(found.iter().zip(ratios(&curvature, &information)).all(|(a, b)| (a - b).abs() < 1e-12));
    assert_eq!(carried(&other, &[0, 2]).col_as_slice(1), [0.0, 1.0, 0.0]);
}
