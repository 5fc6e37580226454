# The rows at which a fit predicts or simulates.

# Their covariates `x`, `offset`, coordinates `loc`, `replicate` numbers and `names`, and whether
# each is `complete`. Without `newdata` they are the fit's own rows.
target_rows <- function(fit, newdata, loc = NULL) {
  if (is.null(newdata) && is.null(loc)) {
    return(c(own_rows(fit), own = TRUE))
  }
  if (is.null(newdata) && (is_names(loc) || inherits(loc, "formula"))) {
    abort("`loc` names columns, but there is no `newdata` to find them in.")
  }
  if (is_grid(newdata)) {
    cells <- grid_sites(newdata, loc, fit$geometry, fit_space(fit))
    return(target_rows(fit, cells$table, settled_places(cells$loc)))
  }
  newdata <- as_table(newdata %||% data.frame(row.names = seq_len(NROW(loc))), "newdata")
  if (nrow(newdata) == 0) {
    return(own_rows(fit, integer()))
  }
  loc <- new_sites(newdata, loc, fit$geometry, fit_space(fit))
  newdata <- with_coordinates(newdata, names(fit$predictors), loc, fit$geometry, fit_space(fit))
  rows <- c(new_covariates(fit, newdata), list(
    loc = loc, replicate = new_replicates(fit, newdata), names = rownames(newdata)
  ))
  values <- cbind(rows$x, offset = rows$offset)
  rows$complete <- stats::complete.cases(values, rows$loc, rows$replicate)
  check_finite(values[rows$complete, , drop = FALSE], which(rows$complete))
  rows
}

fit_space <- function(fit) site_space(fit$geometry, fit$model$mesh, fit$loc)

own_rows <- function(fit, use = seq_along(fit$y)) {
  list(
    x = fit$x[use, , drop = FALSE], offset = fit$offset[use] %||% numeric(length(use)),
    loc = fit$loc[use, , drop = FALSE], names = rownames(fit$frame)[use],
    replicate = if (is.null(fit$repl)) rep(1L, length(use)) else as.integer(fit$repl)[use],
    complete = rep(TRUE, length(use)), weights = fit$weights[use]
  )
}

new_covariates <- function(fit, newdata) {
  terms <- stats::delete.response(fit$terms)
  newdata <- plain_table(newdata)
  check_columns(names(fit$predictors), newdata, "formula", "newdata")
  with_context(context = "`newdata` does not suit the formula", {
    frame <- new_frame(fit, terms, like_columns(newdata, fit$predictors, terms))
    stats::.checkMFClasses(fitted_classes(fit), frame)
    x <- stats::model.matrix(terms, frame, contrasts.arg = fit$contrasts)
    offset <- (frame_offset(frame, fit$frame[[1]]) %||% 0) + new_offset(fit, newdata)
  })
  for (at in seq_along(frame)) {
    if (is_pooled(fit, at + 1)) warn_pooled(paste0("The term `", names(frame)[at], "`"))
  }
  rownames(x) <- NULL
  list(x = x, offset = rep_len(offset, nrow(x)))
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

# The fit's argument `offset` for new rows.
new_offset <- function(fit, newdata) {
  if (is.null(fit$frame[["(offset)"]])) {
    return(0)
  }
  check_columns(names(fit$arguments$offset), newdata, "offset", "newdata")
  found <- new_argument(fit, "offset", newdata, fit$arguments$offset)
  if (!found$follows) {
    usable <- length(found$values) == nrow(newdata)
    (if (usable) warn else abort)(
      "The fit's `offset` is not made of columns of the data, so it cannot follow `newdata`",
      if (usable) ", and its values are used in the order that they have",
      ". Fit with the plain names of columns, as in `offset = log(effort)`."
    )
  }
  found$values
}

# The `values` of the fit's `weights` or `offset` in `newdata`, and whether it `follows` the rows.
# `columns` are those that it used in the fit.
new_argument <- function(fit, name, newdata, columns) {
  expression <- fit$call[[name]]
  fitted <- fit$frame[[paste0("(", name, ")")]]
  env <- environment(fit$terms)
  newdata <- like_columns(newdata, columns, expression)
  with_context(context = paste0("`", name, "` failed on `newdata`"), {
    follows <- follows_rows(expression, newdata, env, constant = TRUE)
    # Columns of `newdata` would be recycled along a vector from elsewhere, with R's own warning.
    values <- (if (follows) identity else suppressWarnings)(
      evaluate_variable(expression, newdata, env)
    )
  })
  if (follows && !is.null(fit$arguments) && depends_on_rows(expression, columns, fitted, env)) {
    warn_pooled(paste0("`", name, "`"))
  }
  unit <- (if (name == "offset") unit_for(values, fit$frame[[1]])) %||% unit_of(fitted)
  if (is.logical(values)) values <- values + 0
  list(values = as.vector(as_numbers(values, name, unit)), follows = follows)
}

take_rows <- function(x, at) if (length(dim(x)) == 2) x[at, , drop = FALSE] else x[at]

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

# Whether the variable `at` of the fit's frame changes with the rows that it is computed from, as
# I(depth - mean(depth)) does.
is_pooled <- function(fit, at) {
  variable <- attr(fit$terms, "predvars")[[at + 1]]
  depends_on_rows(variable, fit$predictors, fit$frame[[at]], environment(fit$terms))
}

depends_on_rows <- function(expression, columns, values, env) {
  if (!is.call(expression)) {
    return(FALSE)
  }
  rows <- c(1, 1, 2)
  alone <- or_else(
    suppressWarnings(evaluate_variable(expression, columns[rows, , drop = FALSE], env))
  )
  if (has_unit(alone)) alone <- like_variable(alone, values, "x")
  plain <- function(x) unname(if (is.factor(x)) label_keys(x) else c(unclass(x)))
  NROW(alone) == length(rows) &&
    !isTRUE(all.equal(plain(alone), plain(take_rows(values, rows)), 1e-6))
}
