# The field given data that are not Gaussian.
#
# Around its mode, the field is distributed as it would be given Gaussian working values, so the
# same kriging and draws serve every family.

# A smaller weight would only cost the kriging digits.
least_working_weight <- 1e-8

# The linear predictor that a fit has for the rows `use`, to start from; NULL if it lacks some.
known_predictor <- function(fit, use) {
  eta <- fit$mode$eta[match(use, fit$mode$use)]
  if (!anyNA(eta)) eta
}

# The mode of the field given the rows `use`. A stored mode has a `value` while it is current.
field_mode <- function(fit, use) {
  if (identical(use, fit$mode$use) && !is.null(fit$mode$value)) {
    return(fit$mode)
  }
  rows <- own_rows(fit, use)
  rust("laplace_mode",
    model = model_spec(fit$model), family = fitted_family(fit), response = fit$y[use],
    observed = list(points = rows$loc, replicate = rows$replicate, weight = rows$weights),
    offset = trend(fit, rows), design = matrix(0, length(use), 0), subgrid = fit$subgrid,
    accuracy = step_accuracy, eta = known_predictor(fit, use)
  )
}

# The Gaussian fit that stands for the rows `use`. Its field is centred on the mode, or with
# `skewed` on the posterior mean, to the first order in the skewness of the likelihood.
working_fit <- function(fit, use, skewed) {
  weights <- numeric(length(fit$y))
  if (length(use) > 0) {
    mode <- field_mode(fit, use)
    weights[use] <- pmax(mode$weight, least_working_weight)
    fit$y[use] <- mode$eta + (mode$slope + skewed * mode$skew) / weights[use]
  }
  fit[c("family", "weights", "sigma.e", "latent")] <- list(stats::gaussian(), weights, 1, TRUE)
  fit
}
