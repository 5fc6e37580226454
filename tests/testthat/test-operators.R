# Every kind of model against a dense spectral calculation of the exact discrete model.

# The stiffness matrix of triangles in the plane, with `tensor(centre)` on each.
dense_stiffness <- function(mesh, tensor) {
  stiffness <- matrix(0, mesh$n, mesh$n)
  for (cell in asplit(mesh$graph$tv, 1)) {
    corners <- cbind(1, mesh$loc[cell, 1:2])
    slopes <- solve(corners)[-1, ]
    local <- crossprod(slopes, tensor(colMeans(corners)[-1]) %*% slopes) * abs(det(corners)) / 2
    stiffness[cell, cell] <- stiffness[cell, cell] + local
  }
  stiffness
}

expect_dense <- function(model, weights, loc, within) {
  mesh <- model$mesh
  sites <- loc[1:30, , drop = FALSE]
  newloc <- loc[-(1:30), , drop = FALSE]
  covariance <- at_places(weights, mesh, sites)
  size <- sqrt(mean(diag(covariance)))
  noisy <- covariance + diag((0.2 * size)^2, 30)
  y <- drop(crossprod(chol(noisy), noise(30)))
  expect_close(rspde.covariance(model, sites), covariance, within * max(covariance))
  # A relative error e in every eigenvalue moves a log-density by at most e (n + y' V^-1 y) / 2.
  bound <- within * (30 + sum(y * solve(noisy, y))) / 2
  expect_close(rspde.loglik(model, y, sites, 0.2 * size), dense_loglik(y, noisy), bound)
  found <- predict(model, newloc, y, sites, 0.2 * size)
  expected <- dense_kriging(weights, mesh, newloc, y, sites, 0.2 * size)
  expect_close(found$sd / expected$sd, rep(1, nrow(newloc)), within)
  expect_close(found$mean / expected$sd, expected$mean / expected$sd, 6 * within)
}

# Each method must equal its own rational function, and the exact power within its stated error.
expect_operator <- function(mesh, loc, ..., stiffness = NULL, free = TRUE) {
  for (method in c("covariance", "operator", "quadrature", "markov")) {
    for (nu in c(0.4, 1.7)) {
      model <- rspde.matern(mesh, nu = nu, method = method, tol = 1e-4, ...)
      expect_dense(model, dense_weights(model, rational_power(model), stiffness, free), loc, 1e-7)
      if (method == "covariance") expect_lte(model$error, 1.01e-4)
      if (model$error < 0.5) {
        exact <- dense_weights(model, NULL, stiffness, free)
        expect_dense(model, exact, loc, model$error / (1 - model$error) + 1e-7)
      }
    }
  }
}

square <- unit_square(9)
spots <- scatter(40)

test_that("parameters that vary in space", {
  expect_operator(square, spots, kappa = function(s) 2 + 9 * s[, 1], tau = exp(square$loc[, 2]))
  range <- 0.2 + square$loc[, 1]
  sigma <- 1 + square$loc[, 2]^2
  model <- rspde.matern(square, nu = 0.6, range = range, sigma = sigma, tol = 1e-6)
  own <- list(mesh = square, nu = 0.6, kappa = sqrt(4.8) / range)
  own$tau <- 1 / (sigma * own$kappa^0.6 * sqrt(4 * pi * 0.6))
  expect_dense(model, dense_weights(own), spots, 2e-6)
})

test_that("a constant and a varying H", {
  constant <- matrix(c(2, 0.7, 0.7, 0.6), 2)
  swirl <- function(s) diag(0.3, 2) + 3 * tcrossprod(c(0.5 - s[2], s[1] - 0.5))
  expect_operator(square, spots,
    range = 0.5, sigma = 1, H = constant, stiffness = dense_stiffness(square, function(s) constant)
  )
  expect_operator(square, spots,
    range = 0.5, sigma = 1, H = swirl, stiffness = dense_stiffness(square, swirl)
  )
})

test_that("a barrier, as a polygon or as triangles", {
  wall <- cbind(c(3, 5, 5, 3), c(0, 0, 6, 6)) / 8
  inside <- function(s) s[1] > 3 / 8 && s[1] < 5 / 8 && s[2] < 6 / 8
  stiffness <- dense_stiffness(square, function(s) diag(if (inside(s)) 0.01 else 1, 2))
  expect_operator(square, spots, range = 0.7, sigma = 1, barrier = wall, stiffness = stiffness)
  cells <- which(apply(square$graph$tv, 1, function(cell) inside(colMeans(square$loc[cell, ]))))
  model <- rspde.matern(square, nu = 1, range = 0.7, sigma = 1, barrier = cells)
  expect_dense(model, dense_weights(model, NULL, stiffness), spots, 1e-8)
})

test_that("Dirichlet boundaries", {
  interior <- function(mesh) rowSums(mesh_nodes(mesh) %% 1 == 0) == 0
  for (mesh in list(unit_interval(30), square)) {
    expect_operator(mesh, 0.2 + 0.6 * scatter(40, mesh_dim(mesh)),
      range = 0.5, sigma = 1, boundary = "dirichlet", free = interior(mesh)
    )
  }
})

test_that("the circle, and splines of degree 2", {
  knots <- seq(0, 1, length.out = 25)^1.3
  for (kind in Map(list, c(1L, 2L, 2L, 2L), c("cyclic", "cyclic", "neumann", "dirichlet"))) {
    mesh <- new_line_mesh(knots, kind[[1]], rep(kind[[2]], 2))
    expect_operator(mesh, scatter(40, 1), range = 0.3, sigma = 2)
  }
})

test_that("the sphere and three dimensions", {
  directions <- matrix(noise(120, 5), 40)
  loc <- 2 * directions / sqrt(rowSums(directions^2))
  expect_operator(rspde.globe(3, 2), loc, range = 2, sigma = 1)
  side <- seq(0, 1, length.out = 4)
  expect_operator(rspde.lattice(side, side, side), scatter(40, 3), range = 0.8, sigma = 1)
})

test_that("a sum of fields of different methods", {
  long <- rspde.matern(square, nu = 2.3, range = 1.5, sigma = 1, tol = 1e-5)
  short <- update(long, nu = 0.3, range = function(s) 0.2 + s[, 2] / 5, sigma = 0.5)
  expect_dense(long + short, dense_weights(long) + dense_weights(short), spots, 2e-5)
  other <- update(short, method = "operator", m = 2)
  weights <- dense_weights(long, rational_power(long)) + dense_weights(other, rational_power(other))
  expect_dense(long + other, weights, spots, 1e-7)
})

test_that("on the sphere the covariance approaches the Legendre series", {
  angles <- c(0.3, 0.6, 1, 2, 3)
  degrees <- 0:3000
  legendre <- matrix(1, length(degrees), length(angles))
  legendre[2, ] <- cos(angles)
  for (l in degrees[-(1:2)]) {
    legendre[l + 1, ] <- (2 - 1 / l) * cos(angles) * legendre[l, ] - (1 - 1 / l) * legendre[l - 1, ]
  }
  series <- colSums(legendre * (2 * degrees + 1) / (4 * pi) * (4 + degrees * (degrees + 1))^-1.8)
  errors <- vapply(c(4, 8, 16, 32), function(subdivisions) {
    model <- rspde.matern(rspde.globe(subdivisions), nu = 0.8, kappa = 2, tau = 1, tol = 1e-5)
    found <- rspde.covariance(model, cbind(10, 90 - angles * 180 / pi), cbind(0, 90))
    max(abs(found - series)) / series[1]
  }, 0)
  expect_true(all(diff(errors) < 0))
  expect_lt(errors[4], errors[1] / 8)
  expect_lt(errors[4], 1e-3)
})

test_that("a wrong H or kappa is named with its place", {
  build <- function(..., kappa = 3) rspde.matern(square, nu = 1, kappa = kappa, tau = 1, ...)
  expect_refusal(build(H = function(s) diag(c(1, 0.9 - s[1]))), "definite at .0\\.9[0-9]*, 0\\.0")
  expect_refusal(build(H = matrix(c(1, 2, 2, 1), 2)), "positive definite")
  expect_refusal(build(H = function(s) diag(if (s[2] > 0.9) NA else 1, 2)), "at \\(.*, 0\\.9")
  for (wrong in c(0, NA)) {
    expect_refusal(build(kappa = replace(rep(1, 81), 11, wrong)), "node 11, .*\\(0.125, 0.125\\)")
  }
})
