d <- survey(60)
d$depth <- round(d$depth)
d$z <- round(10 * d$z)
d$w <- rep_len(c(1, 2, 4), 60)
d$effort <- rep_len(c(3, 1, 7, 2), 60)
d$caught <- pmin(d$effort, rep_len(0:4, 60))
mesh <- unit_square(16)
model <- rspde.matern(mesh, nu = 1, range = 0.4, sigma = 1)

test_that("a column of any class gives the fit and the predictions of its numbers", {
  fit_to <- function(data) {
    rspde.fit(z ~ poly(depth, 2) + I(0.5 * w) + offset(log(w + 1)), data, ~ x + y, model,
      sigma.e = 1, weights = w, offset = effort / 2, subset = depth > 20.5
    )
  }
  plain <- fit_to(d)
  expected <- predict(plain, d, interval = "prediction")
  for (disguise in disguises()) {
    odd <- with_columns(d, c("z", "depth", "w", "effort"), disguise)
    fit <- fit_to(odd)
    expect_equal(coef(fit), coef(plain))
    expect_equal(logLik(fit), logLik(plain))
    expect_equal(expect_silent(predict(fit, odd, interval = "prediction")), expected)
    expect_equal(predict(fit, d, interval = "prediction"), expected)
    expect_equal(predict(plain, odd, interval = "prediction"), expected)
  }
})

test_that("so do counts, and variables from outside the data", {
  fit_to <- function(data) {
    rspde.fit(cbind(caught, effort - caught) ~ 1, data, ~ x + y, model, binomial())
  }
  expected <- unname(coef(rspde.fit(z ~ sqrt(depth), d, ~ x + y, model, sigma.e = 1, weights = w)))
  for (disguise in disguises()) {
    odd <- with_columns(d, c("caught", "effort", "depth", "w"), disguise)
    expect_equal(logLik(fit_to(odd)), logLik(fit_to(d)))
    deep <- odd$depth
    for (formula in c(z ~ I(deep^0.5), z ~ I(odd$depth^0.5), z ~ I(odd[["depth"]]^0.5))) {
      fit <- rspde.fit(formula, d, ~ x + y, model, sigma.e = 1, weights = odd$w)
      expect_equal(unname(coef(fit)), expected)
    }
  }
})

test_that("so do the covariates of a field's parameters", {
  slope <- rep_len(1:5, mesh$n)
  varying <- function(...) rspde.matern(mesh, nu = 1, sigma = 1, ...)
  design <- function(model) unname(model$terms$scale$design[, 2])
  at_sites <- function(data) {
    sites <- list(loc = as.matrix(d[1:2]), data = data, rows = 1:60)
    bind_covariates(varying(range = ~ log(w)), sites)
  }
  expected <- design(new_matern(at_sites(d)$given, mesh))
  for (disguise in disguises()) {
    odd <- disguise(slope)
    expect_equal(design(varying(range = ~ I(0.5 * odd))), slope / 2)
    expect_equal(design(varying(range = ~a, covariates = list2DF(list(a = odd)))), slope)
    expect_equal(update(model, sigma = function(nodes) odd)$terms$amplitude$offset, log(slope))
    expect_equal(design(new_matern(at_sites(with_columns(d, "w", disguise))$given, mesh)), expected)
  }
})

test_that("a class without a method is refused, and a missing value stays missing", {
  packed <- with_columns(d, "depth", function(x) structure(x, class = "packed"))
  expect_refusal(quick_fit(data = packed), "`depth`.*class packed")
  expect_refusal(predict(quick_fit(), packed), "`depth` of `newdata`.*class packed")
  expect_equal(
    unname(coef(quick_fit(z ~ as.numeric(depth), packed))), unname(coef(quick_fit(z ~ depth, d)))
  )
  expect_refusal(rspde.fit(z ~ 1, packed, ~ x + y, weights = depth), "`depth`.*class packed")
  expect_refusal(rspde.fit(z ~ 1, d, ~ x + y, weights = gear), "`weights` is a factor")
  expect_refusal(rspde.fit(z ~ 1, d, ~ x + y, offset = gear), "`offset` is a factor")
  gap <- with_value(d, "depth", 3, NA)
  odd <- with_columns(gap, "depth", disguises()$integer64)
  expect_equal(predict(quick_fit(data = odd), odd), predict(quick_fit(data = gap), gap))
  skip_if_not_installed("haven")
  odd$depth <- haven::labelled_spss(replace(d$depth, 3, -1), na_values = -1)
  expect_equal(coef(quick_fit(data = odd)), coef(quick_fit(data = gap)))
})

test_that("a 64-bit column is read before its package is loaded", {
  skip_unless_installed()
  skip_if_not_installed("callr")
  fit <- quick_fit(data = d)
  odd <- with_columns(d, "depth", disguises()$integer64)
  found <- callr::r(function(fit, odd) {
    loadNamespace("fracspde")
    stats::predict(fit, odd)
  }, list(fit, odd))
  expect_equal(found, predict(fit, d))
})

test_that("new data are converted to the units and the kind of time of the fit", {
  skip_if_not_installed("units")
  timed <- transform(d, day = as.Date("2021-03-01") + depth, soak = as.difftime(w, units = "days"))
  fit <- quick_fit(z ~ day + log(soak), timed)
  other <- transform(timed, day = as.POSIXct(format(day), "Pacific/Auckland"))
  units(other$soak) <- "hours"
  expect_equal(predict(fit, other), predict(fit, timed))
  fit <- quick_fit(z ~ day, other)
  expect_equal(predict(fit, timed), predict(fit, other))
  # R chooses the unit of a difference of times by its size.
  timed <- transform(other, end = day + 3600 * c(2, 50, 70))
  fit <- quick_fit(z ~ I(end - day), timed)
  expect_equal(expect_silent(predict(fit, timed[2:3, ])), fitted(fit)[2:3])

  swept <- transform(d, a = measured(effort, "km^2"), b = measured(1e6 * w, "m^2"))
  fit <- rspde.fit(z ~ I(a + b), swept, ~ x + y, model, sigma.e = 1, offset = log(a))
  plain <- rspde.fit(z ~ I(effort + w), d, ~ x + y, model, sigma.e = 1, offset = log(effort))
  expect_equal(predict(fit, transform(swept, a = measured(a, "m^2"))), fitted(plain))
  expect_refusal(quick_fit(z ~ I(a + b + 1), swept), "`formula` failed")
})

test_that("an offset that cannot follow new data says so", {
  effort <- d$effort
  outer <- log(d$effort)
  fit <- rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 1, offset = log(effort))
  expect_equal(expect_silent(predict(fit, d[60:1, ])), rev(fitted(fit)))
  expect_refusal(predict(fit, d[c("x", "y")]), "no column `effort`")
  earlier <- fit
  earlier$arguments <- NULL
  expect_equal(predict(earlier, d[60:1, ]), rev(fitted(fit)))
  others <- list(
    update(fit, offset = log(d$effort)), update(fit, offset = outer),
    update(fit, offset = outer + log(w)),
    do.call(rspde.fit, list(z ~ 1, d, ~ x + y, model, sigma.e = 1, offset = outer))
  )
  for (other in others) {
    expect_warning(predict(other, d[60:1, ]), "cannot follow", class = "fracspde_warning")
    expect_warning(simulate(other, newdata = d[60:1, ]), "cannot follow")
    expect_refusal(rspde.total(other, d[1:30, ]), "cannot follow")
    expect_refusal(predict(other, d[1:2, ]), "cannot follow")
  }
  for (rows in list(60:1, 1:59, 1:29)) {
    inside <- update(fit, . ~ offset(outer + w), offset = NULL)
    expect_refusal(predict(inside, d[rows, ]), "made of columns of `newdata`")
  }
  expect_warning(predict(update(fit, offset = log(w / mean(w))), d[1:2, ]), "all the rows")
  power <- c(net = 1, trap = 2, line = 3)
  fit <- update(fit, offset = power[as.character(gear)])
  expect_equal(expect_silent(predict(fit, d[9:1, ])), fitted(fit)[9:1])
})

test_that("new observations have the trials of the new data", {
  new <- data.frame(x = 0.5, y = 1:4 / 5, effort = c(1, 10, 1000, NA), row.names = letters[1:4])
  shares <- rspde.fit(caught / effort ~ 1, d, ~ x + y, model, binomial(), weights = effort)
  counts <- update(shares, cbind(caught, effort - caught) ~ 1, weights = NULL)
  earlier <- shares
  earlier$arguments <- NULL
  limits <- function(...) predict(..., interval = "prediction", type = "response")
  for (fit in list(shares, counts, earlier)) {
    found <- limits(fit, new)
    expect_equal(found[1:3, ], limits(fit, new[1:3, 1:2], weights = new$effort[1:3]))
    expect_equal(is.na(found[4, ]), c(fit = FALSE, lwr = TRUE, upr = TRUE))
    drawn <- as.matrix(simulate(fit, 50, 1, new))
    expect_equal(drawn * new$effort, round(drawn * new$effort))
    expect_true(all(drawn[3, ] > 0 & drawn[3, ] < 1))
    expect_message(simulate(fit, newdata = new[1:2]), "each row has one")
    expect_silent(predict(fit, new[1:2]))
    expect_refusal(simulate(fit, newdata = transform(new, effort = 2.5)), "whole numbers")
    expect_refusal(simulate(fit, newdata = transform(new, effort = -2)), "weight -2 in rows 1")
  }
  both <- transform(d, missed = effort - caught)
  fit <- update(counts, cbind(caught, missed) ~ 1, data = both)
  expect_equal(limits(fit, both[9:1, ]), limits(fit)[9:1, ])
  expect_message(limits(fit, d), "each row has one")
})

test_that("they have its weights in the other families too", {
  fit <- rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 2, weights = 1 / w)
  found <- predict(fit, d[6:1, ], se.fit = TRUE, interval = "prediction")
  expect_equal(
    found$fit[, "upr"] - found$fit[, "fit"], qnorm(0.975) * sqrt(found$se.fit^2 + 4 * d$w[6:1])
  )
  expect_equal(simulate(fit, 2, 1, d[1:2]), simulate(fit, 2, 1, d, weights = 1))
  fit <- rspde.fit(depth ~ 1, d, ~ x + y, model, Gamma("log"), weights = w)
  expect_equal(simulate(fit, 2, 1, d), simulate(fit, 2, 1, d[1:2], weights = d$w))
})
