# Pilot fits, which give the search its start.

# With fewer rows than this there is no pilot run.
least_piloted <- 200
# Beyond this many rows, a model that has no pilot run starts from a fit to this many in the middle.
middle_above <- 20000
middle_rows <- 4000
# The pilot's curvature is worth its cost only up to this size, where the exact engine may follow.
most_curved <- 10000

# Whether the core has a pilot likelihood for a `model` with this many `rows`.
has_pilot <- function(model, terms, family, rows) {
  fields <- length(fields_of(model))
  fields > 0 && all(
    length(terms) == fields, family_kind(family)$exact, rows >= least_piloted, !has_by(model),
    !has_time(model), is.null(inexact_reason(model))
  )
}

# A rough run on the pilot likelihood, which needs no mesh. NULL if there is none, or if it fails.
pilot_run <- function(run, problem, settings) {
  suits <- has_pilot(run$table$model, problem$terms, problem$family, length(problem$use))
  if (!suits || run$form == "lumped" || length(run$theta) == 0) {
    return(NULL)
  }
  model <- run_model(replace(run, "form", "exact"), problem)
  for (at in seq_along(model$terms)) model$terms[[at]]$definition$coarse <- TRUE
  pilot <- tryCatch(fracspde_accuracy_error = function(e) NULL, rust("pilot",
    model = model, theta = run$theta,
    restricted = settings$REML, parameters = parameter_spec(run$table, settings$prior),
    maxit = settings$control$maxit, curvature = length(problem$use) <= most_curved
  ))
  if (!is.null(pilot)) {
    run <- run_after(run, replace(pilot$found, "evaluations", 0L), FALSE)
    c(run, list(pilot = TRUE, missing = pilot$missing))
  }
}

# Whether the data are large, and the model allows a separate mesh for a sample of them.
suits_middle <- function(fit) {
  fields <- fields_of(fit$settings$template)
  count <- length(weighted_rows(fit))
  length(fields) == 1 && all(
    !fit$subgrid || !has_pilot(fit$settings$template, fit$latent, fit$family, count),
    count > middle_above, family_kind(fit$family)$exact, is.null(fit$repl),
    is.null(fields[[1]]$given[["time"]]), is.null(fields[[1]]$mesh),
    lengths(fields[[1]]$given[c(unlist(parameter_pairs), "H")]) <= 1
  )
}

# Starting values from the middle of the data of an unestimated fit, or NULL.
middle_guess <- function(fit, sites) {
  if (!suits_middle(fit)) {
    return(NULL)
  }
  use <- weighted_rows(fit)
  points <- fit$loc[use, , drop = FALSE]
  distance <- squared_distances(points, apply(points, 2, stats::median))
  near <- order(distance)[seq_len(middle_rows)]
  if (length(unique(distance[near])) < 50) {
    return(NULL)
  }
  template <- fit$settings$template
  sites[c("loc", "areas")] <- list(points[near, , drop = FALSE], fit$areas[use[near]])
  sites <- with_spread(sites)
  # A sample that cannot be fitted, such as a constant one, says nothing about the whole.
  tryCatch(fracspde_error = function(e) NULL, {
    sample <- fit_problem(fit, use[near])
    mesh <- first_mesh(template, sites, fit$settings, sample$rows)
    form <- if (fit$subgrid) "subgrid" else "lumped"
    run <- start_run(template, mesh, sites, sample, first_guess(template, sample), form)
    guess_from(run_stage(run, sample, fit$settings, "rough"))
  })
}
