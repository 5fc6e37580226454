//! The system of fields on a mesh whose times are independent, in the space of the data.
//!
//! With `U` the design of the [border](crate::model::Times), `K = U Σ Uᵀ + R`, and `R` has a dense
//! block for each time. Eliminating those leaves the precision `Σ⁻¹ + Uᵀ G U` of the border, where
//! `G = (R + W⁻¹)⁻¹`. A time then costs the cube of its rows and not that of its nodes.
//!
//! The state of a solution is `K α`.

mod gradient;
mod sets;

pub(crate) use sets::Sets;

use super::noise::BlockNoise;
use super::system::{Inverse, Solution, System, TermSlopes};
use crate::linalg::{Cholesky, Columns, multiply};
use crate::model::{Batch, Linked, Precision, distinct};
use crate::runtime::{check_interrupt, in_waves};
use crate::spde::get_or_make;
use crate::{Result, SparseMatrix};
use faer::Accum;
use rayon::prelude::*;
use sets::Tiles;
use std::sync::{Arc, OnceLock};

/// The blocks whose results are held at a time, and the targets that are taken at a time.
const WAVE: usize = 8;
const TARGETS: usize = 128;

/// The units of one time.
struct Block {
    units: Vec<u32>,
    border: SparseMatrix,
    tiles: Tiles,
    /// `R`.
    residual: Columns,
}

/// What the systems of a batch share, whatever the precisions.
pub(crate) struct Prior<'a> {
    sets: Arc<Sets<'a>>,
    design: &'a SparseMatrix,
    blocks: Vec<Block>,
    /// For each unit, its block and its position there.
    positions: Vec<[u32; 2]>,
}

pub(crate) struct TimesSystem<'a> {
    prior: Arc<Prior<'a>>,
    precision: Precision,
    noise: Vec<BlockNoise>,
    /// `Uᵀ G U`, and the factor of the border's precision.
    seen: Columns,
    factor: Cholesky,
    /// The posterior covariance of the border.
    posterior: OnceLock<Columns>,
}

impl<'a> Prior<'a> {
    pub fn new(sets: &Arc<Sets<'a>>, batch: &'a Batch) -> Result<Self> {
        let (mut units, design) = (vec![Vec::new(); sets.times.count], &batch.design);
        let of_unit = |(at, &unit): (u32, &u32)| {
            let time = sets.times.of_unit[unit as usize];
            units[time as usize].push(at);
            [time, units[time as usize].len() as u32 - 1]
        };
        let positions = (0..).zip(&batch.units).map(of_unit).collect();
        let of_time = |(time, units): (usize, Vec<u32>)| {
            check_interrupt()?;
            let tiles = sets.at_time(design, &units, time as u32);
            let mut residual = sets.between([&tiles; 2], [units.len(); 2]);
            residual.mirror();
            Ok(Block { border: sets.on_border(design, &units), units, tiles, residual })
        };
        let blocks = units.into_par_iter().enumerate().map(of_time).collect::<Result<_>>()?;
        Ok(Self { sets: Arc::clone(sets), design, blocks, positions })
    }
}

impl<'a> TimesSystem<'a> {
    pub fn new(prior: &Arc<Prior<'a>>, precision: Precision) -> Result<Self> {
        let among =
            precision.in_blocks(prior.blocks.iter().map(|x| &x.units[..]), &prior.positions);
        let (size, mut noise) = (prior.sets.times.border, Vec::new());
        let mut seen = Columns::zeros(size, size);
        let of_block = |at: usize, block: &Block| {
            let noise = BlockNoise::new(&block.residual, among[at].clone())?;
            Ok((noise.inverse.at_nodes(&block.border), noise))
        };
        in_waves(&prior.blocks, WAVE, of_block, |block, (half, found)| {
            seen.add_lower_product(&half, &block.border);
            noise.push(found);
        })?;
        let mut matrix = seen.clone();
        matrix.add(1.0, &prior.sets.precision);
        let (factor, posterior) = (Cholesky::new(matrix)?, OnceLock::new());
        Ok(Self { prior: Arc::clone(prior), precision, noise, seen, factor, posterior })
    }

    fn posterior(&self) -> Result<&Columns> {
        get_or_make(&self.posterior, || {
            let mut inverse = self.factor.inverse()?;
            inverse.mirror();
            Ok(inverse)
        })
    }

    /// The posterior covariance of some rows of a design. With `r` their covariances with the units
    /// of a time through its sets, it is what those leave, and that of `z − Σ Uᵀ G r` on the border.
    fn among(&self, design: &SparseMatrix, rows: &[u32]) -> Result<Columns> {
        check_interrupt()?;
        let (sets, mut timed) = (&*self.prior.sets, Vec::new());
        for (at, &row) in (0..).zip(rows) {
            sets.for_loads(design, row, |x| {
                timed.extend(sets.times.sets[x.set].time.zip(Some(at)))
            });
        }
        let mut found = Columns::zeros(rows.len(), rows.len());
        let mut loads = Columns::of_rows(&sets.on_border(design, rows), 0..rows.len());
        for group in distinct(timed.into_iter()).chunk_by(|a, b| a.0 == b.0) {
            let (time, positions) = (group[0].0, Vec::from_iter(group.iter().map(|x| x.1)));
            let some = Vec::from_iter(positions.iter().map(|&at| rows[at as usize]));
            let (block, tiles) =
                (&self.prior.blocks[time as usize], sets.at_time(design, &some, time));
            let cross = sets.between([&block.tiles, &tiles], [block.units.len(), some.len()]);
            let solved = Columns::product(self.noise[time as usize].inverse.view(), cross.view());
            let mut left = sets.between([&tiles; 2], [some.len(); 2]);
            multiply(left.view_mut(), Accum::Add, cross.view().transpose(), solved.view(), -1.0);
            found.add_among(&positions, &left);
            let mut pulled = solved.at_nodes(&block.border);
            pulled.values.iter_mut().for_each(|x| *x = -*x);
            loads.add_to(&positions, &pulled);
        }
        let white = self.factor.whiten(loads)?;
        multiply(found.view_mut(), Accum::Add, white.view().transpose(), white.view(), 1.0);
        Ok(found)
    }
}

impl System for TimesSystem<'_> {
    fn precision(&self) -> &Precision {
        &self.precision
    }

    fn log_det(&self) -> Result<f64> {
        let of_blocks: f64 = self.noise.iter().map(|noise| noise.log_det).sum();
        Ok(of_blocks + self.factor.log_det() + self.prior.sets.log_det)
    }

    fn solve(&self, values: &Columns) -> Result<Solution> {
        let (blocks, values) = (&self.prior.blocks, values.transposed());
        let mut load = Columns::zeros(self.seen.rows, values.rows);
        let of_block = |at: usize, block: &Block| {
            Ok(self.noise[at]
                .times(&values.take(&block.units))
                .transposed()
                .at_nodes(&block.border))
        };
        in_waves(blocks, WAVE, of_block, |_, found| load.add(1.0, &found))?;
        let weights = self.factor.solve(load)?.transposed();
        let of_block = |at: usize, block: &Block| {
            let (mut fitted, mut left) =
                (weights.along_rows(&block.border), values.take(&block.units));
            left.add(-1.0, &fitted);
            let alpha = self.noise[at].times(&left);
            multiply(fitted.view_mut(), Accum::Add, alpha.view(), block.residual.view(), 1.0);
            Ok([alpha, fitted])
        };
        let mut all = [(); 2].map(|()| Columns::zeros(values.rows, values.cols));
        in_waves(blocks, WAVE, of_block, |block, found| {
            all.iter_mut().zip(found).for_each(|(all, x)| all.add_to(&block.units, &x));
        })?;
        let [alpha, state] = all.map(|x| x.transposed());
        Ok(Solution { state, alpha })
    }

    fn fitted(&self, solution: &Solution) -> Columns {
        solution.state.clone()
    }

    fn krige(&self, solution: &Solution, linked: &Linked) -> Result<Columns> {
        let load = solution.alpha.at_nodes(self.prior.design);
        Ok(self.prior.sets.latent.covariance(&load)?.at_places(&linked.design))
    }

    fn variances(&self, linked: &Linked) -> Result<Vec<f64>> {
        let of_rows = |rows: &[u32]| {
            let among = self.among(&linked.design, rows)?;
            let of_row = |(at, &row): (usize, &u32)| {
                among.col(at)[at].max(0.0) + linked.unexplained[row as usize]
            };
            Ok(Vec::from_iter(rows.iter().enumerate().map(of_row)))
        };
        let rows = Vec::from_iter(0..linked.units.len() as u32);
        Ok(rows.par_chunks(TARGETS).map(of_rows).collect::<Result<Vec<_>>>()?.concat())
    }

    fn covariance(&self, Linked { design, .. }: &Linked) -> Result<Columns> {
        self.among(design, &Vec::from_iter(0..design.rows() as u32))
    }

    fn inverse(&self) -> Result<Box<dyn Inverse + '_>> {
        Ok(Box::new(gradient::TimesInverse { system: self, posterior: self.posterior()? }))
    }

    fn shifts(&self, slopes: &TermSlopes, alpha: &Columns) -> Result<Vec<Columns>> {
        self.prior.sets.latent.shifts(&slopes.terms, self.prior.design, alpha)
    }
}
