# Coordinates as the columns of a table, and columns that are coordinates.

# The names that stand for a coordinate where the data have no such column, with its number.
implied_axes <- function(longlat) {
  plain <- c(x = 1, y = 2, X = 1, Y = 2, Z = 3)
  c(plain, if (longlat) c(lon = 1, lat = 2, long = 1, longitude = 1, latitude = 2))
}

# sf data with a column for each of the names `wanted` that stands for a coordinate of its points.
with_geometry_columns <- function(data, wanted, name) {
  wanted <- intersect(setdiff(wanted, names(data)), names(implied_axes(TRUE)))
  if (!inherits(data, "sf") || length(wanted) == 0) {
    return(data)
  }
  points <- stored_points(data, name)
  axes <- implied_axes(is_longlat(geometry_crs(data)))
  for (column in intersect(wanted, names(axes)[axes <= ncol(points)])) {
    data[[column]] <- points[, axes[[column]]]
  }
  data
}

# The coordinates of sf points in their own CRS, with the easting first.
stored_points <- function(data, name) {
  points <- point_coordinates(sf::st_geometry(data), name)
  if (is_swapped(geometry_crs(data))) swap_axes(points) else points
}

# The CRS of the `columns` that `loc` picks, if they repeat the points of sf `data`: in either
# order, perhaps rounded, and perhaps in kilometres for metres.
column_crs <- function(loc, columns, data, name) {
  if (!may_repeat_points(loc, columns, data)) {
    return(NULL)
  }
  crs <- with_swap(geometry_crs(data), FALSE)
  given <- plain_coordinates(columns, name)
  # Three columns are a point in space, and two are one on a map.
  if (if (ncol(given) == 3) is_longlat(crs) else is_geocentric(crs)) {
    return(NULL)
  }
  points <- tryCatch(stored_points(data, name), fracspde_error = function(e) NULL)
  if (is.null(points)) {
    return(NULL)
  }
  swapped <- repeated_order(given, points)
  if (!is.na(swapped)) {
    return(with_swap(crs, swapped))
  }
  metres <- ncol(given) == 2 && grepl("+units=m ", crs$proj4string, fixed = TRUE)
  swapped <- if (metres) repeated_order(given, points / 1000) else NA
  if (!is.na(swapped)) {
    with_swap(sf::st_crs(sub("+units=m ", "+units=km ", crs$proj4string, fixed = TRUE)), swapped)
  }
}

may_repeat_points <- function(loc, columns, data) {
  computed <- is_formula(loc) && !identical(all.vars(loc), names(columns))
  inherits(data, "sf") && !computed && !is_spatial(columns) && isTRUE(ncol(columns) %in% 2:3) &&
    !is.null(geometry_crs(data))
}

# Whether the columns `given` are the `points` with their axes swapped; NA if they are other places.
repeated_order <- function(given, points) {
  both <- stats::complete.cases(given[, 1:2, drop = FALSE], points[, 1:2, drop = FALSE])
  if (!any(both)) {
    return(NA)
  }
  given <- given[both, 1:2, drop = FALSE]
  points <- points[both, 1:2, drop = FALSE]
  # Rounding must be small beside the extent to be taken for rounding.
  digits <- Filter(function(digits) 10^-digits <= box_diameter(points) / 50, 0:8)
  repeats <- function(given) {
    agrees <- function(digits) {
      max(abs(round(points, digits) - given)) <= 1e-12 * max(abs(points))
    }
    !is.null(Find(agrees, c(Inf, digits)))
  }
  if (repeats(given)) FALSE else if (repeats(swap_axes(given))) TRUE else NA
}

# The `geometry` of a fit, with the variables of `formula` and `subset` that `data` lacks and that
# stand for coordinates as `implied`. They come before numbers of the same name in the workspace.
with_implied <- function(geometry, formula, subset, data, loc) {
  axes <- coordinate_names(geometry, inherits(data, "sf"), ncol(loc))
  used <- setdiff(c(all.vars(formula[[3]]), all.vars(subset)), all.vars(formula[[2]]))
  used <- intersect(setdiff(used, names(data)), names(axes))
  in_workspace <- function(name) get0(name, environment(formula) %||% globalenv())
  used <- Filter(function(name) yields_to_coordinate(in_workspace(name)), used)
  if (length(used) > 0) geometry$implied <- axes[used]
  # One such name alone may well be meant as a covariate.
  if (length(used) == 1 && length(in_workspace(used)) == nrow(data)) {
    inform(
      "`", used, "` in the formula is a coordinate of the points. To use the workspace's `", used,
      "`, make it a column of `data`."
    )
  }
  geometry
}

# A matrix, a table or a factor is plainly something else than a coordinate.
yields_to_coordinate <- function(x) {
  is.null(x) || is.function(x) || (is.numeric(x) && is.null(dim(x)))
}

# The names that can stand for the `width` coordinates of a fit, whose data may be `spatial`.
coordinate_names <- function(geometry, spatial, width) {
  mapped <- !is.null(geometry$column.crs) ||
    (is.null(geometry$names) && (spatial || !is.null(geometry$crs)))
  axes <- if (mapped) implied_axes(is_longlat(geometry$crs)) else numeric()
  axes <- axes[axes <= if (is_longlat(geometry$crs)) 2 else width]
  # The names of `loc` need no number, since they follow its columns.
  if (is.null(geometry$formula) || spatial) axes[geometry$names] <- NA
  axes
}

# The variables that the places `loc` of a fit determine: the columns that the coordinates came
# from, and those that are implied.
coordinate_variables <- function(loc, geometry, space) {
  sphere <- space$manifold == "S2"
  flat <- if (sphere) sphere_to_degrees(loc) else loc
  if (isTRUE(geometry$past.180)) flat[, 1] <- flat[, 1] %% 360
  east_first <- if (!sphere && is_swapped(geometry$crs)) swap_axes(flat) else flat
  implied <- geometry$implied[!is.na(geometry$implied)]
  variables <- lapply(implied, function(axis) east_first[, axis])
  columns <- if (is.null(geometry$column.crs)) {
    source_columns(loc, flat, geometry, space)
  } else {
    crs <- geometry$column.crs
    back <- project_points(east_first, target_crs(crs, space), crs, "loc")
    if (is_swapped(crs)) swap_axes(back) else back
  }
  for (at in seq_along(geometry$names)) {
    variables[[geometry$names[at]]] <- as_times(unname(columns[, at]), geometry$time)
  }
  variables
}

# The coordinate columns that gave the places `loc`. On a sphere they come from `degrees`.
source_columns <- function(loc, degrees, geometry, space) {
  if (length(geometry$names) == 2 && space$manifold == "S2") {
    return(if (isTRUE(names_northing_first(geometry$names))) swap_axes(degrees) else degrees)
  }
  reversed <- ncol(loc) == 2 && identical(rev(geometry$names), colnames(space$sites))
  if (reversed) swap_axes(loc) else loc
}

# `table` with those of the variables `wanted` that its places `loc` determine. An existing column
# stays, unless it may be in another CRS than the fit's.
with_coordinates <- function(table, wanted, loc, geometry, space) {
  renewed <- c(names(geometry$implied), if (!is.null(geometry$column.crs)) geometry$names)
  wanted <- intersect(wanted, c(renewed, setdiff(geometry$names, names(table))))
  if (length(wanted) > 0) {
    variables <- coordinate_variables(loc, geometry, space)
    for (name in wanted) table[[name]] <- variables[[name]]
  }
  table
}
