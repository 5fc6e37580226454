d <- matern_data(150)
mesh <- rspde.lattice(seq(-0.3, 1.3, length.out = 14), seq(-0.3, 1.3, length.out = 14))

# Generalised least squares and its likelihood, for a fit's covariance with these changes.
dense_fit <- function(fit, ..., sigma.e = sigma(fit), data = d) {
  model <- update(fit$model, ...)
  covariance <- rspde.covariance(model, data[1:2]) + diag(sigma.e^2, nrow(data))
  x <- cbind(1, data$depth)
  information <- crossprod(x, solve(covariance, x))
  beta <- drop(solve(information, crossprod(x, solve(covariance, data$z))))
  loglik <- dense_loglik(data$z - drop(x %*% beta), covariance)
  restricted <- loglik + log(2 * pi) - log(det(information)) / 2
  list(
    beta = beta, vcov = solve(information), loglik = loglik, restricted = restricted,
    covariance = covariance
  )
}

test_that("a fit is the maximum of the dense likelihood, plain or restricted", {
  for (REML in c(FALSE, TRUE)) {
    model <- rspde.matern(mesh, nu = 0.8)
    fit <- rspde.fit(z ~ depth, d, ~ x + y, model, subgrid = FALSE, REML = REML)
    value <- function(...) dense_fit(fit, ...)[[if (REML) "restricted" else "loglik"]]
    expect_true(fit$converged)
    expect_close(as.numeric(logLik(fit)), value(), 1e-7)
    expect_equal(unname(coef(fit)), dense_fit(fit)$beta)
    expect_equal(unname(vcov(fit)), dense_fit(fit)$vcov)
    expect_equal(attr(logLik(fit), "df"), 5)
    for (factor in c(0.95, 1.05)) {
      expect_lt(value(range = factor * fit$model$range), value())
      expect_lt(value(sigma = factor * fit$model$sigma), value())
      expect_lt(value(sigma.e = factor * sigma(fit)), value())
    }
  }
})

test_that("predictions are universal kriging, and conditional draws have their moments", {
  fit <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(mesh, nu = 0.8), subgrid = FALSE)
  new <- rbind(matern_data(6, seed = 2), d[1:2, ])
  dense <- dense_fit(fit)
  across <- rspde.covariance(fit$model, new[1:2], d[1:2])
  gain <- t(solve(dense$covariance, t(across)))
  left <- cbind(1, new$depth) - gain %*% cbind(1, d$depth)
  mean <- drop(gain %*% d$z + left %*% dense$beta)
  covariance <- rspde.covariance(fit$model, new[1:2]) - gain %*% t(across) +
    left %*% dense$vcov %*% t(left)
  found <- predict(fit, new, se.fit = TRUE, interval = "prediction", level = 0.9)
  expect_close(found$fit[, "fit"], mean, 1e-8)
  expect_close(found$se.fit^2, diag(covariance), 1e-8)
  expect_close(found$fit[, "upr"], mean + qnorm(0.95) * sqrt(diag(covariance) + sigma(fit)^2), 1e-8)
  draws <- as.matrix(simulate(fit, 10000, seed = 1, newdata = new, type = "link"))
  white <- backsolve(chol(covariance), draws - mean, transpose = TRUE)
  expect_close(rowMeans(white), numeric(8), 0.04)
  expect_close(tcrossprod(white) / 10000, diag(8), 0.06)
})

# The exact Matérn log-likelihood of a constant mean, at nu, range, sigma and sigma.e.
exact_profile <- function(p, data) {
  distance <- as.matrix(dist(data[intersect(c("x", "y"), names(data))]))
  covariance <- exact_matern(distance, p[1], p[2], p[3]) + diag(p[4]^2, nrow(data))
  weights <- solve(covariance, rep(1, nrow(data)))
  dense_loglik(data$z - sum(weights * data$z) / sum(weights), covariance)
}

test_that("the default fit is as good as the exact one for any layout of sites", {
  layouts <- withr::with_seed(1, list(
    scattered = scatter(130),
    clustered = scatter(13)[rep(1:13, 10), ] + rnorm(260, sd = 0.02),
    transects = cbind(runif(130), rep(1:5 / 5, 26)),
    grid = as.matrix(expand.grid(1:12 / 12, 1:11 / 12)),
    repeated = scatter(65)[rep(1:65, 2), ],
    line = scatter(130, 1)
  ))
  for (at in seq_along(layouts)) {
    loc <- layouts[[at]]
    covariance <- exact_matern(as.matrix(dist(loc)), c(0.4, 1.4)[1 + at %% 2], 0.4) +
      diag(0.04, nrow(loc))
    data <- stats::setNames(as.data.frame(loc), c("x", "y")[seq_len(ncol(loc))])
    data$z <- drop(crossprod(chol(covariance), noise(nrow(loc), at)))
    fit <- suppressWarnings(rspde.fit(z ~ 1, data, loc), classes = "fracspde_warning")
    ours <- c(coef(fit, type = "field")[1:3], sigma(fit))
    best <- nlminb(log(ours), function(t) -exact_profile(exp(t), data),
      upper = log(c(8, 100, 100, 100)), control = list(rel.tol = 1e-4)
    )
    expect_true(fit$converged)
    expect_lt(-best$objective - exact_profile(ours, data), 1, label = names(layouts)[at])
  }
})

on_a_mesh <- list(engine = "mesh")

test_that("the rainfall fit agrees with exact maximum likelihood", {
  skip_if_not_installed("fields")
  stations <- get(data("NorthAmericanRainfall", package = "fields", envir = environment()))
  rain <- data.frame(stations$x.s, z = log(stations$precip), elev = stations$elevation / 1000)
  test <- seq_len(nrow(rain)) %% 5 == 0
  fit <- rspde.fit(z ~ elev, rain[!test, ], loc = names(rain)[1:2])
  expect_close(coef(fit, type = "field")[["nu"]], 0.654, 0.002)
  expect_silent(fit <- update(fit, control = on_a_mesh))
  expect_close(coef(fit, type = "field")[["nu"]], 0.654, 0.03)
  found <- predict(fit, rain[test, ], interval = "prediction")
  expect_lte(sqrt(mean((found[, "fit"] - rain$z[test])^2)), 0.172)
  expect_close(mean(found[, "lwr"] < rain$z[test] & rain$z[test] < found[, "upr"]), 0.95, 0.03)
  expect_output(print(summary(fit)), "nu .*range .*sigma .*sigma.e .*order [0-9], relative error")
})

test_that("a search crosses whole powers in both directions", {
  for (nu in c(0.4, 2.4)) {
    data <- matern_data(250, nu, sigma.e = 0.1)
    fit <- suppressWarnings(rspde.fit(z ~ depth, data, ~ x + y, control = on_a_mesh))
    guess <- fit$guess
    guess$fields[[1]]$nu <- 2.8 - nu
    settings <- fit$settings
    settings$template <- rspde.matern(fit$model$mesh)
    again <- estimate(fit_problem(fit), list(loc = fit$loc), settings, guess)
    expect_equal(again$model$nu > 1, nu > 1)
    expect_close(again$loglik, fit$loglik, 0.3)
  }
})

test_that("the default mesh grows with a long range and refines for a smooth field", {
  first <- default_mesh(d[1:2], per.site = 1)
  long <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 0.5, range = 20))
  expect_gt(long$model$mesh$margin, 20)
  expect_gt(update(long, control = on_a_mesh)$model$mesh$margin, 20)
  smooth <- matern_data(150, nu = 2, sigma.e = 0.01)
  refined <- rspde.fit(z ~ depth, smooth, ~ x + y, rspde.matern(nu = 2),
    sigma.e = 0.01, control = on_a_mesh
  )
  expect_gt(refined$model$mesh$n, 1.5 * first$n)
})

test_that("a fit that cannot be trusted says why", {
  fit_warns <- function(pattern, ...) {
    said <- capture_warnings(fit <- rspde.fit(z ~ depth, loc = ~ x + y, ...))
    expect_match(said, pattern, all = FALSE)
    fit
  }
  expect_false(fit_warns("did not converge.*maxit", d, control = list(maxit = 1))$converged)
  fit_warns("no spatial correlation", transform(d, z = noise(150)))
  # No mesh is worth refining for a field that the data do not show.
  few <- data.frame(x = 1:4, y = 1:4, depth = c(1, 5, 2, 3), z = c(1, 3, 2, 1))
  unseen <- fit_warns("no spatial correlation", few, control = on_a_mesh)
  expect_equal(unseen$model$mesh$n, default_mesh(few[1:2], per.site = 0.75)$n)
  fit_warns("longer than the fitted range.*max.edge", d, model = rspde.matern(mesh, 1, range = 0.1))
  wave <- transform(d, z = sin(5 * x) + cos(4 * y) + noise(150) / 5)
  fit_warns("`nu` is (at its upper bound|not identified)", wave)
  smooth <- matern_data(150, nu = 2, sigma.e = 0.01)
  coarse <- rspde.matern(rspde.mesh(smooth[1:2], max.edge = 0.2, offset = 0.3), nu = 2)
  fit_warns("falls short of the exact field.*max.edge", smooth, model = coarse, sigma.e = 0.01)
})

test_that("a model with nothing to estimate still gives the fixed effects", {
  model <- rspde.matern(mesh, 1, 0.3, 1)
  fit <- rspde.fit(z ~ depth, d, ~ x + y, model, sigma.e = 0.3, subgrid = FALSE)
  expect_equal(unname(coef(fit)), dense_fit(fit)$beta)
  expect_equal(attr(logLik(fit), "df"), 2)
  expect_output(print(summary(fit)), "sigma.e +0.3")
})

test_that("a very smooth field's mesh is refined until the fit is the exact one", {
  smooth <- matern_data(400, nu = 3, sigma.e = 0.2)
  distance <- as.matrix(dist(smooth[1:2]))
  exact <- function(p) {
    covariance <- exact_matern(distance, 3, exp(p[1]), exp(p[2])) + diag(exp(2 * p[3]), 400)
    dense_loglik(smooth$z - 2 - 0.01 * smooth$depth, covariance)
  }
  at <- function(mesh) {
    model <- rspde.matern(mesh, nu = 3)
    fit <- rspde.fit(I(z - 2 - 0.01 * depth) ~ 0, smooth, ~ x + y, model, control = on_a_mesh)
    fit$parameters$estimate
  }
  refined <- at(NULL)
  best <- optim(refined, exact, method = "BFGS", control = list(fnscale = -100, reltol = 1e-6))
  expect_lt(best$value - exact(refined), 0.15)
  linear <- suppressWarnings(at(rspde.mesh(smooth[1:2])))
  expect_lt(best$value - exact(refined), (best$value - exact(linear)) / 2)
})

test_that("a short range refines the mesh for measurements, but not for a few counts", {
  rows <- transform(matern_data(60), count = rep_len(0:4, 60))
  model <- rspde.matern(nu = 1, range = 0.1, sigma = 1)
  nodes <- function(...) rspde.fit(..., data = rows, loc = ~ x + y, model = model)$model$mesh$n
  first <- rspde.mesh(rows[1:2])$n
  expect_equal(nodes(count ~ 1, family = poisson(), subgrid = FALSE), first)
  expect_gt(nodes(z ~ depth, sigma.e = 1, subgrid = FALSE), 2 * first)
  expect_gt(nodes(z ~ depth, sigma.e = 1, control = on_a_mesh), 2 * first)
})
