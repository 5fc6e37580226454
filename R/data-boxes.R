# Rectangles, as a matrix with the lower and the upper limit of the easting and of the northing in
# its columns.

box_area <- function(box) cbind(box[c(1, 2, 2, 1)], box[c(3, 3, 4, 4)], 1) + 0

# The numbers of an extent, a table or a list of limits.
box_values <- function(x) {
  if (inherits(x, "SpatExtent")) {
    return(as.vector(x))
  }
  if (inherits(x, "Extent")) {
    return(c(xmin = x@xmin, xmax = x@xmax, ymin = x@ymin, ymax = x@ymax))
  }
  if (!is.list(x) || is_spatial(x) || sum(lengths(x)) != 4) {
    return(x)
  }
  if (length(x) == 4) unlist(x) else if (identical(unname(lengths(x)), c(2L, 2L))) do.call(cbind, x)
}

# The four limits that `x` holds, named if their order is known, or NULL for any other shape.
box_limits <- function(x) {
  x <- box_values(x)
  if (!is.numeric(x) || length(x) != 4 || is_spatial(x)) {
    return(NULL)
  }
  if (!identical(dim(x), c(2L, 2L))) {
    return(stats::setNames(x, colnames(x) %||% names(x)))
  }
  # sp's boxes have a row for each axis.
  if (identical(tolower(colnames(x)), c("min", "max"))) x <- t(x)
  if (isTRUE(names_northing_first(sub("lim$|range$", "", colnames(x))))) x <- swap_axes(x)
  stats::setNames(c(apply(x, 2, sort, na.last = TRUE)), c("xmin", "xmax", "ymin", "ymax"))
}

# The rectangle that `x` stands for in a `space`, or NULL. Limits without names are in the order of
# spatstat and terra, unless only that of sf gives a rectangle that holds the `points`.
read_box <- function(x, name, space, points = NULL) {
  limits <- box_limits(x)
  if (is.null(limits)) {
    return(NULL)
  }
  sphere <- space$manifold == "S2"
  keys <- sub("^(min|max)(.)$", "\\2\\1", gsub("[._]", "", tolower(names(limits))))
  keys <- sub("^long?", "x", sub("^lat", "y", keys))
  orders <- list(
    c("xmin", "xmax", "ymin", "ymax"), c("left", "right", "bottom", "top"),
    c("west", "east", "south", "north")
  )
  named <- Find(function(order) setequal(order, keys), orders)
  limits <- as.vector(read_lengths(limits, name, if (sphere) "degree" else length_unit(space)))
  readings <- if (is.null(named)) list(1:4, c(1, 3, 2, 4)) else list(match(named, keys))
  boxes <- lapply(readings, function(at) {
    # On the globe a box may cross the date line.
    matrix(limits[at] + c(0, 360 * (sphere && isTRUE(diff(limits[at[1:2]]) < 0)), 0, 0), 2)
  })
  valid <- function(box) all(is.finite(box), diff(box) > 0, !sphere | abs(box[, 2]) <= 90)
  holds <- function(box) {
    if (sphere && !is.null(points)) points <- within_turn(points, box[1, 1])
    is.null(points) || all(t(points) >= box[1, ] - 1e-9 & t(points) <= box[2, ] + 1e-9)
  }
  usable <- which(vapply(boxes, valid, NA))
  if (length(usable) == 0) {
    abort(
      "`", name, "` is no rectangle: ", toString(limits), ". Give finite limits as ",
      "`c(xmin, xmax, ymin, ymax)`."
    )
  }
  at <- c(Filter(function(at) holds(boxes[[at]]), usable), usable)[1]
  if (at == 2) inform("`", name, "` is read as `c(xmin, ymin, xmax, ymax)`. Names would settle it.")
  boxes[[at]]
}

# Wraps longitudes into the 360 degrees that begin at `first`.
within_turn <- function(points, first) {
  cbind((points[, 1] - first + 1e-9) %% 360 + first - 1e-9, points[, 2])
}
