//! The pieces of areas, as the sites of a kernel.

use super::Weighted;
use crate::mesh::{Piece, Point};
use crate::spde::Support;

/// The sites of some places, of which an area has one for each of its pieces. A place is identified
/// by the number of its first site.
#[derive(Default)]
pub(super) struct Pieces {
    /// For each place, and then the number of all sites.
    pub first: Vec<u32>,
    /// For each site. A point has the variance zero, and the key zero.
    pub place: Vec<u32>,
    pub fraction: Vec<f64>,
    pub variance: Vec<f64>,
    pub key: Vec<u64>,
}

impl Pieces {
    /// Also returns the point of each site.
    pub fn new(points: impl Iterator<Item = Point>, all: &[Option<Support>]) -> (Self, Vec<Point>) {
        let (mut found, mut centres) = (Self { first: vec![0], ..Self::default() }, Vec::new());
        for (place, (centre, support)) in (0..).zip(points.zip(all)) {
            let point = [Piece { centre, fraction: 1.0, variance: 0.0 }];
            for piece in support.as_ref().map_or(&point[..], |support| &support.pieces) {
                centres.push(piece.centre);
                found.place.push(place);
                found.fraction.push(piece.fraction);
                found.variance.push(piece.variance);
                found.key.push(support.as_ref().map_or(0, |support| support.area.key));
            }
            found.first.push(centres.len() as u32);
        }
        (found, centres)
    }

    /// The sites of the place that begins at a site, with their fractions; none if no place does.
    pub fn of(&self, site: u32) -> impl Iterator<Item = Weighted> + Clone {
        let place = self.place[site as usize] as usize;
        let end = if self.first[place] == site { self.first[place + 1] } else { site };
        (site..end).map(|piece| (piece, self.fraction[piece as usize]))
    }
}
