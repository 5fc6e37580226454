# What Poisson and negative binomial counts share. Poisson counts have an infinite `size`.

# The `tails` of a kind of family, for counts with this distribution function.
count_tails <- function(cdf, count, lower, ...) {
  cbind(cdf(count - 1, ..., lower.tail = lower), cdf(count, ..., lower.tail = lower))
}

# Minus the log-probability of a zero.
minus_log_zero <- function(mu, size) if (is.finite(size[1])) size * log1p(mu / size) else mu

# The link of truncated counts is that of their mean before the zeros are cut off.
count_moments <- function(family, values, y, mean) {
  size <- values$size %||% Inf
  truncated <- isTRUE(family$truncated)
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
