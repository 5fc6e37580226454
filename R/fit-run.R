# One run of Newton steps, on one mesh and at one order.

# A run that has yet to start on this mesh. Coefficients carry over from a `previous` one.
start_run <- function(mesh, sites, settings, scales, guess, previous = NULL) {
  fields <- lapply(fields_of(settings$template), function(x) new_matern(x$given, mesh, sites))
  table <- parameter_table(join_fields(fields), guess, scales, settings$sigma.e)
  theta <- table$start
  if (!is.null(previous) && length(theta) > 0) {
    theta <- solve(table$transform, previous$table$transform %*% previous$theta)
    theta <- pmin(pmax(drop(theta), table$lower), table$upper)
  }
  list(
    table = table, theta = theta, final = FALSE, orders = 0L, steps = previous$steps %||% 0L,
    eta = previous$eta
  )
}

# One run of steps. The objective must not jump, so the orders are held throughout.
climb <- function(run, problem, settings, rough) {
  table <- run$table
  orders <- pmax(choose_orders(table$model, run$theta, if (rough) rough_tol), run$orders)
  spec <- model_spec(table$model, orders)
  search <- list(
    model = spec, theta = run$theta, lower = table$lower, upper = table$upper,
    priors = table_priors(table, settings$prior), maxit = settings$control$maxit,
    tolerance = max(settings$control$tolerance, rough * rough_tolerance)
  )
  found <- if (is_gaussian(problem$family)) {
    # The best common scale has a closed form only without a prior.
    do.call(rust, c("fit", search, problem[c("observed", "data")], list(
      sigma_e = settings$sigma.e, subgrid = settings$subgrid, restricted = settings$REML,
      direction = if (is.null(settings$prior)) table$direction, final = !rough
    )))
  } else {
    laplace_steps(search, run, problem, settings)
  }
  c(found, list(
    table = table, orders = orders, final = !rough, steps = run$steps + found$evaluations,
    fields = rust("describe", model = spec, theta = found$theta)
  ))
}

field_range <- function(field) sqrt(8 * field$nu) / field$kappa

# A run's estimates, as the start of another.
guess_from <- function(run) {
  typical <- function(x) exp(mean(log(x)))
  of_field <- function(field, at) {
    list(
      nu = field$nu, range = typical(field_range(field)), sigma = typical(field$sigma),
      H = run$theta[run$table$kind == "H" & run$table$field == at]
    )
  }
  list(
    fields = Map(of_field, run$fields, seq_along(run$fields)),
    sigma.e = exp(run$theta[run$table$kind == "sigma.e"])
  )
}
