# Fixed effects that the data do not bound, because they single out rows that are all zeros, or all
# successes.

# The `flat` directions in a problem's basis, along which the information of a glm vanishes, with
# the `effects` that they move; or NULL. The rows that they single out fall into `cells` that have
# no such direction in common.
find_separation <- function(problem) {
  y <- problem$response
  basis <- problem$basis / sqrt(length(y))
  binary <- has_trials(problem$family)
  if (ncol(basis) == 0 || !any(y == 0 | (binary & y == 1))) {
    return(NULL)
  }
  outcome <- if (binary) ifelse(y %in% 0:1, y, 0.5) else as.numeric(y > 0)
  plain <- suppressWarnings(stats::glm.fit(basis, outcome,
    family = if (binary) stats::quasibinomial() else stats::quasipoisson(),
    control = list(epsilon = 1e-13, maxit = 40)
  ))
  e <- eigen(crossprod(basis * sqrt(plain$weights)), symmetric = TRUE)
  found <- flat_separation(problem, e$vectors[, e$values < 1e-9, drop = FALSE])
  complete <- binary && all(y %in% 0:1) && all((plain$linear.predictors > 0) == (y == 1))
  if (!is.null(found) && complete) {
    abort(
      "There is complete separation: the fixed effects (", quoted(found$effects), ") tell every ",
      "success from every failure, so the likelihood has no maximum. Drop the covariate that does ",
      "it."
    )
  }
  found
}

flat_separation <- function(problem, flat) {
  if (ncol(flat) == 0) {
    return(NULL)
  }
  # A coefficient is affected if the flat directions hold some of its variance in least squares.
  fraction <- rowSums((problem$transform %*% flat)^2) / rowSums(problem$transform^2)
  effects <- problem$effects[problem$kept][fraction > 1e-6]
  list(flat = flat, effects = effects, cells = separated_cells(problem$basis %*% flat))
}

# The connected sets of rows of `moved`, where two rows are linked if they are not orthogonal.
separated_cells <- function(moved) {
  size <- sqrt(rowSums(moved^2))
  left <- which(size > 1e-6 * max(size))
  unit <- moved / size
  cells <- list()
  while (length(left) > 0) {
    cell <- left[1]
    repeat {
      span <- qr(t(unit[cell, , drop = FALSE]), tol = 1e-4)
      span <- qr.Q(span)[, seq_len(span$rank), drop = FALSE]
      wider <- left[rowSums((unit[left, , drop = FALSE] %*% span)^2) > 1e-8]
      if (length(wider) == length(cell)) break
      cell <- wider
    }
    cells <- c(cells, list(cell))
    left <- setdiff(left, cell)
  }
  cells
}

# Words for the rows `cell` of a model `frame`: the levels of factors that they are all of, or else
# their `numbers`.
name_cell <- function(cell, frame, numbers) {
  labels <- Filter(function(x) is_text(x) || is.logical(x), frame[-1])
  same <- lapply(labels, function(x) if (length(unique(x[cell])) == 1) x == x[cell[1]])
  same <- without_null(same)
  alone <- Filter(function(rows) sum(rows) == length(cell), same)
  if (length(alone) > 0) same <- alone[1]
  if (sum(Reduce(`&`, same, TRUE)) != length(cell) || length(same) == 0) {
    return(paste("in", name_rows(numbers[cell])))
  }
  values <- vapply(labels[names(same)], function(x) as.character(x[cell[1]]), "")
  paste("where", paste0("`", names(same), "` is ", values, collapse = " and "))
}

# A separation among the rows `use` of a fit, which says `where` each cell is.
with_cell_names <- function(separation, fit, use) {
  if (!is.null(separation)) {
    frame <- fit$frame[use, , drop = FALSE]
    separation$where <- vapply(separation$cells, name_cell, "", frame, fit$number[use])
  }
  separation
}

separation_concern <- function(separation) {
  if (!is.null(separation)) {
    paste0(
      "There is separation: the response is all zeros, or all successes, ",
      toString(separation$where, width = 200), ". The estimates and standard errors of ",
      quoted(separation$effects), " mean nothing. Merge or drop those levels."
    )
  }
}
