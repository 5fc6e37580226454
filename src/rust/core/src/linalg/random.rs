//! Random numbers.

use super::Columns;
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;

/// Each draw has a separate stream, so it does not depend on its thread or on the other draws.
pub type Stream = rand::rngs::ChaCha8Rng;

pub fn stream(seed: u64, index: u64) -> Stream {
    let mut stream = Stream::seed_from_u64(seed);
    stream.set_stream(index);
    stream
}

pub fn standard_normal(stream: &mut Stream) -> f64 {
    StandardNormal.sample(stream)
}

/// A column of white noise from each stream.
pub fn white(rows: usize, streams: &mut [Stream]) -> Columns {
    let mut noise = Columns::zeros(rows, streams.len());
    let columns = noise.values.par_chunks_exact_mut(rows.max(1)).zip(streams);
    columns.with_min_len(Columns::grain(rows)).for_each(|(column, stream)| {
        column.fill_with(|| standard_normal(stream));
    });
    noise
}
