# Rows that are polygons.
#
# Beside their coordinates `loc`, such rows have `areas`: a list with NULL for each point, and for
# each polygon a matrix. That has a row for each corner, with its coordinates and the number of its
# ring, which is negative for a hole. The `loc` of a polygon is a point inside it.

is_area <- function(areas) lengths(areas) > 0

area_corners <- function(area) area[, -ncol(area), drop = FALSE]

# The `areas` of `count` rows, with NULL for each if there are none.
row_areas <- function(areas, count) areas %||% vector("list", count)

some_areas <- function(areas) if (any(is_area(areas))) areas

# The cost of each row to the exact engine, counted in points.
area_worth <- function(areas, count) 1 + 9 * is_area(row_areas(areas, count))

# The corners of all areas, with the `row` of each as an attribute.
all_corners <- function(areas) {
  corners <- do.call(rbind, areas)
  row <- rep(seq_along(areas), lengths(areas) / ncol(corners))
  structure(area_corners(corners), row = row)
}

# The points that span some rows or a fit: their places, and the corners of their polygons.
spanning_points <- function(rows) {
  if (is.null(some_areas(rows$areas))) rows$loc else rbind(rows$loc, all_corners(rows$areas))
}

# Applies the transformation `move` to the corners of all areas.
move_areas <- function(areas, move) {
  corners <- do.call(rbind, areas)
  moved <- unname(cbind(move(area_corners(corners)), corners[, ncol(corners)]))
  ends <- cumsum(lengths(areas) / ncol(corners))
  at <- which(is_area(areas))
  areas[at] <- lapply(at, function(k) moved[(c(0, ends)[k] + 1):ends[k], , drop = FALSE])
  areas
}

# The polygons of one geometry, each as a list of its rings.
shape_polygons <- function(shape) {
  switch(class(shape)[2],
    POLYGON = list(unclass(shape)),
    MULTIPOLYGON = unclass(shape),
    GEOMETRYCOLLECTION = do.call(c, lapply(shape, shape_polygons))
  )
}

# The area matrix of `rings`, which have `width` coordinates.
rings_area <- function(rings, holes, width = 2) {
  numbers <- seq_along(rings) * (1 - 2 * holes)
  corners <- do.call(rbind, lapply(rings, function(ring) ring[, seq_len(width), drop = FALSE]))
  unname(cbind(corners, rep(as.numeric(numbers), vapply(rings, nrow, 0L))))
}

# The area of each geometry as it is stored, or NULL where it has no polygon.
stored_areas <- function(geometry) {
  width <- 2 + is_geocentric(geometry_crs(geometry))
  lapply(geometry, function(shape) {
    polygons <- shape_polygons(shape)
    rings <- do.call(c, as.list(polygons))
    if (length(rings) > 0) rings_area(rings, sequence(lengths(polygons)) > 1, width)
  })
}

has_polygons <- function(x, name) {
  if (!is_spatial(x)) {
    return(FALSE)
  }
  geometry <- as_geometry(x, name)
  !inherits(geometry, "sfc_POINT") && any(lengths(unlist(lapply(geometry, shape_polygons), FALSE)))
}

# Rings that cross or overlap would count some ground twice, or against the rest.
check_outlines <- function(geometry, name, rows = seq_along(geometry)) {
  flat <- sf::st_set_crs(sf::st_zm(geometry[rows]), NA)
  faults <- suppressWarnings(sf::st_is_valid(flat, reason = TRUE))
  wrong <- grepl("^(Self-inter|Hole|Nested|Duplicate)", faults)
  crs <- geometry_crs(geometry)
  if (any(wrong) && is_longlat(crs) && sf::sf_use_s2()) {
    # A ring across the date line crosses itself only on a flat map.
    wrong[wrong] <- !sf::st_is_valid(geometry[rows[wrong]]) %in% TRUE
  }
  if (any(wrong) && !is_geocentric(crs)) {
    abort(
      "`", name, "` has an invalid polygon in ", name_rows(rows[wrong]), " (",
      sub("\\[.*", "", faults[wrong][1]), "). Mend it with `sf::st_make_valid()`."
    )
  }
}

# As locations_with_gaps(), for spatial objects with polygons. The result has the attribute `areas`,
# and the first corner of each polygon. One whose corners are all the same is a point.
shapes_with_gaps <- function(shapes, name, space) {
  if (mesh_dim(space) != 2 || takes_lines(space)) {
    abort("Polygons in `", name, "` need a field on a surface. `sf::st_centroid()` makes points.")
  }
  geometry <- as_geometry(shapes, name)
  areas <- stored_areas(geometry)
  rows <- which(is_area(areas))
  first <- lapply(areas[rows], function(area) sf::st_point(area[1, -ncol(area)]))
  is_spread <- function(area) any(t(area_corners(area)) != area[1, -ncol(area)])
  spread <- vapply(areas[rows], function(area) !isFALSE(is_spread(area)), NA)
  points <- unclass(geometry)
  points[rows] <- first
  points <- structure(points, class = c("sfc_GEOMETRY", "sfc"))
  loc <- locations_with_gaps(points, name, space)
  areas[rows[!spread]] <- list(NULL)
  if (!any(spread)) {
    return(loc)
  }
  place <- function(corners) place_spatial(corners, geometry_crs(geometry), space, name)
  areas <- move_areas(areas, function(corners) {
    corners <- place(corners)
    lost <- unique(attr(all_corners(areas), "row")[!is.finite(rowSums(corners))])
    if (length(lost) > 0) {
      abort("`", name, "` has a corner with no place on the map in ", name_rows(lost), ".")
    }
    match_mesh(corners, name, space)
  })
  check_outlines(geometry, name, rows[spread])
  structure(loc, areas = areas)
}
