# The check of the elements of a field on a network against finer ones, and better ones.

# Up to this many nodes at all times, data that are checked whole have these aims. `value` is the
# error of the log-likelihood.
precise_nodes <- 60000
precise_aims <- c(se = 0.03, worst = 0.05, lost = 0.02, value = 0.1)
most_network_nodes <- 4e6

# The power of the spacing of the nodes at which the errors of a run fall.
error_rate <- function(run) {
  2 * min(vapply(run_fields(run)[has_elements(run$table$model)], `[[`, 0, "nu"), 1)
}

# As mesh_errors(), extrapolated from the differences to twice the elements. If the data are checked
# whole, the attribute `value` has the error of the log-likelihood.
network_errors <- function(run, problem, settings) {
  model <- run$table$model
  if (!any(has_elements(model)) || run$form == "lumped") {
    return(NULL)
  }
  chosen <- sample_neighbourhoods(problem$rows, has_only_fields(problem, model))
  sample <- sample_problem(problem, run, chosen$sample)
  noise <- noise_variance(run, settings)
  whole_error <- 1 / (1 - 2^-max(error_rate(run), 0.4))
  free <- is.na(bound_reached(run))
  if (any(vapply(fields_of(model), varies_in_space, NA))) {
    run <- stationary_run(run, problem)
    free <- logical(length(run$theta))
  }
  run <- near_sample(run, problem, sample$rows$loc)
  probes <- probe_rows(problem$rows, chosen, run$table$model)
  finer <- with_elements(run, function(mesh) with_cells(mesh, 2 * mesh$network$cells))
  answer <- function(run) {
    run$orders <- pmax(run_orders(run), run$orders)
    sample_answers(run$form, run, sample, probes)
  }
  answers <- lapply(list(mesh = run, exact = finer), answer)
  whole <- length(chosen$sample) == length(problem$use)
  structure(
    compare_answers(answers, probes, noise, 1, free) * whole_error^c(1, 1, 2, 2),
    value = if (whole) whole_error * abs(answers$mesh$value - answers$exact$value)
  )
}

# By what factor some errors exceed the precise aims, to the first order.
precise_excess <- function(errors) {
  over <- c(errors, value = attr(errors, "value") %||% 0)[names(precise_aims)] / precise_aims
  max(over^c(1, 1, 0.5, 1))
}

# A run on finer elements, if the `errors()` of the present ones call for them; otherwise NULL.
better_elements <- function(run, problem, sites, settings, errors) {
  fields <- fields_of(run$table$model)
  open <- has_elements(run$table$model) & vapply(
    fields_of(settings$template), has_open_elements, NA, run$form
  )
  if (!any(open)) {
    return(NULL)
  }
  found <- errors(run)
  layers <- ifelse(has_time(run$table$model), count_times(problem$rows), 1)
  nodes <- sum((layers * vapply(fields, function(field) mesh_size(field$mesh), 0))[open])
  wanted <- function(over, budget) {
    min(1.3 * over^(1 / error_rate(run)), 8, budget / nodes) * (over > 1)
  }
  factor <- wanted(sqrt(excess(found, "aim")), min(most_network_nodes, 4 * nodes))
  if (!is.null(attr(found, "value"))) {
    factor <- max(factor, wanted(precise_excess(found), precise_nodes))
  }
  if (factor < 1.3) {
    return(NULL)
  }
  for (at in which(open)) {
    fields[[at]]$mesh <- with_nodes(
      fields[[at]]$mesh, factor * sum(fields[[at]]$mesh$network$cells)
    )
  }
  guess <- guess_from(run)
  run$table$model <- sum_of(fields)
  start_run(
    settings$template, run$table$model$mesh, sites, problem, guess, run$form, previous = run
  )
}

# The larger of the errors in the plane and on the networks, of which either may be NULL.
worse_errors <- function(planar, along) {
  if (is.null(planar)) c(along) else pmax(planar, along %||% 0)
}
