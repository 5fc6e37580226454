# The search for the estimates: runs of Newton steps, each on one mesh and at one order.

# Beyond this many rows, the search starts from a fit to this many in the middle of the data.
pilot_above <- 20000
pilot_rows <- 4000
most_remeshes <- 3
# Fields that add less to the log-likelihood are not seen in the data.
least_gain <- 3.5

# The estimates of a problem, as the elements of a fit. `guess` may say where the fields start.
estimate <- function(problem, sites, settings, guess = NULL) {
  template <- settings$template
  guess <- with_start(guess %||% first_guess(template, problem), template$start)
  chosen <- !is.null(template) && is.null(template$mesh)
  mesh <- if (chosen) sites$mesh %||% mesh_for_fields(fields_of(template), sites)
  run <- start_run(template, mesh, sites, problem, guess)
  run <- on_mesh(
    run_stage(run, problem, settings, "rough"), run$table$model, list(loc = problem$rows$loc)
  )
  baseline <- fieldless_loglik(run, problem, settings)
  remeshes <- 0
  error <- NULL
  repeat {
    error <- error %||% mesh_error(run, problem, settings)
    may_remesh <- chosen && remeshes < most_remeshes && run$loglik - baseline >= least_gain
    mesh <- if (may_remesh) better_mesh(run, sites, error)
    if (!is.null(mesh)) {
      remeshes <- remeshes + 1
      error <- NULL
      run <- start_run(template, mesh, sites, problem, guess_from(run), previous = run)
    } else if (run$final && all(run_orders(run) <= run$orders)) {
      break
    }
    run <- run_stage(run, problem, settings, "last")
  }
  if (!run$finished) {
    run <- run_stage(run, problem, settings, if (run$converged) "finish" else "abandon")
  }
  fit <- finish_fit(run, problem, settings)
  unseen <- run$loglik - baseline < least_gain
  fit$concerns <- c(fit_concerns(fit, problem, unseen), inaccurate_mesh(error, fit, problem))
  fit
}

# The starts of a field's `nu`, `range` and `sigma`, and of the noise, in place of those in `guess`.
with_start <- function(guess, start) {
  for (name in intersect(names(start), c("nu", "range", "sigma"))) {
    guess$fields[[1]][[name]] <- start[[name]]
  }
  guess$sigma.e <- start$sigma.e %||% guess$sigma.e
  guess
}

# About the highest log-likelihood without the fields, if the run could have done without them.
fieldless_loglik <- function(run, problem, settings) {
  optional <- any(run$table$kind %in% c("sigma", "coefficient")) && is.null(settings$sigma.e)
  if (!optional) {
    return(-Inf)
  }
  problem <- without_fields(problem)
  settings[c("prior", "control")] <- list(NULL, list(maxit = 100, tolerance = rough_tolerance / 10))
  plain <- start_run(NULL, NULL, NULL, problem, first_guess(NULL, problem))
  tryCatch(run_stage(plain, problem, settings, "last")$loglik,
    fracspde_accuracy_error = function(e) -Inf
  )
}

# Whether the data are large, and the model allows a part of them a mesh of its own.
suits_pilot <- function(fit) {
  fields <- fields_of(fit$settings$template)
  length(fields) == 1 && all(
    length(weighted_rows(fit)) > pilot_above, family_kind(fit$family)$exact, is.null(fit$repl),
    is.null(fields[[1]]$mesh), lengths(fields[[1]]$given[c(unlist(parameter_pairs), "H")]) <= 1
  )
}

# Starting values from the middle of the data of a fit in the making, or NULL.
pilot_guess <- function(fit, sites) {
  if (!suits_pilot(fit)) {
    return(NULL)
  }
  use <- weighted_rows(fit)
  points <- fit$loc[use, , drop = FALSE]
  distance <- colSums((t(points) - apply(points, 2, stats::median))^2)
  near <- order(distance)[seq_len(pilot_rows)]
  if (length(unique(distance[near])) < 50) {
    return(NULL)
  }
  template <- fit$settings$template
  sites$loc <- points[near, , drop = FALSE]
  # A part that cannot be fitted, such as a constant one, says nothing about the whole.
  tryCatch(fracspde_error = function(e) NULL, {
    part <- fit_problem(fit, use[near])
    mesh <- mesh_for_fields(fields_of(template), sites)
    run <- start_run(template, mesh, sites, part, first_guess(template, part))
    guess_from(run_stage(run, part, fit$settings, "rough"))
  })
}
