# The time that work takes through rSPDE's names, as a ratio to that through the package's own.
#
#   Rscript inst/bench/compat.R [nodes along a side] [repeats]
#
# Each time includes a change of parameters. The observation matrices are made beforehand, as a
# script for rSPDE makes them.

library(fracspde)
arguments <- as.integer(commandArgs(TRUE))
side <- if (is.na(arguments[1])) 200 else arguments[1]
repeats <- if (is.na(arguments[2])) 5 else arguments[2]
options(fracspde.progress = FALSE)
set.seed(1)

axis <- seq(0, 1, length.out = side)
mesh <- rspde.lattice(axis, axis)
fem <- rspde.fem(mesh)
loc <- matrix(runif(2 * side^2 %/% 4), ncol = 2)
newloc <- matrix(runif(2 * side^2), ncol = 2)
A <- rspde.basis(mesh, loc)
Aprd <- rspde.basis(mesh, newloc)
y <- simulate(rspde.matern(mesh, 0.7, 0.1, 1), loc = loc)[, 1] + rnorm(nrow(loc), sd = 0.1)

# The two sides take turns, after one call each to fill the caches.
report <- function(label, own, named) {
  time <- function(work, at) system.time(work(0.1 + at / 1000))[["elapsed"]]
  times <- sapply(0:repeats, function(at) c(time(own, at), time(named, at)))[, -1, drop = FALSE]
  middle <- apply(times, 1, median)
  cat(sprintf("%-40s %7.3f s %7.3f s %6.2f\n", label, middle[1], middle[2], middle[2] / middle[1]))
}

cat(sprintf("%-40s %9s %9s %6s\n", paste(mesh$n, "nodes"), "own", "as rSPDE", "ratio"))
domains <- list(mesh = list(mesh = mesh), "C and G" = list(C = fem$c0, G = fem$g1, d = 2))
for (type in c("covariance", "operator")) {
  own <- rspde.matern(mesh, nu = 0.7, range = 0.1, sigma = 1, m = 2, method = type)
  for (source in names(domains)) {
    named <- do.call(matern.operators, c(domains[[source]], list(
      nu = 0.7, range = 0.1, sigma = 1, m = 2, type = type, parameterization = "matern"
    )))
    label <- function(work) paste0(work, ", ", type, ", from ", source)
    report(
      label("likelihood"), function(range) rspde.loglik(update(own, range = range), y, loc, 0.1),
      function(range) rSPDE.matern.loglike(named, y, A, 0.1, range = range)
    )
    report(
      label("kriging"), function(range) predict(update(own, range = range), newloc, y, loc, 0.1),
      function(range) {
        predict(update(named, range = range), A, Aprd, y, 0.1, compute.variances = TRUE)
      }
    )
    report(
      label("10 draws"), function(range) simulate(update(own, range = range), 10),
      function(range) simulate(update(named, range = range), 10)
    )
  }
}
