skip_if_not_installed("mgcv")
d <- trawl()
formula <- r ~ a + s(depth, k = 5) + (1 + a || vessel)
responses <- withr::with_seed(5, list(
  list(gaussian(), d$z), list(poisson(), rpois(160, exp(d$eta))),
  list(binomial(), cbind(caught <- rbinom(160, 12, plogis(d$eta)), 12 - caught)),
  list(Gamma("log"), rgamma(160, 5, 5 / exp(d$eta))),
  list(rspde.nbinom(), rnbinom(160, 4, mu = exp(d$eta))),
  list(rspde.tweedie(1.5), rgamma(160, rpois(160, 4 * exp(d$eta / 2)), 4 / exp(d$eta / 2)))
))

test_that("every family takes every term through every verb, by either engine", {
  model <- trawl_field(range = 0.5) + trawl_field(by = ~a, share = "range")
  for (at in seq_len(2 * length(responses))) {
    response <- responses[[(at + 1) %/% 2]]
    engine <- c("exact", "mesh")[1 + at %% 2]
    d$r <- response[[2]]
    fit <- rspde.fit(formula, d, ~ x + y, model, response[[1]], control = list(engine = engine)) |>
      suppressWarnings() |>
      quietly()
    expect_true(fit$converged)
    found <- predict(fit, d, se.fit = TRUE)
    expect_gt(mean(abs(found$fit - d$eta) < 2 * found$se.fit), 0.85)
    draws <- as.matrix(simulate(fit, 1500, 1, d[1:5, ], type = "link"))
    expect_close(apply(draws, 1, sd) / found$se.fit[1:5], rep(1, 5), 0.07)
    total <- rspde.total(fit, d, nsim = 300, seed = 1)
    expect_lt(abs(total$estimate - sum(fit$y)), 2 * total$se)
    folds <- replace(rep(NA, 160), 1:6, 1:6)
    loo <- attr(rspde.cv(fit, "loo"), "predictions")[1:6, ]
    expect_equal(attr(rspde.cv(fit, folds), "predictions")$se, loo$se, tolerance = 0.03)
    expect_close(sd(residuals(fit, "quantile", seed = 1)), 1, 0.2)
  }
})

test_that("the posterior of a grouping's deviation is that of quadrature", {
  skip_if_not_installed("coda")
  prior <- rspde.prior(random = c(1, 0.1))
  fit <- rspde.fit(z ~ (1 | vessel), d, model = NULL, sigma.e = 1.3, prior = prior)
  same <- outer(d$vessel, d$vessel, `==`)
  likelihood <- function(sd, restricted) {
    root <- chol(sd^2 * same + diag(1.3^2, 160))
    white <- backsolve(root, cbind(d$z, 1), transpose = TRUE)
    residuals <- lm.fit(white[, 2, drop = FALSE], white[, 1])$residuals
    -sum(log(diag(root)), residuals^2 / 2, restricted * log(sum(white[, 2]^2)) / 2)
  }
  grid <- seq(0.005, 3, by = 0.01)
  posterior <- function(restricted) vapply(grid, likelihood, 0, restricted) - log(10) * grid
  expect_close(coef(fit, type = "random"), grid[which.max(posterior(FALSE) + log(grid))], 0.015)
  weights <- proportions(exp(posterior(TRUE) - max(posterior(TRUE))))
  draws <- rspde.mcmc(fit, 2000, 2, seed = 1)
  found <- as.matrix(draws)[, "sd_(Intercept)|vessel"]
  expect_close(mean(found), sum(weights * grid), 0.02)
  expect_close(sd(found), sqrt(sum(weights * grid^2) - sum(weights * grid)^2), 0.02)
  new <- data.frame(vessel = "new")
  expected <- sqrt(sum(weights * grid^2) + var(as.matrix(draws)[, 1]))
  expect_close(predict(fit, new, se.fit = TRUE, draws = draws)$se.fit / expected, 1, 0.15)
})

test_that("a draw at the estimates gives the fit's own predictions", {
  fit <- trawl_fit()
  at <- c(coef(fit), from_link(fit$parameters$estimate, fit$parameters$kind))
  expect_equal(predict(fit, d[1:5, ], draws = rbind(at)), predict(fit, d[1:5, ]), tolerance = 1e-6)
})

test_that("a total leaves out groups that its cells do not name", {
  fit <- trawl_fit()
  cells <- d[names(d) != "vessel"]
  expect_message(found <- rspde.total(fit, cells, nsim = 50, seed = 1), "no `vessel`")
  expect_equal(found, rspde.total(fit, d, nsim = 50, seed = 1, re.form = NA))
})

test_that("a total that a few draws decide says so", {
  d$r <- responses[[2]][[2]]
  fit <- rspde.fit(r ~ s(depth, k = 5), d, model = NULL, family = poisson())
  expect_silent(rspde.total(fit, d, seed = 1))
  expect_warning(rspde.total(fit, data.frame(depth = 900), seed = 1), "A few draws decide")
})
