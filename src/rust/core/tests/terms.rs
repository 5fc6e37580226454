//! Random mixtures of every kind of term, against dense calculations and finite differences.
//!
//! A new kind of term joins all the checks through one more arm of [`Case::add`].

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use fracspde_core::SparseMatrix;
use fracspde_core::family::{Kind, Modifiers, Parametrised};
use fracspde_core::kernel::matern::correlation;
use fracspde_core::kernel::{Inducing, Kernel, Vecchia, inducing_points};
use fracspde_core::likelihood::{Likelihood, Purpose, Summed};
use fracspde_core::linalg::{Affine, Columns, SparseRows};
use fracspde_core::mesh::{Mesh, Request, generate, lattice};
use fracspde_core::model::{Approximation, Block, Component, Design, LatentModel, Observations};
use fracspde_core::posterior::{Centre, Draws, Posterior};
use fracspde_core::spde::fem::{IDENTITY, to_sparse};
use fracspde_core::spde::{
    Amplitude, Definition, Diffusion, Discretisation, Elements, Field, LogLinear, Method, Places,
    Scale, Space, Spde,
};
use fracspde_core::terms::{
    Condensed, Dynamic, ExactField, Grouping, Intrinsic, Markov, MeshField, Smooth, Subgrid, Term,
};
use fracspde_core::time::{Dynamics, Timeline};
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
const CATCHES: usize = 12;
const POSITIVE: [&str; 4] = ["Gamma", "lognormal", "truncated_poisson", "truncated_nbinom"];
const OTHERS: [&str; 15] = [
    "student",
    "ordered_beta",
    "betabinomial",
    "ordinal_logit",
    "ordinal_probit",
    "ordinal_cloglog",
    "inflated poisson",
    "inflated nbinom",
    "inflated tweedie",
    "censored gaussian",
    "censored Gamma",
    "censored lognormal",
    "censored student",
    "censored poisson",
    "censored nbinom",
];
const KINDS: usize = 11;
const RESPONSES: usize = 3;
/// Uneven, with whole gaps. The data miss the third and the last.
const TIMES: [f64; 5] = [1.0, 2.0, 4.0, 7.0, 9.0];

/// How the fields of a mixture are computed.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Engine {
    Mesh(Elements),
    Exact,
    /// With this many neighbours.
    Vecchia(usize),
    /// With this many inducing points. With as many as rows, each site is one.
    Inducing(usize),
}

type Condense = fn(Arc<dyn Term>) -> Condensed;

/// A mixture of terms, with the dense covariance of their sum at all rows.
struct Case {
    random: ChaCha8Rng,
    points: Vec<[f64; 3]>,
    replicate: Vec<u32>,
    engine: Engine,
    /// What a field is wrapped in, if it is condensed.
    condense: Option<Condense>,
    /// Whether positive data are the amounts of a delta model with the Poisson link.
    paired: bool,
    approximation: Approximation,
    theta: Vec<f64>,
    terms: Vec<(Component, Places, Vec<u32>, Vec<f64>)>,
    /// The loadings of the term that is being added.
    loadings: Option<Arc<Affine>>,
    /// Whether the designs have the values of the loadings, as a posterior needs.
    held: bool,
    /// The variance of the noise in each row of Gaussian data.
    noise: Vec<f64>,
    covariance: Mat<f64>,
    /// The time of each row, where all fields need the same.
    times: Option<Vec<u32>>,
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

/// The unit square, or a mesh that holds it.
fn square(side: usize, elements: Elements) -> Mesh {
    let axis: Vec<f64> = (0..side).map(|at| at as f64 / (side - 1) as f64).collect();
    if elements != Elements::Quadratic {
        return lattice(&axis, &axis, None).unwrap();
    }
    let boundary = vec![vec![[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]]];
    let (sites, max_edge) = (vec![[0.5, 0.5, 0.0]], vec![3.0 / side as f64]);
    let request =
        Request { dim: 2, sites, boundary, max_edge, per_site: Some(1.0), ..Default::default() };
    generate(&request).unwrap().mesh
}

/// The covariance of a field's weights, from the eigenvectors of its finite element matrices.
fn spectral_covariance(field: &Field) -> Mat<f64> {
    let (space, n) = (field.space, field.space.n());
    let matrix = |values: Vec<f64>| dense(&to_sparse(&space.graph, values));
    let h = field.spde.definition.diffusion.tensor(&field.anisotropy, 0);
    let mass = match space.elements {
        Elements::Lumped => Mat::from_fn(n, n, |i, j| f64::from(i == j) * space.mass[i]),
        _ => matrix(space.consistent.clone()),
    };
    let root = inverse(&mass.llt(Side::Lower).unwrap().L().to_owned());
    let operator = &root * matrix(space.stiffness_for(|_| h).unwrap()) * root.transpose();
    let (eigen, log_kappa) =
        (operator.self_adjoint_eigen(Side::Lower).unwrap(), field.log_kappa[0]);
    let (vectors, level) =
        (root.transpose() * eigen.U(), field.log_tau[0] + field.alpha() * log_kappa);
    let variance = |at: usize| {
        let lambda = 1.0 + eigen.S()[at] * (-2.0 * log_kappa).exp();
        assert!(lambda < field.lambda_max);
        field.spectrum.form.covariance(lambda) * (-2.0 * level).exp()
    };
    Mat::from_fn(n, n, |i, j| vectors[(i, j)] * variance(j)) * vectors.transpose()
}

/// The covariance of the rows in any subgrid field, by dense regressions on the same neighbours.
fn subgrid_covariance(
    (term, values): (&dyn Term, &[f64]),
    (places, points): (&Places, &[[f64; 3]]),
    copy: &[u32],
) -> Mat<f64> {
    let first =
        |row: usize| (0..=row).find(|&at| (points[at], copy[at]) == (points[row], copy[row]));
    let Some(sites) = term.sites(places, copy.to_vec()).unwrap() else {
        return Mat::zeros(ALL, ALL);
    };
    let kernel = Kernel::new(&Arc::new(sites), values).unwrap();
    let (known, new): (Vec<u32>, Vec<u32>) = (0..ALL as u32)
        .filter(|&row| first(row as usize) == Some(row as usize))
        .partition(|&row| row < DATA as u32);
    let (mut regressions, mut left) = (Mat::<f64>::identity(ALL, ALL), Mat::<f64>::zeros(ALL, ALL));
    for hoods in [
        Subgrid::of_data(&kernel.sites, &known),
        Subgrid::of_targets(&kernel.sites, [&known, &new], false),
    ] {
        let hoods = hoods.unwrap();
        for at in 0..hoods.count() {
            let (site, members) = (hoods.site(at), hoods.members(at));
            let precision = inverse(&Mat::from_fn(members.len(), members.len(), |a, b| {
                let correlation =
                    kernel.correlation(site, members[a] as usize, members[b] as usize);
                correlation + f64::from(a == b) * Subgrid::NUGGET
            }));
            let last = members.len() - 1;
            left[(site, site)] = 1.0 / precision[(last, last)];
            (0..last).for_each(|a| {
                regressions[(site, members[a] as usize)] = precision[(a, last)] * left[(site, site)]
            });
        }
    }
    let all = inverse(&regressions) * left * inverse(&regressions).transpose();
    Mat::from_fn(ALL, ALL, |i, j| {
        kernel.deviation(i) * kernel.deviation(j) * all[(first(i).unwrap(), first(j).unwrap())]
    })
}

impl Case {
    fn new(kinds: &[usize], engine: Engine, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let sites: Vec<_> = (0..28).map(|_| [random.random(), random.random(), 0.0]).collect();
        let points = (0..ALL).map(|_| sites[random.random_range(0..sites.len())]).collect();
        let replicates = random.random_range(1..3);
        let replicate = (0..ALL as u32).map(|row| row % replicates).collect();
        let (theta, terms, covariance) = (Vec::new(), Vec::new(), Mat::zeros(ALL, ALL));
        let condensers: [Option<Condense>; 4] =
            [None, None, Some(Condensed::on_stations), Some(Condensed::on_nodes)];
        let condense = match engine {
            Engine::Vecchia(_) | Engine::Inducing(_) => None,
            _ => condensers[random.random_range(0..4 - usize::from(engine == Engine::Exact))],
        };
        let mut case = Self {
            random,
            points,
            replicate,
            engine,
            condense,
            paired: seed & 3 > 0 && !matches!(engine, Engine::Vecchia(_)),
            approximation: Approximation::Laplace,
            theta,
            terms,
            covariance,
            times: None,
            loadings: None,
            held: false,
            noise: Vec::new(),
        };
        kinds.iter().for_each(|&kind| case.add(kind));
        case
    }

    fn numbers(&mut self, count: usize, range: Range<f64>) -> Vec<f64> {
        (0..count).map(|_| self.random.random_range(range.clone())).collect()
    }

    /// New parameters, and their indices.
    fn parameters(&mut self, count: usize, range: Range<f64>) -> Vec<usize> {
        let values = self.numbers(count, range);
        self.theta.extend(values);
        (self.theta.len() - count..self.theta.len()).collect()
    }

    fn add(&mut self, kind: usize) {
        let ones = vec![1.0; ALL];
        match kind {
            0 => self.add_field(6, 1, ones, false),
            1 => {
                let mut by = self.numbers(ALL, -1.0..2.0);
                by[DATA + 3] = 0.0;
                by[3] = 0.0;
                self.add_field(5, 1, by, false);
            }
            2 => self.add_field(6, 3, ones, false),
            5 => self.add_field(5, 1, ones, true),
            6 => {
                let by = self.numbers(ALL, 0.5..1.5);
                self.add_field(4, 2, by, true);
            }
            7 | 8 => {
                let (at, values) = (self.parameters(2, -1.0..1.0), self.numbers(9, -1.0..1.0));
                let lines = Columns { rows: RESPONSES, cols: 3, values };
                self.loadings = Some(Arc::new(Affine::new(lines, &at).unwrap()));
                self.add_field(5, 1, ones, kind == 8);
            }
            9 => {
                let (at, (timeline, between)) =
                    (self.parameters(1, -1.0..0.5)[0], self.timeline(false));
                let term = Dynamic::new(Arc::new(Smooth::new(1, at).unwrap()), timeline).unwrap();
                let (places, variance) = (self.basis(1), (2.0 * self.theta[at]).exp());
                let basis = dense(&places.basis);
                self.push_rows(Arc::new(term), places, 2, ones, |_, copy| {
                    let time = |row: usize| copy[row] as usize % TIMES.len();
                    Mat::from_fn(ALL, ALL, |i, j| {
                        variance * basis[(i, 0)] * basis[(j, 0)] * between[(time(i), time(j))]
                    })
                });
            }
            10 => self.add_intrinsic(),
            3 => self.add_grouping(),
            _ => {
                let (at, basis) = (self.parameters(1, -1.0..0.5)[0], self.basis(4));
                let weights = Mat::<f64>::identity(4, 4) * (2.0 * self.theta[at]).exp();
                self.push(Smooth::new(4, at).unwrap(), basis, &weights, 1, ones);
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
        self.push(term, basis, &weights, 12, vec![1.0; ALL]);
    }

    /// A ring with a chord, a pair and an island.
    fn add_intrinsic(&mut self) {
        let (sizes, count) = ([7, 2, 1], 10);
        let joins =
            |a: usize, b: usize| b < 7 && b == a + 1 || [(0, 6), (1, 4), (7, 8)].contains(&(a, b));
        let adjacent = |a: usize, b: usize| f64::from(joins(a, b) || joins(b, a));
        let mut graph = SparseRows::default();
        for a in 0..count {
            graph.push((0..count).map(|b| (b as u32, adjacent(a, b))).filter(|x| x.1 > 0.0));
        }
        let (at, mut areas, mut first) =
            (self.parameters(1, -1.0..0.5)[0], Mat::identity(count, count), 0);
        for size in sizes.into_iter().filter(|&size| size > 1) {
            let degree = |a: usize| (0..count).map(|b| adjacent(first + a, b)).sum::<f64>();
            let entry = |a, b| f64::from(a == b) * degree(a) - adjacent(first + a, first + b) + 1.0;
            let mean = Mat::from_fn(size, size, |_, _| 1.0 / (size * size) as f64);
            let block = inverse(&Mat::from_fn(size, size, entry)) - mean;
            let level = (0..size).map(|a| block[(a, a)].ln()).sum::<f64>() / size as f64;
            areas.submatrix_mut(first, first, size, size).copy_from(block / level.exp());
            first += size;
        }
        let Intrinsic { basis, precision, .. } = Intrinsic::new(&graph.finish(count)).unwrap();
        let area = Vec::from_iter((0..ALL).map(|_| self.random.random_range(0..count as u32)));
        let (places, variance) =
            (Places::from_basis(basis).select(&area), (2.0 * self.theta[at]).exp());
        self.push_rows(
            Arc::new(Markov::new(precision, at).unwrap()),
            places,
            1,
            vec![1.0; ALL],
            |_, _| {
                Mat::from_fn(ALL, ALL, |i, j| {
                    variance * areas[(area[i] as usize, area[j] as usize)]
                })
            },
        );
    }

    /// Some dynamics, with the covariance between the times.
    fn timeline(&mut self, independent: bool) -> (Timeline, Mat<f64>) {
        let (kind, value) =
            (self.random.random_range(0..4), self.random.random_range(-1.0..1.5_f64));
        let kind = if independent { 4 } else { kind };
        let mut index = || self.parameters(1, value..value + 1e-15)[0];
        let (dynamics, rho) = match kind {
            0 => (Dynamics::Signed(index()), value.tanh()),
            1 => (Dynamics::Timescale(index()), (-(-value).exp()).exp()),
            2 => (
                Dynamics::Given { decay: 0.4, negative: value < 0.0 },
                (-0.4_f64).exp().copysign(value),
            ),
            3 => (Dynamics::Walk { origin: 0.5 }, f64::NAN),
            _ => (Dynamics::Independent, 0.0),
        };
        let entry = |a: usize, b: usize| match kind {
            3 => 1.0 + TIMES[a.min(b)] - 0.5,
            _ => rho.powi((TIMES[a] - TIMES[b]).abs() as i32),
        };
        (Timeline::new(&TIMES, dynamics).unwrap(), Mat::from_fn(TIMES.len(), TIMES.len(), entry))
    }

    /// A field whose covariance between the rows is `in_space`, but for any subgrid field.
    fn push_field(
        &mut self,
        mut term: Arc<dyn Term>,
        (places, in_space): (Places, Mat<f64>),
        (copies, by): (usize, Vec<f64>),
        (in_time, independent): (bool, bool),
    ) {
        if let Some(condense) = self.condense {
            term = Arc::new(condense(term));
        }
        let mut between = Mat::identity(1, 1);
        if in_time {
            let (timeline, covariance) = self.timeline(independent);
            (term, between) = (Arc::new(Dynamic::new(term, timeline).unwrap()), covariance);
        }
        let values: Vec<f64> = term.parameters().iter().map(|&at| self.theta[at]).collect();
        let (points, count) = (self.points.clone(), term.layers());
        self.push_rows(term, places, copies, by, |(term, places), copy| {
            let time = |row: usize| copy[row] as usize % count;
            let rows =
                Mat::from_fn(ALL, ALL, |i, j| in_space[(i, j)] * between[(time(i), time(j))]);
            match term.space() {
                Some(_) => rows + subgrid_covariance((term, &values), (places, &points), copy),
                None => rows,
            }
        });
    }

    /// A second field may share the parameters of the first.
    fn add_field(&mut self, side: usize, copies: usize, by: Vec<f64>, in_time: bool) {
        let is_field =
            |x: &&Arc<dyn Term>| x.space().is_some() || x.is_exact() || x.at_stations().is_some();
        let first = self.terms.iter().map(|x| &x.0.term).find(is_field);
        let range = match first.map(|term| term.parameters()[1]) {
            Some(shared) if self.random.random() => vec![shared],
            _ => self.parameters(1, -0.5..0.0),
        };
        let anisotropic: bool = self.random.random();
        let [nu, sigma] = [-1.0..0.5, -0.5..0.5].map(|range| self.parameters(1, range));
        let at = [nu, range, sigma, self.parameters(2 * usize::from(anisotropic), -0.4..0.4)];
        let definition = |nodes: usize| Definition {
            dim: 2,
            nu: None,
            scale: (Scale::Range, LogLinear::free(nodes)),
            amplitude: (Amplitude::Sigma, LogLinear::free(nodes)),
            diffusion: if anisotropic { Diffusion::Estimated } else { Diffusion::Identity },
        };
        let values: Vec<f64> = at.concat().iter().map(|&at| self.theta[at]).collect();
        let Engine::Mesh(elements) = self.engine else {
            let mut term = ExactField::new(definition(1), at, IDENTITY).unwrap();
            if let Engine::Vecchia(neighbours) = self.engine {
                term = term.approximated(Vecchia { neighbours, speed: 0.1 });
            }
            let mut independent = false;
            if let Engine::Inducing(count) = self.engine {
                independent = in_time && self.random.random();
                let mut points = inducing_points(&self.points, count).unwrap();
                points.truncate(if independent && self.random.random() { 0 } else { ALL });
                let whole = in_time && self.random.random();
                // With a point at every site already, more would only repeat them.
                let at_sites = in_time && count < ALL && self.random.random();
                // Points are exact if they are conditioned on all.
                let earlier = if count < ALL { 2 } else { ALL };
                let conditioning = (!in_time && self.random.random()).then_some(earlier);
                let (neighbours, members) = (2, 6);
                term = term.induced(Inducing {
                    points,
                    neighbours,
                    members,
                    whole,
                    at_sites,
                    conditioning,
                });
            }
            let (h, points) =
                (definition(1).diffusion.tensor(&values[3..], 0), self.points.clone());
            let [nu, range, sigma] = [0, 1, 2].map(|at| values[at].exp());
            let covariance = Mat::from_fn(ALL, ALL, |i, j| {
                let [x, y] = [0, 1].map(|axis| points[i][axis] - points[j][axis]);
                let square = h[1][1] * x * x - 2.0 * h[0][1] * x * y + h[0][0] * y * y;
                sigma * sigma * correlation(nu, (8.0 * nu * square).sqrt() / range)
            });
            let rows = (Places::of_points(&points), covariance);
            return self.push_field(Arc::new(term), rows, (copies, by), (in_time, independent));
        };
        let space = Space::of_mesh(square(side, elements), elements).unwrap();
        let (method, order) = (Method::Covariance, self.random.random_range(1..3));
        let discretisation =
            Discretisation { barrier: Vec::new(), dirichlet: false, method, order, neighbours: 4 };
        let places = Places::locate(&space, &self.points).unwrap();
        let spde = Spde::new(Arc::clone(&space), definition(space.n()), discretisation).unwrap();
        let term = MeshField::new(spde, at, IDENTITY).unwrap();
        let weights = spectral_covariance(&term.field(&self.theta).unwrap());
        let basis = dense(&places.basis);
        let rows = &basis * weights * basis.transpose();
        self.push_field(Arc::new(term), (places, rows), (copies, by), (in_time, false));
    }

    /// `weights` is the covariance of one copy.
    fn push(
        &mut self,
        term: impl Term + 'static,
        places: Places,
        weights: &Mat<f64>,
        copies: usize,
        by: Vec<f64>,
    ) {
        let basis = dense(&places.basis);
        self.push_rows(Arc::new(term), places, copies, by, |_, _| {
            &basis * weights * basis.transpose()
        });
    }

    /// `covariance` gives that of the rows, were they of one replicate, from the copy of each.
    fn push_rows(
        &mut self,
        term: Arc<dyn Term>,
        places: Places,
        copies: usize,
        by: Vec<f64>,
        covariance: impl FnOnce((&dyn Term, &Places), &[u32]) -> Mat<f64>,
    ) {
        let count = term.layers() as u32;
        let of_row = |row: usize| {
            let time = self.random.random_range(0..count);
            let time = if row < DATA && time % 2 == 0 { time.saturating_sub(1) } else { time };
            self.random.random_range(0..copies as u32) * count + time
        };
        let mut copy: Vec<u32> = (0..ALL).map(of_row).collect();
        if matches!(self.engine, Engine::Inducing(_)) && count > 1 && term.is_exact() {
            // An amount is at the time of its presence.
            let presence = |row: usize| if row < DATA { row % (DATA - CATCHES) } else { row };
            let first = || (0..ALL).map(|row| copy[presence(row)] % count).collect();
            let times = self.times.get_or_insert_with(first);
            copy.iter_mut()
                .zip(times)
                .for_each(|(copy, time)| *copy = *copy / count * count + *time);
        }
        let (of_rows, loadings) = (covariance((&*term, &places), &copy), self.loadings.take());
        let loading =
            |row: usize| loadings.as_ref().map_or(1.0, |x| x.value(row % RESPONSES, &self.theta));
        self.covariance += Mat::from_fn(ALL, ALL, |i, j| {
            let same = copy[i] / count == copy[j] / count && self.replicate[i] == self.replicate[j];
            f64::from(same) * by[i] * by[j] * loading(i) * loading(j) * of_rows[(i, j)]
        });
        self.terms.push((Component { term, copies, loadings }, places, copy, by));
    }

    fn designs(&self, rows: Range<usize>) -> Vec<Design> {
        let chosen: Vec<u32> = rows.clone().map(|row| row as u32).collect();
        let design = |(component, places, copy, by): &(Component, Places, Vec<u32>, Vec<f64>)| {
            let [held, free] =
                [self.held, !self.held].map(|x| component.loadings.as_ref().filter(|_| x));
            let loading = |row: usize| held.map_or(1.0, |x| x.value(row % RESPONSES, &self.theta));
            Design {
                places: places.select(&chosen),
                place: (0..chosen.len() as u32).collect(),
                copy: copy[rows.clone()].to_vec(),
                factor: rows.clone().map(|row| by[row] * loading(row)).collect(),
                response: rows
                    .clone()
                    .filter_map(|row| free.map(|_| (row % RESPONSES) as u32))
                    .collect(),
            }
        };
        self.terms.iter().map(design).collect()
    }

    /// The model of some random data, which are returned too: the response less the offset, the
    /// weights and the covariates. The family's scale and any fixed effects join `theta`. A `kind`
    /// of two names with a plus between them makes two blocks. Gaussian data may have several, with
    /// a noise that differs between blocks and rows. A name may have a modifier before it.
    fn model(&mut self, kind: &str) -> (LatentModel, Vec<f64>, Vec<f64>, Columns) {
        let positive =
            POSITIVE.iter().any(|name| kind.ends_with(name)) || kind.starts_with("ordinal");
        let mut response: Vec<f64> =
            self.numbers(DATA, 0.0..5.0).iter().map(|x| x.floor() + f64::from(positive)).collect();
        // Each catch is in the replicate of its presence.
        let partners =
            Vec::from_iter((0..CATCHES as u32).filter(|_| self.paired && POSITIVE.contains(&kind)));
        for (row, y) in response[..DATA - CATCHES].iter_mut().enumerate() {
            *y = if partners.is_empty() { *y } else { f64::from(row < CATCHES) };
        }
        let (mut weights, offset) = (self.numbers(DATA, 0.5..2.0), self.numbers(DATA, -0.3..0.3));
        let values = [vec![1.0; DATA], self.numbers(DATA, -1.0..1.0)].concat();
        let covariates = Columns { rows: DATA, cols: 2, values };
        let coefficients = self.parameters(2 * usize::from(kind != "gaussian"), 0.0..0.5);
        let scale = self.parameters(1, -1.0..0.0);
        let varies = self.random.random_range(0..3);
        let slopes = self.numbers(DATA, 0.5..1.5);
        let slope = |row: usize| {
            if varies == 0 { 1.0 } else { slopes[if varies == 1 { row / CATCHES } else { row }] }
        };
        self.noise = (0..DATA)
            .map(|row| (2.0 * slope(row) * self.theta[scale[0]]).exp() / weights[row])
            .collect();
        let (modifier, kind) = kind.rsplit_once(' ').unwrap_or(("", kind));
        if ["ordered_beta", "betabinomial"].contains(&kind) {
            response.iter_mut().for_each(|y| *y /= 4.0);
            weights.fill(4.0);
        }
        let block = |name: &str, rows: Range<usize>, presences: Vec<u32>| {
            let (kind, count) = (Kind::named(name).unwrap(), rows.len());
            let common = rows.clone().all(|row| slope(row) == slope(rows.start));
            let slopes =
                Vec::from_iter(rows.clone().map(slope).take(if common { 1 } else { count }));
            let line = |level: f64| {
                let values = [vec![level; slopes.len()], slopes.clone()].concat();
                Affine::new(Columns { rows: slopes.len(), cols: 2, values }, &scale).unwrap()
            };
            let known = |x: f64| Affine::new(Columns::from_column(vec![x]), &[]).unwrap();
            let parameters = match kind.parameters {
                [Kind::CUTS] => [-1.0, 0.5, 1.0, 2.5].map(line).to_vec(),
                names => [line(0.0), known(1.5), line(4.0)][..names.len()].to_vec(),
            };
            let gaps = [[0.0, f64::INFINITY], [f64::NEG_INFINITY, 0.0], [0.0, 2.0], [0.0; 2]];
            let limits = Columns::build(count, 2, |col, out| {
                rows.clone()
                    .zip(out)
                    .for_each(|(row, out)| *out = response[row] + gaps[row % 4][col]);
            });
            let modifiers = Modifiers {
                zero: (modifier == "inflated").then(|| line(0.0)),
                limits: (modifier == "censored").then_some(limits),
            };
            Block {
                family: Parametrised::new(kind, parameters, modifiers).unwrap(),
                rows: count,
                presences,
            }
        };
        let [first, last] = [CATCHES, DATA - CATCHES];
        let blocks = match kind.split_once('+') {
            Some((a, b)) => vec![block(a, 0..first, vec![]), block(b, first..DATA, vec![])],
            None if partners.is_empty() => {
                let ends =
                    if varies == 1 { vec![0, first, 2 * first, DATA] } else { vec![0, DATA] };
                ends.windows(2).map(|ends| block(kind, ends[0]..ends[1], vec![])).collect()
            }
            None => vec![block("cloglog", 0..last, vec![]), block(kind, last..DATA, partners)],
        };
        let residual = response.iter().zip(&offset).map(|(y, offset)| y - offset).collect();
        let data = Observations {
            approximation: self.approximation,
            blocks,
            response,
            weights: weights.clone(),
            replicate: self.replicate[..DATA].to_vec(),
            offset,
            covariates: covariates.clone(),
            coefficients,
        };
        let kept = |x: &Component| Component {
            loadings: x.loadings.clone().filter(|_| !self.held),
            ..x.clone()
        };
        let components = self.terms.iter().map(|term| kept(&term.0)).collect();
        let model = LatentModel::new(components, self.designs(0..DATA), data).unwrap();
        (model, residual, weights, covariates)
    }

    /// How far a result may be from the dense one. Inducing points have a nugget of 1e-6.
    fn limit(&self, of_others: f64) -> f64 {
        if matches!(self.engine, Engine::Inducing(_)) { 1e-4 } else { of_others }
    }

    /// The covariance of Gaussian data.
    fn of_data(&self) -> Mat<f64> {
        Mat::from_fn(DATA, DATA, |i, j| self.covariance[(i, j)] + f64::from(i == j) * self.noise[i])
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig {
        cases: std::env::var("PROPTEST_CASES").map_or(cases, |given| given.parse().unwrap()),
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Default::default()
    }
}

fn mixtures() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(0..KINDS, 0..5)
}

fn engines() -> impl Strategy<Value = Engine> {
    let meshes = [Elements::Lumped, Elements::Consistent, Elements::Quadratic].map(Engine::Mesh);
    let others = [Engine::Exact, Engine::Vecchia(DATA), Engine::Inducing(ALL)];
    prop::sample::select([meshes, others].concat())
}

fn check_likelihood(mut case: Case) {
    let (model, y, _, x) = case.model("gaussian");
    let (v, x, y) = (case.of_data(), x.view(), column(&y));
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
        assert!((found - expected).abs() < case.limit(1e-7), "{found} is not {expected}");
    }
    let Ok(posterior) = Posterior::new(&model, &case.theta, None) else {
        return assert!(model.has_loadings());
    };
    let left_out = posterior.leave_one_out(false).unwrap();
    for row in 0..DATA {
        let variance = 1.0 / projection[(row, row)] - (v[(row, row)] - case.covariance[(row, row)]);
        assert!((left_out.variances[row] - variance).abs() < case.limit(1e-7));
        // The response is whole, and the offset under a half.
        let mean = y[(row, 0)].round() - solved[(row, 0)] / projection[(row, row)];
        assert!((left_out.means[row] - mean).abs() < case.limit(1e-7));
    }
}

fn check_posterior(mut case: Case) {
    case.held = true;
    let (model, y, _, x) = case.model("gaussian");
    let (cross, count) = (case.covariance.get(DATA.., ..DATA).to_owned(), ALL - DATA);
    let gain = &cross * inverse(&case.of_data());
    let (means, left) =
        (&gain * column(&y), case.covariance.get(DATA.., DATA..) - &gain * cross.transpose());
    let new = Columns { rows: count, cols: 2, values: case.numbers(2 * count, -1.0..1.0) };
    let root = Columns { rows: 2, cols: 2, values: case.numbers(4, -0.5..0.5) };
    let leverage = (new.view() - &gain * x.view()) * root.view();

    let rows = model.targets(case.designs(DATA..ALL), case.replicate[DATA..].to_vec()).unwrap();
    let posterior = Posterior::new(&model, &case.theta, None).unwrap();
    let found = posterior.predict(&rows, &Centre::default(), Some([&new, &root])).unwrap();
    let variances = found.variances.unwrap();
    for at in 0..count {
        let mean = means[(at, 0)];
        assert!(
            (found.means[at] - mean).abs() < case.limit(1e-8),
            "{} is not {mean}",
            found.means[at]
        );
        let variance = left[(at, at)] + leverage.row(at).squared_norm_l2();
        assert!(
            (variances[at] - variance).abs() < case.limit(1e-7),
            "{} is not {variance}",
            variances[at]
        );
    }
    if matches!(case.engine, Engine::Mesh(Elements::Lumped)) {
        // A field at stations is refused.
        if let Ok((_, found)) = posterior.covariance(&rows, &Centre::default(), [&new, &root]) {
            assert!((found.view() - &left - &leverage * leverage.transpose()).norm_max() < 1e-7);
        }
    }
    let draws = Draws { seed: 1, numbers: 0..4000 };
    let drawn = posterior.draw(&rows, &Centre::default(), &draws, &Columns::default()).unwrap();
    let gaps = Mat::from_fn(count, drawn.cols, |at, draw| drawn.col(draw)[at] - means[(at, 0)]);
    let scatter = &gaps * gaps.transpose() / drawn.cols as f64;
    for (i, j) in (0..count).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let unit = (left[(i, i)] * left[(j, j)]).sqrt();
        // Draws share a subgrid field between new sites, which single predictions have no need of.
        let apart = i != j && matches!(case.engine, Engine::Mesh(x) if x != Elements::Lumped);
        assert!(apart || (scatter[(i, j)] - left[(i, j)]).abs() <= 0.1 * unit + 1e-12);
    }
}

fn check_gradient(mut case: Case, kind: &str, restricted: bool) {
    let (model, ..) = case.model(kind);
    let likelihood = Likelihood::new(&model, restricted && kind == "gaussian", None).unwrap();
    let at = |theta: &[f64]| likelihood.evaluate(theta, Purpose::Derivatives, 1e-11).unwrap();
    // The quadrature of expectation propagation has an error that a shorter step would magnify. So
    // does the rounding under close inducing points, while a nearly flat mode needs a shorter one.
    let laplace = case.approximation == Approximation::Laplace;
    let (steps, limit) =
        if laplace { (&[1e-5, 1e-6, 1e-4][..], 1e-5) } else { (&[1e-3][..], 2e-4) };
    for (index, found) in likelihood.gradient(&at(&case.theta)).unwrap().into_iter().enumerate() {
        let mut differences = steps.iter().map(|&step| {
            let [up, down] = [step, -step].map(|by| {
                let mut theta = case.theta.clone();
                theta[index] += by;
                at(&theta).value
            });
            (up - down) / (2.0 * step)
        });
        assert!(
            differences.any(|expected| (found - expected).abs() < limit * (1.0 + expected.abs())),
            "{found} is not the slope at {index} of {:?}",
            case.theta
        );
    }
}

fn check_laplace(mut case: Case) {
    let (model, residual, weights, x) = case.model("poisson");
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
    assert!((found - expected).abs() < case.limit(1e-7), "{found} is not {expected}");
}

/// Either approximation is exact for two Gaussian blocks.
fn check_blocks(mut case: Case) {
    let (model, y, _, x) = case.model("gaussian+gaussian");
    let effects = x.view() * column(&case.theta[case.theta.len() - 3..][..2]);
    let (v, y) = (case.of_data(), column(&y) - effects);
    let quadratic = (y.transpose() * inverse(&v) * &y)[(0, 0)];
    let expected = -(DATA as f64 * TAU.ln() + log_det(&v) + quadratic) / 2.0;
    let likelihood = Likelihood::new(&model, false, None).unwrap();
    let found = likelihood.evaluate(&case.theta, Purpose::Value, 1e-10).unwrap().value;
    let limit = if case.approximation == Approximation::Laplace { 1e-7 } else { 1e-5 };
    // The nugget of inducing points moves the quadratic form by about its size times `αᵀ α`.
    let of_nugget = 1e-6 * (inverse(&v) * &y).squared_norm_l2() * case.covariance.norm_max();
    let limit = limit + if matches!(case.engine, Engine::Inducing(_)) { of_nugget } else { 0.0 };
    assert!((found - expected).abs() < limit, "{found} is not {expected}");
}

fn propagated(kinds: &[usize], engine: Engine, seed: u64) -> Case {
    Case { approximation: Approximation::Propagation, ..Case::new(kinds, engine, seed) }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn expectation_propagation_is_exact_for_gaussian_blocks(
        kinds in mixtures(), engine in engines(), seed: u64,
    ) {
        check_blocks(propagated(&kinds, engine, seed));
    }

    #[test]
    fn its_gradient_is_that_of_finite_differences(
        kinds in mixtures(), engine in engines(), seed: u64,
        kind in prop::sample::select([&POSITIVE[..], &["nbinom", "tweedie"]].concat()),
    ) {
        prop_assume!(kind != "truncated_nbinom" || !matches!(engine, Engine::Vecchia(_)));
        check_gradient(propagated(&kinds, engine, seed), kind, false);
    }
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn the_gaussian_likelihood_is_the_dense_one(
        kinds in mixtures(), engine in engines(), seed: u64,
    ) {
        check_likelihood(Case::new(&kinds, engine, seed));
    }

    #[test]
    fn so_is_that_of_two_gaussian_blocks(kinds in mixtures(), engine in engines(), seed: u64) {
        check_blocks(Case::new(&kinds, engine, seed));
    }

    #[test]
    fn predictions_and_draws_are_those_of_dense_kriging(
        kinds in mixtures(), engine in engines(), seed: u64,
    ) {
        check_posterior(Case::new(&kinds, engine, seed));
    }

    #[test]
    fn the_laplace_approximation_is_the_dense_one(
        kinds in mixtures(), engine in engines(), seed: u64,
    ) {
        check_laplace(Case::new(&kinds, engine, seed));
    }

    #[test]
    fn the_gradient_for_amounts_is_that_of_finite_differences(
        kinds in mixtures(), engine in engines(), seed: u64,
        kind in prop::sample::select(&POSITIVE[..]),
    ) {
        prop_assume!(kind != "truncated_nbinom" || !matches!(engine, Engine::Vecchia(_)));
        check_gradient(Case::new(&kinds, engine, seed), kind, false);
    }

    #[test]
    fn so_is_the_gaussian_one_with_few_neighbours(
        kinds in mixtures(), neighbours in 1..4_usize, restricted: bool, seed: u64,
    ) {
        check_gradient(Case::new(&kinds, Engine::Vecchia(neighbours), seed), "gaussian", restricted);
    }

    #[test]
    fn so_is_any_with_few_inducing_points(
        kinds in mixtures(), points in 1..12_usize, propagates: bool, seed: u64,
        kind in prop::sample::select(&["gaussian", "nbinom", "Gamma"][..]),
    ) {
        let make = if propagates && kind != "gaussian" { propagated } else { Case::new };
        check_gradient(make(&kinds, Engine::Inducing(points), seed), kind, false);
    }

    #[test]
    fn so_is_that_of_every_family(
        kinds in prop::collection::vec(0..KINDS, 0..3), propagates: bool, seed: u64,
        kind in prop::sample::select(&OTHERS[..]),
    ) {
        let make = if propagates { propagated } else { Case::new };
        check_gradient(make(&kinds, Engine::Exact, seed), kind, false);
    }

    #[test]
    fn the_gradient_is_that_of_finite_differences(
        kinds in mixtures(), engine in engines(), restricted: bool, seed: u64,
        kind in prop::sample::select(&["gaussian", "nbinom", "tweedie", "gaussian+tweedie"][..]),
    ) {
        check_gradient(Case::new(&kinds, engine, seed), kind, restricted);
    }
}
