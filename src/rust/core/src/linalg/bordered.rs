//! A positive definite matrix that is block tridiagonal but for a dense border.
//!
//! The variables of the border come first, and then those of each *step*. The steps are eliminated
//! in their order, and the border last. Any list of variables is sorted, and has those of at most one
//! step.

use super::dense::{multiply, multiply_lower};
use super::{Cholesky, Columns, add_scaled};
use crate::Result;
use crate::runtime::check_interrupt;
use faer::{Accum, MatMut, MatRef};
use std::ops::Range;

/// The blocks of such a matrix, or of its inverse, but for those between two steps.
pub struct Bordered {
    corner: Columns,
    /// For each step: its rows, in the columns of the border and then in its own.
    steps: Vec<Columns>,
}

pub struct BorderedFactor {
    corner: Cholesky,
    /// The variables that each step has room for.
    width: usize,
    steps: Vec<Step>,
}

struct Step {
    /// Those of its variables that it has. The others are zero in a solution and in the inverse.
    used: Vec<u32>,
    /// Of its Schur complement.
    factor: Cholesky,
    /// The solution with that for its blocks with the border, and with any next step that it is
    /// linked to.
    gain: Columns,
}

pub struct BorderedInverse {
    pub blocks: Bordered,
    /// The block of each step with the next; empty where they are not linked.
    pub links: Vec<Columns>,
}

/// Consecutive variables in a list: their positions there, and the first.
struct Run {
    positions: Range<usize>,
    first: usize,
}

/// The runs of some variables, which are counted from an `origin`.
fn runs(variables: &[u32], origin: usize) -> Vec<Run> {
    let mut end = 0;
    let of_run = |run: &[u32]| {
        end += run.len();
        Run { positions: end - run.len()..end, first: run[0] as usize - origin }
    };
    variables.chunk_by(|a, b| a + 1 == *b).map(of_run).collect()
}

/// The `rows` of a matrix.
fn pick(matrix: MatRef<f64>, rows: &[u32]) -> Columns {
    Columns::build(rows.len(), matrix.ncols(), |col, out| {
        out.iter_mut().zip(rows).for_each(|(out, &row)| *out = matrix[(row as usize, col)]);
    })
}

/// Puts `values` in those `rows`, and in some `cols`.
fn place(
    mut matrix: MatMut<f64>,
    rows: &[u32],
    cols: impl Iterator<Item = usize>,
    values: MatRef<f64>,
) {
    for (col, column) in cols.zip(values.col_iter()) {
        rows.iter().zip(column.iter()).for_each(|(&row, &x)| matrix[(row as usize, col)] = x);
    }
}

impl Bordered {
    pub fn zeros(border: usize, width: usize, steps: usize) -> Self {
        let steps = (0..steps).filter(|_| width > 0).map(|_| Columns::zeros(width, border + width));
        Self { corner: Columns::zeros(border, border), steps: steps.collect() }
    }

    /// The number of some variables that are in the border, the step of the others, and how far that
    /// is from the first.
    fn split(&self, variables: &[u32]) -> (usize, usize, usize) {
        let border = self.corner.rows;
        let count = variables.partition_point(|&at| (at as usize) < border);
        let of_first = |&at: &u32| (at as usize - border) / self.steps[0].rows;
        let step = variables.get(count).map_or(0, of_first);
        (count, step, self.steps.first().map_or(0, |first| step * first.rows))
    }

    /// Adds `weight` times a symmetric block among some variables, below the diagonal.
    pub fn add(&mut self, variables: &[u32], weight: f64, block: &Columns) {
        let ((count, step, shift), border) = (self.split(variables), self.corner.rows);
        let (outer, inner) = variables.split_at(count);
        let (outer, inner) = (runs(outer, 0), runs(inner, shift + border));
        let add = |runs: &[Run], first: usize, column: &[f64], out: &mut [f64]| {
            for run in runs.iter().filter(|run| run.positions.end > first) {
                let skipped = first.saturating_sub(run.positions.start);
                let values = &column[run.positions.start + skipped..run.positions.end];
                add_scaled(&mut out[run.first + skipped..], weight, values);
            }
        };
        for (at, col) in variables.iter().map(|&col| col as usize).enumerate() {
            let (upper, lower) = block.col(at).split_at(count);
            if at < count {
                add(&outer, at, upper, self.corner.col_mut(col));
            }
            if !inner.is_empty() {
                let out = self.steps[step].col_mut(if at < count { col } else { col - shift });
                add(&inner, at.saturating_sub(count), lower, out);
            }
        }
    }

    /// The block of some `rows` and `cols`, which between them have one step.
    pub fn between(&self, rows: &[u32], cols: &[u32]) -> Columns {
        let ((count, step, shift), border) = (self.split(rows), self.corner.rows);
        let ((outer, inner), (cols_outer, cols_step, cols_shift)) =
            (rows.split_at(count), self.split(cols));
        let mut values = Vec::with_capacity(rows.len() * cols.len());
        let (outer_runs, inner_runs) = (runs(outer, 0), runs(inner, shift + border));
        let copy = |runs: &[Run], column: &[f64], values: &mut Vec<f64>| {
            runs.iter().for_each(|run| values.extend(&column[run.first..][..run.positions.len()]));
        };
        for (at, col) in cols.iter().map(|&col| col as usize).enumerate() {
            if at < cols_outer {
                copy(&outer_runs, self.corner.col(col), &mut values);
            } else {
                let (block, within) = (&self.steps[cols_step], col - cols_shift - border);
                values.extend(outer.iter().map(|&row| block.col(row as usize)[within]));
            }
            if !inner.is_empty() {
                let column = self.steps[step].col(if at < cols_outer { col } else { col - shift });
                copy(&inner_runs, column, &mut values);
            }
        }
        Columns { rows: rows.len(), cols: cols.len(), values }
    }

    /// `link(step)` is the block of a step with the next, unless that is zero. `used(step)` are the
    /// variables that a step has, in order.
    pub fn factorise(
        self,
        link: impl Fn(usize) -> Option<Columns>,
        used: impl Fn(usize) -> Vec<u32>,
    ) -> Result<BorderedFactor> {
        let Self { mut corner, steps } = self;
        let (border, count, width) =
            (corner.rows, steps.len(), steps.first().map_or(0, |x| x.rows));
        let (mut done, mut before) = (Vec::<Step>::new(), None::<Columns>);
        for (at, rows) in steps.into_iter().enumerate() {
            let (here, (outer, own)) = (used(at), rows.view().split_at_col(border));
            let (mut outer, mut own) = (pick(outer, &here), pick(own, &here).take(&here));
            if let Some((link, Step { gain, .. })) = before.as_ref().zip(done.last()) {
                let (with_border, with_own) = gain.view().split_at_col(border);
                multiply(outer.view_mut(), Accum::Add, link.view().transpose(), with_border, -1.0);
                multiply_lower(own.view_mut(), Accum::Add, link.view().transpose(), with_own, -1.0);
                check_interrupt()?;
            }
            let factor = Cholesky::new(own)?;
            let next = (at + 1 < count).then(|| link(at)).flatten();
            before = next.map(|link| pick(link.view(), &here).take(&used(at + 1)));
            let mut gain = outer.clone();
            if let Some(link) = &before {
                gain.values.extend(&link.values);
                gain.cols += link.cols;
            }
            let gain = factor.solve(gain)?;
            let (left, right) = (outer.view().transpose(), gain.view().subcols(0, border));
            multiply_lower(corner.view_mut(), Accum::Add, left, right, -1.0);
            done.push(Step { used: here, factor, gain });
        }
        check_interrupt()?;
        Ok(BorderedFactor { corner: Cholesky::new(corner)?, width, steps: done })
    }
}

impl BorderedFactor {
    pub fn log_det(&self) -> f64 {
        self.corner.log_det() + self.steps.iter().map(|step| step.factor.log_det()).sum::<f64>()
    }

    pub fn solve(&self, x: Columns) -> Result<Columns> {
        let border = self.corner.lower().rows;
        let first = |at: usize| border + at * self.width;
        let (mut outer, mut loads) = (x.slice(0..border), Vec::<Columns>::new());
        for (at, Step { used, gain, .. }) in self.steps.iter().enumerate() {
            let mut own = pick(x.view().subrows(first(at), self.width), used);
            let earlier = loads.last().map(|load| (load, &self.steps[at - 1].gain));
            if let Some((load, gain)) = earlier.filter(|earlier| earlier.1.cols > border) {
                let with_own = gain.view().get(.., border..).transpose();
                multiply(own.view_mut(), Accum::Add, with_own, load.view(), -1.0);
            }
            let with_border = gain.view().subcols(0, border).transpose();
            multiply(outer.view_mut(), Accum::Add, with_border, own.view(), -1.0);
            loads.push(own);
        }
        let (outer, mut next) = (self.corner.solve(outer)?, Columns::zeros(0, x.cols));
        let mut found = Columns::zeros(x.rows, x.cols);
        found.view_mut().subrows_mut(0, border).copy_from(outer.view());
        for (at, (Step { used, factor, gain }, load)) in
            self.steps.iter().zip(loads).enumerate().rev()
        {
            let (mut own, (with_border, with_next)) =
                (factor.solve(load)?, gain.view().split_at_col(border));
            multiply(own.view_mut(), Accum::Add, with_border, outer.view(), -1.0);
            multiply(
                own.view_mut(),
                Accum::Add,
                with_next,
                next.view().subrows(0, with_next.ncols()),
                -1.0,
            );
            place(found.view_mut().subrows_mut(first(at), self.width), used, 0..x.cols, own.view());
            next = own;
        }
        check_interrupt().map(|()| found)
    }

    pub fn inverse(&self) -> Result<BorderedInverse> {
        let mut corner = self.corner.inverse()?;
        corner.mirror();
        let (border, width, mut steps, mut links) =
            (corner.rows, self.width, Vec::new(), Vec::new());
        // The variables of the next step, and its rows in the columns of the border and in its own.
        let mut later = None::<(&[u32], Columns)>;
        for Step { used, factor, gain } in self.steps.iter().rev() {
            let (with_border, with_next) = gain.view().split_at_col(border);
            let (mut rows, mut link) = (Columns::zeros(gain.rows, gain.cols), Columns::default());
            let outer = rows.view_mut().subcols_mut(0, border);
            multiply(outer, Accum::Replace, with_border, corner.view(), -1.0);
            if let Some((others, next)) = later.filter(|_| gain.cols > border) {
                let across = next.view().subcols(0, border).transpose();
                multiply(
                    rows.view_mut().get_mut(.., border..),
                    Accum::Replace,
                    with_border,
                    across,
                    -1.0,
                );
                multiply(rows.view_mut(), Accum::Add, with_next, next.view(), -1.0);
                link = Columns::zeros(width, width);
                let cols = others.iter().map(|&at| at as usize);
                place(link.view_mut(), used, cols, rows.view().get(.., border..));
            }
            let mut own = factor.inverse()?;
            multiply_lower(own.view_mut(), Accum::Add, rows.view(), gain.view().transpose(), -1.0);
            own.mirror();
            rows.values.truncate(gain.rows * border);
            rows.values.append(&mut own.values);
            rows.cols = border + gain.rows;
            let mut step = Columns::zeros(width, border + width);
            let cols = (0..border).chain(used.iter().map(|&at| border + at as usize));
            place(step.view_mut(), used, cols, rows.view());
            steps.push(step);
            links.push(link);
            later = Some((used, rows));
            check_interrupt()?;
        }
        steps.reverse();
        links.reverse();
        Ok(BorderedInverse { blocks: Bordered { corner, steps }, links })
    }
}
