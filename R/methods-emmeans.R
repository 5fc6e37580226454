# What emmeans needs to know of a fit.

#' @exportS3Method emmeans::recover_data
recover_data.fracspde_fit <- function(object, data = NULL, ...) {
  object <- current_fit(object, "object")
  terms <- stats::delete.response(object$terms)
  sources <- c(list(object), lapply(of_kind(object$latent, "smooth"), `[[`, "source"))
  if (length(sources) > 1) {
    sides <- lapply(sources, function(source) source$terms[[length(source$terms)]])
    both <- call("~", Reduce(function(a, b) call("+", a, b), sides))
    terms <- stats::terms(stats::as.formula(both, environment(terms)))
  }
  if (is.null(data)) {
    data <- object$predictors
    for (columns in c(lapply(sources, `[[`, "predictors"), lapply(sources, `[[`, "frame"))) {
      for (name in setdiff(all.vars(terms), names(data))) data[[name]] <- columns[[name]]
    }
  }
  emmeans::recover_data(object$call, terms, NULL, data = data, frame = object$frame, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fracspde_fit <- function(object, trms, xlev, grid, ...) {
  object <- current_fit(object, "object")
  smooths <- of_kind(object$latent, "smooth")
  if (length(smooths) > 0) {
    trms <- stats::delete.response(object$terms)
    xlev <- object$xlevels
  }
  frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev)
  x <- stats::model.matrix(trms, frame, contrasts.arg = object$contrasts)
  made <- term_designs(smooths, lapply(smooths, new_variables, grid), nrow(grid))
  bases <- lapply(do.call(c, made$designs), `[[`, "basis")
  kept <- !is.na(object$coefficients)
  x <- do.call(cbind, c(list(cbind(x, made$x)[, names(kept), drop = FALSE]), bases))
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
