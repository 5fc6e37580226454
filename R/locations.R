# Points in any of the forms that users have, as a matrix of finite numbers.

# With a mesh, the result has the mesh's coordinates: its CRS, and its number of columns.
as_locations <- function(loc, name, mesh = NULL) {
  if (missing(loc) || is.null(loc)) abort("`", name, "` is missing. Give the points' coordinates.")
  loc <- if (is_spatial(loc)) spatial_coordinates(loc, name, mesh) else plain_coordinates(loc, name)
  if (nrow(loc) == 0) abort("`", name, "` has no points.")
  if (!ncol(loc) %in% 1:3) {
    abort("`", name, "` must have one, two or three columns of coordinates, not ", ncol(loc), ".")
  }
  if (!all(is.finite(loc))) {
    rows <- which(rowSums(!is.finite(loc)) > 0)
    abort("`", name, "` has a missing or infinite coordinate in ", name_rows(rows), ".")
  }
  if (is.null(mesh)) loc else match_mesh(loc, name, mesh)
}

is_spatial <- function(x) inherits(x, c("sf", "sfc", "sfg", "Spatial", "SpatVector"))

# The geometry column of any sf or sp object.
as_geometry <- function(x, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  with_context(
    sf::st_geometry(if (inherits(x, c("Spatial", "SpatVector"))) sf::st_as_sf(x) else x),
    paste0("`", name, "` has no usable geometry")
  )
}

# The CRS of sf or sp input; NULL for other input, and where it is unknown.
locations_crs <- function(x) if (is_spatial(x)) known_crs(sf::st_crs(as_geometry(x, "loc")))

is_longlat <- function(crs) !is.null(crs) && isTRUE(sf::st_is_longlat(crs))

is_longitude <- function(names) {
  grepl("(^|[._]|decimal)(lon|long|lng|longitude)([._]|$)", tolower(names))
}

is_latitude <- function(names) grepl("(^|[._]|decimal)(lat|latitude)([._]|$)", tolower(names))

# The CRS to transform to, or NULL if there is nothing to do. A sphere needs longitude and latitude.
target_crs <- function(from, to, sphere) {
  if (is.null(from)) {
    return(NULL)
  }
  if (sphere && !is_longlat(to)) to <- if (!is_longlat(from)) sf::st_crs(4326)
  if (!is.null(to) && from != to) to
}

# Geometry in the CRS `to`, if both are known.
transform_geometry <- function(geometry, to, name, sphere = FALSE) {
  to <- target_crs(known_crs(sf::st_crs(geometry)), to, sphere)
  if (is.null(to)) {
    return(geometry)
  }
  with_context(sf::st_transform(geometry, to), paste0("`", name, "` cannot take the mesh's CRS"))
}

# The unit of the first coordinate that has one, as an empty vector in that unit.
coordinate_units <- function(loc) {
  first <- Find(function(x) inherits(x, "units"), if (is.data.frame(loc)) loc else list(loc))
  if (!is.null(first)) with_units(first)[0]
}

with_units <- function(x) {
  check_installed("units", "to read numbers with units")
  x
}

# Those of the columns `x` that have a unit, converted to the unit of `like`.
in_units <- function(x, like, label = "A coordinate") {
  if (is.data.frame(x) && !is.null(like)) x[] <- lapply(x, in_units, like, label)
  if (inherits(x, "units") && inherits(like, "units")) {
    with_context(units(x) <- units(with_units(like)), paste(label, "has the wrong kind of unit"))
  }
  x
}

spatial_coordinates <- function(loc, name, mesh) {
  points <- as_geometry(loc, name)
  if (length(points) == 0) abort("`", name, "` has no points.")
  if (!inherits(points, "sfc_POINT")) {
    types <- sf::st_geometry_type(points)
    rows <- which(types != "POINT" & (types != "MULTIPOINT" | lengths(points) > 3))
    if (length(rows)) {
      abort(
        "`", name, "` must hold points, but has a ", types[rows[1]], " in row ", rows[1],
        ". `sf::st_centroid()` or `sf::st_cast()` makes points."
      )
    }
    points <- sf::st_cast(points, "POINT")
  }
  sphere <- identical(mesh$manifold, "S2")
  loc <- sf::st_coordinates(points)
  # Three coordinates that are not degrees are already a point in space.
  in_space <- sphere && "Z" %in% colnames(loc) && is.null(locations_crs(points))
  if (!is.null(mesh)) loc <- sf::st_coordinates(transform_geometry(points, mesh$crs, name, sphere))
  height <- is.null(mesh) || mesh$manifold == "R3" || in_space
  plain_coordinates(loc[, colnames(loc) %in% c("X", "Y", if (height) "Z"), drop = FALSE], name)
}

plain_coordinates <- function(loc, name) {
  if (is.data.frame(loc)) {
    loc <- in_units(loc, coordinate_units(loc))
    for (column in seq_along(loc)) {
      label <- paste0("The column `", names(loc)[column], "` of `", name, "`")
      check_coordinate(loc[[column]], label)
    }
    columns <- lapply(loc, function(x) matrix(as.numeric(x), NROW(x), NCOL(x)))
    labels <- names(loc)
    loc <- do.call(cbind, c(list(matrix(0, nrow(loc), 0)), unname(columns)))
    if (ncol(loc) == length(labels)) colnames(loc) <- labels
    return(loc)
  }
  if (!is.atomic(loc) || length(dim(loc)) > 2) {
    abort("`", name, "` must be numbers, a data frame or sf points, not ", describe(loc), ".")
  }
  check_coordinate(loc, paste0("`", name, "`"))
  labels <- if (is.matrix(loc) && !is.null(colnames(loc))) list(NULL, colnames(loc))
  matrix(as.numeric(loc), NROW(loc), NCOL(loc), dimnames = labels)
}

check_coordinate <- function(x, label) {
  if (is.numeric(x) || (is.logical(x) && all(is.na(x)))) {
    return(invisible())
  }
  if (is_text(x)) abort_text(x, label)
  abort(label, " must be numeric, not of class ", class(x)[1], ". Convert it to numbers.")
}

match_mesh <- function(loc, name, mesh) {
  wanted <- mesh_ambient(mesh)
  if (mesh$manifold == "S2" && ncol(loc) == 2) {
    if (isTRUE(is_latitude(colnames(loc))[1])) loc <- loc[, 2:1, drop = FALSE]
    return(degrees_to_sphere(loc, mesh$radius, name))
  }
  if (mesh$manifold == "R2" && ncol(loc) == 3) {
    is_height <- all(loc[, 3] == 0) || identical(colnames(loc)[3], "Z")
    if (is_height) loc <- loc[, 1:2, drop = FALSE]
  }
  if (ncol(loc) != wanted) {
    abort(
      "`", name, "` has ", ncol(loc), " column", if (ncol(loc) > 1) "s", ", but a point of this ",
      "mesh has ", wanted, " coordinate", if (wanted > 1) "s", ". Give one row for each point."
    )
  }
  loc
}

degrees_to_sphere <- function(degrees, radius, name = "loc") {
  rows <- which(abs(degrees[, 2]) > 90 | abs(degrees[, 1]) > 720)
  if (length(rows)) {
    abort(
      "`", name, "` must be longitude and then latitude, in degrees, but is out of range in ",
      name_rows(rows), "."
    )
  }
  turns <- (degrees[, 1] %% 360) / 180
  ring <- cospi(degrees[, 2] / 180)
  radius * cbind(ring * cospi(turns), ring * sinpi(turns), sinpi(degrees[, 2] / 180))
}

sphere_to_degrees <- function(points) {
  ring <- sqrt(points[, 1]^2 + points[, 2]^2)
  cbind(atan2(points[, 2], points[, 1]), atan2(points[, 3], ring)) * 180 / pi
}

box_diameter <- function(points) sqrt(sum(apply(points, 2, function(x) diff(range(x)))^2))

# One number for each distinct point, in the order of first appearance.
place_numbers <- function(points) {
  sorted <- do.call(order, unname(as.data.frame(points)))
  steps <- as.matrix(diff(points[sorted, , drop = FALSE]))
  numbers <- integer(nrow(points))
  numbers[sorted] <- cumsum(c(TRUE, rowSums(steps != 0) > 0))
  match(numbers, unique(numbers))
}
