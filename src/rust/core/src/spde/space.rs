//! All that depends on the mesh alone, made once and shared between models.

use super::Tensor;
use super::fem::{self, Quadratic};
use crate::linalg::{Graph, Tree, ordering};
use crate::mesh::{Locator, Mesh, Point};
use crate::{Error, Result, SparseMatrix, ensure};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// The cache keeps this many spaces, and beside the newest no more than this many nodes.
const CACHED_SPACES: usize = 6;
const CACHED_NODES: usize = 1_200_000;

static CACHE: Mutex<Vec<Arc<Space>>> = Mutex::new(Vec::new());

/// The functions on a mesh, and their mass matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Elements {
    /// The mesh's basis functions with a diagonal mass matrix, as INLA has them.
    Lumped,
    /// The same with their true mass matrix.
    Consistent,
    /// Quadratic functions on a subdivided mesh, with their true mass matrix.
    Quadratic,
}

impl Elements {
    /// A bound on the lumped mass of a function over its true one.
    pub(super) fn lumping(self) -> f64 {
        match self {
            Self::Lumped => 1.0,
            Self::Consistent => 5.0,
            Self::Quadratic => 6.0,
        }
    }
}

/// A finite element space.
pub struct Space {
    pub graph: Arc<Graph>,
    /// The lumped mass of each node.
    pub mass: Vec<f64>,
    /// The stiffness matrix for `H = I`, on the graph.
    pub stiffness: Vec<f64>,
    /// The true mass matrix on the graph; empty where the mass is lumped.
    pub consistent: Vec<f64>,
    pub dim: usize,
    pub elements: Elements,
    pub(super) quadratic: Option<Quadratic>,
    mesh: Option<Mesh>,
    locator: OnceLock<Locator>,
    tree: OnceLock<Arc<Tree>>,
}

/// Makes a lazy value outside the lock: a worker that waited for another's result while holding
/// stolen work could deadlock.
pub fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(made) = cell.get() {
        return Ok(made);
    }
    let made = make()?;
    Ok(cell.get_or_init(|| made))
}

impl Space {
    /// The space of a mesh: the one used before for an equal mesh, or else a new one.
    pub fn of_mesh(mesh: Mesh, elements: Elements) -> Result<Arc<Self>> {
        let same = |space: &Self| space.elements == elements && space.mesh.as_ref() == Some(&mesh);
        if let Some(known) = Self::cached(same) {
            return Ok(known);
        }
        let quadratic =
            (elements == Elements::Quadratic).then(|| Quadratic::new(&mesh)).transpose()?;
        let graph =
            quadratic.as_ref().map_or_else(|| mesh.graph(), |functions| functions.graph(mesh.n()));
        let consistent = match &quadratic {
            Some(functions) => functions.mass(&mesh, &graph),
            None if elements == Elements::Lumped => Vec::new(),
            None => fem::mass(&mesh, &graph),
        };
        let bare = Self::bare(graph, fem::lumped_mass(&mesh), Vec::new(), mesh.dim());
        let mut space = Self { consistent, elements, quadratic, mesh: Some(mesh), ..bare };
        space.stiffness = space.stiffness_for(|_| fem::IDENTITY)?;
        Ok(space.remember())
    }

    /// The stiffness matrix for an `H` on each cell.
    pub fn stiffness_for(&self, h: impl Fn(usize) -> Tensor) -> Result<Vec<f64>> {
        Ok(match &self.quadratic {
            Some(functions) => functions.stiffness(self.mesh()?, &self.graph, h),
            None => fem::stiffness(self.mesh()?, &self.graph, h),
        })
    }

    /// A space known only by its lumped mass and a symmetric stiffness matrix.
    pub fn of_matrices(mass: Vec<f64>, given: &SparseMatrix, dim: usize) -> Result<Arc<Self>> {
        let n = mass.len();
        ensure!(n > 0 && mass.iter().all(|&mass| mass > 0.0), "The masses must be positive.");
        ensure!(given.shape() == (n, n), "Each matrix needs one column for each of the {n} nodes.");
        let (mirror, mut graph, mut stiffness) = (given.to_csc(), Graph::isolated(0), Vec::new());
        for (node, (row, column)) in given.outer_iterator().zip(mirror.outer_iterator()).enumerate()
        {
            let mut linked = [row.indices(), column.indices(), &[node as u32]].concat();
            linked.sort_unstable();
            linked.dedup();
            let mean = |&other: &u32| {
                [&row, &column].iter().filter_map(|line| line.get(other as usize)).sum::<f64>()
                    / 2.0
            };
            stiffness.extend(linked.iter().map(mean));
            graph.index.append(&mut linked);
            graph.start.push(graph.index.len());
        }
        let same = |space: &Self| {
            let same_values = space.mass == mass && space.stiffness == stiffness;
            space.mesh.is_none() && space.dim == dim && same_values && *space.graph == graph
        };
        Ok(Self::cached(same).unwrap_or_else(|| Self::bare(graph, mass, stiffness, dim).remember()))
    }

    /// Empties the cache, unless it is in use.
    pub fn forget_all() {
        if let Ok(mut cache) = CACHE.try_lock() {
            cache.clear();
        }
    }

    fn cached(wanted: impl Fn(&Self) -> bool) -> Option<Arc<Self>> {
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let at = cache.iter().position(|space| wanted(space))?;
        cache[..=at].rotate_right(1);
        Some(Arc::clone(&cache[0]))
    }

    fn bare(graph: Graph, mass: Vec<f64>, stiffness: Vec<f64>, dim: usize) -> Self {
        Self {
            graph: Arc::new(graph),
            mass,
            stiffness,
            consistent: Vec::new(),
            dim,
            elements: Elements::Lumped,
            quadratic: None,
            mesh: None,
            locator: OnceLock::new(),
            tree: OnceLock::new(),
        }
    }

    fn remember(self) -> Arc<Self> {
        let space = Arc::new(self);
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let mut nodes = space.n();
        cache.retain(|older| {
            nodes += older.n();
            nodes <= CACHED_NODES
        });
        cache.insert(0, Arc::clone(&space));
        cache.truncate(CACHED_SPACES);
        space
    }

    pub fn n(&self) -> usize {
        self.mass.len()
    }

    pub fn mesh(&self) -> Result<&Mesh> {
        let missing = || Error::Input("This needs a model with a mesh, not only matrices.".into());
        self.mesh.as_ref().ok_or_else(missing)
    }

    pub fn locator(&self) -> Result<&Locator> {
        get_or_make(&self.locator, || Ok(Locator::new(self.mesh()?)))
    }

    /// The position of each node that is a corner of the elements, for ordering.
    pub fn corners(&self) -> Vec<Option<Point>> {
        let Some(mesh) = &self.mesh else { return vec![None; self.n()] };
        let mut corners: Vec<_> = mesh.nodes().iter().copied().map(Some).collect();
        self.quadratic
            .iter()
            .flat_map(Quadratic::middles)
            .for_each(|at| corners[at as usize] = None);
        corners
    }

    /// The ordering and symbolic factorisation.
    pub fn tree(&self) -> Result<&Arc<Tree>> {
        get_or_make(&self.tree, || {
            let elimination = match self.quadratic {
                Some(_) => {
                    ordering::best_mixed(&self.graph, (&self.corners(), &[]), &vec![1; self.n()])?
                }
                None => ordering::best(&self.graph, self.mesh.as_ref().map(Mesh::nodes))?,
            };
            Ok(Arc::new(Tree::new(&self.graph, &elimination)))
        })
    }

    /// The slots of a node's row in the graph, with the node in each.
    pub fn row(&self, node: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
        let others = self.graph.row(node).iter().map(|&other| other as usize);
        (self.graph.start[node]..).zip(others)
    }

    /// The slots, nodes and entries in a row of a mass matrix, which is the identity if it is
    /// empty.
    pub(super) fn mass_row(
        &self,
        matrix: &[f64],
        node: usize,
    ) -> impl Iterator<Item = (usize, usize, f64)> {
        self.row(node).filter_map(move |(slot, other)| {
            Some((slot, other, matrix.get(slot).copied().or((other == node).then_some(1.0))?))
        })
    }

    pub fn diagonal(&self, node: usize) -> usize {
        self.graph.slot(node, node).expect("the graph holds its diagonal")
    }
}
