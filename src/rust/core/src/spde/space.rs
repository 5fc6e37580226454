//! All that depends on the mesh alone, made once and shared between models.

use super::fem;
use crate::linalg::{Graph, Tree, ordering};
use crate::mesh::{Locator, Mesh};
use crate::{Error, Result, SparseMatrix, ensure};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// The cache keeps this many spaces, and beside the newest no more than this many nodes.
const CACHED_SPACES: usize = 6;
const CACHED_NODES: usize = 1_200_000;

static CACHE: Mutex<Vec<Arc<Space>>> = Mutex::new(Vec::new());

/// A finite element space.
pub struct Space {
    pub graph: Arc<Graph>,
    /// The lumped mass of each node.
    pub mass: Vec<f64>,
    /// The stiffness matrix for `H = I`, on the graph.
    pub stiffness: Vec<f64>,
    pub dim: usize,
    mesh: Option<Mesh>,
    locator: OnceLock<Locator>,
    tree: OnceLock<Arc<Tree>>,
}

/// Makes a lazy part outside the lock: a worker that waited for another's result while
/// holding stolen work could deadlock.
pub fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(made) = cell.get() {
        return Ok(made);
    }
    let made = make()?;
    Ok(cell.get_or_init(|| made))
}

impl Space {
    /// The space of a mesh: the one used before for an equal mesh, or else a new one.
    pub fn of_mesh(mesh: Mesh) -> Arc<Self> {
        Self::cached(|space| space.mesh.as_ref() == Some(&mesh)).unwrap_or_else(|| {
            let graph = mesh.graph();
            let (mass, stiffness) = rayon::join(
                || fem::lumped_mass(&mesh),
                || fem::stiffness(&mesh, &graph, |_| fem::IDENTITY),
            );
            Self::remember(graph, mass, stiffness, mesh.dim(), Some(mesh))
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
        Ok(Self::cached(same).unwrap_or_else(|| Self::remember(graph, mass, stiffness, dim, None)))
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

    fn remember(
        graph: Graph,
        mass: Vec<f64>,
        stiffness: Vec<f64>,
        dim: usize,
        mesh: Option<Mesh>,
    ) -> Arc<Self> {
        let (graph, locator, tree) = (Arc::new(graph), OnceLock::new(), OnceLock::new());
        let space = Arc::new(Self { graph, mass, stiffness, dim, mesh, locator, tree });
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

    /// The ordering and symbolic factorisation.
    pub fn tree(&self) -> Result<&Arc<Tree>> {
        get_or_make(&self.tree, || {
            let elimination = ordering::best(&self.graph, self.mesh.as_ref().map(Mesh::nodes))?;
            Ok(Arc::new(Tree::new(&self.graph, &elimination)))
        })
    }

    /// The places of a node's row in the graph, with the node in each.
    pub fn row(&self, node: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
        let others = self.graph.row(node).iter().map(|&other| other as usize);
        (self.graph.start[node]..).zip(others)
    }

    pub fn diagonal(&self, node: usize) -> usize {
        self.graph.slot(node, node).expect("the graph holds its diagonal")
    }
}
