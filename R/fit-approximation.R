#' How the terms are integrated out
#'
#' Unless the data are Gaussian, the likelihood is an integral over the fields, groupings and
#' smooths that has no closed form. `control = list(approximation = )` in [rspde.fit()] and
#' [rspde.lgcp()] chooses how it is approximated. `fit$approximation` and `summary()` say which
#' ran; for Gaussian data it is `"exact"`.
#'
#' * `"laplace"` is Laplace's approximation, as in lme4 and sdmTMB: a normal distribution at the
#'   mode of the terms. It is good where each level or node sees many informative rows. For single
#'   trials and sparse counts it underestimates a variance, or else runs to a huge one.
#' * `"ep"` is expectation propagation: a normal distribution that has each row's posterior mean
#'   and variance, given the other rows. It is accurate for such data too, and exact if the only
#'   term is one grouping without slopes. It takes up to about three times as long.
#' * `"auto"` is `"laplace"` with `subgrid = FALSE` or `model = NULL`, which reproduce those
#'   packages, and otherwise `"ep"`.
#'
#' Every function uses the posterior of the method that ran. So `predict()` gives the posterior mean
#' of the link after `"ep"`, and its mode after `"laplace"`. Draws, totals and cross-validation are
#' centred on the mean under both. Compare likelihoods only under one method.
#'
#' Presences may bound `sigma` only from below. Expectation propagation stops it at six times the
#' standard deviation of the link's noise, which is 10.9 for the logit, and the fit then warns.
#'
#' A fit by Laplace's approximation ends with a sweep or two of expectation propagation, and warns
#' if that would move an estimate by over one standard error.
#'
#' @examples
#' set.seed(1)
#' d <- data.frame(g = gl(200, 3))
#' d$y <- rbinom(600, 1, plogis(rnorm(200, sd = 2)[d$g]))
#' fit <- rspde.fit(y ~ (1 | g), d,
#'   model = NULL, family = binomial(), control = list(approximation = "ep")
#' )
#' coef(fit, type = "random")
#' @name fracspde_approximations
NULL

choose_approximation <- function(settings) {
  asked <- settings$control$approximation
  if (family_kind(settings$family)$exact) {
    return("exact")
  }
  if (asked != "auto") asked else if (settings$subgrid) "ep" else "laplace"
}

# Laplace's approximation is far off if expectation propagation would move an estimate by more
# standard errors than this.
most_laplace_error <- 1
# The misfit at which the sweeps for that end. The first often reaches it.
rough_misfit <- 0.3

# That distance for a `run`, by a Newton step on the difference of the gradients. It is zero under
# any other method. A unit ridge limits the step of a parameter that the data hardly determine.
laplace_error <- function(run, problem) {
  if (problem$approximation != "laplace" || length(problem$terms) == 0) {
    return(0)
  }
  gradient <- function(approximation) {
    problem$approximation <- approximation
    rust("derivatives",
      model = run_model(run, problem), theta = run$theta, eta = run$eta,
      accuracy = if (approximation == "ep") rough_misfit
    )$gradient
  }
  own <- if (run$log_prior == 0) run$gradient else gradient("laplace")
  pull <- tryCatch(gradient("ep") - own, fracspde_accuracy_error = function(e) NULL)
  if (is.null(pull)) {
    return(Inf)
  }
  free <- !has_vanished(run$table, run$theta)
  information <- run$information[free, free, drop = FALSE] + diag(sum(free))
  covariance <- inverse_information(information)
  max(0, abs(covariance %*% pull[free]) / sqrt(diag(covariance)))
}

laplace_concern <- function(run, problem) {
  error <- laplace_error(run, problem)
  if (error > most_laplace_error) {
    paste0(
      "Laplace's approximation is far off for these data, so the variances and the fixed effects ",
      "are not reliable", if (is.finite(error)) {
        paste0(": a better one would move one by about ", signif(error, 2), " standard errors")
      }, ". Use `control = list(approximation = \"ep\")`."
    )
  }
}
