by_engine <- function(engine, formula, data, ..., loc = ~ x + y) {
  rspde.fit(formula, data, loc, ..., control = list(engine = engine))
}

field_covariance <- function(field, points) {
  if (!is.null(field$H)) points <- points %*% solve(chol(field$H))
  exact_matern(as.matrix(dist(points)), field$nu, field$range, field$sigma)
}

test_that("the exact engine has the dense likelihood and universal kriging, for sums and H", {
  d <- matern_data(130)
  seen <- 1:110
  d[111:115, 1:2] <- d[1:5, 1:2] + c(0, 0, 1e-4, 1e-3, 0.01)
  model <- rspde.matern(nu = 0.7, H = "estimate") + rspde.matern(nu = 2.5, range = 1, sigma = 0.3)
  fit <- suppressWarnings(by_engine("exact", z ~ depth, d[seen, ], model))
  all <- Reduce(`+`, lapply(fit$model$fields, field_covariance, as.matrix(d[1:2])))
  covariance <- all[seen, seen] + diag(sigma(fit)^2, 110)
  x <- cbind(1, d$depth)
  expect_close(fit$loglik, dense_loglik(d$z[seen] - x[seen, ] %*% coef(fit), covariance), 1e-8)
  dense <- universal_kriging(
    d$z[seen], x[seen, ], covariance, x[-seen, ], all[-seen, seen], diag(all)[-seen]
  )
  expect_equal(predict(fit, d[-seen, ], se.fit = TRUE)[1:2], dense, tolerance = 1e-7)
})

test_that("it reaches the maximum of the dense likelihood, in every dimension and on the sphere", {
  d <- cbind(matern_data(100), h = scatter(100, 1, 4))
  sites <- list(~x, ~ x + y, ~ x + y + h)
  fits <- lapply(sites, function(loc) {
    suppressWarnings(by_engine("auto", z ~ depth, d, rspde.matern(nu = 0.8), loc = loc))
  })
  if (requireNamespace("sf", quietly = TRUE)) {
    globe <- sf::st_as_sf(transform(d, x = 40 * x, y = 40 * y), coords = 1:2, crs = 4326)
    fits <- c(fits, list(rspde.fit(z ~ depth, globe, model = rspde.matern(nu = 0.8))))
  }
  for (fit in fits) {
    expect_identical(fit$engine, "exact")
    dense <- function(logs) {
      covariance <- exact_matern(as.matrix(dist(fit$loc)), 0.8, exp(logs[1]), exp(logs[2]))
      dense_loglik(d$z - fit$x %*% coef(fit), covariance + diag(exp(2 * logs[3]), 100))
    }
    start <- log(c(fit$model$range, fit$model$sigma, sigma(fit)))
    expect_close(dense(start), fit$loglik, 1e-8)
    expect_lt(optim(start, dense, control = list(fnscale = -1))$value - fit$loglik, 0.01)
  }
})

test_that("it has the dense Laplace approximation for every family", {
  for (family in test_families) {
    d <- family_data(family)
    model <- rspde.matern(nu = 0.7, range = 0.3, sigma = 0.8)
    fit <- suppressWarnings(fit_family(family, d, model, control = by_laplace))
    trend <- coef(fit)[1] + coef(fit)[2] * d$a + d$o
    densities <- row_densities(family, family_values(fit), d$z, d$w)
    dense <- dense_laplace(densities, trend, field_covariance(fit$model, as.matrix(d[1:2])))
    expect_close(fit$loglik, dense$value, 1e-5)
    expect_close(predict(fit), trend + dense$field, 1e-5)
  }
})

test_that("its draws have the kriging variance, for few targets and for many", {
  fit <- rspde.fit(z ~ 1, matern_data(80), ~ x + y, rspde.matern(nu = 1.2))
  for (side in c(5, 56)) {
    grid <- expand.grid(x = 1:side / side, y = 1:side / side)
    kriged <- predict(fit, grid, se.fit = TRUE)
    white <- (as.matrix(simulate(fit, 1000, 1, grid, type = "link")) - kriged$fit) / kriged$se.fit
    expect_close(rowMeans(white), numeric(side^2), 0.14)
    expect_close(apply(white, 1, sd), rep(1, side^2), 0.1)
  }
})

test_that("both engines give standard errors with no floor for counts near 100,000", {
  d <- matern_data(150, nu = 0.8, sigma.e = 0)
  d$n <- withr::with_seed(1, rpois(150, 1e5 * exp(0.3 * (d$z - 2 - 0.01 * d$depth))))
  prior <- exact_matern(as.matrix(dist(d[1:2])), 0.8, 0.3, 0.3)
  dense <- sqrt(diag(solve(solve(prior) + diag(d$n))))
  for (engine in c("exact", "mesh")) {
    fit <- by_engine(engine, n ~ 1, d, rspde.matern(nu = 0.8, range = 0.3, sigma = 0.3), poisson())
    expect_close(predict(fit, se.fit = TRUE)$se.fit / dense, rep(1, 150), 0.01)
  }
})

test_that("`auto` is exact where that can be and is quick, and the summary says what ran", {
  d <- matern_data(100)
  engine <- function(...) suppressWarnings(rspde.fit(z ~ 1, d, ~ x + y, ...))$engine
  field <- function(...) rspde.matern(nu = 1, range = 0.3, ...)
  expect_identical(c(engine(field()), engine(update(field(), nu = 2))), rep("exact", 2))
  meshed <- list(
    field(unit_square(9)), field(m = 2), field(method = "covariance"), field(sigma = ~x),
    field(boundary = "dirichlet"), field() + field(method = "operator")
  )
  for (model in meshed) expect_identical(engine(model), "mesh")
  expect_identical(engine(field(), subgrid = FALSE), "mesh")
  expect_identical(engine(field(unit_square(9)), control = list(engine = "exact")), "exact")
  rows <- function(n, replicates) list(loc = scatter(n), replicate = rep_len(1:replicates, n))
  takes_exact <- function(rows) {
    plan_engine("untried", list(field(unit_square(3))), TRUE, list(list()), unit_counts(rows))$exact
  }
  expect_true(takes_exact(rows(10000, 20)))
  expect_false(takes_exact(rows(10000, 1)))

  exact <- by_engine("auto", z ~ 1, d, field())
  expect_output(print(summary(exact)), "exact Matern covariance")
  expect_output(print(summary(by_engine("mesh", z ~ 1, d, field()))), "nodes, with a subgrid field")
  expect_refusal(by_engine("exact", z ~ 1, d, field(sigma = ~x)), "vary in space")
  expect_refusal(by_engine("dense", z ~ 1, d), "control\\$engine")
  # The model of an exact fit has a mesh, which suits it.
  dense <- field_covariance(exact$model, exact$loc[1:9, ])
  expect_close(rspde.covariance(exact$model, exact$loc[1:9, ]), dense, 0.1 * dense[1])
})

test_that("a mesh fit measures its error, and warns with its size where it falls short", {
  d <- matern_data(250, nu = 2, sigma.e = 0.02)
  coarse <- rspde.matern(rspde.lattice(-4:10 / 6, -4:10 / 6), nu = 2, range = 0.3, sigma = 1)
  expect_warning(
    fit <- rspde.fit(z ~ depth, d, ~ x + y, coarse, sigma.e = 0.02),
    "standard errors are off by up to [0-9]+ %.*engine = \"exact\".*max.edge"
  )
  exact <- update(fit, control = list(engine = "exact"))
  new <- transform(d, x = x + 0.03)
  ratio <- predict(fit, new, se.fit = TRUE)$se.fit / predict(exact, new, se.fit = TRUE)$se.fit
  off <- quantile(pmax(ratio, 1 / ratio) - 1, 0.98)
  expect_close(log(fit$check[["se"]] / off), 0, log(1.5))

  expect_silent(refined <- by_engine("mesh", z ~ depth, d))
  found <- do.call(rspde.matern, refined$model[c("nu", "range", "sigma")])
  same <- by_engine("exact", z ~ depth, d, found, sigma.e = sigma(refined))
  expect_lt(by_engine("exact", z ~ depth, d)$loglik - same$loglik, 1)
})

test_that("a mistyped row is named, and leaves the exact fit of the others", {
  d <- transform(matern_data(120), x = 5e5 + 1000 * x, y = 5e6 + 1000 * y)
  d[7, 1:2] <- 0
  expect_message(fit <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 0.5)), "row 7")
  others <- update(fit, data = d[-7, ])
  expect_equal(coef(fit, "field"), coef(others, "field"), tolerance = 0.1)
  se <- function(fit) predict(fit, d[8:20, ], se.fit = TRUE)$se.fit
  expect_equal(se(fit), se(others), tolerance = 0.02)
})

test_that("boreholes in a flat layer get their anisotropy", {
  d <- data.frame(1000 * scatter(20)[rep(1:20, each = 10), ], h = 20 * scatter(200, 1, 5))
  truth <- exact_matern(as.matrix(dist(t(t(d) / c(1000, 1000, 20)))), 0.8, 0.6) + diag(0.01, 200)
  d$z <- drop(crossprod(chol(truth), noise(200)))
  model <- rspde.matern(nu = 0.8, H = "estimate")
  fit <- suppressWarnings(rspde.fit(z ~ 0, d, ~ X1 + X2 + h, model))
  expect_gt(fit$loglik, dense_loglik(d$z, truth))
  expect_gt(fit$model$H[1, 1] / fit$model$H[3, 3], 400)
})
