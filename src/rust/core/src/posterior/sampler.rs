//! Draws of a [`Kernel`] at its sites.

use crate::kernel::{Conditionals, Kernel, Neighbourhoods, Order, Sites};
use crate::linalg::random::{Drawn, LANES, white};
use crate::linalg::{Cholesky, Columns, add_scaled};
use crate::model::{Extension, Placement, distinct};
use crate::terms::Subgrid;
use crate::{Result, memory};
use rand::Rng;
use rayon::prelude::*;
use std::sync::Arc;

/// The neighbours of a target in a draw of an exact field.
const EXACT_NEIGHBOURS: usize = 40;
/// Draws of an exact field at up to this many sites come from their whole covariance.
pub(super) const DENSE_DRAWS: usize = 3000;
/// Each site's independent variance in those draws, as a fraction of its total, against rounding.
const EXACT_NUGGET: f64 = 1e-10;
/// The same where there are areas, whose pieces are round only in the plane.
const AREA_NUGGET: f64 = 1e-6;

/// All sites of the places that begin at some.
fn with_pieces(sites: &Sites, firsts: &[u32]) -> Vec<u32> {
    firsts.iter().flat_map(|&first| sites.pieces(first)).map(|piece| piece.0).collect()
}

pub(super) struct Sampler {
    sites: Arc<Sites>,
    scale: Vec<f64>,
    /// The sites that are drawn first, with the factor of their correlations.
    dense: Option<(Vec<u32>, Cholesky)>,
    hoods: Neighbourhoods,
    given: Conditionals,
}

/// Further sites of an exact field, which depend on those of a sampler.
pub(super) struct Sequel(Neighbourhoods, Conditionals);

impl Sequel {
    /// For some `new` sites, given the `known` ones. None is part of an area.
    pub fn new(kernel: &Kernel, [known, new]: [&[u32]; 2]) -> Result<Self> {
        let limits = (EXACT_NEIGHBOURS, f64::INFINITY);
        let hoods = Neighbourhoods::new(&kernel.sites, [known, new], Order::CoarseToFine, limits)?;
        hoods.conditionals(kernel, EXACT_NUGGET).map(|given| Self(hoods, given))
    }

    pub fn bytes(&self) -> f64 {
        12.0 * self.1.weights.len() as f64
    }

    pub fn draw(&self, streams: &mut [impl Rng + Send], values: &mut Drawn) {
        self.0.simulate(&self.1, streams, values);
    }
}

impl Sampler {
    /// For a site field at some units of the data and some of the targets.
    pub fn of_extension(
        extension: &Extension,
        of_data: &[u32],
        of_targets: &[u32],
    ) -> Result<Self> {
        let sites_of = |placements: &[Placement], units: &[u32]| {
            let of_units = units.iter().map(|&unit| placements[unit as usize]);
            distinct(
                of_units
                    .filter(|placement| placement.factor != 0.0)
                    .map(|placement| placement.site),
            )
        };
        let mut new = sites_of(&extension.placements, of_targets);
        if extension.field.subgrid.is_none() {
            return Self::exact(
                &extension.kernel,
                sites_of(&extension.field.placements, of_data),
                new,
            );
        }
        new.retain(|&site| site as usize >= extension.known());
        Self::subgrid(&extension.kernel, [&Vec::from_iter(0..extension.known() as u32), &new])
    }

    /// For some `new` places of a subgrid field, given the sites of the data.
    fn subgrid(kernel: &Kernel, [known, new]: [&[u32]; 2]) -> Result<Self> {
        let sites = Arc::clone(&kernel.sites);
        let hoods = Subgrid::of_targets(&sites, [known, &with_pieces(&sites, new)], true)?;
        let given = hoods.conditionals(kernel, Subgrid::NUGGET)?;
        Ok(Self { sites, scale: kernel.deviations(), dense: None, hoods, given })
    }

    /// For an exact field at the sorted places of the data, which come `first`, and some `new` ones.
    pub fn exact(kernel: &Kernel, first: Vec<u32>, mut new: Vec<u32>) -> Result<Self> {
        new.retain(|site| first.binary_search(site).is_err());
        let sites = Arc::clone(&kernel.sites);
        let [mut first, mut new] = [first, new].map(|firsts| with_pieces(&sites, &firsts));
        let nugget = if sites.has_areas() { AREA_NUGGET } else { EXACT_NUGGET };
        if first.len() + new.len() <= DENSE_DRAWS {
            first.append(&mut new);
        } else if sites.vecchia.is_some() || sites.inducing.is_some() {
            new.append(&mut first);
        }
        memory::require(8.0 * (first.len() as f64).powi(2))?;
        let matrix = Columns::build(first.len(), first.len(), |col, out| {
            let b = first[col] as usize;
            for (out, a) in out.iter_mut().zip(first.iter().map(|&a| a as usize)).skip(col) {
                *out = f64::from(sites.copy[a] == sites.copy[b]) * kernel.correlation(b, a, b);
            }
            out[col] += nugget;
        });
        let limits = (EXACT_NEIGHBOURS, f64::INFINITY);
        let hoods = Neighbourhoods::new(&sites, [&first, &new], Order::CoarseToFine, limits)?;
        let given = hoods.conditionals(kernel, nugget)?;
        let dense = Some((first, Cholesky::new(matrix)?));
        Ok(Self { sites, scale: kernel.deviations(), dense, hoods, given })
    }

    pub fn bytes(&self) -> f64 {
        let dense = self.dense.as_ref().map_or(0, |dense| dense.1.lower().values.len());
        (8 * dense + 12 * self.given.weights.len() + 100 * self.scale.len()) as f64
    }

    /// Room for some draws, of which `known(site, draw)` has the values at the first `count` sites.
    pub fn start(
        &self,
        draws: usize,
        (count, known): (usize, impl Fn(usize, usize) -> f64 + Sync),
    ) -> Drawn {
        let mut values = Drawn::zeros(self.scale.len(), draws);
        values.fill(0..count, |site, draw| known(site, draw) / self.scale[site]);
        values
    }

    /// The factor on the draws at a site.
    pub fn scale(&self, site: usize) -> f64 {
        if self.sites.has_areas() { 1.0 } else { self.scale[site] }
    }

    /// One draw from each stream, at its own sites. The first site of an area gets the average.
    pub fn draw(&self, streams: &mut [impl Rng + Send], values: &mut Drawn) {
        if let Some((sites, factor)) = &self.dense {
            let drawn = factor.colour(&white(sites.len(), streams));
            values.fill(sites.iter().map(|&site| site as usize), |at, draw| drawn.col(draw)[at]);
        }
        self.hoods.simulate(&self.given, streams, values);
        values.groups.par_iter_mut().filter(|_| self.sites.has_areas()).for_each(|group| {
            for site in 0..group.len() {
                let mut sums = [0.0; LANES];
                for (piece, fraction) in self.sites.pieces(site as u32) {
                    let piece = piece as usize;
                    add_scaled(&mut sums, fraction * self.scale[piece], &group[piece]);
                }
                group[site] = sums;
            }
        });
    }
}
