# The cells of a point pattern's total: pieces of its window, or of polygons.

# The covariates of a pattern that its model or `by` needs.
needed_surfaces <- function(process, by) {
  named <- lapply(if (is_plain_list(by)) by else list(by), function(x) {
    if (is_formula(x)) all.vars(x) else if (is.character(x)) x
  })
  union(process$used, intersect(unlist(named), names(process$surfaces)))
}

# As read_cells(), for the pieces of the window, which follow any covariates in `by` too.
window_as_cells <- function(fit, re.form, by) {
  names <- needed_surfaces(fit$process, by)
  process <- fit$process
  process <- Reduce(along_pixels, process$surfaces[setdiff(names, process$used)], process)
  pieces <- process$pieces
  table <- surface_table(with_rims(process, names, pieces$centre), pieces$centre, names)
  rows <- if (identical(pieces, fit$process$pieces)) {
    only_groupings(rows_of(fit, piece_rows(fit)), kept_terms(fit, re.form))
  } else {
    target_rows(fit, table, settled_places(from_map(pieces$centre, process)), re.form)
  }
  portions <- function(polygons) {
    if (is_linear(process)) {
      return(place_portions(list(loc = from_map(pieces$centre, process)), polygons, process$space))
    }
    c(piece_portions(polygons, list(process$window), pieces, 1, process),
      cells = "The window", advice = paste(
        " For the whole, with the ground that was not searched, use",
        "`rspde.total(fit, newdata = sf::st_union(polygons), by = polygons)`."
      )
    )
  }
  list(rows = rows, table = table, area = function() pieces$size, portions = portions)
}

# The same for the pieces of the polygons of a `table`. Each has the `fraction` of the polygon that
# is `kept`.
polygons_as_cells <- function(fit, table, shapes, re.form, by) {
  process <- fit$process
  areas <- map_areas(shapes, "newdata", process)
  empty <- setdiff(seq_len(nrow(table)), attr(areas, "rows"))
  if (length(empty) > 0) abort("`newdata` has no place in ", name_rows(empty), ". Drop those.")
  mention_surfaces(fit, table)
  names <- setdiff(needed_surfaces(process, by), names(table))
  each <- lapply(areas, cut_polygon, polygon_edges(areas, process, names))
  pieces <- sized_pieces(do.call(Map, c(bind_pieces, each)), process$space)
  kept <- rep(seq_along(each), lengths(lapply(each, `[[`, "size")))
  outline <- replace(process, "window", stored_areas(sf::st_union(areas_to_sf(areas, "newdata"))))
  found <- surface_table(with_rims(outline, names, pieces$centre), pieces$centre, names)
  for (name in names(Filter(anyNA, found))) {
    abort(
      "The covariate `", name, "` is missing in part of the polygon in ",
      name_rows(unique(kept[is.na(found[[name]])])), " of `newdata`. Fit with one that covers it, ",
      "or give a grid of it as `newdata`."
    )
  }
  cells <- data.frame(plain_table(table)[kept, , drop = FALSE], found,
    row.names = NULL, check.names = FALSE
  )
  loc <- settled_places(from_map(pieces$centre, process))
  list(
    rows = target_rows(fit, cells, loc, groupings_in(fit, cells, re.form)), table = cells,
    kept = kept, count = nrow(table), area = function() pieces$size,
    fraction = pieces$size / rowsum(pieces$size, kept)[kept],
    portions = function(polygons) piece_portions(polygons, areas, pieces, kept, process)
  )
}

# The same for pieces of the lines of a `table`.
lines_as_cells <- function(fit, table, shapes, re.form) {
  lines <- read_lines(as_geometry(shapes, "newdata"), "newdata", fit_space(fit))
  empty <- setdiff(seq_len(nrow(table)), lines$rows)
  if (length(empty) > 0) abort("`newdata` has no place in ", name_rows(empty), ". Drop those.")
  lengths <- line_lengths(lines)
  pieces <- cut_lines(lines, pmax(ceiling(4 * lengths / fit$process$side), 1), lengths)
  kept <- lines$rows[pieces$line]
  cells <- plain_table(table)[kept, , drop = FALSE]
  list(
    rows = target_rows(
      fit, cells, settled_places(pieces$middles), groupings_in(fit, cells, re.form)
    ),
    table = cells, kept = kept, count = nrow(table), area = function() pieces$size,
    fraction = pieces$size / rowsum(pieces$size, kept)[kept],
    portions = function(polygons) {
      place_portions(list(loc = pieces$middles), polygons, fit_space(fit))
    }
  )
}

bind_pieces <- function(...) if (is.matrix(..1)) rbind(...) else c(...)

# As cut_area(), along those of the `edges` that cross the area.
cut_polygon <- function(area, edges) {
  cut_area(area, lapply(1:2, function(axis) merged_edges(range(area[, axis]), edges[[axis]])))
}

# The edges along which some areas are cut: those of the window's pieces, those of the pixels of the
# surfaces `names`, and beyond the window about as many more as it has cells.
polygon_edges <- function(areas, process, names) {
  lows <- lapply(1:2, function(axis) unique(process$pieces$low[, axis]))
  if (prod(lengths(lows)) > most_pieces) lows <- list(NULL, NULL)
  cells <- even_edges(process, process$counts)
  process$box <- apply(all_corners(areas), 2, range)
  process$window <- box_area(process$box)
  side <- sqrt(sum(area_sizes(areas, process$space)) / max(nrow(process$cells), cell_limits[1]))
  even <- even_edges(process, pmin(cell_counts(process, side), 1e5))
  pixels <- lapply(process$surfaces[names], pixel_edges, process)
  lapply(1:2, function(axis) {
    ends <- range(cells[[axis]])
    beyond <- even[[axis]][even[[axis]] < ends[1] | even[[axis]] > ends[2]]
    more <- c(list(cells[[axis]], lows[[axis]], beyond), lapply(pixels, `[[`, axis))
    Reduce(merged_edges, more, range(ends, even[[axis]]))
  })
}

# As read_flat_areas(), on the map of a process and in the turn of its window.
map_areas <- function(shapes, name, process) {
  areas <- read_flat_areas(shapes, name, process$space)
  areas[] <- lapply(areas, function(area) {
    area[, 1:2] <- east_first(area_corners(area), process)
    turns <- round((mean(range(area[, 1])) - mean(process$box[, 1])) / 360)
    if (process$space$manifold == "S2") area[, 1] <- area[, 1] - 360 * turns
    area
  })
  areas
}

# The portions of some `pieces` in `polygons`, as with_cover() gives them. Each piece is the
# intersection of its box with the `parent` among some areas, the `wholes`.
piece_portions <- function(polygons, wholes, pieces, parent, process) {
  areas <- map_areas(polygons, "by", process)
  shapes <- areas_to_sf(areas, "by")
  wholes <- areas_to_sf(wholes, "by")
  of_turn <- function(by) {
    overlaps <- sf::st_intersection(shapes + c(by, 0), wholes)
    inside <- stored_areas(overlaps)
    pairs <- attr(overlaps, "idx")[is_area(inside), , drop = FALSE]
    if (nrow(pairs) == 0) {
      return(NULL)
    }
    found <- Matrix::summary(box_portions(inside[is_area(inside)], pieces, list(manifold = "R2")))
    found <- found[pairs[found$i, 2] == rep_len(parent, length(pieces$size))[found$j], ]
    cbind(pairs[found$i, 1], found$j, found$x / pieces$share[found$j])
  }
  found <- do.call(rbind, c(list(matrix(0, 0, 3)), lapply(turns_of(process$space), of_turn)))
  portions <- Matrix::sparseMatrix(found[, 1], found[, 2],
    x = found[, 3], dims = c(length(areas), length(pieces$size))
  )
  with_cover(portions, areas, pieces$size, process$space)
}

place_portions <- function(places, polygons, space) {
  areas <- read_flat_areas(polygons, "by", space)
  points <- plain_places(places$loc, space)
  if (anyNA(points)) abort("`newdata` has no place in ", name_rows(which(is.na(points[, 1]))), ".")
  # So small a box has its area to a few digits only.
  portions <- round(box_portions(areas, point_boxes(points, areas), space), 2)
  regions <- which(is_area(places$areas))
  sizes <- numeric(nrow(points))
  if (length(regions) > 0) {
    cells <- flat_areas(places$areas[regions], space)
    portions[, regions] <- area_portions(areas, cells, space)
    # Points have no size, so only polygons alone can be seen to leave a gap.
    if (length(regions) == nrow(points)) sizes <- area_sizes(cells, space) * !duplicated(cells)
  }
  with_cover(portions, areas, sizes, space)
}
