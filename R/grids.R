# stars, terra and sp grids, in and out.

is_grid <- function(x) inherits(x, c("stars", "SpatRaster", "SpatialGrid", "SpatialPixels"))

# A `table` with a row for each cell, the cells' centres as `points`, and their `crs`.
grid_cells <- function(grid, name) {
  if (inherits(grid, "SpatRaster")) {
    points <- terra::xyFromCell(grid, seq_len(terra::ncell(grid)))
    table <- as.data.frame(points)
    if (terra::hasValues(grid)) table[names(grid)] <- terra::values(grid, dataframe = TRUE)
    crs <- terra::crs(grid)
    if (nzchar(crs)) check_installed("sf", paste0("to read the CRS of `", name, "`"))
    return(list(table = table, points = points, crs = if (nzchar(crs)) sf::st_crs(crs)))
  }
  if (inherits(grid, "Spatial")) {
    check_installed("sf", paste0("to read `", name, "`"))
    points <- sp::coordinates(grid)
    table <- as.data.frame(points)
    if (methods::.hasSlot(grid, "data")) table[names(grid)] <- grid@data
    return(list(table = table, points = points, crs = known_crs(sf::st_crs(grid))))
  }
  check_installed("stars", paste0("to read `", name, "`"))
  axes <- attr(stars::st_dimensions(grid), "raster")$dimensions
  if (length(axes) != 2 || anyNA(axes)) {
    abort("`", name, "` is a stars object but no raster. Make it points with `sf::st_as_sf()`.")
  }
  table <- as.data.frame(stars::st_as_stars(grid))
  points <- cbind(as.numeric(table[[axes[1]]]), as.numeric(table[[axes[2]]]))
  colnames(points) <- axes
  list(table = table, points = points, crs = known_crs(sf::st_crs(grid)))
}

# A grid as the `newdata` and `loc` of a fit.
grid_targets <- function(fit, grid, loc = NULL) {
  cells <- grid_cells(grid, "newdata")
  table <- cells$table
  points <- cells$points
  mesh <- fit$model$mesh
  to <- target_crs(cells$crs, fit$geometry$crs, mesh$manifold == "S2")
  if (!is.null(to)) {
    points[] <- sf::sf_project(cells$crs, to, points, keep = TRUE, warn = FALSE)
    points[!is.finite(points)] <- NA
    table[colnames(points)] <- as.data.frame(points)
  }
  # The axes stand for the fit's coordinates, whatever their names.
  wanted <- all.vars(fit$geometry$formula)
  if (length(wanted) == 2 && !any(wanted %in% names(table))) {
    swapped <- is_latitude(wanted[1]) || grepl("^(y|north)", wanted[1], ignore.case = TRUE)
    table[if (swapped) rev(wanted) else wanted] <- as.data.frame(points)
  }
  loc <- loc %||% fit$geometry$formula %||% unname(points)
  if (!can_widen(fit)) loc <- mask_outside(fit, table, loc)
  list(newdata = table, loc = loc)
}

# A grid is a rectangle and a mesh need not be, so cells beyond it get NA.
mask_outside <- function(fit, table, loc) {
  mesh <- fit$model$mesh
  rows <- target_rows(fit, table, loc)
  known <- which(rows$complete)
  outside <- if (length(known) > 0) known[mesh_outside(mesh, rows$loc[known, , drop = FALSE])]
  if (length(outside) %in% c(0, length(known))) {
    return(loc)
  }
  account <- outside_account(mesh, rows$loc[known, , drop = FALSE], outside, "newdata")
  warn(account, "Those cells get NA.")
  rows$loc[outside, ] <- NA
  rows$loc
}

# Calls predict() or simulate() with `arguments`, whose `newdata` is a grid, and returns a grid.
on_grid <- function(verb, arguments) {
  grid <- arguments$newdata
  arguments[c("newdata", "loc")] <- grid_targets(arguments$object, grid, arguments$loc)
  found <- do.call(verb, arguments[c("object", setdiff(names(arguments), "object"))])
  if (!is.data.frame(found)) {
    if (!is.list(found)) found <- list(fit = found)
    fit <- if (is.matrix(found$fit)) asplit(found$fit, 2) else found["fit"]
    found <- c(fit, found[names(found) == "se.fit"])
  }
  grid_like(grid, lapply(found, as.vector))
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
