x <- uneven_nodes()
A <- rSPDE.A1d(x, scatter(8, 1))
Y <- matrix(noise(16), 8)

dense_posterior <- function(covariance, A, Aprd, Y, sigma.e) {
  across <- as.matrix(Aprd %*% covariance %*% t(A))
  gain <- across %*% solve(as.matrix(A %*% covariance %*% t(A)) + diag(sigma.e^2, nrow(A)))
  list(mean = gain %*% Y, variance = diag(Aprd %*% covariance %*% t(Aprd)) - rowSums(gain * across))
}

test_that("likelihoods and kriging match dense ones, for points and for averages", {
  fem <- rSPDE.fem1d(x)
  models <- list(
    matern.operators(12, 0.1, 1.3, loc_mesh = x, m = 2),
    matern.operators(12, 0.1, 1.3, G = fem$G, C = fem$C, d = 1, type = "operator"),
    spde.matern.operators(9 + x, 0.1 + x, alpha = 0.8, loc_mesh = x),
    matern2d.operators(0.3, 0.2, 0.5, 0.7, mesh = unit_square(5))
  )
  averages <- rbind(A[1:6, ], 1 / 25, c(1, numeric(23), -1))
  for (model in models) {
    covariance <- assembled_covariance(model)
    for (B in list(A, averages)) {
      expect_equal(rSPDE.loglike(model, Y, B, 0.3), observed_loglik(covariance, B, Y, 0.3))
      found <- predict(model, B, averages[5:8, ], Y, 0.3, compute.variances = TRUE)
      expect_equal(found, dense_posterior(covariance, B, averages[5:8, ], Y, 0.3), tolerance = 1e-6)
    }
  }
})

test_that("means, gaps, unequal noise and no noise are handled", {
  model <- matern.operators(5, 0.3, 1, loc_mesh = x)
  covariance <- line_covariance(x, 5, 0.3, 1)
  centred <- Y - as.vector(A %*% x)
  expect_equal(
    rSPDE.loglike(model, Y, A, 1:8 / 9, x), observed_loglik(covariance, A, centred, 1:8 / 9)
  )
  expect_equal(
    predict(model, A, diag(25), Y, 0.3, mu = x)$mean,
    x + dense_posterior(covariance, A, diag(25), centred, 0.3)$mean
  )
  expect_equal(
    rSPDE.loglike(model, c(NA, Y[-1, 1]), A, 1), observed_loglik(covariance, A[-1, ], Y[-1, 1], 1)
  )
  spaced <- rSPDE.A1d(x, 1:8 / 9)
  expect_equal(
    predict(model, spaced, A, Y, 0, compute.variances = TRUE),
    dense_posterior(covariance, spaced, A, Y, 0),
    tolerance = 1e-6
  )
  expect_refusal(predict(model, A, A, Y), "`sigma.e` is missing")
  expect_refusal(predict(model, A[c(1, 1), ], A, 1:2, 0), "pass through the data")
  expect_refusal(rSPDE.loglike(model, Y, A[, -1], 1), "`A` must have one column for each")
  expect_refusal(rSPDE.loglike(model, Y[-1, ], A, 1), "`Y` has 7")
  expect_refusal(rSPDE.loglike(model, Y / 0, A, 1), "`Y` is")
})

test_that("draws have the right moments", {
  model <- matern.operators(5, 0.3, 1.3, loc_mesh = x, m = 4)
  draws <- simulate(model, 20000, seed = 1, kappa = 8)
  expect_relative(tcrossprod(draws) / 20000, line_covariance(x, 8, 0.3, 1.3), 0.04)
  expect_identical(simulate(model, 2, seed = 3), simulate(model, 2, seed = 3))
  for (latent in c(TRUE, FALSE)) {
    found <- withr::with_seed(1, predict(model, A, A, Y, 0.3,
      mu = 1, compute.variances = TRUE, posterior_samples = TRUE, n_samples = 10000,
      only_latent = latent
    ))
    expect_close(sapply(found$samples, rowMeans), found$mean, 0.02)
    expect_relative(apply(found$samples[[2]], 1, var), found$variance + 0.09 * !latent, 0.06)
  }
})

test_that("the likelihoods take their parameters in the documented order", {
  wanted <- observed_loglik(line_covariance(x, 5, 0.1, 2), A, Y, 0.3)
  sigma <- sqrt(gamma(1.5) / (0.1^2 * sqrt(4 * pi) * 5^3))
  model <- matern.operators(loc_mesh = x)
  varying <- spde.matern.operators(loc_mesh = x)
  build <- function(...) rSPDE.construct.matern.loglike(model, Y, A, ...)
  natural <- construct.spde.matern.loglike(varying, Y, A, nu = 1.5, log_scale = FALSE)
  found <- c(
    rSPDE.matern.loglike(model, Y, A, 0.3, nu = 1.5, kappa = 5, sigma = sigma),
    spde.matern.loglike(varying, Y, A, 0.3, nu = 1.5, kappa = 5, tau = 0.1),
    -build()(log(c(0.1, 5, 1.5, 0.3))),
    -build(parameterization = "matern")(log(c(sigma, sqrt(12) / 5, 1.5, 0.3))),
    build(0.3, sigma = sigma, log_scale = FALSE, return_negative_likelihood = FALSE)(c(5, 1.5)),
    -construct.spde.matern.loglike(varying, Y, A)(log(c(0.1, 5, 1.5, 0.3))),
    -natural(c(log(c(0.1, 5)), 0.3))
  )
  expect_equal(found, rep(wanted, 7))
  expect_refusal(build(nu = 1)(1:4), "3 numbers: tau, kappa, sigma.e")
})
