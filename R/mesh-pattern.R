# A user's points and window as a `process`, which R/mesh-map.R describes.

pattern_table <- function(points) {
  if (inherits(points, "lpp")) {
    columns <- unclass(unclass(points)$data)$df
    marks <- columns[setdiff(names(columns), c("x", "y", "seg", "tp"))]
    points <- structure(
      list(x = columns$x, y = columns$y, marks = if (length(marks) > 0) marks), class = "ppp"
    )
  }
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

check_triangles <- function(mesh) {
  if (!is.null(mesh) && mesh_dim(mesh) != 2) {
    abort("A pattern needs a `mesh` of triangles, or a network as its `window`.")
  }
  mesh
}

read_pattern <- function(points, window, mesh, network = NULL) {
  table <- pattern_table(points)
  if (nrow(table) == 0) abort("`points` is an empty pattern, so its intensity has no estimate.")
  mesh <- network %||% check_triangles(mesh)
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
    class = if (spatial) "sf" else c(intersect(c("lpp", "ppp"), class(points)), "data.frame")[1],
    names = if (!spatial) names(table), owin = if (inherits(window, "owin")) window
  )
  if (!is.null(network)) {
    process$linnet <- Find(
      function(x) inherits(x, "linnet"),
      list(window, if (inherits(points, "lpp")) unclass(points)$domain)
    )
    return(with_network(process, network, sites$loc))
  }
  process$window <- read_window(window, process, sites$loc)
  process$box <- apply(area_corners(process$window), 2, range)
  process$points <- to_map(sites$loc, process)
  process$space$sites <- NULL
  with_inner_points(process)
}

# A point on the border is taken to be just inside, so that its cell and its pixel have some area.
with_inner_points <- function(process) {
  points <- process$points
  near <- near_window(points, process)
  outside <- setdiff(seq_len(nrow(points)), near$box)
  if (length(outside) > 0) {
    abort(
      length(outside), " of the ", nrow(points), " `points` ",
      if (length(outside) == 1) "lies" else "lie", " outside the window (", name_rows(outside),
      "). The points span ", format_box(points), " and the window spans ", format_box(process$box),
      if (process$space$manifold == "S2") ", with sides that are arcs of great circles",
      ". Drop those points, or give a `window` that holds them."
    )
  }
  border <- which(near$share < 0.99)
  process$points[near$box[border], ] <- near$centre[border, ]
  process
}
