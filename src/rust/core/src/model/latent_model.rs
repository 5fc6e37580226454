//! Terms, their design and the data, before the parameters are known.

use super::batch::Batch;
use super::design::Loading;
use super::structure::Structure;
use super::{Component, Design, Rows};
use crate::family::{Families, Kind};
use crate::linalg::{Columns, add_scaled};
use crate::spde::Places;
use crate::terms::{Instance, SiteEffects};
use crate::{Result, SparseMatrix, ensure};
use std::sync::Arc;

pub struct Observations {
    pub families: Families,
    pub response: Vec<f64>,
    /// Each multiplies the part of a row's log-density that depends on the linear predictor.
    pub weights: Vec<f64>,
    pub replicate: Vec<u32>,
    pub offset: Vec<f64>,
    /// `X`.
    pub covariates: Columns,
    /// The place in `theta` of each coefficient of `X`. There are none where the coefficients are
    /// profiled out, as for Gaussian data, or are in the offset already.
    pub coefficients: Vec<usize>,
}

pub struct LatentModel {
    /// The terms that were given, and then the site effects of those that need them.
    pub(super) components: Vec<Component>,
    /// For each term of site effects: the number of its field, and its sites and copies, sorted.
    shared_sites: Vec<(usize, Vec<(u32, u32)>)>,
    pub(super) rows: Rows,
    pub(super) batches: Vec<Batch>,
    pub(super) data: Observations,
    pub(super) subgrid: bool,
}

/// The places of a field at which some replicate has more than one unit.
fn shared_places(loadings: &[Loading], replicates: &[Vec<u32>]) -> Vec<(u32, u32)> {
    let mut shared = Vec::new();
    for units in replicates {
        let own = units.iter().map(|&unit| &loadings[unit as usize]);
        let mut places: Vec<_> = own.filter(|x| x.subgrid != 0.0).map(Loading::place).collect();
        places.sort_unstable();
        shared.extend(places.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]));
    }
    shared.sort_unstable();
    shared.dedup();
    shared
}

/// Moves a field's subgrid variation at the `shared` places from the noise to a part of its own.
/// `in_data` gives the site of the data that a site of the rows is.
fn add_site_effects(
    rows: &mut Rows,
    (field, shared): &(usize, Vec<(u32, u32)>),
    in_data: impl Fn(u32) -> Option<u32>,
) -> Result<()> {
    let of_unit = |loading: &mut Loading| {
        let effect = shared.binary_search(&(in_data(loading.site)?, loading.copy)).ok()?;
        let factor = std::mem::take(&mut loading.subgrid);
        Some(Loading { site: effect as u32, factor, ..Loading::default() })
    };
    let loadings = rows.parts[*field].loadings.iter_mut().map(of_unit);
    let loadings = loadings.map(Option::unwrap_or_default).collect();
    rows.add_part(Places::from_basis(SparseMatrix::eye(shared.len())), loadings, 1)
}

impl LatentModel {
    /// With `subgrid`, fields on meshes get the variance that their meshes cannot resolve.
    pub fn new(
        components: Vec<Component>,
        designs: Vec<Design>,
        mut data: Observations,
        subgrid: bool,
    ) -> Result<Self> {
        let rows = Rows::new(&components, designs, std::mem::take(&mut data.replicate))?;
        let Observations { response, weights, offset, covariates, coefficients, .. } = &data;
        ensure!(
            [response.len(), weights.len(), offset.len(), covariates.rows] == [rows.count(); 4],
            "The data need one row for each observation."
        );
        ensure!(weights.iter().all(|&x| x > 0.0), "Every observation needs a positive weight.");
        let gaussian = data.families.kind == Kind::Gaussian;
        ensure!(
            coefficients.is_empty() || (!gaussian && coefficients.len() == covariates.cols),
            "The coefficients do not match the covariates."
        );
        let (shared_sites, batches) = (Vec::new(), Vec::new());
        let mut model = Self { components, shared_sites, rows, batches, data, subgrid };
        if subgrid {
            model.find_site_effects()?;
        }
        model.batches = Batch::all(&model.rows, &model.data.weights, gaussian);
        Ok(model)
    }

    fn find_site_effects(&mut self) -> Result<()> {
        let rows = &mut self.rows;
        let units_of = |(_, own): (u32, Vec<u32>)| {
            let mut units: Vec<u32> = own.iter().map(|&row| rows.unit[row as usize]).collect();
            units.dedup();
            units
        };
        let replicates: Vec<_> = rows.by_replicate().into_iter().map(units_of).collect();
        for field in 0..self.components.len() {
            let shared = (field, shared_places(&rows.parts[field].loadings, &replicates));
            if shared.1.is_empty() {
                continue;
            }
            let sites: Vec<u32> = shared.1.iter().map(|place| place.0).collect();
            let effects = SiteEffects {
                field: Arc::clone(&self.components[field].term),
                sites: rows.parts[field].sites.select(&sites),
                variance: self.data.families.kind.effect_variance(),
            };
            self.components.push(Component { term: Arc::new(effects), copies: 1 });
            add_site_effects(rows, &shared, Some)?;
            self.shared_sites.push(shared);
        }
        Ok(())
    }

    /// The terms that were given.
    pub fn components(&self) -> &[Component] {
        &self.components[..self.components.len() - self.shared_sites.len()]
    }

    /// Rows to predict at, from a design for each term that was given.
    pub fn targets(&self, designs: Vec<Design>, replicate: Vec<u32>) -> Result<Rows> {
        let mut rows = Rows::new(self.components(), designs, replicate)?;
        for shared in &self.shared_sites {
            let in_data = rows.parts[shared.0].sites.find_in(&self.rows.parts[shared.0].sites);
            add_site_effects(&mut rows, shared, |site| in_data[site as usize])?;
        }
        Ok(rows)
    }

    pub fn is_gaussian(&self) -> bool {
        self.data.families.kind == Kind::Gaussian
    }

    /// The places in `theta` of the fixed effects that are parameters.
    pub fn coefficients(&self) -> &[usize] {
        &self.data.coefficients
    }

    pub(super) fn check_start(&self, eta: Option<&[f64]>) -> Result<()> {
        let matching = eta.is_none_or(|eta| eta.len() == self.rows.count());
        ensure!(matching, "The data need one row for each observation.");
        Ok(())
    }

    /// Each term at `theta`.
    pub(super) fn instances(&self, theta: &[f64]) -> Result<Vec<Box<dyn Instance + '_>>> {
        let of_terms = self.components.iter().flat_map(|own| own.term.parameters());
        let mut all = of_terms.chain(&self.data.families.parameters).chain(&self.data.coefficients);
        ensure!(all.all(|&at| at < theta.len()), "The parameters do not match the model.");
        self.components.iter().map(|own| own.term.at(&own.own(theta))).collect()
    }

    /// The offset and the fixed effects that are parameters.
    pub(super) fn trend(&self, theta: &[f64]) -> Vec<f64> {
        let mut trend = self.data.offset.clone();
        for (col, &at) in self.data.coefficients.iter().enumerate() {
            add_scaled(&mut trend, theta[at], self.data.covariates.col(col));
        }
        trend
    }

    /// The numbers of the terms that have a subgrid variance.
    pub(super) fn subgrid_terms(&self) -> impl Iterator<Item = usize> {
        let meshed = |&at: &usize| self.subgrid && self.components[at].term.space().is_some();
        (0..self.components.len()).filter(meshed)
    }

    /// For each term, `δ` at its sites; empty for a term that has none.
    pub(super) fn site_deltas(&self, terms: &[Box<dyn Instance + '_>]) -> Result<Vec<Vec<f64>>> {
        let mut deltas = vec![Vec::new(); terms.len()];
        for at in self.subgrid_terms() {
            [deltas[at], _] = terms[at].variances(&self.rows.parts[at].sites)?;
        }
        Ok(deltas)
    }

    /// `δ` at each unit.
    pub(super) fn unit_deltas(&self, of_sites: &[Vec<f64>]) -> Vec<f64> {
        let terms = of_sites.iter().map(Vec::as_slice).enumerate();
        self.rows.sum_variances(terms, |loading| loading.subgrid)
    }

    /// The pattern of the system for the data and for some further rows, among which are those of
    /// `targets`.
    pub(super) fn structure(
        &self,
        targets: Option<&Rows>,
        further: &[&SparseMatrix],
    ) -> Result<Arc<Structure>> {
        let mut parts =
            self.rows.parts.iter().chain(targets.into_iter().flat_map(|rows| &rows.parts));
        let in_cells = parts.all(|part| part.sites.are_points());
        let designs = self.batches.iter().map(|batch| &batch.design).chain(further.iter().copied());
        Structure::new(&self.components, &designs.collect::<Vec<_>>(), in_cells).map(Arc::new)
    }

    /// For each term, about the highest frequency that the data resolve; zero off a mesh. Gaussian
    /// data resolve the nodes at their sites, and others their own mean spacing.
    pub fn frequencies(&self) -> Vec<f64> {
        let of_term = |(component, part): (&Component, &super::design::Part)| {
            let Some(space) = component.term.space() else { return 0.0 };
            let (nodes, dim) = (part.sites.basis.indices(), space.dim as f64);
            if self.is_gaussian() || !part.sites.are_points() {
                let total: f64 = nodes.iter().map(|&node| space.mass[node as usize].ln()).sum();
                return (-total / (nodes.len() as f64 * dim).max(1.0)).exp();
            }
            (self.rows.count() as f64).powf(1.0 / dim) / part.sites.diameter()
        };
        self.components().iter().zip(&self.rows.parts).map(of_term).collect()
    }
}
