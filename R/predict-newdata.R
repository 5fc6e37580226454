# The rows at which a fit predicts or simulates.

# Their covariates `x`, `offset`, coordinates `loc`, any `areas`, `replicate` numbers, the `designs`
# of the terms and their `names`, and whether each is `complete`. Without `newdata` they are the
# fit's rows, or the points of its pattern.
target_rows <- function(fit, newdata, loc = NULL, re.form = NULL) {
  kept <- kept_terms(fit, re.form)
  if (is_grid(newdata)) {
    cells <- fit_grid_sites(fit, newdata, loc)
    return(target_rows(fit, cells$table, settled_places(cells$loc), re.form))
  }
  if (is.null(fit[["parts"]])) {
    return(part_rows(fit, newdata, loc, kept))
  }
  first <- seq_along(kept) <= length(fit$parts[[1]]$latent)
  delta_rows(Map(part_rows, fit$parts, list(newdata), list(loc), list(kept[first], kept[!first])))
}

# The same for one linear predictor, with the terms that are `kept`.
part_rows <- function(fit, newdata, loc, kept) {
  if (is.null(newdata) && is.null(loc)) {
    at <- seq_len(nrow(fit$process$points) %||% length(fit$y))
    return(c(only_groupings(rows_of(fit, at), kept), is.data = TRUE))
  }
  if (is.null(newdata) && (is_names(loc) || is_formula(loc))) {
    abort("`loc` names columns, but there is no `newdata` to find them in.")
  }
  newdata <- as_table(newdata %||% data.frame(row.names = seq_len(NROW(loc))), "newdata")
  if (nrow(newdata) == 0) {
    return(only_groupings(rows_of(fit, integer()), kept))
  }
  new_rows(fit, newdata, loc, kept)
}

term_variables <- function(fit) {
  c(covariate_columns(fit), unlist(lapply(fit$latent, function(term) all.vars(term$group))))
}

# The `loc` and any `areas` of the rows of a table.
new_places <- function(fit, newdata, loc) {
  newdata <- newdata %||% data.frame(row.names = seq_len(NROW(loc)))
  settle_areas(new_sites(newdata, loc, fit$geometry, fit_space(fit)), "newdata")
}

# The covariates that a pattern's fit looks up for the rows of a table.
lacking_surfaces <- function(fit, table) {
  setdiff(intersect(term_variables(fit), names(fit$process$surfaces)), names(table))
}

# A table with more than coordinates may be meant as a scenario.
mention_surfaces <- function(fit, table) {
  axes <- names(Filter(function(surface) !is.null(surface$axis), fit$process$surfaces))
  taken <- setdiff(lacking_surfaces(fit, table), axes)
  given <- setdiff(names(plain_table(table)), c(axes, names(implied_axes(TRUE))))
  if (length(taken) > 0 && length(given) > 0) {
    inform(
      "`newdata` has ", quoted(given), " but no ", quoted(taken), ", so the fit's own values of ",
      "that are used. For a scenario, give the new values the covariate's name."
    )
  }
}

new_rows <- function(fit, newdata, loc, kept) {
  wanted <- covariate_columns(fit)
  surfaces <- lacking_surfaces(fit, newdata)
  located <- !is.null(fit$model) || length(surfaces) > 0
  if (located || any(wanted %in% c(names(fit$geometry$implied), fit$geometry$names))) {
    places <- new_places(fit, newdata, loc)
    if (is_process(fit)) mention_surfaces(fit, newdata)
    newdata <- with_coordinates(newdata, wanted, places$loc, fit$geometry, fit_space(fit))
    if (is_process(fit)) {
      newdata <- with_surfaces(newdata, surfaces, places, fit$process)
      places$loc <- in_cells(places$loc, fit$process)
    }
  }
  check_computed(fit, newdata, loc)
  rows <- c(new_covariates(fit, newdata), if (located) places, list(
    replicate = new_replicates(fit, newdata), names = rownames(newdata)
  ))
  variables <- Map(function(term, kept) if (kept) new_variables(term, newdata), fit$latent, kept)
  made <- term_designs(fit$latent, variables, nrow(newdata))
  if (length(made$x) > 0 || nrow(rows$x) == 0) rows$x <- cbind(rows$x, made$x)
  rows["designs"] <- list(made$designs)
  rows$z <- new_modifiers(fit, newdata)
  rows$complete <- complete_designs(rows$designs, nrow(newdata)) &
    stats::complete.cases(if (ncol(rows$x) > 0) rows$x, rows$offset, rows$loc, rows$replicate)
  check_finite_rows(fit, rows)
  rows
}

check_finite_rows <- function(fit, rows) {
  # The logarithm of no exposure gives a mean of 0, which counts without their zeros cannot have.
  offset <- rows$offset
  if (fit$family$link != "identity" && !isTRUE(fit$family$truncated)) {
    offset[which(offset == -Inf)] <- 0
  }
  doubtful <- which(rows$complete & !is.finite(rowSums(rows$x) + offset))
  check_finite(cbind(rows$x[doubtful, , drop = FALSE], offset = offset[doubtful]), doubtful)
}

# `z` in new data. A link needs no dispersion, so a modifier whose columns are absent gets NA.
new_modifiers <- function(fit, newdata) {
  frame <- function(term) {
    if (all(names(term$source$predictors) %in% names(newdata))) new_variables(term, newdata)$frame
  }
  modifier_matrix(fit[["modifiers"]], lapply(fit[["modifiers"]], frame), nrow(newdata))
}

# A term's `frame` in new data, and the `level` of each row if it has groups or times.
new_variables <- function(term, newdata) {
  newdata <- plain_table(newdata)
  found <- list(level = if (!is.null(term$group)) new_levels(term, newdata))
  if (!is.null(term$when)) found$level <- new_times(term, newdata)
  if (!is.null(term$region)) found$level <- area_numbers(term, newdata, "newdata")
  source <- term$source
  if (!is.null(source)) {
    check_columns(names(source$predictors), newdata, term$written, "newdata")
    found$frame <- checked_frame(source, source$terms, newdata, 0)
    values <- as.matrix(Filter(is.numeric, found$frame))
    known <- which(stats::complete.cases(found$frame))
    if (length(values) > 0) check_finite(values[known, , drop = FALSE], known)
  }
  found
}

new_times <- function(term, newdata) {
  found <- time_variable(term, newdata, "newdata")
  if (depends_on_rows(term$when[[2]], term$columns, found$columns, environment(term$when))) {
    warn_pooled(found$label)
  }
  clock_times(found$values, found$label, term$clock, term$dynamics)
}

new_covariates <- function(fit, newdata) {
  terms <- stats::delete.response(fit$terms)
  newdata <- plain_table(newdata)
  check_columns(names(fit$predictors), newdata, "formula", "newdata")
  frame <- checked_frame(fit, terms, newdata, 1)
  with_context(context = "`newdata` does not suit the formula", {
    x <- unnamed_matrix(terms, frame, fit$contrasts)
    offset <- (frame_offset(frame, fit$frame[[1]]) %||% 0) + new_offset(fit, newdata)
  })
  list(x = x, offset = rep_len(offset, nrow(x)))
}

# The rows of a model matrix that are made at a time.
matrix_rows <- 20000

# A model matrix without the names of its rows, which for a large grid take longer than its numbers.
unnamed_matrix <- function(terms, frame, contrasts) {
  of_rows <- function(at) {
    some <- structure(lapply(frame, take_rows, at),
      class = "data.frame", row.names = seq_along(at), terms = attr(frame, "terms")
    )
    `rownames<-`(stats::model.matrix(terms, some, contrasts.arg = contrasts), NULL)
  }
  all <- seq_len(nrow(frame))
  if (length(all) <= matrix_rows || any(vapply(frame, is.character, NA))) {
    return(of_rows(all))
  }
  first <- of_rows(1)
  x <- matrix(0, length(all), ncol(first))
  for (at in split(all, (all - 1L) %/% as.integer(matrix_rows))) x[at, ] <- of_rows(at)
  attributes(x) <- replace(attributes(first), "dim", list(dim(x)))
  x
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
    # A vector from the workspace may have been given new values for `newdata`.
    if (!follows) env <- current_scope(env)
    # Columns of `newdata` would be recycled along a vector from elsewhere, with R's own warning.
    values <- (if (follows) identity else suppressWarnings)(
      evaluate_variable(expression, newdata, env)
    )
  })
  if (follows && !is.null(fit$arguments) &&
    depends_on_rows(expression, columns, newdata, env, fitted)) {
    warn_pooled(paste0("`", name, "`"))
  }
  unit <- (if (name == "offset") unit_for(values, fit$frame[[1]])) %||% unit_of(fitted)
  if (is.logical(values)) values <- values + 0
  list(values = as.vector(as_numbers(values, name, unit)), follows = follows)
}
