//! Recognising sites that lie on a grid.

use super::policy::median;
use crate::mesh::{MAX_NODES, Point};

/// The least fraction of a grid's nodes that must be sites.
const MIN_FILL: f64 = 0.24;
/// Fewer sites, such as three on a diagonal, can fill that fraction by chance.
const MIN_SITES: f64 = 9.0;
/// How far sites may stray from their grid line, as a fraction of the typical spacing.
const STRAY: f64 = 0.1;
/// The least gap between lines, as a fraction of the usual one.
const MIN_GAP: f64 = 0.45;
/// The most that a cell may be longer than it is wide.
const MAX_ASPECT: f64 = 4.5;

/// Cuts every gap into the number of equal intervals that `divisions` gives for its width.
pub fn subdivide(values: &[f64], divisions: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut all = values[..1].to_vec();
    for pair in values.windows(2) {
        let count = divisions(pair[1] - pair[0]).max(1.0);
        all.extend((1..count as usize).map(|at| pair[0] + (pair[1] - pair[0]) * at as f64 / count));
        all.push(pair[1]);
    }
    all
}

/// The lines that the values lie on, and the usual gap between them.
fn lines(mut values: Vec<f64>, spacing: f64) -> Option<(Vec<f64>, f64)> {
    values.sort_unstable_by(f64::total_cmp);
    let mut lines = Vec::new();
    for line in values.chunk_by(|a, b| b - a <= STRAY * spacing) {
        if line[line.len() - 1] - line[0] > STRAY * spacing {
            return None;
        }
        lines.push(line[line.len() / 2]);
    }
    let gaps = || lines.windows(2).map(|pair| pair[1] - pair[0]);
    let step = median(gaps().collect())?;
    (lines.len() >= 3 && gaps().all(|gap| gap >= MIN_GAP * step)).then_some((lines, step))
}

pub struct Grid {
    pub axes: Vec<Vec<f64>>,
    /// The diagonal of the usual cell.
    pub diagonal: f64,
}

/// The grid of `distinct` different sites, if they have one, with its missing lines filled in. Its
/// cells are divided evenly where they are several times larger than `edge`.
pub fn detect(
    sites: &[Point],
    dim: usize,
    distinct: usize,
    spacing: f64,
    edge: f64,
) -> Option<Grid> {
    let along = |axis: usize| lines(sites.iter().map(|site| site[axis]).collect(), spacing);
    let found: Vec<(Vec<f64>, f64)> = (0..dim).map(along).collect::<Option<_>>()?;
    let count = |(lines, step): &(Vec<f64>, f64)| (lines[lines.len() - 1] - lines[0]) / step + 1.0;
    let nodes: f64 = found.iter().map(count).product();
    let steps = || found.iter().map(|axis| axis.1);
    let aspect = steps().fold(0.0, f64::max) / steps().fold(f64::INFINITY, f64::min);
    let needed = MIN_SITES.max(MIN_FILL * nodes);
    if (distinct as f64) < needed || nodes > MAX_NODES as f64 || aspect > MAX_ASPECT {
        return None;
    }
    let diagonal = steps().map(|step| step * step).sum::<f64>().sqrt();
    let divisions = (diagonal / edge + 0.41).floor().max(1.0);
    let fill = |(lines, step): &(Vec<f64>, f64)| {
        subdivide(lines, |gap| (gap / step + 0.49).floor().max(1.0) * divisions)
    };
    Some(Grid { axes: found.iter().map(fill).collect(), diagonal: diagonal / divisions })
}
