#' Leverage and influence
#'
#' These count the fields, groupings and smooths as part of the fit, with their parameters held. For
#' a fit without those they are the values of [glm()], but at the dispersion of maximum likelihood.
#'
#' A row's leverage is the weight of its own response in its fitted value: `w v / (1 + w v)`, for
#' its working weight `w` and the variance `v` of its link given the other rows. The sum of all is
#' the effective number of coefficients, by which Cook's distance is scaled. The standardised
#' residual of Gaussian data is the error of [leave-one-out prediction][rspde.cv] over its standard
#' deviation.
#'
#' `profile()` gives an error that says what serves instead.
#'
#' @param model,fitted A fit from [rspde.fit()].
#' @param type `"deviance"` or `"pearson"`. A family that has no deviance takes the latter.
#' @param part For [a delta model][rspde.delta], 1 or 2. For [a joint model][fracspde_joint], the
#'   name of a response.
#' @param ... Not used.
#' @return A number for each row.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' sum(hatvalues(fit))
#' d$year[abs(rstandard(fit)) > 2.5]
#' @importFrom stats hatvalues rstandard cooks.distance profile
#' @export
hatvalues.fracspde_fit <- function(model, ..., part = NULL) {
  if (is_joint(model)) {
    return(for_views(hatvalues.fracspde_fit))
  }
  check_dots_empty(...)
  stats::naresid(model$na.action, row_influence(model, part)$leverage)
}

#' @rdname hatvalues.fracspde_fit
#' @export
rstandard.fracspde_fit <- function(model, type = c("deviance", "pearson"), ..., part = NULL) {
  if (is_joint(model)) {
    return(for_views(rstandard.fracspde_fit))
  }
  check_dots_empty(...)
  rows <- row_influence(model, part)
  if (missing(type) && is.null(rows$deviance)) type <- "pearson"
  residuals <- row_residuals(rows, check_choice(type, c("deviance", "pearson"), "type"))
  stats::naresid(model$na.action, rows$scale * residuals)
}

#' @rdname hatvalues.fracspde_fit
#' @export
cooks.distance.fracspde_fit <- function(model, ..., part = NULL) {
  if (is_joint(model)) {
    return(for_views(cooks.distance.fracspde_fit))
  }
  check_dots_empty(...)
  rows <- row_influence(model, part)
  odds <- rows$leverage / (1 - rows$leverage)
  found <- (rows$scale * row_residuals(rows, "pearson"))^2 * odds / sum(rows$leverage)
  stats::naresid(model$na.action, found)
}

#' @rdname hatvalues.fracspde_fit
#' @export
profile.fracspde_fit <- function(fitted, ...) {
  abort(
    "A fit has no `profile()`. `confint()` gives intervals, and `rspde.mcmc()` the whole ",
    "distribution of each parameter. For one value, give it in `rspde.matern()` and compare the ",
    "fits by `anova()`."
  )
}

# fitted_rows() with the `leverage` of each, and the `scale` that standardises its residual.
row_influence <- function(model, part) {
  whole <- unpadded(current_fit(model, "model"))
  fit <- fit_part(whole, part, "model", "Leverage")
  if (is_process(fit)) abort("A pattern has no leverages. Use `residuals()` for its cells.")
  if (is_paired(whole$family)) {
    abort("Under the Poisson link a row has no leverage. Use `residuals(type = \"quantile\")`.")
  }
  rows <- fitted_rows(whole, part)
  left <- leave_one_out(fit)
  variance <- replace(0 * fit$y, left$at, replace(left$variance, is.na(left$variance), Inf))
  odds <- variance * rows$weights * rows$slope^2 / rows$variance / dispersion_of(fit)
  leverage <- stats::setNames(1 / (1 + 1 / odds), rownames(fit$frame))
  scale <- ifelse(
    leverage < 1 & rows$weights > 0, 1 / sqrt(dispersion_of(fit) * (1 - leverage)), NA
  )
  c(rows, list(leverage = leverage, scale = scale))
}
