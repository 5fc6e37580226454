skip_if_not_installed("mgcv")

test_that("without a field, Gaussian fits are those of lme4", {
  skip_if_not_installed("lme4")
  cases <- list(
    list(Reaction ~ Days + (Days | Subject), lme4::sleepstudy),
    list(Reaction ~ Days + (Days || Subject), lme4::sleepstudy),
    list(Reaction ~ Days + (0 + Days | Subject), lme4::sleepstudy),
    list(strength ~ (1 | batch / cask), lme4::Pastes),
    list(strength ~ (1 | batch:cask), lme4::Pastes),
    list(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin),
    list(score ~ Machine + (0 + Machine | Worker), as.data.frame(nlme::Machines))
  )
  for (case in cases) {
    for (REML in c(FALSE, TRUE)) {
      theirs <- lme4::lmer(case[[1]], case[[2]], REML = REML)
      ours <- rspde.fit(case[[1]], case[[2]], model = NULL, REML = REML)
      expect_close(logLik(ours), logLik(theirs), 0.002)
      expect_equal(attr(logLik(ours), "df"), attr(logLik(theirs), "df"))
      expect_equal(vcov(ours), as.matrix(vcov(theirs)), tolerance = 0.03)
      expect_equal(fitted(ours), fitted(theirs), tolerance = 1e-3)
      parts <- as.data.frame(lme4::VarCorr(theirs))$sdcor
      expect_equal(unname(c(coef(ours, type = "random"), sigma(ours))), parts, tolerance = 0.03)
      effects <- merge(as.data.frame(ranef(ours)), as.data.frame(ranef(theirs)), 1:3)
      expect_equal(nrow(effects), nrow(as.data.frame(ranef(theirs))))
      expect_equal(effects$condval.x, effects$condval.y, tolerance = 0.03)
      expect_equal(effects$condsd.x, effects$condsd.y, tolerance = 0.03)
    }
  }
})

test_that("so are fits of proportions and counts", {
  skip_if_not_installed("lme4")
  cases <- list(
    list(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial()),
    list(TICKS ~ YEAR + (1 | LOCATION / BROOD), lme4::grouseticks, poisson())
  )
  for (case in cases) {
    theirs <- lme4::glmer(case[[1]], case[[2]], case[[3]], lme4::glmerControl(tolPwrss = 1e-12))
    ours <- rspde.fit(case[[1]], case[[2]], model = NULL, family = case[[3]])
    expect_close(logLik(ours), logLik(theirs), 0.005)
    expect_lt(max(abs(coef(ours) - fixef(theirs)) / sqrt(diag(vcov(ours)))), 0.05)
    expect_equal(sqrt(diag(vcov(ours))), sqrt(diag(as.matrix(vcov(theirs)))),
      tolerance = 0.03, ignore_attr = TRUE
    )
    expect_close(predict(ours, re.form = NA), predict(theirs, re.form = NA), 0.02)
  }
})

test_that("smooths have the curves, bands and degrees of freedom of gam()", {
  d <- withr::with_seed(1, mgcv::gamSim(1, 300, verbose = FALSE))
  d$g <- gl(3, 1, 300)
  d$count <- withr::with_seed(2, rpois(300, exp(d$f / 5)))
  formulas <- list(
    y ~ s(x0) + s(x1) + s(x2), y ~ t2(x1, x2), y ~ t2(x1, x2, k = 3),
    y ~ g + s(x2, by = g, bs = "cr", k = 8),
    y ~ s(x2, by = x1), y ~ s(x1, x2, k = 15), y ~ s(x2, g, bs = "fs", k = 5),
    y ~ s(x2), y ~ s(x2) + s(g, bs = "re"), y ~ s(x2, fx = TRUE),
    y ~ s(x2, bs = "ps") + s(x1, bs = "ts"), count ~ s(x2) + s(x0, bs = "cc")
  )
  for (formula in formulas) {
    family <- if (formula[[2]] == "count") poisson() else gaussian()
    theirs <- mgcv::gam(formula, family, d, method = "ML")
    ours <- quietly(rspde.fit(formula, d, model = NULL, family = family))
    expect_close(logLik(ours), -theirs$gcv.ubre, 0.01)
    new <- d[1:40, ]
    new$x2 <- seq(-0.1, 1.1, length.out = 40)
    found <- predict(ours, new, se.fit = TRUE)
    expected <- lapply(predict(theirs, new, se.fit = TRUE), as.vector)
    expect_close((found$fit - expected$fit) / expected$se.fit, numeric(40), 0.1)
    expect_close(found$se.fit / expected$se.fit, rep(1, 40), 0.03)
    expect_close(summary(ours)$smooths[, "edf"], summary(theirs)$edf, 0.06)
  }
})

test_that("without any term, fits are those of lm() and glm()", {
  plain <- rspde.fit(dist ~ speed, cars, model = NULL, REML = TRUE)
  expect_equal(coef(plain), coef(lm(dist ~ speed, cars)))
  expect_equal(vcov(plain), vcov(lm(dist ~ speed, cars)), tolerance = 1e-3)
  counts <- rspde.fit(breaks ~ wool + tension, warpbreaks, model = NULL, family = poisson())
  theirs <- glm(breaks ~ wool + tension, poisson(), warpbreaks)
  expect_close(logLik(counts), logLik(theirs), 1e-6)
  expect_equal(vcov(counts), vcov(theirs), tolerance = 1e-3)
})
