d <- survey()
fit <- survey_fit()

test_that("sites measured twice inform the noise", {
  twice <- rbind(d, d)
  twice$z <- twice$z + 0.1 * noise(240)
  pairs <- sd(twice$z[1:120] - twice$z[121:240]) / sqrt(2)
  found <- rspde.fit(z ~ depth, twice, ~ x + y, rspde.matern(nu = 0.5))
  expect_equal(sigma(found), pairs, tolerance = 0.1)
})

test_that("pure noise, and no noise, end with a warning that names the parameter", {
  expect_warning(
    rspde.fit(z ~ 1, transform(d, z = noise(120)), ~ x + y), "`(sigma|range)`.*(identified|bound)"
  )
  exact <- matern_data(120, sigma.e = 0)
  model <- rspde.matern(nu = 0.5)
  expect_warning(rspde.fit(z ~ depth, exact, ~ x + y, model), "`sigma.e` is (at|not)")
  expect_refusal(rspde.fit(z ~ 1, transform(d, z = 3), ~ x + y), "fit the response exactly")
})

test_that("the scale of the response does not matter", {
  for (scale in c(1e-8, 1e8)) {
    scaled <- rspde.fit(z ~ depth + gear, transform(d, z = z * scale), ~ x + y)
    ratio <- (coef(scaled, type = "field") / coef(fit, type = "field"))[c("nu", "range", "sigma")]
    expect_close(ratio / c(1, 1, scale), rep(1, 3), 1e-3)
  }
})

test_that("the likelihood is continuous at a whole power", {
  at <- function(nu) logLik(rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = nu)))
  expect_lt(diff(range(vapply(1 + c(-1e-6, 0, 1e-6), at, 0))), 1e-2)
})

test_that("a given mesh that is too coarse gets a warning with an edge to try", {
  expect_warning(quick_fit(mesh = unit_square(3)), "0.707.*range, 0.3.*max.edge = 0.06")
})

test_that("missing values give the fit of the complete rows", {
  gaps <- with_value(with_value(d, "z", 3, NA), "depth", 9, NA)
  complete <- quick_fit(data = d[-c(3, 9), ])
  padded <- quick_fit(data = gaps, na.action = na.exclude)
  expect_equal(logLik(padded), logLik(complete))
  expect_equal(residuals(quick_fit(data = gaps)), residuals(complete))
  expect_equal(residuals(padded)[-c(3, 9)], residuals(complete))
  expect_equal(is.na(fitted(padded)), is.na(fitted(lm(z ~ depth, gaps, na.action = na.exclude))))
  expect_refusal(quick_fit(data = with_value(d, "z", 5, Inf)), "`z` is Inf in row 5")
  expect_refusal(quick_fit(data = transform(d, z = NA_real_)), "no usable row")
})

test_that("aliased columns and unused levels are treated as lm treats them", {
  d$gear <- factor(d$gear, c("dredge", levels(d$gear)))
  formula <- z ~ depth + I(2 * depth) + gear
  aliased <- quick_fit(formula, d)
  expect_equal(is.na(coef(aliased)), is.na(coef(lm(formula, d))))
  expect_equal(is.na(vcov(aliased)), is.na(vcov(lm(formula, d))))
  expect_equal(fitted(aliased), fitted(quick_fit()))
  expect_refusal(predict(aliased, transform(d, gear = "dredge")), "dredge")
})

test_that("an offset applies in every fold", {
  folds <- rep(1:3, each = 40)
  shifted <- rspde.cv(quick_fit(z ~ gear + offset(depth), transform(d, z = z + depth)), folds)
  expect_equal(shifted$RMSE, rspde.cv(quick_fit(z ~ gear), folds)$RMSE)
})

test_that("a row of new data gets the value that it has among all rows", {
  all <- predict(fit, d)
  expect_equal(predict(fit, transform(d[7, ], gear = as.character(gear))), all[7])
  expect_equal(predict(fit, transform(d, gear = factor(gear, rev(levels(gear))))), all)
  expect_equal(predict(fit, with_value(d, "depth", 4, NA)), replace(all, 4, NA))
  expect_equal(predict(fit, with_value(d, "gear", 4, NA)), replace(all, 4, NA))
  expect_equal(predict(fit, transform(d[4, ], depth = NA, gear = NA)), c("4" = NA_real_))
  expect_length(predict(fit, d[0, ]), 0)
  expect_refusal(predict(fit, transform(d[1, ], gear = "spear")), "spear")
  expect_refusal(predict(fit, d[-3]), "no column `depth`")
  smooth <- c(z ~ poly(depth, 2), z ~ scale(depth), z ~ splines::ns(depth, 3))
  others <- c(z ~ poly(x, y, degree = 2), z ~ ordered(gear), z ~ as.integer(gear), z ~ 1)
  for (formula in c(smooth, others)) {
    curved <- quick_fit(formula)
    expect_equal(expect_silent(predict(curved, d[2, ])), fitted(curved)[2])
  }
  expect_true(is.na(predict(quick_fit(smooth[[3]]), transform(d[4, ], depth = NA))))
  expect_refusal(predict(quick_fit(z ~ d$depth), d[120:1, ]), "`d\\$depth` must be made of columns")
  pooled <- quick_fit(z ~ I(depth - mean(depth)))
  expect_warning(predict(pooled, d[1:5, ]), "depends on all the rows", class = "fracspde_warning")
})

test_that("a large grid of standard errors agrees with its own rows", {
  grid <- expand.grid(x = 1:300 / 300, y = 1:300 / 300, depth = 50, gear = "net")
  some <- c(1, 45678, 90000)
  expect_equal(
    predict(fit, grid, se.fit = TRUE)$se.fit[some], predict(fit, grid[some, ], se.fit = TRUE)$se.fit
  )
})

test_that("seeded draws repeat on any number of threads, and leave R's stream alone", {
  withr::local_seed(3)
  before <- .Random.seed
  draws <- withr::with_options(list(fracspde.threads = 1), simulate(fit, nsim = 3, seed = 1))
  expect_identical(.Random.seed, before)
  expect_equal(withr::with_options(list(fracspde.threads = 2), simulate(fit, 3, seed = 1)), draws)
  expect_gt(min(dist(t(draws))), 1)
})

test_that("the summary of an estimated H explains its angle", {
  model <- rspde.matern(nu = 1, H = "estimate")
  text <- capture_output(print(summary(rspde.fit(z ~ depth, d, ~ x + y, model))))
  expect_match(text, "range.major.*range.minor.*angle.*anticlockwise")
})
