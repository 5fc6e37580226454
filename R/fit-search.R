# The search for the estimates: runs of Newton steps, each on one mesh and at one order.

most_remeshes <- 5
# Fields that raise the log-likelihood by less than this count as absent.
least_gain <- 3.5

# The estimates of a problem, as the elements of a fit. `guess` may say where the fields start.
estimate <- function(problem, sites, settings, guess = NULL) {
  chosen <- !is.null(settings$template) && is.null(settings$template$mesh)
  problem$rows$joined <- settings$joint$rows
  run <- first_run(problem, sites, settings, guess)
  baseline <- fieldless_loglik(run, problem, settings)
  is_seen <- function(run) run$loglik - baseline >= least_gain
  errors <- error_memory(problem, settings)
  along <- error_memory(problem, settings, network_errors)
  run <- final_run(run, problem, settings, function(run) {
    if (form_engine(run$form) == "vecchia") {
      return(better_vecchia(run, problem, settings, errors, is_seen(run)))
    }
    if (is_seen(run)) {
      better_elements(run, problem, sites, settings, along) %||%
        if (chosen) better_run(run, problem, sites, settings, errors)
    }
  })
  seen <- is_seen(run)
  if (chosen && seen) run <- with_fitted_mesh(run, problem, sites, settings)
  fit <- finish_fit(run, problem, settings)
  fit$unseen <- !seen
  fit$check <- if (seen || run$form == "vecchia") worse_errors(errors(run), along(run))
  fit$concerns <- c(
    laplace_concern(run, problem), fit_concerns(fit, run, problem, !seen),
    if (fit$engine == "vecchia") inaccurate_vecchia(fit$check, run$form),
    biased_effects(run, problem), if (has_mesh(run)) inaccurate_mesh(fit$check, fit, problem)
  )
  fit
}

# A rough run on the first mesh, from the best start. The problem may be one of this many `tiles`.
first_run <- function(problem, sites, settings, guess, tiles = 1) {
  template <- settings$template
  if (settings$control$engine == "exact" && !is.null(template)) check_exact_size(problem)
  guess <- with_start(guess %||% first_guess(template, problem), template$start)
  mesh <- template$mesh
  if (!is.null(template) && is.null(mesh)) {
    mesh <- first_mesh(template, sites, settings, problem$rows, tiles)
  }
  run <- start_run(
    template, mesh, sites, problem, guess, if (settings$subgrid) "subgrid" else "lumped"
  )
  run$form <- first_form(run, problem, settings)
  mention_long_fit(run, problem)
  induced <- run$form == "inducing" && is.null(settings$joint)
  roughness <- if (induced) induced_tolerance else rough_tolerance
  rough <- function(run) {
    pilot_run(run, problem, settings) %||%
      times_pilot(run, problem, settings) %||%
      induced_pilot(run, problem, settings, roughness) %||%
      network_pilot(run, problem, settings) %||%
      run_stage(run, problem, settings, "rough", roughness)
  }
  first <- rough(run)
  search <- function(guess) {
    run$theta <- start_run(template, mesh, sites, problem, guess, run$form)$theta
    rough(replace(run, "orders", list(first$orders)))
  }
  highest_run(first, rival_starts(first, problem, settings), search, problem, rough_tolerance)
}

# Whether a run has come to the end of a `stage`, at orders that suit its estimates.
has_settled <- function(run, stage) {
  stage == "rough" || run$final && (!has_mesh(run) || all(run_orders(run) <= run$orders))
}

# Runs of one `stage` after a rough one. `restart(run)` may give a better one to go on with, and
# `prepare(run)` adds to one before its steps.
settled_run <- function(run, problem, settings, stage, restart, prepare = identity) {
  remeshes <- 0
  repeat {
    better <- if (remeshes < most_remeshes) restart(run)
    if (is.null(better) && has_settled(run, stage)) {
      return(run)
    }
    remeshes <- remeshes + !is.null(better)
    if (!is.null(better) && isTRUE(run$pilot)) {
      # The estimates of a pilot run hold on any mesh, so this one is judged before it is used.
      run[names(better)] <- better
    } else {
      run <- run_stage(prepare(better %||% run), problem, settings, stage)
    }
  }
}

final_run <- function(run, problem, settings, restart) {
  with_precedent <- precedent_memory(run[["coarse"]] %||% run, problem, settings)
  run <- settled_run(run, problem, settings, "last", restart, with_precedent)
  search <- function(theta) run_stage(replace(run, "theta", list(theta)), problem, settings, "last")
  run <- highest_run(run, overlap_starts(run, problem), search, problem, 0.01)
  # Too few factors leave the information far from the Hessian, even for Gaussian data.
  finished <- run$finished && !any(vapply(problem$terms, has_few_factors, NA))
  if (finished || !is.null(settings$joint)) {
    return(run)
  }
  run_stage(with_precedent(run), problem, settings, if (run$converged) "finish" else "abandon")
}

# A function that gives the errors of a run that has a subgrid field or is Vecchia's, or else what
# `given` measures. It caches the result until the mesh or the form changes, or `nu` or `sigma.e`
# moves. Elements on a network only gain as those rise, so small errors of theirs are then kept.
error_memory <- function(problem, settings, given = NULL) {
  last <- reference <- NULL
  by_points <- function(run, ...) {
    if (is.null(reference) || !identical(reference$theta, run$theta)) {
      reference <<- inducing_reference(run, problem)
    }
    inducing_errors(run, ..., known = reference)
  }
  function(run) {
    measure <- given %||% switch(run$form,
      subgrid = mesh_errors, vecchia = vecchia_errors, inducing = by_points
    )
    if (is.null(measure)) {
      return(NULL)
    }
    matter <- run$table$kind %in% c("nu", "sigma.e")
    key <- list(of = list(run$form, if (has_mesh(run)) meshes_of(run$table$model)))
    key$theta <- run$theta[matter]
    small <- !is.null(given) && !is.null(last$errors) && precise_excess(last$errors) <= 1
    if (!identical(key$of, last$of) || has_moved(key$theta - last$theta, small)) {
      last <<- c(key, list(errors = measure(run, problem, settings)))
    }
    last$errors
  }
}

has_moved <- function(steps, only.down) any(steps < -0.1 | steps > 0.1 & !only.down)

restart_run <- function(run, mesh, form, problem, sites, settings) {
  start_run(settings$template, mesh, sites, problem, guess_from(run), form, previous = run)
}

# A run on a better default mesh, or by the exact engine if that is cheaper than a finer one. NULL
# if the present mesh will do.
better_run <- function(run, problem, sites, settings, errors) {
  mesh <- run$table$model$mesh
  if (run$form == "exact") {
    return(NULL)
  }
  short <- function() excess(errors(run), "aim") > 1
  if (may_be_exact(settings, mesh) && plan_run(run, problem, "coarse")$exact && short()) {
    return(restart_run(run, mesh, "exact", problem, sites, settings))
  }
  mesh <- better_mesh(run, sites, function() errors(run))
  better <- if (!is.null(mesh)) restart_run(run, mesh, run$form, problem, sites, settings)
  if (!is.null(better) && is_affordable(better, run, problem)) better
}

# A mesh for fields in time is not refined beyond what the core can afford.
is_affordable <- function(better, run, problem) {
  if (!any(has_time(run$table$model))) {
    return(TRUE)
  }
  plan <- plan_run(better, problem)
  plan$affordable || plan$cost <= plan_run(run, problem)$cost
}

# A run may need no mesh, but its model gets one that suits the estimates.
with_fitted_mesh <- function(run, problem, sites, settings) {
  mesh <- if (is_meshless(run$form)) better_mesh(run, sites)
  if (!is.null(mesh)) {
    run$table$model <- restart_run(run, mesh, "exact", problem, sites, settings)$table$model
  }
  run
}

# The starts of a field's `nu`, `range` and `sigma`, and of the noise, in place of those in `guess`.
with_start <- function(guess, start) {
  for (name in intersect(names(start), c("nu", "range", "sigma"))) {
    guess$fields[[1]][[name]] <- start[[name]]
  }
  guess$sigma.e <- start$sigma.e %||% guess$sigma.e
  guess
}

# The approximate maximum log-likelihood without the fields, or -Inf if the run must have them.
fieldless_loglik <- function(run, problem, settings) {
  optional <- any(run$table$kind %in% c("sigma", "coefficient")) && is.null(settings$sigma.e)
  if (!optional) {
    return(-Inf)
  }
  problem <- without_fields(problem)
  settings[c("prior", "control")] <- list(NULL, list(maxit = 100, tolerance = rough_tolerance / 10))
  plain <- start_run(NULL, NULL, NULL, problem, first_guess(NULL, problem), "lumped")
  tryCatch(run_stage(plain, problem, settings, "last")$loglik,
    fracspde_accuracy_error = function(e) -Inf
  )
}
