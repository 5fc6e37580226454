//! An exact field's covariances in space between inducing points, of which a site is one without
//! spread.

use super::{Kernel, KernelSlopes, square};
use crate::kernel::InducingPoint;
use crate::kernel::inducing::SPREADS;
use crate::kernel::matern::SpreadTable;
use crate::mesh::vector::{Point, dot, sub};
use std::sync::OnceLock;

const MANTISSA: u32 = f64::MANTISSA_DIGITS - 1;

/// The tables for each two spreads, where those are a few that differ by powers of two.
pub(super) struct Spreads {
    /// The bits of the least that is positive.
    least: u64,
    count: usize,
    tables: Vec<OnceLock<SpreadTable>>,
}

impl Spreads {
    pub fn new(points: &[InducingPoint]) -> Option<Self> {
        let all = || points.iter().map(|point| point.variance.to_bits()).filter(|&bits| bits > 0);
        let (least, most) = (all().min()?, all().max()?);
        let count = ((most - least) >> MANTISSA) as usize + 2;
        let few = count <= SPREADS + 1 && all().all(|bits| (bits - least) % (1 << MANTISSA) == 0);
        few.then(|| Self {
            least,
            count,
            tables: (0..count * count).map(|_| OnceLock::new()).collect(),
        })
    }

    fn table(&self, pair: [InducingPoint; 2]) -> &OnceLock<SpreadTable> {
        let number = |bits: u64| bits.checked_sub(self.least).map_or(0, |x| (x >> MANTISSA) + 1);
        let [a, b] = pair.map(|point| number(point.variance.to_bits()) as usize);
        &self.tables[a.min(b) * self.count + a.max(b)]
    }
}

impl Kernel {
    /// What [`Blurred::at`](crate::kernel::matern::Blurred::at) gives for two points, of which one
    /// has a spread.
    #[inline]
    fn blurred<const SLOPES: bool>(&self, pair: [InducingPoint; 2], length: f64) -> [f64; 4] {
        let spread = pair[0].variance + pair[1].variance;
        let Some((spreads, blurring)) = self.spreads.as_ref().zip(self.local.blurring.as_ref())
        else {
            return self.local.blurred::<SLOPES>(0, length, spread).0;
        };
        let make =
            || SpreadTable::new(self.kappa_squared[0] * blurring.shrinking[0] * spread / 2.0);
        spreads.table(pair).get_or_init(make).at(&blurring.first, self.kappa_squared[0] * length)
    }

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
            true => self.blurred::<false>([a, b], length)[0],
            false => self.table.at_square(self.kappa_squared[0] * length),
        }
    }
}

impl KernelSlopes<'_> {
    /// Puts in `out` the derivative of the covariance of two points in each parameter, over
    /// [`Kernel::variance_in_space`]. It returns [`Kernel::between_inducing`].
    pub fn between_inducing(&self, a: InducingPoint, b: InducingPoint, out: &mut [f64]) -> f64 {
        let (step, length, spread) = self.kernel.apart(a, b);
        let [value, by_length, by_scale, by_log_nu] = if spread > 0.0 {
            self.kernel.blurred::<true>([a, b], length)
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
        value
    }
}
