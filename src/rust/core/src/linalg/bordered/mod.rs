//! A positive definite matrix that is block tridiagonal but for a border.
//!
//! The variables of the border come first, and then those of each *step*. The steps are eliminated
//! in their order, and the border last. Any list of variables is sorted, and has those of at most one
//! step. Steps that are not linked may meet the border in few entries.

mod dense;
mod sparse;
#[cfg(test)]
mod tests;

use super::{Cholesky, Columns, add_scaled, pick, sparse_row};
use crate::runtime::check_interrupt;
use crate::{Result, SparseMatrix};
use faer::{MatMut, MatRef};
use std::ops::Range;

/// The blocks of such a matrix, or of its inverse, but for those between two steps.
pub struct Bordered {
    corner: Columns,
    /// For each step: its rows in its own columns, and in those of the border.
    own: Vec<Columns>,
    across: Vec<Across>,
}

/// A step's own block, and that with the border.
type StepBlocks = (Columns, Across);

enum Across {
    Dense(Columns),
    /// The row, the column and the value of entries that are to be summed.
    Entries(Vec<(u32, u32, f64)>),
    /// Those of an inverse where the matrix has entries.
    Selected(SparseMatrix),
}

pub struct BorderedFactor {
    corner: Cholesky,
    /// The variables that each step has room for.
    width: usize,
    steps: Steps,
}

/// A step has only the variables that it `used`. The others are zero in a solution and in the inverse.
enum Steps {
    Dense(Vec<dense::Step>),
    Sparse(Vec<sparse::Step>),
}

pub struct BorderedInverse {
    pub blocks: Bordered,
    /// The block of each step with the next, if they are linked.
    pub links: Vec<Columns>,
}

/// Consecutive variables in a list: their positions there, and the first.
struct Run {
    positions: Range<usize>,
    first: usize,
}

fn runs(variables: &[u32]) -> Vec<Run> {
    let mut end = 0;
    let of_run = |run: &[u32]| {
        end += run.len();
        Run { positions: end - run.len()..end, first: run[0] as usize }
    };
    variables.chunk_by(|a, b| a + 1 == *b).map(of_run).collect()
}

/// Puts `values` in some `rows` and `cols` of a matrix.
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

/// The columns of a matrix that are not all zero.
fn occupied(x: &Columns) -> Vec<u32> {
    (0..x.cols as u32).filter(|&col| x.col(col as usize).iter().any(|&x| x != 0.0)).collect()
}

impl Across {
    /// Adds to `values` its entries in one row and some columns.
    fn extend_by_row(&self, values: &mut Vec<f64>, row: usize, cols: &[u32]) {
        match self {
            Self::Dense(block) => {
                values.extend(cols.iter().map(|&col| block.col(col as usize)[row]))
            }
            Self::Selected(block) => {
                let (known, entries) = sparse_row(block, row);
                let mut left = known.iter().zip(entries);
                let mut next = |col| left.find(|entry| entry.0 == col).expect("it was selected").1;
                values.extend(cols.iter().map(&mut next));
            }
            Self::Entries(_) => unreachable!("only an inverse is read"),
        }
    }
}

impl Bordered {
    /// If it is `sparse`, its steps must not be linked.
    pub fn zeros(border: usize, width: usize, steps: usize, sparse: bool) -> Self {
        let steps = || (0..steps).filter(|_| width > 0);
        let across = |_| match sparse {
            true => Across::Entries(Vec::new()),
            false => Across::Dense(Columns::zeros(width, border)),
        };
        Self {
            corner: Columns::zeros(border, border),
            own: steps().map(|_| Columns::zeros(width, width)).collect(),
            across: steps().map(across).collect(),
        }
    }

    /// Those of some variables that are in the border, the step of the others, and their positions
    /// in it.
    fn split<'v>(&self, variables: &'v [u32]) -> (&'v [u32], usize, Vec<u32>) {
        let (border, width) = (self.corner.rows, self.own.first().map_or(1, |own| own.rows));
        let (outer, inner) =
            variables.split_at(variables.partition_point(|&at| (at as usize) < border));
        let step = inner.first().map_or(0, |&at| (at as usize - border) / width);
        (outer, step, inner.iter().map(|at| at - (border + step * width) as u32).collect())
    }

    /// Adds `weight` times a symmetric block among some variables, below the diagonal.
    pub fn add(&mut self, variables: &[u32], weight: f64, block: &Columns) {
        let (outer, step, inner) = self.split(variables);
        let (outer_runs, inner_runs) = (runs(outer), runs(&inner));
        let add = |runs: &[Run], first: usize, column: &[f64], out: &mut [f64]| {
            for run in runs.iter().filter(|run| run.positions.end > first) {
                let skipped = first.saturating_sub(run.positions.start);
                let values = &column[run.positions.start + skipped..run.positions.end];
                add_scaled(&mut out[run.first + skipped..], weight, values);
            }
        };
        for (at, &col) in outer.iter().enumerate() {
            let (upper, lower) = block.col(at).split_at(outer.len());
            add(&outer_runs, at, upper, self.corner.col_mut(col as usize));
            if let Some(Across::Dense(across)) = self.across.get_mut(step) {
                add(&inner_runs, 0, lower, across.col_mut(col as usize));
            }
        }
        for (at, &col) in inner.iter().enumerate() {
            let (upper, lower) = block.col(outer.len() + at).split_at(outer.len());
            add(&inner_runs, at, lower, self.own[step].col_mut(col as usize));
            if let Across::Entries(entries) = &mut self.across[step] {
                entries.extend(outer.iter().zip(upper).map(|(&other, x)| (col, other, weight * x)));
            }
        }
    }

    /// The block of some `rows` and `cols` of an inverse, which between them have one step.
    pub fn between(&self, rows: &[u32], cols: &[u32]) -> Columns {
        let ((outer, step, inner), (cols_outer, cols_step, cols_inner)) =
            (self.split(rows), self.split(cols));
        let (outer_runs, inner_runs) = (runs(outer), runs(&inner));
        let copy = |runs: &[Run], column: &[f64], values: &mut Vec<f64>| {
            runs.iter().for_each(|run| values.extend(&column[run.first..][..run.positions.len()]));
        };
        let (mut values, mut by_rows) = (Vec::with_capacity(rows.len() * cols.len()), Vec::new());
        if let Some(across @ Across::Selected(_)) = self.across.get(step) {
            inner
                .iter()
                .for_each(|&row| across.extend_by_row(&mut by_rows, row as usize, cols_outer));
        }
        for (at, &col) in cols_outer.iter().enumerate() {
            copy(&outer_runs, self.corner.col(col as usize), &mut values);
            match self.across.get(step) {
                Some(Across::Dense(block)) => {
                    copy(&inner_runs, block.col(col as usize), &mut values)
                }
                _ => values.extend(by_rows.iter().skip(at).step_by(cols_outer.len())),
            }
        }
        for col in cols_inner.iter().map(|&col| col as usize) {
            self.across[cols_step].extend_by_row(&mut values, col, outer);
            copy(&inner_runs, self.own[cols_step].col(col), &mut values);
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
        let Self { mut corner, own, across } = self;
        let width = own.first().map_or(0, |own| own.rows);
        let (mut blocks, mut entries) = (Vec::new(), Vec::new());
        for (at, (own, across)) in own.into_iter().zip(across).enumerate() {
            match across {
                Across::Dense(across) => blocks.push((used(at), own, across)),
                Across::Entries(across) => entries.push((used(at), own, across)),
                Across::Selected(_) => unreachable!("an inverse is not factorised"),
            }
        }
        let steps = match entries.is_empty() {
            true => Steps::Dense(dense::eliminate(&mut corner, blocks, link)?),
            false => Steps::Sparse(sparse::eliminate(&mut corner, entries)?),
        };
        check_interrupt()?;
        Ok(BorderedFactor { corner: Cholesky::new(corner)?, width, steps })
    }
}

impl BorderedFactor {
    pub fn log_det(&self) -> f64 {
        let of_steps: f64 = match &self.steps {
            Steps::Dense(steps) => steps.iter().map(|step| step.factor.log_det()).sum(),
            Steps::Sparse(steps) => steps.iter().map(|step| step.log_det).sum(),
        };
        self.corner.log_det() + of_steps
    }

    fn used(&self) -> Vec<&[u32]> {
        match &self.steps {
            Steps::Dense(steps) => steps.iter().map(|step| &step.used[..]).collect(),
            Steps::Sparse(steps) => steps.iter().map(|step| &step.used[..]).collect(),
        }
    }

    /// The rows of `x` in the border, and in the variables that each step has used.
    fn divide(&self, x: &Columns) -> (Columns, Vec<Columns>) {
        let border = self.corner.lower().rows;
        let of_step =
            |(at, used)| pick(x.view().subrows(border + at * self.width, self.width), used);
        (x.slice(0..border), self.used().into_iter().enumerate().map(of_step).collect())
    }

    pub fn solve(&self, x: Columns) -> Result<Columns> {
        let (outer, loads) = self.divide(&x);
        let (outer, inner) = match &self.steps {
            Steps::Dense(steps) => dense::solve(steps, &self.corner, (outer, loads))?,
            Steps::Sparse(steps) => sparse::solve(steps, &self.corner, (outer, loads))?,
        };
        let mut found = Columns::zeros(x.rows, x.cols);
        found.view_mut().subrows_mut(0, outer.rows).copy_from(outer.view());
        for (at, (used, own)) in self.used().into_iter().zip(inner).enumerate() {
            let rows = found.view_mut().subrows_mut(outer.rows + at * self.width, self.width);
            place(rows, used, 0..x.cols, own.view());
        }
        check_interrupt().map(|()| found)
    }

    /// `xᵀ A⁻¹ x`. Each step takes only the columns that reach it.
    pub fn cross_products(&self, x: &Columns) -> Result<Columns> {
        let (mut outer, loads) = self.divide(x);
        let mut products = match &self.steps {
            Steps::Dense(steps) => dense::cross_products(steps, &mut outer, loads)?,
            Steps::Sparse(steps) => sparse::cross_products(steps, &mut outer, &loads)?,
        };
        let white = self.corner.whiten(outer)?;
        products.add(1.0, &Columns::product(white.view().transpose(), white.view()));
        check_interrupt().map(|()| products)
    }

    /// Unless it is to be `whole`, sparse steps have only the entries that the matrix has with the
    /// border.
    pub fn inverse(&self, whole: bool) -> Result<BorderedInverse> {
        let mut corner = self.corner.inverse()?;
        corner.mirror();
        let (rows, links) = match &self.steps {
            Steps::Dense(steps) => dense::invert(steps, &corner, self.width)?,
            Steps::Sparse(steps) => {
                (sparse::invert(steps, &corner, (self.width, whole))?, Vec::new())
            }
        };
        let (own, across) = rows.into_iter().unzip();
        Ok(BorderedInverse { blocks: Bordered { corner, own, across }, links })
    }
}

/// A block among the variables that a step has `used`, in one for all of its `width`.
fn widened(own: MatRef<f64>, used: &[u32], width: usize) -> Columns {
    let mut found = Columns::zeros(width, width);
    place(found.view_mut(), used, used.iter().map(|&at| at as usize), own);
    found
}

/// The same for their rows in the columns of the border.
fn dense_across(across: MatRef<f64>, used: &[u32], width: usize) -> Across {
    let mut found = Columns::zeros(width, across.ncols());
    place(found.view_mut(), used, 0..across.ncols(), across);
    Across::Dense(found)
}
