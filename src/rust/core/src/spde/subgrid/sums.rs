//! Variances that are weighted sums of semivariograms, and their derivatives.

use crate::linalg::dot;
use crate::mesh::Mesh;
use crate::spde::diffusion::invert;
use crate::spde::matern::Semivariograms;
use crate::spde::{Diffusion, Field, Places, Tangent, Tensor};
use rayon::prelude::*;
use std::array::from_fn;

/// The step of the central differences in `log ν`, `log κ` and the parameters of `H`.
const STEP: f64 = 1e-4;

/// The Matérn semivariogram at a distance, or what a square lattice of that spacing lacks of it.
#[derive(Clone, Copy)]
pub(super) enum Summand {
    Exact { weight: f64, log_distance: f64 },
    Deficit { weight: f64, log_distance: f64 },
}

impl Summand {
    fn log_distance(self) -> f64 {
        let (Self::Exact { log_distance, .. } | Self::Deficit { log_distance, .. }) = self;
        log_distance
    }

    fn value(self, tables: &Semivariograms, log_kappa: f64) -> f64 {
        let log_t = self.log_distance() + log_kappa;
        match self {
            Self::Exact { weight, .. } => weight * tables.exact(log_t),
            Self::Deficit { weight, .. } => weight * tables.deficit(log_t),
        }
    }
}

/// The lengths in which a field is isotropic around one place.
pub(super) struct Metric {
    inverse: Tensor,
    volume: f64,
}

impl Metric {
    fn new(h: &Tensor) -> Self {
        let (inverse, determinant) = invert(h);
        Self { inverse, volume: determinant.sqrt() }
    }

    pub fn squared_length(&self, step: [f64; 3]) -> f64 {
        dot(&self.inverse.map(|row| dot(&row, &step)), &step)
    }

    /// The logarithm of the side of a cube that has a node's mass.
    pub fn log_spacing(&self, field: &Field, node: usize) -> f64 {
        (field.space.mass[node] / self.volume).ln() / field.space.dim as f64
    }
}

/// `H` on the plane tangent to the sphere at `point`, and the identity across it.
fn tangential(h: &Tensor, point: [f64; 3]) -> Tensor {
    let normal = point.map(|x| x / dot(&point, &point).sqrt());
    let pull = h.map(|row| dot(&row, &normal));
    let across = 1.0 + dot(&pull, &normal);
    let entry = |i: usize, j: usize| h[i][j] - normal[i] * pull[j] - pull[i] * normal[j];
    from_fn(|i| from_fn(|j| entry(i, j) + across * normal[i] * normal[j]))
}

/// The mean of values on the nodes at each place. Next to a node that is held at zero, the weights
/// need not sum to one.
fn means<'a>(places: &'a Places, values: &'a [f64]) -> impl Iterator<Item = f64> {
    places.basis.outer_iterator().map(|row| {
        let total = row.data().iter().sum::<f64>().max(f64::MIN_POSITIVE);
        row.iter().map(|(node, weight)| weight * values[node]).sum::<f64>() / total
    })
}

/// One field's sum at each of many places.
pub(super) struct Sums<'a> {
    field: &'a Field<'a>,
    places: &'a Places,
    terms: Vec<Summand>,
    start: Vec<usize>,
    log_kappa: Vec<f64>,
    /// The Matérn variance at each place.
    pub variance: Vec<f64>,
}

impl<'a> Sums<'a> {
    /// `add(place, metric, terms)` appends the terms of a place.
    pub fn new(
        field: &'a Field<'a>,
        mesh: &Mesh,
        places: &'a Places,
        anisotropy: &[f64],
        add: impl Fn(usize, &Metric, &mut Vec<Summand>),
    ) -> Self {
        let diffusion = &field.spde.definition.diffusion;
        let constant = Metric::new(&diffusion.tensor(anisotropy, 0));
        let mut variance: Vec<f64> = means(places, &field.log_sigma()).collect();
        let (mut terms, mut start) = (Vec::new(), vec![0]);
        for (place, &(point, cell)) in places.geometry.iter().enumerate() {
            let local = matches!(diffusion, Diffusion::Fixed(_)).then(|| {
                let h = diffusion.tensor(&[], cell as usize);
                Metric::new(&if mesh.ambient() > mesh.dim() { tangential(&h, point) } else { h })
            });
            let metric = local.as_ref().unwrap_or(&constant);
            variance[place] = (2.0 * variance[place]).exp() / metric.volume;
            add(place, metric, &mut terms);
            start.push(terms.len());
        }
        let log_kappa = means(places, &field.log_kappa).collect();
        Self { field, places, terms, start, log_kappa, variance }
    }

    fn of_place(&self, place: usize) -> &[Summand] {
        &self.terms[self.start[place]..self.start[place + 1]]
    }

    fn tables(&self, nu: f64) -> Semivariograms {
        let all = self.log_kappa.iter().enumerate().flat_map(|(place, log_kappa)| {
            self.of_place(place).iter().map(move |term| term.log_distance() + log_kappa)
        });
        let (low, high) = all.fold((0.0_f64, -1.0_f64), |(a, b), t| (a.min(t), b.max(t)));
        Semivariograms::new(nu, self.field.space.dim, low.min(high) - 0.1, high + 0.1)
    }

    /// The sum at each place, with `log κ` moved by `shift` at a fixed variance.
    fn evaluate(&self, tables: &Semivariograms, shift: f64) -> Vec<f64> {
        let sum = |(place, variance): (usize, &f64)| {
            let value = |term: &Summand| term.value(tables, self.log_kappa[place] + shift);
            variance * self.of_place(place).iter().map(value).sum::<f64>()
        };
        self.variance.par_iter().enumerate().with_min_len(4096).map(sum).collect()
    }

    pub fn values(&self) -> Vec<f64> {
        self.evaluate(&self.tables(self.field.nu), 0.0)
    }

    /// The values, and their derivatives along each tangent. `remake` gives these sums for other
    /// parameters of `H`.
    pub fn slopes(
        &self,
        tangents: &[Tangent],
        remake: impl Fn(&[f64]) -> Self,
    ) -> (Vec<f64>, Vec<Vec<f64>>) {
        let difference = |at: &dyn Fn(f64) -> Vec<f64>| -> Vec<f64> {
            at(STEP).iter().zip(at(-STEP)).map(|(up, down)| (up - down) / (2.0 * STEP)).collect()
        };
        let (field, tables) = (self.field, self.tables(self.field.nu));
        let values = self.evaluate(&tables, 0.0);
        let by_kappa = difference(&|step| self.evaluate(&tables, step));
        let along = |tangent: &Tangent| {
            let mut slope = match tangent.anisotropy {
                Some(at) => difference(&|step| {
                    remake(&field.moved_anisotropy(at, step)).evaluate(&tables, 0.0)
                }),
                None if tangent.nu == 0.0 => vec![0.0; values.len()],
                None => difference(&|step| {
                    self.evaluate(&self.tables(field.nu + step * tangent.nu), 0.0)
                }),
            };
            let local = |by| means(self.places, by);
            let moves = local(&tangent.log_kappa).zip(local(&tangent.log_sigma));
            for (place, (log_kappa, log_sigma)) in moves.enumerate() {
                slope[place] += by_kappa[place] * log_kappa + 2.0 * values[place] * log_sigma;
            }
            slope
        };
        let slopes = tangents.iter().map(along).collect();
        (values, slopes)
    }
}
