#' Residuals and deviance
#'
#' These are defined as for [glm()], given the predictions of the fields, groupings and smooths. The
#' default is the response less its fitted value, in every family. All but the quantile residuals
#' are smaller than errors of prediction, which [rspde.cv()] gives.
#'
#' Quantile residuals are standard normal if the model is right, whatever the family. They are
#' random: they take one draw of the field given the data, and spread a discrete response over its
#' step of the distribution function.
#'
#' The deviance is not divided by the dispersion, so for Gaussian data it is the weighted sum of
#' squared residuals, and for lognormal data that of their logarithms. For the whole of
#' [a delta model][rspde.delta] it is the deviance of presence plus that of the amounts over their
#' dispersion. For [a pattern][rspde.lgcp], residuals and deviance are those of the counts in its
#' cells. To compare fits with random terms, use [anova()][anova.fracspde_fit], not their deviances.
#'
#' @inheritParams fracspde_fit
#' @param object A fit from [rspde.fit()].
#' @param type For `residuals()`, `"response"`, `"quantile"`, `"working"`, `"pearson"`, `"deviance"`
#'   or `"partial"`. The last has a column for each term, and a pattern has none. For `weights()`,
#'   `"prior"` or `"working"`.
#' @param seed For quantile residuals: `NULL` to use R's random stream, or a whole number.
#' @param part For a delta model, `NULL` for the whole response, or 1 or 2. In the second part, a
#'   zero has the residual `NA`. Partial residuals and working weights need a part.
#' @return `residuals()` and `weights()` give a value for each row. `df.residual()` is the number of
#'   rows, or of a pattern's cells, less that of the fixed effects and the covariance parameters.
#' @examples
#' d <- data.frame(year = as.numeric(time(discoveries)), count = as.numeric(discoveries))
#' fit <- rspde.fit(count ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5), family = poisson())
#' deviance(fit)
#' qqnorm(residuals(fit, "quantile", seed = 1))
#' @export
residuals.fracspde_fit <- function(object, type = c(
                                     "response", "quantile", "working", "pearson", "deviance",
                                     "partial"
                                   ), seed = NULL, ..., part = NULL) {
  if (is_joint(object)) {
    return(for_views(residuals.fracspde_fit))
  }
  check_dots_empty(...)
  # visreg adds them to the link.
  if (missing(type) && called_from("visreg", parent.frame())) type <- "working"
  type <- check_choice(type, eval(formals(residuals.fracspde_fit)$type), "type")
  fit <- unpadded(current_fit(object, "object"))
  chosen <- fit_part(fit, part, "object", if (type == "partial") "`type = \"partial\"`")
  if (is_process(fit)) {
    return(cell_residuals(fit, type, seed))
  }
  values <- switch(type,
    quantile = with_seed(seed, part_quantiles(fit, part)),
    partial = c(row_residuals(fitted_rows(fit, part), "working")) + centred_terms(unpadded(chosen)),
    row_residuals(fitted_rows(fit, part), type)
  )
  if (identical(chosen$family$role, "amount")) values[fit$y == 0] <- NA
  if (!is.matrix(values)) names(values) <- rownames(fit$frame)
  stats::naresid(object$na.action, values)
}

#' @rdname residuals.fracspde_fit
#' @export
deviance.fracspde_fit <- function(object, ..., part = NULL) {
  if (is_joint(object)) {
    return(for_views(deviance.fracspde_fit))
  }
  sum(stats::residuals(unpadded(current_fit(object, "object")), "deviance", part = part)^2,
    na.rm = TRUE
  )
}

#' @rdname residuals.fracspde_fit
#' @export
df.residual.fracspde_fit <- function(object, ..., part = NULL) {
  fit <- fit_part(object, part, "object", all = TRUE)
  of_terms <- unlist(lapply(parts_of(fit), function(part) part$parameters$term > 0))
  (nrow(fit$process$cells) %||% fit$nobs) - fit$rank - sum(of_terms)
}

#' @rdname residuals.fracspde_fit
#' @export
weights.fracspde_fit <- function(object, type = c("prior", "working"), ..., part = NULL) {
  if (is_joint(object)) {
    return(for_views(weights.fracspde_fit))
  }
  working <- check_choice(type, c("prior", "working"), "type") == "working"
  fit <- fit_part(object, part, "object", if (working) "`type = \"working\"`")
  values <- fit[["weights"]] %||% if (!family_kind(fit$family)$exact) rep(1, length(fit$y))
  if (working) {
    if (is_process(fit)) abort("A pattern has no weights of `type = \"working\"`. Leave it out.")
    rows <- fitted_rows(unpadded(current_fit(object)), part)
    values <- unname(rows$weights * rows$slope^2 / rows$variance)
  }
  if (!is.null(values)) stats::napredict(fit$na.action, values)
}

# The fit without its `na.action`, so that results are not padded for the rows that it left out.
unpadded <- function(fit) with_parts(fit, function(x) replace(x, "na.action", list(NULL)))

# Under the Poisson link, the distribution of an amount depends on both predictors.
part_quantiles <- function(fit, part) {
  if (is.null(part) || is.null(fit[["parts"]])) {
    return(drawn_residuals(fit))
  }
  eta <- attr(draw_link(fit, target_rows(fit, NULL), 1, TRUE), "parts")
  if (part == 2) eta[[2]] <- delta_logs(fit, eta[[1]], eta[[2]])$amount[[1]]
  quantile_residuals(fit_part(fit, part), eta[[part]])
}

# The terms as lm() gives them: centred on their means if the model has an intercept.
centred_terms <- function(fit) {
  terms <- stats::predict(fit, type = "terms")
  means <- colMeans(terms) * attr(fit$terms, "intercept")
  structure(sweep(terms, 2, means), constant = attr(terms, "constant") + sum(means))
}

cell_residuals <- function(fit, type, seed) {
  if (type == "partial") abort("A pattern has no residuals of `type = \"partial\"`.")
  values <- if (type == "quantile") {
    with_seed(seed, drawn_residuals(fit))
  } else {
    counts <- cell_points(fit, piece_intensity(fit))
    cells <- list(y = counts$observed, family = stats::poisson())
    row_residuals(family_moments(cells, counts$expected), type)
  }
  structure(values, cells = table_maker(fit$process)(fit$process$cells))
}

# The residuals of `rows` from family_moments().
row_residuals <- function(rows, type) {
  error <- rows$y - rows$mean
  if (type == "deviance" && is.null(rows$deviance)) {
    abort("This family has no deviance. Use `residuals(type = \"quantile\")`, or `logLik()`.")
  }
  switch(type,
    response = error,
    working = error / rows$slope,
    pearson = error * sqrt(rows$weights / rows$variance),
    deviance = (rows$sign %||% sign(error)) * sqrt(pmax(rows$deviance, 0))
  )
}

# family_moments() at the fitted values. Those of a whole delta model include the dispersion.
fitted_rows <- function(fit, part = NULL) {
  chosen <- fit_part(fit, part, "object")
  if (is.null(chosen[["parts"]])) {
    eta <- if (!is.null(plain_kind(chosen$family)[["mean"]])) stats::predict(chosen)
    return(family_moments(chosen, stats::fitted(fit, part = part), eta))
  }
  presence <- fitted_rows(fit, 1)
  amount <- fitted_rows(fit, 2)
  dispersion <- stats::sigma(fit)^2
  mean <- presence$mean * amount$mean
  # The weights of some families divide the variance of an amount, and do not repeat its row.
  within <- dispersion * amount$variance / (fit$trials %||% 1)
  list(
    y = fit$y, mean = mean, slope = mean,
    weights = if (is.null(fit$trials)) presence$weights else 1,
    variance = presence$mean * within + presence$variance * amount$mean^2,
    deviance = presence$deviance + amount$deviance / dispersion
  )
}

# One draw of the link `eta` of a fit's rows or cells given the data, with the quantile `residuals`
# at it and the `fit` that they belong to. Under the model they are independent and standard normal.
residual_draw <- function(fit) {
  if (is_process(fit)) {
    counts <- cell_points(fit, draw_rows(fit, rows_of(fit, piece_rows(fit)), 1, TRUE))
    eta <- log(counts$expected)
    fit <- list(y = counts$observed, family = stats::poisson())
  } else {
    eta <- draw_link(fit, target_rows(fit, NULL), 1, TRUE)
    fit <- at_rows(fit)
  }
  list(fit = fit, eta = eta, residuals = family_kind(fit$family)$residuals(fit, eta))
}

drawn_residuals <- function(fit) residual_draw(fit)$residuals
