skip_if_not_installed("sf")
d <- survey()
points <- survey_points()
fit <- quick_fit(z ~ depth, points, NULL, range = 3e4)
expected <- predict(fit, points)

test_that("sf points are their coordinates, in any CRS", {
  table <- cbind(d, sf::st_coordinates(points))
  plain <- quick_fit(z ~ depth, table, ~ X + Y, range = 3e4)
  expect_equal(predict(plain, table), expected)
  expect_equal(predict(plain, points), expected)
  expect_equal(predict(fit, table, loc = ~ X + Y), expected)
  expect_refusal(predict(fit, table), "needs coordinates")
  for (crs in c(4326, 3035)) expect_equal(predict(fit, sf::st_transform(points, crs)), expected)
  basis <- function(points) rspde.basis(fit$model$mesh, points)
  expect_close(basis(sf::st_transform(points, 4326)), basis(points), 1e-9)
  expect_close(predict(fit, sf::st_buffer(points, 1)), expected, 1e-3)
  lines <- sf::st_set_geometry(points, sf::st_boundary(sf::st_buffer(sf::st_geometry(points), 1)))
  expect_refusal(predict(fit, lines), "LINESTRING in row 1")
})

test_that("columns named in `loc` come before the geometry", {
  points[c("east", "north")] <- d[1:2]
  named <- quick_fit(z ~ depth, points, ~ east + north)
  expect_equal(predict(named, points), predict(quick_fit(z ~ depth)))
})

test_that("sfc, XYZ, empty points, tibbles, sp and terra points are read", {
  level <- quick_fit(z ~ 1, points, NULL, range = 3e4)
  expect_equal(predict(level, sf::st_geometry(points)), predict(level))
  high <- sf::st_as_sf(cbind(d, sf::st_coordinates(points)), coords = c("X", "Y", "y"), crs = 32633)
  expect_equal(predict(fit, high), expected)
  expect_message(flat <- quick_fit(z ~ depth, high, NULL, range = 3e4), "differ in Z")
  expect_equal(predict(flat), expected)
  expect_equal(predict(fit, sf::st_cast(points, "MULTIPOINT")), expected)
  gap <- points
  sf::st_geometry(gap)[[3]] <- sf::st_point()
  expect_equal(predict(fit, gap), replace(expected, 3, NA))
  expect_equal(nobs(quick_fit(z ~ depth, gap, NULL, range = 3e4)), 119)
  for (package in c("tibble", "sp", "terra")) skip_if_not_installed(package)
  tibble <- tibble::as_tibble(d)
  expect_equal(predict(quick_fit(data = tibble), tibble), predict(quick_fit()))
  for (other in list(sf::as_Spatial(points), terra::vect(points))) {
    expect_equal(predict(fit, other), expected)
    expect_equal(coef(quick_fit(z ~ depth, other, NULL, range = 3e4)), coef(fit))
  }
})

test_that("longitude and latitude give great circles in km, across the date line too", {
  on_globe <- function(lon) {
    sf::st_as_sf(cbind(d, lon, lat = 60 + 5 * d$y), coords = c("lon", "lat"), crs = 4326)
  }
  east <- on_globe(175 + 10 * d$x)
  west <- on_globe((355 + 10 * d$x) %% 360 - 180)
  globe <- expect_silent(quick_fit(z ~ 0, east, NULL, range = 200))
  expect_equal(predict(quick_fit(z ~ 0, west, NULL, range = 200), east), predict(globe, west))
  km <- matrix(as.numeric(sf::st_distance(west)) / 1000, 120)
  exact <- exact_matern(km, 1, 200)
  expect_close(predict(globe), drop(exact %*% solve(exact + diag(0.16, 120), d$z)), 0.15)
  expect_equal(predict(globe, sf::st_transform(west, 3832)), predict(globe))
  degrees <- data.frame(lat = 60 + 5 * d$y, lon = 175 + 10 * d$x)
  expect_equal(predict(globe, degrees, loc = ~ lat + lon), predict(globe))
})

cells <- expand.grid(X = 5e5 + 1:6 * 1.5e4, Y = 55e5 + 5:1 * 1.5e4)
cells$depth <- replace(seq(10, 200, length.out = 30), 8, NA)
at_cells <- predict(fit, cells, loc = ~ X + Y, se.fit = TRUE, interval = "prediction")

test_that("a stars grid comes back as one", {
  skip_if_not_installed("stars")
  grid <- sf::st_set_crs(stars::st_as_stars(cells), 32633)
  found <- predict(fit, grid, se.fit = TRUE, interval = "prediction")
  expect_equal(stars::st_dimensions(found), stars::st_dimensions(grid))
  expect_named(found, c("fit", "lwr", "upr", "se.fit"))
  expect_equal(as.data.frame(found)[-(1:2)], data.frame(at_cells[1:2]), ignore_attr = TRUE)
  curved <- sf::st_transform(grid, 4326)
  expect_equal(c(predict(fit, curved)$fit), c(found$fit))
  draws <- simulate(fit, 2, seed = 1, newdata = grid)
  expect_equal(c(draws$sim_2), simulate(fit, 2, seed = 1, newdata = cells, loc = ~ X + Y)$sim_2)
  expect_equal(nobs(quick_fit(depth ~ 1, grid, NULL, range = 3e4)), 29)
})

test_that("a terra or sp grid comes back as one", {
  for (package in c("terra", "sp")) skip_if_not_installed(package)
  grid <- terra::rast(cells, type = "xyz", crs = "EPSG:32633")
  found <- predict(fit, grid, se.fit = TRUE)
  expect_true(terra::compareGeom(found, grid))
  expect_equal(terra::values(found), cbind(at_cells$fit[, 1], at_cells$se.fit), ignore_attr = TRUE)
  pixels <- sp::SpatialPixelsDataFrame(cells[1:2], cells[3])
  expect_s4_class(predict(fit, pixels), "SpatialPixelsDataFrame")
  expect_equal(predict(fit, pixels)$fit, unname(at_cells$fit[, 1]))
})

test_that("a grid's axes stand for the fit's coordinates, and cells beyond a given mesh get NA", {
  skip_if_not_installed("terra")
  named <- transform(d, north = y, east = x)
  trend <- quick_fit(z ~ east, named, ~ north + east, mesh = unit_square(9))
  grid <- terra::rast(nrows = 2, ncols = 3, xmin = 0, xmax = 1.5, ymin = 0, ymax = 1, crs = "")
  expect_warning(found <- predict(trend, grid), "2 of the 6", class = "fracspde_warning")
  inside <- predict(trend, expand.grid(east = c(0.25, 0.75), north = c(0.75, 0.25)))
  expect_equal(c(terra::values(found)), unname(inside[c(1, 2, NA, 3, 4, NA)]))
})
