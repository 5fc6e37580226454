# Coordinate reference systems, and the move from one to another.
#
# A CRS is sf's, or NULL. Its easting or longitude comes first, whatever its authority says, unless
# it has the attribute `swapped`. The attribute `oblique` holds the four angles of fmesher.

# The CRS in that form, from those of sf, sp, INLA and fmesher.
known_crs <- function(crs) {
  oblique <- NULL
  if (inherits(crs, c("inla.CRS", "fm_crs", "fm_CRS"))) {
    oblique <- c(as.numeric(unclass(crs)[["oblique"]]), numeric(4))[1:4]
    crs <- unclass(crs)[["crs"]]
  }
  if (inherits(crs, "CRS") && requireNamespace("sf", quietly = TRUE)) crs <- sf::st_crs(crs)
  if (!inherits(crs, "crs") || !isFALSE(is.na(unclass(crs)[["wkt"]]))) {
    return(NULL)
  }
  if (any(oblique != 0, na.rm = TRUE)) attr(crs, "oblique") <- replace(oblique, is.na(oblique), 0)
  crs
}

is_swapped <- function(crs) isTRUE(attr(crs, "swapped"))

with_swap <- function(crs, swapped) {
  if (!is.null(crs)) attr(crs, "swapped") <- if (swapped) TRUE
  crs
}

is_longlat <- function(crs) !is.null(crs) && isTRUE(sf::st_is_longlat(crs))

is_geocentric <- function(crs) {
  !is.null(crs) && grepl("geocentricX", unclass(crs)[["wkt"]], fixed = TRUE)
}

is_degrees <- function(crs) is_longlat(crs) && identical(crs_unit(crs), "degree")

on_earth <- function(crs) is_earth(as.numeric(crs$SemiMajor))

# Longitude and latitude in degrees, on the body that `crs` maps.
degrees_crs <- function(crs) {
  if (is_degrees(crs)) {
    return(structure(crs, swapped = NULL, oblique = NULL))
  }
  if (on_earth(crs)) {
    return(sf::st_crs(4326))
  }
  sf::st_crs(sprintf("+proj=longlat +a=%.17g +b=%.17g", crs$SemiMajor, crs$SemiMinor))
}

# The CRS of a mesh that is made for places in `crs`. Geocentric coordinates, and angles in any
# other unit, become degrees.
working_crs <- function(crs) {
  if (is_geocentric(crs) || (is_longlat(crs) && !is_degrees(crs))) degrees_crs(crs) else crs
}

# The CRS that places in the CRS `from` take in `space`. A sphere needs longitude and latitude.
target_crs <- function(from, space) {
  to <- space[["crs"]]
  if (space$manifold != "S2") {
    flattened <- is_geocentric(from) && space$manifold != "R3"
    return(to %||% if (flattened) degrees_crs(from) else from)
  }
  if (is_longlat(to)) to else structure(degrees_crs(to %||% from), oblique = attr(to, "oblique"))
}

same_crs <- function(one, other) {
  plain <- function(crs) structure(crs, swapped = NULL, oblique = NULL)
  identical(attr(one, "oblique"), attr(other, "oblique")) && plain(one) == plain(other)
}

# Points with the easting first, from one CRS to another. One that has no image there gets NA.
project_points <- function(points, from, to, name) {
  check_installed("sf", paste0("to read the CRS of `", name, "`"))
  if (is_geocentric(from) && ncol(points) < 3) {
    abort("`", name, "` has a geocentric CRS but no Z. Give three coordinates, or the right CRS.")
  }
  if (same_crs(from, to)) {
    return(points)
  }
  turned <- !is.null(c(attr(from, "oblique"), attr(to, "oblique")))
  if (!turned && on_earth(from) == on_earth(to)) {
    return(apply_projection(points, from, to, name))
  }
  # PROJ knows no oblique view, and takes a unit sphere for another planet.
  degrees <- apply_projection(points, from, degrees_crs(from), name)
  if (turned) {
    back <- t(oblique_rotation(attr(from, "oblique") %||% numeric(4)))
    rotation <- back %*% oblique_rotation(attr(to, "oblique") %||% numeric(4))
    degrees[, 1:2] <- sphere_to_degrees(degrees_to_sphere(degrees, 1, name) %*% rotation)
  }
  apply_projection(degrees, degrees_crs(to), to, name)
}

apply_projection <- function(points, from, to, name) {
  if (is_geocentric(to) && ncol(points) == 2) points <- cbind(points, 0)
  known <- rowSums(!is.finite(points)) == 0
  if (any(known)) {
    moved <- with_context(
      sf::sf_project(from, to, points[known, , drop = FALSE],
        keep = TRUE, warn = FALSE, authority_compliant = FALSE
      ),
      paste0("`", name, "` cannot take the mesh's CRS")
    )
    points[known, ] <- replace(moved, !is.finite(moved), NA)
  }
  points
}

# The metres or radians in one step along the first axis of a CRS. sf's `ud_unit` says metres for
# any unit that PROJ has no short name for, and degrees for any angle.
axis_step <- function(crs) {
  pattern <- "(?s)\\bCS\\[.*?UNIT\\[\"[^\"]*\",\\s*([-+.0-9eE]+)"
  wkt <- unclass(crs)[["wkt"]]
  as.numeric(regmatches(wkt, regexec(pattern, wkt, perl = TRUE))[[1]][2])
}

crs_unit <- function(crs) {
  step <- axis_step(crs)
  if (is.na(step)) {
    return(NULL)
  }
  angle <- is_longlat(crs)
  steps <- if (angle) c(degree = pi / 180) else c(m = 1, km = 1000, ft = 0.3048)
  name <- names(steps)[abs(steps / step - 1) < 1e-9]
  if (length(name) == 1) {
    return(name)
  }
  multiple <- paste(format(step, digits = 15), if (angle) "rad" else "m")
  structure(list(numerator = multiple, denominator = character()), class = "symbolic_units")
}
