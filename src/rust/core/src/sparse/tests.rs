//! Random block matrices on random graphs, against dense Gaussian elimination.

use super::{Blocks, Elimination, Entry, Factor, Pivot, Tree, ordering};
use crate::Error;
use crate::mesh::Graph;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

struct Dense {
    pivots: Vec<Pivot>,
    rows: Vec<Vec<f64>>,
}

impl Blocks for Dense {
    fn pivots(&self) -> &[Pivot] {
        &self.pivots
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        let q = self.pivots.len();
        for (a, b) in (0..q * q).map(|at| (at % q, at / q)) {
            out[a + b * stride] +=
                self.rows[entry.row as usize * q + a][entry.col as usize * q + b];
        }
    }
}

/// Points that are neighbours within a radius; a small one leaves the graph in pieces.
fn graph_of(points: &[[f64; 3]], radius: f64) -> Graph {
    let mut graph = Graph { start: vec![0], index: Vec::new() };
    for p in points {
        let near = |&at: &u32| {
            (p[0] - points[at as usize][0]).hypot(p[1] - points[at as usize][1]) <= radius
        };
        graph.index.extend((0..points.len() as u32).filter(near));
        graph.start.push(graph.index.len());
    }
    graph
}

/// Random entries, under pivots that dominate them. The diagonal of a pair stays small.
fn matrix_on(graph: &Graph, pivots: Vec<Pivot>, random: &mut ChaCha8Rng) -> Dense {
    let (q, size) = (pivots.len(), pivots.len() * graph.n());
    let mut rows = vec![vec![0.0; size]; size];
    for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        if graph.slot(i / q, j / q).is_some() {
            rows[i][j] = random.random_range(-1.0..1.0);
            rows[j][i] = rows[i][j];
        }
    }
    for i in 0..size {
        let weight = 1.0 + (graph.row(i / q).len() * q) as f64;
        let (col, sign) = match pivots[i % q] {
            Pivot::Positive => (i, 1.0),
            Pivot::Negative => (i, -1.0),
            Pivot::Pair => (i + 1, 1.0),
            Pivot::Partner => (i - 1, 1.0),
        };
        rows[i][col] = sign * weight;
    }
    Dense { pivots, rows }
}

/// The inverse and `log |det|`, by Gauss–Jordan elimination with partial pivoting.
fn dense_inverse(rows: &[Vec<f64>]) -> (Vec<Vec<f64>>, f64) {
    let n = rows.len();
    let widen = |(i, row): (usize, &Vec<f64>)| {
        row.iter().copied().chain((0..n).map(|j| f64::from(i == j))).collect()
    };
    let mut wide: Vec<Vec<f64>> = rows.iter().enumerate().map(widen).collect();
    let mut log_det = 0.0;
    for k in 0..n {
        let best = (k..n).max_by(|&a, &b| wide[a][k].abs().total_cmp(&wide[b][k].abs())).unwrap();
        wide.swap(k, best);
        log_det += wide[k][k].abs().ln();
        let unit: Vec<f64> = wide[k].iter().map(|x| x / wide[k][k]).collect();
        for row in &mut wide {
            let weight = row[k];
            row.iter_mut().zip(&unit).for_each(|(x, u)| *x -= weight * u);
        }
        wide[k] = unit;
    }
    (wide.into_iter().map(|row| row[n..].to_vec()).collect(), log_det)
}

fn random_case(n: usize, radius: f64, pivots: Vec<Pivot>, seed: u64) -> (Tree, Dense) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let points: Vec<[f64; 3]> = (0..n).map(|_| [random.random(), random.random(), 0.0]).collect();
    let graph = graph_of(&points, radius);
    let order = match seed % 3 {
        0 => ordering::nested_dissection(&graph, &points),
        1 => ordering::minimum_degree(&graph).unwrap(),
        _ => (0..n as u32).collect(),
    };
    let tree = Tree::new(&graph, &Elimination::new(&graph, order).unwrap());
    assert_eq!(2 * tree.entries().len(), graph.index.len() + n);
    (tree, matrix_on(&graph, pivots, &mut random))
}

fn check_against_dense(tree: &Tree, matrix: &Dense) {
    let (q, size) = (matrix.pivots.len(), matrix.rows.len());
    let (inverse, log_det) = dense_inverse(&matrix.rows);
    let factor = Factor::new(tree, matrix).unwrap();
    assert!((factor.log_det() - log_det).abs() < 1e-9);
    let mut solved: Vec<f64> =
        (0..size * size).map(|at| f64::from(at % size == at / size)).collect();
    factor.solve(&mut solved).unwrap();
    assert!(solved.iter().zip(inverse.concat()).all(|(a, b)| (a - b).abs() < 1e-12));
    let selected = factor.selected_inverse().unwrap();
    for (entry, block) in tree.entries().iter().zip(selected.chunks(q * q)) {
        for (at, value) in block.iter().enumerate() {
            let expected =
                inverse[entry.row as usize * q + at % q][entry.col as usize * q + at / q];
            assert!((value - expected).abs() < 1e-12);
        }
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

fn pivot_patterns() -> impl Strategy<Value = Vec<Pivot>> {
    let choices =
        vec![vec![Pivot::Positive], vec![Pivot::Negative], vec![Pivot::Pair, Pivot::Partner]];
    prop::collection::vec(prop::sample::select(choices), 1..4).prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn determinant_solves_and_inverse_equal_the_dense_ones(
        n in 1_usize..90, radius in 0.0..0.5, pivots in pivot_patterns(), seed: u64,
    ) {
        let (tree, matrix) = random_case(n, radius, pivots, seed);
        check_against_dense(&tree, &matrix);
    }

    #[test]
    fn coloured_noise_has_the_inverse_as_its_covariance(n in 1_usize..60, radius in 0.0..0.5, seed: u64) {
        let (tree, matrix) = random_case(n, radius, vec![Pivot::Positive], seed);
        let mut root: Vec<f64> = (0..n * n).map(|at| f64::from(at % n == at / n)).collect();
        Factor::new(&tree, &matrix).unwrap().colour(&mut root).unwrap();
        for (at, expected) in dense_inverse(&matrix.rows).0.concat().into_iter().enumerate() {
            let found: f64 = root.chunks(n).map(|column| column[at % n] * column[at / n]).sum();
            prop_assert!((found - expected).abs() < 1e-12);
        }
    }
}

#[test]
fn fronts_large_enough_to_share_between_threads_are_right() {
    let (tree, matrix) =
        random_case(400, 0.6, vec![Pivot::Pair, Pivot::Partner, Pivot::Negative], 0);
    check_against_dense(&tree, &matrix);
}

#[test]
fn a_pivot_of_the_wrong_sign_is_an_error() {
    let (tree, mut matrix) = random_case(30, 0.3, vec![Pivot::Positive], 0);
    matrix.rows[7][7] = -1.0;
    assert!(matches!(Factor::new(&tree, &matrix), Err(Error::Accuracy(_))));
}
