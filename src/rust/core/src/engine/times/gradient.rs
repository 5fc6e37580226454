//! The derivatives of `log det V`, in the covariance of each set and in the regressions on the border.

use super::{Block, TimesSystem, WAVE};
use crate::Result;
use crate::engine::system::{AtUnits, Gradient, Inverse, Solution, System, TermSlopes};
use crate::linalg::{Columns, add_scaled, dot, multiply};
use crate::runtime::in_waves;
use faer::Accum;

pub(super) struct TimesInverse<'s> {
    pub system: &'s TimesSystem<'s>,
    /// `C`, the posterior covariance of the border.
    pub posterior: &'s Columns,
}

/// For each term, derivatives in its parameters.
type Sums = Vec<Vec<f64>>;

impl TimesInverse<'_> {
    fn zero(&self) -> Sums {
        let components = self.system.prior.sets.components.iter();
        components.map(|x| vec![0.0; x.term.parameters().len()]).collect()
    }

    /// Adds the derivatives through the covariance of a set of a subgrid field.
    fn add_set(&self, sums: &mut Sums, slopes: &TermSlopes, number: usize, by: Columns) {
        let sets = &*self.system.prior.sets;
        let (set, covariance) = (&sets.times.sets[number], &sets.covariances[number]);
        let ((hoods, given), slopes) =
            (sets.subgrid(set.term).expect("it is a subgrid field"), &slopes.terms[set.term]);
        // In the border the scale is part of the design.
        for (col, &hood) in set.hoods.iter().enumerate().filter(|_| set.time.is_some()) {
            let by_scale = 2.0 * dot(by.col(col), covariance.col(col));
            let pairs = sums[set.term].iter_mut().zip(slopes.log_scale());
            pairs.for_each(|(sum, slope)| *sum += by_scale * slope[hoods.site(hood as usize)]);
        }
        let found = sets.ancestry(set).gradient((given, slopes.conditionals()), covariance, by);
        add_scaled(&mut sums[set.term], 1.0, &found);
    }

    /// The derivatives through the subgrid fields of a block, and `Zᵀ V⁻¹` for each of its other tiles.
    fn of_block(
        &self,
        slopes: &TermSlopes,
        at: usize,
        block: &Block,
    ) -> (Sums, Vec<Option<Columns>>) {
        let (prior, noise, mut sums) = (&self.system.prior, &self.system.noise[at], self.zero());
        let (sets, half) = (&*prior.sets, self.posterior.along_rows(&block.border).transposed());
        let marginal = noise.marginal(&noise.times(&half.along_rows(&block.border)));
        for (position, &unit) in block.units.iter().enumerate() {
            sets.for_loads(prior.design, unit, |load| {
                let set = &sets.times.sets[load.set];
                if set.time.is_some() || set.hoods.is_empty() {
                    return;
                }
                let (slopes, site) =
                    (&slopes.terms[set.term], load.weight - sets.first_weight(set.term));
                let by =
                    2.0 * dot(noise.inverse.col(position), half.col(set.first + load.position));
                let parameters = slopes.log_scale().into_iter().zip(slopes.conditionals());
                for (sum, (log_scale, given)) in sums[set.term].iter_mut().zip(parameters) {
                    let moved = load.regression.map_or(0.0, |(at, x)| x * given.weights[at]);
                    *sum += by * (load.value * log_scale[site] + moved);
                }
            });
        }
        let mut halves = Vec::new();
        for (set, tile) in &block.tiles {
            let half = marginal.at_nodes(tile);
            if sets.times.sets[*set].hoods.is_empty() {
                halves.push(Some(half));
            } else {
                self.add_set(&mut sums, slopes, *set, half.transposed().at_nodes(tile));
                halves.push(None);
            }
        }
        (sums, halves)
    }

    fn of_log_det(&self, slopes: &TermSlopes) -> Result<Sums> {
        let (prior, mut sums) = (&self.system.prior, self.zero());
        let (sets, mut by_terms) = (&prior.sets.times.sets, vec![None; sums.len()]);
        let zeros = |set: usize| move || Columns::zeros(sets[set].size, sets[set].size);
        let of_block = |at: usize, block: &Block| Ok(self.of_block(slopes, at, block));
        in_waves(&prior.blocks, WAVE, of_block, |block, (found, halves)| {
            sums.iter_mut().zip(found).for_each(|(sums, found)| add_scaled(sums, 1.0, &found));
            for ((set, tile), half) in block.tiles.iter().zip(halves) {
                if let Some(half) = half {
                    let by = by_terms[sets[*set].term].get_or_insert_with(zeros(*set));
                    by.add_lower_product(&half, tile);
                }
            }
        })?;
        // `Uᵀ V⁻¹ U = H − H C H`, with `H = Uᵀ G U`.
        let mut seen = self.system.seen.clone();
        seen.mirror();
        let half = Columns::product(self.posterior.view(), seen.view());
        for (number, set) in sets.iter().enumerate().filter(|set| set.1.time.is_none()) {
            let mut by = seen.among(&Vec::from_iter((set.first as u32..).take(set.size)));
            let [left, right] = [&seen, &half].map(|x| x.view().subcols(set.first, set.size));
            multiply(by.view_mut(), Accum::Add, left.transpose(), right, -1.0);
            match set.hoods.is_empty() {
                true => by_terms[set.term].get_or_insert_with(zeros(number)).add(1.0, &by),
                false => self.add_set(&mut sums, slopes, number, by),
            }
        }
        for ((sums, slopes), by) in sums.iter_mut().zip(&slopes.terms).zip(by_terms) {
            let Some(mut by) = by else { continue };
            by.mirror();
            add_scaled(sums, 1.0, &slopes.traces(&by)?);
        }
        Ok(sums)
    }
}

impl Inverse for TimesInverse<'_> {
    fn at_units(&self) -> Result<AtUnits> {
        let TimesSystem { prior, precision, noise, .. } = self.system;
        let of_block = |at: usize, block: &Block| {
            let spread = self.posterior.along_rows(&block.border).at_places(&block.border);
            Ok(noise[at].at_units(&block.residual, spread).0)
        };
        let mut found = Vec::new();
        in_waves(&prior.blocks, WAVE, of_block, |_, known| found.push(known))?;
        Ok(AtUnits::of_blocks(&found, &prior.positions, precision))
    }

    fn gradient(
        self: Box<Self>,
        slopes: &TermSlopes,
        by_log_det: f64,
        [left, right]: [&Solution; 2],
    ) -> Result<Gradient> {
        let (mut of_terms, left) = (self.of_log_det(slopes)?, &left.alpha.values);
        for (sums, shifts) in of_terms.iter_mut().zip(self.system.shifts(slopes, &right.alpha)?) {
            for (at, sum) in sums.iter_mut().enumerate() {
                *sum = by_log_det * *sum + dot(left, &shifts.values[at * left.len()..]) / 2.0;
            }
        }
        Ok(Gradient { of_terms, of_loadings: Vec::new(), by_blocks: None })
    }
}
