# Small tools for tables and for the parts of formulas.

take_rows <- function(x, at) if (length(dim(x)) == 2) x[at, , drop = FALSE] else x[at]

is_call_to <- function(x, names) is.call(x) && sub("^.*::", "", deparse1(x[[1]])) %in% names

is_formula <- function(x) inherits(x, "formula")

# Whether a `frame` is that of a function of a `package`.
called_from <- function(package, frame) identical(environmentName(topenv(frame)), package)
