//! The Matérn covariance between [`Sites`] at given parameters, and its derivatives in them.
//!
//! Where the parameters vary in space, a correlation is taken with those of one site, round which
//! the field counts as stationary.
//!
//! Correlations and deviations are those of single sites. Covariances, which only an exact field
//! has, are those of whole places, each known by its first site.

mod areas;
mod exact;
mod inducing;
mod run;
mod slopes;

use super::matern::{SlopeTable, Table};
use super::{Sites, subgrid};
use crate::mesh::vector::{Point, add, dot, scale, sub};
use crate::spde::{Diffusion, Tensor, invert, log_normaliser};
use crate::time::Process;
use crate::{Error, Result, ensure};
use areas::Blurring;
use rayon::prelude::*;
pub use slopes::Stripe;
use std::sync::{Arc, OnceLock};

/// The step of the central differences of the parameters at the sites.
const STEP: f64 = 1e-5;

/// A site, and a factor on the field there.
pub type Weighted = (u32, f64);

/// The parameters at the sites, or their derivatives. A list of one element serves all sites.
struct Local {
    log_deviation: Vec<f64>,
    log_kappa: Vec<f64>,
    /// The fraction of the variance of a subgrid field that its later terms have.
    later: Vec<f64>,
    /// `H⁻¹`; empty for the identity.
    metric: Vec<Tensor>,
    /// If there are areas: what each site's spread adds to the logarithm of its deviation.
    log_kept: Vec<f64>,
    blurring: Option<Blurring>,
}

pub struct Kernel {
    pub sites: Arc<Sites>,
    /// The parameters, with the `log ν` that is actually used.
    parameters: Vec<f64>,
    nu: f64,
    local: Local,
    /// `κ²`, as [`Local`] has its logarithm.
    kappa_squared: Vec<f64>,
    table: Arc<Table>,
    /// For the later terms of a subgrid field.
    later: Option<Arc<Table>>,
    process: Option<Process>,
    spreads: Option<inducing::Spreads>,
}

pub struct KernelSlopes<'k> {
    kernel: &'k Kernel,
    /// The derivatives of the kernel's tables in `log ν`, if that is estimated.
    by_log_nu: Option<Table>,
    later: Option<Table>,
    /// The first table with its derivatives, once many covariances have needed it.
    joined: OnceLock<SlopeTable>,
    /// For each parameter.
    local: Vec<Local>,
}

#[inline]
fn at<T>(values: &[T], site: usize) -> &T {
    &values[site.min(values.len() - 1)]
}

#[inline]
fn square(metric: &Tensor, step: Point) -> f64 {
    dot(metric.map(|row| dot(row, step)), step)
}

fn first_term(nu: f64) -> Table {
    Table::new(&[(nu, 1.0)])
}

fn later_terms(nu: f64) -> Table {
    Table::new(&subgrid::later_terms(nu))
}

impl Local {
    fn new(sites: &Sites, parameters: &[f64]) -> Self {
        let (definition, dim) = (&sites.definition, sites.definition.dim);
        let [log_nu, scale, amplitude, anisotropy] = definition.split(parameters);
        let nu = definition.nu.unwrap_or_else(|| log_nu[0].exp());
        let count = if sites.is_exact() { 1 } else { sites.count() };
        let [mut log_kappa, mut log_deviation] = definition.levels(count, nu, scale, amplitude);
        let (mut metric, determinants): (Vec<Tensor>, Vec<f64>) = match &definition.diffusion {
            Diffusion::Identity => (Vec::new(), vec![1.0]),
            Diffusion::Fixed(tensors) => tensors.iter().map(invert).unzip(),
            estimated => [invert(&estimated.tensor(anisotropy, 0))].into_iter().unzip(),
        };
        if dim == 1 {
            // A circle lies in the plane.
            metric.iter_mut().for_each(|tensor| tensor[1][1] = tensor[0][0]);
        }
        let log_volumes: Vec<f64> = determinants.iter().map(|x| x.ln() / 2.0).collect();
        let normaliser = log_normaliser(nu, dim);
        let mesh = sites.resolution.as_ref();
        let mesh =
            mesh.map(|resolution| (resolution, subgrid::cut(nu, dim, resolution.space.elements)));
        let mut later = vec![0.0; count];
        let all = (&mut log_kappa, &mut log_deviation, &mut later).into_par_iter().enumerate();
        all.with_min_len(4096).for_each(|(site, (log_kappa, level, later))| {
            let log_volume = at(&log_volumes, site);
            if let Some((resolution, cut)) = &mesh {
                let [raise, variance] =
                    cut(*log_kappa + resolution.log_spacing[site] - log_volume / dim as f64);
                (*log_kappa, *later) = (*log_kappa + raise, 1.0 - 1.0 / variance);
                *level -= resolution.log_free[site] + variance.ln() / 2.0;
            }
            *level = normaliser - nu * *log_kappa - *level - log_volume / 2.0;
        });
        let (log_kept, blurring) = (Vec::new(), Blurring::new(sites, nu, &log_volumes));
        let mut local = Self { log_deviation, log_kappa, later, metric, log_kept, blurring };
        if sites.has_areas() {
            let all = (0..sites.count()).into_par_iter().with_min_len(1024);
            local.log_kept = all.map(|site| local.kept(sites, site, site).ln() / 2.0).collect();
        }
        local
    }

    fn log_deviation(&self, site: usize) -> f64 {
        at(&self.log_deviation, site) + self.log_kept.get(site).unwrap_or(&0.0)
    }

    fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        let metric = self.metric.as_flattened_mut().as_flattened_mut();
        self.log_deviation
            .iter_mut()
            .chain(&mut self.log_kappa)
            .chain(&mut self.later)
            .chain(&mut self.log_kept)
            .chain(metric)
    }
}

impl Kernel {
    pub fn new(sites: &Arc<Sites>, parameters: &[f64]) -> Result<Self> {
        let (definition, mut parameters) = (&sites.definition, parameters.to_vec());
        let of_time =
            sites.timeline.as_ref().and_then(|timeline| timeline.parameter()).iter().count();
        let given = parameters.len() == definition.parameter_count() + of_time;
        ensure!(given, "The model has parameters without a value.");
        let nu = definition.smoothness(&parameters)?;
        if definition.nu.is_none() {
            parameters[0] = nu.ln();
        }
        let local = Local::new(sites, &parameters);
        if !local.log_deviation.iter().all(|x| x.is_finite() && *x < 230.0) {
            let message = "The field's variance is out of range. Check `sigma`, `tau` and `range`.";
            return Err(Error::Accuracy(message.into()));
        }
        let tables = || {
            let later = || (!sites.is_exact()).then(|| Arc::new(later_terms(nu)));
            (Arc::new(first_term(nu)), later())
        };
        let (table, later) = if definition.nu.is_some() {
            sites.tables.get_or_init(tables).clone()
        } else {
            tables()
        };
        let process = sites.timeline.as_ref().map(|timeline| timeline.at(&parameters));
        let squared = |log: &f64| (2.0 * log).exp().min(f64::MAX);
        let (sites, kappa_squared) =
            (Arc::clone(sites), local.log_kappa.iter().map(squared).collect());
        let spreads = sites.inducing.as_ref().and_then(|x| inducing::Spreads::new(&x.points));
        Ok(Self { sites, parameters, nu, local, kappa_squared, table, later, process, spreads })
    }

    /// The standard deviation at a site.
    pub fn deviation(&self, site: usize) -> f64 {
        let in_space = self.local.log_deviation(site).exp().max(f64::MIN_POSITIVE);
        in_space * self.deviation_in_time(site as u32)
    }

    /// The factor on that for the site's time.
    pub fn deviation_in_time(&self, site: u32) -> f64 {
        self.process().map_or(1.0, |process| process.deviation(self.sites.time(site) as usize))
    }

    pub fn process(&self) -> Option<&Process> {
        self.process.as_ref()
    }

    /// The variance of an exact field at a place.
    pub fn variance(&self, place: Weighted) -> f64 {
        if self.sites.spread(place.0 as usize) == 0.0 {
            return (place.1 * self.deviation(place.0 as usize)).powi(2);
        }
        let mut variance = [0.0];
        self.add_areas(place, &[place], true, &mut variance);
        variance[0]
    }

    pub fn deviations(&self) -> Vec<f64> {
        (0..self.sites.count()).map(|site| self.deviation(site)).collect()
    }

    /// The correlation between the times of two sites, and its derivative in the last parameter.
    #[inline]
    fn between_times(&self, a: u32, b: u32) -> [f64; 2] {
        let time = |site: u32| self.sites.time(site) as usize;
        self.process.as_ref().map_or([1.0, 0.0], |process| process.between(time(a), time(b)))
    }

    /// The covariance between the times of two sites.
    #[inline]
    pub fn in_time(&self, a: u32, b: u32) -> f64 {
        let time = |site: u32| self.sites.time(site) as usize;
        self.process.as_ref().map_or(1.0, |process| process.covariance(time(a), time(b)))
    }

    /// The step between two sites, its squared length, and `t²`, as they are round `centre`.
    #[inline(always)]
    fn measure(&self, centre: usize, a: usize, b: usize) -> (Point, f64, f64) {
        let step = sub(self.sites.points[a], self.sites.points[b]);
        let length = match &self.local.metric[..] {
            [] => dot(step, step),
            metric => square(at(metric, centre), step),
        };
        (step, length, length * at(&self.kappa_squared, centre))
    }

    /// The correlation of two sites of one copy, with the parameters at `centre`.
    #[inline]
    pub fn correlation(&self, centre: usize, a: usize, b: usize) -> f64 {
        if self.sites.spread(a) + self.sites.spread(b) > 0.0 {
            return self.between_pieces(centre, a, b) * self.between_times(a as u32, b as u32)[0];
        }
        let square = self.measure(centre, a, b).2;
        let first = self.table.at_square(square);
        let mixed = |later: &Arc<Table>| {
            first + self.local.later[centre] * (later.at_square(square) - first)
        };
        self.later.as_ref().map_or(first, mixed) * self.between_times(a as u32, b as u32)[0]
    }

    pub fn slopes(&self) -> KernelSlopes<'_> {
        let along = |parameter: usize| {
            let [mut up, mut down] = [STEP, -STEP].map(|by| {
                let mut moved = self.parameters.clone();
                moved[parameter] += by;
                Local::new(&self.sites, &moved)
            });
            up.numbers()
                .zip(down.numbers())
                .for_each(|(up, down)| *up = (*up - *down) / (2.0 * STEP));
            up.metric.retain(|slope| *slope != Tensor::default());
            up
        };
        let local = (0..self.parameters.len()).map(along).collect();
        let free = self.sites.definition.nu.is_none();
        let later = (free && self.later.is_some()).then(|| Table::by_log_nu(self.nu, later_terms));
        let by_log_nu = free.then(|| Table::by_log_nu(self.nu, first_term));
        KernelSlopes { kernel: self, by_log_nu, later, joined: OnceLock::new(), local }
    }
}

impl KernelSlopes<'_> {
    pub fn kernel(&self) -> &Kernel {
        self.kernel
    }

    /// The number of parameters.
    pub fn count(&self) -> usize {
        self.local.len()
    }

    /// The index of the parameter of the time dynamics.
    pub fn of_time(&self) -> Option<usize> {
        self.kernel
            .process
            .as_ref()
            .filter(|process| process.has_parameter())
            .map(|_| self.count() - 1)
    }

    /// The derivative of the logarithm of [`Kernel::deviation`] in a parameter.
    #[inline]
    pub fn log_deviation(&self, parameter: usize, site: usize) -> f64 {
        self.local[parameter].log_deviation(site)
    }

    /// As [`KernelSlopes::correlation`] in space, for two points.
    #[inline(always)]
    fn between_points(&self, centre: usize, a: usize, b: usize, out: &mut [f64]) -> f64 {
        let (step, length, x) = self.kernel.measure(centre, a, b);
        let first = self.kernel.table.slopes_at_square(self.by_log_nu.as_ref(), x);
        let later =
            self.kernel.later.as_ref().map(|table| table.slopes_at_square(self.later.as_ref(), x));
        let gap = sub(later.unwrap_or(first), first);
        let [value, by_x, by_log_nu] =
            add(first, scale(gap, *at(&self.kernel.local.later, centre)));
        for (out, slope) in out.iter_mut().zip(&self.local) {
            *out = 2.0 * by_x * at(&slope.log_kappa, centre) + gap[0] * at(&slope.later, centre);
            if let Some(metric) = slope.metric.first().filter(|_| length > 0.0) {
                *out += by_x * square(metric, step) / length;
            }
        }
        if self.kernel.sites.definition.nu.is_none() {
            out[0] += by_log_nu;
        }
        value
    }

    /// Gives [`Kernel::correlation`], and puts its derivative in each parameter in `out`.
    #[inline(always)]
    pub fn correlation(&self, centre: usize, a: usize, b: usize, out: &mut [f64]) -> f64 {
        let value = match self.kernel.sites.spread(a) + self.kernel.sites.spread(b) > 0.0 {
            true => self.between_pieces(centre, a, b, out),
            false => self.between_points(centre, a, b, out),
        };
        let [in_time, by_time] = self.kernel.between_times(a as u32, b as u32);
        out.iter_mut().for_each(|x| *x *= in_time);
        self.of_time().into_iter().for_each(|last| out[last] = value * by_time);
        value * in_time
    }
}
