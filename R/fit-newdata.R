# The rows at which a fit predicts or simulates.

# Their covariates `x`, `offset`, coordinates `loc`, `replicate` numbers and `names`, and whether
# each is `complete`. Without `newdata` they are the fit's own rows.
target_rows <- function(fit, newdata, loc = NULL) {
  if (is.null(newdata) && is.null(loc)) {
    return(own_rows(fit))
  }
  newdata <- newdata %||% data.frame(row.names = seq_len(NROW(loc)))
  if (is.matrix(newdata) || (is.list(newdata) && !is.data.frame(newdata))) {
    newdata <- if (inherits(newdata, "sfc")) sf::st_sf(newdata) else as.data.frame(newdata)
  }
  if (!is.data.frame(newdata)) {
    abort("`newdata` must be a data frame or `sf` points, not ", describe(newdata), ".")
  }
  loc <- loc %||% if (inherits(newdata, "sf")) sf::st_geometry(newdata) else fit$geometry$formula
  if (is.null(loc)) abort("`newdata` needs coordinates. Give them as `loc`, or use `sf` points.")
  rows <- c(new_covariates(fit, newdata), list(
    loc = read_coordinates(newdata, loc, fit$geometry, fit$model$mesh, "newdata"),
    replicate = new_replicates(fit, newdata), names = rownames(newdata)
  ))
  values <- cbind(rows$x, offset = rows$offset)
  rows$complete <- stats::complete.cases(values, rows$loc, rows$replicate)
  check_finite(values[rows$complete, , drop = FALSE], which(rows$complete))
  rows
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
  newdata <- as.data.frame(newdata)
  check_columns(intersect(all.vars(terms), fit$variables), newdata, "formula", "newdata")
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
