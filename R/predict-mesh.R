# The mesh on which a fit predicts or simulates: the fitted one, or a wider one.

# `work(fit, rows)`, on meshes that cover the rows. Draws must come from one mesh. Predictions are
# made `apart`, so that those on the fitted mesh stay as they are. `check` refuses rows that are
# too far away.
on_fit_mesh <- function(fit, rows, work, apart = FALSE, check = check_distance) {
  if (is.null(fit$model)) {
    return(work(fit, rows))
  }
  rows$loc[!rows$complete, ] <- rep(fit$loc[weighted_rows(fit)[1], ], each = sum(!rows$complete))
  if (!is.null(rows$areas)) rows$areas[!rows$complete] <- list(NULL)
  fit$form <- form_for_targets(fit, rows)
  make <- function(fit, rows) {
    on_mesh(work(fit, rows), fit$model, list(newdata = rows$loc), rows$areas)
  }
  if (!can_widen(fit)) {
    return(make(fit, rows))
  }
  reach <- furthest_points(fit, rows)
  rim <- rim_points(fit, reach)
  if (is_meshless(fit$form)) {
    check(fit, reach, rim)
    return((if (any(on_network(fit$model))) make else work)(fit, rows))
  }
  make_beyond <- function(far) {
    if (length(far) == 0) {
      return(make(fit, rows))
    }
    check(fit, reach, far)
    wider <- replace(fit, "model", list(wider_model(fit, take_fit_rows(rows, far))))
    near <- seq_along(rows$complete)[-far]
    if (!apart || length(near) == 0) {
      return(make(wider, rows))
    }
    found <- Map(c, make(fit, take_fit_rows(rows, near)), make(wider, take_fit_rows(rows, far)))
    lapply(found, `[`, order(c(near, far)))
  }
  tryCatch(make_beyond(rim), fracspde_outside_error = function(e) {
    mesh <- fit$model$mesh
    make_beyond(unique(c(rim, mesh_outside(mesh, rows$loc), areas_outside(mesh, rows$areas))))
  })
}

# Whether the package chose the mesh, and the fitted model means the same on another.
can_widen <- function(fit) {
  portable <- function(field) {
    is_stationary(field) && field$boundary == "neumann" &&
      (is.null(field$barrier) || isTRUE(field$mesh[["follows.barrier"]]))
  }
  is.null(fit$settings$template$mesh) && all(vapply(planar_fields(fit$model), portable, NA))
}

# How far each point is from the box round the sites.
distance_beyond <- function(points, sites) {
  squares <- 0
  for (axis in seq_len(ncol(sites))) {
    ends <- range(sites[, axis])
    squares <- squares + pmax(ends[1] - points[, axis], points[, axis] - ends[2], 0)^2
  }
  sqrt(squares)
}

# The same for the sites of a fit, in the lengths in which its mesh was made.
beyond_sites <- function(fit, points) {
  H <- fit$model$mesh$made.for$H
  stretch <- if (!is.null(H)) stretch_matrix(H)
  sites <- spanning_points(followed_rows(fit))
  distance_beyond(stretched(points, stretch), stretched(sites, stretch))
}

# The place of each row, or the corner of its polygon that is furthest beyond the sites.
furthest_points <- function(fit, rows) {
  if (any(is_area(rows$areas))) {
    corners <- all_corners(rows$areas)
    outwards <- order(beyond_sites(fit, corners))
    rows$loc[attr(corners, "row")[outwards], ] <- corners[outwards, ]
  }
  rows$loc
}

# The points that are past the mesh's boundary, or so near it that it would inflate their variance.
rim_points <- function(fit, points) {
  margin <- fit$model$mesh$margin
  which(beyond_sites(fit, points) > margin - min(longest_range(fit$model), margin / 2))
}

# Of the points numbered `far`, those that are much further out than the mesh, or most of many, are
# more likely to be in the wrong units.
check_distance <- function(fit, points, far) {
  if (length(far) == 0) {
    return(invisible())
  }
  mesh <- fit$model$mesh
  cover <- points[far, , drop = FALSE]
  outside <- far[mesh_outside(mesh, cover)]
  sites <- spanning_points(fit)
  limit <- mesh$margin + 2 * box_diameter(sites)
  if (length(outside) > 0 && max(distance_beyond(cover, sites)) > limit) {
    abort_outside(mesh, points, outside, "newdata")
  }
  if (length(outside) > max(20, nrow(points) / 2)) {
    warn(outside_account(mesh, points, outside, "newdata"), "Check that the units agree.")
  }
}

# The fitted model on a mesh that covers some more `rows`.
wider_model <- function(fit, rows) {
  cover <- rbind(rows$loc, if (any(is_area(rows$areas))) outer_corners(all_corners(rows$areas)))
  model_for_sites(fit$model, mesh_sites(fit), c(fit$model$mesh$made.for, list(cover = cover)))
}
