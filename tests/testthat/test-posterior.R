test_that("the posterior of Gaussian data is that of integration on a grid", {
  d <- matern_data(50)
  prior <- rspde.prior(range = c(0.1, 0.05), sigma = c(3, 0.05))
  fit <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 0.5), sigma.e = 0.3, prior = prior)
  posterior <- rspde.posterior(fit, seed = 1)
  grid <- expand.grid(range = exp(seq(-4, 4, by = 0.1)), sigma = exp(seq(-1.5, 2, by = 0.05)))
  x <- cbind(1, d$depth)
  at_point <- function(range, sigma) {
    V <- exact_matern(as.matrix(dist(d[1:2])), 0.5, range, sigma) + diag(0.09, 50)
    covariance <- solve(crossprod(x, solve(V, x)))
    beta <- covariance %*% crossprod(x, solve(V, d$z))
    prior <- dexp(1 / range, -0.1 * log(0.05)) / range * dexp(sigma, -log(0.05) / 3) * sigma
    value <- dense_loglik(d$z - drop(x %*% beta), V) + log(det(covariance)) / 2 + log(prior)
    c(value, log(range), log(sigma), beta[2], covariance[2, 2])
  }
  points <- mapply(at_point, grid$range, grid$sigma)
  weights <- proportions(exp(points[1, ] - max(points[1, ])))
  means <- drop(points[2:4, ] %*% weights)
  sd <- sqrt(drop((points[2:4, ] - means)^2 %*% weights) + c(0, 0, sum(weights * points[5, ])))
  found <- cbind(log(posterior[, c("range", "sigma")]), posterior[, "depth"])
  expect_each((colMeans(found) - means) / sd, 0, 0.12)
  expect_each(apply(found, 2, stats::sd) / sd, 1, 0.1)
  expect_named(summary(posterior), c("mean", "sd", "2.5 %", "50 %", "97.5 %"))
  expect_identical(rspde.posterior(fit, seed = 1), posterior)
  withr::local_pdf(NULL)
  expect_identical(plot(posterior), posterior)
})

test_that("that of counts and of a delta model is the sampler's, and serves as draws", {
  skip_if_not_installed("coda")
  d <- withr::with_seed(
    1, data.frame(u = rnorm(200), g = gl(20, 10), effect = rep(rnorm(20), each = 10))
  )
  d$count <- withr::with_seed(2, rpois(200, exp(0.5 + d$u / 2 + d$effect)))
  for (family in list(poisson(), rspde.delta(poisson()))) {
    fit <- rspde.fit(count ~ u + (1 | g), d, model = NULL, family = family)
    posterior <- quietly(rspde.posterior(fit, seed = 1))
    chains <- attr(quietly(rspde.mcmc(fit, 3000, 2, 500, seed = 1)), "diagnostics")
    found <- summary(posterior)
    expect_equal(rownames(found), rownames(chains))
    expect_each((found$mean - chains$mean) / chains$sd, 0, 0.2)
    expect_each(found$sd / chains$sd, 1, 0.15)
  }
  expect_equal(nrow(rspde.total(fit, d, draws = posterior, nsim = 20, seed = 1)), 1)
})

test_that("a flat posterior names the sampler", {
  d <- data.frame(count = withr::with_seed(1, rbinom(30, 6, 0.5)))
  fit <- silently(rspde.fit(count ~ 1, d, model = NULL, family = rspde.nbinom()))
  expect_warning(rspde.posterior(fit, seed = 1), "rspde.mcmc")
})

test_that("loo() of a regression is that of Student's predictive distributions", {
  skip_if_not_installed("loo")
  skip_if_not_installed("posterior")
  d <- matern_data(80)
  posterior <- quietly(rspde.posterior(rspde.fit(z ~ depth, d, model = NULL), seed = 1))
  peer <- lm(z ~ depth, d)
  scale <- influence(peer)$sigma / sqrt(1 - hatvalues(peer))
  expected <- sum(dt(rstudent(peer), 77, log = TRUE) - log(scale))
  for (verb in c(loo::loo, loo::waic)) {
    expect_close(suppressWarnings(verb(posterior))$estimates[1], expected, 0.4)
  }
  expect_equal(posterior::variables(posterior::as_draws(posterior)), colnames(posterior))
})
