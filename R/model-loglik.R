#' The log-likelihood of noisy observations of a field
#'
#' The log-density of `y` under \eqn{N(0, A \Sigma A' + \sigma_e^2 I)}, constants included, where
#' \eqn{\Sigma} is the covariance of the model's weights and \eqn{A} the basis at `loc`. The
#' solution is checked by its residual, and refined or refused if it has lost accuracy.
#'
#' @inheritParams rspde.covariance
#' @param y A numeric vector with one value per location, or a matrix whose columns are independent
#'   replicates. `NA` is unobserved. Replicates with the same gaps share one factorisation.
#' @param loc The locations of `y`, inside the mesh: a vector in one dimension, a matrix, a data
#'   frame or `sf` points.
#' @param sigma.e The standard deviation of the measurement noise, a positive number.
#' @param subgrid `TRUE` to compute the field as [rspde.fit()] does on a mesh: with consistent
#'   mass, and with a subgrid field for what the mesh cannot resolve. See [fracspde_engines].
#' @param time For a model with `time`: one time, or one for each of `loc`. A random walk starts at
#'   the first, or at the first time of the fit that the model is from.
#' @return A number.
#' @examples
#' model <- rspde.matern(rspde.lattice(seq(0, 1, by = 0.01)), nu = 0.8, range = 0.3, sigma = 1)
#' loc <- runif(50)
#' y <- simulate(model, loc = loc) + rnorm(50, sd = 0.1)
#' rspde.loglik(model, y, loc, sigma.e = 0.1)
#' @export
rspde.loglik <- function(model, y, loc, sigma.e, subgrid = FALSE, time = NULL) {
  model <- check_fixed_model(model)
  mesh <- space_mesh(model)
  loc <- as_locations(loc, "loc", mesh)
  observed <- observe(y, loc)
  model <- model_in_units(model, length_unit(mesh), unit_of(y))
  clocked <- read_model_times(model, list(time = time), nrow(loc))
  noisy <- timed_fields(clocked, check_flag(subgrid, "subgrid"), observed, check_noise(sigma.e, y))
  on_mesh(core_likelihood(noisy$model), model, list(loc = loc))
}
