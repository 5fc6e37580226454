//! Properties that every generated mesh must have.

use fracspde_core::mesh::{Locator, Mesh, Point, Request, generate, lattice};
use fracspde_core::spde::fem;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn config() -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases: 48, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

/// Scattered, clustered, collinear or rounded sites in the unit square.
fn sites() -> impl Strategy<Value = Vec<Point>> {
    let shape = |(kind, points): (u8, Vec<(f64, f64)>)| {
        let place = |(x, y): (f64, f64)| match kind {
            0 => [x, y, 0.0],
            1 => [x.powi(8), y.powi(8), 0.0],
            2 => [x, 0.3 * x, 0.0],
            _ => [(x * 7.0).round() / 7.0, (y * 5.0).round() / 5.0, 0.0],
        };
        points.into_iter().map(place).collect()
    };
    (0..4u8, prop::collection::vec((0.0..1.0, 0.0..1.0), 8..120)).prop_map(shape)
}

fn default_mesh(sites: &[Point], radius: Option<f64>) -> Mesh {
    generate(&Request { sites: sites.to_vec(), dim: 2, radius, ..Request::default() }).unwrap().mesh
}

/// Nodes minus edges plus triangles: one for a disc, two for a sphere.
fn euler(mesh: &Mesh) -> usize {
    mesh.n() + mesh.cell_count() - (mesh.graph().index.len() - mesh.n()) / 2
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_default_mesh_is_a_disc_that_reproduces_coordinates(sites in sites()) {
        let mesh = default_mesh(&sites, None);
        prop_assert_eq!(euler(&mesh), 1);
        let basis = Locator::new(&mesh).locate(&mesh, &sites).unwrap().basis;
        for (row, site) in basis.outer_iterator().zip(&sites) {
            let x: f64 = row.iter().map(|(node, weight)| weight * (1.0 + mesh.nodes()[node][0])).sum();
            prop_assert!((x - 1.0 - site[0]).abs() < 1e-12);
        }
    }

    #[test]
    fn triangles_do_not_depend_on_origin_or_units(sites in sites()) {
        let moved: Vec<Point> = sites.iter().map(|p| [5e6 + 1e6 * p[0], 5e6 + 1e6 * p[1], 0.0]).collect();
        let (a, b) = (default_mesh(&sites, None), default_mesh(&moved, None));
        prop_assert!(a.graph() == b.graph());
    }

    #[test]
    fn a_star_shaped_boundary_keeps_its_area_and_edge_limit(
        radii in prop::collection::vec(0.05..1.0, 4..30),
        edge in 0.08..0.6,
        sites in sites(),
    ) {
        let turn = std::f64::consts::TAU / radii.len() as f64;
        let corner = |(at, r): (usize, &f64)| [r * (turn * at as f64).cos(), r * (turn * at as f64).sin(), 0.0];
        let boundary = vec![radii.iter().enumerate().map(corner).collect()];
        let request = Request { sites, dim: 2, boundary, max_edge: vec![edge], ..Request::default() };
        let mesh = generate(&request).unwrap().mesh;
        let products = radii.iter().zip(radii.iter().cycle().skip(1)).map(|(a, b)| a * b);
        let area = products.sum::<f64>() * turn.sin() / 2.0;
        prop_assert!((fem::lumped_mass(&mesh).iter().sum::<f64>() - area).abs() < 1e-8);
        prop_assert!((0..mesh.cell_count()).all(|cell| mesh.longest_edge(cell) <= edge));
    }

    #[test]
    fn a_spherical_mesh_is_a_patch_or_the_whole_sphere(sites in sites(), span in 0.01..6.0) {
        let place = |p: &Point| {
            let (lon, lat): (f64, f64) = (span * p[0], 0.5 * span * (p[1] - 0.5));
            [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]
        };
        let sites: Vec<Point> = sites.iter().map(place).collect();
        let mesh = default_mesh(&sites, Some(1.0));
        let closed = !mesh.boundary_nodes().contains(&true);
        prop_assert_eq!(euler(&mesh), 1 + usize::from(closed));
        let area: f64 = fem::lumped_mass(&mesh).iter().sum();
        prop_assert_eq!(closed, (area - 4.0 * std::f64::consts::PI).abs() < 1e-9);
        prop_assert!(!Locator::new(&mesh).locate(&mesh, &sites).unwrap().cell.contains(&None));
    }
}

#[test]
fn the_boundary_of_a_lattice_is_its_outer_layer() {
    let axis = [0.0, 1.0, 2.5, 3.0];
    for z in [None, Some(&axis[..])] {
        let mesh = lattice(&axis, &axis, z).unwrap();
        let outer = |node: &Point| node[..mesh.dim()].iter().any(|&x| x == 0.0 || x == 3.0);
        assert_eq!(mesh.boundary_nodes(), mesh.nodes().iter().map(outer).collect::<Vec<_>>());
    }
}

#[test]
fn stiffness_gives_the_energy_of_a_linear_function_for_any_h() {
    let axis = [0.0, 0.4, 1.0];
    let mesh = lattice(&axis, &axis, Some(&axis)).unwrap();
    let (graph, h) = (mesh.graph(), [[1.0, 2.0, 0.5], [2.0, -1.0, 0.0], [0.5, 0.0, 3.0]]);
    let matrix = fem::to_sparse(&graph, fem::stiffness(&mesh, &graph, |_| h));
    let u: Vec<f64> = mesh.nodes().iter().map(|[x, y, z]| x + 2.0 * y - z).collect();
    let energy: f64 = matrix.iter().map(|(g, (i, j))| u[i as usize] * g * u[j as usize]).sum();
    assert!((energy - 7.0).abs() < 1e-12);
}

#[test]
fn tetrahedra_that_follow_the_sites_fill_their_cube_face_to_face() {
    let site = |at: i32| [1.0, 1.7, 2.3].map(|x: f64| (x * f64::from(at)).sin().powi(3));
    let sites = (0..200).map(site).collect();
    let request = Request { dim: 3, sites, per_site: Some(2.0), ..Default::default() };
    let mesh = generate(&request).unwrap().mesh;
    mesh.check_overlap().unwrap();
    let reach = mesh.nodes().iter().fold(0.0, |most: f64, node| most.max(node[0]));
    let least = mesh.nodes().iter().fold(0.0, |least: f64, node| least.min(node[0]));
    let volume: f64 = fem::lumped_mass(&mesh).iter().sum();
    assert!((volume / (reach - least).powi(3) - 1.0).abs() < 1e-9);
    // A node that hung on a neighbour's edge would leave a facet open inside.
    for (node, on_boundary) in mesh.nodes().iter().zip(mesh.boundary_nodes()) {
        assert_eq!(on_boundary, node.iter().any(|x| x.abs() > 0.99 * reach));
    }
}
