# Other packages on a fit. Without a field, they must agree with glm(), gam() or lmer().

d <- survey(150)
withr::with_seed(2, {
  d$boat <- gl(10, 15)
  d$swept <- runif(150, 1, 2)
  d$t <- runif(150)
  d$count <- rpois(150, d$swept * exp(d$z / 3 + sin(6 * d$t) + rnorm(10, sd = 0.5)[d$boat]))
  d$catch <- rbinom(150, 1, plogis(1 + sin(6 * d$t))) * rgamma(150, 4, 4 / exp(cos(5 * d$t)))
})
d$depth[4] <- NA
spatial <- quick_fit(z ~ depth + gear, d)
counts <- rspde.fit(count ~ t + gear + offset(log(swept)), d, model = NULL, family = poisson())
plain <- glm(count ~ t + gear + offset(log(swept)), poisson(), d)

# The trend of `spatial` for each gear at a depth.
by_gear <- function(depth, level = 0.95) {
  x <- unname(cbind(1, depth, diag(3)[, -1]))
  mean <- drop(x %*% coef(spatial))
  se <- sqrt(diag(x %*% vcov(spatial) %*% t(x)))
  list(mean = mean, se = se, lower = mean - qnorm((1 + level) / 2) * se)
}

adjusted <- function(...) {
  as.data.frame(suppressMessages(ggeffects::ggpredict(..., verbose = FALSE)))
}

test_that("the trend of a delta model is what predict() gives without a field", {
  skip_if_not_installed("mgcv")
  for (link in c("logit", "poisson")) {
    # One of the smooths has a variance of zero.
    fit <- suppressMessages(rspde.fit(list(catch ~ gear + s(t, k = 6), ~ s(t, k = 5)), d,
      model = NULL, family = rspde.delta(link = link), offset = log(swept)
    ))
    expected <- predict(fit, d[1:9, ], se.fit = TRUE)
    found <- trend_link(fit, d[1:9, ])
    expect_equal(found$mean, unname(expected$fit), tolerance = 1e-6)
    expect_equal(found$se, unname(expected$se.fit), tolerance = 1e-4)
    expect_equal(fitted_trend(fit)[1:9], found$mean, tolerance = 1e-6)
  }
})

test_that("ggpredict() gives the trend and its interval", {
  skip_if_not_installed("ggeffects")
  level <- intersect(c("ci_level", "ci.lvl"), names(formals(ggeffects::ggpredict)))[1]
  found <- do.call(adjusted, c(list(spatial, "gear"), stats::setNames(list(0.8), level)))
  expected <- by_gear(mean(d$depth, na.rm = TRUE), 0.8)
  expect_equal(found$predicted, expected$mean)
  expect_equal(found$conf.low, expected$lower)

  same <- function(ours, theirs, columns, ...) {
    expect_equal(adjusted(ours, ...)[columns], adjusted(theirs, ...)[columns], tolerance = 1e-3)
  }
  same(counts, plain, c("predicted", "conf.high"), c("t", "gear"), condition = c(swept = 2))
  logged <- log(swept) ~ poly(t, 2) + gear
  same(rspde.fit(logged, d, model = NULL), lm(logged, d), "predicted", "gear")
  expect_refusal(adjusted(spatial, "gear", interval = "prediction"), "leave out `type`")
})

test_that("ggpredict() draws a smooth as mgcv does, from sf points", {
  for (package in c("ggeffects", "mgcv", "sf")) skip_if_not_installed(package)
  fit <- rspde.fit(count ~ s(t) + X, survey_points(d), model = NULL, family = poisson())
  d$X <- 5e5 + 1e5 * d$x
  theirs <- mgcv::gam(count ~ s(t) + X, poisson(), d, method = "ML")
  expected <- predict(theirs, data.frame(t = c(0.2, 0.7), X = mean(d$X)), se.fit = TRUE)
  found <- adjusted(fit, "t [0.2, 0.7]")
  expect_equal(log(found$predicted), c(expected$fit), tolerance = 0.02, ignore_attr = TRUE)
  se <- log(found$conf.high / found$predicted) / qnorm(0.975)
  expect_equal(se / c(expected$se.fit), c(1, 1), tolerance = 0.03, ignore_attr = TRUE)
})

test_that("emmeans takes an offset that is an argument", {
  skip_if_not_installed("emmeans")
  fit <- rspde.fit(count ~ depth + gear, d, model = NULL, family = poisson(), offset = log(swept))
  theirs <- glm(count ~ depth + gear + offset(log(swept)), poisson(), d)
  kept <- na.omit(d)
  at <- data.frame(gear = levels(d$gear), depth = mean(kept$depth), swept = 1)
  expected <- unname(predict(theirs, at)) + mean(log(kept$swept))
  expect_equal(summary(emmeans::emmeans(fit, "gear"))$emmean, expected, tolerance = 1e-3)
})

test_that("marginaleffects gives slopes and predictions with their standard errors", {
  skip_if_not_installed("marginaleffects")
  columns <- function(x) as.data.frame(x)[c("estimate", "std.error")]
  slopes <- columns(marginaleffects::avg_slopes(spatial))
  expected <- summary(spatial)$coefficients[-1, 1:2]
  expect_equal(as.matrix(slopes), expected, tolerance = 1e-4, ignore_attr = TRUE)
  for (verb in c(marginaleffects::avg_slopes, marginaleffects::avg_predictions)) {
    found <- columns(verb(counts, by = "gear"))
    expect_equal(found, columns(verb(plain, by = "gear")), tolerance = 1e-3)
  }
  expect_error(marginaleffects::avg_slopes(spatial, vcov = "HC3"), "no robust standard errors")

  skip_if_not_installed("mgcv")
  formulas <- list(catch ~ t, ~ gear + s(t, k = 6))
  delta <- rspde.fit(formulas, d, model = NULL, family = rspde.delta())
  expected <- predict(delta, d[1:3, ], type = "response", se.fit = TRUE)[1:2]
  found <- columns(marginaleffects::predictions(delta, d[1:3, ]))
  expect_equal(as.list(found), expected, tolerance = 1e-3, ignore_attr = TRUE)
})

test_that("insight and performance read a fit as they read lmer()'s", {
  for (package in c("performance", "lme4")) skip_if_not_installed(package)
  formula <- z ~ gear + t + (1 + t | boat)
  d$z <- log1p(d$count) + 3 * (d$t - 0.5) * sin(2 * as.integer(d$boat))
  ours <- rspde.fit(formula, d, model = NULL, control = list(tolerance = 1e-7))
  theirs <- lme4::lmer(formula, d, REML = FALSE)
  same <- function(ask) {
    expect_equal(unlist(ask(ours)), unlist(ask(theirs)), tolerance = 2e-3, ignore_attr = TRUE)
  }
  same(performance::r2)
  same(performance::icc)
  same(performance::rmse)
  same(performance::check_singularity)
  same(insight::find_variables)
  same(function(fit) insight::get_data(fit)[c("z", "gear", "t", "boat")])
  same(function(fit) as.numeric(insight::get_predicted(fit, d[1:5, ])))
  same(function(fit) as.numeric(insight::get_predicted(fit, include_random = FALSE)))
  columns <- c("AIC", "R2_marginal", "ICC", "RMSE", "Sigma")
  same(function(fit) performance::model_performance(fit, estimator = "ML")[columns])
  expect_true(performance::check_singularity(
    suppressMessages(rspde.fit(Yield ~ (1 | Batch), lme4::Dyestuff2, model = NULL))
  ))
})

test_that("a field counts among the variances that are explained", {
  skip_if_not_installed("performance")
  trend <- var(drop(model.matrix(spatial) %*% coef(spatial)))
  expected <- c(trend + 1, trend) / (trend + 1 + 0.4^2)
  expect_equal(unname(unlist(performance::r2(spatial))), expected)
  delta <- rspde.fit(catch ~ t, d, model = NULL, family = rspde.delta())
  expect_refusal(performance::r2(delta), "no one R2")
})

test_that("DHARMa's residuals are uniform for the right family, and not for a wrong one", {
  skip_if_not_installed("DHARMa")
  withr::local_seed(1)
  d <- data.frame(x = runif(300), y = runif(300), hooks = c(20, 40))
  eta <- drop(rnorm(300) %*% chol(exp(-as.matrix(dist(d[1:2])) / 0.2)))
  d$k <- rbinom(300, d$hooks, plogis(eta))
  d$catch <- rbinom(300, 1, plogis(1 + eta)) * rgamma(300, 3, 3 / exp(eta))
  d$wild <- rnbinom(300, size = 0.5, mu = 10 * exp(eta))
  uniformity <- function(formula, family) {
    fit <- rspde.fit(formula, d, ~ x + y, rspde.matern(nu = 0.5, range = 0.4, sigma = 1), family)
    expect_warning(found <- DHARMa::simulateResiduals(fit, 200), "not in class of supported")
    DHARMa::testUniformity(found, plot = FALSE)$p.value
  }
  expect_gt(uniformity(cbind(k, hooks - k) ~ 1, binomial()), 0.01)
  expect_gt(uniformity(catch ~ 1, rspde.delta()), 0.01)
  expect_lt(uniformity(wild ~ 1, poisson()), 1e-4)

  # Given the data, a new response is normal round the kriged value.
  found <- DHARMa::createDHARMa(as.matrix(simulate(spatial, 2000)), spatial$y, fitted(spatial))
  kriged <- predict(spatial, se.fit = TRUE)
  expected <- pnorm(spatial$y, kriged$fit, sqrt(kriged$se.fit^2 + 0.4^2))
  expect_lt(max(abs(found$scaledResiduals - expected)), 0.05)
})

test_that("visreg draws the trend, with residuals on the scale of the link", {
  skip_if_not_installed("visreg")
  found <- visreg::visreg(spatial, "gear", cond = list(depth = 40), data = d, plot = FALSE)
  expect_equal(found$fit$visregFit, by_gear(40)$mean)
  expect_equal(found$fit$visregLwr, by_gear(40)$lower)
  at_depth <- by_gear(40)$mean[d$gear[-4]] + unname(residuals(spatial))
  expect_equal(found$res$visregRes, at_depth)

  drawn <- function(fit) visreg::visreg(fit, "t", data = d, plot = FALSE)
  expect_equal(drawn(counts)$fit, drawn(plain)$fit, tolerance = 1e-3)
  partial <- predict(plain, drawn(plain)$res) + residuals(plain, "working")
  expect_equal(drawn(counts)$res$visregRes, unname(partial), tolerance = 1e-3)
})

test_that("a pattern gives its intensity, and refuses what needs a response", {
  for (package in c("emmeans", "ggeffects", "performance")) skip_if_not_installed(package)
  fit <- rspde.lgcp(~x, data.frame(x = sqrt(d$x), y = d$y), box_ring(0, 0, 1), model = NULL)
  expect_equal(adjusted(fit, "x [0, 1]")$predicted, unname(exp(cumsum(coef(fit)))))
  expect_equal(insight::get_data(fit)$x, sqrt(d$x))
  expect_equal(summary(emmeans::emmeans(fit, "x"))$emmean, mean(predict(fit)))
  expect_named(performance::model_performance(fit), c("AIC", "BIC"))
  expect_refusal(performance::r2(fit), "no R2")
  expect_refusal(insight::get_residuals(fit), "no residuals")
  expect_refusal(getObservedResponse.fracspde_fit(fit), "DHARMa needs a response")
  if (requireNamespace("visreg", quietly = TRUE)) {
    expect_refusal(visreg::visreg(fit, "x", plot = FALSE), "visreg needs a response")
  }
})

test_that("emmeans takes prior weights and a covariance, as it does from lm()", {
  skip_if_not_installed("emmeans")
  d$side <- factor(d$t > 0.5)
  d$w <- d$swept * ifelse(d$t > 0.5, 5, 1)
  formula <- z ~ depth + gear + side
  fits <- list(
    rspde.fit(formula, d, model = NULL, weights = w, REML = TRUE), lm(formula, d, weights = w)
  )
  same <- function(fits, ...) {
    found <- lapply(fits, function(fit) summary(emmeans::emmeans(fit, "gear", ...))[2:3])
    expect_equal(unlist(found[[1]]), unlist(found[[2]]), tolerance = 1e-3)
  }
  for (weights in c("proportional", "cells", "outer")) same(fits, weights = weights)
  same(fits, vcov. = function(fit, ...) 4 * vcov(fit))
  formula <- cbind(count, 3) ~ gear + side
  same(weights = "proportional", list(
    rspde.fit(formula, d, model = NULL, family = binomial()), glm(formula, binomial(), d)
  ))
  skip_if_not_installed("ggeffects", "2.0.0")
  limits <- function(fit) ggeffects::ggemmeans(fit, "gear", vcov = 4 * vcov(fit))$std.error
  expect_equal(limits(fits[[1]]), limits(fits[[2]]), tolerance = 1e-3)
})

test_that("emmeans and ggemmeans() give the whole response of a delta model", {
  for (package in c("emmeans", "ggeffects", "mgcv")) skip_if_not_installed(package)
  at <- data.frame(gear = levels(d$gear), t = mean(d$t), swept = 1)
  for (link in c("logit", "poisson")) {
    fit <- suppressMessages(rspde.fit(list(catch ~ gear + s(t, k = 6), ~ t + I(2 * t)), d,
      model = NULL, family = rspde.delta(link = link), offset = log(swept)
    ))
    expected <- predict(fit, at, se.fit = TRUE)
    found <- summary(emmeans::emmeans(fit, "gear"))
    expect_equal(found$emmean, unname(expected$fit) + mean(log(d$swept)), tolerance = 1e-6)
    expect_equal(found$SE, unname(expected$se.fit), tolerance = 1e-4)
  }
  fit <- rspde.fit(count ~ gear, d, model = NULL, family = rspde.delta(poisson()))
  means <- c(tapply(d$count, d$gear, mean), use.names = FALSE)
  expect_equal(ggeffects::ggemmeans(fit, "gear")$predicted, means, tolerance = 1e-2)
  expect_refusal(adjusted(fit, "gear", part = 1), "For a `part`")
  expect_refusal(emmeans::emmeans(update(fit, offset = log(swept)), "gear"), "Give `part`")
  expect_equal(ggeffects::ggemmeans(spatial, "gear")$predicted, adjusted(spatial, "gear")$predicted)
})

test_that("a random smooth counts at the levels that rows name, as in gam()", {
  for (package in c("ggeffects", "mgcv")) skip_if_not_installed(package)
  d$u <- log1p(d$count)
  formula <- u ~ t + s(boat, bs = "re")
  fit <- rspde.fit(formula, d, model = NULL, REML = TRUE)
  theirs <- mgcv::gam(formula, data = d, method = "REML")
  expected <- predict(theirs, data.frame(t = mean(d$t), boat = levels(d$boat)), se.fit = TRUE)
  same <- function(x, y) expect_equal(c(x), c(y), tolerance = 5e-3, ignore_attr = TRUE)
  found <- adjusted(fit, "boat")
  same(found$predicted, expected$fit)
  same(found$conf.high - found$predicted, qnorm(0.975) * expected$se.fit)
  same(adjusted(fit, "t [0]", condition = c(boat = "3"))$predicted, sum(coef(theirs)[c(1, 5)]))
  trend <- insight::get_predicted(fit, include_random = FALSE)
  same(as.numeric(trend), predict(theirs, exclude = "s(boat)"))
  skip_if_not_installed("marginaleffects")
  means <- tapply(fitted(theirs), d$boat, mean)
  same(marginaleffects::avg_predictions(fit, by = "boat")$estimate, means)
  skip_if_not_installed("visreg")
  drawn <- visreg::visreg(fit, "boat", cond = list(t = mean(d$t)), data = d, plot = FALSE)
  same(drawn$fit$visregFit, expected$fit)
})

test_that("hypotheses() has standard errors", {
  for (package in c("marginaleffects", "mgcv")) skip_if_not_installed(package)
  smooth <- rspde.fit(count ~ gear + s(t), d, model = NULL, family = poisson())
  for (fit in list(spatial, counts, smooth)) {
    found <- marginaleffects::hypotheses(fit, "gearnet = geartrap")
    contrast <- (names(coef(fit)) == "gearnet") - (names(coef(fit)) == "geartrap")
    expect_equal(c(found$estimate), sum(contrast * coef(fit)))
    expect_equal(found$std.error^2, drop(contrast %*% vcov(fit) %*% contrast), tolerance = 1e-4)
  }
  delta <- rspde.fit(catch ~ t, d, model = NULL, family = rspde.delta())
  found <- marginaleffects::hypotheses(delta)$std.error
  expect_equal(found, unname(sqrt(diag(vcov(delta)))), tolerance = 1e-4)
})

test_that("insight gives the deviance and the likelihoods of lm() and glm()", {
  skip_if_not_installed("performance")
  same <- function(ours, theirs, ask) {
    expect_equal(as.numeric(ask(ours)), as.numeric(ask(theirs)), tolerance = 1e-3)
  }
  same(counts, plain, insight::get_deviance)
  same(counts, plain, insight::get_df)
  same(counts, plain, function(fit) insight::get_residuals(fit, weighted = TRUE))
  for (formula in c(log(swept) ~ depth, sqrt(count) ~ t, log1p(count) ~ t, z ~ t)) {
    pair <- list(rspde.fit(formula, d, model = NULL), do.call(lm, list(formula, d)))
    both <- function(ask) same(pair[[1]], pair[[2]], ask)
    both(insight::get_deviance)
    both(function(fit) insight::get_loglikelihood(fit, check_response = TRUE))
    both(function(fit) insight::get_loglikelihood(fit, estimator = "REML"))
    both(function(fit) performance::model_performance(fit, metrics = "AIC"))
  }
  lognormal <- rspde.fit(swept ~ depth, d, model = NULL, family = rspde.lognormal())
  logged <- rspde.fit(log(swept) ~ depth, d, model = NULL)
  same(logged, lognormal, function(fit) insight::get_loglikelihood(fit, check_response = TRUE))
  errors <- function(...) attr(insight::get_predicted(counts, ci = 0.9, ...), "ci_data")$SE
  expect_equal(errors(vcov = 4 * vcov(counts)), 2 * errors(), tolerance = 1e-6)
  expect_refusal(insight::get_predicted(spatial, vcov = vcov(spatial)), "`vcov`")
})

test_that("lmtest gives the tests of summary()", {
  skip_if_not_installed("lmtest")
  expect_equal(lmtest::coeftest(counts)[, ], coef(summary(counts)))
  expect_equal(lmtest::coefci(counts), confint(counts, adjust = FALSE))
  expect_equal(attr(lmtest::coeftest(counts, df = 5), "df"), 5)
})

test_that("DHARMa takes counts for integers", {
  skip_if_not_installed("DHARMa", "0.4.7")
  families <- list(rspde.nbinom(), rspde.delta(rspde.nbinom()), rspde.delta(poisson()))
  for (family in c(families, list(rspde.tweedie(1.5)))) {
    fit <- rspde.fit(count ~ t, d, model = NULL, family = family)
    found <- suppressWarnings(DHARMa::simulateResiduals(fit, 20))
    expect_equal(found$integerResponse, family$family != "tweedie")
  }
  expected <- unname(residuals(plain, "pearson"))
  expect_equal(DHARMa::getPearsonResiduals(counts), expected, tolerance = 1e-3)
})
