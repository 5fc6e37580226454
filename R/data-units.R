# The unit in which places are measured.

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
