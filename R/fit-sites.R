# Sites that are all but equal, such as revisits whose coordinates differ in the last digits.
#
# The subgrid term is independent between distinct sites, however close. It would then explain the
# differences between them, which are what measures the noise. So they become one site.

# How much the basis functions of close sites may differ in all, which is about twice their distance
# in edges. A default mesh has a node for every site that it can tell apart.
close_tolerance <- c(default = 0.04, given = 0.004)

# `sites`, with close ones at one place. Its `moved` has the rows that moved and where they were.
# Its `mesh` is the first one for a fit.
join_close_sites <- function(sites, model, weights) {
  tolerance <- close_tolerance[[if (is.null(model$mesh)) "default" else "given"]]
  first <- model$mesh %||% mesh_for_fields(fields_of(model), sites)
  finest <- first
  for (mesh in meshes_of(model)) if (mesh_size(mesh) > mesh_size(finest)) finest <- mesh
  stand_ins <- seq_len(nrow(sites$loc))
  # Rows without weight need not lie on the mesh.
  use <- stand_ins[(weights %||% 1) > 0]
  points <- sites$loc[use, , drop = FALSE]
  stand_ins[use] <- use[on_mesh(mesh = finest, places = list(loc = sites$loc), {
    rust("representatives", mesh = unclass(finest), points = points, tolerance = tolerance)
  })]
  rows <- which(rowSums(sites$loc != sites$loc[stand_ins, , drop = FALSE]) > 0)
  if (length(rows) > 0) {
    sites$moved <- list(rows = rows, from = sites$loc[rows, , drop = FALSE])
    sites$loc[rows, ] <- sites$loc[stand_ins[rows], ]
  }
  sites$mesh <- first
  sites
}

# The coordinates of a fit's rows as they were given.
given_loc <- function(fit) {
  loc <- fit$loc
  if (!is.null(fit$moved)) loc[fit$moved$rows, ] <- fit$moved$from
  loc
}

# New points, with those that are at a site of the data moved to where the fit has that site.
onto_sites <- function(points, fit) {
  points <- snap_to_sites(points, given_loc(fit))
  from <- fit$moved$from
  if (is.null(from)) {
    return(points)
  }
  maybe <- which(points[, 1] %in% from[, 1])
  place <- place_numbers(rbind(from, points[maybe, , drop = FALSE]))
  own <- seq_len(nrow(from))
  row <- fit$moved$rows[match(place[-own], place[own])]
  points[maybe[!is.na(row)], ] <- fit$loc[row[!is.na(row)], ]
  points
}

# A site shares its subgrid variance with a new point at the same place. A point that has been
# through a projection or a file is there only up to rounding, so it is moved onto the site.
snap_to_sites <- function(points, sites) {
  step <- 1e-6 * box_diameter(sites)
  if (step == 0 || identical(points, sites)) {
    return(points)
  }
  axes <- seq_len(ncol(sites))
  # Sites may be that close to each other too, and a point exactly on one stays there.
  loose <- Reduce(`|`, lapply(axes, function(axis) !points[, axis] %in% sites[, axis]))
  cells <- lapply(list(points, sites), function(x) (x - rep(sites[1, ], each = nrow(x))) / step)
  # Two close points share a cell in at least one of these shifted grids.
  for (shift in c(0.5, 0.5 + axes / (length(axes) + 1))) {
    keys <- lapply(cells, function(x) drop(floor(x + shift) %*% c(1, 2e6 + 1, 4e12 + 7e6)[axes]))
    site <- match(keys[[1]], keys[[2]])
    near <- which(loose & !is.na(site))
    gaps <- rowSums(abs(cells[[1]][near, , drop = FALSE] - cells[[2]][site[near], , drop = FALSE]))
    near <- near[gaps < 0.2]
    points[near, ] <- sites[site[near], ]
  }
  points
}
