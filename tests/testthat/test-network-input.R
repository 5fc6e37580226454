skip_if_not_installed("sf")

shape <- function(network) unlist(summary(network)[c("length", "edges", "junctions", "components")])
star <- c("0 0, 1 0", "0 0, 0 1", "0 0, -1 0")

test_that("lines join at their ends, and a bridge stays a bridge", {
  expect_equal(
    shape(rspde.network(wkt_lines("-1 0, 1 0", "0 0, 0 1"))), c(3, 3, 1, 1), ignore_attr = TRUE
  )
  bridge <- rspde.network(wkt_lines("-1 0, 0 0, 1 0", "0 -1, 0 0, 0 1"))
  expect_equal(shape(bridge), c(4, 2, 0, 2), ignore_attr = TRUE)
  model <- rspde.matern(bridge, 0.4, 2, 1)
  expect_equal(rspde.covariance(model, cbind(1e-3, 0), cbind(0, 1e-3))[1], 0)
  kriged <- predict(
    model, cbind(0, 1e-4), y = 3, loc = cbind(1e-4, 0), sigma.e = 0.1, subgrid = TRUE
  )
  expect_close(kriged$mean, 0, 1e-9)
  expect_equal(
    shape(rspde.network(wkt_lines("0 0, 2 0, 2 1, 1 1, 1 0"))), c(5, 2, 1, 1), ignore_attr = TRUE
  )
})

test_that("untidy lines give the tidy network", {
  wanted <- shape(rspde.network(wkt_lines(star)))
  parts <- sf::st_as_sfc(
    c("MULTILINESTRING ((0 0, 1 0), (0 0, 0 1))", "LINESTRING EMPTY", "LINESTRING (0 0, -1 0)")
  )
  untidy <- list(
    hair = wkt_lines("1e-6 1e-6, 1 0", star[-1]), short = wkt_lines("-1 0, 1 0", "0 3e-6, 0 1"),
    past = wkt_lines("-1 0, 1 0", "0 -3e-6, 0 1"), parts = parts,
    none = wkt_lines(star, "0 0, 0 0", "0.5 0, 0.5 0", "3e-6 0, 0 0"),
    points = wkt_lines("0 0, 0 0, 0.5 0, 0.5 0, 1 0", star[-1]),
    high = sf::st_zm(wkt_lines(star), drop = FALSE, what = "Z")
  )
  for (lines in untidy) expect_close(shape(expect_silent(rspde.network(lines))), wanted, 1e-5)
  for (again in c("0 0, 1 0", "1 0, 0 0", "-0.5 0, 0.5 0")) {
    expect_message(network <- rspde.network(wkt_lines(star, again)), "row 4")
    expect_equal(shape(network), wanted)
  }
  gap <- wkt_lines("-1 0, 1 0", "0 2e-4, 0 1")
  expect_warning(rspde.network(gap), "row 2 misses.*`tolerance = 3e-04`")
  expect_output(
    print(summary(rspde.network(gap, 3e-4), cbind(0.5, 0.01))),
    "1 line end moved, by at most 2e-04.*1 point moved, by at most 0.01"
  )
  # Two ways between two junctions are no repeat, and two junctions may be very near.
  ways <- wkt_lines("0 0, 1 1, 2 0", "0 0, 1 -1, 2 0", "-1 0, 0 0", "2 0, 3 0")
  expect_equal(summary(rspde.network(ways))$edges, 4)
  near <- wkt_lines(star, "0 -1e-5, 1 -1", "0 -1e-5, 0 -1", "0 -1e-5, -1 -1")
  expect_equal(summary(rspde.network(near))$components, 2)
})

test_that("longitudes and latitudes give km, and points in another CRS are transformed", {
  lines <- sf::st_set_crs(wkt_lines("179.5 60, -179.5 60", "179.5 60, 179.5 61"), 4326)
  network <- rspde.network(lines)
  expect_close(summary(network)$length / sum(as.numeric(sf::st_length(lines))), 1e-3, 1e-8)
  sites <- sf::st_as_sf(data.frame(x = 179.5, y = 60 + c(0:29, 7) / 30), coords = 1:2, crs = 4326)
  sites$z <- sin(c(0:29, 7) / 4) + noise(31) / 10
  model <- rspde.matern(network, 0.5, 10, 1)
  fit <- rspde.fit(z ~ 1, sf::st_transform(sites, 32660), model = model, sigma.e = 0.1)
  along <- sf::st_coordinates(sites)[, 2] * pi / 180 * 6371
  mirrored <- outer(
    max(along) + 6371 * pi / 5400 - along, max(along) + 6371 * pi / 5400 - along, `+`
  )
  K <- exp(-as.matrix(dist(along)) / 5) + exp(-mirrored / 5)
  expect_close(c(logLik(fit)), dense_fit(sites$z, K[c(1:31, 1), c(1:31, 1)], 0.1)$loglik, 0.05)
  expect_length(predict(fit, sf::st_sf(geometry = lines)), 2)
})

test_that("other packages' graphs are read", {
  skip_if_not_installed("spatstat.data")
  streets <- unclass(spatstat.data::chicago)$domain
  found <- summary(rspde.network(streets))
  expect_equal(found$length, sum(with(streets$lines$ends, sqrt((x1 - x0)^2 + (y1 - y0)^2))))
  expect_equal(found$junctions, sum(tabulate(c(streets$from, streets$to)) > 2))
  lines <- sf::st_sf(w = 1:3, geometry = wkt_lines(star))
  expect_equal(shape(rspde.network(sf::as_Spatial(lines))), shape(rspde.network(lines)))
  skip_if_not_installed("sfnetworks")
  expect_equal(shape(rspde.network(sfnetworks::as_sfnetwork(lines))), shape(rspde.network(lines)))
  skip_if_not_installed("MetricGraph")
  graph <- MetricGraph::metric_graph$new(lapply(lines$geometry, unclass), verbose = 0)
  expect_equal(shape(rspde.matern(graph)$mesh), shape(rspde.network(lines)))
})

test_that("wrong input is refused by its row", {
  expect_refusal(rspde.network(), "`lines` is missing")
  expect_refusal(rspde.network(cbind(1:2, 1:2)), "`lines` must be")
  expect_refusal(rspde.network(c(wkt_lines(star), sf::st_as_sfc("POINT (0 0)"))), "POINT in row 4")
  expect_refusal(rspde.network(wkt_lines("0 0, 0 0")), "no line of any length")
  expect_refusal(rspde.network(wkt_lines(star), tolerance = 10), "`tolerance`")
  expect_refusal(rspde.network(wkt_lines(star), tolerance = -1), "`tolerance`")
  expect_refusal(rspde.network(wkt_lines(star), max.edge = 1e-9), "`max.edge`")
})
