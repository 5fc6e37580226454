#' Log-likelihoods with rSPDE's names
#'
#' The log-density, constants included, of `Y = A %*% u` plus independent Gaussian noise. It is
#' computed as [rspde.loglik()] computes it. All three functions take every kind of model; the last
#' two first change its parameters, as [update()][update.fracspde_rSPDEobj] does.
#'
#' @param obj,object A model from [matern.operators()] or one of its relatives.
#' @param Y A vector with a value for each row of `A`, or a matrix whose columns are independent
#'   replicates. `NA` is unobserved.
#' @param A A matrix with a row for each observation and a column for each node. Rows that join
#'   distant nodes, such as averages over regions, are allowed but take longer. The columns may be
#'   repeated for each block of `Q`, as by [rspde.make.A()].
#' @param sigma.e The standard deviation of the noise: one positive number, or one for each row of
#'   `A`.
#' @param mu The mean of the weights `u`: one number, or one for each node.
#' @param nu,kappa,sigma,range,tau,theta,m Values to use in place of the model's.
#' @return A number.
#' @seealso [rSPDE.construct.matern.loglike()]
#' @examples
#' model <- matern.operators(loc_mesh = 0:60, nu = 1.5, range = 12, parameterization = "matern")
#' A <- model$make_A(runif(80, 0, 60))
#' Y <- A %*% simulate(model) + rnorm(80, sd = 0.2)
#' rSPDE.loglike(model, Y, A, sigma.e = 0.2)
#' rSPDE.matern.loglike(model, Y, A, sigma.e = 0.2, range = 3)
#' @export
rSPDE.loglike <- function(obj, Y, A, sigma.e, mu = 0) {
  loglik_operators(obj, observe_through(check_operators(obj, "obj"), Y, A, mu), sigma.e)
}

#' @rdname rSPDE.loglike
#' @export
rSPDE.matern.loglike <- function(object, Y, A, sigma.e, mu = 0, nu = NULL, kappa = NULL,
                                 sigma = NULL, range = NULL, tau = NULL, m = NULL) {
  changes <- list(nu = nu, kappa = kappa, sigma = sigma, range = range, tau = tau, m = m)
  rSPDE.loglike(revise(object, changes), Y, A, sigma.e, mu)
}

#' @rdname rSPDE.loglike
#' @export
spde.matern.loglike <- function(object, Y, A, sigma.e, mu = 0, nu = NULL, kappa = NULL, tau = NULL,
                                theta = NULL, m = NULL) {
  changes <- list(nu = nu, kappa = kappa, tau = tau, theta = theta, m = m)
  rSPDE.loglike(revise(object, changes), Y, A, sigma.e, mu)
}

# A matrix with a column for each node. One that repeats those for each block of Q is taken too.
check_observation_matrix <- function(A, name, object) {
  A <- check_sparse(A, name)
  count <- length(block_order(object))
  if (count > 1 && ncol(A) == count * object$sizeC) {
    first <- A[, seq_len(object$sizeC), drop = FALSE]
    if (all((A - repeat_columns(first, count))@x == 0)) A <- first
  }
  check_sparse(A, name, object$sizeC)
}

# As observe(), for data that are seen through the rows of `A`, less their mean.
observe_through <- function(object, Y, A, mu) {
  A <- check_observation_matrix(A, "A", object)
  if (missing(Y)) abort("`Y` is missing. Give the observed values.")
  if (NROW(Y) != nrow(A) || nrow(A) == 0) {
    abort("`Y` has ", NROW(Y), " values and `A` has ", nrow(A), " rows. They must match, above 0.")
  }
  must <- paste("be one finite number, or one for each of the", ncol(A), "nodes")
  mu <- check_numbers(read_numbers(mu, "mu", unit_of(Y)), "mu", must, c(1, ncol(A)))
  observed <- observe(Y, A, "Y")
  observed[c("A", "mu", "unit")] <- list(A, rep_len(mu, ncol(A)), unit_of(Y))
  observed$places <- as_places(A)
  observed$values <- observed$values - as.vector(A %*% observed$mu)[observed$place]
  observed
}

# One `sd`, and a `weight` for each observed value if they differ.
observation_noise <- function(sigma.e, observed) {
  if (!missing(sigma.e)) sigma.e <- read_numbers(sigma.e, "sigma.e", observed$unit)
  if (missing(sigma.e) || length(sigma.e) <= 1) {
    return(list(sd = check_positive(sigma.e, "sigma.e"), weight = NULL))
  }
  rows <- nrow(observed$A)
  must <- paste("be one positive number, or one for each of the", rows, "rows of `A`")
  check_numbers(sigma.e, "sigma.e", must, rows, is_positive)
  list(sd = max(sigma.e), weight = (max(sigma.e) / sigma.e[observed$place])^2)
}

noisy_operators <- function(object, observed, noise) {
  noisy_fields(operator_spec(object), observed, noise$sd, weights = noise$weight)
}

loglik_operators <- function(object, observed, sigma.e) {
  model <- noisy_operators(object, observed, observation_noise(sigma.e, observed))
  rust("likelihood", model = model)$value
}

#' Log-likelihoods as functions for an optimiser
#'
#' [rspde.fit()] finds the same maximum in far fewer evaluations, since it has derivatives.
#'
#' @inheritParams rSPDE.loglike
#' @param object A model from [matern.operators()] for the first function, or from
#'   [spde.matern.operators()] for the second.
#' @param sigma.e,nu,tau,kappa,sigma,range A value fixes the parameter; `NULL` leaves it free.
#' @param parameterization `"spde"` for `tau` and `kappa`, or `"matern"` for `sigma` and `range`.
#' @param m An order to use in place of the model's.
#' @param log_scale Whether the function takes the logarithms of the positive parameters.
#' @param return_negative_likelihood Whether it returns minus the log-likelihood, to be minimised.
#' @return A function of one vector, the free parameters. Their order is `tau` or `sigma`, `kappa`
#'   or `range`, `nu`, `sigma.e`; or for the second function `theta`, `nu`, `sigma.e`.
#' @examples
#' model <- matern.operators(loc_mesh = 0:60, nu = 1.5, range = 12, parameterization = "matern")
#' A <- model$make_A(runif(80, 0, 60))
#' Y <- A %*% simulate(model, nsim = 4) + rnorm(320, sd = 0.2)
#' misfit <- rSPDE.construct.matern.loglike(model, Y, A, nu = 1.5, parameterization = "matern")
#' exp(optim(log(c(sigma = 2, range = 5, sigma.e = 0.5)), misfit)$par)
#' @export
rSPDE.construct.matern.loglike <- function(object, Y, A, sigma.e = NULL, mu = 0, nu = NULL,
                                           tau = NULL, kappa = NULL, sigma = NULL, range = NULL,
                                           parameterization = c("spde", "matern"), m = NULL,
                                           log_scale = TRUE, return_negative_likelihood = TRUE) {
  if (!isTRUE(check_operators(object, "object")$stationary) || is.null(object$kappa)) {
    abort("`object` must come from `matern.operators()`. See `construct.spde.matern.loglike()`.")
  }
  parameterization <- check_choice(parameterization, c("spde", "matern"), "parameterization")
  fixed <- list(nu = nu, tau = tau, kappa = kappa, sigma = sigma, range = range)
  object <- revise(object, c(fixed, list(m = m)))
  open <- c(is.null(tau %||% sigma), is.null(kappa %||% range))
  free <- parameterisations[[parameterization]][3:2][open]
  objective(
    object, observe_through(object, Y, A, mu), free, c(fixed, list(sigma.e = sigma.e)), log_scale,
    return_negative_likelihood
  )
}

#' @rdname rSPDE.construct.matern.loglike
#' @export
construct.spde.matern.loglike <- function(object, Y, A, sigma.e = NULL, mu = 0, nu = NULL, m = NULL,
                                          log_scale = TRUE, return_negative_likelihood = TRUE) {
  if (is.null(check_operators(object, "object")$designs)) {
    abort("`object` must come from `spde.matern.operators()`.")
  }
  object <- revise(object, list(nu = nu, m = m))
  objective(
    object, observe_through(object, Y, A, mu), rep("theta", ncol(object$B.tau) - 1),
    list(nu = nu, sigma.e = sigma.e), log_scale, return_negative_likelihood
  )
}

# A function of the `free` parameters, then of nu and sigma.e unless they are among the `fixed`.
objective <- function(object, observed, free, fixed, log_scale, negative) {
  fixed <- without_null(fixed)
  if (!is.null(fixed$sigma.e)) observation_noise(fixed$sigma.e, observed)
  free <- c(free, setdiff(c("nu", "sigma.e"), names(fixed)))
  logged <- check_flag(log_scale, "log_scale") & free != "theta"
  sign <- if (check_flag(negative, "return_negative_likelihood")) -1 else 1
  function(theta) {
    theta <- read_numbers(theta, "theta")
    if (!is.numeric(theta) || length(theta) != length(free)) {
      abort("`theta` must hold ", length(free), " numbers: ", toString(free), ".")
    }
    values <- c(split(unname(ifelse(logged, exp(theta), theta)), free), fixed)
    model <- revise(object, values[names(values) != "sigma.e"])
    sign * loglik_operators(model, observed, values$sigma.e)
  }
}
