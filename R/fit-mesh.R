# Whether a mesh suits the field that was fitted on it, and a better one if not.

# The strain above which a default mesh is refined, that which refinement aims at, and that above
# which a fit warns. Each is a total, or this much for each observation if that is more.
strain_limits <- rbind(refine = c(2, 0.015), aim = c(1, 0.004), warn = c(20, 0.06))
# The allowance for each observation saves time. Fewer rows than this refine quickly, and get less.
quick_rows <- 1500
# Above this nu, the strain is also taken from the spectrum.
smooth_nu <- 1.5
# The nodes that refinement may spend: by dimension, and for each observation.
most_nodes <- c(50000, 25000, 10000)
nodes_per_row <- 60

strain_limit <- function(which, count) {
  if (which != "warn") count <- count * min(1, count / quick_rows)
  max(strain_limits[which, ] * c(1, count))
}

# A smooth field is too rough on a mesh, by a variance -delta at each site. The subgrid term takes
# that out of the noise, which works only while it is small beside the variance of an observation
# given all others. The strain is the sum of the squares of those ratios. The exact log-likelihood
# that the estimates lose is about a tenth of it.
mesh_strain <- function(run, problem, settings) {
  count <- length(problem$use)
  if (!settings$subgrid || settings$family$family != "gaussian") {
    return(c(total = 0, count = count))
  }
  given <- list(model = model_spec(run$table$model, run$orders), theta = run$theta)
  # The shapes of the cells scatter delta, but do not add to the loss.
  plain <- given
  plain$model$fields <- lapply(plain$model$fields, replace, "plain_subgrid", TRUE)
  excess <- pmax(-do.call(rust, c("subgrid", plain, places = list(problem$observed))), 0)
  sigma.e <- settings$sigma.e %||% guess_from(run)$sigma.e
  noise <- sigma.e^2 / (problem$observed$weight %||% 1)
  nu <- min(vapply(run$fields, `[[`, 0, "nu"))
  total <- sum((excess / noise)^2)
  if (total > strain_limit("aim", count) || nu > smooth_nu) {
    precision <- do.call(rust, c("leave_one_out", given, list(
      observed = problem$observed, data = numeric(count), sigma_e = sigma.e, subgrid = TRUE
    )))$diagonal
    waves <- sum(pmax(1 - noise * precision, 0))
    total <- max(sum((excess * precision)^2), wave_strain(waves, nu, run$table$model$mesh, problem))
  }
  c(total = total, count = count)
}

# For a very smooth field delta is tiny, and the loss is in the shortest `waves` that the data
# resolve. A mesh of spacing h gives the frequency w too much variance, by about nu (w h)^2 / 16.
wave_strain <- function(waves, nu, mesh, problem) {
  if (nu <= smooth_nu) {
    return(0)
  }
  replicates <- max(1, length(unique(problem$observed$replicate)))
  error <- nu * pi / 4 * (waves / replicates / mesh_size(mesh))^(2 / mesh_dim(mesh))
  waves * error^2
}

# A default mesh that suits a run better than its own, or NULL.
better_mesh <- function(run, sites, strain) {
  mesh <- run$table$model$mesh
  wanted <- mesh$made.for
  ranges <- vapply(guess_from(run)$fields, `[[`, 0, "range")
  if (max(ranges) > mesh$margin) {
    wanted$range <- max(ranges)
  } else if (min(ranges) < 4 * mesh$inner.edge && worth_resolving(run, sites, min(ranges))) {
    wanted$range <- min(ranges)
  }
  if (strain[["total"]] > strain_limit("refine", strain[["count"]])) {
    # The strain falls about as the square of the number of nodes.
    growth <- min(8, sqrt(strain[["total"]] / strain_limit("aim", strain[["count"]])))
    nodes <- min(growth * mesh$n, most_nodes[mesh_dim(mesh)], nodes_per_row * strain[["count"]])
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
edge_at_data <- function(fit, problem) {
  points <- problem$observed$points
  some <- unique(round(seq(1, nrow(points), length.out = min(nrow(points), 5000))))
  stats::median(mesh_edge_at(fit$model$mesh, points[some, , drop = FALSE]))
}

coarse_mesh <- function(fit, problem) {
  range <- min(vapply(fit$guess$fields, `[[`, 0, "range"))
  edge <- edge_at_data(fit, problem)
  if (edge > range) {
    paste0(
      "The mesh's edges, about ", signif(edge, 3), " long at the data, are longer than the fitted ",
      "range, ", signif(range, 3), ". Try a mesh with `max.edge = ", signif(range / 5, 2), "`."
    )
  }
}

strained_mesh <- function(strain, fit, problem) {
  if (strain[["total"]] > strain_limit("warn", strain[["count"]])) {
    paste0(
      "The mesh is coarse for so smooth a field with so little noise, so `nu` and `sigma.e` may ",
      "be too high. Predictions suffer much less. To check, try a mesh with `max.edge = ",
      signif(edge_at_data(fit, problem) / 2, 2), "`."
    )
  }
}
