# Polygons and point patterns: their speed, and the coverage of a pattern's intervals.
# Usage: Rscript inst/bench/areas.R [speed | coverage [runs]]
suppressMessages(library(fracspde))
options(fracspde.progress = FALSE)
source("inst/bench/common.R")

arguments <- commandArgs(TRUE)

# A Matérn field with sigma 1 at the centres of `cells`² cells of the unit square.
grid_field <- function(cells, nu, range) {
  lags <- pmin(0:(3 * cells - 1), (3 * cells):1) / cells
  spectrum <- pmax(Re(stats::fft(matern(sqrt(outer(lags^2, lags^2, `+`)), nu, range))), 0)
  white <- complex(real = stats::rnorm(9 * cells^2), imaginary = stats::rnorm(9 * cells^2))
  Re(stats::fft(sqrt(spectrum) / (3 * cells) * white)[seq_len(cells), seq_len(cells)])
}

cell_centres <- function(cells) {
  expand.grid(x = (seq_len(cells) - 0.5) / cells, y = (seq_len(cells) - 0.5) / cells)
}

# 3000 districts with some 40 corners each, and the same field at their centres.
districts_and_points <- function() {
  field <- c(grid_field(500, 0.8, 0.15))
  centres <- matrix(stats::runif(6000), 3000)
  square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 1, ymax = 1)))
  shapes <- sf::st_sfc(unclass(sf::st_voronoi(sf::st_multipoint(centres), square[[1]])))
  shapes <- sf::st_segmentize(sf::st_intersection(shapes, square), 0.002)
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
  time <- seconds(fit <- code)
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
  rspde.fit(z ~ elev, rainfall(), ~ x + y)
  for (family in list(gaussian(), poisson())) {
    formula <- if (family$family == "gaussian") z ~ 1 else count ~ 1
    fit <- function(rows) rspde.fit(formula, rows, family = family)
    points <- timed_fit(paste(family$family, "points"), fit(data$points))
    timed_fit(paste(family$family, "polygons"), fit(data$polygons), points)
  }
  if (!requireNamespace("spatstat.data", quietly = TRUE)) {
    return(cat("spatstat.data is not installed, so bei is left out.\n"))
  }
  stations <- rainfall()[-seq(5, 1720, by = 5), ]
  rain <- timed_fit("rainfall", rspde.fit(z ~ elev, stations, ~ x + y))
  images <- spatstat.data::bei.extra
  timed_fit("bei", rspde.lgcp(~ elev + grad, spatstat.data::bei, covariates = images), rain)
}

# Whether the intervals of one pattern of about 500 points cover the truth.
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
  c(limits[, 1] <= truth & truth <= limits[, 2], "warns of nu" = any(grepl("`nu`", fit$concerns)))
}

if (identical(arguments[1], "coverage")) {
  print(rowMeans(sapply(seq_len(as.integer(c(arguments[-1], 100)[1])), covers)))
} else {
  speed()
}
