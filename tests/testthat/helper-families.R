# Data for the families that are not Gaussian, and dense approximations from R's densities.

by_ep <- list(approximation = "ep")
by_laplace <- list(approximation = "laplace")

test_families <- list(
  logit = binomial(), probit = binomial("probit"), cloglog = binomial("cloglog"),
  poisson = poisson(), Gamma = Gamma("log"), nbinom = rspde.nbinom(), tweedie = rspde.tweedie()
)

random_tweedie <- function(mu, dispersion, power) {
  count <- rpois(length(mu), mu^(2 - power) / (dispersion * (2 - power)))
  scale <- dispersion * (power - 1) * mu^(power - 1)
  rgamma(length(mu), count * (2 - power) / (power - 1), scale = scale)
}

# Its definition, as a Poisson mixture of Gamma densities.
tweedie_density <- function(y, mu, dispersion, power, counts = 1:90) {
  rate <- mu^(2 - power) / (dispersion * (2 - power))
  scale <- dispersion * (power - 1) * mu^(power - 1)
  term <- function(n) dpois(n, rate) * dgamma(y, n * (2 - power) / (power - 1), scale = scale)
  ifelse(y + 0 * mu == 0, exp(-rate), Reduce(`+`, lapply(counts, term)))
}

# The response `z` has `w` trials or the weight `w`, and the offset `o`.
family_data <- function(family, n = 120, sigma = 0.8, seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n), a = rnorm(n), o = runif(n, -0.3, 0.3))
    d$w <- sample(1:4, n, TRUE)
    field <- crossprod(chol(exact_matern(as.matrix(dist(d[1:2])), 0.8, 0.4)), rnorm(n))
    mu <- family$linkinv(0.3 + 0.5 * d$a + d$o + sigma * drop(field))
    d$z <- switch(family$family,
      binomial = rbinom(n, d$w, mu) / d$w,
      poisson = rpois(n, mu),
      Gamma = rgamma(n, 3 * d$w, 3 * d$w / mu),
      nbinom = rnbinom(n, 1.5, mu = mu),
      tweedie = random_tweedie(mu, 2 / d$w, 1.4)
    )
    d
  })
}

# Each row's weighted log-density, as a function of the linear predictor.
row_densities <- function(family, values, z, w) {
  own <- as.list(values)
  function(eta) {
    mu <- family$linkinv(eta)
    switch(family$family,
      binomial = dbinom(round(z * w), w, mu, log = TRUE),
      poisson = w * dpois(z, mu, log = TRUE),
      Gamma = dgamma(z, w / own$dispersion, scale = mu * own$dispersion / w, log = TRUE),
      nbinom = w * dnbinom(z, own$size, mu = mu, log = TRUE),
      tweedie = log(tweedie_density(z, mu, own$dispersion / w, own$power))
    )
  }
}

# Newton's method on differences of `density`, for a field with the covariance `K` at the rows.
dense_laplace <- function(density, trend, K) {
  field <- 0 * trend
  for (step in 1:25) {
    near <- vapply(-2:2, function(k) density(trend + field + k * 0.01), trend)
    slope <- drop(near %*% c(1, -8, 0, 8, -1)) / 0.12
    weight <- drop(near %*% c(1, -16, 30, -16, 1)) / 12e-4
    system <- diag(length(trend)) + weight * K
    alpha <- solve(system, weight * field + slope)
    move <- drop(K %*% alpha) - field
    field <- field + move / max(1, abs(move))
    if (max(abs(move)) < 1e-9) break
  }
  value <- sum(density(trend + field)) - (sum(alpha * field) + determinant(system)$modulus) / 2
  list(value = as.numeric(value), field = field, precision = solve(system, diag(weight)))
}

fit_family <- function(family, d = family_data(family),
                       model = rspde.matern(unit_square(9), nu = 0.8), ...) {
  rspde.fit(z ~ a + offset(o), d, ~ x + y, model, family, weights = d$w, ...)
}

known_field <- function(sigma = 0.8) {
  rspde.matern(unit_square(9), nu = 0.8, range = 0.4, sigma = sigma)
}

# Expectation propagation by damped parallel updates, with each row's integral on a fixed grid.
dense_propagation <- function(density, trend, K) {
  z <- seq(-8, 8, length.out = 161)
  precision <- shift <- 0 * trend
  for (sweep in 1:200) {
    system <- diag(length(trend)) + t(precision * K)
    covariance <- solve(system, K)
    field <- drop(covariance %*% shift)
    variance <- 1 / (1 / diag(covariance) - precision)
    cavity <- variance * (field / diag(covariance) - shift)
    f <- cavity + outer(sqrt(variance), z)
    mass <- exp(density(c(trend + f))) * outer(0 * trend + z[2] - z[1], dnorm(z))
    mean <- rowSums(mass * f) / rowSums(mass)
    spread <- rowSums(mass * (f - mean)^2) / rowSums(mass)
    if (max(abs(mean - field), abs(spread - diag(covariance))) < 1e-7) break
    precision <- 0.3 * precision + 0.7 * (1 / spread - 1 / variance)
    shift <- 0.3 * shift + 0.7 * (mean / spread - cavity / variance)
  }
  of_rows <- log(rowSums(mass)) +
    (log(variance / spread) + cavity^2 / variance - mean^2 / spread) / 2
  list(
    value = sum(of_rows) + (sum(shift * field) - c(determinant(system)$modulus)) / 2, field = field,
    covariance = covariance, precision = t(t(solve(t(system))) * precision), cavity = cavity,
    cavity.variance = variance, exponential = rowSums(mass * exp(f)) / rowSums(mass)
  )
}
