# Exact dense Matérn likelihood, estimates and kriging: the reference of accuracy.R.

# Correlations from a spline in the logarithm of the distance, accurate to about 1e-10.
exact_correlation <- function(distance, nu, range) {
  log_t <- log(sqrt(8 * nu) * distance / range)
  knots <- seq(min(log_t[distance > 0]) - 0.1, max(log_t) + 0.1, by = 0.005)
  values <- nu * knots + log(besselK(exp(knots), nu, expon.scaled = TRUE)) - exp(knots)
  values <- exp(values + (1 - nu) * log(2) - lgamma(nu))
  distance[] <- ifelse(distance > 0, stats::splinefun(knots, values)(pmax(log_t, knots[1])), 1)
  distance
}

# The upper triangle of the covariance, for chol(). `p` has nu, range, sigma and sigma.e.
exact_root <- function(pairs, p) {
  covariance <- diag(p[["sigma"]]^2 + p[["sigma.e"]]^2, attr(pairs, "Size"))
  below <- exact_correlation(as.vector(pairs), p[["nu"]], p[["range"]])
  covariance[lower.tri(covariance)] <- p[["sigma"]]^2 * below
  chol(t(covariance))
}

# The log-likelihood with the fixed effects profiled out, and with `rescale` the total variance.
exact_loglik <- function(y, x, pairs, p, rescale = FALSE) {
  root <- exact_root(pairs, p)
  white <- backsolve(root, cbind(y, x), transpose = TRUE)
  squares <- sum(stats::lm.fit(white[, -1, drop = FALSE], white[, 1])$residuals^2)
  scale <- if (rescale) squares / length(y) else 1
  value <- -sum(log(diag(root))) - (length(y) * log(2 * pi * scale) + squares / scale) / 2
  structure(value, scale = sqrt(scale))
}

# Maximum likelihood from each of `starts`, within the limits that rspde.fit() has for nu and the
# range. The standard error of log(nu) comes from the observed information.
exact_fit <- function(y, x, loc, starts) {
  pairs <- stats::dist(loc)
  unpack <- function(t) c(nu = exp(t[[1]]), range = exp(t[[2]]), sigma = 1, sigma.e = exp(t[[3]]))
  loss <- function(t) {
    tryCatch(-exact_loglik(y, x, pairs, unpack(t), TRUE)[1], error = function(e) 1e10)
  }
  runs <- lapply(starts, function(p) {
    stats::nlminb(log(c(p[["nu"]], p[["range"]], max(1e-3, p[["sigma.e"]] / p[["sigma"]]))), loss,
      lower = log(c(0.03, 1e-6 * max(pairs), 1e-5)), upper = log(c(8, 100 * max(pairs), 1e3)),
      control = list(rel.tol = 1e-6)
    )
  })
  best <- runs[[which.min(vapply(runs, `[[`, 0, "objective"))]]
  p <- unpack(best$par)
  p[3:4] <- p[3:4] * attr(exact_loglik(y, x, pairs, p, TRUE), "scale")
  list(p = p, loglik = -best$objective, loss = loss, at = best$par)
}

# The standard error of log(nu), with any parameter that the data do not determine held fixed.
exact_nu_error <- function(fit, step = 0.02) {
  unit <- diag(step, 3)
  centre <- -fit$loglik
  bend <- function(by) (fit$loss(fit$at + by) + fit$loss(fit$at - by) - 2 * centre) / step^2
  hessian <- diag(apply(unit, 2, bend))
  for (pair in utils::combn(3, 2, simplify = FALSE)) {
    mixed <- (bend(rowSums(unit[, pair])) - sum(diag(hessian)[pair])) / 2
    hessian[rbind(pair, rev(pair))] <- mixed
  }
  known <- c(TRUE, diag(hessian)[-1] > 0.05)
  variance <- solve(hessian[known, known])[1, 1]
  if (variance > 0) sqrt(variance) else Inf
}

# Universal kriging of new observations.
exact_predict <- function(y, x, loc, new_x, new_loc, p) {
  root <- exact_root(stats::dist(loc), p)
  across <- p[["sigma"]]^2 * exact_correlation(fields::rdist(loc, new_loc), p[["nu"]], p[["range"]])
  white <- lapply(list(y = y, x = x, across = across), backsolve, r = root, transpose = TRUE)
  information <- crossprod(white$x)
  beta <- solve(information, crossprod(white$x, white$y))
  left <- new_x - crossprod(white$across, white$x)
  variance <- p[["sigma"]]^2 + p[["sigma.e"]]^2 - colSums(white$across^2) +
    rowSums(left * t(solve(information, t(left))))
  list(mean = drop(crossprod(white$across, white$y) + left %*% beta), sd = sqrt(variance))
}
