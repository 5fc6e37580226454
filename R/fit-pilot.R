# Pilot fits, which give the search its start.

# With fewer rows than this there is no pilot run.
least_piloted <- 200
# Beyond this many rows, a pilot also gives a start to a model that it only resembles.
resembling_above <- 20000
# That model may have this many weights of groupings and smooths.
most_piloted_weights <- 500
# The pilot's curvature is worth its cost only up to this size, where the exact engine may follow.
most_curved <- 10000
# The inducing points of a pilot for other data, and the least factor that they must save.
pilot_points <- 150
pilot_saving <- 3
# The least times and rows of a pilot on some times, and its tolerance.
pilot_times <- 6
pilot_time_size <- 10000
times_tolerance <- 2
# The effects of all times then need only come near enough for the check of the points.
sampled_tolerance <- 100
# The sites of a pilot on a network.
pilot_sites <- 5000

# A rough run in Vecchia's approximation, on a sample of its blocks for Gaussian data. Its estimates
# hold on any mesh, which `pilot` marks. NULL if there is none, or if it fails.
pilot_run <- function(run, problem, settings) {
  model <- run$table$model
  gaussian <- family_kind(problem$family)$exact
  faithful <- run$form != "lumped" && is.null(inexact_reason(model))
  if (run$form != "vecchia" && !(gaussian && wants_pilot(run, problem, faithful))) {
    return(NULL)
  }
  trial <- replace(run, "form", list(vecchia_form(run)))
  found <- if (gaussian) thinned_run(trial, problem, settings)
  found <- found %||% if (run$form == "vecchia") run_stage(trial, problem, settings, "rough")
  if (is.null(found)) {
    return(NULL)
  }
  found$form <- if (run$form == "vecchia") vecchia_form(found) else run$form
  if (faithful) c(found, pilot = TRUE) else run_stage(found, problem, settings, "rough")
}

# The same by few inducing points, if they cost far less than the exact engine or than more points
# on other than Gaussian data, or than a mesh for fields in time whose barrier they ignore. A run on
# inducing points keeps it as its `coarse` one.
induced_pilot <- function(run, problem, settings, roughness) {
  model <- run$table$model
  faithful <- all(run$form %in% c("exact", "inducing"), !family_kind(problem$family)$exact)
  resembling <- run$form == "subgrid" && any(has_time(model)) && differs_by_barrier(model)
  if (any(!(faithful || resembling), on_network(model)) || !takes_points(problem, settings)) {
    return(NULL)
  }
  size <- inducing_sizes(run, problem$rows, pilot_points, start = TRUE)[[1]]
  cost <- function(...) plan_run(run, problem, ...)$cost
  if (cost() < pilot_saving * cost("vecchia", size)) {
    return(NULL)
  }
  trial <- replace(run, "form", list(inducing_form(run, problem, size)))
  found <- or_null(run_stage(trial, problem, settings, "rough", roughness))
  if (is.null(found)) {
    return(NULL)
  }
  started <- replace(found, "form", list(run$form))
  if (run$form != "inducing") {
    return(c(started, pilot = TRUE))
  }
  # Its estimates are too coarse to say how many points are needed.
  c(run_stage(started, problem, settings, "rough", roughness), list(coarse = found))
}

# The same on a sample of many independent times, if the fields have loadings. Their search is long,
# and refits the fixed effects of the other times at once.
times_pilot <- function(run, problem, settings) {
  at <- pilot_time_rows(run, problem)
  if (is.null(at)) {
    return(NULL)
  }
  sample <- take_problem_rows(problem, at)
  unseen <- family_positions(run$table)$effects[colSums(sample$basis != 0) == 0]
  found <- or_null(run_stage(with_held(run, unseen), sample, settings, "rough", times_tolerance))
  if (is.null(found)) {
    return(NULL)
  }
  run[c("theta", "steps")] <- found[c("theta", "steps")]
  # Until the effects suit all rows, the gradient in the other parameters would mislead.
  others <- run$table$kind != "effect"
  refitted <- run_stage(with_held(run, others), problem, settings, "rough", sampled_tolerance)
  replace(refitted, c("table", "secants", "converged"), list(run$table, NULL, FALSE))
}

# The rows of that sample, or NULL if it does not suit a run.
pilot_time_rows <- function(run, problem) {
  model <- run$table$model
  suits <- all(
    run$form == "inducing", any(vapply(problem$terms, estimates_loadings, NA)),
    any(has_time(model)), problem$approximation == "ep", !propagates_presences(problem)
  )
  if (suits && all(points_in_time(run, problem$rows) == 0)) {
    time <- row_times(problem$rows)
    number <- findInterval(time, distinct_times(time))
    count <- max(pilot_times, ceiling(max(number) * pilot_time_size / length(number)))
    if (max(number) >= pilot_saving * count) which(number %in% spread_over(unique(number), count))
  }
}

# The same on the parts of a large network round a sample of the sites. Other than Gaussian data
# then need a rough run on all, for their working values.
network_pilot <- function(run, problem, settings) {
  model <- run$table$model
  plain <- !any(vapply(fields_of(model), varies_in_space, NA)) && length(run$theta) > 0
  if (!any(has_elements(model, run$form)) || !plain || length(problem$use) < 3 * pilot_sites) {
    return(NULL)
  }
  at <- sample_neighbourhoods(problem$rows, FALSE, pilot_sites, 4)$sample
  sample <- take_problem_rows(problem, at)
  found <- or_null(run_stage(near_sample(run, problem, sample$rows$loc), sample, settings, "rough"))
  if (is.null(found)) {
    return(NULL)
  }
  if (!family_kind(problem$family)$exact) {
    return(run_stage(replace(run, "theta", list(found$theta)), problem, settings, "rough"))
  }
  # Its likelihood is not that of all rows, so its field counts as seen until the next run.
  found[c("table", "loglik", "pilot", "secants")] <- list(run$table, Inf, TRUE, NULL)
  found
}

# Whether only a barrier keeps a model on a default mesh from the Matérn covariance.
differs_by_barrier <- function(model) {
  !is.null(model$mesh$made.for) && identical(inexact_reason(model), "a barrier") &&
    !any(vapply(fields_of(model), varies_in_space, NA))
}

# Whether a pilot saves a run of another engine more than it costs. It is `faithful` if it
# approximates the run's model, and not just a stationary field that has no boundary.
wants_pilot <- function(run, problem, faithful) {
  model <- run$table$model
  count <- length(problem$use)
  if (any(is.null(model), length(run$theta) == 0, has_time(model), on_network(model))) {
    return(FALSE)
  }
  if (faithful && has_only_fields(problem, model)) {
    return(count >= least_piloted)
  }
  all(
    count > resembling_above, differs_by_barrier(model),
    other_weights(problem$terms, problem$rows) <= most_piloted_weights
  )
}

thinned_run <- function(run, problem, settings) {
  model <- run_model(run, problem)
  for (at in seq_len(sum(column_counts(problem$terms)))) model$terms[[at]]$definition$coarse <- TRUE
  pilot <- tryCatch(fracspde_accuracy_error = function(e) NULL, rust("pilot",
    model = model, theta = run$theta,
    restricted = settings$REML, parameters = parameter_spec(run$table, settings$prior),
    maxit = settings$control$maxit, curvature = length(problem$use) <= most_curved
  ))
  if (!is.null(pilot)) {
    c(run_after(run, replace(pilot$found, "evaluations", 0L), FALSE), pilot["missing"])
  }
}

# A function that gives a run its `precedent`: the information and minus the Hessian where a
# `coarse` run has ended. Those guide the steps on more inducing points or on a mesh, if they take
# `saving` times as long, and give their Hessian. Presences have none, since the curvature along
# their ridge is too small a part of the information.
precedent_memory <- function(coarse, problem, settings, saving = pilot_saving) {
  delayedAssign("curvature", or_null(run_stage(coarse, problem, settings, "precedent"))$information)
  # The parts of a joint model are only its start, and get no Hessian.
  usable <- all(
    coarse$form == "inducing", isTRUE(coarse$converged), !family_kind(problem$family)$exact,
    !propagates_presences(problem), is.null(settings$joint)
  )
  function(run) {
    alike <- run$form %in% c("inducing", "subgrid") &&
      identical(run$table$transform, coarse$table$transform)
    saves <- usable && alike && run_effort(run, problem) >= saving * run_effort(coarse, problem)
    if (saves && !is.null(curvature)) {
      run$precedent <- list(information = coarse$information, curvature = curvature)
    }
    run
  }
}
