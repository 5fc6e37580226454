//! The precision of the weights given the data, its factor and its inverse. It is tridiagonal in time
//! with a dense border, unless no weights have a time and their prior is sparse.

use crate::Result;
use crate::linalg::{Bordered, BorderedFactor, Columns, Patterned, PatternedFactor};

pub(super) enum WeightMatrix {
    Bordered(Bordered),
    Patterned(Patterned),
}

pub(super) enum WeightFactor {
    Bordered(BorderedFactor),
    Patterned(PatternedFactor),
}

pub(super) struct WeightCovariance {
    pub blocks: WeightMatrix,
    /// The block of each time with the next, if they are linked.
    pub links: Vec<Columns>,
}

impl WeightMatrix {
    pub fn add(&mut self, weights: &[u32], by: f64, block: &Columns) {
        match self {
            Self::Bordered(matrix) => matrix.add(weights, by, block),
            Self::Patterned(matrix) => matrix.add(weights, by, block),
        }
    }

    pub fn between(&self, rows: &[u32], cols: &[u32]) -> Columns {
        match self {
            Self::Bordered(matrix) => matrix.between(rows, cols),
            Self::Patterned(matrix) => matrix.between(rows, cols),
        }
    }
}

impl WeightFactor {
    pub fn log_det(&self) -> f64 {
        match self {
            Self::Bordered(factor) => factor.log_det(),
            Self::Patterned(factor) => factor.log_det(),
        }
    }

    pub fn solve(&self, x: Columns) -> Result<Columns> {
        match self {
            Self::Bordered(factor) => factor.solve(x),
            Self::Patterned(factor) => factor.solve(x),
        }
    }

    pub fn cross_products(&self, x: &Columns) -> Result<Columns> {
        match self {
            Self::Bordered(factor) => factor.cross_products(x),
            _ => Ok(Columns::product(x.view().transpose(), self.solve(x.clone())?.view())),
        }
    }

    /// As [`BorderedFactor::inverse`].
    pub fn inverse(&self, whole: bool) -> Result<WeightCovariance> {
        let (blocks, links) = match self {
            Self::Bordered(factor) => {
                factor.inverse(whole).map(|x| (WeightMatrix::Bordered(x.blocks), x.links))?
            }
            Self::Patterned(factor) => (WeightMatrix::Patterned(factor.inverse()?), Vec::new()),
        };
        Ok(WeightCovariance { blocks, links })
    }
}
