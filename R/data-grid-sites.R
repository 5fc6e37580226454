# A grid's cells as the places of a fit.

# The `table` of a grid's cells, their places `loc` in the `space` of a fit, and whether each is
# `blank`.
grid_sites <- function(grid, loc, geometry, space) {
  cells <- grid_cells(grid, "newdata")
  table <- cells$table
  blank <- is_blank(grid, table)
  points <- east_and_north(cells$points, cells$crs, space, "newdata")
  if (!is.null(cells$crs)) table[colnames(cells$points)] <- as.data.frame(points[, 1:2])
  wanted <- all.vars(geometry$formula)
  if (length(wanted) == 0) wanted <- geometry$names
  read <- function(table) new_sites(table, loc, geometry, space)
  if (is.null(loc) && (length(wanted) == 0 || !is.null(geometry$column.crs))) {
    if (takes_northing_first(points, cells$crs, space, "newdata", TRUE)) points <- swap_axes(points)
    places <- locations_with_gaps(unname(points), "newdata", space)
  } else {
    if (is.null(loc)) table <- with_axes(table, points, wanted, read, space)
    places <- read(table)
  }
  list(table = table, loc = places, blank = blank)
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
