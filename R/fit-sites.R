# The coordinates and replicates of a table's rows.

# The coordinates of each row, with NA where they are missing, and the `geometry` that reads new
# data the same way: the `formula` of the coordinates, the `crs`, and the `radius` of a sphere.
read_sites <- function(data, loc, mesh) {
  geometry <- list(formula = NULL, crs = NULL, radius = NULL)
  if (is.null(loc) && inherits(data, "sf")) loc <- sf::st_geometry(data)
  if (is.null(loc)) abort("`loc` is missing. Name the coordinates, as in `loc = ~ x + y`.")
  if (is.character(loc) && !is.matrix(loc)) {
    check_columns(loc, data, "loc", "data")
    loc <- stats::reformulate(paste0("`", loc, "`"), env = baseenv())
  }
  if (inherits(loc, "formula")) geometry$formula <- loc
  if (inherits(loc, c("sf", "sfc")) && !is.na(sf::st_crs(loc))) {
    geometry$crs <- sf::st_crs(loc)
    if (is.null(mesh) && sf::st_is_longlat(loc)) geometry$radius <- earth_radius
  }
  list(loc = read_coordinates(data, loc, geometry, mesh, "data"), geometry = geometry)
}

check_columns <- function(columns, data, name, table) {
  absent <- setdiff(columns, names(data))
  if (length(absent) > 0) {
    abort(
      "`", table, "` has no column `", absent[1], "`, which `", name, "` needs. Its columns are ",
      toString(names(data), width = 120), "."
    )
  }
}

read_coordinates <- function(data, loc, geometry, mesh, table) {
  if (is.character(loc) && !is.matrix(loc)) {
    check_columns(loc, data, "loc", table)
    loc <- as.data.frame(data)[loc]
  }
  if (inherits(loc, "formula")) {
    if (length(loc) != 2) abort("`loc` must be a one-sided formula, such as `~ x + y`.")
    if (table != "data") check_columns(all.vars(loc), data, "loc", table)
    loc <- with_context(
      stats::model.frame(loc, as.data.frame(data), na.action = stats::na.pass),
      paste0("`loc` was not found in `", table, "`")
    )
  }
  if (inherits(loc, c("sf", "sfc"))) {
    if (!is.null(geometry$crs) && !is.na(sf::st_crs(loc))) loc <- sf::st_transform(loc, geometry$crs)
    loc <- as_locations(loc, table, mesh)
    return(if (is.null(mesh) && !is.null(geometry$radius)) degrees_to_sphere(loc, geometry$radius) else loc)
  }
  if (is.data.frame(data) && NROW(loc) != nrow(data)) {
    abort("`loc` has ", NROW(loc), " rows, but `", table, "` has ", nrow(data), ". They must match.")
  }
  locations_with_gaps(loc, mesh)
}

# As as_locations(), but a row with NA stays, for `na.action` to deal with.
locations_with_gaps <- function(loc, mesh) {
  table <- with_context(as.data.frame(loc), "`loc` must be a formula, column names or a matrix")
  gaps <- !stats::complete.cases(table)
  if (all(gaps) && any(gaps)) abort("`loc` has no complete row. Check the coordinates.")
  if (any(gaps)) table[gaps, ] <- table[which(!gaps)[1], ]
  coordinates <- as_locations(table, "loc", mesh)
  coordinates[gaps, ] <- NA
  if (ncol(coordinates) == ncol(table)) colnames(coordinates) <- colnames(loc)
  coordinates
}

# The label of each row's replicate, with the formula that found it; NULL without replicates.
read_replicates <- function(data, repl, table = "data") {
  if (is.null(repl)) {
    return(NULL)
  }
  if (is.character(repl) && length(repl) == 1) {
    repl <- stats::reformulate(paste0("`", repl, "`"), env = baseenv())
  }
  if (!inherits(repl, "formula") || length(repl) != 2 || length(all.vars(repl)) == 0) {
    abort("`repl` must be the name of a column or a one-sided formula, not ", describe(repl), ".")
  }
  check_columns(all.vars(repl), data, "repl", table)
  frame <- stats::model.frame(repl, as.data.frame(data), na.action = stats::na.pass)
  list(formula = repl, labels = interaction(frame, drop = TRUE))
}
