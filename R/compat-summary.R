#' Summarise a model with rSPDE's interface
#'
#' @param object,x A model from [matern.operators()] or one of its relatives, or its summary.
#' @param ... Not used.
#' @return `summary()` gives a list of the model's type, parameters, order `m`, number of nodes `n`
#'   and `error`. `print()` returns its argument invisibly.
#' @examples
#' summary(matern.operators(loc_mesh = 0:50, alpha = 1.2, m = 2))$error
#' @export
summary.fracspde_operators <- function(object, ...) {
  check_dots_empty(...)
  object <- check_operators(object, "object")
  shown <- c(
    "type", "kappa", "sigma", "tau", "range", "nu", "alpha", "beta", "hx", "hy", "hxy", "theta",
    "m", "stationary", "parameterization", "type_rational_approximation"
  )
  structure(
    c(unclass(object)[intersect(shown, names(object))], n = object$sizeC, error = object$error),
    class = "fracspde_operators_summary"
  )
}

#' @rdname summary.fracspde_operators
#' @export
print.fracspde_operators_summary <- function(x, ...) {
  names <- if (!is.null(x$hx)) {
    c("nu", "sigma", "hx", "hy", "hxy")
  } else if (is.null(x$stationary)) {
    c("beta", "tau")
  } else {
    parameterisations[[if (x$stationary) x$parameterization else "spde"]]
  }
  cat(x$type, " on ", format(x$n, big.mark = ","), " nodes\n", sep = "")
  show_parameters(x[names])
  cat(
    "  order ", x$m, ", largest relative error in an eigenvalue ", signif(x$error, 2), "\n",
    sep = ""
  )
  invisible(x)
}

show_parameters <- function(values) {
  spans <- vapply(values, function(x) paste(unique(signif(range(x), 6)), collapse = " to "), "")
  cat("  ", paste(names(values), spans, sep = " = ", collapse = ", "), "\n", sep = "")
}

#' @rdname summary.fracspde_operators
#' @export
print.fracspde_operators <- function(x, ...) {
  print(summary.fracspde_operators(x))
  invisible(x)
}
