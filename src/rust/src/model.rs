//! Reading models and data. R objects are read on the main thread into plain values, from which
//! the core's objects are then built on the workers.

use crate::{Args, Value, mesh, output};
use fracspde_core::field::{
    Amplitude, Columns, Definition, Diffusion, LogLinear, Method, Model, Places, Reach, Space,
    Tensor,
};
use fracspde_core::inference::{Layout, Rows};
use fracspde_core::mesh::Mesh;
use fracspde_core::{Error, Result, SparseMatrix, ensure};
use std::sync::Arc;

pub fn columns(args: &Args, name: &str) -> Result<Columns> {
    let matrix = args.matrix(name)?;
    Ok(Columns { rows: matrix.rows, cols: matrix.cols, values: matrix.values.into_owned() })
}

pub fn write_columns(columns: Columns) -> Value {
    output::matrix(columns.values, columns.rows, columns.cols)
}

/// The value that belongs to the string `name`.
pub fn choice<T: Copy>(args: &Args, name: &str, options: &[(&str, T)]) -> Result<T> {
    let given = args.text(name)?;
    let found = options.iter().find(|option| option.0 == given).map(|option| option.1);
    found.ok_or_else(|| Error::Input(format!("`{name}` cannot be \"{given}\".")))
}

fn surface<T: Copy>(field: &Args, name: &str, kinds: &[(&str, T)]) -> Result<(T, LogLinear)> {
    let args = field.list(name)?;
    let design = args.maybe("design", columns)?.unwrap_or_default();
    Ok((
        choice(&args, "name", kinds)?,
        LogLinear { offset: args.numbers("offset")?.into_owned(), design },
    ))
}

/// `H` is absent, `"estimate"`, or a matrix with the entries of one `H` in each column.
fn diffusion(field: &Args, size: usize) -> Result<Diffusion> {
    if field.optional("H").is_none() {
        return Ok(Diffusion::Identity);
    }
    if field.text("H").is_ok() {
        return choice(field, "H", &[("estimate", ())]).map(|()| Diffusion::Estimated);
    }
    let given = columns(field, "H")?;
    ensure!(given.rows == size * size && given.cols > 0, "`H` must be a {size} by {size} matrix.");
    let tensor = |h: &[f64]| -> Tensor {
        let entry =
            |i: usize, j: usize| if i.max(j) < size { h[i + j * size] } else { f64::from(i == j) };
        std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j)))
    };
    Ok(Diffusion::Fixed(given.values.chunks(given.rows).map(tensor).collect()))
}

fn definition(field: &Args, ambient: usize, cells: usize) -> Result<Definition> {
    let methods = [
        ("covariance", Method::Covariance),
        ("operator", Method::Operator),
        ("quadrature", Method::Quadrature),
        ("markov", Method::Markov),
    ];
    Ok(Definition {
        nu: field.maybe("nu", Args::number)?,
        reach: surface(field, "reach", &[("kappa", Reach::Kappa), ("range", Reach::Range)])?,
        amplitude: surface(
            field,
            "amplitude",
            &[("tau", Amplitude::Tau), ("sigma", Amplitude::Sigma)],
        )?,
        diffusion: diffusion(field, ambient)?,
        barrier: field
            .maybe("barrier", |args, name| args.indices(name, cells))?
            .unwrap_or_default(),
        dirichlet: field.flag("dirichlet")?,
        plain_subgrid: field.maybe("plain_subgrid", Args::flag)?.unwrap_or(false),
        method: choice(field, "method", &methods)?,
        order: field.count("m")?,
    })
}

/// The sparse matrices in the list `bases`, each as the `basis` of a list.
pub fn bases(args: &Args) -> Result<Vec<SparseMatrix>> {
    args.lists("bases")?.iter().map(|places| places.sparse("basis")).collect()
}

/// A `mesh`, or else a lumped `mass`, a `stiffness`, a `dim` and the `bases` to be used with them.
pub enum SpaceInput {
    Mesh(Mesh),
    Matrices { mass: Vec<f64>, stiffness: SparseMatrix, bases: Vec<SparseMatrix>, dim: usize },
}

impl SpaceInput {
    pub fn read(args: &Args) -> Result<Self> {
        if args.optional("mass").is_none() {
            return Ok(Self::Mesh(mesh::read(args, "mesh")?));
        }
        Ok(Self::Matrices {
            mass: args.numbers("mass")?.into_owned(),
            stiffness: args.sparse("stiffness")?,
            bases: bases(args)?,
            dim: args.count("dim")?,
        })
    }

    pub fn build(self) -> Result<Arc<Space>> {
        match self {
            Self::Mesh(mesh) => mesh.require_matrices(2.5).map(|()| Space::of_mesh(mesh)),
            Self::Matrices { mass, stiffness, bases, dim } => {
                Space::of_sparse(mass, &stiffness, &bases, dim)
            }
        }
    }
}

/// The argument `model`, as R's `model_spec()` gives it, and `theta`, which may be absent.
pub struct ModelInput {
    space: SpaceInput,
    definitions: Vec<Definition>,
    theta: Vec<f64>,
}

impl ModelInput {
    pub fn read(args: &Args) -> Result<Self> {
        let model = args.list("model")?.within(args);
        let space = SpaceInput::read(&model)?;
        let (ambient, cells) = match &space {
            SpaceInput::Mesh(mesh) => (mesh.ambient(), mesh.cell_count()),
            SpaceInput::Matrices { dim, .. } => (*dim, 0),
        };
        let read = |field| definition(field, ambient, cells);
        let fields = model.lists("fields")?;
        let definitions = fields.iter().map(read).collect::<Result<_>>()?;
        let theta = args.maybe("theta", Args::numbers)?.unwrap_or_default().into_owned();
        Ok(Self { space, definitions, theta })
    }

    pub fn build(self) -> Result<(Model, Vec<f64>)> {
        Ok((Model::new(self.space.build()?, self.definitions)?, self.theta))
    }
}

/// A list with `points` or a sparse `basis`.
pub enum PlacesInput {
    Points(Vec<[f64; 3]>),
    Basis(SparseMatrix),
}

impl PlacesInput {
    pub fn read(args: &Args, name: &str) -> Result<Self> {
        let places = args.list(name)?;
        Ok(match places.maybe("basis", Args::sparse)? {
            Some(basis) => Self::Basis(basis),
            None => Self::Points(places.points("points")?),
        })
    }

    fn count(&self) -> usize {
        match self {
            Self::Points(points) => points.len(),
            Self::Basis(basis) => basis.rows(),
        }
    }

    pub fn build(self, space: &Space) -> Result<Places> {
        match self {
            Self::Points(points) => Places::locate(space, &points),
            Self::Basis(basis) => Places::from_basis(space, basis),
        }
    }
}

/// Places, and for each row optionally its `place`, its `replicate` and its `weight`. By default
/// each place is one row of the first replicate, with weight one.
pub struct RowsInput {
    places: PlacesInput,
    place: Vec<u32>,
    replicate: Vec<u32>,
    weight: Vec<f64>,
}

impl RowsInput {
    pub fn read(args: &Args, name: &str) -> Result<Self> {
        let (places, rows) = (PlacesInput::read(args, name)?, args.list(name)?);
        let place = rows.maybe("place", |rows, name| rows.indices(name, places.count()))?;
        let place = place.unwrap_or_else(|| (0..places.count() as u32).collect());
        let replicate =
            rows.maybe("replicate", |rows, name| rows.indices(name, i32::MAX as usize))?;
        let weight = rows.maybe("weight", Args::numbers)?;
        Ok(Self {
            replicate: replicate.unwrap_or_else(|| vec![0; place.len()]),
            weight: weight.map_or_else(|| vec![1.0; place.len()], |weight| weight.into_owned()),
            places,
            place,
        })
    }

    pub fn rows(self, space: &Space) -> Result<Rows> {
        Rows::new(&self.places.build(space)?, &self.place, self.replicate)
    }

    pub fn layout(mut self, space: &Space) -> Result<Layout> {
        let weight = std::mem::take(&mut self.weight);
        Layout::new(self.rows(space)?, weight)
    }
}
