//! Reading terms and their designs.

use crate::args::{Args, Call};
use crate::rational::read_method;
use crate::value::{Value, record, sparse};
use crate::{areas, mesh};
use fracspde_core::kernel::{Inducing, InducingPoint, Vecchia};
use fracspde_core::linalg::{Affine, SparseRows};
use fracspde_core::mesh::Link;
use fracspde_core::model::{Component, Design};
use fracspde_core::spde::{
    Amplitude, Definition, Diffusion, Discretisation, Elements, LogLinear, Places, Scale, Space,
    Spde, Tensor, fem,
};
use fracspde_core::terms::{
    Condensed, Dynamic, ExactField, ExponentialField, Grouping, Intrinsic, Markov, MeshField,
    Smooth, Term,
};
use fracspde_core::time::{Dynamics, Timeline};
use fracspde_core::{Error, Result, ensure};
use std::sync::Arc;

pub const CALLS: &[Call] = &[Call { name: "intrinsic", arguments: &["graph"], run: intrinsic }];

type Reader = fn(&Args) -> Result<Arc<dyn Term>>;

/// For each unit in Vecchia's approximation.
pub const MOST_NEIGHBOURS: usize = 10_000;

/// The registry of terms.
const KINDS: &[(&str, Reader)] = &[
    ("field", |term| Ok(Arc::new(read_field(term)?))),
    ("exact", read_exact),
    ("exponential", read_exponential),
    ("grouping", read_grouping),
    ("smooth", read_smooth),
    ("markov", read_markov),
];

/// A list of the `kind` of a term, its `definition`, and the number of its `copies`. A field may
/// have a `time`, and may be `condensed` to its `"nodes"` or to the `"stations"` of the data. The
/// model reads any `times` of its copies. Estimated `loadings` have `lines` in the indices `at`.
pub fn read_component(component: &Args) -> Result<Component> {
    component.allow(&["kind", "definition", "copies", "time", "condensed", "times", "loadings"])?;
    let (read, copies) = (component.choice("kind", KINDS)?, component.count("copies")?);
    ensure!(copies > 0, "A term needs at least one level.");
    // An exact field has no weights to count, but the core still visits each copy.
    fracspde_core::memory::require(8.0 * copies as f64)?;
    let mut term = read(&component.list("definition")?)?;
    let condensers =
        [("nodes", Condensed::on_nodes as fn(_) -> _), ("stations", Condensed::on_stations)];
    if let Some(condense) = component.maybe("condensed", |x, name| x.choice(name, &condensers))? {
        term = Arc::new(condense(term));
    }
    if let Some(timeline) = component.maybe("time", read_timeline)? {
        term = Arc::new(Dynamic::new(term, timeline)?);
    }
    let loadings = component.maybe("loadings", |component, name| {
        let given = component.record(name, &["lines", "at"])?;
        Affine::new(given.columns("lines")?, &given.theta_indices("at")?).map(Arc::new)
    })?;
    Ok(Component { term, copies, loadings })
}

/// The `times` in order, with the `origin` of a walk; or the index in `theta` of a `signed` `rho`
/// or of a `timescale`; or the `decay` of a `rho` that may be `negative`; or none of these, if they are
/// independent.
fn read_timeline(component: &Args, name: &str) -> Result<Timeline> {
    let time =
        component.record(name, &["times", "origin", "signed", "timescale", "decay", "negative"])?;
    let dynamics = if let Some(origin) = time.maybe("origin", Args::number)? {
        Dynamics::Walk { origin }
    } else if let Some(at) = time.maybe("signed", Args::theta_index)? {
        Dynamics::Signed(at)
    } else if let Some(at) = time.maybe("timescale", Args::theta_index)? {
        Dynamics::Timescale(at)
    } else if let Some(decay) = time.maybe("decay", Args::number)? {
        Dynamics::Given { decay, negative: time.flag("negative")? }
    } else {
        Dynamics::Independent
    };
    Timeline::new(&time.numbers("times")?, dynamics)
}

fn read_grouping(term: &Args) -> Result<Arc<dyn Term>> {
    term.allow(&["deviations", "correlations"])?;
    Ok(Arc::new(Grouping::new(
        term.theta_indices("deviations")?,
        term.theta_indices("correlations")?,
    )?))
}

fn read_smooth(term: &Args) -> Result<Arc<dyn Term>> {
    term.allow(&["width", "deviation"])?;
    Ok(Arc::new(Smooth::new(term.count("width")?, term.theta_index("deviation")?)?))
}

/// The `basis` and the `precision` of the intrinsic autoregression on a symmetric `graph`, and the
/// number of its `components`.
fn intrinsic(args: &Args) -> Result<Value> {
    let graph = args.sparse("graph")?;
    let mirrored =
        |(_, (a, b)): (_, (u32, u32))| a != b && graph.get(b as usize, a as usize).is_some();
    let valid = graph.rows() == graph.cols() && graph.iter().all(mirrored);
    ensure!(valid, "`graph` must be symmetric, and have no diagonal.");
    let Intrinsic { basis, precision, components } = Intrinsic::new(&graph)?;
    Ok(record([
        ("basis", sparse(&basis)),
        ("precision", sparse(&precision)),
        ("components", (components as f64).into()),
    ]))
}

fn read_markov(term: &Args) -> Result<Arc<dyn Term>> {
    term.allow(&["precision", "deviation"])?;
    Ok(Arc::new(Markov::new(term.sparse("precision")?, term.theta_index("deviation")?)?))
}

/// A `mesh` with its `elements`, or else a lumped `mass`, a `stiffness` and a `dim`.
fn read_space(field: &Args) -> Result<Arc<Space>> {
    let space = field.record("space", &["mesh", "elements", "mass", "stiffness", "dim"])?;
    match space.maybe("mass", Args::numbers)? {
        Some(mass) => {
            Space::of_matrices(mass.into(), &space.sparse("stiffness")?, space.count("dim")?)
        }
        None => {
            let kinds = [
                ("lumped", Elements::Lumped),
                ("consistent", Elements::Consistent),
                ("quadratic", Elements::Quadratic),
            ];
            let elements = space.maybe("elements", |x, name| x.choice(name, &kinds))?;
            let (mesh, elements) =
                (mesh::read(&space, "mesh")?, elements.unwrap_or(Elements::Lumped));
            mesh.require_matrices(if elements == Elements::Lumped { 2.5 } else { 6.0 })?;
            Space::of_mesh(mesh, elements)
        }
    }
}

fn log_linear<T: Copy>(field: &Args, name: &str, kinds: &[(&str, T)]) -> Result<(T, LogLinear)> {
    let args = field.record(name, &["name", "offset", "design"])?;
    let design = args.maybe("design", Args::columns)?.unwrap_or_default();
    Ok((args.choice("name", kinds)?, LogLinear { offset: args.numbers("offset")?.into(), design }))
}

/// `H` is absent, `"estimate"`, or a matrix with the entries of one `H` in each column.
fn diffusion(field: &Args, size: usize) -> Result<Diffusion> {
    if field.optional("H").is_none() {
        return Ok(Diffusion::Identity);
    }
    if field.text("H").is_ok() {
        return field.choice("H", &[("estimate", ())]).map(|()| Diffusion::Estimated);
    }
    tensors(field, "H", size).map(Diffusion::Fixed)
}

/// A matrix with the entries of one square matrix in each column.
fn tensors(field: &Args, name: &str, size: usize) -> Result<Vec<Tensor>> {
    let given = field.columns(name)?;
    ensure!(
        given.rows == size * size && given.cols > 0,
        "`{name}` must be a {size} by {size} matrix."
    );
    let tensor = |h: &[f64]| -> Tensor {
        let entry =
            |i: usize, j: usize| if i.max(j) < size { h[i + j * size] } else { f64::from(i == j) };
        std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j)))
    };
    Ok(given.values.chunks(given.rows).map(tensor).collect())
}

/// What all fields have: a definition, the indices `at` in `theta` of what is estimated, and a
/// `stretch`.
fn read_definition(
    field: &Args,
    [dim, ambient]: [usize; 2],
) -> Result<(Definition, [Vec<usize>; 4], Tensor)> {
    let amplitudes = [("tau", Amplitude::Tau), ("sigma", Amplitude::Sigma)];
    let definition = Definition {
        dim,
        nu: field.maybe("nu", Args::number)?,
        scale: log_linear(field, "scale", &[("kappa", Scale::Kappa), ("range", Scale::Range)])?,
        amplitude: log_linear(field, "amplitude", &amplitudes)?,
        diffusion: diffusion(field, ambient)?,
    };
    let roles = ["nu", "scale", "amplitude", "H"];
    let at = field.maybe("at", |field, name| field.record(name, &roles))?;
    let [nu, scale, amplitude, h] =
        roles.map(|role| at.as_ref().map_or(Ok(vec![]), |x| x.theta_indices(role)));
    let stretch = field.maybe("stretch", |field, name| tensors(field, name, ambient))?;
    Ok((definition, [nu?, scale?, amplitude?, h?], stretch.map_or(fem::IDENTITY, |all| all[0])))
}

fn read_inducing(field: &Args, name: &str) -> Result<Inducing> {
    let given = field.record(
        name,
        &["centres", "variances", "neighbours", "members", "whole", "at_sites", "conditioning"],
    )?;
    let centres = given.maybe("centres", Args::points)?.unwrap_or_default();
    let variances = given.maybe("variances", Args::numbers)?.unwrap_or_default();
    let (neighbours, members) = (given.count("neighbours")?, given.count("members")?);
    ensure!(
        centres.len() == variances.len() && variances.iter().all(|&x| x >= 0.0),
        "Each inducing point needs a variance."
    );
    let conditioning = given.maybe("conditioning", Args::count)?;
    let counts = [neighbours, members, conditioning.unwrap_or(1)];
    let valid = counts.iter().all(|count| (1..=MOST_NEIGHBOURS).contains(count));
    ensure!(valid, "`inducing` needs 1 to {MOST_NEIGHBOURS} neighbours and members.");
    let points = centres.into_iter().zip(variances.iter());
    let points = points.map(|(centre, &variance)| InducingPoint { centre, variance }).collect();
    let whole = given.maybe("whole", Args::flag)? == Some(true);
    let at_sites = given.maybe("at_sites", Args::flag)? == Some(true);
    Ok(Inducing { points, neighbours, members, whole, at_sites, conditioning })
}

/// A field as R's `exact_spec()` gives it.
fn read_exact(field: &Args) -> Result<Arc<dyn Term>> {
    field.allow(&[
        "dim",
        "nu",
        "scale",
        "amplitude",
        "H",
        "stretch",
        "at",
        "coarse",
        "vecchia",
        "inducing",
    ])?;
    let dim = field.count("dim")?;
    ensure!((1..=3).contains(&dim), "A field has one, two or three dimensions.");
    let (definition, at, stretch) = read_definition(field, [dim; 2])?;
    let mut term = ExactField::new(definition, at, stretch)?;
    if let Some(given) =
        field.maybe("vecchia", |x, name| x.record(name, &["neighbours", "speed"]))?
    {
        let (neighbours, speed) = (given.count("neighbours")?, given.number("speed")?);
        let valid = (1..=MOST_NEIGHBOURS).contains(&neighbours) && speed.is_finite();
        ensure!(valid, "`vecchia` needs 1 to {MOST_NEIGHBOURS} neighbours and a finite speed.");
        term = term.approximated(Vecchia { neighbours, speed });
    }
    if let Some(inducing) = field.maybe("inducing", read_inducing)? {
        term = term.induced(inducing);
    }
    Ok(Arc::new(if field.maybe("coarse", Args::flag)? == Some(true) {
        term.coarse()
    } else {
        term
    }))
}

/// An exponential field, on as many `nodes` as the call "sited" gives with its `links`.
fn read_exponential(field: &Args) -> Result<Arc<dyn Term>> {
    field.allow(&["nu", "scale", "amplitude", "at", "nodes", "links", "directed"])?;
    let (links, n) = (field.list("links")?, field.count("nodes")?);
    let ends = links.indices("node", n)?.into_iter().zip(links.indices("other", n)?);
    let sizes =
        links.numbers("length")?.into_owned().into_iter().zip(links.numbers("share")?.into_owned());
    let links =
        ends.zip(sizes).map(|((node, other), (length, share))| Link { node, other, length, share });
    let (definition, at, _) = read_definition(field, [1; 2])?;
    let sited = (n, links.collect(), field.flag("directed")?);
    Ok(Arc::new(ExponentialField::new(definition, at, sited)?))
}

/// A field as R's `field_spec()` gives it.
pub fn read_field(field: &Args) -> Result<MeshField> {
    field.allow(&[
        "space",
        "nu",
        "scale",
        "amplitude",
        "H",
        "barrier",
        "dirichlet",
        "stretch",
        "method",
        "m",
        "neighbours",
        "at",
    ])?;
    let space = read_space(field)?;
    let (ambient, cells) = space.mesh().map_or((space.dim, 0), |x| (x.ambient(), x.cell_count()));
    let (definition, at, stretch) = read_definition(field, [space.dim, ambient])?;
    let discretisation = Discretisation {
        barrier: field.maybe("barrier", |x, name| x.indices(name, cells))?.unwrap_or_default(),
        dirichlet: field.flag("dirichlet")?,
        method: read_method(field)?,
        order: field.count("m")?,
        neighbours: field.maybe("neighbours", Args::count)?.unwrap_or(1),
    };
    MeshField::new(Spde::new(space, definition, discretisation)?, at, stretch)
}

/// A list with `points` of the term's mesh, of which some may stand for `areas`, or a `basis` that
/// is sparse or a plain matrix.
pub fn read_places(places: &Args, term: &dyn Term) -> Result<Places> {
    let with_areas = |points: Places, space| match places.optional("areas") {
        Some(_) => points.with_areas(space, &areas::read(places)?),
        None => Ok(points),
    };
    if term.at_stations().map_or(term.is_exact(), |field| field.is_exact()) {
        return with_areas(Places::of_points(&places.points("points")?), None);
    }
    if places.optional("basis").is_none() {
        let space =
            term.space().ok_or_else(|| Error::Input("Only a field has `points`.".into()))?;
        return with_areas(Places::locate(space, &places.points("points")?)?, Some(space));
    }
    let basis = if places.list("basis").is_ok() {
        places.sparse("basis")?
    } else {
        let (dense, mut rows) = (places.matrix("basis")?, SparseRows::default());
        for row in 0..dense.rows {
            let values = dense.values.iter().skip(row).step_by(dense.rows).copied();
            rows.push((0..).zip(values).filter(|entry| entry.1 != 0.0));
        }
        rows.finish(dense.cols)
    };
    let size = term.basis_size();
    ensure!(basis.cols() == size, "The basis needs one column for each of the {size} nodes.");
    Ok(Places::from_basis(basis))
}

/// Places, and for each row optionally its `place`, `copy`, `factor`, `visit` and `response`. By default each
/// place is one row, which has the first copy as it is.
fn read_design(design: &Args, component: &Component) -> Result<Design> {
    design.allow(&["points", "areas", "basis", "place", "copy", "factor", "visit", "response"])?;
    let mut places = read_places(design, &*component.term)?;
    let place = design.maybe("place", |x, name| x.indices(name, places.count()))?;
    let mut place = place.unwrap_or_else(|| (0..places.count() as u32).collect());
    if let Some(visits) = design.maybe("visit", |x, name| x.indices(name, i32::MAX as usize))? {
        places = places.select(&place).at_visits(visits)?;
        place = (0..places.count() as u32).collect();
    }
    let copy = design.maybe("copy", |x, name| x.indices(name, component.layers()))?;
    let factor = design.maybe("factor", Args::numbers)?;
    let response = design.maybe("response", |x, name| x.indices(name, i32::MAX as usize))?;
    Ok(Design {
        response: response.unwrap_or_default(),
        copy: copy.unwrap_or_else(|| vec![0; place.len()]),
        factor: factor.map_or_else(|| vec![1.0; place.len()], Vec::from),
        places,
        place,
    })
}

/// The `designs` of some rows, one for each term, and the `replicate` of each row.
pub fn read_rows(args: &Args, name: &str, terms: &[Component]) -> Result<(Vec<Design>, Vec<u32>)> {
    let rows = args.record(name, &["designs", "replicate"])?;
    let designs = rows.lists("designs")?;
    ensure!(designs.len() == terms.len(), "Every term needs a design.");
    let designs = designs.iter().zip(terms).map(|(design, term)| read_design(design, term));
    Ok((designs.collect::<Result<_>>()?, rows.indices("replicate", i32::MAX as usize)?))
}
