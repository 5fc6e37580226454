pinned <- readRDS(test_path("fixtures", "pinned.rds"))
d <- pinned_data()

# The pinned p-values lack the adjustment of the intervals, which can only raise them.
expect_pinned <- function(found, expected, tolerance, label) {
  pinned <- expected$summary$coefficients[, 4]
  testthat::expect_true(all(found$summary$coefficients[, 4] >= pinned - tolerance), label = label)
  found$summary$coefficients[, 4] <- pinned
  testthat::expect_equal(found, expected, tolerance = tolerance, label = label)
}

test_that("fits without `subgrid` keep their pinned values", {
  cases <- pinned_cases(d)
  expect_named(pinned, names(cases))
  for (name in names(Filter(function(case) isFALSE(case$subgrid), cases))) {
    found <- pinned_values(pinned_fit(cases[[name]], d), d)
    expect_pinned(found, pinned[[name]], tolerance = 1e-4, label = name)
  }
})

test_that("so do those with `subgrid`, terms, time or two parts, by Laplace's approximation", {
  skip_if_not_installed("mgcv")
  later <- readRDS(test_path("fixtures", "pinned-subgrid.rds"))
  cases <- c(Filter(function(case) is.null(case$subgrid), pinned_cases(d)), later_cases())
  expect_named(later, names(cases))
  for (name in names(cases)) {
    fit <- pinned_fit(cases[[name]], d, tolerance = 1e-6)
    expect_pinned(pinned_values(fit, d), later[[name]], tolerance = 1e-3, label = name)
    effects <- pinned[[name]]$summary$coefficients
    if (!is.null(effects)) expect_lt(max(abs(coef(fit) - effects[, 1]) / effects[, 2]), 0.5, name)
  }
})

test_that("saved fits of format 2 keep their estimates, and without `subgrid` all their values", {
  fits <- readRDS(test_path("fixtures", "fits-2.rds"))
  for (name in names(fits)) {
    expect_identical(fits[[name]]$format, 2L)
    kept <- if (fits[[name]]$subgrid) c("loglik", "summary") else names(pinned[[name]])
    found <- pinned_values(fits[[name]], d)
    expect_pinned(found[kept], pinned[[name]][kept], tolerance = 1e-6, label = name)
  }
})
