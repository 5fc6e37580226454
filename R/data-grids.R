# stars, terra and sp grids, in and out.

is_grid <- function(x) inherits(x, c("stars", "SpatRaster", "SpatialGrid", "SpatialPixels"))

# A `table` with a row for each cell, the cells' centres as `points` with the easting first, and
# their `crs`.
grid_cells <- function(grid, name) {
  if (inherits(grid, "SpatRaster")) {
    return(terra_cells(grid, name))
  }
  cells <- if (inherits(grid, "Spatial")) sp_cells(grid, name) else stars_cells(grid, name)
  # A raster that was made of a table takes its first column for x, even if that is the latitude.
  if (isTRUE(names_northing_first(colnames(cells$points))) && !is_curvilinear(grid)) {
    cells$points <- swap_axes(cells$points)
  }
  c(cells, list(crs = known_crs(sf::st_crs(grid))))
}

terra_cells <- function(grid, name) {
  check_installed("terra", paste0("to read `", name, "`"))
  points <- terra::xyFromCell(grid, seq_len(terra::ncell(grid)))
  table <- as.data.frame(points)
  if (terra::hasValues(grid)) table[names(grid)] <- terra::values(grid, dataframe = TRUE)
  crs <- terra::crs(grid)
  if (nzchar(crs)) check_installed("sf", paste0("to read the CRS of `", name, "`"))
  list(table = table, points = points, crs = if (nzchar(crs)) sf::st_crs(crs))
}

sp_cells <- function(grid, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  points <- sp::coordinates(grid)
  table <- as.data.frame(points)
  if (methods::.hasSlot(grid, "data")) table[names(grid)] <- grid@data
  list(table = table, points = points)
}

stars_cells <- function(grid, name) {
  check_installed("stars", paste0("to read `", name, "`"))
  axes <- attr(stars::st_dimensions(grid), "raster")$dimensions
  if (length(axes) != 2 || anyNA(axes)) {
    abort("`", name, "` is a stars object but no raster. Make it points with `sf::st_as_sf()`.")
  }
  table <- as.data.frame(stars::st_as_stars(grid))
  points <- cbind(as.numeric(table[[axes[1]]]), as.numeric(table[[axes[2]]]))
  colnames(points) <- axes
  list(table = table, points = points)
}

# The axes of such a grid have kept their names through a transformation, which may swap them.
is_curvilinear <- function(grid) {
  inherits(grid, "stars") && isTRUE(attr(stars::st_dimensions(grid), "raster")$curvilinear)
}

# The `table` of a grid's cells and their places `loc`, in the `space` of a fit.
grid_sites <- function(grid, loc, geometry, space) {
  cells <- grid_cells(grid, "newdata")
  table <- cells$table
  points <- east_and_north(cells$points, cells$crs, space, "newdata")
  if (!is.null(cells$crs)) table[colnames(cells$points)] <- as.data.frame(points[, 1:2])
  wanted <- all.vars(geometry$formula)
  if (length(wanted) == 0) wanted <- geometry$names
  read <- function(table) new_sites(table, loc, geometry, space)
  if (is.null(loc) && (length(wanted) == 0 || !is.null(geometry$column.crs))) {
    if (takes_northing_first(points, cells$crs, space, "newdata", TRUE)) points <- swap_axes(points)
    return(list(table = table, loc = locations_with_gaps(unname(points), "newdata", space)))
  }
  if (is.null(loc)) table <- with_axes(table, points, wanted, read, space)
  list(table = table, loc = read(table))
}

# The grid's axes stand for those two of the variables `wanted` that it lacks by name. `read` gives
# the places of a table.
with_axes <- function(table, points, wanted, read, space) {
  absent <- setdiff(wanted, names(table))
  if (length(absent) == 1 && length(wanted) > 1 && axis_direction(absent) != 0) {
    table[[absent]] <- points[, if (axis_direction(absent) > 0) 1 else 2]
  }
  if (length(absent) != 2) {
    return(table)
  }
  tables <- lapply(list(absent, rev(absent)), function(axes) {
    replace(table, axes, as.data.frame(points[, 1:2, drop = FALSE]))
  })
  swapped <- if (space$manifold == "S2" || !identical(absent, wanted[1:2])) {
    isTRUE(names_northing_first(absent))
  } else {
    strict <- is.null(space[["crs"]])
    ends <- c(1, unlist(apply(points, 2, function(x) c(which.min(x), which.max(x)))))
    places <- lapply(tables, function(table) read(table[ends, , drop = FALSE]))
    choose_order(places[[1]], places[[2]], absent, space$sites, "newdata", strict, TRUE)
  }
  tables[[1 + swapped]]
}

grid_like <- function(grid, layers) {
  if (inherits(grid, "SpatRaster")) {
    result <- terra::setValues(terra::rast(grid, nlyrs = length(layers)), do.call(cbind, layers))
    names(result) <- names(layers)
    return(result)
  }
  if (inherits(grid, "Spatial")) {
    return(sp::addAttrToGeom(sp::geometry(grid), as.data.frame(layers), match.ID = FALSE))
  }
  stars::st_as_stars(lapply(layers, array, dim(grid)), dimensions = stars::st_dimensions(grid))
}
