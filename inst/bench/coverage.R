# How often the intervals of fixed effects cover, on simulated measurements, counts, presences and
# catches.
#
#   Rscript inst/bench/coverage.R [SETS]
#
# Names of cases after SETS, such as `presence`, run those alone.
#
# The fields are exact Matérn fields with range 0.3 and standard deviation 1 on the unit square.
# All of their parameters are estimated, and no fit is left out for a warning.

library(fracspde)
options(fracspde.progress = FALSE)

arguments <- commandArgs(trailingOnly = TRUE)
sets <- as.integer(c(arguments, 200)[1])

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
if (length(arguments) > 1) cases <- cases[match.arg(arguments[-1], names(cases), TRUE)]

simulate_data <- function(case, n, nu, seed) {
  set.seed(seed)
  d <- data.frame(x = runif(n), y = runif(n), a = rnorm(n))
  t <- sqrt(8 * nu) * as.matrix(dist(d[1:2])) / 0.3
  correlation <- ifelse(t == 0, 1, 2^(1 - nu) / gamma(nu) * t^nu * besselK(t, nu))
  field <- drop(crossprod(chol(correlation), rnorm(n)))
  d$z <- case[[2]](case[[1]]$linkinv(truth[1] + truth[2] * d$a + field))
  d
}

fit_data <- function(case, d) suppressWarnings(rspde.fit(z ~ a, d, ~ x + y, family = case[[1]]))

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

print(round(t(vapply(cases, coverage, numeric(6))), 3))
