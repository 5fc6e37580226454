//! Random block matrices on random graphs, against dense Gaussian elimination.

use super::Graph;
use super::{Blocks, Elimination, Entry, Factor, Pivot, Tree, ordering};
use crate::Error;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use std::sync::Arc;

struct Dense {
    /// The pivots of each vertex, and its first row.
    pivots: Vec<Vec<Pivot>>,
    first: Vec<usize>,
    rows: Vec<Vec<f64>>,
}

impl Dense {
    /// The elements of an entry's block, by columns, with their positions in it.
    fn block(&self, entry: Entry) -> impl Iterator<Item = ([usize; 2], [usize; 2])> {
        let [row, col] = [entry.row, entry.col].map(|at| self.first[at as usize]);
        let [height, width] = [entry.row, entry.col].map(|at| self.pivots(at).len());
        (0..width).flat_map(move |b| (0..height).map(move |a| ([a, b], [row + a, col + b])))
    }
}

impl Blocks for Dense {
    fn pivots(&self, vertex: u32) -> &[Pivot] {
        &self.pivots[vertex as usize]
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        self.block(entry).for_each(|([a, b], [i, j])| out[a + b * stride] += self.rows[i][j]);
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
fn matrix_on(graph: &Graph, pivots: Vec<Vec<Pivot>>, random: &mut ChaCha8Rng) -> Dense {
    let vertex: Vec<usize> = (0..graph.n()).flat_map(|at| vec![at; pivots[at].len()]).collect();
    let size = vertex.len();
    let mut rows = vec![vec![0.0; size]; size];
    for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        if graph.slot(vertex[i], vertex[j]).is_some() {
            rows[i][j] = random.random_range(-1.0..1.0);
            rows[j][i] = rows[i][j];
        }
    }
    let longest = pivots.iter().map(Vec::len).max().unwrap_or(0);
    for (i, pivot) in pivots.concat().into_iter().enumerate() {
        let weight = 1.0 + (graph.row(vertex[i]).len() * longest) as f64;
        let (col, sign) = match pivot {
            Pivot::Positive => (i, 1.0),
            Pivot::Negative => (i, -1.0),
            Pivot::Pair => (i + 1, 1.0),
            Pivot::Partner => (i - 1, 1.0),
        };
        rows[i][col] = sign * weight;
    }
    let first = (0..graph.n()).map(|at| vertex.partition_point(|&other| other < at)).collect();
    Dense { pivots, first, rows }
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

/// Each vertex has one of the `kinds` of pivots.
fn random_case(n: usize, radius: f64, kinds: &[Vec<Pivot>], seed: u64) -> (Arc<Tree>, Dense) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let points: Vec<[f64; 3]> = (0..n).map(|_| [random.random(), random.random(), 0.0]).collect();
    let graph = graph_of(&points, radius);
    let pivots: Vec<_> =
        (0..n).map(|_| kinds[random.random_range(0..kinds.len())].clone()).collect();
    let sizes: Vec<usize> = pivots.iter().map(Vec::len).collect();
    let some: Vec<_> =
        points.iter().map(|&point| random.random_bool(0.7).then_some(point)).collect();
    let elimination = match seed % 4 {
        0 => Elimination::new(&graph, ordering::nested_dissection(&graph, &points)),
        1 => Elimination::new(&graph, ordering::minimum_degree(&graph).unwrap()),
        2 => ordering::best_mixed(&graph, (&some, &[]), &sizes),
        _ => Elimination::new(&graph, (0..n as u32).collect()),
    };
    let mut tree = Tree::new(&graph, &elimination.unwrap());
    assert_eq!(2 * tree.entries().len(), graph.index.len() + n);
    if kinds.len() > 1 {
        tree = tree.widened(&sizes.iter().map(|&size| size as u32).collect::<Vec<_>>());
    }
    (Arc::new(tree), matrix_on(&graph, pivots, &mut random))
}

fn check_against_dense(tree: &Arc<Tree>, matrix: &Dense) {
    let size = matrix.rows.len();
    let (inverse, log_det) = dense_inverse(&matrix.rows);
    let factor = Factor::new(tree, matrix).unwrap();
    assert!((factor.log_det() - log_det).abs() < 1e-9);
    let mut solved: Vec<f64> =
        (0..size * size).map(|at| f64::from(at % size == at / size)).collect();
    factor.solve(&mut solved).unwrap();
    assert!(solved.iter().zip(inverse.concat()).all(|(a, b)| (a - b).abs() < 1e-12));
    let ends = |at: usize| [(at, 2.0), (at * 7 % size, -1.0)];
    let forms = factor.quadratic_forms((0..size).map(|at| ends(at).to_vec()).collect()).unwrap();
    for (form, [(i, a), (j, b)]) in forms.iter().zip((0..size).map(ends)) {
        let dense = a * a * inverse[i][i] + 2.0 * a * b * inverse[i][j] + b * b * inverse[j][j];
        assert!((form - dense).abs() < 1e-11);
    }
    for (entry, block) in factor.selected_inverse().unwrap().blocks() {
        assert_eq!(block.len(), matrix.block(entry).count());
        for (value, (_, [i, j])) in block.iter().zip(matrix.block(entry)) {
            assert!((value - inverse[i][j]).abs() < 1e-12);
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
    prop::collection::vec(prop::sample::select(choices), 1..4).prop_map(|groups| groups.concat())
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn determinant_solves_and_inverse_equal_the_dense_ones(
        n in 1_usize..90, radius in 0.0..0.5, seed: u64,
        kinds in prop::collection::vec(pivot_patterns(), 1..4),
    ) {
        let (tree, matrix) = random_case(n, radius, &kinds, seed);
        check_against_dense(&tree, &matrix);
    }

    #[test]
    fn coloured_noise_has_the_inverse_as_its_covariance(n in 1_usize..60, radius in 0.0..0.5, seed: u64) {
        let (tree, matrix) = random_case(n, radius, &[vec![Pivot::Positive]], seed);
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
        random_case(400, 0.6, &[vec![Pivot::Pair, Pivot::Partner, Pivot::Negative]], 0);
    check_against_dense(&tree, &matrix);
}

#[test]
fn a_pivot_of_the_wrong_sign_is_an_error() {
    let (tree, mut matrix) = random_case(30, 0.3, &[vec![Pivot::Positive]], 0);
    matrix.rows[7][7] = -1.0;
    assert!(matches!(Factor::new(&tree, &matrix), Err(Error::Accuracy(_))));
}
