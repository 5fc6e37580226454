# A fitted field given data, with the uncertainty of the fixed effects.

# The arguments that condition the core on the rows `use` of a fit. The columns of `data` are the
# residual from the fixed effects and then the covariates that have a coefficient. Other families
# give their working values; see working_fit().
fit_given <- function(fit, use = seq_along(fit$y), skewed = FALSE) {
  if (!is.null(fit$weights)) use <- use[fit$weights[use] > 0]
  if (!is_gaussian(fit$family)) fit <- working_fit(fit, use, skewed)
  rows <- own_rows(fit, use)
  list(
    model = model_spec(fit$model), sigma_e = fit$sigma.e, subgrid = fit$subgrid,
    latent = fit$latent,
    observed = list(points = rows$loc, replicate = rows$replicate, weight = rows$weights),
    data = cbind(fit$y[use] - trend(fit, rows), estimable(fit, rows$x))
  )
}

estimable <- function(fit, x) x[, !is.na(fit$coefficients), drop = FALSE]

trend <- function(fit, rows) {
  drop(estimable(fit, rows$x) %*% stats::na.omit(fit$coefficients)) + rows$offset
}

# A matrix whose product with its transpose is the covariance of the fixed effects.
effects_root <- function(fit) {
  kept <- !is.na(fit$coefficients)
  if (all(fit$vcov[kept, kept] == 0)) {
    return(matrix(0, sum(kept), 0))
  }
  vcov <- fit$vcov[kept, kept, drop = FALSE]
  parts <- eigen(stats::cov2cor(vcov), symmetric = TRUE)
  sqrt(diag(vcov)) * t(t(parts$vectors) * sqrt(pmax(parts$values, 0)))
}

# The `mean` of trend plus field at `rows`, its `variance` if asked for, and the `leverage` by which
# standardised errors in the fixed effects move it. Incomplete rows get NA.
krige_rows <- function(fit, rows, variance, given = fit_given(fit)) {
  kriged <- at_rows("krige", fit, given, rows, variances = variance)
  kriged$values[!rows$complete, ] <- NA
  leverage <- (estimable(fit, rows$x) - kriged$values[, -1, drop = FALSE]) %*% effects_root(fit)
  mean <- trend(fit, rows) + kriged$values[, 1]
  list(
    mean = mean, leverage = leverage,
    variance = if (variance) kriged$variances + rowSums(leverage^2) + 0 * mean
  )
}

# Draws of trend plus field at `rows`, one in each column. They use R's random stream.
draw_rows <- function(fit, rows, nsim, conditional) {
  given <- fit_given(fit, if (conditional) seq_along(fit$y) else integer(), skewed = TRUE)
  draws <- trend(fit, rows) + at_rows(
    "draw", fit, utils::modifyList(given, list(data = given$data[, 1])), rows,
    seed = core_seed(), first = 1, count = nsim
  )
  if (conditional && any(fit$vcov != 0, na.rm = TRUE)) {
    errors <- matrix(stats::rnorm(fit$rank * nsim), fit$rank)
    draws <- draws + krige_rows(fit, rows, FALSE, given)$leverage %*% errors
  }
  draws[!rows$complete, ] <- NA
  draws
}
