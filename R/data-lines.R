# Lines, as the core reads them: their `points` in the coordinates of a space, and the `counts` of
# points in each. Those of a user also have the `rows` that they come from.

is_graph <- function(x) inherits(x, c("linnet", "lpp", "sfnetwork", "metric_graph"))

# The lines of one geometry, each as a matrix.
shape_lines <- function(shape) {
  switch(class(shape)[2],
    LINESTRING = list(unclass(shape)),
    MULTILINESTRING = unclass(shape),
    GEOMETRYCOLLECTION = do.call(c, lapply(shape, shape_lines))
  )
}

has_lines <- function(x, name) {
  if (!is_spatial(x)) {
    return(FALSE)
  }
  geometry <- as_geometry(x, name)
  inherits(geometry, "sfc_LINESTRING") ||
    (!inherits(geometry, "sfc_POINT") && length(unlist(lapply(geometry, shape_lines))) > 0)
}

# The parts of a geometry column that have two points or more, in the coordinates of a `space`.
read_lines <- function(geometry, name, space) {
  parts <- unclass(geometry)
  rows <- seq_along(parts)
  if (!inherits(geometry, "sfc_LINESTRING")) {
    parts <- lapply(geometry, shape_lines)
    other <- which(lengths(parts) == 0 & lengths(lapply(geometry, unlist)) > 0)
    if (length(other) > 0) {
      shape <- class(geometry[[other[1]]])[2]
      abort("`", name, "` must hold lines, but has a ", shape, " in ", name_rows(other), ".")
    }
    rows <- rep(rows, lengths(parts))
    parts <- unlist(parts, recursive = FALSE)
  }
  counts <- vapply(parts, nrow, 0L)
  kept <- counts >= 2
  if (!any(kept)) abort("`", name, "` has no line.")
  lines <- list(counts = counts[kept], rows = rows[kept])
  points <- do.call(rbind, parts[kept])
  lost <- unique(rep(lines$rows, lines$counts)[!is.finite(points[, 1] + points[, 2])])
  if (length(lost) > 0) abort("`", name, "` lacks a coordinate in ", name_rows(lost), ".")
  crs <- geometry_crs(geometry)
  if (!is_geocentric(crs)) points <- points[, 1:2]
  lines$points <- unname(match_mesh(place_spatial(points, crs, space, name), name, space))
  if (space$manifold == "S2") along_arcs(lines, space$radius) else lines
}

# The length of the segment that starts at each point; 0 at the end of a line.
segment_lengths <- function(lines) {
  replace(c(sqrt(rowSums(diff(lines$points)^2)), 0), cumsum(lines$counts), 0)
}

line_of_points <- function(lines) rep(seq_along(lines$counts), lines$counts)

line_lengths <- function(lines) c(rowsum(segment_lengths(lines), line_of_points(lines)))

# Lines on a sphere with so many points that their chords are as long as their arcs.
along_arcs <- function(lines, radius) {
  steps <- pmax(ceiling(segment_lengths(lines) / radius / 1e-3), 1)
  from <- rep(seq_along(steps), steps)
  share <- (sequence(steps) - 1) / steps[from]
  points <- (1 - share) * lines$points[from, ] + share * lines$points[from + (share > 0), ]
  lines$counts <- c(rowsum(steps, line_of_points(lines)))
  replace(lines, "points", list(points * radius / sqrt(rowSums(points^2))))
}

# The point halfway along each geometry, or NA where it is empty. It is a hair past the middle,
# where a bridge is less likely to cross.
line_middles <- function(geometry, name, space) {
  lines <- read_lines(geometry, name, space)
  lengths <- line_lengths(lines)
  ends <- stats::ave(lengths, lines$rows, FUN = cumsum)
  half <- stats::ave(lengths, lines$rows, FUN = sum) * (0.5 + 5e-8)
  part <- which(ends >= half)[!duplicated(lines$rows[ends >= half])]
  # The lines are laid end to end, with gaps.
  steps <- replace(segment_lengths(lines), cumsum(lines$counts), mean(lengths))
  passed <- cumsum(c(0, steps))
  wanted <- passed[cumsum(c(1, lines$counts))[part]] + (half - ends + lengths)[part]
  from <- findInterval(wanted, passed)
  share <- pmin((wanted - passed[from]) / steps[from], 1) * (lengths[part] > 0)
  middles <- (1 - share) * lines$points[from, , drop = FALSE] +
    share * lines$points[from + (share > 0), , drop = FALSE]
  middles[match(seq_along(geometry), lines$rows[part]), , drop = FALSE]
}
