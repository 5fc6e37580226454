//! Entry points that time the solver's parts, for the scripts in `inst/bench`.

use crate::field::with_fields;
use crate::host::compute;
use crate::output::record;
use crate::{Args, Entry, Value};
use fracspde_core::field::Posterior;
use fracspde_core::sparse::{Elimination, ordering};
use fracspde_core::{Matrix, Result, SparseMatrix, ensure};
use std::sync::Arc;
use std::time::Instant;

pub const ENTRIES: &[Entry] =
    &[("time_orderings", orderings), ("time_factor", factor), ("time_product", product)];

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    Ok((work()?, start.elapsed().as_secs_f64()))
}

/// The seconds, the fill and the operations of each ordering of a model's mesh.
fn orderings(args: &Args) -> Result<Value> {
    let [dissection, degree] = with_fields(args, |model, _| {
        let (graph, nodes) = (&model.space.graph, model.space.mesh()?.nodes());
        let measure = |(order, seconds)| {
            Elimination::new(graph, order).map(|found| [seconds, found.fill(), found.flops()])
        };
        let dissection = measure(timed(|| Ok(ordering::nested_dissection(graph, nodes)))?)?;
        Ok([dissection, measure(timed(|| ordering::minimum_degree(graph))?)?])
    })?;
    Ok(record([("dissection", dissection.into()), ("degree", degree.into())]))
}

/// The seconds and the operations of factorising a model's system, once its work space is there.
fn factor(args: &Args) -> Result<Value> {
    let (seconds, flops) = with_fields(args, |model, fields| {
        let q = fields.iter().map(|field| field.spectrum.size()).sum();
        let (fields, nothing) = (Arc::new(fields), SparseMatrix::zero((0, model.space.n())));
        let factorise = || Posterior::new(Arc::clone(&fields), &nothing, Vec::new()).map(drop);
        factorise()?;
        Ok((timed(factorise)?.1, model.space.tree()?.flops(q)))
    })?;
    Ok(record([("seconds", seconds.into()), ("flops", flops.into())]))
}

/// The same for faer's product of two dense matrices of the given `size`, on one thread.
fn product(args: &Args) -> Result<Value> {
    let size = args.count("size")?;
    ensure!(size <= 4000, "`size` must be at most 4000.");
    let (_, seconds) = compute(args, || {
        let matrix = Matrix::from_fn(size, size, |i, j| (i + 2 * j) as f64);
        timed(|| Ok(&matrix * &matrix))
    })?;
    Ok(record([("seconds", seconds.into()), ("flops", (2.0 * (size as f64).powi(3)).into())]))
}
