d <- survey(60)
d$noise <- sin(17 * seq_len(60))
d$z <- d$z + 2 * sin(5 * d$x) + withr::with_seed(1, rnorm(60, sd = 0.5))
d$count <- round(exp(d$z / 2))
reloaded <- function(fit) unserialize(serialize(fit, NULL))
ratios <- function(...) drop1(..., test = "Chisq")$LRT[-1]

# Code as it runs at the prompt, where formulas belong to the workspace.
in_workspace <- function(code, ..., env = parent.frame()) {
  before <- ls(globalenv())
  withr::defer(rm(list = setdiff(ls(globalenv()), before), envir = globalenv()), env)
  list2env(list(...), globalenv())
  eval(substitute(code), globalenv())
}

test_that("fits from a loop keep their own settings", {
  fits <- list()
  for (v in c(0.5, 2.5)) {
    fit <- rspde.fit(z ~ depth + noise, d, ~ x + y, rspde.matern(nu = v, range = 1), sigma.e = v)
    fits <- c(fits, list(fit))
  }
  own <- rspde.matern(nu = 0.5, range = 1)
  aic <- function(formula) AIC(rspde.fit(formula, d, ~ x + y, own, sigma.e = 0.5))
  expect_equal(drop1(fits[[1]], "noise")$AIC[2], aic(z ~ depth))
  expect_equal(add1(fits[[1]], ~ . + gear)$AIC[2], aic(z ~ depth + noise + gear))
  chosen <- step(fits[[1]], trace = 0)
  expect_equal(coef(chosen, type = "field")[["nu"]], 0.5)
  expect_equal(AIC(chosen), aic(formula(chosen)))
  older <- replace(fits[[1]], "inputs", NULL)
  expect_equal(drop1(older, "noise")$AIC[2], aic(z ~ depth))
  expect_identical(chosen$call$model, fits[[1]]$call$model)
  expect_message(later <- update(fits[[1]], . ~ 1), "`model`, `sigma.e` changed after the fit")
  expect_equal(coef(later, type = "field")[["nu"]], 2.5)
  expect_no_message(update(fits[[2]], . ~ 1))
})

test_that("fits keep the workspace's variables that their formulas, weights and subset use", {
  fits <- in_workspace(table = d, {
    fits <- list()
    for (p in 1:2) {
      w <- table$depth^p
      fits[[p]] <- rspde.fit(z ~ I(x^p) + noise, table,
        model = NULL, weights = w, subset = y > p / 9
      )
    }
    fits
  })
  theirs <- lm(z ~ x + noise, d, weights = depth, subset = y > 1 / 9)
  expect_equal(diff(drop1(fits[[1]])$AIC), diff(drop1(theirs)$AIC), tolerance = 1e-4)
  expect_equal(predict(fits[[1]], d), predict(theirs, d))
  expect_message(later <- update(fits[[1]], . ~ . - noise), "`p`")
  expect_equal(coef(later), coef(update(fits[[2]], . ~ . - noise)))
})

test_that("fits from lapply() and reloaded ones need nothing of their callers", {
  d$noise[3] <- NA
  halves <- split(d, d$x > 0.5)
  theirs <- glm(count ~ depth + noise, poisson(), halves[[1]])
  fits <- list(
    lapply(halves, function(data) {
      rspde.fit(count ~ depth + noise, data, model = NULL, family = poisson())
    }),
    lapply(halves, rspde.fit, formula = count ~ depth + noise, model = NULL, family = "poisson")
  )
  for (fit in lapply(lapply(fits, `[[`, 1), reloaded)) {
    expect_equal(ratios(fit), ratios(theirs), tolerance = 1e-3)
    expect_equal(add1(fit, ~ . + x)$AIC, add1(theirs, ~ . + x)$AIC, tolerance = 1e-4)
    expect_equal(coef(update(fit, . ~ x)), coef(update(theirs, . ~ x)), tolerance = 1e-3)
    expect_equal(logLik(update(fit)), logLik(fit))
    expect_equal(nobs(step(fit, trace = 0, k = 100)), nobs(theirs))
  }
})

test_that("refits use the fit's rows after the data have changed", {
  own <- d
  fit <- rspde.fit(z ~ depth + noise, own, model = NULL, subset = sample(60, 50))
  rows <- d[fit$number, ]
  expected <- list(drop1(fit), withr::with_seed(1, rspde.cv(fit, 3, refit = TRUE)), confint(fit))
  expect_equal(expected[[1]]$AIC[3], AIC(lm(z ~ depth, rows)), tolerance = 1e-5)
  own <- transform(d, later = x^2)[60:1, ]
  larger <- lm(z ~ depth + noise + I(x^2), rows)
  expect_equal(add1(fit, ~ . + later)$AIC[2], AIC(larger), tolerance = 1e-5)
  own$depth <- own$depth + 1
  expect_refusal(add1(fit, ~ . + later), "`own` no longer has the fit's rows")
  found <- list(drop1(fit), withr::with_seed(1, rspde.cv(fit, 3, refit = TRUE)), confint(fit))
  expect_equal(found, expected)
  expect_message(update(fit, . ~ 1), "`data` changed")
  random <- rspde.fit(z ~ depth, d, model = NULL, weights = rexp(60))
  expect_refusal(drop1(random), "`\\(weights\\)` does not have the values")
})

test_that("delta models and patterns keep their inputs", {
  d$catch <- (sin(5 * seq_len(60)) < 0.4) * exp(d$z / 2)
  delta <- (function(own, kind) rspde.fit(catch ~ noise, own, model = NULL, family = kind))(
    d, rspde.delta()
  )
  presence <- ratios(glm(catch > 0 ~ noise, binomial(), d))
  expect_equal(ratios(reloaded(delta), part = 1), presence, tolerance = 1e-2)
  square <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
  pattern <- (function(own, maps) rspde.lgcp(~east, own, square, maps, model = NULL))(
    d[c("x", "y")], list(east = function(x, y) x)
  )
  # The Poisson process of constant intensity has the log-likelihood n log(n) - n.
  expect_equal(drop1(reloaded(pattern))$AIC[2], 2 - 2 * (60 * log(60) - 60), tolerance = 1e-5)
  expect_equal(exp(coef(update(pattern, ~1))[[1]]), 60, tolerance = 1e-3)
})

test_that("functions in a model or among covariates keep the variables that they use", {
  mesh <- rspde.lattice(seq(-0.5, 2, 0.25), seq(-0.5, 2, 0.25))
  v <- 1
  model <- rspde.matern(mesh, nu = 1, range = 0.5, sigma = function(loc) v * exp(loc[, 1]))
  fit <- rspde.fit(z ~ noise, d, ~ x + y, model, sigma.e = 0.5, subgrid = FALSE)
  square <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
  maps <- list(east = function(x, y) x^v)
  pattern <- rspde.lgcp(~ east + y, d[c("x", "y")], square, maps, model = NULL)
  verbs <- function() {
    list(drop1(fit), rspde.cv(fit, rep(1:2, 30), TRUE), drop1(pattern), predict(pattern, d[1:2]))
  }
  expected <- verbs()
  v <- 3
  expect_equal(verbs(), expected)
})

test_that("update() takes `model = NULL` as no field, and any other NULL as the default", {
  field <- rspde.matern(nu = 0.5, range = 0.4)
  fit <- rspde.fit(z ~ depth, d, ~ x + y, field, weights = depth, sigma.e = 3, REML = TRUE)
  plain <- update(fit, model = NULL, weights = NULL, sigma.e = NULL, REML = NULL, prior = NULL)
  expect_null(plain$model)
  expect_equal(c(logLik(plain)), c(logLik(lm(z ~ depth, d))), tolerance = 1e-5)
  expect_null(update(plain, . ~ 1, loc = NULL)$model)
  expect_null(eval(update(fit, model = NULL, evaluate = FALSE))$model)
  degree <- 1
  curve <- rspde.fit(z ~ poly(depth, degree), d, model = NULL)
  degree <- 3
  expect_length(coef(update(curve, . ~ poly(depth, degree))), 4)
})

test_that("every variable that depends on all rows is noticed in new data", {
  d$year <- rep(c(2011, 2013, 2019), each = 20)
  last <- d[d$year == 2019, ]
  fit <- function(formula, ...) rspde.fit(formula, d, model = NULL, ...)
  known <- function(...) rspde.matern(nu = 0.5, range = 0.4, sigma = 1, ...)
  spatial <- function(loc, model = known(), ...) rspde.fit(z ~ 1, d, loc, model, sigma.e = 0.3, ...)
  pooled <- list(
    spatial(~ x + y, known(time = ~ I(year - min(year)), rho = 0.5)),
    spatial(~ x + y, known(by = ~ I(year - min(year) + 1))),
    spatial(~ I(x + year - min(year)) + y), spatial(~ x + y, repl = ~ I(year > min(year))),
    fit(z ~ I(year - min(year))), fit(z ~ I(year - year[1])), fit(z ~ cummax(-year) + depth),
    fit(I(z + year) ~ (1 | I(year - min(year)))),
    rspde.fit(z ~ 1, d, model = NULL, offset = year - min(year)),
    rspde.fit(z ~ I(year - min(year)), d, model = NULL, subset = year > 2011)
  )
  for (one in pooled) expect_warning(predict(one, last), "depends on all the rows")
  # No row of the fit shows this dependence.
  capped <- fit(z ~ I(depth / max(depth, 1e4)))
  expect_warning(predict(capped, data.frame(depth = c(50, 1e5))), "depends on all the rows")
  varying <- function(sigma) {
    mesh <- rspde.lattice(seq(-0.5, 2, 0.25), seq(-0.5, 2, 0.25))
    spatial(~ x + y, rspde.matern(mesh, nu = 1, range = 0.5, sigma = sigma), subgrid = FALSE)
  }
  expect_warning(varying(~ I(x - mean(x))), "`I\\(x - mean\\(x\\)\\)` in `sigma` depends on all")
  expect_no_warning(varying(~ scale(x)))
  apart <- fit(z ~ factor(year) + poly(depth, 2) + scale(x) + cut(y, 0:2 / 2) + relevel(gear, 2))
  expect_equal(expect_no_warning(predict(apart, last)), fitted(apart)[rownames(last)])
})
