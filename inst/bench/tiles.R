# Fits in tiles: beside the whole fit, and on more cells than one factorisation could hold.
#
#   Rscript inst/bench/tiles.R beside
#   Rscript inst/bench/tiles.R grid [CELLS] [TILES]
#
# The fields are exact draws with `nu` = 0.7, sigma 1 and noise 0.2.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.threads = 2, fracspde.progress = FALSE, warn = 1)
given <- commandArgs(TRUE)

# 40,000 sites, whole and in nine tiles on a cluster of two R processes.
beside <- function() {
  sites <- shared$scattered_sites(45000)
  train <- sites[1:40000, ]
  measure <- function(tiles) {
    time <- shared$seconds(fit <- rspde.fit(z ~ 1, train, ~ x + y, control = list(tiles = tiles)))
    cat(sprintf("%d tiles: %.1f s, nu %.3f, noise %.4f\n", tiles, time, fit$model$nu, sigma(fit)))
    predict(fit, sites[-(1:40000), ], se.fit = TRUE)
  }
  whole <- measure(1)
  future::plan(future::multisession, workers = 2)
  on.exit(future::plan(future::sequential))
  tiled <- measure(9)
  gaps <- abs(tiled$fit - whole$fit) / whole$se.fit
  ratios <- range(tiled$se.fit / whole$se.fit)
  cat(sprintf(
    "Predictions differ by %.3f standard errors in the mean, %.3f at most, and over half in %s.\n",
    mean(gaps), max(gaps), sprintf("%.1f %%", 100 * mean(gaps > 0.5))
  ))
  cat(sprintf("Standard errors are %.3f to %.3f of the whole fit's.\n", ratios[1], ratios[2]))
}

# A square grid with a range of 40 cells, fitted and then mapped with standard errors.
grid <- function(cells = 1e7, tiles = cells / 1e5) {
  side <- ceiling(sqrt(cells))
  draw <- function(side, shared) {
    shared$exact_grid(0.7, function(lag, nu, range) shared$matern(lag, nu, range / 10))[
      seq_len(side), seq_len(side)
    ]
  }
  truth <- c(callr::r(draw, list(side, shared)))
  set.seed(1)
  data <- data.frame(x = rep(seq_len(side), side), y = rep(seq_len(side), each = side))
  data$z <- truth + stats::rnorm(side^2, sd = 0.2)
  report <- function(what, time) {
    cat(sprintf("%s: %.0f s, peak memory %.2f GB\n", what, time, shared$peak_memory()))
  }
  time <- shared$seconds(fit <- rspde.fit(z ~ 1, data, ~ x + y, control = list(tiles = tiles)))
  print(fit)
  report("Fit", time)
  report("Map", shared$seconds(map <- predict(fit, se.fit = TRUE)))
  covered <- abs(map$fit - truth) < stats::qnorm(0.975) * map$se.fit
  cat(sprintf("95 %% intervals cover the field in %.1f %% of the cells.\n", 100 * mean(covered)))
}

do.call(match.arg(given[1], c("beside", "grid")), as.list(as.numeric(given[-1])))
