# From the last run of a search to the elements of a fit.

finish_fit <- function(run, problem, sites, settings) {
  table <- run$table
  model <- join_fields(Map(fill_field, fields_of(table$model), run$fields, run$orders))
  parameters <- parameter_estimates(run)
  value <- run$value
  # The restricted likelihood depends on the basis of the covariates.
  if (settings$REML) value <- value + sum(log(abs(diag(problem$transform))))
  fit <- c(restore_effects(problem, run$coefficients, run$covariance), list(
    model = model, sigma.e = settings$sigma.e %||% exp(run$theta[table$kind == "sigma.e"]),
    loglik = value, rank = length(problem$kept), nobs = length(problem$use),
    parameters = parameters, converged = run$converged, evaluations = run$steps,
    guess = guess_from(run)
  ))
  fit$concerns <- fit_concerns(fit, problem, settings)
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
  new_matern(given, field$mesh)
}

# The estimated parameters on the optimiser's scale, but in the user's basis, with their covariance
# from the information. One at its bound has no standard error, and the others hold it fixed.
parameter_estimates <- function(run) {
  table <- run$table
  bound <- ifelse(run$theta <= table$lower + 1e-6, "lower", NA_character_)
  bound[run$theta >= table$upper - 1e-6] <- "upper"
  free <- is.na(bound)
  vcov <- matrix(0, length(free), length(free))
  if (any(free)) {
    parts <- eigen(run$information[free, free], symmetric = TRUE)
    vcov[free, free] <- parts$vectors %*% (t(parts$vectors) / pmax(parts$values, 1e-8))
  }
  spread <- sqrt(diag(vcov))
  vcov <- table$transform %*% vcov %*% t(table$transform)
  vcov[!free, ] <- vcov[, !free] <- NA
  dimnames(vcov) <- list(table$name, table$name)
  list(
    estimate = stats::setNames(drop(table$transform %*% run$theta), table$name), vcov = vcov,
    kind = table$kind, field = table$field, bound = bound, spread = spread
  )
}
