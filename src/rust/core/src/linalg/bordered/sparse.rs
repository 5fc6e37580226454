//! Independent steps, each with a block `A` of its own and a sparse block `B` with the border.
//!
//! With `C` the corner of the inverse, a step's blocks there are `A⁻¹ + A⁻¹ B C Bᵀ A⁻¹` and `−A⁻¹ B C`.

use super::{Across, StepBlocks, dense_across, occupied, widened};
use crate::linalg::{
    Cholesky, Columns, SparseRows, add_sparse_product, dot, multiply, multiply_lower, sparse_row,
    vectorised,
};
use crate::runtime::{check_interrupt, in_waves};
use crate::{Result, SparseMatrix};
use faer::{Accum, MatRef};
use rayon::prelude::*;

pub(super) struct Step {
    pub used: Vec<u32>,
    /// `A⁻¹`, and the logarithm of the determinant of `A`.
    inverse: Columns,
    pub log_det: f64,
    /// `B` and its transpose.
    across: [SparseMatrix; 2],
}

type Entries = Vec<(u32, u32, f64)>;

/// `x · matrixᵀ`.
fn along_rows(x: MatRef<f64>, matrix: &SparseMatrix) -> Columns {
    let mut out = Columns::zeros(x.nrows(), matrix.rows());
    add_sparse_product(out.view_mut(), (x, matrix), 1.0, false);
    out
}

impl Step {
    fn new((used, own, entries): (Vec<u32>, Columns, Entries), border: usize) -> Result<Self> {
        let (mut by_row, mut rows) = (vec![Vec::new(); own.rows], SparseRows::default());
        entries.into_iter().for_each(|(row, col, x)| by_row[row as usize].push((col, x)));
        used.iter().for_each(|&row| rows.push_sums(&mut by_row[row as usize]));
        let (across, factor) = (rows.finish(border), Cholesky::new(own.among(&used))?);
        let (mut inverse, transposed) = (factor.inverse()?, across.transpose_view().to_csr());
        inverse.mirror();
        Ok(Self { used, inverse, log_det: factor.log_det(), across: [across, transposed] })
    }

    /// `A⁻¹ load`, and `Bᵀ` times that.
    fn forward(&self, load: &Columns) -> [Columns; 2] {
        let solved = Columns::product(self.inverse.view(), load.view());
        let passed = solved.at_nodes(&self.across[0]);
        [solved, passed]
    }

    /// `−A⁻¹ moved` where `B` has entries, with a row for each variable of the `width`.
    fn selected(&self, moved: &Columns, width: usize) -> Across {
        let (mut rows, mut used) = (SparseRows::default(), self.used.iter().enumerate().peekable());
        for variable in 0..width as u32 {
            let row = used.next_if(|used| *used.1 == variable).map(|used| used.0);
            let (cols, inverse) = row.map_or((&[][..], &[][..]), |row| {
                (sparse_row(&self.across[0], row).0, self.inverse.col(row))
            });
            let mut values = vec![0.0; cols.len()];
            vectorised(
                #[inline(always)]
                || {
                    for (out, &col) in values.iter_mut().zip(cols) {
                        *out = -dot(inverse, moved.col(col as usize));
                    }
                },
            );
            rows.push(cols.iter().copied().zip(values));
        }
        Across::Selected(rows.finish(moved.cols))
    }
}

/// Each step comes as the variables that it uses, its own block and its entries with the border.
pub(super) fn eliminate(
    corner: &mut Columns,
    steps: Vec<(Vec<u32>, Columns, Entries)>,
) -> Result<Vec<Step>> {
    let steps = steps.into_par_iter().map(|step| Step::new(step, corner.rows));
    let steps: Vec<_> = steps.collect::<Result<_>>()?;
    for Step { inverse, across: [_, transposed], .. } in &steps {
        let gain = along_rows(inverse.view(), transposed);
        add_sparse_product(corner.view_mut(), (gain.view().transpose(), transposed), -1.0, true);
        check_interrupt()?;
    }
    Ok(steps)
}

/// The steps whose results are held at a time.
const WAVE: usize = 16;

/// From the loads of the border and of each step, their parts of the solution.
pub(super) fn solve(
    steps: &[Step],
    corner: &Cholesky,
    (mut outer, loads): (Columns, Vec<Columns>),
) -> Result<(Columns, Vec<Columns>)> {
    let mut found = Vec::new();
    let forward = |at: usize, step: &Step| Ok(step.forward(&loads[at]));
    in_waves(steps, WAVE, forward, |_, [solved, passed]| {
        outer.add(-1.0, &passed);
        found.push(solved);
    })?;
    let outer = corner.solve(outer)?;
    found.par_iter_mut().zip(steps).for_each(|(own, Step { inverse, across, .. })| {
        let pulled = outer.at_places(&across[0]);
        multiply(own.view_mut(), Accum::Add, inverse.view(), pulled.view(), -1.0);
    });
    Ok((outer, found))
}

/// What the steps add to the cross products. It leaves the load of the border's Schur complement.
pub(super) fn cross_products(
    steps: &[Step],
    outer: &mut Columns,
    loads: &[Columns],
) -> Result<Columns> {
    let mut products = Columns::zeros(outer.cols, outer.cols);
    let of_step = |at: usize, step: &Step| {
        let cols = occupied(&loads[at]);
        let load = loads[at].take(&cols);
        let [solved, mut passed] = step.forward(&load);
        passed.values.iter_mut().for_each(|x| *x = -*x);
        Ok((cols, Columns::product(load.view().transpose(), solved.view()), passed))
    };
    in_waves(steps, WAVE, of_step, |_, (cols, own, passed)| {
        products.add_among(&cols, &own);
        outer.add_to(&cols, &passed);
    })?;
    Ok(products)
}

/// The blocks of each step in an inverse that has this `corner`.
pub(super) fn invert(
    steps: &[Step],
    corner: &Columns,
    (width, whole): (usize, bool),
) -> Result<Vec<StepBlocks>> {
    let of_step = |step: &Step| {
        let Step { used, inverse, across: [across, _], .. } = step;
        let moved = along_rows(corner.view(), across).transposed();
        let half = Columns::product(inverse.view(), along_rows(moved.view(), across).view());
        let mut own = inverse.clone();
        multiply_lower(own.view_mut(), Accum::Add, half.view(), inverse.view(), 1.0);
        own.mirror();
        let across = if whole {
            let mut found = Columns::zeros(moved.rows, moved.cols);
            multiply(found.view_mut(), Accum::Replace, inverse.view(), moved.view(), -1.0);
            dense_across(found.view(), used, width)
        } else {
            step.selected(&moved, width)
        };
        check_interrupt().map(|()| (widened(own.view(), used, width), across))
    };
    steps.par_iter().with_max_len(1).map(of_step).collect()
}
