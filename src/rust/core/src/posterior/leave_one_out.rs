//! Predicting each row from all the others, in closed form.
//!
//! With `V` the covariance of the working values `z` and `P = V⁻¹ − V⁻¹ X (Xᵀ V⁻¹ X)⁻¹ Xᵀ V⁻¹`, the
//! error in predicting row `i` is `(P z)ᵢ / Pᵢᵢ`, with the variance `1 / Pᵢᵢ`. Both are written
//! from the posterior of the row's linear predictor, so that a row of tiny weight loses no digits.

use super::Posterior;
use crate::engine::AtUnits;
use crate::likelihood::least_squares;
use crate::linalg::{Columns, dot};
use crate::{Result, ensure};

pub struct LeftOut {
    /// The moments of each row's linear predictor, with the fixed effects estimated from the other
    /// rows too.
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Posterior<'_> {
    /// `skewed` is that of a [`Centre`](super::Centre).
    pub fn leave_one_out(&self, skewed: bool) -> Result<LeftOut> {
        let (model, covariates) = (self.model, &self.model.data.covariates);
        ensure!(!model.data.has_pairs(), "Rows with two predictors cannot be left out singly.");
        let (setting, count) = (self.setting()?, model.rows.count());
        // For the working values and each covariate: the column, its kriged value, and `V⁻¹` times
        // it.
        let [mut values, mut fitted, mut solved] =
            [(); 3].map(|()| Columns::zeros(count, 1 + covariates.cols));
        let [mut weights, mut variances, mut precisions] = [(); 3].map(|()| vec![0.0; count]);
        for at in 0..model.batches.len() {
            let given = self.given(setting, at)?;
            let (batch, working) = (given.batch, &given.working);
            let AtUnits { variances: of_terms, diagonal, .. } = given.at_units()?;
            let columns = given.columns(setting, skewed, covariates)?;
            let (means, solution) = given.solved(setting, skewed, covariates.cols > 0)?;
            let kriged = given.system.fitted(solution);
            let members = batch.members.iter().zip(&means.index);
            for (position, index) in
                members.flat_map(|(x, index)| x.1.clone().map(move |position| (position, index)))
            {
                let (row, unit) = (batch.rows[position] as usize, batch.local[position] as usize);
                let weight = working.weights[position];
                let fraction = weight / working.totals.weights[unit];
                precisions[row] = weight * (1.0 - fraction) + fraction * fraction * diagonal[unit];
                (weights[row], variances[row]) = (weight, of_terms[unit]);
                for (col, &at) in index.iter().enumerate() {
                    let value = columns.col(col)[position];
                    (values.col_mut(col)[row], fitted.col_mut(col)[row]) =
                        (value, kriged.col(at)[unit]);
                    solved.col_mut(col)[row] = weight * (value - means.values.col(at)[unit])
                        + fraction * solution.alpha.col(at)[unit];
                }
            }
        }
        let cross = Columns::product(values.view().transpose(), solved.view());
        let (information, coefficients) = least_squares(&cross.view().to_owned())?;
        let mut means = setting.trend.clone();
        for row in 0..count {
            let of_covariates =
                |x: &Columns| (1..x.cols).map(|col| x.col(col)[row]).collect::<Vec<_>>();
            let (mut leverage, of_solved) = (of_covariates(&values), of_covariates(&solved));
            crate::linalg::add_scaled(&mut leverage, -1.0, &of_covariates(&fitted));
            let [a, b] = [&leverage, &of_solved].map(|x| information.whiten(x));
            precisions[row] -= dot(&b, &b);
            variances[row] = (variances[row] + dot(&a, &a)) * weights[row] / precisions[row];
            let projected = solved.col(0)[row] - dot(&of_solved, &coefficients);
            means[row] +=
                fitted.col(0)[row] + dot(&leverage, &coefficients) - variances[row] * projected;
            variances[row] = self.inflation * variances[row].max(0.0);
        }
        Ok(LeftOut { means, variances })
    }
}
