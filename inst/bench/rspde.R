# How far the covariances of the models with rSPDE's names are from the Matern function, beside
# those of the package rSPDE if it is installed.
#
#   Rscript inst/bench/rspde.R [file for all cases]
#
# An error is the largest difference, over all nodes, in the covariance with one point, for a field
# of variance one. On a mesh the reference is the folded Matern function, so the error of the
# elements counts too.

library(Matrix)
packages <- c("fracspde", if (requireNamespace("rSPDE", quietly = TRUE)) "rSPDE")
if (length(packages) == 1) cat("rSPDE is not installed, so these are our errors alone.\n")
range <- 0.3

on_mesh <- function(mesh, d) {
  fem <- fracspde::rspde.fem(mesh)
  nodes <- as.matrix(mesh$loc)[, seq_len(d), drop = FALSE]
  middle <- which.min(rowSums((nodes - 0.5)^2))
  folded <- getExportedValue("fracspde", sprintf("folded.matern.covariance.%dd", d))
  list(
    exact = function(nu) {
      folded(nodes, nodes[rep(middle, mesh$n), ], sqrt(8 * nu) / range, nu, 1, N = 2)
    },
    approximate = function(package, nu, m, type) {
      model <- getExportedValue(package, "matern.operators")(
        nu = nu, range = range, sigma = 1, C = fem$c0, G = fem$g1, d = d, m = m,
        parameterization = "matern", type_rational_approximation = type
      )
      impulse <- as.numeric(seq_len(mesh$n) == middle)
      if (package == "fracspde") {
        return(fracspde::Sigma.mult(model, impulse))
      }
      rowSums(matrix(solve(forceSymmetric(model$Q), rep_len(impulse, nrow(model$Q))), mesh$n))
    }
  )
}

lags <- seq(0, 1, length.out = 201)
side <- seq(0, 1, length.out = 41)
domains <- list(
  "line, no mesh" = list(
    exact = function(nu) fracspde::matern.covariance(lags, sqrt(8 * nu) / range, nu, 1),
    approximate = function(package, nu, m, type) {
      getExportedValue(package, "matern.rational.cov")(lags, m, sqrt(8 * nu) / range, nu, 1, type)
    }
  ),
  "201 nodes on a line" = on_mesh(fracspde::rspde.lattice(lags), 1),
  "41 by 41 nodes" = on_mesh(fracspde::rspde.lattice(side, side), 2)
)

cases <- expand.grid(
  m = 1:6, type = c("brasil", "chebfun", "chebfunLB"),
  nu = c(0.2, 0.4, 0.6, 0.8, 1.2345, 1.7, 2.3), domain = names(domains), stringsAsFactors = FALSE
)
for (rows in split(seq_len(nrow(cases)), cases[c("nu", "domain")])) {
  domain <- domains[[cases$domain[rows[1]]]]
  exact <- as.vector(domain$exact(cases$nu[rows[1]]))
  for (package in packages) {
    cases[rows, package] <- vapply(rows, FUN.VALUE = 0, function(at) {
      found <- domain$approximate(package, cases$nu[at], cases$m[at], cases$type[at])
      max(abs(as.vector(found) - exact))
    })
  }
}

cat("Median error by order\n")
print(aggregate(cases[packages], cases[c("m", "domain")], median), digits = 3, row.names = FALSE)
if (length(packages) == 2) {
  cat("\nOur error over rSPDE's\n")
  spread <- function(x) round(c(least = min(x), median = median(x), most = max(x)), 4)
  ratio <- list(ratio = cases$fracspde / cases$rSPDE)
  print(aggregate(ratio, cases[c("type", "domain")], spread), row.names = FALSE)
}
if (length(commandArgs(TRUE)) > 0) write.csv(cases, commandArgs(TRUE)[1], row.names = FALSE)
