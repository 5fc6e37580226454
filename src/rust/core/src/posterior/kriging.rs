//! The posterior mean of the terms at some rows, and the variances or the covariance of their
//! linear predictor.

use super::conditional::Asked;
use super::{Centre, Posterior};
use crate::engine::System;
use crate::linalg::Columns;
use crate::model::{Batch, Linked, Rows, distinct};
use crate::{Result, ensure, memory};

pub struct Prediction {
    /// The means of the terms alone.
    pub means: Vec<f64>,
    /// The variances of the whole linear predictor.
    pub variances: Option<Vec<f64>>,
}

/// The covariates of some rows, and a matrix `R` whose `R Rᵀ` is the covariance of the fixed effects.
pub type Errors<'e> = [&'e Columns; 2];

impl Posterior<'_> {
    /// The means at some rows and, given the `errors` of the fixed effects, the variances.
    pub fn predict(
        &self,
        rows: &Rows,
        centre: &Centre,
        errors: Option<Errors>,
    ) -> Result<Prediction> {
        let asked = if errors.is_some() { Asked::Variances } else { Asked::Means };
        let mut variances = vec![0.0; rows.count()];
        let (means, leverage) = self.krige(rows, centre, errors, asked, |system, linked| {
            let of_units = system.variances(linked)?;
            for (_, _, members) in &linked.members {
                for (&row, unit) in members.iter().zip(linked.positions(rows, members)) {
                    variances[row as usize] = self.inflation * of_units[unit];
                }
            }
            Ok(())
        })?;
        for column in leverage.values.chunks(rows.count().max(1)) {
            variances.iter_mut().zip(column).for_each(|(sum, x)| *sum += x * x);
        }
        Ok(Prediction { means, variances: errors.map(|_| variances) })
    }

    /// The means at some rows, and the covariance of their linear predictor. The rows may hold any
    /// terms that have weights: no exact field, subgrid field or field at stations.
    pub fn covariance(
        &self,
        rows: &Rows,
        centre: &Centre,
        errors: Errors,
    ) -> Result<(Vec<f64>, Columns)> {
        memory::require(24.0 * (rows.count() as f64).powi(2))?;
        let mut covariance = Columns::zeros(rows.count(), rows.count());
        let (means, leverage) =
            self.krige(rows, centre, Some(errors), Asked::Means, |system, linked| {
                let mut placements = linked.extensions.iter().flat_map(|field| &field.placements);
                ensure!(
                    placements.all(|x| x.factor == 0.0)
                        && linked.unexplained.iter().all(|&x| x == 0.0),
                    "A covariance is given only for terms that have weights."
                );
                let of_units = system.covariance(linked)?;
                for (_, _, members) in &linked.members {
                    let units =
                        || members.iter().map(|&x| x as usize).zip(linked.positions(rows, members));
                    for ((row, a), (col, b)) in units().flat_map(|a| units().map(move |b| (a, b))) {
                        covariance.col_mut(col)[row] = self.inflation * of_units.col(b)[a];
                    }
                }
                Ok(())
            })?;
        covariance.add(1.0, &Columns::product(leverage.view(), leverage.view().transpose()));
        covariance.mirror();
        Ok((means, covariance))
    }

    /// The means, and `(X − kriged X) R` for the `errors`. If those are given, `spread` is called
    /// on the targets of each batch.
    fn krige(
        &self,
        rows: &Rows,
        centre: &Centre,
        errors: Option<Errors>,
        asked: Asked,
        mut spread: impl FnMut(&dyn System, &Linked) -> Result<()> + Send,
    ) -> Result<(Vec<f64>, Columns)> {
        self.check(centre)?;
        let (count, effects) = (rows.count(), self.model.data.covariates.cols);
        let fits = |[x, root]: Errors| [x.rows, x.cols, root.rows] == [count, effects, effects];
        ensure!(
            errors.is_none_or(fits),
            "The covariates of the targets do not match those of the data."
        );
        let (mut leverage, root) = match errors.filter(|[_, root]| root.cols > 0) {
            Some([x, root]) => (x.clone(), root.clone()),
            None => (Columns::zeros(count, 0), Columns::default()),
        };
        let (mut means, empty) = (vec![0.0; count], Batch::empty(&self.model.rows));
        self.with_targets(rows, asked, |setting, all| {
            for linked in &*all {
                let Some(at) = linked.batch else {
                    if errors.is_some() {
                        spread(&*self.condition(setting, &empty)?.system, linked)?;
                    }
                    continue;
                };
                let given = self.given(setting, at)?;
                let covariates = leverage.cols > 0 || !centre.effects.is_empty();
                let (data, solution) = given.solved(setting, centre.skewed, covariates)?;
                // The columns to krige: the residual of each member, and then the covariates.
                let indices = || linked.members.iter().map(|member| &data.index[member.1]);
                let weights = || [1.0].into_iter().chain(centre.effects.iter().map(|x| -x));
                let residual = |index: &Vec<usize>| index.iter().copied().zip(weights()).collect();
                let mut recipes: Vec<Vec<_>> = indices().map(residual).collect();
                let used = distinct(indices().flat_map(|index| &index[1..=leverage.cols]).copied());
                recipes.extend(used.iter().map(|&col| vec![(col, 1.0)]));
                memory::require(16.0 * linked.units.len() as f64 * recipes.len() as f64)?;
                let krige = || given.system.krige(&solution.combine(&recipes), linked);
                let mut spread = || errors.map_or(Ok(()), |_| spread(&*given.system, linked));
                // In Vecchia's approximation the variances reuse the regressions of the means.
                let (kriged, spread) =
                    match self.model.is_vecchia() || self.model.inducing().is_some() {
                        true => (Ok(krige()?), spread()),
                        false => rayon::join(krige, spread),
                    };
                let kriged = spread.and(kriged)?;
                for (number, ((_, _, members), index)) in
                    linked.members.iter().zip(indices()).enumerate()
                {
                    let pairs =
                        || members.iter().map(|&x| x as usize).zip(linked.positions(rows, members));
                    pairs().for_each(|(row, unit)| means[row] = kriged.col(number)[unit]);
                    leverage.update(|col, out| {
                        let at =
                            linked.members.len() + used.partition_point(|&x| x < index[1 + col]);
                        pairs().for_each(|(row, unit)| out[row] -= kriged.col(at)[unit]);
                    });
                }
            }
            Ok(())
        })?;
        Ok((means, Columns::product(leverage.view(), root.view())))
    }
}
