//! An exact field's covariances in space between inducing points, of which a site is one without
//! spread.

use super::{Kernel, KernelSlopes, square};
use crate::kernel::InducingPoint;
use crate::mesh::vector::{Point, dot, sub};

impl Kernel {
    /// The step between two points, its squared length, and the sum of their spreads.
    fn apart(&self, a: InducingPoint, b: InducingPoint) -> (Point, f64, f64) {
        let step = sub(a.centre, b.centre);
        let length = self.local.metric.first().map_or(dot(step, step), |x| square(x, step));
        (step, length, a.variance + b.variance)
    }

    /// The variance at a site, without any factor for its time.
    pub fn variance_in_space(&self) -> f64 {
        (2.0 * self.local.log_deviation[0]).exp()
    }

    /// The covariance of two points over that variance.
    pub fn between_inducing(&self, a: InducingPoint, b: InducingPoint) -> f64 {
        let (_, length, spread) = self.apart(a, b);
        match spread > 0.0 {
            true => self.local.blurred::<false>(0, length, spread).0[0],
            false => self.table.at_square(self.kappa_squared[0] * length),
        }
    }
}

impl KernelSlopes<'_> {
    /// Puts in `out` the derivative of the covariance of two points in each parameter, over
    /// [`Kernel::variance_in_space`].
    pub fn between_inducing(&self, a: InducingPoint, b: InducingPoint, out: &mut [f64]) {
        let (local, (step, length, spread)) = (&self.kernel.local, self.kernel.apart(a, b));
        let [value, by_length, by_scale, by_log_nu] = if spread > 0.0 {
            local.blurred::<true>(0, length, spread).0
        } else {
            let x = self.kernel.kappa_squared[0] * length;
            let [value, by_x, by_log_nu] =
                self.kernel.table.slopes_at_square(self.by_log_nu.as_ref(), x);
            [value, by_x, by_x, by_log_nu]
        };
        for (out, slope) in out.iter_mut().zip(&self.local) {
            *out = 2.0 * (slope.log_deviation[0] * value + slope.log_kappa[0] * by_scale);
            if let Some(metric) = slope.metric.first().filter(|_| length > 0.0) {
                *out += by_length * square(metric, step) / length;
            }
        }
        if self.by_log_nu.is_some() {
            out[0] += by_log_nu;
        }
    }
}
