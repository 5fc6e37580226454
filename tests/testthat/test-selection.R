d <- survey(80)
d$noise <- sin(17 * seq_len(80))
d$boat <- gl(8, 10)
d$z <- d$z + (d$gear == "net") + 2 * sin(3 * as.integer(d$boat))
d$count <- round(exp(d$z / 2))
field <- rspde.matern(nu = 0.5, range = 0.4)

test_that("without a field, drop1(), add1() and step() give glm()'s results", {
  d$noise[3] <- NA
  ours <- rspde.fit(count ~ depth * gear + noise, d, model = NULL, family = poisson())
  theirs <- glm(count ~ depth * gear + noise, poisson(), d)
  same <- function(verb, ...) {
    found <- verb(ours, ..., test = "Chisq")
    expected <- as.data.frame(verb(theirs, ..., test = "Chisq"))[names(found)]
    expect_equal(as.data.frame(found), expected, tolerance = 1e-3, ignore_attr = "heading")
  }
  same(drop1)
  same(drop1, ~noise, k = 3)
  same(add1, ~ . + x + I(y^2))
  d <- na.omit(d)
  chosen <- function(fit) labels(terms(step(update(fit), ~ . + x, trace = 0)))
  expect_setequal(chosen(ours), chosen(theirs))
})

test_that("drop1() with a field has the likelihood ratios of gls()", {
  d$z <- d$z + 2 * sin(5 * d$x) + withr::with_seed(1, rnorm(80, sd = 0.5))
  fit <- rspde.fit(z ~ boat + gear + noise, d, ~ x + y, rspde.matern(nu = 0.5))
  loglik <- function(formula) {
    correlation <- nlme::corExp(c(0.3, 0.2), ~ x + y, nugget = TRUE)
    c(logLik(nlme::gls(formula, d, correlation, method = "ML")))
  }
  smaller <- c(loglik(z ~ boat + noise), loglik(z ~ boat + gear))
  ratios <- 2 * (loglik(z ~ boat + gear + noise) - smaller)
  expect_lt(max(abs(drop1(fit, ~ gear + noise, test = "LRT")$LRT[-1] - ratios)), 0.02)
})

test_that("step() keeps the smooths and groupings that count, in data of a function", {
  skip_if_not_installed("mgcv")
  choose <- function(own) {
    own$z <- own$z + 2 * sin(9 * own$x)
    step(rspde.fit(z ~ noise + gear + s(x) + (1 | boat), own, model = NULL), trace = 0)
  }
  chosen <- choose(d)
  expect_setequal(labels(terms(chosen)), c("gear", "s(x)", "1 | boat"))
  expect_length(coef(chosen, type = "random"), 2)
  grouped <- rspde.fit(z ~ . - boat + (1 | boat), d[c("z", "gear", "boat")], model = NULL)
  expect_equal(drop1(grouped)["(1 | boat)", "AIC"], AIC(lm(z ~ gear, d)), tolerance = 1e-5)
  expect_equal(logLik(update(step(grouped, trace = 0))), logLik(grouped))
})

test_that("drop1() keeps the mesh, and takes either part of a delta model", {
  both <- field + rspde.matern(by = ~noise, sigma = 0.1, share = c("nu", "range"))
  fit <- rspde.fit(z ~ boat + noise, d, ~ x + y, both, sigma.e = 0.4, subgrid = FALSE)
  smaller <- update(fit, ~ . - noise, model = update(both, mesh = fit$model$mesh))
  expect_equal(drop1(fit, "noise")$AIC[2], AIC(smaller))

  d$catch <- (sin(5 * seq_len(80)) < 0.4) * exp(d$z / 2)
  delta <- rspde.fit(catch ~ gear + noise, d, model = NULL, family = rspde.delta())
  ratios <- function(...) drop1(..., test = "LRT")$LRT[-1]
  presence <- ratios(glm(catch > 0 ~ gear + noise, binomial(), d))
  expect_equal(ratios(delta, part = 1), presence, tolerance = 1e-2)
  expect_equal(ratios(delta), presence + ratios(delta, part = 2), tolerance = 1e-2)
  expect_refusal(step(update(delta, list(~., ~gear))), "Give `part = 1`")
})

test_that("a selection that cannot be made is refused", {
  fit <- rspde.fit(z ~ gear, d, model = NULL)
  expect_refusal(drop1(fit, "depth"), "`scope` has `depth`")
  expect_refusal(drop1(fit, test = "F"), "`test` must be")
  expect_refusal(add1(fit), "`scope` has no term")
  expect_refusal(step(update(fit, REML = TRUE)), "REML = FALSE")
  expect_refusal(add1(fit, ~ . + absent), "no column `absent`")
})
