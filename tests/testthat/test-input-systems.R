skip_if_not_installed("sf")
skip_if_not_installed("units")

test_that("the unit of lengths comes from the CRS, the columns or the globe", {
  per_km <- function(space) as_numbers(measured(1, "km"), "x", length_unit(space))
  in_crs <- function(crs) per_km(list(crs = sf::st_crs(crs)))
  expect_equal(in_crs(32633), 1000)
  expect_equal(in_crs("+proj=utm +zone=33 +units=km"), 1)
  expect_equal(in_crs(2263), 1000 * 3937 / 1200)
  expect_equal(in_crs(2314), 1000 / 0.3047972654)
  expect_refusal(in_crs(4326), "wrong kind of unit")
  expect_equal(per_km(rspde.globe(1, 6371)), 1)
  expect_equal(per_km(quick_fit(data = transform(survey(), x = measured(x, "m")))$geometry), 1000)
  expect_null(length_unit(rspde.globe(1)))
  expect_null(length_unit(unit_square(3)))
})

d <- survey()
points <- survey_points()
fit <- quick_fit(z ~ depth, points, NULL, range = 3e4)
expected <- predict(fit, points)
degrees <- sf::st_transform(points, 4326)
on_globe <- function(data, ...) quick_fit(z ~ depth, data, NULL, range = 30, ...)
globe <- on_globe(degrees)

with_columns <- function(points, names, change = identity) {
  points[names] <- as.data.frame(change(sf::st_coordinates(points)))
  points
}

test_that("columns that repeat the points of sf data keep their CRS", {
  both <- with_columns(points, c("utm_x", "utm_y"))
  elsewhere <- sf::st_transform(points, 3035)
  for (loc in list(~ utm_x + utm_y, c("utm_x", "utm_y"), sf::st_coordinates(points), ~ x + y)) {
    expect_equal(predict(quick_fit(z ~ depth, both, loc, range = 3e4), elsewhere), expected)
  }
  for (loc in list(~ utm_x + utm_y, ~ utm_y + utm_x)) {
    named <- quick_fit(z ~ utm_x, both, loc, range = 3e4)
    renewed <- with_columns(elsewhere, c("utm_x", "utm_y"))
    stale <- sf::st_transform(both, 4326)
    for (new in list(elsewhere, stale, renewed, sf::st_drop_geometry(both))) {
      expect_equal(predict(named, new), predict(named))
    }
    expect_equal(rspde.sd(named, elsewhere), rspde.sd(named, named$loc))
  }
  in_degrees <- with_columns(degrees, c("a", "b"))
  named <- expect_silent(quick_fit(z ~ depth, in_degrees, ~ b + a, range = 30))
  expect_equal(predict(named, points), predict(globe))
  expect_equal(predict(named, sf::st_drop_geometry(in_degrees)), predict(globe))
})

test_that("they may be rounded, or in kilometres", {
  rounded <- quick_fit(z ~ depth, with_columns(points, c("a", "b"), round), ~ a + b, range = 3e4)
  expect_equal(predict(rounded, degrees), predict(rounded, points))
  km <- with_columns(points, c("X", "Y"), function(x) x / 1000)
  in_km <- quick_fit(z ~ depth, km, ~ X + Y, range = 30)
  plain <- quick_fit(z ~ depth, sf::st_drop_geometry(km), ~ X + Y, range = 30)
  expect_equal(predict(in_km, degrees), predict(plain))
  skip_if_not_installed("stars")
  grid <- stars::st_as_stars(sf::st_bbox(points), nx = 3, ny = 2, values = 50)
  names(grid) <- "depth"
  cells <- transform(as.data.frame(grid), X = x / 1000, Y = y / 1000)
  expect_equal(c(predict(in_km, grid)$fit), unname(predict(plain, cells)))
  expect_equal(predict(in_km, sf::st_transform(grid, 4326))$fit, predict(in_km, grid)$fit)
})

test_that("a CRS gives its unit to columns with units, and the other way round", {
  table <- cbind(d["z"], d["depth"], as.data.frame(sf::st_coordinates(points) / 1000))
  table[c("X", "Y")] <- lapply(table[c("X", "Y")], measured, "km")
  expect_equal(predict(fit, table, loc = ~ X + Y), expected)
  in_km <- quick_fit(z ~ depth, table, ~ X + Y, range = 30)
  expect_equal(predict(in_km, points), predict(in_km))
  expect_refusal(predict(in_km, degrees), "CRS of `newdata` has the wrong kind of unit")
})

test_that("grads, geocentric coordinates and unit spheres give the fit of ordinary degrees", {
  for (crs in c(4807, 4978)) {
    other <- sf::st_transform(degrees, crs)
    found <- expect_silent(on_globe(other))
    expect_close(found$loc, globe$loc, 1e-4)
    expect_close(predict(found, points), predict(globe), 1e-3)
    expect_close(predict(globe, other), predict(globe), 1e-4)
    expect_close(predict(fit, other), expected, 1e-4)
    expect_equal(rspde.mesh(other)$radius, 6371)
  }
  unit <- cbind(d["depth"], globe$loc / 6371)
  unit <- sf::st_as_sf(unit, coords = 2:4, crs = "+proj=geocent +R=1 +units=m")
  expect_equal(predict(fit, unit), expected)
  expect_refusal(on_globe(sf::st_zm(sf::st_transform(degrees, 4978))), "geocentric CRS but no Z")
})

test_that("the order of axes that sf is set to does not matter", {
  lonlat <- sf::st_coordinates(degrees)
  box <- sf::st_as_sfc(sf::st_bbox(points) + c(-1, -1, 1, 1) * 1e4)
  box <- sf::st_transform(box, 4326)
  corners <- function(box) rspde.mesh(boundary = box, max.edge = 1e3)$loc
  outline <- corners(box)
  gauss <- quick_fit(z ~ depth, sf::st_transform(points, 31469), NULL, range = 3e4)
  stored <- in_authority_order({
    latlon <- sf::st_as_sf(cbind(d[c("z", "depth")], lonlat), coords = c("Y", "X"), crs = 4326)
    expect_equal(predict(fit, latlon), expected)
    expect_equal(predict(globe, latlon), predict(globe))
    ring <- box[[1]][[1]][, 2:1]
    expect_equal(corners(sf::st_sfc(sf::st_polygon(list(ring)), crs = 4326)), outline)
    northing <- sf::st_as_sf(cbind(d[c("z", "depth")], gauss$loc), coords = 4:3, crs = 31469)
    expect_equal(logLik(quick_fit(z ~ depth, northing, NULL, range = 3e4)), logLik(gauss))
    expect_equal(predict(gauss, northing), predict(gauss))
    on_globe(latlon)
  })
  expect_equal(logLik(stored), logLik(globe))
  expect_equal(predict(stored, degrees), predict(globe))
  for (package in c("sp", "terra", "stars")) skip_if_not_installed(package)
  grid <- stars::st_as_stars(sf::st_bbox(degrees), nx = 3, ny = 2, values = 50)
  names(grid) <- "depth"
  others <- list(sf::as_Spatial(degrees), terra::vect(degrees), grid)
  right <- lapply(others, predict, object = fit)
  expect_equal(in_authority_order(lapply(others, predict, object = fit)), right)
  expect_equal(in_authority_order(on_globe(others[[2]]))$loc, globe$loc)
  shape <- terra::vect(box)
  expect_equal(in_authority_order(corners(shape)), outline)
})

test_that("a height that varies gets one message, whose advice works", {
  high <- cbind(d[c("z", "depth")], sf::st_coordinates(points), Z = 100 * d$depth)
  high <- sf::st_as_sf(high, coords = c("X", "Y", "Z"), crs = 32633)
  messages <- capture_messages(quick_fit(z ~ depth, high, NULL, range = 3e4))
  expect_length(messages, 1)
  expect_match(messages, "three dimensions.*st_coordinates")
  expect_message(rspde.mesh(high), "differ in Z", class = "fracspde_message")
  expect_message(on_globe(sf::st_transform(high, 4326)), "differ in Z")
  level <- sf::st_zm(points, drop = FALSE, what = "Z")
  expect_silent(quick_fit(z ~ depth, level, NULL, range = 3e4))
  timed <- sf::st_as_sf(cbind(d["z"], fit$loc, M = 1:120), coords = 2:4, dim = "XYM")
  expect_silent(quick_fit(z ~ 1, timed, NULL, range = 3e4))
  mesh <- rspde.lattice(5e5 + 0:7 * 1.5e4, 55e5 + 0:7 * 1.5e4, -1:3 * 1e4)
  solid <- expect_silent(quick_fit(z ~ 1, high, sf::st_coordinates(high), mesh = mesh, range = 3e4))
  expect_equal(solid$loc[, 3], 100 * d$depth)
  expect_equal(predict(solid, sf::st_transform(high, 3035)), predict(solid))
  skip_if_not_installed("sp")
  expect_message(quick_fit(z ~ 1, sf::as_Spatial(high), NULL, range = 3e4), "differ in Z")
})

test_that("x and y in a formula are the coordinates of sf data, not the workspace's", {
  x <- y <- lat <- noise(120)
  table <- sf::st_drop_geometry(with_columns(points, c("x", "y")))
  right <- quick_fit(z ~ x + y, table, range = 3e4)
  trend <- quick_fit(z ~ x + y, points, NULL, range = 3e4)
  expect_equal(coef(trend), coef(right))
  expect_equal(predict(trend, with_columns(degrees, c("x", "y"))), predict(right))
  expect_equal(predict(trend, table), predict(right))
  expect_equal(map_panels(trend, NULL, NULL)$mean$cells, map_panels(right, NULL, NULL)$mean$cells)
  capitals <- quick_fit(z ~ X + Y, points, NULL, range = 3e4)
  expect_equal(unname(coef(capitals)), unname(coef(right)))
  model <- rspde.matern(nu = 1, range = 3e4, sigma = 1)
  east <- rspde.fit(z ~ y, points, model = model, sigma.e = 0.4, subset = x > 5.5e5)
  expect_equal(nobs(east), sum(d$x > 0.5))
  latitudes <- function(data) coef(quick_fit(z ~ lat, data, NULL, range = 30))
  expect_message(found <- latitudes(degrees), "`lat`.*coordinate.*workspace")
  expect_equal(found, latitudes(with_columns(degrees, c("lon", "lat"))))
  expect_equal(quick_fit(y ~ 1, points, NULL, range = 3e4)$y, y)
  X <- cbind(d$depth)
  expect_equal(unname(coef(quick_fit(z ~ X, points, NULL, range = 3e4))), unname(coef(fit)))
  pacific <- sf::st_as_sf(transform(d, x = 179.5 + x), coords = c("x", "y"), crs = 4326)
  expect_equal(quick_fit(z ~ lon, pacific, NULL, range = 30)$x[, 2], 179.5 + d$x)
})

test_that("an empty geometry of any type is a missing place", {
  empties <- list(
    sf::st_point(), sf::st_multipoint(), sf::st_linestring(), sf::st_polygon(),
    sf::st_multipolygon(), sf::st_multilinestring(), sf::st_geometrycollection()
  )
  gaps <- points
  sf::st_geometry(gaps) <- sf::st_sfc(c(empties, sf::st_geometry(points)[-(1:7)]), crs = 32633)
  without <- quick_fit(z ~ depth, points[-(1:7), ], NULL, range = 3e4)
  expect_equal(coef(quick_fit(z ~ depth, gaps, NULL, range = 3e4)), coef(without))
  expect_refusal(rspde.fit(z ~ 1, gaps, na.action = na.fail), "missing values")
  expect_equal(predict(fit, sf::st_transform(gaps, 4326)), replace(expected, 1:7, NA))
  expect_equal(unname(predict(fit, gaps[4, ])), NA_real_)
  expect_refusal(rspde.basis(fit$model$mesh, gaps), "missing.*rows 1, 2, 3 and 4 more")
  expect_refusal(quick_fit(z ~ 1, gaps[1:7, ], NULL), "no complete row")
  at_nodes <- function(covariates) node_design(~depth, fit$model$mesh, covariates)
  expect_equal(at_nodes(gaps), at_nodes(points[-(1:7), ]))
})

test_that("an sdmTMBmesh is its mesh", {
  inner <- structure(unclass(unit_square(9))[c("loc", "graph", "manifold")], class = "fm_mesh_2d")
  mesh <- structure(list(loc_xy = d[1:2], mesh = inner), class = "sdmTMBmesh")
  expect_equal(as.rspde.mesh(mesh), unit_square(9))
  expect_equal(coef(quick_fit(mesh = mesh)), coef(quick_fit(mesh = unit_square(9))))
  expect_equal(matern.operators(mesh = mesh, nu = 1, range = 1, sigma = 1)$sizeC, 81)
  mesh$barrier_triangles <- 1:2
  expect_warning(as.rspde.mesh(mesh), "barrier_triangles", class = "fracspde_warning")
})

# A mesh as fmesher stores it.
foreign_mesh <- function(mesh, crs, oblique = NULL) {
  crs <- sf::st_crs(crs)
  if (!is.null(oblique)) crs <- structure(list(crs = crs, oblique = oblique), class = "fm_crs")
  structure(c(unclass(mesh)[c("loc", "graph", "manifold")], list(crs = crs)), class = "fm_mesh_2d")
}

test_that("points fall where fmesher puts them, in oblique views and on unit spheres", {
  towns <- data.frame(lon = c(10, -70, 120), lat = c(50, -20, 5))
  places <- sf::st_as_sf(towns, coords = 1:2, crs = 4326)
  placed <- function(mesh, at = places) unname(as.matrix(rspde.basis(mesh, at) %*% mesh$loc))
  on_sphere <- function(...) {
    mesh <- as.rspde.mesh(foreign_mesh(rspde.globe(2), "+proj=geocent +R=1 +units=m", ...))
    as_locations(places, "loc", mesh)
  }
  # The numbers are those of fmesher 0.5.0's fm_transform().
  angles <- c(10, 20, 30, 40)
  expect_close(on_sphere()[, 1], c(0.633022221559, 0.321393804843, -0.498097349046), 1e-9)
  expect_close(on_sphere(angles)[1, ], c(0.824110850591, -0.365159288447, 0.433012701892), 1e-9)
  expect_close(on_sphere(angles)[2, ], c(-0.608531404491, -0.781781593911, 0.136040689393), 1e-9)
  plane <- rspde.lattice(c(-2e4, 2e4), c(-2e4, 2e4))
  in_plane <- function(...) placed(foreign_mesh(plane, ...))[, 1:2]
  expect_close(in_plane(4326, c(0, 20))[1, ], c(7.42193931179, 30.2212170484), 1e-8)
  expect_close(in_plane(4326, c(0, 0, 30))[2, ], c(-71.0440116296, 8.35540347008), 1e-8)
  lambert <- foreign_mesh(plane, "+proj=cea +ellps=sphere +units=km", angles)
  right <- cbind(
    c(-2657.32245702, -14221.47448071, 7527.70367620),
    c(2758.722624717, 866.714823998, -1887.159602856)
  )
  expect_close(placed(lambert)[, 1:2], right, 1e-6)
  expect_close(placed(lambert, sf::st_transform(places, 3857))[, 1:2], right, 1e-6)
  mollweide <- in_plane("+proj=moll +R=0.707106781186548")
  expect_close(mollweide[3, ], c(1.330200977543, 0.0685055810157), 1e-9)
})

test_that("fits, grids, covariates and barriers are turned with an oblique mesh", {
  # Seen from above the survey, in kilometres.
  sides <- seq(-150, 150, by = 15)
  crs <- "+proj=laea +ellps=sphere +units=km"
  mesh <- as.rspde.mesh(foreign_mesh(rspde.lattice(sides, sides), crs, c(15.7, 50.1, 90, 0)))
  turned <- on_globe(degrees, mesh = mesh)
  expect_close(c(dist(turned$loc)), c(dist(globe$loc)), 0.01)
  expect_gt(cor(turned$loc[, 1], d$y), 0.99)
  expect_equal(predict(turned, points), predict(turned))
  north <- sf::st_as_sfc(sf::st_bbox(points) + c(-1, 1, 1, 1) * 1e5)
  centres <- mesh_cell_centres(mesh)[cells_in_polygons(mesh, north, "barrier"), ]
  expect_gt(min(centres[, 1]), 40)
  skip_if_not_installed("stars")
  grid <- stars::st_as_stars(sf::st_bbox(points) + c(-2, -2, 2, 2) * 1e5, nx = 25, ny = 25)
  grid$depth <- as.data.frame(grid)$y
  expect_gt(cor(node_design(~depth, mesh, grid)[, 2], mesh$loc[, 1]), 0.99)
  inner <- grid[, 12:14, 12:13]
  centres <- sf::st_as_sf(as.data.frame(inner), coords = 1:2, crs = 32633)
  expect_equal(c(predict(turned, inner)$fit), unname(predict(turned, centres)))
})

test_that("segments with a CRS are transformed like polygons", {
  corners <- cbind(5e5 + c(0, 5e4, 5e4, 0), 55e5 + c(0, 0, 5e4, 5e4))
  polygon <- sf::st_sfc(sf::st_polygon(list(corners[c(1:4, 1), ])), crs = 32633)
  loc <- cbind(sf::st_transform(polygon, 3035)[[1]][[1]][1:4, ], 0)
  segments <- list(loc = loc, idx = cbind(1:4, c(2:4, 1)), crs = sf::st_crs(3035))
  inside <- function(x) cells_in_polygons(fit$model$mesh, x, "barrier")
  expect_equal(inside(structure(segments, class = "fm_segm")), inside(polygon))
})
