//! Draws of fields, on their own or given data. A conditional draw is a free one plus the kriged
//! difference between the data and what the free draw would have shown.

use super::anchors::Anchors;
use super::kriging::{BLOCK_NUMBERS, Targets};
use super::layout::Group;
use super::{Conditioning, Rows};
use crate::Result;
use crate::field::{Columns, Field, Posterior, Prior, Stream, standard_normal, stream};
use crate::runtime;
use crate::sparse::memory;
use std::ops::Range;

/// Which draws to make. Each depends on the seed and its own number alone, so a long run can be
/// shared out.
#[derive(Clone)]
pub struct Draws {
    pub seed: u64,
    pub numbers: Range<usize>,
}

impl Draws {
    /// The columns of the result in blocks, each with its streams for one replicate.
    fn blocks(&self, rows: usize, replicate: u32) -> impl Iterator<Item = (usize, Vec<Stream>)> {
        let (width, count) = ((BLOCK_NUMBERS / rows.max(1)).clamp(1, 256), self.numbers.len());
        (0..count).step_by(width).map(move |first| {
            runtime::report(format!("draw {} of {count}", first + 1));
            let index = |at: usize| (u64::from(replicate) << 32) + (self.numbers.start + at) as u64;
            (
                first,
                (first..count.min(first + width)).map(|at| stream(self.seed, index(at))).collect(),
            )
        })
    }

    fn allocate(&self, rows: usize) -> Result<Columns> {
        memory::require(16.0 * rows as f64 * self.numbers.len() as f64)?;
        Ok(Columns::zeros(rows, self.numbers.len()))
    }
}

struct Sampler<'f, 'a> {
    fields: &'f [Field<'a>],
    priors: Vec<Prior<'a>>,
}

impl<'f, 'a> Sampler<'f, 'a> {
    fn new(fields: &'f [Field<'a>]) -> Result<Self> {
        Ok(Self { fields, priors: fields.iter().map(Prior::new).collect::<Result<_>>()? })
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        let mut sum = Columns::zeros(self.fields[0].space.n(), streams.len());
        for (field, prior) in self.fields.iter().zip(&self.priors) {
            sum.add(1.0, &prior.sample(field, streams)?);
        }
        Ok(sum)
    }
}

/// Draws of the weights of the summed fields.
pub fn draw_weights(fields: &[Field], draws: &Draws) -> Result<Columns> {
    let n = fields[0].space.n();
    let (mut result, sampler) = (draws.allocate(n)?, Sampler::new(fields)?);
    for (first, mut streams) in draws.blocks(n, 0) {
        let block = sampler.sample(&mut streams)?.values;
        result.values[first * n..][..block.len()].copy_from_slice(&block);
    }
    Ok(result)
}

/// One replicate's data.
struct Given<'p, 'a> {
    group: &'a Group,
    posterior: &'p Posterior<'a>,
    anchors: &'p Anchors,
    means: Vec<f64>,
}

impl Given<'_, '_> {
    fn condition(&self, weights: &mut Columns, streams: &mut [Stream]) -> Result<()> {
        let mut gaps = weights.at_places(&self.group.basis);
        for (at, stream) in streams.iter_mut().enumerate() {
            let sites = gaps.col_mut(at).iter_mut().zip(&self.means).zip(&self.posterior.precision);
            sites.for_each(|((gap, mean), precision)| {
                *gap = mean - *gap - standard_normal(stream) / precision.sqrt()
            });
        }
        weights.add(1.0, &self.posterior.node_values(&self.posterior.solve_checked(&gaps)?.state));
        for (at, stream) in streams.iter_mut().enumerate() {
            self.anchors.add_effects(weights.col_mut(at), |anchor, meshed| {
                let spread = (anchor.variance * (1.0 - anchor.gain)).max(0.0).sqrt();
                anchor.gain * (self.means[anchor.site] - meshed) + spread * standard_normal(stream)
            });
        }
        Ok(())
    }
}

impl Conditioning<'_> {
    /// Draws of the field at the targets, given the first column of `data`. They include the
    /// subgrid variation where its variance is positive.
    pub fn draw(&self, data: &Columns, rows: &Rows, draws: &Draws) -> Result<Columns> {
        self.check(data)?;
        crate::ensure!(data.cols == 1, "Draws are conditioned on one column of data.");
        let (targets, n) = (self.targets(rows)?, self.fields[0].space.n());
        let (mut result, sampler) = (draws.allocate(rows.count())?, Sampler::new(&self.fields)?);
        let mut fill = |replicate: u32, own: &[u32], given: Option<&Given>| -> Result<()> {
            for (first, mut streams) in draws.blocks(n, replicate) {
                let mut weights = sampler.sample(&mut streams)?;
                given.map_or(Ok(()), |given| given.condition(&mut weights, &mut streams))?;
                for (at, stream) in streams.iter_mut().enumerate() {
                    self.read(
                        &targets,
                        own,
                        given,
                        weights.col(at),
                        stream,
                        result.col_mut(first + at),
                    );
                }
            }
            Ok(())
        };
        for group in self.layout.groups.iter().filter(|group| targets.concern(group)) {
            let posterior = &self.posterior(group)?;
            let anchors = &self.anchors(group, posterior);
            for (replicate, observed) in &group.members {
                let Some(own) = targets.by_replicate.get(replicate) else { continue };
                let means = self.layout.means(group, observed, data.col(0));
                fill(*replicate, own, Some(&Given { group, posterior, anchors, means }))?;
            }
        }
        for (replicate, own) in targets.unobserved(self.layout) {
            fill(replicate, own, None)?;
        }
        Ok(result)
    }

    /// Reads one draw of the weights at a replicate's targets; those at one site get one value.
    fn read(
        &self,
        targets: &Targets,
        own: &[u32],
        given: Option<&Given>,
        weights: &[f64],
        stream: &mut Stream,
        out: &mut [f64],
    ) {
        let site_of = |row: &u32| targets.rows.site[*row as usize] as usize;
        for shared in own.chunk_by(|a, b| site_of(a) == site_of(b)) {
            let mut value = targets.value(shared[0], weights);
            let mut variance = targets.delta[site_of(&shared[0])];
            if let Some(given) = given {
                match targets.observed(shared[0], given.group) {
                    // An anchor's effect is in the weights already.
                    Some(site) if given.anchors.holds(given.group, site) => variance = 0.0,
                    Some(site) => {
                        let noise = self.sigma_e.powi(2) / given.group.weight[site];
                        let share = 1.0 - noise * given.posterior.precision[site];
                        value += share * (given.means[site] - value);
                        variance = share * noise;
                    }
                    None => {
                        let basis = &targets.rows.sites.basis;
                        variance -= given.anchors.sum(basis, site_of(&shared[0]), |a| a.variance);
                    }
                }
            }
            value += variance.max(0.0).sqrt() * standard_normal(stream);
            shared.iter().for_each(|&row| out[row as usize] = value);
        }
    }
}
