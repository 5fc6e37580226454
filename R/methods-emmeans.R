# What emmeans needs to know of a fit.

#' @exportS3Method emmeans::recover_data
recover_data.fracspde_fit <- function(object, data = NULL, ..., part = NULL) {
  object <- fit_part(object, part, "object")
  curves <- Filter(Negate(is_random_smooth), of_kind(object$latent, "smooth"))
  if (length(object$coefficients) + length(curves) == 0) {
    abort("The fit has no fixed effect or smooth to take means of. See `ranef()` for its groups.")
  }
  sources <- c(parts_of(object), lapply(curves, `[[`, "source"))
  terms <- lapply(sources, `[[`, "terms")
  terms <- if (length(terms) > 1) join_terms(terms) else stats::delete.response(terms[[1]])
  same_rows <- !is_process(object) && (is.null(data) || nrow(data) == length(object$y))
  if (is.null(data)) {
    data <- sources[[1]]$predictors
    for (columns in c(lapply(sources, `[[`, "predictors"), lapply(sources, `[[`, "frame"))) {
      for (name in setdiff(all.vars(terms), names(data))) data[[name]] <- columns[[name]]
    }
    data <- observed_rows(object, data)
  }
  # emmeans would evaluate these arguments again, in data that lack their columns. Its later
  # versions take the weights as `pwts` instead.
  call <- object$call
  frame <- observed_rows(object, stats::model.frame(object))
  call$offset <- frame[["(offset)"]]
  call$weights <- weights <- if (same_rows) object$weights
  emmeans::recover_data(call, terms, NULL, data = data, frame = frame, pwts = weights, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fracspde_fit <- function(object, trms, xlev, grid, vcov. = NULL, ..., part = NULL) {
  fit <- fit_part(object, part, "object")
  # ggeffects would apply the inverse link of the whole response.
  if (identical(fit$family$role, "presence") && is_within("ggeffects")) check_whole_trend(part = 1)
  designs <- lapply(parts_of(fit), grid_design, grid)
  trend <- with_covariance(whole_trend(fit), vcov., fit, "vcov.")
  x <- trend_columns(designs, 1)
  kept <- c(!is.na(fit$coefficients), rep(TRUE, ncol(x) - length(fit$coefficients)))
  effects <- replace(rep(NA_real_, ncol(x)), kept, trend$mean)
  covariance <- trend$covariance
  if (length(designs) > 1) {
    # The link of a delta model is linearised at each row, with an intercept of zero variance.
    link <- delta_tangent(fit, designs, replace(effects, !kept, 0))
    x <- trend_columns(designs, link[-1])
    x <- cbind(x, link[[1]] - x[, kept, drop = FALSE] %*% trend$mean)
    effects <- c(effects, 1)
    covariance <- block_diagonal(list(covariance, matrix(0)))
  }
  null <- matrix(NA)
  if (!all(kept)) {
    null <- qr.Q(qr(as.matrix(Matrix::bdiag(lapply(parts_of(fit), null_effects))), tol = 0))
    null <- rbind(null, matrix(0, ncol(x) - nrow(null), ncol(null)))
  }
  family <- if (length(designs) > 1) list(family = "delta", link = "log") else fit$family
  list(
    X = x, bhat = effects, nbasis = null, V = covariance,
    dffun = function(k, dfargs) dfargs$matching(k, dfargs), dfargs = list(
      matching = matching_df, sensitivity = if (is.null(vcov.)) effects_sensitivity(fit),
      kept = !is.na(fit$coefficients), mean = effects[!is.na(effects)], covariance = covariance
    ),
    misc = emmeans::.std.link.labels(family, list())
  )
}

# The `fixed` and `penalised` columns of one predictor in a reference grid.
grid_design <- function(fit, grid) {
  terms <- stats::delete.response(fit$terms)
  frame <- stats::model.frame(terms, grid, na.action = stats::na.pass, xlev = fit$xlevels)
  x <- stats::model.matrix(terms, frame, contrasts.arg = fit$contrasts)
  made <- smooth_columns(fit, grid, grid_variables)
  fixed <- cbind(x, made$x)[, as.character(names(fit$coefficients)), drop = FALSE]
  list(fixed = fixed, penalised = made$penalised)
}

# The link of a delta model and its slopes, without the offset, which emmeans adds.
delta_tangent <- function(fit, designs, effects) {
  offsets <- unlist(lapply(parts_of(fit), `[[`, "offset"))
  if (isTRUE(stats::family(fit, part = 2)$truncated) && any(offsets != 0)) {
    abort("The mean of these counts is not in proportion to the offset. Give `part`, 1 or 2.")
  }
  eta <- lapply(1:2, function(at) drop(trend_columns(designs, 1:2 == at) %*% effects))
  delta_logs(fit, eta[[1]], eta[[2]])$whole
}

# Joins the right sides of some terms objects. Bases such as poly() keep their fitted coefficients.
join_terms <- function(all) {
  sum <- Reduce(function(a, b) call("+", a, b), lapply(all, function(x) x[[length(x)]]))
  joined <- stats::terms(stats::as.formula(call("~", sum), environment(all[[1]])))
  listed <- function(all, name) do.call(c, lapply(all, function(x) as.list(attr(x, name))[-1]))
  at <- match(listed(list(joined), "variables"), listed(all, "variables"))
  structure(joined, predvars = as.call(c(quote(list), listed(all, "predvars")[at])))
}

# The variables of a smooth in a reference grid, where a date has become its number.
grid_variables <- function(term, grid) {
  source <- term$source
  list(frame = stats::model.frame(source$terms, grid, na.action = NULL, xlev = source$xlevels))
}

# emmeans has no factor on a variance apart from its standard error. This gives the degrees of
# freedom at which Student's t gives a combination `k` its p-value, if that is from 0.0001 to 0.2,
# or else its 95 % interval.
matching_df <- function(k, dfargs) {
  full <- replace(numeric(length(dfargs$kept)), dfargs$kept, k[seq_len(sum(dfargs$kept))])
  by <- effects_adjustment(dfargs$sensitivity, rbind(full))
  if (!is.finite(by$df)) {
    return(Inf)
  }
  z <- abs(sum(k * dfargs$mean)) / sqrt(sum(k * dfargs$covariance %*% k))
  if (adjusted_p(z, by) < 1e-4 || adjusted_p(z, by) > 0.2) {
    z <- sqrt(by$inflation) * stats::qt(0.975, by$df)
  }
  gap <- function(x) log(2 * stats::pt(-z, exp(x))) - log(adjusted_p(z, by))
  exp(stats::uniroot(gap, c(-5, 20), extendInt = "downX", tol = 1e-9)$root)
}
