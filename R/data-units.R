# The unit in which places are measured.

earth_radius <- 6371

# The unit of lengths in a `space`, which is a mesh or a fit's geometry, in a form that as_numbers()
# takes. It is days along a line of dates, and NULL if nothing tells it.
length_unit <- function(space) {
  if (!is.null(space[["time"]])) {
    return("days")
  }
  crs <- space[["crs"]]
  if (!is.null(space[["radius"]])) {
    return(sphere_unit(space[["radius"]]))
  }
  if (is.null(crs)) space[["units"]] else crs_unit(crs)
}

# The unit that the `width` plain columns of `loc` are converted to.
coordinate_unit <- function(loc, width, space) {
  if (identical(space$manifold, "S2") && width == 2) {
    return("degree")
  }
  length_unit(space) %||% coordinate_units(loc)
}

first_column <- function(loc, wanted) Find(wanted, if (is.data.frame(loc)) loc else list(loc))

# The unit of the first coordinate that has one, as an empty vector in that unit.
coordinate_units <- function(loc) {
  first <- first_column(loc, function(x) inherits(x, "units"))
  if (is.null(first)) {
    return(NULL)
  }
  load_methods(first, "loc")
  as_unit(first)[0]
}

# Only a sphere of the Earth's size has a unit.
sphere_unit <- function(radius) {
  if (is_earth(1000 * radius)) "km" else if (is_earth(radius)) "m"
}

is_earth <- function(metres) abs(metres / (1000 * earth_radius) - 1) < 0.01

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
