# Which of two coordinates is the easting or longitude, and which the northing or latitude.

is_longitude <- function(names) {
  grepl("(^|[._]|decimal)(lon|long|lng|longitude)([._]|$)", tolower(names))
}

is_latitude <- function(names) grepl("(^|[._]|decimal)(lat|latitude)([._]|$)", tolower(names))

# For each name, 1 if it is that of an easting, -1 for a northing, and 0 if it does not tell.
axis_direction <- function(names) {
  words <- gsub("[^a-z]+", " ", tolower(gsub("([a-z])([A-Z])", "\\1 \\2", names)))
  affix <- "(utm|coords?|coordinates?|km|m|pos|loc|proj|grid|cent(re|er|roid)?|mid|decimal|dd|deg)*"
  has <- function(word) grepl(paste0("\\b", affix, "(", word, ")", affix, "\\b"), words)
  # A word counts for more than a letter, which may be a label, as in `x.lat`.
  by_word <- has("east(ings?)?|r?lon|long|lng|longitude") - has("north(ings?)?|r?lat|latitude")
  by_letter <- has("x|e") - has("y|n")
  # sp calls its coordinates coords.x1 and coords.x2.
  ifelse(names == "coords.x2", -1, ifelse(by_word != 0, by_word, by_letter))
}

# TRUE or FALSE, or NA if the first two `names` do not tell.
names_northing_first <- function(names) {
  lean <- if (length(names) >= 2) diff(axis_direction(names[1:2])) else 0
  if (lean == 0) NA else lean > 0
}

swap_axes <- function(points) points[, c(2, 1, seq_len(ncol(points))[-(1:2)]), drop = FALSE]

# Columns whose names say that they are in the other order than the axes of `space`, swapped.
order_by_names <- function(points, space) {
  if (space_dim(space) != 2 || ncol(points) != 2) {
    return(points)
  }
  sphere <- space$manifold == "S2"
  crs <- space[["crs"]]
  wanted <- if (is.null(crs)) names_northing_first(space[["axes"]]) else is_swapped(crs)
  if (!isTRUE(names_northing_first(colnames(points)) != (wanted && !sphere))) {
    return(points)
  }
  swapped <- swap_axes(points)
  if (!sphere && isFALSE(far_order(points, swapped, space_extent(space)))) points else swapped
}

# Whether `space` wants the northing first, of spatial `points` that were in the CRS `from`.
takes_northing_first <- function(points, from, space, name, grid) {
  if (space$manifold == "S2" || space_dim(space) == 1) {
    return(FALSE)
  }
  if (!is.null(space[["crs"]])) {
    return(is_swapped(space[["crs"]]))
  }
  # Shapes without a CRS keep the user's order of axes, as a bare matrix does.
  strict <- !is.null(space[["axes"]]) && (grid || !is.null(from))
  choose_order(points, swap_axes(points), space[["axes"]], space_extent(space), name, strict, grid)
}

space_extent <- function(space) space[["sites"]] %||% space[["loc"]]

# Whether the places `swapped` are meant rather than those `kept`, by the `names` of a fit's
# coordinates and the extent of its `sites`. If nothing tells, `strict` makes that an error.
choose_order <- function(kept, swapped, names, sites, name, strict, grid) {
  # Surveyors call the northing x, so places that are plainly elsewhere overrule a name.
  found <- c(
    if (!is.null(names)) far_order(kept, swapped, sites), names_northing_first(names),
    if (strict && grid) covering_order(kept, swapped, sites)
  )
  if (all(is.na(found)) && strict) {
    abort(
      "Neither the names nor the extents of `", names[1], "` and `", names[2], "` tell which is ",
      "the x axis of `", name, "`. Give the fit's coordinates names such as `x` and `y`, or give `",
      name, "` axes or columns with those of the fit."
    )
  }
  c(found[!is.na(found)], FALSE)[1]
}

plane_box <- function(points) {
  points <- points[stats::complete.cases(points), 1:2, drop = FALSE]
  if (nrow(points) > 0) apply(points, 2, range) else matrix(NA_real_, 2, 2)
}

# TRUE if only the `swapped` points come near the sites, FALSE if only those `kept`, and else NA.
far_order <- function(kept, swapped, sites) {
  if (is.null(sites)) {
    return(NA)
  }
  box <- plane_box(sites)
  is_far <- function(points) {
    other <- plane_box(points)
    max(other[1, ] - box[2, ], box[1, ] - other[2, ]) > 2 * box_diameter(box)
  }
  far <- c(is_far(kept), is_far(swapped))
  if (isTRUE(far[1] != far[2])) far[1] else NA
}

# The same for a grid, of which one order may suit the box round the sites far better.
covering_order <- function(kept, swapped, sites) {
  box <- plane_box(sites)
  area <- function(box) prod(pmax(box[2, ] - box[1, ], 0))
  likeness <- function(points) {
    other <- plane_box(points)
    both <- area(rbind(pmax(box[1, ], other[1, ]), pmin(box[2, ], other[2, ])))
    both / (area(box) + area(other) - both)
  }
  like <- c(likeness(kept), likeness(swapped))
  if (isTRUE(max(like) > 2 * min(like))) like[2] > like[1] else NA
}
