//! The calls that choose an engine, its layout and its inducing points.

use crate::args::{Args, Call};
use crate::terms::MOST_NEIGHBOURS;
use crate::value::{Value, matrix, record};
use fracspde_core::engine::{Engine, FieldSize, Layout, MOST_OPERATIONS, MeshState, Workload};
use fracspde_core::kernel::inducing_points;
use fracspde_core::mesh::Neighbours;
use fracspde_core::{Result, ensure};

pub const CALLS: &[Call] = &[
    Call {
        name: "plan",
        arguments: &[
            "fields",
            "replicates",
            "engine",
            "layout",
            "neighbours",
            "members",
            "weights",
            "one_time",
        ],
        run: plan,
    },
    Call { name: "inducing_points", arguments: &["loc", "count"], run: place_points },
    Call { name: "nearest", arguments: &["loc", "targets", "count"], run: nearest },
];

fn place_points(args: &Args) -> Result<Value> {
    let points = inducing_points(&args.points("loc")?, args.count("count")?)?;
    let axes = args.shape("loc")?.1;
    let centres = (0..axes).flat_map(|axis| points.iter().map(move |point| point.centre[axis]));
    Ok(record([
        ("centres", matrix(Vec::from_iter(centres), points.len(), axes)),
        ("variances", Vec::from_iter(points.iter().map(|point| point.variance)).into()),
    ]))
}

/// The numbers of up to `count` points of `loc` that are nearest to each of the `targets` in turn.
fn nearest(args: &Args) -> Result<Value> {
    let (tree, count) = (Neighbours::new(&args.points("loc")?), args.count("count")?);
    ensure!(count <= MOST_NEIGHBOURS, "`count` must be at most {MOST_NEIGHBOURS}.");
    let found = args.points("targets")?.into_iter().flat_map(|target| tree.nearest(target, count));
    Ok(Vec::from_iter(found.map(|found| f64::from(found.1 + 1))).into())
}

fn read_size(field: &Args) -> Result<FieldSize> {
    let [subgrid, timed, linked] = ["subgrid", "timed", "linked"].map(|name| field.flag(name));
    let [nodes, width, layers, sites, worth] =
        ["nodes", "width", "layers", "sites", "worth"].map(|name| field.number(name));
    let (dim, subgrid, timed, linked) = (field.count("dim")?, subgrid?, timed?, linked?);
    let (nodes, width, layers, sites, worth) = (nodes?, width?, layers?, sites?, worth?);
    let points = field.maybe("points", Args::number)?.unwrap_or(0.0);
    let whole = field.maybe("whole", Args::flag)? == Some(true);
    let conditioned = field.maybe("conditioned", Args::flag)? == Some(true);
    let anchors = field.maybe("anchors", Args::number)?.unwrap_or(sites);
    Ok(FieldSize {
        anchors,
        dim,
        nodes,
        width,
        subgrid,
        timed,
        linked,
        layers,
        sites,
        worth,
        points,
        whole,
        conditioned,
    })
}

/// In place of an `engine`, the state of the mesh asks for a choice.
fn plan(args: &Args) -> Result<Value> {
    let fields = args.lists("fields")?.iter().map(read_size).collect::<Result<_>>()?;
    let work = Workload {
        fields,
        replicates: args.numbers("replicates")?.into(),
        neighbours: args.maybe("neighbours", Args::number)?,
        members: args.maybe("members", Args::number)?,
        weights: args.maybe("weights", Args::number)?.unwrap_or(0.0),
        one_time: args.maybe("one_time", Args::flag)? == Some(true),
    };
    let layouts = [
        ("plain", Layout::Plain),
        ("stations", Layout::Stations),
        ("nodes", Layout::Nodes),
        ("times", Layout::Times),
    ];
    let wanted = args.maybe("layout", |args, name| args.choice(name, &layouts))?;
    let states = [
        ("untried", MeshState::Untried),
        ("coarse", MeshState::Coarse),
        ("exhausted", MeshState::Exhausted),
    ];
    let engine = match args.text("engine")? {
        "exact" => Engine::Exact,
        "vecchia" => Engine::Vecchia,
        "mesh" => Engine::Mesh,
        _ => Engine::choose(&work, args.choice("engine", &states)?, wanted),
    };
    let (layout, cost) = engine.plan(&work, wanted);
    Ok(record([
        ("exact", (engine == Engine::Exact).into()),
        ("vecchia", (engine == Engine::Vecchia).into()),
        ("layout", (layout as i32 + 1).into()),
        ("cost", cost.min(f64::MAX).into()),
        ("affordable", (cost <= MOST_OPERATIONS).into()),
    ]))
}
