compared <- function(formula, d, nu = 1, ...) {
  suppressWarnings(rspde.fit(formula, d, ~ x + y, rspde.matern(unit_square(10), nu = nu), ...))
}

test_that("anova() gives likelihood ratio tests, smallest model first", {
  d <- matern_data(100)
  small <- compared(z ~ 1, d)
  large <- compared(z ~ depth + x, d)
  table <- anova(large, small)
  ratio <- 2 * (large$loglik - small$loglik)
  expect_equal(rownames(table), c("small", "large"))
  expect_equal(table$npar, c(4, 6))
  expect_equal(table[["Pr(>Chisq)"]], c(NA, exp(-ratio / 2)))
  expect_equal(table$BIC, log(100) * c(4, 6) - 2 * c(small$loglik, large$loglik))
  expected <- data.frame(df = c(4, 6), AIC = table$AIC, row.names = rownames(table))
  expect_equal(AIC(small, large), expected)
  expect_equal(nrow(BIC(small, lm(z ~ 1, d))), 2)
})

test_that("the terms of one fit are tested as lm() tests them when the field vanishes", {
  d <- matern_data(100)
  d$gear <- rep(c("a", "b", "c"), length.out = 100)
  reference <- lm(z ~ depth + gear + x, d)
  nothing <- rspde.matern(unit_square(5), nu = 1, range = 1, sigma = 1e-7)
  fit <- rspde.fit(z ~ depth + gear + x, d, ~ x + y, nothing, sigma.e = sigma(reference))
  expect_equal(anova(fit)$Chisq / anova(fit)$Df, anova(reference)[1:3, "F value"], tolerance = 1e-6)
})

test_that("likelihoods that are not comparable are refused", {
  d <- matern_data(60)
  fit <- compared(z ~ depth, d)
  restricted <- compared(z ~ depth + x, d, REML = TRUE)
  expect_refusal(anova(fit, compared(z ~ depth, d[-1, ])), "60 and 59 rows")
  expect_refusal(AIC(fit, compared(I(2 * z) ~ depth, d)), "different data")
  expect_refusal(anova(fit, restricted), "differ in `REML`")
  expect_refusal(BIC(restricted, compared(z ~ 1, d, REML = TRUE)), "different fixed effects")
  expect_refusal(anova(fit, lm(z ~ 1, d)), "argument 2")
  expect_equal(anova(restricted, compared(z ~ x + depth, d, nu = NULL, REML = TRUE))$Df[2], 1)
})
