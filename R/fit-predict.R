#' Predict from a fit
#'
#' Universal kriging: the mean of trend plus field given the data, at the estimated parameters. Its
#' standard error includes the uncertainty of the fixed effects, and comes from one selected
#' inversion, so a grid of a million cells takes seconds.
#'
#' @param object A fit from [rspde.fit()].
#' @param newdata A data frame or `sf` points with the covariates, the coordinates and, for a fit
#'   with replicates, their column. By default, the rows of the fit. A row with `NA` gets `NA`.
#'   A `stars` or `terra` grid gives [a grid][fracspde_data].
#' @param se.fit `TRUE` for the standard errors of trend plus field, without measurement noise.
#' @param interval `"none"`, `"confidence"` for trend plus field, or `"prediction"` for a new
#'   observation.
#' @param level The level of the intervals, between 0 and 1.
#' @param type `"link"` or `"response"`; for Gaussian data they are the same.
#' @param loc The coordinates of `newdata`, in any form that [rspde.fit()] takes, where they are not
#'   found as they were in the fit.
#' @param weights The weights of the new observations, for `interval = "prediction"`: one positive
#'   number or one per row. By default 1, or without `newdata` those of the fit.
#' @param ... Not used.
#' @return As [predict.lm()]: a vector, a matrix with the columns `fit`, `lwr` and `upr`, or with
#'   `se.fit = TRUE` a list of `fit`, `se.fit`, `df` (infinite) and `residual.scale`.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' predict(fit, data.frame(year = c(1900.5, 1975)), interval = "prediction")
#' @export
predict.fracspde_fit <- function(object, newdata = NULL, se.fit = FALSE,
                                 interval = c("none", "confidence", "prediction"), level = 0.95,
                                 type = c("link", "response"), loc = NULL, weights = NULL, ...) {
  check_dots_empty(...)
  check_format(object, "object")
  if (is_grid(newdata)) {
    return(on_grid(predict.fracspde_fit, as.list(environment())))
  }
  se.fit <- check_flag(se.fit, "se.fit")
  interval <- check_choice(interval, c("none", "confidence", "prediction"), "interval")
  level <- check_probability(level, "level")
  check_choice(type, c("link", "response"), "type")
  rows <- target_rows(object, newdata, loc)
  weights <- new_weights(weights, rows)
  kriged <- krige_rows(object, rows, se.fit || interval != "none")
  fit <- stats::setNames(kriged$mean, rows$names)
  if (interval != "none") {
    noise <- if (interval == "prediction") object$sigma.e^2 / weights else 0
    fit <- cbind(fit, wald_limits(fit, sqrt(kriged$variance + noise), level))
    colnames(fit) <- c("fit", "lwr", "upr")
  }
  pad <- function(x) stats::napredict(if (is.null(newdata) && is.null(loc)) object$na.action, x)
  if (!se.fit) {
    return(pad(fit))
  }
  se <- stats::setNames(sqrt(kriged$variance), rows$names)
  list(fit = pad(fit), se.fit = pad(se), df = Inf, residual.scale = object$sigma.e)
}

new_weights <- function(weights, rows) {
  if (is.null(weights)) {
    return(rows$weights %||% 1)
  }
  if (!is.numeric(weights) || !length(weights) %in% c(1, nrow(rows$x)) || !isTRUE(all(weights > 0))) {
    abort("`weights` must be one positive number, or one for each of the ", nrow(rows$x), " rows.")
  }
  weights
}
