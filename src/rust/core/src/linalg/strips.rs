//! The product of a dense matrix and a sparse one, in strips of rows whose sums stay in registers.

use super::{sparse_row, vectorised};
use crate::SparseMatrix;
use faer::{MatMut, MatRef};

/// The rows of a strip.
const STRIP: usize = 32;

/// One column of a strip.
type Lanes = [f64; STRIP];

/// `sums` plus a combination of some columns of a strip.
#[inline(always)]
fn combined(strip: &[Lanes], (cols, weights): (&[u32], &[f64]), mut sums: Lanes) -> Lanes {
    for (&col, weight) in cols.iter().zip(weights) {
        sums.iter_mut().zip(&strip[col as usize]).for_each(|(sum, x)| *sum += weight * x);
    }
    sums
}

/// `out += weight · x · matrixᵀ`. With `lower`, entries above the diagonal may be left out.
pub fn add_sparse_product(
    out: MatMut<f64>,
    (x, matrix): (MatRef<f64>, &SparseMatrix),
    weight: f64,
    lower: bool,
) {
    let needed = if lower { out.ncols().saturating_sub(out.nrows()) } else { out.ncols() };
    add_strips(out, (x, matrix), weight, needed);
}

/// The first row of `out` needs the columns up to `last`, and each later row one more.
fn add_strips(
    mut out: MatMut<f64>,
    (x, matrix): (MatRef<f64>, &SparseMatrix),
    by: f64,
    last: usize,
) {
    let rows = out.nrows();
    if rows > STRIP {
        let half = (rows / 2).next_multiple_of(STRIP);
        let ((top, bottom), (above, below)) = (out.split_at_row_mut(half), x.split_at_row(half));
        rayon::join(
            || add_strips(top, (above, matrix), by, last),
            || add_strips(bottom, (below, matrix), by, last + half),
        );
        return;
    }
    let mut strip = vec![[0.0; STRIP]; x.ncols()];
    let packed = MatMut::from_column_major_slice_mut(strip.as_flattened_mut(), STRIP, x.ncols());
    packed.subrows_mut(0, rows).copy_from(x);
    vectorised(
        #[inline(always)]
        || {
            for col in 0..out.ncols().min(last + rows) {
                let sums = combined(&strip, sparse_row(matrix, col), [0.0; STRIP]);
                let column = out.as_mut().col_mut(col).try_as_col_major_mut();
                super::add_scaled(column.expect("it is by columns").as_slice_mut(), by, &sums);
            }
        },
    );
}
