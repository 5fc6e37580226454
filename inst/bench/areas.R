# Polygons and point patterns: their speed, block kriging beside a dense calculation, and the
# coverage of a pattern's intervals.
#
#   Rscript inst/bench/areas.R [speed | blocks | coverage [RUNS]]

suppressMessages(library(fracspde))
options(fracspde.progress = FALSE)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)

arguments <- commandArgs(TRUE)

# That of the Matérn correlation on a torus that is so many `times` as wide as the unit square.
grid_spectrum <- function(cells, times, nu, range) {
  lags <- pmin(0:(times * cells - 1), (times * cells):1) / cells
  Re(stats::fft(shared$matern(sqrt(outer(lags^2, lags^2, `+`)), nu, range)))
}

# A Matérn field with sigma 1 at the centres of `cells`² cells of the unit square.
grid_field <- function(cells, nu, range) {
  spectrum <- pmax(grid_spectrum(cells, 3, nu, range), 0)
  white <- complex(real = stats::rnorm(9 * cells^2), imaginary = stats::rnorm(9 * cells^2))
  Re(stats::fft(sqrt(spectrum) / (3 * cells) * white)[seq_len(cells), seq_len(cells)])
}

cell_centres <- function(cells) {
  expand.grid(x = (seq_len(cells) - 0.5) / cells, y = (seq_len(cells) - 0.5) / cells)
}

districts <- function(count) {
  centres <- matrix(stats::runif(2 * count), count)
  square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 1, ymax = 1)))
  shapes <- sf::st_sfc(unclass(sf::st_voronoi(sf::st_multipoint(centres), square[[1]])))
  sf::st_intersection(shapes, square)
}

# 3000 districts with some 40 corners each, and the same field at their centres.
districts_and_points <- function() {
  field <- c(grid_field(500, 0.8, 0.15))
  shapes <- sf::st_segmentize(districts(3000), 0.002)
  inside <- sf::st_contains(shapes, sf::st_as_sf(cell_centres(500), coords = 1:2))
  points <- sf::st_centroid(shapes)
  cell <- ceiling(500 * sf::st_coordinates(points))
  at_points <- field[cell[, 1] + 500 * (cell[, 2] - 1)]
  averages <- vapply(inside, function(own) mean(field[own]), 0)
  observed <- function(values, geometry) {
    sf::st_sf(
      z = values + stats::rnorm(3000, sd = 0.2), count = stats::rpois(3000, 10 * exp(values)),
      geometry = geometry
    )
  }
  list(
    points = observed(at_points, points),
    polygons = observed(ifelse(is.na(averages), at_points, averages), shapes)
  )
}

timed_fit <- function(label, code, against = NULL) {
  time <- shared$seconds(fit <- code)
  cat(sprintf(
    "%-22s %6.2f s%s  %s\n", label, time,
    if (is.null(against)) "" else sprintf(", %.1f times as long", time / against),
    paste(fit$engine, toString(signif(coef(fit, type = "field")[1:3], 3)))
  ))
  invisible(time)
}

speed <- function() {
  set.seed(1)
  data <- districts_and_points()
  rspde.fit(z ~ elev, shared$rainfall(), ~ x + y)
  for (family in list(gaussian(), poisson())) {
    formula <- if (family$family == "gaussian") z ~ 1 else count ~ 1
    fit <- function(rows) rspde.fit(formula, rows, family = family)
    points <- timed_fit(paste(family$family, "points"), fit(data$points))
    timed_fit(paste(family$family, "polygons"), fit(data$polygons), points)
  }
  if (!requireNamespace("spatstat.data", quietly = TRUE)) {
    return(cat("spatstat.data is not installed, so bei is left out.\n"))
  }
  stations <- shared$rainfall()[-seq(5, 1720, by = 5), ]
  rain <- timed_fit("rainfall", rspde.fit(z ~ elev, stations, ~ x + y))
  images <- spatstat.data::bei.extra
  timed_fit("bei", rspde.lgcp(~ elev + grad, spatstat.data::bei, covariates = images), rain)
}

# The covariances of the averages over some `shapes`, by sums over 400² cells.
summed_covariance <- function(shapes, nu, range) {
  inside <- sf::st_intersects(shapes, sf::st_as_sf(cell_centres(400), coords = 1:2))
  spectrum <- grid_spectrum(400, 2, nu, range)
  inside <- lapply(inside, function(own) own + 400 * ((own - 1) %/% 400))
  of_shape <- function(own) {
    weights <- replace(0 * spectrum, own, 1 / length(own))
    smoothed <- Re(stats::fft(stats::fft(weights) * spectrum, inverse = TRUE)) / length(spectrum)
    vapply(inside, function(other) mean(smoothed[other]), 0)
  }
  sapply(inside, of_shape)
}

# Both engines beside dense block kriging, at points and at halves, sixths and 80ths of the map.
beside_dense <- function(polygons, points, nu, range) {
  some_points <- function(count) {
    sf::st_as_sf(cell_centres(400)[sample(400^2, count), ], coords = 1:2)$geometry
  }
  shapes <- do.call(c, c(
    if (polygons > 0) list(districts(polygons)), if (points > 0) list(some_points(points))
  ))
  new <- c(districts(2), districts(6), districts(80)[1:8], some_points(8))
  own <- seq_along(shapes)
  K <- summed_covariance(c(shapes, new), nu, range)
  root <- t(chol(K[own, own] + diag(0.01, length(own))))
  white <- stats::rnorm(length(own))
  data <- sf::st_sf(z = drop(root %*% white), geometry = shapes)
  se <- sqrt(diag(K)[-own] - colSums(forwardsolve(root, K[own, -own])^2))
  loglik <- sum(stats::dnorm(white, log = TRUE), -log(diag(root)))
  of_engine <- function(engine) {
    model <- rspde.matern(nu = nu, range = range, sigma = 1)
    fit <- rspde.fit(z ~ 0, data, model = model, sigma.e = 0.1, control = list(engine = engine))
    errors <- predict(fit, new, se.fit = TRUE)$se.fit / se - 1
    c(loglik = c(logLik(fit)) - loglik, se = errors[[which.max(abs(errors))]])
  }
  c(polygons = polygons, points = points, nu = nu, range = range, unlist(sapply(
    c("exact", "mesh"), of_engine,
    simplify = FALSE
  )))
}

blocks <- function() {
  set.seed(1)
  polygons <- c(30, 30, 130, 130, 60, 0)
  points <- c(0, 100, 0, 100, 60, 200)
  nu <- c(0.5, 2, 0.5, 1, 0.3, 0.5)
  print(round(t(mapply(beside_dense, polygons, points, nu, c(0.4, 0.3, 0.4, 0.15, 0.3, 0.1))), 3))
}

# Whether the intervals of one pattern of about 500 points cover the truth, and its estimates.
covers <- function(run) {
  set.seed(run)
  cells <- cell_centres(200)
  covariates <- list(wet = function(x, y) sin(9 * x) * cos(7 * y), east = function(x, y) x - 0.5)
  effects <- c(5.6, 0.6, 0.8)
  trend <- cbind(1, covariates$wet(cells$x, cells$y), covariates$east(cells$x, cells$y)) %*% effects
  means <- exp(trend + c(grid_field(200, c(0.5, 1, 2)[run %% 3 + 1], 0.2))) / 200^2
  points <- cells[rep(seq_along(means), stats::rpois(length(means), means)), ]
  points <- points + stats::runif(2 * nrow(points), -0.5, 0.5) / 200
  window <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
  fit <- suppressWarnings(rspde.lgcp(~ wet + east, points, window, covariates))
  total <- rspde.total(fit, by = ~ I(x > 0.5), nsim = 400)
  whole <- stats::quantile(colSums(attr(total, "draws")), c(0.025, 0.975))
  limits <- rbind(confint(fit), total = whole, "total of a half" = c(total$lwr[2], total$upr[2]))
  truth <- c(effects, sum(means), sum(means[cells$x > 0.5]))
  c(
    limits[, 1] <= truth & truth <= limits[, 2], "warns of nu" = any(grepl("`nu`", fit$concerns)),
    estimate = c(coef(fit), coef(fit, type = "field")[c("range", "sigma")])
  )
}

if (identical(arguments[1], "coverage")) {
  print(rowMeans(sapply(seq_len(as.integer(c(arguments[-1], 100)[1])), covers)))
} else if (identical(arguments[1], "blocks")) {
  blocks()
} else {
  speed()
}
