//! Ordered categories, numbered from one. A response is at most `k` if `η` plus the link's noise is
//! below the `k`th cut. The parameters are the cuts, and a weight repeats a row.

use super::interval::log_between;
use super::taylor::{log_extreme_cdf, log_logistic, log_normal_cdf};
use super::{Binomial, Edge, Family, Kind, Taylor};
use crate::linalg::random::Stream;
use rand::RngExt;
use std::f64::consts::TAU;

const fn kind(name: &'static str, make: fn(&[f64]) -> Box<dyn Family>) -> Kind {
    Kind { name, parameters: &[Kind::CUTS], concave: true, make }
}

pub(super) const LOGIT: Kind =
    kind("ordinal_logit", |cuts| Box::new(Ordinal { link: Binomial::Logit, cuts: cuts.into() }));
pub(super) const PROBIT: Kind =
    kind("ordinal_probit", |cuts| Box::new(Ordinal { link: Binomial::Probit, cuts: cuts.into() }));
pub(super) const CLOGLOG: Kind = kind("ordinal_cloglog", |cuts| {
    Box::new(Ordinal { link: Binomial::Cloglog, cuts: cuts.into() })
});

pub(super) struct Ordinal {
    pub link: Binomial,
    pub cuts: Vec<f64>,
}

impl Ordinal {
    /// The edge above a category.
    fn after(&self, category: usize, eta: f64) -> Edge {
        let Some(cut) = category.checked_sub(1).map(|at| self.cuts.get(at)) else {
            return Edge::BOTTOM;
        };
        let Some(z) = cut.map(|cut| cut - eta) else { return Edge::TOP };
        match self.link {
            Binomial::Logit => {
                let [below, q, bend, _] = log_logistic(z);
                let above = log_logistic(-z)[0];
                Edge { tails: [below, above], flux: [below + above, 1.0 - 2.0 * q, 2.0 * bend] }
            }
            Binomial::Probit => Edge {
                tails: [z, -z].map(|z| log_normal_cdf(z)[0]),
                flux: [-(z * z + TAU.ln()) / 2.0, z, -1.0],
            },
            Binomial::Cloglog => {
                let rate = z.min(700.0).exp();
                Edge { tails: [log_extreme_cdf(z)[0], -rate], flux: [z - rate, rate - 1.0, -rate] }
            }
        }
    }
}

impl Family for Ordinal {
    fn kernel(&self, y: f64, eta: f64) -> Taylor {
        let category = y as usize;
        log_between(self.after(category.saturating_sub(1), eta), self.after(category, eta))
    }

    fn constant(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn mean(&self, eta: f64) -> f64 {
        (0..=self.cuts.len()).map(|category| self.after(category, eta).tails[1].exp()).sum()
    }

    fn sample(&self, eta: f64, _: f64, stream: &mut Stream) -> f64 {
        let level = stream.random::<f64>().ln();
        let passed = (1..=self.cuts.len()).filter(|&at| self.after(at, eta).tails[0] < level);
        1.0 + passed.count() as f64
    }
}
