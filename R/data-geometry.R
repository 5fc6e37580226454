# The geometry of sf, sp and terra objects.

is_spatial <- function(x) inherits(x, c("sf", "sfc", "sfg", "Spatial", "SpatVector"))

# The geometry column of any of them.
as_geometry <- function(x, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  with_context(sf::st_geometry(as_sf(x, name)), paste0("`", name, "` has no usable geometry"))
}

as_sf <- function(x, name) {
  if (!inherits(x, c("Spatial", "SpatVector"))) {
    return(x)
  }
  check_installed("sf", paste0("to read `", name, "`"))
  in_sf_order(sf::st_as_sf(x))
}

# sp, terra and grids always have the easting first. This puts an sf object made of them in the
# order that sf expects under `sf::st_axis_order(TRUE)`.
in_sf_order <- function(x) {
  if (!is_swapped(geometry_crs(x))) {
    return(x)
  }
  swap <- function(shape) {
    shape[] <- if (is.list(shape)) lapply(shape, swap) else swap_axes(rbind(unclass(shape)))
    shape
  }
  geometry <- sf::st_sfc(lapply(sf::st_geometry(x), swap), crs = sf::st_crs(x))
  if (inherits(x, "sf")) sf::st_set_geometry(x, geometry) else geometry
}

# The CRS of an sf object, with the order in which it holds its coordinates.
geometry_crs <- function(x) {
  crs <- known_crs(sf::st_crs(x))
  with_swap(crs, !is.null(crs) && sf::st_axis_order() && isTRUE(crs$yx))
}

# The CRS of a mesh for spatial input; NULL for other input, and where it is unknown.
locations_crs <- function(x) {
  if (is_spatial(x)) working_crs(with_swap(geometry_crs(as_geometry(x, "loc")), FALSE))
}

# The columns X, Y and, if there is one, Z, as they are stored. An empty geometry gives NA.
point_coordinates <- function(geometry, name) {
  shapes <- if (inherits(geometry, "sfc_POINT")) unclass(geometry) else as_points(geometry, name)
  values <- as.numeric(unlist(shapes, use.names = FALSE))
  widths <- lengths(shapes)
  before <- cumsum(widths) - widths
  points <- cbind(X = values[before + 1], Y = values[before + 2])
  high <- widths > 2
  high[high] <- vapply(shapes[high], inherits, NA, c("XYZ", "XYZM"))
  if (any(high)) cbind(points, Z = ifelse(high, values[before + 3], NA)) else points
}

# A list with the one point of each geometry.
as_points <- function(geometry, name) {
  one_point <- function(shape, row) {
    if (all(is.na(unlist(shape)))) {
      return(c(NA_real_, NA_real_))
    }
    if (!inherits(shape, "POINT") && !(inherits(shape, "MULTIPOINT") && nrow(shape) == 1)) {
      abort(
        "`", name, "` must hold points, but has a ", class(shape)[2], " in row ", row,
        ". `sf::st_centroid()` or `sf::st_cast()` makes points."
      )
    }
    shape
  }
  Map(one_point, unclass(geometry), seq_along(geometry))
}

# Tells the user that a varying Z coordinate is ignored on a surface.
mention_height <- function(loc, name, space) {
  if (space_dim(space) != 2 || takes_lines(space)) {
    return(invisible())
  }
  if (is_spatial(loc)) {
    geometry <- as_geometry(loc, name)
    crs <- geometry_crs(geometry)
    in_space <- is_geocentric(crs) || (is.null(crs) && space$manifold == "S2")
    loc <- if (!in_space) point_coordinates(geometry, name)
  } else if (space$manifold == "S2") {
    return(invisible())
  }
  height <- if (identical(colnames(loc)[3], "Z")) as.data.frame(loc)[[3]]
  if (length(unique(height[!is.na(height)])) > 1) {
    inform(
      "The points of `", name, "` differ in Z, which is ignored. For a field in three dimensions, ",
      "give `loc = sf::st_coordinates(points)` in a projected CRS, with Z in the unit of X and Y. ",
      "`sf::st_zm()` drops Z."
    )
  }
}
