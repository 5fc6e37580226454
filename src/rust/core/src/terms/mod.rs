//! The random terms `Zₖ uₖ` of a linear predictor.
//!
//! A term describes one copy of its weights `u`. They are `scale · v`, where `v` is the first
//! variables of each vertex of a graph, and has as its precision the Schur complement onto those
//! variables of a sparse symmetric matrix `M₀`. Copies, designs and data belong to the model.

mod condensed;
mod correlation;
mod dynamic;
mod exact;
mod exponential;
mod field;
mod grouping;
mod intrinsic;
mod markov;
mod normal;
mod smooth;
mod spatial;
mod subgrid;

pub use condensed::Condensed;
pub(crate) use correlation::tolerant_factor;
pub use dynamic::Dynamic;
pub use exact::ExactField;
pub use exponential::ExponentialField;
pub use field::MeshField;
pub use grouping::Grouping;
pub use intrinsic::Intrinsic;
pub use markov::Markov;
pub use smooth::Smooth;
pub use spatial::Spatial;
pub use subgrid::Subgrid;

use crate::Result;
use crate::kernel::{Conditionals, Neighbourhoods, Sites};
use crate::linalg::random::Stream;
use crate::linalg::{Columns, Graph, Pivot, add_scaled};
use crate::mesh::vector::Point;
use crate::spde::{Places, Space};
use crate::time::Timeline;
use rayon::prelude::*;
use std::sync::Arc;

/// The columns of a dense covariance that are computed at a time, so that they stay in the cache.
pub(crate) const PANEL: usize = 32;

/// A term whose parameters are still to be given.
pub trait Term: Send + Sync {
    /// The index in `theta` of each of its parameters. Terms may share indices.
    fn parameters(&self) -> &[usize];

    /// The pattern of `M₀`.
    fn graph(&self) -> Arc<Graph>;

    /// The weights at each vertex.
    fn width(&self) -> usize {
        1
    }

    /// The columns of the basis of a place.
    fn basis_size(&self) -> usize {
        self.graph().n() * self.width()
    }

    /// Whether a row with many of its weights must be kept from joining them all to each other.
    fn has_wide_rows(&self) -> bool {
        self.width() == 1
    }

    /// For ordering, where the vertices are and when. Either is empty if none has any.
    fn positions(&self) -> Vec<Option<Point>> {
        Vec::new()
    }

    fn times(&self) -> Vec<f64> {
        Vec::new()
    }

    /// For a field in time: the field at one time, and its times.
    fn in_time(&self) -> Option<(&Arc<dyn Term>, &Timeline)> {
        None
    }

    /// The times of one copy.
    fn layers(&self) -> usize {
        self.in_time().map_or(1, |(_, timeline)| timeline.times().len())
    }

    /// For a field that has weights only at the places of the data: the field in space.
    fn at_stations(&self) -> Option<&Arc<dyn Term>> {
        None
    }

    /// The space of a term that lives on a mesh.
    fn space(&self) -> Option<&Space> {
        None
    }

    /// Whether it is an exact field, given wholly by the dense covariance of its [`Term::sites`].
    fn is_exact(&self) -> bool {
        false
    }

    /// About how many pieces of an area its [`Term::sites`] need, if the data have this many
    /// `areas`. A subgrid field needs few, since it adds little to an average.
    fn pieces(&self, _areas: usize) -> usize {
        1
    }

    /// What a field has beyond its weights, at distinct places of some copies.
    fn sites(&self, _places: &Places, _copy: Vec<u32>) -> Result<Option<Sites>> {
        Ok(None)
    }

    /// For a subgrid field, the sites on which each of its sites is regressed.
    fn neighbourhoods(&self) -> Option<&Neighbourhoods> {
        None
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>>;

    /// The shift of the term's log amplitude that gives a quantity that data determine well, if
    /// they resolve up to this frequency. It must not depend on the amplitude.
    fn ridge_shift(&self, _values: &[f64], _frequency: f64) -> f64 {
        0.0
    }

    /// For each of its parameters, the sign of a small step that crosses no kink of the likelihood.
    fn smooth_sides(&self, values: &[f64]) -> Vec<f64> {
        vec![1.0; values.len()]
    }
}

/// Given a state `mode` of the weights' variables and columns of the term's state, adds the data's
/// term of the system times `mode` to the first column, and solves with the whole system.
pub type Solve<'s> = &'s dyn Fn(&[f64], &mut Columns) -> Result<()>;

/// A term at given parameters.
pub trait Instance: Send + Sync {
    /// How the variables of a vertex are eliminated.
    fn pivots(&self) -> &[Pivot];

    /// One for each weight.
    fn scale(&self) -> &[f64];

    /// Adds `weight` times the block of `M₀` at a slot to `out`, whose columns are `stride` apart.
    fn add_block(&self, slot: usize, diagonal: bool, weight: f64, out: &mut [f64], stride: usize);

    /// `out -= M₀ x`.
    fn subtract_product(&self, x: &[f64], out: &mut [f64]);

    /// `log |det M₀|`. With `keep`, the work is kept for derivatives and draws.
    fn log_det(&self, keep: bool) -> Result<f64>;

    /// The bytes of the work that can be kept.
    fn bytes(&self) -> Result<f64> {
        Ok(0.0)
    }

    /// The rounding error in the log-determinant of a system that holds `M₀`.
    fn lost_log_det(&self, _solve: Solve) -> Result<f64> {
        Ok(0.0)
    }

    /// One draw of the weights from each stream.
    fn sample(&self, streams: &mut [Stream]) -> Result<Columns>;

    /// `Σ load` for the covariance `Σ` of the weights.
    fn covariance(&self, load: &Columns) -> Result<Columns>;

    /// The regressions of any [`Term::neighbourhoods`].
    fn conditionals(&self) -> Option<&Conditionals> {
        None
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>>;
}

/// The derivatives of an [`Instance`]. Every result has one element for each of the term's
/// parameters.
pub trait Slopes: Send + Sync {
    /// The derivatives of the logarithm of the scale.
    fn log_scale(&self) -> Vec<&[f64]>;

    /// The derivatives of `log |det M₀|`.
    fn log_det(&self) -> Result<Vec<f64>>;

    /// The derivatives of any [`Instance::conditionals`].
    fn conditionals(&self) -> &[Conditionals] {
        &[]
    }

    /// An empty sum of derivatives of `M₀`.
    fn adjoint(&self) -> Box<dyn Adjoint + '_>;

    /// `∂Σ load` for the covariance `Σ` of the weights: all columns for one parameter, and then
    /// all for the next.
    fn covariance(&self, load: &Columns) -> Result<Columns>;

    /// `tr(by ∂Σ)`.
    fn traces(&self, by: &Columns) -> Result<Vec<f64>> {
        let of_panel = |first: usize| {
            let some = Vec::from_iter((first..by.cols).take(PANEL).map(|col| col as u32));
            let moved = self.covariance(&by.take(&some))?;
            let of_parameter = |x: &[f64]| x[first..].iter().step_by(by.rows + 1).sum::<f64>();
            Ok(Vec::from_iter(moved.values.chunks(by.rows * some.len()).map(of_parameter)))
        };
        let panels = (0..by.cols).into_par_iter().step_by(PANEL).map(of_panel);
        let mut sums = vec![0.0; self.log_scale().len()];
        panels.collect::<Result<Vec<_>>>()?.iter().for_each(|x| add_scaled(&mut sums, 1.0, x));
        Ok(sums)
    }
}

/// A sum of inner products with the derivatives of `M₀`.
pub trait Adjoint {
    /// Adds what the block of `Z` at a slot and its mirror contribute to `weight · tr(Z ∂M₀)`.
    fn add_trace(&mut self, slot: usize, diagonal: bool, block: &[f64], weight: f64);

    /// Adds `weight · xᵀ ∂M₀ y`.
    fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64);

    fn gradient(&self) -> Vec<f64>;
}
