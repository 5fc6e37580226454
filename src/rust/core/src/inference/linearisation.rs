//! How the covariance of the data moves with each parameter of the fields.

use crate::field::{Columns, Field, Places, Prior, Tangent, subgrid};
use crate::{Result, SparseMatrix};

pub(super) struct Linearisation {
    /// For each field, a tangent for each of its parameters.
    pub tangents: Vec<Vec<Tangent>>,
    /// For each parameter, the derivative of the subgrid variance at each site.
    pub delta: Vec<Vec<f64>>,
}

impl Linearisation {
    pub fn new(fields: &[Field], sites: &Places, with_subgrid: bool) -> Result<Self> {
        let tangents: Vec<_> = fields.iter().map(Field::tangents).collect::<Result<_>>()?;
        let delta = match with_subgrid {
            true => subgrid::slopes(fields, &tangents, sites)?,
            false => tangents.iter().flatten().map(|_| vec![0.0; sites.count()]).collect(),
        };
        Ok(Self { tangents, delta })
    }

    /// `∂(A Σ Aᵀ) α` for each parameter in turn, and within it for each column of `alpha`.
    pub fn shifts(
        &self,
        fields: &[Field],
        priors: &[Prior],
        basis: &SparseMatrix,
        alpha: &Columns,
    ) -> Result<Columns> {
        let load = alpha.at_nodes(basis);
        let mut shifts = Columns::zeros(alpha.rows, 0);
        for ((field, prior), tangents) in fields.iter().zip(priors).zip(&self.tangents) {
            let slopes = prior.covariance_slopes(field, &prior.respond(field, &load)?, tangents)?;
            shifts.values.append(&mut slopes.at_places(basis).values);
            shifts.cols += slopes.cols;
        }
        Ok(shifts)
    }
}
