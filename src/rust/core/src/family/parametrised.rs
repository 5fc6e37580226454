//! The family of each row of a block, before and after `theta` is known.

use super::inflated::Inflated;
use super::interval::Censored;
use super::{Family, GAUSSIAN, Kind};
use crate::linalg::{Affine, Columns};
use crate::{Result, ensure};
use std::collections::HashMap;
use std::sync::Arc;

/// What may be added to a kind of family.
#[derive(Clone, Default)]
pub struct Modifiers {
    /// The logit of the probability of an extra zero.
    pub zero: Option<Affine>,
    /// For each row, two limits. Unless they are equal, its response is only known to lie above the
    /// first and at or below the second.
    pub limits: Option<Columns>,
}

/// A family whose parameters are affine in some elements of `theta`, for all rows or for each.
#[derive(Clone)]
pub struct Parametrised {
    pub kind: Kind,
    parameters: Vec<Affine>,
    modifiers: Modifiers,
    /// The rows that have the same family are a class. This has the class of each, unless there is
    /// only one, and the first row of each class.
    classes: Option<Arc<[u32]>>,
    firsts: Vec<usize>,
}

/// Those families at given parameters.
pub struct RowFamilies {
    classes: Option<Arc<[u32]>>,
    list: Vec<Box<dyn Family>>,
}

impl RowFamilies {
    #[inline]
    pub fn of(&self, row: usize) -> &dyn Family {
        &*self.list[self.classes.as_ref().map_or(0, |classes| classes[row] as usize)]
    }
}

impl Parametrised {
    pub fn new(kind: Kind, parameters: Vec<Affine>, modifiers: Modifiers) -> Result<Self> {
        let counted = parameters.len() == kind.parameters.len() || kind.parameters == [Kind::CUTS];
        ensure!(counted, "Each parameter of a family needs a value.");
        let mut family = Self { kind, parameters, modifiers, classes: None, firsts: vec![0] };
        let limits = family.modifiers.limits.as_ref();
        let censorable = || (kind.make)(&vec![0.0; family.parameters.len()]).edge(1.0, 1.0, 0.0);
        ensure!(
            limits.is_none_or(|limits| limits.cols == 2 && censorable().is_some()),
            "The {} family cannot be censored by these limits.",
            kind.name
        );
        let Some(count) = family.row_counts().next() else { return Ok(family) };
        ensure!(family.suits(count), "A family's parameters need one value, or one for each row.");
        let (mut known, mut firsts) = (HashMap::new(), Vec::new());
        let class = |row: usize| {
            let lines = family.lines().flat_map(|parameter| parameter.line(row));
            let key = lines.chain(family.limits(row).into_iter().flatten()).map(f64::to_bits);
            *known.entry(Vec::from_iter(key)).or_insert_with(|| {
                firsts.push(row);
                firsts.len() as u32 - 1
            })
        };
        family.classes = Some((0..count).map(class).collect());
        Ok(Self { firsts, ..family })
    }

    fn lines(&self) -> impl Iterator<Item = &Affine> {
        self.parameters.iter().chain(&self.modifiers.zero)
    }

    fn row_counts(&self) -> impl Iterator<Item = usize> {
        let of_lines = self.lines().map(Affine::rows).filter(|&rows| rows != 1);
        of_lines.chain(self.modifiers.limits.iter().map(|limits| limits.rows))
    }

    /// Whether it can serve this many rows.
    pub fn suits(&self, rows: usize) -> bool {
        self.row_counts().all(|count| count == rows)
    }

    fn limits(&self, row: usize) -> Option<[f64; 2]> {
        let limits = self.modifiers.limits.as_ref().map(|x| [x.col(0)[row], x.col(1)[row]]);
        limits.filter(|limits| limits[0] != limits[1])
    }

    /// Each index in `theta` that moves a parameter, perhaps more than once.
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        self.lines().flat_map(Affine::indices).copied()
    }

    /// Whether its rows can differ in their parameters.
    pub fn varies(&self) -> bool {
        self.classes.is_some()
    }

    /// Whether its log-density is concave in `η` at all parameters.
    pub fn is_concave(&self) -> bool {
        self.kind.concave && self.modifiers.zero.is_none()
    }

    /// The logarithm of the standard deviation, if each response is `η` plus normal noise.
    pub fn log_noise(&self) -> Option<&Affine> {
        let Modifiers { zero, limits } = &self.modifiers;
        self.parameters
            .first()
            .filter(|_| self.kind == GAUSSIAN && zero.is_none() && limits.is_none())
    }

    pub fn at(&self, theta: &[f64]) -> RowFamilies {
        let of_class = |&row: &usize| {
            let values = Vec::from_iter(self.parameters.iter().map(|x| x.value(row, theta)));
            let mut whole = (self.kind.make)(&values);
            if let Some(zero) = &self.modifiers.zero {
                whole = Box::new(Inflated { whole, logit: zero.value(row, theta) });
            }
            match self.limits(row) {
                Some(limits) => Box::new(Censored { whole, limits }),
                None => whole,
            }
        };
        RowFamilies {
            classes: self.classes.clone(),
            list: self.firsts.iter().map(of_class).collect(),
        }
    }
}
