test_that("the two parameterisations agree with the closed form", {
  model <- rspde.matern(unit_square(5), nu = 0.7, range = 0.3, sigma = 2)
  expect_equal(model$kappa, sqrt(5.6) / 0.3)
  expect_equal(model$tau^2, gamma(0.7) / (4 * gamma(1.7) * 4 * pi * model$kappa^1.4))
  other <- rspde.matern(model$mesh, nu = 0.7, kappa = model$kappa, tau = model$tau)
  expect_equal(c(other$range, other$sigma), c(0.3, 2))
})

test_that("update() keeps what was given, and chooses the order again", {
  model <- rspde.matern(unit_square(20), nu = 0.5, range = 0.3, sigma = 2)
  expect_equal(update(model, nu = 1.2), rspde.matern(model$mesh, 1.2, 0.3, 2))
  expect_equal(update(model, kappa = 4)$range, 0.5)
  expect_equal(update(model, nu = 1)$m, 0)
  expect_gt(update(model, range = 30)$m, model$m)
  expect_equal(update(model, method = "operator")$m, 1)
  expect_refusal(update(model, rnage = 1), "`rnage`")
})

test_that("the covariance errors are those of the paper's Table 2", {
  printed <- rbind(
    "57" = c(1.849, 1.339, 1.415, 2.259, 2.173, 2.147),
    "85" = c(1.720, 0.757, 0.807, 0.953, 0.928, 0.921),
    "115" = c(1.559, 0.526, 0.501, 0.509, 0.498, 0.494)
  )
  for (size in rownames(printed)) {
    mesh <- unit_square(as.numeric(size))
    nodes <- mesh$loc[, 1:2]
    error <- function(nu, m) {
      model <- rspde.matern(mesh, nu, range = 0.1, sigma = 1, m = m, method = "operator")
      exact <- exact_matern(sqrt(rowSums((nodes - 0.5)^2)), nu, 0.1)
      100 * sqrt(sum((rspde.covariance(model, nodes, cbind(0.5, 0.5)) - exact)^2) / sum(exact^2))
    }
    found <- mapply(error, nu = c(0.5, 0.5, 0.5, 3, 5, 7), m = c(1:3, 1, 1, 1))
    expect_close(found / printed[size, ], rep(1, 6), 0.005)
  }
})

test_that("the operator method uses the coefficients of rspde.coefficients()", {
  model <- rspde.matern(unit_square(5), nu = 0.5, range = 1, sigma = 1, m = 2, method = "operator")
  table <- rspde.coefficients(0.75, 2)
  lambda <- c(1, 7, 300)
  root <- outer(lambda, 2:0, `^`) %*% table$c / outer(lambda, 3:0, `^`) %*% table$b
  expect_equal(rational_power(model)(lambda), drop(root)^2)
})

test_that("covariances, kriging and the sparse matrices agree with a dense calculation", {
  mesh <- unit_square(7)
  loc <- scatter(25)
  newloc <- scatter(9, seed = 5)
  for (method in c("covariance", "operator", "quadrature", "markov")) {
    for (nu in c(0.4, 1, 1.6, 2.3)) {
      model <- rspde.matern(mesh, nu, 0.3, 1.5, method = method, m = if (method != "markov") 2)
      weights <- dense_weights(model, rational_power(model))
      across <- at_places(weights, mesh, newloc, loc)
      expect_close(rspde.covariance(model, newloc, loc), across, 1e-9)
      expect_close(rspde.covariance(model, loc, newloc), t(across), 1e-9)
      expect_equal(
        predict(model, newloc, noise(25), loc, 0.05),
        dense_kriging(weights, mesh, newloc, noise(25), loc, 0.05),
        tolerance = 1e-8
      )
      parts <- rspde.matrices(model)
      expect_close(as.matrix(parts$Pr %*% solve(parts$Q, t(parts$Pr))), weights, 1e-6)
      if (method == "operator") {
        expect_equal(as.matrix(t(parts$Pl) %*% solve(parts$C, parts$Pl)), as.matrix(parts$Q))
      }
    }
  }
})

test_that("kriging takes replicates with gaps, and gives the prior for one without data", {
  model <- rspde.matern(unit_interval(40), nu = 0.3, range = 0.3, sigma = 1)
  loc <- scatter(10, 1)
  y <- cbind(noise(10), replace(noise(10, 3), 1:4, NA), NA)
  found <- predict(model, c(0.2, 0.7), y, loc, 0.1)
  second <- predict(model, c(0.2, 0.7), y[-(1:4), 2], loc[-(1:4)], 0.1)
  expect_equal(list(mean = found$mean[, 2], sd = found$sd[, 2]), second)
  expect_equal(found$mean[, 3], c(0, 0))
  expect_equal(found$sd[, 3]^2, diag(rspde.covariance(model, c(0.2, 0.7))))
})

test_that("draws have the model's covariance", {
  mesh <- unit_interval(12)
  for (method in c("covariance", "operator", "quadrature", "markov")) {
    for (nu in c(0.2, 0.5, 0.9, 1.8, 2.9)) {
      model <- rspde.matern(mesh, nu, range = 0.4, sigma = 1, method = method)
      root <- chol(dense_weights(model, rational_power(model)))
      white <- backsolve(root, simulate(model, nsim = 20000, seed = 1), transpose = TRUE)
      # Five standard errors of a variance.
      expect_close(tcrossprod(white) / 20000, diag(12), 0.05)
    }
  }
})

test_that("a seed repeats the draws and spares the caller's stream", {
  model <- rspde.matern(unit_square(6), nu = 0.5, range = 0.3, sigma = 1)
  withr::local_seed(3)
  before <- globalenv()$.Random.seed
  draws <- simulate(model, 3, seed = 1)
  expect_identical(globalenv()$.Random.seed, before)
  expect_equal(simulate(model, 2, seed = 1), draws[, 1:2])
  expect_false(identical(simulate(model), simulate(model)))
  loc <- scatter(4)
  expect_equal(simulate(model, 3, 1, loc), as.matrix(rspde.basis(model$mesh, loc) %*% draws))
})

test_that("bad parameters are named", {
  mesh <- unit_square(5)
  expect_refusal(rspde.matern(mesh, range = -1), "`range` must be one positive")
  expect_refusal(rspde.matern(mesh, nu = NaN), "`nu`")
  expect_refusal(rspde.matern(mesh, range = 1, kappa = 1), "`range` or `kappa`")
  expect_refusal(rspde.matern(mesh, m = 13), "`m`")
  expect_refusal(rspde.matern(mesh, method = "exact"), "`method`")
  expect_refusal(rspde.matern(mesh, sigma = 1:3), "each of the 25 nodes")
  expect_refusal(rspde.matern(mesh, 0.5, range = 1e9, sigma = 1), "shorter `range`")
  expect_refusal(simulate(rspde.matern(nu = 1, range = 1, sigma = 1)), "no mesh")
  expect_refusal(simulate(rspde.matern(mesh, 1, 1, 1), nsims = 2), "`nsims`")
})

test_that("printing states the order and its error", {
  model <- rspde.matern(unit_square(5), nu = 0.5, range = 0.3, sigma = 1, m = 2)
  expect_output(print(model), "25 nodes.*nu: 0.5; range: 0.3; sigma: 1.*order 2, relative error")
  expect_output(print(rspde.matern()), "without a mesh.*nu: to estimate")
})
