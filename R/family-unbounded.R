# The posterior of fixed effects that the data do not bound. The *surprise* of a cell is minus the
# log-probability of its responses, which are all zeros or all successes.

# The steps along a `cell` that give each column of its linear predictors the `wanted` surprise.
cell_steps <- function(fit, cell, eta, wanted) {
  steps <- numeric(length(wanted))
  values <- as.list(cell$values %||% family_values(fit))
  family <- cell$family %||% fit[["separation"]]$family %||% fit$family
  surprise <- family_kind(family)$surprise
  for (stride in 2^(7:-10)) {
    mu <- family$linkinv(c(eta) + outer(cell$moved, steps))
    each <- (fit$weights[cell$rows] %||% 1) * surprise(mu, fit$y[cell$rows], values)
    found <- colSums(matrix(each, length(cell$rows)))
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
    basis <- problem$basis[at, , drop = FALSE]
    direction <- flat %*% crossprod(basis %*% flat, 1 - 2 * (problem$response[at] > 0))
    direction <- direction / max(abs(basis %*% direction))
    cell <- list(rows = problem$use[at], moved = drop(basis %*% direction))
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
