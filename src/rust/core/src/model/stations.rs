//! A field that has weights only at the places of the data, at every time.
//!
//! At any other place it is the regression on all of those at the same time, since it is separable,
//! plus a residual that no data explain.

use super::design::{Placement, TermRows};
use super::{Component, Rows};
use crate::linalg::{Columns, dot, sparse_row};
use crate::spde::Places;
use crate::terms::{Condensed, Dynamic, Spatial, Term, tolerant_factor};
use crate::time::Process;
use crate::{Result, memory};
use std::sync::Arc;

pub(crate) struct Stations {
    /// The numbers of the field's term, and of the term that has its weights.
    pub term: usize,
    pub weights: usize,
    /// The places at which those weights are the field's values.
    pub places: Places,
}

/// The term of the weights at some `places`, for a `field` that a component takes at stations.
pub(super) fn condense(
    component: &Component,
    field: &Arc<dyn Term>,
    places: &Places,
) -> Result<Component> {
    let mut term: Arc<dyn Term> = Arc::new(Condensed::on_places(Arc::clone(field), places.clone()));
    if let Some((_, timeline)) = component.term.in_time() {
        term = Arc::new(Dynamic::new(term, timeline.clone())?);
    }
    Ok(Component { term, ..component.clone() })
}

/// The regressions for the places of some targets.
pub(super) struct Kriging<'t> {
    placements: &'t [Placement],
    /// How the term of those weights enters the data.
    known: &'t TermRows,
    /// For each place, the station that it is, or else its column of `weights`.
    places: Vec<std::result::Result<u32, usize>>,
    weights: Columns,
    left: Vec<f64>,
    process: Option<Process>,
}

impl Stations {
    pub(super) fn kriging<'t>(
        &self,
        (component, values): (&Component, &[f64]),
        [data, targets]: [&'t Rows; 2],
    ) -> Result<Kriging<'t>> {
        let (stations, term_rows) = (&self.places, &targets.terms[self.term]);
        let mut new = Vec::new();
        let places = (0..).zip(term_rows.sites.find_in(&data.terms[self.term].sites)).map(
            |(place, station)| {
                station.ok_or_else(|| {
                    new.push(place);
                    new.len() - 1
                })
            },
        );
        let (places, new) = (places.collect(), term_rows.sites.select(&new));
        memory::require(48.0 * stations.count() as f64 * (new.count() + targets.units) as f64)?;
        let field =
            Spatial::new(&**component.term.at_stations().expect("it has stations"), values)?;
        let (scale, matrix) = Condensed::standardised(&field, stations)?;
        let (cross, mut left) = (field.between(&new, stations)?, field.variances(&new)?);
        let per_scale = Vec::from_iter(scale.iter().map(|sd| sd.recip()));
        let cross = cross.transposed().scaled(&per_scale);
        let factor = tolerant_factor(matrix.clone())?;
        let (mut weights, mut residual) = (Columns::zeros(cross.rows, cross.cols), cross.clone());
        // A second step removes the error from the factor's nugget.
        for _ in 0..2 {
            let step = factor.solve(residual.clone())?;
            residual.add(-1.0, &Columns::product(matrix.view(), step.view()));
            weights.add(1.0, &step);
        }
        for (at, left) in left.iter_mut().enumerate() {
            let column = weights.col(at);
            *left = (*left - dot(column, cross.col(at)) - dot(column, residual.col(at))).max(0.0);
        }
        Ok(Kriging {
            placements: &term_rows.placements,
            known: &data.terms[self.weights],
            places,
            weights: weights.scaled(&per_scale),
            left,
            process: component.term.in_time().map(|(_, timeline)| timeline.at(values)),
        })
    }
}

impl Kriging<'_> {
    /// Appends a unit's entries of `Z`, and gives the variance that they leave.
    pub fn append(&self, unit: u32, entries: &mut Vec<(u32, f64)>) -> f64 {
        let Placement { site, copy, factor, .. } = self.placements[unit as usize];
        let first = (self.known.first + copy as usize * self.weights.rows) as u32;
        match self.places.get(site as usize).filter(|_| factor != 0.0) {
            None => 0.0,
            Some(&Ok(station)) => {
                let (index, fractions) = sparse_row(&self.known.sites.basis, station as usize);
                entries.extend(index.iter().zip(fractions).map(|(at, x)| (first + at, factor * x)));
                0.0
            }
            Some(&Err(col)) => {
                entries.extend((first..).zip(self.weights.col(col).iter().map(|x| factor * x)));
                let in_time =
                    |process: &Process| process.deviation(copy as usize % process.count());
                (factor * self.process.as_ref().map_or(1.0, in_time)).powi(2) * self.left[col]
            }
        }
    }
}
