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
  columns <- loc_columns(newdata, loc %||% default_loc(fit, newdata), "newdata")
  rows <- c(new_covariates(fit, newdata), list(
    loc = read_coordinates(columns, fit$geometry, fit$model$mesh, "newdata"),
    replicate = new_replicates(fit, newdata), names = rownames(newdata)
  ))
  values <- cbind(rows$x, offset = rows$offset)
  rows$complete <- stats::complete.cases(values, rows$loc, rows$replicate)
  check_finite(values[rows$complete, , drop = FALSE], which(rows$complete))
  rows
}

# The coordinates are found as they were in the fit, if `newdata` allows that.
default_loc <- function(fit, newdata) {
  formula <- fit$geometry$formula
  named <- !is.null(formula) && all(all.vars(formula) %in% names(newdata))
  if (inherits(newdata, "sf") && !named) {
    return(sf::st_geometry(newdata))
  }
  names <- fit$geometry$names
  formula %||% if (length(names) > 0 && all(names %in% names(newdata))) {
    names
  } else {
    abort("`newdata` needs coordinates. Give them as `loc`, or use `sf` points.")
  }
}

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
  warn_pooled_terms(fit, terms)
  with_context(context = "`newdata` does not suit the formula", {
    frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = fit$xlevels)
    stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
    x <- stats::model.matrix(terms, frame, contrasts.arg = fit$contrasts)
    offset <- (stats::model.offset(frame) %||% 0) +
      (eval(fit$call$offset, newdata, environment(terms)) %||% 0)
  })
  if (nrow(x) != nrow(newdata) || !length(offset) %in% c(1, nrow(x))) {
    abort("`newdata` must hold every variable of the formula and of `offset`.")
  }
  rownames(x) <- NULL
  list(x = x, offset = rep_len(offset, nrow(x)))
}

# A column of new data with the type and the unit that it had in the fit.
like_column <- function(x, fitted, name) {
  label <- paste(column_label(name), "of `newdata`")
  if (is.logical(x) && all(is.na(x))) x <- fitted[rep(NA_integer_, length(x))]
  if (is_text(x)) {
    if (is.numeric(fitted)) abort_text(x, label)
    x <- as.character(x)
    # A term such as as.integer(gear) depends on the order of the levels.
    if (is.factor(fitted)) x <- factor(x, union(levels(fitted), x), ordered = is.ordered(fitted))
  }
  in_units(x, fitted, label)
}

# A term such as I(depth - mean(depth)) changes with the rows that it is computed from.
warn_pooled_terms <- function(fit, terms) {
  variables <- as.list(attr(terms, "predvars"))[-1]
  for (at in seq_along(variables)) {
    variable <- variables[[at]]
    fitted <- fit$frame[[at + 1]]
    stored <- all(all.vars(variable) %in% names(fit$predictors))
    if (!is.call(variable) || !is.numeric(fitted) || !stored) next
    alone <- tryCatch(
      suppressWarnings(eval(variable, fit$predictors[1:2, , drop = FALSE], environment(terms))),
      error = function(e) NULL
    )
    within <- as.matrix(unclass(fitted))[1:2, ]
    if (!is.null(alone) && !isTRUE(all.equal(as.numeric(alone), as.numeric(within), 1e-6))) {
      warn(
        "The term `", names(fit$frame)[at + 1], "` depends on all the rows, so it means ",
        "something else in `newdata` than in the fit. Compute it as a column before fitting."
      )
    }
  }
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
