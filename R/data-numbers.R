# Checks of numeric arguments. Each returns plain numbers, or raises an error that names it.

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

check_positive <- function(x, name) {
  if (missing(x)) abort("`", name, "` is missing. Give one positive number.")
  x <- read_numbers(x, name)
  if (!is_number(x) || x <= 0) {
    abort("`", name, "` must be one positive number, not ", describe(x), ".")
  }
  as.numeric(x)
}

check_count <- function(x, name, min = 1, max = .Machine$integer.max) {
  if (missing(x)) abort("`", name, "` is missing. Give a whole number.")
  x <- read_numbers(x, name)
  if (!is_number(x) || x != round(x) || x < min || x > max) {
    upper <- if (max < .Machine$integer.max) paste("to", max) else "up"
    abort("`", name, "` must be a whole number from ", min, " ", upper, ", not ", describe(x), ".")
  }
  as.integer(x)
}

check_probability <- function(x, name) {
  x <- read_numbers(x, name)
  if (!is_number(x) || x <= 0 || x >= 1) {
    abort("`", name, "` must be one number between 0 and 1, not ", describe(x), ".")
  }
  as.numeric(x)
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
