//! A Matérn field on a mesh. Its parameters are those of its [`Definition`].
//!
//! [`Definition`]: crate::spde::Definition

use super::{Adjoint, Instance, Slopes, Solve, Term};
use crate::kernel::Sites;
use crate::linalg::random::Stream;
use crate::linalg::{Columns, Graph, Pivot};
use crate::mesh::vector::Point;
use crate::spde::{
    Elements, Field, Places, Resolvents, Sensitivity, Space, Spde, Tangent, Tensor, get_or_make,
};
use crate::{Result, ensure};
use std::sync::{Arc, OnceLock};

pub struct MeshField {
    spde: Spde,
    parameters: Vec<usize>,
    stretch: Tensor,
}

impl MeshField {
    /// `indices` locate in `theta` the parameters of `nu`, the scale, the amplitude and `H`.
    /// `stretch` takes points to where the field is about isotropic.
    pub fn new(spde: Spde, indices: [Vec<usize>; 4], stretch: Tensor) -> Result<Self> {
        let matching = spde.definition.parameter_counts() == indices.each_ref().map(Vec::len);
        ensure!(matching, "The model has parameters without a value.");
        Ok(Self { spde, parameters: indices.concat(), stretch })
    }

    pub fn spde(&self) -> &Spde {
        &self.spde
    }

    /// The field at the whole vector of parameters.
    pub fn field(&self, theta: &[f64]) -> Result<Field<'_>> {
        let values = self.parameters.iter().filter_map(|&at| theta.get(at).copied());
        self.spde.at(&values.collect::<Vec<_>>())
    }
}

impl Term for MeshField {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::clone(&self.spde.space.graph)
    }

    fn space(&self) -> Option<&Space> {
        Some(&self.spde.space)
    }

    fn positions(&self) -> Vec<Option<Point>> {
        self.spde.space.corners()
    }

    /// With lumped mass the discrete field is too rough, so it has no subgrid field.
    fn sites(&self, places: &Places, copy: Vec<u32>) -> Result<Option<Sites>> {
        let consistent = self.spde.space.elements != Elements::Lumped;
        consistent.then(|| Sites::subgrid(&self.spde, places, copy, &self.stretch)).transpose()
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        Ok(Box::new(FieldInstance { field: self.spde.at(values)?, resolvents: OnceLock::new() }))
    }

    fn ridge_shift(&self, values: &[f64], frequency: f64) -> f64 {
        self.spde.definition.spectral_level(values, frequency)
    }

    /// The approximation has a slight kink at whole `α`, so `ν` steps away from the nearest.
    fn smooth_sides(&self, values: &[f64]) -> Vec<f64> {
        let mut sides = vec![1.0; values.len()];
        if self.spde.definition.nu.is_none() {
            let alpha = values[0].exp() + self.spde.space.dim as f64 / 2.0;
            sides[0] = (alpha - alpha.round()).signum();
        }
        sides
    }
}

struct FieldInstance<'a> {
    field: Field<'a>,
    resolvents: OnceLock<Resolvents>,
}

fn resolvents<'r>(kept: &'r OnceLock<Resolvents>, field: &Field) -> Result<&'r Resolvents> {
    get_or_make(kept, || Resolvents::new(field))
}

impl Instance for FieldInstance<'_> {
    fn pivots(&self) -> &[Pivot] {
        self.field.system().node_pivots()
    }

    fn scale(&self) -> &[f64] {
        &self.field.scale
    }

    fn add_block(&self, slot: usize, diagonal: bool, weight: f64, out: &mut [f64], stride: usize) {
        self.field.system().add_slot(slot, diagonal, weight, out, stride);
    }

    fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        self.field.system().subtract_product(x, true, out);
    }

    fn log_det(&self, keep: bool) -> Result<f64> {
        if keep {
            resolvents(&self.resolvents, &self.field)?.log_det(&self.field)
        } else {
            self.field.prior_log_det()
        }
    }

    fn bytes(&self) -> Result<f64> {
        self.field.prior_bytes()
    }

    fn lost_log_det(&self, solve: Solve) -> Result<f64> {
        self.field.lost_log_det(&self.field.system(), solve)
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        resolvents(&self.resolvents, &self.field)?.sample(&self.field, streams)
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        resolvents(&self.resolvents, &self.field)?.covariance(&self.field, load)
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        let (field, resolvents) = (&self.field, &self.resolvents);
        Ok(Box::new(FieldSlopes { field, resolvents, tangents: field.tangents()? }))
    }
}

struct FieldSlopes<'a> {
    field: &'a Field<'a>,
    resolvents: &'a OnceLock<Resolvents>,
    tangents: Vec<Tangent>,
}

impl Slopes for FieldSlopes<'_> {
    fn log_scale(&self) -> Vec<&[f64]> {
        self.tangents.iter().map(|tangent| &tangent.log_scale[..]).collect()
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        let mut sensitivity = Sensitivity::zero(self.field);
        sensitivity.add_log_det(resolvents(self.resolvents, self.field)?)?;
        Ok(sensitivity.gradient(&self.tangents))
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        Box::new((Sensitivity::zero(self.field), &self.tangents[..]))
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        resolvents(self.resolvents, self.field)?.covariance_slopes(self.field, load, &self.tangents)
    }
}

impl Adjoint for (Sensitivity<'_>, &[Tangent]) {
    fn add_trace(&mut self, slot: usize, diagonal: bool, block: &[f64], weight: f64) {
        self.0.add_trace(slot, diagonal, block, weight);
    }

    fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64) {
        self.0.add_form(x, y, weight);
    }

    fn gradient(&self) -> Vec<f64> {
        self.0.gradient(self.1)
    }
}
