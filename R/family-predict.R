# New observations of the families that are not Gaussian.

# The limits of prediction intervals, for normal linear predictors. Missing rows stay missing.
response_limits <- function(fit, kriged, trials, level) {
  known <- !is.na(kriged$centre + trials)
  limits <- matrix(NA_real_, length(known), 2)
  limits[known, ] <- base::t(rust("forecast",
    family = fitted_family(fit), mean = kriged$centre[known], sd = sqrt(kriged$variance[known]),
    trials = trials[known], probabilities = c(1 - level, 1 + level) / 2
  ))
  limits
}

# A response for each element of a matrix of linear predictors. They use R's random stream.
draw_responses <- function(fit, eta, trials) {
  known <- stats::complete.cases(eta, trials)
  zero <- known & eta[, 1] == -Inf
  eta[!known, ] <- NA
  eta[zero, ] <- 0
  known <- known & !zero
  eta[known, ] <- rust("respond",
    family = fitted_family(fit), eta = eta[known, , drop = FALSE], trials = trials[known],
    seed = core_seed()
  )
  eta
}

# Randomised quantile residuals, given the linear predictor.
quantile_residuals <- function(fit, eta) {
  tail_residuals(fit, function(lower) response_tails(fit, fit$family$linkinv(c(eta)), lower))
}

# The same from a function like response_tails().
tail_residuals <- function(fit, tails) {
  share <- stats::runif(length(fit$y))
  tail <- function(lower) {
    steps <- tails(lower)
    pmin(steps[, 1] + share * (steps[, 2] - steps[, 1]), 1)
  }
  below <- tail(TRUE)
  residuals <- ifelse(below < 0.5, stats::qnorm(below), -stats::qnorm(tail(FALSE)))
  replace(residuals, fit$weights == 0, NA)
}

# The `lower` or the upper tail of each row's distribution, just before its response and at it.
response_tails <- function(fit, mu, lower) {
  own <- as.list(fit$family.parameters)
  dispersion <- own$dispersion / (fit$trials %||% 1)
  y <- fit$y
  counted <- function(cdf, count, ...) {
    cbind(cdf(count - 1, ..., lower.tail = lower), cdf(count, ..., lower.tail = lower))
  }
  if (isTRUE(fit$family$truncated)) {
    size <- own$size %||% Inf
    above <- stats::pnbinom(cbind(y - 1, y), size = size, mu = mu, lower.tail = FALSE)
    above <- pmin(above / -expm1(-minus_log_zero(mu, size)), 1)
    return(if (lower) 1 - above else above)
  }
  switch(fit$family$family,
    lognormal = {
      at <- stats::plnorm(y / mu, -own$sdlog^2 / 2, own$sdlog, lower.tail = lower)
      cbind(at, at)
    },
    binomial = counted(stats::pbinom, round(y * fit$trials), fit$trials, mu),
    poisson = counted(stats::ppois, y, mu),
    nbinom = counted(stats::pnbinom, y, size = own$size, mu = mu),
    Gamma = {
      at <- stats::pgamma(y / mu, 1 / dispersion, 1 / dispersion, lower.tail = lower)
      cbind(at, at)
    },
    tweedie = {
      at <- tweedie_tail(y, mu, dispersion, own$power, lower)
      cbind(ifelse(y == 0, 1 - lower, at), at)
    }
  )
}

# Of the probability of a count of zero. Poisson counts have an infinite `size`.
minus_log_zero <- function(mu, size) if (is.finite(size)) size * log1p(mu / size) else mu

# A mixture of Gamma tails over the Poisson number of terms, in strides where that number is large.
tweedie_tail <- function(y, mu, dispersion, power, lower) {
  rate <- mu^(2 - power) / (dispersion * (2 - power))
  scale <- dispersion * (power - 1) * mu^(power - 1)
  stride <- pmax(floor(sqrt(rate * (power - 1)) / 2), 1)
  first <- pmax(floor(rate - 9 * sqrt(rate)), 1)
  total <- lower * exp(-rate)
  for (step in 0:max(ceiling((rate + 9 * sqrt(rate) + 20 - first) / stride))) {
    count <- first + step * stride
    tail <- stats::pgamma(y / scale, count * (2 - power) / (power - 1), lower.tail = lower)
    total <- total + stride * stats::dpois(count, rate) * tail
  }
  total
}
