# What DHARMa needs to know of a fit. It takes binomial data as counts of successes.

dharma_fit <- function(object) {
  fit <- current_fit(object, "object")
  if (is_process(fit)) {
    abort(
      "DHARMa needs a response, which a pattern lacks. Use `residuals(type = \"quantile\")`, ",
      "which has a value for each cell, or give `simulate()` to spatstat's `envelope()`."
    )
  }
  fit
}

# All simulations share one draw of the terms and the fixed effects. With a draw for each, the data
# would have been used twice, and the residuals would be too close to the middle.
#' @exportS3Method DHARMa::getSimulations
getSimulations.fracspde_fit <- function(object, nsim = 1, type = "normal", ...) {
  fit <- dharma_fit(object)
  if (type[1] != "normal") abort("DHARMa cannot fit this model again. Use `refit = FALSE`.")
  columns <- rep(1, check_draw_count(nsim, "nsim", length(fit$y)))
  repeated <- function(x) x[, columns, drop = FALSE]
  rows <- target_rows(fit, NULL)
  draw <- draw_link(fit, rows, 1, TRUE)
  eta <- repeated(draw)
  if (!is.null(fit[["parts"]])) attr(eta, "parts") <- lapply(attr(draw, "parts"), repeated)
  weights <- observation_weights(fit, NULL, rows, NULL, TRUE)
  as_dharma_rows(fit, family_kind(fit$family)$respond(fit, eta, weights))
}

#' @exportS3Method DHARMa::getObservedResponse
getObservedResponse.fracspde_fit <- function(object, ...) {
  fit <- dharma_fit(object)
  as_dharma_rows(fit, fit$y)
}

# Residuals are plotted against the trend, since they are correlated with a field's estimate.
#' @exportS3Method DHARMa::getFitted
getFitted.fracspde_fit <- function(object, ...) {
  fit <- dharma_fit(object)
  take_rows(inverse_link(fit, fit)(fitted_trend(fit)), weighted_rows(fit))
}

#' @exportS3Method DHARMa::getResiduals
getResiduals.fracspde_fit <- function(object, ...) dharma_residuals(object, "response")

dharma_residuals <- function(object, type) {
  fit <- dharma_fit(object)
  unname(stats::residuals(unpadded(fit), type))[weighted_rows(fit)]
}

#' @exportS3Method DHARMa::getFixedEffects
getFixedEffects.fracspde_fit <- function(object, ...) stats::coef(object)

# The method of DHARMa::getFamily(), which tells counts by the name of their family.
dharma_family <- function(object, ...) {
  family <- stats::family(object)
  counts <- c(poisson = "poisson", nbinom = "nbinom2")[(family$positive %||% family)$family]
  if (is.na(counts)) family else replace(family, "family", unname(counts))
}

as_dharma_rows <- function(fit, y) {
  take_rows(if (has_trials(fit$family)) round(y * fit$trials) else y, weighted_rows(fit))
}
