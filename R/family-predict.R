# New observations of the families that are not Gaussian.

glm_forecast <- function(fit, held, values, ...) {
  rust("forecast", family = family_spec(fit$family, values), mean = held$mean, sd = held$se, ...)
}

# The limits of prediction intervals, for normal linear predictors. Missing rows stay missing.
response_limits <- function(fit, kriged, trials, level, forecast = glm_forecast) {
  known <- !is.na(kriged$centre + trials)
  limits <- matrix(NA_real_, length(known), 2)
  held <- kriged$moments %||% data.frame(mean = kriged$centre, se = sqrt(kriged$variance))
  limits[known, ] <- base::t(forecast(fit, held[known, ], fit$family.parameters,
    trials = trials[known], probabilities = c(1 - level, 1 + level) / 2
  ))
  limits
}

# A response for each element of a matrix of linear predictors. They use R's random stream.
draw_responses <- function(fit, eta, trials) {
  known <- stats::complete.cases(eta, trials)
  zero <- known & eta[, 1] == -Inf
  eta[!known, ] <- NA
  eta[zero, ] <- 0
  known <- known & !zero
  eta[known, ] <- rust("respond",
    family = fitted_family(fit), eta = eta[known, , drop = FALSE], trials = trials[known],
    seed = core_seed()
  )
  eta
}

# Randomised quantile residuals, from a function that gives the `lower` or the upper tail of each
# row's distribution, just before its response and at it.
tail_residuals <- function(fit, tails) {
  uniform <- stats::runif(length(fit$y))
  tail <- function(lower) {
    steps <- tails(lower)
    pmin(steps[, 1] + uniform * (steps[, 2] - steps[, 1]), 1)
  }
  below <- tail(TRUE)
  residuals <- ifelse(below < 0.5, stats::qnorm(below), -stats::qnorm(tail(FALSE)))
  replace(residuals, fit$weights == 0, NA)
}
