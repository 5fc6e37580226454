# Checks of arguments. Each returns the value in its plain form, or raises an error that names it.

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

check_positive <- function(x, name) {
  if (missing(x)) abort("`", name, "` is missing. Give one positive number.")
  if (!is_number(x) || x <= 0) {
    abort("`", name, "` must be one positive number, not ", describe(x), ".")
  }
  as.numeric(x)
}

check_count <- function(x, name, min = 1, max = .Machine$integer.max) {
  if (missing(x)) abort("`", name, "` is missing. Give a whole number.")
  if (!is_number(x) || x != round(x) || x < min || x > max) {
    upper <- if (max < .Machine$integer.max) paste("to", max) else "up"
    abort("`", name, "` must be a whole number from ", min, " ", upper, ", not ", describe(x), ".")
  }
  as.integer(x)
}

check_probability <- function(x, name) {
  if (!is_number(x) || x <= 0 || x >= 1) {
    abort("`", name, "` must be one number between 0 and 1, not ", describe(x), ".")
  }
  as.numeric(x)
}

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) abort("`", name, "` must be TRUE or FALSE, not ", describe(x), ".")
  isTRUE(x)
}

# As match.arg(): the whole vector of choices stands for its first.
check_choice <- function(x, choices, name) {
  if (identical(x, choices)) {
    return(choices[1])
  }
  found <- if (is.character(x) && length(x) == 1) pmatch(x, choices) else NA
  if (is.na(found)) {
    abort(
      "`", name, "` must be one of ", paste0('"', choices, '"', collapse = ", "),
      ", not ", describe(x), "."
    )
  }
  choices[found]
}

# A misspelt argument must not vanish into a method's dots.
check_dots_empty <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  given <- ...names()
  label <- if (is.null(given) || !nzchar(given[1])) "without a name" else paste0("`", given[1], "`")
  abort("The argument ", label, " is not used here. Check its spelling against the help page.")
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("The package ", package, " is needed ", purpose, ". Install it and try again.")
  }
}
