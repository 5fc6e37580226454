places <- c(0.3, 0, 0.1, 0.7, 0.1, 2)
lags <- abs(outer(places, places, `-`))
process <- function(nu, ..., loc = places) {
  matern.rational(loc = loc, nu = nu, range = 0.5, sigma = 2, ...)
}

test_that("the covariance is exact at whole powers, and nears the Matern function at others", {
  for (nu in c(0.5, 1.5, 4.5, 19.5)) {
    expect_relative(process(nu)$covariance(), exact_matern(lags, nu, 0.5, 2), 1e-11)
  }
  for (nu in c(0.3, 0.8, 2.2)) {
    exact <- exact_matern(lags, nu, 0.5, 2)
    errors <- sapply(c(1, 3, 12), function(m) max(abs(process(nu, m = m)$covariance() - exact)))
    expect_true(all(diff(errors) < 0))
    expect_lt(errors[3], 1e-5)
  }
  expect_equal(diag(process(0.2, m = 1)$covariance()), rep(4, 6))
  model <- process(0.8)
  expect_equal(model$covariance(ind = 4:3), model$covariance()[, 4:3])
  expect_equal(matern.rational.cov(dist(places), 2, model$kappa, 0.8, 2), model$covariance())
  expect_equal(matern.rational.cov(-0.2, 2, model$kappa, 0.8, 2), t(model$covariance()[1, 3]))
})

test_that("the covariance is the Fourier transform of the rational spectrum", {
  parts <- rust("fractions", alpha = 2.3, m = 2, method = "chebfun", lambda_max = 1)
  spectrum <- function(w) {
    (parts$constant + colSums(parts$residues / outer(parts$shifts, 1 + w^2, `+`))) / (1 + w^2)^2
  }
  transform <- function(h) {
    wave <- function(w) cos(w * h) * spectrum(w)
    integrate(wave, 0, 2000, rel.tol = 1e-9, subdivisions = 2000)$value
  }
  expected <- sapply(c(0, 0.5, 2), transform) * 2 / sqrt(pi) * gamma(2.3) / gamma(1.8)
  expect_relative(matern.rational.cov(c(0, 0.5, 2), 2, 1, 1.8, 1, "chebfun"), expected, 1e-7)
})

test_that("the precision of the states gives the covariance, in every layout", {
  for (nu in c(0.3, 0.5, 0.8, 2.2)) {
    model <- process(nu)
    for (ordering in c("field", "location")) {
      parts <- precision(model, ordering = ordering)
      expect_relative(parts$A %*% solve(parts$Q, t(parts$A)), model$covariance(), 1e-8)
      factors <- precision(model, ordering = ordering, ldl = TRUE)
      expect_relative(t(factors$L) %*% factors$D %*% factors$L, parts$Q, 1e-12)
      expect_equal(as.matrix(triu(factors$L)), diag(nrow(parts$Q)), ignore_attr = TRUE)
    }
  }
  expect_equal(which(precision(process(0.8), ordering = "location")$A[2, ] == 1), c(1, 2, 4))
  # The states are the process and its derivatives, whose moments follow from the Matern function.
  model <- process(2.5, loc = 0)
  k <- model$kappa^2
  moments <- 4 * rbind(c(1, 0, -k / 3), c(0, k / 3, 0), c(-k / 3, 0, k^2))
  expect_relative(solve(precision(model)$Q), moments, 1e-12)
  expect_equal(precision(model, loc = 1:2, nu = 1), precision(process(1, loc = 1:2)))
})

test_that("draws have the covariance, however near the places are", {
  near <- c(places, 0.7 + 1e-12, 0.3 + 1:3 / 1e3)
  for (nu in c(0.3, 1.2, 6.2, 19.5)) {
    model <- process(nu, loc = near)
    draws <- simulate(model, 20000, seed = 1)
    expect_relative(tcrossprod(draws) / 20000, model$covariance(), 0.035)
    expect_identical(draws[3, ], draws[5, ])
  }
  expect_identical(simulate(model, 2, seed = 1), draws[, 1:2])
  model <- process(1.5, loc = c(0, 1e-9))
  expect_equal(sd(diff(simulate(model, 20000, seed = 1))) / 1e-9, 2 * model$kappa, tolerance = 0.02)
})

test_that("defaults, updates and errors are those of the other models", {
  model <- matern.rational(loc = places)
  expect_equal(c(model$nu, model$range, model$sigma, model$m), c(0.75, 0.4, 1, 2))
  expect_equal(update(model, nu = 2)$range, 0.4)
  expect_equal(update(model, nu = 2, parameterization = "spde")$kappa, model$kappa)
  expect_output(print(model), "nu = 0.75, range = 0.4, sigma = 1")
  unplaced <- matern.rational(range = 0.4)
  expect_equal(update(unplaced, loc = places)$covariance(), model$covariance())
  expect_refusal(simulate(unplaced), "no places")
  expect_refusal(matern.rational(loc = 1), "`range` or `kappa`")
  expect_refusal(matern.rational(loc = cbind(1:3, 1:3)), "`loc` must hold one coordinate")
  expect_refusal(matern.rational(loc = c(1, NA)), "`loc`")
  expect_refusal(matern.rational(list()), "metric graphs")
  expect_refusal(matern.rational(loc = places, bc = "Neumann"), "`bc`")
  expect_refusal(matern.rational(loc = places, type_interp = "cubic"), "`type_interp`")
  expect_refusal(update(model, theta = 1), "no `theta`")
  expect_refusal(model$covariance(7), "`ind`")
  expect_refusal(precision(process(3, loc = c(0, 1e-200))), "too smooth")
  expect_refusal(matern.rational.cov("a", 2, 1, 1, 1), "`h`")
  expect_refusal(matern.rational.cov(1, 0, 1, 1, 1), "`order`")
})
