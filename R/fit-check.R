# How far a mesh is from the exact field, on a sample of neighbourhoods of the data.
#
# Both engines are given the same rows at the same parameters. They predict at, beside and between
# the sites, and the difference of their gradients tells what the estimates lose.

# Where a boundary inflates the variance by more than this, only the standard errors are compared.
slight_inflation <- 1.1

# `se` is the relative error that 98 % of the standard errors stay within, and `worst` the largest.
# `distance` is the mean Kullback-Leibler distance of the predictions between sites, of which CRPS
# loses about the same fraction. `lost` is exact log-likelihood. With polygons in the data, `areas`
# is the largest error of a polygon's standard error. A default mesh is refined towards `aim`, and a
# fit warns above `warn`. Vecchia's approximation is compared with itself on more neighbours, which
# understates its errors, so its limits are lower. `divergence` is the log-likelihood that it is
# expected to lack for each row. Inducing points are compared with the exact engine, and warn as a
# mesh does.
error_limits <- rbind(
  aim = c(se = 0.11, worst = 0.3, distance = 0.008, lost = 0.5, areas = 0.08, divergence = NA),
  warn = c(0.15, 0.4, 0.02, 1, 0.25, NA),
  inducing.aim = c(0.05, 0.15, 0.003, 0.25, NA, NA),
  vecchia.aim = c(0.02, 0.05, 0.001, 0.25, NA, 0.0005),
  vecchia.warn = c(0.04, 0.1, 0.005, 1, NA, 0.005)
)

# The run with stationary fields that have no boundary, at their typical parameters.
stationary_run <- function(run, problem) {
  varying <- any(vapply(fields_of(run$table$model), varies_in_space, NA))
  plain <- function(field, has.elements) {
    given <- field$given
    if (has.elements) given$method <- field$method
    given[c(unlist(parameter_pairs), "barrier", "covariates", if (varying) "share")] <- list(NULL)
    if (is.function(given$H) || field$mesh$manifold == "S2") given["H"] <- list(NULL)
    new_matern(replace(given, "boundary", "neumann"), field$mesh)
  }
  model <- sum_of(Map(plain, fields_of(run$table$model), has_elements(run$table$model)))
  table <- parameter_table(model, problem, guess_from(run))
  known <- match(table$name, run$table$name)
  reset <- table$term %in% seq_along(fields_of(model)) | is.na(known)
  replace(run, c("table", "theta"), list(table, ifelse(reset, table$start, run$theta[known])))
}

# The core's model of a `sample` from sample_problem(), with the `probes` as its targets.
probed_model <- function(run, sample, probes, held = TRUE) {
  if (held) sample$terms <- hold_loadings(sample$terms, run)
  model <- latent_model(sample, run$table, run$orders, run$form, core_rows(sample$terms, probes))
  model[c("covariates", "coefficients")] <- NULL
  model
}

# The `means` and the `variances` of the terms at the `probes`.
krige_run <- function(run, sample, probes, model = probed_model(run, sample, probes)) {
  rust("predict",
    model = model, theta = run$theta, eta = sample$eta, working = sample$working,
    targets = attr(model, "targets"),
    covariates = matrix(0, length(probes$replicate), 0), root = matrix(0, 0, 0)
  )
}

# The gradient, the information and the predictions on a sample, computed in one `form`.
sample_answers <- function(form, run, sample, probes) {
  run$form <- form
  model <- probed_model(run, sample, probes, held = FALSE)
  slopes <- rust("derivatives",
    model = model, theta = run$theta, eta = sample$eta, working = sample$working
  )
  if (any(vapply(sample$terms, estimates_loadings, NA))) model <- probed_model(run, sample, probes)
  c(slopes, krige_run(run, sample, probes, model))
}

# The least of Gaussian data, and zero for other data.
noise_variance <- function(run, settings) {
  noise <- c(settings$sigma.e, guess_from(run)$sigma.e)
  if (length(noise) == 0 || isFALSE(settings$family[["exact"]])) 0 else min(noise)^2
}

# The errors of a run on a mesh, as `error_limits` names them.
mesh_errors <- function(run, problem, settings) {
  model <- run$table$model
  if (all(on_network(model))) {
    return(NULL)
  }
  anchored <- any(vapply(fields_of(model), is_anchored, NA))
  chosen <- sample_neighbourhoods(
    problem$rows, has_only_fields(problem, model), all.times = anchored
  )
  sample <- sample_problem(problem, run, chosen$sample)
  run$orders <- pmax(run_orders(run), run$orders)
  noise <- noise_variance(run, settings)
  free <- is.na(bound_reached(run))
  if (!is.null(inexact_reason(model)) || any(vapply(fields_of(model), varies_in_space, NA))) {
    run <- stationary_run(run, problem)
    free <- logical(length(run$theta))
  }
  run <- near_sample(run, problem, sample$rows$loc)
  probes <- probe_rows(problem$rows, chosen, run$table$model)
  answers <- lapply(c(mesh = "subgrid", exact = "exact"), sample_answers, run, sample, probes)
  inflation <- if (!is.null(settings$template$mesh)) boundary_inflation(run, probes$loc)
  compare_answers(answers, probes, noise, inflation %||% 1, free)
}

# Whether a step of this length along some axis takes each point off a mesh.
near_boundary <- function(mesh, points, length) {
  if (mesh$manifold == "S1") {
    return(TRUE)
  }
  steps <- length * rbind(diag(ncol(points)), -diag(ncol(points)))
  ends <- points[rep(seq_len(nrow(points)), nrow(steps)), , drop = FALSE] +
    steps[rep(seq_len(nrow(steps)), each = nrow(points)), , drop = FALSE]
  outside <- is.na(mesh_edge_at(mesh, onto_manifold(ends, mesh)))
  rowSums(matrix(outside, nrow(points))) > 0
}

# The factor by which the boundary of a user's mesh inflates the variance at some points. That
# belongs to the user's model, and is no error.
boundary_inflation <- function(run, points) {
  found <- describe_fields(run$table, run$orders, run$theta)
  of_field <- function(field, found, order) {
    field <- fill_field(field, found, order)
    targets <- field_rows(1, list(points = points))
    model <- unobserved_fields(field_specs(field, subgrid = TRUE), points)
    H <- field$H %||% diag(1)
    near <- near_boundary(field$mesh, points, field$range * sqrt(max(eigen(H)$values)))
    exact <- matern_variance(field)
    if (any(near)) ifelse(near, krige_fields(model, targets)$variances / exact, 1) else 1
  }
  at <- !on_network(run$table$model)
  do.call(
    pmax, c(1, unname(Map(of_field, planar_fields(run$table$model), found[at], run$orders[at])))
  )
}

compare_answers <- function(answers, probes, noise, inflation, free) {
  seen <- answers$exact$variances > 0
  ratio <- answers$mesh$variances / answers$exact$variances
  error <- c(0, sqrt(pmax(ratio / inflation, 1 / ratio, 1))[seen] - 1)
  variances <- lapply(answers, function(one) one$variances + noise)
  gap <- (answers$mesh$means - answers$exact$means)^2 + variances$exact
  distances <- (gap / variances$mesh - 1 - log(variances$exact / variances$mesh)) / 2
  inner <- inflation < slight_inflation
  c(
    se = stats::quantile(error, 0.98, names = FALSE), worst = max(error),
    distance = mean(c(0, distances[probes$between & seen & inner])),
    lost = if (all(inner)) likelihood_lost(answers, free) else 0,
    areas = if (!is.null(probes$areas)) max(error[c(TRUE, is_area(probes$areas)[seen])])
  )
}

# The gain of a Newton step on the exact log-likelihood, if the mesh's were at its maximum. A unit
# ridge limits the step of a parameter that the sample hardly determines.
likelihood_lost <- function(answers, free) {
  pull <- (answers$exact$gradient - answers$mesh$gradient)[free]
  information <- answers$exact$information[free, free, drop = FALSE] + diag(sum(free))
  sum(pull * inverse_information(information) %*% pull) / 2
}

# By what factor some errors exceed the limits of one kind.
excess <- function(errors, kind) {
  # First-order errors are squared, to be comparable with the second-order ones.
  powers <- 2 - names(errors) %in% c("distance", "lost", "divergence")
  max((errors / error_limits[kind, names(errors)])^powers)
}
