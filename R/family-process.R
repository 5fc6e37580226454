# A point pattern as Poisson data, by the device of Berman and Turner. A piece of the window is a
# zero that is weighted by its area. A point has a tiny weight, and the reciprocal of that as its
# response.

process_family <- function() `$<-`(stats::poisson(), "process", TRUE)

# The logarithm of the intensity that a fit expects on each piece. Under expectation propagation,
# minus the expected points are the slope of the working log-density at the posterior mean.
piece_intensity <- function(fit) {
  at <- piece_rows(fit)
  eta <- fit$mode$eta[at]
  working <- fit$mode$working
  if (is.null(working)) {
    return(eta)
  }
  log(pmax(working[at, 1] * (eta - working[at, 2]) / fit$weights[at], exp(eta) / 2))
}

prepare_process <- function(problem, decomposition) {
  y <- problem$response
  weights <- problem$rows$weights
  effects <- poisson_effects(problem$basis, weights * y, weights * exp(problem$rows$offset))
  c(problem, list(
    separation = find_separation(problem), scales = list(sd = 1, noise = 1),
    start = list(effects = effects)
  ))
}

# Approximate effects of a Poisson process with these `counts` and `exposures`, by damped Newton
# steps. The full steps of glm.fit() overflow where a covariate has a narrow peak.
poisson_effects <- function(basis, counts, exposures) {
  if (ncol(basis) == 0 || !is.finite(log(sum(exposures)))) {
    return(numeric(ncol(basis)))
  }
  effects <- colMeans(basis) * log(sum(counts) / sum(exposures))
  for (step in 1:30) {
    means <- exposures * exp(drop(basis %*% effects))
    slope <- crossprod(basis, counts - means)
    move <- qr.coef(qr(crossprod(basis * sqrt(means)), tol = 1e-12), slope)
    move <- drop(replace(move, is.na(move), 0))
    if (sum(move * slope) < 1e-6) break
    effects <- effects + move / max(1, basis %*% move / 2)
  }
  effects
}

# A pattern says less of the smoothness than measurements do. So a standard error of log(nu) is
# reported from this size, half of that at which fit_concerns() reports it.
vague_smoothness <- 0.75

smoothness_concern <- function(fit, problem) {
  par <- fit$parameters
  vague <- which(par$kind == "nu" & par$se > vague_smoothness & par$se <= 2 * vague_smoothness)
  limits <- signif(exp(wald_limits(par$estimate[vague], par$se[vague], 0.95)), 2)
  sprintf(
    "The pattern does not determine `%s`, which may be anything from %s to %s. %s",
    names(par$estimate)[vague], limits[, 1], limits[, 2], "Give it, as in `rspde.matern(nu = 1)`."
  )
}

process_kind <- function() {
  no_response <- function(...) {
    abort(
      "A pattern has no new observation at a given place. `simulate()` without `newdata` gives ",
      "patterns, and `interval = \"confidence\"` the limits of the intensity."
    )
  }
  list(
    exact = FALSE, read = read_numeric_response, prepare = prepare_process,
    blocks = poisson_kind()$blocks, surprise = poisson_kind()$surprise, weights = "repeats",
    link_noise = poisson_kind()$link_noise,
    concern = smoothness_concern, limits = no_response, respond = no_response
  )
}
