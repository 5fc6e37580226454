//! A Matérn covariance between some sites, before its parameters are known.

use super::matern::Table;
use super::pieces::Pieces;
use super::{Inducing, InducingPoint, Weighted};
use crate::linalg::{Columns, SparseRows};
use crate::mesh::vector::{Point, add, distance, dot, norm, scale, sub};
use crate::mesh::{Geometry, Mesh, Neighbours};
use crate::spde::{Definition, Diffusion, Places, Space, Spde, Tensor};
use crate::time::Timeline;
use crate::{Result, ensure};
use std::array::from_fn;
use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

/// The sites from which their spacing is estimated.
const SAMPLE: usize = 500;
/// The points between two sites at which a barrier is looked for.
const PROBES: usize = 7;

/// A mesh, as the subgrid field at some sites sees it.
pub(super) struct Resolution {
    pub space: Arc<Space>,
    /// At each site, two logarithms: of the side of a cube that has a node's mass, and of the
    /// fraction of the basis functions that are not held at zero, times any factor near a vertex.
    pub log_spacing: Vec<f64>,
    pub log_free: Vec<f64>,
    /// Whether each cell is in a barrier; empty if none is.
    barrier: Vec<bool>,
    neighbours: usize,
    /// Those of its places, if it has anchors.
    pub visits: Vec<u32>,
}

/// A site's coordinates in space and time, in which its field is about isotropic.
pub type Position = [f64; 4];

/// How Vecchia's approximation of an exact field finds its neighbours.
#[derive(Clone, Copy)]
pub struct Vecchia {
    pub neighbours: usize,
    /// The distance over which the correlation falls as far as in one unit of time.
    pub speed: f64,
}

pub struct Sites {
    /// With a `resolution`, its parameters are given at each site; without, they are constant.
    pub(super) definition: Definition,
    pub(super) resolution: Option<Resolution>,
    /// Distances are straight lines between these, so on a circle or a sphere they are chords.
    pub(super) points: Vec<Point>,
    /// The points in coordinates in which the field is about isotropic, for finding neighbours.
    pub(super) stretched: Vec<Point>,
    stretch: Tensor,
    /// An exact field is approximated in at most one of these two ways.
    pub vecchia: Option<Vecchia>,
    pub inducing: Option<Arc<Inducing>>,
    /// Sites of different copies are independent.
    pub copy: Vec<u32>,
    /// For a field in time, its times and the number of each site's.
    pub(super) timeline: Option<Timeline>,
    time: Vec<u32>,
    /// Present if any place is an area. Otherwise each place is one site.
    pub(super) pieces: Option<Pieces>,
    /// The tables of its kernels, if `ν` is fixed.
    pub(super) tables: OnceLock<(Arc<Table>, Option<Arc<Table>>)>,
}

/// `H` on the plane tangent to the sphere at `point`, and the identity across it.
fn tangential(h: &Tensor, point: Point) -> Tensor {
    let normal = scale(point, 1.0 / norm(point));
    let pull = h.map(|row| dot(row, normal));
    let across = 1.0 + dot(pull, normal);
    let entry = |i: usize, j: usize| h[i][j] - normal[i] * pull[j] - pull[i] * normal[j];
    from_fn(|i| from_fn(|j| entry(i, j) + across * normal[i] * normal[j]))
}

/// A point of a mesh, in a space where the domain is not cut open.
fn embed(mesh: &Mesh, point: Point) -> Point {
    match mesh.geometry() {
        Geometry::Line(splines) => splines.period().map_or(point, |period| {
            let (sin, cos) = (TAU * point[0] / period).sin_cos();
            scale([cos, sin, 0.0], period / TAU)
        }),
        Geometry::Sphere(radius) => scale(point, radius / norm(point)),
        _ => point,
    }
}

impl Sites {
    fn new(
        (mut definition, resolution): (Definition, Option<Resolution>),
        (points, copy): (Vec<Point>, Vec<u32>),
        stretch: &Tensor,
        sphere: bool,
    ) -> Self {
        if let (Diffusion::Fixed(tensors), true) = (&mut definition.diffusion, sphere) {
            let of_site = |(at, &point): (usize, &Point)| {
                tangential(&tensors[at.min(tensors.len() - 1)], point)
            };
            *tensors = points.iter().enumerate().map(of_site).collect();
        }
        let origin = points.first().copied().unwrap_or_default();
        let stretched = |&point: &Point| stretch.map(|row| dot(row, sub(point, origin)));
        Self {
            definition,
            resolution,
            stretched: points.iter().map(stretched).collect(),
            points,
            stretch: *stretch,
            vecchia: None,
            inducing: None,
            copy,
            timeline: None,
            time: Vec::new(),
            pieces: None,
            tables: OnceLock::new(),
        }
    }

    /// Makes these the sites of a field in time, by splitting each copy number into a copy and a
    /// time.
    pub fn in_time(mut self, timeline: &Timeline) -> Self {
        let count = timeline.times().len() as u32;
        (self.copy, self.time) =
            self.copy.iter().map(|layer| (layer / count, layer % count)).unzip();
        Self { timeline: Some(timeline.clone()), ..self }
    }

    /// The number of a site's time; zero for a field without time.
    #[inline]
    pub fn time(&self, site: u32) -> u32 {
        self.time.get(site as usize).copied().unwrap_or(0)
    }

    pub fn has_time(&self) -> bool {
        self.timeline.is_some()
    }

    /// A site's coordinates as they were given, which all fields share.
    pub fn plain_position(&self, site: u32) -> Position {
        let [x, y, z] = self.points[site as usize];
        [x, y, z, 0.0]
    }

    pub fn position(&self, site: u32) -> Position {
        let [x, y, z] = self.stretched[site as usize];
        let time = self.timeline.as_ref().map_or(0.0, |all| all.times()[self.time(site) as usize]);
        [x, y, z, time * self.vecchia.map_or(0.0, |vecchia| vecchia.speed)]
    }

    /// The time of each site; empty for a field without time.
    pub fn times(&self) -> Vec<f64> {
        let times = self.timeline.as_ref().map_or(&[][..], Timeline::times);
        self.time.iter().map(|&at| times[at as usize]).collect()
    }

    /// A key that is equal for the sites at one place.
    pub fn place(&self, site: u32) -> [u64; 4] {
        let [x, y, z] = self.points[site as usize].map(f64::to_bits);
        [x, y, z, self.pieces.as_ref().map_or(0, |pieces| pieces.key[site as usize])]
    }

    pub fn has_areas(&self) -> bool {
        self.pieces.is_some()
    }

    /// The first site of a place, by which the place is known.
    pub fn first(&self, place: usize) -> u32 {
        self.pieces.as_ref().map_or(place as u32, |pieces| pieces.first[place])
    }

    /// The sites of the place that begins at a site, with their fractions; none if no place does.
    pub fn pieces(&self, site: u32) -> impl Iterator<Item = Weighted> + Clone {
        let point = self.pieces.is_none().then_some((site, 1.0));
        self.pieces.iter().flat_map(move |pieces| pieces.of(site)).chain(point)
    }

    /// The variance along an axis of the density that a site stands for; zero for a point.
    #[inline]
    pub(super) fn spread(&self, site: usize) -> f64 {
        self.pieces.as_ref().map_or(0.0, |pieces| pieces.variance[site])
    }

    /// What `make` gives for the pieces of some places as points. On a mesh, a piece whose centre
    /// is off it has the cell and the basis of its place's point.
    fn of_pieces(
        places: &Places,
        copy: &[u32],
        space: Option<&Space>,
        make: impl FnOnce(&Places, Vec<u32>) -> Result<Self>,
    ) -> Result<Self> {
        let place_points = places.geometry.iter().map(|place| place.0);
        let (pieces, centres) = Pieces::new(place_points, &places.supports);
        let mut points = Places::of_points(&centres);
        if let Some(space) = space {
            let (mesh, locator) = (space.mesh()?, space.locator()?);
            let on_mesh = |(&centre, &place): (&Point, &u32)| {
                locator.cell(mesh, centre).map_or(places.geometry[place as usize].0, |_| centre)
            };
            let inside = Vec::from_iter(centres.iter().zip(&pieces.place).map(on_mesh));
            points = Places::locate(space, &inside)?;
            points.geometry.iter_mut().zip(centres).for_each(|(point, centre)| point.0 = centre);
        }
        let copy = pieces.place.iter().map(|&place| copy[place as usize]).collect();
        Ok(Self { pieces: Some(pieces), ..make(&points, copy)? })
    }

    /// For the field itself. `stretch` takes the points to where it is about isotropic.
    pub fn exact(
        definition: &Definition,
        places: &Places,
        copy: Vec<u32>,
        stretch: &Tensor,
    ) -> Result<Self> {
        ensure!(places.are_located(), "An exact field needs locations, not a basis.");
        if places.has_areas() {
            ensure!(definition.dim == 2, "Polygons need a field on a surface.");
            let make = |points: &Places, copy| Self::exact(definition, points, copy, stretch);
            return Self::of_pieces(places, &copy, None, make);
        }
        let points = places.geometry.iter().map(|place| place.0).collect();
        Ok(Self::new((definition.clone(), None), (points, copy), stretch, false))
    }

    /// For what the mesh of a field lacks.
    pub fn subgrid(spde: &Spde, places: &Places, copy: Vec<u32>, stretch: &Tensor) -> Result<Self> {
        ensure!(places.are_located(), "`subgrid` needs locations, not only a basis.");
        if places.has_areas() {
            let make = |points: &Places, copy| Self::subgrid(spde, points, copy, stretch);
            return Self::of_pieces(places, &copy, Some(&spde.space), make);
        }
        let (space, mesh, mut means) = (&spde.space, spde.space.mesh()?, SparseRows::default());
        let mut log_free = Vec::new();
        for (row, place) in places.basis.outer_iterator().zip(&places.geometry) {
            // At a Dirichlet end of an interval no function is nonzero.
            let total: f64 = row.data().iter().map(|x| x.abs()).sum();
            let any = (total == 0.0).then(|| (mesh.cell(place.1 as usize)[0], 1.0));
            means.push(row.iter().map(|(node, x)| (node as u32, x.abs() / total)).chain(any));
            let free: f64 = row.iter().filter(|x| !spde.pinned[x.0]).map(|x| x.1).sum();
            log_free.push(free.clamp(f64::EPSILON, 1.0).ln());
        }
        let means = means.finish(space.n());
        let of_nodes = space.mass.iter().map(|mass| mass.ln() / space.dim as f64).collect();
        let mut log_spacing = Columns::from_column(of_nodes).at_places(&means).values;
        let mut points = Vec::from_iter(places.geometry.iter().map(|place| embed(mesh, place.0)));
        if let Some(network) = mesh.as_network() {
            for (at, &(point, cell)) in places.geometry.iter().enumerate() {
                let position = space.locator()?.position(mesh, point).expect("it has been located");
                points[at] = [network.unrolled(position), 0.0, 0.0];
                log_spacing[at] = network.width(cell as usize).ln();
                log_free[at] += network.subgrid_scale(position).ln();
            }
        }
        let cells = &spde.discretisation.barrier;
        let mut barrier = vec![false; if cells.is_empty() { 0 } else { mesh.cell_count() }];
        cells.iter().for_each(|&cell| barrier[cell as usize] = true);
        let Definition { dim, nu, scale, amplitude, diffusion } = &spde.definition;
        let at_site = |place: &(Point, u32)| diffusion.tensor(&[], place.1 as usize);
        let definition = Definition {
            dim: *dim,
            nu: *nu,
            scale: (scale.0, scale.1.at_places(&means)),
            amplitude: (amplitude.0, amplitude.1.at_places(&means)),
            diffusion: match diffusion {
                Diffusion::Fixed(tensors) if tensors.len() > 1 => {
                    Diffusion::Fixed(places.geometry.iter().map(at_site).collect())
                }
                constant => constant.clone(),
            },
        };
        let neighbours = spde.discretisation.neighbours;
        let (space, mut visits) = (Arc::clone(space), places.visits.clone());
        visits.retain(|_| places.visits.len() == places.count());
        let resolution = Resolution { space, log_spacing, log_free, barrier, neighbours, visits };
        let sphere = matches!(mesh.geometry(), Geometry::Sphere(_));
        Ok(Self::new((definition, Some(resolution)), (points, copy), stretch, sphere))
    }

    pub fn count(&self) -> usize {
        self.points.len()
    }

    pub fn dim(&self) -> usize {
        self.definition.dim
    }

    /// The most sites that a site of a subgrid field depends on.
    pub fn neighbours(&self) -> usize {
        self.resolution.as_ref().map_or(0, |resolution| resolution.neighbours)
    }

    /// The points in the coordinates in which neighbours are found, from the first as the origin.
    pub fn stretched(&self) -> &[Point] {
        &self.stretched
    }

    /// Any other point in those coordinates.
    pub fn stretch(&self, point: Point) -> Point {
        let step = sub(point, self.points.first().copied().unwrap_or_default());
        self.stretch.map(|row| dot(row, step))
    }

    pub fn as_inducing(&self, site: u32) -> InducingPoint {
        InducingPoint { centre: self.points[site as usize], variance: 0.0 }
    }

    pub fn is_exact(&self) -> bool {
        self.resolution.is_none()
    }

    /// About the highest frequency that the sites resolve, from the distance to their third
    /// neighbours in the copy and at the time that have the most.
    pub fn frequency(&self) -> f64 {
        let layer = |site: u32| (self.copy[site as usize], self.time(site));
        let begins = |site: &u32| self.pieces(*site).next().is_some();
        let mut all = Vec::from_iter((0..self.count() as u32).filter(begins));
        all.sort_by_key(|&site| layer(site));
        let layers = all.chunk_by(|&a, &b| layer(a) == layer(b));
        let fullest = layers.max_by_key(|sites| sites.len()).unwrap_or_default();
        let mesh = self.resolution.as_ref().and_then(|resolution| resolution.space.mesh().ok());
        if let Some(network) = mesh.and_then(Mesh::as_network) {
            return fullest.len() as f64 / network.length();
        }
        let tree = Neighbours::among(&self.points, fullest.iter().copied());
        let sample = fullest.iter().step_by(fullest.len() / SAMPLE + 1);
        let gaps =
            sample.filter_map(|&at| Some(tree.nearest(self.points[at as usize], 4).last()?.0));
        let logs: Vec<f64> = gaps.filter(|&gap| gap > 0.0).map(f64::ln).collect();
        (-logs.iter().sum::<f64>() / logs.len().max(1) as f64).exp()
    }

    /// Whether the subgrid field at one site may depend on that at another: they are within this
    /// many spacings of the nodes, and no barrier separates them.
    pub(super) fn reaches(&self, site: usize, other: usize, spacings: f64) -> Result<bool> {
        let Some(Resolution { space, log_spacing, barrier, .. }) = &self.resolution else {
            return Ok(true);
        };
        if distance(self.stretched[site], self.stretched[other])
            > spacings * log_spacing[site].exp()
        {
            return Ok(false);
        }
        if space.dim != 2 || barrier.is_empty() {
            return Ok(true);
        }
        let (mesh, locator, from) = (space.mesh()?, space.locator()?, self.points[site]);
        let step = scale(sub(self.points[other], from), 1.0 / (PROBES + 1) as f64);
        let blocked = |at: usize| {
            let cell = locator.cell(mesh, embed(mesh, add(from, scale(step, at as f64))));
            cell.is_none_or(|cell| barrier[cell])
        };
        Ok(blocked(0) || !(1..=PROBES).any(blocked))
    }
}
