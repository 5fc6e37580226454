# What insight needs to know of a fit. ggeffects, marginaleffects and performance ask it.

#' @exportS3Method insight::get_data
get_data.fracspde_fit <- function(x, effects = "all", ...) used_columns(current_fit(x, "x"))

#' @exportS3Method insight::find_formula
find_formula.fracspde_fit <- function(x, ...) {
  fit <- current_fit(x, "x")
  written <- function(kind) unique(vapply(of_kind(fit$latent, kind), `[[`, "", "written"))
  terms <- lapply(parts_of(fit), `[[`, "terms")
  offsets <- function(terms) as.list(attr(terms, "variables"))[attr(terms, "offset") + 1]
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
  switch(type,
    model = attr(stats::logLik(x), "df"), residual = , analytical = stats::df.residual(x), Inf
  )
}

#' @exportS3Method insight::get_deviance
get_deviance.fracspde_fit <- function(x, ...) stats::deviance(x)

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.fracspde_fit <- function(x, estimator = NULL, REML = FALSE,
                                           check_response = FALSE, ...) {
  fit <- current_fit(x, "x")
  exact <- family_kind(fit$family)$exact
  if (isTRUE(REML)) estimator <- "REML"
  # As for glm(), other families have one likelihood, whatever performance asks for.
  if (exact && !is.null(estimator)) {
    estimator <- check_choice(toupper(estimator), c("ML", "REML"), "estimator")
  }
  loglik <- stats::logLik(fit, REML = if (exact && !is.null(estimator)) estimator == "REML")
  if (exact && check_flag(check_response, "check_response")) loglik + log_jacobian(fit) else loglik
}

# The log Jacobian that insight adds for a transformed response. It depends on the response alone.
log_jacobian <- function(fit) {
  formula <- stats::reformulate("1", fit$terms[[2]], env = environment(fit$terms))
  if (is.null(fit$responses)) {
    return(0)
  }
  plain <- do.call(stats::lm, list(formula, take_rows(fit$responses, weighted_rows(fit))))
  c(insight::get_loglikelihood(plain, check_response = TRUE) - insight::get_loglikelihood(plain))
}

#' @exportS3Method insight::get_residuals
get_residuals.fracspde_fit <- function(x, type = "response", weighted = FALSE, ...) {
  if (is_process(x)) abort("The points of a pattern have no residuals. See `?rspde.lgcp`.")
  if (!check_flag(weighted, "weighted")) {
    return(stats::residuals(unpadded(x), type))
  }
  stats::residuals(unpadded(x), "deviance")[weighted_rows(x)]
}

# With `data` that lack the places or the groups, the default is the trend.
#' @exportS3Method insight::get_predicted
get_predicted.fracspde_fit <- function(x, data = NULL, predict = "expectation", ci = NULL,
                                       include_random = "default", ..., vcov = NULL, part = NULL) {
  fit <- unpadded(current_fit(x, "x"))
  predict <- check_choice(predict, c("expectation", "response", "link", "prediction"), "predict")
  rows <- data %||% used_columns(fit)
  if (called_from("ggeffects", parent.frame())) {
    # Versions without get_predictions() do not pass on these arguments of ggpredict().
    asked <- list(dynGet("type", "fixed"), dynGet("interval", "confidence"))
    check_adjusted(asked[[1]], asked[[2]])
    ci <- dynGet("ci.lvl", 0.95)
    include_random <- "trend"
  }
  whole <- includes_random(fit, data, include_random, vcov)
  type <- if (predict == "link") "link" else "response"
  interval <- if (predict == "prediction") "prediction" else "confidence"
  limited <- !is.null(ci) && !is.na(ci)
  if (!limited) interval <- "none"
  level <- if (limited) check_probability(ci, "ci") else 0.95
  found <- if (whole) {
    re.form <- if (is_formula(include_random)) include_random
    stats::predict(fit, data, limited, interval, level, type, re.form = re.form, part = part)
  } else {
    check_whole_trend(part = part)
    trend <- with_covariance(whole_trend(fit), vcov, fit)
    groups <- if (!isFALSE(include_random)) names(rows)
    predict_trend(fit, rows, limited, interval, level, type, trend = trend, groups = groups)
  }
  values <- cbind(if (limited) found$fit else found)
  limits <- if (limited) data.frame(SE = found$se.fit, CI_low = values[, 2], CI_high = values[, 3])
  structure(
    unname(values[, 1]),
    ci_data = limits, ci = if (limited) ci, data = rows, predict = predict,
    class = c("get_predicted", "numeric")
  )
}

# Whether get_predicted() needs more than the trend. A formula names the groupings to keep.
includes_random <- function(fit, data, include_random, vcov) {
  whole <- if (identical(include_random, "default")) {
    is.null(data) || !is.null(or_else(target_rows(fit, data)))
  } else if (!identical(include_random, "trend")) {
    is_formula(include_random) || check_flag(include_random, "include_random")
  }
  if (isTRUE(whole) && !is.null(vcov) && !all(terms_with(fit$latent, "trend"))) {
    abort("`vcov` does not cover fields and groups. Leave it out, or use `include_random = FALSE`.")
  }
  isTRUE(whole) && is.null(vcov)
}
