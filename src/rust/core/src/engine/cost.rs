//! The engines that compute fields, what each costs, and the choice among them.
//!
//! A cost is about the operations of one factorisation. An entry of a kernel or of a dense block
//! takes as long as some hundreds of them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// The Matérn covariance itself.
    Exact,
    /// Vecchia's approximation of that covariance, by neighbours or by inducing points.
    Vecchia,
    /// The rational SPDE approximation.
    Mesh,
}

/// How an engine arranges fields in time. All layouts of one engine give the same model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// The dense covariance of the data, or one sparse system of nodes by times.
    Plain,
    /// A dense block for each time, of the fields at the sites of the data.
    Stations,
    /// The same, of the weights of a mesh.
    Nodes,
    /// On a mesh with independent times: a dense block for the data of each.
    Times,
}

/// What is known of the mesh that the exact engine is compared with.
#[derive(Clone, Copy)]
pub enum MeshState {
    Untried,
    /// It falls short of the exact field, and would have to be refined.
    Coarse,
    /// It falls short, and cannot be refined.
    Exhausted,
}

/// What the cost of one field depends on.
#[derive(Clone, Copy)]
pub struct FieldSize {
    pub dim: usize,
    /// The nodes of its mesh, and about the variables at each.
    pub nodes: f64,
    pub width: f64,
    pub subgrid: bool,
    /// Whether it has a time, and whether each time depends on the one before.
    pub timed: bool,
    pub linked: bool,
    /// Its number of copies multiplied by its number of times.
    pub layers: f64,
    /// Its distinct sites, and as how many points each counts; a polygon counts as several.
    pub sites: f64,
    pub worth: f64,
    /// Those sites of its subgrid field that join the times, if it has none.
    pub anchors: f64,
    /// Its inducing points, if the workload has `members`.
    pub points: f64,
    /// Whether its patches then have all units of a time.
    pub whole: bool,
    /// Whether those points are conditioned on some of each other.
    pub conditioned: bool,
}

pub struct Workload {
    pub fields: Vec<FieldSize>,
    /// The size of each replicate that needs a factorisation.
    pub replicates: Vec<f64>,
    /// The neighbours of each row in Vecchia's approximation, where that can serve.
    pub neighbours: Option<f64>,
    /// The units of a patch, where that approximation has inducing points instead.
    pub members: Option<f64>,
    /// The weights of groupings and smooths.
    pub weights: f64,
    /// Whether the fields in time all have the same time.
    pub one_time: bool,
}

/// By dimension, the rows for which the exact engine takes as long as making, fitting and checking
/// a first mesh, and as long as refining it too.
const FIRST_MESH: [f64; 3] = [2500.0, 2500.0, 5000.0];
const REFINED_MESH: [f64; 3] = [2500.0, 8000.0, 10_000.0];
/// What a row adds to the cost of a mesh, for its site of a subgrid field.
const SUBGRID_ROW: f64 = 2e5;
/// A mesh must also be made, analysed and perhaps refined.
const MESH_FACTOR: f64 = 2.0;
/// A factor of conditioned points costs the cube of this many lines of them.
const SEPARATOR_LINES: f64 = 25.0;
/// Fields in time take neither the exact engine nor a finer mesh at a higher cost than this.
pub const MOST_OPERATIONS: f64 = 5e11;

impl Workload {
    fn is_timed(&self) -> bool {
        self.fields.iter().any(|field| field.timed)
    }

    fn times(&self) -> f64 {
        self.fields.iter().filter(|field| field.timed).map(|x| x.layers).fold(0.0, f64::max)
    }

    fn sum(&self, of_field: impl Fn(&FieldSize) -> f64) -> f64 {
        self.fields.iter().map(of_field).sum()
    }

    /// The cost with a dense block for each time, in which each field has `size` variables. Fields
    /// without time are a border.
    fn in_blocks(&self, rows: f64, subgrid: bool, size: impl Fn(&FieldSize) -> f64) -> f64 {
        let (mut block, mut border) = (0.0, 0.0);
        for field in &self.fields {
            let subgrid = subgrid && field.subgrid;
            if field.timed {
                // The sites of a subgrid field that link one time to the next widen its block.
                block += size(field) + f64::from(subgrid && field.linked) * rows / field.layers;
            } else {
                border += size(field) * field.layers + if subgrid { field.anchors } else { 0.0 };
            }
        }
        let each = (block + border) * (2.3 * block * block + block * border + 500.0 * block);
        self.times() * each + border.powi(3) / 3.0
    }

    /// The cost with a dense block for the data of each time. Each field needs the dense covariance
    /// of its weights, and a product with a sparse row is ten times as slow as a dense one.
    fn by_times(&self, rows: f64) -> f64 {
        let lasting = |x: &FieldSize| x.nodes * x.layers + if x.subgrid { x.anchors } else { 0.0 };
        let border = self.weights + self.sum(|x| if x.timed { 0.0 } else { lasting(x) });
        let block = rows / self.times();
        let of_blocks =
            rows * (block * (block + 500.0 * self.fields.len() as f64) + 200.0 * border);
        of_blocks + border.powi(3) + self.sum(|x| 1000.0 * x.width * x.nodes * x.nodes)
    }

    /// Each field brings more neighbours to a block, and has its covariances among all of them.
    fn by_neighbours(&self, count: f64) -> f64 {
        let fields = self.sum(|x| x.worth * x.worth) * (self.fields.len() as f64).sqrt();
        let each = fields * (1e5 + 1e4 * count + 100.0 * count * count) + 2000.0 * self.weights;
        self.replicates.iter().map(|rows| rows * each + 10.0 * self.weights.powi(3)).sum()
    }

    /// The weights are tridiagonal in time with a border. A field with whole patches makes each time one
    /// block. The entries of an inducing point's kernel cost ten times those of a site's.
    fn by_points(&self, members: f64) -> f64 {
        let times = self.times().max(1.0);
        let border = self.weights + self.sum(|x| f64::from(!x.timed) * x.points * x.layers);
        let width = self.sum(|x| f64::from(x.timed) * x.points * x.layers / times);
        let (chained, whole) =
            (self.fields.iter().any(|x| x.linked), self.fields.iter().any(|x| x.whole));
        let step =
            if chained { 3.0 * width * (width + border) } else { width * (width / 2.0 + border) };
        let cut = |x: &FieldSize| {
            let lines = SEPARATOR_LINES * x.points.powf(1.0 - 1.0 / x.dim as f64);
            x.layers * if x.conditioned { lines.min(x.points) } else { x.points }
        };
        let weights = match width == 0.0 && self.fields.iter().any(|x| x.conditioned) {
            true => (self.weights + self.sum(cut)).powi(3) + 1e5 * border,
            false => times * width * (step + border * border) + border.powi(3) / 2.0,
        };
        let of_replicate = |&rows: &f64| {
            let block = if whole { rows / times } else { members };
            let patches = self.sum(|x| if x.whole { 100.0 * block + 1e3 * x.points } else { 5e4 });
            weights + rows * (patches + 2.0 * block * block)
        };
        self.replicates.iter().map(of_replicate).sum::<f64>()
            + self.sum(|x| 700.0 * x.points * if x.conditioned { 400.0 } else { x.points })
    }

    /// Nested dissection cuts across all times while they are few, and between them once they are
    /// many.
    fn dissected(&self) -> f64 {
        let (fields, times) = (&self.fields, self.times().max(1.0));
        let side = fields.iter().map(|x| x.nodes.powf(1.0 / x.dim as f64)).fold(0.0, f64::max);
        let joined = fields.len() > 1 || fields.iter().any(|field| field.linked);
        let at_once = if joined { times.min((side / 1.5).max(1.0)) } else { 1.0 };
        let cut = self.sum(|x| {
            let width = x.width + f64::from(x.subgrid) * if x.linked { 2.5 } else { 1.0 };
            let layers = if x.timed { at_once } else { x.layers };
            width * layers * x.nodes.powf(1.0 - 1.0 / x.dim as f64)
        });
        let entries = self.sum(|x| x.nodes * x.layers * x.width * x.width);
        12.0 * cut.powi(3) * times / at_once + 20_000.0 * entries
    }
}

impl Engine {
    /// Infinite where the engine has no such layout.
    pub fn cost(self, layout: Layout, work: &Workload) -> f64 {
        let rows = work.replicates.iter().copied().fold(0.0, f64::max);
        let each = match (self, layout) {
            (Self::Vecchia, Layout::Plain) => {
                let cost = work.members.map(|members| work.by_points(members));
                let cost = cost.or(work.neighbours.map(|count| work.by_neighbours(count)));
                return cost.unwrap_or(f64::INFINITY);
            }
            (Self::Vecchia, _) => f64::INFINITY,
            (Self::Exact, Layout::Plain) if !work.is_timed() => {
                return work.replicates.iter().map(|rows| rows.powi(3) / 2.0).sum();
            }
            (Self::Mesh, Layout::Plain) => work.dissected(),
            _ if !work.is_timed() => f64::INFINITY,
            (Self::Exact, Layout::Plain) => {
                rows.powi(3) / 3.0 + 200.0 * work.sum(|x| x.worth * x.worth) * rows * rows
            }
            (Self::Exact, Layout::Stations) => {
                let pieces =
                    work.sum(|x| if x.worth > 1.0 { (x.worth * x.sites).powi(2) } else { 0.0 });
                work.in_blocks(rows, false, |x| x.sites) + 200.0 * pieces
            }
            (Self::Exact, Layout::Nodes | Layout::Times) => f64::INFINITY,
            (Self::Mesh, Layout::Times) => {
                let serves = work.one_time && !work.fields.iter().any(|field| field.linked);
                if serves { work.by_times(rows) } else { f64::INFINITY }
            }
            (Self::Mesh, Layout::Stations) => work.in_blocks(rows, true, |x| x.sites),
            (Self::Mesh, Layout::Nodes) => work.in_blocks(rows, true, |x| x.nodes),
        };
        if each.is_finite() { each * work.replicates.len().max(1) as f64 } else { f64::INFINITY }
    }

    /// The cheapest layout and its cost, unless one that is `wanted` can serve.
    pub fn plan(self, work: &Workload, wanted: Option<Layout>) -> (Layout, f64) {
        let costed = |layout| (layout, self.cost(layout, work));
        let all = [Layout::Plain, Layout::Stations, Layout::Nodes, Layout::Times].map(costed);
        let cheapest = all.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(all[0]);
        wanted.map(costed).filter(|plan| plan.1.is_finite()).unwrap_or(cheapest)
    }

    /// The engine that reaches the exact field's answer soonest. No approximation replaces an exact
    /// engine that is as quick as a first mesh.
    pub fn choose(work: &Workload, mesh: MeshState, wanted: Option<Layout>) -> Self {
        let axis = work.fields.first().map_or(0, |field| field.dim.clamp(1, 3) - 1);
        let rows = match mesh {
            MeshState::Untried => FIRST_MESH[axis],
            MeshState::Coarse => REFINED_MESH[axis],
            MeshState::Exhausted => 2.0 * REFINED_MESH[axis],
        };
        let mut limit = rows.powi(3) / 2.0;
        if work.is_timed() {
            limit = limit.max(Self::Mesh.plan(work, wanted).1).min(MOST_OPERATIONS);
        }
        let exact = Self::Exact.plan(work, wanted).1;
        let (other, cost) = match exact <= limit {
            true => (Self::Exact, exact),
            false => {
                let sites = SUBGRID_ROW * work.replicates.iter().sum::<f64>();
                (Self::Mesh, MESH_FACTOR * (Self::Mesh.plan(work, wanted).1 + sites))
            }
        };
        let quick = exact <= FIRST_MESH[axis].powi(3) / 2.0;
        if !quick && Self::Vecchia.plan(work, None).1 < cost { Self::Vecchia } else { other }
    }
}
