//! Random mixtures of every kind of term, against dense calculations and finite differences.
//!
//! A new kind of term joins all the checks through one more arm of [`Case::add`].

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use fracspde_core::SparseMatrix;
use fracspde_core::family::{Families, Kind};
use fracspde_core::linalg::{Columns, SparseRows};
use fracspde_core::mesh::lattice;
use fracspde_core::model::{
    Component, Design, Draws, LatentModel, Likelihood, Observations, Posterior, Purpose,
};
use fracspde_core::spde::{
    Amplitude, Definition, Diffusion, LogLinear, Method, Places, Scale, Space, Spde, subgrid,
};
use fracspde_core::terms::{Grouping, MeshField, Smooth, Term};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

/// The first rows are data, and the others are predicted.
const DATA: usize = 30;
const ALL: usize = 40;
const KINDS: usize = 5;

/// A mixture of terms, with the dense covariance of their sum at all rows.
struct Case {
    random: ChaCha8Rng,
    points: Vec<[f64; 3]>,
    replicate: Vec<u32>,
    subgrid: bool,
    theta: Vec<f64>,
    terms: Vec<(Component, Places, Vec<u32>, Vec<f64>)>,
    covariance: Mat<f64>,
    /// The Matérn variance of the fields at each row.
    ceiling: Vec<f64>,
}

fn dense(matrix: &SparseMatrix) -> Mat<f64> {
    Mat::from_fn(matrix.rows(), matrix.cols(), |i, j| matrix.get(i, j).copied().unwrap_or(0.0))
}

fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.partial_piv_lu().inverse()
}

fn log_det(matrix: &Mat<f64>) -> f64 {
    let factor = matrix.llt(Side::Lower).unwrap();
    (0..matrix.nrows()).map(|at| 2.0 * factor.L()[(at, at)].ln()).sum()
}

fn column(values: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.len(), 1, |at, _| values[at])
}

impl Case {
    fn new(kinds: &[usize], subgrid: bool, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let sites: Vec<_> = (0..28).map(|_| [random.random(), random.random(), 0.0]).collect();
        let points = (0..ALL).map(|_| sites[random.random_range(0..sites.len())]).collect();
        let replicates = random.random_range(1..3);
        let replicate = (0..ALL as u32).map(|row| row % replicates).collect();
        let (theta, terms, covariance) = (Vec::new(), Vec::new(), Mat::zeros(ALL, ALL));
        let mut case = Self {
            random,
            points,
            replicate,
            subgrid,
            theta,
            terms,
            covariance,
            ceiling: vec![0.0; ALL],
        };
        kinds.iter().for_each(|&kind| case.add(kind));
        case
    }

    fn numbers(&mut self, count: usize, range: Range<f64>) -> Vec<f64> {
        (0..count).map(|_| self.random.random_range(range.clone())).collect()
    }

    /// New parameters, and their places.
    fn parameters(&mut self, count: usize, range: Range<f64>) -> Vec<usize> {
        let values = self.numbers(count, range);
        self.theta.extend(values);
        (self.theta.len() - count..self.theta.len()).collect()
    }

    fn add(&mut self, kind: usize) {
        let ones = vec![1.0; ALL];
        match kind {
            0 => self.add_field(6, 1, ones),
            1 => {
                let mut by = self.numbers(ALL, -1.0..2.0);
                by[3] = 0.0;
                self.add_field(5, 1, by);
            }
            2 => self.add_field(6, 3, ones),
            3 => self.add_grouping(),
            _ => {
                let (at, basis) = (self.parameters(1, -1.0..0.5)[0], self.basis(4));
                let weights = Mat::<f64>::identity(4, 4) * (2.0 * self.theta[at]).exp();
                self.push(Smooth::new(4, at).unwrap(), basis, &weights, None, 1, ones);
            }
        }
    }

    fn basis(&mut self, width: usize) -> Places {
        let mut rows = SparseRows::default();
        (0..ALL).for_each(|_| rows.push((0..).zip(self.numbers(width, -1.0..1.0))));
        Places::from_basis(rows.finish(width))
    }

    fn add_grouping(&mut self) {
        let width = self.random.random_range(1..4);
        let deviations = self.parameters(width, -1.0..0.5);
        let partial = self.parameters(width * (width - 1) / 2, -1.0..1.0);
        let z = |at: usize| self.theta[partial[at]].tanh();
        let correlation = |a: usize, b: usize| match (a.min(b), a.max(b)) {
            (0, 1) => z(0),
            (0, 2) => z(1),
            (1, 2) => z(0) * z(1) + z(2) * ((1.0 - z(0).powi(2)) * (1.0 - z(1).powi(2))).sqrt(),
            _ => 1.0,
        };
        let sd = |at: usize| self.theta[deviations[at]].exp();
        let weights = Mat::from_fn(width, width, |a, b| sd(a) * sd(b) * correlation(a, b));
        let (term, basis) = (Grouping::new(deviations, partial).unwrap(), self.basis(width));
        self.push(term, basis, &weights, None, 12, vec![1.0; ALL]);
    }

    /// A second field may share the parameters of the first.
    fn add_field(&mut self, side: usize, copies: usize, by: Vec<f64>) {
        let axis: Vec<f64> = (0..side).map(|at| at as f64 / (side - 1) as f64).collect();
        let space = Space::of_mesh(lattice(&axis, &axis, None).unwrap());
        let definition = Definition {
            nu: None,
            scale: (Scale::Range, LogLinear::free(space.n())),
            amplitude: (Amplitude::Sigma, LogLinear::free(space.n())),
            diffusion: Diffusion::Identity,
            barrier: Vec::new(),
            dirichlet: false,
            plain_subgrid: false,
            method: Method::Covariance,
            order: self.random.random_range(1..3),
        };
        // The subgrid variance of a rough field is positive, which a dense covariance can hold.
        let log_nu = if self.subgrid { -1.6..-1.1 } else { -1.0..0.5 };
        let first = self.terms.iter().map(|x| &x.0.term).find(|term| term.space().is_some());
        let range = match first.map(|term| term.parameters()[1]) {
            Some(shared) if self.random.random() => vec![shared],
            _ => self.parameters(1, -0.5..0.0),
        };
        let at = [self.parameters(1, log_nu), range, self.parameters(1, -0.5..0.5), Vec::new()];
        let places = Places::locate(&space, &self.points).unwrap();
        let term = MeshField::new(Spde::new(space, definition).unwrap(), at).unwrap();
        let field = term.field(&self.theta).unwrap();
        let matrices = field.matrices().unwrap();
        let right = dense(&matrices.right);
        let parts =
            matrices.precisions.iter().map(|q| &right * inverse(&dense(q)) * right.transpose());
        let weights = parts.reduce(|sum, part| sum + part).unwrap();
        let [delta, whole] = subgrid::variances(&field, &places).unwrap();
        (0..ALL).for_each(|row| self.ceiling[row] += by[row].powi(2) * whole[row]);
        assert!(!self.subgrid || delta.iter().all(|&x| x > 0.0));
        self.push(term, places, &weights, self.subgrid.then_some(delta), copies, by);
    }

    /// `weights` is the covariance of one copy, and `delta` the subgrid variance at each row.
    fn push(
        &mut self,
        term: impl Term + 'static,
        places: Places,
        weights: &Mat<f64>,
        delta: Option<Vec<f64>>,
        copies: usize,
        by: Vec<f64>,
    ) {
        let copy: Vec<u32> = (0..ALL).map(|_| self.random.random_range(0..copies as u32)).collect();
        let basis = dense(&places.basis);
        let own = &basis * weights * basis.transpose();
        self.covariance += Mat::from_fn(ALL, ALL, |i, j| {
            let same = copy[i] == copy[j] && self.replicate[i] == self.replicate[j];
            let delta = delta.as_ref().filter(|_| self.points[i] == self.points[j]);
            f64::from(same) * by[i] * by[j] * (own[(i, j)] + delta.map_or(0.0, |delta| delta[i]))
        });
        self.terms.push((Component { term: Arc::new(term), copies }, places, copy, by));
    }

    fn designs(&self, rows: Range<usize>) -> Vec<Design> {
        let place: Vec<u32> = rows.clone().map(|row| row as u32).collect();
        let design = |(_, places, copy, by): &(_, Places, Vec<u32>, Vec<f64>)| Design {
            places: places.clone(),
            place: place.clone(),
            copy: copy[rows.clone()].to_vec(),
            factor: by[rows.clone()].to_vec(),
        };
        self.terms.iter().map(design).collect()
    }

    /// The model of some random data, which are returned too: the response less the offset, the
    /// weights and the covariates. The family's scale and any fixed effects join `theta`.
    fn model(&mut self, kind: Kind) -> (LatentModel, Vec<f64>, Vec<f64>, Columns) {
        let response: Vec<f64> = self.numbers(DATA, 0.0..5.0).iter().map(|x| x.floor()).collect();
        let (weights, offset) = (self.numbers(DATA, 0.5..2.0), self.numbers(DATA, -0.3..0.3));
        let values = [vec![1.0; DATA], self.numbers(DATA, -1.0..1.0)].concat();
        let covariates = Columns { rows: DATA, cols: 2, values };
        let coefficients = self.parameters(2 * usize::from(kind != Kind::Gaussian), 0.0..0.5);
        let (design, parameters) =
            (Columns::from_column(vec![1.0, 0.0]), self.parameters(1, -1.0..0.0));
        let residual = response.iter().zip(&offset).map(|(y, offset)| y - offset).collect();
        let data = Observations {
            families: Families { kind, offset: [0.0, 1.5], design, parameters },
            response,
            weights: weights.clone(),
            replicate: self.replicate[..DATA].to_vec(),
            offset,
            covariates: covariates.clone(),
            coefficients,
        };
        let components = self.terms.iter().map(|term| term.0.clone()).collect();
        let model =
            LatentModel::new(components, self.designs(0..DATA), data, self.subgrid).unwrap();
        (model, residual, weights, covariates)
    }

    /// The covariance of Gaussian data.
    fn of_data(&self, weights: &[f64]) -> Mat<f64> {
        let noise = (2.0 * self.theta[self.theta.len() - 1]).exp();
        Mat::from_fn(DATA, DATA, |i, j| {
            self.covariance[(i, j)] + f64::from(i == j) * noise / weights[i]
        })
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Default::default()
    }
}

fn mixtures() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(0..KINDS, 0..5)
}

fn check_likelihood(mut case: Case) {
    let (model, y, weights, x) = case.model(Kind::Gaussian);
    let (v, x, y) = (case.of_data(&weights), x.view(), column(&y));
    let (precision, n) = (inverse(&v), DATA as f64);
    let information = x.transpose() * &precision * x;
    let projection =
        &precision - &precision * x * inverse(&information) * x.transpose() * &precision;
    let solved = &projection * &y;
    let plain = -(n * TAU.ln() + log_det(&v) + (y.transpose() * &solved)[(0, 0)]) / 2.0;
    for (restricted, expected) in
        [(false, plain), (true, plain + TAU.ln() - log_det(&information) / 2.0)]
    {
        let likelihood = Likelihood::new(&model, restricted, None).unwrap();
        let found = likelihood.evaluate(&case.theta, Purpose::CheckedValue, 0.0).unwrap().value;
        assert!((found - expected).abs() < 1e-7, "{found} is not {expected}");
    }
    let posterior = Posterior { model: &model, theta: &case.theta, start: None, skewed: false };
    let left_out = posterior.leave_one_out().unwrap();
    for row in 0..DATA {
        let variance = 1.0 / projection[(row, row)] - (v[(row, row)] - case.covariance[(row, row)]);
        assert!((left_out.variances[row] - variance).abs() < 1e-7);
        // The response is whole, and the offset under a half.
        let mean = y[(row, 0)].round() - solved[(row, 0)] / projection[(row, row)];
        assert!((left_out.means[row] - mean).abs() < 1e-7);
    }
}

fn check_posterior(mut case: Case) {
    let (model, y, weights, x) = case.model(Kind::Gaussian);
    let (cross, count) = (case.covariance.get(DATA.., ..DATA).to_owned(), ALL - DATA);
    let gain = &cross * inverse(&case.of_data(&weights));
    let (means, left) =
        (&gain * column(&y), case.covariance.get(DATA.., DATA..) - &gain * cross.transpose());
    let new = Columns { rows: count, cols: 2, values: case.numbers(2 * count, -1.0..1.0) };
    let root = Columns { rows: 2, cols: 2, values: case.numbers(4, -0.5..0.5) };
    let leverage = (new.view() - &gain * x.view()) * root.view();

    let rows = model.targets(case.designs(DATA..ALL), case.replicate[DATA..].to_vec()).unwrap();
    let posterior = Posterior { model: &model, theta: &case.theta, start: None, skewed: false };
    let found = posterior.predict(&rows, Some([&new, &root])).unwrap();
    let variances = found.variances.unwrap();
    for at in 0..count {
        assert!((found.means[at] - means[(at, 0)]).abs() < 1e-8);
        let variance = left[(at, at)] + leverage.row(at).squared_norm_l2();
        // The subgrid term fills a variance no further than the Matérn one.
        let capped = case.subgrid && left[(at, at)] > case.ceiling[DATA + at];
        let right = (variances[at] - variance).abs() < 1e-8 || (capped && variances[at] < variance);
        assert!(right, "{} is not {variance}", variances[at]);
    }
    let draws = Draws { seed: 1, numbers: 0..4000 };
    let drawn = posterior.draw(&rows, &draws, &Columns::default()).unwrap();
    let gaps = Mat::from_fn(count, drawn.cols, |at, draw| drawn.col(draw)[at] - means[(at, 0)]);
    let scatter = &gaps * gaps.transpose() / drawn.cols as f64;
    for (i, j) in (0..count).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let unit = (left[(i, i)] * left[(j, j)]).sqrt();
        assert!((scatter[(i, j)] - left[(i, j)]).abs() <= 0.1 * unit + 1e-12);
    }
}

fn check_gradient(mut case: Case, kind: Kind, restricted: bool) {
    let (model, ..) = case.model(kind);
    let likelihood = Likelihood::new(&model, restricted && kind == Kind::Gaussian, None).unwrap();
    let at = |theta: &[f64]| likelihood.evaluate(theta, Purpose::Derivatives, 1e-11).unwrap();
    for (place, found) in likelihood.gradient(&at(&case.theta)).unwrap().into_iter().enumerate() {
        let [up, down] = [1e-5, -1e-5].map(|by| {
            let mut theta = case.theta.clone();
            theta[place] += by;
            at(&theta).value
        });
        let expected = (up - down) / 2e-5;
        assert!(
            (found - expected).abs() < 1e-5 * (1.0 + expected.abs()),
            "{found} is not {expected}"
        );
    }
}

/// Laplace's approximation for counts, by dense Newton steps.
fn check_laplace(mut case: Case) {
    let (model, residual, weights, x) = case.model(Kind::Poisson);
    let (k, y) =
        (case.covariance.get(..DATA, ..DATA), Vec::from_iter(residual.iter().map(|x| x.round())));
    let effects = x.view() * column(&case.theta[case.theta.len() - 3..][..2]);
    let (mut field, mut expected) = (Mat::<f64>::zeros(DATA, 1), 0.0);
    for _ in 0..60 {
        let eta = |i: usize| y[i] - residual[i] + effects[(i, 0)] + field[(i, 0)];
        let w = |i: usize| weights[i] * eta(i).exp();
        let load = Mat::from_fn(DATA, 1, |i, _| w(i) * (field[(i, 0)] - 1.0) + weights[i] * y[i]);
        let system = Mat::from_fn(DATA, DATA, |i, j| f64::from(i == j) + w(i) * k[(i, j)]);
        let alpha = inverse(&system) * load;
        let density = |i: usize| weights[i] * (y[i] * eta(i) - libm::lgamma(y[i] + 1.0)) - w(i);
        let penalty = (alpha.transpose() * &field)[(0, 0)] + system.determinant().ln();
        expected = (0..DATA).map(density).sum::<f64>() - penalty / 2.0;
        let step = k * alpha - &field;
        field += &step / step.norm_max().max(1.0);
    }
    let likelihood = Likelihood::new(&model, false, None).unwrap();
    let found = likelihood.evaluate(&case.theta, Purpose::Value, 1e-10).unwrap().value;
    assert!((found - expected).abs() < 1e-7, "{found} is not {expected}");
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_gaussian_likelihood_is_the_dense_one(kinds in mixtures(), subgrid: bool, seed: u64) {
        check_likelihood(Case::new(&kinds, subgrid, seed));
    }

    #[test]
    fn predictions_and_draws_are_those_of_dense_kriging(kinds in mixtures(), subgrid: bool, seed: u64) {
        check_posterior(Case::new(&kinds, subgrid, seed));
    }

    #[test]
    fn the_laplace_approximation_is_the_dense_one(kinds in mixtures(), seed: u64) {
        check_laplace(Case::new(&kinds, false, seed));
    }

    #[test]
    fn the_gradient_is_that_of_finite_differences(
        kinds in mixtures(), subgrid: bool, restricted: bool, seed: u64,
        kind in prop::sample::select(&[Kind::Gaussian, Kind::NegativeBinomial, Kind::Tweedie][..]),
    ) {
        check_gradient(Case::new(&kinds, subgrid, seed), kind, restricted);
    }
}
