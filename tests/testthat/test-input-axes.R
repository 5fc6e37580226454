for (package in c("sf", "sp", "stars", "terra")) skip_if_not_installed(package)
d <- survey()
fit <- quick_fit(z ~ 1)
cells <- expand.grid(x = 1:4 / 5, y = 3:1 / 4)
expected <- unname(predict(fit, cells))
raster <- terra::rast(cbind(cells, v = 1), type = "xyz")
grid <- stars::st_as_stars(cbind(cells, v = 1))

# A fit whose first coordinate is the northing, under these names. Its mesh is the mirror image of
# that of `fit` only up to the diagonals of its cells.
northing_first <- function(names, formula = z ~ 1, data = d, ...) {
  data[names] <- data[c("y", "x")]
  quick_fit(formula, data[setdiff(names(data), setdiff(c("x", "y"), names))], names, ...)
}

test_that("the names of the coordinates tell a grid's axes apart", {
  pairs <- list(
    c("utm_y", "utm_x"), c("Y", "X"), c("y", "x"), c("northing", "easting"), c("UTMN", "UTME"),
    c("ycoord", "xcoord"), c("POINT_Y", "POINT_X"), c("posNorth", "x"), c("y_km", "other")
  )
  for (names in pairs) {
    swapped <- northing_first(names)
    right <- unname(predict(swapped, stats::setNames(cells[2:1], names)))
    expect_close(right, expected, 0.1)
    expect_equal(c(predict(swapped, grid)$fit), right)
  }
})

test_that("every kind of grid and point follows those names, in every verb", {
  swapped <- northing_first(c("utm_y", "utm_x"), z ~ utm_x)
  table <- data.frame(utm_x = cells$x, utm_y = cells$y)
  right <- unname(predict(swapped, table))
  points <- sf::st_as_sf(cells, coords = 1:2)
  expect_equal(c(terra::values(predict(swapped, raster))), right)
  expect_equal(predict(swapped, sp::SpatialPixels(sp::SpatialPoints(cells)))$fit, right)
  expect_equal(unname(predict(swapped, points)), right)
  expect_equal(unname(predict(swapped, cells, loc = ~ x + y)), right)
  draws <- function(newdata) c(simulate(swapped, seed = 1, newdata = newdata)$sim_1)
  expect_equal(draws(grid), draws(table))
  expect_equal(map_panels(swapped, grid, NULL), map_panels(swapped, table, NULL))
  expect_equal(rspde.sd(swapped, points), rspde.sd(swapped, unname(as.matrix(cells[2:1]))))
  by_matrix <- quick_fit(z ~ 1, d["z"], cbind(north = d$y, east = d$x))
  expect_close(c(predict(by_matrix, grid)$fit), expected, 0.1)
  lettered <- data.frame(z = d$z, N = d$y, E = d$x)
  halved <- quick_fit(z ~ 1, lettered, ~ I(N / 2) + I(E / 2), range = 0.15)
  expect_close(c(predict(halved, grid)$fit), expected, 0.1)
})

test_that("a raster made of a table with the northing first is not transposed", {
  table <- data.frame(north = cells$y, east = cells$x, v = 1)
  found <- as.data.frame(predict(fit, stars::st_as_stars(table)))
  expect_equal(found$fit, unname(predict(fit, data.frame(x = found$east, y = found$north))))
})

test_that("extents tell the axes apart where names do not, and otherwise it is an error", {
  expect_refusal(predict(northing_first(c("a", "b")), grid), "`a` and `b`.*x axis of `newdata`")
  expect_refusal(predict(northing_first(c("s1", "s2")), raster), "Neither the names nor the ext")
  expect_refusal(rspde.exceedance(northing_first(c("a", "b")), grid, 0), "Neither the names")
  by_name <- stars::st_set_dimensions(grid, names = c("b", "a"))
  expect_close(c(predict(northing_first(c("a", "b")), by_name)$fit), expected, 0.1)
  for (move in list(function(y) y + 50, function(y) y / 5)) {
    other <- stars::st_as_stars(transform(cells, y = move(y), v = 1))
    data <- transform(d, y = move(y))
    right <- c(predict(quick_fit(z ~ 1, data), other)$fit)
    expect_close(c(predict(northing_first(c("a", "b"), data = data), other)$fit), right, 0.1)
    straight <- quick_fit(z ~ 1, transform(data, a = x, b = y), ~ a + b)
    expect_equal(c(predict(straight, other)$fit), right)
  }
  unnamed <- quick_fit(z ~ 1, d["z"], cbind(d$x, d$y))
  expect_equal(c(predict(unnamed, grid)$fit), expected)
  points <- sf::st_as_sf(cells, coords = 1:2, crs = 3035)
  expect_refusal(predict(northing_first(c("a", "b")), points), "Neither the names")
})

test_that("covariates and barriers follow the order of a fit's coordinates", {
  cover <- expand.grid(x = 0:20 / 20, y = 0:20 / 20)
  cover$rough <- cover$x
  wall <- cbind(x = c(0.4, 0.6, 0.6, 0.4, 0.4), y = c(-1, -1, 0.7, 0.7, -1))
  estimates <- function(covariates, barrier) {
    model <- rspde.matern(
      nu = 1, range = 0.3, sigma = ~rough, covariates = covariates, barrier = barrier
    )
    data <- data.frame(z = d$z, north = d$y, east = d$x)
    coef(rspde.fit(z ~ 1, data, ~ north + east, model, sigma.e = 0.4), type = "field")
  }
  own <- data.frame(north = cover$y, east = cover$x, rough = cover$x)
  right <- estimates(own, unname(wall[, 2:1]))
  polygon <- sf::st_polygon(list(unname(wall)))
  expect_equal(estimates(cover, wall), right, tolerance = 1e-3)
  expect_equal(estimates(sf::st_as_sf(cover, coords = 1:2), polygon), right, tolerance = 1e-3)
  expect_equal(estimates(terra::rast(cover, type = "xyz"), list(polygon)), right, tolerance = 1e-2)
})

test_that("a mesh that knows its easting takes named columns in either order", {
  points <- survey_points()
  table <- stats::setNames(as.data.frame(sf::st_coordinates(points)), c("utm_x", "utm_y"))
  mesh <- rspde.mesh(points)
  expect_equal(rspde.basis(mesh, table[2:1]), rspde.basis(mesh, points))
  on_mesh <- function(loc) quick_fit(z ~ utm_x, cbind(d, table), loc, mesh = mesh, range = 3e4)
  expect_equal(predict(on_mesh(~ utm_y + utm_x), points), predict(on_mesh(~ utm_x + utm_y)))
  mirrored <- rspde.mesh(table[2:1])
  expect_equal(rspde.basis(mirrored, points), rspde.basis(mirrored, table[2:1]))
  # Surveyors call the northing x.
  expect_equal(rspde.basis(mesh, stats::setNames(table, c("y", "x"))), rspde.basis(mesh, points))
})
