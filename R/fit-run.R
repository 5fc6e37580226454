# One run of Newton steps, on one mesh and at one order.

# The first run allows the rational approximation this error, and stops this far from its optimum.
rough_tol <- 0.3
rough_tolerance <- 0.5
# The first inducing points cost far less than those that follow, so their run goes further along
# any ridge.
induced_tolerance <- 0.1

# A run that has yet to start. Fields without a mesh get `mesh`, and the estimates of a `previous`
# run carry over. field_components() lists the forms.
start_run <- function(template, mesh, sites, problem, guess, form, previous = NULL) {
  lay_out <- function(field, own) new_matern(field$given, own %||% mesh, sites)
  fields <- Map(lay_out, fields_of(template), field_meshes(template, problem$rows, form, previous))
  table <- parameter_table(sum_of(fields), problem, guess)
  theta <- table$start
  if (!is.null(previous) && length(theta) > 0) {
    theta <- solve(table$transform, previous$table$transform %*% previous$theta)
    # A variance that has vanished goes back to its start.
    theta <- ifelse(has_vanished(table, theta), table$start, theta)
    theta <- pmin(pmax(theta, table$lower), table$upper)
  }
  orders <- vapply(fields_of(template), fixed_order, 0L)
  list(
    table = table, theta = theta, final = FALSE, orders = replace(orders, is.na(orders), 0L),
    form = form, steps = previous$steps %||% 0L, eta = previous$eta, working = previous$working
  )
}

# A run whose parameters `at` stay where they are.
with_held <- function(run, at) {
  run$table$lower[at] <- run$table$upper[at] <- run$theta[at]
  run
}

# Whether some field of a run is computed on elements.
has_mesh <- function(run) !is_meshless(run$form) || any(on_network(run$table$model))

run_orders <- function(run, tol = NULL) {
  models <- run$tiles$models %||% list(run$table$model)
  orders <- lapply(
    models, choose_orders, run$theta, run$table$places, tol, run$form != "lumped" & has_mesh(run)
  )
  do.call(pmax, orders)
}

# A run in `tiles` has the `rows` and the `models` of those.
tile_shares <- function(run, problem) {
  of_tile <- function(model, at) {
    run$table$model <- model
    run_model(run, take_problem_rows(problem, at))
  }
  list(models = Map(of_tile, run$tiles$models, run$tiles$rows), rows = run$tiles$rows)
}

# The start that a run or a fit's `mode` gives for its rows `at`: the linear predictor and, after
# expectation propagation, the `working` values.
take_start <- function(x, at) list(eta = x$eta[at], working = take_rows(x$working, at))

run_model <- function(run, problem) latent_model(problem, run$table, run$orders, run$form)

# The core's description of each field of a table at `theta`.
describe_fields <- function(table, orders, theta) {
  if (is.null(table$model)) {
    return(list())
  }
  found <- rust("describe", fields = field_specs(table$model, orders, table$places), theta = theta)
  with_rho <- function(field, at) {
    if (!is.null(at$signed)) field$rho <- tanh(theta[at$signed])
    if (!is.null(at$timescale)) field$decay <- exp(-theta[at$timescale])
    c(field, list(time = theta[c(at$signed, at$timescale)]))
  }
  Map(with_rho, found, table$places[seq_along(found)])
}

# One of the core's stages: "rough", "precedent", "last", "finish" or "abandon". The objective must
# not jump, so the orders are held throughout.
run_stage <- function(run, problem, settings, stage, roughness = rough_tolerance) {
  rough <- stage == "rough"
  if (stage %in% c("rough", "last") && has_mesh(run)) {
    run$orders <- pmax(run_orders(run, if (rough) rough_tol), run$orders)
  }
  model <- if (is.null(run$tiles)) run_model(run, problem)
  shares <- if (is.null(model)) tile_shares(run, problem) else exact_shares(model)
  # A posterior has the loadings in its designs, and so another model.
  kept <- !rough && stage != "precedent" && !any(vapply(problem$terms, estimates_loadings, NA))
  alone <- function(...) rust("fit", model = model, keep = if (kept) "provisional", ...)
  search <- function(...) {
    on_mesh(
      if (is.null(shares)) alone(...) else fit_shares(shares, ...),
      run$table$model, if (!is.null(model)) list(loc = problem$rows$loc), problem$rows$areas
    )
  }
  found <- search(
    theta = run$theta, eta = run$eta, working = run$working, restricted = settings$REML,
    parameters = c(parameter_spec(run$table, settings$prior), list(
      missing = run$missing, secants = run[["secants"]], precedent = run[["precedent"]],
      stretched = if (propagates_presences(problem)) family_positions(run$table)$effects
    )),
    stage = stage, maxit = settings$control$maxit,
    tolerance = max(settings$control$tolerance, rough * roughness)
  )
  run_after(run, found, !rough)
}

# A run, updated with the result `found` by the core.
run_after <- function(run, found, final) {
  c(found, run[c("table", "orders", "form")], list(
    tiles = run$tiles, final = final, steps = run$steps + found$evaluations,
    fields = describe_fields(run$table, run$orders, found$theta)
  ))
}

field_range <- function(field) sqrt(8 * field$nu) / field$kappa

run_fields <- function(run) run$fields %||% describe_fields(run$table, run$orders, run$theta)

# For each field of a run, the rate at which its correlation falls in time, or NULL.
field_decays <- function(run) {
  decay <- function(field, found) {
    given <- if (has_time(field)) time_spec(field$given)$decay
    found$decay %||% if (is.null(found$rho)) given else -log(abs(found$rho))
  }
  Map(decay, fields_of(run$table$model), run_fields(run))
}

# For each field, what makes it about isotropic in space and time at a run's parameters. Vecchia's
# approximation holds these while the parameters move.
field_metrics <- function(run) {
  run$fields <- run_fields(run)
  metric <- function(field, found, decay) {
    axes <- seq_len(mesh_dim(field$mesh))
    H <- found$H[axes, axes, drop = FALSE]
    time <- if (has_time(field)) time_spec(field$given)
    range <- field_range(found)[1] * det(H)^(1 / 2 / length(axes))
    list(
      stretch = if (!is.null(field$given$H)) matrix(round(stretch_matrix(H), 3)),
      # In a time of 2 / decay the correlation falls as far as over the range.
      speed = if (is.null(time)) 0 else signif(range * min(decay %||% 0.5, 1e100) / 2, 2)
    )
  }
  unname(Map(metric, fields_of(run$table$model), run$fields, field_decays(run)))
}

# A run's estimates, as the start of another.
guess_from <- function(run) {
  typical <- function(x) exp(mean(log(x)))
  of_field <- function(field, at) {
    list(
      nu = field$nu, range = typical(field_range(field)), sigma = typical(field$sigma),
      H = run$theta[run$table$places[[at]]$H], time = field$time,
      loadings = run$theta[run$table$places[[at]]$loadings]
    )
  }
  list(
    fields = Map(of_field, run$fields, seq_along(run$fields)),
    sigma.e = exp(run$theta[run$table$kind == "sigma.e"])
  )
}

# "lower", "upper" or NA for each of a run's parameters.
bound_reached <- function(run) {
  bound <- ifelse(run$theta <= run$table$lower + 1e-6, "lower", NA_character_)
  replace(bound, run$theta >= run$table$upper - 1e-6, "upper")
}

inverse_information <- function(information) {
  if (length(information) == 0) {
    return(matrix(0, 0, 0))
  }
  e <- eigen(information, symmetric = TRUE)
  e$vectors %*% (t(e$vectors) / pmax(e$values, 1e-8))
}

# The covariance of `theta`, with the parameters that are at a bound held fixed.
run_covariance <- function(run) {
  free <- is.na(bound_reached(run)) | run$table$kind == "effect"
  vcov <- matrix(0, length(free), length(free))
  vcov[free, free] <- inverse_information(run$information[free, free, drop = FALSE])
  vcov
}

# A run's fixed effects, which it has either profiled out or among its parameters.
run_effects <- function(run, problem) {
  at <- family_positions(run$table)$effects
  covariance <- block_diagonal(list(run$covariance, run_covariance(run)[at, at, drop = FALSE]))
  restore_effects(problem, c(run$coefficients, run$theta[at]), covariance)
}

# What a fit keeps of its last run. The meshes are in the fit already.
store_run <- function(run) {
  strip <- function(field) {
    field[["mesh"]] <- NULL
    field
  }
  run$table["model"] <- list(lapply(fields_of(run$table$model), strip))
  run[c("table", "theta", "orders", "form", "information")]
}

stored_run <- function(fit) {
  check_whole(fit)
  if (is.null(fit[["run"]])) abort("This fit was stored without its search. Fit it again.")
  restore <- function(field, fitted) {
    field[["mesh"]] <- fitted$mesh
    field
  }
  run <- fit$run
  run$table["model"] <- list(sum_of(Map(restore, run$table$model, fields_of(fit$model))))
  run$eta <- fit$mode$eta
  run$working <- fit$mode$working
  run
}
