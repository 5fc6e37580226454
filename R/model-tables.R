# Tables of covariates, and how their values reach the nodes. A table has its `values`, and a `loc`
# and `crs` where it came as a spatial object, and `grid` if that was a raster.

new_covariates_set <- function(tables, sites = NULL) {
  structure(list(tables = tables, sites = sites), class = "fracspde_covariates")
}

# The argument `covariates`, as plain data.
check_covariates <- function(x) {
  if (is.null(x) || inherits(x, "fracspde_covariates")) {
    return(x)
  }
  plain <- is.list(x) && !is.object(x)
  if (plain && all(vapply(x, is.atomic, NA))) {
    x <- with_context(as.data.frame(x, optional = TRUE), "`covariates` is not a table")
  }
  new_covariates_set(lapply(if (is.list(x) && !is.object(x)) x else list(x), read_table))
}

read_grid <- function(x) {
  if (inherits(x, "stars") && sum(dim(x) > 1) > 2) {
    abort("`covariates` has bands or times. `split()` makes them variables.")
  }
  cells <- grid_cells(x, "covariates")
  layers <- if (inherits(x, "stars")) {
    stats::setNames(utils::tail(as.list(cells$table), length(x)), names(x))
  } else {
    as.list(cells$table)[intersect(names(x), names(cells$table))]
  }
  list(values = list2DF(layers), loc = cells$points, crs = cells$crs, grid = TRUE)
}

# Rows with an empty geometry are nowhere, and are left out.
read_points <- function(x) {
  geometry <- as_geometry(x, "covariates")
  points <- point_coordinates(geometry, "covariates")
  known <- stats::complete.cases(points[, 1:2, drop = FALSE])
  list(
    values = plain_table(x)[known, , drop = FALSE],
    loc = as_locations(points[known, , drop = FALSE], "covariates"), crs = geometry_crs(geometry)
  )
}

read_table <- function(x) {
  if (is_grid(x)) {
    return(read_grid(x))
  }
  x <- as_sf(x, "covariates")
  if (inherits(x, "sf") && has_lines(x, "covariates")) {
    return(list(values = plain_table(x), lines = sf::st_geometry(x)))
  }
  if (inherits(x, "sf")) {
    return(read_points(x))
  }
  if (!is.data.frame(x) && !(is.matrix(x) && !is.null(colnames(x)))) {
    abort(
      "`covariates` must be a data frame, `sf` points, a `stars` or `terra` raster, or a list of ",
      "them, not ", describe(x), "."
    )
  }
  list(values = as.data.frame(x))
}

# The columns of a plain table that hold its coordinates, if any.
coordinate_columns <- function(table, mesh, sites) {
  if (!is.null(table$loc %||% table$lines)) {
    return(character())
  }
  axes <- seq_len(mesh_ambient(mesh))
  usual <- list(c("x", "y", "z")[axes], c("X", "Y", "Z")[axes])
  if (space_dim(mesh) == 2) usual <- c(usual, list(c("lon", "lat"), c("longitude", "latitude")))
  present <- function(names) length(names) > 0 && all(names %in% names(table$values))
  Find(present, c(list(all.vars(sites$geometry$formula), colnames(sites$loc)), usual))
}

# The places of a table's rows in the mesh's coordinates, or NULL.
table_points <- function(table, mesh, sites) {
  geometry <- sites$geometry
  space <- if (is.null(sites)) mesh else site_space(geometry, mesh, sites$loc)
  if (!is.null(table$rows)) {
    return(sites$loc)
  }
  if (!is.null(table$loc)) {
    loc <- place_spatial(table$loc, table$crs, space, "covariates", isTRUE(table$grid))
    return(as_locations(unname(loc), "covariates", space))
  }
  columns <- coordinate_columns(table, mesh, sites)
  if (is.null(columns)) {
    return(NULL)
  }
  loc <- table$values[columns]
  if (identical(columns, all.vars(geometry$formula))) {
    loc <- stats::model.frame(geometry$formula, loc, na.action = NULL)
  }
  if (is.null(sites)) {
    return(as_locations(loc, "covariates", space))
  }
  as_locations(place_columns(loc, geometry, space, "covariates"), "covariates", space)
}

transfer_between <- function(sources, targets, mesh) {
  rust("transfer",
    sources = sources, targets = targets, dim = space_dim(mesh), sphere = mesh$manifold == "S2"
  )
}

# The columns `wanted` at the `nodes`, and at the `sites` if they can be carried there. NULL if only
# a fit can tell which columns are the coordinates.
table_at_nodes <- function(table, wanted, factors, mesh, sites) {
  if (!is.null(table$lines)) {
    return(table_by_line(table, wanted, mesh, sites))
  }
  points <- table_points(table, mesh, sites)
  if (is.null(points)) {
    return(table_by_node(table$values, wanted, mesh, in_fit = !is.null(sites)))
  }
  targets <- rbind(mesh_nodes(mesh), sites$loc)
  nodes <- seq_len(mesh_size(mesh))
  place <- place_numbers(points)
  whole <- transfer_between(points[!duplicated(place), , drop = FALSE], targets, mesh)
  must <- required_cover(points, mesh, sites)
  carry <- function(name) {
    values <- read_numbers(table$values[[name]], name)
    check_covariate(values, name, table$rows)
    known <- !is.na(values)
    check_cover(name, whole, place[known], must, targets, mesh, sites)
    smooth <- is.numeric(values) && !name %in% factors
    # A level that no site has cannot be estimated.
    seen <- if (!smooth) values[known][match(whole$nearest[-nodes], place[known])]
    if (length(seen) > 0) known <- values %in% seen
    sources <- points[known, , drop = FALSE][!duplicated(place[known]), , drop = FALSE]
    transfer <- if (all(known)) whole else transfer_between(sources, targets, mesh)
    carry_values(values[known], place[known], transfer, smooth)
  }
  carried <- list2DF(sapply(wanted, carry, simplify = FALSE))
  split(carried, rep(c("nodes", "sites"), c(length(nodes), NROW(sites$loc))))
}

# The same for a table of lines, each of which gives its values to the nodes on it.
table_by_line <- function(table, wanted, mesh, sites) {
  if (!is_network(mesh)) abort("Lines as `covariates` need a field on a network.")
  lines <- read_lines(table$lines, "covariates", mesh)
  found <- snap_points(lines, rbind(mesh_nodes(mesh), sites$loc), mesh$network$reach)
  rows <- lines$rows[found$line]
  bare <- which(is.na(rows[seq_len(mesh_size(mesh))]))
  if (length(bare) > 0) {
    abort("`covariates` has no line at ", name_nodes(bare, mesh), ". Give all lines.")
  }
  carried <- list2DF(lapply(Map(read_numbers, table$values[wanted], wanted), `[`, rows))
  split(carried, rep(c("nodes", "sites"), c(mesh_size(mesh), NROW(sites$loc))))
}

# The same for a table without known coordinates.
table_by_node <- function(values, wanted, mesh, in_fit) {
  if (nrow(values) == mesh_size(mesh)) {
    return(list(nodes = list2DF(Map(read_numbers, values[wanted], wanted))))
  }
  if (in_fit || ncol(values) <= space_dim(mesh)) {
    abort(
      "`covariates` needs coordinate columns named as in `loc`, or a row for each of the ",
      mesh_size(mesh), " nodes, not ", nrow(values), "."
    )
  }
}

# Moves values at numbered places to the targets of `transfer`, whose sources are those places.
carry_values <- function(values, place, transfer, smooth) {
  if (!smooth) {
    return(values[!duplicated(place)][transfer$nearest])
  }
  sums <- rowsum(cbind(values, 1), place, reorder = FALSE)
  as.vector(sparse_from_rust(transfer$weights) %*% (sums[, 1] / sums[, 2]))
}

# `rows` are the row numbers in a fit's data, if that is where the values are from.
check_covariate <- function(values, name, rows) {
  if (!is.atomic(values) || NCOL(values) != 1) {
    abort("The covariate `", name, "` must be one column of numbers or labels.")
  }
  wrong <- which(is.infinite(values) | (!is.null(rows) & is.na(values)))
  if (length(wrong) > 0) {
    abort(
      "The covariate `", name, "` is ", values[wrong[1]], " in ", name_rows(rows[wrong] %||% wrong),
      " of `", if (is.null(rows)) "covariates" else "data", "`. Correct or drop such rows."
    )
  }
}

# The targets that a covariate must reach, and by how much it may fall short. In a fit they are the
# sites. Otherwise they are the mesh proper: its fine region, less the margin.
required_cover <- function(points, mesh, sites) {
  extent <- box_diameter(points)
  if (!is.null(sites)) {
    return(list(at = mesh_size(mesh) + seq_len(nrow(sites$loc)), slack = 0.02 * extent))
  }
  mass <- Matrix::diag(rspde.fem(mesh)$c0)
  margin <- if (isTRUE(is.finite(mesh$margin))) mesh$margin else 0
  list(at = which(mass <= 2 * stats::median(mass)), slack = 0.1 * extent + 1.5 * margin)
}

# `known` are the sources that have a value.
check_cover <- function(name, transfer, known, must, targets, mesh, sites) {
  where <- function(wrong) {
    if (is.null(sites)) {
      return(name_nodes(wrong, mesh))
    }
    rows <- name_rows(sites$rows[wrong - mesh_size(mesh)])
    paste0(rows, " of `data`", name_first(targets, wrong, mesh))
  }
  far <- must$at[transfer$beyond[must$at] > must$slack]
  if (length(far) > 0) {
    abort(
      "The covariate `", name, "` does not cover ", where(far), ". Check that `covariates` has ",
      "the same units, and give values over the whole area."
    )
  }
  missing <- must$at[!transfer$nearest[must$at] %in% known]
  if (length(missing) > 0) {
    abort(
      "The covariate `", name, "` is NA at ", where(missing), ". Fill its gaps, or give a data ",
      "frame without those rows to have them interpolated."
    )
  }
}
