#' Predict from a fit
#'
#' Universal kriging: the mean of trend plus field given the data, at the estimated parameters. Its
#' standard error includes the uncertainty of the fixed effects. On a mesh, those of any number of
#' rows cost at most a few factorisations.
#'
#' For the other families, the link is predicted at the mode of the field, with the standard error
#' of the normal approximation there. As in [predict.glm()], `type = "response"` is the inverse link
#' of that, which is about the posterior median; [rspde.total()] gives means. Confidence limits are
#' transformed in the same way. Prediction limits are quantiles of 4000 fixed simulations of a new
#' response, and need `type = "response"`.
#'
#' @param object A fit from [rspde.fit()].
#' @param newdata A data frame, or `sf` points or [polygons][fracspde_areas], with the covariates,
#'   the coordinates and, for a fit with replicates, their column. By default, the rows of the fit.
#'   A row with `NA` gets `NA`.
#'   A `stars` or `terra` grid gives [a grid][fracspde_data]. A field in time needs its column too,
#'   which may hold any time.
#' @param se.fit `TRUE` for the standard errors of trend plus field, without measurement noise.
#' @param interval `"none"`, `"confidence"` for trend plus field, or `"prediction"` for a new
#'   observation.
#' @param level The level of the intervals, between 0 and 1.
#' @param type `"link"` or `"response"`, which for Gaussian data are the same, or `"terms"` for a
#'   matrix with a column for each fixed term, smooth, grouping and field, on the scale of the link.
#'   The columns are not centred: with the offset and the attribute `"constant"`, the intercept,
#'   they add up to the prediction.
#' @param re.form The groupings to include, as in lme4: `NULL` for all, `NA` for none, or a formula
#'   such as `~ (1 | vessel)`. Smooths and fields always stay. Levels are matched by their labels.
#'   One that the fit never saw has the effect 0, and its variance is in the standard error.
#' @param loc The coordinates of `newdata`, in any form that [rspde.fit()] takes, where they are not
#'   found as they were in the fit.
#' @param weights The weights of the new observations, for `interval = "prediction"`: one positive
#'   number or one per row. For binomial data they are the trials, and the response is a proportion.
#'   Counts take none. By default they are computed as in the fit, if `newdata` has the columns that
#'   the fit's `weights` or `cbind(successes, failures)` need, and are otherwise 1.
#' @param draws `NULL` to hold the parameters at their estimates, or draws from [rspde.mcmc()] to
#'   average over up to 100 of them, evenly spaced. Intervals then rest on the mean and variance of
#'   that mixture.
#' @param part For [a delta model][rspde.delta], `NULL` for the whole response, or 1 or 2.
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
                                 type = c("link", "response", "terms"), loc = NULL, weights = NULL,
                                 draws = NULL, ..., re.form = NULL, part = NULL) {
  check_dots_empty(...)
  object <- current_fit(object, "object")
  if (is_grid(newdata)) {
    return(on_grid(predict.fracspde_fit, as.list(environment())))
  }
  se.fit <- check_flag(se.fit, "se.fit")
  interval <- check_choice(interval, c("none", "confidence", "prediction"), "interval")
  level <- check_probability(level, "level")
  type <- check_choice(type, c("link", "response", "terms"), "type")
  check_interval_scale(object, interval, type)
  # visreg has no generic to extend, and gives only the variables of the formula.
  if (called_from("visreg", parent.frame()) && !is.null(newdata)) {
    return(predict_trend(object, newdata, se.fit, interval, level, type))
  }
  chosen <- predicted_part(object, part, type, interval)
  object <- chosen$fit
  own <- is.null(newdata) && is.null(loc)
  rows <- target_rows(object, newdata, loc, re.form)
  weights <- observation_weights(object, weights, rows, newdata, interval == "prediction")
  variance <- se.fit || interval != "none"
  krige <- function(rows) krige_over_draws(object, rows, variance, draws, chosen$what)
  if (type == "terms") {
    return(shape_terms(object, krige_terms(object, rows, krige), own, se.fit))
  }
  kriged <- krige(rows)
  if (type == "response") kriged$shift <- intensity_shift(object, rows)
  shape_prediction(kriged$fit, kriged, rows$names, own, se.fit, interval, level, type, weights)
}

shape_terms <- function(object, kriged, own, se.fit) {
  pad <- function(x) stats::napredict(if (own) object$na.action, x)
  intercept <- object$coefficients[names(object$coefficients) == "(Intercept)"]
  fit <- structure(pad(kriged$mean), constant = sum(intercept))
  if (!se.fit) {
    return(fit)
  }
  se <- pad(sqrt(kriged$variance))
  list(fit = fit, se.fit = se, df = Inf, residual.scale = stats::sigma(object))
}

# The `fit` to predict from and, if that is a delta model, `what` of it. The mean of a catch may
# depend on both predictors.
predicted_part <- function(fit, part, type, interval) {
  own <- fit_part(fit, part, "object", if (type == "terms") "`type = \"terms\"`")
  role <- own$family$role %||% "whole"
  if (interval == "prediction" && role != "whole") {
    abort("A new observation has both parts of a delta model. Leave `part` out for its interval.")
  }
  if (type == "response" && role == "amount") {
    return(list(fit = fit, what = "mean"))
  }
  list(fit = own, what = "whole")
}

check_interval_scale <- function(fit, interval, type) {
  if (type == "terms" && interval != "none") {
    abort("`type = \"terms\"` takes no `interval`. Use `se.fit = TRUE`.")
  }
  if (interval == "prediction" && type == "link" && !family_kind(fit$family)$exact) {
    abort("A new observation has no link scale. Use `type = \"response\"` for its interval.")
  }
}

# Kriged values in the shapes of predict.lm(). The fit's `own` rows are padded for `na.action`.
shape_prediction <- function(object, kriged, names, own, se.fit, interval, level, type, weights) {
  scale <- if (type == "response" && length(kriged$mean) > 0) object$family else stats::gaussian()
  link <- kriged$mean + (kriged[["shift"]] %||% 0)
  fit <- stats::setNames(inverse_link(scale)(link), names)
  if (interval != "none") {
    fit <- cbind(fit, interval_limits(object, kriged, interval, level, weights, scale))
    colnames(fit) <- c("fit", "lwr", "upr")
  }
  pad <- function(x) stats::napredict(if (own) object$na.action, x)
  if (!se.fit) {
    return(pad(fit))
  }
  slope <- if (scale$link == "identity") 1 else replace(scale$mu.eta(link), which(link == -Inf), 0)
  se <- stats::setNames(sqrt(kriged$variance) * slope, names)
  list(fit = pad(fit), se.fit = pad(se), df = Inf, residual.scale = stats::sigma(object))
}

# The trend in the shapes of predict.lm().
predict_trend <- function(fit, newdata, se.fit, interval, level, type) {
  if (interval == "prediction") {
    abort("A new observation needs its place and its groups. Give them to `predict()`.")
  }
  found <- trend_link(fit, newdata)
  kriged <- list(mean = found$mean, centre = found$mean, variance = found$se^2)
  shape_prediction(fit, kriged, rownames(newdata), FALSE, se.fit, interval, level, type, NULL)
}

interval_limits <- function(fit, kriged, interval, level, weights, scale) {
  if (interval == "prediction") {
    zero <- which(kriged$mean == -Inf)
    kriged$centre[zero] <- NA
    limits <- family_kind(fit$family)$limits(fit, kriged, weights, level)
    limits[zero, ] <- 0
    return(limits)
  }
  limits <- wald_limits(kriged$centre, sqrt(kriged$variance), level)
  # The data put no limit on the side to which they push an effect.
  gap <- kriged$mean - kriged$centre
  limits[which(gap < 0), 1] <- -Inf
  limits[which(gap > 0), 2] <- Inf
  inverse_link(scale)(limits)
}
