//! The dense covariance that Vecchia's form gives to some of its sites.

use super::{Conditionals, Neighbourhoods};
use crate::linalg::{Columns, add_scaled, dot, vectorised};

/// Some neighbourhoods, in their order. `position` finds a site among theirs. Any other neighbour is
/// held at zero.
pub struct Ancestry<'h, P> {
    pub hoods: &'h Neighbourhoods,
    pub some: &'h [u32],
    pub position: P,
}

impl<P: Fn(u32) -> Option<usize>> Ancestry<'_, P> {
    /// The position of each neighbour, and that of its weight.
    fn neighbours(&self, col: usize) -> impl Iterator<Item = (usize, usize)> {
        let at = self.some[col] as usize;
        let all = self.hoods.members(at).iter().zip(self.hoods.range(at));
        all.filter_map(|(&site, weight)| Some(((self.position)(site)?, weight)))
    }

    pub fn covariance(&self, given: &Conditionals) -> Columns {
        let size = self.some.len();
        let mut found = Columns::zeros(size, size);
        for (col, &at) in self.some.iter().enumerate() {
            let (earlier, column) = found.values.split_at_mut(col * size);
            column[col] = given.variances[at as usize];
            for (other, weight) in self.neighbours(col) {
                add_scaled(&mut column[..col], given.weights[weight], &earlier[other * size..]);
            }
            for (other, weight) in self.neighbours(col) {
                column[col] += given.weights[weight] * column[other];
            }
            earlier.iter_mut().skip(col).step_by(size).zip(&*column).for_each(|(out, x)| *out = *x);
        }
        found
    }

    /// `tr(by ∂R)` for each of the `slopes`, where `R` is the `covariance`. From the last site to the
    /// first, each passes its part of `by` on to its neighbours.
    pub fn gradient(
        &self,
        (given, slopes): (&Conditionals, &[Conditionals]),
        covariance: &Columns,
        mut by: Columns,
    ) -> Vec<f64> {
        let (mut sums, mut pull) = (vec![0.0; slopes.len()], Vec::new());
        for (col, &at) in self.some.iter().enumerate().rev() {
            let by_variance = by.col(col)[col];
            sums.iter_mut()
                .zip(slopes)
                .for_each(|(sum, x)| *sum += by_variance * x.variances[at as usize]);
            if self.neighbours(col).next().is_none() {
                continue;
            }
            pull.clear();
            pull.extend((0..col).map(|row| by.col(col)[row] + by.col(row)[col]));
            self.neighbours(col)
                .for_each(|(other, x)| pull[other] += by_variance * given.weights[x]);
            for (other, weight) in self.neighbours(col) {
                let column = covariance.col(other);
                let by_weight = vectorised(|| dot(&pull, column)) + by_variance * column[col];
                sums.iter_mut()
                    .zip(slopes)
                    .for_each(|(sum, x)| *sum += by_weight * x.weights[weight]);
                add_scaled(by.col_mut(other), given.weights[weight], &pull);
            }
        }
        sums
    }
}
