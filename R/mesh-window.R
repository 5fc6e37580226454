# The window of a point pattern in any of its forms, as one area on the pattern's map.

# `points` are those of the pattern, in its space.
read_window <- function(window, process, points) {
  if (is.null(window)) {
    abort("`window` is missing. Give the polygons that were searched, with or without points.")
  }
  if (inherits(window, c("owin", "ppp", "im"))) {
    return(owin_area(window))
  }
  space <- process$space
  if (inherits(window, "bbox")) window <- bbox_window(window, space)
  box <- read_box(window, "window", space, east_first(plain_places(points, space), process))
  if (!is.null(box)) {
    return(box_area(box))
  }
  window <- window_shapes(window)
  areas <- if (is_spatial(window)) {
    read_flat_areas(window, "window", space)
  } else {
    of_rings <- function(rings) rings_area(rings, FALSE, mesh_ambient(space))
    flat_areas(lapply(as_polygons(window, "window", space), of_rings), space)
  }
  rings <- length(area_rings(areas[[1]]))
  if (length(areas) > 1 || (rings > 1 && !is_spatial(window))) {
    areas <- stored_areas(sf::st_union(areas_to_sf(areas, "window")))
  }
  describe_areas(areas, "window")
  move_areas(areas, function(corners) east_first(corners, process))[[1]]
}

# On the globe, the sides of a box in degrees are meridians and parallels, unlike a polygon's.
bbox_window <- function(box, space) {
  degrees <- space$manifold == "S2" && !isFALSE(sf::st_is_longlat(box))
  if (degrees) c(unclass(box)) else sf::st_as_sfc(box)
}

# A window that is no rectangle, as spatial polygons or as rings.
window_shapes <- function(window) {
  if (is_grid(window)) {
    return(grid_outline(window, "window"))
  }
  if (is.matrix(window) && identical(colnames(window)[1:4], c("X", "Y", "L1", "L2"))) {
    ring <- place_numbers(window[, -(1:2)])
    return(unname(split.data.frame(window[, 1:2], ring)))
  }
  plain <- is.list(window) && !is.object(window)
  if (!any(plain, is_spatial(window), is_segments(window), length(dim(window)) == 2)) {
    abort(
      "`window` must be polygons, a matrix of corners, a raster or `c(xmin, xmax, ymin, ymax)`, ",
      "not ", describe(window), "."
    )
  }
  window
}

# The holes of a spatstat window run clockwise.
owin_area <- function(window) {
  check_installed("spatstat.geom", "to read `window`")
  window <- spatstat.geom::as.polygonal(spatstat.geom::as.owin(window))
  rings <- lapply(window$bdry, function(ring) cbind(ring$x, ring$y))
  if (length(rings) == 0) abort("`window` is empty.")
  rings_area(rings, vapply(rings, is_clockwise, NA))
}

is_clockwise <- function(ring) {
  x <- ring[, 1] - ring[1, 1]
  y <- ring[, 2] - ring[1, 2]
  sum(x * c(y[-1], 0) - y * c(x[-1], 0)) < 0
}

# The cells of a grid that have a value, or all if none has, as sf polygons.
grid_outline <- function(grid, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  if (inherits(grid, "SpatRaster") && !terra::hasValues(grid)) grid <- terra::init(grid, 1)
  layers <- grid_surfaces(grid, name)
  edges <- layers[[1]]$edges
  known <- Reduce(`|`, lapply(layers, function(layer) !is.na(layer$values)))
  steps <- diff(rbind(0, matrix(known | !any(known), length(edges[[1]]) - 1), 0))
  first <- which(steps > 0, arr.ind = TRUE)
  last <- which(steps < 0, arr.ind = TRUE)
  strip <- function(from, to, row) box_area(cbind(edges[[1]][c(from, to)], edges[[2]][row + 0:1]))
  outline <- sf::st_union(areas_to_sf(Map(strip, first[, 1], last[, 1], first[, 2]), name))
  # A corner at each pixel keeps the sides in place on the globe, and in another CRS.
  outline <- sf::st_segmentize(outline, max(unlist(lapply(edges, diff))))
  in_sf_order(sf::st_set_crs(outline, layers[[1]]$crs %||% NA))
}
