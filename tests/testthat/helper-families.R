# Data for the families that are not Gaussian, and a dense Laplace approximation from R's densities.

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
  ifelse(y == 0, exp(-rate), Reduce(`+`, lapply(counts, term)))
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
