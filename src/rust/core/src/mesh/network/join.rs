//! From lines as they were drawn to edges between vertices.
//!
//! Lines are cut where another ends on them. Pieces that repeat or have no length go, and those that
//! meet in twos become one edge, so a vertex of degree two has no effect at all.

use super::flow::check_drainage;
use super::{Lines, Position};
use crate::mesh::vector::{Point, distance};
use crate::runtime::check_interrupt;
use crate::{Result, ensure};
use std::collections::HashMap;

/// Ends meet exactly if they are within this share of the tolerance.
const EXACT: f64 = 1e-3;
/// A dead end within this many tolerances of another component is reported.
const NEAR_MISS: f64 = 20.0;

/// Lines as they were drawn.
pub struct Untidy<'l> {
    pub lines: &'l Lines,
    /// The user's number for each line.
    pub rows: &'l [u32],
    /// Ends that are this near to each other, or to a line, join it.
    pub tolerance: f64,
    /// Whether three ends that meet exactly stay where they are, however near another line is.
    pub keeps_junctions: bool,
    /// Whether an end may join the inside of a line.
    pub cuts: bool,
    /// For a river, the weight of each line.
    pub flow: Option<&'l [f64]>,
}

#[derive(Default)]
pub struct Joined {
    pub edges: Lines,
    pub ends: Vec<[u32; 2]>,
    /// For each edge, the line at its end and its component.
    pub last_line: Vec<u32>,
    pub component: Vec<u32>,
    /// How far each end of each line was moved.
    pub moved: Vec<f64>,
    /// The lines that repeat others, wholly or in part.
    pub repeated: Vec<u32>,
    /// The lines whose dead ends nearly touch another component, with the gaps.
    pub near_misses: Vec<(u32, f64)>,
}

/// Sets that merge, each known by its lowest member.
pub(super) struct Sets(Vec<u32>);

impl Sets {
    pub fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    pub fn find(&mut self, mut at: u32) -> u32 {
        while self.0[at as usize] != at {
            self.0[at as usize] = self.0[self.0[at as usize] as usize];
            at = self.0[at as usize];
        }
        at
    }

    /// Whether the two were apart.
    pub fn merge(&mut self, a: u32, b: u32) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b) as usize] = a.min(b);
        a != b
    }
}

/// A stretch of a line between two vertices. The end `side` of a line is the vertex `2 line + side`.
pub(super) struct Piece {
    pub line: usize,
    pub span: [f64; 2],
    pub ends: [u32; 2],
}

/// For each of `count` vertices, the pieces that end there and the side by which each does.
pub(super) fn incident(pieces: &[Piece], count: usize) -> Vec<Vec<(usize, usize)>> {
    let mut found = vec![Vec::new(); count];
    for (at, piece) in pieces.iter().enumerate() {
        (0..2).for_each(|side| found[piece.ends[side] as usize].push((at, side)));
    }
    found
}

impl Untidy<'_> {
    fn end(&self, vertex: u32) -> Position {
        let line = vertex as usize / 2;
        Position { line, along: f64::from(vertex % 2) * self.lines.length(line) }
    }

    /// The pieces of all lines, the place of each vertex, and how far each end is from that.
    fn pieces(&self) -> Result<(Vec<Piece>, Vec<Point>, Vec<f64>)> {
        let Self { lines, tolerance, .. } = *self;
        let (tree, all) = (lines.tree(), 0..2 * lines.count() as u32);
        let mut places = Vec::from_iter(all.clone().map(|end| lines.point(self.end(end))));
        let (mut sets, mut cuts, mut hits) = (Sets::new(places.len()), Vec::new(), Vec::new());
        for end in all.clone() {
            check_interrupt()?;
            let own = self.end(end);
            lines.within(&tree, (places[end as usize], tolerance), |at, gap| {
                if at.line != own.line || (at.along - own.along).abs() > 3.0 * tolerance {
                    hits.push((at, gap));
                }
            });
            hits.sort_by(|a, b| a.0.line.cmp(&b.0.line).then(a.1.total_cmp(&b.1)));
            hits.dedup_by_key(|hit| hit.0.line);
            let exact = |hit: &(Position, f64)| hit.1 <= EXACT * tolerance;
            if self.keeps_junctions && hits.iter().filter(|hit| exact(hit)).count() >= 2 {
                hits.retain(exact);
            }
            for (at, _) in hits.drain(..) {
                let other = 2 * at.line as u32 + u32::from(2.0 * at.along > lines.length(at.line));
                if (self.end(other).along - at.along).abs() <= tolerance {
                    sets.merge(end, other);
                } else if self.cuts {
                    cuts.push((at, end));
                }
            }
        }
        let inside = cuts.len();
        cuts.extend(all.clone().map(|end| (self.end(end), end)));
        let on_lines = cuts[..inside].to_vec();
        cuts.sort_by(|a, b| a.0.line.cmp(&b.0.line).then(a.0.along.total_cmp(&b.0.along)));
        let mut pieces = Vec::new();
        for pair in cuts.windows(2).filter(|pair| pair[0].0.line == pair[1].0.line) {
            let [(from, a), (to, b)] = [pair[0], pair[1]];
            if to.along - from.along <= tolerance {
                sets.merge(a, b);
            } else {
                pieces.push(Piece { line: from.line, span: [from.along, to.along], ends: [a, b] });
            }
        }
        let drawn = places.clone();
        on_lines.iter().for_each(|&(at, end)| places[sets.find(end) as usize] = lines.point(at));
        let moved = all.map(|end| distance(drawn[end as usize], places[sets.find(end) as usize]));
        let moved = moved.collect();
        pieces.iter_mut().for_each(|piece| piece.ends = piece.ends.map(|end| sets.find(end)));
        pieces.retain(|x| x.ends[0] != x.ends[1] || x.span[1] - x.span[0] > 4.0 * tolerance);
        Ok((pieces, places, moved))
    }

    /// Drops the pieces that repeat earlier ones, and gives their lines.
    fn drop_repeats(&self, pieces: &mut Vec<Piece>) -> Vec<u32> {
        let (mut seen, mut repeated) = (HashMap::<_, Vec<_>>::new(), Vec::new());
        pieces.retain(|&Piece { line, span: [from, to], ends: [a, b] }| {
            let marks = [0.25, 0.5, 0.75].map(|share| {
                self.lines.point(Position { line, along: from + share * (to - from) })
            });
            let near =
                |mark: &Point, other: &Point| distance(*mark, *other) <= 2.0 * self.tolerance;
            let known: &mut Vec<[Point; 3]> = seen.entry((a.min(b), a.max(b))).or_default();
            let same = |other: &[Point; 3]| marks.iter().all(|x| other.iter().any(|y| near(x, y)));
            let new = !known.iter().any(same);
            if new {
                known.push(marks)
            } else {
                repeated.push(line as u32)
            }
            new
        });
        repeated.dedup();
        repeated
    }

    /// Walks from each vertex that is not merely passed through, and then round what is left.
    fn chain(&self, pieces: &[Piece], places: &[Point], joined: &mut Joined) {
        let at_vertex = incident(pieces, places.len());
        let passes = |vertex: u32| match at_vertex[vertex as usize][..] {
            [a, b] => self.flow.is_none() || a.1 != b.1,
            _ => false,
        };
        let sides = if self.flow.is_some() { 1 } else { 2 };
        let starts = (0..pieces.len()).flat_map(|at| (0..sides).map(move |side| (at, side)));
        let open = starts.clone().filter(|&(at, side)| !passes(pieces[at].ends[side]));
        let (mut used, mut numbers) = (vec![false; pieces.len()], HashMap::new());
        for (mut at, mut side) in open.chain(starts) {
            if used[at] {
                continue;
            }
            let first = pieces[at].ends[side];
            let mut points = vec![places[first as usize]];
            let last = loop {
                let (Piece { line, span, ends }, count) = (&pieces[at], points.len());
                used[at] = true;
                points.extend(self.lines.between(*line, *span));
                if side == 1 {
                    points[count..].reverse();
                }
                let reached = ends[1 - side];
                points.push(places[reached as usize]);
                match at_vertex[reached as usize].iter().find(|next| !used[next.0]) {
                    Some(&next) if passes(reached) => (at, side) = next,
                    _ => break reached,
                }
            };
            joined.edges.push(points);
            joined.last_line.push(pieces[at].line as u32);
            joined.ends.push([first, last].map(|vertex| {
                let next = numbers.len() as u32;
                *numbers.entry(vertex).or_insert(next)
            }));
        }
    }

    pub fn join(&self) -> Result<Joined> {
        let count = self.lines.count();
        let matching = self.rows.len() == count && self.flow.is_none_or(|flow| flow.len() == count);
        ensure!(
            matching && self.tolerance > 0.0,
            "Each line needs a row, and the tolerance a size."
        );
        let (mut pieces, places, moved) = self.pieces()?;
        ensure!(!pieces.is_empty(), "No line is longer than `tolerance`. Check its unit.");
        let mut joined =
            Joined { repeated: self.drop_repeats(&mut pieces), moved, ..Joined::default() };
        if let Some(flow) = self.flow {
            check_drainage(&pieces, places.len(), self.rows, flow)?;
        }
        self.chain(&pieces, &places, &mut joined);
        let mut sets = Sets::new(places.len());
        pieces.iter().for_each(|piece| _ = sets.merge(piece.ends[0], piece.ends[1]));
        let (mut of_line, mut numbers) = (vec![None; count], HashMap::new());
        for piece in &pieces {
            let next = numbers.len() as u32;
            of_line[piece.line] = Some(*numbers.entry(sets.find(piece.ends[0])).or_insert(next));
        }
        joined.component =
            joined.last_line.iter().flat_map(|&line| of_line[line as usize]).collect();
        if self.cuts && numbers.len() > 1 {
            joined.near_misses = self.near_misses(&pieces, &places, &of_line);
        }
        Ok(joined)
    }

    fn near_misses(
        &self,
        pieces: &[Piece],
        places: &[Point],
        component: &[Option<u32>],
    ) -> Vec<(u32, f64)> {
        let (tree, mut found) = (self.lines.tree(), Vec::new());
        for (around, &place) in incident(pieces, places.len()).iter().zip(places) {
            let [(piece, _)] = around[..] else { continue };
            let (line, mut least) = (pieces[piece].line, f64::INFINITY);
            self.lines.within(&tree, (place, NEAR_MISS * self.tolerance), |at, gap| {
                if component[at.line].is_some_and(|other| Some(other) != component[line]) {
                    least = least.min(gap);
                }
            });
            found.extend(least.is_finite().then_some((line as u32, least)));
        }
        found
    }
}
