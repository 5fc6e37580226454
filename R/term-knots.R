# The argument `knots`, which gives the knots of smooths by their variables, as in mgcv.

check_knots <- function(knots) {
  names <- names(knots) %||% character(length(knots))
  if (!is.null(knots) && !(is.list(knots) && all(nzchar(names)) && !anyDuplicated(names))) {
    abort("`knots` must be a list named by variable, such as `list(month = c(0.5, 12.5))`.")
  }
  without_null(as.list(knots))
}

with_knots <- function(term, knots) {
  knots <- knots[intersect(names(knots), term[["spec"]]$term)]
  if (length(knots) > 0) term$knots <- knots
  term
}

# The variables of a smooth's basis, under mgcv's names for them.
basis_variables <- function(term) {
  stats::setNames(as.list(term$source$frame)[seq_along(term$spec$term)], term$spec$term)
}

# A smooth's knots in the units of its variables, as mgcv takes them.
plain_knots <- function(term) {
  plain <- function(x, variable, name) {
    if (is.factor(variable)) {
      return(x)
    }
    label <- paste0("`knots$", name, "`")
    x <- like_variable(x, variable, label)
    x <- if (inherits(x, c("Date", "POSIXt"))) as.numeric(x) else as.vector(as_numbers(x, label))
    if (length(x) < 2 || !all(is.finite(x))) abort(label, " must hold two or more finite values.")
    x
  }
  names <- names(term$knots)
  if (!is.null(names)) Map(plain, term$knots, basis_variables(term)[names], names)
}

# Messages on `knots` that no smooth uses, and on cyclic smooths whose period the data chose.
knot_notes <- function(smooths, knots) {
  unused <- setdiff(names(knots), unlist(lapply(smooths, function(term) term$spec$term)))
  period_notes <- function(term) {
    margins <- term$spec$margin %||% list(term$spec)
    cyclic <- Filter(function(x) inherits(x, c("cc.smooth.spec", "cp.smooth.spec")), margins)
    lapply(setdiff(vapply(cyclic, `[[`, "", "term"), names(knots)), function(name) {
      ends <- signif(range(unclass(basis_variables(term)[[name]])), 6)
      paste0(
        "`", term$written, "` has a period of ", signif(diff(ends), 6), ": it takes ", ends[1],
        " and ", ends[2], ", the ends of `", name, "`, for the same point. For another period, ",
        "give its ends in `knots`, as in `knots = list(month = c(0.5, 12.5))` for months."
      )
    })
  }
  c(
    if (length(unused) > 0) paste0("No smooth uses the `knots` for ", quoted(unused), "."),
    unique(unlist(lapply(smooths, period_notes)))
  )
}
