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
#' `"vecchia"` takes the same fields as `"exact"`, in time and memory proportional to the rows. It
#' conditions them on neighbours or on inducing points, and `summary()` says which. Gaussian data
#' try neighbours first. So do counts and amounts at up to 700 new sites a time, under a field that
#' links its times, and any data with very many times. Other data try inducing points first.
#' Groupings and smooths are exact, at a cost that grows as the cube of their levels and
#' coefficients. The kriged fields of a sum need not add up exactly to that of the sum. Averages
#' over polygons come from the exact engine or, for more than 8000 rows, from the mesh. It refuses
#' `tiles`. Compare likelihoods only of fits that have the same engine and the same number of
#' neighbours or points.
#'
#' **Neighbours** suit short ranges, clusters, tracks and data with little noise. The rows are
#' ordered from coarse to fine, in blocks of 24. Each block is conditioned on the nearest earlier
#' rows of each of its members, in space and time and for each field, in place of all. A prediction
#' is exact kriging from the nearest rows, and from some of each coarser sample. For other families
#' than the Gaussian they approximate the working values, so the gradient is approximate, and a
#' search that does not converge goes on with inducing points. With dense counts they bias the
#' intercept. The fit estimates that bias, and warns above half a standard error. They cannot serve
#' the Poisson link or negative binomial amounts of [rspde.delta()].
#'
#' The fit tries 8, 16 and 32 neighbours, and for a field in time 64 and 128. It compares each
#' with three times as many, on a sample of blocks and of rows that are left out. `fit$check` has
#' the errors that are described below, and the `divergence`: the log-likelihood that each row is
#' expected to lack. The aims are 0.02 for `se`, 0.05 for `worst`, 0.001 for `distance`, 0.25 for
#' `lost` and 0.0005 for `divergence`. The fit warns above 0.04, 0.1, 0.005, 1 and 0.005, and on
#' over 20,000 rows a sum of fields or a field in time aims only at those.
#'
#' **Inducing points** suit surveys, presences and noisy data with a long range. They are local
#' averages of the field, which k-means places among the sites, and have its exact covariance in
#' space and time. Each patch of 16 to 128 neighbouring rows of one time is regressed on the nearest
#' points, and keeps the exact covariance of its residuals. A field that is independent between
#' times needs no points, and is exact, while each time has up to 700 rows. If such a survey
#' revisits its stations, a field in time has the sites of each time as points. So has an
#' independent one with more rows at up to 700 sites. They serve every family, but no polygons in
#' the data, and the fields in time must have the same time.
#'
#' The fit tries 300 points, or more for very many rows, and adds more until they agree with the
#' exact engine on a sample of 1200 sites. With time it takes up to 4800. Without, it takes up to
#' 38,400, and beyond 1200 conditions each on its 24 nearest among the earlier ones. The aims are
#' 0.05 for `se`, 0.15 for `worst`, 0.003 for `distance` and 0.25 for `lost`. Over 2000 points, or
#' 10,000 at all times together, have the aims of a mesh, and are taken only if fewer miss those. It
#' warns as a mesh does.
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
#' Single standard errors on a mesh can be off by a quarter, most often at the corners of large
#' cells far from the data. Fields on [networks][rspde.network] have their own elements and check.
#'
#' @section Fields in time:
#' The exact engine and the mesh have several layouts for the same model, and take the one with the
#' fewest operations.
#' * `"stations"`: the field at the places of the data is one dense block for each time. Time and
#'   memory grow in proportion to the number of times, and as the cube and the square of the places.
#' * `"nodes"`: the same for the nodes of a small mesh.
#' * `"times"`: on a mesh with independent times, the data of each time are one dense block.
#' * `"plain"`: the dense covariance of all rows, or on a mesh one sparse system of nodes by times.
#'
#' `options(fracspde.way = )` forces one of them where it can serve. On a mesh every distinct time
#' has its own weights, so round the times of scattered data, to years or weeks for instance. A fit
#' says beforehand if it will take minutes.
#'
#' @section The start:
#' With Gaussian data and stationary fields without time, every engine starts from the maximum of
#' Vecchia's likelihood on a sample of its blocks. With other data, a fit starts from that on 150
#' inducing points where those are much cheaper. Loadings in many independent times start from a
#' fit to some of those. Every reported number is the engine's own. A fit on many inducing points
#' corrects the Hessian of a fit on few, and one with many loadings corrects its information. Either
#' gives standard errors to a few per cent.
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
#' much work in replicates. Beyond that, data at points on a surface or in a volume get Vecchia's
#' approximation, if it reaches its aims in fewer operations than the others need. It takes
#' neighbours only for Gaussian data. Otherwise it takes a mesh, or the exact engine for up to 8000
#' rows in the plane or 10,000 in three dimensions if the first mesh would need refining. A polygon
#' counts as ten rows, and a model with the Poisson link counts the rows of both parts. For fields
#' in time it compares the operations of the engines. A given mesh, `method` or `m`, or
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
  planar <- planar_fields(model)
  if (length(planar) == 0 && !is.null(model)) "a network" else unlist(lapply(planar, of_field))[1]
}

has_edges <- function(mesh) any(unlist(mesh[["ends"]]) %in% c("dirichlet", "cyclic"))

# The number of distinct rows of the terms' design in each replicate that needs a factorisation.
# A polygon counts as several, and rows that are kept `apart` are all distinct.
unit_counts <- function(rows) {
  arrays <- unlist(unlist(rows$designs, recursive = FALSE), recursive = FALSE)
  # Rows that differ anywhere in a basis differ in this sum.
  columns <- lapply(arrays, function(x) {
    if (length(dim(x)) == 2) as.vector(x %*% sqrt(seq_len(ncol(x)) + 1)) else x
  })
  unit <- place_numbers(do.call(cbind, c(list(rows$loc), unname(columns))))
  if (isTRUE(rows$apart)) unit <- seq_along(unit)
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
  others <- !terms_with(terms, "spatial")
  count_weights(
    core_rows(terms[others], replace(rows, "designs", list(rows$designs[others])))$designs
  )
}

# plan_engine() for the fields of a `model`, among the `terms` of some `rows`. Vecchia's
# approximation is considered if it is given a `size`. Rows that will be `joined` by
# those of another part count that many times.
plan_fit <- function(engine, model, terms, rows, subgrid = TRUE, size = NULL) {
  columns <- rep(seq_along(fields_of(model)), column_counts(terms))
  fields <- fields_of(model)[columns]
  by_field <- intersect(c("points", "whole", "sites"), names(size))
  size[by_field] <- lapply(size[by_field], `[`, columns)
  laid <- core_rows(terms, rows)
  replicates <- if (any(has_time(model))) replicate_sizes(laid) else unit_counts(rows)
  replicates <- unname(replicates) * (rows$joined %||% 1)
  plan_engine(engine, fields, subgrid, laid$designs[seq_along(fields)], replicates,
    vecchia = size, weights = other_weights(terms, rows)
  )
}

plan_run <- function(run, problem, engine = form_engine(run$form),
                     size = if (engine == "vecchia") form_size(run$form)) {
  subgrid <- run$form != "lumped" || engine != "mesh"
  plan_fit(engine, run$table$model, problem$terms, problem$rows, subgrid, size)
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
    !any(vapply(planar_fields(settings$template), asks_for_mesh, NA)) &&
    is.null(inexact_reason(settings$template, mesh$manifold == "S2"))
}

# An error unless the engine that was asked for, which has no mesh, can serve.
check_meshless <- function(settings, mesh, sizes) {
  engine <- settings$control$engine
  field <- inexact_reason(settings$template, mesh$manifold == "S2")
  feature <- paste(ifelse(field == "a network", "a field on", "a field with"), field)
  reason <- c(feature, if (engine == "vecchia" && length(sizes) == 0) {
    if (isTRUE(settings$control$tiles > 1)) {
      "data in `tiles`, which it does not need"
    } else if (any(on_network(settings$template))) {
      "a field on a network"
    } else {
      "this family on polygons, or with fields that have different times"
    }
  })
  if (length(reason) > 0) {
    name <- if (engine == "exact") "The exact engine" else "Vecchia's approximation"
    abort(name, " cannot fit ", reason[1], ". Use `engine = \"mesh\"`.")
  }
}

# Whether neighbours come before the sizes of inducing `points`. Their gradient is exact only for
# Gaussian data, and may be too rough for presences or for dense sites. But a field that links its
# times needs all its points at each, unless the sites are stations.
prefers_neighbours <- function(run, problem, points) {
  exact <- family_kind(problem$family)$exact
  linked <- any(has_time(run$table$model)) && any(points_in_time(run, problem$rows) > 0)
  if (exact || !linked || length(points) == 0) {
    return(exact)
  }
  affordable <- plan_run(run, problem, "vecchia", points[[1]])$affordable
  sparse <- rows_per_time(problem$rows) <= exact_time_rows
  !affordable || sparse && !are_presences(problem) && !revisits_stations(problem$rows)
}

# The sizes of Vecchia's approximation that can serve a run, in the order of their trial.
vecchia_sizes <- function(run, problem, settings) {
  model <- run$table$model
  forced <- settings$control$engine == "vecchia"
  flat <- mesh_dim(model$mesh) == 1 || !is.null(problem$rows$areas)
  if (any(isTRUE(settings$control$tiles > 1), flat && !forced, on_network(model))) {
    return(list())
  }
  points <- if (takes_points(problem, settings)) inducing_sizes(run, problem$rows)
  first <- prefers_neighbours(run, problem, points)
  neighbours <- if (takes_neighbours(problem, settings) && any(first, forced)) {
    counts <- c(neighbour_counts, if (first && any(has_time(model))) timed_neighbour_counts)
    lapply(counts, function(count) list(neighbours = count))
  }
  if (first) c(neighbours, points) else c(points, neighbours)
}

# The form in which a `run` starts; field_components() lists them. Vecchia's approximation takes the
# first of its `sizes`.
first_form <- function(run, problem, settings, sizes = vecchia_sizes(run, problem, settings)) {
  mesh <- run$table$model$mesh
  engine <- settings$control$engine
  if (is.null(settings$template)) {
    return("lumped")
  }
  if (is_meshless(engine)) {
    check_meshless(settings, mesh, sizes)
  } else if (may_be_exact(settings, mesh)) {
    plan <- plan_run(run, problem, "untried", if (length(sizes) > 0) sizes[[1]])
    engine <- if (plan$exact) "exact" else if (plan$vecchia) "vecchia" else "mesh"
  }
  switch(engine,
    exact = "exact",
    vecchia = sized_form(run, problem, sizes[[1]]),
    if (settings$subgrid) "subgrid" else "lumped"
  )
}

# The typical number of factorisations with gradients in a fit, Gaussian and not, and the operations
# that a thread performs in a minute. Dense blocks run faster than a sparse factor by some
# `dense_gain`.
usual_factorisations <- c(20, 60)
operations_per_minute <- 3e11
dense_gain <- 4
# Inducing points start from a fit on fewer, which saves this factor.
inducing_gain <- 3

# The operations of a sparse factor that take as long as a factorisation of a run.
run_effort <- function(run, problem, ...) {
  plan <- plan_run(run, problem, ...)
  sparse <- !plan$exact && !plan$vecchia && plan$layout == "plain"
  plan$cost / if (sparse) 1 else dense_gain
}

mention_long_fit <- function(run, problem) {
  count <- usual_factorisations[2 - family_kind(problem$family)$exact]
  effort <- if (any(has_time(run$table$model)) && run$form != "vecchia") run_effort(run, problem)
  if (run$form == "inducing") count <- count / inducing_gain
  minutes <- count * effort / operations_per_minute / min(thread_count(), 4)
  if (isTRUE(minutes > 3)) {
    inform(
      "This fit will take about ", signif(minutes, 1), " minutes. It is quicker with fewer ",
      "distinct times, or with a coarse mesh, `nu = 1` and `subgrid = FALSE`."
    )
  }
}
