test_that("the posterior of Gaussian data is that of integration on a grid", {
  d <- matern_data(50)
  prior <- rspde.prior(range = c(0.1, 0.05), sigma = c(3, 0.05))
  fit <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 0.5), sigma.e = 0.3, prior = prior)
  posterior <- rspde.posterior(fit, seed = 1)
  grid <- expand.grid(range = exp(seq(-4, 4, by = 0.1)), sigma = exp(seq(-1.5, 2, by = 0.05)))
  x <- cbind(1, d$depth)
  at_point <- function(range, sigma) {
    V <- exact_matern(as.matrix(dist(d[1:2])), 0.5, range, sigma) + diag(0.09, 50)
    covariance <- solve(crossprod(x, solve(V, x)))
    beta <- covariance %*% crossprod(x, solve(V, d$z))
    prior <- dexp(1 / range, -0.1 * log(0.05)) / range * dexp(sigma, -log(0.05) / 3) * sigma
    value <- dense_loglik(d$z - drop(x %*% beta), V) + log(det(covariance)) / 2 + log(prior)
    c(value, log(range), log(sigma), beta[2], covariance[2, 2])
  }
  points <- mapply(at_point, grid$range, grid$sigma)
  weights <- proportions(exp(points[1, ] - max(points[1, ])))
  means <- drop(points[2:4, ] %*% weights)
  sd <- sqrt(drop((points[2:4, ] - means)^2 %*% weights) + c(0, 0, sum(weights * points[5, ])))
  found <- cbind(log(posterior[, c("range", "sigma")]), posterior[, "depth"])
  expect_each((colMeans(found) - means) / sd, 0, 0.12)
  expect_each(apply(found, 2, stats::sd) / sd, 1, 0.1)
  expect_named(summary(posterior), c("mean", "sd", "2.5 %", "50 %", "97.5 %"))
  expect_identical(rspde.posterior(fit, seed = 1), posterior)
  withr::local_pdf(NULL)
  expect_identical(plot(posterior), posterior)
})

test_that("that of counts and of a delta model is the sampler's, and serves as draws", {
  skip_if_not_installed("coda")
  d <- withr::with_seed(
    1, data.frame(u = rnorm(200), g = gl(20, 10), effect = rep(rnorm(20), each = 10))
  )
  d$count <- withr::with_seed(2, rpois(200, exp(0.5 + d$u / 2 + d$effect)))
  for (family in list(poisson(), rspde.delta(poisson()))) {
    fit <- rspde.fit(count ~ u + (1 | g), d, model = NULL, family = family)
    posterior <- quietly(rspde.posterior(fit, seed = 1))
    chains <- attr(quietly(rspde.mcmc(fit, 3000, 2, 500, seed = 1)), "diagnostics")
    found <- summary(posterior)
    expect_equal(rownames(found), rownames(chains))
    expect_each((found$mean - chains$mean) / chains$sd, 0, 0.2)
    expect_each(found$sd / chains$sd, 1, 0.15)
  }
  expect_equal(nrow(rspde.total(fit, d, draws = posterior, nsim = 20, seed = 1)), 1)
})

test_that("a few nodes give the predictions of many draws", {
  d <- matern_data(80)
  d$catch <- withr::with_seed(
    1, rbinom(80, 1, plogis(d$z - mean(d$z) + 1)) * rgamma(80, 3, 3 / exp(d$z / 3))
  )
  d$other <- d$z / 2 + noise(80)
  model <- rspde.matern(nu = 1)
  prior <- rspde.prior(range = c(0.1, 0.05), sigma = c(2, 0.05))
  fit <- function(...) silently(rspde.fit(data = d, loc = ~ x + y, prior = prior, ...))
  fits <- list(
    fit(z ~ depth, model = model), fit(catch ~ depth, model = model, family = rspde.delta()),
    fit(catch ~ depth, model = model, family = rspde.delta(link = "poisson")),
    fit(list(a = z ~ depth, b = other ~ 1), model = update(model, loadings = "equal"))
  )
  # Far from the data, the fixed effects decide the error.
  new <- data.frame(x = c(0.5, 3), y = 0.5, depth = c(mean(d$depth), 2 * max(d$depth)))
  for (fit in fits) {
    posterior <- quietly(rspde.posterior(fit, seed = 1))
    part <- if (is_joint(fit)) "a" else if (!is.null(fit$parts)) 2
    at <- function(draws) predict(fit, new, se.fit = TRUE, draws = draws, part = part)
    few <- at(posterior)
    many <- lapply(1:3, function(first) at(posterior[seq(first, 4000, by = 40), ]))
    mean <- rowMeans(sapply(many, `[[`, "fit"))
    se <- sqrt(rowMeans(sapply(many, function(x) x$se.fit^2 + (x$fit - mean)^2)))
    expect_each((few$fit - mean) / se, 0, 0.2)
    expect_each(few$se.fit / se, 1, 0.15)
  }
  posterior[, 1] <- posterior[, 1] + 100
  expect_gt(at(posterior)$fit[2], few$fit[2] + 50)
})

test_that("the fixed effects of a joint model are known at each draw", {
  d <- transform(matern_data(60), other = noise(60))
  fit <- rspde.fit(list(a = z ~ depth, b = other ~ 1), d, model = NULL)
  one <- quietly(rspde.posterior(fit, seed = 1))[1, , drop = FALSE]
  expect_each(predict(fit, d[1:2, ], se.fit = TRUE, draws = one, part = "a")$se.fit, 0, 1e-8)
})

test_that("the scale of a regression has its inverse Gamma posterior", {
  d <- matern_data(8)
  fit <- rspde.fit(z ~ depth, d, model = NULL, prior = rspde.prior(sigma.e = c(1e6, 0.5)))
  limits <- quantile(rspde.posterior(fit, seed = 1)[, "sigma.e"], c(0.05, 0.5, 0.95))
  expect_close(pchisq(deviance(lm(z ~ depth, d)) / limits^2, 5), c(0.95, 0.5, 0.05), 0.025)
})

test_that("a posterior is the same on any plan", {
  skip_on_cran()
  skip_if_not_installed("future")
  skip_unless_installed()
  d <- transform(matern_data(60), present = z > median(z))
  fit <- silently(rspde.fit(present ~ 1, d, ~ x + y, rspde.matern(nu = 1), binomial()))
  alone <- silently(rspde.posterior(fit, seed = 1))
  before <- future::plan("multisession", workers = 2)
  withr::defer(future::plan(before))
  expect_equal(silently(rspde.posterior(fit, seed = 1))[, ], alone[, ])
})

test_that("a flat posterior names the sampler", {
  d <- data.frame(count = withr::with_seed(1, rbinom(30, 6, 0.5)))
  fit <- silently(rspde.fit(count ~ 1, d, model = NULL, family = rspde.nbinom()))
  expect_warning(rspde.posterior(fit, seed = 1), "rspde.mcmc")
})

test_that("loo() of a regression is that of Student's predictive distributions", {
  skip_if_not_installed("loo")
  skip_if_not_installed("posterior")
  d <- matern_data(80)
  posterior <- quietly(rspde.posterior(rspde.fit(z ~ depth, d, model = NULL), seed = 1))
  peer <- lm(z ~ depth, d)
  scale <- influence(peer)$sigma / sqrt(1 - hatvalues(peer))
  expected <- sum(dt(rstudent(peer), 77, log = TRUE) - log(scale))
  for (verb in c(loo::loo, loo::waic)) {
    expect_close(suppressWarnings(verb(posterior))$estimates[1], expected, 0.4)
  }
  expect_equal(posterior::variables(posterior::as_draws(posterior)), colnames(posterior))
})
