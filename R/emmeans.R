# What emmeans needs to know of a fit.

#' @exportS3Method emmeans::recover_data
recover_data.fracspde_fit <- function(object, data = NULL, ...) {
  terms <- stats::delete.response(object$terms)
  if (is.null(data)) {
    data <- object$predictors
    for (name in setdiff(all.vars(terms), names(data))) data[[name]] <- object$frame[[name]]
  }
  emmeans::recover_data(object$call, terms, NULL, data = data, frame = object$frame, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fracspde_fit <- function(object, trms, xlev, grid, ...) {
  frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev)
  x <- stats::model.matrix(trms, frame, contrasts.arg = object$contrasts)
  kept <- !is.na(object$coefficients)
  # The combinations of the effects that the data say nothing about; NA if there are none.
  null <- matrix(NA)
  if (!all(kept)) {
    null <- svd(object$x, nu = 0, nv = length(kept))$v[, -seq_len(sum(kept)), drop = FALSE]
  }
  list(
    X = x[, names(kept), drop = FALSE], bhat = unname(object$coefficients), nbasis = null,
    V = object$vcov[kept, kept, drop = FALSE], dffun = function(k, dfargs) Inf, dfargs = list(),
    misc = emmeans::.std.link.labels(object$family, list())
  )
}
