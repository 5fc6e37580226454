//! The sum over the data of an exact field's covariances with some targets, times `α`.
//!
//! A grid repeats its places at every time and in every copy, so the covariances in space are
//! computed once for each place, and only with the data of the same copy.

use crate::Result;
use crate::kernel::{Kernel, Weighted};
use crate::linalg::Columns;
use crate::runtime::check_interrupt;
use rayon::prelude::*;

/// The places that are kriged at a time.
const PLACES: usize = 128;
/// About how much longer a sum takes outside a matrix product than within one.
const SLOWER: usize = 10;

/// A position among some units, with the site and the factor there.
type Unit = (usize, Weighted);

/// The data of one copy, in the order of their times.
struct Data {
    sites: Vec<Weighted>,
    alpha: Columns,
    /// Whether the targets at one place share their sums over each time of the data.
    pooled: bool,
}

impl Data {
    /// A row for each target of some `groups`, and a column for each of `α`.
    fn krige(&self, kernel: &Kernel, groups: &[&[Unit]]) -> Result<Columns> {
        check_interrupt()?;
        let mut cross = Columns::zeros(self.sites.len(), groups.len());
        for (col, place) in groups.iter().map(|group| (group[0].1.0, 1.0)).enumerate() {
            match self.pooled {
                true => kernel.add_in_space(place, &self.sites, cross.col_mut(col)),
                false => kernel.add_covariances(place, &self.sites, cross.col_mut(col)),
            }
        }
        let targets = || {
            groups.iter().enumerate().flat_map(|(at, group)| group.iter().map(move |x| (at, x.1)))
        };
        let (mut found, mut first) = (Columns::zeros(targets().count(), self.alpha.cols), 0);
        let time = |site: &Weighted| if self.pooled { kernel.sites.time(site.0) } else { 0 };
        for at_time in self.sites.chunk_by(|a, b| time(a) == time(b)) {
            let [left, right] =
                [&cross, &self.alpha].map(|x| x.view().subrows(first, at_time.len()));
            let sums = Columns::product(left.transpose(), right);
            let in_time = |site| if self.pooled { kernel.in_time(site, at_time[0].0) } else { 1.0 };
            let fractions = Vec::from_iter(targets().map(|(at, x)| (at, x.1 * in_time(x.0))));
            for col in 0..found.cols {
                let pairs = found.col_mut(col).iter_mut().zip(&fractions);
                pairs.for_each(|(out, &(at, fraction))| *out += fraction * sums.col(col)[at]);
            }
            first += at_time.len();
        }
        Ok(found)
    }
}

/// Adds one field's kriged values to `out`, which has a row for each of the `targets`.
pub(super) fn add_field(
    out: &mut Columns,
    kernel: &Kernel,
    [data, targets]: [&[Weighted]; 2],
    alpha: &Columns,
) -> Result<()> {
    let sites = &kernel.sites;
    let [mut data, mut targets] = [data, targets]
        .map(|all| Vec::from_iter(all.iter().copied().enumerate().filter(|unit| unit.1.1 != 0.0)));
    let copy = |unit: &Unit| sites.copy[unit.1.0 as usize];
    data.sort_by_key(|unit| (copy(unit), sites.time(unit.1.0)));
    targets.sort_by_key(|unit| (copy(unit), sites.place(unit.1.0), unit.1.0));
    for of_copy in targets.chunk_by(|a, b| copy(a) == copy(b)) {
        let seen = &data[data.partition_point(|unit| copy(unit) < copy(&of_copy[0]))..];
        let seen = &seen[..seen.partition_point(|unit| copy(unit) == copy(&of_copy[0]))];
        let times = seen.chunk_by(|a, b| sites.time(a.1.0) == sites.time(b.1.0)).count();
        let by_place =
            Vec::from_iter(of_copy.chunk_by(|a, b| sites.place(a.1.0) == sites.place(b.1.0)));
        let by_site = Vec::from_iter(of_copy.chunk_by(|a, b| a.1.0 == b.1.0));
        let pooled = (by_site.len() - by_place.len()) * seen.len() > SLOWER * of_copy.len() * times;
        let alpha = Columns::build(seen.len(), alpha.cols, |col, out| {
            out.iter_mut().zip(seen).for_each(|(out, unit)| *out = alpha.col(col)[unit.0]);
        });
        let data = Data { sites: seen.iter().map(|unit| unit.1).collect(), alpha, pooled };
        let groups = if pooled { by_place } else { by_site };
        let blocks = groups.par_chunks(PLACES).map(|groups| data.krige(kernel, groups));
        let blocks: Vec<Columns> = blocks.collect::<Result<_>>()?;
        out.update(|col, out| {
            let values = blocks.iter().flat_map(|block| block.col(col));
            of_copy.iter().zip(values).for_each(|(unit, x)| out[unit.0] += x);
        });
    }
    Ok(())
}
