#' Kriging with a model with rSPDE's interface
#'
#' The distribution of `Aprd %*% u`, given `Y = A %*% u` plus noise.
#'
#' @inheritParams update.fracspde_rSPDEobj
#' @inheritParams rSPDE.loglike
#' @param Aprd A matrix with a row for each value to predict and a column for each node.
#' @param sigma.e The standard deviation of the noise: one number, or one for each row of `A`. With
#'   0 the data are interpolated, by way of a noise of 1e-5 times the field's standard deviation.
#' @param compute.variances,posterior_samples Whether to return variances, and draws.
#' @param n_samples The number of draws for each replicate.
#' @param only_latent `FALSE` adds measurement noise to the draws.
#' @param compute_var_method `"direct"`, `"loop"` or `"selected_inv"`. All ask for the same
#'   variances.
#' @return A list. `mean` is a matrix with a column for each replicate. `variance` is a vector, or
#'   such a matrix if the replicates have different gaps. `samples` is a list with a matrix of draws
#'   for each replicate.
#' @examples
#' days <- 0:100
#' model <- matern.operators(loc_mesh = days, nu = 1.5, range = 30, parameterization = "matern")
#' A <- rSPDE.A1d(days, c(10, 35.5, 80))
#' predict(model, A, rSPDE.A1d(days, c(20, 60)), c(1, 0.2, -1), 0.1, compute.variances = TRUE)
#' @export
predict.fracspde_rSPDEobj <- function(object, A, Aprd, Y, sigma.e, compute.variances = FALSE,
                                      posterior_samples = FALSE, n_samples = 100,
                                      only_latent = FALSE, ...) {
  check_dots_empty(...)
  krige_operators(
    object, A, Aprd, Y, sigma.e, 0, compute.variances, posterior_samples, n_samples, only_latent
  )
}

#' @rdname predict.fracspde_rSPDEobj
#' @export
predict.fracspde_CBrSPDEobj <- function(object, A, Aprd, Y, sigma.e, mu = 0,
                                        compute.variances = FALSE, posterior_samples = FALSE,
                                        n_samples = 100, only_latent = FALSE,
                                        compute_var_method = c("direct", "loop"), ...) {
  check_dots_empty(...)
  if (!missing(compute_var_method)) {
    check_choice(compute_var_method[1], c("direct", "loop", "selected_inv"), "compute_var_method")
  }
  krige_operators(
    object, A, Aprd, Y, sigma.e, mu, compute.variances, posterior_samples, n_samples, only_latent
  )
}

#' @rdname predict.fracspde_rSPDEobj
#' @export
predict.fracspde_CBrSPDEobj2d <- predict.fracspde_CBrSPDEobj

krige_operators <- function(object, A, Aprd, Y, sigma.e, mu, variances, samples, count, latent) {
  observed <- observe_through(check_operators(object, "object"), Y, A, mu)
  Aprd <- check_observation_matrix(Aprd, "Aprd", object)
  variances <- check_flag(variances, "compute.variances")
  samples <- check_flag(samples, "posterior_samples")
  count <- check_count(count, "n_samples")
  noisy <- samples && !check_flag(latent, "only_latent")
  if (missing(sigma.e)) abort("`sigma.e` is missing. Give the noise's standard deviation, or 0.")
  sigma.e <- read_numbers(sigma.e, "sigma.e", observed$unit)
  exact <- is_number(sigma.e) && sigma.e == 0
  noise <- observation_noise(if (exact) vanishing_noise(object, observed) else sigma.e, observed)
  if (noisy && !is.null(noise$weight)) {
    abort("Noisy draws need one `sigma.e` for all rows. Use `only_latent = TRUE`.")
  }
  model <- noisy_operators(object, observed, noise)
  targets <- crossed_rows(model$terms, as_places(Aprd), nrow(Aprd), observed$replicates)
  if (exact) check_interpolation(model)
  shaped <- function(values) matrix(values, nrow(Aprd), observed$replicates)
  level <- as.vector(Aprd %*% observed$mu)
  kriged <- krige_fields(model, targets, variances, "provisional")
  result <- list(mean = shaped(kriged$means) + level)
  if (variances) {
    variance <- shaped(kriged$variances)
    result$variance <- if (all(variance == variance[, 1])) variance[, 1] else variance
  }
  if (samples) {
    draws <- level +
      core_draws("draw", model = model, targets = targets, seed = core_seed(), count = count)
    if (noisy) draws <- draws + stats::rnorm(length(draws), sd = sigma.e)
    owner <- rep(seq_len(observed$replicates), each = nrow(Aprd))
    result$samples <- unname(split.data.frame(draws, owner))
  }
  result
}

vanishing_noise <- function(object, observed) {
  some <- spread_over(seq_len(nrow(observed$A)), 10)
  places <- as_places(observed$A[some, , drop = FALSE])
  covariance <- rust("covariance", fields = operator_spec(object), left = places, right = places)
  1e-5 * sqrt(mean(diag(covariance)))
}

check_interpolation <- function(model) {
  misfit <- abs(krige_fields(model, model$rows, FALSE)$means - model$response)
  if (any(misfit > 1e-3 * max(abs(model$response), 0))) {
    abort(
      "With `sigma.e = 0` the field must pass through the data, but on this mesh it misses by ",
      signif(max(misfit), 2), ". Give a positive `sigma.e`, or use a finer mesh."
    )
  }
}
