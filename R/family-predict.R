# New observations of the families that are not Gaussian.

glm_forecast <- function(fit, held, values, limits, ...) {
  family <- family_spec(fit$family, values, rows = list(limits = limits))
  rust("forecast", family = family, mean = held$mean, sd = held$se, ...)
}

# The family's parameters in those rows of a fit from at_rows() that are `known`.
known_values <- function(fit, known) {
  lapply(family_list(fit), function(value) if (length(value) == 1) value else value[known])
}

has_values <- function(fit) !is.na(Reduce(`+`, family_list(fit), 0))

# The limits of prediction intervals, for normal linear predictors. Missing rows stay missing.
response_limits <- function(fit, kriged, trials, level, forecast = glm_forecast) {
  known <- !is.na(kriged$centre + trials) & has_values(fit)
  limits <- matrix(NA_real_, length(known), 2)
  held <- kriged$moments %||% data.frame(mean = kriged$centre, se = sqrt(kriged$variance))
  limits[known, ] <- base::t(forecast(fit, held[known, ], known_values(fit, known), NULL,
    trials = trials[known], probabilities = c(1 - level, 1 + level) / 2
  ))
  limits
}

# A response for each element of a matrix of linear predictors. They use R's random stream.
draw_responses <- function(fit, eta, trials) {
  known <- stats::complete.cases(eta, trials) & has_values(fit)
  zero <- known & eta[, 1] == -Inf
  eta[!known, ] <- NA
  eta[zero, ] <- 0
  known <- known & !zero
  eta[known, ] <- rust("respond",
    family = family_spec(fit$family, known_values(fit, known)), eta = eta[known, , drop = FALSE],
    trials = trials[known], seed = core_seed()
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
