#' Coefficients of the operator method's rational approximation
#'
#' The operator method of [rspde.matern()] splits the power \eqn{x^\beta} of an inverse eigenvalue
#' into the whole power \eqn{m_\beta = \max(1, \lfloor\beta\rfloor)}{m_beta = max(1, floor(beta))}
#' and a rest, and replaces the rest by a ratio of polynomials:
#' \deqn{x^{\beta - m_\beta} \approx \sum_{i=0}^m c_i x^i \Big/ \sum_{j=0}^{m+1} b_j x^j.}{
#'   x^(beta - m_beta) ~ sum(c_i x^i, i = 0..m) / sum(b_j x^j, j = 0..m + 1).}
#' This function computes their coefficients. Fitting a model does not require calling it.
#'
#' @param beta The exponent, `(nu + d / 2) / 2` in `d` dimensions: a positive number up to 100.
#' @param m The order, a whole number from 1 to 12.
#' @param algorithm `"chebyshev-pade"` is the Clenshaw-Lord approximation, which the operator
#'   method uses: its first `2 * m + 2` Chebyshev coefficients are those of the power. `"remez"`
#'   is the approximation with the smallest largest absolute error. It is refused where the
#'   interval is so short that this error is far below rounding.
#' @param interval The range of `x` on which to approximate: two increasing positive numbers, at
#'   most a factor `1e16` apart. By default `c(10^(-(5 + m) / 2), 1)`.
#' @return A list of `b`, of length `m + 2`, and `c`, of length `m + 1`. Both start with the
#'   constant term, and the last element of `c` is 1. For a whole `beta` both polynomials are
#'   `x^m`.
#' @inherit fracspde-package references
#' @examples
#' terms <- rspde.coefficients(beta = 0.75, m = 2)
#' terms
#'
#' x <- 0.2
#' c(exact = x^-0.25, rational = sum(terms$c * x^(0:2)) / sum(terms$b * x^(0:3)))
#' @export
rspde.coefficients <- function(beta, m, algorithm = c("chebyshev-pade", "remez"), interval = NULL) {
  beta <- check_positive(beta, "beta")
  m <- check_count(m, "m", max = 12)
  algorithm <- check_choice(algorithm, c("chebyshev-pade", "remez"), "algorithm")
  if (!is.null(interval)) {
    interval <- check_numbers(interval, "interval", "be two increasing positive numbers", 2)
  }
  rust("coefficients", beta = beta, m = m, algorithm = algorithm, interval = interval)
}
