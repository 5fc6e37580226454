d <- survey()
d$year <- factor(rep_len(2001:2004, nrow(d)))
d$count <- withr::with_seed(1, rpois(nrow(d), exp(d$z - 2))) * (d$year != "2003")
field <- rspde.matern(rspde.lattice(-1:9 / 8, -1:9 / 8), nu = 1, range = 0.5)

separated_fit <- function(formula, family, model = field, data = d) {
  expect_warning(
    fit <- rspde.fit(formula, data, ~ x + y, model, family), "separation.*`year` is 2003"
  )
  fit
}

yearly_totals <- function(fit, data = d) {
  expect_warning(
    totals <- rspde.total(fit, data, by = ~year, nsim = 4000, seed = 1), "`year` is 2003"
  )
  totals
}

test_that("the total of a year of zeros is Jeffreys' Gamma variable", {
  totals <- yearly_totals(separated_fit(count ~ year, poisson(), NULL))
  expect_close(unlist(totals[3, c("estimate", "se")]), c(0.5, sqrt(0.5)), 0.05)
  expect_close(totals$upr[3], qgamma(0.975, 0.5), 0.25)
})

test_that("it is near zero beside a field, in any coding and family, and other years keep theirs", {
  first <- transform(d, year = relevel(year, "2003"))
  fits <- list(
    separated_fit(count ~ year, poisson()), separated_fit(count ~ 0 + year + depth, poisson()),
    separated_fit(count ~ year, poisson(), data = first),
    separated_fit(count ~ year + depth, rspde.nbinom(10)),
    separated_fit(count ~ year, rspde.tweedie(1.3))
  )
  for (fit in fits) {
    totals <- yearly_totals(fit)
    exact <- fit$family$family == "poisson"
    expect_close(totals$upr[3], qgamma(0.975, 0.5), if (exact) 0.25 else 1.5)
    expect_lt(max((abs(totals$estimate - tapply(d$count, d$year, sum)) / totals$se)[-3]), 1)
  }
  expect_silent(rspde.total(fits[[1]], d[d$year == "2001", ], nsim = 10))
})

test_that("its predictions have an upper limit, and so do the failures in a year of successes", {
  fit <- separated_fit(count ~ year, poisson())
  for (interval in c("confidence", "prediction")) {
    limits <- predict(fit, d[d$year == "2003", ], type = "response", interval = interval)
    expect_lt(max(limits[, "lwr"]), 1e-6)
    expect_lte(max(limits[, "upr"]), 2)
  }
  totals <- yearly_totals(separated_fit(count < 3 ~ year, binomial()))
  expect_close(totals$lwr[3], 30 - qgamma(0.975, 0.5), 1)
})
