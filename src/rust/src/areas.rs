//! Reading polygons, and calls on them.

use crate::args::{Args, Call};
use crate::mesh;
use crate::network::coordinates;
use crate::value::{Value, record, sparse};
use fracspde_core::mesh::{Area, Locator, Ring, clip_to_boxes};
use fracspde_core::spde::average_basis;
use fracspde_core::{Error, Result, ensure, runtime};
use std::collections::HashMap;
use std::sync::Arc;

pub const CALLS: &[Call] = &[
    Call { name: "area_describe", arguments: &["areas"], run: describe },
    Call { name: "area_basis", arguments: &["mesh", "areas"], run: basis },
    Call { name: "area_boxes", arguments: &["areas", "low", "high"], run: boxes },
];

/// The points over which a default mesh spreads its nodes for each area.
const SPREAD: usize = 3;

/// An area, or the words for why some rings are none.
type Checked = std::result::Result<Arc<Area>, String>;

/// Each element of `areas` is `NULL`, or a matrix with a row for each corner: two coordinates, or
/// three on a sphere, and the number of its ring, which is negative for a hole.
fn read_each(args: &Args) -> Result<Vec<Option<Checked>>> {
    let (mut known, mut found) = (HashMap::new(), Vec::new());
    for matrix in args.matrices("areas")? {
        runtime::check_interrupt()?;
        let Some(matrix) = matrix else {
            found.push(None);
            continue;
        };
        ensure!([3, 4].contains(&matrix.cols), "A polygon must have three or four columns.");
        let (count, dim) = (matrix.rows, matrix.cols - 1);
        let at =
            |row: usize, col: usize| if col < dim { matrix.values[col * count + row] } else { 0.0 };
        let mut rows = 0..count;
        let ring = |numbers: &[f64]| Ring {
            corners: rows
                .by_ref()
                .take(numbers.len())
                .map(|row| [0, 1, 2].map(|col| at(row, col)))
                .collect(),
            hole: numbers[0] < 0.0,
        };
        let rings = Vec::from_iter(matrix.values[dim * count..].chunk_by(|a, b| a == b).map(ring));
        let make = || Area::new(&rings, dim == 3).map(Arc::new).map_err(|fault| fault.to_string());
        found.push(Some(known.entry(Area::key_of(&rings)).or_insert_with(make).clone()));
    }
    Ok(found)
}

pub fn read(args: &Args) -> Result<Vec<Option<Arc<Area>>>> {
    let checked = |(at, area): (usize, Option<Checked>)| {
        area.transpose().map_err(|fault| Error::Input(format!("Polygon {} {fault}.", at + 1)))
    };
    read_each(args)?.into_iter().enumerate().map(checked).collect()
}

/// For each area its `size` and an `inner` point, and a few `points` all over it. Or else the `row`
/// of the first that is no polygon, and its `fault`.
fn describe(args: &Args) -> Result<Value> {
    let (mut sizes, mut inner, mut points) = (vec![], vec![], vec![]);
    for (row, area) in (1_i32..).zip(read_each(args)?) {
        runtime::check_interrupt()?;
        let area = match area.unwrap_or_else(|| Err("is missing".into())) {
            Ok(area) => area,
            Err(fault) => {
                return Ok(record([("row", row.into()), ("fault", fault.as_str().into())]));
            }
        };
        let (pieces, size) = area.pieces(SPREAD, |_| f64::INFINITY);
        sizes.push(size);
        inner.push(area.inner_point());
        points.extend(pieces.iter().map(|piece| piece.centre));
    }
    Ok(record([
        ("size", sizes.into()),
        ("inner", coordinates(&inner, 3)),
        ("points", coordinates(&points, 3)),
    ]))
}

/// The averages of the mesh's functions. The row of an area that leaves the mesh is empty.
fn basis(args: &Args) -> Result<Value> {
    let mesh = mesh::read(args, "mesh")?;
    mesh.require_matrices(0.5)?;
    Ok(sparse(&average_basis((&mesh, &Locator::new(&mesh)), None, &read(args)?)?))
}

/// The `size` and the `centre` of each intersection of an `area` with a `box`.
fn boxes(args: &Args) -> Result<Value> {
    let (low, high, areas) = (args.points("low")?, args.points("high")?, read(args)?);
    ensure!(low.len() == high.len() && !low.is_empty(), "Each box needs two corners.");
    ensure!(areas.iter().all(Option::is_some), "`areas` must hold polygons only.");
    let boxes = Vec::from_iter(low.into_iter().zip(high).map(|(low, high)| [low, high]));
    let pieces =
        clip_to_boxes(&Vec::from_iter(areas.iter().flatten().map(|area| &**area)), &boxes)?;
    Ok(record([
        ("area", Vec::from_iter(pieces.iter().map(|piece| piece.area as i32 + 1)).into()),
        ("box", Vec::from_iter(pieces.iter().map(|piece| piece.number as i32 + 1)).into()),
        ("size", Vec::from_iter(pieces.iter().map(|piece| piece.size)).into()),
        ("centre", coordinates(&Vec::from_iter(pieces.iter().map(|piece| piece.centre)), 2)),
    ]))
}
