//! The linear predictor plus a multiple of Student's t. The parameters are the logarithms of that
//! scale and of the degrees of freedom. A weight repeats a row.

use super::special::{beta_tails, log_complement};
use super::taylor::compose;
use super::{Edge, Family, Kind, Taylor};
use crate::linalg::random::Stream;
use libm::lgamma;
use rand_distr::{Distribution, StudentT};
use std::f64::consts::{LN_2, PI};

pub(super) const KIND: Kind = Kind {
    name: "student",
    parameters: &["scale", "df"],
    concave: false,
    make: |values| Box::new(Student { scale: values[0].exp(), df: values[1].exp() }),
};

struct Student {
    scale: f64,
    df: f64,
}

impl Family for Student {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        let (gap, by) = (eta - y, (self.df * self.scale * self.scale).recip());
        let r = (1.0 + by * gap * gap).recip();
        let outer = [(by * gap * gap).ln_1p(), r, -r * r, 2.0 * r * r * r];
        compose(outer, [0.0, 2.0 * by * gap, 2.0 * by, 0.0]).map(|x| -(self.df + 1.0) / 2.0 * x)
    }

    fn constant(&self, _: f64, weight: f64) -> f64 {
        let Self { scale, df } = *self;
        weight * (lgamma((df + 1.0) / 2.0) - lgamma(df / 2.0) - (PI * df).ln() / 2.0 - scale.ln())
    }

    fn repeats(&self) -> bool {
        true
    }

    fn edge(&self, y: f64, weight: f64, eta: f64) -> Option<Edge> {
        let square = ((y - eta) / self.scale).powi(2) / self.df;
        let logs = [-square.ln_1p(), -square.recip().ln_1p()];
        let outer = beta_tails([self.df / 2.0, 0.5], logs)[0] - LN_2;
        let inner = log_complement(outer);
        let tails = if y < eta { [outer, inner] } else { [inner, outer] };
        Some(Edge::of_density(self, tails, [y, weight, eta], 1.0))
    }

    fn mean(&self, eta: f64) -> f64 {
        eta
    }

    fn marginal_mean(&self, mean: f64, _: f64) -> f64 {
        mean
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        eta + self.scale * StudentT::new(self.df).map_or(f64::NAN, |t| t.sample(stream))
    }
}
