# Whether a mesh suits the field that was fitted on it, and a better one if not.

# The error above which a default mesh is refined, that which refinement aims at, and that above
# which a fit warns. Each is a total, or this much for each observation if that is more.
error_limits <- rbind(refine = c(2, 0.015), aim = c(1, 0.004), warn = c(20, 0.06))
# The allowance for each observation saves time. Fewer rows than this refine quickly, and get less.
quick_rows <- 1500
# Above this nu, the error is also taken from the spectrum.
smooth_nu <- 1.5
# The nodes that refinement may spend: by dimension, and for each observation.
most_nodes <- c(50000, 25000, 10000)
nodes_per_row <- 60

error_limit <- function(which, count) {
  if (which != "warn") count <- count * min(1, count / quick_rows)
  max(error_limits[which, ] * c(1, count))
}

# A smooth field is too rough on a mesh, by a variance -delta at each site. The subgrid term takes
# that out of the noise, which works only while it is small beside the variance of an observation
# given all others. The mesh's error is the sum of the squares of those ratios. The exact
# log-likelihood that the estimates lose is about a tenth of it.
mesh_error <- function(run, problem, settings) {
  count <- length(problem$use)
  if (!settings$subgrid || !family_kind(settings$family)$exact) {
    return(c(total = 0, count = count))
  }
  # The shapes of the cells scatter delta, but do not add to the loss.
  fields <- field_specs(run$table$model, run$orders, run$table$places)
  deltas <- rust("subgrid",
    fields = lapply(fields, replace, "plain_subgrid", TRUE), theta = run$theta,
    places = list(points = problem$rows$loc)
  )
  scaled <- function(delta, parts) delta * (parts[[1]]$factor %||% 1)^2
  excess <- pmax(-Reduce(`+`, Map(scaled, deltas, problem$rows$designs[seq_along(fields)])), 0)
  sigma.e <- settings$sigma.e %||% guess_from(run)$sigma.e
  noise <- sigma.e^2 / (problem$rows$weights %||% 1)
  nu <- min(vapply(run$fields, `[[`, 0, "nu"))
  total <- sum((excess / noise)^2)
  if (total > error_limit("aim", count) || nu > smooth_nu) {
    model <- replace(run_model(run, problem, settings), "covariates", list(NULL))
    precision <- rust("leave_one_out", model = model, theta = run$theta)$precisions
    df <- sum(pmax(1 - noise * precision, 0))
    total <- max(sum((excess * precision)^2), spectral_error(df, nu, run$table$model$mesh, problem))
  }
  c(total = total, count = count)
}

# For a very smooth field delta is tiny, and the loss is in the highest of the `df` frequencies that
# the data resolve. A mesh of spacing h gives the frequency w too much variance, by about
# nu (w h)^2 / 16.
spectral_error <- function(df, nu, mesh, problem) {
  if (nu <= smooth_nu) {
    return(0)
  }
  replicates <- max(1, length(unique(problem$rows$replicate)))
  error <- nu * pi / 4 * (df / replicates / mesh_size(mesh))^(2 / mesh_dim(mesh))
  df * error^2
}

# Whether a finer mesh could help a run. Counts and presences say next to nothing about a range that
# spans under two gaps between the sites, and a mesh for it would have many nodes for each site.
worth_resolving <- function(run, sites, range) {
  extent <- box_diameter(sites$loc)
  is.null(run$eta) || range > 2 * extent / nrow(sites$loc)^(1 / mesh_dim(run$table$model$mesh))
}

# A default mesh that suits a run better than its own, or NULL.
better_mesh <- function(run, sites, error) {
  mesh <- run$table$model$mesh
  wanted <- mesh$made.for
  ranges <- stats::na.omit(seen_ranges(guess_from(run), run$table, run$theta))
  if (length(ranges) == 0) {
    return(NULL)
  }
  if (max(ranges) > mesh$margin) {
    wanted$range <- max(ranges)
  } else if (min(ranges) < 4 * mesh$inner.edge && worth_resolving(run, sites, min(ranges))) {
    wanted$range <- min(ranges)
  }
  if (error[["total"]] > error_limit("refine", error[["count"]])) {
    # The error falls about as the square of the number of nodes.
    growth <- min(8, sqrt(error[["total"]] / error_limit("aim", error[["count"]])))
    nodes <- min(growth * mesh$n, most_nodes[mesh_dim(mesh)], nodes_per_row * error[["count"]])
    if (nodes > 1.3 * mesh$n) wanted$nodes <- signif(nodes, 2)
  }
  if (identical(wanted, mesh$made.for)) {
    return(NULL)
  }
  # Rounding keeps the mesh the same when the data change only in their last digits or units.
  if (!is.null(wanted$range)) wanted$range <- mesh$margin * signif(wanted$range / mesh$margin, 2)
  better <- do.call(mesh_for_fields, c(list(fields_of(run$table$model), sites), wanted))
  if (better$margin > 1.2 * mesh$margin || better$n > 1.3 * mesh$n) better
}

# The typical length of the edges at the data.
edge_at_data <- function(model, problem) {
  points <- problem$rows$loc
  some <- unique(round(seq(1, nrow(points), length.out = min(nrow(points), 5000))))
  stats::median(mesh_edge_at(model$mesh, points[some, , drop = FALSE]))
}

# The ranges of the fields whose variance is not next to zero, and otherwise NA.
seen_ranges <- function(guess, table, theta) {
  ranges <- vapply(guess$fields, `[[`, 0, "range")
  replace(ranges, seq_along(ranges) %in% table$term[table$vanishes & theta < table$start - 3], NA)
}

coarse_mesh <- function(fit, problem) {
  ranges <- seen_ranges(fit$guess, fit$run$table, fit$run$theta)
  edges <- vapply(fields_of(fit$model), edge_at_data, 0, problem)
  worst <- which.max(edges / ranges)
  if (length(worst) == 1 && edges[worst] > ranges[worst]) {
    paste0(
      "The mesh's edges, about ", signif(edges[worst], 3), " long at the data, are longer than ",
      "the fitted range, ", signif(ranges[worst], 3), ". Try a mesh with `max.edge = ",
      signif(ranges[worst] / 5, 2), "`."
    )
  }
}

inaccurate_mesh <- function(error, fit, problem) {
  if (error[["total"]] > error_limit("warn", error[["count"]])) {
    paste0(
      "The mesh is coarse for so smooth a field with so little noise, so `nu` and `sigma.e` may ",
      "be too high. Predictions suffer much less. To check, try a mesh with `max.edge = ",
      signif(edge_at_data(fit$model, problem) / 2, 2), "`."
    )
  }
}
