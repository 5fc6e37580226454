//! Places at which a field is observed or predicted.

use super::Space;
use super::support::Support;
use crate::linalg::{SparseRows, sparse_row};
use crate::mesh::vector::{bounds, distance};
use crate::mesh::{Area, Neighbours};
use crate::{Result, SparseMatrix, ensure};
use rayon::prelude::*;
use std::cmp::Ordering;
use std::collections::HashSet;
use std::sync::Arc;

/// Places whose basis functions agree to about nine digits are one site.
const RESOLUTION: f64 = (1_u64 << 30) as f64;

#[derive(Clone)]
pub struct Places {
    /// One row for each place.
    pub basis: SparseMatrix,
    /// The point and the cell of each; empty where only the basis is known.
    pub(crate) geometry: Vec<([f64; 3], u32)>,
    /// The area of each that is one, which has its point somewhere inside; empty if none is.
    pub(crate) supports: Vec<Option<Support>>,
    /// For a lasting field whose subgrid field has anchors, the time of each; otherwise empty.
    pub(crate) visits: Vec<u32>,
}

impl Places {
    /// Points, all of which must be inside the mesh.
    pub fn locate(space: &Space, points: &[[f64; 3]]) -> Result<Self> {
        let located = space.locator()?.locate(space.mesh()?, points)?;
        let outside = located.cell.iter().position(Option::is_none);
        ensure!(outside.is_none(), "Point {} is outside the mesh.", outside.unwrap_or(0) + 1);
        let cells = || located.cell.iter().flatten().copied();
        let geometry = points.iter().copied().zip(cells()).collect();
        let basis = match &space.quadratic {
            Some(elements) => elements.basis(&located.basis, cells()),
            None => located.basis,
        };
        Ok(Self { basis, geometry, supports: Vec::new(), visits: Vec::new() })
    }

    /// The same points, of which some stand for `areas`. Those must lie within `space`, if it is
    /// given.
    pub fn with_areas(
        mut self,
        space: Option<&Space>,
        areas: &[Option<Arc<Area>>],
    ) -> Result<Self> {
        ensure!(areas.len() == self.geometry.len(), "Each polygon needs a point of its own.");
        if let Some(space) = space {
            let (averages, mut basis) = (space.average_basis(areas)?, SparseRows::default());
            for (at, area) in areas.iter().enumerate() {
                let (nodes, values) =
                    sparse_row(if area.is_some() { &averages } else { &self.basis }, at);
                ensure!(area.is_none() || !nodes.is_empty(), "Polygon {} leaves the mesh.", at + 1);
                basis.push(nodes.iter().copied().zip(values.iter().copied()));
            }
            self.basis = basis.finish(space.n());
        }
        self.supports = areas.iter().map(|area| area.as_ref().map(Support::whole)).collect();
        Ok(self)
    }

    /// Cuts each area into about `count` pieces, and more where the places of the `data` are dense.
    /// The default `data` are `self`.
    pub fn divide(&mut self, count: usize, data: Option<&Self>) {
        if self.has_areas() {
            let data = data.unwrap_or(self);
            let tree = Neighbours::new(&Vec::from_iter(data.geometry.iter().map(|place| place.0)));
            let keys: HashSet<u64> = data.supports.iter().flatten().map(|x| x.area.key).collect();
            let divide = |support: &mut Support| {
                support.divide(count, &tree, keys.contains(&support.area.key))
            };
            self.supports.par_iter_mut().flatten().for_each(divide);
        }
    }

    /// The same places, of which those at different visits count as distinct.
    pub fn at_visits(self, visits: Vec<u32>) -> Result<Self> {
        ensure!(visits.len() == self.count(), "Each row needs a visit.");
        Ok(Self { visits, ..self })
    }

    pub fn area_count(&self) -> usize {
        self.supports.iter().flatten().count()
    }

    pub fn has_areas(&self) -> bool {
        self.supports.iter().any(Option::is_some)
    }

    /// Points for a field that has no mesh, and so no basis.
    pub fn of_points(points: &[[f64; 3]]) -> Self {
        let geometry = points.iter().map(|point| (point.map(|x| x + 0.0), 0)).collect();
        Self {
            basis: SparseMatrix::zero((points.len(), 0)),
            geometry,
            supports: Vec::new(),
            visits: Vec::new(),
        }
    }

    /// These places, and after them some `more` of the same term.
    pub fn chain(&self, more: &Self) -> Self {
        let basis = sprs::vstack(&[self.basis.view(), more.basis.view()]);
        let mut supports = self.supports.clone();
        if self.has_areas() || more.has_areas() {
            supports.resize(self.count(), None);
            supports.extend_from_slice(&more.supports);
            supports.resize(basis.rows(), None);
        } else {
            supports.clear();
        }
        let visits = [&self.visits[..], &more.visits[..]].concat();
        Self {
            basis,
            geometry: [&self.geometry[..], &more.geometry[..]].concat(),
            supports,
            visits,
        }
    }

    /// Any linear functionals of a term's weights.
    pub fn from_basis(basis: SparseMatrix) -> Self {
        Self {
            basis: basis.into_csr(),
            geometry: Vec::new(),
            supports: Vec::new(),
            visits: Vec::new(),
        }
    }

    /// Orthonormal functionals that span the basis of these places, and that basis in terms of
    /// them. Their covariance is no worse conditioned than that of the weights, however many places
    /// lie in one element. Points without a basis stand for themselves.
    pub fn orthonormal(&self) -> (Self, SparseMatrix) {
        if self.basis.cols() == 0 {
            return (self.clone(), SparseMatrix::eye(self.count()));
        }
        let (mut found, mut rows) = (Vec::<sprs::CsVecI<f64, u32>>::new(), SparseRows::default());
        for row in self.basis.outer_iterator() {
            let (mut rest, mut fractions) = (row.to_owned(), vec![0.0; found.len()]);
            // Twice is enough for Gram and Schmidt's method.
            for at in (0..found.len()).chain(0..found.len()) {
                let fraction = found[at].dot(&rest);
                if fraction != 0.0 {
                    fractions[at] += fraction;
                    rest = &rest + &found[at].map(|x| -fraction * x);
                }
            }
            let length = rest.l2_norm();
            if length > 1e-3 / RESOLUTION {
                found.push(rest.map(|x| x / length));
                fractions.push(length);
            }
            rows.push((0..).zip(fractions).filter(|entry| entry.1 != 0.0));
        }
        let mut basis = SparseRows::default();
        found.iter().for_each(|vector| basis.push(vector.iter().map(|(at, x)| (at as u32, *x))));
        (Self::from_basis(basis.finish(self.basis.cols())), rows.finish(found.len()))
    }

    /// Whether more is known of the places than their basis.
    pub fn are_located(&self) -> bool {
        self.geometry.len() == self.count()
    }

    /// Whether the places are points of a mesh. The nodes of each are then neighbours.
    pub fn are_points(&self) -> bool {
        self.are_located() && !self.has_areas()
    }

    /// The diagonal of the box round the points.
    pub fn diameter(&self) -> f64 {
        let [low, high] = bounds(&self.geometry.iter().map(|place| place.0).collect::<Vec<_>>());
        distance(low, high)
    }

    pub fn count(&self) -> usize {
        self.basis.rows()
    }

    pub fn select(&self, rows: &[u32]) -> Self {
        let mut basis = SparseRows::default();
        for &row in rows {
            let (nodes, values) = sparse_row(&self.basis, row as usize);
            basis.push(nodes.iter().copied().zip(values.iter().copied()));
        }
        let basis = basis.finish(self.basis.cols());
        let geometry = rows.iter().filter_map(|&row| self.geometry.get(row as usize).copied());
        let supports = rows.iter().filter_map(|&row| self.supports.get(row as usize).cloned());
        let visits =
            rows.iter().filter_map(|&row| self.visits.get(row as usize).copied()).collect();
        Self { basis, geometry: geometry.collect(), supports: supports.collect(), visits }
    }

    /// The key that identifies a place. Without points, the weights may have any scale.
    fn key(&self, row: usize) -> impl Iterator<Item = (u32, i64)> {
        let range = self.basis.indptr().outer_inds_sz(row);
        let exact = self.geometry.is_empty();
        let code = move |&x: &f64| {
            if exact { x.to_bits() as i64 } else { (x * RESOLUTION).round() as i64 }
        };
        let codes = self.basis.data()[range.clone()].iter().map(code);
        let point = self.geometry.get(row).filter(|_| self.basis.cols() == 0);
        let bits = point.into_iter().flat_map(|place| place.0).map(|x| (0, x.to_bits() as i64));
        let area = self
            .supports
            .get(row)
            .into_iter()
            .flatten()
            .map(|support| (0, support.area.key as i64));
        let basis = self.basis.indices()[range].iter().copied().zip(codes).filter(|x| x.1 != 0);
        basis.chain(bits).chain(area).chain(self.visits.get(row).map(|&x| (0, i64::from(x))))
    }

    fn compare(&self, row: u32, other: &Self, other_row: u32) -> Ordering {
        self.key(row as usize).cmp(other.key(other_row as usize))
    }

    /// The distinct sites in sorted order, and the site of each place.
    pub fn distinct(&self) -> (Self, Vec<u32>) {
        let lead = |row: u32| (self.key(row as usize).next(), row);
        let mut sorted: Vec<_> = (0..self.count() as u32).map(lead).collect();
        type Lead = (Option<(u32, i64)>, u32);
        let order = |a: &Lead, b: &Lead| a.0.cmp(&b.0).then_with(|| self.compare(a.1, self, b.1));
        sorted.par_sort_by(order);
        let (mut firsts, mut site) = (Vec::new(), vec![0; sorted.len()]);
        for equal in sorted.chunk_by(|a, b| order(a, b).is_eq()) {
            equal.iter().for_each(|place| site[place.1 as usize] = firsts.len() as u32);
            firsts.push(equal[0].1);
        }
        (self.select(&firsts), site)
    }

    /// For each of these distinct sites, its number among the distinct sites `others`.
    pub fn find_in(&self, others: &Self) -> Vec<Option<u32>> {
        let (mut at, end) = (0, others.count() as u32);
        let find = |row: u32| {
            while at < end && others.compare(at, self, row).is_lt() {
                at += 1;
            }
            (at < end && others.compare(at, self, row).is_eq()).then_some(at)
        };
        (0..self.count() as u32).map(find).collect()
    }
}
