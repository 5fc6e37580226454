//! Integrals over polygons against closed forms.

use super::{Area, Ring, clip_to_boxes};
use crate::mesh::vector::Point;
use crate::mesh::{Locator, Mesh, globe, lattice};
use std::f64::consts::TAU;

fn rectangle([left, bottom, right, top]: [f64; 4], hole: bool) -> Ring {
    let corners = [[left, bottom], [right, bottom], [right, top], [left, top]];
    Ring { corners: corners.map(|[x, y]| [x, y, 0.0]).to_vec(), hole }
}

/// A frame and an island, with the area 0.36 − 0.04 + 0.02.
fn frame_and_island() -> Area {
    let boxes = [[0.05, 0.1, 0.65, 0.7], [0.2, 0.3, 0.4, 0.5], [0.8, 0.75, 0.9, 0.95]];
    Area::new(&[0, 1, 2].map(|at| rectangle(boxes[at], at == 1)), false).unwrap()
}

/// The mean of a function of the position, by the rules of the overlaps.
fn mean(area: &Area, mesh: &Mesh, function: impl Fn(Point) -> f64) -> Option<f64> {
    let mut sum = 0.0;
    for overlap in area.overlaps(mesh, &Locator::new(mesh)).unwrap()? {
        for (weights, fraction) in overlap.rule {
            let corners = || mesh.cell(overlap.cell).iter().zip(weights);
            let along =
                |axis: usize| corners().map(|(&at, x)| x * mesh.nodes()[at as usize][axis]).sum();
            sum += fraction * function([0, 1, 2].map(along));
        }
    }
    Some(sum)
}

#[test]
fn quadratics_are_integrated_exactly_over_holes_and_islands() {
    let knots = [0.0, 0.13, 0.3, 0.62, 0.77, 1.0];
    let mesh = lattice(&knots, &knots, None).unwrap();
    let exact = (0.36 * 0.35 * 0.4 - 0.04 * 0.3 * 0.4 + 0.02 * 0.85 * 0.85) / 0.34;
    assert!((mean(&frame_and_island(), &mesh, |p| p[0] * p[1]).unwrap() - exact).abs() < 1e-9);
    let beyond = Area::new(&[rectangle([0.5, 0.5, 1.01, 0.6], false)], false).unwrap();
    assert!(mean(&beyond, &mesh, |_| 1.0).is_none());
}

#[test]
fn a_cap_of_the_sphere_has_its_size_and_its_mean_height() {
    let mesh = globe(24, 1.0).unwrap();
    for height in [0.99, 0.5, 0.0_f64] {
        let ring = (1.0 - height * height).sqrt();
        let corner = |at: i32| (TAU * f64::from(at) / 500.0).sin_cos();
        let corners = (0..500).map(corner).map(|(sin, cos)| [ring * cos, ring * sin, height]);
        let cap = Area::new(&[Ring { corners: corners.collect(), hole: false }], true).unwrap();
        assert!((mean(&cap, &mesh, |p| p[2]).unwrap() - (1.0 + height) / 2.0).abs() < 1e-3);
        let size = cap.pieces(16, |_| f64::INFINITY).1;
        assert!((size / (TAU * (1.0 - height)) - 1.0).abs() < 2e-3);
    }
}

#[test]
fn pieces_keep_the_size_the_centroid_and_the_spread() {
    let sliver = Area::new(&[rectangle([0.0, 0.0, 3.0, 1e-3], false)], false).unwrap();
    let (pieces, size) = sliver.pieces(4, |_| f64::INFINITY);
    let spread = |piece: &super::Piece| {
        piece.fraction * (2.0 * piece.variance + (piece.centre[0] - 1.5).powi(2))
    };
    assert!((size / 3e-3 - 1.0).abs() < 1e-6 && pieces.len() >= 32);
    assert!((pieces.iter().map(spread).sum::<f64>() - 0.75).abs() < 1e-6);
    let fine = frame_and_island().pieces(1, |_| 0.05).0;
    assert!(fine.iter().all(|piece| 12.0 * piece.variance <= 0.05_f64.powi(2)));
}

#[test]
fn the_inner_point_avoids_a_hole() {
    let rings = [rectangle([0.0, 0.0, 1.0, 1.0], false), rectangle([0.1, 0.1, 0.9, 0.9], true)];
    let [x, y, _] = Area::new(&rings, false).unwrap().inner_point();
    assert!((0.4..=0.5).contains(&(x - 0.5).abs().max((y - 0.5).abs())));
}

#[test]
fn boxes_share_an_area_out() {
    let corner = |at: i32| [f64::from(at % 4) / 4.0, f64::from(at / 4) / 4.0, 0.0];
    let boxes = Vec::from_iter((0..16).map(corner).map(|p| [p, [p[0] + 0.25, p[1] + 0.25, 0.0]]));
    let clipped = clip_to_boxes(&[&frame_and_island()], &boxes).unwrap();
    assert!((clipped.iter().map(|piece| piece.size).sum::<f64>() - 0.34).abs() < 1e-9);
    assert!(clipped[0].number == 0 && (clipped[0].size - 0.03).abs() < 1e-9);
}

#[test]
fn specks_that_lie_far_apart_each_have_their_share() {
    let speck = |x: f64, side: f64| rectangle([x, 0.4, x + side, 0.4 + side], false);
    let area = Area::new(&[speck(0.1, 1e-7), speck(0.2, 1e-7), speck(0.9, 2e-7)], false).unwrap();
    let (mesh, exact) = (lattice(&[0.0, 0.5, 1.0], &[0.0, 1.0], None).unwrap(), 3.9 / 6.0);
    assert!((mean(&area, &mesh, |p| p[0]).unwrap() - exact).abs() < 1e-6);
    let pieces = area.pieces(1, |_| f64::INFINITY).0;
    assert_eq!(pieces.len(), 3);
    assert!(
        (pieces.iter().map(|piece| piece.fraction * piece.centre[0]).sum::<f64>() - exact).abs()
            < 1e-6
    );
}
