# Exact kriging of a field with mean zero, from points in which it is isotropic.
exact_kriging <- function(model, new, y, loc, sigma.e) {
  all <- exact_matern(as.matrix(dist(rbind(loc, new))), model$nu, model$range, model$sigma)
  seen <- seq_along(y)
  covariance <- all[seen, seen] + diag(sigma.e^2, length(y))
  gain <- t(solve(covariance, all[seen, -seen]))
  left <- all[-seen, -seen] - gain %*% all[seen, -seen]
  list(
    mean = drop(gain %*% y), sd = sqrt(diag(left)), left = left,
    loglik = dense_loglik(y, covariance)
  )
}

exact_draw <- function(model, loc, sigma.e) {
  covariance <- exact_matern(as.matrix(dist(loc)), model$nu, model$range, model$sigma)
  drop(crossprod(chol(covariance + diag(sigma.e^2, nrow(loc))), noise(nrow(loc))))
}

# Points at some sites, beside them, and between them.
around <- function(loc) {
  some <- loc[1:40, , drop = FALSE]
  rbind(some, some + 0.002, 0.1 + 0.8 * scatter(40, ncol(loc), 3))
}

expect_standard_errors <- function(found, exact, label = NULL) {
  off <- exp(abs(log(found / exact)))
  testthat::expect_lt(stats::quantile(off, 0.98), 1.15, label)
  testthat::expect_lt(max(off), 1.4, label)
}

test_that("kriging is near the exact one at, beside and between sites, in every dimension", {
  for (dim in 1:3) {
    loc <- scatter(c(60, 200, 150)[dim], dim)
    mesh <- default_mesh(loc, range = 0.5, per.site = c(4, 6, 2)[dim])
    for (nu in c(0.3, 0.8, 1.5)[seq_len(c(3, 3, 2)[dim])]) {
      model <- rspde.matern(mesh, nu, range = 0.5, sigma = 2, tol = 0.1)
      y <- exact_draw(model, loc, 0.1)
      exact <- exact_kriging(model, around(loc), y, loc, 0.1)
      found <- predict(model, around(loc), y, loc, 0.1, subgrid = TRUE)
      expect_standard_errors(found$sd, exact$sd, paste(dim, nu))
      expect_lt(mean(((found$mean - exact$mean) / exact$sd)^2), 0.03)
    }
  }
})

test_that("on a given mesh it is much nearer to exact kriging than the mesh alone", {
  loc <- scatter(200)
  model <- rspde.matern(rspde.lattice(-8:28 / 20, -8:28 / 20), nu = 0.4, range = 0.3, sigma = 1)
  y <- exact_draw(model, loc, 0.1)
  exact <- exact_kriging(model, around(loc), y, loc, 0.1)
  expect_standard_errors(predict(model, around(loc), y, loc, 0.1, subgrid = TRUE)$sd, exact$sd)
  expect_lt(min(predict(model, around(loc), y, loc, 0.1)$sd / exact$sd), 0.7)
  gap <- function(subgrid) abs(rspde.loglik(model, y, loc, 0.1, subgrid) - exact$loglik)
  expect_lt(gap(TRUE), 3)
  expect_gt(gap(FALSE), 30)
})

test_that("it follows a constant H, and so does the default mesh", {
  loc <- scatter(200)
  H <- matrix(c(4, 1, 1, 0.5), 2)
  stretch <- solve(chol(H))
  model <- rspde.matern(default_mesh(loc, 0.4, per.site = 4, H = H), 0.6, 0.4, 1, H = H)
  y <- exact_draw(model, loc %*% stretch, 0.1)
  exact <- exact_kriging(model, around(loc) %*% stretch, y, loc %*% stretch, 0.1)
  expect_standard_errors(predict(model, around(loc), y, loc, 0.1, subgrid = TRUE)$sd, exact$sd)
})

test_that("it holds on the sphere, and across the ends of a circle", {
  on_sphere <- function(x) cbind(1, 0.2 * x) / sqrt(1 + rowSums((0.2 * x)^2))
  loc <- on_sphere(scatter(200))
  new <- on_sphere(around(scatter(200)))
  model <- rspde.matern(default_mesh(loc, 0.08, radius = 1, per.site = 4), 0.6, 0.08, 1)
  y <- exact_draw(model, loc, 0.1)
  exact <- exact_kriging(model, new, y, loc, 0.1)
  expect_standard_errors(predict(model, new, y, loc, 0.1, subgrid = TRUE)$sd, exact$sd)

  circle <- rspde.matern(new_line_mesh(0:40 / 40, ends = rep("cyclic", 2)), 0.3, 0.2, 1)
  found <- predict(circle, c(0.999, 0.003), 1, 0.001, 0.05, subgrid = TRUE)
  expect_close(found$sd[1], found$sd[2], 0.01)
})

test_that("draws have the covariance of exact kriging, at any distance", {
  loc <- scatter(100)
  model <- rspde.matern(default_mesh(loc, 0.4, per.site = 4), nu = 0.4, range = 0.4, sigma = 1)
  d <- data.frame(loc, z = exact_draw(model, loc, 0.1))
  new <- rbind(loc[1, ], loc[1, ] + 0.001, cbind(0.5 + c(0, 0.001, 0.01, 0.1), 0.5))
  fit <- suppressWarnings(rspde.fit(z ~ 0, d, ~ X1 + X2, model, sigma.e = 0.1))
  draws <- as.matrix(simulate(fit, 4000, 1, data.frame(new), type = "link"))
  kriged <- predict(fit, data.frame(new), se.fit = TRUE)
  expect_close((rowMeans(draws) - kriged$fit) / kriged$se.fit, numeric(6), 0.06)
  expect_close(apply(draws, 1, sd) / kriged$se.fit, rep(1, 6), 0.05)
  white <- backsolve(chol(exact_kriging(model, new, d$z, loc, 0.1)$left), draws, transpose = TRUE)
  expect_close(cov(t(white)), diag(6), 0.2)
  free <- simulate(model, 4000, 1, new, subgrid = TRUE)
  prior <- exact_matern(as.matrix(dist(new)), 0.4, 0.4)
  expect_close(cov(t(backsolve(chol(prior), free, transpose = TRUE))), diag(6), 0.2)
})

test_that("every method draws with the variance that it predicts", {
  mesh <- default_mesh(scatter(30), per.site = 2)
  for (method in c("covariance", "operator", "markov")) {
    for (nu in c(0.6, 1.4)) {
      model <- rspde.matern(mesh, nu, range = 0.3, sigma = 1, method = method)
      drawn <- apply(simulate(model, 1500, 1, scatter(5), subgrid = TRUE), 1, sd)
      expect_close(drawn / rspde.sd(model, scatter(5), subgrid = TRUE), rep(1, 5), 0.07)
    }
  }
})

test_that("the likelihood is continuous as sites come together, and so are predictions", {
  model <- rspde.matern(unit_square(12), nu = 0.8, range = 0.4, sigma = 1)
  loc <- scatter(30)
  at <- function(gap) rspde.loglik(model, noise(40), rbind(loc, loc[1:10, ] + gap), 0.3, TRUE)
  expect_close(at(1e-7), at(0), 0.05)
  found <- predict(model, rbind(loc[1, ], loc[1, ] + 1e-7), noise(30), loc, 0.01, subgrid = TRUE)
  expect_close(found$sd[2] / found$sd[1], 1, 1e-3)
  expect_close(found$mean[2], found$mean[1], 1e-3)
})

test_that("revisits whose coordinates differ in the last digits measure the noise", {
  once <- matern_data(120, nu = 0.3, sigma.e = 0)
  d <- rbind(once, once[1:60, ])
  d$z <- d$z + 0.2 * noise(180)
  d[121:180, c("x", "y")] <- d[121:180, c("x", "y")] + 1e-5 * noise(120, 3)
  exact <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 0.3))
  fit <- update(exact, control = list(engine = "mesh"))
  expect_equal(sigma(exact), sqrt(mean((d$z[1:60] - d$z[121:180])^2) / 2), tolerance = 0.05)
  expect_equal(sigma(fit), sigma(exact), tolerance = 0.01)
  expect_equal(predict(fit, d), fitted(fit))
})

test_that("it is zero at a Dirichlet boundary, and does not cross a barrier", {
  model <- rspde.matern(unit_square(11), 0.4, range = 0.3, sigma = 1, boundary = "dirichlet")
  expect_lt(rspde.sd(model, cbind(0, 0.55), subgrid = TRUE), 1e-10)
  wall <- cbind(c(0.45, 0.55, 0.55, 0.45), c(-1, -1, 2, 2))
  parted <- rspde.matern(unit_square(21), 0.3, range = 0.3, sigma = 1, barrier = wall)
  across <- predict(parted, cbind(0.56, 0.5), 1, cbind(0.44, 0.5), 0.01, subgrid = TRUE)
  expect_lt(abs(across$mean), 0.03)
})

test_that("consistent mass keeps the likelihood smooth at very long ranges", {
  loc <- scatter(30, 1)
  mesh <- default_mesh(loc, range = 300, per.site = 4)
  at <- function(range) {
    rspde.loglik(rspde.matern(mesh, 0.5, range, 1), noise(30), loc, 0.5, subgrid = TRUE)
  }
  exact <- exact_matern(as.matrix(dist(loc)), 0.5, 300) + diag(0.25, 30)
  expect_close(at(300), dense_loglik(noise(30), exact), 0.02)
  expect_close(at(300 * (1 + 1e-9)), at(300), 1e-6)
})

test_that("rows without weight may lie outside the mesh", {
  d <- transform(with_value(survey(), "x", 3, 5), w = replace(rep(1, 120), 3, 0))
  model <- rspde.matern(unit_square(9), nu = 1, range = 0.3, sigma = 1)
  fit <- suppressWarnings(rspde.fit(z ~ depth, d, ~ x + y, model, weights = w))
  expect_equal(coef(fit), coef(suppressWarnings(update(fit, data = d[-3, ]))))
  expect_refusal(update(fit, weights = 0 * w), "too few")
})
