rational_error <- function(terms, x, power) {
  polynomial <- function(a) drop(outer(x, seq_along(a) - 1, "^") %*% a)
  polynomial(terms$c) / polynomial(terms$b) - x^power
}

test_that("the coefficients are those of Table 1 of Bolin and Kirchner", {
  printed <- list(
    list(b = c(1.69e-2, 8.06e-1, 2.57e-1), c = c(7.69e-2, 1)),
    list(b = c(8.08e-4, 1.98e-1, 1.07, 1.41e-1), c = c(5.30e-3, 4.05e-1, 1)),
    list(b = c(3.72e-5, 3.03e-2, 6.84e-1, 1.28, 9.17e-2), c = c(3.27e-4, 8.57e-2, 1.00, 1))
  )
  for (m in 1:3) {
    expect_equal(lapply(rspde.coefficients(0.75, m), signif, 3), printed[[m]], tolerance = 1e-12)
  }
})

test_that("the error has no leading Chebyshev coefficients, on any interval", {
  angle <- (seq_len(2000) - 0.5) * pi / 2000
  x <- 2.51 + 2.49 * cos(angle)
  for (beta in c(0.3, 1.4, 3.9)) {
    terms <- rspde.coefficients(beta, 2, interval = c(0.02, 5))
    error <- rational_error(terms, x, beta - max(1, floor(beta)))
    series <- abs(colMeans(error * cos(outer(angle, 0:6))))
    expect_lt(max(series[1:6]), 1e-12)
    expect_gt(series[7], 1e-7)
  }
})

test_that("the Remez error equioscillates, below the Chebyshev-Pade one", {
  for (beta in c(0.3, 0.75, 1.25, 2.9)) {
    for (m in c(1, 3, 8)) {
      x <- 10^seq(-(5 + m) / 2, 0, length.out = 20000)
      power <- beta - max(1, floor(beta))
      error <- rational_error(rspde.coefficients(beta, m, "remez"), x, power)
      peaks <- error[abs(error) > 0.999 * max(abs(error))]
      expect_length(rle(sign(peaks))$lengths, 2 * m + 3)
      expect_lt(max(abs(error)), max(abs(rational_error(rspde.coefficients(beta, m), x, power))))
    }
  }
})

test_that("a whole beta is exact", {
  expect_identical(rspde.coefficients(2, 1), list(b = c(0, 1, 0), c = c(0, 1)))
  expect_identical(rspde.coefficients(1, 1, "remez"), rspde.coefficients(2, 1))
})

test_that("bad arguments are named", {
  refused <- function(name, ...) {
    expect_error(rspde.coefficients(...), paste0("`", name, "`"), class = "fracspde_error")
  }
  for (beta in list(-1, NA, "a", 1:2, 1e10)) refused("beta", beta, 1)
  for (m in list(0, 1.5, 13, NULL)) refused("m", 0.75, m)
  refused("m", 0.75)
  refused("algorithm", 0.75, 1, "taylor")
  for (interval in list(1, c(0, 1), c(1, 0.1), c(NA, 1), c("a", "b"), c(1e-300, 1))) {
    refused("interval", 0.75, 1, interval = interval)
  }
  refused("interval", 0.75, 12, interval = c(1e99, 1e100))
  refused("interval", 0.75, 12, "remez", interval = c(0.99, 1))
})
