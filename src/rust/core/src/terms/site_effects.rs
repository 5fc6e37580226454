//! A field's subgrid variation at some sites, as weights of their own.
//!
//! That variation is usually counted as noise. It needs a weight where rows share a site but differ
//! in another term, since their noise would not be independent.

use super::normal::Normal;
use super::{Instance, Term};
use crate::Result;
use crate::linalg::Graph;
use crate::spde::Places;
use std::sync::Arc;

pub struct SiteEffects {
    pub field: Arc<dyn Term>,
    pub sites: Places,
    /// The variance of an effect, which is never negative, and its derivative, from `δ`.
    pub variance: fn(f64) -> [f64; 2],
}

impl Term for SiteEffects {
    fn parameters(&self) -> &[usize] {
        self.field.parameters()
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::new(Graph::isolated(self.sites.count()))
    }

    fn at(&self, own: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let field = self.field.at(own)?;
        let [delta, _] = field.variances(&self.sites)?;
        let variances: Vec<[f64; 2]> = delta.into_iter().map(self.variance).collect();
        let scale = variances.iter().map(|[variance, _]| variance.sqrt()).collect();
        let log_scale = move || {
            let mut slopes = field.slopes()?.subgrid(&self.sites)?;
            for (slope, &[variance, by]) in
                slopes.iter_mut().flat_map(|x| x.iter_mut().zip(&variances))
            {
                *slope *= if variance > 0.0 { by / variance / 2.0 } else { 0.0 };
            }
            Ok(slopes)
        };
        Ok(Normal::boxed(1, scale, log_scale, None))
    }
}
