# Fixed effects that the data do not bound, because they single out rows that are all zeros, or all
# successes.

# The directions in the basis of a problem's covariates along which a glm runs out of information,
# with the `effects` that they move, or NULL. The rows that they single out fall into `cells` that
# have no such direction in common.
find_separation <- function(problem) {
  y <- problem$response
  basis <- problem$basis / sqrt(length(y))
  binary <- problem$family$family == "binomial"
  if (ncol(basis) == 0 || !any(y == 0 | (binary & y == 1))) {
    return(NULL)
  }
  outcome <- if (binary) ifelse(y %in% 0:1, y, 0.5) else as.numeric(y > 0)
  plain <- suppressWarnings(stats::glm.fit(basis, outcome,
    family = if (binary) stats::quasibinomial() else stats::quasipoisson(),
    control = list(epsilon = 1e-13, maxit = 40)
  ))
  parts <- eigen(crossprod(basis * sqrt(plain$weights)), symmetric = TRUE)
  flat <- parts$vectors[, parts$values < 1e-9, drop = FALSE]
  if (ncol(flat) == 0) {
    return(NULL)
  }
  # A coefficient is affected if the flat directions hold some of its variance in least squares.
  share <- rowSums((problem$transform %*% flat)^2) / rowSums(problem$transform^2)
  effects <- problem$effects[problem$kept][share > 1e-6]
  if (binary && all(y %in% 0:1) && all((plain$linear.predictors > 0) == (y == 1))) {
    abort(
      "There is complete separation: the fixed effects (", quoted(effects), ") tell every success ",
      "from every failure, so the likelihood has no maximum. Drop the covariate that does it."
    )
  }
  list(flat = flat, effects = effects, cells = separated_cells(basis %*% flat))
}

# The sets of rows of `moved` that are linked by a chain of rows which are not orthogonal.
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
  same <- Filter(Negate(is.null), same)
  alone <- Filter(function(rows) sum(rows) == length(cell), same)
  if (length(alone) > 0) same <- alone[1]
  if (sum(Reduce(`&`, same, TRUE)) != length(cell) || length(same) == 0) {
    return(paste("in", name_rows(numbers[cell])))
  }
  values <- vapply(labels[names(same)], function(x) as.character(x[cell[1]]), "")
  paste("where", paste0("`", names(same), "` is ", values, collapse = " and "))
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

# Minus the log-probability of responses that are all zeros or all successes, for each column of
# `eta`.
surprise <- function(eta, y, weights, family, values) {
  values <- as.list(values)
  mu <- exp(eta)
  each <- switch(family$family,
    binomial = -log(abs(1 - y - family$linkinv(eta))),
    poisson = mu,
    nbinom = values$size * log1p(mu / values$size),
    tweedie = mu^(2 - values$power) / (values$dispersion * (2 - values$power))
  )
  colSums(matrix(weights * each, length(y)))
}

# The steps along a `cell` that give each column of its linear predictors the `wanted` surprise.
cell_steps <- function(fit, cell, eta, wanted) {
  steps <- numeric(length(wanted))
  values <- family_values(fit)
  family <- fit[["separation"]]$family %||% fit$family
  for (stride in 2^(7:-10)) {
    moved <- c(eta) + outer(cell$moved, steps)
    found <- surprise(moved, fit$y[cell$rows], fit$weights[cell$rows] %||% 1, family, values)
    steps <- steps + stride * sign(wanted - found)
  }
  steps
}

# The posterior of the fixed effects along each cell, under Jeffreys' prior. For counts, that makes
# the expected count of the cell a Gamma variable of shape one half; for every family, the same is
# taken for the surprise at what was seen there. The result has the `cells`, each with its `rows` of
# the fit and how far each is `moved` by a step; their `direction` in the user's basis; the `centre`
# and `sd` of a normal step with the same median and the same upper 95 % limit; the `projection`
# that takes all flat directions out of an error; and `where` each cell is.
bound_effects <- function(fit, problem) {
  separation <- problem$separation
  if (is.null(separation)) {
    return(NULL)
  }
  flat <- separation$flat
  fit[c("y", "weights")] <- lapply(list(problem$response, problem$rows$weights), function(values) {
    if (!is.null(values)) replace(numeric(), problem$use, values)
  })
  of_cell <- function(at) {
    own <- problem$basis[at, , drop = FALSE]
    direction <- flat %*% crossprod(own %*% flat, 1 - 2 * (problem$response[at] > 0))
    direction <- direction / max(abs(own %*% direction))
    cell <- list(rows = problem$use[at], moved = drop(own %*% direction))
    steps <- cell_steps(fit, cell, fit$mode$eta[at], stats::qgamma(c(0.5, 0.975), 0.5))
    c(cell, list(direction = drop(problem$transform %*% direction), steps = steps))
  }
  cells <- lapply(separation$cells, of_cell)
  steps <- vapply(cells, `[[`, numeric(2), "steps")
  list(
    cells = lapply(cells, `[`, c("rows", "moved")), where = separation$where,
    direction = do.call(cbind, lapply(cells, `[[`, "direction")), centre = steps[1, ],
    sd = (steps[2, ] - steps[1, ]) / stats::qnorm(0.975),
    projection = diag(nrow(flat)) - problem$transform %*% flat %*% t(flat) %*%
      backsolve(problem$transform, diag(nrow(flat)))
  )
}
