# Data in any of their containers, as a table.

# Any kind of data as a data frame. sp and terra objects become sf objects.
as_table <- function(data, name) {
  if (is_grid(data)) {
    cells <- grid_cells(data, name)
    data <- points_table(cells$table, cells$points, cells$crs, name)
  } else if (inherits(data, "SpatialPoints")) {
    data <- points_table(as.data.frame(data), sp::coordinates(data), sf::st_crs(data), name)
  } else if (inherits(data, c("Spatial", "SpatVector"))) {
    data <- as_sf(data, name)
  } else if (inherits(data, c("ppp", "im"))) {
    data <- spatstat_table(data, name)
  } else if (inherits(data, c("sfc", "sfg"))) {
    data <- sf::st_sf(geometry = as_geometry(data, name))
  } else if ((is.matrix(data) || is.list(data)) && !is.data.frame(data)) {
    data <- columns_table(data, name)
  }
  if (!is.data.frame(data)) {
    abort("`", name, "` must be a data frame or an `sf` object, not ", describe(data), ".")
  }
  if (inherits(data, "sf")) check_installed("sf", paste0("to read `", name, "`"))
  data
}

# A matrix, or a list of columns.
columns_table <- function(data, name) {
  if (is.list(data)) data <- lapply(data, function(x) if (is.matrix(x)) I(x) else x)
  with_context(
    as.data.frame(data, optional = is.list(data)),
    paste0("`", name, "` must have columns of one length")
  )
}

points_table <- function(table, points, crs, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  points <- sf::st_as_sf(as.data.frame(points), coords = seq_len(ncol(points)), crs = crs %||% NA)
  sf::st_sf(table, geometry = in_sf_order(sf::st_geometry(points)))
}

plain_table <- function(data) {
  as.data.frame(if (inherits(data, "sf")) sf::st_drop_geometry(data) else data)
}

# The points of a pattern with their marks, or the pixels of an image that have a value.
spatstat_table <- function(data, name) {
  check_installed("spatstat.geom", paste0("to read `", name, "`"))
  as.data.frame(data)
}
