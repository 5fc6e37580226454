# The variables of a fit, or of one of its terms, in new data.

# The frame of new data for the `terms` of a fit, or of a term's source. The fitted frame has
# `responses` more columns.
checked_frame <- function(fit, terms, newdata, responses) {
  with_context(context = "`newdata` does not suit the formula", {
    newdata <- like_columns(newdata, fit$predictors, terms)
    frame <- new_frame(fit, terms, newdata)
    stats::.checkMFClasses(fitted_classes(fit), frame)
  })
  for (at in seq_along(frame)) {
    if (is_pooled(fit, at + responses, newdata)) {
      warn_pooled(paste0("The term `", names(frame)[at], "`"))
    }
  }
  frame
}

# The frame of a fit from an earlier release may hold classes that now give way to their numbers.
fitted_classes <- function(fit) {
  classes <- attr(fit$terms, "dataClasses")
  converted <- names(Filter(function(x) holds_numbers(x) && !has_unit(x), fit$frame))
  replace(classes, classes == "other" & names(classes) %in% converted, "numeric")
}

warn_pooled <- function(label) {
  warn(
    label, " depends on all the rows, so it means something else in `newdata` than in the fit. ",
    "Compute it as a column before fitting."
  )
}

# Whether `expression` gives a value for each row of `table`, whatever their number, and so takes
# none from elsewhere. A `constant` may do too.
follows_rows <- function(expression, table, env, constant = FALSE) {
  columns <- table[intersect(all.vars(expression), names(table))]
  if (length(columns) > 0 && all(all.vars(expression) %in% names(columns))) {
    return(TRUE)
  }
  rows <- c(seq_len(nrow(table)), seq_len(nrow(table)))
  size <- function(rows) {
    NROW(suppressWarnings(evaluate_variable(expression, lapply(columns, take_rows, rows), env)))
  }
  # Two rows show a long vector that is recycled, unless a basis needs more.
  few <- or_else(size(c(1, nrow(table))), 2)
  (constant && few == 1) || (few == 2 && size(rows) == length(rows))
}

# The model frame of new data. One of the fit's rows is added for the evaluation, since poly() and
# ns() fail on one row or on NA alone.
new_frame <- function(fit, terms, newdata) {
  rows <- seq_len(nrow(newdata))
  columns <- lapply(newdata[intersect(all.vars(terms), names(newdata))], take_rows, c(rows, 1))
  for (name in names(Filter(is.vector, fit$predictors))) {
    if (is.numeric(columns[[name]]) && !is.object(columns[[name]])) {
      columns[[name]][length(rows) + 1] <- fit$predictors[[name]][1]
    }
  }
  columns <- structure(columns, class = "data.frame", row.names = .set_row_names(length(rows) + 1L))
  for (at in seq_along(attr(terms, "predvars"))[-1]) {
    if (!follows_rows(attr(terms, "predvars")[[at]], columns, environment(terms))) {
      variable <- deparse1(attr(terms, "variables")[[at]])
      abort("The term `", variable, "` must be made of columns of `newdata`.")
    }
  }
  frame <- lapply(variable_frame(terms, columns), take_rows, rows)
  for (name in names(frame)) frame[[name]] <- like_term(frame[[name]], fit, name)
  structure(frame, class = "data.frame", row.names = rows, terms = terms)
}

# A variable of a new model frame, with the unit or the levels that it had in the fit.
like_term <- function(x, fit, name) {
  label <- paste0("`", name, "` of `newdata`")
  levels <- fit$xlevels[[name]]
  if (is.null(levels) || !is_text(x)) {
    return(like_variable(x, fit$frame[[name]], label))
  }
  x <- read_labels(x, label, levels)
  new <- which(as.integer(x) > length(levels))
  if (length(new) > 0) {
    abort(
      label, " has the new level \"", x[new[1]], "\" in ", name_rows(new), ". Use one of ",
      toString(levels, width = 80), "."
    )
  }
  if (is.ordered(fit$frame[[name]])) class(x) <- c("ordered", "factor")
  x
}

# `newdata` made ready for `expression`, with the types and the units of the `fitted` columns.
like_columns <- function(newdata, fitted, expression) {
  labelled <- converted_by_hand(expression)
  for (name in names(fitted)) {
    x <- newdata[[name]]
    label <- paste(column_label(name), "of `newdata`")
    if (is.logical(x) && all(is.na(x))) x <- take_rows(fitted[[name]], rep(NA_integer_, length(x)))
    if (is_text(x) && is.numeric(fitted[[name]])) {
      if (!name %in% labelled || anyNA(as_number(x[!is.na(x)]))) abort_text(x, label)
      x <- if (is.object(fitted[[name]])) as.character(x) else as_number(x)
    }
    newdata[[name]] <- like_variable(x, fitted[[name]], label)
  }
  read_columns(newdata, expression, "newdata")
}

# Whether the variable `at` of the fit's frame depends on all rows.
is_pooled <- function(fit, at, newdata) {
  variable <- attr(fit$terms, "predvars")[[at + 1]]
  depends_on_rows(variable, fit$predictors, newdata, environment(fit$terms), fit$frame[[at]])
}

# Warns of the variables of `loc` and `repl` that depend on all rows.
check_computed <- function(fit, newdata, loc) {
  formulas <- list(loc = if (is.null(loc)) fit$geometry$formula, repl = fit$repl.formula)
  for (name in names(formulas)) {
    for (variable in computed_variables(formulas[[name]])) {
      if (depends_on_rows(variable, fit$computed, newdata, environment(formulas[[name]]))) {
        warn_pooled(paste0("`", deparse1(variable), "` in `", name, "`"))
      }
    }
  }
}
