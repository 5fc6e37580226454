# The rows at which a fit predicts or simulates.

# Their covariates `x`, `offset`, coordinates `loc`, `replicate` numbers and `names`, and whether
# each is `complete`. Without `newdata` they are the fit's own rows.
target_rows <- function(fit, newdata, loc = NULL) {
  if (is.null(newdata) && is.null(loc)) {
    return(own_rows(fit))
  }
  if (is.null(newdata) && (is_names(loc) || inherits(loc, "formula"))) {
    abort("`loc` names columns, but there is no `newdata` to find them in.")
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
  for (name in names(fit$predictors)) {
    newdata[[name]] <- like_column(newdata[[name]], fit$predictors[[name]], name)
  }
  with_context(context = "`newdata` does not suit the formula", {
    frame <- new_frame(fit, terms, newdata)
    stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
    x <- stats::model.matrix(terms, frame, contrasts.arg = fit$contrasts)
    offset <- (stats::model.offset(frame) %||% 0) +
      (eval(fit$call$offset, newdata, environment(terms)) %||% 0)
  })
  if (!length(offset) %in% c(1, nrow(x))) abort("`newdata` must hold every variable of `offset`.")
  for (at in seq_along(frame)) {
    if (is_pooled(fit, at + 1)) {
      warn(
        "The term `", names(frame)[at], "` depends on all the rows, so it means something else ",
        "in `newdata` than in the fit. Compute it as a column before fitting."
      )
    }
  }
  rownames(x) <- NULL
  list(x = x, offset = rep_len(offset, nrow(x)))
}

# The model frame of new data. One of the fit's rows is added for the evaluation, since poly() and
# ns() fail on one row or on NA alone. A variable from outside `newdata` then shows by its length.
new_frame <- function(fit, terms, newdata) {
  rows <- seq_len(nrow(newdata))
  take <- function(x, at) if (is.matrix(x)) x[at, , drop = FALSE] else x[at]
  columns <- lapply(newdata[intersect(all.vars(terms), names(newdata))], take, c(rows, 1))
  for (name in names(Filter(is.vector, fit$predictors))) {
    if (is.numeric(columns[[name]])) columns[[name]][length(rows) + 1] <- fit$predictors[[name]][1]
  }
  for (variable in as.list(attr(terms, "variables"))[-1]) {
    outside <- !any(all.vars(variable) %in% names(columns)) || "$" %in% all.names(variable)
    if (outside && NROW(eval(variable, columns, environment(terms))) != length(rows) + 1) {
      abort("The term `", deparse1(variable), "` must be made of columns of `newdata`.")
    }
  }
  columns <- structure(columns, class = "data.frame", row.names = .set_row_names(length(rows) + 1L))
  frame <- stats::model.frame(terms, columns, na.action = stats::na.pass, xlev = fit$xlevels)
  structure(lapply(frame, take, rows), class = "data.frame", row.names = rows, terms = terms)
}

# A column of new data with the type and the unit that it had in the fit.
like_column <- function(x, fitted, name) {
  label <- paste(column_label(name), "of `newdata`")
  if (is.logical(x) && all(is.na(x))) x <- fitted[rep(NA_integer_, length(x))]
  if (is_text(x) && is.numeric(fitted)) abort_text(x, label)
  if (is_text(fitted)) x <- as.character(x)
  # A term such as as.integer(gear) depends on the order of the levels.
  if (is.factor(fitted)) x <- factor(x, union(levels(fitted), x), ordered = is.ordered(fitted))
  if (inherits(x, "units") && inherits(fitted, "units")) convert_unit(x, fitted, label) else x
}

# Whether the variable `at` of the fit's frame changes with the rows that it is computed from, as
# I(depth - mean(depth)) does.
is_pooled <- function(fit, at) {
  variable <- attr(fit$terms, "predvars")[[at + 1]]
  if (!is.call(variable)) {
    return(FALSE)
  }
  rows <- c(1, 1, 2)
  alone <- tryCatch(
    suppressWarnings(eval(variable, fit$predictors[rows, , drop = FALSE], environment(fit$terms))),
    error = function(e) NULL
  )
  values <- function(x) if (is.factor(x)) as.character(x) else c(unclass(x))
  within <- values(fit$frame[rows, at, drop = FALSE][[1]])
  NROW(alone) == length(rows) && !isTRUE(all.equal(unname(values(alone)), unname(within), 1e-6))
}

new_replicates <- function(fit, newdata) {
  if (is.null(fit$repl)) {
    return(rep(1L, nrow(newdata)))
  }
  labels <- as.character(read_replicates(newdata, fit$repl.formula, "newdata")$labels)
  numbers <- match(labels, levels(fit$repl))
  unknown <- which(is.na(numbers) & !is.na(labels))
  if (length(unknown) > 0) {
    abort(
      "`newdata` has the replicate \"", labels[unknown[1]], "\" in ", name_rows(unknown),
      ", which the fit never saw. Use one of ", toString(levels(fit$repl), width = 80), "."
    )
  }
  numbers
}
