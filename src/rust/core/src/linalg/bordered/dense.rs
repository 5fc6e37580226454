//! Steps that may be linked, and whose blocks with the border are dense.

use super::{StepBlocks, dense_across, occupied, pick, place, widened};
use crate::Result;
use crate::linalg::{Cholesky, Columns, multiply, multiply_lower};
use crate::runtime::check_interrupt;
use faer::Accum;

pub(super) struct Step {
    pub used: Vec<u32>,
    /// Of its Schur complement.
    pub factor: Cholesky,
    /// The solution with that for its blocks with the border, and with any next step that it is
    /// linked to.
    gain: Columns,
}

/// Each step comes as the variables that it uses, its own block and that with the border.
pub(super) fn eliminate(
    corner: &mut Columns,
    steps: Vec<(Vec<u32>, Columns, Columns)>,
    link: impl Fn(usize) -> Option<Columns>,
) -> Result<Vec<Step>> {
    let (border, mut steps) = (corner.rows, steps.into_iter().peekable());
    let (mut done, mut before) = (Vec::<Step>::new(), None::<Columns>);
    while let Some((used, own, across)) = steps.next() {
        let (mut outer, mut own) = (pick(across.view(), &used), own.among(&used));
        if let Some((link, Step { gain, .. })) = before.as_ref().zip(done.last()) {
            let (with_border, with_own) = gain.view().split_at_col(border);
            multiply(outer.view_mut(), Accum::Add, link.view().transpose(), with_border, -1.0);
            multiply_lower(own.view_mut(), Accum::Add, link.view().transpose(), with_own, -1.0);
            check_interrupt()?;
        }
        let factor = Cholesky::new(own)?;
        before =
            steps.peek().and_then(|next| Some(pick(link(done.len())?.view(), &used).take(&next.0)));
        let mut gain = outer.clone();
        if let Some(link) = &before {
            gain.values.extend(&link.values);
            gain.cols += link.cols;
        }
        let gain = factor.solve(gain)?;
        let (left, right) = (outer.view().transpose(), gain.view().subcols(0, border));
        multiply_lower(corner.view_mut(), Accum::Add, left, right, -1.0);
        done.push(Step { used, factor, gain });
    }
    Ok(done)
}

impl Step {
    /// Takes what its `load` explains from that of the border, and from that of any `next` step.
    fn pass_on(&self, load: &Columns, outer: &mut Columns, next: Option<&mut Columns>) {
        let (with_border, with_next) = self.gain.view().split_at_col(outer.rows);
        multiply(outer.view_mut(), Accum::Add, with_border.transpose(), load.view(), -1.0);
        if let Some(next) = next.filter(|_| with_next.ncols() > 0) {
            multiply(next.view_mut(), Accum::Add, with_next.transpose(), load.view(), -1.0);
        }
    }
}

/// From the loads of the border and of each step, their parts of the solution.
pub(super) fn solve(
    steps: &[Step],
    corner: &Cholesky,
    (mut outer, mut loads): (Columns, Vec<Columns>),
) -> Result<(Columns, Vec<Columns>)> {
    for (at, step) in steps.iter().enumerate() {
        let (done, later) = loads.split_at_mut(at + 1);
        step.pass_on(&done[at], &mut outer, later.first_mut());
    }
    let (outer, mut found) = (corner.solve(outer)?, Vec::<Columns>::new());
    for (Step { factor, gain, .. }, load) in steps.iter().zip(loads).rev() {
        let (mut own, (with_border, with_next)) =
            (factor.solve(load)?, gain.view().split_at_col(outer.rows));
        multiply(own.view_mut(), Accum::Add, with_border, outer.view(), -1.0);
        if let Some(next) = found.last().filter(|_| with_next.ncols() > 0) {
            multiply(own.view_mut(), Accum::Add, with_next, next.view(), -1.0);
        }
        found.push(own);
    }
    found.reverse();
    Ok((outer, found))
}

/// What the steps add to the cross products. It leaves the load of the border's Schur complement.
pub(super) fn cross_products(
    steps: &[Step],
    outer: &mut Columns,
    mut loads: Vec<Columns>,
) -> Result<Columns> {
    let mut products = Columns::zeros(outer.cols, outer.cols);
    for (at, step) in steps.iter().enumerate() {
        let cols = occupied(&loads[at]);
        let blank = |x: &Columns| Columns::zeros(x.rows, cols.len());
        let (load, mut passed, mut next) =
            (loads[at].take(&cols), blank(outer), loads.get(at + 1).map(blank));
        step.pass_on(&load, &mut passed, next.as_mut());
        outer.add_to(&cols, &passed);
        next.into_iter().for_each(|next| loads[at + 1].add_to(&cols, &next));
        let white = step.factor.whiten(load)?;
        products.add_among(&cols, &Columns::product(white.view().transpose(), white.view()));
    }
    Ok(products)
}

/// The blocks of each step in an inverse that has this `corner`, and their links.
pub(super) fn invert(
    steps: &[Step],
    corner: &Columns,
    width: usize,
) -> Result<(Vec<StepBlocks>, Vec<Columns>)> {
    let (border, mut found, mut links) = (corner.rows, Vec::new(), Vec::new());
    // The variables of the next step, and its rows in the columns of the border and in its own.
    let mut later = None::<(&[u32], Columns)>;
    for Step { used, factor, gain } in steps.iter().rev() {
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
        let across = dense_across(rows.view().subcols(0, border), used, width);
        found.push((widened(own.view(), used, width), across));
        links.push(link);
        rows.values.truncate(gain.rows * border);
        rows.values.append(&mut own.values);
        rows.cols = border + gain.rows;
        later = Some((used, rows));
        check_interrupt()?;
    }
    found.reverse();
    links.reverse();
    Ok((found, links))
}
