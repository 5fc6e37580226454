test_that("lattices integrate linear functions exactly, far from the origin too", {
  axes <- list(c(0, 0.3, 1, 2), c(3, 1, 0), c(0, 0.5, 1))
  for (d in 1:3) {
    mesh <- do.call(rspde.lattice, lapply(axes[1:d], function(x) 5e6 + x))
    x <- mesh_nodes(mesh)[, 1] - 5e6
    expect_equal(mesh_nodes(mesh) - 5e6, as.matrix(expand.grid(axes[1:d])), ignore_attr = TRUE)
    fem <- rspde.fem(mesh)
    volume <- c(2, 6, 6)[d]
    expect_equal(sum(fem$c0), volume)
    expect_equal(sum(x * fem$c1 %*% x), volume * 4 / 3)
    expect_equal(sum(x * fem$g1 %*% x), volume)
    expect_lt(max(abs(rowSums(fem$g1))), 1e-13)
  }
})

test_that("splines on the circle have the Laplacian's first eigenvalue", {
  for (degree in 1:2) {
    fem <- rspde.fem(rspde.lattice(seq(0, 2 * pi, length.out = 61), cyclic = TRUE, degree = degree))
    values <- sort(Re(eigen(solve(as.matrix(fem$c1), as.matrix(fem$g1)))$values))
    expect_equal(values[1:3], c(0, 1, 1), tolerance = c(2e-3, 1e-6)[degree])
  }
})

test_that("the globe has the sphere's area and first eigenvalue", {
  mesh <- rspde.globe(8, radius = 3)
  fem <- rspde.fem(mesh)
  z <- mesh$loc[, 3]
  expect_equal(mesh$n, 642)
  expect_equal(sum(fem$c0), 36 * pi)
  expect_equal(9 * sum(z * fem$g1 %*% z) / sum(z * fem$c0 %*% z), 2, tolerance = 0.01)
})

test_that("the basis reproduces points on nodes, edges and the boundary", {
  mesh <- rspde.lattice(0:3, 0:2)
  loc <- rbind(c(0, 0), c(3, 2), c(1.5, 0), c(3, 0.1), c(0.5, 0.5), c(2.2, 1.7))
  expect_equal(as.matrix(rspde.basis(mesh, loc) %*% cbind(1, mesh_nodes(mesh))), cbind(1, loc))
  expect_error(rspde.basis(mesh, rbind(loc, 9)), "1 of the 7.*row 7", class = "fracspde_error")
})

test_that("faults in meshes and locations are named", {
  convert <- function(loc, ...) as.rspde.mesh(list(loc = loc, graph = list(tv = rbind(...))))
  loc <- cbind(c(0, 1, 0, 2), c(0, 0, 1, 0))
  expect_error(convert(loc, 1:3, c(1, 2, 4)), "Row 2.*without area", class = "fracspde_error")
  expect_error(convert(loc, 1:3, c(2, NA, 4)), "Row 2", class = "fracspde_error")
  expect_error(convert(loc, 1:3), "Row 4.*no cell", class = "fracspde_error")
  expect_error(as_locations(c(1, Inf), "loc"), "row 2", class = "fracspde_error")
  text <- data.frame(x = "1,5", y = 1)
  expect_error(as_locations(text, "loc"), "`x`.*decimal commas", class = "fracspde_error")
})

test_that("foreign splines keep their ends", {
  foreign <- function(...) structure(list(loc = c(0, 1, 3, 4), ...), class = "fm_mesh_1d")
  fem <- rspde.fem(foreign(boundary = "dirichlet"))
  expect_equal(as.matrix(fem$g1), rbind(c(1.5, -0.5), c(-0.5, 1.5)))
  circle <- foreign(cyclic = TRUE, interval = c(0, 6))
  expect_equal(rspde.basis(circle, c(-1, 11))[, 4], c(0.5, 0.5))
  free <- as.rspde.mesh(foreign(boundary = "free", degree = 2))
  x <- c(0, 0.3, 2, 4)
  expect_equal(as.vector(rspde.basis(free, x) %*% free$loc), x)
})

test_that("sf points take the mesh's CRS and lose their height", {
  skip_if_not_installed("sf")
  sites <- cbind(5e5 + c(0, 1e3, 0), 6e6 + c(0, 0, 1e3))
  points <- sf::st_as_sf(data.frame(sites, 7), coords = 1:3, crs = 32633)
  found <- as_locations(sf::st_transform(points, 4326), "loc", rspde.mesh(points))
  expect_equal(unname(found), sites, tolerance = 1e-10)
})
