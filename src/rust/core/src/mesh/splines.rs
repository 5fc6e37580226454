//! B-splines of degree one or two on an interval or a circle.

use super::MAX_COORDINATE;
use super::simplex::ROUNDING;
use crate::{Result, ensure};

/// How far outside the interval a point may lie, as a fraction of the last cell.
const OVERHANG: f64 = 1e-9;

/// What the basis does at one end of the interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// Quadratic splines have no slope there; linear ones are unconstrained.
    Neumann,
    /// Every function is zero there.
    Dirichlet,
    /// Unconstrained, with the knots mirrored in the end.
    Free,
    /// Unconstrained, with the end knot repeated.
    Clamped,
    /// The last knot is the first.
    Cyclic,
}

/// A basis, stored cell by cell as polynomials in the quadratic Bernstein basis.
#[derive(Debug, Clone, PartialEq)]
pub struct Splines {
    knots: Vec<f64>,
    degree: usize,
    ends: [End; 2],
    start: Vec<usize>,
    functions: Vec<u32>,
    pieces: Vec<[f64; 3]>,
}

impl Splines {
    pub fn new(knots: Vec<f64>, degree: usize, ends: [End; 2]) -> Result<Self> {
        ensure!(degree == 1 || degree == 2, "The `degree` of a mesh must be 1 or 2.");
        let cyclic = ends[0] == End::Cyclic;
        ensure!(cyclic == (ends[1] == End::Cyclic), "Both ends must be cyclic, or neither.");
        let fewest = if cyclic || (degree == 1 && ends == [End::Dirichlet; 2]) { 3 } else { 2 };
        ensure!(knots.len() >= fewest, "This mesh needs at least {fewest} knots.");
        for (at, knot) in knots.iter().enumerate() {
            ensure!(knot.abs() <= MAX_COORDINATE, "Knot {} is missing or too large.", at + 1);
            ensure!(
                at == 0 || knot - knots[at - 1] > ROUNDING * knot.abs(),
                "The knots must increase, but knot {} is not above knot {at}.",
                at + 1
            );
        }
        let (functions, pieces) = (Vec::new(), Vec::new());
        let mut splines = Self { knots, degree, ends, start: vec![0], functions, pieces };
        (0..splines.cell_count()).for_each(|cell| splines.push_cell(cell));
        Ok(splines)
    }

    /// Whether the outermost spline of the unconstrained basis is removed or folded away.
    fn drops(&self, side: usize) -> bool {
        match self.ends[side] {
            End::Free | End::Clamped => false,
            End::Dirichlet => true,
            End::Neumann => self.degree == 2,
            End::Cyclic => self.degree == 2 || side == 1,
        }
    }

    /// The splines of the unconstrained basis that each become a basis function.
    fn kept(&self) -> std::ops::Range<usize> {
        usize::from(self.drops(0))..self.cell_count() + self.degree - usize::from(self.drops(1))
    }

    /// The basis function that an unconstrained spline belongs to, and its sign there.
    fn fold(&self, spline: usize) -> Option<(usize, f64)> {
        let kept = self.kept();
        if kept.contains(&spline) {
            return Some((spline - kept.start, 1.0));
        }
        let (side, last) = (usize::from(spline >= kept.end), kept.len() - 1);
        match self.ends[side] {
            End::Cyclic => Some(((1 - side) * last, 1.0)),
            End::Dirichlet => (self.degree == 2).then_some((side * last, -1.0)),
            _ => Some((side * last, 1.0)),
        }
    }

    /// The width of the imagined cell beyond an end.
    fn width_beyond(&self, side: usize) -> f64 {
        let last = self.cell_count() - 1;
        match self.ends[side] {
            End::Cyclic => self.width((1 - side) * last),
            End::Clamped => 0.0,
            _ => self.width(side * last),
        }
    }

    fn push_cell(&mut self, cell: usize) {
        let (width, last) = (self.width(cell), self.cell_count() - 1);
        let before = if cell > 0 { self.width(cell - 1) } else { self.width_beyond(0) };
        let after = if cell < last { self.width(cell + 1) } else { self.width_beyond(1) };
        let (left, right) = (width / (before + width), width / (width + after));
        let pieces: &[[f64; 3]] = match self.degree {
            1 => &[[1.0, 0.5, 0.0], [0.0, 0.5, 1.0]],
            _ => &[[left, 0.0, 0.0], [1.0 - left, 1.0, 1.0 - right], [0.0, 0.0, right]],
        };
        let first = self.functions.len();
        for (offset, piece) in pieces.iter().enumerate() {
            let Some((function, sign)) = self.fold(cell + offset) else { continue };
            let known = self.functions[first..].iter().position(|&f| f as usize == function);
            let at = known.map_or(self.functions.len(), |at| first + at);
            if known.is_none() {
                self.functions.push(function as u32);
                self.pieces.push([0.0; 3]);
            }
            self.pieces[at].iter_mut().zip(piece).for_each(|(sum, term)| *sum += sign * term);
        }
        self.start.push(self.functions.len());
    }

    /// Where each function is centred: at a knot, or for degree two in the middle of a cell.
    pub(super) fn positions(&self) -> impl Iterator<Item = f64> {
        let cells = self.cell_count();
        self.kept().map(move |spline| match spline {
            _ if self.degree == 1 => self.knots[spline],
            0 => self.knots[0] - self.width_beyond(0) / 2.0,
            _ if spline > cells => self.knots[cells] + self.width_beyond(1) / 2.0,
            _ => self.centre(spline - 1),
        })
    }

    pub fn knots(&self) -> &[f64] {
        &self.knots
    }

    pub fn degree(&self) -> usize {
        self.degree
    }

    /// The length of the circle, if it is one.
    pub fn period(&self) -> Option<f64> {
        (self.ends[0] == End::Cyclic).then(|| self.knots[self.cell_count()] - self.knots[0])
    }

    pub fn cell_count(&self) -> usize {
        self.knots.len() - 1
    }

    pub fn width(&self, cell: usize) -> f64 {
        self.knots[cell + 1] - self.knots[cell]
    }

    pub fn centre(&self, cell: usize) -> f64 {
        self.knots[cell] + self.width(cell) / 2.0
    }

    pub fn functions(&self, cell: usize) -> &[u32] {
        &self.functions[self.start[cell]..self.start[cell + 1]]
    }

    /// The Bernstein coefficients of each of [`Self::functions`] on the cell.
    pub fn pieces(&self, cell: usize) -> &[[f64; 3]] {
        &self.pieces[self.start[cell]..self.start[cell + 1]]
    }

    /// Whether the functions sum to one everywhere.
    pub fn holds_constants(&self) -> bool {
        !self.ends.contains(&End::Dirichlet)
    }

    /// The functions that are not zero at an end of the interval.
    pub(super) fn alive_at_ends(&self) -> impl Iterator<Item = u32> {
        let open = (0..2).filter(|&side| !matches!(self.ends[side], End::Cyclic | End::Dirichlet));
        open.flat_map(|side| {
            let cell = side * (self.cell_count() - 1);
            let pieces = self.functions(cell).iter().zip(self.pieces(cell));
            pieces.filter(move |(_, piece)| piece[2 * side] != 0.0).map(|(&function, _)| function)
        })
    }

    /// The cell of a point, and the values there of the cell's functions.
    pub(super) fn evaluate(&self, mut x: f64) -> Option<(usize, [f64; 4])> {
        let (first, cells) = (self.knots[0], self.cell_count());
        if let Some(period) = self.period().filter(|_| x < first || x > self.knots[cells]) {
            x = first + (x - first).rem_euclid(period);
        }
        let cell = self.knots.partition_point(|&knot| knot <= x).clamp(1, cells) - 1;
        let t = (x - self.knots[cell]) / self.width(cell);
        let slack = OVERHANG + ROUNDING * self.knots[cell].abs() / self.width(cell);
        (-slack..=1.0 + slack).contains(&t).then(|| {
            let t = t.clamp(0.0, 1.0);
            let mut values = [0.0; 4];
            for (value, [a, b, c]) in values.iter_mut().zip(self.pieces(cell)) {
                *value = (1.0 - t) * (a * (1.0 - t) + 2.0 * b * t) + c * t * t;
            }
            (cell, values)
        })
    }
}
