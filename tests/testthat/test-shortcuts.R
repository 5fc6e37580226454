# What makes fits and predictions quick must not change them.

pilot_of <- function(case, restricted = FALSE) {
  case$model$terms[[1]]$definition$vecchia <- list(neighbours = 8, speed = 0)
  rust("pilot",
    model = case$model, theta = case$theta, restricted = restricted, maxit = 100,
    parameters = parameter_spec(case$table, NULL)
  )$found
}

test_that("a pilot of a few sites is the exact likelihood", {
  d <- with_groupings(matern_data(30))[c(1:30, 1:10), ]
  d$z <- d$z + noise(40) / 3
  for (restricted in c(FALSE, TRUE)) {
    case <- latent_case(z ~ depth, d, rspde.matern(H = "estimate"))
    found <- pilot_of(case, restricted)
    exact <- rust("fit",
      model = case$model, theta = found$theta, restricted = restricted, stage = "rough", maxit = 1,
      tolerance = 1e300, parameters = parameter_spec(case$table, NULL)
    )
    expect_equal(found[c("loglik", "coefficients")], exact[c("loglik", "coefficients")])
    expect_equal(found$gradient, exact$gradient, tolerance = 1e-5)
  }
})

test_that("a pilot of many blocks ends near the exact maximum", {
  for (nu in c(0.4, 2)) {
    d <- matern_data(900, nu = nu, sigma.e = 0.1)
    case <- latent_case(z ~ depth, d)
    there <- rust("fit",
      model = case$model, theta = pilot_of(case)$theta, stage = "rough", maxit = 1,
      tolerance = 1e300, parameters = parameter_spec(case$table, NULL)
    )
    expect_close(there$loglik, as.numeric(logLik(rspde.fit(z ~ depth, d, ~ x + y))), 0.2)
  }
})

test_that("a prediction does not depend on what was factorised before it", {
  d <- survey()
  for (engine in c("exact", "mesh")) {
    fit_to <- function(data, ...) quick_fit(data = data, control = list(engine = engine), ...)
    fit <- fit_to(d)
    expected <- predict(fit, d[1:5, ], se.fit = TRUE)
    others <- list(
      function() fit_to(transform(d, z = rev(z))), function() fit_to(d, range = 0.3 + 1e-6),
      function() fit_to(d[c(2, 1, 3:120), ]), function() fit_to(with_value(d, "x", 9, 0.5))
    )
    for (other in others) {
      other()
      expect_equal(predict(fit, d[1:5, ], se.fit = TRUE), expected, tolerance = 1e-10)
    }
  }
})

test_that("a few standard errors are those of many", {
  fit <- quick_fit(data = matern_data(1500), z ~ depth, control = list(engine = "mesh"))
  grid <- expand.grid(x = 1:150 / 151, y = 1:150 / 151, depth = 50)
  grid[2, ] <- matern_data(1500)[700, names(grid)]
  some <- c(1, 2, 777, 11111)
  many <- predict(fit, grid, se.fit = TRUE)[1:2]
  expect_equal(predict(fit, grid[some, ], se.fit = TRUE)[1:2], lapply(many, `[`, some))
})

test_that("results do not depend on the number of threads", {
  d <- matern_data(1200)
  for (engine in c("exact", "mesh")) {
    found <- lapply(c(1, most_threads), function(threads) {
      withr::local_options(fracspde.threads = threads)
      fit <- rspde.fit(z ~ depth, d, ~ x + y, control = list(engine = engine))
      list(logLik(fit), coef(fit, type = "field"), predict(fit, d[1:9, ], se.fit = TRUE))
    })
    expect_identical(found[[1]], found[[2]])
  }
})

test_that("large data start from a pilot that ignores a barrier, or has a grouping", {
  d <- with_groupings(matern_data(300))
  d <- d[abs(d$x - 0.5) > 0.02, ]
  wall <- cbind(0.5 + c(-1, 1, 1, -1) / 100, rep(c(-20, 20), each = 2))
  fits <- list(
    rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 1, barrier = wall), subgrid = FALSE),
    quietly(rspde.fit(z ~ depth + (1 | g), d, ~ x + y, rspde.matern(nu = 1)))
  )
  # The pilot, for so few rows.
  pilot <- pilot_run
  environment(pilot) <- list2env(list(wants_pilot = function(...) TRUE), NULL, environment(pilot))
  for (fit in fits) {
    run <- stored_run(fit)
    run[c("theta", "steps")] <- list(run$table$start, 0L)
    found <- pilot(run, fit_problem(fit), fit$settings)
    expect_identical(found$form, fit$form)
    there <- rust("likelihood", model = run_model(found, fit_problem(fit)), theta = found$theta)
    expect_close(there$value, fit$loglik, 1)
  }
})
