test_that("predictions on the response scale are those of the link, transformed", {
  fit <- fit_family(binomial("cloglog"), model = known_field())
  new <- data.frame(x = c(0.2, 0.5, 0.9), y = 0.4, a = c(-1, NA, 1), o = 0)
  link <- predict(fit, new, TRUE, "confidence")
  response <- predict(fit, new, TRUE, "confidence", type = "response")
  expect_equal(response$fit, 1 - exp(-exp(link$fit)))
  expect_equal(response$se.fit, link$se.fit * exp(link$fit[, 1] - exp(link$fit[, 1])))
  expect_equal(unname(is.na(response$se.fit)), c(FALSE, TRUE, FALSE))
  expect_equal(residuals(fit), fit$y - fitted(fit))
  expect_refusal(predict(fit, new, interval = "prediction"), "type = \"response\"")
  expect_refusal(simulate(fit, newdata = new, weights = 2.5), "whole numbers")
  drawn <- simulate(fit, 20, 1, new, weights = 5)
  expect_true(all(unlist(drawn[-2, ]) %in% (0:5 / 5)) && all(is.na(drawn[2, ])))
})

test_that("forecasts agree with integration and with R's own random numbers", {
  values <- list(
    Gamma = c(dispersion = 0.4), nbinom = c(size = 2), tweedie = c(dispersion = 1, power = 1.4)
  )
  for (name in names(test_families)) {
    family <- test_families[[name]]
    trials <- if (family$family == "binomial") 10 else 1
    y <- 3 / trials
    spec <- family_spec(family, values[[name]])
    found <- rust("forecast",
      family = spec, y = y, mean = 0.5, sd = 0.7, trials = trials, probabilities = 0.8
    )
    density <- function(eta) exp(row_densities(family, values[[name]], y + 0 * eta, trials)(eta))
    exact <- integrate(function(eta) density(eta) * dnorm(eta, 0.5, 0.7), -6, 6, rel.tol = 1e-10)
    expect_close(found[4], log(exact$value), 1e-7)
    sample <- withr::with_seed(1, {
      mu <- family$linkinv(rnorm(1e5, 0.5, 0.7))
      switch(family$family,
        binomial = rbinom(1e5, 10, mu) / 10,
        poisson = rpois(1e5, mu),
        Gamma = rgamma(1e5, 2.5, 2.5 / mu),
        nbinom = rnbinom(1e5, 2, mu = mu),
        tweedie = random_tweedie(mu, 1, 1.4)
      )
    })
    expect_true(mean(sample < found[1]) < 0.82 && mean(sample <= found[1]) > 0.78)
    expect_equal(found[2], mean(sample), tolerance = 0.02)
    expect_equal(found[3], mean(abs(sample - y)) - mean(abs(diff(sample))) / 2, tolerance = 0.05)
  }
})

test_that("quantile residuals are standard normal for the right family only", {
  for (family in test_families[-(2:3)]) {
    d <- family_data(family, 400)
    if (family$family %in% c("poisson", "nbinom")) d$w <- 1
    fit <- fit_family(family, d, known_field())
    expect_gt(ks.test(residuals(fit, "quantile", seed = 1), "pnorm")$p.value, 0.01)
  }
  d <- transform(family_data(poisson(), 400), z = 8 * z, w = 1)
  wrong <- fit_family(poisson(), d, known_field(), subgrid = FALSE)
  expect_gt(sd(residuals(wrong, "quantile", seed = 1)), 1.5)
})

test_that("totals and exceedance probabilities are those of the joint posterior", {
  d <- matern_data(80)
  fit <- rspde.fit(z ~ 1, d, ~ x + y, known_field(), subgrid = FALSE)
  cells <- data.frame(expand.grid(x = 1:5 / 6, y = 1:4 / 5), size = 1:20)
  cells$half <- rep(c("b", "a"), each = 10)
  K <- rspde.covariance(fit$model, rbind(cells[1:2], d[1:2])) + 1e6
  new <- 1:20
  gain <- K[new, -new] %*% solve(K[-new, -new] + diag(sigma(fit)^2, 80))
  centre <- drop(gain %*% d$z)
  covariance <- K[new, new] - gain %*% K[-new, new]
  total <- rspde.total(fit, cells, "size", by = "half", nsim = 4000, seed = 1)
  weight <- cells$size * (cells$half == "a")
  spread <- sqrt(drop(weight %*% covariance %*% weight))
  expect_equal(total$half, c("a", "b"))
  expect_close(total$estimate[1], sum(weight * centre), 4 * spread / sqrt(4000))
  expect_equal(total$se[1], spread, tolerance = 0.05)
  expect_close(
    rspde.exceedance(fit, cells, 3, nsim = 4000, seed = 1),
    pnorm(centre, 3, sqrt(diag(covariance))), 0.03
  )
  expect_refusal(rspde.total(fit, transform(cells, x = replace(x, 4, NA))), "row 4")
  expect_refusal(rspde.total(fit, cells, area = 1:3), "`area`")
  expect_refusal(rspde.exceedance(fit, cells), "`threshold`")
})

test_that("the total of counts over their own sites is centred on their sum", {
  d <- transform(family_data(poisson()), w = 1)
  total <- rspde.total(fit_family(poisson(), d, known_field(1.5)), d, nsim = 4000, seed = 1)
  expect_equal(total$estimate, sum(d$z), tolerance = 0.015)
})

test_that("cross-validation scores a fold as a fit to its training rows would", {
  d <- transform(family_data(rspde.nbinom()), w = 1)
  family <- rspde.nbinom(1.5)
  fit <- fit_family(family, d, known_field())
  scores <- rspde.cv(fit, list(1:90))
  held <- attr(scores, "predictions")
  part <- fit_family(family, d[1:90, ], known_field())
  expect_close(held$se, predict(part, d[91:120, ], se.fit = TRUE)$se.fit, 0.005)
  expect_close(held$link, rowMeans(simulate(part, 4000, 1, d[91:120, ], type = "link")), 0.04)
  of_row <- function(z, link, se) {
    integrate(function(eta) dnbinom(z, 1.5, mu = exp(eta)) * dnorm(eta, link, se), -8, 8)$value
  }
  expect_close(scores$LS, mean(log(mapply(of_row, held$observed, held$link, held$se))), 1e-4)
  expect_close(rspde.cv(fit, "loo")$LS, rspde.cv(fit, seq_len(120))$LS, 0.01)
  # With `size` free, so few counts do nearly as well without the field.
  expect_warning(free <- fit_family(rspde.nbinom(), d), "no spatial correlation")
  refitted <- rspde.cv(free, rep(1:3, 40), refit = TRUE)
  expect_close(refitted$LS, rspde.cv(fit, rep(1:3, 40))$LS, 0.1)
})
