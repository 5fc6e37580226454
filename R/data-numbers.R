# Checks of numeric arguments. Each returns plain numbers, or raises an error that names it.

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

# Finite numbers that are all `valid`, and as many as one of `lengths` if that is not NULL. The
# error says what the argument `must` do.
check_numbers <- function(x, name, must, lengths = 1, valid = is.finite) {
  x <- read_numbers(x, name)
  if (!is.numeric(x) || !length(x) %in% (lengths %||% length(x)) || !all(is.finite(x) & valid(x))) {
    abort("`", name, "` must ", must, ", not ", describe(x), ".")
  }
  x
}

is_positive <- function(x) x > 0

check_positive <- function(x, name) {
  if (missing(x)) abort("`", name, "` is missing. Give one positive number.")
  as.numeric(check_numbers(x, name, "be one positive number", valid = is_positive))
}

check_count <- function(x, name, min = 1, max = .Machine$integer.max) {
  if (missing(x)) abort("`", name, "` is missing. Give a whole number.")
  upper <- if (max < .Machine$integer.max) paste("to", max) else "up"
  must <- paste("be a whole number from", min, upper)
  as.integer(check_numbers(x, name, must, valid = function(x) x == round(x) & x >= min & x <= max))
}

check_probability <- function(x, name) {
  as.numeric(check_numbers(x, name, "be one number between 0 and 1", 1, function(x) x > 0 & x < 1))
}

# The dimension of each parameter of a field, as a power of length.
length_powers <- c(range = 1, kappa = -1, hx = 1, hy = 1)

# The values of the parameter `kind`, for coordinates in `unit`.
read_parameter <- function(x, name, unit, kind = name) {
  if (kind %in% names(length_powers)) {
    return(read_lengths(x, name, unit, length_powers[[kind]]))
  }
  read_numbers(x, name)
}
