# On an even mesh of the interval the eigenvectors are cosines, so the reference stays exact where
# a numerical eigendecomposition would not.
cosine_root <- function(model, loc, power) {
  n <- model$mesh$n
  wave <- seq_len(n) - 1
  lambda <- 1 + (2 * (n - 1) * sinpi(wave / (2 * (n - 1))) / model$kappa)^2
  vectors <- cospi(outer(wave, wave) / (n - 1))
  size <- sqrt(power(lambda) * ifelse(wave %in% c(0, n - 1), 1, 2)) / model$kappa^(model$nu + 0.5)
  t(t(as.matrix(rspde.basis(model$mesh, loc) %*% vectors)) * size) / model$tau
}

root_loglik <- function(y, root, sigma.e) {
  parts <- svd(root, nv = 0)
  variance <- parts$d^2 + sigma.e^2
  -sum(crossprod(parts$u, y)^2 / variance + log(2 * pi * variance)) / 2
}

test_that("the likelihood is that of the rational model, at every smoothness and order", {
  mesh <- unit_interval(501)
  loc <- scatter(200, 1)
  cases <- expand.grid(
    nu = c(0.05, 0.5 - 1e-6, 0.5, 0.5 + 1e-6, 0.8, 1.5 - 1e-6, 1.5 + 1e-6, 2.8, 4),
    m = c(1, 3, 12), method = c("covariance", "operator"), stringsAsFactors = FALSE
  )
  cases$range <- rep_len(c(0.004, 0.3, 0.3, 50), nrow(cases))
  cases$sigma.e <- rep_len(c(0.1, 1e-3, 0.1, 1e-3, 1e-3), nrow(cases))
  for (case in split(cases, seq_len(nrow(cases)))) {
    model <- rspde.matern(mesh, case$nu, case$range, 1, m = case$m, method = case$method)
    root <- cosine_root(model, loc, rational_power(model))
    y <- drop(root %*% noise(501)) + case$sigma.e * noise(200, 3)
    found <- rspde.loglik(model, y, loc, case$sigma.e)
    expect_close(found, root_loglik(y, root, case$sigma.e), 1e-6)
    if (case$method == "covariance" && case$m == 12) {
      exact <- cosine_root(model, loc, function(lambda) lambda^-(case$nu + 0.5))
      expect_close(found, root_loglik(y, exact, case$sigma.e), 0.02)
    }
  }
})

test_that("a range of 50 domains on a very fine mesh costs no accuracy", {
  loc <- scatter(100, 1)
  for (method in c("covariance", "operator")) {
    for (nu in c(0.05, 0.8)) {
      model <- rspde.matern(unit_interval(2001), nu, range = 50, sigma = 1, m = 3, method = method)
      root <- cosine_root(model, loc, rational_power(model))
      y <- drop(root %*% noise(2001)) + 0.1 * noise(100, 3)
      expect_close(rspde.loglik(model, y, loc, 0.1), root_loglik(y, root, 0.1), 1e-7)
    }
  }
})

test_that("every method is right in the plane, where the latent precision matrix fails", {
  mesh <- unit_square(15)
  loc <- scatter(100)
  for (method in c("covariance", "operator", "quadrature", "markov")) {
    for (nu in c(0.5, 1, 1.3, 2.7)) {
      model <- rspde.matern(mesh, nu, range = 5, sigma = 2, method = method)
      weights <- dense_weights(model, rational_power(model))
      covariance <- at_places(weights, mesh, loc) + diag(0.01, 100)
      y <- drop(crossprod(chol(covariance), noise(100)))
      expect_close(rspde.loglik(model, y, loc, 0.1), dense_loglik(y, covariance), 1e-6)
    }
  }
})

test_that("the default order is close to the exact discrete model in Kullback-Leibler distance", {
  mesh <- unit_square(25)
  loc <- scatter(1000)
  model <- rspde.matern(mesh, nu = 0.5, range = 0.6, sigma = 1)
  expect_lte(model$error, 0.03)
  expect_gt(update(model, m = model$m - 1)$error, 0.03)
  exact <- at_places(dense_weights(model), mesh, loc) + diag(0.01, 1000)
  ratio <- solve(rspde.covariance(model, loc) + diag(0.01, 1000), exact)
  expect_lt((sum(diag(ratio)) - 1000 - determinant(ratio)$modulus) / 2, 0.15)
})

test_that("the likelihood is continuous across a whole power", {
  loc <- scatter(100)
  at <- function(nu) rspde.loglik(rspde.matern(unit_square(20), nu, 0.3, 1), noise(100), loc, 0.5)
  expect_close(c(at(1 - 1e-6), at(1 + 1e-6)), rep(at(1), 2), 1e-3)
})

test_that("columns are replicates, NA is unobserved, and sites may repeat", {
  mesh <- unit_square(10)
  model <- rspde.matern(mesh, nu = 1, range = 0.4, sigma = 1)
  loc <- scatter(30)[c(1:30, 1:5, 1), ]
  y <- matrix(noise(36 * 4), 36)
  y[c(2, 31), 3] <- y[, 4] <- NA
  covariance <- at_places(dense_weights(model), mesh, loc) + diag(0.04, 36)
  each <- apply(y[, 1:3], 2, function(y) {
    dense_loglik(y[!is.na(y)], covariance[!is.na(y), !is.na(y)])
  })
  expect_close(rspde.loglik(model, y, loc, 0.2), sum(each), 1e-8)
  expect_equal(rspde.loglik(model, y[, 4], loc, 0.2), 0)
})

test_that("the number of threads does not change the result", {
  model <- rspde.matern(unit_square(60), nu = 0.7, range = 0.2, sigma = 1)
  results <- lapply(seq_len(most_threads), function(threads) {
    withr::local_options(fracspde.threads = threads)
    c(rspde.loglik(model, noise(500), scatter(500), 0.3), simulate(model, 9, seed = 1))
  })
  for (result in results[-1]) expect_identical(result, results[[1]])
})

test_that("a job that cannot fit in memory is refused with its size", {
  model <- rspde.matern(unit_square(60), nu = 0.7, range = 0.2, sigma = 1)
  withr::local_options(fracspde.memory = 1e6)
  expect_refusal(rspde.loglik(model, noise(5), scatter(5), 0.3), "needs about [0-9.]+ MB.*coarser")
})

test_that("bad data are named", {
  model <- rspde.matern(unit_square(5), nu = 0.5, range = 0.3, sigma = 1)
  loc <- scatter(4)
  expect_refusal(rspde.loglik(model, 1:3, loc, 0.1), "`y` has 3 values.*4 locations")
  expect_refusal(rspde.loglik(model, c(1, NaN, 3, 4), loc, 0.1), "NaN in row 2")
  expect_refusal(rspde.loglik(model, letters[1:4], loc, 0.1), "`y` must be a numeric")
  expect_refusal(rspde.loglik(model, 1:4, loc, 0), "`sigma.e`")
  expect_refusal(rspde.loglik(model, 1:4, loc), "`sigma.e` is missing")
  expect_refusal(rspde.loglik(update(model, nu = NULL), 1:4, loc, 0.1), "no value for `nu`")
  loc[3, 1] <- 2
  expect_refusal(rspde.loglik(model, 1:4, loc, 0.1), "`loc`.*row 3")
})
