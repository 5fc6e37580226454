# Converts a user's places to coordinates, and settles their axes, their CRS and their unit.
#
# Places are read into a `space`. A mesh is one, and site_space() makes that of a fit. Beside its
# `manifold` a space may have:
# * `radius`, on a sphere;
# * `crs`, or else `units`, an empty vector in the unit of the coordinates;
# * `time`, an empty vector of the class that the times along a line had;
# * `axes`, the names of the coordinates, which without a CRS tell the easting from the northing;
# * `sites`, a fit's places, whose extent may tell the same.

# Points in any of the forms that users have, as a matrix of finite numbers. With a `space`, the
# result has its coordinates and its number of columns.
as_locations <- function(loc, name, space = NULL) {
  if (missing(loc) || is.null(loc)) abort("`", name, "` is missing. Give the points' coordinates.")
  loc <- read_places(loc, name, space)
  if (!all(is.finite(loc))) {
    rows <- which(rowSums(!is.finite(loc)) > 0)
    abort("`", name, "` has a missing or infinite coordinate in ", name_rows(rows), ".")
  }
  if (is.null(space)) loc else match_mesh(loc, name, space)
}

# The same, except that a row with NA, or an empty geometry, stays as a row of NA.
locations_with_gaps <- function(loc, name, space, crs = NULL) {
  points <- read_places(loc, name, space, crs)
  gaps <- !stats::complete.cases(points)
  if (all(gaps)) {
    return(matrix(NA_real_, nrow(points), mesh_ambient(space)))
  }
  infinite <- which(rowSums(is.infinite(points)) > 0)
  if (length(infinite) > 0) {
    abort("`", name, "` has an infinite coordinate in ", name_rows(infinite), ". Correct it.")
  }
  points[gaps, ] <- rep(points[which(!gaps)[1], ], each = sum(gaps))
  points <- match_mesh(points, "loc", space)
  points[gaps, ] <- NA
  points
}

# Plain coordinates are in the system of `space`, unless their `crs` is given.
read_places <- function(loc, name, space, crs = NULL) {
  if (is_spatial(loc)) {
    points <- spatial_coordinates(loc, name, space)
  } else {
    points <- plain_coordinates(loc, name, if (is.null(crs)) space else list(crs = crs))
  }
  if (nrow(points) == 0) abort("`", name, "` has no points.")
  if (!ncol(points) %in% 1:3) {
    abort(
      "`", name, "` must have one, two or three columns of coordinates, not ", ncol(points), "."
    )
  }
  if (is_spatial(loc) || is.null(space) || ncol(points) == 1) {
    return(points)
  }
  if (is.null(crs)) order_by_names(points, space) else place_points(points, crs, space, name)
}

spatial_coordinates <- function(loc, name, space) {
  geometry <- as_geometry(loc, name)
  if (takes_lines(space) && has_lines(geometry, name)) {
    return(line_middles(geometry, name, space))
  }
  points <- point_coordinates(geometry, name)
  if (is.null(space) || nrow(points) == 0) {
    return(points)
  }
  place_spatial(points, geometry_crs(geometry), space, name)
}

plain_coordinates <- function(loc, name, space = NULL) {
  table <- is.data.frame(loc)
  if (!table && ((!is.atomic(loc) && !is_time(loc)) || length(dim(loc)) > 2)) {
    abort("`", name, "` must be numbers, a data frame or sf points, not ", describe(loc), ".")
  }
  columns <- if (table) as.list(loc) else list(loc)
  labels <- paste0("`", name, "`")
  if (table) labels <- sprintf("The column `%s` of %s", names(loc), labels)
  width <- sum(vapply(columns, NCOL, 0L))
  read <- function(x, label) {
    numbers <- if (is_time(x)) {
      as_days(x, label, width, space)
    } else {
      as_numbers(x, label, if (has_unit(x)) coordinate_unit(loc, width, space))
    }
    matrix(numbers, NROW(numbers), NCOL(x))
  }
  columns <- Map(read, unname(columns), labels)
  points <- do.call(cbind, columns) %||% matrix(0, nrow(loc), 0)
  if (length(colnames(loc)) == width) colnames(points) <- colnames(loc)
  points
}

# A bare vector as the coordinates of one point. It keeps its class, and with that its unit.
as_one_point <- function(x) {
  if (!is.numeric(x) || !is.null(dim(x)) || is_spatial(x)) {
    return(x)
  }
  structure(x, names = NULL, dim = c(1, length(x)), dimnames = list(NULL, names(x)))
}

# The space that is made for the places `loc`, in the plane or with this number of `columns`.
new_space <- function(loc, crs, columns = 2) {
  if (is_longlat(crs)) {
    return(list(manifold = "S2", radius = earth_radius, crs = crs))
  }
  space <- list(manifold = paste0("R", columns), crs = crs)
  if (is.null(crs) && !is_spatial(loc)) {
    space$units <- coordinate_units(loc)
    space$time <- coordinate_time(loc)
    space$axes <- colnames(loc)
  }
  space
}

# Stores the coordinate system of `space` in the mesh, so that later places are read alike.
with_system <- function(mesh, space) {
  for (name in c("crs", "units", "time")) {
    if (!is.null(space[[name]])) mesh[[name]] <- space[[name]]
  }
  unknown <- is.null(mesh[["crs"]]) && is.null(mesh[["axes"]]) && mesh$manifold != "S2"
  if (unknown && isTRUE(names_northing_first(space[["axes"]]))) mesh$axes <- space[["axes"]]
  mesh
}
