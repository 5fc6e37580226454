# Dense references for the models with rSPDE's interface.

uneven_nodes <- function(n = 25) seq(0, 1, length.out = n)^1.3

# The covariance of the exact discrete model, from the lumped mass and the matrix of the operator.
exact_covariance <- function(L, mass, alpha, tau = 1) {
  parts <- eigen(as.matrix(L) / sqrt(outer(mass, mass)), symmetric = TRUE)
  root <- t(t(parts$vectors) * parts$values^(-alpha / 2))
  tcrossprod(root / (sqrt(mass) * tau))
}

line_covariance <- function(x, kappa, tau, alpha) {
  steps <- diff(diag(length(x))) / sqrt(diff(x))
  mass <- (c(diff(x), 0) + c(0, diff(x))) / 2
  exact_covariance(crossprod(steps) + diag(kappa^2 * mass), mass, alpha, tau)
}

# The covariance that a model's assembled matrices stand for.
assembled_covariance <- function(model) {
  Q <- as.matrix(model$Q)
  n <- nrow(model$C)
  outward <- as.matrix(model$Pr %||% matrix(diag(n), n, nrow(Q)))
  outward %*% solve(Q, t(outward))
}

expect_relative <- function(object, expected, within) {
  expected <- as.matrix(expected)
  testthat::expect_equal(dim(as.matrix(object)), dim(expected))
  testthat::expect_lt(max(abs(as.matrix(object) - expected)) / max(abs(expected)), within)
}

observed_loglik <- function(covariance, A, Y, sigma.e) {
  root <- chol(as.matrix(A %*% covariance %*% t(A)) + diag(sigma.e^2, nrow(A)))
  white <- backsolve(root, as.matrix(Y), transpose = TRUE)
  sum(dnorm(white, log = TRUE) - log(diag(root)))
}
