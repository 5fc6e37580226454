# Fits of data from known models. Each estimate must lie within 3.5 of its standard errors, and
# those must be small enough for that to mean something.

expect_recovered <- function(fit, truth, largest_se) {
  se <- sqrt(diag(fit$parameters$vcov))[names(truth)]
  expect_true(fit$converged)
  expect_lt(max(abs(fit$parameters$estimate[names(truth)] - truth) / se), 3.5)
  expect_lt(max(se), largest_se)
}

# Noisy replicates of the field whose covariance at `loc` is given.
replicated <- function(loc, covariance, count, sigma.e = 0.2) {
  size <- nrow(loc)
  fields <- crossprod(chol(covariance + diag(sigma.e^2, size)), matrix(noise(size * count), size))
  colnames(loc) <- paste0("X", seq_len(ncol(loc)))
  data.frame(loc[row(fields), , drop = FALSE], value = c(fields), year = c(col(fields)))
}

test_that("an estimated H has the ranges and the angle of an exact anisotropic field", {
  loc <- scatter(250)
  turn <- matrix(c(cospi(1 / 6), sinpi(1 / 6), -sinpi(1 / 6), cospi(1 / 6)), 2)
  distance <- as.matrix(dist(loc %*% turn %*% diag(1 / c(0.5, 0.2))))
  d <- replicated(loc, exact_matern(distance, 1, 1), 12)
  fit <- rspde.fit(value ~ 1, d, ~ X1 + X2, rspde.matern(nu = 1, H = "estimate"), repl = "year")
  found <- coef(fit, "field")
  expect_close(log(found[c("range.major", "range.minor")]), log(c(0.5, 0.2)), 0.2)
  expect_close(found[["angle"]], 30, 5)
})

test_that("a sum of a long and a short field", {
  loc <- scatter(300, 1)
  distance <- as.matrix(dist(loc))
  covariance <- exact_matern(distance, 2.5, 0.5, 2) + exact_matern(distance, 0.5, 0.03, 0.7)
  model <- rspde.matern(nu = 2.5) + rspde.matern(nu = 0.5)
  fit <- rspde.fit(value ~ 1, replicated(loc, covariance, 25), ~X1, model, repl = "year")
  truth <- c(range.1 = 0.5, sigma.1 = 2, range.2 = 0.03, sigma.2 = 0.7, sigma.e = 0.2)
  expect_recovered(fit, log(truth), 0.15)
})

test_that("replicates with gaps", {
  loc <- scatter(150)
  d <- replicated(loc, exact_matern(as.matrix(dist(loc)), 1.2, 0.4), 12)
  d$value[d$year > 8 & scatter(nrow(d), 1, 4) < 0.3] <- NA
  fit <- rspde.fit(value ~ 1, d, ~ X1 + X2, repl = "year")
  expect_equal(nobs(fit), sum(!is.na(d$value)))
  expect_recovered(fit, log(c(nu = 1.2, range = 0.4, sigma = 1, sigma.e = 0.2)), 0.2)
})

test_that("data on the sphere and in three dimensions", {
  side <- seq(0, 1, length.out = 7)
  directions <- matrix(noise(900, 5), 300)
  cases <- list(
    list(mesh = rspde.globe(6), loc = directions / sqrt(rowSums(directions^2))),
    list(mesh = rspde.lattice(side, side, side), loc = scatter(300, 3))
  )
  for (case in cases) {
    weights <- dense_weights(rspde.matern(case$mesh, nu = 0.9, range = 0.8, sigma = 1))
    d <- replicated(case$loc, at_places(weights, case$mesh, case$loc), 20)
    model <- rspde.matern(case$mesh)
    fit <- rspde.fit(value ~ 1, d, ~ X1 + X2 + X3, model, repl = "year", subgrid = FALSE)
    expect_recovered(fit, log(c(nu = 0.9, range = 0.8, sigma = 1, sigma.e = 0.2)), 0.25)
  }
})
