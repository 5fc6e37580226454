//! A field as its values at a few places, which are one vertex with a dense block.
//!
//! At several times the system is then block tridiagonal, with the cost of one dense factorisation
//! for each time, whatever the order of the approximation.

use super::correlation::Correlation;
use super::normal::Normal;
use super::{Instance, Spatial, Term};
use crate::kernel::Sites;
use crate::linalg::{Columns, Graph};
use crate::spde::{Places, Space};
use crate::{Result, SparseMatrix};
use faer::Mat;
use std::sync::Arc;

pub struct Condensed {
    field: Arc<dyn Term>,
    /// `None` stands for the stations of the data, not yet known. The field then has no weights.
    places: Option<Places>,
}

impl Condensed {
    /// The weights of a field on a mesh, as they are.
    pub fn on_nodes(field: Arc<dyn Term>) -> Self {
        let places = Places::from_basis(SparseMatrix::eye(field.basis_size()));
        Self { field, places: Some(places) }
    }

    /// A field whose values at the places of the data become a further term of a model.
    pub fn on_stations(field: Arc<dyn Term>) -> Self {
        Self { field, places: None }
    }

    /// The term with the field's values at those places.
    pub fn on_places(field: Arc<dyn Term>, places: Places) -> Self {
        Self { field, places: Some(places) }
    }

    /// The standard deviations at some places, and their correlations.
    pub fn standardised(field: &Spatial, places: &Places) -> Result<(Vec<f64>, Columns)> {
        let mut matrix = field.between(places, places)?;
        let variances = Vec::from_iter((0..matrix.cols).map(|at| matrix.col(at)[at]));
        // A boundary may hold a place at zero.
        let least = variances.iter().fold(1e-250, |most, x| x.max(most)) * 1e-30;
        let scale = Vec::from_iter(variances.iter().map(|x| x.max(least).sqrt()));
        matrix.update(|col, out| {
            out.iter_mut().zip(&scale).for_each(|(x, sd)| *x /= sd * scale[col]);
            out[col] = 1.0;
        });
        matrix.mirror();
        Ok((scale, matrix))
    }
}

impl Term for Condensed {
    fn parameters(&self) -> &[usize] {
        self.field.parameters()
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::new(Graph::isolated(usize::from(self.places.is_some())))
    }

    fn width(&self) -> usize {
        self.places.as_ref().map_or(1, Places::count)
    }

    fn basis_size(&self) -> usize {
        self.places.as_ref().map_or(self.field.basis_size(), Places::count)
    }

    fn space(&self) -> Option<&Space> {
        self.field.space()
    }

    fn at_stations(&self) -> Option<&Arc<dyn Term>> {
        self.places.is_none().then_some(&self.field)
    }

    fn pieces(&self, areas: usize) -> usize {
        self.field.pieces(areas)
    }

    fn sites(&self, places: &Places, copy: Vec<u32>) -> Result<Option<Sites>> {
        self.field.sites(places, copy)
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let (count, width) = (values.len(), self.width());
        let Some(places) = &self.places else { return Ok(Normal::empty(count)) };
        let field = Spatial::new(&*self.field, values)?;
        let (scale, matrix) = Self::standardised(&field, places)?;
        let sd = scale.clone();
        // The scale counts as fixed, so the matrix has all of each derivative.
        let slopes = move || {
            let standard =
                |x: Columns| Mat::from_fn(width, width, |a, b| x.col(b)[a] / (sd[a] * sd[b]));
            Ok(field.slopes(places)?.into_iter().map(standard).collect())
        };
        let correlation = Correlation::new(matrix, Box::new(slopes))?;
        let log_scale = move || Ok(vec![vec![0.0; width]; count]);
        Ok(Normal::boxed(width, scale, log_scale, Some(correlation)))
    }

    fn ridge_shift(&self, values: &[f64], frequency: f64) -> f64 {
        self.field.ridge_shift(values, frequency)
    }

    fn smooth_sides(&self, values: &[f64]) -> Vec<f64> {
        self.field.smooth_sides(values)
    }
}
