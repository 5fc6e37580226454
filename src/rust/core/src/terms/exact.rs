//! A stationary Matérn field without a mesh. It has no weights: a model that holds one works with
//! the covariance of its data, whole or in Vecchia's approximation.

use super::normal::Normal;
use super::{Instance, Term};
use crate::kernel::{Inducing, Sites, Vecchia};
use crate::linalg::Graph;
use crate::spde::{Definition, Places, Tensor};
use crate::{Result, ensure};
use std::sync::Arc;

/// The least and the most pieces of an area, and those that all areas of the data share. Large
/// areas need more, and every pair of pieces costs time.
const PIECES: [usize; 3] = [5, 16, 600];

pub struct ExactField {
    definition: Definition,
    parameters: Vec<usize>,
    stretch: Tensor,
    coarse: bool,
    vecchia: Option<Vecchia>,
    inducing: Option<Arc<Inducing>>,
}

impl ExactField {
    /// The arguments are those of a field on a mesh of one node.
    pub fn new(definition: Definition, indices: [Vec<usize>; 4], stretch: Tensor) -> Result<Self> {
        definition.check(1)?;
        definition.diffusion.check(definition.dim, definition.dim, None)?;
        let matching = definition.parameter_counts() == indices.each_ref().map(Vec::len);
        ensure!(matching, "The model has parameters without a value.");
        let (parameters, vecchia, inducing) = (indices.concat(), None, None);
        Ok(Self { definition, parameters, stretch, coarse: false, vecchia, inducing })
    }

    /// The same with as few pieces of areas as will do for a start.
    pub fn coarse(self) -> Self {
        Self { coarse: true, ..self }
    }

    pub fn approximated(self, vecchia: Vecchia) -> Self {
        Self { vecchia: Some(vecchia), inducing: None, ..self }
    }

    pub fn induced(self, inducing: Inducing) -> Self {
        Self { vecchia: None, inducing: Some(Arc::new(inducing)), ..self }
    }
}

impl Term for ExactField {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::new(Graph::isolated(0))
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn pieces(&self, areas: usize) -> usize {
        if self.coarse { 1 } else { (PIECES[2] / areas.max(1)).clamp(PIECES[0], PIECES[1]) }
    }

    fn sites(&self, places: &Places, copy: Vec<u32>) -> Result<Option<Sites>> {
        let mut sites = Sites::exact(&self.definition, places, copy, &self.stretch)?;
        (sites.vecchia, sites.inducing) = (self.vecchia, self.inducing.clone());
        Ok(Some(sites))
    }

    fn at(&self, _: &[f64]) -> Result<Box<dyn Instance + '_>> {
        Ok(Normal::empty(self.parameters.len()))
    }

    fn ridge_shift(&self, values: &[f64], frequency: f64) -> f64 {
        self.definition.spectral_level(values, frequency)
    }
}
