//! Weights that are a scale times standard normal variables, which may be correlated within a
//! vertex. Every term without edges is such an [`Instance`].

use super::correlation::Correlation;
use super::{Adjoint, Instance, Slopes};
use crate::Result;
use crate::linalg::random::{Stream, white};
use crate::linalg::{Columns, Pivot, add_scaled, dot};
use faer::Mat;

/// Gives the derivative of the logarithm of the scale in each of the term's parameters.
type LogScaleSlopes<'a> = Box<dyn Fn() -> Result<Vec<Vec<f64>>> + Send + Sync + 'a>;

pub(super) struct Normal<'a> {
    pivots: Vec<Pivot>,
    scale: Vec<f64>,
    log_scale: LogScaleSlopes<'a>,
    correlation: Option<Correlation<'a>>,
}

impl<'a> Normal<'a> {
    pub fn boxed(
        width: usize,
        scale: Vec<f64>,
        log_scale: impl Fn() -> Result<Vec<Vec<f64>>> + Send + Sync + 'a,
        correlation: Option<Correlation<'a>>,
    ) -> Box<dyn Instance + 'a> {
        let pivots = correlation.as_ref().map_or(vec![Pivot::Positive; width], Correlation::pivots);
        Box::new(Self { pivots, scale, log_scale: Box::new(log_scale), correlation })
    }

    /// The instance of a term with this many parameters and no weights.
    pub fn empty(parameters: usize) -> Box<dyn Instance + 'a> {
        Self::boxed(1, Vec::new(), move || Ok(vec![Vec::new(); parameters]), None)
    }

    /// `S matrix S load`, where `S` is the scale and a missing matrix is the identity.
    fn sandwich(&self, matrix: Option<&Mat<f64>>, load: Columns) -> Columns {
        product(matrix, load.scaled(&self.scale)).scaled(&self.scale)
    }
}

fn product(matrix: Option<&Mat<f64>>, x: Columns) -> Columns {
    match matrix {
        Some(matrix) => Columns::product(matrix.as_ref(), x.view()),
        None => x,
    }
}

fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|col| dot(a.col_as_slice(col), b.col_as_slice(col))).sum()
}

impl Instance for Normal<'_> {
    fn pivots(&self) -> &[Pivot] {
        &self.pivots
    }

    fn scale(&self) -> &[f64] {
        &self.scale
    }

    fn add_block(&self, _: usize, _: bool, weight: f64, out: &mut [f64], stride: usize) {
        for b in 0..self.pivots.len() {
            match &self.correlation {
                Some(r) => add_scaled(&mut out[b * stride..], weight, r.system.col_as_slice(b)),
                None => out[b * stride + b] += weight,
            }
        }
    }

    fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        for (at, out) in out.iter_mut().enumerate() {
            *out -= self.correlation.as_ref().map_or(x[at], |r| dot(r.system.col_as_slice(at), x));
        }
    }

    fn log_det(&self, _: bool) -> Result<f64> {
        Ok(self.correlation.as_ref().map_or(0.0, Correlation::log_det))
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        let root = self.correlation.as_ref().map(|r| &r.root);
        Ok(product(root, white(self.scale.len(), streams)).scaled(&self.scale))
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        Ok(self.sandwich(self.correlation.as_ref().map(|r| &r.matrix), load.clone()))
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        let matrices = self.correlation.as_ref().map_or(Ok(Vec::new()), |r| (r.slopes)())?;
        Ok(Box::new(NormalSlopes { normal: self, log_scale: (self.log_scale)()?, matrices }))
    }
}

struct NormalSlopes<'s> {
    normal: &'s Normal<'s>,
    log_scale: Vec<Vec<f64>>,
    /// `∂R` for each parameter.
    matrices: Vec<Mat<f64>>,
}

impl NormalSlopes<'_> {
    /// `−tr(by ∂R)` for each parameter, with `by` made from `R`; zeros without a correlation.
    fn of_correlation(&self, by: impl Fn(&Correlation) -> Mat<f64>) -> Vec<f64> {
        match self.normal.correlation.as_ref().map(by) {
            Some(by) => self.matrices.iter().map(|slope| -inner(&by, slope)).collect(),
            None => vec![0.0; self.log_scale.len()],
        }
    }
}

impl Slopes for NormalSlopes<'_> {
    fn log_scale(&self) -> Vec<&[f64]> {
        self.log_scale.iter().map(Vec::as_slice).collect()
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        Ok(self.of_correlation(|r| r.by_log_det()))
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        let size = self.normal.correlation.as_ref().map_or(0, |r| r.system.nrows());
        Box::new(NormalAdjoint { slopes: self, sum: Mat::zeros(size, size) })
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let (normal, correlation) = (self.normal, self.normal.correlation.as_ref());
        let matrix = correlation.map(|r| &r.matrix);
        let weights = normal.sandwich(matrix, load.clone());
        let mut all = Columns::zeros(load.rows, 0);
        for (at, by) in self.log_scale.iter().enumerate() {
            let mut slope = normal.sandwich(matrix, load.clone().scaled(by));
            slope.add(1.0, &weights.clone().scaled(by));
            if let Some(moved) = self.matrices.get(at) {
                slope.add(1.0, &normal.sandwich(Some(moved), load.clone()));
            }
            all.values.append(&mut slope.values);
            all.cols += load.cols;
        }
        Ok(all)
    }
}

/// Only a correlation makes `M₀` move.
struct NormalAdjoint<'s> {
    slopes: &'s NormalSlopes<'s>,
    sum: Mat<f64>,
}

impl NormalAdjoint<'_> {
    fn add(&mut self, element: impl Fn(usize, usize) -> f64) {
        for b in 0..self.sum.ncols() {
            let column = self.sum.col_as_slice_mut(b).iter_mut().enumerate();
            column.for_each(|(a, sum)| *sum += element(a, b));
        }
    }
}

impl Adjoint for NormalAdjoint<'_> {
    fn add_trace(&mut self, _: usize, _: bool, block: &[f64], weight: f64) {
        let size = self.sum.nrows();
        self.add(|a, b| weight * block[a + b * size]);
    }

    fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64) {
        self.add(|a, b| weight * x[a] * y[b]);
    }

    fn gradient(&self) -> Vec<f64> {
        self.slopes.of_correlation(|r| r.by_system(&self.sum))
    }
}
