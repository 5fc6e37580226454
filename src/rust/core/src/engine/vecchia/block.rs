//! The Cholesky factor `L` of `B = I + R K R` in a block's neighbours and then its members, and the
//! columns `U` of `L⁻ᵀ` for the members.
//!
//! The diagonal of `U` is held apart. A unit of next to no precision has one there and tiny entries
//! elsewhere, so its posterior mean and variance then lose no digits.

use crate::linalg::{Columns, add_scaled, dot, vectorised};
use crate::model::UnitBlock;
use crate::{Error, Result};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{MatMut, Par};

/// A pivot below this fraction of its diagonal entry has few digits left.
const LEAST_PIVOT: f64 = 1e-12;

pub(super) struct Factor {
    /// `L`, if it is kept.
    pub lower: Option<Columns>,
    /// `U` without its diagonal.
    above: Columns,
    /// For each member, its diagonal entry of `U`, and one less the square of that.
    pub pivots: Vec<f64>,
    pub explained: Vec<f64>,
    pub log_det: f64,
}

pub(super) fn view_mut(x: &mut Columns) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut x.values, x.rows, x.cols)
}

/// `L` from the lower triangle of `K` in some `units`, and the diagonal of `R K R`.
pub(super) fn cholesky(
    mut matrix: Columns,
    roots: &[f64],
    units: &[u32],
) -> Result<(Columns, Vec<f64>)> {
    let roots = Vec::from_iter(units.iter().map(|&unit| roots[unit as usize]));
    let mut signals = Vec::with_capacity(units.len());
    for (col, &root) in roots.iter().enumerate() {
        let out = &mut matrix.col_mut(col)[col..];
        out.iter_mut().zip(&roots[col..]).for_each(|(x, other)| *x *= root * other);
        signals.push(out[0]);
        out[0] += 1.0;
    }
    let scratch = cholesky_in_place_scratch::<f64>(units.len(), Par::Seq, Default::default());
    let (mut buffer, plain) = (MemBuffer::new(scratch), Default::default());
    let stack = MemStack::new(&mut buffer);
    let done = cholesky_in_place(view_mut(&mut matrix), plain, Par::Seq, stack, Default::default());
    let sound = |(at, signal): (usize, &f64)| matrix.col(at)[at].powi(2) > LEAST_PIVOT * signal;
    if done.is_err() || !signals.iter().enumerate().all(sound) {
        return Err(Error::Accuracy(
            "The covariance of some neighbouring rows is singular to rounding. Try a larger \
             `sigma.e`, a smaller `nu` or a shorter `range`."
                .into(),
        ));
    }
    Ok((matrix, signals))
}

impl Factor {
    pub fn new(matrix: Columns, roots: &[f64], block: &UnitBlock, keep: bool) -> Result<Self> {
        let (lower, mut signals) = cholesky(matrix, roots, &block.units)?;
        let (size, given) = (lower.rows, block.given);
        for col in 0..size {
            let first = given.max(col + 1);
            let entries = signals[first..].iter_mut().zip(&lower.col(col)[first..]);
            entries.for_each(|(signal, x)| *signal -= x * x);
        }
        let mut above = Columns::zeros(size, size - given);
        (0..above.cols).for_each(|col| above.col_mut(col)[given + col] = 1.0);
        solve_upper_triangular_in_place(lower.view().transpose(), view_mut(&mut above), Par::Seq);
        let take = |col: usize| std::mem::take(&mut above.col_mut(col)[given + col]);
        let pivots = Vec::from_iter((0..size - given).map(take));
        let explained =
            pivots.iter().zip(&signals[given..]).map(|(x, left)| x * x * left).collect();
        let log_det = pivots.iter().map(|x| -2.0 * x.ln()).sum();
        Ok(Self { lower: keep.then_some(lower), above, pivots, explained, log_det })
    }

    /// `U`.
    pub fn whole(&self) -> Columns {
        let (mut whole, given) = (self.above.clone(), self.above.rows - self.above.cols);
        self.pivots.iter().enumerate().for_each(|(col, &x)| whole.col_mut(col)[given + col] = x);
        whole
    }

    /// The sum of the squares in each row of `U`, without the diagonal.
    pub fn row_squares(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.above.rows];
        for column in self.above.values.chunks(self.above.rows) {
            sums.iter_mut().zip(column).for_each(|(sum, x)| *sum += x * x);
        }
        sums
    }

    /// `U Uᵀ y`, and its difference from the members' `y`.
    pub fn solve(&self, y: &Columns) -> [Columns; 2] {
        let given = self.above.rows - self.above.cols;
        let [mut solved, mut fitted] = [(); 2].map(|()| Columns::zeros(y.rows, y.cols));
        let mut direct = vec![[0.0; 2]; self.above.cols];
        vectorised(
            #[inline(always)]
            || {
                for col in 0..y.cols {
                    let (y, solved, fitted) =
                        (y.col(col), solved.col_mut(col), fitted.col_mut(col));
                    for (member, (direct, pivot)) in direct.iter_mut().zip(&self.pivots).enumerate()
                    {
                        let row = given + member;
                        let above = &self.above.col(member)[..row];
                        let known = dot(above, y);
                        let white = known + pivot * y[row];
                        add_scaled(solved, white, above);
                        *direct = [pivot * white, self.explained[member] * y[row] - pivot * known];
                    }
                    fitted.iter_mut().zip(&*solved).for_each(|(out, x)| *out = -x);
                    for (row, direct) in (given..).zip(&direct) {
                        solved[row] += direct[0];
                        fitted[row] += direct[1];
                    }
                }
            },
        );
        [solved, fitted]
    }
}
