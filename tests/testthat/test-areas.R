skip_if_not_installed("sf")

as_sf_points <- function(points) sf::st_cast(sf::st_sfc(sf::st_multipoint(points)), "POINT")

known_exponential <- function(range = 0.3, ...) {
  rspde.matern(nu = 0.5, range = range, sigma = 1, ...)
}

by_engine <- function(engine, ...) rspde.fit(..., control = list(engine = engine))

mixed_case <- local({
  shapes <- c(districts(14), awkward_shapes()[1], as_sf_points(scatter(25, seed = 5)))
  new <- c(awkward_shapes()[-1], districts(3, seed = 4), as_sf_points(scatter(3, seed = 9)))
  covariance <- block_covariance(c(shapes, new), 0.3, 0.035)
  own <- seq_along(shapes)
  list(data = areal_data(shapes, covariance[own, own]), new = new, covariance = covariance)
})

test_that("the basis of a polygon has the exact averages of linear functions and of one hat", {
  mesh <- unit_square(7)
  shapes <- c(awkward_shapes(), as_sf_points(cbind(0.3, 0.9)))
  basis <- rspde.basis(mesh, shapes)
  expect_each(Matrix::rowSums(basis), 1, 1e-12)
  centroids <- sf::st_coordinates(sf::st_centroid(shapes))
  expect_close(as.matrix(basis %*% mesh$loc[, 1:2]), unname(centroids), 1e-9)
  whole <- rspde.basis(mesh, sf::st_sfc(box_polygon(0, 0, 1)))
  expect_close(as.vector(whole), Matrix::diag(rspde.fem(mesh)$c0), 1e-12)
  expect_refusal(rspde.basis(mesh, sf::st_sfc(box_polygon(0.5, 0.5, 1))), "not cover.*row 1")
})

test_that("on the sphere, a cap and a box across the date line have their true averages", {
  cap <- sf::st_polygon(list(cbind(c(seq(-180, 178, 2), -180), 60)))
  across <- sf::st_polygon(list(cbind(c(170, -170, -170, 170, 170), c(-5, -5, 5, 5, -5))))
  mesh <- rspde.globe(40)
  means <- as.matrix(rspde.basis(mesh, sf::st_sfc(cap, across, crs = 4326)) %*% mesh$loc)
  expect_close(means[1, ], c(0, 0, (1 + sinpi(1 / 3)) / 2), 1e-3)
  expect_close(means[2, ], c(-sinpi(1 / 18) / (pi / 18) * (1 - (pi / 36)^2 / 6), 0, 0), 1e-3)
})

test_that("both engines match dense block kriging of points and polygons together", {
  d <- mixed_case$data
  own <- seq_len(nrow(d))
  K <- mixed_case$covariance
  noisy <- K[own, own] + diag(0.04, nrow(d))
  ones <- function(count) matrix(1, count)
  dense <- universal_kriging(
    d$z, ones(nrow(d)), noisy, ones(length(mixed_case$new)), K[-own, own], diag(K)[-own]
  )
  for (engine in c("exact", "mesh")) {
    fit <- by_engine(engine, z ~ 1, d, model = known_exponential(), sigma.e = 0.2)
    expect_close(c(logLik(fit)), dense_loglik(d$z - coef(fit), noisy), 0.3)
    found <- predict(fit, mixed_case$new, se.fit = TRUE)
    expect_each(found$se.fit / dense$se.fit, 1, 0.08)
    expect_each((found$fit - dense$fit) / dense$se.fit, 0, 0.25)
    draws <- simulate(fit, 1500, 1, mixed_case$new, type = "link")
    expect_each(apply(draws, 1, sd) / dense$se.fit, 1, 0.12)
  }
})

test_that("polygons on the globe match dense block kriging", {
  shapes <- districts(12) * 20 + c(170, 40)
  place <- function(points) degrees_to_sphere(points, earth_radius)
  K <- block_covariance(shapes, 800, 0.8, place)
  d <- areal_data(sf::st_set_crs(shapes, 4326), K)
  for (engine in c("exact", "mesh")) {
    fit <- by_engine(engine, z ~ 0, d[-1, ], model = known_exponential(800), sigma.e = 0.2)
    noisy <- K[-1, -1] + diag(0.04, 11)
    expect_close(c(logLik(fit)), dense_loglik(d$z[-1], noisy), 0.3)
    se <- sqrt(K[1, 1] - K[1, -1] %*% solve(noisy, K[-1, 1]))
    expect_each(predict(fit, d[1, ], se.fit = TRUE)$se.fit / c(se), 1, 0.08)
  }
})

test_that("a polygon that shrinks to a point gives the point's result", {
  d <- matern_data(40)
  shrunk <- function(side) {
    boxes <- Map(box_polygon, d$x - side / 2, d$y - side / 2, side)
    sf::st_sf(z = d$z, geometry = sf::st_sfc(boxes))
  }
  model <- known_exponential(mesh = rspde.lattice(seq(-1, 2, 0.15), seq(-1, 2, 0.15)))
  for (engine in c("exact", "mesh")) {
    fit <- function(data, ...) by_engine(engine, z ~ 1, data, ..., model = model, sigma.e = 0.3)
    points <- fit(d, loc = ~ x + y)
    expected <- predict(points, d[1:3, ], se.fit = TRUE)[1:2]
    for (side in c(1e-7, 0)) {
      expect_close(c(logLik(fit(shrunk(side)))), c(logLik(points)), 1e-3)
      blocks <- predict(points, shrunk(side)[1:3, ], se.fit = TRUE)
      expect_equal(blocks[1:2], expected, tolerance = 1e-3)
    }
  }
})

test_that("the gradient with polygons matches differences, in every form", {
  d <- mixed_case$data
  d$count <- round(exp(d$z))
  d$year <- rep_len(1:3, nrow(d))
  cases <- list(
    list(z ~ 1, rspde.matern(H = "estimate"), gaussian()),
    list(count ~ 1, rspde.matern(nu = 0.7, time = ~year), poisson())
  )
  for (case in cases) {
    for (engine in c("exact", "mesh")) {
      own <- latent_case(case[[1]], d,
        model = case[[2]], family = case[[3]], loc = NULL, engine = engine
      )
      at <- function(theta, ...) rust("likelihood", model = own$model, theta = theta, ...)
      differences <- central_differences(function(theta) at(theta)$value, own$theta, 1e-4)
      expect_slopes(at(own$theta, gradient = TRUE)$gradient, differences, engine)
    }
  }
})

test_that("counts by district have the Laplace likelihood of the averaged field", {
  shapes <- districts(15)
  K <- block_covariance(shapes, 0.3, 0.035)
  d <- areal_data(shapes, K)
  d$people <- 5 * seq_len(15)
  d$cases <- withr::with_seed(1, rpois(15, 0.2 * d$people * exp(d$field)))
  for (engine in c("exact", "mesh")) {
    fit <- by_engine(engine, cases ~ offset(log(people)), d,
      model = known_exponential(), family = poisson()
    )
    density <- function(eta) dpois(d$cases, exp(eta), log = TRUE)
    dense <- dense_laplace(density, coef(fit) + log(d$people), K)
    expect_close(c(logLik(fit)), dense$value, 0.15)
  }
})

test_that("polygons in time have the product of the two covariances, in every way", {
  shapes <- districts(8)
  rows <- expand.grid(district = 1:8, year = c(1, 2, 4))[-3, ]
  K <- block_covariance(shapes, 0.5, 0.04)[rows$district, rows$district] *
    0.6^abs(outer(rows$year, rows$year, `-`))
  d <- cbind(areal_data(shapes[rows$district], K), rows)
  model <- known_exponential(0.5, time = ~year, rho = 0.6)
  noisy <- K[-1, -1] + diag(0.04, nrow(d) - 1)
  se <- c(sqrt(K[1, 1] - K[1, -1] %*% solve(noisy, K[-1, 1])))
  for (engine in c("exact", "mesh")) {
    for (way in c("plain", "stations")) {
      withr::local_options(fracspde.way = way)
      fit <- by_engine(engine, z ~ 0, d[-1, ], model = model, sigma.e = 0.2)
      expect_close(c(logLik(fit)), dense_loglik(d$z[-1], noisy), 0.3)
      expect_each(predict(fit, d[1, ], se.fit = TRUE)$se.fit / se, 1, 0.08)
    }
  }
})

test_that("delta models, groupings, folds and plots take polygons", {
  d <- mixed_case$data
  d$catch <- exp(d$z + noise(nrow(d), 8)) * (noise(nrow(d), 7) < d$z)
  d$boat <- rep_len(letters[1:4], nrow(d))
  for (link in c("logit", "poisson")) {
    fit <- rspde.fit(catch ~ 1, d, model = known_exponential(), family = rspde.delta(link = link))
    large <- predict(fit, awkward_shapes()[c(5, 4)], se.fit = TRUE)$se.fit
    expect_lt(large[1], 0.7 * large[2])
    expect_equal(predict(fit, d), predict(fit))
  }
  fit <- quietly(rspde.fit(z ~ (1 | boat), d, model = known_exponential(), sigma.e = 0.2))
  held <- function(folds) attr(rspde.cv(fit, folds), "predictions")[1:2, c("mean", "se")]
  expect_equal(held(c(1:2, rep(NA, nrow(d) - 2))), held("loo"), tolerance = 1e-3)
  expect_setequal(fit_panels(fit, "mean")$mean$outlines$polygon, 1:15)
  only <- rspde.fit(z ~ 1, d[1:14, ], model = known_exponential(), sigma.e = 0.2)
  regions <- fit_panels(only, "mean")$mean$regions
  expect_equal(regions$value, unname(predict(only))[regions$polygon])
  withr::local_pdf(NULL)
  expect_no_error(plot(fit, newdata = d))
  skip_if_not_installed("ggplot2")
  expect_no_error(print(ggplot2::autoplot(only)))
})

test_that("a polygon beyond a default mesh widens it, and unusable ones are named", {
  d <- mixed_case$data
  fit <- by_engine("mesh", z ~ 1, d, model = known_exponential(), sigma.e = 0.2)
  long <- sf::st_sfc(box_polygon(0.5, 0.5, 3.5, 0.1), sf::st_polygon())
  exact <- by_engine("exact", z ~ 1, d, model = known_exponential(), sigma.e = 0.2)
  exact <- predict(exact, long, se.fit = TRUE)$se.fit
  expect_equal(predict(fit, long, se.fit = TRUE)$se.fit, exact, tolerance = 0.08)
  expect_true(is.na(exact[2]))
  tie <- sf::st_polygon(list(cbind(c(0, 1, 1, 0, 0), c(0, 1, 0, 0.5, 0))))
  expect_refusal(predict(fit, c(long, sf::st_sfc(tie))), "invalid polygon in row 3.*st_make_valid")
  small <- known_exponential(mesh = rspde.lattice(seq(0.02, 1, 0.1), 0:10 / 10))
  expect_refusal(rspde.fit(z ~ 1, d[1:14, ], model = small), "not cover the polygon in row")
  expect_refusal(rspde.fit(z ~ 1, d, control = list(tiles = 2)), "tiles` cannot fit polygons")
})

test_that("a mesh is refined until the average of many districts has its standard error", {
  shapes <- districts(60)
  d <- sf::st_sf(z = c(sf::st_coordinates(sf::st_centroid(shapes)) %*% 2:3), geometry = shapes)
  se <- function(engine) {
    fit <- by_engine(engine, z ~ 1, d, model = known_exponential(0.6), sigma.e = 0.05)
    predict(fit, sf::st_union(shapes[d$z < 2.5]), se.fit = TRUE)$se.fit
  }
  expect_each(se("mesh") / se("exact"), 1, 0.1)
})
