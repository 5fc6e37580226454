# The cells that a total adds up, and the groups that it adds them in.

# The `rows` of the cells, their `table`, their usual `area`, and `portions(polygons)`, which gives
# the portion of each cell in each polygon as with_cover() does. Where the cells are not the `count`
# rows of `newdata`, `kept` has the row of each.
read_cells <- function(fit, newdata, loc, re.form, by = NULL) {
  if (is_grid(newdata)) {
    return(grid_as_cells(fit, newdata, loc, re.form))
  }
  if (is.null(newdata %||% loc) && is_process(fit)) {
    return(window_as_cells(fit, re.form, by))
  }
  table <- if (!is.null(newdata)) as_table(newdata, "newdata")
  shapes <- if (is_process(fit) && inherits(table, "sf")) loc %||% default_loc(fit$geometry, table)
  linear <- is_linear(fit[["process"]])
  has_extent <- if (linear) has_lines else has_polygons
  if (!has_extent(shapes, "newdata")) {
    rows_as_cells(fit, table, loc, re.form)
  } else if (linear) {
    lines_as_cells(fit, table, shapes, re.form)
  } else {
    polygons_as_cells(fit, table, shapes, re.form, by)
  }
}

rows_as_cells <- function(fit, table, loc, re.form) {
  rows <- target_rows(fit, table, loc, groupings_in(fit, table, re.form))
  portions <- function(polygons) {
    if (is.null(fit$geometry)) abort("Polygons in `by` need a fit with coordinates.")
    places <- if (is.null(table) && is.null(loc)) fit else new_places(fit, table, loc)
    place_portions(places, polygons, fit_space(fit))
  }
  area <- function() row_area(fit, if (is_spatial(loc)) loc else table)
  list(rows = rows, table = table, area = area, portions = portions)
}

# The usual area of rows that may be `shapes`.
row_area <- function(fit, shapes) {
  if (has_lines(shapes, "newdata")) {
    inform(
      "Each line of `newdata` counts once, at its middle. To weigh the lines by length, give ",
      "`area = sf::st_length(newdata)`. `area = 1` keeps this without the message."
    )
  }
  if (!has_polygons(shapes, "newdata") || all(is_area(row_areas(fit$areas, 1)))) {
    return(1)
  }
  if (is_process(fit)) {
    return(area_sizes(map_areas(shapes, "newdata", fit$process), fit$process$space))
  }
  inform(
    "Each polygon of `newdata` counts with an area of 1. To weigh them by their own areas, give ",
    "`area = sf::st_area(newdata)`. `area = 1` keeps this without the message."
  )
  1
}

# A cell that is NA in every layer of its time is left out, whether or not the formula uses those
# layers, unless the grid has no values at all.
grid_as_cells <- function(fit, grid, loc, re.form) {
  targets <- grid_targets(fit, grid, loc)
  table <- targets$newdata
  rows <- target_rows(fit, table, targets$loc, groupings_in(fit, table, re.form))
  kept <- which(rows$complete & (!targets$blank | all(targets$blank)))
  if (length(kept) == 0) abort("`newdata` has no cell with all that the fit needs.")
  times <- table[[time_column(fit) %||% ""]]
  lost <- unique(times[!is.na(times) & !times %in% times[kept]])
  if (length(lost) > 0) {
    warn("`newdata` has no usable cell at the ", name_rows(format(lost), "time"), ". Check its NA.")
  }
  if (inherits(grid, "SpatRaster")) grid <- terra::rast(grid, nlyrs = 1)
  cells <- grid_cells(grid, "newdata")
  cell <- rep_len(seq_len(nrow(cells$points)), nrow(table))[kept]
  list(
    rows = take_target_rows(rows, kept), table = table[kept, , drop = FALSE], kept = kept,
    count = nrow(table), loc = cells$points[cell, , drop = FALSE],
    area = function() grid_areas(grid, cells, fit_space(fit))[cell],
    portions = function(by) grid_portions(grid, cells, by, fit_space(fit), cell)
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
  if (mesh_dim(space) != 2 || takes_lines(space)) {
    abort("The fit is not on a surface. Give the cells' `area`.")
  }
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

# The space in which `polygons` are laid over the `cells` of a grid, for a fit in `space`.
overlay_space <- function(cells, polygons, space) {
  crs <- cells$crs
  if (is.null(crs)) {
    space[c("axes", "sites", "loc", "crs")] <- list(NULL, NULL, NULL, with_swap(space$crs, FALSE))
    return(space)
  }
  overlay <- new_space(NULL, crs)
  # terra takes any small extent for degrees. Sides are straight if the fit takes those as planar.
  planar <- space$manifold != "S2" && (is.null(space$crs) || is_longlat(space$crs))
  if (planar) overlay$manifold <- "R2"
  unknown <- is.null(geometry_crs(as_geometry(polygons, "by")))
  if (unknown && !is.null(space$crs) && !same_crs(space$crs, crs)) {
    inform("`by` has no CRS, and is taken to be in that of `newdata`, which is not the fit's.")
  }
  overlay
}

# The portions of the cells numbered `kept`.
grid_portions <- function(grid, cells, polygons, space, kept) {
  space <- overlay_space(cells, polygons, space)
  areas <- read_flat_areas(polygons, "by", space)
  corners <- grid_corners(grid, cells$points)
  # The cells of each time of a cube are the same.
  cell <- place_numbers(cbind(corners$x[, 1:3], corners$y[, 1:3]))
  corners[c("x", "y")] <- lapply(corners[c("x", "y")], take_rows, !duplicated(cell))
  x <- corners$x
  y <- corners$y
  portions <- if (corners$boxes) {
    box_portions(areas, corner_boxes(corners), space)
  } else {
    area_portions(areas, lapply(seq_len(nrow(x)), function(at) cbind(x[at, ], y[at, ], 1)), space)
  }
  sizes <- abs((x[, 3] - x[, 1]) * (y[, 4] - y[, 2]) - (x[, 4] - x[, 2]) * (y[, 3] - y[, 1])) / 2
  found <- c(with_cover(portions, areas, sizes, list(manifold = "R2")), cells = "The grid")
  replace(found, "portions", list(portions[, cell[kept], drop = FALSE]))
}

# The `table` with a row for each group of `cells`, the cells' `portions` in each, and the names
# of the columns that tell the groups `apart`. Polygons have a group at each time.
cell_groups <- function(by, cells, fit) {
  items <- if (is_plain_list(by)) by else list(by)
  spatial <- vapply(items, is_spatial, NA)
  if (sum(spatial) > 1 || sum(!spatial) > 1) {
    abort("A list as `by` must have one set of polygons, and one formula or names of columns.")
  }
  columns <- if (!all(spatial)) items[!spatial][[1]]
  if (all(spatial) && length(unique(cells$table[[time_column(fit) %||% ""]])) > 1) {
    columns <- time_column(fit)
  }
  if (!is.null(columns) && is.null(cells$table)) abort("`by` names columns, so it needs `newdata`.")
  labels <- group_labels(columns, cells$table %||% cells$rows$x)
  if (anyNA(labels$group)) {
    abort("`newdata` has NA in ", name_rows(which(is.na(labels$group))), ", in a column of `by`.")
  }
  portions <- Matrix::sparseMatrix(labels$group, seq_along(labels$group), x = 1)
  groups <- list(table = labels$table, portions = portions, apart = names(labels$table))
  if (any(spatial)) in_polygons(groups, items[spatial][[1]], cells) else groups
}

in_polygons <- function(groups, polygons, cells) {
  found <- cells$portions(polygons)
  table <- plain_table(as_table(polygons, "by"))
  info <- data.frame(polygon = seq_len(nrow(table)))
  portions <- Matrix::Diagonal(nrow(info))[, found$rows, drop = FALSE] %*% found$portions
  empty <- which(Matrix::rowSums(portions) == 0)
  if (length(empty) == nrow(portions)) abort("No polygon of `by` meets a cell. Check their CRS.")
  partly <- which(found$covered > 0 & found$covered < 0.99)
  if (length(partly) > 0) {
    warn(
      found[["cells"]] %||% "`newdata`", " covers only part of the polygon in ",
      name_rows(found$rows[partly]), " of `by` (", signif(100 * found$covered[partly[1]], 2), " %",
      if (length(partly) > 1) " of the first", "), and the result is for that part.", found$advice
    )
  }
  if (length(empty) > 0) {
    warn(
      "The polygon in ", name_rows(empty), " of `by` ",
      if (!all(empty %in% found$rows)) "is empty or ", "meets no cell with a value, and gets NA."
    )
  }
  taken <- c("polygon", names(groups$table), "estimate", "se", "lwr", "upr")
  info[utils::tail(make.unique(c(taken, names(table))), ncol(table))] <- table
  polygon <- rep(info$polygon, each = nrow(groups$table))
  group <- rep(seq_len(nrow(groups$table)), nrow(info))
  list(
    table = cbind(groups$table[group, , drop = FALSE], info[polygon, , drop = FALSE]),
    portions = portions[polygon, , drop = FALSE] * groups$portions[group, , drop = FALSE],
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
