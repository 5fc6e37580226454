#' The order and the type of a model's rational approximation
#'
#' The covariance type replaces \eqn{x^s} by a ratio of two polynomials of degree `m`, where \eqn{s}
#' is the fractional part of `alpha`, and \eqn{x \le 1} is an inverse eigenvalue of the scaled
#' operator. The coefficients are computed for that \eqn{s}, in one of four ways:
#' * `"brasil"`: the least largest absolute error on \eqn{[10^{-(5 + m)/2}, 1]}.
#' * `"chebfun"`: the Chebyshev-Padé approximation of Clenshaw and Lord on \eqn{[0, 1]}.
#' * `"chebfunLB"`: the same on the interval of `"brasil"`.
#' * `"relative"`: the least largest relative error over the spectrum of the mesh, as in
#'   [rspde.matern()]. It needs a mesh, and is the default of a model on one. rSPDE has no such
#'   type.
#'
#' The first three favour the largest eigenvalues, and so the covariance function. `"relative"`
#' treats all alike, which is what likelihoods depend on; at `m = 1` or `2` its variances can be
#' well off where the range spans many edges.
#'
#' For `alpha < 1`, the constant term of the first three is white noise at the nodes. Where it is
#' too large for the mesh, it is lowered to the variance that the other terms lack.
#'
#' @param object,x A model from [matern.operators()] or one of its relatives, or from
#'   [matern.rational()].
#' @param value An order from 1 to 12, or one of the four strings.
#' @return The order or the type; from an assignment, the changed model. The operator type has the
#'   one approximation of [rspde.coefficients()], which is reported as `"chebfun"`.
#' @examples
#' model <- matern.operators(loc_mesh = 0:200, kappa = 0.1, tau = 1, alpha = 1.4)
#' rational.order(model) <- 3
#' model$error
#' rational.type(model) <- "brasil"
#' model$error
#' @export
rational.order <- function(object) check_rational(object, "object")[["m"]]

#' @rdname rational.order
#' @export
`rational.order<-` <- function(x, value) {
  revise(check_rational(x, "x"), list(m = check_count(value, "value", max = 12)))
}

#' @rdname rational.order
#' @export
rational.type <- function(object) {
  object <- check_rational(object, "object")
  if (has_types(object)) object$type_rational_approximation else "chebfun"
}

#' @rdname rational.order
#' @export
`rational.type<-` <- function(x, value) {
  if (!has_types(check_rational(x, "x"))) {
    abort("`x` is of the operator type, which has one approximation. Use `type = \"covariance\"`.")
  }
  revise(x, list(type_rational_approximation = check_approximation(value, "value", !is_line(x))))
}

check_rational <- function(object, name) {
  if (!missing(object) && is_line(object)) object else check_operators(object, name)
}

has_types <- function(object) is_line(object) || !is_operator_type(object)
