# Checks of arguments. Each returns the value in its plain form, or raises an error that names it.

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) abort("`", name, "` must be TRUE or FALSE, not ", describe(x), ".")
  isTRUE(x)
}

# As match.arg(): the whole vector of choices stands for its first. So does a leading subset, which
# an earlier release had as its default.
check_choice <- function(x, choices, name) {
  if (length(x) > 0 && identical(x, choices[seq_along(x)])) {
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

general_sparse <- function(x) {
  methods::as(methods::as(methods::as(x, "CsparseMatrix"), "generalMatrix"), "dMatrix")
}
