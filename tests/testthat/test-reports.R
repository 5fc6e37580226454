reported <- function(n = 150, seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n), u = rnorm(n), year = rep_len(1:3, n))
    f <- 1.3 * (sin(5 * d$x) + cos(4 * d$y))
    d$z <- f + d$u * (1 + d$x) + rnorm(n, sd = 0.3)
    d$count <- rpois(n, exp(f + d$u / 3))
    d$present <- rbinom(n, 1, plogis(2 * f - 1))
    d$catch <- d$present * rgamma(n, 3, 3 / exp(f / 2))
    d
  })
}

rough_field <- function(...) rspde.matern(nu = 0.5, range = 0.4, sigma = 1.2, ...)

test_that("the mean and its standard deviation are those of joint draws", {
  d <- reported()
  new <- cbind(reported(4, 2), cell = 1:4)
  cases <- list(
    list(count ~ u, poisson()), list(present ~ u, binomial()),
    list(present ~ u, binomial("cloglog")),
    list(count ~ u, rspde.zeroinflated()), list(catch ~ u, rspde.delta()),
    list(catch ~ u, rspde.delta(link = "poisson")), list(count ~ u, rspde.delta(poisson()))
  )
  for (case in cases) {
    fit <- silently(rspde.fit(case[[1]], d, ~ x + y, update(rough_field(), sigma = 0.8), case[[2]]))
    for (part in c(list(NULL), if (case[[2]]$family == "delta") 1:2)) {
      found <- predict(fit, new, type = "mean", se.fit = TRUE, part = part)
      drawn <- rspde.total(fit, new, by = ~cell, nsim = 1e5, seed = 1, part = part)
      expect_each(found$fit / drawn$estimate, 1, 0.015)
      expect_each(found$se.fit / drawn$se, 1, 0.05)
    }
  }
  limits <- function(type) quietly(predict(fit, new, type = type, interval = "confidence"))[, 2:3]
  expect_equal(limits("mean"), limits("response"))
})

test_that("a probit mean has its closed form, however wide the link", {
  sd <- c(0.01, 1, 4, 11)
  expect_close(normal_mean(pnorm, -2, sd), pnorm(-2 / sqrt(1 + sd^2)), 1e-4)
})

test_that("a response or an expansion that is far from the mean says so", {
  d <- reported(seed = 3)
  far <- data.frame(x = 3, y = 3, u = 0)
  fit <- rspde.fit(count ~ u, d, ~ x + y, rough_field(), poisson())
  expect_silent(fitted(fit))
  expect_message(predict(fit, far, type = "response"), "type = \"mean\"")
  expect_silent(predict(fit, far, type = "response"))
  expect_message(rspde.total(fit, far, method = "epsilon", nsim = 1e4, seed = 1), "not the mean")
  plain <- rspde.fit(count ~ u, d, model = NULL, family = poisson())
  expect_silent(predict(plain, far, type = "response"))
})

test_that("the slope of a coefficient that varies in space is that of dense kriging", {
  d <- reported(80)
  model <- rough_field() + rspde.matern(nu = 1, range = 1, sigma = 0.5, by = ~u)
  fit <- rspde.fit(z ~ u + I(u^2), d, ~ x + y, model)
  new <- reported(5, 2)
  fields <- lapply(fields_of(fit$model), field_matern, rbind(d, new))
  old <- 1:80
  K <- fields[[1]][old, old] + fields[[2]][old, old] * tcrossprod(d$u) + diag(sigma(fit)^2, 80)
  dense <- universal_kriging(
    d$z, cbind(1, d$u, d$u^2), K, cbind(0, 1, 2 * new$u), t(d$u * fields[[2]][old, -old]), 0.25
  )
  found <- predict(fit, new, type = "slope", variable = "u", se.fit = TRUE)
  expect_close(found$fit, dense$fit, 1e-5)
  expect_close(found$se.fit, dense$se.fit, 1e-5)
  expect_equal(
    predict(fit, type = "slope", variable = "u"), predict(fit, d, type = "slope", variable = "u")
  )
  expect_refusal(predict(fit, new, type = "slope"), "`variable`")
  expect_refusal(predict(fit, new, variable = "u"), "slope")
  expect_refusal(predict(update(fit, ~ . + x), new, type = "slope", variable = "x"), "coordinate")
})

test_that("slopes through smooths, groups and both parts are differences of predictions", {
  d <- reported()
  fits <- silently(list(
    rspde.fit(z ~ s(u) + (u | year) + ar1(year, by = u), d, ~ x + y, rough_field()),
    rspde.fit(catch ~ poly(u, 2) + offset(u / 2), d, ~ x + y, rough_field(), rspde.delta())
  ))
  for (fit in fits) {
    moved <- function(by) predict(fit, transform(d[1:6, ], u = u + by))
    found <- predict(fit, d[1:6, ], type = "slope", variable = "u")
    expect_close(found, (moved(1e-4) - moved(-1e-4)) / 2e-4, 1e-5)
  }
})

test_that("quantities of a map are their formulas on the draws of its cells", {
  fit <- rspde.fit(count ~ u, reported(), ~ x + y, rough_field(), poisson())
  cells <- cbind(reported(30, 2), a = 1:30 / 10, cell = 1:30)
  derive <- function(...) {
    rspde.derive(fit, cells, area = "a", by = ~year, nsim = 200, seed = 1, ...)
  }
  found <- derive(list("centre", "occupied", "edges", ~u, function(d, cells) c(top = max(d))))
  expect_named(found, c("year", "quantity", "estimate", "se", "lwr", "upr"))
  drawn <- attr(rspde.total(fit, cells, by = ~cell, nsim = 200, seed = 1), "draws")
  by_hand <- function(d, at = cells$year == 2) {
    mass <- cells$a[at] * d[at] / sum(cells$a[at] * d[at])
    edge <- function(s, p) min(s[vapply(s, function(x) sum(mass[s <= x]), 0) >= p])
    c(
      colSums(mass * cells[at, c("x", "y")]), sum(cells$a[at] * d[at]) / sum(mass * d[at]),
      mapply(edge, cells[at, c("x", "x", "y", "y")], c(0.025, 0.975)), sum(mass * cells$u[at]),
      max(d[at])
    )
  }
  values <- apply(drawn, 2, by_hand)
  second <- found[found$year == 2, ]
  expect_equal(second$quantity[c(1, 3, 4, 8, 9)], c("x", "occupied", "x 2.5 %", "u", "top"))
  expect_close(second$estimate, rowMeans(values), 1e-8)
  expect_close(second$se, apply(values, 1, sd), 1e-8)
  mode <- derive(c("centre", "occupied"), method = "mode")
  expect_close(mode$estimate[mode$year == 2], by_hand(exp(predict(fit, cells)))[1:3], 1e-8)
  withr::local_pdf(NULL)
  expect_identical(plot(found), found)
  expect_refusal(derive("middle"), "`what`")
  expect_refusal(derive(~depth), "depth")
  expect_refusal(derive(function(d, cells) d[d > 1]), "`what`")
})

test_that("p-values agree with the intervals", {
  d <- transform(reported(), smooth = sin(3 * x + 1), side = factor(y > 0.5))
  fit <- rspde.fit(z ~ smooth + side + u, d, ~ x + y, rspde.matern(nu = 1))
  table <- summary(fit)$coefficients
  expect_gt(table["smooth", 4], 1.05 * 2 * pnorm(-abs(table["smooth", 3])))
  for (at in 1:3) expect_lt(min(abs(confint(fit, at, level = 1 - table[at, 4]))), 1e-6)
  expect_equal(tidy(fit)$p.value, unname(table[, 4]))
  skip_if_not_installed("emmeans")
  trend <- summary(emmeans::emtrends(fit, ~1, "smooth"), infer = TRUE)
  expect_close(trend$SE, table["smooth", 2], 1e-6)
  expect_close(trend$p.value, table["smooth", 4], 1e-5)
})

test_that("leverages and standardised residuals are those of glm(), and of the dense smoother", {
  d <- reported(60)
  fit <- rspde.fit(
    count ~ u + x, d, model = NULL, family = poisson(), control = list(tolerance = 1e-9)
  )
  peer <- glm(count ~ u + x, poisson(), d)
  for (verb in c(hatvalues, rstandard, cooks.distance)) {
    expect_equal(verb(fit), verb(peer), tolerance = 1e-3)
  }
  fit <- rspde.fit(z ~ u, d, ~ x + y, rough_field(), sigma.e = 0.5)
  Q <- solve(field_matern(fit$model, d) + diag(0.25, 60) + 1e7 * tcrossprod(cbind(1, d$u)))
  expect_close(hatvalues(fit), 1 - 0.25 * diag(Q), 1e-5)
  expect_close(rstandard(fit), c(Q %*% d$z) / sqrt(diag(Q)), 1e-5)
  expect_refusal(profile(fit), "confint")
})

test_that("VarCorr() is that of lme4", {
  skip_if_not_installed("lme4")
  formula <- Reaction ~ Days + (Days | Subject)
  found <- VarCorr(rspde.fit(formula, lme4::sleepstudy, model = NULL, REML = TRUE))
  peer <- VarCorr(lme4::lmer(formula, lme4::sleepstudy))
  expect_equal(as.data.frame(found), as.data.frame(peer), tolerance = 0.01)
  expect_output(print(found), "Residual")
})

test_that("presences have an AUC and a Brier score, and print no coverage", {
  fit <- rspde.fit(present ~ u, reported(), ~ x + y, rough_field(), binomial())
  found <- rspde.cv(fit, "loo")
  held <- attr(found, "predictions")
  chances <- split(held$mean, held$observed)
  expect_equal(found$AUC, mean(outer(chances[[2]], chances[[1]], ">")))
  expect_equal(found$Brier, mean((held$observed - held$mean)^2))
  expect_false(any(grepl("coverage", capture.output(print(found)))))
})

test_that("a check passes a right model, and names each fault", {
  d <- transform(matern_data(300, nu = 1), year = 1:10)
  failed <- function(formula, data, model = rspde.matern(nu = 1), ...) {
    found <- rspde.check(silently(rspde.fit(formula, data, ~ x + y, model, ...)))
    expect_named(found, c("check", "ok", "advice"))
    expect_true(all(nzchar(found$advice[!found$ok])))
    found$check[!found$ok]
  }
  expect_length(failed(z ~ depth, d), 0)
  expect_equal(failed(z ~ depth, d, NULL), "space")
  expect_true("outliers" %in% failed(z ~ depth, with_value(d, "z", 7, d$z[7] + 4)))
  expect_equal(failed(z + sin(year / 2) ~ depth, d), "time")
  expect_true("convergence" %in% failed(z ~ depth, d, control = list(maxit = 1)))
  d$count <- withr::with_seed(1, rnbinom(300, 1, mu = 6))
  expect_true(all(c("dispersion", "zeros") %in% failed(count ~ 1, d, NULL, poisson())))
  expect_length(failed(count ~ 1, d, NULL, rspde.nbinom()), 0)
})

test_that("summaries name a shared parameter once, and anova() what differs", {
  d <- reported()
  one <- rspde.fit(z ~ u, d, ~ x + y, rspde.matern(nu = 1))
  two <- update(one, model = rspde.matern(nu = 1) + rspde.matern(by = ~u, share = c("nu", "range")))
  printed <- capture.output(print(summary(two)))
  expect_length(grep("^range", printed), 1)
  expect_length(grep("^Method", printed), 1)
  expect_true("range.2" %in% rownames(summary(two)$field))
  expect_output(print(anova(one, two)), "by = ~u")
})

test_that("emmeans takes one predictor of a joint model, and the whole of a delta model", {
  skip_if_not_installed("emmeans")
  d <- reported()
  paired <- silently(rspde.fit(catch ~ u, d, ~ x + y, rough_field(), rspde.delta(link = "poisson")))
  joint <- silently(rspde.fit(list(a = z ~ u, b = count ~ u), d, ~ x + y, rspde.matern(nu = 1)))
  for (case in list(list(paired, 2), list(joint, "b"))) {
    found <- summary(emmeans::emmeans(case[[1]], ~1, at = list(u = 0), part = case[[2]]))
    table <- summary(case[[1]], part = case[[2]])$coefficients
    expect_close(c(found$emmean, found$SE), table[1, 1:2], 1e-8)
  }
  expect_no_warning(summary(emmeans::emmeans(paired, ~1)))
})

test_that("a map has the scale of its `type`, and residuals their pictures", {
  d <- reported()
  fit <- rspde.fit(present ~ u, d, ~ x + y, rough_field(), binomial())
  for (type in c("link", "response", "mean")) {
    panels <- fit_panels(fit, c("mean", "se"), d, type = type)
    found <- quietly(predict(fit, d, type = type, se.fit = TRUE))
    expect_close(panels$mean$dots$value, found$fit, 1e-8)
    expect_close(panels$se$dots$value, found$se.fit, 1e-8)
  }
  expect_named(fit_panels(fit, "checks"), c("qq", "map", "space", "time"))
  expect_refusal(plot(fit, type = "terms"), "`type`")
})
