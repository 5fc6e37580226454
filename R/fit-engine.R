#' How a field is computed
#'
#' `control = list(engine = )` in [rspde.fit()] chooses how the Matérn field is computed.
#' `fit$engine` and `summary()` say which ran. In every case, `fit$model` has a mesh.
#'
#' @section The exact engine:
#' `"exact"` uses the Matérn covariance itself, in dense matrices. It serves every family and term,
#' sums, and a constant `H`. It refuses parameters that vary in space, barriers and boundary
#' conditions, and takes no notice of the boundary of a given mesh. On the sphere its distances are
#' chords, which is the SPDE's field only while the range is well below the radius.
#'
#' Its time grows as the cube of the number of distinct rows in a replicate, where rows at one site
#' count apart if they differ in a grouping, a smooth or `by`. Each standard error costs their
#' square. Joint draws at more than 3000 places condition each on its 40 nearest.
#'
#' @section Vecchia's approximation:
#' `"vecchia"` takes the same fields as `"exact"`, in time and memory proportional to the rows. The
#' rows are ordered from coarse to fine, in blocks of 24. Each block is conditioned on the nearest
#' earlier rows of each of its members, in space and time and for each field, in place of all.
#' Groupings and smooths are exact, at a cost that grows as the cube of their levels and
#' coefficients. For other families than the Gaussian it approximates the working values. It
#' refuses the Poisson link and negative binomial amounts of [rspde.delta()], and `tiles`.
#'
#' A prediction is exact kriging from the nearest rows, and from some of each coarser sample. The
#' approximation suits short ranges, clusters, tracks and data with little noise. Noisy data with a
#' long range need a mesh. The kriged fields of a sum need not add up exactly to that of the sum.
#' Averages over polygons come from the exact engine or, for more than 8000 rows, from the mesh.
#'
#' The fit tries 8, 16 and 32 neighbours, and `summary()` gives the number. It compares each with
#' three times as many, on a sample of blocks and of rows that are left out. `fit$check` has the
#' errors that are described below, and the `divergence`: the log-likelihood that each row is
#' expected to lack. The aims are 0.02 for `se`, 0.05 for `worst`, 0.001 for `distance`, 0.25 for
#' `lost` and 0.0005 for `divergence`. The fit warns above 0.04, 0.1, 0.005, 1 and 0.005, and a sum
#' of fields on over 20,000 rows aims only at those. For other families than the Gaussian the
#' gradient is approximate, and the search may not converge where the check fails. Compare
#' likelihoods of fits that have the same engine and neighbours.
#'
#' @section The mesh engine:
#' `"mesh"` is the rational SPDE approximation. With `subgrid = TRUE` it has the true mass matrix,
#' and a *subgrid field* holds the fine detail that the mesh lacks. That is a Matérn field without
#' its low frequencies, in which each site depends on its nearest neighbours. The likelihood,
#' predictions, draws and cross-validation all share it, so standard errors dip at each site as
#' exact ones do.
#'
#' The default mesh follows the density of the sites, and a constant anisotropy. On lines and
#' surfaces its elements are quadratic. A given mesh keeps its own.
#'
#' With `subgrid = FALSE` the mass is lumped and the elements are linear, as in INLA and sdmTMB, and
#' the default mesh has its nodes at the sites. Functions of a model, such as [rspde.covariance()],
#' use that form unless they are given `subgrid = TRUE`.
#'
#' @section Fields in time:
#' The exact engine and the mesh have several layouts for the same model, and take the one with the
#' fewest operations.
#' * `"stations"`: the field at the places of the data is one dense block for each time. Time and
#'   memory grow in proportion to the number of times, and as the cube and the square of the places.
#' * `"nodes"`: the same for the nodes of a small mesh.
#' * `"plain"`: the dense covariance of all rows, or on a mesh one sparse system of nodes by times.
#'
#' `options(fracspde.way = )` forces one of them where it can serve. On a mesh every distinct time
#' has its own weights, so round the times of scattered data, to years or weeks for instance. A fit
#' says beforehand if it will take minutes.
#'
#' @section The start:
#' With Gaussian data and stationary fields without time, every engine starts from the maximum of
#' Vecchia's likelihood on a sample of its blocks. Every reported number is the engine's own.
#'
#' Sites in plots, villages or tracks can give the likelihood a maximum at each scale. The search
#' starts at 0.3 of the extent of the data. It then tries each shorter range that the distances
#' show, in steps of 6, on a sample of 150 to 360 rows, and goes on from the best. Smooths that
#' share a variable are likewise each started from next to nothing.
#'
#' @section The check:
#' A fit with a subgrid field gives both engines the same sample of up to 2000 sites, in
#' neighbourhoods. `fit$check` has what it finds:
#' * `se` and `worst`: the relative error that 98 % of the standard errors stay within, at, beside
#'   and between sites, and the largest;
#' * `distance`: the mean Kullback–Leibler distance of predictions between sites, which is about the
#'   share that their CRPS loses;
#' * `lost`: the exact log-likelihood that the estimates lose on the sample;
#' * `areas`, if the data have polygons: the largest relative error in the standard error of one of
#'   those, or of a block that spans several.
#'
#' A default mesh is refined while these are large and memory allows. The fit warns if they end
#' above 0.15, 0.4, 0.02, 1 or 0.25. What the boundary of a given mesh adds to the variance is part
#' of the model, and no error. A field that has no exact form is checked as a stationary one with
#' its typical parameters. A fit that finds no spatial correlation is not checked.
#'
#' @section The choice:
#' `"auto"` takes the exact engine for up to 2500 distinct rows, or 5000 in three dimensions, or as
#' much work in replicates. Beyond that, Gaussian data at points on a surface or in a volume get
#' Vecchia's approximation, if it reaches its aims in fewer operations than the others need.
#' Otherwise it takes a mesh, or the exact engine for up to 8000 rows in the plane or 10,000 in
#' three dimensions if the first mesh would need refining. A polygon counts as ten rows. For fields
#' in time it compares the operations of the two. A given mesh, `method` or `m`, or
#' `subgrid = FALSE`, means `"mesh"`.
#'
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' exact <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' meshed <- update(exact, control = list(engine = "mesh"))
#' rbind(coef(exact, type = "field"), coef(meshed, type = "field"))
#' meshed$check
#' @name fracspde_engines
NULL

varies_in_space <- function(field) {
  varies <- function(x) length(x) > 1 || is.function(x) || is.matrix(x)
  any(vapply(field$given[unlist(parameter_pairs)], varies, NA)) || is.function(field$given$H)
}

# The feature of a model that the exact Matérn covariance cannot represent, or NULL.
inexact_reason <- function(model, sphere = identical(model$mesh$manifold, "S2")) {
  of_field <- function(field) {
    given <- field$given
    c(
      if (varies_in_space(field)) "parameters that vary in space",
      if (!is.null(given$H) && sphere) "`H` on a sphere",
      if (!is.null(given$barrier)) "a barrier",
      if (given$boundary != "neumann" || has_edges(field$mesh)) "a boundary condition"
    )
  }
  unlist(lapply(fields_of(model), of_field))[1]
}

has_edges <- function(mesh) any(unlist(mesh[["ends"]]) %in% c("dirichlet", "cyclic"))

# The number of distinct rows of the terms' design in each replicate that needs a factorisation.
# A polygon counts as several.
unit_counts <- function(rows) {
  arrays <- unlist(unlist(rows$designs, recursive = FALSE), recursive = FALSE)
  # Rows that differ anywhere in a basis differ in this sum.
  columns <- lapply(arrays, function(x) {
    if (length(dim(x)) == 2) as.vector(x %*% sqrt(seq_len(ncol(x)) + 1)) else x
  })
  unit <- place_numbers(do.call(cbind, c(list(rows$loc), unname(columns))))
  shared <- !all(vapply(rows$designs, function(design) is.null(design[[1]]$basis), NA))
  worth <- replace(numeric(), unit, area_worth(rows$areas, length(unit)))
  if (shared) {
    return(sum(worth[unit[!duplicated(place_numbers(cbind(unit, rows$replicate)))]]))
  }
  sets <- unique(lapply(split(unit, rows$replicate), function(units) sort(unique(units))))
  vapply(sets, function(units) sum(worth[units]), 0)
}

# The number of weights of the groupings and smooths among some `terms`.
other_weights <- function(terms, rows) {
  designs <- unlist(rows$designs[!terms_with(terms, "spatial")], recursive = FALSE)
  sum(vapply(designs, function(design) max(design$copy, 1) * NCOL(design$basis), 0))
}

# plan_engine() for the fields of a `model`, among the `terms` of some `rows`. Vecchia's
# approximation is considered if it is given `neighbours`.
plan_fit <- function(engine, model, terms, rows, subgrid = TRUE, neighbours = NULL) {
  fields <- fields_of(model)
  laid <- core_rows(terms, rows)
  replicates <- if (any(has_time(model))) replicate_sizes(laid) else unit_counts(rows)
  plan_engine(engine, fields, subgrid, laid$designs[seq_along(fields)], unname(replicates),
    vecchia = list(neighbours = neighbours, weights = other_weights(terms, rows))
  )
}

form_engine <- function(form) if (is_meshless(form)) c(form) else "mesh"

plan_run <- function(run, problem, engine = form_engine(run$form),
                     neighbours = if (engine == "vecchia") attr(run$form, "neighbours")) {
  subgrid <- run$form != "lumped" || engine != "mesh"
  plan_fit(engine, run$table$model, problem$terms, problem$rows, subgrid, neighbours)
}

# Refuses a problem whose covariance and its factor cannot be held. With time, that is at least the
# covariance of the places at one time.
check_exact_size <- function(problem) {
  rows <- replace(problem$rows, "areas", list(NULL))
  times <- row_times(rows)
  if (!is.null(times)) {
    if (timed_term(problem$terms)$dynamics == "iid") rows$replicate <- paste(rows$replicate, times)
    rows$designs <- list()
  }
  count <- max(unit_counts(rows))
  check_memory(
    16 * count^2, "The exact engine cannot hold the covariance of ", count, " distinct rows. Use ",
    "`engine = \"auto\"`."
  )
}

# Whether the user has left the engine open, and the exact one can serve.
may_be_exact <- function(settings, mesh) {
  asks_for_mesh <- function(field) {
    !is.null(field$mesh) || !is.null(field$given$m) || !is.null(field$given$method)
  }
  settings$control$engine == "auto" && settings$subgrid &&
    !any(vapply(fields_of(settings$template), asks_for_mesh, NA)) &&
    is.null(inexact_reason(settings$template, mesh$manifold == "S2"))
}

# The neighbours of each row, as they are tried in turn.
neighbour_counts <- c(8, 16, 32)

# The form of a run in Vecchia's approximation. Its `metrics` make each field about isotropic in
# space and time at the run's parameters, and stay fixed while the parameters move.
vecchia_form <- function(run, neighbours = neighbour_counts[1]) {
  metric <- function(field, found) {
    axes <- seq_len(mesh_dim(field$mesh))
    H <- found$H[axes, axes, drop = FALSE]
    time <- if (has_time(field)) time_spec(field$given)
    decay <- found$decay %||% if (is.null(found$rho)) time$decay else -log(abs(found$rho))
    range <- field_range(found)[1] * det(H)^(1 / 2 / length(axes))
    list(
      stretch = if (!is.null(field$given$H)) matrix(round(stretch_matrix(H), 3)),
      # In a time of 2 / decay the correlation falls as far as over the range.
      speed = if (is.null(time)) 0 else signif(range * min(decay %||% 0.5, 1e100) / 2, 2)
    )
  }
  found <- run$fields %||% describe_fields(run$table, run$orders, run$theta)
  metrics <- unname(Map(metric, fields_of(run$table$model), found))
  structure("vecchia", neighbours = neighbours, metrics = metrics)
}

# What Vecchia's approximation cannot fit beside the fields, or NULL.
unserved_reason <- function(problem, settings) {
  family <- problem$family
  c(
    if (identical(family$role, "presence") && family$link == "cloglog") "the Poisson link",
    if (isTRUE(family$truncated) && family$family == "nbinom") "negative binomial amounts",
    if (isTRUE(settings$control$tiles > 1)) "data in `tiles`, which it does not need"
  )[1]
}

# Whether "auto" may take Vecchia's approximation, if it may take the exact engine.
may_be_vecchia <- function(run, problem, settings) {
  is.null(c(unserved_reason(problem, settings), problem$rows$areas)) &&
    family_kind(problem$family)$exact && mesh_dim(run$table$model$mesh) > 1
}

# The form in which a `run` starts; field_components() lists them.
first_form <- function(run, problem, settings, neighbours = neighbour_counts[1]) {
  mesh <- run$table$model$mesh
  engine <- settings$control$engine
  if (is.null(settings$template)) {
    return("lumped")
  }
  if (is_meshless(engine)) {
    field <- inexact_reason(settings$template, mesh$manifold == "S2")
    reason <- c(
      sprintf("a field with %s", field), if (engine == "vecchia") unserved_reason(problem, settings)
    )
    if (length(reason) > 0) {
      name <- if (engine == "exact") "The exact engine" else "Vecchia's approximation"
      abort(name, " cannot fit ", reason[1], ". Use `engine = \"mesh\"`.")
    }
  } else if (may_be_exact(settings, mesh)) {
    considered <- if (may_be_vecchia(run, problem, settings)) neighbours
    plan <- plan_run(run, problem, "untried", considered)
    engine <- if (plan$exact) "exact" else if (plan$vecchia) "vecchia" else "mesh"
  }
  switch(engine,
    exact = "exact",
    vecchia = vecchia_form(run, neighbours),
    if (settings$subgrid) "subgrid" else "lumped"
  )
}

# The typical number of factorisations with gradients in a fit, Gaussian and not, and the operations
# that a thread performs in a minute.
usual_factorisations <- c(20, 60)
operations_per_minute <- 3e11

mention_long_fit <- function(run, problem) {
  count <- usual_factorisations[2 - family_kind(problem$family)$exact]
  cost <- if (any(has_time(run$table$model)) && run$form != "vecchia") {
    plan_run(run, problem)$cost
  }
  minutes <- count * cost / operations_per_minute / min(thread_count(), 4)
  if (isTRUE(minutes > 3)) {
    inform(
      "This fit will take about ", signif(minutes, 1), " minutes. It is quicker with fewer ",
      "distinct times, or with a coarse mesh, `nu = 1` and `subgrid = FALSE`."
    )
  }
}
