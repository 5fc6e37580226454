# Small tools for tables and for the expressions in formulas.

take_rows <- function(x, at) if (length(dim(x)) == 2) x[at, , drop = FALSE] else x[at]

without_null <- function(x) Filter(Negate(is.null), x)

is_call_to <- function(x, names) is.call(x) && sub("^.*::", "", deparse1(x[[1]])) %in% names

is_formula <- function(x) inherits(x, "formula")

# Whether `frame` belongs to a function of `package`.
called_from <- function(package, frame) identical(environmentName(topenv(frame)), package)

# Whether a function of a `package` is among the callers.
is_within <- function(package) any(vapply(sys.frames(), called_from, NA, package = package))
