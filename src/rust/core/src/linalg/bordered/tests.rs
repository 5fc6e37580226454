use super::Bordered;
use crate::linalg::random::{stream, white};
use crate::linalg::{Cholesky, Columns};

const BORDER: usize = 45;
const WIDTH: usize = 40;
const STEPS: usize = 3;

fn assert_close(found: &Columns, expected: &Columns) {
    assert_eq!((found.rows, found.cols), (expected.rows, expected.cols));
    let gap = (found.view() - expected.view()).norm_max();
    assert!(gap < 1e-10 * expected.view().norm_max(), "a gap of {gap}");
}

fn noise(rows: usize, cols: usize, seed: u64) -> Columns {
    white(rows, &mut Vec::from_iter((0..cols as u64).map(|at| stream(seed, at))))
}

#[test]
fn both_kinds_of_step_agree_with_a_dense_factor() {
    let (size, first) = (BORDER + STEPS * WIDTH, |step: usize| (BORDER + step * WIDTH) as u32);
    let used =
        |step: usize| Vec::from_iter((0..WIDTH as u32).filter(|at| step != 1 || at % 7 != 3));
    let of_step = |step: usize| Vec::from_iter(used(step).iter().map(|at| first(step) + at));
    // Blocks that overlap in the border and within a step.
    let mut blocks = Vec::from_iter((0..STEPS).map(of_step).chain([(0..BORDER as u32).collect()]));
    for (step, own) in (0..STEPS).map(|step| (step as u32, of_step(step))) {
        for (at, own) in (0..).zip(own.windows(6).step_by(4)) {
            let outer = (0..BORDER as u32).filter(|col| (col + at + step) % 5 == 0);
            blocks.push(outer.chain(own.iter().copied()).collect());
        }
    }
    let all = Vec::from_iter((0..BORDER as u32).chain((0..STEPS).flat_map(of_step)));
    let among_all = |x: &Columns| x.transposed().take(&all).transposed();
    for sparse in [false, true] {
        let (mut matrix, mut dense) =
            (Bordered::zeros(BORDER, WIDTH, STEPS, sparse), Columns::zeros(size, size));
        for (seed, variables) in (0..).zip(&blocks) {
            let root = noise(variables.len(), 2 * variables.len(), seed);
            let block = Columns::product(root.view(), root.view().transpose());
            matrix.add(variables, 1.0, &block);
            dense.add_among(variables, &block);
        }
        let (found, dense) =
            (matrix.factorise(|_| None, used).unwrap(), Cholesky::new(dense.among(&all)).unwrap());
        assert!((found.log_det() - dense.log_det()).abs() < 1e-9);

        let mut x = noise(size, 3, 99);
        x.col_mut(1)[first(1) as usize..].fill(0.0);
        let solved = dense.solve(among_all(&x)).unwrap();
        assert_close(&among_all(&found.solve(x.clone()).unwrap()), &solved);
        let products = Columns::product(among_all(&x).view().transpose(), solved.view());
        assert_close(&found.cross_products(&x).unwrap(), &products);

        let mut inverse = Columns::zeros(size, size);
        inverse.add_among(&all, &dense.solve(Columns::identity(all.len())).unwrap());
        let selected = found.inverse(false).unwrap().blocks;
        blocks.iter().for_each(|x| assert_close(&selected.between(x, x), &inverse.among(x)));
        let some = Vec::from_iter((0..BORDER as u32).chain(of_step(1)));
        assert_close(
            &found.inverse(true).unwrap().blocks.between(&some, &some),
            &inverse.among(&some),
        );
    }
}
