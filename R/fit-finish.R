# From the last run of a search to the elements of a fit.

finish_fit <- function(run, problem, sites, settings) {
  gaussian <- is_gaussian(problem$family)
  if (!gaussian) run <- settle(run, problem, settings)
  table <- run$table
  fit <- list(
    model = join_fields(Map(fill_field, fields_of(table$model), run$fields, run$orders)),
    rank = length(problem$kept), nobs = length(problem$use), parameters = parameter_estimates(run),
    converged = run$converged, evaluations = run$steps, guess = guess_from(run),
    run = store_run(run)
  )
  if (!gaussian) {
    return(finish_laplace(fit, run, problem, settings))
  }
  value <- run$value - run$log_prior
  # The restricted likelihood depends on the basis of the covariates.
  if (settings$REML) value <- value + sum(log(abs(diag(problem$transform))))
  fit <- c(restore_effects(problem, run$coefficients, run$covariance), fit, list(
    sigma.e = settings$sigma.e %||% exp(run$theta[table$kind == "sigma.e"]), loglik = value
  ))
  fit$concerns <- fit_concerns(fit, run, problem, settings)
  fit
}

# A field with the estimates in place of what was free.
fill_field <- function(field, found, order) {
  given <- field$given
  found$range <- field_range(found)
  given$nu <- found$nu
  for (terms in field$terms[names(parameter_pairs)]) {
    if (terms$free) given[[terms$name]] <- found[[terms$name]]
  }
  if (identical(given$H, "estimate")) {
    H <- found$H[seq_len(mesh_dim(field$mesh)), seq_len(mesh_dim(field$mesh))]
    given$H <- (H + t(H)) / 2
  }
  if (given$method != "markov") given$m <- order
  given["covariates"] <- list(NULL)
  new_matern(given, field$mesh, format = field$format)
}

# "lower", "upper" or NA for each of a run's parameters.
bound_reached <- function(run) {
  bound <- ifelse(run$theta <= run$table$lower + 1e-6, "lower", NA_character_)
  replace(bound, run$theta >= run$table$upper - 1e-6, "upper")
}

inverse_information <- function(information) {
  if (length(information) == 0) {
    return(matrix(0, 0, 0))
  }
  parts <- eigen(information, symmetric = TRUE)
  parts$vectors %*% (t(parts$vectors) / pmax(parts$values, 1e-8))
}

# The covariance of `theta`, with the parameters that are at a bound held fixed.
run_covariance <- function(run) {
  free <- is.na(bound_reached(run)) | run$table$kind == "effect"
  vcov <- matrix(0, length(free), length(free))
  vcov[free, free] <- inverse_information(run$information[free, free, drop = FALSE])
  vcov
}

# The estimated parameters on the optimiser's scale, but in the user's basis, with their covariance
# from the information. One at its bound has no standard error.
parameter_estimates <- function(run) {
  table <- run$table
  own <- table$kind != "effect"
  bound <- bound_reached(run)[own]
  transform <- table$transform[own, own, drop = FALSE]
  vcov <- run_covariance(run)[own, own, drop = FALSE]
  spread <- sqrt(diag(vcov))
  vcov <- transform %*% vcov %*% t(transform)
  vcov[!is.na(bound), ] <- vcov[, !is.na(bound)] <- NA
  dimnames(vcov) <- list(table$name[own], table$name[own])
  list(
    estimate = stats::setNames(drop(transform %*% run$theta[own]), table$name[own]), vcov = vcov,
    kind = table$kind[own], field = table$field[own], bound = bound, spread = spread
  )
}
