d <- survey(80)
d$w <- rep_len(c(1, 2, 0.5, 4), 80)
model <- rspde.matern(unit_square(12), nu = 1, range = 0.4, sigma = 1)
fit <- rspde.fit(z ~ depth + gear, d, ~ x + y, model,
  sigma.e = 0.4, weights = w, offset = y^2, subset = depth > 30, subgrid = FALSE
)
plain <- lm(z ~ depth + gear, d, weights = w, offset = y^2, subset = depth > 30)

test_that("weights, offset and subset give generalised least squares and universal kriging", {
  used <- d[d$depth > 30, ]
  x <- model.matrix(plain)
  field <- at_places(dense_weights(model), model$mesh, used[1:2])
  covariance <- field + diag(0.16 / used$w)
  vcov <- solve(crossprod(x, solve(covariance, x)))
  effects <- drop(vcov %*% crossprod(x, solve(covariance, used$z - used$y^2)))
  rest <- drop(used$z - used$y^2 - x %*% effects)
  expect_equal(coef(fit), effects)
  expect_equal(vcov(fit), vcov)
  expect_equal(as.numeric(logLik(fit)), dense_loglik(rest, covariance))
  expect_equal(residuals(fit), rest - drop(field %*% solve(covariance, rest)))
  expect_equal(fitted(fit) + residuals(fit), fitted(plain) + residuals(plain))
  expect_equal(predict(fit, used), fitted(fit))
  gain <- solve(covariance, field)
  lever <- x - crossprod(gain, x)
  variance <- diag(field) - colSums(gain * field) + rowSums(lever %*% vcov * lever)
  expect_equal(predict(fit, se.fit = TRUE)$se.fit, sqrt(variance))
  expect_equal(confint(fit, "depth", 0.9), confint.default(fit, "depth", 0.9))
})

test_that("the extractors give what they give for lm", {
  expect_equal(nobs(fit), nobs(plain))
  expect_equal(weights(fit), weights(plain))
  expect_equal(formula(fit), formula(plain), ignore_attr = TRUE)
  expect_equal(model.frame(fit), model.frame(plain), ignore_attr = "terms")
  expect_equal(model.matrix(fit), model.matrix(plain))
  expect_equal(dimnames(confint(fit)), dimnames(confint(plain)))
  expect_equal(labels(terms(fit)), labels(terms(plain)))
})

test_that("update() refits, with variables of its caller too", {
  extra <- d$x^2
  expect_named(coef(update(fit, . ~ . - gear + extra)), c("(Intercept)", "depth", "extra"))
  expect_equal(nobs(update(fit, subset = NULL)), 80)
  zero <- update(fit, weights = w * (depth > 30), subset = NULL)
  expect_equal(logLik(zero), logLik(fit))
  expect_length(fitted(zero), 80)
  expect_refusal(update(fit, weights = w - 1), "`weights` is negative")
})

test_that("both likelihoods are those of nlme::gls", {
  skip_if_not_installed("nlme")
  field <- at_places(dense_weights(model), model$mesh, d[1:2])
  for (method in c("ML", "REML")) {
    ours <- rspde.fit(z ~ depth + gear, d, ~ x + y, model,
      sigma.e = 0.4, REML = method == "REML", subgrid = FALSE
    )
    # gls() gets the whitened data, so the Jacobian is added back.
    root <- t(chol(field + diag(0.16, 80)))
    white <- data.frame(z = solve(root, d$z), x = I(solve(root, model.matrix(ours))))
    theirs <- nlme::gls(z ~ 0 + x, white, method = method)
    scale <- theirs$sigma
    scaled <- update(ours, model = update(model, sigma = scale), sigma.e = 0.4 * scale)
    expect_equal(as.numeric(logLik(scaled)), as.numeric(logLik(theirs)) - sum(log(diag(root))))
    expect_equal(attr(logLik(scaled), "nobs"), attr(logLik(theirs), "nobs"))
    expect_equal(unname(coef(scaled)), unname(coef(theirs)))
  }
})

test_that("print and summary fit on one screen", {
  lines <- capture_output_lines(print(summary(survey_fit())))
  expect_lte(length(lines), 25)
  expect_lte(max(nchar(lines)), 80)
})

test_that("tidy, glance and augment agree with the fit", {
  tidied <- generics::tidy(fit, conf.int = TRUE, conf.level = 0.8)
  expect_equal(tidied$term, names(coef(plain)))
  expect_equal(tidied$std.error, unname(sqrt(diag(vcov(fit)))))
  expect_equal(tidied$conf.high, tidied$estimate + qnorm(0.9) * tidied$std.error)
  field <- tidy(survey_fit(), "field", conf.int = TRUE)
  expect_equal(field$estimate[field$term == "sigma.e"], sigma(survey_fit()))
  expect_true(all(field$conf.low < field$estimate))
  expect_equal(glance(fit)[c("AIC", "nobs")], data.frame(AIC = AIC(fit), nobs = nobs(plain)))
  own <- augment(fit)
  expect_equal(own$.fitted + own$.resid, own$z)
  expect_equal(own$x, d$x[d$depth > 30])
  expect_equal(is.na(augment(fit, d)$.fitted), d$depth <= 30)
  new <- augment(fit, newdata = d[1:3, ], se_fit = TRUE, interval = "confidence")
  expect_equal(new$.upper, unname(predict(fit, d[1:3, ])) + qnorm(0.975) * new$.se.fit)
  expect_refusal(augment(fit, d[1:3, ]), "80 rows")
})

test_that("emmeans gives the marginal means of the fixed effects", {
  skip_if_not_installed("emmeans")
  for (formula in c(z ~ log(depth) + gear, z ~ depth + I(2 * depth) + gear)) {
    ours <- quick_fit(formula, d)
    # The same linear functions as for lm, applied to our coefficients.
    functions <- emmeans::emmeans(lm(formula, d), "gear")@linfct[, !is.na(coef(ours))]
    means <- summary(emmeans::emmeans(ours, "gear"))
    expect_equal(means$emmean, drop(functions %*% na.omit(coef(ours))))
    kept <- colnames(functions)
    expect_equal(means$SE, sqrt(rowSums(functions %*% vcov(ours)[kept, kept] * functions)))
  }
  means <- summary(emmeans::emmeans(fit, "gear"))$emmean
  shift <- summary(emmeans::emmeans(plain, "gear"))$emmean - means
  expect_equal(shift[1], sum((coef(plain) - coef(fit))[1:2] * c(1, mean(d$depth[d$depth > 30]))))
})
