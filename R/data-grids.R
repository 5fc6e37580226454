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
  first <- !duplicated(names(grid))
  if (terra::hasValues(grid)) {
    table[names(grid)[first]] <- terra::values(grid, dataframe = TRUE)[first]
    mention_namesakes(names(grid), name)
  }
  crs <- terra::crs(grid)
  if (nzchar(crs)) check_installed("sf", paste0("to read the CRS of `", name, "`"))
  list(table = table, points = points, crs = if (nzchar(crs)) sf::st_crs(crs))
}

mention_namesakes <- function(layers, name) {
  if (anyDuplicated(layers)) {
    inform(
      "`", name, "` has several layers named ", quoted(unique(layers[duplicated(layers)])),
      ", and only the first of a name is used. To use another, pick it or rename it."
    )
  }
}

# Whether each row of the `table` of a grid is NA in every layer.
is_blank <- function(grid, table) {
  rowSums(!is.na(table[intersect(names(grid), names(table))])) == 0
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
  # As in other grids, a layer that is named like an axis hides that coordinate.
  hiding <- which(names(grid) %in% axes)
  table[names(grid)[hiding]] <- table[ncol(table) - length(grid) + hiding]
  list(table = table, points = points)
}

# The axes of such a grid have kept their names through a transformation, which may swap them.
is_curvilinear <- function(grid) {
  inherits(grid, "stars") && isTRUE(attr(stars::st_dimensions(grid), "raster")$curvilinear)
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

# The four corners of each cell with the `centres` of grid_cells(), as the matrices `x` and `y`, and
# whether the cells are `boxes` along the axes.
grid_corners <- function(grid, centres) {
  if (!inherits(grid, "stars")) {
    sp <- inherits(grid, "Spatial")
    steps <- if (sp) sp::gridparameters(grid)[colnames(centres), "cellsize"] else terra::res(grid)
    return(box_corners(centres, steps))
  }
  dimensions <- stars::st_dimensions(grid)
  raster <- attr(dimensions, "raster")
  boxes <- !is_curvilinear(grid) && all(raster$affine == 0)
  steps <- abs(vapply(colnames(centres), function(axis) as.numeric(dimensions[[axis]]$delta), 0))
  if (boxes && !anyNA(steps)) {
    return(box_corners(centres, steps))
  }
  corners <- sf::st_coordinates(sf::st_as_sfc(grid, as_points = FALSE))
  index <- lapply(match(raster$dimensions, names(dim(grid))), slice.index, x = array(0L, dim(grid)))
  cell <- c(index[[1]] + (index[[2]] - 1) * dim(grid)[[raster$dimensions[1]]])
  of_axis <- function(name) {
    t(matrix(corners[, match(name, raster$dimensions)], 5))[cell, 1:4, drop = FALSE]
  }
  list(x = of_axis(colnames(centres)[1]), y = of_axis(colnames(centres)[2]), boxes = boxes)
}

box_corners <- function(centres, steps) {
  low <- t(t(centres) - steps / 2)
  high <- t(t(centres) + steps / 2)
  list(
    x = cbind(low[, 1], high[, 1], high[, 1], low[, 1]),
    y = cbind(low[, 2], low[, 2], high[, 2], high[, 2]), boxes = TRUE
  )
}

# The `low` and the `high` corner of each of those boxes, between which its others lie.
corner_boxes <- function(corners) {
  ends <- function(choose) {
    cbind(choose(corners$x[, 1], corners$x[, 3]), choose(corners$y[, 1], corners$y[, 3]))
  }
  list(low = ends(pmin), high = ends(pmax))
}
