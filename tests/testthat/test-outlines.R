square <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
notch <- cbind(c(0.5, 0.7, 0.3), c(0, 0.4, 0.4))
close_ring <- function(ring) rbind(ring, ring[1, ])
as_sf_polygon <- function(..., crs = sf::NA_crs_) {
  sf::st_sfc(sf::st_polygon(lapply(list(...), close_ring)), crs = crs)
}
area_of <- function(...) sum(rspde.fem(rspde.mesh(...))$c0)

test_that("a hole that touches its ring stays a hole", {
  for (max.edge in list(NULL, 0.3, 0.07)) {
    expect_equal(area_of(boundary = list(square, notch), max.edge = max.edge), 0.92)
  }
  expect_equal(area_of(boundary = list(notch, square), max.edge = 0.2, cutoff = 0.05), 0.92)
  # On a slanting side, rounding puts the corner a little to either hand.
  for (angle in 1:6) {
    turn <- function(x) x %*% rbind(c(cos(angle), sin(angle)), c(-sin(angle), cos(angle))) + 5e5
    expect_equal(area_of(boundary = list(turn(square), turn(notch)), max.edge = 0.3), 0.92)
  }
  # A ring that touches itself, and a part that stands on the side of another.
  looped <- rbind(square[1, ], notch[c(1, 3, 2, 1), ], square[-1, ])
  expect_equal(area_of(boundary = looped, max.edge = 0.3), 0.92)
  expect_equal(area_of(boundary = list(square, -notch + cbind(rep(1, 3), 0)), max.edge = 0.3), 1.08)
  expect_refusal(rspde.mesh(boundary = list(square, notch - 0.01)), "crosses")
})

# A valid polygon whose holes and parts meet at corners, and at corners on sides: what is left of a
# square after triangles with corners on a coarse grid have been cut out and put back.
random_polygon <- function() {
  shape <- as_sf_polygon(6 * square)
  for (step in 1:12) {
    triangle <- as_sf_polygon(matrix(sample(0:6, 6, TRUE), 3))
    if (sf::st_area(triangle) == 0) next
    changed <- (if (step %% 4 == 0) sf::st_union else sf::st_difference)(shape, triangle)
    usable <- length(changed) == 1 && sf::st_is(changed, c("POLYGON", "MULTIPOLYGON"))
    if (usable && sf::st_area(changed) > 8) shape <- changed
  }
  sf::st_simplify(shape, preserveTopology = TRUE, dTolerance = 1e-9)
}

cells_within <- function(shape, centres, crs = sf::NA_crs_) {
  points <- sf::st_as_sf(as.data.frame(centres), coords = 1:2, crs = crs)
  lengths(sf::st_intersects(points, shape)) > 0
}

test_that("every valid polygon is meshed to its own area, with each triangle on the right side", {
  skip_if_not_installed("sf")
  withr::local_seed(1)
  settings <- list(list(max.edge = 3), list(max.edge = 0.6, cutoff = 1e-3), list(max.edge = 1:2))
  rings <- 0
  for (case in 1:45) {
    shape <- random_polygon()
    expect_true(sf::st_is_valid(shape))
    rings <- rings + length(all_rings(as_polygons(shape, "shape", list(manifold = "R2"))))
    given <- settings[[case %% 3 + 1]]
    mesh <- do.call(rspde.mesh, c(list(boundary = shape), given))
    corner <- function(k) mesh$loc[mesh$graph$tv[, k], 1:2] - mesh$loc[mesh$graph$tv[, 1], 1:2]
    areas <- abs(corner(2)[, 1] * corner(3)[, 2] - corner(2)[, 2] * corner(3)[, 1]) / 2
    inside <- cells_within(shape, mesh_cell_centres(mesh))
    expect_equal(sum(areas[inside]), sf::st_area(shape), tolerance = 1e-6)
    expect_identical(all(inside), length(given$max.edge) == 1)
  }
  expect_gt(rings, 3 * 45)
})

test_that("on the sphere, holes may touch a meridian and parts may be opposite each other", {
  skip_if_not_installed("sf")
  expect_own_area <- function(shape, ...) {
    expect_true(sf::st_is_valid(shape))
    mesh <- rspde.mesh(boundary = shape, ...)
    expect_equal(sum(rspde.fem(mesh)$c0), as.numeric(sf::st_area(shape)) / 1e6, tolerance = 2e-3)
    expect_true(all(cells_within(shape, sphere_to_degrees(mesh_cell_centres(mesh)), 4326)))
  }
  for (size in c(0.1, 5, 40)) {
    # The corner is a hair inside, since s2 takes no corner that is exactly on a side.
    hole <- size * notch[, 2:1] + cbind(c(1e-11, 0, 0), 20)
    shell <- size * square + cbind(0, rep(20, 4))
    expect_own_area(as_sf_polygon(shell, hole, crs = 4326), max.edge = 30 * size)
  }
  large <- as_sf_polygon(60 * square - 30, crs = 4326)
  opposite <- as_sf_polygon(10 * square + cbind(165, rep(-5, 4)), crs = 4326)
  expect_own_area(sf::st_combine(c(large, opposite)), max.edge = 700)
})

test_that("two outlines with two edge lengths are the inner domain and the extension", {
  outer <- 3 * square - 1
  forms <- list(
    list(square, outer), list(square[4:1, ], as.data.frame(outer)), list(list(square), list(outer))
  )
  for (boundary in forms) {
    mesh <- rspde.mesh(boundary = boundary, max.edge = c(0.1, 0.5))
    expect_equal(sum(rspde.fem(mesh)$c0), 9)
    centres <- mesh_cell_centres(mesh)
    longest <- tapply(mesh_edge_at(mesh, centres), apply(abs(centres - 0.5) < 0.5, 1, all), max)
    expect_lte(longest[["TRUE"]], 0.1)
    expect_true(longest[["FALSE"]] > 0.3 && longest[["FALSE"]] <= 0.5)
  }
  # They may share a side, and the outer one may have a hole.
  expect_equal(area_of(boundary = list(square, 2 * square), max.edge = c(0.2, 0.5)), 4)
  expect_equal(area_of(boundary = list(square, list(outer, notch)), max.edge = c(0.2, 0.5)), 8.92)
})

test_that("any other two outlines are a ring and its hole, or two parts", {
  outer <- 3 * square - 1
  expect_equal(area_of(boundary = list(square, outer), max.edge = 0.5), 8)
  expect_equal(area_of(boundary = list(outer, square), max.edge = c(0.5, 1), offset = 0), 8)
  expect_equal(area_of(boundary = list(square, square + 2), max.edge = c(0.5, 1), offset = 0), 2)
  bay <- cbind(c(-1, 2, 2, -0.5, -0.5, -1), c(-1, -1, -0.5, -0.5, 2, 2))
  expect_equal(area_of(boundary = list(square, bay), max.edge = c(0.5, 1), offset = 0), 3.75)
  skip_if_not_installed("sf")
  expect_equal(area_of(boundary = list(as_sf_polygon(square), as_sf_polygon(bay))), 3.75)
  expect_equal(area_of(boundary = list(square, as_sf_polygon(outer)), max.edge = c(0.5, 1)), 9)
})
