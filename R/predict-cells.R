# The cells that a total adds up, and the groups that it adds them in.

# The `rows` of the cells, their `table`, their usual `area`, and `shares(polygons)`, which gives
# the share of each cell in each polygon. Of a grid, the cells that have no value are left out, and
# the others are `kept`.
read_cells <- function(fit, newdata, loc, re.form, by = NULL) {
  if (is_grid(newdata)) {
    return(grid_as_cells(fit, newdata, loc, re.form))
  }
  if (is.null(newdata) && is.null(loc) && is_process(fit)) {
    return(window_as_cells(fit, re.form, by))
  }
  table <- if (!is.null(newdata)) as_table(newdata, "newdata")
  rows <- target_rows(fit, table, loc, groupings_in(fit, table, re.form))
  shares <- function(polygons) {
    if (is.null(fit$geometry)) abort("Polygons in `by` need a fit with coordinates.")
    places <- if (is.null(table) && is.null(loc)) fit else new_places(fit, table, loc)
    place_shares(places, polygons, fit_space(fit))
  }
  list(rows = rows, table = table, area = function() 1, shares = shares)
}

place_shares <- function(places, polygons, space) {
  areas <- read_flat_areas(polygons, "by", space)
  points <- plain_places(places$loc, space)
  if (anyNA(points)) abort("`newdata` has no place in ", name_rows(which(is.na(points[, 1]))), ".")
  # So small a box has its area to a few digits only.
  shares <- round(box_shares(areas, point_boxes(points, areas), space), 2)
  own <- which(is_area(places$areas))
  if (length(own) > 0) {
    shares[, own] <- area_shares(areas, flat_areas(places$areas[own], space), space)
  }
  shares
}

# A cell that is NA in every layer is masked, whether or not the formula uses those layers.
masked_cells <- function(grid, cells) {
  layers <- cells$table[intersect(names(grid), names(cells$table))]
  masked <- rowSums(!is.na(layers)) == 0
  masked & !all(masked)
}

grid_as_cells <- function(fit, grid, loc, re.form) {
  targets <- grid_targets(fit, grid, loc)
  table <- targets$newdata
  rows <- target_rows(fit, table, targets$loc, groupings_in(fit, table, re.form))
  cells <- grid_cells(grid, "newdata")
  masked <- masked_cells(grid, cells)
  cell <- rep_len(seq_along(masked), nrow(table))
  kept <- which(rows$complete & !masked[cell])
  if (length(kept) == 0) abort("`newdata` has no cell with all that the fit needs.")
  rows <- take_target_rows(rows, kept)
  list(
    rows = rows, table = table[kept, , drop = FALSE], kept = kept, count = nrow(table),
    area = function() grid_areas(grid, cells, fit_space(fit))[cell[kept]],
    shares = function(by) grid_shares(grid, cells, by, fit_space(fit))[, cell[kept], drop = FALSE]
  )
}

take_target_rows <- function(rows, at) {
  rows <- take_fit_rows(rows, at)
  rows$names <- rows$names[at]
  if (!is.null(rows$second)) rows$second <- take_target_rows(rows$second, at)
  rows
}

# In the unit of the coordinates of a `space`, squared.
grid_areas <- function(grid, cells, space) {
  if (mesh_dim(space) != 2) abort("The fit is not on a surface. Give the cells' `area`.")
  corners <- grid_corners(grid, cells$points)
  crs <- cells$crs
  if (space$manifold == "S2" && corners$boxes && (is.null(crs) || is_degrees(crs))) {
    boxes <- corner_boxes(corners)
    return(degree_box_areas(boxes$low, boxes$high, space$radius))
  }
  corner <- function(at) {
    points <- east_and_north(cbind(corners$x[, at], corners$y[, at]), crs, space, "newdata")
    if (space$manifold == "S2") degrees_to_sphere(points, space$radius, "newdata") else points
  }
  one <- corner(3) - corner(1)
  other <- corner(4) - corner(2)
  sqrt(pmax(rowSums(one^2) * rowSums(other^2) - rowSums(one * other)^2, 0)) / 2
}

grid_shares <- function(grid, cells, polygons, space) {
  crs <- cells$crs
  if (is.null(crs)) {
    space[c("axes", "sites", "loc", "crs")] <- list(NULL, NULL, NULL, with_swap(space$crs, FALSE))
  } else {
    space <- new_space(NULL, crs)
  }
  areas <- read_flat_areas(polygons, "by", space)
  corners <- grid_corners(grid, cells$points)
  # The cells of each time of a cube are the same.
  cell <- place_numbers(cbind(corners$x[, 1:3], corners$y[, 1:3]))
  corners[c("x", "y")] <- lapply(corners[c("x", "y")], take_rows, !duplicated(cell))
  x <- corners$x
  y <- corners$y
  shares <- if (corners$boxes) {
    box_shares(areas, corner_boxes(corners), space)
  } else {
    area_shares(areas, lapply(seq_len(nrow(x)), function(at) cbind(x[at, ], y[at, ], 1)), space)
  }
  sizes <- abs((x[, 3] - x[, 1]) * (y[, 4] - y[, 2]) - (x[, 4] - x[, 2]) * (y[, 3] - y[, 1])) / 2
  covered <- as.vector(shares %*% sizes) / describe_areas(areas, "by")$size
  partly <- which(covered > 0 & covered < 0.99)
  if (length(partly) > 0) {
    warn(
      "The grid covers only part of the polygon in ", name_rows(partly), " of `by` (",
      floor(100 * covered[partly[1]]), " % of the first), and the result is for that part."
    )
  }
  shares[, cell, drop = FALSE]
}

# The pieces of the window of a point pattern, which follow any covariates in `by` too.
window_as_cells <- function(fit, re.form, by) {
  process <- fit$process
  named <- lapply(if (is_plain_list(by)) by else list(by), function(x) {
    if (is_formula(x)) all.vars(x) else if (is.character(x)) x
  })
  more <- setdiff(intersect(unlist(named), names(process$surfaces)), process$used)
  process <- Reduce(along_pixels, process$surfaces[more], process)
  pieces <- process$pieces
  process <- with_rims(process, c(process$used, more), pieces$centre)
  table <- surface_table(process, pieces$centre, c(process$used, more))
  rows <- if (identical(pieces, fit$process$pieces)) {
    only_groupings(own_rows(fit, piece_rows(fit)), kept_terms(fit, re.form))
  } else {
    target_rows(fit, table, settled_places(from_map(pieces$centre, process)), re.form)
  }
  shares <- function(polygons) {
    window <- areas_to_sf(list(process$window), "by")
    areas <- read_flat_areas(polygons, "by", process$space)
    shapes <- areas_to_sf(move_areas(areas, function(corners) east_first(corners, process)), "by")
    of_turn <- function(by) {
      parts <- sf::st_intersection(shapes + c(by, 0), window)
      inside <- stored_areas(parts)
      own <- which(is_area(inside))
      shares <- Matrix::sparseMatrix(attr(parts, "idx")[own, 1], seq_along(own),
        x = 1, dims = c(length(areas), length(own))
      )
      if (length(own) > 0) shares %*% box_shares(inside[own], pieces, list(manifold = "R2"))
    }
    found <- Filter(Negate(is.null), lapply(turns_of(process$space), of_turn))
    if (length(found) == 0) abort("No polygon of `by` meets the window. Check their CRS.")
    Reduce(`+`, found) %*% Matrix::Diagonal(x = 1 / pieces$share)
  }
  list(rows = rows, table = table, area = function() pieces$size, shares = shares)
}

# The `table` with a row for each group of `cells`, the `shares` of the cells in each, and the names
# of the columns that tell the groups `apart`. Polygons have a group at each time.
cell_groups <- function(by, cells, fit) {
  parts <- if (is_plain_list(by)) by else list(by)
  spatial <- vapply(parts, is_spatial, NA)
  if (sum(spatial) > 1 || sum(!spatial) > 1) {
    abort("A list as `by` must have one set of polygons, and one formula or names of columns.")
  }
  columns <- if (!all(spatial)) parts[!spatial][[1]]
  if (all(spatial) && length(unique(cells$table[[time_column(fit) %||% ""]])) > 1) {
    columns <- time_column(fit)
  }
  if (!is.null(columns) && is.null(cells$table)) abort("`by` names columns, so it needs `newdata`.")
  labels <- group_labels(columns, cells$table %||% cells$rows$x)
  if (anyNA(labels$group)) {
    abort("`newdata` has NA in ", name_rows(which(is.na(labels$group))), ", in a column of `by`.")
  }
  shares <- Matrix::sparseMatrix(labels$group, seq_along(labels$group), x = 1)
  groups <- list(table = labels$table, shares = shares, apart = names(labels$table))
  if (any(spatial)) in_polygons(groups, parts[spatial][[1]], cells) else groups
}

in_polygons <- function(groups, polygons, cells) {
  shares <- cells$shares(polygons)
  empty <- which(Matrix::rowSums(shares) == 0)
  if (length(empty) == nrow(shares)) abort("No polygon of `by` meets a cell. Check their CRS.")
  if (length(empty) > 0) {
    warn("The polygon in ", name_rows(empty), " of `by` meets no cell with a value, and gets NA.")
  }
  own <- data.frame(polygon = seq_len(nrow(shares)))
  table <- plain_table(as_table(polygons, "by"))
  taken <- c("polygon", names(groups$table), "estimate", "se", "lwr", "upr")
  own[utils::tail(make.unique(c(taken, names(table))), ncol(table))] <- table
  polygon <- rep(own$polygon, each = nrow(groups$table))
  group <- rep(seq_len(nrow(groups$table)), nrow(own))
  list(
    table = cbind(groups$table[group, , drop = FALSE], own[polygon, , drop = FALSE]),
    shares = shares[polygon, , drop = FALSE] * groups$shares[group, , drop = FALSE],
    apart = c(groups$apart, "polygon")
  )
}

# The `group` of each row, and a `table` with a row for each group.
group_labels <- function(by, newdata) {
  if (is.null(by)) {
    return(list(group = rep(1L, nrow(newdata)), table = data.frame(row.names = 1)))
  }
  if (is.character(by) && length(by) > 0) by <- stats::reformulate(paste0("`", by, "`"))
  if (!is_formula(by) || length(by) != 2 || length(all.vars(by)) == 0) {
    abort("`by` must be column names, a one-sided formula or polygons, not ", describe(by), ".")
  }
  frame <- grouping_frame(by, newdata, "by", "newdata")
  names <- paste(column_label(names(frame)), "of `newdata`")
  frame[] <- Map(merge_spellings, frame, names)
  groups <- group_rows(Map(read_labels, frame, names))
  list(group = groups$group, table = frame[groups$first, , drop = FALSE])
}
