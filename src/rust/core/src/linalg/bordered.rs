//! A positive definite matrix that is block tridiagonal but for a dense border.
//!
//! The variables of the border come first, and then those of each *step*. The steps are eliminated
//! in their order, and the border last. Any list of variables is sorted, and has those of at most one
//! step.

use super::dense::{multiply, multiply_lower};
use super::{Cholesky, Columns, add_scaled};
use crate::Result;
use crate::runtime::check_interrupt;
use faer::Accum;
use std::ops::Range;

/// The blocks of such a matrix, or of its inverse, but for those between two steps.
pub struct Bordered {
    corner: Columns,
    /// For each step: its rows, in the columns of the border and then in its own.
    steps: Vec<Columns>,
}

pub struct BorderedFactor {
    corner: Cholesky,
    /// For each step: the factor of its Schur complement, and the solution with that for its blocks
    /// with the border and with any next step that it is linked to.
    steps: Vec<(Cholesky, Columns)>,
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

    /// `link(step)` is the block of a step with the next, unless that is zero.
    pub fn factorise(self, link: impl Fn(usize) -> Option<Columns>) -> Result<BorderedFactor> {
        let Self { mut corner, steps } = self;
        let (border, count) = (corner.rows, steps.len());
        let (mut done, mut before) = (Vec::<(Cholesky, Columns)>::new(), None::<Columns>);
        for (at, mut rows) in steps.into_iter().enumerate() {
            if let Some((link, (_, gain))) = before.as_ref().zip(done.last()) {
                let (outer, own) = rows.view_mut().split_at_col_mut(border);
                let (with_border, with_own) = gain.view().split_at_col(border);
                multiply(outer, Accum::Add, link.view().transpose(), with_border, -1.0);
                multiply_lower(own, Accum::Add, link.view().transpose(), with_own, -1.0);
                check_interrupt()?;
            }
            let width = rows.rows;
            let own = rows.values.split_off(width * border);
            let factor = Cholesky::new(Columns { rows: width, cols: width, values: own })?;
            rows.cols = border;
            before = (at + 1 < count).then(|| link(at)).flatten();
            let values =
                [&rows.values[..], before.as_ref().map_or(&[], |x| &x.values[..])].concat();
            let gain = factor.solve(Columns { rows: width, cols: values.len() / width, values })?;
            let (left, right) = (rows.view().transpose(), gain.view().subcols(0, border));
            multiply_lower(corner.view_mut(), Accum::Add, left, right, -1.0);
            done.push((factor, gain));
        }
        check_interrupt()?;
        Ok(BorderedFactor { corner: Cholesky::new(corner)?, steps: done })
    }
}

impl BorderedFactor {
    pub fn log_det(&self) -> f64 {
        self.corner.log_det() + self.steps.iter().map(|step| step.0.log_det()).sum::<f64>()
    }

    pub fn solve(&self, mut x: Columns) -> Result<Columns> {
        let border = self.corner.lower().rows;
        for (at, (_, gain)) in self.steps.iter().enumerate() {
            let (before, later) = x.view_mut().split_at_row_mut(border + (at + 1) * gain.rows);
            let (earlier, own) = before.split_at_row_mut(border + at * gain.rows);
            let (with_border, with_next) = gain.view().transpose().split_at_row(border);
            multiply(earlier.subrows_mut(0, border), Accum::Add, with_border, own.as_ref(), -1.0);
            let next = later.subrows_mut(0, with_next.nrows());
            multiply(next, Accum::Add, with_next, own.as_ref(), -1.0);
        }
        let outer = self.corner.solve(x.slice(0..border))?;
        x.view_mut().subrows_mut(0, border).copy_from(outer.view());
        for (at, (factor, gain)) in self.steps.iter().enumerate().rev() {
            let (first, width) = (border + at * gain.rows, gain.rows);
            let mut own = factor.solve(x.slice(first..first + width))?;
            let (with_border, with_next) = gain.view().split_at_col(border);
            multiply(own.view_mut(), Accum::Add, with_border, outer.view(), -1.0);
            let next = x.view().subrows(first + width, with_next.ncols());
            multiply(own.view_mut(), Accum::Add, with_next, next, -1.0);
            x.view_mut().subrows_mut(first, width).copy_from(own.view());
        }
        check_interrupt().map(|()| x)
    }

    pub fn inverse(&self) -> Result<BorderedInverse> {
        let mut corner = self.corner.inverse()?;
        corner.mirror();
        let (border, mut steps, mut links) = (corner.rows, Vec::<Columns>::new(), Vec::new());
        for (factor, gain) in self.steps.iter().rev() {
            let (with_border, with_next) = gain.view().split_at_col(border);
            let mut rows = Columns::zeros(gain.rows, gain.cols);
            let outer = rows.view_mut().subcols_mut(0, border);
            multiply(outer, Accum::Replace, with_border, corner.view(), -1.0);
            if let Some(next) = steps.last().filter(|_| gain.cols > border) {
                let across = next.view().subcols(0, border).transpose();
                let link = rows.view_mut().subcols_mut(border, gain.rows);
                multiply(link, Accum::Replace, with_border, across, -1.0);
                multiply(rows.view_mut(), Accum::Add, with_next, next.view(), -1.0);
            }
            let mut own = factor.inverse()?;
            multiply_lower(own.view_mut(), Accum::Add, rows.view(), gain.view().transpose(), -1.0);
            own.mirror();
            let values = rows.values.split_off(gain.rows * border);
            links.push(Columns { rows: gain.rows, cols: gain.cols - border, values });
            rows.values.append(&mut own.values);
            steps.push(Columns { cols: border + gain.rows, ..rows });
            check_interrupt()?;
        }
        steps.reverse();
        links.reverse();
        Ok(BorderedInverse { blocks: Bordered { corner, steps }, links })
    }
}
