# Binomial data.

# As in glm(), `y` becomes the proportion of successes, and `weights` include the `trials`.
read_binomial <- function(rows) {
  y <- rows$y
  if (is.factor(y)) y <- y != levels(y)[1]
  if (!(is.numeric(y) || is.logical(y)) || NCOL(y) > 2) {
    abort(
      "The response `", names(rows$frame)[1], "` must be 0 or 1, logical, a factor, proportions ",
      "or `cbind(successes, failures)` for the binomial family, not ", describe(y), "."
    )
  }
  weights <- rows$weights %||% rep(1, NROW(y))
  if (NCOL(y) == 2) {
    refuse_rows(rows, rowSums(y < 0) > 0, "has a negative count", "Give successes and failures.")
    refuse_rows(rows, rowSums(is_fractional(y)) > 0, "is fractional", "Give whole counts.")
    trials <- rowSums(round(y))
    rows$weights <- weights * trials
    y <- round(y[, 1]) / pmax(trials, 1)
  } else {
    y <- as.numeric(y)
    advice <- "Give the trials as `weights`, or use `cbind(successes, failures)`."
    refuse_rows(rows, y < 0, "is negative", "Use 0 for a failure.")
    refuse_rows(rows, y > 1, "is above 1", paste("It must be a proportion.", advice))
    # Weights on single trials need not be whole.
    single <- all(y %in% 0:1) && any(is_fractional(weights), na.rm = TRUE)
    trials <- if (single) rep(1, length(y)) else weights
    uneven <- is_fractional(y * trials) | is_fractional(trials)
    refuse_rows(rows, uneven, "gives a fractional number of successes", advice)
  }
  rows[c("y", "trials")] <- list(unname(y), pmax(round(unname(trials)), 1))
  rows
}

link_variances <- c(logit = pi^2 / 3, probit = 1, cloglog = pi^2 / 6)

# The largest `sigma` that single trials can tell from infinity; NULL for other data. The link's
# noise is then under 3 % of the variance, and the likelihood may rise without end towards a
# threshold model. Laplace's approximation has no such limit.
largest_sigma <- function(problem) {
  if (propagates_presences(problem)) 6 * sqrt(link_variances[[problem$family$link]])
}

propagates_presences <- function(problem) are_presences(problem) && problem$approximation == "ep"

are_presences <- function(problem) {
  identical(problem$family$family, "binomial") &&
    all(problem$response %in% 0:1, problem$trials == 1)
}

binomial_kind <- function() {
  glm_kind(
    make = stats::binomial, links = c("logit", "probit", "cloglog"), read = read_binomial,
    weights = "trials",
    tails = function(fit, mu, lower) {
      count_tails(stats::pbinom, round(fit$y * fit$trials), lower, fit$trials, mu)
    },
    surprise = function(mu, y, values) -log(abs(1 - y - mu)),
    link_noise = function(fit, values, mu, weight) {
      link_variances[[fit$family$link]] * mean(1 / fit$trials[fit$weights > 0])
    }
  )
}
