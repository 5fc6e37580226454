//! Terms, their design and the data, before the parameters are known.

use super::batch::Batch;
use super::design::{Placement, TermRows};
use super::site_field::SiteField;
use super::stations::{Stations, condense};
use super::{
    Component, Design, InducingBlocks, Observations, Rows, Times, UnitBlocks, WeightLayout, border,
};
use crate::linalg::{Columns, SparseRows, add_scaled};
use crate::spde::Places;
use crate::terms::{Instance, Subgrid};
use crate::{Result, SparseMatrix, ensure};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// What a search needs to know of a model.
#[derive(Clone)]
pub struct Outline {
    pub components: Vec<Component>,
    /// For each of those, about the highest frequency that the data resolve.
    pub frequencies: Vec<f64>,
    pub gaussian: bool,
    /// Whether the terms are integrated out by expectation propagation.
    pub propagates: bool,
    /// The indices in `theta` of the fixed effects that are parameters.
    pub coefficients: Vec<usize>,
}

pub struct LatentModel {
    /// The terms that were `given`, and then the weights of subgrid fields and at stations.
    pub(crate) components: Vec<Component>,
    given: usize,
    pub(crate) stations: Vec<Stations>,
    pub(crate) site_fields: Vec<SiteField>,
    pub(crate) rows: Rows,
    pub(crate) batches: Vec<Batch>,
    /// The pattern of the variables of wide units.
    pub(crate) border: SparseMatrix,
    pub(crate) data: Observations,
    /// If it is solved one time after another.
    pub(crate) times: Option<Times>,
    sparse_covariates: OnceLock<SparseMatrix>,
}

impl LatentModel {
    pub fn new(
        components: Vec<Component>,
        designs: Vec<Design>,
        mut data: Observations,
    ) -> Result<Self> {
        let replicate = std::mem::take(&mut data.replicate);
        let rows = Rows::new(&components, designs, replicate, !data.has_units(), None)?;
        data.check(rows.count())?;
        let (given, stations, site_fields, batches) = (components.len(), vec![], vec![], vec![]);
        let border = SparseMatrix::zero((0, 0));
        let mut model = Self {
            components,
            given,
            stations,
            site_fields,
            rows,
            batches,
            border,
            data,
            times: None,
            sparse_covariates: OnceLock::new(),
        };
        for term in 0..given {
            model.add_site_field(term)?;
            model.add_stations(term)?;
        }
        let plain =
            |field: &SiteField| field.sites.vecchia.is_none() && field.sites.inducing.is_none();
        let mixed = model.is_dense() && model.components().iter().any(|x| x.term.space().is_some());
        ensure!(
            (!mixed || model.site_fields.iter().all(plain))
                && (model.stations.is_empty() || !model.is_dense()),
            "The fields need one engine."
        );
        model.batches = Batch::all(&model.rows, &model.data.weights, model.data.has_one_noise());
        Batch::pair(&mut model.batches, &model.data.pairs())?;
        model.border = border::assign(&mut model.batches, &model.rows);
        model.add_blocks()?;
        Ok(model)
    }

    /// The same model on a mesh, solved with a dense block for the data of each time. `of_copies` has
    /// the number of the time of each copy of each term, and is empty for one that lasts.
    pub fn by_times(mut self, of_copies: &[Vec<u32>]) -> Result<Self> {
        let suits = !self.is_dense() && self.stations.is_empty() && of_copies.len() == self.given;
        ensure!(
            suits && !self.has_loadings(),
            "Only fields on a mesh without loadings are solved by times."
        );
        let terms = (&self.components[..], &self.site_fields[..]);
        self.times = Some(Times::new(of_copies, terms, (&self.rows, &self.data))?);
        Ok(self)
    }

    fn add_blocks(&mut self) -> Result<()> {
        let fields = &self.site_fields;
        if let Some(layout) = WeightLayout::new(fields, &self.components, self.rows.weights)? {
            let layout = Arc::new(layout);
            return self.batches.par_iter_mut().try_for_each(|batch| {
                batch.inducing = Some(InducingBlocks::new(fields, &layout, batch)?);
                Ok(())
            });
        }
        let Some(neighbours) =
            fields.iter().filter_map(|x| x.sites.vecchia).map(|x| x.neighbours).max()
        else {
            return Ok(());
        };
        ensure!(self.data.is_concave(), "Vecchia's approximation needs a log-concave density.");
        self.batches.par_iter_mut().try_for_each(|batch| {
            batch.blocks = Some(UnitBlocks::new(fields, &batch.units, neighbours)?);
            Ok(())
        })
    }

    /// Lets up to `most` blocks of each level of Vecchia's approximation stand for all, and gives the
    /// largest weight of a block. Only the likelihood of Gaussian data has a meaning then.
    pub fn thin(&mut self, most: usize) -> f64 {
        let most = most.div_ceil(self.batches.len().max(1));
        let all = self.batches.iter_mut().filter_map(|batch| batch.blocks.as_mut());
        all.fold(1.0, |largest, blocks| {
            *blocks = blocks.sample(blocks.neighbours, most);
            blocks.largest_weight().max(largest)
        })
    }

    fn add_site_field(&mut self, term: usize) -> Result<()> {
        let component = &self.components[term];
        if !component.term.is_exact() && component.term.space().is_none() {
            return Ok(());
        }
        let Some(mut field) = SiteField::new(term, component, &self.rows.terms[term])? else {
            return Ok(());
        };
        // Beside an exact field, a subgrid field is one more dense covariance.
        if !self.is_dense() {
            let subgrid = Subgrid::new(component.term.parameters().to_vec(), &field.sites)?;
            // Its sites tell the copies apart. A row without it may have no site to point to.
            let (count, mut basis) = (field.sites.count(), SparseRows::default());
            (0..count as u32).for_each(|site| basis.push(field.sites.pieces(site)));
            if count == 0 {
                basis.push(None);
            }
            let placements = field
                .placements
                .iter()
                .map(|placement| Placement { copy: 0, ..*placement })
                .collect();
            let component = Component { term: Arc::new(subgrid), copies: 1, ..component.clone() };
            field.subgrid = Some(self.add_weights(component, basis.finish(count), placements)?);
        }
        self.site_fields.push(field);
        Ok(())
    }

    fn add_stations(&mut self, term: usize) -> Result<()> {
        let (component, term_rows) = (&self.components[term], &self.rows.terms[term]);
        let Some(field) = component.term.at_stations() else { return Ok(()) };
        let (places, basis) = term_rows.sites.orthonormal();
        ensure!(places.count() > 0, "A field at stations needs data where it is not zero.");
        let weights = self.add_weights(
            condense(component, field, &places)?,
            basis,
            term_rows.placements.clone(),
        )?;
        self.stations.push(Stations { term, weights, places });
        Ok(())
    }

    /// Gives the number of the new term.
    fn add_weights(
        &mut self,
        component: Component,
        basis: SparseMatrix,
        placements: Vec<Placement>,
    ) -> Result<usize> {
        self.rows.add_term(Places::from_basis(basis), placements, &component)?;
        self.components.push(component);
        Ok(self.components.len() - 1)
    }

    /// The terms that were given.
    pub fn components(&self) -> &[Component] {
        &self.components[..self.given]
    }

    /// Rows to predict at, from a design for each term that was given.
    pub fn targets(&self, designs: Vec<Design>, replicate: Vec<u32>) -> Result<Rows> {
        Rows::new(self.components(), designs, replicate, false, Some(&self.rows))
    }

    /// Whether it works with the covariance of its data, as it must with an exact field.
    pub fn is_dense(&self) -> bool {
        self.times.is_some() || self.components.iter().any(|component| component.term.is_exact())
    }

    /// Whether that covariance is in Vecchia's approximation by neighbours.
    pub fn is_vecchia(&self) -> bool {
        self.batches.iter().any(|batch| batch.blocks.is_some())
    }

    /// The order of the weights, if the fields have inducing points.
    pub(crate) fn inducing(&self) -> Option<&Arc<WeightLayout>> {
        Some(&self.batches.first()?.inducing.as_ref()?.layout)
    }

    pub fn is_gaussian(&self) -> bool {
        self.data.is_gaussian()
    }

    /// Whether the design of some term depends on `theta`.
    pub fn has_loadings(&self) -> bool {
        self.components.iter().any(|component| component.loadings.is_some())
    }

    /// The indices in `theta` of the fixed effects that are parameters.
    pub fn coefficients(&self) -> &[usize] {
        &self.data.coefficients
    }

    pub(crate) fn check_parameters(&self, theta: &[f64]) -> Result<()> {
        let of_terms = self.components.iter().flat_map(Component::indices);
        let mut all =
            of_terms.chain(self.data.family_indices()).chain(self.data.coefficients.clone());
        ensure!(all.all(|at| at < theta.len()), "The parameters do not match the model.");
        Ok(())
    }

    /// Each term at `theta`.
    pub(crate) fn instances(&self, theta: &[f64]) -> Result<Vec<Box<dyn Instance + '_>>> {
        self.check_parameters(theta)?;
        self.components
            .iter()
            .map(|component| component.term.at(&component.values_at(theta)))
            .collect()
    }

    pub(crate) fn sparse_covariates(&self) -> &SparseMatrix {
        self.sparse_covariates.get_or_init(|| {
            let (dense, mut columns) = (&self.data.covariates, SparseRows::default());
            for col in 0..dense.cols {
                columns.push((0..).zip(dense.col(col).iter().copied()).filter(|x| x.1 != 0.0));
            }
            columns.finish(dense.rows).transpose_into().into_csr()
        })
    }

    /// The offset and the fixed effects that are parameters.
    pub(crate) fn trend(&self, theta: &[f64]) -> Vec<f64> {
        let mut trend = self.data.offset.clone();
        if !self.coefficients().is_empty() {
            let effects =
                Columns::from_column(self.coefficients().iter().map(|&at| theta[at]).collect());
            add_scaled(&mut trend, 1.0, &effects.at_places(self.sparse_covariates()).values);
        }
        trend
    }

    pub fn outline(&self) -> Outline {
        Outline {
            components: self.components().to_vec(),
            frequencies: self.frequencies(),
            gaussian: self.is_gaussian(),
            propagates: self.data.propagates(),
            coefficients: self.data.coefficients.clone(),
        }
    }

    /// For each term, about the highest frequency that the data resolve; zero if it is no field.
    /// Gaussian data resolve their neighbours, or else the nodes at their sites, and other data
    /// their mean spacing.
    fn frequencies(&self) -> Vec<f64> {
        let of_term = |(term, term_rows): (usize, &TermRows)| {
            let site_field = self.site_fields.iter().find(|x| x.term == term);
            let field = self.components[term].term.at_stations();
            let stations = field
                .and_then(|x| x.sites(&term_rows.sites, vec![0; term_rows.sites.count()]).ok()?);
            let sites = site_field.map(|x| &*x.sites).or(stations.as_ref());
            let space = self.components[term].term.space();
            let network = space.and_then(|space| space.mesh().ok()?.as_network());
            let overall = |dim: usize| {
                let extent = network.map_or_else(|| term_rows.sites.diameter(), |x| x.length());
                (self.rows.count() as f64).powf(1.0 / dim as f64) / extent
            };
            match (sites, space) {
                (Some(sites), _) if self.is_gaussian() => sites.frequency(),
                (Some(sites), _) => overall(sites.dim()),
                (_, Some(space)) if self.is_gaussian() || !term_rows.sites.are_located() => {
                    let nodes = term_rows.sites.basis.indices();
                    let total: f64 = nodes.iter().map(|&node| space.mass[node as usize].ln()).sum();
                    (-total / (nodes.len() * space.dim).max(1) as f64).exp()
                }
                (_, space) => space.map_or(0.0, |space| overall(space.dim)),
            }
        };
        self.rows.terms[..self.components().len()].iter().enumerate().map(of_term).collect()
    }
}
