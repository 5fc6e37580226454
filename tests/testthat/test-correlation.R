test_that("the Matern correlation agrees with besselK()", {
  t <- 10^seq(-6, 2.5, by = 0.25)
  for (nu in c(0.01, 0.3, 1, 1 + 1e-9, 2.7, 10, 30)) {
    expected <- 2^(1 - nu) / gamma(nu) * t^nu * besselK(t, nu)
    expect_lt(max(abs(rust("matern_correlation", nu = nu, t = t) / expected - 1)), 1e-9)
  }
  expect_identical(rust("matern_correlation", nu = 0.7, t = c(0, 1e6)), c(1, 0))
})

test_that("the Matern correlation refuses bad input", {
  expect_error(rust("matern_correlation", nu = 0, t = 1), "`nu`", class = "fracspde_error")
  expect_error(rust("matern_correlation", nu = 1, t = NaN), "`t`", class = "fracspde_error")
})
