# The numbers that the core fits.

# The rows with their response `y` as plain numbers, and their `family`.
read_response <- function(rows, family) {
  rows$family <- family
  if (family$family == "binomial") {
    return(read_binomial(rows))
  }
  if (!is.numeric(rows$y) || NCOL(rows$y) != 1) {
    abort(
      "The response `", names(rows$frame)[1], "` must be one numeric column for the ",
      family$family, " family, not ", describe(rows$y), "."
    )
  }
  rows$y <- as.numeric(rows$y)
  if (is_gaussian(family)) rows else check_support(rows)
}

# The rows among `use` that count, for the core. Its `data` are the least-squares residuals and an
# orthonormal basis of the covariates, so that neither units nor collinearity cost it digits.
fit_problem <- function(rows, use = seq_along(rows$y)) {
  if (!is.null(rows$weights)) use <- use[rows$weights[use] > 0]
  y <- rows$y[use] - (rows$offset[use] %||% 0)
  x <- rows$x[use, , drop = FALSE]
  decomposition <- qr(x)
  leading <- seq_len(decomposition$rank)
  if (length(y) < length(leading) + 2) {
    abort(
      "`data` has ", length(y), " usable rows for ", length(leading), " fixed effects, which is ",
      "too few. Check for missing values, `subset` and `weights`."
    )
  }
  kept <- decomposition$pivot[leading]
  transform <- diag(length(kept))
  if (length(kept) > 0) transform <- backsolve(decomposition$qr, transform, length(kept))
  basis <- x[, kept, drop = FALSE] %*% transform
  least_squares <- qr.qty(decomposition, y)[leading]
  problem <- list(
    use = use, data = cbind(y - basis %*% least_squares, basis), size = max(abs(y)),
    observed = list(
      points = rows$loc[use, , drop = FALSE], weight = rows$weights[use],
      replicate = if (!is.null(rows$repl)) as.integer(rows$repl)[use]
    ),
    kept = kept, transform = transform, least_squares = least_squares,
    effects = colnames(x) %||% character()
  )
  if (is_gaussian(rows$family)) problem else laplace_problem(problem, rows)
}

# The fixed effects and their covariance as lm() has them, from those of a problem's own basis.
restore_effects <- function(problem, coefficients, covariance) {
  names <- problem$effects
  effects <- stats::setNames(rep(NA_real_, length(names)), names)
  effects[problem$kept] <- problem$transform %*% (problem$least_squares + coefficients)
  vcov <- matrix(NA_real_, length(names), length(names), dimnames = list(names, names))
  vcov[problem$kept, problem$kept] <- problem$transform %*% covariance %*% t(problem$transform)
  list(coefficients = effects, vcov = vcov)
}
