# Dense references, from eigendecompositions and closed forms.

unit_square <- function(n) rspde.lattice(seq(0, 1, length.out = n), seq(0, 1, length.out = n))

unit_interval <- function(n) rspde.lattice(seq(0, 1, length.out = n))

scatter <- function(n, dim = 2, seed = 1) withr::with_seed(seed, matrix(runif(n * dim), n))

noise <- function(n, seed = 2) withr::with_seed(seed, rnorm(n))

# The covariance of a field's weights, with `power(lambda)` in place of lambda^-alpha on the
# spectrum scaled to start at one. `stiffness` and `free` allow for H and Dirichlet nodes.
dense_weights <- function(model, power = NULL, stiffness = NULL, free = TRUE) {
  fem <- rspde.fem(model$mesh)
  mass <- diag(fem$c0)
  alpha <- model$nu + mesh_dim(model$mesh) / 2
  floor <- min(model$kappa)^2
  operator <- as.matrix(stiffness %||% fem$g1) / sqrt(outer(mass, mass))
  diag(operator) <- diag(operator) + model$kappa^2
  parts <- eigen(operator[free, free] / floor, symmetric = TRUE)
  values <- if (is.null(power)) parts$values^-alpha else power(parts$values)
  root <- matrix(0, length(mass), length(values))
  root[free, ] <- t(t(parts$vectors) * sqrt(values / floor^alpha))
  tcrossprod(root / (sqrt(mass) * model$tau))
}

# The model's own rational function.
rational_power <- function(model) {
  function(lambda) rust("spectrum", model = model_spec(model), lambda = lambda)
}

at_places <- function(weights, mesh, loc, loc2 = loc) {
  as.matrix(rspde.basis(mesh, loc) %*% weights %*% t(rspde.basis(mesh, loc2)))
}

dense_loglik <- function(y, covariance) {
  root <- chol(covariance)
  -sum(backsolve(root, y, transpose = TRUE)^2 + log(2 * pi * diag(root)^2)) / 2
}

dense_kriging <- function(weights, mesh, newloc, y, loc, sigma.e) {
  across <- at_places(weights, mesh, newloc, loc)
  gain <- t(solve(at_places(weights, mesh, loc) + diag(sigma.e^2, length(y)), t(across)))
  variance <- diag(at_places(weights, mesh, newloc)) - rowSums(gain * across)
  list(mean = drop(gain %*% y), sd = sqrt(variance))
}

exact_matern <- function(distance, nu, range, sigma = 1) {
  t <- sqrt(8 * nu) * distance / range
  sigma^2 * ifelse(t == 0, 1, 2^(1 - nu) / gamma(nu) * t^nu * besselK(t, nu))
}

# Noisy values of an exact Matérn field at scattered sites, with a covariate.
matern_data <- function(n, nu = 0.5, range = 0.3, sigma.e = 0.3, seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n), depth = runif(n, 10, 200))
    field <- crossprod(chol(exact_matern(as.matrix(dist(d[1:2])), nu, range)), rnorm(n))
    d$z <- 2 + 0.01 * d$depth + drop(field) + rnorm(n, sd = sigma.e)
    d
  })
}

expect_close <- function(object, expected, within) {
  testthat::expect_equal(length(object), length(expected))
  testthat::expect_lt(max(abs(object - expected)), within)
}

expect_refusal <- function(object, pattern) {
  testthat::expect_error(object, pattern, class = "fracspde_error")
}
