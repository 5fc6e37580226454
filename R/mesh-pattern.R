# A point pattern and its window.
#
# A `process` keeps both on a flat map with the easting first, which for a sphere is in degrees. It
# has the `space` and the `geometry` of a fit, the `points`, the `window` as one area with the `box`
# round it, and what the user's points were like: their `class`, `names`, `crs` and any `owin`.

is_process <- function(fit) !is.null(fit[["process"]])

is_turned <- function(space) {
  northing <- is_swapped(space$crs) || (is.null(space$crs) && names_northing_first(space$axes))
  space$manifold != "S2" && isTRUE(northing)
}

# Points of the flat map of a process's space on its own map, and the reverse.
east_first <- function(points, process) if (is_turned(process$space)) swap_axes(points) else points

# Longitudes within the turn that begins at `first`.
within_turn <- function(points, first) {
  cbind((points[, 1] - first + 1e-9) %% 360 + first - 1e-9, points[, 2])
}

to_map <- function(loc, process) {
  flat <- unname(east_first(plain_places(loc, process$space), process))
  if (process$space$manifold == "S2") within_turn(flat, process$box[1, 1]) else flat
}

from_map <- function(flat, process) match_mesh(east_first(flat, process), "points", process$space)

# The CRS of that map, or NULL.
map_crs <- function(process) {
  crs <- process$space$crs
  if (!is.null(crs)) with_swap(target_crs(crs, process$space), FALSE)
}

# Points of the map in another `crs`, if both are known.
map_to_crs <- function(flat, process, crs, name) {
  from <- map_crs(process)
  if (is.null(crs) || is.null(from)) flat else project_points(flat, from, crs, name)
}

pattern_table <- function(points) {
  if (inherits(points, "ppp")) {
    if (!is.null(points$marks)) {
      abort(
        "`points` is a marked pattern, and marks have no model here. Use `unmark(points)` for all ",
        "points together, or fit each of `split(points)`."
      )
    }
    return(data.frame(x = points$x, y = points$y))
  }
  if (is_spatial(points)) {
    geometry <- as_geometry(points, "points")
    if (inherits(geometry, "sfc_MULTIPOINT")) geometry <- sf::st_cast(geometry, "POINT")
    point_coordinates(geometry, "points")
    return(sf::st_sf(geometry = geometry))
  }
  if (!is.matrix(points) && !is.data.frame(points)) {
    abort("`points` must be `sf` points, coordinates or a `ppp`, not ", describe(points), ".")
  }
  coordinate_pair(points)
}

coordinate_pair <- function(points) {
  direction <- axis_direction(colnames(points) %||% character(ncol(points)))
  if (ncol(points) > 2 && all(table(factor(direction, c(1, -1))) == 1)) {
    points <- points[, direction != 0, drop = FALSE]
  }
  if (ncol(points) != 2) {
    abort("`points` must have two columns of coordinates, such as `x` and `y`.")
  }
  stats::setNames(as.data.frame(points), colnames(points) %||% c("x", "y"))
}

read_pattern <- function(points, window, mesh) {
  table <- pattern_table(points)
  if (nrow(table) == 0) abort("`points` is an empty pattern, so its intensity has no estimate.")
  if (!is.null(mesh) && mesh_dim(mesh) != 2) abort("A pattern needs a `mesh` of triangles.")
  spatial <- inherits(table, "sf")
  if (!spatial) as_locations(table, "points")
  sites <- read_sites(table, if (!spatial) names(table), mesh)
  gaps <- which(!stats::complete.cases(sites$loc))
  if (length(gaps) > 0) abort("`points` has no coordinates in ", name_rows(gaps), ". Drop those.")
  space <- site_space(sites$geometry, mesh, sites$loc)
  space$loc <- NULL
  window <- window %||% if (inherits(points, "ppp")) points$window
  process <- list(
    geometry = sites$geometry, space = space, crs = if (spatial) known_crs(sf::st_crs(table)),
    class = if (spatial) "sf" else if (inherits(points, "ppp")) "ppp" else "data.frame",
    names = if (!spatial) names(table), owin = if (inherits(window, "owin")) window
  )
  process$window <- read_window(window, process)
  process$box <- apply(area_corners(process$window), 2, range)
  process$points <- to_map(sites$loc, process)
  process$space$sites <- NULL
  with_inner_points(process)
}

read_window <- function(window, process) {
  if (is.null(window)) {
    abort("`window` is missing. Give the polygons that were searched, with or without points.")
  }
  if (inherits(window, "owin")) {
    return(owin_area(window))
  }
  space <- process$space
  if (inherits(window, "bbox")) {
    if (space$manifold == "S2" && !isFALSE(sf::st_is_longlat(window))) {
      return(cbind(window[c(1, 3, 3, 1)], window[c(2, 2, 4, 4)], 1, deparse.level = 0) + 0)
    }
    window <- sf::st_as_sfc(window)
  }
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

# The holes of a spatstat window run clockwise.
owin_area <- function(window) {
  check_installed("spatstat.geom", "to read `window`")
  rings <- lapply(spatstat.geom::as.polygonal(window)$bdry, function(own) cbind(own$x, own$y))
  if (length(rings) == 0) abort("`window` is empty.")
  rings_area(rings, vapply(rings, is_clockwise, NA))
}

is_clockwise <- function(ring) {
  x <- ring[, 1] - ring[1, 1]
  y <- ring[, 2] - ring[1, 2]
  sum(x * c(y[-1], 0) - y * c(x[-1], 0)) < 0
}

# The parts of the window just round some points of the map.
near_window <- function(points, process) {
  boxes <- point_boxes(points, list(process$window))
  parts <- rust("area_boxes", areas = list(process$window), low = boxes$low, high = boxes$high)
  c(parts, list(share = parts$size / prod(boxes$high[1, ] - boxes$low[1, ])))
}

well_inside <- function(points, process) {
  parts <- near_window(points, process)
  seq_len(nrow(points)) %in% parts$box[parts$share > 0.99]
}

# A point on the border is taken to be just inside, so that its cell and its pixel have some area.
with_inner_points <- function(process) {
  points <- process$points
  parts <- near_window(points, process)
  outside <- setdiff(seq_len(nrow(points)), parts$box)
  if (length(outside) > 0) {
    abort(
      length(outside), " of the ", nrow(points), " `points` ",
      if (length(outside) == 1) "lies" else "lie", " outside the window (", name_rows(outside),
      "). The points span ", format_box(points), " and the window spans ", format_box(process$box),
      if (process$space$manifold == "S2") ", with sides that are arcs of great circles",
      ". Drop those points, or give a `window` that holds them."
    )
  }
  border <- which(parts$share < 0.99)
  process$points[parts$box[border], ] <- parts$centre[border, ]
  process
}
