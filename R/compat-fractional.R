#' A fractional power of any operator
#'
#' The operator approximation to the solution of \eqn{L^\beta (\tau u) = W}, from the finite element
#' matrix of \eqn{L}.
#'
#' @param L The operator's matrix, symmetric and positive definite.
#' @param beta The power, above 0 and at most 10.
#' @param C The mass matrix. It is lumped.
#' @param scale.factor A positive lower bound for the operator's eigenvalues, such as the least
#'   `kappa^2`. The closer the bound, the better the approximation; one that is too high gets a
#'   warning.
#' @param m The order of the approximation, from 1 to 12.
#' @param tau A positive number, or one for each node.
#' @return A model of the operator type, with the elements that [matern.operators()] describes.
#' @examples
#' fem <- rSPDE.fem1d(0:100)
#' damping <- Diagonal(x = rep(c(0.01, 0.25), c(50, 51)))
#' model <- fractional.operators(fem$G + damping %*% fem$Cd, 0.7, fem$C, scale.factor = 0.01, m = 2)
#' plot(0:100, diag(model$covariance_mesh()), type = "l", ylab = "variance")
#' @export
fractional.operators <- function(L, beta, C, scale.factor, m = 1, tau = 1) {
  mass <- lump(C)
  L <- check_symmetric(L, "L", length(mass))
  beta <- check_positive(beta, "beta")
  if (beta > 10) abort("`beta` must be at most 10, not ", beta, ".")
  scale.factor <- check_positive(scale.factor, "scale.factor")
  check_lower_bound(L, mass, scale.factor)
  # To the core this is a Matern field with kappa^2 = scale.factor, in a dimension of zero.
  rest <- L - Matrix::Diagonal(x = scale.factor * mass)
  domain <- with_matrices(list(d = 0L), mass, (rest + Matrix::t(rest)) / 2, "L")
  fractional_operators(domain, beta, scale.factor, m, tau)
}

fractional_operators <- function(domain, beta, scale.factor, m, tau) {
  tau <- check_per_node(tau, "tau", domain$n)
  elements <- list(
    m = m, beta = beta, tau = tau, scale.factor = scale.factor, type = "fractional approximation"
  )
  new_operators(elements, domain, "operator", 2 * beta, sqrt(scale.factor), tau)
}

# Gershgorin's circles settle most cases without a factorisation.
check_lower_bound <- function(L, mass, bound) {
  exceeds <- function(level) {
    shifted <- Matrix::forceSymmetric(L - Matrix::Diagonal(x = level * mass))
    if (all(2 * Matrix::diag(shifted) > Matrix::rowSums(abs(shifted)) * (1 + 1e-14))) {
      return(TRUE)
    }
    !is.null(or_else(suppressWarnings(Matrix::Cholesky(shifted, LDL = FALSE))))
  }
  if (exceeds(0.9 * bound)) {
    return(invisible())
  }
  if (!exceeds(0)) abort("`L` must be positive definite.")
  warn(
    "`scale.factor` is above the least eigenvalue of `L` over the lumped `C`, so the ",
    "approximation is used outside its interval. Lower `scale.factor`."
  )
}
