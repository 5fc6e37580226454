# Mesh fits to many scattered sites of an exact Matérn field, with range 0.1, sigma 1 and noise
# 0.2 on the unit square: their estimates, and how their time and memory grow.
#
#   Rscript inst/bench/large.R [SITES] [NU]
#
# `SITES` is a comma-separated list of numbers. The field is drawn by circulant embedding on a grid
# of 4000² cells, and the sites are a random sample of those. Each fit has a process of its own.
# Its last figure is the rate of the sparse solver's operations over the whole fit's time, as a
# share of the rate of faer's dense product on the same two threads.

here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
given <- commandArgs(TRUE)
counts <- as.numeric(strsplit(c(given, "2e5")[1], ",")[[1]])
sites <- shared$scattered_sites(max(counts), as.numeric(c(given[-1], 0.7)[1]))

measure <- function(data, shared) {
  options(fracspde.threads = 2, fracspde.progress = FALSE, warn = 1)
  operations <- function(...) asNamespace("fracspde")$rust("operations", ...)
  control <- list(engine = "mesh")
  time <- shared$seconds(fit <- fracspde::rspde.fit(z ~ 1, data, ~ x + y, control = control))
  memory <- shared$peak_memory()
  print(summary(fit))
  rate <- function(run) {
    time <- shared$seconds(done <- operations(product = 3000))
    done / time
  }
  peak <- max(vapply(1:3, rate, 0))
  cat(sprintf(
    "%d sites: %.1f s, %d evaluations, peak memory %.2f GB; %.0f %% of %.0f GFLOP/s\n\n",
    nrow(data), time, fit$evaluations, memory, 100 * operations() / time / peak, peak / 1e9
  ))
}

for (count in counts) {
  callr::r(measure, list(sites[seq_len(count), ], shared), show = TRUE, stderr = "2>&1")
}
