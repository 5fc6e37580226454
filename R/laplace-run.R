# Runs of steps on the Laplace approximation, and what ends a search.

# How closely the mode of the field is found: during steps, and where differences are taken.
step_accuracy <- 1e-6
full_accuracy <- 1e-9
curvature_step <- 1e-3

# The core's part of climb(). `search` holds the model, the start, the bounds and the priors.
laplace_steps <- function(search, run, problem, settings) {
  arguments <- laplace_arguments(problem, settings$subgrid, step_accuracy)
  # About the highest frequency that the data resolve.
  frequency <- length(problem$use)^(1 / mesh_dim(run$table$model$mesh)) /
    data_scales(problem)$diameter
  do.call(rust, c("laplace_fit", search, arguments, list(
    eta = if (length(run$eta) == length(problem$use)) run$eta,
    curvature = run$curvature, direction = run$table$direction, frequency = frequency
  )))
}

# Minus the Hessian, by differences of the gradient in all but the fixed effects, whose own block is
# in the run's information. NULL unless it is positive definite in the `free` parameters.
laplace_curvature <- function(run, problem, settings, free) {
  table <- run$table
  moved <- which(free & table$kind != "effect")
  if (length(moved) == 0) {
    return(NULL)
  }
  # The approximation has a slight kink at whole alpha, so nu steps away from the nearest.
  alpha <- exp(run$theta) + mesh_dim(table$model$mesh) / 2
  steps <- curvature_step * ifelse(table$kind == "nu" & alpha < round(alpha), -1, 1)
  thetas <- run$theta + cbind(0, diag(steps, length(steps))[, moved, drop = FALSE])
  gradients <- do.call(rust, c(
    "laplace_gradients", laplace_arguments(problem, settings$subgrid, full_accuracy),
    list(
      model = model_spec(table$model, run$orders), theta = run$theta, thetas = thetas,
      eta = run$eta, priors = table_priors(table, settings$prior)
    )
  ))
  falls <- t(gradients[, 1] - gradients[, -1, drop = FALSE]) / steps[moved]
  curvature <- run$information
  curvature[moved, ] <- falls
  curvature[, moved] <- t(falls)
  curvature[moved, moved] <- (falls[, moved] + t(falls[, moved])) / 2
  curvature[!free, ] <- curvature[, !free] <- 0
  diag(curvature)[!free] <- diag(run$information)[!free]
  if (min(eigen(curvature[free, free], TRUE, only.values = TRUE)$values) > 1e-6) curvature
}

# The run with the true curvature as its information. The steps were steered by a stand-in, so they
# go on if the true one shows more to gain.
settle <- function(run, problem, settings, rounds = 2) {
  free <- is.na(bound_reached(run))
  curvature <- if (run$converged) laplace_curvature(run, problem, settings, free)
  if (is.null(curvature)) {
    return(run)
  }
  step <- solve(curvature[free, free], run$gradient[free], tol = 0)
  if (rounds > 0 && sum(step * run$gradient[free]) / 2 > 2 * settings$control$tolerance) {
    before <- run$theta
    run <- climb(c(run, list(curvature = curvature)), problem, settings, rough = FALSE)
    if (max(abs(run$theta - before)) > 0.1) {
      run <- climb(run, problem, settings, rough = FALSE)
      return(settle(run, problem, settings, rounds - 1))
    }
  }
  run$information <- curvature
  run
}

# The fixed effects and their covariance, from the coefficients of a problem's `design`.
laplace_effects <- function(problem, coefficients, covariance) {
  count <- length(problem$use)
  restore_effects(problem, coefficients * sqrt(count), covariance * count)
}

# The parameters of the family, from all estimates on the optimiser's scale.
family_values <- function(family, estimate, kind) {
  scale <- exp(estimate[kind %in% c("size", "dispersion")])
  c(scale, estimate[kind == "power"], family$fixed)
}

# The elements of a fit that are particular to the Laplace approximation.
finish_laplace <- function(fit, run, problem, settings) {
  at <- run$table$kind == "effect"
  fit <- c(fit, laplace_effects(problem, run$theta[at], run_covariance(run)[at, at, drop = FALSE]))
  found <- fit$parameters
  fit$family.parameters <- family_values(problem$family, found$estimate, found$kind)
  family <- family_spec(problem$family, fit$family.parameters)
  mode <- do.call(rust, c(
    "laplace_mode", laplace_arguments(problem, settings$subgrid, full_accuracy),
    list(model = model_spec(run$table$model, run$orders), theta = run$theta, eta = run$eta)
  ))
  fit$mode <- c(mode, list(use = problem$use))
  fit$loglik <- mode$value + problem$constant
  fit$concerns <- laplace_concerns(fit, run, problem, family)
  fit
}

# As estimate_effects(): the fixed effects from the rows of `problem`, with all else held.
laplace_estimate_effects <- function(fit, problem) {
  block <- problem$blocks$effects
  start <- crossprod(problem$design, trend(fit, own_rows(fit, problem$use)) - problem$offset)
  found <- do.call(rust, c(
    "laplace_fit", laplace_arguments(problem, fit$subgrid, step_accuracy, fitted_family(fit)),
    list(
      model = model_spec(fit$model), theta = drop(start) / length(problem$use), lower = block$lower,
      upper = block$upper, tolerance = fit$settings$control$tolerance,
      maxit = fit$settings$control$maxit, eta = known_predictor(fit, problem$use)
    )
  ))
  c(
    laplace_effects(problem, found$theta, inverse_information(found$information)),
    found["converged"], list(mode = list(use = problem$use, eta = found$eta))
  )
}

# Whether a finer mesh could help a run. Counts and presences say next to nothing about a range that
# spans under two gaps between the sites, and a mesh for it would have many nodes for each site.
worth_resolving <- function(run, sites, reach) {
  extent <- box_diameter(sites$loc)
  is.null(run$eta) || reach > 2 * extent / nrow(sites$loc)^(1 / mesh_dim(run$table$model$mesh))
}
