# What insight needs to know of a fit. ggeffects, marginaleffects and performance ask it.

#' @exportS3Method insight::get_data
get_data.fracspde_fit <- function(x, effects = "all", ...) own_variables(current_fit(x, "x"))

#' @exportS3Method insight::find_formula
find_formula.fracspde_fit <- function(x, ...) {
  fit <- current_fit(x, "x")
  written <- function(kind) unique(vapply(of_kind(fit$latent, kind), `[[`, "", "written"))
  terms <- lapply(parts_of(fit), `[[`, "terms")
  offsets <- function(own) as.list(attr(own, "variables"))[attr(own, "offset") + 1]
  labels <- c(
    unlist(lapply(terms, labels)), written("smooth"),
    vapply(do.call(c, lapply(terms, offsets)), deparse1, "")
  )
  env <- environment(terms[[1]])
  conditional <- stats::reformulate(
    if (length(labels) > 0) unique(labels) else "1", terms[[1]][[2]],
    attr(terms[[1]], "intercept") == 1, env
  )
  bar <- function(text) stats::as.formula(call("~", str2lang(text)[[2]]), env)
  random <- lapply(written("grouping"), bar)
  formulas <- list(conditional = conditional)
  if (length(random) > 0) formulas$random <- if (length(random) == 1) random[[1]] else random
  structure(formulas, class = c("insight_formula", "list"))
}

# The method of insight::find_transformation(), which can read the response as text.
response_transformation <- function(x, ...) {
  insight::find_transformation(deparse1(parts_of(current_fit(x, "x"))[[1]]$terms[[2]]))
}

#' @exportS3Method insight::link_function
link_function.fracspde_fit <- function(x, ...) current_fit(x, "x")$family$linkfun

#' @exportS3Method insight::link_inverse
link_inverse.fracspde_fit <- function(x, ...) current_fit(x, "x")$family$linkinv

#' @exportS3Method insight::model_info
model_info.fracspde_fit <- function(x, ...) {
  info <- NextMethod()
  name <- x$family$family
  if (name %in% c("delta", "lognormal", "nbinom")) {
    info[c("link_function", "is_logit", "is_linear")] <- list("log", FALSE, FALSE)
    info[c("is_count", "is_negbin", "is_hurdle")] <- as.list(name == c("nbinom", "nbinom", "delta"))
  }
  replace(info, "is_mixed", list(is_mixed_model.fracspde_fit(x)))
}

#' @exportS3Method insight::is_mixed_model
is_mixed_model.fracspde_fit <- function(x) !all(trend_terms(current_fit(x, "x")))

#' @exportS3Method insight::is_converged
is_converged.fracspde_fit <- function(x, ...) current_fit(x, "x")$converged

#' @exportS3Method insight::get_statistic
get_statistic.fracspde_fit <- function(x, ...) {
  table <- tidy.fracspde_fit(x)
  found <- data.frame(Parameter = table$term, Statistic = table$statistic)
  structure(found, statistic = "z-statistic")
}

#' @exportS3Method insight::get_df
get_df.fracspde_fit <- function(x, type = "residual", ...) {
  count <- attr(stats::logLik(x), "df")
  switch(type, model = count, residual = stats::nobs(x) - count, Inf)
}

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.fracspde_fit <- function(x, ...) stats::logLik(x)

#' @exportS3Method insight::get_residuals
get_residuals.fracspde_fit <- function(x, type = "response", ...) {
  if (is_process(x)) abort("The points of a pattern have no residuals. See `?rspde.lgcp`.")
  stats::residuals(unpadded(x), type)
}

# With `data` that lack the places or the groups, the default is the trend.
#' @exportS3Method insight::get_predicted
get_predicted.fracspde_fit <- function(x, data = NULL, predict = "expectation", ci = NULL,
                                       include_random = "default", ...) {
  fit <- unpadded(current_fit(x, "x"))
  predict <- check_choice(predict, c("expectation", "response", "link", "prediction"), "predict")
  if (called_from("ggeffects", parent.frame())) {
    # Versions without get_predictions() do not pass on these arguments of ggpredict().
    asked <- list(dynGet("type", "fixed"), dynGet("interval", "confidence"))
    check_adjusted(asked[[1]], asked[[2]])
    ci <- dynGet("ci.lvl", 0.95)
    include_random <- FALSE
  }
  if (identical(include_random, "default")) {
    include_random <- is.null(data) || !is.null(or_else(target_rows(fit, data)))
  }
  type <- if (predict == "link") "link" else "response"
  interval <- if (predict == "prediction") "prediction" else "confidence"
  limited <- !is.null(ci) && !is.na(ci)
  if (!limited) interval <- "none"
  level <- if (limited) check_probability(ci, "ci") else 0.95
  found <- if (check_flag(include_random, "include_random")) {
    stats::predict(fit, data, limited, interval, level, type)
  } else {
    predict_trend(fit, data %||% own_variables(fit), limited, interval, level, type)
  }
  values <- cbind(if (limited) found$fit else found)
  limits <- if (limited) data.frame(SE = found$se.fit, CI_low = values[, 2], CI_high = values[, 3])
  structure(
    unname(values[, 1]),
    ci_data = limits, ci = if (limited) ci, data = data %||% own_variables(fit), predict = predict,
    class = c("get_predicted", "numeric")
  )
}
