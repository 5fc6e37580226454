# Coordinates in the CRS, the unit, the order of axes and the dimension of a space.

# As place_points(), for points whose third coordinate may be a height that `space` does not have.
place_spatial <- function(points, crs, space, name, grid = FALSE) {
  # Three coordinates without a CRS are already a point in space.
  height <- space$manifold == "R3" || (space$manifold == "S2" && is.null(crs))
  if (!height && !is_geocentric(crs)) points <- points[, 1:2, drop = FALSE]
  place_points(points, crs, space, name, grid)
}

# Points that a spatial object holds in the CRS `from`, which may be NULL, with the CRS, the unit
# and the order of axes of `space`. On a sphere they are longitude and latitude.
place_points <- function(points, from, space, name, grid = FALSE) {
  labels <- colnames(points)
  points <- east_and_north(points, from, space, name)
  swapped <- takes_northing_first(points, from, space, name, grid)
  if (swapped) points <- swap_axes(points)
  # The names of columns belong to their order as it was given.
  colnames(points) <- if (swapped == is_swapped(from)) labels[seq_len(ncol(points))]
  points
}

# The same with the easting first, whatever the order of `space`.
east_and_north <- function(points, from, space, name) {
  if (is.null(from)) {
    return(points)
  }
  if (is_swapped(from)) points <- swap_axes(points)
  to <- target_crs(from, space)
  points <- project_points(points, from, to, name)
  if (space$manifold != "R3") points <- points[, 1:2, drop = FALSE]
  if (!is.null(space[["crs"]]) || is.null(space[["units"]]) || space$manifold == "S2") {
    return(points)
  }
  points * as_numbers(as_unit(crs_unit(to)), paste0("The CRS of `", name, "`"), space[["units"]])
}

# Polygons, each a list of rings in the CRS `from`, in the coordinates of `space`.
place_polygons <- function(polygons, from, space, name) {
  rings <- do.call(c, unname(polygons))
  corners <- do.call(rbind, rings)
  if (!is_geocentric(from) && !is.null(from)) corners <- corners[, 1:2, drop = FALSE]
  corners <- place_points(unname(corners), from, space, name)
  rings <- split.data.frame(corners, rep(seq_along(rings), vapply(rings, nrow, 0L)))
  unname(split(unname(rings), rep(seq_along(polygons), lengths(polygons))))
}

match_mesh <- function(loc, name, mesh) {
  wanted <- mesh_ambient(mesh)
  if (mesh$manifold == "S2" && ncol(loc) == 2) {
    return(degrees_to_sphere(loc, mesh$radius, name))
  }
  if (mesh$manifold == "R2" && ncol(loc) == 3) {
    is_height <- all(loc[, 3] == 0) || identical(colnames(loc)[3], "Z")
    if (is_height) loc <- loc[, 1:2, drop = FALSE]
  }
  if (ncol(loc) != wanted) {
    abort(
      "`", name, "` has ", ncol(loc), " column", if (ncol(loc) > 1) "s", ", but a point of this ",
      "mesh has ", wanted, " coordinate", if (wanted > 1) "s", ". Give one row for each point."
    )
  }
  loc
}
