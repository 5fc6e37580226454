# The arguments of the methods for lm() and glm(). Without a field, results must be theirs.

d <- survey(90)
withr::with_seed(3, {
  d$w <- runif(90, 1, 3)
  d$t <- runif(90)
  d$boat <- gl(6, 15)
  d$count <- rnbinom(90, size = 3, mu = d$w * exp(d$t + as.integer(d$gear) / 3))
  d$hits <- rbinom(90, 8, plogis(d$t - 0.5))
  d$mass <- rgamma(90, 3, 3 / exp(d$t))
  d$catch <- d$mass * rbinom(90, 1, plogis(2 * d$t))
})
d$t[5] <- NA

no_field <- function(...) {
  call <- match.call()
  call[[1]] <- quote(rspde.fit)
  call[c("model", "control")] <- list(NULL, list(tolerance = 1e-8))
  eval(call, parent.frame())
}

# A fit and that of glm(), for the same arguments.
twins <- function(...) {
  call <- match.call()
  env <- parent.frame()
  lapply(c(ours = no_field, theirs = glm), function(fitter) eval(`[[<-`(call, 1, fitter), env))
}

expect_twins <- function(pair, ask, tolerance = 1e-4) {
  testthat::expect_equal(ask(pair[[1]]), ask(pair[[2]]), tolerance = tolerance, ignore_attr = TRUE)
}

linear <- list(
  no_field(z ~ t + gear, d, weights = w, REML = TRUE), lm(z ~ t + gear, d, weights = w)
)
pairs <- list(
  counts = twins(count ~ t + gear + offset(log(w)), data = d, family = poisson()),
  hits = twins(cbind(hits, 8 - hits) ~ t + gear, data = d, family = binomial("probit")),
  mass = twins(mass ~ t + gear, data = d, family = Gamma("log"), weights = w),
  padded = twins(z ~ t + gear, data = d, weights = w, na.action = na.exclude)
)
counts <- pairs$counts
known <- rspde.matern(nu = 1, range = 0.3, sigma = 1)
spatial <- rspde.fit(z ~ t + gear, d, ~ x + y, known, sigma.e = 0.4, weights = w)
delta <- no_field(catch ~ t, d, family = rspde.delta())

test_that("every method has the arguments of those for lm() and glm()", {
  skip_if_not_installed("broom")
  loadNamespace("broom")
  # These have tests of their own, or draw other pictures.
  apart <- c("add1", "drop1", "extractAIC", "model.frame", "model.matrix", "plot", "update")
  apart <- c(apart, "profile")
  refused <- list(confint = "test", print = "show.residuals")
  refused[c("cooks.distance", "hatvalues", "rstandard")] <- list(
    c("infl", "res", "sd", "hat", "dispersion")
  )
  refused[c("nobs", "sigma")] <- "use.fallback"
  arguments <- function(generic, class) names(formals(getS3method(generic, class, TRUE) %||% sum))
  methods <- ls(asNamespace("fracspde"), pattern = "[.]fracspde_fit$")
  generics <- setdiff(sub("[.]fracspde_fit$", "", methods), apart)
  known <- c(ls("package:stats"), ls(baseenv()), "tidy", "glance", "augment")
  generics <- intersect(generics, known)
  expect_gt(length(generics), 18)
  for (generic in generics) {
    theirs <- c(arguments(generic, "lm"), arguments(generic, "glm"))
    if (is.null(theirs)) theirs <- arguments(generic, "default")
    missed <- setdiff(theirs, c(arguments(generic, "fracspde_fit"), refused[[generic]]))
    expect_equal(missed, character(), label = generic)
  }
  missed <- setdiff(arguments("print", "summary.glm"), arguments("print", "fracspde_summary"))
  expect_length(setdiff(missed, refused$print), 0)
  expect_refusal(cooks.distance(counts$ours, dispersion = 2), "`dispersion`")
  expect_refusal(confint(counts$ours, test = "Rao"), "`test`")
  expect_refusal(print(summary(counts$ours), show.residuals = TRUE), "`show.residuals`")
  expect_equal(confint(counts$ours, trace = FALSE), confint(counts$ours))
})

test_that("residuals, weights and the deviance are those of glm()", {
  for (pair in pairs) {
    for (type in c("response", "working", "pearson", "deviance", "partial")) {
      expect_twins(pair, function(fit) residuals(fit, type))
    }
    expect_twins(pair, weights)
    expect_twins(pair, function(fit) weights(fit, "working"), 1e-3)
    expect_twins(pair, deviance)
    expect_twins(pair, df.residual)
  }
  expect_equal(dim(residuals(no_field(z ~ 1, d), "partial")), c(90, 0))
  expect_equal(deviance(spatial), sum(d$w[-5] * (d$z[-5] - fitted(spatial))^2))
  expect_equal(colnames(residuals(spatial, "partial")), colnames(predict(spatial, type = "terms")))
})

test_that("other families have the deviances of MASS, mgcv and lme4", {
  for (package in c("MASS", "mgcv", "lme4")) skip_if_not_installed(package)
  others <- list(
    list(no_field(count ~ t, d, family = rspde.nbinom()), MASS::glm.nb(count ~ t, d)),
    list(
      no_field(catch ~ t, d, family = rspde.tweedie(1.4), weights = w),
      glm(catch ~ t, mgcv::Tweedie(1.4, "log"), d, weights = w)
    ),
    list(
      no_field(count ~ t + (1 | gear), d, family = poisson()),
      lme4::glmer(count ~ t + (1 | gear), d, poisson())
    )
  )
  for (pair in others) {
    expect_twins(pair, function(fit) residuals(fit, "deviance"), 1e-3)
    expect_twins(pair, function(fit) residuals(fit, "pearson"), 1e-3)
    expect_twins(pair, df.residual)
  }
  logged <- list(no_field(mass ~ t, d, family = rspde.lognormal()), lm(log(mass) ~ t, d))
  expect_twins(logged, function(fit) residuals(fit, "deviance"))
})

test_that("the parts of a delta model have the residuals of two glm()s", {
  presence <- glm(catch > 0 ~ t, binomial(), d)
  amount <- glm(catch ~ t, Gamma("log"), d, subset = catch > 0)
  same <- function(x, y) expect_equal(c(x), c(y), tolerance = 1e-4)
  same(residuals(delta, "pearson", part = 1), residuals(presence, "pearson"))
  same(na.omit(residuals(delta, "deviance", part = 2)), residuals(amount, "deviance"))
  same(deviance(delta), deviance(presence) + deviance(amount) / sigma(delta)^2)
  same(logLik(delta, part = 1), logLik(presence))
  same(c(nobs(delta, part = 2), sigma(delta, part = 1)), c(nobs(amount), 1))
  same(df.residual(delta), 89 - 4)
  p <- fitted(presence)
  mean <- predict(amount, d[-5, ], type = "response")
  variance <- p * mean^2 * (1 + sigma(delta)^2) - (p * mean)^2
  same(residuals(delta, "pearson"), (d$catch[-5] - p * mean) / sqrt(variance))
  drawn <- residuals(delta, "quantile", 1, part = 2)
  expect_equal(unname(is.na(drawn)), d$catch[-5] == 0)
  expect_gt(cor(drawn, residuals(delta, "deviance", part = 2), use = "complete"), 0.97)
  expect_refusal(residuals(delta, "partial"), "`part = 1`")
})

test_that("truncated counts have the variance and the deviance of their density", {
  fit <- no_field(count ~ t, d[-5, ], family = rspde.delta(rspde.nbinom(3)))
  density <- function(y, mu) dnbinom(y, 3, mu = mu) / (1 - dnbinom(0, 3, mu = mu))
  for (row in match(c(1, 2, 7), fit$y)) {
    y <- fit$y[row]
    mu <- exp(predict(fit, part = 2)[[row]])
    best <- optimize(function(x) density(y, exp(x)), c(-15, 5), maximum = TRUE)$objective
    mean <- sum(1:300 * density(1:300, mu))
    sd <- sqrt(sum((1:300 - mean)^2 * density(1:300, mu)))
    found <- sapply(c("deviance", "pearson"), function(x) residuals(fit, x, part = 2)[[row]])
    expected <- c(sign(y - mean) * sqrt(2 * log(best / density(y, mu))), (y - mean) / sd)
    expect_equal(unname(found), expected, tolerance = 1e-4)
  }
})

test_that("a pattern has the residuals of the counts in its cells", {
  fit <- rspde.lgcp(~1, d[c("x", "y")], box_ring(0, 0, 1), model = NULL)
  cells <- length(residuals(fit))
  observed <- round(c(residuals(fit)) + 90 / cells)
  pair <- list(fit, glm(observed ~ 1, poisson()))
  expect_twins(pair, function(fit) c(deviance(fit), df.residual(fit)))
  expect_twins(pair, function(fit) c(residuals(fit, "pearson")))
  expect_refusal(residuals(fit, "partial"), "partial")
})

test_that("predict() takes the arguments of predict.lm()", {
  new <- d[1:8, ]
  same <- function(..., pick = identity) {
    expect_twins(linear, function(fit) pick(suppressWarnings(predict(fit, new, ...))))
  }
  for (action in list(na.omit, "na.exclude", na.pass)) same(na.action = action)
  expect_named(predict(spatial, new, na.action = na.omit), rownames(new)[-5])
  expect_refusal(predict(spatial, new, na.action = na.fail), "`na.action`")
  same(se.fit = TRUE, interval = "confidence", scale = 2, df = 7)
  same(interval = "prediction", scale = 2, df = 7, weights = ~ 1 / w)
  same(interval = "prediction", df = 85, pred.var = 1:8)
  limits <- function(...) predict(spatial, new, interval = "prediction", ...)
  expect_equal(limits(weights = ~w, na.action = na.omit), limits(pred.var = 0.16 / new$w)[-5, ])
  # The terms of lm() are centred, so they are compared where the mean of `t` is zero.
  d$t <- d$t - mean(d$t, na.rm = TRUE)
  linear <- list(no_field(z ~ t + gear, d, REML = TRUE), lm(z ~ t + gear, d))
  same(type = "terms", terms = "t")
  same(type = "terms", terms = 1, interval = "confidence", df = 85)
  expect_twins(counts, function(fit) {
    predict(fit, new, type = "response", se.fit = TRUE, dispersion = 3)[c("fit", "se.fit")]
  })
  expect_refusal(predict(spatial, type = "terms", terms = "depth"), "`terms` must name")
  expect_refusal(predict(spatial, scale = -1), "`scale`")
  expect_refusal(predict(spatial, interval = "prediction", pred.var = 1:2), "`pred.var`")
  expect_refusal(predict(delta, dispersion = 2), "no one `dispersion`")
  limits <- function(...) predict(counts$ours, new, interval = "prediction", type = "response", ...)
  expect_refusal(limits(dispersion = 2), "`dispersion`")
  expect_refusal(limits(df = 2), "`df`")
})

test_that("aliased effects are left out on request, and flag the predictions that need them", {
  d$u <- 1e6 * d$t
  pair <- twins(count ~ t + u + gear, data = d, family = poisson())
  for (complete in c(TRUE, FALSE)) {
    expect_twins(pair, function(fit) coef(fit, complete = complete))
    expect_twins(pair, function(fit) vcov(fit, complete))
  }
  expect_length(fixef(pair$ours, complete = FALSE), 4)
  new <- with_value(d[1:3, ], "u", 2, 0)
  for (fit in list(pair$ours, no_field(list(catch ~ 1, ~ t + u), d, family = rspde.delta()))) {
    expect_silent(predict(fit, d))
    expect_warning(predict(fit, new), "row 2 of `newdata`")
    expect_equal(unname(is.na(predict(fit, new, rankdeficient = "NA"))), 1:3 == 2)
    expect_equal(attr(predict(fit, new, rankdeficient = "non-estim"), "non-estim"), 2)
    expect_silent(predict(fit, new, tol = 1))
  }
})

test_that("summary() and vcov() take a dispersion, and give correlations", {
  for (pair in pairs[1:2]) {
    expect_twins(pair, function(fit) coef(summary(fit, dispersion = 2.5)), 0.02)
    expect_twins(pair, function(fit) vcov(fit, dispersion = 2.5), 0.02)
  }
  expect_twins(linear, function(fit) vcov(fit) / sigma(fit)^2)
  expect_equal(vcov(linear[[1]], dispersion = 1), summary(linear[[2]])$cov.unscaled)
  expect_twins(linear, function(fit) summary(fit, correlation = TRUE)$correlation)
  shown <- function(x, ...) capture_output(print(summary(counts$ours, correlation = x), ...))
  expect_match(shown(TRUE), "Correlations")
  expect_match(shown(TRUE, symbolic.cor = TRUE), "legend")
  expect_match(shown(FALSE, signif.legend = TRUE), "\\*.*Signif. codes")
  expect_false(grepl("\\*|Correlations", shown(FALSE, signif.stars = FALSE)))
})

test_that("logLik() gives either likelihood", {
  full <- list(no_field(z ~ t + gear, d, weights = w), linear[[2]])
  for (pair in list(full, linear)) {
    for (REML in c(TRUE, FALSE)) expect_twins(pair, function(fit) BIC(logLik(fit, REML)), 1e-8)
  }
  # With every variance given, both fits have the same parameters.
  restricted <- update(spatial, REML = TRUE)
  expect_equal(logLik(spatial, REML = TRUE), logLik(restricted))
  expect_equal(logLik(restricted, REML = FALSE), logLik(spatial))
  # An estimated scale is estimated again.
  free <- rspde.fit(z ~ t + gear, d, ~ x + y, rspde.matern(nu = 1, range = 0.3))
  larger <- sqrt(89 / 85) * c(coef(free, type = "field")[["sigma"]], sigma(free))
  given <- update(free, model = update(known, sigma = larger[1]), sigma.e = larger[2], REML = TRUE)
  expect_equal(c(logLik(free, REML = TRUE)), c(logLik(given)))
  skip_if_not_installed("lme4")
  formula <- log1p(count) ~ t + (1 | gear)
  pair <- list(no_field(formula, d), lme4::lmer(formula, d, REML = FALSE))
  expect_twins(pair, function(fit) c(logLik(fit, REML = TRUE)), 1e-5)
  expect_refusal(logLik(counts$ours, REML = TRUE), "`REML`")
})

test_that("anova() takes the tests of anova.glm()", {
  small <- twins(count ~ t + offset(log(w)), data = d, family = poisson())
  both <- Map(list, small, counts)
  for (test in c("Chisq", "LRT")) {
    expect_twins(both, function(fits) rev(anova(fits[[1]], fits[[2]], test = test))[[1]])
    expect_twins(counts, function(fit) na.omit(rev(anova(fit, test = test))[[1]]))
  }
  expect_false("Pr(>Chisq)" %in% names(anova(small$ours, counts$ours, test = FALSE)))
  for (test in c("Rao", "Cp")) {
    expect_twins(counts, function(fit) anova(fit, test = test))
    expect_twins(both, function(fits) anova(fits[[1]], fits[[2]], test = test))
  }
  expect_twins(counts, function(fit) anova(fit, test = "Chisq", dispersion = 2))
  expect_twins(pairs$mass, function(fit) anova(fit, test = "F"))
  expect_twins(linear, function(fit) na.omit(anova(fit, test = "F")[["Pr(>F)"]]))
  expect_refusal(anova(spatial, test = "F"), "`test = \"F\"` needs")
  expect_refusal(anova(spatial, scale = 2), "`scale` needs")
  expect_refusal(anova(spatial, test = "t"), "`test`")
  steps <- lapply(c(z ~ 1, z ~ t), function(x) update(spatial, x, data = d[-5, ])$loglik)
  expect_equal(anova(spatial, test = "LRT")$Chisq, 2 * diff(c(unlist(steps), spatial$loglik)))
})

test_that("tidy() gives odds ratios and rate ratios", {
  logistic <- twins(hits > 3 ~ t + gear, data = d, family = binomial())
  for (pair in list(logistic, counts)) {
    found <- tidy(pair$ours, conf.int = TRUE, exponentiate = TRUE)
    table <- coef(summary(pair$theirs))
    expected <- cbind(exp(table[, 1]), table[, -1], exp(confint.default(pair$theirs)))
    expect_equal(as.matrix(found[-1]), expected, tolerance = 1e-3, ignore_attr = TRUE)
  }
  expect_equal(tidy(delta, exponentiate = TRUE)$estimate, unname(exp(coef(delta))))
  expect_equal(tidy(spatial, "field", exponentiate = TRUE), tidy(spatial, "field"))
  expect_refusal(tidy(spatial, exponentiate = "yes"), "`exponentiate`")
  skip_if_not_installed("broom")
  columns <- c("deviance", "df.residual", "AIC")
  expect_twins(counts, function(fit) unlist(broom::glance(fit)[columns]))
  expect_twins(counts, function(fit) broom::augment(fit, type.residuals = "pearson")$.resid)
})

test_that("augment() gives residuals wherever there is a response", {
  d$side <- factor(ifelse(d$hits > 3, "up", "down"))
  fits <- c(lapply(pairs, `[[`, 1), list(
    spatial, delta, no_field(scale(log(mass)) ~ t, d), no_field(side ~ t, d, family = binomial())
  ))
  new <- d[c(1:4, 6), ]
  new$side <- as.character(new$side)
  for (fit in fits) {
    expect_equal(augment(fit, newdata = new)$.resid, unname(na.omit(residuals(fit))[1:5]))
  }
  expect_null(augment(spatial, newdata = new[names(new) != "z"])$.resid)
  for (part in 1:2) {
    found <- augment(delta, newdata = d[-5, ], part = part)
    expect_equal(found$.fitted, unname(predict(delta, part = part)))
    expect_equal(found$.resid, unname(residuals(delta, part = part)))
  }
  grouped <- no_field(log1p(count) ~ t + (1 | gear), d)
  trend <- drop(model.matrix(grouped) %*% coef(grouped))
  expect_equal(fitted(grouped, re.form = NA), trend)
  expect_equal(augment(grouped, re.form = NA)$.resid, unname(log1p(d$count[-5]) - trend))
  expect_refusal(augment(spatial, newdata = new, type.residuals = "pearson"), "`type.residuals`")
})

test_that("augment() converts the unit of a new response", {
  skip_if_not_installed("units")
  d$z <- measured(d$z, "m")
  fit <- no_field(z ~ gear, d)
  d$z <- measured(d$z, "cm")
  expect_equal(augment(fit, newdata = d)$.resid, unname(residuals(fit)))
})

test_that("plot() numbers its checks as plot.lm() does", {
  fit <- no_field(z ~ gear, d, REML = TRUE)
  panels <- fit_panels(fit, 1:3)
  expected <- unname(rstandard(lm(z ~ gear, d)))
  expect_equal(panels$residuals$points$y, expected)
  expect_equal(panels$qq$points$y, sort(expected))
  expect_equal(panels$qq$points$x, sort(qqnorm(expected, plot.it = FALSE)$x))
  expect_equal(panels$spread$points$y, sqrt(abs(expected)))
  file <- withr::local_tempfile()
  draw <- function() plot(fit, 1:3, caption = c("First", "Second"))
  withr::with_pdf(file, draw(), compress = FALSE, useKerning = FALSE)
  expect_length(grep("(Second)", readLines(file, warn = FALSE), fixed = TRUE, useBytes = TRUE), 1)
  expect_refusal(plot(fit, 4), "`which`")
})
