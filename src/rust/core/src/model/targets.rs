//! Rows to predict at, matched with the batches of the data.
//!
//! At a site of the data, a target has that site's weight of a subgrid field. Elsewhere it has the
//! regression on the nearest sites, plus a residual that no data explain.

use super::design::distinct;
use super::site_field::Extension;
use super::{LatentModel, Rows};
use crate::kernel::{Conditionals, Neighbourhoods};
use crate::linalg::{Columns, SparseRows};
use crate::terms::Subgrid;
use crate::{Result, SparseMatrix, memory};
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// The targets in the replicates of one batch.
pub(crate) struct Linked<'t> {
    /// The batch's number; `None` for the replicates that have no data.
    pub batch: Option<usize>,
    /// Each replicate that has targets: its number, its position in the batch, and its rows.
    pub members: Vec<(u32, usize, Vec<u32>)>,
    /// The units of those rows, sorted.
    pub units: Vec<u32>,
    /// Their `Z`, and the variance that their subgrid fields and those at stations have beyond it.
    pub design: SparseMatrix,
    pub unexplained: Vec<f64>,
    /// Whether each of those rows spans too many weights to join them.
    pub wide: Vec<bool>,
    /// Whether the pattern of the system joins the weights of each of the others.
    pub joined: bool,
    /// For each site field of the model.
    pub extensions: &'t [Extension<'t>],
    pub kriging: Arc<Kriging>,
}

/// The regressions of some targets in Vecchia's approximation, once a system has needed them.
#[derive(Default)]
pub(crate) struct Kriging {
    pub on_neighbours: OnceLock<Vec<LocalKriging>>,
    /// For each field that has inducing points.
    pub on_points: OnceLock<Vec<FieldKriging>>,
}

/// The regression of a field at one site on inducing points and on members of one patch.
pub(crate) struct SiteKriging {
    pub weights: Vec<(u32, f64)>,
    /// The numbers of the block and of the patch in it, and positions in the patch.
    pub patch: Option<[u32; 2]>,
    pub members: Vec<(u32, f64)>,
    /// What they leave.
    pub variance: f64,
}

/// Those regressions of one field, and the number of that of each target that has one.
pub(crate) struct FieldKriging {
    pub regressions: Vec<SiteKriging>,
    pub numbers: Vec<Option<u32>>,
}

/// The regressions of the fields at some targets on the same few units of a batch.
pub(crate) struct LocalKriging {
    /// Positions among the targets, and among the units.
    pub targets: Vec<usize>,
    pub units: Vec<u32>,
    /// For each target, a column of coefficients and the variance that they leave.
    pub coefficients: Columns,
    pub variances: Vec<f64>,
}

impl Linked<'_> {
    /// The position among the units of each of some rows, which are in the order of their units.
    pub fn positions<'s>(&'s self, all: &'s Rows, rows: &'s [u32]) -> impl Iterator<Item = usize> {
        let mut at = 0;
        rows.iter().map(move |&row| {
            let unit = all.unit[row as usize];
            if self.units[at] != unit {
                let next = self.units[at + 1] == unit;
                at = if next { at + 1 } else { self.units.partition_point(|&other| other < unit) };
            }
            at
        })
    }
}

/// A subgrid field's regressions for the new sites.
struct Regressions<'t> {
    extension: &'t Extension<'t>,
    /// Its first weight.
    first: usize,
    hoods: Neighbourhoods,
    given: Conditionals,
    /// The neighbourhood of each new site, and the standard deviation at every site.
    hood: Vec<usize>,
    scale: Vec<f64>,
}

impl<'t> Regressions<'t> {
    fn new(extension: &'t Extension<'t>, first: usize) -> Result<Self> {
        let kernel = &extension.kernel;
        let all = Vec::from_iter(0..kernel.sites.count() as u32);
        let hoods =
            Subgrid::of_targets(&kernel.sites, all.split_at(extension.known()).into(), false)?;
        let (given, mut hood) =
            (hoods.conditionals(kernel, Subgrid::NUGGET)?, vec![0; hoods.count()]);
        (0..hoods.count()).for_each(|at| hood[hoods.site(at) - extension.known()] = at);
        Ok(Self { extension, first, hoods, given, hood, scale: kernel.deviations() })
    }

    /// Appends a unit's entries of `Z`, and gives the variance that they leave.
    fn append(&self, unit: u32, entries: &mut Vec<(u32, f64)>) -> f64 {
        let placement = self.extension.placements[unit as usize];
        let (site, factor) = (placement.site as usize, placement.factor);
        if factor == 0.0 {
            return 0.0;
        }
        let (pieces, known) =
            (self.extension.kernel.sites.pieces(placement.site), self.extension.known());
        let weight_of = |site: u32| self.first as u32 + self.extension.in_field(site);
        if site < known {
            entries.extend(pieces.map(|(piece, fraction)| (weight_of(piece), factor * fraction)));
            return 0.0;
        }
        // From the last piece to the first, each passes its load on to its neighbours.
        let load = |(piece, fraction): (u32, f64)| factor * fraction * self.scale[piece as usize];
        let (mut loads, mut left) = (Vec::from_iter(pieces.map(load)), 0.0);
        while let Some(load) = loads.pop() {
            let at = self.hood[site + loads.len() - known];
            let weights = &self.given.weights[self.hoods.range(at)];
            for (other, weight) in self.hoods.members(at).iter().map(|&x| x as usize).zip(weights) {
                if other < known {
                    entries.push((weight_of(other as u32), weight * (load / self.scale[other])));
                } else {
                    loads[other - site] += weight * load;
                }
            }
            left += load * load * self.given.variances[at];
        }
        left
    }

    fn has_pieces(&self, unit: u32) -> bool {
        let placement = self.extension.placements[unit as usize];
        placement.factor != 0.0
            && self.extension.kernel.sites.pieces(placement.site).nth(1).is_some()
    }
}

/// The targets of each batch that has some, and then those of the replicates without data.
pub(crate) fn link<'t>(
    (model, theta): (&LatentModel, &[f64]),
    rows: &Rows,
    extensions: &'t [Extension<'t>],
) -> Result<Vec<Linked<'t>>> {
    let subgrids = extensions.iter().filter_map(|extension| {
        Some(Regressions::new(extension, model.rows.terms[extension.field.subgrid?].first))
    });
    let subgrids: Vec<_> = subgrids.collect::<Result<_>>()?;
    let stations = model.stations.iter().map(|stations| {
        let component = &model.components[stations.term];
        stations.kriging((component, &component.values_at(theta)), [&model.rows, rows])
    });
    let stations: Vec<_> = stations.collect::<Result<_>>()?;
    memory::require((400 * subgrids.len() * rows.units) as f64)?;
    let of_batch = |batch: Option<usize>, members: Vec<(u32, usize, Vec<u32>)>| {
        let of_members = members.iter().flat_map(|member| &member.2);
        let units = distinct(of_members.map(|&row| rows.unit[row as usize]));
        units.first()?;
        let (mut design, mut entries) = (SparseRows::default(), Vec::new());
        let of_unit = |&unit: &u32| {
            entries.extend(rows.entries(unit));
            let left = subgrids.iter().map(|x| x.append(unit, &mut entries)).sum::<f64>()
                + stations.iter().map(|x| x.append(unit, &mut entries)).sum::<f64>();
            design.push_sums(&mut entries);
            left
        };
        let unexplained = units.iter().map(of_unit).collect();
        let design = design.finish(model.rows.weights);
        let is_wide =
            |&unit: &u32| rows.is_wide(unit) || subgrids.iter().any(|x| x.has_pieces(unit));
        let wide = units.iter().map(is_wide).collect();
        let (joined, kriging) = (false, Arc::default());
        Some(Linked {
            batch,
            members,
            units,
            design,
            unexplained,
            wide,
            joined,
            extensions,
            kriging,
        })
    };
    let mut left: BTreeMap<u32, Vec<u32>> = rows.by_replicate().into_iter().collect();
    let mut all = Vec::new();
    for (at, batch) in model.batches.iter().enumerate() {
        let numbered = batch.members.iter().enumerate();
        let members =
            numbered.filter_map(|(member, &(id, _))| Some((id, member, left.remove(&id)?)));
        all.extend(of_batch(Some(at), members.collect()));
    }
    all.extend(of_batch(None, left.into_iter().map(|(id, rows)| (id, 0, rows)).collect()));
    Ok(all)
}
