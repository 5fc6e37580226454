# Whether Vecchia's approximation has enough neighbours, and a better run if not.

# The check takes this many times as many neighbours.
reference_factor <- 3

# The errors of a run in Vecchia's approximation, as `error_limits` names them.
vecchia_errors <- function(run, problem, settings) {
  whole <- sample_problem(problem, run, seq_along(problem$use))
  model <- run_model(run, whole)
  model[c("covariates", "coefficients")] <- NULL
  answers <- rust("compare",
    model = model, theta = run$theta, eta = run$eta, working = run$working,
    neighbours = attr(run$form, "neighbours") * c(1, reference_factor)
  )
  names(answers) <- c("mesh", "exact")
  free <- is.na(bound_reached(run))
  errors <- compare_answers(answers, list(between = TRUE), answers$exact$noise, 1, free)
  c(errors, divergence = max(answers$mesh$log_det - answers$exact$log_det, 0) / 2)
}

# A sum of fields on more rows than this is slow with many neighbours, and far slower on a mesh. It
# need only stay within the limits of the warning.
large_sum <- 20000

vecchia_limits <- function(run, problem) {
  large <- length(fields_of(run$table$model)) > 1 && length(problem$use) > large_sum
  if (large) "vecchia.warn" else "vecchia.aim"
}

# The run with the fewest neighbours whose `errors()` are within the aims, or else with the most.
# It has the form of another engine once they would cost more.
enough_neighbours <- function(run, problem, settings, errors) {
  has <- attr(run$form, "neighbours")
  for (count in neighbour_counts[neighbour_counts >= has]) {
    if (count > has) run$form <- first_form(run, problem, settings, count)
    if (run$form != "vecchia" || excess(errors(run), vecchia_limits(run, problem)) <= 1) break
  }
  run
}

# The run with more neighbours, or NULL if it needs none. Where "auto" has chosen the engine, a run
# whose fields are not `seen`, or whose neighbours fall short, goes to another that can be afforded.
better_neighbours <- function(run, problem, settings, errors, seen) {
  better <- enough_neighbours(run, problem, settings, errors)
  doubtful <- better$form == "vecchia" &&
    (!seen || excess(errors(better), vecchia_limits(better, problem)) > 1)
  if (doubtful && settings$control$engine == "auto") {
    other <- replace(run, "form", first_form(run, problem, settings, NULL))
    if (!any(has_time(run$table$model)) || plan_run(other, problem)$affordable) better <- other
  }
  if (!identical(better$form, run$form)) {
    mention_long_fit(better, problem)
    better
  }
}

inaccurate_neighbours <- function(errors) {
  if (excess(errors, "vecchia.warn") > 1) {
    paste0(
      "Vecchia's approximation falls short of the exact field, as it does for noisy data with a ",
      "long range: ", shortfalls(errors, "vecchia.warn"), ". Try `engine = \"mesh\"`."
    )
  }
}

# The form in which a fit predicts at some `rows`. Averages over polygons depend on too many data
# for kriging from neighbours. It warns if they take a mesh that falls short.
form_for_targets <- function(fit, rows) {
  if (fit$form != "vecchia" || !any(is_area(rows$areas))) {
    return(fit$form)
  }
  problem <- fit_problem(fit)
  run <- stored_run(fit)
  if (plan_run(run, problem, "coarse")$exact) {
    return("exact")
  }
  errors <- mesh_errors(replace(run, "form", "subgrid"), problem, fit$settings)
  concern <- inaccurate_mesh(errors, fit, problem)
  if (!is.null(concern)) warn("Polygons are predicted on a mesh. ", concern)
  "subgrid"
}
