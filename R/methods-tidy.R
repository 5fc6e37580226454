#' A fit as tidy data frames
#'
#' Methods for the generics that broom uses. [fracspde_packages] lists the other packages that take
#' a fit, such as emmeans and ggeffects.
#'
#' @param x A fit from [rspde.fit()].
#' @param effects `"fixed"` for the fixed effects, `"field"` for the field and the noise, or
#'   `"random"` for the groupings and the smooths.
#' @param conf.int `TRUE` to add confidence limits.
#' @param conf.level Their level, between 0 and 1.
#' @param exponentiate `TRUE` for the exponentials of the fixed effects and of their limits, such as
#'   odds ratios. Standard errors stay on the scale of the link, and other `effects` as they are.
#' @param data The data of the fit, to keep all their columns. By default the result has the model
#'   frame and the coordinates. Rows that the fit left out get `NA`.
#' @param newdata New rows, as for [predict()][predict.fracspde_fit].
#' @param se_fit `TRUE` to add standard errors.
#' @param interval `"none"`, `"confidence"` or `"prediction"`.
#' @param type.predict The scale of the predictions, `"link"` or `"response"`.
#' @param type.residuals The type of `.resid`, as for [residuals()][residuals.fracspde_fit], but not
#'   `"partial"`. For `newdata` it can only be `"response"`.
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param ... `augment()` passes on the arguments of `predict()`, such as `re.form`. Others are
#'   ignored, as these generics require.
#' @return `tidy()` gives a row for each parameter, and `glance()` one row for the fit. `augment()`
#'   gives the rows with `.fitted`, the prediction of trend plus field; `.resid` where they have
#'   the response; and on request `.se.fit`, `.lower` and `.upper`. `sf` points stay `sf`.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' tidy(fit, effects = "field", conf.int = TRUE)
#' glance(fit)
#' head(augment(fit, se_fit = TRUE))
#' @export
#' @method tidy fracspde_fit
tidy.fracspde_fit <- function(x, effects = c("fixed", "field", "random"), conf.int = FALSE,
                              conf.level = 0.95, ..., part = NULL, exponentiate = FALSE) {
  effects <- check_choice(effects, c("fixed", "field", "random"), "effects")
  summary <- summary(x, level = check_probability(conf.level, "conf.level"), part = part)
  table <- if (effects == "fixed") summary$coefficients else summary[[effects]][, 1:2, drop = FALSE]
  colnames(table) <- c("estimate", "std.error", "statistic", "p.value")[seq_len(ncol(table))]
  result <- data.frame(term = as.character(rownames(table)), table, row.names = NULL)
  if (check_flag(conf.int, "conf.int")) {
    limits <- unname(stats::confint(x, level = conf.level, type = effects, part = part))
    result[c("conf.low", "conf.high")] <- list(limits[, 1], limits[, 2])
  }
  if (check_flag(exponentiate, "exponentiate") && effects == "fixed") {
    ratios <- names(result) %in% c("estimate", "conf.low", "conf.high")
    result[ratios] <- lapply(result[ratios], exp)
  }
  result
}

#' @rdname tidy.fracspde_fit
#' @export
#' @method glance fracspde_fit
glance.fracspde_fit <- function(x, ..., part = NULL) {
  loglik <- stats::logLik(current_fit(x, "x", all = TRUE), part = part)
  x <- fit_part(x, part, "x", all = TRUE)
  meshes <- unique(do.call(c, lapply(parts_of(x), function(part) meshes_of(part$model))))
  data.frame(
    sigma = if (is_joint(x)) NA_real_ else stats::sigma(x), df = attr(loglik, "df"),
    logLik = as.numeric(loglik),
    AIC = stats::AIC(x), BIC = stats::BIC(x), nobs = stats::nobs(x),
    nodes = sum(vapply(meshes, mesh_size, 0L)), converged = x$converged,
    deviance = if (is_joint(x)) NA_real_ else or_else(stats::deviance(x), NA_real_),
    df.residual = stats::df.residual(x)
  )
}

#' @rdname tidy.fracspde_fit
#' @export
#' @method augment fracspde_fit
augment.fracspde_fit <- function(x, data = NULL, newdata = NULL, se_fit = FALSE,
                                 interval = c("none", "confidence", "prediction"),
                                 conf.level = 0.95, type.predict = c("link", "response"), ...,
                                 type.residuals = "response", part = NULL) {
  if (is_joint(x)) {
    return(for_views(augment.fracspde_fit))
  }
  if (is_grid(newdata)) abort("`newdata` must be a table. `predict()` takes a grid.")
  # Rows are matched by their number, so nothing needs padding.
  x <- unpadded(current_fit(x, "x"))
  types <- c("response", "quantile", "working", "pearson", "deviance")
  type.residuals <- check_choice(type.residuals, types, "type.residuals")
  passed <- setdiff(names(formals(predict.fracspde_fit)), c("type", "level", "se.fit", "na.action"))
  passed <- list(...)[intersect(...names(), passed)]
  if (is.null(newdata) && !is.null(passed$loc)) abort("`loc` needs `newdata` to add columns to.")
  predict <- function(...) do.call(stats::predict, c(list(x, newdata, part = part, ...), passed))
  found <- predict(
    se.fit = check_flag(se_fit, "se_fit"), interval = interval, level = conf.level,
    type = check_choice(type.predict, c("link", "response"), "type.predict")
  )
  if (!se_fit) found <- list(fit = found)
  added <- as.data.frame(unname(as.matrix(found$fit)))
  names(added) <- c(".fitted", ".lower", ".upper")[seq_along(added)]
  added$.se.fit <- unname(found$se.fit)
  if (type.residuals != "response") {
    if (is_process(x) || !is.null(newdata %||% passed$re.form %||% passed$draws)) {
      abort("`type.residuals` must be \"response\", but for the fitted values of a response.")
    }
    added$.resid <- unname(stats::residuals(x, type.residuals, part = part))
  } else if (length(y <- part_response(x, newdata, part)) > 0) {
    same <- family_kind(x$family)$exact
    added$.resid <- y - if (same) added$.fitted else unname(predict(type = "response"))
  }
  with_columns(x, data, newdata, added)
}

# The rows that augment() was given, or those of the fit `x`, with the columns that it `added`.
with_columns <- function(x, data, newdata, added) {
  rows <- as_table(newdata %||% data %||% fit_table(x), if (is.null(newdata)) "data" else "newdata")
  if (is.null(newdata) && !is.null(data)) {
    if (nrow(rows) != x$total) abort("`data` must be the ", x$total, " rows given to the fit.")
    added <- added[match(seq_len(x$total), x$number), , drop = FALSE]
  }
  for (name in names(added)) rows[[name]] <- added[[name]]
  rows
}

# The response of a fit or of one `part`, in the fitted rows or in `newdata`; NULL if that lacks it.
part_response <- function(fit, newdata, part) {
  if (is_process(fit)) {
    return(NULL)
  }
  y <- if (is.null(newdata)) fit$y else new_response(parts_of(fit)[[1]], newdata)
  if (is.null(y) || is.null(part) || is.null(fit[["parts"]])) {
    return(y)
  }
  if (part == 1) as.numeric(y > 0) else replace(y, y == 0, NA)
}

# As in the fit, a binomial response is a proportion, and a factor's first level is a failure.
new_response <- function(fit, newdata) {
  newdata <- plain_table(as_table(newdata, "newdata"))
  response <- attr(fit$terms, "predvars")[[2]]
  columns <- intersect(all.vars(response), fit$variables)
  if (length(columns) == 0 || !all(columns %in% names(newdata))) {
    return(NULL)
  }
  fitted <- fit$frame[[1]]
  # Predictions do not need the response, so one that cannot be read does not stop them.
  y <- or_else({
    newdata <- like_columns(newdata, fit$responses %||% fit$frame[1], response)
    y <- suppressWarnings(evaluate_variable(response, newdata, environment(fit$terms)))
    if (!is.null(fit$family$levels)) {
      match(as.character(y), fit$family$levels)
    } else if (inherits(y, "Surv")) {
      ifelse(unclass(y)[, "status"] == 1, unclass(y)[, 1], NA)
    } else if (is.factor(fitted)) {
      match(as.character(y), levels(fitted)) > 1
    } else {
      as_numbers(if (is.logical(y)) y + 0 else y, "The response", unit_of(fitted))
    }
  })
  if (NROW(y) == nrow(newdata)) as.numeric(if (NCOL(y) == 2) y[, 1] / rowSums(y) else y)
}

# The model frame with the coordinates and the replicates.
fit_table <- function(fit) {
  if (is_process(fit)) {
    process <- fit$process
    table <- table_maker(process)(process$points)
    return(replace(table, process$used, surface_table(process, process$points, process$used)))
  }
  table <- structure(stats::model.frame(fit), terms = NULL, na.action = NULL)
  if (!is.null(fit$loc)) {
    view <- map_view(fit)
    sites <- fit$loc
    if (fit_space(fit)$manifold == "S2") sites <- view$flat(sites)
    columns <- lapply(as.data.frame(sites), as_times, fit$geometry$time)
    table[view$labels[seq_len(ncol(sites))]] <- columns
  }
  if (!is.null(fit$repl)) table$.repl <- fit$repl
  table
}

#' @export
generics::tidy

#' @export
generics::glance

#' @export
generics::augment
