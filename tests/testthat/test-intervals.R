half_widths <- function(fit, ...) unname(apply(confint(fit, ...), 1, diff)) / 2

test_that("without a field, the intervals of a few rows are near those of lm()", {
  d <- survey()[1:14, ]
  model <- rspde.matern(unit_square(9), nu = 1, range = 0.3, sigma = 1e-6)
  plain <- half_widths(lm(z ~ depth, d))
  fit <- rspde.fit(z ~ depth, d, ~ x + y, model)
  expect_equal(half_widths(fit), plain, tolerance = 0.01)
  expect_equal(half_widths(update(fit, REML = TRUE)), plain, tolerance = 0.01)
  expect_equal(confint(fit, adjust = FALSE), confint.default(fit))
  expect_lt(max(half_widths(fit, adjust = FALSE) / plain), 0.85)
})

# The adjusted half-width of the intercept, from `covariance(range, sigma)` of the effects.
dense_half_width <- function(fit, covariance) {
  at <- function(step) {
    given <- do.call(covariance, as.list(coef(fit, "field")[c("range", "sigma")] * exp(step)))
    c(log(det(given)), log(given[1, 1]))
  }
  slopes <- apply(diag(1e-4, 2), 2, function(step) at(step) - at(-step)) / 2e-4
  products <- slopes %*% fit$parameters$vcov[1:2, 1:2] %*% t(slopes)
  inflation <- exp(products[1, 2] / 2)
  sqrt(vcov(fit)[1, 1] * inflation) * qt(0.975, 2 / products[2, 2] / inflation)
}

test_that("the adjustment is that of a dense calculation, for measurements and for counts", {
  model <- rspde.matern(unit_square(17), nu = 1)
  field <- function(d, ...) rspde.covariance(update(model, ...), d[c("x", "y")])

  d <- matern_data(150, nu = 1, range = 0.2)
  fit <- rspde.fit(z ~ depth, d, ~ x + y, model, sigma.e = 0.4, subgrid = FALSE)
  x <- model.matrix(fit)
  gls <- function(...) solve(crossprod(x, solve(field(d, ...) + diag(0.16, 150), x)))
  expect_equal(half_widths(fit)[1], dense_half_width(fit, gls), tolerance = 0.01)
  expect_gt(half_widths(fit)[1], 1.05 * half_widths(fit, adjust = FALSE)[1])

  d <- family_data(poisson(), 150)
  fit <- fit_family(poisson(), d, model, subgrid = FALSE)
  x <- model.matrix(fit)
  laplace <- function(...) {
    density <- row_densities(poisson(), NULL, d$z, d$w)
    found <- dense_laplace(density, drop(x %*% coef(fit)) + d$o, field(d, ...))
    solve(crossprod(x, found$precision %*% x))
  }
  expect_equal(half_widths(fit)[1], dense_half_width(fit, laplace), tolerance = 0.02)
})

test_that("that of presences leaves out the common scale of their effects", {
  d <- matern_data(200, nu = 1, range = 0.3)
  d$present <- withr::with_seed(1, rbinom(200, 1, plogis(2 * (d$z - mean(d$z)))))
  fit <- silently(rspde.fit(present ~ depth, d, ~ x + y, rspde.matern(nu = 1), binomial()))
  x <- model.matrix(fit)
  relative <- function(...) {
    density <- row_densities(binomial(), NULL, d$present, rep(1, 200))
    K <- exact_matern(as.matrix(dist(d[1:2])), 1, ...)
    precision <- dense_propagation(density, drop(x %*% coef(fit)), K)$precision
    solve(crossprod(x, precision %*% x)) * sum(diag(precision))
  }
  expect_equal(half_widths(fit)[1], dense_half_width(fit, relative), tolerance = 0.02)
  expect_gt(half_widths(fit)[1], 1.05 * half_widths(fit, adjust = FALSE)[1])
})

test_that("known parameters, aliased effects and bad arguments are handled", {
  expect_equal(confint(quick_fit()), confint.default(quick_fit()))
  d <- transform(survey(), double = 2 * depth)
  fit <- rspde.fit(z ~ depth + double + gear, d, ~ x + y, rspde.matern(unit_square(9), nu = 1))
  expect_equal(confint(fit)[-3, ], confint(update(fit, z ~ depth + gear)), tolerance = 1e-4)
  expect_equal(unname(confint(fit)[3, ]), c(NA_real_, NA_real_))
  expect_equal(nrow(confint(update(fit, z ~ 0))), 0)
  expect_refusal(confint(fit, adjust = "yes"), "`adjust`")
})
