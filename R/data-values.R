# Converts a user's values to plain numbers. A classed object may store something other than its
# value: the bits of a `bit64::integer64` 5, read as a double, are 2.5e-323.

# Classes that only decorate the numbers that they store.
plain_classes <- c(
  "numeric", "double", "integer", "matrix", "array", "ts", "table", "dist", "logLik", "labelled",
  "zoo", "mcmc", "units", "difftime"
)

# An object that was read from a file can arrive before the package that has its methods.
class_packages <- c(integer64 = "bit64", units = "units", haven_labelled = "haven")

load_methods <- function(x, name) {
  for (package in class_packages[intersect(oldClass(x), names(class_packages))]) {
    check_installed(package, paste("to read", value_label(name)))
  }
}

# The label of a value in a message: a name gets backticks, and a phrase with some stays as it is.
value_label <- function(name) if (grepl("`", name, fixed = TRUE)) name else paste0("`", name, "`")

has_unit <- function(x) inherits(x, c("units", "difftime"))

# `x` as doubles with its names and dimensions, or an error. NULL and NA stay. A value that has a
# unit is converted to `unit`, which is a name such as "km" or any value in that unit; without
# `unit`, it gives its number.
as_numbers <- function(x, name, unit = NULL) {
  if (is_text(x)) abort_text(x, value_label(name))
  x <- read_numbers(x, name, unit)
  if (!is.null(x) && !is.numeric(x)) {
    abort(value_label(name), " must be numeric, not ", describe(x), ". Convert it to numbers.")
  }
  x
}

# The same for a caller that reports non-numbers itself. Text, factors, logical values, dates, lists
# and functions come back as they are, and fail `is.numeric()`.
read_numbers <- function(x, name, unit = NULL) {
  if (inherits(x, "AsIs")) oldClass(x) <- setdiff(oldClass(x), "AsIs")
  if (inherits(x, "Matrix")) x <- as.matrix(x)
  if (inherits(x, "sparseVector")) x <- as.vector(x)
  if (!holds_numbers(x)) {
    return(x)
  }
  load_methods(x, name)
  if (has_unit(x) && !is.null(unit)) x <- convert_unit(x, unit, name)
  values <- if (is.object(x)) class_numbers(x, name) else as.double(x)
  if (length(dim(x)) > 1) {
    return(array(values, dim(x), dimnames(x)))
  }
  if (is.atomic(x)) names(values) <- names(x)
  values
}

# The same where a data frame may stand for a matrix. Its columns get the unit of the first.
read_matrix <- function(x, name) {
  if (!is.data.frame(x) || length(x) == 0) {
    return(read_numbers(x, name))
  }
  x <- as.data.frame(x)
  x[] <- lapply(x, read_numbers, name, unit_of(x[[1]]))
  as.matrix(x)
}

holds_numbers <- function(x) {
  if (is.logical(x)) {
    return(length(x) > 0 && all(is.na(x)))
  }
  if (!is.object(x) || inherits(x, c("factor", "Date", "POSIXt", "data.frame"))) {
    return(is.numeric(x))
  }
  typeof(x) %in% c("double", "integer") || !is.null(number_method(x))
}

# The function by which the class of `x` gives its numbers, if it has one.
number_method <- function(x) {
  formal <- isS4(x) && methods::hasMethod("as.numeric", class(x))
  if (formal || !is.null(class_method(x, "as.double"))) as.double else class_method(x, "as.numeric")
}

class_method <- function(x, generic) {
  classes <- if (isS4(x)) .class2(x) else oldClass(x)
  Find(Negate(is.null), lapply(classes, utils::getS3method, f = generic, optional = TRUE))
}

class_numbers <- function(x, name) {
  method <- number_method(x)
  if (is.null(method) && !inherits(x, plain_classes)) {
    abort(
      value_label(name), " has the class ", class(x)[1], ", which has no `as.numeric()` method, ",
      "so its numbers are not known. Load the package of that class, or give plain numbers."
    )
  }
  values <- with_context(
    (method %||% as.double)(x), paste(value_label(name), "cannot be converted to numbers")
  )
  if (!is.numeric(values) || (is.atomic(x) && length(values) != length(x))) {
    abort("`as.numeric()` of ", value_label(name), " does not give a number for each element.")
  }
  values <- as.double(unclass(values))
  # Files from SPSS declare some codes to be missing.
  if (is.atomic(x)) values[is.na(x) & !is.nan(values)] <- NA
  values
}

convert_unit <- function(x, unit, name) {
  if (inherits(unit, "difftime")) unit <- units(unit)
  if (inherits(x, "difftime") && is.character(unit) && unit %in% names(time_units)) {
    return(`units<-`(x, unit))
  }
  check_installed("units", paste("to read", value_label(name)))
  if (inherits(x, "AsIs")) oldClass(x) <- setdiff(oldClass(x), "AsIs")
  if (inherits(x, "difftime")) x <- units::as_units(as.double(x, units = "secs"), "s")
  to <- as_unit(unit)
  or_else(`units<-`(x, units(to)), {
    abort(
      value_label(name), " has the wrong kind of unit: ", as.character(units(x)), " cannot be ",
      "converted to ", as.character(units(to)), "."
    )
  })
}

# The units of `difftime`, by their symbols in the package units.
time_units <- c(secs = "s", mins = "min", hours = "h", days = "d", weeks = "week")

# One of `unit`, in the class of the package units.
as_unit <- function(unit) {
  if (inherits(unit, "difftime")) unit <- units(unit)
  if (is.character(unit)) {
    return(units::as_units(if (unit %in% names(time_units)) time_units[[unit]] else unit))
  }
  units::as_units(1, if (inherits(unit, "units")) units(unit) else unit)
}

# `x` as a `unit` for read_numbers(), if it has one.
unit_of <- function(x) if (has_unit(x)) x

# The same, if `x` can be converted to the unit of `other`.
unit_for <- function(x, other) {
  if (has_unit(x) && has_unit(other)) {
    tryCatch(convert_unit(x[1], other, "x"), fracspde_error = function(e) NULL)
  }
}

# As read_numbers(), for a length to some `power`, in the `unit` of the coordinates. If they have
# none, nothing says how long a kilometre is.
read_lengths <- function(x, name, unit, power = 1) {
  if (!has_unit(x)) {
    return(read_numbers(x, name))
  }
  if (is.null(unit)) {
    abort(
      value_label(name), " has a unit, but the coordinates have none to convert it to. Give a ",
      "plain number in their unit, or give them a CRS or `units`."
    )
  }
  if (power != 1) {
    check_installed("units", paste("to read", value_label(name)))
    unit <- as_unit(unit)^power
  }
  read_numbers(x, name, unit)
}
