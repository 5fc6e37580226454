d <- survey(96)
d$month <- rep(1:12, 8)
d$z <- d$z + 2 * sin(2 * pi * d$month / 12)
plain <- function(formula, data = d, ...) rspde.fit(formula, data, model = NULL, ...)

test_that("smooths take mgcv's knots, in refits too", {
  skip_if_not_installed("mgcv")
  cases <- list(
    list(z ~ s(month, bs = "cc", k = 6) + gear, list(month = c(0.5, 12.5))),
    list(z ~ s(month, bs = "cp", k = 6), list(month = c(0, 12))),
    list(z ~ s(month, bs = "cr", k = 5), data.frame(month = c(1, 2, 4, 9, 12)))
  )
  for (case in cases) {
    ours <- expect_no_message(plain(case[[1]], knots = case[[2]], REML = TRUE))
    theirs <- mgcv::gam(case[[1]], data = d, knots = case[[2]], method = "REML")
    expect_equal(unname(predict(ours, d)), c(unname(predict(theirs, d))), tolerance = 1e-3)
  }
  fit <- plain(cases[[1]][[1]], knots = cases[[1]][[2]])
  smaller <- plain(z ~ s(month, bs = "cc", k = 6), knots = cases[[1]][[2]])
  expect_equal(expect_no_message(drop1(fit))["gear", "AIC"], AIC(smaller))
  expect_message(update(smaller, knots = NULL), "period of 11: it takes 1 and 12")
  expect_message(plain(z ~ gear, knots = list(mnth = 1:2)), "No smooth uses the `knots` for `mnth`")
  expect_refusal(update(fit, knots = c(0, 12)), "`knots` must be a list")
  expect_refusal(update(fit, knots = list(month = c(0, NA))), "`knots\\$month` must hold")

  d$day <- as.Date("2020-01-01") + 30 * d$month
  ends <- as.Date("2020-01-01") + c(15, 375)
  dated <- plain(z ~ s(day, bs = "cc", k = 6), d, knots = list(day = ends))
  expect_equal(fitted(dated), fitted(smaller), tolerance = 1e-4)
  pattern <- suppressMessages(rspde.lgcp(~ s(x, bs = "cc", k = 4), cbind(x = d$x^2, y = d$y),
    cbind(c(0, 1, 1, 0), c(0, 0, 1, 1)),
    model = NULL, knots = list(x = c(-1, 2)), control = list(step = 0.05)
  ))
  expect_equal(diff(unname(predict(pattern, data.frame(x = c(-1, 2), y = 0.5)))), 0)
  expect_equal(range(pattern$latent[[1]]$smooth$xp), c(-1, 2))
})

test_that("nested groupings are the terms of their formula", {
  written <- c(
    "(a/b):c", "c:(a/b)", "(a/b):(c/e)", "a/(b/c)", "(a:b)/c", "a * b", "(a + b)/c", "a/(b + c)",
    "b %in% a", "(a/b):a"
  )
  sets <- function(labels) vapply(strsplit(labels, ":"), function(x) toString(sort(x)), "")
  for (group in written) {
    ours <- term_labels(parse_grouping(str2lang(paste("1 |", group)), globalenv()))
    expect_identical(sort(sets(ours)), sort(sets(labels(terms(reformulate(group))))))
  }
  skip_if_not_installed("lme4")
  d[c("a", "b", "c")] <- list(gl(4, 24), gl(3, 8, 96), gl(2, 1, 96))
  d$z <- d$z + 3 * sin(as.integer(d$a:d$c)) + 2 * cos(5 * as.integer(d$a:d$b:d$c))
  theirs <- lme4::lmer(z ~ (1 | a:c) + (1 | a:b:c), d, REML = FALSE)
  expect_equal(AIC(plain(z ~ (1 | (a / b):c), d)), AIC(theirs), tolerance = 1e-4)
})

test_that("model.frame() and model.matrix() take `data`, `subset` and `na.action` as for lm()", {
  formula <- log(depth) ~ poly(x, 2) + gear
  ours <- rspde.fit(formula, d, model = NULL, weights = month, offset = y, subset = month > 1)
  theirs <- lm(formula, d, weights = month, offset = y, subset = month > 1)
  new <- d[c(13:16, 40), ]
  new$gear[3] <- NA
  same <- function(verb, ...) {
    expect_equal(as.matrix(verb(ours, ...)), as.matrix(verb(theirs, ...)))
  }
  for (verb in c(model.frame, model.matrix)) {
    same(verb, data = new)
    same(verb, data = new, na.action = na.pass)
    same(verb, subset = 1:4)
  }
  expect_equal(model.matrix(ours, data = new[c("x", "gear", "month")]), model.matrix(ours, new))
  expect_refusal(model.frame(ours, data = new["x"]), "no column `gear`")

  skip_if_not_installed("mgcv")
  d$catch <- pmax(d$z - 2, 0)
  terms <- suppressMessages(list(
    plain(z ~ s(depth, k = 4) + (1 | gear), d),
    plain(list(catch ~ x, ~ s(depth, k = 4)), d, family = rspde.delta())
  ))
  for (at in 1:2) {
    fit <- terms[[at]]
    found <- model.matrix(fit, data = d[1:3, ], part = at)
    expect_equal(found[, ], model.matrix(fit, part = at)[1:3, ])
    expect_equal(as.matrix(model.frame(fit, data = d[1:3, ])), as.matrix(model.frame(fit)[1:3, ]))
  }
})

test_that("a column that is empty throughout is named, wherever it is used", {
  d$none <- NA
  fits <- alist(
    plain(z ~ ., d), plain(z ~ poly(none, 2), d), plain(z ~ (1 | none), d), plain(z ~ s(none), d),
    plain(z ~ 1, d, repl = ~none), rspde.fit(z ~ 1, d, ~ x + none),
    rspde.fit(z ~ 1, d, model = NULL, weights = none),
    rspde.fit(z ~ 1, d, model = NULL, subset = none > 0),
    rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(time = ~none)),
    rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(by = ~none))
  )
  for (fit in fits) expect_refusal(eval(fit), "`none` is NA throughout")
  d$x[1:50] <- d$y[51:96] <- NA
  expect_refusal(plain(z ~ x + y, d), "`x` has 50 NA, `y` has 46 NA")
})

test_that("cross-validation names the terms that its training rows cannot estimate", {
  d$year <- rep(2011:2014, each = 24)
  field <- rspde.matern(nu = 0.5, range = 0.4, sigma = 1, time = ~year, rho = 0.5)
  fit <- rspde.fit(z ~ gear + factor(year), d, ~ x + y, field, sigma.e = 0.5)
  expect_refusal(rspde.cv(fit, leave = "future"), "in `factor\\(year\\)`. Earlier times")
  expect_refusal(rspde.cv(fit, d$gear), "in `gear`. Merge")
  d$first <- seq_len(96) == 1
  expect_warning(rspde.cv(plain(z ~ gear + first, d), "loo"), "row 1: .* in `first`")
})

test_that("absurd counts and scales are refused by name", {
  fit <- plain(z ~ depth)
  model <- rspde.matern(rspde.lattice(1:9, 1:9), nu = 1, range = 3, sigma = 1)
  withr::local_options(fracspde.memory = 1e9)
  for (count in c(1e9, 1e8)) {
    expect_refusal(simulate(fit, count), "`nsim`")
    expect_refusal(simulate(model, count), "`nsim`")
    expect_refusal(rspde.total(fit, d, nsim = count), "`nsim`")
    expect_refusal(rspde.exceedance(fit, d, 1, nsim = count), "`nsim`")
    expect_refusal(rspde.mcmc(fit, count), "`iter`")
    expect_refusal(rspde.mcmc(fit, warmup = count), "`warmup`")
    expect_refusal(rspde.cv(fit, count), "`folds`")
  }
  d[c("huge", "tiny")] <- list(d$depth * 1e158, d$depth * 1e-170)
  for (formula in c(huge ~ 1, z ~ huge, z ~ (0 + huge | gear), z ~ s(huge))) {
    expect_refusal(plain(formula, d), "`huge` is on a scale of .*too large")
  }
  expect_refusal(plain(tiny ~ 1, d), "`tiny` is on a scale of .*too small")
  expect_refusal(plain(z ~ offset(huge), d), "`offset` is on a scale")
  expect_refusal(rspde.fit(I(z * 1e110) ~ 1, d, ~ x + y), "too large")
  expect_equal(coef(plain(I(z * 1e110) ~ depth)) / 1e110, coef(fit))
})

test_that("the exact engine refuses too many rows before it makes a mesh", {
  withr::local_options(fracspde.memory = 1e9)
  many <- data.frame(scatter(9000), z = noise(9000), year = 1:3)
  exact <- function(...) rspde.fit(z ~ 1, many, ~ X1 + X2, ..., control = list(engine = "exact"))
  expect_refusal(exact(), "exact engine cannot hold the covariance of 9000")
  expect_refusal(exact(rspde.matern(time = ~year)), "covariance of 9000")
  many$z <- many$z > 0
  expect_refusal(exact(family = binomial()), "covariance of 9000")
})

test_that("a summary says how many rows were left out", {
  d$depth[1:5] <- d$gear[5:7] <- NA
  expected <- naprint(lm(z ~ depth + gear, d)$na.action)
  expect_output(print(summary(plain(z ~ depth + gear, d))), expected)
  expect_output(print(suppressMessages(plain(z ~ depth + (1 | gear), d))), expected)
  d$catch <- pmax(d$z - 2, 0)
  expect_output(print(plain(list(catch ~ depth, ~gear), d, family = rspde.delta())), expected)
  weighted <- rspde.fit(z ~ 1, d, model = NULL, weights = month - 1)
  expect_output(print(summary(weighted)), "8 of weight zero")
})
