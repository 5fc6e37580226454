//! Calls on meshes.

use crate::args::{Args, Call};
use crate::network::{self, coordinates};
use crate::value::{Value, matrix, record, sparse};
use fracspde_core::mesh::{self, End, Geometry, Located, Locator, Mesh, Point, Request, Splines};
use fracspde_core::spde::fem;
use fracspde_core::{Error, Result, ensure, memory};

pub const CALLS: &[Call] = &[
    Call { name: "mesh_check", arguments: &["mesh"], run: check },
    Call { name: "mesh_lattice", arguments: &["x", "y", "z"], run: lattice },
    Call {
        name: "mesh_generate",
        arguments: &[
            "loc", "dim", "radius", "boundary", "outer", "barrier", "max.edge", "offset", "cutoff",
            "range", "nodes", "per.site", "cover",
        ],
        run: generate,
    },
    Call { name: "mesh_globe", arguments: &["subdivisions", "radius"], run: globe },
    Call { name: "mesh_cells_in", arguments: &["mesh", "polygons"], run: cells_in },
    Call { name: "mesh_leaks", arguments: &["mesh", "polygons"], run: leaks },
    Call { name: "mesh_fem", arguments: &["mesh"], run: matrices },
    Call { name: "mesh_basis", arguments: &["mesh", "loc"], run: basis },
    Call { name: "mesh_edge_at", arguments: &["mesh", "loc"], run: edge_at },
    Call { name: "mesh_centres", arguments: &["mesh"], run: centres },
    Call { name: "transfer", arguments: &["sources", "targets", "dim", "sphere"], run: transfer },
];

fn read_end(object: &Args, name: &str) -> Result<End> {
    match object.list("ends")?.text(name)? {
        "neumann" => Ok(End::Neumann),
        "dirichlet" => Ok(End::Dirichlet),
        "free" => Ok(End::Free),
        "clamped" => Ok(End::Clamped),
        "cyclic" => Ok(End::Cyclic),
        other => Err(Error::Input(format!("A mesh cannot have the boundary \"{other}\"."))),
    }
}

/// The rows of `tv`, counted from zero. What is no node number becomes one that is out of range.
fn read_corners(graph: &Args, width: usize) -> Result<Vec<u32>> {
    fn by_rows<T: Copy>(values: &[T], width: usize, node: impl Fn(T) -> u32) -> Vec<u32> {
        let rows = values.len() / width;
        let mut corners = Vec::with_capacity(values.len());
        for row in 0..rows {
            corners.extend((0..width).map(|col| node(values[col * rows + row]).wrapping_sub(1)));
        }
        corners
    }
    ensure!(graph.shape("tv")?.1 == width, "The mesh's `graph$tv` must have {width} columns.");
    memory::require((4 * width * graph.shape("tv")?.0) as f64)?;
    Ok(match graph.integers("tv") {
        Some(values) => by_rows(values, width, |x| x.max(0) as u32),
        None => {
            by_rows(
                &graph.raw_numbers("tv")?,
                width,
                |x| if x.fract() == 0.0 { x as u32 } else { 0 },
            )
        }
    })
}

/// Reads and validates the R mesh object `name`.
pub fn read(args: &Args, name: &str) -> Result<Mesh> {
    let object = &args.list(name)?;
    if object.optional("network").is_some() {
        return network::read(object).map(Mesh::network);
    }
    let cells = |make: fn(Vec<Point>, Vec<u32>) -> Result<Mesh>, width| {
        make(object.points("loc")?, read_corners(&object.list("graph")?, width)?)
    };
    match object.text("manifold")? {
        "R1" | "S1" => {
            let ends = [read_end(object, "lower")?, read_end(object, "upper")?];
            let knots = object.raw_numbers("knots")?.into_owned();
            Splines::new(knots, object.count("degree")?, ends).map(Mesh::line)
        }
        "R2" => cells(Mesh::plane, 3),
        "S2" => cells(Mesh::sphere, 3),
        "R3" => cells(Mesh::volume, 4),
        other => Err(Error::Input(format!("A mesh cannot have the manifold \"{other}\"."))),
    }
}

/// The knots of a line, or the nodes and cells of any other mesh.
fn write(mesh: &Mesh) -> Result<Value> {
    if let Geometry::Line(splines) = mesh.geometry() {
        return Ok(record([("knots", splines.knots().into())]));
    }
    let (rows, width) = (mesh.cell_count(), mesh.dim() + 1);
    memory::require((4 * rows * width + 24 * mesh.n()) as f64)?;
    let mut tv = Vec::with_capacity(rows * width);
    (0..width).for_each(|col| tv.extend((0..rows).map(|row| mesh.cell(row)[col] as i32 + 1)));
    Ok(record([("loc", coordinates(mesh.nodes(), 3)), ("tv", matrix(tv, rows, width))]))
}

/// Checks a foreign mesh in full. Returns the positions of a line's basis functions, or the nodes and
/// cells of a network.
fn check(args: &Args) -> Result<Value> {
    let mesh = read(args, "mesh")?;
    mesh.require_matrices(0.5)?;
    mesh.check_overlap()?;
    if mesh.as_network().is_some() {
        return write(&mesh);
    }
    Ok(if mesh.dim() == 1 { coordinates(mesh.nodes(), 1) } else { ().into() })
}

fn lattice(args: &Args) -> Result<Value> {
    let (x, y, z) = (args.numbers("x")?, args.numbers("y")?, args.maybe("z", Args::numbers)?);
    write(&mesh::lattice(&x, &y, z.as_deref())?)
}

/// A list of rings, each a list with its `corners`. None if it is absent.
fn read_rings(args: &Args, name: &str) -> Result<Vec<Vec<Point>>> {
    let rings = args.maybe(name, Args::lists)?.unwrap_or_default();
    rings.iter().map(|ring| ring.points("corners")).collect()
}

fn generate(args: &Args) -> Result<Value> {
    let points = |name| args.maybe(name, Args::points).map(Option::unwrap_or_default);
    let numbers =
        |name| args.maybe(name, Args::raw_numbers).map(|x| x.unwrap_or_default().to_vec());
    let request = Request {
        sites: points("loc")?,
        dim: args.count("dim")?,
        radius: args.maybe("radius", Args::number)?,
        boundary: read_rings(args, "boundary")?,
        outer_boundary: read_rings(args, "outer")?,
        barrier: read_rings(args, "barrier")?,
        max_edge: numbers("max.edge")?,
        offset: numbers("offset")?,
        cutoff: args.maybe("cutoff", Args::number)?,
        range: args.maybe("range", Args::number)?,
        nodes: args.maybe("nodes", Args::number)?,
        per_site: args.maybe("per.site", Args::number)?,
        cover: points("cover")?,
    };
    let made = mesh::generate(&request)?;
    Ok(record([
        ("mesh", write(&made.mesh)?),
        ("margin", made.margin.into()),
        ("inner.edge", made.inner_edge.into()),
    ]))
}

fn globe(args: &Args) -> Result<Value> {
    let (divisions, radius) = (args.count("subdivisions")?, args.number("radius")?);
    write(&mesh::globe(divisions, radius)?)
}

/// The cells or nodes that `find` picks from a mesh on account of some polygons.
fn pick(
    args: &Args,
    find: impl Fn(&Mesh, &[Vec<Vec<Point>>]) -> Result<Vec<usize>> + Sync,
) -> Result<Value> {
    let mesh = read(args, "mesh")?;
    let polygons = args.lists("polygons")?;
    let polygons: Vec<_> =
        polygons.iter().map(|p| read_rings(p, "rings")).collect::<Result<_>>()?;
    let picked = find(&mesh, &polygons)?;
    Ok(picked.iter().map(|&at| at as i32 + 1).collect::<Vec<_>>().into())
}

fn cells_in(args: &Args) -> Result<Value> {
    pick(args, mesh::cells_in_rings)
}

fn leaks(args: &Args) -> Result<Value> {
    pick(args, mesh::barrier_leaks)
}

fn matrices(args: &Args) -> Result<Value> {
    let mesh = read(args, "mesh")?;
    mesh.require_matrices(4.0)?;
    let graph = mesh.graph();
    let c1 = fem::to_sparse(&graph, fem::mass(&mesh, &graph));
    let g1 = fem::to_sparse(&graph, fem::stiffness(&mesh, &graph, |_| fem::IDENTITY));
    // Both are symmetric, so their rows are their columns.
    let (c0, c1, g1) = (fem::lumped_mass(&mesh), c1.transpose_into(), g1.transpose_into());
    Ok(record([("c0", c0.into()), ("c1", sparse(&c1)), ("g1", sparse(&g1))]))
}

fn locate(args: &Args) -> Result<(Mesh, Located)> {
    let (mesh, points) = (read(args, "mesh")?, args.points("loc")?);
    memory::require(32.0 * mesh.cell_count() as f64)?;
    let located = Locator::new(&mesh).locate(&mesh, &points)?;
    Ok((mesh, located))
}

fn basis(args: &Args) -> Result<Value> {
    let (_, Located { basis, cell }) = locate(args)?;
    let outside = (1..).zip(cell).filter(|(_, cell)| cell.is_none()).map(|(row, _)| row);
    Ok(record([("basis", sparse(&basis)), ("outside", outside.collect::<Vec<i32>>().into())]))
}

/// The longest edge of each point's cell, or `NaN` outside the mesh.
fn edge_at(args: &Args) -> Result<Value> {
    let (mesh, located) = locate(args)?;
    let edge = |cell: &Option<u32>| cell.map_or(f64::NAN, |cell| mesh.longest_edge(cell as usize));
    Ok(located.cell.iter().map(edge).collect::<Vec<_>>().into())
}

fn centres(args: &Args) -> Result<Value> {
    let mesh = read(args, "mesh")?;
    memory::require(48.0 * mesh.cell_count() as f64)?;
    let centres: Vec<Point> = (0..mesh.cell_count()).map(|cell| mesh.cell_centre(cell)).collect();
    Ok(coordinates(&centres, mesh.ambient()))
}

fn transfer(args: &Args) -> Result<Value> {
    let (sources, targets) = (args.points("sources")?, args.points("targets")?);
    let (dim, sphere) = (args.count("dim")?, args.flag("sphere")?);
    let found = mesh::transfer(&sources, &targets, dim, sphere)?;
    Ok(record([
        ("weights", sparse(&found.weights)),
        ("nearest", found.nearest.iter().map(|&at| at as i32 + 1).collect::<Vec<_>>().into()),
        ("beyond", found.beyond.into()),
    ]))
}
