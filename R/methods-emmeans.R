# What emmeans needs to know of a fit.

#' @exportS3Method emmeans::recover_data
recover_data.fracspde_fit <- function(object, data = NULL, ..., part = NULL) {
  object <- fit_part(object, part, "object", "A marginal mean")
  terms <- stats::delete.response(object$terms)
  curves <- Filter(Negate(is_random_smooth), of_kind(object$latent, "smooth"))
  if (length(object$coefficients) + length(curves) == 0) {
    abort("The fit has no fixed effect or smooth to take means of. See `ranef()` for its groups.")
  }
  sources <- c(list(object), lapply(curves, `[[`, "source"))
  if (length(curves) > 0) terms <- join_terms(lapply(sources, `[[`, "terms"))
  if (is.null(data)) {
    data <- object$predictors
    for (columns in c(lapply(sources, `[[`, "predictors"), lapply(sources, `[[`, "frame"))) {
      for (name in setdiff(all.vars(terms), names(data))) data[[name]] <- columns[[name]]
    }
    data <- observed_rows(object, data)
  }
  # emmeans would evaluate this argument again, in data that lack its columns.
  call <- object$call
  frame <- observed_rows(object, object$frame)
  call$offset <- frame[["(offset)"]]
  emmeans::recover_data(call, terms, NULL, data = data, frame = frame, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fracspde_fit <- function(object, trms, xlev, grid, ..., part = NULL) {
  object <- fit_part(object, part, "object", "A marginal mean")
  smooths <- of_kind(object$latent, "smooth")
  if (length(smooths) > 0) {
    trms <- stats::delete.response(object$terms)
    xlev <- object$xlevels
  }
  frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev)
  x <- stats::model.matrix(trms, frame, contrasts.arg = object$contrasts)
  made <- smooth_columns(object, grid, grid_variables)
  kept <- !is.na(object$coefficients)
  x <- cbind(cbind(x, made$x)[, as.character(names(kept)), drop = FALSE], made$penalised)
  found <- trend_coefficients(object)
  # The combinations of the effects that the data say nothing about; NA if there are none.
  null <- matrix(NA)
  if (!all(kept)) {
    null <- svd(object$x, nu = 0, nv = length(kept))$v[, -seq_len(sum(kept)), drop = FALSE]
    null <- rbind(null, matrix(0, ncol(x) - length(kept), ncol(null)))
  }
  estimable <- c(kept, rep(TRUE, ncol(x) - length(kept)))
  list(
    X = x, bhat = replace(rep(NA_real_, ncol(x)), estimable, found$mean), nbasis = null,
    V = found$covariance, dffun = function(k, dfargs) Inf, dfargs = list(),
    misc = emmeans::.std.link.labels(object$family, list())
  )
}

# The right sides of some terms objects as one. Bases such as poly() keep what they learnt in the
# fit.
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
