#' How a field is computed
#'
#' `control = list(engine = )` in [rspde.fit()] chooses how the Matérn field is computed.
#' `fit$engine` and `summary()` say which ran. Either way, `fit$model` has a mesh.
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
#' Each engine has more than one layout for the same model, and takes the one with the fewest
#' operations.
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
#' With Gaussian data and stationary fields, either engine starts from the maximum of a quick
#' approximation to the likelihood, in which blocks of sites depend on their neighbours. Only the
#' start comes from there: every reported number is the engine's own.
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
#' much work in replicates. It also does for up to 8000 in the plane or 10,000 in three dimensions,
#' if the first mesh would need refining. A polygon counts as ten rows. For fields in time it
#' compares the operations of the two. A given mesh, `method` or `m`, or `subgrid = FALSE`, means
#' `"mesh"`.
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

# plan_engine() for the fields of a `model`, among the `terms` of some `rows`.
plan_fit <- function(engine, model, terms, rows, subgrid = TRUE) {
  fields <- fields_of(model)
  laid <- core_rows(terms, rows)
  replicates <- if (any(has_time(model))) replicate_sizes(laid) else unit_counts(rows)
  plan_engine(engine, fields, subgrid, laid$designs[seq_along(fields)], unname(replicates))
}

plan_run <- function(run, problem, engine = if (run$form == "exact") "exact" else "mesh") {
  subgrid <- run$form != "lumped" || engine != "mesh"
  plan_fit(engine, run$table$model, problem$terms, problem$rows, subgrid)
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

# The form in which a `run` starts; field_components() lists them.
first_form <- function(run, problem, settings) {
  mesh <- run$table$model$mesh
  if (is.null(settings$template)) {
    return("lumped")
  }
  if (settings$control$engine == "exact") {
    reason <- inexact_reason(settings$template, mesh$manifold == "S2")
    if (!is.null(reason)) {
      abort("The exact engine cannot fit a field with ", reason, ". Use `engine = \"mesh\"`.")
    }
    return("exact")
  }
  if (may_be_exact(settings, mesh) && plan_run(run, problem, "untried")$exact) {
    return("exact")
  }
  if (settings$subgrid) "subgrid" else "lumped"
}

# The typical number of factorisations with gradients in a fit, Gaussian and not, and the operations
# that a thread performs in a minute.
usual_factorisations <- c(20, 60)
operations_per_minute <- 3e11

mention_long_fit <- function(run, problem) {
  count <- usual_factorisations[2 - family_kind(problem$family)$exact]
  cost <- if (any(has_time(run$table$model))) plan_run(run, problem)$cost
  minutes <- count * cost / operations_per_minute / min(thread_count(), 4)
  if (isTRUE(minutes > 3)) {
    inform(
      "This fit will take about ", signif(minutes, 1), " minutes. It is quicker with fewer ",
      "distinct times, or with a coarse mesh, `nu = 1` and `subgrid = FALSE`."
    )
  }
}
