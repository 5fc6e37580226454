# Fits to simulated measurements, counts, presences and catches.
#
#   Rscript inst/bench/coverage.R intervals [SETS]   how often the fixed effects are covered
#   Rscript inst/bench/coverage.R subgrid [SETS]     the estimate of nu with and without `subgrid`
#
# Names of cases after SETS, such as `presence`, run those alone.
#
# The fields are exact Matérn fields with range 0.3 and standard deviation 1 on the unit square.
# All of their parameters are estimated, and no fit is left out for a warning.

library(fracspde)
options(fracspde.progress = FALSE)

arguments <- commandArgs(trailingOnly = TRUE)
study <- match.arg(arguments[1], c("intervals", "subgrid"))
sets <- as.integer(c(arguments[-1], if (study == "intervals") 200 else 40)[1])

truth <- c(0.5, 0.5)
cases <- list(
  gaussian = list(gaussian(), function(mu) rnorm(length(mu), mu, 0.5)),
  presence = list(binomial(), function(mu) rbinom(length(mu), 1, mu)),
  poisson = list(poisson(), function(mu) rpois(length(mu), mu)),
  nbinom = list(rspde.nbinom(), function(mu) rnbinom(length(mu), 3, mu = mu)),
  Gamma = list(Gamma("log"), function(mu) rgamma(length(mu), 3, 3 / mu)),
  tweedie = list(rspde.tweedie(), function(mu) {
    rgamma(length(mu), rpois(length(mu), 2 * sqrt(mu)), scale = sqrt(mu) / 2)
  })
)
if (length(arguments) > 2) cases <- cases[match.arg(arguments[-(1:2)], names(cases), TRUE)]

simulate_data <- function(case, n, nu, seed) {
  set.seed(seed)
  d <- data.frame(x = runif(n), y = runif(n), a = rnorm(n))
  t <- sqrt(8 * nu) * as.matrix(dist(d[1:2])) / 0.3
  correlation <- ifelse(t == 0, 1, 2^(1 - nu) / gamma(nu) * t^nu * besselK(t, nu))
  field <- drop(crossprod(chol(correlation), rnorm(n)))
  d$z <- case[[2]](case[[1]]$linkinv(truth[1] + truth[2] * d$a + field))
  d
}

# One coarse mesh that ignores the sites, so that the variance between the nodes matters.
axis <- c(-0.5, -0.3, -0.15, seq(-0.05, 1.05, length.out = 17), 1.15, 1.3, 1.5)
model <- rspde.matern(rspde.lattice(axis, axis))

fit_data <- function(case, d, ...) {
  suppressWarnings(rspde.fit(z ~ a, d, ~ x + y, model, case[[1]], ...))
}

coverage <- function(case) {
  one <- function(seed) {
    fit <- fit_data(case, simulate_data(case, 250, 0.8, seed))
    covers <- function(limits) unname(limits[, 1] < truth & truth < limits[, 2])
    c(
      adjusted = covers(confint(fit)), wald = covers(confint(fit, adjust = FALSE)),
      converged = fit$converged, slope = coef(fit)[[2]]
    )
  }
  rowMeans(vapply(seq_len(sets), one, numeric(6)))
}

smoothness <- function(case, nu) {
  one <- function(seed) {
    d <- simulate_data(case, 600, nu, seed)
    estimate <- function(subgrid) coef(fit_data(case, d, subgrid = subgrid), "field")
    c(with = estimate(TRUE)[["nu"]], without = estimate(FALSE)[["nu"]])
  }
  found <- vapply(seq_len(sets), one, numeric(2))
  c(nu = nu, median = apply(found, 1, median), log.error = rowMeans(abs(log(found / nu))))
}

if (study == "intervals") {
  print(round(t(vapply(cases, coverage, numeric(6))), 3))
} else {
  cases$gaussian <- NULL
  for (nu in c(0.4, 1)) print(round(t(vapply(cases, smoothness, numeric(5), nu = nu)), 2))
}
