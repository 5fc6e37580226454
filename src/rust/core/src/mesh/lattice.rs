//! Meshes on the product of two or three axes.

use super::{Mesh, check_size};
use crate::{Result, ensure, memory};

/// The triangles of a square and the tetrahedra of a cube, all positively oriented and all round
/// the main diagonal. Bit `k` of a corner is its step along axis `k`.
const SQUARE: [u8; 6] = [0, 1, 3, 0, 3, 2];
const CUBE: [u8; 24] = [0, 1, 3, 7, 0, 3, 2, 7, 0, 2, 6, 7, 0, 6, 4, 7, 0, 4, 5, 7, 0, 5, 1, 7];

fn check_axis(axis: &[f64], name: &str) -> Result<()> {
    ensure!(axis.len() >= 2, "`{name}` must have at least two values.");
    let direction = (axis[1] - axis[0]).signum();
    for (at, pair) in axis.windows(2).enumerate() {
        ensure!(
            (pair[1] - pair[0]) * direction > 0.0,
            "`{name}` must be sorted and without repeats, but element {} is not. Try \
             `sort(unique({name}))`.",
            at + 2
        );
    }
    Ok(())
}

/// The mesh whose nodes run through `x` first, then `y`, then `z`.
pub fn lattice(x: &[f64], y: &[f64], z: Option<&[f64]>) -> Result<Mesh> {
    check_axis(x, "x")?;
    check_axis(y, "y")?;
    z.map_or(Ok(()), |z| check_axis(z, "z"))?;
    let levels = z.unwrap_or(&[0.0]);
    let (nx, ny, nz) = (x.len(), y.len(), levels.len());
    check_size(nx as f64 * ny as f64 * nz as f64, "Give fewer values along each axis.")?;
    let corners = if z.is_some() { CUBE.len() } else { SQUARE.len() };
    memory::require(((nx * ny * nz) * (25 + 4 * corners)) as f64)?;

    let mut nodes = Vec::with_capacity(nx * ny * nz);
    for &z in levels {
        y.iter().for_each(|&y| nodes.extend(x.iter().map(|&x| [x, y, z])));
    }
    let (pattern, width): (&[u8], _) = if z.is_some() { (&CUBE, 4) } else { (&SQUARE, 3) };
    let step = |corner: usize| (corner & 1) + nx * ((corner >> 1 & 1) + ny * (corner >> 2));
    let mut steps: Vec<u32> = pattern.iter().map(|&corner| step(corner.into()) as u32).collect();
    let falling = [x, y, levels].into_iter().filter(|axis| axis[0] > axis[axis.len() - 1]).count();
    if falling % 2 == 1 {
        steps.chunks_mut(width).for_each(|cell| cell.swap(1, 2));
    }
    let layers = (nz - 1).max(1);
    let mut corners = Vec::with_capacity((nx - 1) * (ny - 1) * layers * steps.len());
    for row in (0..layers).flat_map(|layer| layer * ny..(layer + 1) * ny - 1) {
        for origin in row * nx..(row + 1) * nx - 1 {
            corners.extend(steps.iter().map(|step| origin as u32 + step));
        }
    }
    if z.is_some() { Mesh::volume(nodes, corners) } else { Mesh::plane(nodes, corners) }
}
