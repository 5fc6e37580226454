#' Products and solves with a model's matrices
#'
#' `X.mult()` gives `X %*% v` and `X.solve()` gives `solve(X, v)`, where `X` is `Pl`, `Pr` or `Q` of
#' [matern.operators()], the root `Qsqrt = sqrt(Ci) %*% Pl` of `Q`, or the covariance `Sigma` of the
#' weights. They work through one first-order factor at a time, and so keep the digits that the
#' assembled matrices lose.
#'
#' @param obj A model from [matern.operators()] or one of its relatives. `Pl`, `Pr` and `Qsqrt` need
#'   the operator type.
#' @param v A vector, or a dense or sparse matrix, with as many rows as `X`.
#' @param transpose Whether to use the transpose of `X`.
#' @return A vector if `v` is one, and otherwise a matrix.
#' @examples
#' model <- matern.operators(loc_mesh = 0:40, kappa = 0.3, tau = 1, alpha = 1.4, type = "operator")
#' impulse <- as.numeric(0:40 == 20)
#' covariances <- Sigma.mult(model, impulse)
#' all.equal(Sigma.solve(model, covariances), impulse)
#' @name operator.operations
NULL

#' @rdname operator.operations
#' @export
Pr.mult <- function(obj, v, transpose = FALSE) operate(obj, v, "Pr", FALSE, transpose)

#' @rdname operator.operations
#' @export
Pr.solve <- function(obj, v, transpose = FALSE) operate(obj, v, "Pr", TRUE, transpose)

#' @rdname operator.operations
#' @export
Pl.mult <- function(obj, v, transpose = FALSE) operate(obj, v, "Pl", FALSE, transpose)

#' @rdname operator.operations
#' @export
Pl.solve <- function(obj, v, transpose = FALSE) operate(obj, v, "Pl", TRUE, transpose)

#' @rdname operator.operations
#' @export
Q.mult <- function(obj, v) operate(obj, v, "Q", FALSE)

#' @rdname operator.operations
#' @export
Q.solve <- function(obj, v) operate(obj, v, "Q", TRUE)

#' @rdname operator.operations
#' @export
Sigma.mult <- function(obj, v) operate(obj, v, "Sigma", FALSE)

#' @rdname operator.operations
#' @export
Sigma.solve <- function(obj, v) operate(obj, v, "Sigma", TRUE)

#' @rdname operator.operations
#' @export
Qsqrt.mult <- function(obj, v, transpose = FALSE) {
  operate(obj, v, "Pl", FALSE, transpose, mass_power = -0.5)
}

#' @rdname operator.operations
#' @export
Qsqrt.solve <- function(obj, v, transpose = FALSE) {
  operate(obj, v, "Pl", TRUE, transpose, mass_power = 0.5)
}

# A power of the mass matrix scales `v` or the product, whichever is indexed by the operand's rows.
operate <- function(obj, v, operand, inverse, transpose = FALSE, mass_power = 0) {
  check_operators(obj, "obj")
  transpose <- check_flag(transpose, "transpose")
  if (missing(v)) abort("`v` is missing. Give a vector or a matrix.")
  v <- read_numbers(v, "v")
  if (!is.numeric(v)) abort("`v` must be a numeric vector or matrix, not ", describe(v), ".")
  scale <- if (mass_power != 0 && NROW(v) == obj$sizeC) lumped_mass(obj)^mass_power else 1
  first <- inverse != transpose
  reorder <- if (operand == "Q") function(x) reorder_blocks(x, obj) else identity
  product <- reorder(rust("product",
    fields = operator_spec(obj), operand = operand, inverse = inverse, transpose = transpose,
    v = reorder(if (first) scale * v else v)
  ))
  if (!first) product <- scale * product
  if (is.matrix(v)) product else as.vector(product)
}

# Permutes the rows of `v` between Q's order and the core's. The core refuses a wrong row count.
reorder_blocks <- function(v, obj) {
  rows <- outer(seq_len(obj$sizeC), obj$sizeC * (block_order(obj) - 1), `+`)
  if (NROW(v) == length(rows)) as.matrix(v)[c(rows), , drop = FALSE] else v
}
