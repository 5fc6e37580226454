d <- transform(tows(count = 60), pop = 10 * effort, amount = catch + 0.5)
model <- rspde.matern(nu = 0.5, range = 0.5, sigma = 0.5)
new <- transform(d[1:4, ], pop = c(5, 0, 8, 0))

test_that("no exposure gives a mean of 0 in every family and verb", {
  cases <- list(
    count = poisson(), count = rspde.nbinom(), catch = rspde.tweedie(), amount = Gamma("log"),
    amount = rspde.lognormal(), `I(catch > 0)` = binomial("cloglog"), catch = rspde.delta(),
    catch = rspde.delta(link = "poisson"), count = rspde.delta(poisson(), "poisson")
  )
  withr::local_pdf(NULL)
  for (at in seq_along(cases)) {
    formula <- reformulate("offset(log(pop))", str2lang(names(cases)[at]))
    field <- if (at %in% c(1, 8)) model
    fit <- suppressWarnings(rspde.fit(formula, d, ~ x + y, field, cases[[at]]))
    expect_identical(unname(predict(fit, new)[c(2, 4)]), c(-Inf, -Inf))
    for (interval in c("confidence", "prediction")) {
      table <- function(new) do.call(cbind, predict(fit, new, TRUE, interval, 0.9, "response")[1:2])
      expect_identical(c(table(new)[c(2, 4), ]), numeric(8))
      expect_equal(table(new)[c(1, 3), ], table(new[c(1, 3), ]))
    }
    expect_identical(c(as.matrix(simulate(fit, 5, 1, new)[c(2, 4), ])), numeric(10))
    totals <- rspde.total(fit, new, by = ~ I(pop > 0), nsim = 5, method = "epsilon")
    expect_identical(unlist(totals[1, -1], use.names = FALSE), numeric(4))
    others <- rspde.total(fit, new[c(1, 3), ], nsim = 5, method = "epsilon")
    expect_equal(totals$estimate[2], others$estimate)
    expect_equal(unname(rspde.exceedance(fit, new, 0, nsim = 5)), c(1, 0, 1, 0))
    if (!is.null(field)) expect_no_error(plot(fit, "mean", new))
  }
})

test_that("the argument `offset` and draws of the parameters give glm()'s means and that 0", {
  fit <- rspde.fit(count ~ depth, d, model = NULL, family = poisson(), offset = log(pop))
  peer <- glm(count ~ depth, poisson(), d, offset = log(pop))
  expected <- predict(peer, new, type = "response")
  expect_equal(predict(fit, new, type = "response"), expected, tolerance = 1e-5)
  expect_equal(predict(fit, new, type = "response", draws = t(coef(peer))), expected)
})

test_that("an infinite offset that gives no such mean is refused", {
  formula <- count ~ offset(log(pop))
  for (family in list(gaussian(), rspde.delta(poisson()))) {
    fit <- rspde.fit(formula, d, model = NULL, family = family)
    expect_refusal(predict(fit, new), "`offset` is -Inf in rows 2, 4")
  }
  fit <- rspde.fit(formula, d, model = NULL, family = poisson())
  expect_refusal(predict(fit, transform(new, pop = Inf)), "`offset` is Inf")
})
