# Speed and memory, as ratios within one run on two threads.
#
#   Rscript inst/bench/speed.R [data folder] [parts] [patience]
#
# `parts` is a comma-separated choice of the names at the end of this file; the default is all.
# A peer that is still running after `patience` seconds (1200) is stopped, and its ratio is then a
# lower bound. A peer that is not installed is skipped, as is the satellite case without the folder.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
arguments <- commandArgs(TRUE)
patience <- if (is.na(arguments[3])) 1200 else as.numeric(arguments[3])
options(fracspde.threads = 2, fracspde.progress = FALSE)
Sys.setenv(OMP_NUM_THREADS = 2, OPENBLAS_NUM_THREADS = 1)
core <- asNamespace("fracspde")
set.seed(1)

seconds <- function(work, times = 1) {
  stats::median(vapply(seq_len(times), function(i) system.time(work(i))[["elapsed"]], 0))
}

line <- function(label, ...) cat(sprintf("%-46s", label), sprintf(...), "\n")

ratio <- function(label, above, below) {
  line(label, "%.3f s / %.3f s: %.2fx", above, below, above / below)
}

# Runs `work`, which returns its own times, in a new process. NULL if it was stopped.
apart <- function(work, ...) {
  stopped <- function(e) NULL
  tryCatch(callr::r(work, list(...), timeout = patience + 10), callr_timeout_error = stopped)
}

compare <- function(labels, ours, peer, work, ...) {
  installed <- nzchar(system.file(package = peer))
  theirs <- if (installed) apart(work, ...)
  for (at in seq_along(labels)) {
    verdict <- if (!installed) {
      "is not installed"
    } else if (is.null(theirs)) {
      sprintf("stopped after %.0f s: over %.1fx", patience, patience / ours[at])
    } else {
      sprintf("%.2f s: %.1fx", theirs[at], theirs[at] / ours[at])
    }
    line(labels[at], "%7.3f s; %s %s", ours[at], peer, verdict)
  }
}

# The stretch makes it a mesh that the package has not seen before.
square <- function(n, stretch = 0) {
  axis <- seq(0, 1 + 1e-9 * stretch, length.out = n)
  rspde.lattice(axis, axis)
}

points <- function(n) matrix(stats::runif(2 * n), n)

exponential <- function(mesh, m = 2, ...) rspde.matern(mesh, 0.5, 0.1, 1, m = m, ...)

rspde_lattice <- function(loc, y) {
  axis <- seq(0, 1, length.out = 115)
  mesh <- fmesher::fm_rcdt_2d_inla(lattice = fmesher::fm_lattice_2d(axis, axis), extend = FALSE)
  build <- function(type, m) {
    rSPDE::matern.operators(
      mesh = mesh, nu = 0.5, range = 0.1, sigma = 1, m = m, type = type, parameterization = "matern"
    )
  }
  loglik <- function(type, m) {
    rSPDE::rSPDE.matern.loglike(build(type, m), y, fmesher::fm_basis(mesh, loc), sigma.e = 0.1)
  }
  loglik("operator", 1)
  model <- build("covariance", 2)
  c(
    system.time(loglik("operator", 1))[[3]], system.time(loglik("covariance", 2))[[3]],
    system.time(stats::simulate(model))[[3]]
  )
}

lattice <- function() {
  loc <- points(1000)
  y <- stats::rnorm(1000)
  meshes <- lapply(1:14, square, n = 115)
  loglik <- function(model) rspde.loglik(model, y, loc, 0.1)
  ours <- c(
    seconds(function(i) loglik(exponential(meshes[[i]], 1, method = "operator")), 7),
    seconds(function(i) loglik(exponential(meshes[[7 + i]])), 7)
  )
  model <- exponential(meshes[[14]])
  labels <- paste("115 x 115:", c("operator, m = 1", "covariance, m = 2", "one draw"))
  compare(labels, c(ours, seconds(function(i) simulate(model), 7)), "rSPDE", rspde_lattice, loc, y)
}

gpgp_fit <- function(y, loc, x) {
  loadNamespace("GpGp")
  loadNamespace("fields")
  system.time(GpGp::fit_model(y, as.matrix(loc), x, "matern_isotropic", silent = TRUE))[[3]]
}

rspde_fit <- function(rain) {
  mesh <- fmesher::fm_mesh_2d_inla(
    loc = as.matrix(rain[1:2]), max.edge = c(0.025, 0.15), cutoff = 0.006, offset = c(0.05, 0.3)
  )
  system.time({
    model <- rSPDE::matern.operators(mesh = mesh, parameterization = "matern")
    rSPDE::rspde_lme(z ~ elev, loc = c("x", "y"), data = rain, model = model)
  })[[3]]
}

peak <- shared$peak_memory

rainfall <- function() {
  rain <- shared$rainfall()
  rain <- rain[seq_len(nrow(rain)) %% 5 != 0, ]
  fit <- function(i) rspde.fit(z ~ elev, transform(rain, x = rain$x + i), loc = ~ x + y)
  ours <- seconds(fit, 5)
  line("rainfall fit", "%d evaluations; peak of this process %.2f GB", fit(0)$evaluations, peak())
  compare("rainfall fit", ours, "GpGp", gpgp_fit, rain$z, rain[1:2], cbind(1, rain$elev))
  compare("rainfall fit", ours, "rSPDE", rspde_fit, rain)
}

satellite <- function() {
  file <- file.path(arguments[1], "satellite-temperatures.rds")
  if (!file.exists(file)) {
    return(line("satellite fit", "skipped: no data folder"))
  }
  cells <- stats::na.omit(readRDS(file)[c("Lon", "Lat", "MaskTemp")])
  ours <- system.time(fit <- rspde.fit(MaskTemp ~ Lon + Lat, cells, loc = ~ Lon + Lat))[[3]]
  line("satellite fit", "order %d, %d evaluations", fit$model$m, fit$evaluations)
  x <- cbind(1, cells$Lon, cells$Lat)
  compare("satellite fit", ours, "GpGp", gpgp_fit, cells$MaskTemp, cells[1:2], x)
}

gradient <- function() {
  mesh <- square(200)
  observed <- list(places = list(points = points(40000)), place = 1:40000)
  observed$values <- stats::rnorm(40000)
  cosines <- cbind(1, cos(mesh$loc[, 1:2] %*% matrix(stats::rnorm(34, sd = 5), 2)))
  models <- list(rspde.matern(mesh), rspde.matern(mesh, range = cosines, sigma = cosines))
  for (model in models) {
    rest <- numeric(max(0, NCOL(model$range) - 1))
    theta <- c(log(0.5), log(0.1), rest, 0, rest, log(0.1))
    own <- seq_len(1 + length(rest))
    at <- list(nu = 1, scale = 1 + own, amplitude = 1 + length(own) + own)
    noisy <- core$noisy_fields(core$field_specs(model, 2, list(at)), observed, 1)
    noisy$blocks[[1]]$family <-
      core$family_spec(gaussian(), NULL, rbind(sigma.e = 1), length(theta))
    times <- vapply(c(FALSE, TRUE), function(gradient) {
      seconds(times = 5, function(i) {
        core$rust("likelihood", model = noisy, theta = theta, gradient = gradient)
      })
    }, 0)
    label <- sprintf("with gradient / alone, %d parameters", length(theta))
    ratio(label, times[2], times[1])
  }
}

scale <- function() {
  on_lattice <- function(n, peak) {
    options(fracspde.threads = 2, fracspde.progress = FALSE)
    axis <- seq(0, 1, length.out = n)
    model <- fracspde::rspde.matern(fracspde::rspde.lattice(axis, axis), 0.5, 0.1, 1, m = 2)
    loc <- matrix(stats::runif(2 * n^2), ncol = 2)
    y <- stats::rnorm(n^2)
    loglik <- system.time(fracspde::rspde.loglik(model, y, loc, 0.1))[[3]]
    c(loglik, peak(), system.time(stats::predict(model, 1 - loc, y, loc, 0.1))[[3]])
  }
  alone <- peak
  environment(alone) <- baseenv()
  small <- callr::r(on_lattice, list(316, alone))
  large <- callr::r(on_lattice, list(1000, alone))
  ratio("log-likelihood, 1000^2 / 316^2", large[1], small[1])
  line("its peak memory, R included", "%.2f GB", large[2])
  ratio("a million predictions / log-likelihood", large[3], large[1])
}

growth <- function() {
  model <- exponential(square(115))
  loc <- points(1e6)
  y <- stats::rnorm(1e6)
  works <- list(
    observations = function(n) rspde.loglik(model, y[seq_len(n)], loc[seq_len(n), ], 0.1),
    predictions = function(n) predict(model, loc[seq_len(n), ], y[1:1000], loc[1:1000, ], 0.1),
    replicates = function(n) rspde.loglik(model, matrix(y[seq_len(n)], 2500), loc[1:2500, ], 0.1)
  )
  for (name in names(works)) {
    times <- vapply(c(25e4, 1e6), function(n) seconds(function(i) works[[name]](n), 3), 0)
    ratio(paste("four times the", name), times[2], times[1])
  }
}

parts <- c("rainfall", "lattice", "gradient", "growth", "scale", "satellite")
if (!is.na(arguments[2]) && arguments[2] != "all") parts <- strsplit(arguments[2], ",")[[1]]
for (part in parts) do.call(part, list())
