//! An area as a few compact pieces, each known by its centre, its size and its spread.

use super::Area;
use super::outline::{Moments, Outline};
use crate::mesh::vector::{AXES, Point, add, distance, scale};

/// A piece may be this many times more spread out than a square of the target size.
const SLACK: f64 = 1.5;
/// A thin or scattered area gets up to this many times the pieces that were asked for.
const MOST_EXTRA: f64 = 8.0;
/// No piece with less of the area is cut.
const LEAST_FRACTION: f64 = 1e-6;
/// The longest side of a piece on the sphere, over the radius.
const LONGEST_ARC: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub centre: Point,
    pub fraction: f64,
    /// The variance of its points along one axis, averaged over the directions.
    pub variance: f64,
}

impl Area {
    /// About `count` pieces, and more where their side would exceed `longest(centre)`. Also returns
    /// the area's size. Neighbours in the list are mostly neighbours in space.
    pub fn pieces(&self, count: usize, longest: impl Fn(Point) -> f64) -> (Vec<Piece>, f64) {
        let (mut open, mut found) = (vec![self.outline.clone()], Vec::new());
        while let Some(region) = open.pop() {
            let Some(Moments { area, centre, variances }) = region.moments() else { continue };
            let (density, spread) = (self.density(centre), variances[0] + variances[1]);
            // A square has the spread `side² / 6`.
            let (side, due) = ((6.0 * spread).sqrt(), self.flat_size / count as f64);
            let wide = side * side > SLACK * due && area > due / MOST_EXTRA;
            let (position, side) = (self.chart.position(centre), side * density.sqrt());
            let curved = side * self.chart.curvature > LONGEST_ARC * self.chart.unit;
            let long = || curved || side > longest(position);
            if wide || (area > LEAST_FRACTION * self.flat_size && long()) {
                // Rounding must not decide for a square.
                let normal = AXES[usize::from(variances[1] > 1.001 * variances[0])];
                open.extend([1.0, -1.0].map(|sign| region.beyond(centre, scale(normal, sign))));
            } else {
                let fraction = region.rule().map(|(at, weight)| weight * self.density(at)).sum();
                found.push(Piece { centre: position, fraction, variance: spread * density / 2.0 });
            }
        }
        let size: f64 = found.iter().map(|piece| piece.fraction).sum();
        found.iter_mut().for_each(|piece| piece.fraction /= size);
        (found, size)
    }

    fn holds(&self, point: Point) -> bool {
        let at = self.chart.project(point);
        let near: Outline = self.outline.in_box([-1e-7, 1e-7].map(|by| add(at, [by; 3])));
        near.moments().is_some_and(|moments| moments.area > 2e-14)
    }

    /// The centroid if that is inside, or else the nearest centre of a piece that is.
    pub fn inner_point(&self) -> Point {
        let centroid = self.chart.position(self.outline.moments().map_or([0.0; 3], |x| x.centre));
        if self.holds(centroid) {
            return centroid;
        }
        let mut pieces = self.pieces(8, |_| f64::INFINITY).0;
        pieces
            .sort_by(|a, b| distance(a.centre, centroid).total_cmp(&distance(b.centre, centroid)));
        let inner = pieces.iter().map(|piece| piece.centre).find(|&centre| self.holds(centre));
        inner.unwrap_or_else(|| self.chart.position(self.outline.rings[0][0]))
    }
}
