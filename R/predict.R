#' Predict from a fit
#'
#' Universal kriging: the mean of trend plus field given the data, at the estimated parameters. Its
#' standard error includes the uncertainty of the fixed effects. On a mesh, those of any number of
#' rows cost at most a few factorisations.
#'
#' For the other families, the link and its standard error are those of the fit's [normal
#' approximation][fracspde_approximations] to the posterior.
#' As in [predict.glm()], `type = "response"` is the inverse link
#' of that, which is about the posterior median, and a message says once if it is over 10 % from the
#' mean. `type = "mean"` is that mean, which adds up to [rspde.total()]. Confidence limits are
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
#'   they add up to the prediction. `"probs"` gives the posterior probability of each level of an
#'   ordinal response. `"mean"` gives the posterior mean of the expected response, with its standard
#'   deviation as `se.fit` and the limits of `"response"`. `"slope"` gives the derivative of the
#'   link in `variable` through all terms, such as a fixed effect and its coefficient that varies in
#'   space.
#' @param variable For `type = "slope"`, the name of a numeric covariate.
#' @param re.form The groupings to include, as in lme4: `NULL` for all, `NA` for none, or a formula
#'   such as `~ (1 | vessel)`. Smooths and fields always stay. Levels are matched by their labels.
#'   One that the fit never saw has the effect 0, and its variance is in the standard error.
#' @param loc The coordinates of `newdata`, in any form that [rspde.fit()] takes, where they are not
#'   found as they were in the fit.
#' @param weights The weights of the new observations, for `interval = "prediction"`: one positive
#'   number or one per row. For binomial data they are the trials, and the response is a proportion.
#'   Counts take none. By default they are computed as in the fit, if `newdata` has the columns that
#'   the fit's `weights` or `cbind(successes, failures)` need, and are otherwise 1. A formula such
#'   as `~ 1 / effort` is evaluated in `newdata`.
#' @param draws `NULL` to hold the parameters at their estimates, or the result of
#'   [rspde.posterior()] or [rspde.mcmc()] to average over them. A chain gives up to 100 draws,
#'   evenly spaced. Intervals then rest on the mean and variance of that mixture.
#' @param part For [a delta model][rspde.delta], `NULL` for the whole response, or 1 or 2. For
#'   [a joint model][fracspde_joint], the name of a response, or `NULL` for a list of all.
#' @param terms For `type = "terms"`, the labels or numbers of the terms; by default all.
#' @param na.action What to do with incomplete rows of `newdata`. [na.omit()] leaves them out.
#' @param dispersion,scale A dispersion, or its root, to use in place of that of the fit,
#'   `sigma(object)^2`. All variances are multiplied by their ratio, and no estimate changes.
#' @param df The degrees of freedom of Student's quantiles, for all but simulated limits.
#' @param pred.var For Gaussian data, the variances of the noise in new observations. They replace
#'   `weights`.
#' @param rankdeficient,tol,verbose What to do where a fit has aliased effects, and a new row
#'   departs from their relation in the data by more than the share `tol`: warn (`"warnif"` or
#'   `"simple"`), give `NA` (`"NA"`), do both (`"NAwarn"`), or list such rows in the attribute
#'   `"non-estim"`. `verbose = TRUE` counts them in a message.
#' @param ... Not used.
#' @return As [predict.lm()]: a vector, a matrix with the columns `fit`, `lwr` and `upr`, or with
#'   `se.fit = TRUE` a list of `fit`, `se.fit`, `df` and `residual.scale`. Terms with an `interval`
#'   give that list with `lwr` and `upr`.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' predict(fit, data.frame(year = c(1900.5, 1975)), interval = "prediction")
#' @export
predict.fracspde_fit <- function(object, newdata = NULL, se.fit = FALSE,
                                 interval = c("none", "confidence", "prediction"), level = 0.95,
                                 type = c("link", "response", "terms", "probs", "mean", "slope"),
                                 loc = NULL, weights = NULL,
                                 draws = NULL, ..., re.form = NULL, part = NULL, terms = NULL,
                                 na.action = stats::na.pass, dispersion = NULL, scale = NULL,
                                 df = Inf, pred.var = NULL, rankdeficient = "warnif", tol = 1e-6,
                                 verbose = FALSE, variable = NULL) {
  check_dots_empty(...)
  if (is_joint(object)) {
    return(for_views(predict.fracspde_fit))
  }
  object <- current_fit(object, "object")
  if (is_grid(newdata)) {
    # A grid keeps its shape.
    if (!identical(or_else(match.fun(na.action)), stats::na.fail)) na.action <- NULL
    return(on_grid(predict.fracspde_fit, as.list(environment())))
  }
  se.fit <- check_flag(se.fit, "se.fit")
  interval <- check_choice(interval, c("none", "confidence", "prediction"), "interval")
  level <- check_probability(level, "level")
  type <- check_choice(type, eval(formals(predict.fracspde_fit)$type), "type")
  check_type_options(object, interval, type, variable)
  # visreg has no generic to extend, and gives only the variables of the formula.
  if (called_from("visreg", parent.frame()) && !is.null(newdata)) {
    return(predict_trend(object, newdata, se.fit, interval, level, type))
  }
  ratio <- prediction_ratio(fit_part(object, part), dispersion, scale, interval, draws)
  chosen <- predicted_part(object, part, type, interval)
  whole <- object
  object <- chosen$fit
  if (all(!is.null(draws), interval == "prediction", !is.null(object[["parts"]]))) {
    abort("With `draws`, take the limits of a delta model's new observations from `simulate()`.")
  }
  fitted <- is.null(newdata) && is.null(loc)
  rows <- target_rows(object, newdata, loc, re.form)
  weights <- given_weights(object, weights, newdata)
  weights <- observation_weights(object, weights, rows, newdata, interval == "prediction")
  aliased <- check_estimable(object, rows, rankdeficient, tol, verbose)
  kept <- if (!fitted) rows_after(na.action, rows$complete)
  form <- list(
    se.fit = se.fit, interval = interval, level = level, df = check_df(df), ratio = ratio,
    weights = weights, noise = check_pred_var(object, pred.var, nrow(rows$x)), targets = rows,
    rows = result_rows(object, kept, aliased$missing)
  )
  slopes <- if (type == "slope") slope_rows(object, whole, newdata, loc, re.form, variable)
  found <- predictions(
    c(chosen, list(whole = whole, part = part)), type, form, draws, terms, slopes
  )
  structure(found, "non-estim" = if (length(aliased$marked) > 0) match(aliased$marked, kept))
}

# The predictions of a `type`, from the `fit` that was `chosen` as a `part` of the `whole`.
predictions <- function(chosen, type, form, draws, terms, slopes) {
  fit <- chosen$fit
  rows <- form$targets
  variance <- any(form$se.fit, form$interval != "none", type == "probs")
  krige <- function(rows) {
    krige_over_draws(fit, rows, variance, draws, chosen$what, chosen$whole, chosen$part)
  }
  response <- function() {
    kriged <- krige(rows)
    if (is.null(draws) && called_by_user(predict.fracspde_fit)) {
      mention_mean(fit, kriged, rows, chosen$what)
    }
    c(kriged, list(shift = intensity_shift(fit, rows)))
  }
  shaped <- function(kriged) shape_prediction(kriged$fit %||% fit, kriged, rows, type, form)
  switch(type,
    link = shaped(krige(rows)),
    response = shaped(response()),
    slope = shaped(krige_slope(fit, rows, slopes, krige, draws)),
    terms = shape_terms(fit, krige_terms(fit, rows, krige, terms), form),
    probs = shape_probabilities(krige(rows), rows$names, form),
    mean = shape_mean(
      krige_response(fit, rows, chosen$what, draws, chosen$whole, chosen$part), krige, form
    )
  )
}

# `form` has what predict() was asked for: `se.fit`, `interval`, `level`, `df`, the `ratio` of the
# variances, the `weights` or the `noise` of new observations, the `targets`, and a function that
# pads or drops `rows`.
shape_terms <- function(object, kriged, form) {
  intercept <- object$coefficients[names(object$coefficients) == "(Intercept)"]
  constant <- function(x) structure(form$rows(x), constant = sum(intercept))
  if (!form$se.fit && form$interval == "none") {
    return(constant(kriged$mean))
  }
  half <- stats::qt((1 + form$level) / 2, form$df) * interval_sd(object, kriged$variance, form)
  limits <- if (form$interval != "none") list(lwr = kriged$mean - half, upr = kriged$mean + half)
  with_errors(object, constant(kriged$mean), sqrt(kriged$variance), form, lapply(limits, constant))
}

# The mean that was `found`, with any limits from what `krige()` gives.
shape_mean <- function(found, krige, form) {
  fit <- stats::setNames(found$mean, form$targets$names)
  if (form$interval != "none") {
    kriged <- krige(form$targets)
    fit <- cbind(fit, interval_limits(kriged$fit, kriged, form, kriged$fit))
    colnames(fit) <- c("fit", "lwr", "upr")
  }
  se <- stats::setNames(found$se, form$targets$names)
  if (form$se.fit) with_errors(found$fit, form$rows(fit), se, form) else form$rows(fit)
}

shape_probabilities <- function(kriged, names, form) {
  if (kriged$fit$family$family != "ordinal" || form$se.fit || form$interval != "none") {
    abort("`type = \"probs\"` needs an ordinal fit, and has no `se.fit` or `interval`.")
  }
  form$rows(`rownames<-`(level_probabilities(kriged$fit, kriged$mean, kriged$variance), names))
}

with_errors <- function(object, fit, se, form, limits = NULL) {
  c(list(fit = fit, se.fit = form$rows(se) * sqrt(form$ratio)), limits, list(
    df = form$df, residual.scale = stats::sigma(object) * sqrt(form$ratio)
  ))
}

# The `fit` to predict from and, if that is a delta model, `what` of it. The mean of a catch may
# depend on both predictors.
predicted_part <- function(fit, part, type, interval) {
  chosen <- fit_part(fit, part, "object", if (type == "terms") "`type = \"terms\"`")
  role <- chosen$family$role %||% "whole"
  if (interval == "prediction" && role != "whole") {
    abort("A new observation has both parts of a delta model. Leave `part` out for its interval.")
  }
  if (type %in% c("response", "mean") && role == "amount") {
    return(list(fit = fit, what = "mean"))
  }
  list(fit = chosen, what = "whole")
}

check_type_options <- function(fit, interval, type, variable) {
  if (type != "slope" && !is.null(variable)) abort("`variable` needs `type = \"slope\"`.")
  linear <- fit$family$link == "identity" && type != "slope"
  if (interval == "prediction" && !type %in% c("response", "mean") && !linear) {
    abort("A new observation has no link scale. Use `type = \"response\"` for its interval.")
  }
}

# Kriged values in the shapes of predict.lm().
shape_prediction <- function(object, kriged, rows, type, form) {
  scale <- if (type == "response" && length(kriged$mean) > 0) {
    object
  } else {
    list(family = stats::gaussian())
  }
  link <- kriged$mean + (kriged[["shift"]] %||% 0)
  fit <- stats::setNames(inverse_link(scale, form$targets)(link), rows$names)
  if (form$interval != "none") {
    fit <- cbind(fit, interval_limits(object, kriged, form, scale))
    colnames(fit) <- c("fit", "lwr", "upr")
  }
  if (!form$se.fit) {
    return(form$rows(fit))
  }
  slope <- inverse_link_slope(scale, form$targets, link)
  se <- stats::setNames(sqrt(kriged$variance) * slope, rows$names)
  with_errors(object, form$rows(fit), se, form)
}

# The trend in the shapes of predict.lm().
predict_trend <- function(fit, newdata, se.fit, interval, level, type, ...) {
  if (interval == "prediction") {
    abort("A new observation needs its place and its groups. Give them to `predict()`.")
  }
  found <- trend_link(fit, newdata, ...)
  kriged <- list(mean = found$mean, centre = found$mean, variance = found$se^2)
  shape_prediction(fit, kriged, list(names = rownames(newdata)), type, list(
    se.fit = se.fit, interval = interval, level = level, df = Inf, ratio = 1, rows = identity
  ))
}

# The standard deviation of the linear predictor, or of a new Gaussian observation.
interval_sd <- function(fit, variance, form) {
  noise <- if (form$interval == "prediction") {
    form$noise %||% (form$ratio * at_rows(fit, form$targets)$sigma.e^2 / form$weights)
  }
  sqrt(form$ratio * variance + noise %||% 0)
}

interval_limits <- function(fit, kriged, form, scale) {
  kind <- family_kind(fit$family)
  if (form$interval == "prediction" && !kind$exact) {
    if (is.finite(form$df)) abort("The limits of these new data are simulated. Leave `df` out.")
    zero <- which(kriged$mean == -Inf)
    kriged$centre[zero] <- NA
    limits <- kind$limits(at_rows(fit, form$targets), kriged, form$weights, form$level)
    limits[zero, ] <- 0
    return(limits)
  }
  limits <- wald_limits(kriged$centre, interval_sd(fit, kriged$variance, form), form$level, form$df)
  # Under separation, the interval is unbounded on the side towards which the effect diverges.
  gap <- kriged$mean - kriged$centre
  limits[which(gap < 0), 1] <- -Inf
  limits[which(gap > 0), 2] <- Inf
  inverse_link(scale, form$targets)(limits)
}
