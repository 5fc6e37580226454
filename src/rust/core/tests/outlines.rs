//! Polygons are meshed to their exact area, and barriers are followed, however their rings meet.

use fracspde_core::mesh::{Mesh, Point, Request, barrier_leaks, cells_in_rings, generate, lattice};
use fracspde_core::spde::fem;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Ring = Vec<[f64; 2]>;

fn config() -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases: 96, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

fn rectangle([x0, y0]: [f64; 2], [x1, y1]: [f64; 2]) -> Ring {
    vec![[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
}

fn mix(from: [f64; 2], to: [f64; 2], fraction: f64) -> [f64; 2] {
    [0, 1].map(|k| from[k] + fraction * (to[k] - from[k]))
}

fn sides(ring: &Ring) -> impl Iterator<Item = (&[f64; 2], &[f64; 2])> {
    ring.iter().zip(ring.iter().cycle().skip(1))
}

fn is_inside(rings: &[Ring], [x, y]: [f64; 2]) -> bool {
    let right = |(a, b): &(&[f64; 2], &[f64; 2])| {
        (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])
    };
    rings.iter().flat_map(sides).filter(right).count() % 2 == 1
}

fn is_convex(ring: &Ring) -> bool {
    let steps: Ring = sides(ring).map(|(a, b)| [b[0] - a[0], b[1] - a[1]]).collect();
    sides(&steps).all(|(u, v)| u[0] * v[1] - u[1] * v[0] > 1e-3)
}

/// Rings in the square from -1 to 1, each with 1 for an outer ring or -1 for a hole. A quadrant may
/// hold an outer ring, which meets its neighbours at corners or at a corner and a side. Such a ring
/// may have a hole with corners on its sides or corners, or `gap` away, and that hole an island
/// which touches it.
fn polygons() -> impl Strategy<Value = Vec<(Ring, f64)>> {
    let quadrant = (0..4usize, prop::array::uniform4(0.1..0.9), 0..16usize, 0..5usize);
    let gap = prop::sample::select(vec![0.0, 0.0, 0.0, 1e-13, 1e-9, 3e-7, 1e-5, 1e-3]);
    (prop::array::uniform4(quadrant), gap).prop_map(|(quadrants, gap)| {
        let mut rings = Vec::new();
        for (at, (depth, [a, b, c, d], touches, start)) in quadrants.into_iter().enumerate() {
            let inscribe = |ring: &Ring, touches: usize| -> Ring {
                let middle = mix(mix(ring[0], ring[1], 0.5), mix(ring[2], ring[3], 0.5), 0.5);
                let corner = |k: usize| {
                    let fraction = if k == start { 0.0 } else { [a, b, c, d][k] };
                    let on_side = mix(ring[k], ring[(k + 1) % 4], fraction);
                    mix(on_side, middle, if touches >> k & 1 == 1 { gap } else { 0.3 })
                };
                (0..4).map(corner).collect()
            };
            let [x, y] = [[-1.0, -1.0], [0.0, 0.0], [-1.0, 0.0], [0.0, -1.0]][at];
            let mut ring = rectangle([x, y], [x + 1.0, y + 1.0]);
            if at >= 2 {
                ring = inscribe(&ring, 15);
            }
            for level in 0..depth.max(usize::from(at == 0)) {
                if !is_convex(&ring) {
                    break;
                }
                rings.push((ring.clone(), if level == 1 { -1.0 } else { 1.0 }));
                // A corner on a corner and the next on its side would share that side.
                ring = inscribe(&ring, touches & !(1 << ((start + 3) % 4)));
            }
        }
        rings
    })
}

/// Lays a drawing on the plane, or on the unit sphere so that its lines become great circles.
#[derive(Debug, Clone, Copy)]
struct Placing {
    sphere: bool,
    turn: f64,
    size: f64,
}

impl Placing {
    fn place(&self, [x, y]: [f64; 2]) -> Point {
        let (sin, cos) = self.turn.sin_cos();
        let [x, y] = [cos * x - sin * y, sin * x + cos * y].map(|x| x * self.size);
        let length = (1.0 + x * x + y * y).sqrt();
        if self.sphere { [1.0, x, y].map(|x| x / length) } else { [x + 70.0, y - 3.0, 0.0] }
    }

    fn drawn(&self, [x, y, z]: Point) -> [f64; 2] {
        let ([x, y], (sin, cos)) =
            (if self.sphere { [y / x, z / x] } else { [x - 70.0, y + 3.0] }, self.turn.sin_cos());
        [cos * x + sin * y, cos * y - sin * x].map(|x| x / self.size)
    }

    fn rings(&self, rings: &[Ring]) -> Vec<Vec<Point>> {
        rings.iter().map(|ring| ring.iter().map(|&corner| self.place(corner)).collect()).collect()
    }

    /// The area within a ring, as a fan of triangles from the drawing's origin.
    fn area(&self, ring: &Ring) -> f64 {
        let triangle = |(a, b): (&[f64; 2], &[f64; 2])| {
            let flat = (a[0] * b[1] - a[1] * b[0]) * self.size.powi(2);
            let (p, q) = (self.place(*a), self.place(*b));
            let cosines = 1.0 + p[0] + q[0] + (0..3).map(|k| p[k] * q[k]).sum::<f64>();
            if self.sphere { 2.0 * (flat * p[0] * q[0]).atan2(cosines) } else { flat / 2.0 }
        };
        sides(ring).map(triangle).sum::<f64>().abs()
    }

    fn request(&self) -> Request {
        Request { dim: 2, radius: self.sphere.then_some(1.0), ..Request::default() }
    }

    /// The fraction of the square of `size` by which an area may be off.
    fn tolerance(&self) -> f64 {
        self.size.powi(2) * if self.sphere { 5e-4 } else { 3e-6 }
    }
}

fn placings() -> impl Strategy<Value = Placing> {
    let turns = prop_oneof![Just(0.0), 0.0..6.0];
    (any::<bool>(), turns, -3.0..0.0f64).prop_map(|(sphere, turn, power)| Placing {
        sphere,
        turn,
        size: 10f64.powf(power),
    })
}

fn cell_area(mesh: &Mesh, placing: &Placing, cell: usize) -> f64 {
    let corner = |&node: &u32| placing.drawn(mesh.nodes()[node as usize]);
    placing.area(&mesh.cell(cell).iter().map(corner).collect())
}

/// The area of the cells whose centres are inside the rings, and that of the others.
fn areas(mesh: &Mesh, placing: &Placing, rings: &[Ring]) -> [f64; 2] {
    let inside = |&cell: &usize| is_inside(rings, placing.drawn(mesh.cell_centre(cell)));
    let within = (0..mesh.cell_count()).filter(inside).map(|cell| cell_area(mesh, placing, cell));
    let within: f64 = within.sum();
    [within, fem::lumped_mass(mesh).iter().sum::<f64>() - within]
}

/// A convex ring clipped to between -1 and 1.
fn clip_to_square(ring: &Ring) -> Ring {
    let cut = |ring: Ring, (axis, sign): (usize, f64)| -> Ring {
        let mut kept = Vec::new();
        for (a, b) in sides(&ring) {
            let fraction = (sign - a[axis]) / (b[axis] - a[axis]);
            kept.extend((sign * a[axis] < 1.0).then_some(*a));
            kept.extend((0.0..1.0).contains(&fraction).then(|| mix(*a, *b, fraction)));
        }
        kept
    };
    [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0)].into_iter().fold(ring.clone(), cut)
}

fn scatter(count: usize) -> impl Strategy<Value = Ring> {
    prop::collection::vec(prop::array::uniform2(-1.0..1.0), count)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_polygon_whose_rings_touch_is_meshed_to_its_area(
        polygon in polygons(),
        placing in placings(),
        edge in prop::option::of(0.1..2.0),
        cutoff in prop::sample::select(vec![None, None, Some(0.002), Some(0.2)]),
        extension in 0..4,
        sites in scatter(10),
    ) {
        let area: f64 = polygon.iter().map(|(ring, sign)| sign * placing.area(ring)).sum();
        let rings: Vec<Ring> = polygon.into_iter().map(|(ring, _)| ring).collect();
        let frame = rectangle([-1.0, -1.0], [1.0, 1.5]);
        // A cutoff above the length of a side would merge its ends; arcs are sides when short.
        let lengths = rings.iter().flat_map(sides).map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1]));
        let shortest = lengths.fold(if placing.sphere { 0.02 / placing.size } else { 1.0 }, f64::min);
        let request = Request {
            sites: placing.rings(&[sites]).concat(),
            boundary: placing.rings(&rings),
            outer_boundary: if extension == 2 { placing.rings(std::slice::from_ref(&frame)) } else { vec![] },
            offset: if extension == 3 { vec![-0.1] } else { vec![] },
            max_edge: edge.iter().map(|edge| edge * placing.size).collect(),
            cutoff: cutoff.map(|fraction| fraction * shortest * placing.size),
            ..placing.request()
        };
        let mesh = generate(&request).unwrap().mesh;
        mesh.check_overlap().unwrap();
        let [inside, outside] = areas(&mesh, &placing, &rings);
        prop_assert!((inside - area).abs() < placing.tolerance(), "{inside} for {area}");
        match extension {
            2 => prop_assert!((outside + area - placing.area(&frame)).abs() < placing.tolerance()),
            3 => prop_assert!(outside > 0.1 * area),
            _ => prop_assert!(outside.abs() < placing.tolerance(), "{outside} outside"),
        }
    }

    #[test]
    fn a_mesh_follows_barriers_that_cross_each_other_and_its_rim(
        ends in scatter(6),
        power in -3.0..-0.5f64,
        placing in placings(),
        sites in scatter(40),
        bounded in any::<bool>(),
    ) {
        let wall = |ends: &[[f64; 2]]| -> Ring {
            let [dx, dy] = [0, 1].map(|k| ends[1][k] - ends[0][k]);
            let [dx, dy] = [dx, dy].map(|d| d / dx.hypot(dy));
            let corners = rectangle([-20.0, 0.0], [20.0, 10f64.powf(power)]).into_iter();
            corners.map(|[s, t]| [ends[0][0] + s * dx - t * dy, ends[0][1] + s * dy + t * dx]).collect()
        };
        let (walls, frame): (Vec<Ring>, _) = (ends.chunks(2).map(wall).collect(), rectangle([-1.0; 2], [1.0; 2]));
        let placing = Placing { size: placing.size / 10.0, ..placing };
        let request = Request {
            sites: placing.rings(&[sites]).concat(),
            boundary: if bounded { placing.rings(&[frame]) } else { vec![] },
            barrier: placing.rings(&walls),
            ..placing.request()
        };
        let mesh = generate(&request).unwrap().mesh;
        prop_assert!(mesh.n() < 12_000, "{} nodes", mesh.n());
        // No cell outside a wall has nodes on both sides of its middle.
        let polygons: Vec<_> = request.barrier.iter().map(|ring| vec![ring.clone()]).collect();
        let closed = cells_in_rings(&mesh, &polygons).unwrap();
        for wall in &walls {
            let ([x, y], [dx, dy]) = (wall[0], [0, 1].map(|k| wall[3][k] - wall[0][k]));
            let mut sides_met = vec![[false; 2]; mesh.n()];
            for cell in (0..mesh.cell_count()).filter(|cell| closed.binary_search(cell).is_err()) {
                let [u, v] = placing.drawn(mesh.cell_centre(cell));
                let beyond = (u - x) * dx + (v - y) * dy > 0.5 * (dx * dx + dy * dy);
                mesh.cell(cell).iter().for_each(|&node| sides_met[node as usize][usize::from(beyond)] = true);
            }
            if bounded {
                let area = placing.area(&clip_to_square(wall));
                let [inside, _] = areas(&mesh, &placing, std::slice::from_ref(wall));
                // An arc may be straightened by a tenth of the width.
                let fraction = if placing.sphere { 0.1 } else { 1e-3 };
                prop_assert!((inside - area).abs() <= fraction * area, "{inside} for {area}");
            }
            prop_assert!(!sides_met.contains(&[true; 2]));
        }
        prop_assert_eq!(barrier_leaks(&mesh, &polygons).unwrap(), vec![]);
    }
}

#[test]
fn a_lattice_leaks_along_a_wall_that_is_thinner_than_its_cells() {
    let axis: Vec<f64> = (0..=20).map(f64::from).collect();
    let mesh = lattice(&axis, &axis, None).unwrap();
    let leaks = |from: f64, to: f64| {
        let wall = rectangle([from, -30.0], [to, 50.0]).into_iter().map(|[x, y]| [x, y, 0.0]);
        barrier_leaks(&mesh, &[vec![wall.collect()]]).unwrap().len()
    };
    // Round a line of nodes, between two, and over the centres of half the cells of a column.
    for (from, to) in [(9.8, 10.2), (10.0, 10.2), (10.4, 10.6), (10.2, 10.5)] {
        assert!(leaks(from, to) >= 20, "from {from} to {to}");
    }
    for (from, to) in [(10.0, 11.0), (10.2, 10.8), (7.5, 12.1)] {
        assert_eq!(leaks(from, to), 0, "from {from} to {to}");
    }
}
