//! The speed of the sparse solver, as ratios within one run.
//!
//! Usage: `solver [nodes along a side] [file of sites]`
//!
//! The lattice has 500 nodes along a side by default. The file has two coordinates on each line,
//! and adds the default mesh of those sites to the comparison of orderings.

use fracspde_core::linalg::{Blocks, Elimination, Entry, Factor, Pivot, ordering};
use fracspde_core::mesh::{self, Mesh, Point, Request};
use fracspde_core::runtime::Job;
use fracspde_core::spde::{
    Amplitude, Definition, Diffusion, Discretisation, Elements, LogLinear, Method, Scale, Space,
    Spde, fem,
};
use fracspde_core::terms::{Instance, MeshField, Term};
use fracspde_core::{Error, Matrix, Result};
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

const ORDER: usize = 3;
/// The first run also pays for its work space.
const RUNS: usize = 3;

/// The matrix of one term, without data.
struct TermMatrix<'a>(&'a dyn Instance);

impl Blocks for TermMatrix<'_> {
    fn pivots(&self, _vertex: u32) -> &[Pivot] {
        self.0.pivots()
    }

    fn add_block(&self, entry: Entry, out: &mut [f64], stride: usize) {
        self.0.add_block(entry.slot as usize, entry.row == entry.col, 1.0, out, stride);
    }
}

/// Runs `work` on the core's pool, as a call from R does.
fn on_threads<T: Send + 'static>(
    threads: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let mut job = Job::start(threads, work)?;
    loop {
        if let Some(outcome) = job.wait(Duration::from_secs(1)) {
            return outcome;
        }
    }
}

/// The seconds of the fastest of some runs.
fn seconds<T>(work: impl Fn() -> Result<T>) -> Result<f64> {
    (0..RUNS).try_fold(f64::INFINITY, |least, _| {
        let start = Instant::now();
        black_box(work()?);
        Ok(least.min(start.elapsed().as_secs_f64()))
    })
}

fn square(side: usize) -> Result<Mesh> {
    let axis: Vec<f64> = (0..side).map(|at| at as f64 / (side - 1) as f64).collect();
    mesh::lattice(&axis, &axis, None)
}

/// The operations per second in factorising the matrix of an exponential field on a lattice.
fn factor_rate(side: usize) -> Result<f64> {
    let space = Space::of_mesh(square(side)?, Elements::Lumped)?;
    let definition = Definition {
        dim: 2,
        nu: Some(0.5),
        scale: (Scale::Range, LogLinear::fixed(0.1)),
        amplitude: (Amplitude::Sigma, LogLinear::fixed(1.0)),
        diffusion: Diffusion::Identity,
    };
    let discretisation = Discretisation {
        barrier: Vec::new(),
        dirichlet: false,
        method: Method::Covariance,
        order: ORDER,
        neighbours: 1,
    };
    let spde = Spde::new(Arc::clone(&space), definition, discretisation)?;
    let term = MeshField::new(spde, Default::default(), fem::IDENTITY)?;
    let (field, tree) = (term.at(&[])?, space.tree()?);
    Ok(tree.flops(field.pivots().len()) / seconds(|| Factor::new(tree, &TermMatrix(&*field)))?)
}

/// The operations per second in faer's product of two dense matrices.
fn product_rate(size: usize) -> Result<f64> {
    let matrix = Matrix::from_fn(size, size, |i, j| (i + 2 * j) as f64);
    Ok(2.0 * (size as f64).powi(3) / seconds(|| Ok(&matrix * &matrix))?)
}

/// The time, the fill and the operations of nested dissection, over those of minimum degree.
fn ordering_ratios(mesh: &Mesh) -> Result<[f64; 3]> {
    let graph = mesh.graph();
    let measure = |order: &dyn Fn() -> Result<Vec<u32>>| -> Result<[f64; 3]> {
        let found = Elimination::new(&graph, order()?)?;
        Ok([seconds(order)?, found.fill(), found.flops()])
    };
    let dissection = measure(&|| Ok(ordering::nested_dissection(&graph, mesh.nodes())))?;
    let degree = measure(&|| ordering::minimum_degree(&graph))?;
    Ok(std::array::from_fn(|at| dissection[at] / degree[at]))
}

fn read_sites(path: &str) -> Result<Vec<Point>> {
    let text = std::fs::read_to_string(path)
        .map_err(|cause| Error::Input(format!("Cannot read {path}: {cause}.")))?;
    let site = |line: &str| match *Vec::from_iter(line.split_whitespace().map(str::parse::<f64>)) {
        [Ok(x), Ok(y)] if x.is_finite() && y.is_finite() => Ok([x, y, 0.0]),
        _ => Err(Error::Input(format!("Each line of {path} must hold two numbers."))),
    };
    text.lines().map(site).collect()
}

fn show(label: &str, figure: &str) {
    println!("{label:<46} {figure}");
}

fn compare_orderings(
    name: &str,
    make: impl FnOnce() -> Result<Mesh> + Send + 'static,
) -> Result<()> {
    let [time, fill, operations] = on_threads(2, || ordering_ratios(&make()?))?;
    show(
        &format!("nested dissection / AMD, {name}"),
        &format!("time {time:.2}, fill {fill:.2}, operations {operations:.2}"),
    );
    Ok(())
}

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let side = arguments.next().map_or(Some(500), |text| text.parse().ok());
    let side: usize = side.filter(|&side| side >= 2).ok_or_else(|| {
        Error::Input("The nodes along a side must be a whole number of at least 2.".into())
    })?;
    let sites = arguments.next().map(|path| read_sites(&path)).transpose()?;

    let one = on_threads(1, move || factor_rate(side))? / 1e9;
    let dense = on_threads(1, move || product_rate(2000.min(4 * side)))? / 1e9;
    let two = on_threads(2, move || factor_rate(side))? / 1e9;
    show(
        &format!("factorisation, {side} x {side}, m = {ORDER}"),
        &format!("{one:.1} GFLOP/s, on two threads {two:.1}"),
    );
    show("two threads / one", &format!("{:.2}x", two / one));
    show(
        "share of faer's dense product, one thread",
        &format!("{:.0} % of {dense:.1} GFLOP/s", 100.0 * one / dense),
    );

    if let Some(sites) = sites {
        let name = format!("{} sites", sites.len());
        let request = Request { sites, dim: 2, ..Request::default() };
        compare_orderings(&name, move || Ok(mesh::generate(&request)?.mesh))?;
    }
    for side in (side > 115).then_some(115).into_iter().chain([side]) {
        compare_orderings(&format!("{side} x {side}"), move || square(side))?;
    }
    Ok(())
}
