# Numbers in classes whose storage is not their value.

measured <- function(x, unit) units::set_units(x, unit, mode = "standard")

# A class that stores hundredths, and has no method but as.numeric().
as_cents <- function(x) structure(100 * x, class = "test_cents")
registerS3method("as.double", "test_cents", function(x, ...) as.vector(unclass(x)) / 100)

# Functions that put whole numbers into each such class.
disguises <- function() {
  testthat::skip_if_not_installed("bit64")
  testthat::skip_if_not_installed("units")
  list(
    integer64 = function(x) `dim<-`(bit64::as.integer64(x), dim(x)), cents = as_cents,
    units = function(x) measured(x, "kg")
  )
}

with_columns <- function(data, columns, convert) {
  for (name in columns) data[[name]] <- convert(data[[name]])
  data
}
