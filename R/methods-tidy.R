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
#' @param data The data of the fit, to keep all their columns. By default the result has the model
#'   frame and the coordinates. Rows that the fit left out get `NA`.
#' @param newdata New rows, as for [predict()][predict.fracspde_fit].
#' @param se_fit `TRUE` to add standard errors.
#' @param interval `"none"`, `"confidence"` or `"prediction"`.
#' @param type.predict The scale of the predictions, `"link"` or `"response"`.
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param ... Ignored, as these generics require.
#' @return `tidy()` gives a row for each parameter, and `glance()` one row for the fit. `augment()`
#'   gives the rows with `.fitted`, the prediction of trend plus field; `.resid` for the fit's own
#'   rows; and on request `.se.fit`, `.lower` and `.upper`. `sf` points stay `sf`.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' tidy(fit, effects = "field", conf.int = TRUE)
#' glance(fit)
#' head(augment(fit, se_fit = TRUE))
#' @export
#' @method tidy fracspde_fit
tidy.fracspde_fit <- function(x, effects = c("fixed", "field", "random"), conf.int = FALSE,
                              conf.level = 0.95, ..., part = NULL) {
  effects <- check_choice(effects, c("fixed", "field", "random"), "effects")
  summary <- summary(x, level = check_probability(conf.level, "conf.level"), part = part)
  table <- if (effects == "fixed") summary$coefficients else summary[[effects]][, 1:2, drop = FALSE]
  colnames(table) <- c("estimate", "std.error", "statistic", "p.value")[seq_len(ncol(table))]
  result <- data.frame(term = as.character(rownames(table)), table, row.names = NULL)
  if (check_flag(conf.int, "conf.int")) {
    limits <- unname(stats::confint(x, level = conf.level, type = effects, part = part))
    result[c("conf.low", "conf.high")] <- list(limits[, 1], limits[, 2])
  }
  result
}

#' @rdname tidy.fracspde_fit
#' @export
#' @method glance fracspde_fit
glance.fracspde_fit <- function(x, ...) {
  x <- current_fit(x, "x")
  loglik <- stats::logLik(x)
  meshes <- unique(do.call(c, lapply(parts_of(x), function(part) meshes_of(part$model))))
  data.frame(
    sigma = stats::sigma(x), df = attr(loglik, "df"), logLik = as.numeric(loglik),
    AIC = stats::AIC(x), BIC = stats::BIC(x), nobs = stats::nobs(x),
    nodes = sum(vapply(meshes, mesh_size, 0L)), converged = x$converged
  )
}

#' @rdname tidy.fracspde_fit
#' @export
#' @method augment fracspde_fit
augment.fracspde_fit <- function(x, data = NULL, newdata = NULL, se_fit = FALSE,
                                 interval = c("none", "confidence", "prediction"),
                                 conf.level = 0.95, type.predict = c("link", "response"), ...) {
  if (is_grid(newdata)) abort("`newdata` must be a table. `predict()` takes a grid.")
  # Rows are matched by their number, so nothing needs padding.
  x <- unpadded(x)
  found <- stats::predict(x, newdata,
    se.fit = check_flag(se_fit, "se_fit"), interval = interval, level = conf.level,
    type = type.predict
  )
  if (!se_fit) found <- list(fit = found)
  added <- as.data.frame(unname(as.matrix(found$fit)))
  names(added) <- c(".fitted", ".lower", ".upper")[seq_along(added)]
  added$.se.fit <- unname(found$se.fit)
  if (is.null(newdata) && !is_process(x)) added$.resid <- unname(stats::residuals(x))
  rows <- as_table(newdata %||% data %||% own_table(x), if (is.null(newdata)) "data" else "newdata")
  if (is.null(newdata) && !is.null(data)) {
    if (nrow(rows) != x$total) abort("`data` must be the ", x$total, " rows given to the fit.")
    added <- added[match(seq_len(x$total), x$number), , drop = FALSE]
  }
  for (name in names(added)) rows[[name]] <- added[[name]]
  rows
}

# The model frame with the coordinates and the replicates.
own_table <- function(fit) {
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

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment
