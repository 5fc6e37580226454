test_that("with the subgrid term, increments on a lattice have the Matérn variance", {
  for (dim in 1:2) {
    mesh <- if (dim == 1) unit_interval(41) else unit_square(41)
    pair <- cbind(c(0.5, 0.525), 0.5)[, seq_len(dim), drop = FALSE]
    for (nu in c(0.2, 0.8, 1.7)) {
      model <- rspde.matern(mesh, nu, range = 0.1, sigma = 2, m = 10)
      covariance <- rspde.covariance(model, pair) + diag(subgrid_at(model, pair))
      exact <- 4 - exact_matern(0.025, nu, 0.1, 2)
      expect_equal(covariance[1, 1] - covariance[1, 2], exact, tolerance = 1e-5)
    }
  }
})

test_that("between nodes it adds the error of interpolation, in the metric of H", {
  model <- rspde.matern(unit_interval(11), nu = 0.4, range = 0.3, sigma = 1)
  gamma <- function(h) 1 - exact_matern(h, 0.4, 0.3)
  interpolation <- 2 * (0.7 * gamma(0.03) + 0.3 * gamma(0.07)) - 2 * 0.21 * gamma(0.1)
  expected <- interpolation + (0.49 + 0.09) * subgrid_at(model, 0.5)
  expect_equal(subgrid_at(model, 0.53), expected, tolerance = 1e-6)
  stretched <- update(model, H = 4, range = 0.15, sigma = sqrt(2))
  expect_equal(subgrid_at(stretched, 0.53), expected, tolerance = 1e-6)
})

test_that("observations at one site share it, in the likelihood, predictions and draws", {
  model <- rspde.matern(unit_square(8), nu = 0.3, range = 0.4, sigma = 1)
  sites <- scatter(14)
  joint <- rspde.covariance(model, sites) + diag(subgrid_at(model, sites))
  seen <- c(1:10, 1:4)
  covariance <- joint[seen, seen] + diag(0.09, 14)
  y <- noise(14)
  loglik <- rspde.loglik(model, y, sites[seen, ], 0.3, subgrid = TRUE)
  expect_close(loglik, dense_loglik(y, covariance), 1e-8)

  new <- c(1, 7, 11:14)
  gain <- t(solve(covariance, joint[seen, new]))
  left <- joint[new, new] - gain %*% joint[seen, new]
  found <- predict(model, sites[new, ], y, sites[seen, ], 0.3, subgrid = TRUE)
  # At a new site the subgrid term fills up to the field's variance of one, and no further.
  most <- c(Inf, Inf, pmax(diag(left)[-(1:2)] - subgrid_at(model, sites[11:14, ]), 1))
  expect_equal(found, list(mean = drop(gain %*% y), sd = sqrt(pmin(diag(left), most))))

  table <- data.frame(x = sites[, 1], y = sites[, 2])
  data <- cbind(table[seen, ], z = y)
  fit <- suppressWarnings(rspde.fit(z ~ 0, data, ~ x + y, model, sigma.e = 0.3))
  draws <- unname(as.matrix(simulate(fit, 10000, 1, table[c(new, 11), ], type = "link")))
  expect_equal(draws[7, ], draws[3, ])
  white <- backsolve(chol(left), draws[1:6, ] - found$mean, transpose = TRUE)
  expect_close(tcrossprod(white) / 10000, diag(6), 0.06)
  free <- simulate(model, 10000, 1, sites, subgrid = TRUE)
  expect_close(tcrossprod(backsolve(chol(joint), free, transpose = TRUE)) / 10000, diag(14), 0.06)
})

test_that("in cells longer than the range, a prediction has the field's own variance", {
  model <- rspde.matern(unit_square(4), nu = 1, range = 0.05, sigma = 2)
  found <- predict(model, scatter(20), NA, cbind(0, 0), 0.1, subgrid = TRUE)
  expect_close(found$sd, rep(2, 20), 0.02)
})

# The mean semivariogram from each of `nodes` to its neighbours, weighted by the stiffness matrix.
mean_semivariogram <- function(covariance, stiffness, nodes) {
  gamma <- outer(diag(covariance), diag(covariance), `+`) / 2 - covariance
  (-rowSums(stiffness * gamma) / diag(stiffness))[nodes]
}

test_that("on uneven cells it gives a rough field the Matérn increments", {
  mesh <- rspde.mesh(scatter(40), max.edge = c(0.15, 0.5), offset = c(0.1, 0.6))
  points <- mesh$loc[, 1:2]
  inner <- which(rowSums(abs(points - 0.5) < 0.5) == 2)
  stiffness <- as.matrix(rspde.fem(mesh)$g1)
  for (nu in c(0.1, 0.4)) {
    model <- rspde.matern(mesh, nu, range = 0.5, sigma = 1)
    exact <- mean_semivariogram(exact_matern(as.matrix(dist(points)), nu, 0.5), stiffness, inner)
    error <- function(model) {
      covariance <- dense_weights(model) + diag(subgrid_at(model, points))
      sqrt(mean((mean_semivariogram(covariance, stiffness, inner) / exact - 1)^2))
    }
    expect_lt(error(model), 0.02)
    expect_lt(error(model), error(replace(model, "format", 1L)) / 2)
  }
})

test_that("it allows for a lattice whose cells are long in the metric of H", {
  mesh <- unit_square(41)
  model <- rspde.matern(mesh, 0.3, range = 0.1, sigma = 1, H = diag(c(2, 0.5)), m = 10)
  star <- 0.5 + 0.025 * cbind(c(0, 1, 0), c(0, 0, 1))
  exact <- 1 - exact_matern(0.025 / sqrt(c(2, 0.5)), 0.3, 0.1)
  error <- function(model) {
    covariance <- rspde.covariance(model, star) + diag(subgrid_at(model, star))
    abs(sum(c(0.8, 0.2) * (covariance[1, 1] - covariance[1, -1] - exact)))
  }
  expect_lt(error(model), error(replace(model, "format", 1L)) / 3)
})

test_that("boundaries, barriers and smooth fields keep the term of the square lattice", {
  axis <- c(0, 0.1, 0.3, 0.35, 0.6, 1)
  mesh <- rspde.lattice(axis, axis)
  change <- function(at, ...) {
    model <- rspde.matern(mesh, range = 0.5, sigma = 1, ...)
    abs(subgrid_at(model, at) - subgrid_at(replace(model, "format", 1L), at))
  }
  expect_gt(change(cbind(0.3, 0.6), nu = 0.3), 1e-3)
  expect_lt(change(cbind(0, 0.6), nu = 0.3), 1e-6)
  expect_lt(change(cbind(0.3, 0.6), nu = 0.3, barrier = 1:50), 1e-6)
  expect_equal(change(cbind(0.3, 0.6), nu = 1.5), 0)
})

test_that("places round a node share its term with the data there", {
  mesh <- unit_square(8)
  model <- rspde.matern(mesh, nu = 0.2, range = 0.8, sigma = 1)
  nodes <- c(19, 20, 28, 37, 45)
  seen <- rbind(mesh$loc[nodes, 1:2], c(0.8, 0.2))
  new <- rbind(seen[1:2, ], seen[c(1, 1, 3, 6), ] + 0.01 * c(1, -2, 4, 1, 2, 1, -3, 1))
  sites <- rbind(seen, new[-(1:2), ])
  shares <- as.matrix(rspde.basis(mesh, sites))[, nodes]
  effects <- shares %*% (subgrid_at(model, seen[1:5, ]) * t(shares))
  diag(effects) <- subgrid_at(model, sites)
  joint <- rspde.covariance(model, sites) + effects
  at <- c(1:2, 7:10)
  y <- noise(6)
  gain <- t(solve(joint[1:6, 1:6] + diag(0.09, 6), joint[1:6, at]))
  left <- joint[at, at] - gain %*% joint[1:6, at]
  found <- predict(model, new, y, seen, 0.3, subgrid = TRUE)
  expect_equal(found, list(mean = drop(gain %*% y), sd = pmin(sqrt(diag(left)), 1)))

  data <- data.frame(seen, z = y)
  fit <- suppressWarnings(rspde.fit(z ~ 0, data, ~ X1 + X2, model, sigma.e = 0.3))
  draws <- unname(as.matrix(simulate(fit, 10000, 1, data.frame(new), type = "link")))
  white <- backsolve(chol(left), draws - found$mean, transpose = TRUE)
  expect_close(tcrossprod(white) / 10000, diag(6), 0.06)
})

test_that("revisits whose coordinates differ in the last digits measure the noise", {
  once <- matern_data(120, nu = 0.3, sigma.e = 0)
  exact <- rbind(once, once[1:60, ])
  exact$z <- exact$z + 0.2 * noise(180)
  jittered <- exact
  jittered[121:180, c("x", "y")] <- exact[121:180, c("x", "y")] + 1e-5 * noise(120, 3)
  spread <- sqrt(mean((exact$z[1:60] - exact$z[121:180])^2) / 2)
  for (mesh in list(NULL, unit_square(15))) {
    fit <- rspde.fit(z ~ depth, jittered, ~ x + y, rspde.matern(mesh, nu = 0.3))
    expect_equal(sigma(fit), spread, tolerance = 0.05)
    expect_close(fit$loglik, update(fit, data = exact)$loglik, 0.3)
    expect_equal(predict(fit, jittered), fitted(fit))
    expect_equal(augment(fit)$x, jittered$x)
  }
})

test_that("rows without weight may lie outside the mesh", {
  d <- transform(with_value(survey(), "x", 3, 5), w = replace(rep(1, 120), 3, 0))
  model <- rspde.matern(unit_square(9), nu = 1, range = 0.3, sigma = 1)
  fit <- rspde.fit(z ~ depth, d, ~ x + y, model, weights = w)
  expect_equal(coef(fit), coef(update(fit, data = d[-3, ])))
  expect_refusal(update(fit, weights = 0 * w), "too few")
})
