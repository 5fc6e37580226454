# A fit and some rows, as the core conditions on them.

trend <- function(fit, rows) {
  drop(estimable(fit, rows$x) %*% stats::na.omit(fit$coefficients)) + rows$offset
}

# The run and the basis of the fixed effects that a fit predicts with: those at which its search
# ended. If it reports other values, as an old fit, a tile or a draw of the parameters does, those
# are held as constants, and the basis is a `root` of the covariance of the fixed effects.
fitted_run <- function(fit, rows, root) {
  if (identical(fit[["run"]]$reported, reported_values(fit)) && run_reaches(fit, rows)) {
    run <- stored_run(fit)
    return(c(run, list(root = if (!is.null(root)) solve_upper(run$problem$transform, root))))
  }
  theta <- numeric()
  add_to_theta <- function(values) {
    theta <<- c(theta, values)
    length(theta) - length(values) + seq_along(values)
  }
  positions <- c(
    lapply(fit$latent, function(term) lapply(held_theta(term), add_to_theta)), list(list())
  )
  root <- root %||% effects_root(fit)
  list(
    table = list(model = fit$model, places = positions), theta = theta, orders = fit$model$m,
    root = diag(1, ncol(root)), is.held = TRUE,
    problem = list(transform = root, base = numeric(ncol(root)), fixed = family_values(fit))
  )
}

# Whether the run's parameters serve for `rows`. A `rho` that may be negative has no meaning between
# whole steps, and the neighbours of a subgrid field should follow `H`, which a search cannot know.
run_reaches <- function(fit, rows) {
  table <- fit$run$table
  known <- function(at) {
    times <- function(x) x$designs[[at]][[1]]$time %||% x$designs[[at]][[1]]$moment
    is.null(table$places[[at]]$signed) || all(times(rows) %in% times(fit))
  }
  all(vapply(seq_along(fit$latent), known, NA)) && !(fit$form == "subgrid" && "H" %in% table$kind)
}

solve_upper <- function(upper, x) if (length(x) > 0) backsolve(upper, x) else x

# The start that a fit has for the rows `use`; NULL if it lacks some.
known_start <- function(fit, use) {
  at <- match(use, fit$mode$use)
  if (length(at) > 0 && !anyNA(at)) take_start(fit$mode, at)
}

# The arguments that condition the core on the rows `use` of a fit, with `rows` as targets. A `root`
# of the fixed effects' covariance is passed on with the rows' `covariates`, in the core's basis.
posterior_arguments <- function(fit, use, rows = NULL, root = NULL, covariates = !is.null(root)) {
  check_whole(fit)
  use <- weighted_rows(fit, use)
  run <- fitted_run(fit, rows, root)
  given <- rows_of(fit, use)
  # A subset of the rows keeps the subgrid field of all the rows that gave the estimates.
  all <- weighted_rows(fit, fit[["training"]] %||% seq_along(fit$y))
  if (fit$form == "subgrid" && length(use) > 0 && !identical(use, all)) {
    given$sites <- list(loc = fit$loc[all, , drop = FALSE], areas = fit$areas[all])
    given$place <- match(use, all)
  }
  if (isTRUE(run$is.held)) given$offset <- trend(fit, given)
  problem <- stored_problem(fit, run, use, given)
  problem$terms <- hold_loadings(problem$terms, run)
  targets <- if (!is.null(rows)) core_rows(problem$terms, rows, rows_of(fit, all[1]))
  model <- latent_model(problem, run$table, run$orders, fit$form, targets)
  without_null(c(known_start(fit, use), list(
    model = model, theta = run$theta, effects = run$coefficients,
    keep = if (isTRUE(fit[["is.draw"]])) "provisional" else "lasting",
    targets = attr(model, "targets"), root = if (!is.null(root)) run$root,
    covariates = if (covariates) known_covariates(fit, rows) %*% problem$transform
  )))
}

# A square root R of the covariance RR' of the fixed effects, without the directions that the data
# do not bound. A fit may be marked to take its effects as known.
effects_root <- function(fit) {
  kept <- !is.na(fit$coefficients)
  if (isTRUE(fit[["known.effects"]]) || !any(kept)) {
    return(matrix(0, sum(kept), 0))
  }
  vcov <- fit$vcov[kept, kept, drop = FALSE]
  e <- eigen(stats::cov2cor(vcov), symmetric = TRUE)
  root <- sqrt(diag(vcov)) * t(t(e$vectors) * sqrt(pmax(e$values, 0)))
  if (is.null(fit$separation)) root else fit$separation$projection %*% root
}

# The covariates of `rows` that have a coefficient, with zeros in rows that are not complete.
known_covariates <- function(fit, rows) {
  x <- estimable(fit, rows$x)
  if (!all(rows$complete)) x[!rows$complete, ] <- 0
  x
}

# The `means` of the terms at `rows` given the rows `use`. Given a `root` of the covariance of the
# fixed effects, also the `variances` of the linear predictor, or its `covariance` in their place.
# `keep` may say how long the handle lasts, and `...` goes to on_fit_mesh().
krige_whole <- function(fit, rows, use, root, skewed, covariance = FALSE, keep = NULL, ...) {
  krige <- function(fit, rows) {
    arguments <- c(posterior_arguments(fit, use, rows, root), skewed = skewed)
    arguments$keep <- keep %||% arguments$keep
    if (!covariance) {
      return(do.call(core_predict, arguments))
    }
    do.call(rust, c("predict", arguments, joint = TRUE))
  }
  on_fit_mesh(fit, rows, krige, apart = !covariance, ...)
}
