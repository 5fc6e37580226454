//! Vecchia's form of a [`Kernel`]: each site is a regression on a few neighbours that come before
//! it, plus independent noise. That is a true random field whatever the neighbours, and has a
//! sparse precision. Everything here is in units of each site's standard deviation.

use super::visits::{Side, Visits};
use super::{Kernel, KernelSlopes, Sites};
use crate::linalg::random::{Drawn, LANES, standard_normal};
use crate::linalg::{add_scaled, dot, vectorised};
use crate::mesh::{Neighbours, along_curve};
use crate::runtime::check_interrupt;
use crate::{Error, Result, memory};
use rand::Rng;
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

/// The sites that one thread takes at a time.
const GRAIN: usize = 512;
/// The earlier pieces of its area that a piece depends on.
const AREA_PIECES: usize = 6;

/// Which of the other new sites a new site may depend on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Only the earlier pieces of the same area.
    Apart,
    /// Those before it along a curve. All neighbours are then near, which keeps a factor sparse.
    Curve,
    /// Those of coarser samples along that curve, which also keeps correlations over many sites.
    CoarseToFine,
}

/// Some sites, in an order, each with the sites that it depends on.
pub struct Neighbourhoods {
    start: Vec<usize>,
    /// For each, the neighbours and then the site.
    index: Vec<u32>,
}

/// For each neighbourhood, the weights of the neighbours and the variance that they leave. The
/// derivatives of these have the same type.
#[derive(Clone)]
pub struct Conditionals {
    pub weights: Vec<f64>,
    pub variances: Vec<f64>,
}

/// The sites of a list, `sorted` by a `key`, that have the same key as `site`.
fn like(sorted: &[u32], site: u32, key: impl Fn(u32) -> u32) -> &[u32] {
    let rest = &sorted[sorted.partition_point(|&other| key(other) < key(site))..];
    &rest[..rest.partition_point(|&other| key(other) == key(site))]
}

struct Search<'s> {
    sites: &'s Sites,
    order: Order,
    limits: (usize, f64),
    /// The position from one of each new site among those of its copy and time; zero if known.
    rank: Vec<u32>,
    /// Where the new sites are apart, the pieces of each area that has several, by its first.
    areas: HashMap<u32, Neighbours>,
}

impl Search<'_> {
    /// The members of a site's neighbourhood.
    fn members(&self, site: u32, tree: &Neighbours, sides: &[Side]) -> Result<Vec<u32>> {
        check_interrupt()?;
        let (sites, (count, spacings)) = (self.sites, self.limits);
        let precedes = |other: u32| self.rank[other as usize] < self.rank[site as usize];
        let mut kept = Vec::with_capacity(count + 1);
        let keep = |kept: &mut Vec<u32>, other: u32| {
            let reaches = sites.reaches(site as usize, other as usize, spacings);
            reaches.map(|reaches| kept.extend(reaches.then_some(other)))
        };
        for (_, other) in tree.nearest_of(sites.stretched[site as usize], count, precedes) {
            keep(&mut kept, other)?;
        }
        let beside = kept.len();
        for side in sides {
            for other in side.neighbours(site, &kept[..beside], count) {
                keep(&mut kept, other)?;
            }
        }
        let first =
            sites.pieces.as_ref().map(|pieces| pieces.first[pieces.place[site as usize] as usize]);
        if let Some(area) = first.and_then(|first| self.areas.get(&first)) {
            let point = sites.stretched[site as usize];
            for (_, other) in area.nearest_of(point, AREA_PIECES, |other| other < site) {
                keep(&mut kept, other)?;
            }
        }
        kept.push(site);
        Ok(kept)
    }

    /// Adds the neighbourhoods of some sites of one copy at one time.
    fn add(
        &mut self,
        found: &mut Neighbourhoods,
        [known, new]: [&[u32]; 2],
        sides: &[Side],
    ) -> Result<()> {
        let points = &self.sites.stretched[..];
        let mut numbered = Vec::from_iter(along_curve(points, new).into_iter().enumerate());
        if self.order == Order::CoarseToFine {
            numbered.sort_by_key(|site| Reverse(site.0.trailing_zeros()));
        }
        let (jointly, order) =
            (self.order != Order::Apart, Vec::from_iter(numbered.iter().map(|site| site.1)));
        (1..).zip(&order).for_each(|(at, &site)| self.rank[site as usize] = at);
        let mut done = 0;
        while done < order.len() {
            // At least half of the sites in each tree come before the site whose neighbours are
            // sought.
            let end =
                if jointly { order.len().min(2 * done + known.len() + 32) } else { order.len() };
            let earlier = order[..if jointly { end } else { 0 }].iter();
            let tree = Neighbours::among(points, known.iter().chain(earlier).copied());
            let rows = order[done..end].par_iter().with_min_len(GRAIN);
            let rows = rows.map(|&site| self.members(site, &tree, sides));
            for mut row in rows.collect::<Result<Vec<_>>>()? {
                found.index.append(&mut row);
                found.start.push(found.index.len());
            }
            done = end;
        }
        Ok(())
    }
}

impl Neighbourhoods {
    /// The neighbours of the `new` sites among the `known` ones and each other. At the same time
    /// there are up to `count`, and for a subgrid field all are within this many `spacings`.
    pub fn new(
        sites: &Sites,
        [known, new]: [&[u32]; 2],
        order: Order,
        limits: (usize, f64),
    ) -> Result<Self> {
        let sides = if sites.timeline.is_some() { 3 } else { 1 };
        memory::require((new.len() * (80 + 8 * sides * limits.0) + 40 * sites.count()) as f64)?;
        let (copy, time) = (|site: u32| sites.copy[site as usize], |site: u32| sites.time(site));
        let [known, new] = [known, new].map(|some| {
            let mut sorted = some.to_vec();
            sorted.sort_by_key(|&site| (copy(site), time(site)));
            sorted
        });
        let mut found = Self { start: vec![0], index: Vec::new() };
        let of_area = |&first: &u32| {
            let members = || sites.pieces(first).map(|piece| piece.0);
            members().nth(1).map(|_| (first, Neighbours::among(&sites.stretched, members())))
        };
        let areas = new.iter().filter(|_| order == Order::Apart).filter_map(of_area).collect();
        let mut search = Search { sites, order, limits, rank: vec![0; sites.count()], areas };
        for of_copy in new.chunk_by(|&a, &b| copy(a) == copy(b)) {
            let known = like(&known, of_copy[0], copy);
            let visits = sites.timeline.as_ref().map(|_| {
                let earlier = known.iter().chain(of_copy.iter().filter(|_| order != Order::Apart));
                [Visits::new(sites, earlier.copied()), Visits::new(sites, known.iter().copied())]
            });
            for of_time in of_copy.chunk_by(|&a, &b| time(a) == time(b)) {
                let sides = visits.iter().flatten().zip([false, true]);
                let sides =
                    Vec::from_iter(sides.map(|(all, later)| all.side(time(of_time[0]), later)));
                search.add(&mut found, [like(known, of_time[0], time), of_time], &sides)?;
            }
        }
        Ok(found)
    }

    /// These, and after them some `more`.
    pub fn chain(mut self, mut more: Self) -> Self {
        let before = self.index.len();
        self.start.extend(more.start[1..].iter().map(|at| before + at));
        self.index.append(&mut more.index);
        self
    }

    /// The positions of a neighbourhood's weights.
    pub fn range(&self, at: usize) -> Range<usize> {
        self.start[at] - at..self.start[at + 1] - at - 1
    }

    pub fn count(&self) -> usize {
        self.start.len() - 1
    }

    /// The neighbours of a site, and then the site.
    #[inline]
    pub fn members(&self, at: usize) -> &[u32] {
        &self.index[self.start[at]..self.start[at + 1]]
    }

    #[inline]
    pub fn site(&self, at: usize) -> usize {
        self.index[self.start[at + 1] - 1] as usize
    }

    /// The factor on each member in a site's residual.
    #[inline]
    pub fn row(&self, at: usize, given: &Conditionals) -> impl Fn(usize) -> f64 {
        let weights = &given.weights[self.range(at)];
        move |member| weights.get(member).map_or(1.0, |weight| -weight)
    }

    /// Adds `amount · weights` to the neighbours' values.
    #[inline]
    pub fn spread(&self, at: usize, weights: &[f64], amount: f64, values: &mut [f64]) {
        let terms = self.members(at).iter().zip(&weights[self.range(at)]);
        terms.for_each(|(&other, weight)| values[other as usize] += amount * weight);
    }

    /// `Σ weights · values` over a neighbourhood.
    #[inline]
    pub fn regress(&self, at: usize, weights: &[f64], values: &[f64]) -> f64 {
        let terms = self.members(at).iter().zip(&weights[self.range(at)]);
        terms.map(|(&other, weight)| weight * values[other as usize]).sum()
    }

    /// Fills in each site of one draw from each stream.
    pub fn simulate(
        &self,
        given: &Conditionals,
        streams: &mut [impl Rng + Send],
        values: &mut Drawn,
    ) {
        let groups = values.groups.par_iter_mut().zip(streams.par_chunks_mut(LANES));
        groups.with_max_len(1).for_each(|(lanes, streams)| {
            vectorised(
                #[inline(always)]
                || {
                    let mut noise = [0.0; LANES];
                    for (at, variance) in given.variances.iter().enumerate() {
                        for (out, stream) in noise.iter_mut().zip(&mut *streams) {
                            *out = standard_normal(stream);
                        }
                        let mut sums = [0.0; LANES];
                        for (&other, &weight) in
                            self.members(at).iter().zip(&given.weights[self.range(at)])
                        {
                            add_scaled(&mut sums, weight, &lanes[other as usize]);
                        }
                        add_scaled(&mut sums, variance.sqrt(), &noise);
                        lanes[self.site(at)] = sums;
                    }
                },
            );
        });
    }

    /// Calls `work(neighbourhood, space, results)` on each, in parallel. It appends to each result.
    fn for_each(
        &self,
        results: usize,
        work: impl Fn(usize, &mut Regression, &mut [Conditionals]) -> Result<()> + Sync,
    ) -> Result<Vec<Conditionals>> {
        memory::require((16 * results * self.index.len()) as f64)?;
        let empty = vec![Conditionals { weights: Vec::new(), variances: Vec::new() }; results];
        let of_chunk = |first: usize| {
            check_interrupt()?;
            let (mut space, mut found) = (Regression::default(), empty.clone());
            let mut range = first..self.count().min(first + GRAIN);
            range.try_for_each(|at| work(at, &mut space, &mut found)).map(|()| found)
        };
        let chunks = (0..self.count()).into_par_iter().step_by(GRAIN).map(of_chunk);
        let mut all = empty.clone();
        for chunk in chunks.collect::<Result<Vec<_>>>()? {
            for (all, mut piece) in all.iter_mut().zip(chunk) {
                all.weights.append(&mut piece.weights);
                all.variances.append(&mut piece.variances);
            }
        }
        Ok(all)
    }

    fn member(&self, at: usize, number: usize) -> usize {
        self.members(at)[number] as usize
    }

    /// `nugget` is each site's independent variance, which keeps the correlations of close sites
    /// nonsingular.
    pub fn conditionals(&self, kernel: &Kernel, nugget: f64) -> Result<Conditionals> {
        let mut found = self.for_each(1, |at, space, found| {
            let (site, size) = (self.site(at), self.range(at).len());
            let entry = |a, b| kernel.correlation(site, self.member(at, a), self.member(at, b));
            found[0].variances.push(space.fit(size, nugget, entry)?);
            found[0].weights.extend(&space.weights);
            Ok(())
        })?;
        Ok(found.remove(0))
    }

    /// The derivatives of [`Neighbourhoods::conditionals`] in each parameter. With `a` the
    /// [`Neighbourhoods::row`], they are `R⁻¹ ∂R a` among the neighbours, and `aᵀ ∂R a`.
    pub fn slopes(
        &self,
        kernel: &KernelSlopes,
        given: &Conditionals,
        nugget: f64,
    ) -> Result<Vec<Conditionals>> {
        let count = kernel.count();
        self.for_each(count, |at, space, found| {
            let (site, weights) = (self.site(at), &given.weights[self.range(at)]);
            let (size, row) = (weights.len(), self.row(at, given));
            let (mut slopes, mut moved) = (vec![0.0; count], vec![0.0; count * (size + 1)]);
            space.fit(size, nugget, |a, b| {
                let value =
                    kernel.correlation(site, self.member(at, a), self.member(at, b), &mut slopes);
                for (moved, slope) in moved.chunks_exact_mut(size + 1).zip(&slopes) {
                    moved[a] += slope * row(b);
                    moved[b] += slope * row(a);
                }
                value
            })?;
            for (found, moved) in found.iter_mut().zip(moved.chunks_exact_mut(size + 1)) {
                found.variances.push(moved[size] - dot(&moved[..size], weights));
                space.solve(&mut moved[..size]);
                found.weights.extend(&moved[..size]);
            }
            Ok(())
        })
    }
}

/// Work space for the regression of the last of a few variables on the others.
#[derive(Default)]
struct Regression {
    /// The Cholesky factor of their correlations, row after row.
    lower: Vec<f64>,
    weights: Vec<f64>,
}

impl Regression {
    fn row(&self, at: usize) -> &[f64] {
        &self.lower[at * (at + 1) / 2..][..=at]
    }

    /// Gives the residual variance. `entry(a, b)` is called once for each `a` and each lower `b`.
    fn fit(
        &mut self,
        size: usize,
        nugget: f64,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Result<f64> {
        self.lower.clear();
        let mut left = 0.0;
        for a in 0..=size {
            let first = self.lower.len();
            left = 1.0 + nugget;
            for b in 0..a {
                let known: f64 =
                    self.lower[first..].iter().zip(self.row(b)).map(|(x, y)| x * y).sum();
                let value = (entry(a, b) - known) / self.row(b)[b];
                left -= value * value;
                self.lower.push(value);
            }
            if left.is_nan() || left <= 0.0 {
                let message = "The field is too smooth for sites this close. Try a smaller `nu`.";
                return Err(Error::Accuracy(message.into()));
            }
            self.lower.push(left.sqrt());
        }
        let mut weights = std::mem::take(&mut self.weights);
        self.row(size)[..size].clone_into(&mut weights);
        self.backward(&mut weights);
        self.weights = weights;
        Ok(left)
    }

    fn backward(&self, x: &mut [f64]) {
        for a in (0..x.len()).rev() {
            x[a] /= self.row(a)[a];
            (0..a).for_each(|b| x[b] -= x[a] * self.row(a)[b]);
        }
    }

    /// Solves with the correlations of the others.
    fn solve(&self, x: &mut [f64]) {
        for a in 0..x.len() {
            let known: f64 = x[..a].iter().zip(self.row(a)).map(|(x, y)| x * y).sum();
            x[a] = (x[a] - known) / self.row(a)[a];
        }
        self.backward(x);
    }
}
