//! The penalised coefficients of a smooth, in the basis in which its penalty is the identity.
//!
//! They are one vertex, since nearly every row has them all. The one parameter is the logarithm of
//! their standard deviation.

use super::normal::Normal;
use super::{Instance, Term};
use crate::linalg::Graph;
use crate::{Result, ensure};
use std::sync::Arc;

pub struct Smooth {
    width: usize,
    parameters: [usize; 1],
}

impl Smooth {
    /// `deviation` is the index of the parameter in `theta`.
    pub fn new(width: usize, deviation: usize) -> Result<Self> {
        ensure!(width > 0, "A smooth needs a coefficient.");
        Ok(Self { width, parameters: [deviation] })
    }
}

impl Term for Smooth {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::new(Graph::isolated(1))
    }

    fn width(&self) -> usize {
        self.width
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let log_scale = || Ok(vec![vec![1.0; self.width]]);
        Ok(Normal::boxed(self.width, vec![values[0].exp(); self.width], log_scale, None))
    }
}
