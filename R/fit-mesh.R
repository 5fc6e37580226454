# Whether a mesh suits the field that was fitted on it, and a better one if not.

# By dimension: the nodes for each site that a mesh with a subgrid field starts with, the most that
# refinement may spend for each site, and the most in all.
first_per_site <- c(2, 0.75, 0.5)
most_per_site <- c(32, 32, 8)
most_nodes <- c(4e6, 200000, 20000)
# More sites than this start with fewer nodes each, since their noise then hides more of the detail.
many_sites <- 20000
# The subgrid field of a lasting field has anchors if it has this many times the sites of any time.
anchored_above <- 6

# The sites of a subgrid field take memory too, and each field of a sum widens every block.
node_budget <- function(dim, count, fields) most_nodes[dim] / (1 + count / 1e6) / fields^1.5

# The first default mesh of a model. A field in time needs nodes for the sites of one time of the
# `rows`. Those may be one of this many `tiles`.
first_mesh <- function(template, sites, settings, rows, tiles = 1) {
  fields <- planar_fields(template)
  if (!settings$subgrid) {
    return(mesh_for_fields(fields, sites))
  }
  dim <- if (is.null(sites$geometry$radius)) ncol(sites$loc) else 2
  count <- max(place_numbers(followed_points(sites)))
  per.site <- first_per_site[dim] * min(1, many_sites / count / tiles)^if (dim == 1) 0 else 0.53
  anchored <- NULL
  if (!is.null(row_times(rows))) {
    visits <- row_times(rows)[!duplicated(place_numbers(cbind(rows$loc, row_times(rows))))]
    most <- max(tabulate(match(visits, unique(visits))))
    per.site <- per.site * min(1, most / max(place_numbers(sites$loc)))
    lasting <- !all(has_time(template))
    if (all(is.null(rows$areas), count > anchored_above * most, lasting)) anchored <- TRUE
  }
  H <- fields[[1]]$given$H
  mesh_for_fields(fields, sites,
    per.site = min(per.site, node_budget(dim, count, length(fields)) / count),
    H = if (is.matrix(H) && nrow(H) == dim) H, anchored = anchored
  )
}

# The nodes for each site that would bring the `errors()` of a mesh down to their aim, within the
# budget; NULL if the mesh has nearly that many.
finer_per_site <- function(mesh, sites, errors, fields) {
  count <- max(place_numbers(followed_points(sites)))
  # A few sites have more nodes than were asked for.
  has <- max(mesh$made.for$per.site, mesh$n / count / 2)
  budget <- node_budget(mesh_dim(mesh), count, fields)
  room <- min(budget / mesh$n, most_per_site[mesh_dim(mesh)] / has)
  over <- if (room > 1.3) excess(errors(), "aim") else 0
  if (over > 1) signif(has * min(max(2.5, 2 * over), 5, room), 2)
}

# The first field's estimated anisotropy, if a mesh that follows it would be much better than one
# that follows `H`.
other_anisotropy <- function(run, H) {
  mesh <- run$table$model$mesh
  first <- which(!on_network(run$table$model))[1]
  field <- fields_of(run$table$model)[[first]]
  if (!identical(field$given$H, "estimate") || isTRUE(mesh[["follows.barrier"]])) {
    return(NULL)
  }
  axes <- seq_len(mesh_dim(mesh))
  found <- run$fields[[first]]$H[axes, axes]
  stretches <- Re(eigen(solve(H %||% diag(length(axes)), found), only.values = TRUE)$values)
  if (max(stretches) > 2.5 * min(stretches)) (found + t(found)) / 2
}

# Whether a finer mesh could help a run. Counts and presences hardly identify a range that is under
# twice the spacing of the sites, and a mesh for it would have many nodes for each site.
worth_resolving <- function(run, sites, range) {
  extent <- box_diameter(sites$loc)
  is.null(run$eta) || range > 2 * extent / nrow(sites$loc)^(1 / mesh_dim(run$table$model$mesh))
}

# The range that a default mesh should be made for, if not the one that it was made for.
other_range <- function(run, sites) {
  mesh <- run$table$model$mesh
  ranges <- seen_ranges(guess_from(run), run$table, run$theta)
  ranges[on_network(run$table$model)] <- NA
  # With a subgrid field the error follows kappa times the edge: rough fields need fewer edges.
  nu <- vapply(run$fields, `[[`, 0, "nu")
  allowance <- if (run$form == "subgrid") pmax(1, 1.2 / sqrt(nu)) else 1
  shortest <- min(ranges * allowance, Inf, na.rm = TRUE)
  ranges <- stats::na.omit(ranges)
  range <- if (any(ranges > mesh$margin)) {
    max(ranges)
  } else if (shortest < 4 * mesh$inner.edge && worth_resolving(run, sites, min(ranges))) {
    shortest
  }
  # Rounding keeps the mesh the same when the data change only in their last digits or units.
  unit <- if (is.finite(mesh$margin)) mesh$margin else mesh$radius
  if (!is.null(range)) unit * signif(range / unit, 2)
}

# A default mesh whose shape suits a run better than its present mesh, or else one with more nodes
# if `errors()` call for them. NULL if there is none.
better_mesh <- function(run, sites, errors = NULL) {
  mesh <- run$table$model$mesh
  remake <- function(...) {
    wanted <- utils::modifyList(mesh$made.for, without_null(list(...)))
    do.call(mesh_for_fields, c(list(fields_of(run$table$model), sites), wanted))
  }
  range <- other_range(run, sites)
  H <- if (run$form != "lumped") other_anisotropy(run, mesh$made.for$H)
  better <- if (!is.null(c(range, H))) remake(range = range, H = H) else mesh
  if (!is.null(H) || better$margin > 1.2 * mesh$margin || better$n > 1.3 * mesh$n) {
    return(better)
  }
  per.site <- if (run$form == "subgrid") finer_per_site(mesh, sites, errors, length(run$fields))
  if (!is.null(per.site)) remake(per.site = per.site)
}

longest_range <- function(model) max(unlist(lapply(planar_fields(model), `[[`, "range")))

# The typical length of the edges at the data.
edge_at_data <- function(model, problem) {
  points <- problem$rows$loc
  some <- spread_over(seq_len(nrow(points)), 5000)
  stats::median(mesh_edge_at(model$mesh, points[some, , drop = FALSE]))
}

# The range of each field, or NA if its variance is nearly zero.
seen_ranges <- function(guess, table, theta) {
  ranges <- vapply(guess$fields, `[[`, 0, "range")
  replace(ranges, seq_along(ranges) %in% table$term[table$vanishes & theta < table$start - 3], NA)
}

coarse_mesh <- function(fit, problem) {
  # The edges of a mesh that follows an anisotropy cannot be compared with a range, and the check
  # says more of a default mesh than they do.
  made.for <- fit$model$mesh$made.for
  if (!is.null(made.for$H) || (!is.null(made.for) && !is.null(fit[["check"]]))) {
    return(NULL)
  }
  ranges <- seen_ranges(fit$guess, fit$run$table, fit$run$theta)
  edges <- vapply(fields_of(fit$model), edge_at_data, 0, problem)
  worst <- which.max(replace(edges / ranges, on_network(fit$model) & fit$subgrid, NA))
  if (length(worst) == 1 && edges[worst] > ranges[worst]) {
    paste0(
      "The mesh's edges, about ", signif(edges[worst], 3), " long at the data, are longer than ",
      "the fitted range, ", signif(ranges[worst], 3), ". Try a mesh with `max.edge = ",
      signif(ranges[worst] / 5, 2), "`."
    )
  }
}

shortfalls <- function(errors, kind = "warn") {
  short <- errors > error_limits[kind, names(errors)]
  percent <- function(name) paste(signif(100 * errors[[name]], 2), "%")
  found <- c(
    if (any(short[c("se", "worst", "areas")], na.rm = TRUE)) {
      paste("standard errors are off by up to", percent("worst"))
    },
    if (short[["distance"]]) paste("predictions score about", percent("distance"), "worse"),
    if (short[["lost"]]) sprintf("the estimates lose %.1f of log-likelihood", errors[["lost"]]),
    if (isTRUE(short["divergence"])) {
      sprintf("the log-likelihood lacks %.0f for every 1000 rows", 1000 * errors[["divergence"]])
    }
  )
  paste0("on a sample of the sites, ", paste(found, collapse = ", and "))
}

inaccurate_mesh <- function(errors, fit, problem) {
  if (is.null(errors) || excess(errors, "warn") <= 1) {
    return(NULL)
  }
  if (any(has_elements(fit$model))) {
    edge <- edge_at_data(fields_of(fit$model)[[which(has_elements(fit$model))[1]]], problem)
    return(paste0(
      "The elements fall short of the exact field: ", shortfalls(errors), ". Try a network with ",
      "`max.edge = ", signif(edge / 2, 2), "`."
    ))
  }
  exact <- is.null(inexact_reason(fit$model)) &&
    plan_fit("exhausted", fit$model, problem$terms, problem$rows)$exact
  paste0(
    "The mesh falls short of the exact field: ", shortfalls(errors), ". Try ",
    if (exact) "`control = list(engine = \"exact\")`, or ",
    "a mesh with `max.edge = ", signif(edge_at_data(fit$model, problem) / 2, 2),
    "`."
  )
}

# The fields of a `model` on a default mesh for some `sites`, with the settings in `made.for`.
model_for_sites <- function(model, sites, made.for) {
  mesh <- do.call(mesh_for_fields, c(list(fields_of(model), sites), made.for))
  sum_of(lapply(fields_of(model), function(field) {
    if (is_network(field$mesh)) field else new_matern(field$given, mesh)
  }))
}
