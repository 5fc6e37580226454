# The coordinates of a table's rows.

# Any kind of data as a data frame. sp and terra objects become sf points.
as_table <- function(data, name) {
  if (is_grid(data)) {
    cells <- grid_cells(data, name)
    data <- points_table(cells$table, cells$points, cells$crs, name)
  } else if (inherits(data, "SpatialPoints")) {
    data <- points_table(as.data.frame(data), sp::coordinates(data), locations_crs(data), name)
  } else if (inherits(data, c("Spatial", "SpatVector"))) {
    check_installed("sf", paste0("to read `", name, "`"))
    data <- sf::st_as_sf(data)
  } else if (inherits(data, c("sfc", "sfg"))) {
    data <- sf::st_sf(geometry = as_geometry(data, name))
  } else if ((is.matrix(data) || is.list(data)) && !is.data.frame(data)) {
    if (is.list(data)) data <- lapply(data, function(x) if (is.matrix(x)) I(x) else x)
    data <- with_context(
      as.data.frame(data, optional = is.list(data)),
      paste0("`", name, "` must have columns of one length")
    )
  }
  if (!is.data.frame(data)) {
    abort("`", name, "` must be a data frame or `sf` points, not ", describe(data), ".")
  }
  if (inherits(data, "sf")) check_installed("sf", paste0("to read `", name, "`"))
  data
}

points_table <- function(table, points, crs, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  points <- sf::st_as_sf(as.data.frame(points), coords = 1:2, crs = crs %||% NA)
  sf::st_sf(table, geometry = sf::st_geometry(points))
}

plain_table <- function(data) {
  as.data.frame(if (inherits(data, "sf")) sf::st_drop_geometry(data) else data)
}

is_names <- function(x) is.character(x) && !is.matrix(x) && length(x) %in% 1:3

names_formula <- function(names) stats::reformulate(paste0("`", names, "`"), env = baseenv())

# The coordinates of each row, with NA where they are missing, and the `geometry` that reads new
# data the same way: the `formula` of the coordinates, their `names` and `units`, the `crs`, and the
# `radius` of a sphere.
read_sites <- function(data, loc, mesh) {
  if (nrow(data) == 0) abort("`data` has no rows.")
  loc <- with_context(loc, "`loc` must be a formula such as `~ x + y`, column names or a matrix")
  if (is.null(loc) && inherits(data, "sf")) loc <- sf::st_geometry(data)
  if (is.null(loc)) abort("`loc` is missing. Name the coordinates, as in `loc = ~ x + y`.")
  if (is_names(loc)) {
    check_columns(loc, data, "loc", "data")
    loc <- names_formula(loc)
  }
  columns <- loc_columns(data, loc, "data")
  geometry <- site_geometry(loc, columns, mesh)
  sites <- read_coordinates(columns, geometry, mesh, "data")
  if (all(is.na(sites))) abort("`loc` has no complete row. Check the coordinates.")
  if (is.null(geometry$radius) && !identical(mesh$manifold, "S2")) mention_degrees(sites, geometry)
  list(loc = sites, geometry = geometry)
}

site_geometry <- function(loc, columns, mesh) {
  plain <- if (!is_spatial(columns)) columns
  crs <- mesh$crs %||% locations_crs(columns)
  list(
    formula = if (inherits(loc, "formula")) loc, names = colnames(plain),
    units = coordinate_units(plain), crs = crs,
    radius = if (is.null(mesh) && is_longlat(crs)) earth_radius
  )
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
  if (inherits(loc, "formula")) {
    if (length(loc) != 2) abort("`loc` must be a one-sided formula, such as `~ x + y`.")
    if (table != "data") check_columns(all.vars(loc), data, "loc", table)
    check_variables(loc, data, "loc")
    loc <- explain_failure(
      stats::model.frame(loc, plain_table(data), na.action = stats::na.pass),
      all.vars(loc), data, paste0("`loc` failed on `", table, "`")
    )
  }
  if (!is_spatial(loc) && !is.data.frame(loc) && !is.atomic(loc)) {
    abort("`loc` must be a formula, column names, a matrix or points, not ", describe(loc), ".")
  }
  if (is_spatial(loc)) loc <- as_geometry(loc, table)
  if (NROW(loc) != nrow(data)) {
    abort("`loc` has ", NROW(loc), " rows, but `", table, "` has ", nrow(data), ".")
  }
  loc
}

# The result of loc_columns() in the coordinates of a fit. A row with NA, or an empty point, stays.
read_coordinates <- function(columns, geometry, mesh, table) {
  space <- mesh %||% if (!is.null(geometry$radius)) list(manifold = "S2", radius = geometry$radius)
  if (is_spatial(columns)) {
    if (is.null(space)) space <- list(manifold = "R2")
    space$crs <- geometry$crs
    points <- spatial_coordinates(columns, table, space)
  } else {
    points <- plain_coordinates(in_units(columns, geometry$units), table)
    order <- match(geometry$names, colnames(points))
    if (setequal(order, seq_len(ncol(points)))) points <- points[, order, drop = FALSE]
  }
  locations_with_gaps(points, space, table)
}

locations_with_gaps <- function(points, space, table) {
  gaps <- !stats::complete.cases(points)
  if (all(gaps)) {
    width <- if (is.null(space)) ncol(points) else mesh_ambient(space)
    return(matrix(NA_real_, nrow(points), width))
  }
  infinite <- which(rowSums(is.infinite(points)) > 0)
  if (length(infinite) > 0) {
    abort("`", table, "` has an infinite coordinate in ", name_rows(infinite), ". Correct it.")
  }
  points[gaps, ] <- rep(points[which(!gaps)[1], ], each = sum(gaps))
  points <- as_locations(points, "loc", space)
  points[gaps, ] <- NA
  points
}
