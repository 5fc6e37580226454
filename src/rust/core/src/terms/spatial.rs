//! The covariance in space of a field of either engine, without any subgrid field.

use super::{Instance, Term};
use crate::kernel::{Kernel, Weighted};
use crate::linalg::{Columns, sparse_row};
use crate::spde::Places;
use crate::{Result, memory};
use std::ops::Range;
use std::sync::Arc;

/// A field that has no time, at given parameters.
pub struct Spatial<'a> {
    field: &'a dyn Term,
    values: Vec<f64>,
    pub instance: Box<dyn Instance + 'a>,
}

fn plain(kernel: &Kernel, places: Range<usize>) -> Vec<Weighted> {
    places.map(|place| (kernel.sites.first(place), 1.0)).collect()
}

impl<'a> Spatial<'a> {
    /// `values` may go on with further parameters.
    pub fn new(field: &'a dyn Term, values: &[f64]) -> Result<Self> {
        let values = values[..field.parameters().len()].to_vec();
        Ok(Self { field, instance: field.at(&values)?, values })
    }

    /// The kernel of an exact field at some places.
    pub fn kernel(&self, places: &Places) -> Result<Option<Kernel>> {
        let sites =
            self.field.is_exact().then(|| self.field.sites(places, vec![0; places.count()]));
        let sites = sites.transpose()?.flatten();
        sites.map(|sites| Kernel::new(&Arc::new(sites), &self.values)).transpose()
    }

    /// The covariances, with a row for each of `many` places and a column for each of a `few`.
    pub fn between(&self, many: &Places, few: &Places) -> Result<Columns> {
        let (rows, cols) = (many.count(), few.count());
        memory::require(8.0 * cols as f64 * (rows + 12 * few.basis.cols()) as f64)?;
        let Some(kernel) = self.kernel(&many.chain(few))? else {
            let load = Columns::of_rows(&few.basis, 0..cols);
            return Ok(self.instance.covariance(&load)?.at_places(&many.basis));
        };
        let others = plain(&kernel, 0..rows);
        Ok(Columns::build(rows, cols, |col, out| {
            kernel.add_covariances((kernel.sites.first(rows + col), 1.0), &others, out);
        }))
    }

    /// The derivative of the covariance among some places in each parameter.
    pub fn slopes(&self, places: &Places) -> Result<Vec<Columns>> {
        let (size, count) = (places.count(), self.values.len());
        memory::require(
            8.0 * (count * size) as f64 * (2 * size + 12 * places.basis.cols()) as f64,
        )?;
        let Some(kernel) = self.kernel(places)? else {
            let load = Columns::of_rows(&places.basis, 0..size);
            let all = self.instance.slopes()?.covariance(&load)?.at_places(&places.basis);
            let square =
                |entries: &[f64]| Columns { rows: size, cols: size, values: entries.to_vec() };
            return Ok(all.values.chunks(size * size).map(square).collect());
        };
        Ok(kernel.slopes().among(&plain(&kernel, 0..size)))
    }

    /// On a mesh this takes a solve for each node that the places touch.
    pub fn variances(&self, places: &Places) -> Result<Vec<f64>> {
        if let Some(kernel) = self.kernel(places)? {
            let all = plain(&kernel, 0..places.count());
            return Ok(all.into_iter().map(|place| kernel.variance(place)).collect());
        }
        let (size, by_node) = (places.basis.cols(), places.basis.to_csc().transpose_into());
        let used =
            Vec::from_iter((0..size).filter(|&node| !sparse_row(&by_node, node).0.is_empty()));
        let mut variances = vec![0.0; places.count()];
        for nodes in used.chunks(Columns::block_width(size)) {
            let load = Columns::build(size, nodes.len(), |at, out| out[nodes[at]] = 1.0);
            let found = self.instance.covariance(&load)?;
            for (col, &node) in nodes.iter().enumerate() {
                let (rows, fractions) = sparse_row(&by_node, node);
                for (row, fraction) in rows.iter().map(|&row| row as usize).zip(fractions) {
                    variances[row] += fraction * found.row_product(col, &places.basis, row);
                }
            }
        }
        Ok(variances)
    }
}
