//! Building R objects from results.

use extendr_api::Attributes;
use extendr_api::prelude::{List, Robj};
use fracspde_core::{Matrix, SparseMatrix};

/// A named list.
pub fn record<const N: usize>(items: [(&str, Robj); N]) -> Robj {
    List::from_pairs(items).into()
}

/// A matrix from doubles or integers in column-major order.
pub fn matrix(values: impl Into<Robj>, rows: usize, cols: usize) -> Robj {
    let mut object: Robj = values.into();
    object.set_attrib("dim", [rows as i32, cols as i32]).expect("the length fits the shape");
    object
}

pub fn dense(small: &Matrix) -> Robj {
    let values: Vec<f64> = small.col_iter().flat_map(|col| col.iter().copied()).collect();
    matrix(values, small.nrows(), small.ncols())
}

/// The parts of a sparse matrix, for R's `sparse_from_rust()`.
pub fn sparse(matrix: &SparseMatrix) -> Robj {
    let columns = matrix.to_csc();
    let start = columns.proper_indptr();
    record([
        ("dim", [matrix.rows() as i32, matrix.cols() as i32].into()),
        ("p", start.iter().map(|&at| at as i32).collect::<Vec<_>>().into()),
        ("i", columns.indices().iter().map(|&row| row as i32).collect::<Vec<_>>().into()),
        ("x", columns.data().into()),
    ])
}
