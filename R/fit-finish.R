# From the last run of a search to the elements of a fit.

finish_fit <- function(run, problem, settings) {
  if (!has_mesh(run)) run$orders <- run_orders(replace(run, "form", "subgrid"))
  fit <- c(run_effects(run, problem), list(
    family = problem$family, latent = problem$terms, rank = length(problem$kept),
    nobs = length(problem$use), parameters = parameter_estimates(run, problem$terms),
    engine = form_engine(run$form), form = run$form,
    converged = run$converged, evaluations = run$steps, guess = guess_from(run),
    run = store_run(run),
    mode = if (!is.null(run$eta)) list(eta = run$eta, use = problem$use, working = run$working),
    # The restricted likelihood depends on the basis of the covariates.
    loglik = run$loglik + problem$constant + settings$REML * sum(log(abs(diag(problem$transform))))
  ))
  fit <- with_parameters(fit, run, problem$fixed)
  fit["separation"] <- list(bound_effects(fit, problem))
  fit$run$problem <- problem[c("transform", "base", "fixed")]
  fit$run[c("coefficients", "reported")] <- list(run$coefficients, reported_values(fit))
  if (is.null(run$tiles)) rust("handle_confirm")
  fit
}

# The estimates as a fit reports them. Its stored run is valid only while they are unchanged.
reported_values <- function(fit) {
  of_field <- function(x) c(x[c("terms", "boundary", "method")], x$given[c("nu", "rho", "decay")])
  list(
    unname(fit$coefficients), family_values(fit), lapply(fit$latent, `[[`, "theta"), fit$form,
    fit$model$m, lapply(fields_of(fit$model), of_field)
  )
}

# The fit with its `model`, its other terms and its family at the parameters of a run. `fixed` has
# the family's parameters that are not among those.
with_parameters <- function(fit, run, fixed) {
  table <- run$table
  fit["model"] <- list(sum_of(Map(fill_field, fields_of(table$model), run$fields, run$orders)))
  for (at in which(!terms_with(fit$latent, "spatial"))) {
    fit$latent[[at]]$theta <- lapply(table$places[[at]], function(index) run$theta[index])
  }
  for (at in which(vapply(fit$latent, estimates_loadings, NA))) {
    fit$latent[[at]]$theta <- list(loadings = run$theta[table$places[[at]]$loadings])
  }
  index <- family_positions(table)$family
  values <- from_link(drop(table$transform %*% run$theta)[index], table$kind[index])
  with_family_values(fit, c(stats::setNames(values, table$name[index]), fixed))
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
  if (estimates_rho(given)) {
    given$rho <- found$rho %||% exp(-found$decay)
    given$decay <- found$decay
  }
  if (field$method != "markov") given$m <- order
  given["covariates"] <- list(NULL)
  new_matern(given, field$mesh)
}

# The derivatives of link_values() in `theta`.
link_slopes <- function(run, terms) {
  slopes <- run$table$transform
  values <- function(at, by) {
    link_values(replace(run$theta, at, run$theta[at] + by), run$table, terms)
  }
  for (term in unique(run$table$term[run$table$kind %in% c("sd", "cor")])) {
    index <- which(run$table$term == term)
    for (at in index) slopes[index, at] <- (values(at, 1e-5) - values(at, -1e-5))[index] / 2e-5
  }
  replace(slopes, !is.finite(slopes), 0)
}

# The estimated parameters on the scales of their links, with their covariance from the information.
# One at its bound has no standard error. `se` is that of the optimiser's parameter.
parameter_estimates <- function(run, terms) {
  table <- run$table
  at <- table$kind != "effect"
  estimate <- stats::setNames(link_values(run$theta, table, terms), table$name)[at]
  bound <- bound_reached(run)[at]
  slopes <- link_slopes(run, terms)[at, at, drop = FALSE]
  vcov <- run_covariance(run)[at, at, drop = FALSE]
  se <- sqrt(diag(vcov))
  vcov <- slopes %*% vcov %*% t(slopes)
  none <- !is.finite(estimate) | (!is.na(bound) & !table$kind[at] %in% c("sd", "mixing"))
  vcov[none, ] <- vcov[, none] <- NA
  dimnames(vcov) <- list(names(estimate), names(estimate))
  list(
    estimate = estimate, vcov = vcov, kind = table$kind[at], term = table$term[at], bound = bound,
    se = se, shared = table$shared
  )
}
