//! The matrices of one cell of a spline basis.

use super::Element;
use crate::mesh::Splines;

/// The integrals over `[0, 1]` of products of the quadratic Bernstein polynomials, times 30.
const PRODUCTS: [[f64; 3]; 3] = [[6.0, 3.0, 1.0], [3.0, 4.0, 3.0], [1.0, 3.0, 6.0]];
/// The same for their derivatives, times 3.
const SLOPES: [[f64; 3]; 3] = [[4.0, -2.0, -2.0], [-2.0, 4.0, -2.0], [-2.0, -2.0, 4.0]];

fn element(pieces: &[[f64; 3]], form: &[[f64; 3]; 3], factor: f64) -> Element {
    use crate::mesh::vector::dot;
    let mut local = Element::default();
    for (row, &left) in local.iter_mut().zip(pieces) {
        let image = form.map(|weights| dot(weights, left));
        row.iter_mut().zip(pieces).for_each(|(entry, &right)| *entry = factor * dot(image, right));
    }
    local
}

pub fn mass(splines: &Splines, cell: usize) -> Element {
    element(splines.pieces(cell), &PRODUCTS, splines.width(cell) / 30.0)
}

pub fn stiffness(splines: &Splines, cell: usize, h: f64) -> Element {
    element(splines.pieces(cell), &SLOPES, h / (3.0 * splines.width(cell)))
}

/// The integrals of linear splines, and the row sums of the mass matrix of quadratic ones. The two
/// rules differ only next to a Dirichlet end, where these are the conventions of INLA's meshes.
pub fn lumped_mass(splines: &Splines, cell: usize) -> [f64; 4] {
    match splines.degree() {
        1 => [splines.width(cell) / 2.0; 4],
        _ => std::array::from_fn(|at| mass(splines, cell)[at].iter().sum()),
    }
}
