skip_if_not_installed("sf")

unit_window <- function() box_ring(0, 0, 1)

# A Poisson pattern in the unit square, whose intensity grows as exp(2 x).
sloping_points <- function(count = 150) {
  points <- scatter(count)
  data.frame(x = log1p(points[, 1] * expm1(2)) / 2, y = points[, 2])
}

poisson_fit <- function(formula = ~x, points = sloping_points(), window = unit_window(), ...) {
  rspde.lgcp(formula, points, window, ..., model = NULL)
}

clustered_points <- function(seed = 1) {
  withr::with_seed(seed, {
    cells <- expand.grid(x = 0:19 / 20, y = 0:19 / 20)
    field <- drop(t(chol(exp(-as.matrix(dist(cells)) / 0.15))) %*% rnorm(400))
    cells <- cells[rep(1:400, rpois(400, 0.4 * exp(field))), ]
    data.frame(cells + runif(2 * nrow(cells)) / 20, row.names = NULL)
  })
}

cox_fit <- function(engine = "auto") {
  rspde.lgcp(~1, clustered_points(), unit_window(),
    model = rspde.matern(nu = 0.5, range = 0.3, sigma = 1),
    control = list(cell = 0.1, engine = engine)
  )
}

# Expectation propagation for the counts in 100 cells, with the likelihood of a pattern.
dense_cells <- function(counts, level, K) {
  dense_propagation(function(eta) counts * eta - exp(eta) / 100, rep(unname(level), 100), unname(K))
}

test_that("a log-linear intensity has its estimates in closed form", {
  points <- sloping_points()
  fit <- rspde.lgcp(~x, points, unit_window(), model = NULL)
  mean_x <- function(slope) 1 / -expm1(-slope) - 1 / slope
  slope <- uniroot(function(slope) mean_x(slope) - mean(points$x), c(0.1, 5), tol = 1e-10)$root
  effects <- c(log(150 * slope / expm1(slope)), slope)
  se <- 1 / sqrt(150 * (1 / slope^2 - exp(slope) / expm1(slope)^2))
  expect_close(unname(coef(fit)), effects, 0.02 * se)
  expect_each(sqrt(vcov(fit)[2, 2]) / se, 1, 1e-3)
  expect_close(c(logLik(fit)), sum(effects[1] + slope * points$x) - 150, 0.01)
  expect_equal(nobs(fit), 150)
  intensity <- predict(fit, data.frame(x = 0.3, y = 9), type = "response")
  expect_close(intensity, exp(effects %*% c(1, 0.3)), 0.5)
  expect_equal(unname(predict(fit)), coef(fit)[[1]] + coef(fit)[[2]] * points$x)
  flat <- update(fit, ~1)
  expect_close(anova(flat, fit)$Chisq[2], 2 * (logLik(fit) - 150 * (log(150) - 1)), 1e-3)
})

test_that("bei has the coefficients of ppm(), from images and from rasters", {
  skip_if_not_installed("spatstat.model")
  skip_if_not_installed("terra")
  bei <- spatstat.data::bei
  images <- spatstat.data::bei.extra
  fit <- rspde.lgcp(~ elev + grad, bei, covariates = images, model = NULL)
  peer <- spatstat.model::ppm(bei, ~ elev + grad, covariates = images, nd = 200)
  se <- sqrt(diag(vcov(peer)))
  expect_each((coef(fit) - coef(peer)) / se, 0, 0.1)
  expect_each(sqrt(diag(vcov(fit))) / se, 1, 0.01)
  expect_close(c(logLik(fit)), c(logLik(peer)), 1)
  raster <- terra::rast(cbind(as.data.frame(images$elev), grad = as.data.frame(images$grad)$value))
  again <- rspde.lgcp(~., bei, covariates = raster, model = NULL)
  expect_each((unname(coef(again)) - coef(fit)) / se, 0, 1e-3)
  map <- predict(again, raster, type = "response")
  expect_equal(c(terra::values(log(map))), drop(cbind(1, terra::values(raster)) %*% coef(again)))
})

test_that("the integral follows a window with holes and parts, and a factor's pixels, exactly", {
  skip_if_not_installed("stars")
  window <- awkward_shapes()[1:3]
  points <- sf::st_cast(sf::st_sfc(sf::st_multipoint(scatter(600))), "POINT")[window]
  soil <- expand.grid(x = 1:3 / 3 - 1 / 6, y = 1:3 / 3 - 1 / 6)
  soil$soil <- factor(ifelse(soil$x < 1 / 3, "clay", "sand"))
  fit <- poisson_fit(~ 0 + soil, points, window, stars::st_as_stars(soil))
  clay <- box_polygon(0, 0, 1 / 3, 1)
  sizes <- c(sum(sf::st_area(sf::st_intersection(window, clay))), sum(sf::st_area(window)))
  counts <- c(length(points[clay]), length(points))
  counts[2] <- counts[2] - counts[1]
  expect_each(unname(exp(coef(fit))) * c(sizes[1], diff(sizes)) / counts, 1, 1e-3)
  totals <- rspde.total(fit, by = ~soil, nsim = 4000, seed = 1)
  expect_each(totals$estimate / counts, 1, 0.01)
  expect_each(totals$se / sqrt(counts), 1, 0.05)
  expect_warning(zones <- rspde.total(fit, by = sf::st_sfc(clay), nsim = 4000, seed = 1), "23 %")
  expect_equal(zones$estimate, totals$estimate[1])
  even <- rspde.total(poisson_fit(~1, points, window, stars::st_as_stars(soil)), by = ~soil)
  expect_close(even$estimate[1] / sum(even$estimate), sizes[1] / sizes[2], 1e-6)
  pattern <- simulate(fit, seed = 1)[[1]]
  expect_equal(nrow(pattern[window, ]), nrow(pattern))
})

test_that("a narrow peak of a function is resolved, and halving the step then changes nothing", {
  peak <- list(well = function(x, y) exp(-sqrt((x - 0.51)^2 + (y - 0.4)^2) / 0.01))
  near <- data.frame(x = 0.51 + 0.006 * noise(40), y = 0.4 + 0.006 * noise(40, 3))
  fit <- poisson_fit(~well, rbind(sloping_points(), near), covariates = peak)
  halves <- split_pieces(fit$process, box_middles(fit$process$pieces))
  finer <- fit_pieces(halves, ~well, fit$settings)
  expect_each((coef(fit) - coef(finer)) / sqrt(diag(vcov(fit))), 0, 0.1)
  excess <- function(r) 2 * pi * r * expm1(coef(fit)[[2]] * exp(-r / 0.01))
  expect_close(exp(coef(fit)[[1]]) * (1 + integrate(excess, 0, 0.3)$value), 190, 0.1 * sqrt(190))
})

test_that("a smooth is mgcv's on the same integral", {
  skip_if_not_installed("mgcv")
  points <- data.frame(x = withr::with_seed(1, rbeta(400, 3, 3)), y = 1:400 / 401)
  fit <- poisson_fit(~ s(x, k = 6), points)
  bins <- data.frame(x = (1:200 - 0.5) / 200, count = tabulate(ceiling(200 * points$x), 200))
  peer <- mgcv::gam(count ~ s(x, k = 6), poisson, bins, method = "ML")
  at <- data.frame(x = 1:9 / 10, y = 0.5)
  expected <- predict(peer, at, se.fit = TRUE)
  found <- predict(fit, at, se.fit = TRUE)
  expect_each((found$fit - expected$fit - log(200)) / expected$se.fit, 0, 0.25)
  expect_each(found$se.fit / c(expected$se.fit), 1, 0.1)
})

test_that("a Cox process is the Poisson model of the counts in its cells, on both engines", {
  points <- clustered_points()
  cells <- expand.grid(x = 1:10 / 10 - 0.05, y = 1:10 / 10 - 0.05)
  counts <- c(table(factor(ceiling(10 * points$x), 1:10), factor(ceiling(10 * points$y), 1:10)))
  K <- exp(-as.matrix(dist(cells)) / 0.15)
  for (engine in c("exact", "mesh")) {
    fit <- cox_fit(engine)
    dense <- dense_cells(counts, coef(fit), K)
    allowed <- if (engine == "exact") 1e-3 else 0.2
    expect_close(c(logLik(fit)), dense$value, allowed)
    expect_close(unname(predict(fit, cells)), coef(fit) + dense$field, 3 * allowed)
    intensity <- unname(predict(fit, cells, type = "response"))
    expect_each(intensity / exp(coef(fit)) / dense$exponential, 1, 3 * allowed)
    limits <- function(type) predict(fit, cells, interval = "confidence", type = type)[, -1]
    expect_equal(limits("response"), exp(limits("link")))
    expect_close(sum(intensity) / 100, nobs(fit), 0.5)
    expect_close(c(residuals(fit)), counts - intensity / 100, 0.01)
  }
})

test_that("the estimates of a Cox process maximise the dense likelihood, and have its curvature", {
  points <- clustered_points()
  counts <- c(table(factor(ceiling(10 * points$x), 1:10), factor(ceiling(10 * points$y), 1:10)))
  distances <- as.matrix(dist(expand.grid(1:10, 1:10))) / 10
  loss <- function(p) -dense_cells(counts, p[1], exp(2 * p[3] - 2 * distances / exp(p[2])))$value
  model <- rspde.matern(nu = 0.5)
  expect_warning(
    fit <- rspde.lgcp(~1, points, unit_window(), NULL, model, NULL, list(cell = 0.1)), "two cells"
  )
  found <- unname(c(coef(fit), log(coef(fit, type = "field")[c("range", "sigma")])))
  best <- optim(found, loss, method = "BFGS", hessian = TRUE)
  se <- sqrt(diag(solve(best$hessian)))
  expect_each((found - best$par) / se, 0, 0.05)
  limits <- log(confint(fit, c("range", "sigma"), type = "field"))
  expect_each(unname(limits[, 2] - limits[, 1]) / (2 * qnorm(0.975) * se[-1]), 1, 0.03)
})

test_that("empty cells keep a rough field of huge variance from looking likely", {
  points <- sloping_points(40)
  counts <- c(table(factor(ceiling(20 * points$x), 1:20), factor(ceiling(20 * points$y), 1:20)))
  white <- rspde.matern(nu = 0.5, range = 1e-3, sigma = 6)
  expect_warning(
    fit <- rspde.lgcp(~1, points, unit_window(), NULL, white, NULL, list(cell = 0.05)), "two cells"
  )
  # The cells are independent, so the likelihood is a product of integrals on a line.
  of_count <- function(count) {
    eta <- coef(fit) + seq(-40, 40, 0.01)
    log(sum(exp(count * eta - exp(eta) / 400) * dnorm(eta, coef(fit), 6)) * 0.01)
  }
  expect_close(c(logLik(fit)), sum(vapply(counts, of_count, 0)), 1e-3)

  skip_if_not_installed("spatstat.data")
  redwood <- spatstat.data::redwood
  fit <- rspde.lgcp(~1, redwood, model = rspde.matern(nu = 1))
  expect_close(exp(coef(fit)[[1]] + coef(fit, type = "field")[["sigma"]]^2 / 2) / 62, 1, 0.25)
})

test_that("totals, patterns and thinning follow the data", {
  fit <- cox_fit()
  total <- rspde.total(fit, nsim = 2000, seed = 1)
  expect_close(c(total$lwr, total$upr), qgamma(c(0.025, 0.975), nobs(fit)), 3)
  centres <- expand.grid(x = 1:20 / 20 - 0.025, y = 1:20 / 20 - 0.025)
  on_grid <- rspde.total(fit, centres, 1 / 400, seed = 1)
  expect_each(on_grid$estimate / nobs(fit), 1, 0.01)
  sizes <- vapply(simulate(fit, 300, seed = 1), nrow, 0L)
  expect_close(mean(sizes) / nobs(fit), 1, 0.02)
  expect_close(var(sizes) / nobs(fit), 2, 0.5)
  points <- clustered_points()
  folds <- rep_len(1:2, nrow(points))
  scores <- withr::with_seed(1, rspde.cv(fit, folds))
  cells <- expand.grid(x = 1:10 / 10 - 0.05, y = 1:10 / 10 - 0.05)
  cell <- ceiling(10 * points$x) + 10 * floor(10 * points$y)
  log_densities <- function(fold) {
    cells$count <- tabulate(cell[folds != fold], 100)
    counted <- rspde.fit(count ~ 1, cells, ~ x + y, fit$settings$template, poisson())
    means <- rowMeans(exp(simulate(counted, 1000, 1, type = "link")))
    log(means / mean(means))[cell[folds == fold]]
  }
  expect_close(scores$LS, mean(unlist(lapply(1:2, log_densities))), 0.015)
  expect_close(withr::with_seed(1, rspde.cv(poisson_fit(~1, points), 2))$LS, 0, 1e-8)
  expect_gt(scores$coverage, 0.9)
  expect_equal(sum(attr(scores, "predictions")$observed), nobs(fit))
  panel <- fit_panels(fit, "mean")$mean
  expect_equal(c(nrow(panel$sites), range(panel$outlines$x)), c(nobs(fit), 0, 1))
  withr::local_pdf(NULL)
  expect_no_error(plot(fit, c("mean", "se", "residuals")))
  skip_if_not_installed("spatstat.explore")
  patterns <- simulate(fit, 5, seed = 1, as = "ppp")
  band <- spatstat.explore::envelope(patterns[[1]], nsim = 5, simulate = patterns, verbose = FALSE)
  expect_true(all(band$obs >= band$lo & band$obs <= band$hi))
})

test_that("points in degrees have their intensity per square kilometre", {
  points <- transform(sloping_points(), x = (175 + 10 * x + 180) %% 360 - 180, y = 41 + 8 * y)
  points <- sf::st_as_sf(points, coords = 1:2, crs = 4326)
  corners <- cbind(c(175, -175, -175, 175, 175), c(40, 40, 50, 50, 40))
  window <- sf::st_sfc(sf::st_polygon(list(corners)), crs = 4326)
  fit <- poisson_fit(~1, points, window)
  expect_equal(exp(coef(fit)[[1]]), 150e6 / as.numeric(sf::st_area(window)), tolerance = 1e-3)
  pattern <- simulate(fit, seed = 1)[[1]]
  expect_equal(nrow(pattern[window, ]), nrow(pattern))
})

test_that("a raster that was masked by the window serves, and one with a gap is named", {
  skip_if_not_installed("terra")
  disc <- sf::st_sfc(sf::st_buffer(sf::st_point(c(0.5, 0.5)), 0.5))
  points <- sf::st_as_sf(sloping_points(), coords = 1:2)[disc, ]
  raster <- terra::rast(nrows = 20, ncols = 20, xmin = 0, xmax = 1, ymin = 0, ymax = 1, crs = "")
  raster$east <- terra::xFromCell(raster, 1:400)
  whole <- poisson_fit(~east, points, disc, raster)
  masked <- terra::mask(raster, terra::vect(disc), touches = FALSE)
  expect_close(coef(poisson_fit(~east, points, disc, masked)), coef(whole), 0.02)
  raster[c(209, 210)] <- NA
  expect_refusal(
    poisson_fit(~east, points, disc, raster), "`east` is missing on 0.64 % of the window"
  )
})

test_that("patterns and arguments that cannot be fitted are named", {
  points <- sloping_points()
  expect_refusal(poisson_fit(points = rbind(points, c(1.2, 0))), "outside the window \\(row 151")
  expect_equal(nobs(poisson_fit(points = rbind(points, c(1, 1)))), 151)
  expect_warning(twice <- poisson_fit(~1, points[c(1:150, 7), ]), "duplicated points \\(row 151")
  expect_close(exp(coef(twice)), 151, 0.01)
  expect_refusal(poisson_fit(points = points[0, ]), "empty pattern")
  expect_refusal(poisson_fit(window = NULL), "`window` is missing")
  expect_refusal(poisson_fit(y ~ x), "one-sided")
  expect_refusal(poisson_fit(~depth), "`depth`, which is not among the `covariates`")
  expect_refusal(poisson_fit(~z, covariates = list(z = 1:3)), "covariates\\$z` must be a raster")
  expect_refusal(poisson_fit(~z, covariates = list(z = function(x, y) 1)), "one value for each")
  expect_refusal(suppressWarnings(poisson_fit(~ log(x - 0.5))), "is missing on 50 % of the window")
  expect_refusal(poisson_fit(~ I(1 / (x > 0.1))), "in the window, as at")
  expect_refusal(poisson_fit(control = list(step = 1e-6)), "control\\$step` would cut")
  expect_refusal(rspde.lgcp(~1, points, unit_window(), model = rspde.matern(time = ~x)), "time")
  fit <- poisson_fit()
  expect_refusal(predict(fit, districts(3)), "rspde.total")
  expect_refusal(predict(fit, interval = "prediction", type = "response"), "no new observation")
  expect_refusal(rspde.cv(fit, "loo"), "For a pattern, `folds`")
  skip_if_not_installed("spatstat.data")
  expect_refusal(rspde.lgcp(~1, spatstat.data::amacrine), "marked pattern")
})

test_that("a pattern that does not determine the smoothness says so", {
  sparse <- clustered_points(2)[c(TRUE, FALSE, FALSE), ]
  expect_warning(
    rspde.lgcp(~1, sparse, unit_window(), NULL, rspde.matern(range = 0.3),
      control = list(cell = 0.1)
    ),
    "`nu`"
  )
})

test_that("terms are dropped and added on the cells of the fit", {
  points <- sloping_points()
  full <- rspde.lgcp(~ x + y, points, unit_window(), model = NULL)
  slope <- rspde.lgcp(~x, points, unit_window(), model = NULL)
  flat <- 150 * log(150) - 150
  expect_close(drop1(slope, test = "LRT")$LRT[2], 2 * (c(logLik(slope)) - flat), 0.01)
  expect_close(add1(slope, ~ . + y)$AIC, c(AIC(slope), AIC(full)), 0.01)
  expect_equal(labels(terms(step(full, k = log(150), trace = 0))), "x")

  # These cells are not square, and each engine must keep them.
  points <- clustered_points()
  model <- rspde.matern(nu = 0.5, range = 0.5, sigma = 1)
  for (engine in c("exact", "mesh")) {
    control <- list(cell = c(0.2, 0.1), engine = engine)
    cox <- rspde.lgcp(~ s(x, k = 4) + y, points, unit_window(), NULL, model, control = control) |>
      suppressMessages()
    expect_equal(unname(cox$process$counts), c(5, 10))
    smaller <- rspde.lgcp(~y, points, unit_window(), NULL, model, control = control)
    control$cell <- NULL
    expect_close(drop1(cox, "s(x, k = 4)")$AIC[2], AIC(smaller), 0.01)
  }
})
