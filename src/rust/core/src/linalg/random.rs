//! Random numbers.

use super::{Columns, add_scaled};
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;

/// Each draw has a separate stream, so it does not depend on its thread or on the other draws.
pub type Stream = rand::rngs::ChaCha8Rng;

pub fn stream(seed: u64, index: u64) -> Stream {
    let mut stream = Stream::seed_from_u64(seed);
    stream.set_stream(index);
    stream
}

/// A quicker generator from each stream, for very many numbers.
pub fn quickened(streams: &mut [Stream]) -> Vec<impl Rng + Send + use<>> {
    streams.iter_mut().map(rand::rngs::Xoshiro256PlusPlus::from_rng).collect()
}

#[inline(always)]
pub fn standard_normal(stream: &mut impl Rng) -> f64 {
    StandardNormal.sample(stream)
}

/// A column of white noise from each stream.
pub fn white(rows: usize, streams: &mut [impl Rng + Send]) -> Columns {
    let mut noise = Columns::zeros(rows, streams.len());
    let columns = noise.values.par_chunks_exact_mut(rows.max(1)).zip(streams);
    columns.with_min_len(Columns::grain(rows)).for_each(|(column, stream)| {
        column.fill_with(|| standard_normal(stream));
    });
    noise
}

/// The draws that are made side by side.
pub const LANES: usize = 16;

/// Some draws at each of some sites, in groups that one thread can make.
#[derive(Clone)]
pub struct Drawn {
    pub groups: Vec<Vec<[f64; LANES]>>,
    count: usize,
}

impl Drawn {
    pub fn zeros(sites: usize, count: usize) -> Self {
        let groups = (0..count.div_ceil(LANES)).into_par_iter().map(|_| vec![[0.0; LANES]; sites]);
        Self { groups: groups.collect(), count }
    }

    /// From a column for each draw.
    pub fn of_columns(values: &Columns) -> Self {
        let mut drawn = Self::zeros(values.rows, values.cols);
        drawn.fill(0..values.rows, |at, draw| values.col(draw)[at]);
        drawn
    }

    /// Sets some `sites` to the `value` of their position among those and of each draw.
    pub fn fill(
        &mut self,
        sites: impl Iterator<Item = usize> + Clone + Sync,
        value: impl Fn(usize, usize) -> f64 + Sync,
    ) {
        self.groups.par_iter_mut().enumerate().for_each(|(number, group)| {
            for (at, site) in sites.clone().enumerate() {
                let lanes = group[site].iter_mut().zip(number * LANES..self.count);
                lanes.for_each(|(out, draw)| *out = value(at, draw));
            }
        });
    }

    /// Adds `weight` times the draws at a site to the first elements of `out`.
    #[inline(always)]
    pub fn add_to(&self, out: &mut [f64], weight: f64, site: usize) {
        let groups = out[..self.count].chunks_mut(LANES).zip(&self.groups);
        groups.for_each(|(out, group)| add_scaled(out, weight, &group[site]));
    }

    /// A column for each draw.
    pub fn columns(&self, sites: usize) -> Columns {
        Columns::build(sites, self.count, |draw, out| {
            let values = self.groups[draw / LANES].iter().map(|lanes| lanes[draw % LANES]);
            out.iter_mut().zip(values).for_each(|(out, x)| *out = x);
        })
    }
}
