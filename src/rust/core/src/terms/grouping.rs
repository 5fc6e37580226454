//! The correlated effects of one level of a grouping, such as an intercept and a slope.
//!
//! Its parameters are the logarithms of the standard deviations and then, row by row, the inverse
//! hyperbolic tangents of the partial correlations: that of each effect with each earlier one,
//! given those before that. Any values give a valid covariance.

use super::correlation::Correlation;
use super::normal::Normal;
use super::{Instance, Term};
use crate::linalg::Graph;
use crate::{Error, Result, ensure};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, Par};
use std::sync::Arc;

pub struct Grouping {
    width: usize,
    parameters: Vec<usize>,
}

impl Grouping {
    /// From the indices in `theta` of its two kinds of parameter.
    pub fn new(deviations: Vec<usize>, correlations: Vec<usize>) -> Result<Self> {
        let width = deviations.len();
        ensure!(
            width > 0 && correlations.len() == width * (width - 1) / 2,
            "A grouping needs a correlation for each pair of its effects."
        );
        Ok(Self { width, parameters: [deviations, correlations].concat() })
    }

    fn correlation(&self, partial: &[f64]) -> Result<Correlation<'static>> {
        let width = self.width;
        let pairs = || (0..width).flat_map(|row| (0..row).map(move |col| (row, col))).zip(partial);
        // The diagonal holds the length that is left for the rest of its row.
        let (mut root, mut left) = (Mat::<f64>::identity(width, width), Vec::new());
        for ((row, col), x) in pairs() {
            left.push(root[(row, row)]);
            root[(row, col)] = x.tanh() * root[(row, row)];
            root[(row, row)] /= x.cosh();
        }
        if (0..width).any(|at| root[(at, at)] < 1e-7) {
            return Err(Error::Accuracy("The effects of a grouping are too correlated.".into()));
        }
        let mut slopes = vec![Mat::zeros(width, width); width];
        for (((row, col), x), left) in pairs().zip(left) {
            let mut moved = Mat::zeros(width, width);
            moved[(row, col)] = left / x.cosh().powi(2);
            (col + 1..=row).for_each(|later| moved[(row, later)] = -x.tanh() * root[(row, later)]);
            slopes.push(&moved * root.transpose() + &root * moved.transpose());
        }
        let mut inverse = Mat::zeros(width, width);
        invert_lower_triangular(inverse.as_mut(), root.as_ref(), Par::Seq);
        Ok(Correlation::of_root(
            root,
            inverse.transpose() * &inverse,
            Box::new(move || Ok(slopes.clone())),
        ))
    }
}

impl Term for Grouping {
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
        let (deviations, partial) = values.split_at(self.width);
        let unit = |at: usize| (0..self.width).map(|effect| f64::from(effect == at)).collect();
        let log_scale = move || Ok((0..self.parameters.len()).map(unit).collect());
        let correlation = (self.width > 1).then(|| self.correlation(partial)).transpose()?;
        let scale = deviations.iter().map(|log| log.exp()).collect();
        Ok(Normal::boxed(self.width, scale, log_scale, correlation))
    }
}
