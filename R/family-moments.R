# The variance functions and deviances of the families, as glm() defines them.

# For the rows of a fit with one predictor and these means: the response `y`, its `mean`, the
# `slope` of that in the link, the prior `weights`, the `variance` over the dispersion, and the
# weighted `deviance`. `sign` is that of the deviance residual, where `y - mean` does not tell it.
family_moments <- function(fit, mean) {
  family <- fit$family
  own <- as.list(fit$family.parameters)
  y <- fit$y
  weights <- fit$weights %||% rep(1, length(y))
  found <- switch(family$family,
    poisson = ,
    nbinom = count_moments(y, mean, own$size %||% Inf, isTRUE(family$truncated)),
    lognormal = {
      error <- log(y / mean) + own$sdlog^2 / 2
      variance <- mean^2 * expm1(own$sdlog^2) / own$sdlog^2
      list(variance = variance, deviance = error^2, sign = sign(error))
    },
    tweedie = {
      p <- own$power
      half <- y^(2 - p) / (1 - p) / (2 - p) - y * mean^(1 - p) / (1 - p) + mean^(2 - p) / (2 - p)
      list(variance = mean^p, deviance = 2 * half)
    },
    list(variance = family$variance(mean), deviance = family$dev.resids(y, mean, 1))
  )
  found$deviance <- weights * found$deviance
  found$slope <- found$slope %||% family$mu.eta(family$linkfun(mean))
  c(found, list(y = y, mean = mean, weights = weights))
}

# Poisson counts have an infinite `size`. The link of `truncated` ones is that of their mean before
# the zeros are cut off.
count_moments <- function(y, mean, size, truncated) {
  parameter <- function(mean) if (truncated) untruncated_mean(mean, size) else mean
  log_density <- function(mu) {
    lost <- if (truncated) log(-expm1(-minus_log_zero(mu, size))) else 0
    stats::dnbinom(y, size, mu = mu, log = TRUE) - lost
  }
  mu <- parameter(mean)
  variance <- mean * (1 + mu / size + (mu - mean))
  list(
    variance = variance, slope = variance / (1 + mu / size),
    deviance = 2 * (log_density(parameter(y)) - log_density(mu))
  )
}

# The mean of counts whose positive values have this `mean`, by bisection of its logarithm.
untruncated_mean <- function(mean, size) {
  mu <- mean
  for (step in 40 / 2^(1:50)) {
    mu <- mu * exp(ifelse(mu / -expm1(-minus_log_zero(mu, size)) >= mean, -step, step))
  }
  mu
}
