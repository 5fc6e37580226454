# Whole fits to trawl surveys beside sdmTMB's, as ratios in one run on two threads.
#
#   Rscript inst/bench/sdmtmb.R DATA_FOLDER [PARTS]
#
# `PARTS` is a comma-separated choice of cod, default and tows. The folder holds pacific-cod.rds:
# trawl samples by Fisheries and Oceans Canada, as distributed with sdmTMB, and a mesh for them.
# Without sdmTMB, only our own times are shown. Its mesh is made beforehand, and is not timed.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
given <- commandArgs(TRUE)
options(fracspde.threads = 2, fracspde.progress = FALSE)
has_peer <- requireNamespace("sdmTMB", quietly = TRUE)
if (!has_peer) cat("sdmTMB is not installed\n")
survey <- readRDS(file.path(given[1], "pacific-cod.rds"))
survey$tows$fyear <- factor(survey$tows$year)
survey$tows$step <- as.integer(survey$tows$fyear)

# The median time of up to three runs, and the log-likelihood.
measure <- function(work) {
  times <- shared$seconds(fit <- suppressMessages(suppressWarnings(work())))
  if (times < 3) times <- c(times, replicate(2, shared$seconds(suppressWarnings(work()))))
  c(stats::median(times), stats::logLik(fit))
}

# `theirs` has the arguments of sdmTMB(), and is not evaluated without it.
compare <- function(label, rows, mesh, ours, theirs) {
  own <- measure(ours)
  peer <- c(NA, NA)
  if (has_peer) {
    triangles <- fmesher::fm_rcdt_2d_inla(loc = mesh$loc, tv = mesh$graph$tv)
    both <- list(data = rows, mesh = sdmTMB::make_mesh(rows, c("X", "Y"), mesh = triangles))
    peer <- measure(function() do.call(sdmTMB::sdmTMB, c(theirs, both)))
  }
  cat(sprintf(
    "%-24s %6.2f s, sdmTMB %6.2f s: %5.1fx | log-likelihood %.3f, sdmTMB %.3f\n", label, own[1],
    peer[1], peer[1] / own[1], own[2], peer[2]
  ))
}

with_years <- function(mesh, dynamics) {
  rspde.matern(mesh, nu = 1) +
    rspde.matern(mesh, nu = 1, time = ~fyear, dynamics = dynamics, share = "range")
}

by_year <- density ~ 0 + fyear + depth_scaled + depth_scaled2

cod <- function() {
  row <- function(label, formula, model, family, their_family = family, ...) {
    ours <- function() rspde.fit(formula, survey$tows, ~ X + Y, model, family, subgrid = FALSE)
    compare(label, survey$tows, survey$mesh, ours, list(formula, family = their_family, ...))
  }
  still <- rspde.matern(survey$mesh, nu = 1)
  iid <- with_years(survey$mesh, "iid")
  depth <- present ~ depth_scaled + depth_scaled2
  row("presence", depth, still, binomial())
  row("with (1 | year)", update(depth, . ~ . + (1 | fyear)), still, binomial())
  row("with s(depth)", present ~ s(depth), still, binomial())
  varying <- still + update(still, by = ~depth_scaled, share = "range")
  row("varying coefficient", depth, varying, binomial(), spatial_varying = ~ 0 + depth_scaled)
  row("presence, iid", depth, iid, binomial(), time = "step")
  row("Tweedie, iid", by_year, iid, rspde.tweedie(), sdmTMB::tweedie(), time = "step")
  row("Tweedie, ar1", by_year, with_years(survey$mesh, "ar1"), rspde.tweedie(), sdmTMB::tweedie(),
    time = "step", spatiotemporal = "ar1"
  )
  row("Tweedie, rw", update(depth, density ~ .), update(still, time = ~fyear, dynamics = "rw"),
    rspde.tweedie(), sdmTMB::tweedie(), time = "step", spatiotemporal = "rw", spatial = "off"
  )
  row("delta", by_year, iid, rspde.delta(), sdmTMB::delta_gamma(), time = "step")
  row("delta, Poisson link", by_year, iid, rspde.delta(rspde.lognormal(), "poisson"),
    sdmTMB::delta_lognormal(type = "poisson-link"), time = "step"
  )
}

ar1_arguments <- function(formula) {
  list(formula, family = sdmTMB::tweedie(), time = "step", spatiotemporal = "ar1")
}

default <- function() {
  model <- rspde.matern() + rspde.matern(time = ~year, share = c("nu", "range"))
  ours <- function() rspde.fit(by_year, survey$tows, ~ X + Y, model, rspde.tweedie())
  compare("no mesh, nu free", survey$tows, survey$mesh, ours, ar1_arguments(by_year))
}

tows <- function() {
  set.seed(1)
  mesh <- rspde.lattice(seq(-0.2, 1.2, length.out = 25), seq(-0.2, 1.2, length.out = 24))
  rows <- data.frame(X = stats::runif(20000), Y = stats::runif(20000), step = rep_len(1:15, 20000))
  rows <- transform(rows, fyear = factor(rows$step), depth = stats::rnorm(20000))
  fields <- simulate(rspde.matern(mesh, nu = 1, range = 0.3, sigma = 1), 16)
  for (year in 2:15) fields[, year] <- 0.6 * fields[, year - 1] + 0.8 * fields[, year]
  values <- as.matrix(rspde.basis(mesh, rows[1:2]) %*% fields)
  mean <- exp(1 + 0.3 * rows$depth + values[, 16] + 0.7 * values[cbind(1:20000, rows$step)])
  # Tweedie's power is 1.5, and the dispersion 4.
  rows$density <- stats::rgamma(20000, stats::rpois(20000, sqrt(mean) / 2), scale = 2 * sqrt(mean))
  formula <- density ~ 0 + fyear + depth
  ours <- function() {
    rspde.fit(formula, rows, ~ X + Y, with_years(mesh, "ar1"), rspde.tweedie(), subgrid = FALSE)
  }
  compare("20,000 tows, 15 years", rows, mesh, ours, ar1_arguments(formula))
}

parts <- if (is.na(given[2])) c("cod", "default", "tows") else strsplit(given[2], ",")[[1]]
for (part in parts) do.call(part, list())
