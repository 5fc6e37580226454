# The search for the estimates: runs of Newton steps, each on one mesh and at one order.

# The first run uses an approximation this rough, and stops this far from its optimum.
rough_tol <- 0.3
rough_tolerance <- 0.5
# Beyond this many rows, the search starts from a fit to this many in the middle of the data.
pilot_above <- 20000
pilot_rows <- 4000
most_remeshes <- 3

# The estimates of a problem, as the elements of a fit.
estimate <- function(problem, sites, settings, guess = NULL) {
  scales <- data_scales(problem)
  template <- settings$template
  guess <- guess %||% pilot_guess(problem, sites, settings) %||% first_guess(template, scales)
  if (!is.null(template$start)) guess <- with_start(guess, template$start)
  mesh <- template$mesh %||% sites$mesh %||% mesh_for_fields(fields_of(template), sites)
  run <- on_mesh(mesh = mesh, places = list(loc = sites$loc), {
    climb(start_run(mesh, sites, settings, scales, guess), problem, settings, rough = TRUE)
  })
  remeshes <- 0
  strain <- NULL
  repeat {
    strain <- strain %||% mesh_strain(run, problem, settings)
    may_remesh <- is.null(template$mesh) && remeshes < most_remeshes &&
      !field_is_unseen(run, problem, settings)
    mesh <- if (may_remesh) better_mesh(run, sites, strain)
    if (!is.null(mesh)) {
      remeshes <- remeshes + 1
      strain <- NULL
      run <- start_run(mesh, sites, settings, scales, guess_from(run), previous = run)
    } else if (run$final && all(choose_orders(run$table$model, run$theta) <= run$orders)) {
      fit <- finish_fit(run, problem, sites, settings)
      fit$concerns <- c(fit$concerns, strained_mesh(strain, fit, problem))
      return(fit)
    }
    run <- climb(run, problem, settings, rough = FALSE)
  }
}

# Whether the data are large, and the model allows a part of them a mesh of its own.
suits_pilot <- function(problem, template) {
  fields <- fields_of(template)
  all(
    length(problem$use) > pilot_above, is_gaussian(problem$family),
    is.null(problem$observed$replicate), is.null(template$mesh), length(fields) == 1,
    lengths(fields[[1]]$given[c(unlist(parameter_pairs), "H")]) <= 1
  )
}

# Starting values from the middle of the data, or NULL.
pilot_guess <- function(problem, sites, settings) {
  if (!suits_pilot(problem, settings$template)) {
    return(NULL)
  }
  points <- problem$observed$points
  distance <- colSums((t(points) - apply(points, 2, stats::median))^2)
  near <- order(distance)[seq_len(pilot_rows)]
  if (length(unique(distance[near])) < 50) {
    return(NULL)
  }
  rows <- list(
    y = problem$data[, 1], x = problem$data[, -1, drop = FALSE], loc = points,
    weights = problem$observed$weight
  )
  part <- fit_problem(rows, near)
  sites$loc <- part$observed$points
  # A part that cannot be fitted, such as a constant one, says nothing about the whole.
  tryCatch(fracspde_error = function(e) NULL, {
    scales <- data_scales(part)
    mesh <- mesh_for_fields(fields_of(settings$template), sites)
    run <- start_run(mesh, sites, settings, scales, first_guess(settings$template, scales))
    guess_from(climb(run, part, settings, rough = TRUE))
  })
}
