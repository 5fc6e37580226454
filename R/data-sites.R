# The coordinates of a table's rows.

is_names <- function(x) is.character(x) && !is.matrix(x) && length(x) %in% 1:3

names_formula <- function(names) stats::reformulate(paste0("`", names, "`"), env = baseenv())

# The coordinates of each row, with NA where they are missing, and the `geometry` that reads new
# data the same way. It has the `formula` of the coordinates and their `names`; the `crs`, `units`,
# `time` and `radius` of their space; `column.crs`, the CRS of columns that repeat the points of sf
# data; `past.180`, whether longitudes were given from 0 to 360; and whether it is `on.network`.
# With `polygons`, the
# coordinates may be those of shapes_with_gaps().
read_sites <- function(data, loc, mesh, polygons = FALSE) {
  if (nrow(data) == 0) abort("`data` has no rows.")
  loc <- with_context(loc, "`loc` must be a formula such as `~ x + y`, column names or a matrix")
  if (is.null(loc) && inherits(data, "sf")) loc <- sf::st_geometry(data)
  if (is.null(loc)) abort("`loc` is missing. Name the coordinates, as in `loc = ~ x + y`.")
  if (is_names(loc)) {
    check_columns(loc, with_geometry_columns(data, loc, "data"), "loc", "data")
    loc <- names_formula(loc)
  }
  columns <- with_text_dates(loc_columns(data, loc, "data"), "data")
  geometry <- site_geometry(loc, columns, mesh, column_crs(loc, columns, data, "data"))
  space <- site_space(geometry, mesh %||% new_space(columns, geometry$crs, site_width(columns)))
  if (polygons && has_polygons(columns, "data")) {
    sites <- shapes_with_gaps(columns, "data", space)
  } else {
    sites <- locations_with_gaps(columns, "data", space, geometry$column.crs)
    if (all(is.na(sites))) abort("`loc` has no complete row. Check the coordinates.")
    mention_height(columns, "data", space)
  }
  if (space$manifold != "S2") mention_degrees(sites, geometry)
  if (space$manifold == "S2" && runs_past_180(columns, geometry)) geometry$past.180 <- TRUE
  list(loc = sites, geometry = geometry)
}

site_width <- function(columns) {
  if (is_spatial(columns)) {
    return(2)
  }
  if (is.data.frame(columns)) sum(vapply(columns, NCOL, 0L)) else NCOL(columns)
}

site_geometry <- function(loc, columns, mesh, column.crs) {
  plain <- if (!is_spatial(columns)) columns
  crs <- site_crs(columns, mesh, column.crs)
  geometry <- list(
    formula = if (is_formula(loc)) loc, names = colnames(plain),
    units = mesh[["units"]] %||% coordinate_units(plain), crs = crs,
    radius = if (is.null(mesh) && is_longlat(crs)) earth_radius
  )
  if (is_network(mesh)) geometry[c("on.network", "radius")] <- list(TRUE, mesh[["radius"]])
  geometry$time <- mesh[["time"]] %||% if (is.null(geometry$units)) coordinate_time(plain)
  geometry$column.crs <- if (!is.null(geometry$crs)) column.crs
  geometry
}

site_crs <- function(columns, mesh, column.crs) {
  crs <- if (is_spatial(columns)) with_swap(geometry_crs(columns), FALSE) else column.crs
  if (is.null(mesh)) {
    return(if (site_width(columns) == 2) working_crs(crs) else crs)
  }
  if (is.null(crs) || !is.null(mesh[["crs"]] %||% mesh[["units"]])) {
    return(mesh[["crs"]])
  }
  # A mesh without a CRS or a unit is taken to have that of the data.
  with_swap(target_crs(crs, mesh), is_swapped(crs) || isTRUE(names_northing_first(mesh[["axes"]])))
}

# The space of a fit with this `geometry` and `mesh`, and with `sites` once they are known.
site_space <- function(geometry, mesh, sites = NULL) {
  space <- list(
    manifold = mesh$manifold %||% if (is.null(geometry$radius)) paste0("R", ncol(sites)) else "S2",
    radius = mesh[["radius"]] %||% geometry$radius, loc = mesh[["loc"]], sites = sites,
    axes = mesh[["axes"]] %||% geometry$names
  )
  for (name in c("crs", "units", "time", "on.network")) {
    space[[name]] <- geometry[[name]] %||% mesh[[name]]
  }
  space
}

runs_past_180 <- function(columns, geometry) {
  if (is_spatial(columns)) {
    return(is_degrees(geometry_crs(columns)) && isTRUE(max(sf::st_bbox(columns)) > 180))
  }
  points <- plain_coordinates(columns, "data")
  degrees <- is.null(geometry$column.crs) || is_degrees(geometry$column.crs)
  degrees && ncol(points) == 2 && any(points > 180, na.rm = TRUE)
}

mention_degrees <- function(sites, geometry) {
  named <- any(is_longitude(geometry$names)) && any(is_latitude(geometry$names))
  if ((named && all(abs(sites) <= 360, na.rm = TRUE)) || is_longlat(geometry$crs)) {
    inform(
      "The coordinates look like longitude and latitude, but the degrees are treated as planar. ",
      "For great-circle distances in km, give `sf` points, as from `sf::st_as_sf(data, coords = ",
      "c(\"lon\", \"lat\"), crs = 4326)`, and leave out `loc` and any planar mesh."
    )
  }
}

# What `loc` stands for in `data`: spatial points, or a table with a column for each coordinate.
loc_columns <- function(data, loc, table) {
  if (is_names(loc)) loc <- names_formula(loc)
  if (is_formula(loc)) {
    if (length(loc) != 2) abort("`loc` must be a one-sided formula, such as `~ x + y`.")
    data <- with_geometry_columns(data, all.vars(loc), table)
    if (table != "data") check_columns(all.vars(loc), data, "loc", table)
    check_variables(loc, data, "loc")
    columns <- plain_table(data)
    listed <- vapply(columns, inherits, NA, "POSIXlt")
    columns[listed] <- lapply(columns[listed], as.POSIXct)
    loc <- explain_failure(
      stats::model.frame(loc, columns, na.action = stats::na.pass),
      all.vars(loc), data, paste0("`loc` failed on `", table, "`")
    )
  }
  if (inherits(loc, "POSIXlt")) loc <- as.POSIXct(loc)
  if (!is_spatial(loc) && !is.data.frame(loc) && !is.atomic(loc)) {
    abort("`loc` must be a formula, column names, a matrix or points, not ", describe(loc), ".")
  }
  if (is_spatial(loc)) loc <- as_geometry(loc, table)
  if (NROW(loc) != nrow(data)) {
    abort("`loc` has ", NROW(loc), " rows, but `", table, "` has ", nrow(data), ".")
  }
  loc
}

# Coordinates that are already those of a fit's mesh, to be given as `loc`.
settled_places <- function(points) structure(points, settled = TRUE)

# The places of the rows of `newdata`, in the `space` of a fit with this `geometry`. A row with NA,
# or an empty geometry, stays. Polygons come as from shapes_with_gaps().
new_sites <- function(newdata, loc, geometry, space) {
  if (isTRUE(attr(loc, "settled"))) {
    return(structure(loc, settled = NULL))
  }
  loc <- loc %||% default_loc(geometry, newdata)
  columns <- with_text_dates(loc_columns(newdata, loc, "newdata"), "newdata", geometry$time)
  if (has_polygons(columns, "newdata")) {
    return(shapes_with_gaps(columns, "newdata", space))
  }
  crs <- if (!is.null(geometry$crs)) column_crs(loc, columns, newdata, "newdata")
  place_columns(columns, geometry, space, "newdata", crs)
}

# The result of loc_columns() in the `space` of a fit. Plain columns are in the CRS `crs`, or else
# stand for those of the fit: by their names if those tell, and otherwise in their order.
place_columns <- function(columns, geometry, space, name, crs = NULL) {
  if (is_spatial(columns) || !is.null(crs) || length(dim(columns)) != 2) {
    return(locations_with_gaps(columns, name, space, crs))
  }
  if (length(geometry$names) == ncol(columns)) columns <- in_order_of(columns, geometry$names)
  # On a sphere, three columns are a point in space whatever the fit's two were.
  in_space <- space$manifold == "S2" && ncol(columns) == 3
  locations_with_gaps(columns, name, space, if (!in_space) geometry$column.crs)
}

in_order_of <- function(columns, names) {
  order <- match(names, colnames(columns))
  if (setequal(order, seq_along(names))) {
    return(columns[, order, drop = FALSE])
  }
  reversed <- names_northing_first(colnames(columns)) != names_northing_first(names)
  if (isTRUE(reversed)) columns <- swap_axes(columns)
  if (!is.na(reversed) || is.null(colnames(columns))) colnames(columns) <- names
  columns
}

# The coordinates are found as they were in the fit, if `newdata` allows that.
default_loc <- function(geometry, newdata) {
  has <- function(names) length(names) > 0 && all(names %in% names(newdata))
  if (has(all.vars(geometry$formula))) {
    return(geometry$formula)
  }
  if (inherits(newdata, "sf")) {
    return(sf::st_geometry(newdata))
  }
  implied <- names(sort(geometry$implied[!duplicated(geometry$implied)]))
  geometry$formula %||% Find(has, list(geometry$names, if (length(implied) > 1) implied)) %||%
    abort("`newdata` needs coordinates. Give them as `loc`, or use `sf` points.")
}
