# Sending the rows of a prediction or a simulation to the core.

# Calls "krige" or "draw" with `given` at the complete ones among `rows`.
at_rows <- function(operation, fit, given, rows, ...) {
  points <- rows$loc
  points[!rows$complete, ] <- rep(fit$loc[1, ], each = sum(!rows$complete))
  if (fit$subgrid) points <- onto_sites(points, fit)
  targets <- list(points = points, replicate = replace(rows$replicate, !rows$complete, 1L))
  run <- function(targets, model = NULL) {
    arguments <- c(given, list(targets = targets, ...))
    if (!is.null(model)) arguments$model <- model_spec(model)
    send <- if (operation == "krige") rust_krige else function(...) rust_draws(operation, ...)
    on_mesh(do.call(send, arguments), (model %||% fit$model)$mesh, list(newdata = targets$points))
  }
  if (!can_widen(fit)) {
    return(run(targets))
  }
  # Draws must come from one mesh; predictions on the fit's own mesh stay as they are.
  run_beyond <- function(far) {
    if (length(far) == 0) {
      return(run(targets))
    }
    wider <- wider_model(fit, points, far)
    if (operation != "krige" || length(far) == nrow(points)) {
      return(run(targets, wider))
    }
    near <- targets
    near$points[far, ] <- rep(fit$loc[1, ], each = length(far))
    found <- run(near)
    beyond <- run(subset_rows(targets, far), wider)
    found$values[far, ] <- beyond$values
    if (!is.null(found$variances)) found$variances[far] <- beyond$variances
    found
  }
  rim <- rim_points(fit, points)
  tryCatch(run_beyond(rim), fracspde_outside_error = function(e) {
    run_beyond(union(rim, mesh_outside(fit$model$mesh, points)))
  })
}

# Whether the package chose the mesh, and the fitted model means the same on another.
can_widen <- function(fit) {
  portable <- function(field) {
    is_stationary(field) && field$boundary == "neumann" &&
      (is.null(field$barrier) || isTRUE(field$mesh[["follows.barrier"]]))
  }
  is.null(fit$settings$template$mesh) && all(vapply(fields_of(fit$model), portable, NA))
}

longest_range <- function(model) max(unlist(lapply(fields_of(model), `[[`, "range")))

# How far each point is from the box round the sites.
distance_beyond <- function(points, sites) {
  squares <- 0
  for (axis in seq_len(ncol(sites))) {
    ends <- range(sites[, axis])
    squares <- squares + pmax(ends[1] - points[, axis], points[, axis] - ends[2], 0)^2
  }
  sqrt(squares)
}

# The points that are past the mesh's boundary, or so near it that it would inflate their variance.
rim_points <- function(fit, points) {
  margin <- fit$model$mesh$margin
  which(distance_beyond(points, fit$loc) > margin - min(longest_range(fit$model), margin / 2))
}

# The fitted model on a mesh that covers the points numbered `far` too. Points much further out, or
# most of many, are more likely to be in the wrong units.
wider_model <- function(fit, points, far) {
  mesh <- fit$model$mesh
  cover <- points[far, , drop = FALSE]
  outside <- far[mesh_outside(mesh, cover)]
  reach <- mesh$margin + 2 * box_diameter(fit$loc)
  if (length(outside) > 0 && max(distance_beyond(cover, fit$loc)) > reach) {
    abort_outside(mesh, points, outside, "newdata")
  }
  if (length(outside) > max(20, nrow(points) / 2)) {
    warn(outside_account(mesh, points, outside, "newdata"), "Check that the units agree.")
  }
  request <- list(fields_of(fit$model), fit[c("loc", "geometry")], cover = cover)
  wider <- do.call(mesh_for_fields, c(request, mesh$made.for))
  move <- function(field) new_matern(field$given, wider, format = field$format)
  join_fields(lapply(fields_of(fit$model), move))
}
