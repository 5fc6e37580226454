square <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
mesh_area <- function(mesh) sum(rspde.fem(mesh)$c0)

test_that("a boundary gives the same mesh however it is written, and keeps its holes", {
  mesh <- rspde.mesh(boundary = square, max.edge = 0.2)
  expect_identical(rspde.mesh(boundary = square[c(3:1, 4:3), ], max.edge = 0.2), mesh)
  expect_lte(max(mesh_edge_at(mesh, mesh_cell_centres(mesh))), 0.2)
  holed <- rspde.mesh(boundary = list(square, 0.4 + 0.2 * square), max.edge = 0.2)
  expect_equal(mesh_area(holed), 0.96)
})

test_that("impossible meshes are refused", {
  expect_error(rspde.mesh(square, max.edge = 1e-5), "e10 nodes", class = "fracspde_error")
  expect_error(rspde.mesh(boundary = square[c(1, 3, 2, 4), ]), "crosses", class = "fracspde_error")
})

test_that("degenerate sites get a mesh that holds them", {
  cases <- list(cbind(1, 2), square[1:2, ], cbind(1:9, 1:9), rbind(square, 1e-12), 3, diag(3))
  for (sites in cases) expect_length(mesh_outside(rspde.mesh(sites), sites), 0)
})

test_that("a grid with gaps gets every node of the grid", {
  grid <- as.matrix(expand.grid(1:60, 1:40))
  mesh <- rspde.mesh(grid[grid[, 1] != 7 & rowSums(grid) %% 5 != 0, ])
  expect_equal(rspde.basis(mesh, grid)@x, rep(1, 2400))
  expect_equal(mesh$inner.edge, sqrt(2), tolerance = 1e-6)
})

test_that("the default mesh follows a fitted range and covers further points", {
  mesh <- default_mesh(square, range = 10, cover = cbind(40, 0))
  expect_length(mesh_outside(mesh, rbind(c(54, 0), c(-14, 0))), 0)
  expect_lt(default_mesh(square + 0.1 * square[4:1, 2:1], range = 0.1)$inner.edge, 0.025)
})

test_that("degrees give a mesh on the Earth, whichever way longitudes run", {
  skip_if_not_installed("sf")
  sites <- withr::with_seed(1, data.frame(lon = runif(40, 170, 190), lat = runif(40, -50, -35)))
  make <- function(x) rspde.mesh(sf::st_as_sf(x, coords = 1:2, crs = 4326))
  mesh <- make(sites)
  expect_equal(sqrt(rowSums(mesh$loc^2)), rep(6371, mesh$n))
  sites$lon <- (sites$lon + 180) %% 360 - 180
  expect_identical(make(sites)$graph, mesh$graph)
})

test_that("cells are chosen by their centres", {
  mesh <- rspde.lattice(0:4, 0:4)
  centres <- mesh_cell_centres(mesh)
  expected <- which(apply(abs(centres - 2), 1, max) > 1)
  expect_equal(cells_in_polygons(mesh, list(4 * square, 1 + 2 * square), "barrier"), expected)
})

test_that("a mesh without an offset holds its sites, and a wide offset costs few nodes", {
  sites <- withr::with_seed(1, matrix(runif(400), ncol = 2)^10)
  for (cutoff in c(0, 0.1)) {
    expect_length(mesh_outside(rspde.mesh(sites, offset = 0, cutoff = cutoff), sites), 0)
  }
  expect_lt(rspde.mesh(sites, offset = c(20, 20))$n, 3000)
})

test_that("sites on the boundary become nodes, and those beyond it are reported", {
  sites <- rbind(c(0.37, 0), c(0.5, 0.5), c(2, 2))
  expect_warning(
    mesh <- rspde.mesh(sites, square, max.edge = 0.25, cutoff = 0.01), "row 3",
    class = "fracspde_warning"
  )
  expect_equal(rspde.basis(mesh, sites[1:2, ])@x, c(1, 1))
})

test_that("segments and sf polygons give holes, or an inner and an outer boundary", {
  skip_if_not_installed("sf")
  segments <- list(loc = cbind(3 * square - 1, 0), idx = cbind(c(3, 1, 4, 2), c(4, 2, 1, 3)))
  class(segments) <- "fm_segm"
  polygon <- function(x, ...) sf::st_sfc(sf::st_polygon(list(x[c(1:4, 1), ])), ...)
  area <- function(...) mesh_area(rspde.mesh(boundary = list(...)))
  expect_equal(area(segments, polygon(square)), 8)
  expect_equal(area(polygon(square), segments), 9)
  expect_equal(area(c(polygon(square), polygon(square + 0.5))), 1.75)
  outer <- polygon(3 * square - 1, crs = 4326)
  expect_equal(area(polygon(square, crs = 4326), outer), (3 * 111.19)^2, tolerance = 1e-3)
})

test_that("every kind of mesh prints, and plots over its own extent", {
  withr::local_pdf(NULL)
  meshes <- list(
    rspde.lattice(0:4, degree = 2), rspde.globe(2), rspde.lattice(0:1, 0:1, 0:1), rspde.mesh(square)
  )
  for (mesh in meshes) expect_output(print(plot(mesh)), "^A mesh .* nodes")
  expect_true(all(abs(graphics::par("usr") - 0.5) > 0.5 + mesh$margin))
})

test_that("a few sites on a diagonal are not taken for a grid", {
  for (count in 3:4) expect_lt(rspde.mesh(cbind(1:count, 1:count))$n, 3000)
})
