//! Calls on lines and networks. Lines are a list of `points` and of the `counts` that each has.

use crate::args::{Args, Call};
use crate::value::{Value, matrix, record};
use fracspde_core::mesh::{Direction, Lines, Network, Point, Position, Untidy};
use fracspde_core::{Result, ensure};

pub const CALLS: &[Call] = &[
    Call {
        name: "lines_join",
        arguments: &["lines", "rows", "tolerance", "junctions", "cuts", "flow"],
        run: join,
    },
    Call { name: "lines_snap", arguments: &["lines", "loc", "reach"], run: snap },
    Call { name: "lines_cut", arguments: &["lines", "line", "span"], run: cut },
    Call { name: "sited", arguments: &["mesh", "loc", "direction"], run: sited },
];

pub fn coordinates(points: &[Point], columns: usize) -> Value {
    let mut values = Vec::with_capacity(points.len() * columns);
    (0..columns).for_each(|axis| values.extend(points.iter().map(|point| point[axis])));
    matrix(values, points.len(), columns)
}

/// Counted from one.
fn numbers(indices: impl IntoIterator<Item = u32>) -> Value {
    Vec::from_iter(indices.into_iter().map(|at| at as i32 + 1)).into()
}

fn read_counts(args: &Args, name: &str) -> Result<Vec<u32>> {
    Ok(args.indices(name, i32::MAX as usize)?.iter().map(|count| count + 1).collect())
}

/// The lines, and the number of coordinates of a point.
fn read_lines(args: &Args, name: &str) -> Result<(Lines, usize)> {
    let lines = args.list(name)?;
    Ok((
        Lines::new(&lines.points("points")?, &read_counts(&lines, "counts")?)?,
        lines.shape("points")?.1,
    ))
}

/// Of a mesh with a `network`: lines that also have the vertices `from` and `to`, their `lengths` and
/// `cells`, and a `reach`.
pub fn read(mesh: &Args) -> Result<Network> {
    let ((edges, ambient), given) = (read_lines(mesh, "network")?, mesh.list("network")?);
    let (from, to) =
        (given.indices("from", i32::MAX as usize)?, given.indices("to", i32::MAX as usize)?);
    let ends = from.into_iter().zip(to).map(<[u32; 2]>::from).collect();
    Network::new(
        (edges, ends, given.numbers("lengths")?.into()),
        &read_counts(&given, "cells")?,
        given.number("reach")?,
        ambient,
    )
}

fn join(args: &Args) -> Result<Value> {
    let ((lines, ambient), flow) = (read_lines(args, "lines")?, args.maybe("flow", Args::numbers)?);
    let (rows, tolerance) = (read_counts(args, "rows")?, args.number("tolerance")?);
    let (keeps_junctions, cuts, flow) =
        (args.flag("junctions")?, args.flag("cuts")?, flow.as_deref());
    let found =
        Untidy { lines: &lines, rows: &rows, tolerance, keeps_junctions, cuts, flow }.join()?;
    let (edges, each) = (&found.edges, 0..found.edges.count());
    let (misses, gaps): (Vec<_>, Vec<_>) = found.near_misses.into_iter().unzip();
    Ok(record([
        ("points", coordinates(edges.all_points(), ambient)),
        ("counts", numbers(each.clone().map(|at| edges.points(at).len() as u32 - 1))),
        ("lengths", Vec::from_iter(each.map(|at| edges.length(at))).into()),
        ("from", numbers(found.ends.iter().map(|ends| ends[0]))),
        ("to", numbers(found.ends.iter().map(|ends| ends[1]))),
        ("component", numbers(found.component)),
        ("last", numbers(found.last_line)),
        ("moved", found.moved.into()),
        ("repeated", numbers(found.repeated)),
        ("misses", numbers(misses)),
        ("gaps", gaps.into()),
    ]))
}

/// For each point, the nearest `line`, the distance `along` it and the `gap`; `NaN` beyond `reach`.
fn snap(args: &Args) -> Result<Value> {
    let found = read_lines(args, "lines")?.0.snap(&args.points("loc")?, args.number("reach")?);
    let column = |of: fn(&(Position, f64)) -> f64| {
        Vec::from_iter(found.iter().map(|hit| hit.as_ref().map_or(f64::NAN, of))).into()
    };
    Ok(record([
        ("line", column(|hit| hit.0.line as f64 + 1.0)),
        ("along", column(|hit| hit.0.along)),
        ("gap", column(|hit| hit.1)),
    ]))
}

/// Pieces of each `line`, whose `span` has the two distances along it: their `middles`, and the pieces
/// as lines.
fn cut(args: &Args) -> Result<Value> {
    let (lines, ambient) = read_lines(args, "lines")?;
    let (numbered, span) = (args.indices("line", lines.count())?, args.columns("span")?);
    ensure!([span.rows, span.cols] == [numbered.len(), 2], "Each piece needs two ends.");
    let (mut middles, mut points, mut counts) = (Vec::new(), Vec::new(), Vec::new());
    for (at, line) in numbered.into_iter().map(|line| line as usize).enumerate() {
        fracspde_core::runtime::check_interrupt()?;
        let ([from, to], point) =
            ([0, 1].map(|end| span.col(end)[at]), |along| lines.point(Position { line, along }));
        let inside = lines.between(line, [from, to]);
        middles.push(point(from.midpoint(to)));
        points.extend([&[point(from)], inside, &[point(to)]].concat());
        counts.push(inside.len() as i32 + 2);
    }
    Ok(record([
        ("middles", coordinates(&middles, ambient)),
        ("points", coordinates(&points, ambient)),
        ("counts", counts.into()),
    ]))
}

/// The `nodes` of an exponential field at some points, the `node` of each point, and `links`. It may
/// have a `direction`.
fn sited(args: &Args) -> Result<Value> {
    let directions = [("up", Direction::Up), ("down", Direction::Down)];
    let (mesh, loc) = (args.list("mesh")?, args.points("loc")?);
    let found = match args.maybe("direction", |args, name| args.choice(name, &directions))? {
        Some(way) => read(&mesh)?.stream(&loc, &mesh.list("network")?.numbers("flow")?, way)?,
        None => read(&mesh)?.sited(&loc)?,
    };
    let links = record([
        ("node", numbers(found.links.iter().map(|link| link.node))),
        ("other", numbers(found.links.iter().map(|link| link.other))),
        ("length", Vec::from_iter(found.links.iter().map(|link| link.length)).into()),
        ("share", Vec::from_iter(found.links.iter().map(|link| link.share)).into()),
    ]);
    let nodes = coordinates(&found.nodes, args.shape("loc")?.1);
    Ok(record([("nodes", nodes), ("node", numbers(found.of_site)), ("links", links)]))
}
